"""Fits and likelihoods with `observe` lines, against ones that are written out with scipy."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import stdlang
from stdlang import _inputs
from stdlang.inference import fitting

SPEC = """
group sex = f, m
param beta[sex] = [2.0, 1.6]
param share = 0.6
param reported = 0.7
param size = 30
param rho = 0.02
param cv = 0.1
param sensitivity = 0.9
compartment S[sex] = 9000
infected I[sex] = 300
infect S[sex] -> I[sex] : beta[sex] * S[sex] * sum(I) / sum(S + I)
flow I[sex] -> S[sex] : I[sex]
count diagnoses[sex] = I[sex]
count symptomatic = share * I[f] + 0.9 * I[m]
output prevalence[sex] = I[sex] / (S[sex] + I[sex])
at 3.5 : reported = 1.2 * reported

observe cases[sex] ~ negbin(reported * diagnoses[sex], size)
observe positive[sex] ~ binomial(column("tested"), sensitivity * prevalence[sex])
observe ill ~ betabinomial(column("asked"), symptomatic / sum(diagnoses), rho)
observe load ~ normal(sum(I), cv * sum(I))
observe titre ~ lognormal(log(sum(I) * column("dilution")), cv * sqrt(column("dilution")))
observe deaths ~ poisson(0.001 * sum(diagnoses))
"""
FREE = ["beta", "share", "reported", "size", "rho", "cv", "sensitivity"]
TRUE = np.array([2.0, 1.6, 0.6, 0.7, 30, 0.02, 0.1, 0.9])
T = np.arange(1.0, 13)
BESIDE = {"tested[f]": 200 + 10 * T, "tested[m]": 400 - 10 * T, "asked": 300 + T, "dilution": 1 + T % 3}


def by_hand(values):
    *beta, share, reported, size, rho, cv, sensitivity = values

    def rates(t, y):
        return [*(beta * (9300 - y[:2]) * y[:2].sum() / 18600 - y[:2]), *y[:2]]

    y = solve_ivp(rates, (0, 12), [300, 300, 0, 0], "DOP853", np.arange(13), rtol=1e-11, atol=1e-9).y
    infected, new = y[:2, 1:], np.diff(y[2:])
    total, p = infected.sum(axis=0), (share * new[0] + 0.9 * new[1]) / new.sum(axis=0)
    found = {}
    for k, sex in enumerate("fm"):
        mean = reported * np.where(T > 3.5, 1.2, 1) * new[k]
        found[f"cases[{sex}]"] = stats.nbinom(size, size / (size + mean))
    for k, sex in enumerate("fm"):
        found[f"positive[{sex}]"] = stats.binom(BESIDE[f"tested[{sex}]"].astype(int), sensitivity * infected[k] / 9300)
    return found | {
        "ill": stats.betabinom(BESIDE["asked"].astype(int), p * (1 / rho - 1), (1 - p) * (1 / rho - 1)),
        "load": stats.norm(total, cv * total),
        "titre": stats.lognorm(cv * np.sqrt(BESIDE["dilution"]), scale=total * BESIDE["dilution"]),
        "deaths": stats.poisson(0.001 * new.sum(axis=0)),
    }


RNG = np.random.default_rng(3)
DATA = {"t": T, **{name: each.rvs(random_state=RNG) for name, each in by_hand(TRUE).items()}, **BESIDE}


def log_likelihood(values):
    pairs = by_hand(values).items()
    return sum((each.logpdf if name in ("load", "titre") else each.logpmf)(DATA[name]).sum() for name, each in pairs)


def differences(function, x, step=1e-5):
    return np.array([(function(x + h) - function(x - h)) / (2 * h.sum()) for h in np.diag(step * x)])


def problem(model, data, free, likelihood="normal"):
    observed = _inputs.observed(model._model, data, None, None, None, None, likelihood)
    return _inputs.problem(model._parameters(None), observed, free, None, 1e-9)


@pytest.fixture(scope="module")
def model():
    return stdlang.loads(SPEC)


def test_the_likelihood_is_the_one_written_by_hand(model):
    density = model.likelihood(DATA, FREE)
    assert density.names == ("beta[f]", "beta[m]", *FREE[1:])
    for values in (TRUE, 1.07 * TRUE):
        assert density.log_likelihood(values) == pytest.approx(log_likelihood(values), rel=1e-7)


@pytest.mark.parametrize("unused", ["_by_tangents", "_by_adjoint"])
def test_the_gradient_is_exact_either_way(model, unused, monkeypatch):
    monkeypatch.setattr(fitting.Problem, unused, lambda *_: None)
    found = model.likelihood(DATA, FREE).gradient(1.03 * TRUE)
    assert found == pytest.approx(differences(log_likelihood, 1.03 * TRUE), rel=1e-5)


@pytest.mark.parametrize(("runs", "threads"), [(1, 1), (5, 1), (300, 2)])
def test_a_batch_has_each_sets_likelihood(model, runs, threads):
    sets = TRUE * np.random.default_rng(0).uniform(0.9, 1.1, (runs, len(TRUE)))
    batch = problem(model, DATA, FREE).batch(sets, threads)
    for k in {0, runs - 1}:
        assert batch.log_likelihoods[k] == pytest.approx(log_likelihood(sets[k]), rel=1e-7)
        means = np.concatenate([each.mean() for each in by_hand(sets[k]).values()])
        assert batch.expected[k] == pytest.approx(means, rel=1e-7)


def test_a_set_without_a_likelihood_has_a_reason(model):
    sets = np.tile(TRUE, (4, 1))
    sets[1, 0], sets[2, -1] = np.nan, 5
    batch = problem(model, DATA, FREE).batch(sets)
    assert np.isneginf(batch.log_likelihoods).tolist() == [False, True, True, False]
    assert "not finite" in batch.reasons[1] and "the p of binomial" in batch.reasons[2] and len(batch.reasons) == 2
    assert np.isnan(batch.replicates(np.random.default_rng(0))).any(axis=1).tolist() == [False, True, True, False]


def test_a_batch_takes_the_spreads_of_columns_without_a_line(model):
    data = DATA | {"I": DATA["load"].round()}
    sets = np.array([[0.6, 50], [0.5, 3], [0.5, -1]])
    found = problem(model, data, ["share"], "negbin")
    assert found.names == ("share", "size(I)")
    total = by_hand(TRUE)["load"].mean()
    for (share, size), value in zip(sets[:2], found.log_likelihoods(sets), strict=False):
        own = stats.nbinom(size, size / (size + total)).logpmf(data["I"]).sum()
        assert value == pytest.approx(own + log_likelihood([*TRUE[:2], share, *TRUE[3:]]), rel=1e-7)
    assert found.log_likelihoods(sets)[2] == -np.inf


def test_runs_that_are_solved_one_at_a_time_follow_events_too(model, monkeypatch):
    monkeypatch.setattr("stdlang.runtime.lane_driver.suits", lambda *_: False)
    sets = np.array([TRUE, 1.05 * TRUE])
    assert problem(model, DATA, FREE).log_likelihoods(sets) == pytest.approx(list(map(log_likelihood, sets)), rel=1e-7)
