"""The distributions of an observation y, with the arguments that `ir/distributions.py` lists.

A new one is a class and a row of FAMILIES. Arguments broadcast, so they may hold a row for each run of a batch.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betaln, digamma, gammaln, xlog1py, xlogy

from stdlang.base.arrays import Floats

_LEAST_MEAN = 1e-12  # of a count, so that a case where the model has none is very unlikely but not impossible
_LEAST_CHANCE = 1e-15  # the same for either outcome of a trial; 1 less it is still below 1
_LEAST_VARIANCE = 1e-300  # of no trials, so that their residual is 0 and not 0/0
_LEAST_RELATIVE_SD = 1e-9  # an exact fit would otherwise have an infinite likelihood
_LEAST_SD = 1e-150  # the same for data that are all 0; its square is still a float
_LOG_SIZES = (-5, 20)  # from far more scatter than data show, to no more than Poisson's
_LOG_SIZE_TOLERANCE = 1e-7  # far below any sampling error
_STIRLING = 1e4  # from here, two terms of Stirling's series lose fewer digits than a difference of log-gammas
_LARGEST_DRAWN = 1e18  # numpy draws counts as 64-bit integers


class Family(ABC):
    """The errors of a fit are measured from a location, which is the mean unless a family says otherwise."""

    name: str
    spread = ""  # the name of the last argument, if it only says how widely the data scatter
    counts = False
    has_trials = False  # the first argument is the most that a count can be
    spread_is_scale = True  # it only scales the deviance, so that a single column's best fit does not depend on it

    @abstractmethod
    def log_density(self, y: Floats, *given: Floats) -> Floats: ...

    @abstractmethod
    def scores(self, y: Floats, *given: Floats) -> list[Floats]:
        """The derivatives of the log density by each argument."""

    @abstractmethod
    def variance(self, *given: Floats) -> Floats:
        """Of the error."""

    @abstractmethod
    def deviance(self, y: Floats, *given: Floats) -> Floats: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator, *given: Floats) -> Floats: ...

    def floored(self, *given: Floats) -> list[Floats]:
        """The arguments, kept off the values at which some data would be impossible."""
        return [np.maximum(given[0], _LEAST_MEAN), *given[1:]] if self.counts else list(given)

    def mean(self, *given: Floats) -> Floats:
        return given[0]

    def error(self, y: Floats, *given: Floats) -> Floats:
        return y - self.mean(*given)

    def location_derivatives(self, *given: Floats) -> list[Floats]:
        """By each argument but the spread."""
        return [np.ones(given[0].shape)]

    def spread_information(self, *given: Floats) -> Floats:
        """Fisher's information about the spread. For counts it is that of a normal with the same variance."""
        raise NotImplementedError

    def best_spread(self, y: Floats, m: Floats) -> float:
        """For a family that `likelihood=` can name."""
        raise NotImplementedError


class Normal(Family):
    name = "normal"
    spread = "sd"

    def log_density(self, y: Floats, *given: Floats) -> Floats:
        return -0.5 * self.deviance(y, *given) - np.log(given[1]) - 0.5 * np.log(2 * np.pi)

    def scores(self, y: Floats, *given: Floats) -> list[Floats]:
        sd = given[1]
        return [self.error(y, *given) / sd**2, (self.deviance(y, *given) - 1) / sd]

    def variance(self, *given: Floats) -> Floats:
        return given[1] ** 2

    def deviance(self, y: Floats, *given: Floats) -> Floats:
        return (self.error(y, *given) / given[1]) ** 2

    def draw(self, rng: np.random.Generator, *given: Floats) -> Floats:
        return rng.normal(given[0], given[1])

    def spread_information(self, *given: Floats) -> Floats:
        return 2 / given[1] ** 2

    def best_spread(self, y: Floats, m: Floats) -> float:
        return float(max(np.sqrt(np.mean((y - m) ** 2)), _LEAST_RELATIVE_SD * np.abs(y).max(), _LEAST_SD))


class Lognormal(Normal):
    """Its errors are those of log y."""

    name = "lognormal"
    spread = "sdlog"

    def log_density(self, y: Floats, *given: Floats) -> Floats:
        return super().log_density(y, *given) - np.log(y)

    def draw(self, rng: np.random.Generator, *given: Floats) -> Floats:
        return np.exp(super().draw(rng, *given))

    def mean(self, *given: Floats) -> Floats:
        meanlog, sdlog = given
        return np.exp(meanlog + sdlog**2 / 2)

    def error(self, y: Floats, *given: Floats) -> Floats:
        return np.log(y) - given[0]


class Poisson(Family):
    name = "poisson"
    counts = True

    def log_density(self, y: Floats, *given: Floats) -> Floats:
        (m,) = given
        return y * np.log(m) - m - gammaln(y + 1)

    def scores(self, y: Floats, *given: Floats) -> list[Floats]:
        (m,) = given
        return [(y - m) / m]

    def variance(self, *given: Floats) -> Floats:
        return given[0]

    def deviance(self, y: Floats, *given: Floats) -> Floats:
        (m,) = given
        return 2 * (xlogy(y, y / m) - (y - m))

    def draw(self, rng: np.random.Generator, *given: Floats) -> Floats:
        return rng.poisson(np.minimum(given[0], _LARGEST_DRAWN)).astype(float)


class NegativeBinomial(Family):
    """Its variance is m + m² / size."""

    name = "negbin"
    spread = "size"
    counts = True
    spread_is_scale = False

    def log_density(self, y: Floats, *given: Floats) -> Floats:
        m, size = given
        return _log_rising(size, y) - gammaln(y + 1) + y * np.log(m) - (y + size) * np.log1p(m / size)

    def scores(self, y: Floats, *given: Floats) -> list[Floats]:
        m, size = given
        by_size = _digamma_step(size, y) - np.log1p(m / size) + (m - y) / (m + size)
        return [(y - m) / self.variance(m, size), by_size]

    def variance(self, *given: Floats) -> Floats:
        m, size = given
        return m + m * m / size

    def deviance(self, y: Floats, *given: Floats) -> Floats:
        m, size = given
        return 2 * (xlogy(y, y / m) - (y + size) * np.log1p((y - m) / (m + size)))

    def draw(self, rng: np.random.Generator, *given: Floats) -> Floats:
        m, size = given
        return Poisson().draw(rng, rng.gamma(size, m / size))

    def spread_information(self, *given: Floats) -> Floats:
        m, size = given
        return 0.5 * (m / (size * (m + size))) ** 2

    def best_spread(self, y: Floats, m: Floats) -> float:
        found = minimize_scalar(
            lambda u: -self.log_density(y, m, np.exp(u)).sum(),
            bounds=_LOG_SIZES,
            method="bounded",
            options={"xatol": _LOG_SIZE_TOLERANCE},
        )
        return float(np.exp(found.x))


class Binomial(Family):
    """The gamma function extends it to an n that is not whole, as one that the model computes seldom is."""

    name = "binomial"
    counts = True
    has_trials = True

    def log_density(self, y: Floats, *given: Floats) -> Floats:
        n, p = given
        return _log_choose(n, y) + y * np.log(p) + (n - y) * np.log1p(-p)

    def scores(self, y: Floats, *given: Floats) -> list[Floats]:
        n, p = given
        return [_digamma_step(n - y + 1, y) + np.log1p(-p), y / p - (n - y) / (1 - p)]

    def variance(self, *given: Floats) -> Floats:
        n, p = given[:2]
        return np.maximum(n * p * (1 - p), _LEAST_VARIANCE)

    def deviance(self, y: Floats, *given: Floats) -> Floats:
        n, p = given[:2]
        share = y / np.where(n > 0, n, 1.0)
        return 2 * (xlogy(y, share / p) + xlog1py(n - y, (p - share) / (1 - p)))

    def draw(self, rng: np.random.Generator, *given: Floats) -> Floats:
        n, p = given
        return rng.binomial(np.minimum(n, _LARGEST_DRAWN).round().astype(np.int64), p).astype(float)

    def floored(self, *given: Floats) -> list[Floats]:
        n, p, *rest = given
        return [np.maximum(n, 0.0), np.clip(p, _LEAST_CHANCE, 1 - _LEAST_CHANCE), *rest]

    def mean(self, *given: Floats) -> Floats:
        return given[0] * given[1]

    def location_derivatives(self, *given: Floats) -> list[Floats]:
        return [given[1], given[0]]


class BetaBinomial(Binomial):
    """Any two of its trials have the correlation rho, so its variance is 1 + (n - 1) rho times the binomial's."""

    name = "betabinomial"
    spread = "rho"
    spread_is_scale = False

    def log_density(self, y: Floats, *given: Floats) -> Floats:
        n, p, rho = given
        a, b = _shapes(p, rho)
        return super().log_density(y, n, p) + _log_rising(a, y) + _log_rising(b, n - y) - _log_rising(a + b, n)

    def scores(self, y: Floats, *given: Floats) -> list[Floats]:
        n, p, rho = given
        a, b = _shapes(p, rho)
        by_a, by_b, by_both = _digamma_step(a, y), _digamma_step(b, n - y), _digamma_step(a + b, n)
        by_n = _digamma_step(n - y + 1, y) - _digamma_step(b + n - y, a + y)
        return [by_n, (a + b) * (by_a - by_b), (by_both - p * by_a - (1 - p) * by_b) / rho**2]

    def variance(self, *given: Floats) -> Floats:
        n, p, rho = given
        return super().variance(n, p) * (1 + (n - 1) * rho)

    def deviance(self, y: Floats, *given: Floats) -> Floats:
        """The quasi-likelihood's, since the true one has no closed form."""
        n, p, rho = given
        return super().deviance(y, n, p) / (1 + (n - 1) * rho)

    def draw(self, rng: np.random.Generator, *given: Floats) -> Floats:
        n, p, rho = given
        return super().draw(rng, n, rng.beta(*_shapes(p, rho)))

    def spread_information(self, *given: Floats) -> Floats:
        n, _, rho = given
        return 0.5 * n * np.maximum(n - 1, 0) / (1 + (n - 1) * rho) ** 2


def _shapes(p: Floats, rho: Floats) -> tuple[Floats, Floats]:
    """Of the beta distribution with the mean p."""
    total = 1 / rho - 1
    return p * total, (1 - p) * total


def _log_choose(n: Floats, y: Floats) -> Floats:
    return -np.log1p(n) - betaln(n - y + 1, y + 1)


def _log_rising(a: Floats, k: Floats) -> Floats:
    """The logarithm of a (a + 1) ... (a + k - 1) / a^k, which tends to 0 as a grows."""
    direct = gammaln(a + k) - gammaln(a) - k * np.log(a)
    if not np.any(a >= _STIRLING):
        return direct
    return np.where(a >= _STIRLING, (a + k - 0.5) * np.log1p(k / a) - k - k / (a + k) / (12 * a), direct)


def _digamma_step(a: Floats, k: Floats) -> Floats:
    """digamma(a + k) - digamma(a), without cancellation where a is large."""
    series = np.log1p(k / a) + k / (a + k) / (2 * a) * (1 + (1 / a + 1 / (a + k)) / 6)
    return np.where(a >= _STIRLING, series, digamma(a + k) - digamma(a))


FamilyName = Literal["normal", "poisson", "negbin"]
"""Those that need no `observe` line, since a quantity of the model is their mean."""
FAMILIES: dict[str, Family] = {
    family.name: family for family in (Normal(), Poisson(), NegativeBinomial(), Binomial(), BetaBinomial(), Lognormal())
}
