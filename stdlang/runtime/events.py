"""Fire the events of a run, one moment at a time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Protocol, TypeAlias

import numpy as np

from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SolveError
from stdlang.ir.checked import Event
from stdlang.ir.equations import Assign, flat_positions, read_by
from stdlang.ir.interpreter import Override
from stdlang.runtime.agenda import Agenda, Firing
from stdlang.runtime.integrator import Integrator
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.runtime.progress import Progress
from stdlang.runtime.stops import Stops
from stdlang.solvers import records

_REMEMBERED = 16  # events of a run whose new parameters are kept for the next; more would hold on to much memory
Epoch: TypeAlias = tuple[int, ParameterSet]
"""A row of output, and the parameters that hold from it on. Events change them."""


class JumpConditions(Protocol):
    """For a run whose state must be corrected at each discontinuity, as sensitivities must."""

    def at_stop(self, events: Events) -> None:
        """The integrator is set for the next stretch. This may be called more than once at one time."""

    def before_event(self, events: Events, event: Event, located: bool) -> ParameterSet:
        """The parameters with which to compute the event. `located` says that its condition ended a step."""

    def after_event(self, events: Events) -> None: ...


class Events:
    def __init__(
        self,
        integrator: Integrator,
        stops: Stops,
        progress: Progress,
        times: Floats,
        out: Floats,
        jumps: JumpConditions | None,
    ) -> None:
        self.integrator = integrator
        self.stops = stops
        self.parameters = integrator.parameters
        self.agenda = Agenda(integrator.model.checked.events, stops.start, stops.end)
        self.epochs: list[Epoch] = [(0, self.parameters)]
        self.fired: list[tuple[float, Event]] = []
        self._model = integrator.model
        self._run = integrator.record
        self._progress = progress
        self._times = times
        self._out = out
        self._jumps = jumps
        self._next_event = -math.inf
        self._rewrite_from = math.inf  # an output from this time on shows the values after an event
        if self._run.n_events:
            integrator.holds[:] = self._holding(stops.start)

    def fire_due(self) -> None:
        """Fire all that is due now, and set the integrator to go as far as the next stop."""
        run, agenda = self._run, self.agenda
        if not run.n_events and run.t + agenda.tolerance < self._next_event:  # a breakpoint, and no more
            return self._begin_stretch()
        cause, just_after = 0, False
        located = self._reach_conditions() or run.status == records.EVENT
        self._rewrite_from = run.t - agenda.tolerance
        while True:
            while event := agenda.take_at(self.parameters, run.t):
                self._fire(event, {}, False)
                located = False
            self._begin_stretch()
            if not run.n_events:
                return
            self._schedule(cause)
            if firing := agenda.take_firing(run.t, just_after, self._priority):
                self._fire(agenda.whens[firing.when], firing.captured, located)
                cause, located = firing.cause + 1, False
            elif agenda.due(run.t):
                self._write_outputs()
                just_after = True
            else:
                break
        run.t_end = min(run.t_end, self._next_stop())

    def use(self, parameters: ParameterSet) -> None:
        """These parameters hold from the next output on."""
        self.parameters = parameters
        while self.epochs and self.epochs[-1][0] >= self._run.written:
            self.epochs.pop()
        self.epochs.append((self._run.written, parameters))
        self.integrator.use(parameters)

    def _next_stop(self) -> float:
        t = self._run.t
        self._next_event = self.agenda.next_time(self.parameters, t)
        return self.stops.after(t, self._next_event, self.agenda.tolerance)

    def _begin_stretch(self) -> None:
        run = self._run
        run.t_end = self._next_stop()
        run.t_low = run.t + self.stops.gap
        run.t_high = max(run.t_end - self.stops.gap, run.t_low)
        if self._jumps:
            self._jumps.at_stop(self)

    def _write_outputs(self) -> None:
        run = self._run
        written = np.searchsorted(self._times, run.t + self.agenda.tolerance, side="right")
        run.t = max(run.t, self._times.item(written - 1))
        self._rewrite_from = math.inf
        self.integrator.write_outputs()

    def _holding(self, t: float) -> Bools:
        """Whether each `when` holds."""
        return self.integrator.conditions(t, self.integrator.full())[: self._run.n_events] != 0

    def _reach_conditions(self) -> bool:
        """Move the state on by a rounding error in time, if that is all that a condition lacks."""
        integrator = self.integrator
        if not self._run.n_events or self._run.t == self.stops.start:
            return False
        t, before = integrator.time(), integrator.y.copy()
        waiting = ~self._holding(t) & (integrator.holds == 0)
        integrator.y[:] += self.agenda.tolerance * np.nan_to_num(integrator.rates(t))
        if not (reached := bool((self._holding(t) & waiting).any())):
            integrator.y[:] = before
        return reached

    def _schedule(self, cause: int) -> None:
        """Put the conditions that have turned true on the agenda."""
        run, agenda = self._run, self.agenda
        holds, now = self.integrator.holds, self._holding(self.integrator.time())
        turned = now & (holds == 0)
        holds[:] = now
        agenda.call_off(turned | ~now)
        for k in np.flatnonzero(turned).tolist():
            event = agenda.whens[k]
            delay = self._value(event.delay) if event.delay else 0.0
            if not delay >= 0:
                place = self._model.checked.source.place(event.span)
                raise SolveError(
                    f"at t = {run.t:.8g} the delay of the event at {place} is {delay:g}. Make it 0 or more."
                )
            just_after = event.strictly and not self._holding(run.t)[k]
            captured = self._assigned(event.captures, self.parameters)
            agenda.pending.append(Firing(run.t + delay, k, captured, just_after, 0 if delay else cause))

    def _value(self, name: str) -> float:
        return float(self.parameters.at(self._run.t, self.integrator.full()[None], [name])[name].flat[0])

    def _priority(self, event: Event) -> float:
        return self._value(event.priority) if event.priority else 0.0

    def _assigned(self, changes: tuple[Assign, ...], parameters: ParameterSet) -> dict[str, Override]:
        """What the statements would set, from the values as they are."""
        model, t = self._model, self._run.t
        values = parameters.at(t, self.integrator.full()[None], read_by(changes)) if changes else {}
        found: dict[str, Override] = {}
        for change in changes:
            new = np.array(model.interpreter.passes(values, change))
            if not np.isfinite(new).all():
                place = model.checked.source.place(change.span)
                raise SolveError(f"at t = {t:.8g} the event at {place} computes an undefined value. Check its formula.")
            places = flat_positions(change.subs, model.equations.variables[change.name].shape, change.loops)
            found.setdefault(change.name, []).append((places, new))
        return found

    def _is_fixed(self, event: Event) -> bool:
        """Whether it sets parameters from other parameters, and so does the same in every run."""
        names = [*read_by(event.changes), *(change.name for change in event.changes)]
        return not event.captures and all(map(self._model.equations.is_static, names))

    def _after(self, event: Event, captured: Mapping[str, Override]) -> ParameterSet:
        """Change the state, and give the new parameters."""
        parameters, layout = self.parameters, self._model.layout
        for name, override in self._assigned(event.changes, parameters.changed(captured)).items():
            for places, new in override:
                if name in layout:
                    self.integrator.y[layout[name].start + places] = new[:, 0]
                else:
                    parameters = parameters.changed({name: [(places, new)]})
        return parameters if parameters is self.parameters else parameters.checked(self.stops.start)

    def _fire(self, event: Event, captured: Mapping[str, Override], located: bool) -> None:
        run, integrator = self._run, self.integrator
        if self._jumps:
            self.parameters = self._jumps.before_event(self, event, located)
        self.fired.append((run.t, event))
        self._progress.review_events(self.fired)
        integrator.unwrite_outputs(self._rewrite_from, self._times, self._out)
        key = id(event)
        if len(self.fired) <= _REMEMBERED and self._model.cached(("is fixed", key), lambda: self._is_fixed(event)):
            parameters = self.parameters.cached((key, self.stops.start), lambda: self._after(event, captured))
        else:
            parameters = self._after(event, captured)
            self._progress.rescale_atol()
        if parameters is not self.parameters:
            self.use(parameters)
            self.stops.plan(parameters, run.t)
        run.h = run.h_dense = 0.0
        self.stops.propagate(run.t)
        if self._jumps:
            self._jumps.after_event(self)
