"""The stabilised explicit method of order 2 in Sommeijer, Shampine and Verwer, "RKC: An explicit solver for parabolic
PDEs". Its longest stable step grows as the square of its stages, so it crosses a settled state in a few calls.
"""

from __future__ import annotations

import math

from stdlang.native.functions import inlined, native
from stdlang.native.lanes import accumulate
from stdlang.native.pointers import at
from stdlang.solvers.records import AT_END, DENSE, Run
from stdlang.solvers.steps import MOST_GROWTH, TINY, evaluate, tolerance

_DAMPING = 2 / 13  # keeps the region of stability clear of the real axis
_PER_REACH = 1.54  # the square of the stages, over the step times the fastest rate
_LONGEST = 2000.0  # a step times the fastest rate; rounding errors grow with it
_SAFETY = 0.8  # aims below the tolerance, as a failure hands the run back to the other method


@inlined
def _next(w: float, last: tuple[float, float, float], before: tuple[float, float, float]) -> tuple[float, float, float]:
    """Chebyshev's next polynomial at w, and its first two derivatives."""
    return (
        2 * w * last[0] - before[0],
        2 * last[0] + 2 * w * last[1] - before[1],
        4 * last[1] + 2 * w * last[2] - before[2],
    )


@inlined
def _stages(run: Run, h: float, stages: int) -> None:
    """Each stage is held as its difference from the start of the step."""
    n, y, f0, new = run.n, run.y, run.k, run.y_new
    w0 = 1.0 + _DAMPING / stages**2
    before, last = (1.0, 0.0, 0.0), (w0, 1.0, 0.0)
    for _ in range(stages - 1):
        before, last = last, _next(w0, last, before)
    w1 = last[1] / last[2]
    before, last = (1.0, 0.0, 0.0), (w0, 1.0, 0.0)
    b_before = b_last = 0.25 / w0**2
    node = w1 * b_last
    older, newer, f = at(run.k, n), at(run.k, 2 * n), at(run.k, 3 * n)
    for i in range(n):
        older[i], newer[i] = 0.0, node * h * f0[i]
        new[i] = y[i] + newer[i]
    for _ in range(stages - 1):
        evaluate(run, run.t + node * h, new, f)
        this = _next(w0, last, before)
        b = this[2] / this[1] ** 2
        mu, nu, slope, a = 2 * b * w0 / b_last, -b / b_before, 2 * b * w1 * h / b_last, 1.0 - b_last * last[0]
        for i in range(n):
            older[i] = mu * newer[i] + nu * older[i] + slope * (f[i] - a * f0[i])
            new[i] = y[i] + older[i]
        older, newer = newer, older
        before, last, b_before, b_last, node = last, this, b_last, b, w1 * this[2] / this[1]


@native
def attempt(run: Run, h: float) -> None:
    """Set the error, the next step, the new state with its derivative, and the cubic between the ends.

    A method of so low an order takes many steps whose errors add up, so each has only its share of the tolerance.
    """
    n, y, new, f0, f1, c = run.n, run.y, run.y_new, run.k, at(run.k, AT_END * run.n), run.dense
    _stages(run, h, 1 + int(math.sqrt(1.0 + _PER_REACH * h * run.fastest)))
    evaluate(run, run.t + h, new, f1)
    total = 0.0
    for i in range(n):
        share = (0.8 * (y[i] - new[i]) + 0.4 * h * (f0[i] + f1[i])) / tolerance(run, i, new[i])
        total = accumulate(total, (share * share) * (share * share))
    run.error = math.sqrt(math.sqrt(total)) * max(1.0, (run.t_end - run.t) / h)
    run.h = min(h * min(MOST_GROWTH, _SAFETY / math.sqrt(run.error + TINY)), _LONGEST / run.fastest)
    if run.error <= 1.0 and run.needs_dense:
        for i in range(n):
            change = new[i] - y[i]
            c[i], c[n + i], c[2 * n + i] = y[i], change, h * f0[i] - change
            c[3 * n + i] = 2.0 * change - h * (f0[i] + f1[i])
        for i in range(4 * n, DENSE * n):
            c[i] = 0.0
