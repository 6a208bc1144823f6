"""Partial rank correlations and Sobol indices, with 95% intervals, from the outputs of one design."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from stdlang.base.arrays import Floats

_TAILS = (0.025, 0.975)
_RESAMPLES = 400  # ten in each tail
_EXPLAINED = 1e-12  # of the ranks' variance: what is left after a regression that explains it all
_BINS, _LEAST_IN_BIN = 16, 16  # enough to show a peak, and to average the other values out
_TURNING = 0.02  # of the variance of the ranks: a part that no monotone curve explains, and that is worth a warning
_CHANCE = 3.0  # times the part that noise alone leaves unexplained


class Estimates(NamedTuple):
    """One for each varied value, with the ends of its interval."""

    value: Floats
    low: Floats
    high: Floats

    @staticmethod
    def missing(count: int) -> Estimates:
        return Estimates(*np.full((3, count), np.nan))


def design(count: int, samples: int, seed: int) -> Floats:
    """Saltelli's, in the unit cube, as matrix × sample × value: A, B, and A with each column in turn from B."""
    a, b = np.hsplit(stats.qmc.Sobol(2 * count, bits=64, rng=seed).random(samples), 2)
    return np.array([a, b, *(np.where(np.arange(count) == k, b, a) for k in range(count))])


def _ranks(values: Floats) -> Floats:
    ranks = stats.rankdata(values, axis=0)
    return ranks - ranks.mean(axis=0)


def _unexplained(y: Floats, by: Floats) -> Floats:
    return y - by @ np.linalg.lstsq(by, y, rcond=None)[0]


def prcc(x: Floats, y: Floats) -> Estimates:
    """Of y with each column of x, given the others. The intervals are by Fisher's transformation."""
    count = x.shape[1]
    ranks = _ranks(np.column_stack([x, y]))
    found = np.zeros(count)
    for k in range(count):
        own, output = _unexplained(ranks[:, [k, -1]], np.delete(ranks, [k, count], axis=1)).T
        if min(own @ own, output @ output) > _EXPLAINED * (ranks[:, -1] @ ranks[:, -1]):
            found[k] = np.clip(own @ output / np.sqrt((own @ own) * (output @ output)), -1, 1)
    with np.errstate(divide="ignore"):
        low, high = np.tanh(np.arctanh(found) + stats.norm.ppf(_TAILS)[:, None] / np.sqrt(len(y) - count - 2))
    return Estimates(found, low, high)


def rank_fit(x: Floats, y: Floats) -> float:
    """The R² of the regression on ranks, on which partial rank correlations rest."""
    ranks = _ranks(y)
    rest = _unexplained(ranks, _ranks(x))
    return float(1 - rest @ rest / (ranks @ ranks))


def turns(x: Floats, y: Floats) -> bool:
    """Whether the mean rank of y both rises and falls along x, by more than chance."""
    bins = min(_BINS, len(y) // _LEAST_IN_BIN)
    if bins < 3:
        return False
    ranks = _ranks(y)
    means = np.array([part.mean() for part in np.array_split(ranks[np.argsort(x)], bins)])
    rest = min(np.mean((means - optimize.isotonic_regression(means, increasing=up).x) ** 2) for up in (True, False))
    return bool(rest > max(_TURNING, _CHANCE * bins / len(y)) * ranks.var())


def sobol(y: Floats, seed: int) -> tuple[Estimates, Estimates]:
    """The first-order and total indices, from the outputs of a `design`.

    The intervals are bootstrap percentiles. scipy's own need memory in the square of the samples, and are undefined for
    a value that has no effect.
    """
    count, samples = len(y) - 2, y.shape[1]
    y = np.vstack([y, y[:1]])  # scipy fails on a single value, so it is given one more, which has no effect

    def indices(y: Floats) -> Floats:
        found = stats.sobol_indices(func={"f_A": y[:1], "f_B": y[1:2], "f_AB": y[2:, None]}, n=samples)
        return np.array([found.first_order, found.total_order])[:, :count]

    random = np.random.default_rng(seed)
    resampled = [indices(y[:, random.integers(samples, size=samples)]) for _ in range(_RESAMPLES)]
    first, total = np.stack([indices(y), *np.quantile(resampled, _TAILS, axis=0)], axis=1)
    return Estimates(*first), Estimates(*total)
