"""Sensitivities and fits."""

import json

import numpy as np
import pandas as pd
import pytest
from random_specs import random_spec
from scipy import stats
from support import SIR, SIS, STRICT, cli, close, differences, load, spec, unwarned

import stdlang

pytestmark = STRICT
COUNTED = SIR + "count cases = beta * S * I / N"
T = np.arange(0, 61.0, 2)


def by_differences(model, t, values, name, step=1e-5, rtol=1e-13):
    def solve(x):
        run = model.simulate(t, dict(zip(values, x, strict=True)), rtol=rtol)
        return run[name] if name else run.y

    return differences(solve, list(values.values()), step)


@pytest.mark.parametrize("seed", range(10, 15))
def test_sensitivities_of_random_specs(seed):
    model, values, t = (
        stdlang.loads(random_spec(seed)[0]),
        {"a[2]": 0.8, "b": 0.6, "C[1,1]": 0.5, "I[1]": 0.2},
        [0, 0.5, 1],
    )
    found = model.sensitivities(t, values, values, rtol=1e-11)
    # A corner in a rate leaves an error of up to 1e-9 in a run, which too short a step would magnify.
    close(found.y, by_differences(model, t, values, None, 3e-4, 1e-14), 1e-5, 1e-6)
    assert found.exact


@pytest.mark.parametrize(
    ("more", "exact"),
    [
        ("flow I -> S : (k if t > T else 0) * I", True),
        ("flow I -> S : k * I * (mod(t, T) < 1)", True),
        ("at T : beta = k * beta, I = k * I + t", True),
        ("when I > 100 * T : gamma = gamma + k, S = S + I", True),
        ("when t > T : I = k * I", True),
        ("at T : gamma = k\nwhen gamma < 0.9 : S = k * S", True),
        ("input u = linear([0, 2, 9], [0, 1, 0])\nflow I -> S : k * u * I\nat T : I = 2 * I", True),
        ("flow I -> S : k * I * delay(I, 1) / (1000 * T)", True),
        ("flow I -> S : k * I * delay(I, T) / 1000", False),
        ("flow I -> S : k * I * (I > 100 * T)", False),
        (
            "flow I -> S : k * I * (t > T)\nflow S -> I : S * (t > 2.7) * (t < 2.8) * 0\nat T + 1 : gamma = 2",
            False,
        ),
    ],
)
def test_sensitivities_through_breakpoints_and_events(more, exact):
    model = spec(SIS, "param T = 2.7\nparam k = 0.3\ncount cases = beta * I\noutput seen = k * cases", more)
    values, t = {"T": 2.7, "k": 0.3, "beta": 2.0, "I": 10.0}, [0, 2, 4, 7]
    found = model.sensitivities(t, values, rtol=1e-11)
    for name in ("I", "seen"):
        close(found[name], by_differences(model, t, values, name), 1e-4, 1e-4)
    assert found.exact == exact


def test_the_derivative_by_a_breakpoint_is_one():
    close(
        spec("param T = 3\ncompartment x = 0\nx' = 1 if t < T else 0").sensitivities([0, 2, 5])["x"].ravel(),
        [0, 0, 1],
    )


def test_sensitivities_with_age_and_with_stages():
    for name, values in (
        ("huang_reduced", {"beta": 1.09, "mu": 1.0}),
        ("blythe_erlang", {"sigma": 0.2, "I": 100.0}),
    ):
        close(
            load(name).sensitivities([0, 2], values)["prevalence"],
            by_differences(load(name), [0, 2], values, "prevalence"),
            1e-5,
            1e-9,
        )


def simulated(model, likelihood, random):
    run = model.simulate(T)
    mean = run["cases"][1:]
    draw = {
        "normal": lambda: random.normal(mean, 4),
        "poisson": lambda: random.poisson(mean),
        "negbin": lambda: random.negative_binomial(15, 15 / (15 + mean)),
    }
    return pd.DataFrame({"time": T[1:], "cases": draw[likelihood]()})


@pytest.mark.parametrize("likelihood", ["normal", "poisson", "negbin"])
def test_intervals_cover_the_truth(likelihood):
    """With 100 fits, a true coverage of 95% gives 88 to 99 but for one time in 130."""
    model, random, truth, covered = spec(COUNTED), np.random.default_rng(1), [0.5, 0.25, 2], np.zeros(3)
    for _ in range(100):
        with unwarned():
            fit = model.fit(simulated(model, likelihood, random), ["beta", "gamma"], likelihood, starts=1)
        covered += [
            low < value < high
            for value, (low, high) in zip(truth, [*fit.intervals.values(), fit.r0_interval], strict=True)
        ]
    assert covered.min() >= 88 and covered.max() <= 99


@pytest.mark.quick
def test_a_straight_line_matches_linear_regression():
    y = 3 - 0.5 * T + np.random.default_rng(2).normal(0, 1, len(T))
    model, line = spec("param slope = -1\ncompartment x = 1\nx' = slope"), stats.linregress(T, y)
    for profile in (False, True):
        fit = model.fit({"t": T, "x": y}, ["slope", "x"], profile=profile)
        close(list(fit.params.values()), [line.slope, line.intercept], 1e-6)
        close(fit.intervals["slope"], line.slope + stats.t.ppf([0.025, 0.975], len(T) - 2) * line.stderr, 1e-5)
    residuals = y - line.intercept - line.slope * T
    close(fit.aic, 6 - 2 * stats.norm.logpdf(residuals, 0, residuals.std()).sum())


def test_a_product_is_reported_as_such():
    model = spec(COUNTED.replace("param beta = 0.5", "param c = 2\nparam q = 0.25\nlet beta = c * q"))
    with pytest.warns(stdlang.StdlangWarning, match="c and q cannot be told apart.*only their product"):
        fit = model.fit(simulated(model, "poisson", np.random.default_rng(3)), ["c", "q", "gamma"], "poisson", starts=2)
    assert fit.intervals["c"] == fit.intervals["q"] == (0, np.inf) and "not determined" in repr(fit)
    assert 1.5 < fit.r0_interval[0] < 2 < fit.r0_interval[1] < 3


def test_an_estimate_on_a_bound_is_reported():
    model = spec(COUNTED)
    with pytest.warns(stdlang.StdlangWarning, match="beta sits on its upper bound"):
        fit = model.fit(
            simulated(model, "poisson", np.random.default_rng(3)),
            ["beta"],
            "poisson",
            bounds={"beta": (0.1, 0.49)},
            starts=2,
        )
    close([fit.params["beta"], fit.intervals["beta"][1]], 0.49, 1e-5)


def test_overdispersion_is_reported():
    model = spec(COUNTED)
    data = simulated(model, "negbin", np.random.default_rng(4)) * [1, 20]
    with pytest.warns(stdlang.StdlangWarning, match="use the negbin"):
        model.fit(data, ["beta", "gamma"], "poisson", {"S": 19800, "I": 200}, starts=1)


def test_several_starts_escape_a_local_optimum():
    model = spec("param w = 0.7\ncompartment x = 0\nx' = w * cos(w * t)")
    data = {"t": T / 8, "x": np.sin(2.9 * T / 8) + np.random.default_rng(0).normal(0, 0.01, len(T))}
    with unwarned():
        assert abs(model.fit(data, ["w"], starts=1).params["w"] - 2.9) > 0.5
    close(model.fit(data, {"w": (0.5, 4)}, starts=10).params["w"], 2.9, 1e-3)


def test_the_time_of_a_change_can_be_fitted():
    model = spec("param T = 10\ncompartment x = 0\nx' = 1 if t < T else 0")
    close(model.fit({"t": T, "x": np.minimum(T, 33)}, ["T"], starts=1).params["T"], 33)


@pytest.mark.parametrize(
    ("likelihood", "density"),
    [
        ("normal", lambda y, m, v: stats.norm.logpdf(y, m, v[2])),
        ("poisson", lambda y, m, v: stats.poisson.logpmf(y, m)),
        ("negbin", lambda y, m, v: stats.nbinom.logpmf(y, v[2], v[2] / (v[2] + m))),
    ],
)
def test_plain_functions_for_samplers(likelihood, density):
    model = spec(COUNTED)
    data = simulated(model, "negbin", np.random.default_rng(5))
    found = model.likelihood(data, ["beta", "gamma"], likelihood, rtol=1e-12)
    v = np.array([0.55, 0.3, 7][: len(found.names)])
    close(
        found.log_likelihood(v),
        density(data["cases"], model.simulate(T, {"beta": 0.55, "gamma": 0.3})["cases"][1:], v).sum(),
    )
    close(found.gradient(v), differences(found.log_likelihood, v), 1e-5)


def test_an_untidy_file_on_a_calendar_and_the_saved_parameters(tmp_path):
    (tmp_path / "m.std").write_text("time years\n" + COUNTED)
    cases = spec(COUNTED).simulate(np.arange(31))["cases"][1:]
    rows = [f"{1975 + k};{f'{value:.6f}'.replace('.', ',') if k != 4 else 'NR'};x" for k, value in enumerate(cases)]
    (tmp_path / "d.csv").write_text(
        "\n".join(["Reports", "Year;New Cases;Remark", "1974;999;x", *rows, "Source: simulated"])
    )
    options = [
        "--column",
        "cases=New Cases",
        "--between",
        "1975..2004",
        "--start",
        1974,
        "--set",
        "beta=0.9",
        "--set",
        "gamma=0.25",
        "--starts",
        2,
    ]
    outcome = cli(
        "fit",
        tmp_path / "m.std",
        tmp_path / "d.csv",
        "--free",
        "beta=0.1..2",
        *options,
        "-o",
        tmp_path / "fit.json",
        "--plot",
        tmp_path / "fit.png",
    )
    assert "29 observations; the run starts at t = 1974" in outcome.out
    close(
        json.loads(
            cli("r0", tmp_path / "m.std", "--params", tmp_path / "fit.json", "--set", "gamma=0.1", "--json").out
        )["r0"],
        5,
        1e-6,
    )


def test_a_frame_with_the_time_as_its_index():
    model = spec(SIR)
    frame = model.simulate(T).to_pandas().set_index("t")[["I"]]
    with unwarned():
        close(model.fit(frame, "beta", params={"beta": 0.4}, starts=1).params["beta"], 0.5, 1e-6)


def test_version_1_of_the_parameter_file(tmp_path):
    (tmp_path / "p.json").write_text(
        '{"format": "stdlang-parameters", "version": 1, "params": {"beta": 3, "I": 5}, "aic": 1}'
    )
    assert spec(SIS).r0(tmp_path / "p.json") == pytest.approx(3)
