"""Carry a run's sensitivities across its breakpoints and events.

Where one moves by δ, the derivative of the state jumps by (f before - f after) δ. Each direction of the tangent model
has its own δ.
"""

from __future__ import annotations

import numpy as np

from stdlang.base.arrays import Bools, Floats
from stdlang.ir.checked import Event, tangent_of
from stdlang.runtime import breakpoints
from stdlang.runtime.events import Events
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import records

_WINDOW = 4  # gaps on either side of a stop, within which a breakpoint belongs to it
_CONTINUOUS = 1e4  # gaps' worth of change; a function that changes more across a stop was carried by an inner switch
_TOGETHER = 1e-9  # the relative difference within which two discontinuities move as one
_TIME = tangent_of("t")


class NotSmooth(Exception):
    """The tangent cannot follow the run in any direction."""


class Saltation:
    """The jump conditions of a tangent model, in whose y the states and the counts are each followed by their own
    sensitivities. `smooth` is False for each direction that the tangent could not follow.
    """

    def __init__(self, directions: int) -> None:
        self.smooth: Bools = np.ones(directions, bool)
        self._still = self._move = np.zeros(directions)  # how far the present moment moves
        self._last_stop = np.nan

    def at_stop(self, events: Events) -> None:
        integrator, run = events.integrator, events.integrator.record
        t = run.t
        if t in (events.stops.start, self._last_stop, events.stops.end):
            return
        self._last_stop = t
        moves = self._breakpoint_moves(events, t)
        if run.status == records.EVENT:
            if moves:
                raise NotSmooth
            return
        if moves or not (events.fired and events.fired[-1][0] == t):
            self._set_move(events, moves[0] if moves else self._still)
        self._check_together(moves)
        if moves and self._move.any():
            _shift(events, integrator.rates(t - events.stops.gap) - integrator.rates(run.t_low), self._move)

    def before_event(self, events: Events, event: Event, located: bool) -> ParameterSet:
        """An event that another event or a breakpoint set off moves with it."""
        if event.delay or event.captures:
            raise NotSmooth
        t, parameters = events.integrator.time(), events.parameters
        if located:
            change, rate = _change_and_rate(events, event.margin, t, events.integrator.rates(t))
            if not rate[0]:
                raise NotSmooth
            self._set_move(events, -change[0] / rate[0])
        elif event.keyword == "at":
            known = tangent_of(event.trigger) in parameters.model.equations.variables
            self._set_move(events, parameters.get(tangent_of(event.trigger)).ravel() if known else self._still)
            self._check_together(self._breakpoint_moves(events, events.integrator.record.t))
        if not self._move.any():
            return parameters
        _shift(events, events.integrator.rates(t), self._move)
        return _moving(parameters, self._move)

    def after_event(self, events: Events) -> None:
        if self._move.any():
            events.use(_moving(events.parameters, self._still))
            _shift(events, events.integrator.rates(events.integrator.time()), -self._move)

    def _set_move(self, events: Events, move: Floats) -> None:
        if events.parameters.model.checked.lagged:
            self.smooth &= move == 0
            move = self._still
        self._move = move

    def _check_together(self, moves: list[Floats]) -> None:
        for move in moves:
            self.smooth &= np.abs(move - self._move) <= _TOGETHER * np.abs(self._move)

    def _breakpoint_moves(self, events: Events, t: float) -> list[Floats]:
        """How far each breakpoint at this moment moves."""
        parameters, gap = events.parameters, events.stops.gap
        found = [self._still] if (np.abs(breakpoints.knots(parameters) - t) <= _WINDOW * gap).any() else []
        for switch in parameters.model.checked.switches:
            around = breakpoints.function(parameters, switch.name)(t + np.array([-_WINDOW, _WINDOW]) * gap)
            sides = breakpoints.side(switch, around)
            if (crossing := sides[:, 0] != sides[:, 1]).any():
                change, rate = _change_and_rate(events, switch.name, t, np.zeros(parameters.model.n))
                if switch.whole_numbers and not rate[crossing].all():
                    raise NotSmooth
                crossing &= np.ptp(around, axis=1) <= _CONTINUOUS * gap * np.abs(rate)
                found += list(-change[crossing] / rate[crossing, None])
        return found


def _moving(parameters: ParameterSet, move: Floats) -> ParameterSet:
    return parameters.changed({_TIME: [(slice(None), move[:, None])]})


def _shift(events: Events, rates: Floats, move: Floats) -> None:
    model, y = events.parameters.model, events.integrator.y
    for first, stop in ((0, model.n_states), (model.n_states, model.n)):
        size = (stop - first) // (1 + len(move))
        y[first + size : stop] += np.outer(rates[first : first + size], move).ravel()


def _change_and_rate(events: Events, name: str, t: float, rates: Floats) -> tuple[Floats, Floats]:
    """A quantity's derivatives, as elements × directions, and each element's rate of change along the run."""
    parameters, tangent = events.parameters, tangent_of(name)
    directions = parameters.model.equations.variables[_TIME].size
    y = events.integrator.full()[None]
    change = parameters.at(t, y, [tangent])[tangent].reshape(-1, directions)
    size = parameters.model.n_states // (1 + directions)
    y[0, size : parameters.model.n_states] += np.repeat(rates[:size], directions)
    both = _moving(parameters, np.ones(directions)).at(t, y, [tangent])[tangent].reshape(-1, directions)
    least = np.abs(change).argmin(axis=1)[:, None]  # the direction in which the difference loses the fewest digits
    return change, np.take_along_axis(both - change, least, axis=1)[:, 0]
