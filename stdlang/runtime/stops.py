"""The times at which the integrator must stop: breakpoints, and the discontinuities that delays propagate."""

from __future__ import annotations

import collections
import heapq
import itertools

from stdlang.runtime import breakpoints
from stdlang.runtime.parameter_set import ParameterSet

_ORDER = 8  # of the explicit method, which does not feel a jump in a higher derivative
_MANY_LAGS, _ORDER_WITH_MANY = 3, 4  # the sums of lags multiply, so error control is left to find the milder jumps


class Stops:
    def __init__(self, parameters: ParameterSet, start: float, end: float) -> None:
        self.start = start
        self.end = end
        self.gap = breakpoints.gap(start, end)
        self._lags = sorted({parameters.number(lag) for lag in parameters.model.checked.lags} - {0.0})
        self._highest = _ORDER if len(self._lags) < _MANY_LAGS else _ORDER_WITH_MANY
        self._propagated: list[tuple[float, int]] = []  # a heap of times, each with the derivative that jumps
        self.plan(parameters, start)
        self.propagate(start)

    def plan(self, parameters: ParameterSet, t: float) -> None:
        """Find the breakpoints from t on."""
        owner = parameters.as_regards("stops", parameters.model.read_by_switches)
        found = owner.cached(("stops", t, self.end), lambda: breakpoints.find(owner, t, self.end).tolist())
        self._breakpoints: collections.deque[float] = collections.deque(found)

    def propagate(self, t: float, order: int = 0) -> None:
        """A discontinuity at t returns after each lag, one derivative higher."""
        if order < self._highest:
            for lag in self._lags:
                heapq.heappush(self._propagated, (t + lag, order + 1))

    def after(self, t: float, due: float, tolerance: float) -> float:
        """Pass the stops at t, and give the next. One within the tolerance of the end, or of `due`, yields to it."""
        now, order = t + tolerance, self._highest
        while self._breakpoints and self._breakpoints[0] <= now:
            self._breakpoints.popleft()
            order = 0
        while self._propagated and self._propagated[0][0] <= now:
            order = min(order, heapq.heappop(self._propagated)[1])
        self.propagate(t, order)
        propagated = (time for time, _ in self._propagated[:1] if time > now)
        stop = min(self.end, due, *propagated, *itertools.islice(self._breakpoints, 1))
        return next((time for time in (self.end, due) if time - stop <= tolerance), stop)
