"""Runs, sweeps, derivatives and fits that start at equilibrium, against closed forms, long runs and differences."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from support import SIR, SIS, STRICT, cli, close, differences, endemic, imported, reference, spec, unwarned

import stdlang
from stdlang.inference import fitting

pytestmark = STRICT
SETTLED = "start at equilibrium"
BISTABLE = """
    param beta = 5
    param seed = 0.5
    compartment S = 1 - seed
    infected I = seed
    infect S -> I : beta * S * I^2
    flow I -> S : I
"""
BRUSSELATOR = """
    param b = 3
    compartment X = 1
    compartment Y = 1
    recruit X : 1
    flow X -> Y : b * X
    flow Y -> X : X^2 * Y
    flow X -> : X
"""
PROGRAMME = """
    start 2010 at equilibrium
    group risk = low, high
    param c[risk] = [1.5, 6]
    param care = 1.2
    param waning = 30
    param later = 2
    param size = 1e5
    input trend = linear([2000, 2020], [0.5, 1.5])
    compartment S[risk] = size / c
    infected I[risk] = 100
    compartment T[risk] = 0
    compartment Cured = 0
    let force[risk] = trend * c * sum(c * I) / sum(c * (S + I + T))
    infect S -> I : force per head
    flow I -> T : care per head
    flow T -> S : waning per head
    recruit Cured : waning * sum(T)
    at 2010 : care = 1.1 * care
    at 2013 : care = later
    count cases = sum(force * S)
"""
YEARS = np.arange(2010.0, 2017)


@pytest.mark.quick
def test_each_way_to_ask():
    plain, settled = spec(SIS), spec(SIS, SETTLED)
    close(plain.simulate([0, 3], initial="equilibrium")["I"], [500, 500], 1e-10)
    close(settled.simulate([0, 3], {"beta": 4}, {"S": 1990})["I"], [1500, 1500], 1e-10)
    close(pickle.loads(pickle.dumps(settled)).simulate([0, 1])["I"], [500, 500], 1e-10)
    assert settled.simulate([0, 1], initial="declared")["I"][0] == 10
    close(settled.simulate([0, 1], {"beta": 4}, endemic(plain)[0])["I"][0], 500)
    close(settled.r0(), 2)
    with pytest.raises(stdlang.SpecError, match="'equilibrium', 'declared'"):
        plain.simulate([0, 1], initial="steady")
    with pytest.raises(stdlang.SpecError, match="compartments are not those"):
        spec(SIR).simulate([0, 1], initial=endemic(plain)[0])


def test_rates_are_held_at_the_start_and_events_wait():
    c = np.array([1.5, 6])

    def rates(_, y):
        s, i, t = y.reshape(3, 2)
        new = c * s * (c @ i) / (c @ (s + i + t))
        return np.concatenate([30 * t - new, new - 1.2 * i, 1.2 * i - 30 * t])

    expected = reference(rates, [*1e5 / c, 100, 100, 0, 0], [0, 100], "LSODA")[-1]
    with pytest.warns(stdlang.StdlangWarning, match="no equilibrium for Cured"):
        run = spec(PROGRAMME).simulate(YEARS)
    close(run.y[0], [*expected, 0], 1e-9)
    assert run["cases"][0] == 0 and [t for t, _ in run.events] == [2010, 2013]


def test_seeded_sets_either_side_of_the_threshold():
    rng = np.random.default_rng(1)
    beta, s = 1 + rng.choice([-1, 1], 200) * 10 ** rng.uniform(-5, 0, 200), 10 ** rng.uniform(0, 7, 200)
    with pytest.warns(stdlang.StdlangWarning, match="dies out"):
        runs = spec(SIS, SETTLED).sweep({"beta": beta, "S": s}, [0, 1])
    close(runs["I"][:, 0], (s + 10) * np.maximum(1 - 1 / beta, 0), 1e-8)
    close(runs["S"][:, 0] + runs["I"][:, 0], s + 10, 1e-10)


def test_the_side_of_an_unstable_equilibrium_decides():
    low, high = (1 - np.sqrt(0.2)) / 2, (1 + np.sqrt(0.2)) / 2
    gaps = np.array([-0.2, -1e-3, -1e-6, 1e-6, 1e-3, 0.7])
    with unwarned():
        close(spec(BISTABLE, SETTLED).sweep({"seed": low + gaps}, [0, 1])["I"][:, 0], np.where(gaps > 0, high, 0))
        assert spec(BISTABLE, SETTLED).simulate([0, 1], {"beta": 3.9999, "seed": 0.9})["I"][0] == 0  # a slow passage


def test_an_epidemic_ends_at_its_final_size():
    def final(beta):
        return brentq(lambda s: np.log(s / 990) + beta / 0.25 * (1 - s / 1000), 1, 900, xtol=1e-12)

    with unwarned():
        found = spec(SIR, SETTLED).sensitivities([0, 1], ["beta"])
    close(found.run["S"], final(0.5))
    assert not found.exact
    close(found["S"][0], (final(0.50001) - final(0.49999)) / 2e-5, 1e-4)


def test_a_model_that_does_not_settle_says_so():
    model = spec(BRUSSELATOR, SETTLED)
    with pytest.raises(stdlang.SolveError, match="keeps oscillating"):
        model.simulate([0, 1])
    with pytest.raises(stdlang.SolveError, match="X keeps growing"):
        spec("compartment X = 1\nrecruit X : 0.1 * X", SETTLED).simulate([0, 1])
    with pytest.warns(stdlang.StdlangWarning, match="does not settle"):
        runs = model.sweep({"b": [1.5, 3, 1.999, 2.01, np.nan]}, [0, 1])
    close(runs["Y"][:, 0], [1.5, np.nan, 1.999, np.nan, np.nan])


def test_a_delay_decides_whether_it_settles():
    model = spec("param lag = 1\ncompartment X = 0.5\nrecruit X : X\nflow X -> : X * delay(X, lag)", SETTLED)
    close(model.simulate([0, 5])["X"], [1, 1])
    with pytest.raises(stdlang.SolveError, match="keeps oscillating"):
        model.simulate([0, 1], {"lag": 2})


def test_a_density_settles():
    model = spec("age a = 0..10\ncompartment X[a] = 3\nbirth X : 3\nflow X[a] -> : 0.5 * X[a]", SETTLED)
    run = model.simulate([0, 1])
    close(run["X"][0], 3 * np.exp(-0.5 * run.ages), 1e-5)


def test_sensitivities_have_their_closed_form():
    model, names = spec(SIS, SETTLED), ["beta", "gamma", "S", "I"]
    found = model.sensitivities([0, 4], names)
    assert found.exact
    close(found["I"], [[250, -500, 0.5, 0.5]] * 2)
    with unwarned():
        found = model.sensitivities([0, 4], names, {"beta": 0.5})
    close(found.y[1], [[0, 0, 1, 1], [0, 0, 0, 0]], atol=1e-9)


def test_a_value_that_fills_an_empty_class_takes_differences():
    model = spec(SIS, SETTLED, "param uptake = 0\ncompartment V = 0\nflow S -> V : uptake * S\nflow V -> S : V")
    found = model.sensitivities([0, 1], ["uptake", "beta"])
    assert not found.exact
    close(found["V"][0], [500, 0], 1e-4, 1e-9)


@pytest.mark.parametrize("unused", ["_by_tangents", "_by_adjoint"])
def test_the_gradient_is_that_of_the_likelihood(unused, monkeypatch):
    model, free = spec(PROGRAMME), ["c", "care", "waning", "later", "size", "I[high]"]
    with unwarned():
        data = {"t": YEARS[1:], "cases": np.round(1.01 * model.simulate(YEARS)["cases"][1:])}
    density = model.likelihood(data, free, "poisson", rtol=1e-12)
    expected = differences(lambda x: np.array(density.log_likelihood(x)), density.start, 1e-5)
    monkeypatch.setattr(fitting.Problem, unused, lambda *_: None)
    close(density.gradient(density.start), expected, 1e-5)
    problem = density.gradient.__self__.problem
    assert problem.is_exact
    sets = density.start * np.random.default_rng(0).uniform(0.9, 1.1, (9, len(density.start)))
    close(problem.log_likelihoods(sets), [density.log_likelihood(each) for each in sets], 1e-7)


def test_a_set_that_does_not_settle_has_no_likelihood():
    density = spec(BRUSSELATOR, SETTLED).likelihood({"t": [0, 1, 2], "Y": [1, 2, 1]}, ["b"], "poisson", {"b": 1.5})
    batch = density.gradient.__self__.problem.batch(np.array([[1.5], [3.0]]))
    close(batch.log_likelihoods, [4 * np.log(1.5) - 4.5 - np.log(2), -np.inf])
    assert "does not settle" in batch.reasons[1] and density.log_likelihood([3]) == -np.inf


def test_a_fit_and_its_file_start_there(tmp_path):
    model, data, saved = tmp_path / "m.std", tmp_path / "data.csv", tmp_path / "fit.json"
    model.write_text(SIS.replace("    ", ""))
    data.write_text("t,I\n0,290\n1,310\n2,305\n3,295\n")
    assert cli("fit", model, data, "--free", "beta", "--initial", "equilibrium", "-o", saved).status == 0
    close(json.loads(saved.read_text())["params"]["beta"], 1 / 0.7, 1e-6)
    for more, first in (((), 300), (("--initial", "declared"), 10)):
        out = cli("run", model, "--params", saved, "--until", 1, "--points", 2, *more).out
        close(float(out.splitlines()[1].split(",")[2]), first, 1e-5)


def test_a_sweep_on_disk_is_not_resumed_from_another_start(tmp_path):
    model, sets, folder = spec(SIS), {"beta": [2.0, 4.0]}, tmp_path / "runs.parquet"
    for _ in range(2):
        model.sweep(sets, [0, 1], initial="equilibrium", to=folder)
        close(pd.read_parquet(folder)["I"], [500, 500, 750, 750])
    with pytest.raises(stdlang.SpecError):
        model.sweep(sets, [0, 1], to=folder)


def test_exports_say_where_they_start(tmp_path):
    model = spec(SIS, SETTLED)
    with pytest.warns(stdlang.StdlangWarning, match="SBML has no start at equilibrium"):
        (tmp_path / "m.xml").write_text(model.export("sbml", {"beta": 4}))
    close(stdlang.loads(stdlang.import_sbml(tmp_path / "m.xml")).simulate([0, 1])["I"], [750, 750])
    assert "starts at the equilibrium" in model.export("latex")
    (tmp_path / "m.std").write_text(SIS.replace("    ", "") + SETTLED)
    assert "declared values" in cli("compile", tmp_path / "m.std", "-o", tmp_path).err
    assert "starts at equilibrium" in imported(tmp_path / "m.py").__doc__
