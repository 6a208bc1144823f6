"""Priors against scipy.stats."""

import numpy as np
import pytest
from scipy import stats

import stdlang
from stdlang.inference.priors import Priors

pytestmark = pytest.mark.quick

BASE = "group g = a, b\nparam k = 0.5\nparam c[g] = [1, 2]\ncompartment x = 1\nflow x -> : k * sum(c) * x\n"


def priors(lines, params=None):
    return Priors.of(stdlang.loads(BASE + lines)._parameters(params))


@pytest.mark.parametrize(
    ("text", "peer"),
    [
        ("normal(1, 2)", stats.norm(1, 2)),
        ("lognormal(0.4, 0.3)", stats.lognorm(0.3, scale=np.exp(0.4))),
        ("uniform(0.2, 3)", stats.uniform(0.2, 2.8)),
        ("beta(2, 5)", stats.beta(2, 5)),
        ("gamma(3, 4)", stats.gamma(3, scale=0.25)),
        ("exponential(4)", stats.expon(scale=0.25)),
    ],
)
def test_each_family(text, peer):
    found = priors(f"prior k ~ {text}")
    x, u = np.array([-1, 0.1, 0.3, 0.9, 2, 5]), np.array([1e-6, 0.2, 0.5, 0.999])
    assert found.log_density(x[:, None]) == pytest.approx(peer.logpdf(x))
    assert found.from_unit(u[:, None])[:, 0] == pytest.approx(peer.ppf(u))
    assert found.support[0] == pytest.approx(peer.support())
    assert found.texts == [text]


def test_a_prior_may_depend_on_a_value_whose_own_prior_comes_later():
    found = priors("let centre = log(k)\nprior c ~ lognormal(centre, [0.1, 0.2])\nprior k ~ uniform(1, 3)")
    assert [item.label for item in found.free] == ["c[a]", "c[b]", "k"]
    u = np.random.default_rng(1).uniform(size=(5, 3))
    k = 1 + 2 * u[:, 2:]
    peer = stats.lognorm([0.1, 0.2], scale=k)
    values = found.from_unit(u)
    assert values == pytest.approx(np.hstack([peer.ppf(u[:, :2]), k]))
    assert found.log_density(values) == pytest.approx(peer.logpdf(values[:, :2]).sum(axis=1) - np.log(2))
    assert not found.are_independent
    assert found.texts == ["lognormal, given k", "lognormal, given k", "uniform(1, 3)"]


def test_one_element_may_bound_another():
    found = priors("prior c[a] ~ uniform(0, c[b])\nprior c[b] ~ exponential(1)")
    assert found.log_density(np.array([[1.0, 2], [3, 2]])) == pytest.approx([-np.log(2) - 2, -np.inf])


def test_a_start_outside_the_support_names_the_line():
    with pytest.raises(stdlang.SpecError, match=r"(?s)k starts at 4.*:6:7.*from 0 to 1"):
        priors("prior k ~ beta(2, 2)").check_start(np.array([4.0]))


def test_an_argument_that_given_values_make_impossible():
    with pytest.raises(stdlang.SpecError, match="in the prior of k, the sd is -1"):
        priors("prior k ~ normal(0, c[a])", {"c[a]": -1})
