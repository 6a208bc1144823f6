"""Derivatives of a run by its parameters and initial values.

They come from integrating the model's tangent, in many directions at once. The tangent cannot follow a rate that jumps
with the state, a lag that changes, two jumps at one moment, the filling of an empty group, or a start at an equilibrium
that depends on the way there; differences of whole runs then take its place.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics.scales import irregular
from stdlang.analysis.start.derivatives import Implicit
from stdlang.base.arrays import Bools, Floats
from stdlang.inference.empty_groups import zero_denominators
from stdlang.inference.saltation import NotSmooth, Saltation
from stdlang.ir import formulas
from stdlang.ir.checked import EDGES, tangent_of
from stdlang.ir.equations import Variable
from stdlang.ir.interpreter import Override
from stdlang.runtime import trajectory
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options, Simulation
from stdlang.runtime.events import Epoch
from stdlang.runtime.integrator import TooStiff
from stdlang.runtime.parameter_set import ParameterSet

Reader = Callable[[list[Epoch], str, Floats, Floats], Floats]
"""Takes a quantity from a run, as `trajectory.quantity` does."""

_JUMP = 100.0  # one side's difference is this much the larger where an event has moved across an output
_DIFFERENCE_STEP, _DIFFERENCE_RTOL = 1e-5, 1e-12  # truncation and the runs' own error then leave about seven digits
_NUDGE = 1e-2  # of a value: enough to show what a change in it does not conserve
_WIDTHS = (4, 8, 12, 16)  # the numbers of directions, beside 1, that a tangent is compiled for: whole SIMD vectors
_OWN_COST = 3  # of the model's own equations in a run of its tangent, counted in directions
_LARGEST = 1_000_000  # states of a tangent model with several directions


class _Tangents(NamedTuple):
    """A run of the tangent model. Direction k serves the free value `columns[k]`, and has the length `units[k]`."""

    epochs: list[Epoch]
    rows: Floats
    columns: dict[int, int]
    units: Floats

    def __call__(self, name: str, times: Floats, read: Reader) -> tuple[list[int], Floats]:
        if tangent_of(name) in self.epochs[0][1].model.equations.variables:
            found = (read(self.epochs, tangent_of(name), times, self.rows) / self.units)[..., list(self.columns)]
        else:
            found = np.zeros((*read(self.epochs, name, times, self.rows).shape, len(self.columns)))
        return list(self.columns.values()), found


class _Differences(NamedTuple):
    """A few runs of the model, in which one free value is `step` apart."""

    runs: list[tuple[list[Epoch], Floats]]
    column: int
    step: float

    def __call__(self, name: str, times: Floats, read: Reader) -> tuple[list[int], Floats]:
        found = np.diff([read(epochs, name, times, rows) for epochs, rows in self.runs], axis=0) / self.step
        below, above = found[0], found[-1]
        smaller = np.where(np.abs(below) < np.abs(above), below, above)
        chosen = np.where(np.abs(above - below) > _JUMP * np.abs(smaller), smaller, (below + above) / 2)
        return [self.column], chosen[..., None]


class Derivatives(NamedTuple):
    """The runs that the derivatives by some free values are read from."""

    times: Floats
    parts: list[_Tangents | _Differences]

    @property
    def exact(self) -> bool:
        return not any(isinstance(part, _Differences) for part in self.parts)

    def __call__(self, name: str, read: Reader = trajectory.quantity) -> Floats:
        """A quantity's derivatives at each time, or at those that the reader chooses. The last axis is the values'."""
        columns, found = zip(*(part(name, self.times, read) for part in self.parts), strict=True)
        return np.concatenate(found, axis=-1)[..., np.argsort(np.concatenate(columns))]

    def beside(self) -> tuple[list[Epoch], Floats] | None:
        """The epochs and rows of a run that holds the model's own quantities too."""
        return next(((part.epochs, part.rows) for part in self.parts if isinstance(part, _Tangents)), None)


class Free(NamedTuple):
    """One number that can be changed."""

    label: str
    variable: Variable
    element: int

    def value(self, parameters: ParameterSet, t: float) -> float:
        name = self.variable.name
        if name in parameters.model.layout:
            return float(parameters.initial(t)[0, parameters.model.layout[name].start + self.element])
        if parameters.model.equations.is_static(name):
            return parameters.number(name, self.element)
        return float(parameters.at(t, parameters.initial(t), [name])[name].flat[self.element])


def _jumps_with_the_state(model: Compiled) -> bool:
    parts = (part for statement in model.behind_rates for part in formulas.applications(statement.formula))
    steps = (part for part in parts if part.op.breaks and part.op.breaks.jumps)
    return any(not model.equations.moving.isdisjoint(formulas.names(part)) for part in steps)


def width(model: Compiled, values: int) -> int:
    """The number of directions at a time with which so many values cost least."""
    possible = [k for k in _WIDTHS if model.n * (1 + k) <= _LARGEST and values > 1] or [1]
    return min(possible, key=lambda k: math.ceil(values / k) * (k + _OWN_COST))


def derivatives(
    parameters: ParameterSet, times: Floats, options: Options, free: Sequence[Free], directions: int | None = None
) -> Derivatives:
    model = parameters.model
    values = np.array([item.value(parameters, float(times[0])) for item in free])
    units = np.where(values, np.abs(values), 1.0)
    directions = 1 if options.method == "stiff" else directions or width(model, len(free))
    pending = [k for k, item in enumerate(free) if can_follow(model, item.variable.name)]
    start, implicit = model.start_of(times), None
    if parameters.settle and pending:
        implicit = Implicit(parameters, start)
        if not implicit.is_smooth_towards(nudged(parameters, start, [free[k] for k in pending])):
            pending = [k for k in pending if implicit.is_smooth_towards(nudged(parameters, start, [free[k]]))]
    parts: list[_Tangents | _Differences] = []
    left = set(range(len(free)))
    while pending:
        try:
            chosen = {k: free[k] for k in pending[:directions]}
            part = _by_tangent(parameters, times, options, chosen, units, directions, implicit)
        except TooStiff:
            directions = 1
            continue
        except NotSmooth:
            break
        del pending[:directions]
        left -= set(part.columns.values())
        parts += [part] if part.columns else []
    tight = options._replace(rtol=min(options.rtol, _DIFFERENCE_RTOL))
    for k in sorted(left):
        tried = values[k] + _DIFFERENCE_STEP * units[k] * np.array([-1.0, 0.0, 1.0] if values[k] else [0.0, 1.0])
        sets = (parameters.with_value(free[k].variable.name, free[k].element, value) for value in tried)
        runs = [Simulation(each, times, tight).solve() for each in sets]
        parts.append(_Differences([(run.epochs, run.out) for run in runs], k, tried[1] - tried[0]))
    return Derivatives(times, parts)


def nudged(parameters: ParameterSet, t: float, free: Sequence[Free]) -> ParameterSet:
    """Each value is raised by a share of its own, so that no two changes cancel."""
    overrides: dict[str, Override] = {}
    for item, share in zip(free, _NUDGE * irregular(len(free), 0), strict=True):
        value = item.value(parameters, t)
        change = [item.element], np.array([[value + share * (abs(value) or 1.0)]])
        overrides[item.variable.name] = [*overrides.get(item.variable.name, ()), change]
    return parameters.changed(overrides)


def can_follow(model: Compiled, name: str) -> bool:
    def decide() -> bool:
        awkward = {*model.checked.lags, EDGES} & model.equations.depending_on([name])
        return not awkward and not model.cached("jumps", lambda: _jumps_with_the_state(model))

    return model.cached(("followed", name), decide)


def _by_tangent(
    parameters: ParameterSet,
    times: Floats,
    options: Options,
    free: dict[int, Free],
    units: Floats,
    directions: int,
    implicit: Implicit | None,
) -> _Tangents:
    """Each direction has the size of its value, so that each sensitivity has its state's units and tolerance."""
    model, lengths = parameters.model, np.ones(directions)
    lengths[: len(free)] = units[list(free)]
    overrides: dict[str, Override] = dict(parameters.overrides)
    for name, override in parameters.overrides.items():  # an element that is given no longer follows its formula
        places = np.arange(model.equations.variables[name].size * directions).reshape(-1, directions)
        overrides[tangent_of(name)] = [(np.concatenate([places[at] for at, _ in override]).ravel(), np.zeros((1, 1)))]
    seeds: dict[str, list[int]] = {}
    for direction, item in enumerate(free.values()):
        seeds.setdefault(tangent_of(item.variable.name), []).append(item.element * directions + direction)
    for name, seeded in seeds.items():
        at = np.array(seeded)
        overrides[name] = [*overrides.get(name, ()), (at, lengths[at % directions, None])]
    if options.atol is not None and np.ndim(options.atol):  # one for each state does not fit the tangent model
        options = options._replace(atol=None)
    if options.method == "auto" and directions > 1:
        options = options._replace(method="nonstiff")
    jumps = Saltation(directions)
    tangent = ParameterSet.of(model.tangent(directions)).changed(overrides)
    run = Simulation(tangent.settling(implicit.of_tangent if implicit else None), times, options).solve(jumps)
    columns = {d: k for d, k in enumerate(free) if jumps.smooth[d]}
    if (empty := zero_denominators(model, run.epochs, times, run.out)).any():
        columns = {d: k for d, k in columns.items() if _stay_empty(model, run, empty, free[k], d, lengths)}
    return _Tangents(run.epochs, run.out, columns, lengths)


def _stay_empty(model: Compiled, run: Simulation, empty: Bools, free: Free, direction: int, lengths: Floats) -> bool:
    """Whether the denominators that are 0 in the tangent's run still are, a step along one of its directions."""
    rows, n = run.out.copy(), model.n_states
    rows[:, :n] += _DIFFERENCE_STEP * rows[:, n + direction : run.model.n_states : len(lengths)]
    value = free.value(run.epochs[0][1], run.start) + _DIFFERENCE_STEP * lengths[direction]
    epochs = [(row, parameters.with_value(free.variable.name, free.element, value)) for row, parameters in run.epochs]
    return bool(zero_denominators(model, epochs, run.times, rows)[empty].all())
