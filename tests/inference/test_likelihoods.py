"""Each family against scipy's distribution."""

import numpy as np
import pytest
from scipy import stats
from support import close

from stdlang.inference.likelihoods import FAMILIES
from stdlang.ir.distributions import OBSERVATIONS

pytestmark = pytest.mark.quick

Y, M, N, P = np.array([[1.0, 4, 30], [0.5, 6, 21], [3, 9, 40], [0.2, 0.5, 0.6]])
CASES = {
    "normal": (stats.norm, [M, np.full(3, 3.0)]),
    "lognormal": (lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean)), [np.log(M), np.full(3, 0.4)]),
    "poisson": (stats.poisson, [M]),
    "negbin": (lambda m, size: stats.nbinom(size, size / (size + m)), [M, np.array([3, 0.7, 2e4])]),
    "binomial": (lambda n, p: stats.binom(n.astype(int), p), [N, P]),
    "betabinomial": (
        lambda n, p, rho: stats.betabinom(n.astype(int), p * (1 - rho) / rho, (1 - p) * (1 - rho) / rho),
        [N, P, np.array([0.3, 2e-5, 0.05])],
    ),
}


def log_density(name, *given):
    frozen = CASES[name][0](*given)
    return frozen.logpmf(Y) if FAMILIES[name].counts else frozen.logpdf(Y)


@pytest.mark.parametrize("name", OBSERVATIONS)
def test_a_family_agrees_with_scipy(name):
    family, (distribution, given) = FAMILIES[name], CASES[name]
    close(family.log_density(Y, *given), log_density(name, *given))
    close(family.mean(*given), distribution(*given).mean())
    close(family.variance(*given), given[1] ** 2 if name == "lognormal" else distribution(*given).var())


@pytest.mark.parametrize("name", ["normal", "lognormal", "poisson", "negbin", "binomial"])
def test_the_deviance_is_measured_from_a_perfect_fit(name):
    given = CASES[name][1]
    perfect = {"binomial": [N, Y / N], "lognormal": [np.log(Y), *given[1:]]}.get(name, [Y, *given[1:]])
    close(FAMILIES[name].deviance(Y, *given), 2 * (log_density(name, *perfect) - log_density(name, *given)))


@pytest.mark.parametrize("name", OBSERVATIONS)
def test_the_scores_are_the_derivatives_of_the_density(name):
    family, given = FAMILIES[name], CASES[name][1]
    for k, score in enumerate(family.scores(Y, *given)):
        step = 1e-4 * given[k]
        above, below = (family.log_density(Y, *given[:k], given[k] + h, *given[k + 1 :]) for h in (step, -step))
        assert score * given[k] == pytest.approx((above - below) / 2e-4, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("name", OBSERVATIONS)
def test_draws_follow_the_distribution(name):
    distribution, given = CASES[name]
    drawn = FAMILIES[name].draw(np.random.default_rng(1), *(np.tile(each, (20_000, 1)) for each in given))
    assert (drawn <= Y).mean(axis=0) == pytest.approx(distribution(*given).cdf(Y), abs=0.015)


def test_without_extra_scatter_the_wider_families_become_the_narrower():
    close(FAMILIES["negbin"].log_density(Y, M, np.full(3, 1e17)), stats.poisson(M).logpmf(Y))
    close(FAMILIES["betabinomial"].log_density(Y, N, P, np.full(3, 1e-17)), stats.binom(N, P).logpmf(Y))
