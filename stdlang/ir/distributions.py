"""The distributions that a spec can name, with what each argument is called and the values that it may take."""

from __future__ import annotations

import math
from typing import NamedTuple


class Argument(NamedTuple):
    """It lies between `low` and `high`; an end is allowed only if it is `closed`."""

    name: str
    low: float = -math.inf
    high: float = math.inf
    closed: bool = False

    def allows(self, value: float) -> bool:
        return self.low <= value <= self.high if self.closed else self.low < value < self.high

    @property
    def rule(self) -> str:
        if math.isfinite(self.high):
            return f"from {self.low:g} to {self.high:g}"
        if math.isfinite(self.low):
            return f"{self.low:g} or more" if self.closed else f"above {self.low:g}"
        return "finite"


_NORMAL = Argument("mean"), Argument("sd", 0)
_LOGNORMAL = Argument("meanlog"), Argument("sdlog", 0)
_MEAN = Argument("mean", 0, closed=True)
_TRIALS = Argument("n", 0, closed=True), Argument("p", 0, 1, closed=True)

PRIORS: dict[str, tuple[Argument, ...]] = {
    "normal": _NORMAL,
    "lognormal": _LOGNORMAL,
    "uniform": (Argument("low"), Argument("high")),
    "beta": (Argument("a", 0), Argument("b", 0)),
    "gamma": (Argument("shape", 0), Argument("rate", 0)),
    "exponential": (Argument("rate", 0),),
}
OBSERVATIONS: dict[str, tuple[Argument, ...]] = {
    "poisson": (_MEAN,),
    "negbin": (_MEAN, Argument("size", 0)),
    "binomial": _TRIALS,
    "betabinomial": (*_TRIALS, Argument("rho", 0, 1)),
    "normal": _NORMAL,
    "lognormal": _LOGNORMAL,
}
