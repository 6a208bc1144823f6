"""Tangents in many directions and the adjoint, against differences of whole runs."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import stdlang
from stdlang.inference import fitting

TIMES = np.arange(9.0)
SPEC = """
model strata
group direction = 1..3
index i, j in direction
param beta[i] = [0.9, 1.3, 2.0]
param gamma = 0.6
param tied = 2 * gamma
param seed = 20
param reach = 0.1
param planned = 0.4
param share = 0.3
param when_to = 4
param power = 1.2
input season = linear([-2, 3, 9], [1, 1.4, 0.7])
compartment S[i] = 1000 - seed
infected I[i] = seed * beta[i]
compartment R[i] = 0
let force[i] = season * beta[i] * (sum(I[j] for j) / sum(S + I + R)) ^ power
infect S[i] -> I[i] : force[i] * S[i]
flow I[i] -> R[i] : (gamma + reach) * I[i]
flow R[i] -> S[i] : tied * R[i] * (0.5 if t > 2.5 else 1)
flow I[i] -> I[i + 1] : 0.1 * I[i]
count cases[i] = force[i] * S[i]
output found = reach * sum(I) + share * sum(cases)
output prevalence = sum(I) / sum(S + I + R) * (1000 + planned + when_to)
"""
EVENTS = {
    "none": "",
    "a parameter, at a row": "at 4 : reach = planned",
    "a state, between rows": "at 4.5 : S[i] = S[i] * (1 - share), R[i] = R[i] + share * S[i]",
    "two at one moment": "at 3 : reach = reach + 1e-4 * sum(I)\nat 3 : gamma = gamma * (1 + reach), I[1] = I[2] * share",
    "at each end": "at 0 : I[i] = I[i] + 5 * share\nat 8 : reach = planned * reach",
    "one that repeats": "param next = 1.5\nat next : next = next + 2, beta[i] = beta[i] * (1 - 0.2 * share)",
    "an earlier start": "start -1.5\nat -0.5 : reach = planned",
    "an input's value": "input u = linear([0, 5, 9], [0, share, planned])\nflow I[i] -> S[i] : u * I[i]",
    "an input's time": "input u = linear([0, when_to + 0.5, 9], [0, share, 0])\nflow I[i] -> S[i] : u * I[i]",
    "one that moves": "at when_to + 0.25 : reach = planned",
    "a condition": "when sum(R) > 150 : reach = planned",
}
ONLY_TANGENTS = {"an input's time", "one that moves", "a condition"}
FREE = ["beta[3]", "gamma", "seed", "beta[1]", "reach", "planned", "share", "when_to", "power", "I[2]", "R[1]"]


def differences(function, start):
    steps = 1e-5 * np.diag(np.where(start, start, 1.0))
    return np.array(
        [
            (4 * function(start + step) - function(start + 2 * step) - 3 * function(start)) / (2 * step.sum())
            for step in steps
        ]
    )


def density(model, free=FREE):
    run = model.simulate(TIMES)
    data = {"t": TIMES[1:], "cases[2]": np.round(1.1 * run["cases"][1:, 1]), "I": np.round(run["I"][1:].sum(1) + 9)}
    data |= {name: np.round(1.2 * run[name][1:]) for name in ("found", "prevalence")}
    return model.likelihood(data, free, likelihood="poisson", rtol=1e-12)


@pytest.mark.parametrize("event", EVENTS)
def test_the_gradient_is_that_of_the_likelihood(event, monkeypatch):
    found = density(stdlang.loads(SPEC + EVENTS[event]))
    expected = differences(found.log_likelihood, found.start)
    if event not in ONLY_TANGENTS:
        monkeypatch.delattr(fitting.Problem, "_by_tangents")
    assert found.gradient(found.start) == pytest.approx(expected, rel=1e-5, abs=2e-5)


@pytest.mark.parametrize("event", ["two at one moment", "at each end"])
def test_tangents_and_adjoint_agree_closely(event, monkeypatch):
    found = density(stdlang.loads(SPEC + EVENTS[event]))
    backwards = found.gradient(found.start)
    monkeypatch.setattr(fitting, "_MANY", 100)
    assert found.gradient(found.start) == pytest.approx(backwards, rel=1e-9, abs=1e-10)


def test_only_a_value_that_parts_two_jumps_takes_differences():
    model = stdlang.loads(SPEC + "at when_to - 1 : reach = planned")  # on a knot of the input
    assert model.sensitivities(TIMES, ["gamma", "planned"]).exact
    mixed = model.sensitivities(TIMES + 0.1, ["gamma", "when_to", "planned"])
    assert not mixed.exact
    runs = [model.simulate(TIMES + 0.1, {"planned": 0.4 + h}, rtol=1e-12).y for h in (-1e-5, 1e-5)]
    assert mixed.y[..., 2] == pytest.approx((runs[1] - runs[0]) / 2e-5, rel=1e-5, abs=1e-4)


def test_a_stiff_model_has_its_exact_gradient():
    model = stdlang.loads(
        "model chain\nparam a = 1e5\nparam b = 0.3\nparam c = 1\nparam d = 1\nparam e = 1\ncompartment X = 100 * c\n"
        "compartment Y = 0\nflow X -> Y : a * X\nflow Y -> : b * d * e * Y"
    )
    by = model.sensitivities(TIMES, ["b", "c"])
    y = 100 * 1e5 / (1e5 - 0.3) * np.exp(-0.3 * TIMES[1:])
    assert by["Y"][1:] == pytest.approx(np.column_stack([y * (1 / (1e5 - 0.3) - TIMES[1:]), y]), rel=1e-6)
    found = model.likelihood({"t": TIMES[1:], "Y": np.round(y + 3)}, list("abcde"), likelihood="poisson", rtol=1e-12)
    assert found.gradient(found.start) == pytest.approx(differences(found.log_likelihood, found.start), abs=1e-5)


def test_the_adjoint_sees_an_outbreak_between_distant_rows():
    model = stdlang.loads(
        "model brief\nparam beta = 30\nparam gamma = 10\nparam n = 1000\nparam k = 1\nparam seed = 1e-9\n"
        "compartment S = n\ninfected I = seed\ninfect S -> I : k * beta * S * I / n\nflow I -> : gamma * I"
    )
    found = model.likelihood({"t": [40.0], "S": [100]}, ["beta", "gamma", "n", "k", "seed"], likelihood="poisson")
    left = model.simulate([0, 40], rtol=1e-12)["S"][-1]
    by_r0 = -left * (1 - left / 1000) / (1 - 3 * left / 1000)  # from the final size equation
    expected = (100 / left - 1) * np.array([by_r0 / 10, -by_r0 * 0.3, left / 1000, 3 * by_r0])
    assert found.gradient(found.start)[:4] == pytest.approx(expected, rel=1e-6)


def test_a_value_that_fills_an_empty_group():
    """The sizes cancel from the force of infection, so complex steps give the derivatives."""
    model = stdlang.loads("""
        group g = low, high
        index i, j in g
        param c[i] = [1.5, 6]
        param moving = 0
        param r = 1
        compartment S[i] = [990, 0]
        infected I[i] = [10, 0]
        mixing p = proportionate(c * (S + I))
        infect S[i] -> I[i] : c[i] * S[i] * sum(p[i, j] * I[j] / (S[j] + I[j]) for j)
        flow I[i] -> S[i] : r * I[i]
        flow S[low] -> S[high] : moving * S[low]
    """)

    def infected(moving, seed, r, low, high):
        def rates(t, y):
            s, i, c = y[:2], y[2:], np.array([low, high])
            new = c * s * (c @ i) / (c @ (s + i)) - r * i
            return np.concatenate([moving * s[0] * np.array([-1, 1]) - new, new])

        start = np.array([990, 0, 10, seed], complex)
        return solve_ivp(rates, (0, 2), start, "DOP853", rtol=1e-11, atol=1e-11).y[2:, -1].sum()

    names, start = ["moving", "I[high]", "r", "c[low]", "c[high]"], np.array([0, 0, 1, 1.5, 6])
    expected = np.array([infected(*start + 1e-30j * step).imag * 1e30 for step in np.eye(5)])
    found = model.sensitivities([0, 2], names)
    assert not found.exact and model.sensitivities([0, 2], names[2:]).exact
    assert found["I"][-1].sum(axis=0) == pytest.approx(expected, rel=2e-3, abs=1e-6)
    gradient = model.likelihood({"t": [2], "I": [50]}, names, likelihood="poisson").gradient(start)
    assert gradient == pytest.approx((50 / infected(*start).real - 1) * expected, rel=2e-3, abs=1e-6)
