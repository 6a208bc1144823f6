"""Derivatives of a run by its parameters and initial values.

They come from integrating the model's tangent. Where a breakpoint or an event moves by δ, the derivative of the
state jumps by (f before - f after) δ. The tangent cannot follow a rate that jumps with the state, a lag that
changes, or two jumps at one moment; central differences of whole runs then take its place.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.ir import formulas
from stdlang.ir.checked import EDGES, Event, tangent_of
from stdlang.ir.equations import Variable, read_by
from stdlang.ir.interpreter import Override
from stdlang.runtime import breakpoints, trajectory
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options, Simulation
from stdlang.runtime.events import Epoch, Events
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import records

Reader = Callable[[list[Epoch], str, Floats, Floats], Floats]
"""Takes a quantity from a run, as `trajectory.quantity` does."""

_WINDOW = 4  # gaps on either side of a stop, within which a breakpoint belongs to it
_CONTINUOUS = 1e4  # gaps' worth of change; a function that changes more across a stop was carried by an inner switch
_JUMP = 100.0  # one side's difference is this much the larger where an event has moved across an output
_TOGETHER = 1e-9  # the relative difference within which two discontinuities move as one
_DIFFERENCE_STEP, _DIFFERENCE_RTOL = 1e-5, 1e-12  # truncation and the runs' own error then leave about seven digits


class Derivative(NamedTuple):
    """The runs that a derivative is read from, as their epochs and rows.

    There is one run of the tangent model, in a direction of length `step`; or a few of the model, `step` apart.
    """

    times: Floats
    runs: list[tuple[list[Epoch], Floats]]
    step: float

    def __call__(self, name: str, read: Reader = trajectory.quantity) -> Floats:
        """A quantity's derivative at each time, or at those that the reader chooses."""
        if len(self.runs) > 1:
            found = np.diff([read(epochs, name, self.times, rows) for epochs, rows in self.runs], axis=0) / self.step
            below, above = found[0], found[-1]
            smaller = np.where(np.abs(below) < np.abs(above), below, above)
            return np.where(np.abs(above - below) > _JUMP * np.abs(smaller), smaller, (below + above) / 2)
        epochs, rows = self.runs[0]
        if tangent_of(name) not in epochs[0][1].model.equations.variables:
            return np.zeros(read(epochs, name, self.times, rows).shape)
        return read(epochs, tangent_of(name), self.times, rows) / self.step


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


class _Saltation:
    """The jump conditions of a tangent model, in whose y the states and the counts are each followed by their own
    sensitivities.
    """

    def __init__(self) -> None:
        self._move = 0.0  # how far the present moment moves
        self._last_stop = np.nan

    def at_stop(self, events: Events) -> None:
        integrator, run = events.integrator, events.integrator.record
        t = run.t
        if t in (events.stops.start, self._last_stop, events.stops.end):
            return
        self._last_stop = t
        moves = _breakpoint_moves(events, t)
        if run.status == records.EVENT:
            if moves:
                raise _NotSmooth
            return
        if moves or not (events.fired and events.fired[-1][0] == t):
            self._set_move(events, moves[0] if moves else 0.0)
        self._check_together(moves)
        if moves and self._move:
            _shift(events, integrator.rates(t - events.stops.gap) - integrator.rates(run.t_low), self._move)

    def before_event(self, events: Events, event: Event, located: bool) -> ParameterSet:
        """An event that another event or a breakpoint set off moves with it."""
        if event.delay or event.captures:
            raise _NotSmooth
        t = events.integrator.time()
        before = events.integrator.rates(t)
        if located:
            change, rate = _change_and_rate(events, event.margin, t, before)
            if not rate[0]:
                raise _NotSmooth
            self._set_move(events, -change[0] / rate[0])
        elif event.keyword == "at":
            known = tangent_of(event.trigger) in events.parameters.model.equations.variables
            self._set_move(events, events.parameters.number(tangent_of(event.trigger)) if known else 0.0)
            self._check_together(_breakpoint_moves(events, events.integrator.record.t))
        _shift(events, before, self._move)
        return events.parameters.with_value(tangent_of("t"), None, self._move)

    def after_event(self, events: Events) -> None:
        events.use(events.parameters.with_value(tangent_of("t"), None, 0.0))
        _shift(events, events.integrator.rates(events.integrator.time()), -self._move)

    def _set_move(self, events: Events, move: float) -> None:
        if move and events.parameters.model.checked.lagged:
            raise _NotSmooth
        self._move = move

    def _check_together(self, moves: list[float]) -> None:
        if not np.allclose(moves, self._move, rtol=_TOGETHER, atol=0):
            raise _NotSmooth


def _shift(events: Events, rates: Floats, move: float) -> None:
    model, y = events.parameters.model, events.integrator.y
    for first, stop in ((0, model.n_states), (model.n_states, model.n)):
        half = (stop - first) // 2
        y[first + half : stop] += move * rates[first : first + half]


def _change_and_rate(events: Events, name: str, t: float, rates: Floats) -> tuple[Floats, Floats]:
    """A quantity's derivative in the direction, and its rate of change along the run."""
    parameters, tangent = events.parameters, tangent_of(name)
    y = events.integrator.full()[None]
    change = parameters.at(t, y, [tangent])[tangent].ravel()
    half = parameters.model.n_states // 2
    y[0, half : 2 * half] += rates[:half]
    both = parameters.with_value(tangent_of("t"), None, 1.0).at(t, y, [tangent])[tangent].ravel()
    return change, both - change


def _breakpoint_moves(events: Events, t: float) -> list[float]:
    """How far each breakpoint at this moment moves."""
    parameters, gap = events.parameters, events.stops.gap
    found = [0.0] if (np.abs(breakpoints.knots(parameters) - t) <= _WINDOW * gap).any() else []
    for switch in parameters.model.checked.switches:
        around = breakpoints.function(parameters, switch.name)(t + np.array([-_WINDOW, _WINDOW]) * gap)
        sides = breakpoints.side(switch, around)
        if (crossing := sides[:, 0] != sides[:, 1]).any():
            change, rate = _change_and_rate(events, switch.name, t, np.zeros(parameters.model.n))
            if switch.whole_numbers and not rate[crossing].all():
                raise _NotSmooth
            crossing &= np.ptp(around, axis=1) <= _CONTINUOUS * gap * np.abs(rate)
            found += (-change[crossing] / rate[crossing]).tolist()
    return found


def _jumps_with_the_state(model: Compiled) -> bool:
    equations = model.equations
    used = equations.needed(read_by(equations.terms), model.layout)
    statements = (*equations.terms, *(s for name in used for s in equations.definitions.get(name, ())))
    steps = (
        part for s in statements for part in formulas.applications(s.formula) if part.op.breaks and part.op.breaks.jumps
    )
    return any(not equations.moving.isdisjoint(formulas.names(part)) for part in steps)


def derivative(parameters: ParameterSet, times: Floats, options: Options, free: Free) -> tuple[Derivative, bool]:
    """The derivatives by one number, and whether they are exact."""
    model, value = parameters.model, free.value(parameters, float(times[0]))
    unit = abs(value) or 1.0
    awkward = {*model.checked.lags, EDGES} & model.equations.depending_on([free.variable.name])
    if not model.cached("jumps", lambda: _jumps_with_the_state(model)) and not awkward:
        try:
            return _by_tangent(parameters, times, options, free, unit), True
        except _NotSmooth:
            pass
    tight = options._replace(rtol=min(options.rtol, _DIFFERENCE_RTOL))
    values = value + _DIFFERENCE_STEP * unit * np.array([-1.0, 0.0, 1.0] if value else [0.0, 1.0])
    runs = [
        Simulation(parameters.with_value(free.variable.name, free.element, v), times, tight).solve() for v in values
    ]
    return Derivative(times, [(run.epochs, run.out) for run in runs], values[1] - values[0]), False


def _by_tangent(parameters: ParameterSet, times: Floats, options: Options, free: Free, unit: float) -> Derivative:
    """The direction has the size of the value, so that each sensitivity has its state's units and tolerance."""
    tangent = parameters.model.tangent
    fixed: dict[str, Override] = {
        tangent_of(name): [(at, np.zeros((1, 1))) for at, _ in override]
        for name, override in parameters.overrides.items()
    }
    seeded = ParameterSet.of(tangent).changed({**parameters.overrides, **fixed})
    seeded = seeded.with_value(tangent_of(free.variable.name), free.element, unit)
    if options.atol is not None and np.ndim(options.atol):  # one for each state does not fit the tangent model
        options = options._replace(atol=None)
    run = Simulation(seeded, times, options).solve(_Saltation())
    return Derivative(times, [(run.epochs, run.out)], unit)
