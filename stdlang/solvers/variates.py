"""Binomial variates in lanes, each from one uniform number."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from stdlang.native.functions import inlined
from stdlang.native.lanes import any_lane, polynomial, where
from stdlang.native.maths import exp, floor, log, sqrt
from stdlang.native.values import Lanes, Mask
from stdlang.solvers.steps import larger, smaller

_FEW = 12.0  # below this mean the distribution is inverted exactly; above it, three moments describe it well
_MOST_TERMS = 60  # the chance of more, with that mean, is below 1e-20
_SERIES = 0.25  # up to here the series gives e^x - 1 to 1e-13
_CERTAIN = 50.0  # an exposure that nobody outlasts
_TAIL = 6.0  # the largest root of -log(4u(1 - u)), for u at least 2^-53

_odds_series = polynomial([1 / math.factorial(k + 1) for k in range(10)])


def _quantile_series() -> list[float]:
    """Φ⁻¹(u) / (2u - 1) is smooth in the root of -log(4u(1 - u)), and this polynomial meets it to 3e-5."""
    nodes = np.polynomial.chebyshev.chebpts1(200)
    square = (0.5 * _TAIL * (nodes + 1)) ** 2
    x = np.sqrt(-np.expm1(-square))
    return np.polynomial.polynomial.polyfit(nodes, -ndtri(np.exp(-square) / (2 + 2 * x)) / x, 15).tolist()


_quantile = polynomial(_quantile_series())


@inlined
def _inverted(n: Lanes, x: Lanes, odds: Lanes, u: Lanes, wanted: Mask) -> Lanes:
    term = exp(where(wanted, -n * x, 0.0))
    left, found = where(wanted, u - term, 0.0), 0.0 * u
    for k in range(_MOST_TERMS):
        if not any_lane(left > 0.0):
            break
        found += where(left > 0.0, 1.0, 0.0)
        term *= larger(n - k, 0.0) * (odds * (1.0 / (k + 1)))
        left -= term
    return found


@inlined
def _expanded(n: Lanes, odds: Lanes, u: Lanes) -> Lanes:
    """By Cornish and Fisher's expansion. The variance leaves room for what the skewness and the rounding add."""
    z = (2.0 * u - 1.0) * _quantile(sqrt(larger(-log(4.0 * u * (1.0 - u)), 0.0)) * (2.0 / _TAIL) - 1.0)
    p = odds / (1.0 + odds)
    skew = (1.0 - 2.0 * p) * (1.0 / 6.0)
    spread = sqrt(larger(n * p * (1.0 - p) - 2.0 * skew * skew - 1.0 / 12.0, 0.0))
    return larger(floor(n * p + spread * z + skew * (z * z - 1.0) + 0.5), 0.0)


@inlined
def odds_of(x: Lanes) -> Lanes:
    """e^x - 1: the odds of leaving, where the integral of the rate per head is x."""
    odds = x * _odds_series(x)
    if any_lane(x > _SERIES):
        odds = where(x > _SERIES, exp(smaller(x, _CERTAIN)) - 1.0, odds)
    return odds


@inlined
def leavers(n: Lanes, x: Lanes, u: Lanes) -> Lanes:
    """How many of n leave, each with the chance 1 - e^-x. Where most do, those who stay are drawn."""
    odds = odds_of(x)
    most = odds > 1.0
    if any_lane(most):
        odds = where(most, 1.0 / odds, odds)
        x = where(most, log(1.0 + odds), x)
    mean, found = n * x, 0.0 * u
    few = (mean < _FEW) & (u > 1.0 - mean)  # a smaller u gives 0, as e^-mean is at least 1 - mean
    if any_lane(few):
        found = _inverted(n, x, odds, u, few)
    if any_lane(mean >= _FEW):
        found = where(mean >= _FEW, _expanded(n, odds, u), found)
    return where(most, n - smaller(found, n), smaller(found, n))
