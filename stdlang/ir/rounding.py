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

    from stdlang.ir.operations import Exact

_BITS = 160


@functools.cache
def context() -> MPContext:
    import mpmath

    found = mpmath.mp.clone()
    found.prec = _BITS
    return found


def rounded(exact: Exact, *arguments: float, estimate: float) -> float:
    """The machine's own `estimate` settles overflow and what is undefined."""
    if not all(map(math.isfinite, (estimate, *arguments))) or estimate == 0:
        return estimate
    mp = context()
    return float(exact(mp, *map(mp.mpf, arguments)))


def power(base: float, exponent: float) -> float:
    return float(context().power(base, exponent))
