"""A system with one parameter free."""

from __future__ import annotations

import functools
import math

from stdlang.analysis.dynamics.matrices import Matrix
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Floats

_DECADES = 50  # a range whose ends differ by more than this factor is followed in its logarithm
_GENERIC = 0.5137  # the s at which the scales are taken: near the middle, where the value is not a round one
_OTHERS = (0.0731, 0.9419)  # with it, the places at which a conservation law must hold to count for the whole range
_FURTHEST = 9.0  # an s that only a diverging correction reaches, and whose power does not yet overflow
_RECENT = 8  # systems, enough for one step's corrections and differences


def is_logarithmic(low: float, high: float) -> bool:
    return low > 0 and high > _DECADES * low


class ContinuationParameter:
    """As s runs from 0 to 1, the parameter runs from `low` to `high`. `at(s)` is the system there."""

    def __init__(self, system: System, name: str, element: int | None, low: float, high: float) -> None:
        self.name = name
        self.element = element
        self.low = low
        self.high = high
        self.logarithmic = is_logarithmic(low, high)
        middle, *others = (system.parameters.with_value(name, element, self.value(s)) for s in (_GENERIC, *_OTHERS))
        self.base = System(middle, system.t).over(others)
        self.base.warnings = system.warnings
        self.at = functools.lru_cache(maxsize=_RECENT)(self._at)

    def value(self, s: float) -> float:
        if s in (0.0, 1.0):
            return self.high if s else self.low
        if self.logarithmic:
            return self.low * (self.high / self.low) ** min(s, _FURTHEST)
        return self.low + s * (self.high - self.low)

    def s_of(self, value: float) -> float:
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def place(self, s: float) -> str:
        return f"{self.name} = {self.value(s):.8g}"

    def _at(self, s: float) -> System:
        return self.base.at(self.base.parameters.with_value(self.name, self.element, self.value(s)))

    def residual(self, y: Floats, s: float) -> Floats:
        return self.at(s).residual(y)

    def jacobian(self, y: Floats, s: float) -> Matrix:
        return self.at(s).jacobian(y)
