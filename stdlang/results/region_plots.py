"""How a map looks. Regions differ in lightness and curves in their dashes, so that it can be printed in grey."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from stdlang.analysis.regions import naming
from stdlang.formats.maps import Area, Chart, Mark
from stdlang.formats.plots import COLOURS, Line, Style

if TYPE_CHECKING:
    from stdlang.analysis.regions.records import Axis
    from stdlang.results.regions import Curve, Region, Regions

# Tints of COLOURS. The first four keep their meaning from map to map, and each is darker than the last.
_FREE, _ENDEMIC, _OSCILLATING, _BISTABLE = "#FFFFFF", "#D6E8F5", "#F6C98A", "#82C4AB"
_SHADES = (_ENDEMIC, "#E8C2DA", "#FAF3B8", "#9DBDE0", "#D0D0D0", "#E8A27E", _OSCILLATING, _BISTABLE)
_LONGEST_DESCRIPTION = 48  # characters that fit beside an axis
_DASHED, _DOTTED, _DASH_DOT = (0, (4, 2)), (0, (1, 1.4)), (0, (6, 1.5, 1, 1.5))
_CURVES: dict[tuple[str, str], tuple[str, Style]] = {
    ("branch", "forward"): ("{}, forward", {"color": "black", "linewidth": 1.0}),
    ("branch", "backward"): ("{}, backward", {"color": "black", "linewidth": 1.0, "linestyle": _DASHED}),
    ("branch", "symmetry-breaking"): ("symmetry breaking", {"color": "#3D2A66", "linestyle": (0, (9, 2))}),
    ("branch", ""): ("{}, direction undecided", {"color": "black", "linewidth": 1.2, "linestyle": _DOTTED}),
    ("fold", ""): ("fold", {"color": COLOURS[0], "linewidth": 1.5, "linestyle": _DASH_DOT}),
    ("hopf", "supercritical"): ("Hopf, supercritical", {"color": COLOURS[1], "linewidth": 2.2}),
    ("hopf", "subcritical"): ("Hopf, subcritical", {"color": COLOURS[1], "linewidth": 2.2, "linestyle": (0, (2, 1))}),
    ("hopf", ""): ("Hopf", {"color": COLOURS[1], "linewidth": 2.2, "linestyle": (0, (0.6, 1.2))}),
}
_BORDER: Style = {"color": "#555555", "linewidth": 0.6}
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


def _lines(curve: Curve, threshold: str) -> Iterator[Line]:
    start = 0
    for detail, run in itertools.groupby(_steps(curve)):
        stop = start + len(list(run))
        label, style = _CURVES.get((curve.kind, detail), _CURVES[curve.kind, ""])
        x, y = curve.values[start : stop + 1].T
        yield Line(x, y, label.format(threshold), style)
        start = stop


def _usual_shade(region: Region) -> str | None:
    if len(region.stable) > 1:
        return _BISTABLE
    if region.stable == ("endemic",):
        return _ENDEMIC
    if region.stable == ("disease-free",) and not region.endemic:
        return _FREE
    return _OSCILLATING if region.name == "oscillations" else None


def _area(region: Region, shade: str) -> Area:
    """The endemic equilibria are counted only if some are unstable, since the name gives the others."""
    style: Style = {"facecolor": shade} | ({} if region.certain else {"hatch": "/", "edgecolor": "#808080"})
    stable = region.stable.count("endemic")
    detail = naming.count(region.endemic, stable) if region.endemic > stable else ""
    name = region.name if region.certain else f"uncertain; in part {region.name}"
    return Area([region.polygon, *region.holes], region.inside, name, detail, style)


def _areas(regions: Sequence[Region]) -> list[Area]:
    """Regions that are alike share a shade, and no others do until the shades run out."""
    alike = {(region.name, region.endemic): region for region in regions}
    shades: dict[tuple[str, int], str] = {}
    for key, region in alike.items():
        if (shade := _usual_shade(region)) and shade not in shades.values():
            shades[key] = shade
    spare = itertools.chain([shade for shade in _SHADES[1:] if shade not in shades.values()], itertools.cycle(_SHADES))
    shades |= zip([key for key in alike if key not in shades], spare, strict=False)
    return [_area(region, shades[region.name, region.endemic]) for region in regions]


def _axis_label(found: Regions, axis: Axis) -> str:
    description = found._box.parameters.model.equations.variables[axis.name].description
    return f"{axis.label} ({description})" if 0 < len(description) <= _LONGEST_DESCRIPTION else axis.label


def _threshold(found: Regions, curve: Curve) -> str:
    """It is that of R0 only if one infection invades a population that is steady and has none."""
    infected = found._box.parameters.model.infected
    if not curve.y.any() and not infected.all():
        return "extinction threshold"
    return "R0 = 1" if found._threshold_is_r0 and not curve.y[:, infected].any() else "invasion threshold"


def chart(found: Regions) -> Chart:
    axes = found._box.axes
    options: Style = {}
    for letter, axis in zip("xy", axes, strict=True):
        options |= {f"{letter}scale": "log" if axis.logarithmic else "linear", f"{letter}lim": (axis.low, axis.high)}
    lines = [Line(border[:, 0], border[:, 1], "other border", _BORDER) for border in found._borders]
    lines += [line for curve in found.curves for line in _lines(curve, _threshold(found, curve))]
    marks = []
    for point in found.points:
        text, meaning, marker = _POINTS.get(point.kind, (point.kind, "special point", "X"))
        style: Style = {"marker": marker, "markersize": 5.5, "color": "black", "markerfacecolor": "white"}
        marks.append(Mark(point.values, text, f"{text}: {meaning}", style))
    return Chart(_axis_label(found, axes[0]), _axis_label(found, axes[1]), options, _areas(found.regions), lines, marks)
