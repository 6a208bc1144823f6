"""Dormand and Prince's explicit method of order 8, with dense output of order 7.

The code serves one run and lanes alike: `method` is given the way to call the model.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias, TypeVar

import numpy as np
from scipy.integrate import DOP853

from stdlang.native.functions import inlined
from stdlang.native.lanes import accumulate, where
from stdlang.native.maths import fabs, sqrt
from stdlang.native.pointers import at, weighted_rows
from stdlang.native.values import Number, Pointer
from stdlang.solvers.records import AT_END
from stdlang.solvers.steps import MOST_GROWTH, MOST_SHRINKAGE, REJECTED, TINY, larger, smaller

_ROWS = [*DOP853.A, DOP853.B, *DOP853.A_EXTRA]
_NODES = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])
_solution, _fifth, _third = map(weighted_rows, (DOP853.B, DOP853.E5, DOP853.E3))
_d4, _d5, _d6, _d7 = map(weighted_rows, DOP853.D)
STIFF_STEP = 2.5  # a step times the fastest rate; accuracy alone seldom allows so much
EDGE = 4.5  # a step times the fastest rate, near the end of the explicit method's region of stability
_HIGHEST_TERM = 0.008  # the largest value in a step of the polynomial's last basis function
_NOTICEABLE, _EXCESSIVE = 0.3, 10.0  # tolerances of oscillation that shorten the next step, and that fail this one
_RETREAT, _CREEP = 0.9, 1.05  # small changes, which hold the step just inside the region
_FIRST_SHARE = 0.02  # of the fastest state's time scale; a first step that is too short costs less than one rejected
_SAFETY = 0.85  # aims below the tolerance, so that few steps are rejected

_Model = TypeVar("_Model")
_Evaluate: TypeAlias = Callable[[_Model, Number, Pointer[Number], Pointer[Number]], None]


def _stages(evaluate: _Evaluate[_Model, Number], numbers: range) -> Callable[..., None]:
    """One fused pass for each stage, with the tableau's coefficients as constants."""
    s = numbers[-1]
    combine, node = weighted_rows(_ROWS[s]), float(_NODES[s])
    earlier = _stages(evaluate, numbers[:-1]) if len(numbers) > 1 else _nothing

    @inlined
    def stages(
        model: _Model, n: int, t: Number, h: Number, y: Pointer[Number], k: Pointer[Number], stage: Pointer[Number]
    ) -> None:
        earlier(model, n, t, h, y, k, stage)
        for i in range(n):
            stage[i] = y[i] + h * combine(k, n, i)
        evaluate(model, t + node * h, stage, at(k, s * n))

    return stages


@inlined
def _nothing(model: object, n: int, t: object, h: object, y: object, k: object, stage: object) -> None:
    pass


def method(evaluate: _Evaluate[_Model, Number]) -> tuple[Callable[..., Number], Callable[..., None]]:
    """The functions that attempt a step and that fit its dense output."""
    main, extra = _stages(evaluate, range(1, 12)), _stages(evaluate, range(13, 16))

    @inlined
    def attempt(
        model: _Model,
        n: int,
        t: Number,
        h: Number,
        y: Pointer[Number],
        k: Pointer[Number],
        stage: Pointer[Number],
        y_new: Pointer[Number],
        rtol: float,
        atol: Pointer[Number],
    ) -> Number:
        """The error, in a 4-norm: no one state can hide among many, and many cost little more than one."""
        main(model, n, t, h, y, k, stage)
        fifth = third = 0.0 * h
        for i in range(n):
            value = y_new[i] = y[i] + h * _solution(k, n, i)
            weight = h / (atol[i] + rtol * larger(fabs(y[i]), fabs(value)))
            a, b = _fifth(k, n, i) * weight, _third(k, n, i) * weight
            fifth = accumulate(fifth, where(fabs(value) < math.inf, (a * a) * (a * a), math.nan))
            third = accumulate(third, (b * b) * (b * b))
        fifth = sqrt(fifth)
        # Hairer's blend of the estimates of orders 5 and 3, which behaves like one of order 8.
        return where(third < math.inf, fifth / sqrt(fifth + 0.01 * sqrt(third) + 1e-300), math.nan)

    @inlined
    def densify(
        model: _Model,
        n: int,
        t: Number,
        h: Number,
        y: Pointer[Number],
        k: Pointer[Number],
        stage: Pointer[Number],
        y_new: Pointer[Number],
        c: Pointer[Number],
    ) -> None:
        """The derivative at the end must be in its row of k."""
        extra(model, n, t, h, y, k, stage)
        _coefficients(n, h, y, k, y_new, c)

    return attempt, densify


@inlined
def _coefficients(
    n: int, h: Number, y: Pointer[Number], k: Pointer[Number], y_new: Pointer[Number], c: Pointer[Number]
) -> None:
    for i in range(n):
        change = y_new[i] - y[i]
        c[i], c[n + i] = y[i], change
        c[2 * n + i] = h * k[i] - change
        c[3 * n + i] = 2.0 * change - h * (k[i] + k[AT_END * n + i])
    for i in range(n):
        c4, c5, c6, c7 = h * _d4(k, n, i), h * _d5(k, n, i), h * _d6(k, n, i), h * _d7(k, n, i)
        c[4 * n + i], c[5 * n + i], c[6 * n + i], c[7 * n + i] = c4, c5, c6, c7


@inlined
def growth(error: Number) -> Number:
    """The factor for the next step, error^(-1/8) by square roots. An undefined error shrinks the step."""
    return smaller(larger(_SAFETY / sqrt(sqrt(sqrt(error + TINY))), MOST_SHRINKAGE), MOST_GROWTH)


@inlined
def stiffness(
    n: int, h: Number, y: Pointer[Number], f: Pointer[Number], stage: Pointer[Number], f_stage: Pointer[Number]
) -> Number:
    """The square of the step times the fastest rate, from two derivatives at the end of the step, at nearby states."""
    rise = run = 0.0 * h
    for i in range(n):
        a, b = f[i] - f_stage[i], y[i] - stage[i]
        rise, run = accumulate(rise, a * a), accumulate(run, b * b)
    return h * h * rise / run


@inlined
def oscillation(
    n: int, c: Pointer[Number], y: Pointer[Number], rtol: float, atol: Pointer[Number]
) -> tuple[Number, Number]:
    """In how many states the polynomial's last term is noticeable, and in how many it is excessive.

    The second is undefined if any term is.
    """
    noticeable = excessive = 0.0 * atol[0]
    for i in range(n):
        amplitude, tolerance = _HIGHEST_TERM * fabs(c[7 * n + i]), atol[i] + rtol * fabs(y[i])
        noticeable = accumulate(noticeable, where(amplitude > _NOTICEABLE * tolerance, 1.0, 0.0))
        excessive = accumulate(excessive, where(amplitude > _EXCESSIVE * tolerance, 1.0, 0.0) + 0.0 * amplitude)
    return noticeable, excessive


@inlined
def damped(noticeable: Number, excessive: Number, error: Number, h: Number) -> tuple[Number, Number]:
    """The error and the longest next step at the edge of stability, where the polynomial magnifies a fast mode that
    the error estimate hardly sees.
    """
    return where(excessive > 0.0, REJECTED, error), h * where(noticeable > 0.0, _RETREAT, _CREEP)


@inlined
def first_step(
    n: int, span: Number, y: Pointer[Number], f: Pointer[Number], rtol: float, atol: Pointer[Number]
) -> Number:
    """A share of the time in which the fastest state would change by its own size."""
    fastest = 1.0 / span
    for i in range(n):
        fastest = larger(fastest, fabs(f[i]) / (fabs(y[i]) + atol[i] / rtol))
    return _FIRST_SHARE / fastest
