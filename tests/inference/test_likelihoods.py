"""Each family against scipy's distribution."""

import numpy as np
import pytest
from scipy import stats
from support import close

from stdlang.inference.likelihoods import FAMILIES

DISTRIBUTIONS = {
    "normal": stats.norm,
    "poisson": lambda m, unused: stats.poisson(m),
    "negbin": lambda m, size: stats.nbinom(size, size / (size + m)),
}


@pytest.mark.quick
@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_agrees_with_scipy(name):
    family, y, m = FAMILIES[name], np.array([1.0, 4, 30]), np.array([0.5, 6, 21])

    def log(mean, spread):
        frozen = DISTRIBUTIONS[name](mean, spread)
        return frozen.logpmf(y) if family.counts else frozen.logpdf(y)

    close(family.log_density(y, m, 3), log(m, 3))
    close(family.variance(m, 3), DISTRIBUTIONS[name](m, 3).var())
    close(family.deviance(y, m, 3), 2 * (log(y, 3) - log(m, 3)))
    close(family.spread_score(y, m, 3), (log(m, 3 + 1e-5) - log(m, 3 - 1e-5)) / 2e-5, rtol=1e-6)
