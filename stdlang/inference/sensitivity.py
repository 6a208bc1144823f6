"""Derivatives of a run by its parameters and initial values.

They come from integrating the model's tangent. Where a breakpoint or an event moves by δ, the derivative of the
state jumps by (f before - f after) δ. The tangent cannot follow a rate that jumps with the state, a lag that
changes, or two jumps at one moment; central differences of whole runs then take its place.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from stdlang.ir import formulas
from stdlang.ir.checked import EDGES, Event, tangent_of
from stdlang.ir.equations import Variable, read_by
from stdlang.ir.interpreter import Override
from stdlang.runtime import breakpoints, trajectory
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options, Simulation
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import records

Reader = Callable[[list[tuple[int, ParameterSet]], str, Any, Any], Any]
"""Takes a quantity from a run, as `simulation.quantity` does."""


class Derivative(Protocol):
    """A quantity's name → its derivative at each time, or at those that the reader chooses."""

    def __call__(self, name: str, read: Reader = ...) -> Any: ...


class Free(NamedTuple):
    """One number that can be changed."""

    label: str
    variable: Variable
    element: int

    def value(self, parameters: ParameterSet, t: float) -> float:
        name = self.variable.name
        if name in parameters.model.layout:
            return float(parameters.initial(t)[0, parameters.model.layout[name].start + self.element])
        return float(parameters.at(t, parameters.initial(t), [name])[name].flat[self.element])


class _NotSmooth(Exception):
    pass


class _TangentSimulation(Simulation):
    """The twins of the states follow the states in y, and so do those of the counts."""

    _moved = 0.0  # how far the present moment moves
    _crossed = np.nan

    def _shift(self, slopes: Any, amount: float) -> None:
        model, y = self.model, self.stepper.y
        for first, stop in ((0, model.n_states), (model.n_states, model.n)):
            half = (stop - first) // 2
            y[first + half : stop] += amount * slopes[first : first + half]

    def _rate_of(self, name: str, t: float, slopes: Any) -> tuple[Any, Any]:
        """A quantity's derivative in the direction, and its rate of change along the run."""
        y = self.stepper.full()[None]
        now = self.parameters.at(t, y, [tangent_of(name)])[tangent_of(name)].ravel()
        half = self.model.n_states // 2
        y[0, half : 2 * half] += slopes[:half]
        return now, self.parameters.with_value(tangent_of("t"), None, 1.0).at(t, y, [tangent_of(name)])[
            tangent_of(name)
        ].ravel() - now

    def _moves(self, t: float) -> list[float]:
        """How far each breakpoint at this moment moves."""
        found = [0.0] if (np.abs(breakpoints.knots(self.parameters) - t) <= 4 * self.gap).any() else []
        for switch in self.model.checked.switches:
            around = breakpoints.function(self.parameters, switch.name)(t + np.array([-4, 4]) * self.gap)
            sides = breakpoints.side(switch, around)
            if (crossing := sides[:, 0] != sides[:, 1]).any():
                change, rate = self._rate_of(switch.name, t, np.zeros(self.model.n))
                if switch.whole_numbers and not rate[crossing].all():
                    raise _NotSmooth
                crossing &= np.ptp(around, axis=1) <= 1e4 * self.gap * np.abs(
                    rate
                )  # else an inner switch carried it across
                found += (-change[crossing] / rate[crossing]).tolist()
        return found

    def _cross(self) -> None:
        t = self.run.t
        if t in (self.start, self._crossed, self.end):
            return
        self._crossed, moves = t, self._moves(t)
        if self.run.status == records.EVENT:
            if moves:
                raise _NotSmooth
            return
        if moves or not (self.fired and self.fired[-1][0] == t):
            self._jump(moves[0] if moves else 0.0)
        if not np.allclose(moves, self._moved, rtol=1e-9, atol=0):
            raise _NotSmooth
        if moves and self._moved:
            self._shift(self.stepper.rates(t - self.gap) - self.stepper.rates(self.run.t_low), self._moved)

    def _jump(self, move: float) -> None:
        if move and self.model.checked.lagged:
            raise _NotSmooth
        self._moved = move

    def _fire(self, event: Event, captured: Mapping[str, Override], found_in_step: bool) -> None:
        if event.delay or captured:
            raise _NotSmooth
        t, before = self.stepper.time(), self.stepper.rates(self.stepper.time())
        if found_in_step:
            change, rate = self._rate_of(event.margin, t, before)
            if not rate[0]:
                raise _NotSmooth
            self._jump(-change[0] / rate[0])
        elif event.keyword == "at":
            known = tangent_of(event.trigger) in self.model.equations.variables
            self._jump(self.parameters.number(tangent_of(event.trigger)) if known else 0.0)
            if not np.allclose(self._moves(self.run.t), self._moved, rtol=1e-9, atol=0):
                raise _NotSmooth
        move = self._moved  # one that another event or a breakpoint set off moves with it
        self._shift(before, move)
        self.parameters = self.parameters.with_value(tangent_of("t"), None, move)
        super()._fire(event, captured, found_in_step)
        self.parameters = self.parameters.with_value(tangent_of("t"), None, 0.0)
        self._begin_epoch()
        self.stepper.use(self.parameters)
        self._shift(self.stepper.rates(t), -move)


def _jumps_with_the_state(model: Compiled) -> bool:
    equations = model.equations
    used = equations.needed(read_by(equations.terms), model.layout)
    statements = (*equations.terms, *(s for name in used for s in equations.definitions.get(name, ())))
    steps = (
        part for s in statements for part in formulas.applications(s.formula) if part.op.breaks and part.op.breaks.jumps
    )
    return any(not equations.moving.isdisjoint(formulas.names(part)) for part in steps)


def derivative(parameters: ParameterSet, times: Any, options: Options, free: Free) -> tuple[Derivative, bool]:
    """The derivatives by one number, and whether they are exact."""
    model, value = parameters.model, free.value(parameters, float(times[0]))
    unit = abs(value) or 1.0
    awkward = {*model.checked.lags, EDGES} & model.equations.depending_on([free.variable.name])
    if not model.cached("jumps", lambda: _jumps_with_the_state(model)) and not awkward:
        try:
            return _by_tangent(parameters, times, options, free, unit), True
        except _NotSmooth:
            pass
    tight = options._replace(rtol=min(options.rtol, 1e-12))
    values = value + 1e-5 * unit * np.array([-1.0 if value else 0.0, 1.0])
    runs = [
        Simulation(parameters.with_value(free.variable.name, free.element, v), times, tight).solve() for v in values
    ]

    def difference(name: str, read: Reader = trajectory.quantity) -> Any:
        low, high = (read(run.epochs, name, times, run.out) for run in runs)
        return (high - low) / (values[1] - values[0])

    return difference, False


def _by_tangent(parameters: ParameterSet, times: Any, options: Options, free: Free, unit: float) -> Derivative:
    """The direction has the size of the value, so that each twin has its state's units and tolerance."""
    tangent = parameters.model.tangent
    fixed = {
        tangent_of(name): [(at, np.zeros((1, 1))) for at, _ in override]
        for name, override in parameters.overrides.items()
    }
    seeded = (
        ParameterSet.of(tangent)
        .changed({**parameters.overrides, **fixed})
        .with_value(tangent_of(free.variable.name), free.element, unit)
    )
    run = _TangentSimulation(
        seeded, times, options._replace(atol=None if np.ndim(options.atol) else options.atol)
    ).solve()

    def slope(name: str, read: Reader = trajectory.quantity) -> Any:
        if tangent_of(name) not in tangent.equations.variables:
            return np.zeros(read(run.epochs, name, times, run.out).shape)
        return read(run.epochs, tangent_of(name), times, run.out) / unit

    return slope
