"""What goes into a phase portrait."""

from __future__ import annotations

import numpy as np

from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import portrait
from stdlang.analysis.equilibria.classification import Root
from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError
from stdlang.formats import plots
from stdlang.formats.plots import COLOURS, Field, Line, Panel, Style
from stdlang.results import measures, time_plots
from stdlang.results.measures import Measure
from stdlang.results.state import STABILITY
from stdlang.runtime.compiled import Compiled

_DOT: Style = {"marker": "o", "linestyle": "", "markeredgecolor": "k", "markersize": 7, "zorder": 6, "clip_on": False}
_FILLS = {True: "black", False: "white", None: "#bbbbbb"}
_ROUNDING = 1e-9  # of a state's scale; a state that is only this far below 0 is on the boundary
_LINE_REACH = 1.3  # times the largest equilibrium, to show the flow beyond it
_MARGIN = 0.02  # of an axis, so that what lies on the boundary can be seen


def _axes(model: Compiled, show: list[str] | None) -> list[Measure]:
    if show:
        if len(show) != 2:
            raise SpecError("a phase portrait has two axes: name two quantities.")
        return [measures.named(model, key) for key in show]
    infected = next((v for v in model.states if v.infected), model.states[-1])
    if infected.uninfected and not infected.is_density:
        places = (infected.carriers.argmin(), infected.carriers.argmax())
        return [measures.named(model, infected.element(int(k))) for k in places]
    others = [v for v in model.states if v is not infected]
    uninfected = [v for v in others if not v.infected]
    if infected.size == 2 or not uninfected and infected.size > 1 and not infected.is_density:
        return [measures.named(model, infected.element(k)) for k in (0, infected.size - 1)]
    return [measures.named(model, v.name) for v in ([*uninfected, *others, infected][0], infected)]


def _dots(roots: list[Root], x: Floats, y: Floats) -> list[Line]:
    dots = []
    for root, across, up in zip(roots, x, y, strict=True):
        label = "on a continuum" if root.dimension else STABILITY[root.stable]
        dots.append(Line(across, up, label, _DOT | {"markerfacecolor": _FILLS[root.stable]}))
    return dots


def _phase_line(system: System, roots: list[Root]) -> Panel:
    """With one free state, its rate of change says everything."""
    k = int(system.model.infected.argmax())
    inverse = np.linalg.pinv(np.vstack([np.eye(system.n)[k], system.laws.weights]))
    levels = np.array([root.y[k] for root in roots])
    x = np.linspace(0, _LINE_REACH * levels.max(initial=system.start[k]) or 1.0, 300)
    states = [inverse @ np.append(value, system.amounts) for value in x]
    rates = [system.rates(y)[k] if (y >= -_ROUNDING * system.scale).all() else np.nan for y in states]
    lines = [Line(x[[0, -1]], [0, 0], "", {"color": plots.GREY, "linewidth": 0.8}), Line(x, rates, "", plots.style(0))]
    name = system.model.element(k)
    return Panel(name, f"rate of change of {name}", lines=lines + _dots(roots, levels, np.zeros(len(roots))))


def _phase_plane(system: System, roots: list[Root], axes: list[Measure]) -> Panel:
    places = [
        system.model.layout[axis.variable.name].start + axis.element
        for axis in axes
        if axis.variable.kind == "state" and axis.element is not None and not axis.variable.is_density
    ]
    curves = portrait.curves(system, roots, (places[0], places[1]) if len(places) == 2 else None)

    def project(y: Floats) -> tuple[Floats, Floats]:
        return axes[0].at(system.parameters, system.t, y), axes[1].at(system.parameters, system.t, y)

    title = "" if curves.field else "A projection, so curves may cross"
    panel = Panel(axes[0].label, axes[1].label, title, legend_below=True)
    first, *others = curves.trajectories
    style: Style = {"color": "#44505c", "linewidth": 1.1, "zorder": 3}
    panel.lines.append(Line(*project(first), "from the initial state", style, arrow=True))
    style = {"color": "#a9b1b9", "linewidth": 0.8}
    panel.lines += [Line(*project(y), "other starts", style, arrow=True) for y in others]
    style = {"color": COLOURS[2], "linewidth": 1.6, "zorder": 4}
    panel.lines += [Line(*project(y), "separatrix", style) for y in curves.separatrices]
    if roots:
        panel.lines += _dots(roots, *project(np.array([root.y for root in roots])))
    if curves.field:
        grid, rates = curves.field
        for k, axis in enumerate(axes):
            panel.fields.append(Field(grid[..., 0], grid[..., 1], rates[..., k], f"{axis.label}′ = 0", 0.0, COLOURS[k]))
        right, top = grid[-1, -1]
        panel.options = {"xlim": (-_MARGIN * right, right), "ylim": (-_MARGIN * top, top)}
    return panel


def panels(system: System, roots: list[Root], show: list[str] | None) -> list[Panel]:
    """The portrait, and with age the profile of the first infected class at each equilibrium."""
    model = system.model
    if system.n - system.laws.count == 1 and system.is_dense and not show and not model.checked.lagged:
        return [_phase_line(system, roots)]
    plane = _phase_plane(system, roots, _axes(model, show))
    density = next((v for v in model.states if v.is_density and v.infected), None)
    if not density or not roots:
        return [plane]
    rows = np.array([root.y[model.layout[density.name]].reshape(density.outer_shape) for root in roots])
    points, values = time_plots.age_profiles(system.parameters, density, rows)
    labels = [f"{root.kind}, {STABILITY[root.stable]}" for root in roots]
    lines = [Line(points, values[k], label, plots.style(k)) for k, label in enumerate(labels)]
    return [plane, Panel("age", f"density of {density.name}", lines=lines)]
