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


def test_a_fit_finds_the_maximum_of_the_likelihood_written_by_hand(model):
    fit = model.fit(DATA, FREE[:-1], params={"beta": 2.5, "size": 500, "cv": 0.01}, starts=1)
    best = np.append(list(fit.params.values()), TRUE[-1])
    assert fit.log_likelihood == pytest.approx(log_likelihood(best), rel=1e-7)
    assert np.abs(differences(log_likelihood, best) * best)[:-1].max() < 0.02
    panels = fit.plot().axes
    assert [axes.get_ylabel() for axes in panels[::2]] == list(by_hand(TRUE))
    assert panels[4].lines[1].get_ydata() == pytest.approx(by_hand(best)["positive[f]"].mean(), rel=1e-6)


def test_a_start_at_equilibrium_is_found_for_each_set():
    spec = """
    start at equilibrium
    param beta = 2
    compartment S = 900
    infected I = 100
    infect S -> I : beta * S * I / 1000
    flow I -> S : I
    count cures = I
    observe cases ~ poisson(cures)
    """
    betas, data = np.array([[1.5], [2.0], [4.0]]), {"t": [1, 2], "cases": [480, 530]}
    expected = stats.poisson(1000 * (1 - 1 / betas)).logpmf(data["cases"]).sum(axis=1)
    assert problem(stdlang.loads(spec), data, ["beta"]).log_likelihoods(betas) == pytest.approx(expected, rel=1e-6)


CLINIC = """
time years
group sex = f, m
param rate = 2
param p = 0.5
compartment x = 0
x' = 1
count visits = rate * (t - 2000)
prior rate ~ gamma(2, 1)
prior p ~ uniform(0.1, 0.9)
observe "new cases"[sex] ~ poisson(visits)
observe positive ~ binomial(column("number tested"), p)
"""
YEARS = {
    "year": [2010, 2011, 2012],
    "new cases[f]": [30, 35, 39],
    "new cases[m]": [33, 31, 36],
    "positive": [3, 9, 6],
    "number tested": [10, 20, 30],
}


@pytest.mark.parametrize(
    ("start", "heading", "options", "middles"),
    [
        ("", "year", None, 11.5),
        ("start 2005", "year", None, 11.5),
        ("start 2010", "t", None, 11.5),
        ("start 2005", "t", None, 10.5),
        ("", "year", {"period": "ending"}, 10.5),
    ],
)
def test_a_calendar_year_covers_that_year(start, heading, options, middles):
    data = {heading if name == "year" else name: values for name, values in YEARS.items()}
    fit = stdlang.loads(CLINIC + start).fit(data, table=options, starts=1)
    assert fit.params == pytest.approx({"rate": 204 / 6 / middles, "p": 18 / 60}, rel=1e-5)
    said = f"the row for 2010 covers t = {1998.5 + middles:g} to {1999.5 + middles:g}"
    assert sum(said in note for note in fit.notes) == 1


def test_a_prior_bounds_a_fit_and_does_not_weigh_it():
    with pytest.warns(stdlang.StdlangWarning, match="bound"):
        fit = stdlang.loads(CLINIC).fit(YEARS | {"positive": [0, 1, 0]}, starts=1)
    assert fit.params == pytest.approx({"rate": 204 / 6 / 11.5, "p": 0.1}, rel=1e-5)


def test_rows_and_columns_that_lack_values_are_left_out_with_a_note():
    fit = stdlang.loads(CLINIC).fit(YEARS | {"number tested": [10, None, 30], "new cases[m]": [None] * 3}, starts=1)
    assert fit.params == pytest.approx({"rate": 104 / 3 / 11.5, "p": 9 / 40}, rel=1e-5)
    notes = " ".join(fit.notes)
    assert "'number tested' is missing: the data, row 2" in notes and "were not used: new cases[m]" in notes


def test_a_factor_that_changes_within_a_period_gets_a_note():
    def is_noted(spec):
        return any("at the end of each period" in note for note in problem(stdlang.loads(spec), YEARS, None).data.notes)

    assert not is_noted(CLINIC) and not is_noted(CLINIC + "at 2011 : rate = 3")
    assert is_noted(CLINIC.replace("poisson(visits)", "poisson(x * visits)"))
    assert is_noted(CLINIC.replace("poisson(visits)", "poisson(p * visits)") + "at 2011 : p = 0.6")


def test_a_fit_counts_the_sets_that_have_no_likelihood():
    fit = stdlang.loads(CLINIC.replace('"), p)', '"), 2.5 * p)')).fit(YEARS, starts=4)
    assert fit.params["p"] == pytest.approx(0.12, rel=1e-5) and " of 4 starts" in fit.notes[0]
    assert "The likelihood was 0 for" in fit.notes[1] and "the p of binomial is 1.25" in fit.notes[1]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"positive": [3, 21, 6]}, {}, "row 2: 'positive' is 21, above its denominator, 20"),
        ({"positive": [3, 9, -6]}, {}, "row 3: 'positive' is -6"),
        ({"new cases[m]": [3.5, 9, 6]}, {}, r"row 1: 'new cases\[m\]' is 3.5"),
        ({"number tested": [10, 20.5, 30]}, {}, "row 2: the denominator of 'positive' is 20.5"),
        ({"number tested": None}, {}, "no column 'number tested'"),
        ({}, {"params": {"p": 0.95}}, "p starts at 0.95, which its prior rules out"),
        ({}, {"params": {"p": 1.5}, "free": ["rate"]}, "the p of binomial is 1.5"),
    ],
)
def test_impossible_data_and_values_are_refused_with_their_place(changes, options, message):
    data = {name: values for name, values in (YEARS | changes).items() if values}
    with pytest.raises(stdlang.SpecError, match=f"(?s){message}.*<model>:1[0-2]:"):
        stdlang.loads(CLINIC).fit(data, **options)


def test_a_likelihood_is_only_for_columns_without_a_line():
    model, more = stdlang.loads(CLINIC), YEARS | {"visits": [31, 33, 38]}
    with pytest.warns(stdlang.StdlangWarning, match="poisson likelihood was not used"):
        alone = model.likelihood(YEARS, likelihood="poisson").log_likelihood([3, 0.3])
    with pytest.warns(stdlang.StdlangWarning, match="left out: visits"):
        assert model.likelihood(more).log_likelihood([3, 0.3]) == pytest.approx(alone)
    own = stats.poisson(3 * np.array([10.5, 11.5, 12.5])).logpmf(more["visits"]).sum()
    assert model.likelihood(more, likelihood="poisson").log_likelihood([3, 0.3]) == pytest.approx(alone + own)
    assert model.likelihood(more, columns={"visits": "visits"}).names == ("rate", "p", "sd(visits)")


def test_headings_without_data_are_not_called_missing(tmp_path):
    (tmp_path / "empty.csv").write_text(",".join(YEARS))
    with pytest.raises(stdlang.StdlangError, match="has only one row"):
        stdlang.loads(CLINIC).fit(tmp_path / "empty.csv")
