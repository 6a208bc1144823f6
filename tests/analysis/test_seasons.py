"""R0 and cycles with periodic rates, against closed forms and scipy's monodromy matrices."""

import json
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq
from support import STRICT, cli, close, spec

import stdlang

pytestmark = STRICT
SEIRS = """
param b = 1.5
param a = 0.8
param s = 2
param g = 1
let beta = b * (1 + a * cos(2 * pi * t))
compartment S = 990
infected E = 0
infected I = 10
compartment R = 0
infect S -> E : beta * S * I / (S + E + I + R)
flow E -> I : s * E
flow I -> R : g * I
flow R -> S : 0.5 * R
"""
SEASON = "b * (1 + a * cos(2 * pi * t))"
TERMS = SEIRS.replace(SEASON, "b * (mod(t, 1) < a)").replace("a = 0.8", "a = 0.3")
MEASLES = """
param a = 0.02
compartment S = 0.06
infected I = 0.001
flow -> S : 0.02
infect S -> I : 1250 * (1 + a * cos(2 * pi * t)) * S * I
flow S -> : 0.02 * S
flow I -> : 73 * I
"""
PULSED = """
param p = 0.4
param b = 0.03
compartment S = 990
infected I = 10
compartment V = 0
infect S -> I : b * S * I
flow I -> S : 9 * I
flow V -> S : 0.5 * V
output protected = V
output N = S + I + V
"""
PULSE = "S = (1 - p) * S, V = V + p * S"
CLOCK = f"param next = 0\nat next : {PULSE}, next = next + 1"


def end_of(rates, y, end):
    return solve_ivp(rates, (0, end), y, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]


def root(monodromy, guess):
    return brentq(lambda r0: np.log(np.abs(np.linalg.eigvals(monodromy(r0))).max()), guess / 2, guess * 2, xtol=1e-13)


@pytest.mark.quick
def test_the_seasonal_r0_is_not_that_of_the_averaged_model():
    close(spec(SEIRS).r0(period=1), 1.4799367, 5e-8)
    close(spec(SEIRS).r0(period=3), 1.4799367, 5e-8)


@pytest.mark.parametrize("r0", [0.01, 100])
def test_r0_is_in_proportion_to_transmission(r0):
    close(spec(SEIRS).r0({"b": r0}, period=1), r0 * 1.4799367 / 1.5, 5e-8)


def test_constant_rates_give_the_ordinary_r0():
    close(spec(SEIRS).r0({"a": 0}, period=1), 1.5, 1e-9)
    close(spec(SEIRS.replace(SEASON, "b + 0 * a")).r0(period=1), 1.5, 1e-12)
    assert spec(SEIRS).r0({"b": 0}, period=1) == 0


@pytest.mark.parametrize(("b", "s", "g"), [(5, 2, 1), (5, 1e6, 1), (200, 40, 50)])
def test_school_terms_against_matrix_exponentials(b, s, g):
    def monodromy(r0):
        return expm(0.7 * np.array([[-s, 0], [s, -g]])) @ expm(0.3 * np.array([[-s, b / r0], [s, -g]]))

    found = spec(TERMS).r0({"b": b, "s": s, "g": g}, period=1)
    close(found, root(monodromy, found), 1e-7)


def test_an_infection_that_changes_by_more_than_floats_can_hold():
    model = spec(MEASLES.replace("1250", "9000").replace("73", "6000"))
    close(model.r0({"a": 0.9}, period=1), 1.5, 1e-8)


def test_seasonal_vaccination_in_a_closed_population():
    model = spec("""
        compartment S = 3e6
        compartment V = 0
        infected I = 1e6
        infect S -> I : 1e-6 * (1 + sin(2 * pi * t)) * S * I
        flow I -> S : 2 * I
        flow S -> V : 3 * (1 + cos(2 * pi * t)) * S
        flow V -> S : V
    """)

    def rates(t, y):
        return [4 - y[0] - 3 * (1 + np.cos(2 * np.pi * t)) * y[0], (1 + np.sin(2 * np.pi * t)) * y[0] / 2]

    close(model.r0(period=1), end_of(rates, [end_of(rates, [4, 0], 10)[0], 0], 1)[1], 1e-8)


def test_seasonal_births_keep_the_size_that_the_initial_values_give():
    model = spec("""
        compartment S = 9
        infected I = 1
        flow -> S : 0.5 * (1 + cos(2 * pi * t)) * (S + I)
        infect S -> I : 0.3 * S * I
        flow S -> : 0.5 * S
        flow I -> : 0.5 * I
    """)
    close(model.r0(period=1), 6 * np.i0(0.5 / (2 * np.pi)), 1e-8)


def test_many_groups():
    model = spec("""
        group k = 1..250
        param c[k] = 0.5 + k / 250
        compartment S[k] = 99
        infected I[k] = 1
        infected E[k] = 0
        infect S[k] -> E[k] : 1.5 * (1 + 0.8 * cos(2 * pi * t)) * c[k] * S[k] * sum(c * I) / sum(c * (S + E + I))
        flow E[k] -> I[k] : 2 * E[k]
        flow I[k] -> S[k] : I[k]
    """)
    c = 0.5 + np.arange(1, 251) / 250
    close(model.r0(period=1), 1.4799367 * (c @ c) / c.sum(), 5e-8)


def test_each_strain_has_its_own_r0():
    model = spec(SEIRS + "infected J = 1\ninfect S -> J : 0.002 * (1 + sin(2 * pi * t)) * S * J\nflow J -> S : J")
    with pytest.warns(stdlang.StdlangWarning, match=r"E: 1\.4799367, J: 2\.002"):
        close(model.r0(period=1), 2.002)


def test_the_command_and_what_goes_with_r0(tmp_path):
    (path := tmp_path / "m.std").write_text(
        MEASLES.replace("2 * pi * t", "2 * pi * t / T") + "param T = 1\nparam g = 3"
    )
    path.write_text(path.read_text().replace("73 * I", "(70 + g) * I"))
    found, held = (json.loads(cli("r0", path, *more, "--json").out) for more in (("--period", 1), ("--at", 0)))
    assert set(found) == {*held, "period"}
    close([found["r0"], found["growth_rate"], found["elasticities"]["g"]], [1250 / 73, 1177, -3 / 73], 2e-5)
    assert found["elasticities"]["T"] is None
    assert "--period" in cli("r0", path).err and "--period" in cli("cycle", path).err
    assert "period = 1 (1 period of the rates)" in cli("cycle", path, "--period", 1).out


@pytest.mark.parametrize(
    "rate",
    [
        "b * (1 + a * cos(6.283 * t))",
        f"{SEASON} * (1 + 1e-8 * t)",
        f"{SEASON} * (1 + (t > 2030.2) * (t < 2030.21))",
        f"{SEASON} * (1 + exp(-((t - 700.5) / 0.02)^2))",
        "b * (mod(t, 2) < 0.001) + a",
    ],
)
def test_rates_without_the_period_are_refused(rate):
    model = spec(SEIRS.replace(SEASON, rate))
    for ask in (model.r0, model.cycle):
        with pytest.raises(stdlang.SolveError, match=r"rate at <model>:1\d:.* not have the period 1:.*'beta' on line"):
            ask(period=1)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (SEIRS + "at 3: b = 2", "sets 'b', which a rate"),
        (PULSED + "at 1, 2, 3: " + PULSE, "event at <model>:11:.* does not repeat"),
        (PULSED + "when I > 20: " + PULSE, "depends on the state"),
        (PULSED + "when mod(t, 1) > 0.5 and t < 5000: " + PULSE, "does not repeat"),
        (PULSED + "when mod(t, 1) > 0.5: S = S * (1 - p / (1 + t))", "does not repeat"),
        (PULSED + CLOCK.replace("+ 1", "+ 1.001"), "does not repeat"),
        (SEIRS.replace("0.5 * R", "R * delay(S, 0.1) / 1000"), "has a delay at"),
        (SEIRS + "flow S -> I : 0.1 * (mod(t, 1) > 0.9) * S", "fed even when nobody"),
        (SEIRS.replace("g * I", "0 * g * I"), "do not die out"),
    ],
)
def test_what_has_no_seasonal_r0(text, reason):
    with pytest.raises(stdlang.SolveError, match=reason):
        spec(text).r0(period=1)


@pytest.mark.parametrize("options", [{"period": 0}, {"period": -1}, {"period": np.nan}, {"period": 1, "at": 0}])
def test_a_bad_period(options):
    with pytest.raises(stdlang.SpecError, match="period"):
        spec(SEIRS).r0(**options)


@pytest.mark.parametrize(("a", "multiple"), [(0.02, 1), (0.075, 2)])
def test_annual_and_biennial_cycles_with_their_multipliers(a, multiple):
    cycle = pickle.loads(pickle.dumps(spec(MEASLES).cycle({"a": a}, period=1)))
    assert (cycle.period, cycle.multiple, cycle.stable) == (multiple, multiple, True)
    close(cycle.y[0], spec(MEASLES).simulate([0, 2000], {"a": a}, rtol=1e-11).y[-1], 1e-6)

    def rates(t, y):
        s, i, beta = y[0], np.exp(y[1]), 1250 * (1 + a * np.cos(2 * np.pi * t))
        jacobian = np.array([[-0.02 - beta * i, -beta * s * i], [beta, 0]])
        return [0.02 - 0.02 * s - beta * s * i, beta * s - 73, *(jacobian @ y[2:].reshape(2, 2)).flat]

    end = end_of(rates, [cycle.y[0, 0], np.log(cycle.y[0, 1]), 1, 0, 0, 1], multiple)
    close(np.sort(cycle.multipliers), np.sort(np.linalg.eigvals(end[2:].reshape(2, 2))), 1e-6)


def test_a_cycle_is_in_phase_with_the_spec_and_keeps_its_total():
    model = spec("start 1990.25\n" + TERMS + "output contact = beta")
    cycle = model.cycle({"b": 8}, period=1)
    assert (cycle.t[0], cycle.t[-1], len(cycle.multipliers)) == (1990.25, 1991.25, 3)
    close(cycle.y[::100], model.simulate(cycle.t[::100] + 100, {"b": 8}, rtol=1e-11).y)
    assert cycle.range("contact") == (0, 8)


def test_an_infection_that_dies_out_leaves_the_disease_free_cycle():
    cycle = spec(SEIRS).cycle({"b": 0.5, "a": 0}, period=1)
    close(cycle.y[0], [1000, 0, 0, 0])
    exponents = [-0.5, *np.linalg.eigvals([[-2, 0.5], [2, -1]])]
    close(np.sort(cycle.multipliers), np.sort(np.exp(exponents)), 1e-6)


def test_a_quasi_periodic_run_is_not_forced_into_a_cycle():
    model = spec("""
        compartment x = 1
        compartment y = 0
        x' = (1 - x^2 - y^2) * x - 2.4 * y + 0.1 * cos(2 * pi * t)
        y' = (1 - x^2 - y^2) * y + 2.4 * x
    """)
    with pytest.raises(stdlang.SolveError, match="chaotic or quasi-periodic"):
        model.cycle(period=1)


def test_with_a_delay_the_run_itself_gives_the_cycle():
    model = spec(SEIRS.replace("0.5 * R", "R * delay(S, 0.1) / 1000"))
    cycle = model.cycle(period=1)
    assert cycle.multipliers is None
    close(cycle.y[::500], model.simulate([0, *(cycle.t[::500] + 300)], rtol=1e-10).y[1:], 1e-6)


@pytest.mark.parametrize("event", [CLOCK, "when sin(2 * pi * t) > 0 : " + PULSE, "when mod(t, 1) > 0.3 : " + PULSE])
def test_pulse_vaccination(event):
    def r0(p):
        return 30 / 9 * (1 - p / (1 - (1 - p) * np.exp(-0.5)) * (1 - np.exp(-0.5)) / 0.5)

    model = spec(PULSED + event)
    found = pickle.loads(pickle.dumps(model.reproduction(period=1)))
    close([found.r0, model.r0(period=2), found.growth_rate], [r0(0.4), r0(0.4), 9 * r0(0.4) - 9], 1e-8)
    close(found.elasticities["p"], (r0(0.40004) - r0(0.39996)) / 2e-4 / r0(0.4), 1e-4)
    cycle = model.cycle(period=1)
    close(cycle.y[0], model.simulate([0, cycle.t[0] + 80], rtol=1e-11).y[-1], 1e-6)
    assert cycle.stable and len(cycle.multipliers) == 2
    close(np.divide(*cycle.range("protected")), np.exp(-0.5), 1e-7)


def test_pulses_of_treatment_for_an_infection_that_is_followed_in_pieces():
    text = (
        "compartment S = 9\ninfected I = 1\ninfect S -> I : 90 * (1 + cos(2 * pi * t)) * S * I\nflow I -> S : 600 * I"
    )
    model = spec(text, "param next = 0.25\nat next : S = S + 0.9 * I, I = 0.1 * I, next = next + 0.25")
    close(model.r0(period=1), 900 / (600 + 4 * np.log(10)), 1e-8)


def test_an_influx_in_one_season_fixes_the_size_of_the_population():
    model = spec("""
        compartment S = 1
        infected I = 1
        flow -> S : 0.5 * S + 100 * (mod(t, 1) > 0.5)
        infect S -> I : 3 * S * I / (S + I)
        flow S -> : S
        flow I -> : I
    """)
    found = model.reproduction(period=1)
    assert found.population_growth_rate is None
    close([found.r0, found.state["S"]], [3, 200 / (1 + np.exp(-0.25))], 1e-8)


def test_age_with_a_season_that_scales_all_the_rates_of_one_class():
    model = spec("""
        age a = 0..20, resolution = 8
        compartment s[a] = exp(-a)
        infected u[a] = 0.01 * a * exp(-a)
        birth s : 1
        infect s[a] -> u[a] : 3 * (1 + 0.5 * cos(2 * pi * t)) * s[a] * integral(u)
        flow s[a] -> : s[a]
        flow u[a] -> : u[a]
    """)
    close(model.r0(period=1), 3, 1e-5)
    cycle = model.cycle(period=1)
    close(cycle.y[0], model.simulate([0, 60], rtol=1e-10).y[-1], 1e-5, 1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_random_seasons_against_scipy(seed):
    b, a, s, g = np.random.default_rng(seed).uniform([0.5, 0, 0.5, 0.5], [20, 1, 20, 20])

    def monodromy(r0):
        def rates(t, y):
            return (np.array([[-s, b * (1 + a * np.cos(2 * np.pi * t)) / r0], [s, -g]]) @ y.reshape(2, 2)).ravel()

        return end_of(rates, np.eye(2).ravel(), 1).reshape(2, 2)

    close(spec(SEIRS).r0({"b": b, "a": a, "s": s, "g": g}, period=1), root(monodromy, b / g), 1e-8)
