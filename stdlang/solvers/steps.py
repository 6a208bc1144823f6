"""What the methods share: calling the model, and the polynomial that interpolates a step."""

from __future__ import annotations

from numpy.polynomial import Polynomial

from stdlang.native.functions import inlined, native
from stdlang.native.lanes import where
from stdlang.native.pointers import at, call, caster
from stdlang.native.values import Address, Doubles, Number, Pointer
from stdlang.solvers import records
from stdlang.solvers.records import DENSE, SPARE, History, Run

as_history = caster(History)

TINY = 1e-30  # added to an error, which may be 0, before it is inverted
MOST_GROWTH, MOST_SHRINKAGE = 6.0, 0.2  # of a step: the estimate of its error says little about one far from it
STRETCH = 1.01  # a step may be this much longer than planned, so as to leave no sliver before its goal
SHORTEST = 1e-290  # a step near t = 0 whose inverse would soon overflow
REJECTED = 2.0  # an error that fails the step
_STEEPEST = 0.4  # the most that a falling trend may shorten the next step


@inlined
def evaluate(run: Run, t: float, y: Doubles, out: Doubles) -> None:
    call(run.rates, min(max(t, run.t_low), run.t_high), y, run.p, run.w, out)


@native
def call_beside(run: Run, kernel: Address, p: Doubles, t: float, y: Doubles, out: Doubles) -> None:
    """Call another kernel of the model, which needs the lagged copies too."""
    if run.history:
        evaluate(run, t, y, at(run.k, SPARE * run.n))
        y = as_history(run.history).full
    call(kernel, min(max(t, run.t_low), run.t_high), y, p, run.w, out)


@inlined
def tolerance(run: Run, i: int, new: float) -> float:
    """The error allowed in state i, over a step that takes it to `new`."""
    return run.atol[i] + run.rtol * max(abs(run.y[i]), abs(new))


@inlined
def larger(a: Number, b: Number | float) -> Number:
    return where(a > b, a, b)


@inlined
def smaller(a: Number, b: Number | float) -> Number:
    return where(a < b, a, b)


@inlined
def next_step(ideal: Number, before: Number, h: Number, planned: Number) -> Number:
    """After an accepted step. Where the ideal one has been falling, expect it to fall further (Gustafsson).

    A step that was cut well short of the plan says little about the next.
    """
    return where(h < 0.5 * planned, larger(ideal, planned), ideal * larger(smaller(ideal / before, 1.0), _STEEPEST))


@inlined
def marked(mark: int, y: float, atol: float) -> int:
    """What has happened to a watched class, after one more step."""
    if mark < records.SUNK:
        return mark + 1 if 0.0 < abs(y) < atol else records.RESOLVED
    return records.REGROWN if abs(y) > records.REGROWTH * atol else mark


def basis() -> list[Polynomial]:
    """The terms of `polynomial` after the constant one."""
    x = Polynomial([0.0, 1.0])
    return [x ** (k // 2 + 1) * (1 - x) ** ((k + 1) // 2) for k in range(DENSE - 1)]


@inlined
def polynomial(c: Pointer[Number], n: int, i: int, x: Number | float) -> Number:
    """State i at the fraction x of the step, in the basis of Hairer, Nørsett and Wanner."""
    r = 1.0 - x
    inner = c[4 * n + i] + x * (c[5 * n + i] + r * (c[6 * n + i] + x * c[7 * n + i]))
    return c[i] + x * (c[n + i] + r * (c[2 * n + i] + x * (c[3 * n + i] + r * inner)))


@native
def interpolate(c: Doubles, n: int, x: float, out: Doubles) -> None:
    for i in range(n):
        out[i] = polynomial(c, n, i, x)


@native
def copy(source: Doubles, n: int, target: Doubles) -> None:
    for i in range(n):
        target[i] = source[i]
