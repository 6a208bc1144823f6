"""The values that give stated figures at equilibrium."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stdlang.analysis import refinement
from stdlang.analysis.calibration import checks, growth
from stdlang.analysis.calibration.problem import Point, Problem, Target, Unknown
from stdlang.analysis.dynamics import proportions
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.reproduction import next_generation
from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError, WarningRecord
from stdlang.formats import parameter_file, plots, sheets
from stdlang.formats.plots import COLOURS, GREY, Line, Panel
from stdlang.formats.sheets import Columns
from stdlang.results import base, measures, state
from stdlang.results.base import PathLike, Tabular
from stdlang.results.equilibria import Equilibrium
from stdlang.runtime import arguments
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from stdlang.inference.sensitivity import Free

_REACH = 1e6  # without bounds, a value is sought within this factor of the one given
_MOST_PANELS, _PLOT_POINTS, _PLOT_REACH = 6, 81, 1.2  # the reach is in the coordinates: a factor of about 3
_FOUND = {"color": COLOURS[1], "marker": "o", "linestyle": "none"}


@dataclass(eq=False, repr=False)
class Calibration(Tabular):
    """`params` is the first of `solutions`, with the values that the calibration was given.

    `equilibria` has the equilibrium of each solution, and `reached` says whether a run from the initial values settles
    on it. Both are empty if R0 is the only target.
    """

    params: dict[str, object]
    targets: dict[str, float]
    solutions: list[dict[str, float]]
    equilibria: list[Equilibrium]
    reached: list[bool]
    unique: bool  # no other solution was found, and this one lies on no continuum
    warnings: list[WarningRecord]
    _parameters: ParameterSet
    _t: float
    _unknowns: list[Unknown]
    _targets: list[Target]

    def _table(self) -> Columns:
        """A row for each solution."""
        table: Columns = {name: [values[name] for values in self.solutions] for name in self.solutions[0]}
        if self.equilibria:
            table[sheets.own("stable", table)] = [item.stable for item in self.equilibria]
            table[sheets.own("reached", table)] = self.reached
        return table

    def _json(self) -> Mapping[str, object]:
        about = {name: getattr(self, name) for name in ("targets", "solutions", "reached", "unique", "warnings")}
        stable = [item.stable for item in self.equilibria]
        return parameter_file.contents(self.params, model=self._parameters.model.checked.name, stable=stable, **about)

    def plot(self, path: PathLike | None = None) -> Figure:
        """Each figure against each free value, with the others as they were found."""
        problem = Problem(System(self._parameters, self._t), self._unknowns, self._targets)
        found = np.array([list(values.values()) for values in self.solutions])
        centres, panels = problem.coordinates(found), []
        for k, item in enumerate(self._unknowns[:_MOST_PANELS]):
            low = max(centres[:, k].min() - _PLOT_REACH, problem.low[k])
            high = min(centres[:, k].max() + _PLOT_REACH, problem.high[k])
            places = np.tile(centres[0], (_PLOT_POINTS, 1))
            places[:, k] = np.linspace(low, high, _PLOT_POINTS)
            with np.errstate(all="ignore"):
                points = _along(problem, places, centres[0], next(iter(self.equilibria), None))
            x = problem.values(places)[:, k]
            shown = found[:, k] if len(self._unknowns) == 1 else found[:1, k]
            for j, target in enumerate(self._targets):
                curve = [point.figures[j] if point else np.nan for point in points]
                lines = [
                    Line(x, curve, "", {"color": COLOURS[0]}),
                    Line(x[[0, -1]], [target.value] * 2, "target", {"color": GREY, "linestyle": ":"}),
                    Line(shown, np.full(len(shown), target.value), "found", _FOUND),
                ]
                panels.append(Panel(item.label, target.label, lines=lines))
        return plots.draw(panels[:_MOST_PANELS], f"{self._parameters.model.checked.name}: calibration", path)

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.7g}" for name, value in self.solutions[0].items())
        return f"<Calibration: {values}{'' if self.unique else ', among others'}>"


def _along(problem: Problem, places: Floats, centre: Floats, found: Equilibrium | None) -> list[Point | None]:
    """The equilibria at a row of places, followed outwards from the one found so that they keep to its branch.

    Settling would leave an unstable branch, so that is followed by Newton's method, as far as it goes.
    """
    middle = int(np.abs(places - centre).sum(axis=1).argmin())
    points: list[Point | None] = [None] * len(places)
    for side in (range(middle, len(places)), range(middle - 1, -1, -1)):
        y = found.y if found else None
        for k in side:
            if found and found.stable is False:
                point = None if y is None else problem.nearby(places[k], y)
            else:
                is_endemic = y is not None and y[problem.base.model.infected].any()
                point = problem.settled(places[k], y if is_endemic else None)
            points[k], y = point, point.y if point and found else None
    return points


def _targets(model: Compiled, given: Mapping[str, object]) -> list[Target]:
    """A grouped name takes a figure for each group, or one for the total."""
    if not isinstance(given, Mapping) or not given:
        raise SpecError("targets are a dict of figures, such as {'prevalence': 0.04}.")
    found: dict[str, Target] = {}
    for key, value in given.items():
        if isinstance(value, Mapping):
            new = _targets(model, {f"{key}[{label}]": figure for label, figure in value.items()})
        else:
            new = _read(model, key, arguments.numbers(f"the target for {key}", value))
        for target in new:
            if found.setdefault(target.label, target) is not target:
                raise SpecError(f"{target.label} has two targets. Keep one.")
    return list(found.values())


def _read(model: Compiled, key: str, figures: Floats) -> list[Target]:
    if not np.isfinite(figures).all():
        raise SpecError(f"the target for {key} must be a finite number.")
    if not figures.ndim:
        if measures.is_r0(model, key):
            return [Target("R0", "R0", float(figures), None)]
        measure = measures.single(model, key)
        return [Target(measure.label, measure.variable.name, float(figures), measure.at)]
    variable, element = (None, None) if measures.is_r0(model, key) else base.resolve(model, key)
    groups = variable.without_age() if variable and element is None else None
    if not variable or not groups or figures.shape != groups.outer_shape:
        form = f" or an array of shape {groups.outer_shape}" if groups and groups.axes else ""
        raise SpecError(f"the target for {key} is one number{form}, not an array of shape {figures.shape}.")
    return [
        Target(label, variable.name, figure, measures.Measure(label, variable, k).at)
        for k, (label, figure) in enumerate(zip(groups.elements(), figures.ravel().tolist(), strict=True))
    ]


def _unknown(system: System, item: Free, bounds: tuple[float | None, float | None]) -> Unknown:
    """Without bounds a positive value stays positive, and one of 0 does not become negative."""
    start = item.value(system.parameters, system.t)
    low, high = (None if end is None or np.isinf(end) else float(end) for end in bounds)
    size = max(abs(start), abs(low or 0.0)) or 1.0
    if high is None:
        high = size * _REACH
    if low is None:
        is_signed = start < 0 or high <= 0 or bounds[0] is not None
        low = -max(size, abs(high)) * _REACH if is_signed else min(start, high) / _REACH
    if not low < high:
        raise SpecError(f"the bounds of {item.label} must be (low, high), with low below high.")
    return Unknown(item.label, item.variable.name, item.element, start, low, high)


def _equilibrium(solution: checks.Solution) -> Equilibrium:
    system, root = solution.system, solution.root
    assert root
    error = refinement.of_equilibrium(system, root.y) if system.model.densities else None
    rate = proportions.growth_rate(system, root.y) if system.model.is_in_proportions else None
    return Equilibrium(system.model, system.parameters, system.t, *root, error, rate)


def find(
    system: System,
    figures: Mapping[str, object],
    free: Sequence[Free],
    bounds: Sequence[tuple[float | None, float | None]],
    fixed: Mapping[str, object],
) -> Calibration:
    """`fixed` holds the values that the user set, which are kept with those found."""
    targets = _targets(system.model, figures)
    unknowns = [_unknown(system, item, ends) for item, ends in zip(free, bounds, strict=True)]
    has_r0 = not all(target.read for target in targets)
    if has_r0:
        next_generation.generation(system)  # a model that has no R0 says why
    problem, found = checks.first_solved(growth.problems(system, unknowns, targets))
    best = found[0]
    equilibria = [_equilibrium(solution) for solution in found if solution.root]
    if has_r0:
        next_generation.checked(best.system)
    warnings = checks.warnings(problem, found) + best.system.warnings
    for item in equilibria[:1]:
        warnings += state.grid_warnings(best.system.parameters, item.y, item.error, "the equilibrium")
    solutions = [problem.named(solution.point.u) for solution in found]
    return Calibration(
        {name: value for name, value in fixed.items() if name not in solutions[0]} | solutions[0],
        {target.label: target.value for target in targets},
        solutions,
        equilibria,
        [solution.is_reached for solution in found if solution.root],
        len(found) == 1 and not best.freedom,
        base.warn_all(warnings),
        problem.base.parameters,
        system.t,
        unknowns,
        targets,
    )
