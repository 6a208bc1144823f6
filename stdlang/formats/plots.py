"""Draw panels with matplotlib. What goes into a panel is decided elsewhere."""

from __future__ import annotations

import io
import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stdlang.base import files
from stdlang.formats import sheets

SUFFIXES = (".png", ".svg", ".pdf")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_STYLE: dict[Any, Any] = {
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
    """`style` holds matplotlib's own keywords. With `high`, it is a band that runs up from y."""

    x: Any
    y: Any
    label: str = ""
    style: dict[str, Any] = {}
    high: Any = None
    arrow: bool = False


class Field(NamedTuple):
    """Values on a grid: as a colour map, or as the one contour at `level`."""

    x: Any
    y: Any
    z: Any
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
    options: dict[str, Any] = field(default_factory=dict)  # for `Axes.set`
    legend_below: bool = False


def _text(text: str) -> str:
    return files.printable(text).replace("$", r"\$")


def draw(panels: Sequence[Panel], title: str, path: str | os.PathLike[str] | None) -> Any:
    """The figure. Without a path it is one of pyplot's, so that a notebook or `plt.show()` displays it."""
    suffix = sheets.check_suffix(Path(path), SUFFIXES) if path else ""
    figure = _figure(
        panels,
        title,
        managed=not path,
        columns=len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3,
    )
    if path:
        files.write(Path(path), _render(figure, suffix[1:], {}))
    return figure


def svg(panel: Panel) -> bytes:
    """One panel, small enough to read on a phone."""
    return _render(_figure([panel], "", managed=False, columns=1, size=(4.6, 3.2)), "svg", {"svg.fonttype": "none"})


def _render(figure: Any, kind: str, more: dict[Any, Any]) -> bytes:
    import matplotlib

    stream = io.BytesIO()
    with matplotlib.rc_context(_STYLE | more), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a glyph that the font lacks
        figure.savefig(
            stream,
            format=kind,
            dpi=200,
            metadata={"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind),
        )
    return stream.getvalue()


def _figure(
    panels: Sequence[Panel], title: str, managed: bool, columns: int, size: tuple[float, float] | None = None
) -> Any:
    import textwrap

    import matplotlib
    from matplotlib.figure import Figure

    width, height = size or ((6.4, 4.4) if len(panels) == 1 else (4.6, 3.4))
    rows = math.ceil(len(panels) / columns)
    make = sheets.optional("matplotlib.pyplot", "a plot").figure if managed else Figure
    with matplotlib.rc_context(_STYLE):
        figure = make(
            figsize=(width * columns, height * rows + 0.5 * any(p.legend_below for p in panels)),
            layout="constrained",
        )
        for k, panel in enumerate(panels, 1):
            _draw_panel(figure.add_subplot(rows, columns, k), panel)
        if title:
            figure.suptitle(
                _text(textwrap.fill(title[:200], 70 * columns)),
                x=0.01,
                ha="left",
                fontsize="medium",
                fontweight="bold",
            )
    return figure


def _draw_panel(axes: Any, panel: Panel) -> None:
    from matplotlib.lines import Line2D

    legend: dict[str, Any] = {}
    for item in panel.fields:
        if item.level is None:
            fill = (
                axes.pcolormesh(item.x, item.y, item.z, shading="nearest", rasterized=True)
                if np.ndim(item.z) == 2
                else (
                    axes.scatter(
                        item.x,
                        item.y,
                        c=item.z,
                        s=max(4, min(60, 30_000 / len(item.z))),
                        linewidths=0,
                        rasterized=True,
                    )
                )
            )
            axes.figure.colorbar(fill, ax=axes, label=_text(item.label))
        elif np.isfinite(item.z).any() and np.nanmin(item.z) < item.level < np.nanmax(item.z):
            axes.contour(item.x, item.y, item.z, [item.level], colors=item.colour, linewidths=1.4, linestyles="solid")
            legend[item.label] = Line2D([], [], color=item.colour)
    for line in panel.lines:
        if line.high is None:
            drawn = axes.plot(line.x, line.y, **line.style)[0]
        else:
            drawn = axes.fill_between(line.x, line.y, line.high, linewidth=0, **line.style)
        if line.label:
            legend.setdefault(line.label, drawn)
    axes.set(xlabel=_text(panel.x), ylabel=_text(panel.y), **panel.options)
    if "xscale" not in panel.options:
        axes.locator_params(axis="x", nbins=6)
    if len(panel.y) <= 2:
        axes.set_ylabel(_text(panel.y), rotation=0, labelpad=10)
    axes.set_title(_text(panel.title))
    for line in (line for line in panel.lines if line.arrow):
        _arrow(axes, line)
    _notes(axes, panel.notes)
    if legend:
        where = (
            {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "ncols": 3}
            if panel.legend_below
            else {"ncols": 1 + len(legend) // 7}
        )
        axes.legend(list(legend.values()), [_text(label[:40]) for label in legend], **where)


def _notes(axes: Any, notes: list[tuple[float, float, str]]) -> None:
    """Each goes above its point, on the side with more room, and higher still if another is in the way."""
    axes.autoscale_view()
    taken: list[tuple[float, float]] = []
    for x, y, text in sorted(notes, key=lambda note: note[1]):
        across, up = (axes.transScale + axes.transLimits).transform((x, y))
        side = -1 if across > 0.8 else 1
        place = across + side * 0.025, up + (0.025 if up < 0.95 else -0.07)
        while any(abs(place[0] - a) < 0.2 and abs(place[1] - b) < 0.055 for a, b in taken):
            place = place[0], place[1] + 0.02
        taken.append(place)
        axes.text(
            *place,
            _text(text),
            transform=axes.transAxes,
            ha="left" if side > 0 else "right",
            fontsize="small",
        )


def _arrow(axes: Any, line: Line) -> None:
    """One arrowhead, a little way along what is visible."""
    (x0, x1), (y0, y1) = axes.get_xlim(), axes.get_ylim()
    x, y = (line.x - x0) / (x1 - x0), (line.y - y0) / (y1 - y0)
    visible = (np.abs(x - 0.5) <= 0.5) & (np.abs(y - 0.5) <= 0.5)
    travelled = np.cumsum(np.where(visible[1:] & visible[:-1], np.hypot(np.diff(x), np.diff(y)), 0.0))
    if len(travelled) and travelled[-1] > 0.05:
        k = int(np.searchsorted(travelled, min(0.25, travelled[-1] / 2)))
        head = {
            "arrowstyle": "-|>",
            "color": line.style["color"],
            "linewidth": 0,
            "mutation_scale": 12,
            "shrinkA": 0,
            "shrinkB": 0,
        }
        axes.annotate("", (line.x[k + 1], line.y[k + 1]), (line.x[k], line.y[k]), arrowprops=head)
