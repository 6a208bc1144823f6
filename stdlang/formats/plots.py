"""Draw panels with matplotlib. What goes into a panel is decided elsewhere."""

from __future__ import annotations

import io
import math
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stdlang.base import files
from stdlang.base.arrays import Floats
from stdlang.formats import sheets

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Style: TypeAlias = dict[Any, Any]  # matplotlib's own keywords, which it types one by one
Painter: TypeAlias = Callable[["Figure"], None]

SUFFIXES = (".png", ".svg", ".pdf")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
GREY = COLOURS[-1]
_LONGEST_TITLE, _LONGEST_LABEL = 200, 40  # characters; more would crowd the plot out
_NOTE_WIDTH, _NOTE_HEIGHT, _NOTE_OFFSET = 0.2, 0.055, 0.025  # about the room that a note takes, as shares of the axes
_SHORTEST_CURVE, _ARROW_DISTANCE = 0.05, 0.25  # with an arrowhead, and along it to the head, in the same units
_STYLE: Style = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "legend.fontsize": "small",
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "pdf.fonttype": 42,
    "svg.hashsalt": "stdlang",
    "text.usetex": False,
}


class Line(NamedTuple):
    """With `high`, it is a band that runs up from y."""

    x: ArrayLike
    y: ArrayLike
    label: str = ""
    style: Style = {}
    high: Floats | None = None
    arrow: bool = False


class Field(NamedTuple):
    """Values on a grid: as a colour map, or as the one contour at `level`."""

    x: ArrayLike
    y: ArrayLike
    z: Floats
    label: str = ""
    level: float | None = None
    colour: str = "black"


@dataclass
class Panel:
    x: str
    y: str
    title: str = ""
    lines: list[Line] = field(default_factory=list)
    fields: list[Field] = field(default_factory=list)
    notes: list[tuple[float, float, str]] = field(default_factory=list)
    options: Style = field(default_factory=dict)  # for `Axes.set`
    legend_below: bool = False


def style(k: int) -> Style:
    """For the kth curve of a panel."""
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": "-" if k < len(COLOURS) else "--"}


def literal(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return files.printable(text).replace("$", r"\$")


def draw(panels: Sequence[Panel], title: str, path: str | os.PathLike[str] | None, across: int = 0) -> Figure:
    """`across` is the number of panels in a row, if it matters."""
    inches = (6.4, 4.4) if len(panels) == 1 else (4.6, 3.4)
    return deliver(lambda figure: _paint(figure, panels, title, inches, across), path)


def deliver(paint: Painter, path: str | os.PathLike[str] | None) -> Figure:
    """The figure. Without a path it is one of pyplot's, so that a notebook or `plt.show()` displays it."""
    suffix = sheets.check_suffix(Path(path), SUFFIXES) if path else ""
    figure = _figure(paint, managed=not path)
    if path:
        files.write(Path(path), _render(figure, suffix[1:], {}))
    return figure


def svg(panel: Panel) -> bytes:
    """One panel, small enough to read on a phone."""
    return painted_svg(lambda figure: _paint(figure, [panel], "", (4.6, 3.2)))


def painted_svg(paint: Painter) -> bytes:
    return _render(_figure(paint, managed=False), "svg", {"svg.fonttype": "none"})


def _render(figure: Figure, kind: str, more: Style) -> bytes:
    import matplotlib

    stream = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with matplotlib.rc_context(_STYLE | more), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a glyph that the font lacks
        figure.savefig(stream, format=kind, dpi=200, metadata=undated)
    return stream.getvalue()


def _figure(paint: Painter, managed: bool) -> Figure:
    import matplotlib
    from matplotlib.figure import Figure

    make = sheets.optional("matplotlib.pyplot", "a plot").figure if managed else Figure
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph", UserWarning)  # one that the font lacks, in text that is measured
        figure = make()
        paint(figure)
    return figure


def _paint(figure: Figure, panels: Sequence[Panel], title: str, inches: tuple[float, float], across: int = 0) -> None:
    import textwrap

    columns = across or (2 if len(panels) == 4 else min(len(panels), 3))
    rows = math.ceil(len(panels) / columns)
    legend = 0.5 if any(panel.legend_below for panel in panels) else 0.0
    figure.set_size_inches(inches[0] * columns, inches[1] * rows + legend)
    figure.set_layout_engine("constrained")
    for k, panel in enumerate(panels, 1):
        _draw_panel(figure.add_subplot(rows, columns, k), panel)
    if title:
        wrapped = literal(textwrap.fill(title[:_LONGEST_TITLE], 70 * columns))
        figure.suptitle(wrapped, x=0.01, ha="left", fontsize="medium", fontweight="bold")


def _colour_map(axes: Axes, item: Field) -> None:
    if item.z.ndim == 2:
        cells = axes.pcolormesh(item.x, item.y, item.z, shading="nearest", rasterized=True)
        axes.figure.colorbar(cells, ax=axes, label=literal(item.label))
    else:
        area = np.clip(30_000 / len(item.z), 4, 60)  # the dots share a fixed amount of ink
        dots = axes.scatter(item.x, item.y, c=item.z, s=area, linewidths=0, rasterized=True)
        axes.figure.colorbar(dots, ax=axes, label=literal(item.label))


def _draw_panel(axes: Axes, panel: Panel) -> None:
    from matplotlib.lines import Line2D

    legend: dict[str, Artist] = {}
    for item in panel.fields:
        if item.level is None:
            _colour_map(axes, item)
        elif np.isfinite(item.z).any() and np.nanmin(item.z) < item.level < np.nanmax(item.z):
            axes.contour(item.x, item.y, item.z, [item.level], colors=item.colour, linewidths=1.4, linestyles="solid")
            legend[item.label] = Line2D([], [], color=item.colour)
    for line in panel.lines:
        if line.high is None:
            drawn: Artist = axes.plot(line.x, line.y, **line.style)[0]
        else:
            drawn = axes.fill_between(line.x, line.y, line.high, linewidth=0, **line.style)
        if line.label:
            legend.setdefault(line.label, drawn)
    axes.set(xlabel=literal(panel.x), ylabel=literal(panel.y), title=literal(panel.title), **panel.options)
    if "xscale" not in panel.options:
        axes.locator_params(axis="x", nbins=6)
    if len(panel.y) <= 2:
        axes.set_ylabel(literal(panel.y), rotation=0, labelpad=10)
    for line in (line for line in panel.lines if line.arrow):
        _arrow(axes, line)
    _notes(axes, panel.notes)
    if legend:
        below: Style = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "ncols": 3}
        where = below if panel.legend_below else {"ncols": 1 + len(legend) // 7}
        axes.legend(list(legend.values()), [literal(label[:_LONGEST_LABEL]) for label in legend], **where)


def _notes(axes: Axes, notes: list[tuple[float, float, str]]) -> None:
    """Each goes above its point, on the side with more room, and higher still if another is in the way."""
    axes.autoscale_view()
    taken: list[tuple[float, float]] = []
    for x, y, text in sorted(notes, key=lambda note: note[1]):
        across, up = (axes.transScale + axes.transLimits).transform((x, y))
        has_room = across <= 1 - _NOTE_WIDTH
        across += _NOTE_OFFSET if has_room else -_NOTE_OFFSET
        up += _NOTE_OFFSET if up < 1 - _NOTE_HEIGHT else -_NOTE_OFFSET - _NOTE_HEIGHT
        while any(abs(across - a) < _NOTE_WIDTH and abs(up - b) < _NOTE_HEIGHT for a, b in taken):
            up += _NOTE_OFFSET
        taken.append((across, up))
        side = "left" if has_room else "right"
        axes.text(across, up, literal(text), transform=axes.transAxes, ha=side, fontsize="small")


def _arrow(axes: Axes, line: Line) -> None:
    """One arrowhead, a little way along what is visible."""
    points = np.column_stack([line.x, line.y])
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    scaled = (points - low) / (high - low)
    visible = ((scaled >= 0) & (scaled <= 1)).all(axis=1)
    travelled = np.cumsum(np.where(visible[1:] & visible[:-1], np.hypot(*np.diff(scaled, axis=0).T), 0.0))
    if len(travelled) and travelled[-1] > _SHORTEST_CURVE:
        k = int(np.searchsorted(travelled, min(_ARROW_DISTANCE, travelled[-1] / 2)))
        head = {"arrowstyle": "-|>", "linewidth": 0, "mutation_scale": 12, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", points[k + 1], points[k], arrowprops={"color": line.style["color"], **head})
