"""Constants that are the same to the last bit on every machine.

numpy, LAPACK and the C library round differently from one processor to the next, and a constant that is worked out
while compiling ends up in generated source. So those constants are computed in software, to more digits than a double
holds, and rounded once.
"""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpmath import MPContext

_BITS = 160


@functools.cache
def context() -> MPContext:
    import mpmath

    found = mpmath.mp.clone()
    found.prec = _BITS
    return found


def function(name: str, *arguments: float, estimate: float) -> float:
    """An elementary function, or `pow`. The machine's own `estimate` settles overflow and what is undefined."""
    if not all(map(math.isfinite, (estimate, *arguments))) or estimate == 0:
        return estimate
    mp = context()
    if name == "log2":
        return float(mp.log(*arguments, 2))
    return float(getattr(mp, "power" if name == "pow" else name)(*arguments))


def power(base: float, exponent: float) -> float:
    return function("pow", base, exponent, estimate=base**exponent)
