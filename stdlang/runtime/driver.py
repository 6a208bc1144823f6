"""One run, from its first time to its last, through breakpoints and events."""

from __future__ import annotations

import collections
import heapq
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from stdlang.base import limits
from stdlang.base.arrays import Bools
from stdlang.base.errors import SolveError
from stdlang.ir.checked import Event
from stdlang.ir.equations import Assign, flat_positions, read_by
from stdlang.ir.interpreter import Override
from stdlang.runtime import breakpoints, diagnosis, integrator, tolerances
from stdlang.runtime.agenda import Agenda, Firing
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import records
from stdlang.solvers.records import BURST

_REVIEW = 100_000  # attempts between looks at a run's progress
_CHATTER_STEPS = 100.0  # how far, in steps, a state that is held on a switch may be from it
_SHORT = 1e-5  # of the run; a state on a switch can only take steps shorter than this
_LOOSER = (1e-4, 1e-1, 1e2)  # floors for the default atol, in rtol times the largest state


class Options(NamedTuple):
    rtol: float = 1e-8
    atol: Any = None
    method: str = "auto"
    max_step: float = math.inf
    halt: Any = None  # an array whose one integer another thread sets, to end the run


class Simulation:
    """`out` has a row for each time. `epochs` says from which row on each setting holds, as events change it."""

    def __init__(self, parameters: ParameterSet, times: Any, options: Options, start: Any = None) -> None:
        self.model, self.times, self.options = parameters.model, times, options
        self.start, self.end = times.item(0), times.item(-1)
        if options.atol is None and start is None:
            self.parameters, self.first, self.atol = parameters.cached(
                (self.start, options.rtol), lambda: self._prepare(parameters, None)
            )
        else:
            self.parameters, self.first, self.atol = self._prepare(parameters, start)
        self.out = np.empty((len(times), self.model.width))
        self.epochs = [(0, self.parameters)]
        self.fired: list[tuple[float, Event]] = []
        self.sank: list[tuple[int, bool]] = []  # the states that fell below atol, and whether they rose again
        self._loosened = 0
        self._switched = self.start  # when the last burst of switches began
        self._review = _REVIEW, self.start, 0

    def _prepare(self, parameters: ParameterSet, start: Any) -> tuple[ParameterSet, Any, Any]:
        parameters = parameters.starting_at(self.start).checked(self.start)
        first = parameters.initial(self.start)[0] if start is None else start
        return (
            parameters,
            first,
            tolerances.absolute(self.model, first[None], self.options.rtol, self.options.atol)[0],
        )

    def solve(self) -> Simulation:
        self.stepper = stepper = integrator.borrow(self.model)
        self.run = run = stepper.run
        try:
            stepper.start(
                self.parameters,
                self.start,
                self.first,
                self.times,
                self.out,
                self.options.rtol,
                self.options.method,
            )
            stepper.atol[:] = self.atol
            run.h_max = self.options.max_step
            if self.model.is_timed:  # or a quiet start would let the steps grow past what comes later
                run.h_max = min(run.h_max, (self.end - self.start) / 50)
            if self.options.atol is not None or self.model.densities:
                stepper.watch()
            run.t_low, run.t_high = self.start, self.end
            if not self.model.is_plain:
                self._through_stops()
            run.t_end, run.closing = self.end, 1
            self._advance()
            self.steps, self.rejected, self.went_negative, self.was_stiff = (
                run.steps,
                run.rejected,
                run.negatives,
                bool(run.implicit),
            )
            if run.n_watched:
                marked = np.flatnonzero(stepper.marks >= records.SUNK)
                self.sank = [(int(stepper.watched[k]), stepper.marks[k] == records.REGROWN) for k in marked]
        finally:
            stepper.release()
        return self

    def _advance(self) -> bool:
        """Go to the end of the stretch, and say if an event came first."""
        stepper, run = self.stepper, self.run
        while True:
            run.budget = stepper.budget
            stepper.solve(stepper.address)
            status = run.status
            if status == records.DONE or status == records.EVENT:
                return status == records.EVENT
            if status == records.STIFF:
                stepper.consider_stiff()
            elif status == records.HISTORY_FULL:
                stepper.renew_history()
            elif status == records.SWITCHING:
                self._review_switches()
            elif status == records.PAUSED:
                self._review_progress()
            elif status == records.UNDEFINED or not self._loosen():
                y, t = stepper.full(), stepper.time()
                error = diagnosis.undefined(self.parameters, t, y) if status == records.UNDEFINED else None
                raise (
                    error
                    or self._chatter()
                    or diagnosis.stalled(
                        self.parameters, t, y, np.nan_to_num(stepper.rates(t)), self.atol, math.isnan(run.error)
                    )
                )

    def _loosen(self) -> bool:
        """A class that empties in finite time, or a jump in its rate, defeats a purely relative tolerance."""
        if self.options.atol is not None or self._loosened == len(_LOOSER):
            return False
        largest = max(np.abs(self.stepper.y).max(), np.abs(self.first).max()) or 1.0
        self.atol = self.stepper.atol[:] = np.maximum(
            self.atol, min(_LOOSER[self._loosened] * self.options.rtol, 1e-9) * largest
        )
        self._loosened += 1
        self.run.h = max(self.run.h, 1e-12 * abs(self.run.t), 1e-200)
        if not self.run.n_watched:
            self.stepper.watch()
        return True

    def _review_progress(self) -> None:
        run, (due, before, slow) = self.run, self._review
        attempts = run.steps + run.rejected
        if self.options.halt is not None and self.options.halt[0]:
            raise KeyboardInterrupt
        if attempts < due:
            return
        is_slow = (run.t - before) * limits.STEPS < (self.end - run.t) * _REVIEW
        self._review = attempts + _REVIEW, run.t, slow + 1 if is_slow else 0
        if is_slow and not self._loosened and self._loosen():
            return
        if attempts > limits.STEPS or is_slow and slow >= 3:
            slope = self.stepper.rates(self.stepper.time())
            raise self._chatter() or diagnosis.crawling(
                self.parameters, run.t, self.stepper.y, slope, self.atol, run.h, self.options.method
            )

    def _review_switches(self) -> None:
        run, since = self.run, self._switched
        run.crossings, self._switched = 0, run.t
        if (run.t - since) * limits.STOPS <= (self.end - run.t) * BURST:
            raise diagnosis.chattering(self.parameters, run.t, run.crossed - run.n_events)
        self._review_progress()

    def _chatter(self) -> SolveError | None:
        """If the rates on both sides of a switch push the state back onto it, no step can leave it."""
        stepper, run = self.stepper, self.run
        if run.n_conditions == run.n_events:
            return None
        t, y, n = stepper.time(), stepper.full(), self.model.n
        switches, reach = slice(run.n_events, run.n_conditions), _CHATTER_STEPS * min(run.h, run.h_max)
        sides = [stepper.conditions(t, y)[switches]]
        for length in (reach, _CHATTER_STEPS * reach):
            y[:n] += length * integrator.rates_at(self.parameters, t, y)
            sides.append(stepper.conditions(t, y)[switches])
        for k in np.flatnonzero(
            (sides[0] != sides[1]) & (sides[0] == sides[2]) & (run.h < _SHORT * (self.end - self.start))
        )[:1]:
            return diagnosis.chattering(self.parameters, t, int(k))
        return None

    def _through_stops(self) -> None:
        run, stepper = self.run, self.stepper
        self.gap = 1e-13 * max(abs(self.start), abs(self.end))  # how far the kernels are kept from a breakpoint
        self._lags = sorted({self.parameters.number(lag) for lag in self.model.checked.lags} - {0.0})
        self._agenda = Agenda(self.model.checked.events, self.start, self.end)
        self._echoes: list[tuple[float, int]] = []
        self._plan()
        self._echo(0)
        run.closing, run.status = 0, records.DONE
        if run.n_events:
            stepper.holds[:] = self._holding(run.t)
        while True:
            self._take_moment()
            if run.t >= self.end:
                run.t_low = run.t_high = max(self.start, self.end - self.gap)
                break
            self._advance()
            if run.t_end - run.t <= self._agenda.tolerance:
                run.t = run.t_end

    def _take_moment(self) -> None:
        """Fire all that is due now, and set the integrator to go as far as the next stop."""
        run, agenda, cause, just_after = self.run, self._agenda, 0, False
        found_in_step = self._reach_conditions() or run.status == records.EVENT
        self._last_output = run.t - agenda.tolerance  # an output from here on shows the values after an event
        while True:
            while event := agenda.take_at(self.parameters, run.t):
                self._fire(event, {}, False)
                found_in_step = False
            self._aim()
            self._notice(cause)
            if firing := agenda.take_firing(run.t, just_after, self._priority):
                self._fire(agenda.whens[firing.when], firing.captured, found_in_step)
                cause, found_in_step = firing.cause + 1, False
            elif agenda.due(run.t):
                self._write_outputs()
                just_after = True
            else:
                break
        run.t_end = min(run.t_end, self._next_stop())

    def _aim(self) -> None:
        run, stop = self.run, self._next_stop()
        run.t_end, run.t_low, run.t_high = stop, run.t + self.gap, max(stop - self.gap, run.t + self.gap)
        self._cross()

    def _write_outputs(self) -> None:
        run = self.run
        written = np.searchsorted(self.times, run.t + self._agenda.tolerance, side="right")
        run.t, self._last_output = max(run.t, self.times.item(written - 1)), math.inf
        self.stepper.write_outputs()

    def _begin_epoch(self) -> None:
        """The present parameters hold from the next output on."""
        while self.epochs and self.epochs[-1][0] >= self.run.written:
            self.epochs.pop()
        self.epochs.append((self.run.written, self.parameters))

    def _cross(self) -> None:
        """The run has just passed a breakpoint."""

    def _plan(self) -> None:
        parameters, t = self.parameters, self.run.t
        self._stops = collections.deque(
            parameters.cached(("stops", t, self.end), lambda: breakpoints.find(parameters, t, self.end).tolist())
        )

    def _echo(self, order: int) -> None:
        """A jump returns after each lag, one derivative higher, until the method no longer feels it."""
        for lag in self._lags if order < (8 if len(self._lags) < 3 else 4) else ():
            heapq.heappush(self._echoes, (self.run.t + lag, order + 1))

    def _next_stop(self) -> float:
        tolerance = self._agenda.tolerance
        now, order = self.run.t + tolerance, 99
        while self._stops and self._stops[0] <= now:
            self._stops.popleft()
            order = 0
        while self._echoes and self._echoes[0][0] <= now:
            order = min(order, heapq.heappop(self._echoes)[1])
        self._echo(order)
        due = self._agenda.next_time(self.parameters, self.run.t)
        stop = min(self.end, due, *(t for t, _ in self._echoes[:1] if t > now), *itertools.islice(self._stops, 1))
        return next((t for t in (self.end, due) if t - stop <= tolerance), stop)

    def _holding(self, t: float) -> Bools:
        """Whether each `when` holds."""
        return self.stepper.conditions(t, self.stepper.full())[: self.run.n_events] != 0

    def _reach_conditions(self) -> bool:
        """Move the state on by a rounding error in time, if that is all that a condition lacks."""
        stepper, run = self.stepper, self.run
        if not run.n_events or run.t == self.start:
            return False
        t, before = stepper.time(), stepper.y.copy()
        waiting = ~self._holding(t) & (stepper.holds == 0)
        stepper.y[:] += self._agenda.tolerance * np.nan_to_num(stepper.rates(t))
        if not (reached := bool((self._holding(t) & waiting).any())):
            stepper.y[:] = before
        return reached

    def _notice(self, cause: int) -> None:
        """Put the conditions that have turned true on the agenda."""
        run, agenda = self.run, self._agenda
        if not run.n_events:
            return
        holds, now = self.stepper.holds, self._holding(self.stepper.time())
        turned = now & (holds == 0)
        holds[:] = now
        agenda.call_off(turned | ~now)
        for k in np.flatnonzero(turned).tolist():
            event = agenda.whens[k]
            delay = self._value(event.delay) if event.delay else 0.0
            if not delay >= 0:
                place = self.model.checked.source.place(event.span)
                raise SolveError(
                    f"at t = {run.t:.8g} the delay of the event at {place} is {delay:g}. Make it 0 or more."
                )
            just_after = event.strictly and not self._holding(run.t)[k]
            captured = self._assigned(event.captures, self.parameters, self.stepper.time())
            agenda.pending.append(Firing(run.t + delay, k, captured, just_after, 0 if delay else cause))

    def _value(self, name: str) -> float:
        return float(self.parameters.at(self.run.t, self.stepper.full()[None], [name])[name].flat[0])

    def _priority(self, event: Event) -> float:
        return self._value(event.priority) if event.priority else 0.0

    def _assigned(self, changes: tuple[Assign, ...], parameters: ParameterSet, t: float) -> dict[str, Override]:
        """What the statements would set, from the values as they are."""
        model, found = self.model, dict[str, Override]()
        values = parameters.at(t, self.stepper.full()[None], read_by(changes)) if changes else {}
        for change in changes:
            new = np.array(model.interpreter.passes(values, change))
            if not np.isfinite(new).all():
                place = model.checked.source.place(change.span)
                raise SolveError(f"at t = {t:.8g} the event at {place} computes an undefined value. Check its formula.")
            places = flat_positions(change.subs, model.equations.variables[change.name].shape, change.loops)
            found.setdefault(change.name, []).append((places, new))
        return found

    def _fire(self, event: Event, captured: Mapping[str, Override], found_in_step: bool) -> None:
        run, stepper, model = self.run, self.stepper, self.model
        self.fired.append((run.t, event))
        if len(self.fired) > BURST and (run.t - self.fired[-BURST][0]) * limits.STOPS <= (self.end - run.t) * BURST:
            raise SolveError(
                f"the event at {model.checked.source.place(event.span)} never stops firing: {BURST} events "
                "fell between "
                f"t = {self.fired[-BURST][0]:.10g} and t = {run.t:.10g}. Let it move the state clear of its condition."
            )
        stepper.unwrite_outputs(self._last_output, self.times, self.out)
        parameters, y = self.parameters, stepper.y
        t = stepper.time() if event.keyword == "when" else run.t
        for name, override in self._assigned(event.changes, parameters.changed(captured), t).items():
            for places, new in override:
                if name in model.layout:
                    y[model.layout[name].start + places] = new[:, 0]
                else:
                    parameters = parameters.changed({name: [(places, new)]})
        if parameters is not self.parameters:
            self.parameters = parameters.checked(self.start)
            self._begin_epoch()
            stepper.use(parameters)
            self._plan()
        if self.options.atol is None and not self._loosened:
            self.atol = stepper.atol[:] = np.where(
                y > 0,
                np.minimum(self.atol, tolerances.absolute(model, y[None], self.options.rtol, None)[0]),
                np.maximum(self.atol, tolerances.scaled(model, self.first[None], self.options.rtol)[0]),
            )
        run.h = run.h_dense = 0.0
        self._echo(0)
