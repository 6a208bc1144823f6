"""The prior and the likelihood over unbounded coordinates, with a count of the runs that fail."""

from __future__ import annotations

import numpy as np
from scipy import special

from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError
from stdlang.inference.fitting import Problem
from stdlang.inference.priors import Priors

_ONE_SD = special.ndtr([-1.0, 0.0, 1.0])
_MOST_TRIES = 25  # batches from the prior, in search of values that could have given the data
_LEAST_FOUND = 8  # such values, and one more for each coordinate, that a first proposal can be fitted to


class Density:
    """A coordinate is the probit of a value with two bounds, the logarithm of one with one, or else the value.

    It is then shifted and scaled so that its prior is roughly standard.
    """

    def __init__(self, problem: Problem, threads: int) -> None:
        self.problem, self.threads = problem, threads
        self.priors = priors = Priors.of(problem.parameters, problem.free)
        low, high = priors.support.T
        self._is_probit, self._is_log = np.isfinite(high), np.isfinite(low) & np.isinf(high)
        self._low, self._width = np.where(np.isfinite(low), low, 0.0), np.where(self._is_probit, high - low, 1.0)
        k = len(low)
        below, middle, above = self._unbounded(priors.from_unit(np.tile(_ONE_SD[:, None], k)))
        is_usable = np.isfinite([below, above]).all(axis=0) & (below < above)
        self._centre = np.where(is_usable, middle, 0.0)
        self._scale = (np.where(is_usable, above, 1.0) - np.where(is_usable, below, -1.0)) / 2
        usual = np.full((1, k), _ONE_SD[2])
        is_moved = priors.from_unit(usual - np.eye(k) / 2) != priors.from_unit(usual)
        self.leading = (is_moved & ~np.eye(k, dtype=bool)).any(axis=1)
        self.runs = self.failed = 0
        self.first_failure = ""

    def _unbounded(self, values: Floats) -> Floats:
        shares = (values - self._low) / self._width
        with np.errstate(all="ignore"):
            return np.select([self._is_probit, self._is_log], [special.ndtri(shares), np.log(shares)], shares)

    def points(self, values: Floats) -> Floats:
        return (self._unbounded(values) - self._centre) / self._scale

    def values(self, points: Floats) -> Floats:
        x = self._centre + self._scale * points
        with np.errstate(over="ignore"):
            return self._low + self._width * np.select([self._is_probit, self._is_log], [special.ndtr(x), np.exp(x)], x)

    def log_prior(self, points: Floats) -> Floats:
        x = self._centre + self._scale * points
        jacobian = np.select([self._is_probit, self._is_log], [-(x**2) / 2, x], 0.0).sum(axis=1)
        return self.priors.log_density(self.values(points)) + jacobian

    def log_likelihood(self, points: Floats) -> Floats:
        if not len(points):
            return np.empty(0)
        values = self.values(points)
        batch = self.problem.batch(values, self.threads)
        found = batch.log_likelihoods
        failed = np.flatnonzero(np.isinf(found)).tolist()
        self.runs += len(points)
        self.failed += len(failed)
        if failed and not self.first_failure:
            pairs = zip(self.priors.free, values[failed[0]], strict=True)
            at = ", ".join(f"{item.label} = {x:.6g}" for item, x in pairs)
            self.first_failure = f"with {at}: {batch.reason(failed[0])}"
        return found

    def from_prior(self, count: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Draws of the prior with a finite likelihood, and their log-likelihoods."""
        k = len(self.leading)
        points, found = np.empty((0, k)), np.empty(0)
        for _ in range(_MOST_TRIES):
            new = self.points(self.priors.from_unit(random.random((count, k))))
            new = new[np.isfinite(new).all(axis=1)]
            new = new[np.isfinite(self.log_prior(new))] if len(new) else new
            own = self.log_likelihood(new)
            points, found = np.vstack([points, new[own > -np.inf]]), np.append(found, own[own > -np.inf])
            if len(found) > count // 2:
                break
        if len(found) < _LEAST_FOUND + k:
            failures = f" The first to fail was the run {self.first_failure}" if self.failed else ""
            raise SolveError(
                f"only {len(found)} of {_MOST_TRIES * count:,} draws from the priors could have given the data, which "
                "is too few to start from. Narrow the priors, and look for a count above 0 where the model has "
                f"none.{failures}"
            )
        return points, found
