"""What goes into the plots of a run."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.formats import plots
from stdlang.formats.plots import Field, Line, Panel
from stdlang.ir import ages
from stdlang.ir.checked import EDGES
from stdlang.ir.equations import Variable
from stdlang.results import base, measures
from stdlang.results.measures import Measure
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet

_MOST_PANELS = 6  # two rows of three fill a page
_MOST_LINES = 16  # each colour solid, and then dashed
_MOST_EVENTS = 30  # more marks would hide the curves
_MOST_MAP_ROWS = 400  # a colour map has no more pixels than this
_AGES, _PROFILES = 241, 5  # points on an age profile, and profiles in a panel
_VISIBLE = 1e-3  # of its peak; a smaller density cannot be told from the axis


def _kind(state: Variable, measure: Measure, others: str) -> str:
    """The panel of a state. One that is infected in part has its own, unless the measure is one of its elements."""
    if not state.uninfected:
        return "infected" if state.infected else others
    if measure.element is None or measure.variable is not state or state.is_density:
        return measure.variable.name
    return "infected" if state.carriers[measure.element] else others


def _grouped(model: Compiled, show: list[str] | None) -> dict[str, list[Measure]]:
    """The measures of each panel, by its title."""
    groups: dict[str, list[Measure]] = {}
    if show:
        for key in show:
            variable, element = base.resolve(model, key)
            each = measures.of(model, [variable]) if element is None and variable in base.shown(model) else []
            groups[key] = each or [measures.named(model, key)]
        return groups
    changing = [v for v in base.shown(model) if v.name in model.equations.moving or v.name in model.equations.timed]
    others = "uninfected" if model.infected.any() else "states"
    for measure in measures.of(model, changing):
        if state := measures.state_of(model, measure.variable):
            groups.setdefault(_kind(state, measure, others), []).append(measure)
        else:
            groups.setdefault(measure.variable.name, []).append(measure)
    return groups


def curves(
    model: Compiled,
    t: Floats,
    values: Callable[[Measure], Floats],
    show: list[str] | None = None,
    events: Iterable[float] = (),
) -> list[Panel]:
    """A panel for the uninfected, one for the infected, and one for each output. `events` are times to mark."""
    marked = sorted(set(events))[:_MOST_EVENTS]
    panels = []
    for title, group in list(_grouped(model, show).items())[:_MOST_PANELS]:
        is_count = group[0].variable.name in model.equations.counted
        rows = slice(1 if is_count else 0, None)  # nothing has been counted at the start
        heights = np.array([values(measure)[rows] for measure in group[:_MOST_LINES]])
        labels = [measure.label for measure in group] if len(group) > 1 else [""]
        lines = [Line(t[rows], y, labels[k], plots.style(k)) for k, y in enumerate(heights)]
        ends = [heights.min(), heights.max()] if heights.size else [0, 0]
        lines += [Line([x, x], ends, "event", {"color": plots.GREY, "linestyle": ":", "linewidth": 1}) for x in marked]
        label = title if len(group) > 1 else group[0].label
        panels.append(Panel(base.time_label(model), f"{label} in each period" if is_count else label, lines=lines))
    return panels


def age_profiles(parameters: ParameterSet, variable: Variable, values: Floats) -> tuple[Floats, Floats]:
    """Even ages as far as anyone lives, and at those the rows of a density, added over its groups."""
    edges = parameters.get(EDGES).ravel()
    axis = 1 + [axis.is_age for axis in variable.axes].index(True)
    summed = np.moveaxis(values, axis, -1).reshape(len(values), -1, values.shape[axis]).sum(axis=1)
    points = np.linspace(edges[0], edges[-1], _AGES)
    largest = np.abs(ages.interpolate(summed, 1, edges, points)).max(axis=0)
    last = np.flatnonzero(largest >= _VISIBLE * largest.max())[-1]
    points = np.linspace(edges[0], points[min(last + 1, _AGES - 1)], _AGES)
    return points, ages.interpolate(summed, 1, edges, points)


def structure(
    parameters: ParameterSet, t: Floats, quantity: Callable[[str], Floats], show: list[str] | None
) -> list[Panel]:
    """The first density by age, and the first quantity with many groups by group."""
    model = parameters.model
    time = base.time_label(model)
    wanted = [base.resolve(model, key)[0] for key in show or ()] or sorted(model.states, key=lambda v: not v.infected)
    panels = []
    if density := next((v for v in wanted if v.is_density), None):
        points, values = age_profiles(parameters, density, quantity(density.name))
        rows = np.unique(np.linspace(0, len(t) - 1, _PROFILES).astype(int))
        label = f"density of {density.name}"
        lines = [Line(points, values[row], f"t = {t[row]:g}", plots.style(k)) for k, row in enumerate(rows)]
        panels += [Panel("age", label, lines=lines), Panel(time, "age", fields=[Field(t, points, values.T, label)])]
    large = (v for v in wanted if len(v.axes) == 1 and v.size > measures.FEW_GROUPS and not v.is_density)
    if grouped := next(large, None):
        axis = grouped.axes[0]
        step = 1 + grouped.size // _MOST_MAP_ROWS
        places = np.array(axis.labels if isinstance(axis.labels, range) else range(1, grouped.size + 1))[::step]
        field = Field(t, places, quantity(grouped.name)[:, ::step].T, grouped.name)
        panels.append(Panel(time, axis.name, fields=[field]))
    return panels
