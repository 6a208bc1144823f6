"""Which event takes effect next."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, overload

from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.ir.checked import Event
from stdlang.ir.interpreter import Override
from stdlang.runtime.parameter_set import ParameterSet

_DRIFT = 1e-15  # of a run's largest time: the most by which one firing can misplace the next
ROUNDING = 4e-13  # times that differ by less than this share of a run's largest are one moment


@overload
def tolerance(scale: float, firings: int) -> float: ...
@overload
def tolerance(scale: float, firings: Ints) -> Floats: ...
def tolerance(scale: float, firings: int | Ints) -> float | Floats:
    """An event that sets its own next time adds a rounding error each time that it fires."""
    return (ROUNDING + firings * _DRIFT) * scale


class Firing(NamedTuple):
    """A `when` whose condition has turned true, and that has yet to take effect."""

    time: float
    when: int  # its place among the whens
    captured: Mapping[str, Override]
    just_after: bool  # the outputs at its time come first
    cause: int  # the number of events of the same moment that led to it, one after another


class Agenda:
    def __init__(self, events: tuple[Event, ...], start: float, end: float) -> None:
        self.whens = [event for event in events if event.keyword == "when"]
        self._ats = [event for event in events if event.keyword == "at"]
        self._last = [-math.inf] * len(self._ats)
        self._scale = max(abs(start), abs(end))
        self._count = 0
        self.pending: list[Firing] = []

    @property
    def tolerance(self) -> float:
        return tolerance(self._scale, self._count)

    def _timed(self, parameters: ParameterSet, t: float) -> list[tuple[float, int]]:
        found = ((parameters.number(event.trigger), k) for k, event in enumerate(self._ats))
        return [(time, k) for time, k in found if time > self._last[k] and time >= t - self.tolerance]

    def next_time(self, parameters: ParameterSet, t: float) -> float:
        times = [time for time, _ in self._timed(parameters, t)] + [firing.time for firing in self.pending]
        return min(times, default=math.inf)

    def take_at(self, parameters: ParameterSet, t: float) -> Event | None:
        """The first `at` of the spec that is due."""
        for time, k in self._timed(parameters, t):
            if time <= t + self.tolerance:
                self._last[k] = time
                self._count += 1
                return self._ats[k]
        return None

    def call_off(self, lapsed: Bools) -> None:
        """Drop the firings whose conditions had to hold until they took effect."""
        self.pending = [f for f in self.pending if not (lapsed[f.when] and self.whens[f.when].must_hold)]

    def due(self, t: float) -> list[Firing]:
        return [firing for firing in self.pending if firing.time <= t + self.tolerance]

    def take_firing(self, t: float, just_after: bool, priority: Callable[[Event], float]) -> Firing | None:
        """The highest priority; among equals, those set off by fewer events, and then the first in the spec."""
        due = [firing for firing in self.due(t) if just_after or not firing.just_after]
        if not due:
            return None
        first = min(due, key=lambda f: (-priority(self.whens[f.when]), f.cause, f.when)) if due[1:] else due[0]
        self.pending = [firing for firing in self.pending if firing is not first]
        self._count += 1
        return first
