"""One run, from its first time to its last, through breakpoints and events."""

from __future__ import annotations

import collections
import heapq
import math
from typing import Any, NamedTuple

import numpy as np

from stdlang.base import limits
from stdlang.base.errors import SolveError
from stdlang.program.checked import Event
from stdlang.program.equations import flat_positions, read_by
from stdlang.runtime import breakpoints, diagnosis, integrator, tolerances
from stdlang.runtime.setting import Setting
from stdlang.solvers import records

_REVIEW = 100_000  # attempts between looks at a run's progress
_BURST = 500  # firings over which the pace of events is judged
_LOOSER = (1e-4, 1e-1, 1e2)  # floors for the default atol, in rtol times the largest state


class Options(NamedTuple):
    rtol: float = 1e-8
    atol: Any = None
    method: str = "auto"
    max_step: float = math.inf
    halt: Any = None  # an array whose one integer another thread sets, to end the run


class Journey:
    """`out` has a row for each time. `epochs` says from which row on each setting holds, as events change it."""

    def __init__(self, setting: Setting, times: Any, options: Options, start: Any = None) -> None:
        self.model, self.times, self.options = setting.model, times, options
        self.start, self.end = times.item(0), times.item(-1)
        if options.atol is None and start is None:
            self.setting, self.first, self.atol = setting.kept(
                (self.start, options.rtol), lambda: self._prepare(setting, None)
            )
        else:
            self.setting, self.first, self.atol = self._prepare(setting, start)
        self.out = np.empty((len(times), self.model.width))
        self.epochs = [(0, self.setting)]
        self.fired: list[tuple[float, Event]] = []
        self.sank: list[tuple[int, bool]] = []  # the states that fell below atol, and whether they rose again
        self._loosened = 0
        self._review = _REVIEW, self.start, 0

    def _prepare(self, setting: Setting, start: Any) -> tuple[Setting, Any, Any]:
        setting = setting.starting_at(self.start).checked(self.start)
        first = setting.initial(self.start)[0] if start is None else start
        return (
            setting,
            first,
            tolerances.absolute(self.model, first[None], self.options.rtol, self.options.atol)[0],
        )

    def travel(self) -> Journey:
        self.stepper = stepper = integrator.borrow(self.model)
        self.run = run = stepper.run
        try:
            stepper.start(
                self.setting,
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
            elif status == records.PAUSED:
                self._review_progress()
            elif status == records.UNDEFINED or not self._loosen():
                y, t = stepper.full(), stepper.time()
                error = diagnosis.undefined(self.setting, t, y) if status == records.UNDEFINED else None
                raise error or diagnosis.stalled(
                    self.setting, t, y, np.nan_to_num(stepper.rates(t)), self.atol, math.isnan(run.error)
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
            raise diagnosis.crawling(self.setting, run.t, self.stepper.y, slope, self.atol, run.h, self.options.method)

    def _through_stops(self) -> None:
        run, events = self.run, self.model.checked.events
        self.gap = 1e-13 * max(abs(self.start), abs(self.end))  # how far the kernels are kept from a breakpoint
        self._lags = sorted({self.setting.number(lag) for lag in self.model.checked.lags} - {0.0})
        self._whens = [event for event in events if event.keyword == "when"]
        self._fired_at = {k: -math.inf for k, event in enumerate(events) if event.keyword == "at"}
        self._echoes: list[tuple[float, int]] = []
        self._plan()
        self._echo(0)
        run.closing = 0
        if self._whens:
            self.stepper.holds[:] = self.stepper.conditions()
        while True:
            self._fire_due()
            if run.t >= self.end:
                break
            stop = self._next_stop()
            room = min(self.gap, 0.25 * (stop - run.t))
            run.t_end, run.t_low, run.t_high = stop, run.t + room, stop - room
            self._cross()
            while not self._fire_turned() and self._advance():
                pass
        run.t_low = run.t_high = self.end if self._whens else run.t_high
        self._fire_turned()

    def _cross(self) -> None:
        """The run has just passed a breakpoint."""

    def _plan(self) -> None:
        setting, t = self.setting, self.run.t
        self._stops = collections.deque(
            setting.kept(("stops", t, self.end), lambda: breakpoints.find(setting, t, self.end).tolist())
        )

    def _echo(self, order: int) -> None:
        """A jump returns after each lag, one derivative higher, until the method no longer feels it."""
        for lag in self._lags if order < (8 if len(self._lags) < 3 else 4) else ():
            heapq.heappush(self._echoes, (self.run.t + lag, order + 1))

    def _times_due(self) -> list[tuple[float, int]]:
        found = ((self.setting.number(self.model.checked.events[k].trigger), k) for k in self._fired_at)
        return sorted((t, k) for t, k in found if t > self._fired_at[k] and t >= self.run.t - 4 * self.gap)

    def _next_stop(self) -> float:
        now, order = self.run.t + 4 * self.gap, 99
        while self._stops and self._stops[0] <= now:
            self._stops.popleft()
            order = 0
        while self._echoes and self._echoes[0][0] <= now:
            order = min(order, heapq.heappop(self._echoes)[1])
        self._echo(order)
        due = [t for t, _ in self._times_due()[:1]]
        stop = min(
            [
                self.end,
                *due,
                *(t for t, _ in self._echoes[:1] if t > now),
                *([self._stops[0]] if self._stops else []),
            ]
        )
        return next((t for t in (self.end, *due) if t - stop <= 4 * self.gap), stop)

    def _fire_due(self) -> None:
        while (due := self._times_due()) and due[0][0] <= self.run.t + 4 * self.gap:
            self._fired_at[due[0][1]] = due[0][0]
            self._fire(self.model.checked.events[due[0][1]], False)

    def _fire_turned(self) -> bool:
        """Fire the conditions that have turned true, in the order of the spec; say whether any did."""
        count = len(self.fired)
        while self._whens:
            now, holds = self.stepper.conditions(), self.stepper.holds
            holds[~now] = 0.0
            turned = np.flatnonzero(now & (holds == 0))
            if not len(turned):
                break
            holds[turned] = 1.0
            for k in turned:
                self._fire(self._whens[k], self.run.status == records.EVENT and len(self.fired) == count)
        self.run.status = records.DONE
        return len(self.fired) > count

    def _fire(self, event: Event, found_in_step: bool) -> None:
        run, stepper, model = self.run, self.stepper, self.model
        self.fired.append((run.t, event))
        if len(self.fired) > _BURST and (run.t - self.fired[-_BURST][0]) * limits.STOPS <= (self.end - run.t) * _BURST:
            raise SolveError(
                f"the event at {model.checked.source.place(event.span)} never stops firing: {_BURST} events "
                "fell between "
                f"t = {self.fired[-_BURST][0]:.10g} and t = {run.t:.10g}. Let it move the state clear of its condition."
            )
        values = self.setting.at(
            stepper.time() if event.keyword == "when" else run.t, stepper.full()[None], read_by(event.changes)
        )
        setting, y = self.setting, stepper.y
        for change, new in [(change, np.array(model.interpreter.passes(values, change))) for change in event.changes]:
            if not np.isfinite(new).all():
                place = model.checked.source.place(change.span)
                raise SolveError(
                    f"at t = {run.t:.8g} the event at {place} gives {change.name} an undefined value. Check "
                    "its formula."
                )
            places = flat_positions(change.subs, model.equations.variables[change.name].shape, change.loops)
            if change.name in model.layout:
                y[model.layout[change.name].start + places] = new[:, 0]
            else:
                setting = setting.changed({change.name: [(places, new)]})
        if setting is not self.setting:
            self.setting = setting.checked(self.start)
            self.epochs[len(self.epochs) - (self.epochs[-1][0] == run.written) :] = [(run.written, setting)]
            stepper.use(setting)
            self._plan()
        if self.options.atol is None and not self._loosened:
            self.atol = stepper.atol[:] = np.where(
                y > 0,
                np.minimum(self.atol, tolerances.absolute(model, y[None], self.options.rtol, None)[0]),
                np.maximum(self.atol, tolerances.scaled(model, self.first[None], self.options.rtol)[0]),
            )
        run.h = run.h_dense = 0.0
        self._echo(0)
