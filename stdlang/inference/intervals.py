"""95% intervals for a fit, and the reasons not to trust them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import brentq

from stdlang.analysis.dynamics.system import System
from stdlang.analysis.reproduction import next_generation
from stdlang.base.errors import SolveError, listing
from stdlang.inference.fitting import Optimum, Problem

Interval = tuple[float, float]


class Uncertainty(NamedTuple):
    intervals: list[Interval]
    determined: Any
    r0: float | None
    r0_interval: Interval | None
    residuals: Any
    warnings: list[str]
    notes: list[str]


def assess(problem: Problem, optima: list[Optimum], profile: bool) -> Uncertainty:
    """Wald intervals from Fisher's information, with Student's t wherever a spread was estimated too."""
    best, n, labels = optima[0], len(problem.y), [item.label for item in problem.free]
    values = problem.values(best.u)
    m = problem.predict(values)
    deviations = np.sqrt(problem.each("variance", m, best.spreads))
    weighted = np.nan_to_num(problem.slopes(values)) * problem.stretch(best.u) / deviations[:, None]
    on_bound = (np.abs(problem.limits - best.u) < 1e-5) & problem.is_bounded
    on_bound[0] |= (
        problem.is_log
        & (problem.low == 0)
        & (values < 1e-5 * problem.start)
        & (np.linalg.norm(weighted, axis=0) < 1e-2)
    )
    _, singular, directions = np.linalg.svd(weighted, full_matrices=False)
    flat = singular <= (1e-6 if problem.is_exact else 1e-4) * singular[0]
    lost = (np.abs(directions[flat]) > 1e-3).any(axis=0) & ~on_bound.any(axis=0)
    spare = n - (~flat).sum()
    quantile = stats.t.ppf(0.975, spare) * np.sqrt(n / spare) if problem.family.spread else stats.norm.ppf(0.975)
    root = directions[~flat].T / singular[~flat]  # the covariance is root rootᵀ
    half = quantile * np.linalg.norm(root, axis=1)
    drop = n / 2 * np.log1p(quantile**2 / n) if problem.family.spread else quantile**2 / 2
    intervals, warnings = [], []
    for k, label in enumerate(labels):
        if lost[k]:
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
            warnings.append(
                f"the estimate of {label} sits on its {'lower' if on_bound[0, k] else 'upper'} bound, so it "
                "and the other intervals depend on that bound"
            )
        elif not lost[k] and problem.is_log[k] and not ends[1] < 1e3 * ends[0]:
            warnings.append(
                f"the data hardly determine {label}: its interval spans more than three orders of magnitude"
            )
    if lost.any():
        warnings.append(_confounded(problem, directions[flat], lost))
    residuals = (problem.y - m) / deviations
    warnings += _misfit(problem, optima, residuals, spare, np.where(lost, np.inf, half))
    r0, r0_interval, notes = _r0(problem, best, root, directions[flat], quantile)
    return Uncertainty(intervals, ~lost, r0, r0_interval, residuals, warnings, notes)


def _confounded(problem: Problem, flat: Any, lost: Any) -> str:
    names = [item.label for item, gone in zip(problem.free, lost, strict=True) if gone]
    if len(names) == len(flat):
        return (
            f"the data say nothing about {listing(names)} near the values that were tried; fix "
            f"{'it' if len(names) == 1 else 'them'}, add other data, or give bounds in which there is an effect"
        )
    only = ""
    if len(names) == 2 and len(flat) == 1 and problem.is_log[lost].all():
        power = -flat[0][lost][0] / flat[0][lost][1]
        if abs(abs(power) - 1) < 1e-3:
            only = f": only their {'product' if power > 0 else 'ratio'} is determined"
    return (
        f"{' and '.join(names)} cannot be told apart by these data (not identifiable){only}. Fix one of them, or "
        "add other data"
    )


def _misfit(problem: Problem, optima: list[Optimum], residuals: Any, spare: int, half: Any) -> list[str]:
    best, found = optima[0], []
    if not best.converged:
        found.append("the optimiser stopped before it converged; start it again from these estimates")
    for other in optima[1:]:
        if (
            other.converged
            and best.log_likelihood - other.log_likelihood < 1.92
            and (np.abs(other.u - best.u) > 2 * half + 1e-3).any()
        ):
            rival = ", ".join(
                f"{item.label} = {value:.4g}" for item, value in zip(problem.free, problem.values(other.u), strict=True)
            )
            found.append(f"other values fit almost as well ({rival}), and the intervals do not cover them")
            break
    if not problem.family.spread and stats.chi2.sf(residuals @ residuals, spare) < 1e-4:
        found.append(
            f"the variance is {residuals @ residuals / spare:.3g} times Poisson's, so the intervals are too "
            "narrow; use the negbin likelihood"
        )
    if problem.family.counts and (problem.y != problem.y.round()).any():
        found.append("the data are not whole numbers, which this likelihood assumes")
    pairs = sum(part[1:] @ part[:-1] for part in np.split(residuals, problem.cuts))
    if residuals.std() > 0.1 and (correlation := pairs / (residuals @ residuals)) > 3 / np.sqrt(len(residuals)):
        found.append(
            f"successive residuals are alike (correlation {correlation:.2f}): the model misses a trend, and "
            "the intervals are too narrow"
        )
    return found


def _profile(problem: Problem, best: Optimum, k: int, side: int, half: float, drop: float) -> float:
    """Where the likelihood, with the other values fitted again, has fallen by `drop`."""
    others, limit, latest = np.arange(len(best.u)) != k, problem.limits[side, k], [best.u]

    def excess(u: float) -> float:
        found = problem.climb(np.where(others, latest[0], u), others)
        if found and best.log_likelihood - found.log_likelihood < 2 * drop:
            latest[0] = found.u
        return min(best.log_likelihood - found.log_likelihood, 100 * drop) - drop if found else drop

    near, step = best.u[k], (2 * side - 1) * (min(half, 1.0) if half > 0 else 1.0)
    for _ in range(30):
        far = np.clip(near + step, *problem.limits[:, k])
        if excess(far) > 0:
            edge = brentq(lambda u: -drop if u == near else excess(u), near, far, xtol=1e-4 * abs(step))  # noqa: B023
            return float(problem.values(np.full(len(best.u), edge))[k])
        if far == limit:
            break
        near, step = far, 1.6 * step
    return float((problem.low, problem.high)[side][k])


def _r0(
    problem: Problem, best: Optimum, root: Any, flat: Any, quantile: float
) -> tuple[float | None, Interval | None, list[str]]:
    """By the delta method, on the logarithm."""
    model, start = problem.parameters.model, float(problem.data.times[0])

    def at(u: Any) -> float:
        return next_generation.generation(System(problem.at(problem.values(u)), start)).r0

    try:
        r0 = at(best.u)
        if not 0 < r0 < np.inf:
            return r0, None, []
        slopes = np.array(
            [(at(best.u + step) - at(best.u - step)) / (2e-5 * r0) for step in 1e-5 * np.eye(len(best.u))]
        )
    except SolveError as error:
        return None, None, [f"No R0: {error}"]
    notes = (
        [f"R0 is for the rates as they are at the start, t = {start:g}."]
        if not model.is_autonomous or model.checked.events
        else []
    )
    if (np.abs(flat @ slopes) > 1e-3).any():
        return r0, (0.0, np.inf), [*notes, "The data do not determine R0."]
    half = min(quantile * np.linalg.norm(slopes @ root), 700)
    return r0, (float(r0 * np.exp(-half)), float(r0 * np.exp(half))), notes
