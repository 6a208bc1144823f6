"""Watch a run's progress: loosen a default tolerance that cannot be met, and end a run that crawls or chatters."""

from __future__ import annotations

import math

import numpy as np

from stdlang.base import limits
from stdlang.base.arrays import Floats, Ints
from stdlang.base.errors import SolveError
from stdlang.ir.checked import Event
from stdlang.runtime import diagnosis, tolerances
from stdlang.runtime.integrator import Integrator, rates_at
from stdlang.solvers import records
from stdlang.solvers.records import BURST

ENDLESS = BURST / limits.STOPS  # of the rest of a run: at the pace of a burst this short, it would take too many stops
_REVIEW = 100_000  # attempts between looks at a run's pace
_SLOW_REVIEWS = 3  # in a row; a run may be slow for a while, and recover
_CHATTER_STEPS = 100.0  # how far, in steps, a state that is held on a switch may be from it
_SHORT = 1e-5  # of the run; a state on a switch can only take steps shorter than this
RESTART = 1e-200  # a step at t = 0 that is well clear of the one at which the integrator stalls


class Progress:
    """It is made at the start of the run. Only a default atol is ever changed."""

    changed_atol = False
    _loosened = 0
    _slow_reviews = 0
    _next_review = _REVIEW

    def __init__(self, integrator: Integrator, first: Floats, end: float, default_atol: bool, halt: Ints | None):
        self._integrator = integrator
        self._run = run = integrator.record
        self._first = first
        self._start = self._last_review = self._last_burst = run.t
        self._end = end
        self._default_atol = default_atol
        self._halt = halt

    def review(self, status: int) -> None:
        """The compiled loop has returned early. Make it ready to go on, or raise the reason why it cannot."""
        integrator, run = self._integrator, self._run
        if status == records.SWITCHING:
            if self._is_endless(self._last_burst):
                raise diagnosis.chattering(integrator.parameters, run.t, run.crossed - run.n_events)
            run.crossings = 0
            self._last_burst = run.t
        if status in (records.SWITCHING, records.PAUSED):
            self._review_pace()
        elif status == records.UNDEFINED or not self._loosen():
            y, t = integrator.full(), integrator.time()
            undefined = diagnosis.undefined(integrator.parameters, t, y) if status == records.UNDEFINED else None
            if error := undefined or self._chatter():
                raise error
            rates = np.nan_to_num(integrator.rates(t))
            raise diagnosis.stalled(integrator.parameters, t, y, rates, integrator.atol, math.isnan(run.error))

    def review_events(self, fired: list[tuple[float, Event]]) -> None:
        if len(fired) > BURST and self._is_endless(since := fired[-BURST][0]):
            t, event = fired[-1]
            place = self._integrator.model.checked.source.place(event.span)
            raise SolveError(
                f"the event at {place} never stops firing: {BURST} events fell between t = {since:.10g} and "
                f"t = {t:.10g}. Let it move the state clear of its condition."
            )

    def rescale_atol(self) -> None:
        """An event may have seeded a class, or emptied one."""
        if self._default_atol and not self._loosened:
            model, y, atol = self._integrator.model, self._integrator.y, self._integrator.atol
            atol[:] = tolerances.after_event(model, atol, y[None], self._first[None], self._run.rtol)[0]
            self.changed_atol = True

    def _is_endless(self, since: float) -> bool:
        """Whether, at the pace of the burst that began then, the rest of the run would take too many stops."""
        return self._run.t - since <= ENDLESS * (self._end - self._run.t)

    def _loosen(self) -> bool:
        """A class that empties in finite time, or a jump in its rate, defeats a purely relative tolerance."""
        integrator, run = self._integrator, self._run
        if not self._default_atol or self._loosened == len(tolerances.LOOSER):
            return False
        integrator.atol[:] = tolerances.loosened(integrator.atol, integrator.y, self._first, run.rtol, self._loosened)
        self.changed_atol = True
        self._loosened += 1
        run.h = max(run.h, records.FIRST_STEP * abs(run.t), RESTART)
        if not run.n_watched:
            integrator.watch()
        return True

    def _review_pace(self) -> None:
        integrator, run = self._integrator, self._run
        attempts = run.steps + run.rejected
        if self._halt is not None and self._halt[0]:
            raise KeyboardInterrupt
        if attempts < self._next_review:
            return
        is_slow = (run.t - self._last_review) * limits.STEPS < (self._end - run.t) * _REVIEW
        self._next_review = attempts + _REVIEW
        self._last_review = run.t
        self._slow_reviews = self._slow_reviews + 1 if is_slow else 0
        if is_slow and not self._loosened and self._loosen():
            return
        if attempts > limits.STEPS or self._slow_reviews > _SLOW_REVIEWS:
            rates = integrator.rates(integrator.time())
            raise self._chatter() or diagnosis.crawling(
                integrator.parameters, run.t, integrator.y, rates, integrator.atol, run.h, integrator.method
            )

    def _chatter(self) -> SolveError | None:
        """If the rates on both sides of a switch push the state back onto it, no step can leave it."""
        integrator, run = self._integrator, self._run
        if run.n_conditions == run.n_events or not run.h < _SHORT * (self._end - self._start):
            return None
        t, y = integrator.time(), integrator.full()
        switches = slice(run.n_events, run.n_conditions)
        reach = _CHATTER_STEPS * min(run.h, run.h_max)
        sides = [integrator.conditions(t, y)[switches]]
        for length in (reach, _CHATTER_STEPS * reach):
            y[: run.n] += length * rates_at(integrator.parameters, t, y)
            sides.append(integrator.conditions(t, y)[switches])
        flipping = np.flatnonzero((sides[0] != sides[1]) & (sides[0] == sides[2]))
        return diagnosis.chattering(integrator.parameters, t, int(flipping[0])) if len(flipping) else None
