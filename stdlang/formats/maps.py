"""Draw shaded regions, with curves and marked points over them, so that no two labels overlap.

The axes have a fixed size, and the figure grows to hold the legend. So labels can be fitted before that is known.
"""

from __future__ import annotations

import os
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.formats import plots
from stdlang.formats.plots import Line, Style, literal

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure
    from matplotlib.legend import Legend
    from matplotlib.text import Text

_WIDTH, _HEIGHT = 5.3, 4.0  # of the axes, in inches
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.85, 0.3, 0.58, 0.14  # margins for the ticks and the axes' names
_TITLE_LINE, _TITLE_WIDTH, _LONGEST_TITLE = 0.2, 66, 200  # inches for each line; characters in it, and in all
_CELLS = 36  # to an inch, in the grid on which labels are placed
_FONT = 8.5  # points
_WRAPS, _LEGEND_WRAP = (40, 27, 19, 13), 80  # characters to a line: tried in turn inside a region; in the legend
_MARKER = 2  # cells from a marker's centre to its edge
_LEADER = 7  # cells: a leader line any shorter would not be seen as one
_VISIBLE = 3e-4  # of the axes: a smaller bend in an outline cannot be seen, and would only make the file larger
_PLAIN_POWERS = (-3, 5)  # of ten, between which the ticks are written out in full
_INK = "#222222"


class Area(NamedTuple):
    """`rings` are its outline and holes. Without room for a long `name` and `detail`, it gets a number."""

    rings: Sequence[Floats]
    inside: Floats
    name: str
    detail: str
    style: Style


class Mark(NamedTuple):
    """`text` stands beside it, and `meaning` in the legend."""

    point: Floats
    text: str
    meaning: str
    style: Style


@dataclass
class Chart:
    """`options` are for `Axes.set`, and must hold the limits."""

    x: str
    y: str
    options: Style
    areas: list[Area]
    lines: list[Line]
    marks: list[Mark]


def draw(chart: Chart, title: str, path: str | os.PathLike[str] | None) -> Figure:
    return plots.deliver(lambda figure: _paint(figure, chart, title), path)


def svg(chart: Chart) -> bytes:
    return plots.painted_svg(lambda figure: _paint(figure, chart, ""))


def _paint(figure: Figure, chart: Chart, title: str) -> None:
    from matplotlib.patches import Patch

    width = _LEFT + _WIDTH + _RIGHT
    figure.set_layout_engine("none")
    figure.set_size_inches(width, _HEIGHT)
    axes = figure.add_axes((_LEFT / width, 0.0, _WIDTH / width, 1.0))
    axes.set(xlabel=literal(chart.x), ylabel=literal(chart.y), **chart.options)
    axes.spines[:].set_visible(True)
    _set_ticks(axes)
    if len(chart.y) <= 2:
        axes.set_ylabel(literal(chart.y), rotation=0, labelpad=10)
    page, symbols, swatches = _Page(axes), dict[str, "Artist"](), dict[str, "Artist"]()
    masks = [page.shade(area) for area in chart.areas]
    for line in chart.lines:
        symbols.setdefault(line.label, page.stroke(line))
    for mark in chart.marks:
        symbols.setdefault(mark.meaning, page.mark(mark))
    for mark in page.apart(chart.marks):
        page.beside(mark.point, mark.text, 0)
    numbers: dict[str, int] = {}
    for area, mask in [pair for pair in zip(chart.areas, masks, strict=True) if not page.name(*pair)]:
        words = f"{area.name} ({area.detail})" if area.detail else area.name
        if len(words) <= _WRAPS[-1]:
            page.beside(area.inside, words, _LEADER, bbox=_tag(area))
            continue
        number = str(numbers.setdefault(words, len(numbers) + 1))
        if not page.within(mask, number, fontweight="bold"):
            page.beside(area.inside, number, _LEADER, fontweight="bold", bbox=_tag(area))
        swatch: Style = area.style | {"edgecolor": plots.GREY, "linewidth": 0.5}
        swatches[textwrap.fill(f"{number}  {words}", _LEGEND_WRAP)] = Patch(**swatch)
    _arrange(figure, axes, [symbols, swatches], textwrap.fill(title[:_LONGEST_TITLE], _TITLE_WIDTH))


def _tag(area: Area) -> Style:
    """The frame of a label that stands outside its area, in that area's shade."""
    return {"facecolor": area.style["facecolor"], "edgecolor": _INK, "linewidth": 0.5, "pad": 1.8}


def _set_ticks(axes: Axes) -> None:
    from matplotlib.ticker import AutoLocator, FuncFormatter, ScalarFormatter

    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        if axis.get_scale() == "linear":
            locator, formatter = AutoLocator(), ScalarFormatter(useOffset=None, useMathText=True)
            locator.set_params(nbins=6, steps=[1, 2, 5, 10])
            formatter.set_powerlimits(_PLAIN_POWERS)
            axis.set(major_locator=locator, major_formatter=formatter)
        elif low >= 10.0 ** _PLAIN_POWERS[0] and high < 10.0 ** _PLAIN_POWERS[1]:
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def _legend(figure: Figure, entries: dict[str, Artist]) -> Legend:
    """With as many columns as fit."""
    for columns in (4, 3, 2, 1):
        options: Style = {"loc": "lower center", "ncols": columns, "fontsize": _FONT, "handlelength": 2.6}
        legend = figure.legend(entries.values(), map(literal, entries), borderaxespad=0, **options)
        if columns == 1 or _inches(legend, figure)[0] < figure.get_figwidth() - _ABOVE:
            break
        legend.remove()
    return legend


def _arrange(figure: Figure, axes: Axes, legends: list[dict[str, Artist]], title: str) -> None:
    """Make room for the title above the axes, and for the legends below them."""
    width, below = figure.get_figwidth(), _ABOVE / 2
    for legend in (_legend(figure, entries) for entries in legends[::-1] if entries):
        legend.set_bbox_to_anchor((width / 2, below), figure.dpi_scale_trans)
        below += _inches(legend, figure)[1]
    below += _BELOW
    above = _ABOVE + _TITLE_LINE * (len(title.splitlines()) + bool(title) / 2 + 0.5)
    height = below + _HEIGHT + above
    figure.set_size_inches(width, height)
    axes.set_position((_LEFT / width, below / height, _WIDTH / width, _HEIGHT / height))
    if title:
        top = 1 - _ABOVE / 2 / height
        figure.suptitle(literal(title), x=0.01, y=top, ha="left", fontsize="medium", fontweight="bold")


def _inches(artist: Artist, figure: Figure | SubFigure) -> Floats:
    return np.array(artist.get_window_extent().size) / figure.dpi


def _thinned(points: Floats) -> Bools:
    """The points that Douglas and Peucker's method keeps."""
    z, kept = points @ np.array([1, 1j]), np.zeros(len(points), bool)
    spans = [(0, len(z) - 1)]
    while spans:
        a, b = spans.pop()
        kept[[a, b]] = True
        chord, others = z[b] - z[a], z[a : b + 1] - z[a]
        gaps = np.abs(others - chord * np.clip((others / chord).real, 0, 1) if chord else others)
        if gaps.max() > _VISIBLE:
            spans += [(a, a + int(gaps.argmax())), (a + int(gaps.argmax()), b)]
    return kept


def _sums(cells: Bools, size: Ints) -> Ints:
    """The number of flags in each window of this size, by its lower left corner."""
    total = np.pad(cells.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    w, h = size
    return total[w:, h:] - total[:-w, h:] - total[w:, :-h] + total[:-w, :-h]


class _Page:
    """The axes as a grid of cells, which knows those that hold a curve, and those that hold a label or a marker."""

    def __init__(self, axes: Axes) -> None:
        self.axes = axes
        self.shape = np.array([round(_WIDTH * _CELLS), round(_HEIGHT * _CELLS)])
        self.curves = np.zeros(self.shape, bool)
        self.taken = np.zeros(self.shape, bool)

    def _shares(self, values: Floats) -> Floats:
        return (self.axes.transScale + self.axes.transLimits).transform(values)

    def _cells(self, shares: Floats) -> tuple[Ints, Ints]:
        """Those that a polyline passes through."""
        places = shares * self.shape
        length = np.append(0.0, np.cumsum(np.hypot(*np.diff(places, axis=0).T)))
        along = np.append(np.arange(0, length[-1], 0.5), length[-1])
        x, y = (np.interp(along, length, places[:, k]).clip(0, self.shape[k] - 1).astype(int) for k in (0, 1))
        return x, y

    def shade(self, area: Area) -> Bools:
        """The cells that it covers."""
        from matplotlib.patches import PathPatch
        from matplotlib.path import Path

        rings = [ring[_thinned(self._shares(ring))] for ring in area.rings]
        outline = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
        self.axes.add_artist(PathPatch(outline, linewidth=0, **area.style))
        centres = (np.indices(self.curves.shape).reshape(2, -1).T + 0.5) / self.shape
        inside = sum(Path(self._shares(ring)).contains_points(centres).astype(int) for ring in rings)
        return np.reshape(inside, self.shape) % 2 == 1

    def stroke(self, line: Line) -> Artist:
        values = np.column_stack([line.x, line.y])
        self.curves[self._cells(self._shares(values))] = True
        return self.axes.plot(*values[_thinned(self._shares(values))].T, **line.style)[0]

    def mark(self, mark: Mark) -> Artist:
        x, y = (self._shares(mark.point) * self.shape).astype(int)
        self.taken[max(x - _MARKER, 0) : x + _MARKER + 1, max(y - _MARKER, 0) : y + _MARKER + 1] = True
        return self.axes.plot(*mark.point, linestyle="none", clip_on=False, zorder=5, **mark.style)[0]

    def apart(self, marks: Sequence[Mark]) -> list[Mark]:
        """Without those that hide behind an earlier one with the same text."""
        kept: list[Mark] = []
        for mark in marks:
            gaps = (self._shares(mark.point) - self._shares(other.point) for other in kept if other.text == mark.text)
            if all(np.hypot(*gap * self.shape) > _MARKER for gap in gaps):
                kept.append(mark)
        return kept

    def _text(self, words: str, **style: object) -> tuple[Text, Ints]:
        """With its size in cells, which includes a margin. A frame gets a wider one."""
        options: Style = {"ha": "center", "va": "center", "fontsize": _FONT, "color": _INK, "zorder": 6, **style}
        text = self.axes.text(0.5, 0.5, literal(words), transform=self.axes.transAxes, **options)
        return text, np.ceil(_inches(text, self.axes.figure) * _CELLS).astype(int) + (6 if "bbox" in style else 2)

    def _put(self, text: Text, corner: Ints, size: Ints) -> None:
        self.taken[corner[0] : corner[0] + size[0], corner[1] : corner[1] + size[1]] = True
        text.set_position(tuple((corner + size / 2) / self.shape))

    def _roomiest(self, mask: Bools, size: Ints) -> Ints | None:
        """The lower left corner of the window that has the widest margin of free cells of the mask around it."""
        blocked, best = ~mask | self.curves | self.taken, None
        for margin in range(0, self.shape.min(), 2):
            if (size + 2 * margin > self.shape).any():
                break
            corners = np.argwhere(_sums(blocked, size + 2 * margin) == 0) + margin
            if not len(corners):
                break
            best = corners[np.hypot(*(corners - corners.mean(axis=0)).T).argmin()]
        return best

    def within(self, mask: Bools, words: str, **style: object) -> bool:
        """Write the words on the cells of the mask, if they fit."""
        text, size = self._text(words, **style)
        corner = self._roomiest(mask, size)
        if corner is None:
            text.remove()
        else:
            self._put(text, corner, size)
        return corner is not None

    def name(self, area: Area, mask: Bools) -> bool:
        """Write it upright if it fits, and otherwise on its side."""
        ways = ((words, angle) for angle in (0, 90) for words in _wrappings(area))
        return bool(mask.any()) and any(self.within(mask, words, rotation=angle) for words, angle in ways)

    def beside(self, point: Floats, words: str, distance: int, **style: object) -> None:
        """Write the words in the nearest free place that is so far away, with a leader line unless it is adjacent."""
        text, size = self._text(words, **style)
        target = self._shares(point) * self.shape
        corners = np.indices(self.shape - size + 1).reshape(2, -1).T
        nearest = np.clip(target, corners, corners + size)
        gaps = np.hypot(*(nearest - target).T)
        crowding = _sums(self.curves, size).ravel().clip(0, 1) + 4 * _sums(self.taken, size).ravel().clip(0, 1)
        offsets = np.abs(corners + size / 2 - target).min(axis=1)  # from being level with it, or straight above it
        best = int((crowding * self.shape.max() + np.abs(gaps - distance) + offsets / 2).argmin())
        self._put(text, corners[best], size)
        if distance or gaps[best] > _LEADER:
            start = corners[best] + size / 2 if "bbox" in style else nearest[best]  # a frame hides the line under it
            leader = np.array([start, target]) / self.shape
            self.taken[self._cells(leader)] = True
            dot: Style = {"marker": "o", "markevery": [1], "markersize": 1.6}
            self.axes.plot(*leader.T, transform=self.axes.transAxes, color=_INK, linewidth=0.6, zorder=4, **dot)


def _wrappings(area: Area) -> list[str]:
    """A number is kept on one line with the word after it."""
    parts = [area.name, re.sub(r"(?<=\d) ", "\N{NO-BREAK SPACE}", f"({area.detail})")] if area.detail else [area.name]
    wrappers = (textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False) for width in _WRAPS)
    return list(dict.fromkeys("\n".join(map(wrapper.fill, parts)) for wrapper in wrappers))
