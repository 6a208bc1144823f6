"""How a map looks. Regions differ in lightness and curves in their dashes, so that it can be printed in grey."""

from __future__ import annotations

import itertools
import string
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from stdlang.analysis.regions import naming, records
from stdlang.formats.maps import Area, Chart, Mark
from stdlang.formats.plots import COLOURS, GREY, Line, Style

if TYPE_CHECKING:
    from stdlang.results.regions import Curve, Region, SpecialPoint

_FREE = "#FFFFFF"
_SHADES = ("#D6E8F5", "#F3C583", "#7FBFA8", "#FAF3B8", "#D9A3C4", "#86AED6", "#D4D4D4", "#E39A73")  # tints of COLOURS
_DASHED, _DOTTED, _DASH_DOT = (0, (4, 2)), (0, (1, 1.4)), (0, (6, 1.5, 1, 1.5))
_CURVES: dict[tuple[str, str], tuple[str, Style]] = {
    ("branch", "forward"): ("R0 = 1, forward", {"color": "black", "linewidth": 1.0}),
    ("branch", "backward"): ("R0 = 1, backward", {"color": "black", "linewidth": 1.0, "linestyle": _DASHED}),
    ("branch", "symmetry-breaking"): ("symmetry breaking", {"color": COLOURS[2], "linestyle": (0, (9, 2))}),
    ("branch", ""): ("branch point", {"color": "black", "linewidth": 1.2, "linestyle": _DOTTED}),
    ("fold", ""): ("fold", {"color": COLOURS[0], "linewidth": 1.5, "linestyle": _DASH_DOT}),
    ("hopf", "supercritical"): ("Hopf, supercritical", {"color": COLOURS[1], "linewidth": 2.2}),
    ("hopf", "subcritical"): ("Hopf, subcritical", {"color": COLOURS[1], "linewidth": 2.2, "linestyle": (0, (2, 1))}),
    ("hopf", ""): ("Hopf", {"color": COLOURS[1], "linewidth": 2.2, "linestyle": (0, (0.6, 1.2))}),
}
_POINTS = {  # the abbreviations are those of MatCont, where it has one
    "cusp": ("CP", "cusp", "D"),
    "bogdanov-takens": ("BT", "Bogdanov–Takens", "o"),
    "bautin": ("GH", "Bautin (generalised Hopf)", "^"),
    "turns-backward": ("B", "turns backward", "s"),
    "zero-hopf": ("ZH", "zero-Hopf", "v"),
    "double-hopf": ("HH", "double Hopf", "p"),
}
_UNDECIDED_STEPS = 3  # beside a special point, a row's type cannot be told


def _steps(curve: Curve) -> list[str]:
    """The type of each step, which is that of the nearest row that has one."""
    found = []
    for k in range(len(curve.details) - 1):
        rows = (row for gap in range(_UNDECIDED_STEPS) for row in (k - gap, k + 1 + gap))
        near = (curve.details[row] for row in rows if 0 <= row < len(curve.details))
        found.append(next((detail for detail in near if detail != "undecided"), "undecided"))
    return found


def types(curve: Curve) -> list[str]:
    return list(dict.fromkeys(_steps(curve)))


def _lines(curve: Curve, is_free: bool) -> Iterator[Line]:
    """`is_free` says that the equilibrium has no infection. Otherwise its branch points are not where R0 = 1."""
    start = 0
    for detail, run in itertools.groupby(_steps(curve)):
        stop = start + len(list(run))
        label, style = _CURVES.get((curve.kind, detail), _CURVES[curve.kind, ""])
        x, y = curve.values[start : stop + 1].T
        yield Line(x, y, label if is_free else label.replace("R0 = 1", "invasion"), style)
        start = stop


def _keys() -> Iterator[str]:
    for length in itertools.count(1):
        yield from map("".join, itertools.product(string.ascii_lowercase, repeat=length))


def _areas(regions: Sequence[Region]) -> Iterator[Area]:
    """Regions that are alike share a shade and a letter."""
    shades, letters = itertools.cycle(_SHADES), _keys()
    looks: dict[tuple[str, int, bool], tuple[str, Style]] = {}
    for region in regions:
        alike = region.name, region.endemic, region.certain
        if alike not in looks:
            style: Style = {"facecolor": _FREE if alike == ("disease-free", 0, True) else next(shades)}
            looks[alike] = next(letters), style if region.certain else style | {"hatch": "//", "edgecolor": GREY}
        key, style = looks[alike]
        name = region.name if region.certain else f"uncertain; in part {region.name}"
        yield Area([region.polygon, *region.holes], region.inside, key, name, naming.count(region.endemic), style)


def chart(
    box: records.Box, regions: Sequence[Region], curves: Sequence[Curve], points: Sequence[SpecialPoint]
) -> Chart:
    options: Style = {}
    for letter, axis in zip("xy", box.axes, strict=True):
        options |= {f"{letter}scale": "log" if axis.logarithmic else "linear", f"{letter}lim": (axis.low, axis.high)}
    infected = box.parameters.model.infected
    lines = [line for curve in curves for line in _lines(curve, not curve.y[:, infected].any())]
    marks = []
    for point in points:
        text, meaning, marker = _POINTS.get(point.kind, (point.kind, "special point", "X"))
        style: Style = {"marker": marker, "markersize": 5.5, "color": "black", "markerfacecolor": "white"}
        marks.append(Mark(point.values, text, f"{text}: {meaning}", style))
    return Chart(box.axes[0].label, box.axes[1].label, options, list(_areas(regions)), lines, marks)
