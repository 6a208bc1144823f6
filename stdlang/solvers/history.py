"""Delays and adjoints: earlier states are read from the polynomials of past steps."""

from __future__ import annotations

from stdlang.native.functions import inlined, native
from stdlang.native.pointers import at, call
from stdlang.native.values import Doubles
from stdlang.solvers.records import DENSE, History, Run
from stdlang.solvers.steps import as_history, copy, interpolate, polynomial

_ROUNDING = 1e-13  # two passes over a step differ by this share even when they have converged


@inlined
def _step_at(past: History, t: float) -> int:
    """The last step that starts by this time, or -1."""
    step, high = -1, past.count
    while high - step > 1:
        middle = (step + high) // 2
        step, high = (middle, high) if past.starts[middle] <= t else (step, middle)
    return step


def delayed(t: float, y: Doubles, p: Doubles, w: Doubles, out: Doubles) -> None:
    """A kernel whose constants are a History."""
    past = as_history(p)
    n, lag, step = past.n, 0.0, -1
    copy(y, n, past.full)
    for j in range(past.copies):
        if past.lags[j] != lag:
            lag = past.lags[j]
            step = _step_at(past, t - lag)
        i = past.sources[j]
        if lag == 0.0 or step < 0:
            past.full[n + j] = y[i] if lag == 0.0 else past.before[i]
        else:
            x = (t - lag - past.starts[step]) / past.lengths[step]
            past.full[n + j] = polynomial(at(past.polynomials, step * DENSE * n), n, i, x)
    call(past.rates, past.held if past.is_held else t, past.full, past.p, w, out)


def backward(minus_t: float, y: Doubles, p: Doubles, w: Doubles, out: Doubles) -> None:
    """A kernel for an adjoint, whose constants are the History of the run that it retraces."""
    past, t = as_history(p), -minus_t
    step, size = max(0, _step_at(past, t)), past.copies
    copy(y, past.n, past.full)
    x = (t - past.starts[step]) / past.lengths[step]
    interpolate(at(past.polynomials, step * DENSE * size), size, x, at(past.full, past.n))
    call(past.rates, t, past.full, past.p, w, out)


@native
def keep(past: History, run: Run, h: float) -> None:
    copy(run.dense, DENSE * run.n, at(past.polynomials, past.count * DENSE * run.n))
    past.starts[past.count], past.lengths[past.count] = run.t, h
    past.count += 1


@native
def guess(past: History, run: Run, h: float) -> None:
    """Add a straight line for the step that is about to be tried."""
    n = past.n
    c = at(past.polynomials, past.count * DENSE * n)
    for i in range(DENSE * n):
        c[i] = run.y[i] if i < n else h * run.k[i - n] if i < 2 * n else 0.0
    past.starts[past.count], past.lengths[past.count] = run.t, h
    past.count += 1


@native
def remember(past: History, run: Run, h: float) -> float:
    """Put the step's polynomial in the place of its guess, and say by how many tolerances they differ."""
    n, change = past.n, 0.0
    c = at(past.polynomials, past.count * DENSE * n)
    for i in range(n):
        tolerance = run.atol[i] + max(run.rtol, _ROUNDING) * max(abs(run.y[i]), abs(run.y_new[i]))
        for x in (0.5, 1.0):
            difference = abs(polynomial(run.dense, n, i, x) - polynomial(c, n, i, x))
            change = max(change, difference / tolerance)
    copy(run.dense, DENSE * n, c)
    past.count += 1
    return change
