"""Stiff sweeps in lanes, against scipy, closed forms and single runs."""

import numpy as np
import pytest
from random_specs import random_spec
from scipy.integrate import solve_ivp
from support import STRICT, close, spec

from stdlang import StdlangWarning
from stdlang.ensembles import sweeps
from stdlang.runtime import elimination

pytestmark = STRICT
ROBERTSON = """
    param k = 0.04
    compartment A = 1
    compartment B = 0
    compartment C = 0
    flow A -> B : k * A
    flow B -> A : 1e4 * B * C
    flow B -> C : 3e7 * B^2
"""
FOLLOWER = "param k = 1\nparam level = 2\ncompartment x = 2\nx' = k * (level + cos(t) - x) - sin(t)\ncount area = x"


@pytest.fixture
def singly(monkeypatch):
    """The runs that were solved on their own."""
    found, solve = [], sweeps._trajectory

    def noted(job, parameters, piece, k):
        found.append(piece.first + k)
        solve(job, parameters, piece, k)

    monkeypatch.setattr(sweeps, "_trajectory", noted)
    return found


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_robertson_against_scipy(singly, method):
    def rates(t, y, k):
        first, second = k * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-first, first - second, second]

    ks, times = [0.01, 0.04, 0.3], np.append(0, np.geomspace(1e-4, 1e4, 17))
    runs = spec(ROBERTSON).sweep({"k": ks}, times, atol=1e-16, method=method)
    for y, k in zip(runs.y, ks, strict=True):
        expected = solve_ivp(rates, (0, 1e4), [1, 0, 0], "Radau", times, args=(k,), rtol=1e-9, atol=1e-16).y.T
        close(y, expected, 1e-6, 1e-14)
    assert not singly


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_stiff_and_other_runs_side_by_side(singly, method):
    model, times = spec(FOLLOWER), np.linspace(0, 10, 14)
    k = np.random.default_rng(0).permutation(np.geomspace(0.1, 1e9, 75))
    runs = model.sweep({"k": k}, times, method=method, threads=1)
    close(runs["x"], 2 + np.cos(times) - np.exp(-k[:, None] * times), 1e-7)
    close(runs["area"][:, 1:], np.diff(2 * times + np.sin(times) + np.exp(-k[:, None] * times) / k[:, None]), 1e-7)
    for chosen in ([int(k.argmax())], np.arange(75)[::-2]):
        assert np.array_equal(model.sweep({"k": k[chosen]}, times, method=method, threads=2).y, runs.y[chosen])
    assert not singly


@pytest.mark.parametrize(("seed", "method"), [(0, "auto"), (1, "stiff"), (2, "auto")])
def test_random_models_with_everything(singly, seed, method):
    more = """
        param begin = 1
        param level = 0.8
        param fast = 1
        input push = linear([0, 1, 2.5, 6], [0, 0.3, 0.1, 0.2])
        compartment W[i] = 0
        flow S[i] -> W[i] : (push + 0.2 * (t > begin) + 0.1 * (z > level)) * S[i]
        flow W[i] -> I[i] : fast * W[i]
        count moved[i] = fast * W[i]
        at 2 * begin : b = 0.7 * b, fast = 1e3 * fast
        when sum(I) > 2 * level after 0.3 : I[i] = 0.5 * I[i], level = level + 0.1
    """
    model, random, times = spec(random_spec(seed)[0], more), np.random.default_rng(seed), np.linspace(0, 6, 13)
    sets = {name: random.uniform(0.4, 1.5, 11) for name in ("b", "begin", "level")} | {"fast": np.geomspace(1, 1e5, 11)}
    runs = model.sweep(sets, times, rtol=1e-10, method=method, threads=1)
    assert not singly
    for k in range(len(runs)):
        run = model.simulate(times, {name: values[k] for name, values in sets.items()}, rtol=1e-10)
        close(runs.y[k], run.y, 1e-6, 1e-8)
    backwards = {name: values[::-2] for name, values in sets.items()}
    assert np.array_equal(model.sweep(backwards, times, rtol=1e-10, method=method, threads=2).y, runs.y[::-2])


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_a_failed_run_spoils_no_other(singly, method):
    model = spec("param end = 9\ncompartment x = 1\nx' = 1e6 * (sqrt(end - t) - x)")
    end, times = np.where(np.arange(70) % 9, np.linspace(3, 9, 70), 1.0), [0, 1.5, 2]
    with pytest.warns(StdlangWarning, match="and 7 more. failed"):
        runs = model.sweep({"end": end}, times, method=method, threads=1)
    assert singly == np.flatnonzero(end == 1).tolist()
    assert np.isnan(runs.y[end == 1, -1]).all()
    assert np.array_equal(runs.y[end > 1], model.sweep({"end": end[end > 1]}, times, method=method).y)
    close(runs["x"][end > 1, -1], np.sqrt(end[end > 1] - 2), 1e-6)


def test_a_matrix_too_large_for_lanes_is_left_to_single_runs(singly, monkeypatch):
    monkeypatch.setattr(elimination, "_MOST_ENTRIES", 0)
    runs = spec(FOLLOWER, "count time = 1").sweep({"k": [1, 1e7]}, [0, 3], threads=1)
    close(runs["x"][:, -1], 2 + np.cos(3) - np.exp([-3, -3e7]), 1e-7)
    assert singly == [1]


def test_an_arrow_matrix_is_ordered_so_that_nothing_fills_in():
    rest, hub = np.arange(1, 30), np.zeros(29, np.int64)
    plan = elimination.plan(np.append(rest, hub), np.append(hub, rest), 30)
    assert (len(plan.unknowns), len(plan.targets)) == (30 + 2 * 29, 29)
