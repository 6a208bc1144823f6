"""The distributions of an observation y about the model's value m. A new one is a class and a row of FAMILIES."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betaln, digamma, gammaln, xlogy

_TINY = 1e-12


class Normal:
    """`spread` names the family's own parameter, of which each column has one."""

    spread = "sd"
    counts = False

    def log(self, y: Any, m: Any, sd: float) -> Any:
        return -0.5 * ((y - m) / sd) ** 2 - np.log(sd) - 0.5 * np.log(2 * np.pi)

    def variance(self, m: Any, sd: float) -> Any:
        return np.full(len(m), sd**2)

    def deviance(self, y: Any, m: Any, sd: float) -> Any:
        return ((y - m) / sd) ** 2

    def by_spread(self, y: Any, m: Any, sd: float) -> Any:
        return (((y - m) / sd) ** 2 - 1) / sd

    def best_spread(self, y: Any, m: Any) -> float:
        return float(max(np.sqrt(np.mean((y - m) ** 2)), 1e-9 * np.abs(y).max(), 1e-150))

    def mean(self, m: Any) -> Any:
        return m


class Poisson(Normal):
    spread = ""
    counts = True

    def log(self, y: Any, m: Any, unused: float) -> Any:
        return xlogy(y, m) - m - gammaln(y + 1)

    def variance(self, m: Any, unused: float) -> Any:
        return m

    def deviance(self, y: Any, m: Any, unused: float) -> Any:
        return 2 * (xlogy(y, y / m) - (y - m))

    def best_spread(self, y: Any, m: Any) -> float:
        return 1.0

    def mean(self, m: Any) -> Any:
        return np.maximum(m, _TINY)


class NegativeBinomial(Poisson):
    """Its variance is m + m² / size."""

    spread = "size"

    def log(self, y: Any, m: Any, size: float) -> Any:
        return -betaln(y + 1, size) - np.log(y + size) - size * np.log1p(m / size) + xlogy(y, m / (m + size))

    def variance(self, m: Any, size: float) -> Any:
        return m + m * m / size

    def deviance(self, y: Any, m: Any, size: float) -> Any:
        return 2 * (xlogy(y, y / m) - (y + size) * np.log1p((y - m) / (m + size)))

    def by_spread(self, y: Any, m: Any, size: float) -> Any:
        return digamma(y + size) - digamma(size) - np.log1p(m / size) + (m - y) / (m + size)

    def best_spread(self, y: Any, m: Any) -> float:
        found = minimize_scalar(
            lambda u: -self.log(y, m, np.exp(u)).sum(),
            bounds=(-5, 20),
            method="bounded",
            options={"xatol": 1e-7},
        )
        return float(np.exp(found.x))


FAMILIES = {"normal": Normal(), "poisson": Poisson(), "negbin": NegativeBinomial()}
