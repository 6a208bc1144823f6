"""95% intervals for a fit, and the reasons not to trust them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, ndtri, stdtrit

from stdlang.analysis.dynamics.system import System
from stdlang.analysis.reproduction import next_generation
from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SolveError, WarningRecord, listing
from stdlang.inference.fitting import Optimum, Problem

Interval = tuple[float, float]

_UPPER_TAIL = 0.975  # of a two-sided 95% interval
_ON_BOUND = 1e-5  # in u; the optimiser stays strictly inside its bounds, so it never quite reaches one
_NO_EFFECT = 1e-2  # in standard deviations: a value that tends to 0 and changes the fit less than this is at 0
_RANK_EXACT = 1e-6  # a singular value below this share of the largest is the error of the sensitivities
_RANK_DIFFERENCED = 1e-4  # the same where they are finite differences
_NEGLIGIBLE = 1e-3  # a part of a unit vector, or a difference in u, that is numerical error
_WIDE_RATIO = 1e3  # of an interval's ends, past which it says next to nothing
_RIVAL_DROP = 1.92  # half of chi-squared's 95% point: a likelihood-ratio test would not reject such a fit
_OVERDISPERSED = 1e-4  # the p-value of Pearson's test; it is small so that Poisson data are seldom warned of
_LEAST_SCATTER = 0.1  # of standardised residuals; below it the fit is exact, and their pattern is rounding
_CORRELATED = 3  # standard errors of the autocorrelation, which chance seldom reaches
_PROFILE_STEPS = 30  # with the growth below, they span the whole range of u
_PROFILE_GROWTH = 1.6  # slow enough for each fit to be a good start for the next
_PROFILE_TOLERANCE = 1e-4  # of the last step, which gives an end to about four digits
_PROFILE_CAP = 100  # times the drop that is sought; a steeper fall would only slow Brent's method
_R0_STEP = 1e-5  # in u; central differences are most accurate near the cube root of the rounding error
_LARGEST_EXPONENT = 700  # exp overflows a little above it


class Uncertainty(NamedTuple):
    intervals: list[Interval]
    determined: Bools
    r0: float | None
    r0_interval: Interval | None
    residuals: Floats
    warnings: list[WarningRecord]
    notes: list[str]


def assess(problem: Problem, optima: list[Optimum], profile: bool) -> Uncertainty:
    """Wald intervals from Fisher's information, with Student's t wherever a spread was estimated too."""
    best, n = optima[0], len(problem.data.values)
    values = problem.values(best.u)
    at = problem.distributions(values, best.spreads)
    deviations, found = np.sqrt(at.variances()), problem.sensitivities(values, at)
    rows = np.vstack([np.nan_to_num(found.locations) / deviations[:, None], np.nan_to_num(found.spreads)])
    weighted = rows * problem.values_by_u(best.u)
    has_spread = bool(best.spreads) or bool(weighted[n:].any())
    on_bound = (np.abs(problem.limits - best.u) < _ON_BOUND) & problem.is_bounded
    on_bound[0] |= (
        problem.is_log
        & (problem.low == 0)
        & (values < _ON_BOUND * problem.start)
        & (np.linalg.norm(weighted, axis=0) < _NO_EFFECT)
    )
    _, singular, directions = np.linalg.svd(weighted, full_matrices=False)
    flat = singular <= (_RANK_EXACT if problem.is_exact else _RANK_DIFFERENCED) * singular[0]
    unknown = (np.abs(directions[flat]) > _NEGLIGIBLE).any(axis=0) & ~on_bound.any(axis=0)
    only_spreads = ~weighted[:n].any(axis=0) & weighted[n:].any(axis=0) & ~unknown
    freedom = min(n, n - (~flat).sum() + only_spreads.sum())  # the residual degrees of freedom
    quantile = stdtrit(freedom, _UPPER_TAIL) * np.sqrt(n / freedom) if has_spread else ndtri(_UPPER_TAIL)
    root = directions[~flat].T / singular[~flat]  # the covariance is root rootᵀ
    half = quantile * np.linalg.norm(root, axis=1)
    drop = n / 2 * np.log1p(quantile**2 / n) if has_spread else quantile**2 / 2
    intervals, warnings = [], []
    for k, label in enumerate(item.label for item in problem.free):
        if unknown[k]:
            ends = [problem.low[k], problem.high[k]]
        elif profile or on_bound[:, k].any():
            ends = [
                (problem.low, problem.high)[side][k]
                if on_bound[side, k]
                else _profile(problem, best, k, side, half[k], drop)
                for side in (0, 1)
            ]
        else:
            ends = [
                np.clip(problem.values(best.u + sign * half)[k], problem.low[k], problem.high[k]) for sign in (-1, 1)
            ]
        intervals.append((float(ends[0]), float(ends[1])))
        if on_bound[:, k].any():
            bound = "lower" if on_bound[0, k] else "upper"
            message = f"the estimate of {label} sits on its {bound} bound, so all the intervals depend on that bound"
            warnings.append(WarningRecord("W301", message))
        elif not unknown[k] and problem.is_log[k] and not ends[1] < _WIDE_RATIO * ends[0]:
            message = f"the data hardly determine {label}: its interval spans more than three orders of magnitude"
            warnings.append(WarningRecord("W302", message))
    if unknown.any():
        warnings.append(WarningRecord("W303", _confounded(problem, directions[flat], unknown)))
    residuals = at.errors() / deviations
    warnings += _misfit(problem, optima, np.where(unknown, np.inf, half))
    warnings += _scatter(problem, residuals, freedom)
    r0, r0_interval, notes = _r0(problem, best, root, directions[flat], quantile)
    return Uncertainty(intervals, ~unknown, r0, r0_interval, residuals, warnings, notes)


def _confounded(problem: Problem, flat: Floats, unknown: Bools) -> str:
    names = [item.label for item, is_unknown in zip(problem.free, unknown, strict=True) if is_unknown]
    if len(names) == len(flat):
        return (
            f"the data say nothing about {listing(names)} near the values that were tried; fix "
            f"{'it' if len(names) == 1 else 'them'}, add other data, or give bounds in which there is an effect"
        )
    only = ""
    if len(names) == 2 and len(flat) == 1 and problem.is_log[unknown].all():
        power = -flat[0][unknown][0] / flat[0][unknown][1]
        if abs(abs(power) - 1) < _NEGLIGIBLE:
            only = f": only their {'product' if power > 0 else 'ratio'} is determined"
    return (
        f"{' and '.join(names)} cannot be told apart by these data (not identifiable){only}. Fix one of them, or "
        "add other data"
    )


def _misfit(problem: Problem, optima: list[Optimum], half: Floats) -> Iterator[WarningRecord]:
    best = optima[0]
    if not best.converged:
        yield WarningRecord("W304", "the optimiser stopped before it converged; start it again from these estimates")
    for other in optima[1:]:
        fits_as_well = other.converged and best.log_likelihood - other.log_likelihood < _RIVAL_DROP
        if fits_as_well and (np.abs(other.u - best.u) > 2 * half + _NEGLIGIBLE).any():
            pairs = zip(problem.free, problem.values(other.u), strict=True)
            rival = ", ".join(f"{item.label} = {value:.4g}" for item, value in pairs)
            message = f"other values fit almost as well ({rival}), and the intervals do not cover them"
            yield WarningRecord("W305", message)
            break


def _scatter(problem: Problem, residuals: Floats, freedom: int) -> Iterator[WarningRecord]:
    """Columns whose spread is not estimated are tested against it, each with its share of the degrees of freedom."""
    data = problem.data
    parts = [(column, residuals[cut]) for column, cut in zip(data.columns, data.slices, strict=True)]

    def excess(own: Floats) -> float | None:
        share = freedom * len(own) / len(residuals)
        return float(own @ own / share) if chdtrc(share, own @ own) < _OVERDISPERSED else None

    plain = [own for column, own in parts if not column.span and not column.family.spread]
    if plain and (ratio := excess(np.concatenate(plain))):
        message = f"the variance is {ratio:.3g} times Poisson's, so the intervals are too narrow"
        yield WarningRecord("W306", f"{message}; use the negbin likelihood")
    for column, own in parts:
        family = column.family
        is_fixed = not family.spread or column.arguments[-1] not in problem.estimated
        if column.span and is_fixed and (ratio := excess(own)):
            wider = "betabinomial" if family.has_trials else "negbin"
            cure = f"estimate its {family.spread}" if family.spread else f"use {wider} in its 'observe' line"
            message = f"the variance of '{column.label}' is {ratio:.3g} times that of its {family.name} distribution"
            yield WarningRecord("W306", f"{message}, so the intervals are too narrow; {cure}")
    if any(not c.span and c.family.counts and (c.values != c.values.round()).any() for c in data.columns):
        yield WarningRecord(
            "W307", "the data are not whole numbers, but this likelihood is for counts; use the normal one"
        )
    if residuals.std() > _LEAST_SCATTER:
        correlation = sum(own[1:] @ own[:-1] for _, own in parts) / (residuals @ residuals)
        if correlation > _CORRELATED / np.sqrt(len(residuals)):
            message = f"successive residuals are alike (correlation {correlation:.2f})"
            yield WarningRecord("W308", f"{message}: the model misses a trend, and the intervals are too narrow")


def _profile(problem: Problem, best: Optimum, k: int, side: int, half: float, drop: float) -> float:
    """Where the likelihood, with the other values fitted again, has fallen by `drop`."""
    others = np.arange(len(best.u)) != k
    latest = best.u

    def excess(u: float) -> float:
        nonlocal latest
        found = problem.maximise(np.where(others, latest, u), others)
        if found and best.log_likelihood - found.log_likelihood < 2 * drop:
            latest = found.u
        return min(best.log_likelihood - found.log_likelihood, _PROFILE_CAP * drop) - drop if found else drop

    near, step = best.u[k], (2 * side - 1) * (min(half, 1.0) if half > 0 else 1.0)
    for _ in range(_PROFILE_STEPS):
        far = np.clip(near + step, *problem.limits[:, k])
        if excess(far) > 0:
            xtol = _PROFILE_TOLERANCE * abs(step)
            edge = brentq(lambda u: -drop if u == near else excess(u), near, far, xtol=xtol)  # noqa: B023
            return float(problem.values(np.full(len(best.u), edge))[k])
        if far == problem.limits[side, k]:
            break
        near, step = far, _PROFILE_GROWTH * step
    return float((problem.low, problem.high)[side][k])


def _r0(
    problem: Problem, best: Optimum, root: Floats, flat: Floats, quantile: float
) -> tuple[float | None, Interval | None, list[str]]:
    """By the delta method, on the logarithm."""
    model, start = problem.parameters.model, float(problem.data.times[0])

    def at(u: Floats) -> float:
        return next_generation.generation(System(problem.at(problem.values(u)), start)).r0

    try:
        r0 = at(best.u)
        if not 0 < r0 < np.inf:
            return r0, None, []
        steps = _R0_STEP * np.eye(len(best.u))
        gradient = np.array([(at(best.u + step) - at(best.u - step)) / (2 * _R0_STEP * r0) for step in steps])
    except SolveError as error:
        return None, None, [f"No R0: {error}"]
    varies = not model.is_autonomous or model.checked.events
    notes = [f"R0 is for the rates as they are at the start, t = {start:g}."] if varies else []
    if (np.abs(flat @ gradient) > _NEGLIGIBLE).any():
        return r0, (0.0, np.inf), [*notes, "The data do not determine R0."]
    half = min(quantile * np.linalg.norm(gradient @ root), _LARGEST_EXPONENT)
    return r0, (float(r0 * np.exp(-half)), float(r0 * np.exp(half))), notes
