"""Leaps against master equations, the linear noise approximation and the deterministic run."""

import numpy as np
import pytest
from master import SIR, birth_death, final_size, p_value
from scipy import stats

import stdlang

RARE = 1e-4


def leaps(text, times, runs=4000, **options):
    return stdlang.loads(text).stochastic(times, runs, method="leap", **options)


def test_sis_with_a_rate_that_changes_matches_its_master_equation():
    text = "compartment S = 280\ninfected I = 20\nflow I -> S : I\ninfect S -> I : 1.5 * (1 + 0.8 * cos(3 * t)) * S * I / 300"
    runs = leaps(text, [0, 1, 4], 20_000)
    expected = birth_death(
        300, 20, [1, 4], lambda t, n: 1.5 * (1 + 0.8 * np.cos(3 * t)) * n * (300 - n) / 300, lambda t, n: n
    )
    assert min(p_value(runs["I"][:, row], own) for row, own in enumerate(expected, 1)) > RARE
    assert (runs["S"] + runs["I"] == 300).all() and runs.y.min() >= 0


def test_the_final_size_from_one_case():
    runs = leaps(SIR, [0, 60], 10_000, params={"N": 300, "k": 1})
    assert p_value(runs["R"][:, -1], final_size(300, 1, 2.0)) > RARE


@pytest.mark.parametrize(("n", "rate"), [(5, 0.3), (40, 0.5), (2000, 0.1), (10**7, 1e-7), (300, 4)])
def test_leavers_are_binomial(n, rate):
    left = leaps(f"compartment x = {n}\nflow x -> : {rate} * x", [0, 1], 20_000)["x"][:, 1]
    assert p_value(n - left, stats.binom.pmf(np.arange(min(n, 2000) + 1), n, -np.expm1(-rate))) > RARE


def test_the_variance_at_an_endemic_state_of_a_million():
    text = "compartment S = 800000\ninfected I = 200000\ninfect S -> I : 1.25 * S * I / 1e6\nflow I -> S : I"
    infected = leaps(text, [0, 40])["I"][:, 1]
    assert infected.mean() == pytest.approx(200_000, rel=0.003)
    assert infected.var() == pytest.approx(1e6 / 1.25, rel=0.09)  # N / R0, to four standard errors


def test_a_fast_class_that_is_mostly_empty_holds_its_share():
    runs = leaps("compartment x = 0\nrecruit x : 3\nflow x -> : 200 * x", np.arange(0, 1.01, 0.1))
    assert runs["x"][:, 1:].mean() == pytest.approx(3 / 200, rel=0.17)


def test_pairs_inputs_events_and_counts_follow_the_deterministic_run():
    model = stdlang.loads("""
param split = 1
input meeting = linear([0, 2, 3], [3, 1, 1])
compartment F = 4e6
compartment M = 3e6
compartment P = 0
flow F + M -> P : meeting * F * M / (F + M)
flow P -> F + M : split * P
at 1.3 : split = 4
when P > 1.2e6 : split = 2
count divorces = split * P
count years = P
""")
    runs, expected = model.stochastic([0, 1, 2, 3], 20), model.simulate([0, 1, 2, 3])
    assert runs.method == "leap" and "Leaps were chosen" in runs.notes[0]
    assert runs.y.mean(axis=0) == pytest.approx(expected.y, rel=0.005)
    assert (runs["F"] + runs["P"] == 4e6).all() and not (runs["divorces"] % 1).any()


def test_auto_is_exact_where_that_is_cheap():
    sir = stdlang.loads(SIR)
    assert [sir.stochastic([0, 30], 2, params={"N": n}).method for n in (1e3, 2e4, 1e7)] == ["exact", "exact", "leap"]
    filling = stdlang.loads("param b = 1\ncompartment x = 0\nrecruit x : b\nflow x -> : x")
    assert [filling.stochastic([0, 9], 2, params={"b": b}).method for b in (50, 1e8)] == ["exact", "leap"]


def test_leaps_that_cannot_follow_the_deterministic_run_are_warned_of():
    with pytest.warns(stdlang.StdlangWarning) as caught:
        runs = leaps("compartment S = 1000\nflow S -> : 400", [0, 5], 5)
    assert any("differ from the deterministic run" in str(w.message) for w in caught) and (runs["S"][:, 1] == 0).all()


def test_a_condition_on_a_few_people_fires_on_time():
    runs = leaps(
        "param then = 0\ninfected I = 20\nflow I -> : I\nwhen I <= 10 : then = t\noutput fired = then", [0, 15]
    )
    assert runs["fired"][:, 1].mean() == pytest.approx((1 / np.arange(11, 21)).sum(), abs=0.015)
