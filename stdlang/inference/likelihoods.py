"""The distributions of an observation y about the model's value m. A new one is a class and a row of FAMILIES."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betaln, digamma, gammaln, xlogy

from stdlang.base.arrays import Floats

_LEAST_MEAN = 1e-12  # of a count, so that a case where the model has none is very unlikely but not impossible
_LEAST_RELATIVE_SD = 1e-9  # an exact fit would otherwise have an infinite likelihood
_LEAST_SD = 1e-150  # the same for data that are all 0; its square is still a float
_LOG_SIZES = (-5, 20)  # from far more scatter than data show, to no more than Poisson's
_LOG_SIZE_TOLERANCE = 1e-7  # far below any sampling error


class Family(ABC):
    spread = ""  # the name of the family's own parameter, if it has one; each column has its own value
    counts = False
    spread_is_scale = True  # it only scales the deviance, so that a single column's best fit does not depend on it

    @abstractmethod
    def log_density(self, y: Floats, m: Floats, spread: float, /) -> Floats: ...

    @abstractmethod
    def variance(self, m: Floats, spread: float, /) -> Floats: ...

    @abstractmethod
    def deviance(self, y: Floats, m: Floats, spread: float, /) -> Floats: ...

    @abstractmethod
    def spread_score(self, y: Floats, m: Floats, spread: float, /) -> Floats:
        """The derivative of the log density by the spread."""

    @abstractmethod
    def best_spread(self, y: Floats, m: Floats) -> float: ...

    def mean(self, m: Floats) -> Floats:
        return np.maximum(m, _LEAST_MEAN) if self.counts else m


class Normal(Family):
    spread = "sd"

    def log_density(self, y: Floats, m: Floats, sd: float) -> Floats:
        return -0.5 * ((y - m) / sd) ** 2 - np.log(sd) - 0.5 * np.log(2 * np.pi)

    def variance(self, m: Floats, sd: float) -> Floats:
        return np.full(len(m), sd**2)

    def deviance(self, y: Floats, m: Floats, sd: float) -> Floats:
        return ((y - m) / sd) ** 2

    def spread_score(self, y: Floats, m: Floats, sd: float) -> Floats:
        return (((y - m) / sd) ** 2 - 1) / sd

    def best_spread(self, y: Floats, m: Floats) -> float:
        return float(max(np.sqrt(np.mean((y - m) ** 2)), _LEAST_RELATIVE_SD * np.abs(y).max(), _LEAST_SD))


class Poisson(Family):
    counts = True

    def log_density(self, y: Floats, m: Floats, unused: float) -> Floats:
        return xlogy(y, m) - m - gammaln(y + 1)

    def variance(self, m: Floats, unused: float) -> Floats:
        return m

    def deviance(self, y: Floats, m: Floats, unused: float) -> Floats:
        return 2 * (xlogy(y, y / m) - (y - m))

    def spread_score(self, y: Floats, m: Floats, unused: float) -> Floats:
        return np.zeros(len(y))

    def best_spread(self, y: Floats, m: Floats) -> float:
        return 1.0


class NegativeBinomial(Family):
    """Its variance is m + m² / size."""

    spread = "size"
    counts = True
    spread_is_scale = False

    def log_density(self, y: Floats, m: Floats, size: float) -> Floats:
        return -betaln(y + 1, size) - np.log(y + size) - size * np.log1p(m / size) + xlogy(y, m / (m + size))

    def variance(self, m: Floats, size: float) -> Floats:
        return m + m * m / size

    def deviance(self, y: Floats, m: Floats, size: float) -> Floats:
        return 2 * (xlogy(y, y / m) - (y + size) * np.log1p((y - m) / (m + size)))

    def spread_score(self, y: Floats, m: Floats, size: float) -> Floats:
        return digamma(y + size) - digamma(size) - np.log1p(m / size) + (m - y) / (m + size)

    def best_spread(self, y: Floats, m: Floats) -> float:
        found = minimize_scalar(
            lambda u: -self.log_density(y, m, np.exp(u)).sum(),
            bounds=_LOG_SIZES,
            method="bounded",
            options={"xatol": _LOG_SIZE_TOLERANCE},
        )
        return float(np.exp(found.x))


FamilyName = Literal["normal", "poisson", "negbin"]
FAMILIES: dict[str, Family] = {"normal": Normal(), "poisson": Poisson(), "negbin": NegativeBinomial()}
