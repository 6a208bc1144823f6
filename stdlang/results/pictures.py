"""What goes into the plots of runs and of equilibria."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import portrait as phase
from stdlang.analysis.equilibria.search import Root
from stdlang.base.errors import SpecError
from stdlang.formats.plots import COLOURS, Field, Line, Panel
from stdlang.ir import ages
from stdlang.ir.checked import EDGES
from stdlang.ir.equations import Variable
from stdlang.results import base, reading
from stdlang.results.reading import Reading
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet

_MOST_PANELS, _MOST_LINES = 6, 16
_DOTS = {
    True: ("stable", {"markerfacecolor": "black"}),
    False: ("unstable", {"markerfacecolor": "white"}),
    None: ("undecided", {"markerfacecolor": "#bbbbbb"}),
}


def _style(k: int) -> dict[str, Any]:
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": "-" if k < len(COLOURS) else "--"}


def in_time(model: Compiled, t: Any, read: Callable[[Reading], Any], show: list[str] | None) -> list[Panel]:
    """A panel for the uninfected, one for the infected, and one for each output."""
    groups: dict[str, list[Reading]] = {}
    for key in show or ():
        variable, element = base.resolve(model, key)
        own = reading.readings(model, lambda v: v is variable) if element is None else []  # noqa: B023
        groups[key] = own or [reading.named(model, key)]
    for item in (
        []
        if show
        else reading.readings(model, lambda v: v.name in model.equations.moving or v.name in model.equations.timed)
    ):
        variable = (
            model.equations.variables[model.checked.erlangs[item.variable.name].stages]
            if item.variable.name in model.checked.erlangs
            else item.variable
        )
        title = (
            variable.name
            if variable.kind != "state"
            else "infected"
            if variable.infected
            else "uninfected"
            if model.infected.any()
            else "states"
        )
        groups.setdefault(title, []).append(item)
    counted = model.equations.counted
    panels = []
    for title, items in list(groups.items())[:_MOST_PANELS]:
        first = int(items[0].variable.name in counted)  # nothing has been counted at the start
        lines = [
            Line(t[first:], read(item)[first:], item.label * (len(items) > 1), _style(k))
            for k, item in enumerate(items[:_MOST_LINES])
        ]
        panels.append(
            Panel(
                base.time_label(model),
                (title if len(items) > 1 else items[0].label) + " in each period" * first,
                lines=lines,
            )
        )
    return panels


def _profile(parameters: ParameterSet, variable: Variable, values: Any) -> tuple[Any, Any]:
    """Rows of a density, added over its groups, at even ages as far as anyone lives."""
    edges = parameters.get(EDGES).ravel()
    axis = 1 + [axis.is_age for axis in variable.axes].index(True)
    summed = np.moveaxis(values, axis, -1).reshape(len(values), -1, values.shape[axis]).sum(axis=1)
    points = np.linspace(edges[0], edges[-1], 241)
    largest = np.abs(ages.interpolate(summed, 1, edges, points)).max(axis=0)
    points = np.linspace(edges[0], points[min(240, 1 + np.flatnonzero(largest >= 1e-3 * largest.max())[-1])], 241)
    return points, ages.interpolate(summed, 1, edges, points)


def trajectory(run: Any, show: list[str] | None) -> list[Panel]:
    model, parameters = run._model, run._epochs[0][1]
    panels = in_time(model, run.t, run._read, show)
    for panel in panels:
        low, high = (
            extreme([extreme(line.y) for line in panel.lines if len(line.y)] or [0]) for extreme in (np.min, np.max)
        )
        marks = {"color": "#999999", "linestyle": ":", "linewidth": 1}
        panel.lines += [Line([t, t], [low, high], "event", marks) for t in sorted({t for t, _ in run.events})[:30]]
    wanted = (
        [base.resolve(model, key)[0] for key in show] if show else sorted(model.states, key=lambda v: not v.infected)
    )
    for variable in [v for v in wanted if v.is_density][:1]:
        points, values = _profile(parameters, variable, run[variable.name])
        rows = np.unique(np.linspace(0, len(run.t) - 1, 5).astype(int))
        lines = [Line(points, values[row], f"t = {run.t[row]:g}", _style(k)) for k, row in enumerate(rows)]
        panels.append(Panel("age", f"density of {variable.name}", lines=lines))
        panels.append(
            Panel(
                base.time_label(model),
                "age",
                fields=[Field(run.t, points, values.T, f"density of {variable.name}")],
            )
        )
    for variable in [v for v in wanted if len(v.axes) == 1 and v.size > 8 and not v.is_density][:1]:
        axis, step = variable.axes[0], 1 + variable.size // 400
        places = (
            np.array(axis.labels[::step]) if isinstance(axis.labels, range) else np.arange(1, variable.size + 1, step)
        )
        panels.append(
            Panel(
                base.time_label(model),
                axis.name,
                fields=[Field(run.t, places, run[variable.name][:, ::step].T, variable.name)],
            )
        )
    return panels


def _axes(system: System, show: list[str] | None) -> list[Reading]:
    model = system.model
    if show:
        if len(show) != 2:
            raise SpecError("a phase portrait has two axes: name two quantities.")
        return [reading.named(model, key) for key in show]
    sick = next((v for v in model.states if v.infected), model.states[-1])
    well = next((v for v in model.states if not v.infected and v is not sick), None)
    if sick.size == 2 or not well and sick.size > 1 and not sick.is_density:
        return [reading.named(model, sick.element(k)) for k in (0, sick.size - 1)]
    others = [v for v in model.states if v is not sick]
    return [reading.named(model, v.name) for v in (well or (others or [sick])[0], sick)]


def _dots(found: list[Root], x: Any, y: Any) -> list[Line]:
    dot = {
        "marker": "o",
        "linestyle": "",
        "markeredgecolor": "black",
        "markersize": 7,
        "zorder": 6,
        "clip_on": False,
    }
    return [
        Line(a, b, "on a continuum" if item.dimension else _DOTS[item.stable][0], dot | _DOTS[item.stable][1])
        for item, a, b in zip(found, x, y, strict=True)
    ]


def _phase_line(system: System, found: list[Root]) -> Panel:
    """With one free state, its rate of change says everything."""
    k = int(np.append(np.flatnonzero(system.model.infected), 0)[0])
    inverse = np.linalg.pinv(np.vstack([np.eye(system.n)[k], system.totals.weights]))
    x = np.linspace(0, 1.3 * max(system.start[k], *(item.y[k] for item in found)) or 1.0, 300)
    states = [inverse @ np.append(value, system.amounts) for value in x]
    rates = [system.rates(y)[k] if (y >= -1e-9 * system.scale).all() else np.nan for y in states]
    lines = [
        Line(x[[0, -1]], [0, 0], "", {"color": "#999999", "linewidth": 0.8}),
        Line(x, rates, "", _style(0)),
    ]
    name = system.model.element(k)
    return Panel(
        name,
        f"rate of change of {name}",
        lines=lines + _dots(found, [item.y[k] for item in found], [0] * len(found)),
    )


def portrait(system: System, found: list[Root], show: list[str] | None) -> list[Panel]:
    if system.n - system.totals.count == 1 and system.space.is_dense and not show and not system.model.checked.lagged:
        return [_phase_line(system, found)]
    model, items = system.model, _axes(system, show)
    places = [
        model.layout[i.variable.name].start + i.element
        for i in items
        if i.variable.kind == "state" and i.element is not None and not i.variable.is_density
    ]
    curves = phase.curves(system, found, (places[0], places[1]) if len(places) == 2 else None)

    def project(y: Any) -> list[Any]:
        return [
            item.of(system.parameters, system.parameters.quantity(item.variable.name, system.t, y)) for item in items
        ]

    def curve(y: Any, label: str, style: dict[str, Any], arrow: bool = False) -> Line:
        across, up = project(y)
        return Line(across, up, label, style, arrow=arrow)

    panel = Panel(
        items[0].label,
        items[1].label,
        "" if curves.field else "A projection, so curves may cross",
        legend_below=True,
    )
    for k, y in enumerate(curves.trajectories):
        style = {"color": "#a9b1b9", "linewidth": 0.8} if k else {"color": "#44505c", "linewidth": 1.1, "zorder": 3}
        panel.lines.append(curve(y, "other starts" if k else "from the initial state", style, arrow=True))
    panel.lines += [
        curve(y, "separatrix", {"color": COLOURS[2], "linewidth": 1.6, "zorder": 4}) for y in curves.separatrices
    ]
    if found:
        panel.lines += _dots(found, *project(np.array([item.y for item in found])))
    if curves.field:
        grid, rates = curves.field
        panel.fields = [
            Field(grid[..., 0], grid[..., 1], rates[..., k], f"{items[k].label}′ = 0", 0.0, COLOURS[k]) for k in (0, 1)
        ]
        panel.options = {
            "xlim": (-0.02 * grid[-1, -1, 0], grid[-1, -1, 0]),
            "ylim": (-0.02 * grid[-1, -1, 1], grid[-1, -1, 1]),
        }
    panels = [panel]
    for variable in [v for v in model.states if v.is_density and v.infected and found][:1]:
        points, values = _profile(
            system.parameters,
            variable,
            np.array([item.y[model.layout[variable.name]].reshape(variable.outer_shape) for item in found]),
        )
        lines = [
            Line(points, row, f"{item.kind}, {_DOTS[item.stable][0]}", _style(k))
            for k, (item, row) in enumerate(zip(found, values, strict=True))
        ]
        panels.append(Panel("age", f"density of {variable.name}", lines=lines))
    return panels


def elasticities(values: dict[str, float]) -> Panel:
    names = sorted(values, key=lambda name: abs(np.nan_to_num(values[name])))[-20:]
    bars = [
        Line(
            [0, values[name]],
            [k, k],
            "",
            {"color": COLOURS[int(values[name] > 0)], "linewidth": 7, "solid_capstyle": "butt"},
        )
        for k, name in enumerate(names)
    ]
    zero = Line([0, 0], [-0.6, len(names) - 0.4], "", {"color": "black", "linewidth": 0.8})
    return Panel(
        "elasticity of R0",
        "",
        lines=[*bars, zero],
        options={"yticks": range(len(names)), "yticklabels": [name.replace("$", r"\$") for name in names]},
    )
