"""Breakpoints, events, counts, inputs and delays."""

import math

import numpy as np
import pytest
from scipy.special import lambertw
from support import STRICT, close, load, points, reference, spec

import stdlang

pytestmark = STRICT
METHODS = ["auto", "stiff"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("rate", "gain"),
    [
        ("20 if t > 500 and t < 500.05 else 0", 1),
        ("20 * (abs(t - 500) < 0.025)", 1),
        ("20 * ((t - 500.3)^2 < 0.025^2)", 1),
        ("max(0, 1 - 100 * abs(t - 333))", 0.01),
        ("mod(t, 10) < 0.001", 0.1),
        ("sin(2 * pi * t) > 0.9999", 1000 * math.acos(0.9999) / math.pi),
        ("floor(t / 100)", 4500),
        ("exp(-((t - 612) / 0.01)^2)", 0.01 * math.sqrt(math.pi)),
    ],
)
def test_no_pulse_is_stepped_over(rate, gain, method):
    close(spec(f"compartment x = 0\nx' = {rate}").simulate([0, 1000], method=method)["x"][-1], gain, 1e-6)


def test_breakpoints_that_differ_by_group():
    model = spec(
        "group g = 1..3\nparam start[g] = 10 * g\ncompartment x[g] = 0\nx[g]' = start[g] < t < start[g] + 1e-3 * g"
    )
    close(model.simulate([0, 100]).y[-1], [1e-3, 2e-3, 3e-3])


@pytest.mark.parametrize("method", METHODS)
def test_a_condition_fires_each_time_that_it_turns_true(method):
    run = spec("param n = 0\ncompartment x = -120\nx' = 3*t^2 + 12*t - 4\nwhen x > 0 : n = n + 1").simulate(
        [-8, 0, 4], method=method
    )
    close([t for t, _ in run.events], [-6, 2])
    assert run["n"].tolist() == [0, 1, 2]


def test_a_condition_that_is_barely_met():
    run = spec("param n = 0\ncompartment x = 0\nx' = 3.3 - t\nwhen x > 3.3^2 / 2 - 1e-7 : n = 1").simulate([0, 1000])
    close([t for t, _ in run.events], [3.3 - math.sqrt(2e-7)], 1e-6)


def test_a_condition_that_holds_at_the_start_waits():
    run = spec("compartment x = 1\nx' = cos(t)\nwhen x > 0.5 : x = x").simulate([0, 7])
    close([t for t, _ in run.events], [11 * math.pi / 6])


def test_events_use_the_values_before_and_defaults_follow():
    model = spec("""
        param c = 2
        param twice = 2 * c
        group g = u, v
        compartment x = 0
        compartment z[g] = [1, 2]
        x' = twice
        z[g]' = 0
        at 1, 3 : c = c / 2, x = x + c, z[u] = z[v], z[v] = z[u]
        when t > 2.5 : z = 10 * z
    """)
    run = model.simulate([0, 1, 2, 3])
    close(run.y, [[0, 1, 2], [6, 2, 1], [8, 2, 1], [11, 10, 20]])
    assert run["twice"].tolist() == [4, 2, 2, 1]


def test_an_event_can_repeat_itself():
    run = spec("param next = 0\ncompartment x = 0\nx' = 0\nat next : x = x + 1, next = next + 2").simulate([0, 9])
    assert run["x"].tolist() == [1, 5]


@pytest.mark.parametrize(
    "text",
    [
        "compartment h = 1\ncompartment v = 0\nh' = v\nv' = -1\nwhen h < 0 and v < 0 : v = -0.8 * v",
        "param u = 1\ncompartment x = -1\nx' = u\nwhen x > 0 : u = -1\nwhen x < 0 : u = 1",
        "compartment x = -1\nx' = 1\nwhen x > 0 : x = -1e-12",
    ],
)
def test_events_that_never_stop_are_an_error(text):
    with pytest.raises(stdlang.SolveError, match="never stops firing"):
        spec(text).simulate([0, 100])


@pytest.mark.parametrize("method", METHODS)
def test_each_periods_count_is_the_fall_in_the_susceptible(method):
    model = spec(
        "compartment S = 999\ninfected I = 1\nlet rate = S * I / 1000\ninfect S -> I : rate\ncount cases = "
        "rate\noutput seen = cases / 2"
    )
    t = np.arange(0, 21.0)
    run = model.simulate(t, method=method)
    close(run["cases"], np.r_[0, -np.diff(999_000 / (999 + np.exp(t)))], 1e-4)
    close(run["cases"][1:], -np.diff(run["S"]), 1e-9, 1e-10)
    close(run["seen"], run["cases"] / 2)
    assert model.states == ("S", "I")


def test_an_input_is_not_read_past_its_end_and_says_what_it_assumes(tmp_path):
    (tmp_path / "u.csv").write_text("t,u\n0,1\n1,3\n4,0\n")
    model = spec(
        (
            'input u = linear("u.csv", "u")\ninput v = steps("u.csv")\ncompartment x = 0\ncompartment y = 0\nx\' = '
            "u\ny' = v"
        ),
        folder=tmp_path,
    )
    close(model.simulate([0, 1, 4]).y, [[0, 0], [2, 1], [6.5, 10]], 1e-11)
    with pytest.warns(stdlang.StdlangWarning, match="ends at t = 4; after that it is held at 0"):
        model.simulate([0, 5])


def test_an_input_at_a_shifted_time():
    model = spec("input u = steps([0, 5, 5.001], [0, 1000, 0])\ncompartment x = 0\nx' = u(t - 100)")
    close(model.simulate([0, 104, 1000])["x"], [0, 0, 1])


@pytest.mark.quick
def test_the_screening_programme_agrees_with_scipy():
    def rates(t, y):
        treated = 0.9 * np.interp(t, [0, 2, 4, 6, 12], [0.05, 0.05, 0.25, 0.4, 0.45]) * y[0]
        return [1.6 * y[0] * (1 - y[0] / 1e5) - y[0] - treated, treated]

    before = reference(rates, [37500, 0], np.arange(9.0))
    after = reference(rates, before[-1] * [0.5, 1], np.arange(8.0, 13))
    run = load("screening").simulate(np.arange(13))
    close(run["I"], np.r_[before[:-1, 0], after[:, 0]])
    close(run["diagnoses"][1:], np.diff(np.r_[before[:-1, 1], after[:, 1]]))


DECAY = "param tau = 1\nparam a = 1\ncompartment x = 1\nlet past = delay(x, tau)\nx' = -a * past"


def by_steps(t, tau):
    """The method of steps for x' = -x(t - tau) from a history of 1."""
    terms = range(min(int(t / tau) + 2, 60)) if tau else range(60)
    return math.fsum((-(t - (k - 1) * tau)) ** k / math.factorial(k) for k in terms)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tau", [1, 0.3, 1e-2, 1e-7, 0])
@pytest.mark.quick
def test_delays_against_the_method_of_steps(tau, method):
    t = np.linspace(0, 6, 25)
    run = spec(DECAY).simulate(t, {"tau": tau}, rtol=1e-10, method=method)
    close(run["x"], [by_steps(s, tau) for s in t], atol=2e-9)
    close(run["past"], [by_steps(max(s - tau, 0), tau) for s in t], atol=2e-9)
    assert run.steps < 300


def test_a_delay_carries_a_jump_and_the_time():
    model = spec("compartment x = 0\ncompartment y = 0\nx' = 0\ny' = delay(x + t, 2)\nat 2 : x = 1")
    close(model.simulate([1, 3, 4, 6])["y"], [0, 2, 3.5, 11.5])


def test_a_long_history_is_kept():
    model = spec("compartment x = 0\ncompartment y = 0\nx' = 50 * cos(50 * t)\ny' = delay(x, 300)")
    close(model.simulate([0, 1000], rtol=1e-10)["y"][-1], (1 - math.cos(50 * 700)) / 50, atol=1e-5)


def test_hutchinsons_equation_loses_stability_at_half_pi():
    model = spec("param r = 1\nparam tau = 1\ninfected x = 0.5\nx' = r * x * (1 - delay(x, tau))")
    state = model.equilibria()[-1]
    close(state.eigenvalues[0], lambertw(-1))
    assert state.stable and not model.equilibria({"tau": 1.6})[-1].stable
    for name in ("r", "tau"):
        diagram = model.bifurcate(name, (0.5, 3))
        close(points(diagram, "hopf"), [math.pi / 2], 1e-8)
    assert diagram.points[0].detail == "supercritical"
    close(model.cycle({"tau": 1.6}).period, 4 * 1.6, 0.01)


def test_lagged_recruitment_without_a_lag_is_the_plain_model():
    t, values = np.linspace(0, 50, 6), {"k": 10}
    close(
        load("blythe_delay").simulate(t, values | {"tau": 0}, rtol=1e-10).y,
        load("blythe_one_sex").simulate(t, rtol=1e-10).y,
    )
