"""What the methods share: calling the model, and the polynomial that covers a step."""

from __future__ import annotations

from typing import Any

from stdlang.native.functions import inlined, native
from stdlang.native.lanes import where
from stdlang.native.pointers import at, call, caster
from stdlang.solvers.records import DENSE, History

as_history = caster(History)


@inlined
def evaluate(run: Any, t: float, y: Any, out: Any) -> None:
    call(run.rates, min(max(t, run.t_low), run.t_high), y, run.p, run.w, out)


@native
def call_beside(run: Any, kernel: int, p: Any, t: float, y: Any, out: Any) -> None:
    """Call another kernel of the model, which needs the lagged copies too."""
    if run.history:
        evaluate(run, t, y, at(run.slopes, 13 * run.n))
        y = as_history(run.history).full
    call(kernel, min(max(t, run.t_low), run.t_high), y, p, run.w, out)


@inlined
def larger(a: Any, b: Any) -> Any:
    return where(a > b, a, b)


@inlined
def smaller(a: Any, b: Any) -> Any:
    return where(a < b, a, b)


def basis(x: Any) -> list[Any]:
    """The terms of `polynomial` after the constant one."""
    return [x ** (k // 2 + 1) * (1 - x) ** ((k + 1) // 2) for k in range(DENSE - 1)]


@inlined
def polynomial(c: Any, n: int, i: int, x: Any) -> Any:
    """State i at the fraction x of the step, in the basis of Hairer, Nørsett and Wanner."""
    r = 1.0 - x
    inner = c[4 * n + i] + x * (c[5 * n + i] + r * (c[6 * n + i] + x * c[7 * n + i]))
    return c[i] + x * (c[n + i] + r * (c[2 * n + i] + x * (c[3 * n + i] + r * inner)))


@native
def interpolate(c: Any, n: int, x: float, out: Any) -> None:
    for i in range(n):
        out[i] = polynomial(c, n, i, x)


@native
def copy(source: Any, n: int, target: Any) -> None:
    for i in range(n):
        target[i] = source[i]
