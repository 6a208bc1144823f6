"""The age grid."""

import math

import numpy as np
import pytest
from support import STRICT, close, reference, spec, unwarned

import stdlang

pytestmark = STRICT
COHORTS = """
    age a = 0..40
    compartment s[a] = exp(-a)
    infected u[a] = 0
    birth s : 1
    flow s[a] -> : s[a]
    flow u[a] -> : u[a]
"""


def test_the_error_falls_at_the_schemes_order():
    text = (
        "age a = 0..10\ncompartment s[a] = 0\nbirth s : 1\nflow s[a] -> : s[a]\noutput moment = integral(s[a] * "
        "cos(a) for a)"
    )
    exact = (1 + math.exp(-10) * (math.sin(10) - math.cos(10))) / 2
    with unwarned():
        errors = [abs(spec(text, resolution=n).equilibria()[0]["moment"] - exact) for n in (2, 4, 8)]
    assert math.log2(errors[0] / errors[2]) / 2 > 10


@pytest.mark.quick
def test_rates_that_ignore_age_follow_the_matching_ode():
    model = spec("""
        age a = 0..60
        group g = x, y
        param beta[g] = [3, 1.5]
        compartment s[g, a] = exp(-a / 2) * (1 - 0.1 * a / (1 + a))
        infected u[g, a] = exp(-a / 2) * 0.1 * a / (1 + a)
        compartment D = 0
        output U[g] = integral(u[g, a] for a)
        birth s[g] : 1
        infect s[g, a] -> u[g, a] : beta[g] * s[g, a] * sum(U) / 4
        flow s[g, a] -> : s[g, a] / 2
        flow u[g, a] -> D : u[g, a] / 2
        flow D -> : D
    """)
    t, beta = np.linspace(0, 10, 6), np.array([3, 1.5])
    run = model.simulate(t)

    def rates(t, y):
        return [*(beta * (2 - y[:2]) * y[:2].sum() / 4 - y[:2] / 2), y[:2].sum() / 2 - y[2]]

    close(np.c_[run["U"], run["D"]], reference(rates, [*run["U"][0], 0], t), 1e-6)
    close(model.r0(), 4.5)


@pytest.mark.parametrize("debut", [1.5, 2.345])
def test_a_rate_that_jumps_at_an_age_keeps_the_accuracy(debut):
    model = spec(
        COHORTS,
        "param debut = 1.5\nflow s[a] -> u[a] : (2 if a > debut else 0) * s[a]\noutput U = integral(u)",
    )
    (state,) = model.equilibria({"debut": debut})
    close(state["U"], math.exp(-debut) * 2 / 3, 1e-8)
    close(state.at_age("s", [1, 4]), [math.exp(-1), math.exp(-4 - 2 * (4 - debut))], 5e-3)


def test_a_kernel_over_two_ages():
    model = spec(COHORTS, "index b in a\ninfect s[a] -> u[a] : s[a] * integral(6 * exp(-a - b) * u[b] for b)")
    close(model.r0(), 6 * (1 / 2 - 1 / 3))


def test_births_from_an_integral():
    model = spec("age a = 0..40\ncompartment s[a] = exp(-1.5 * a)\nbirth s : 1.5 * integral(s)\nflow s[a] -> : s[a]")
    run = model.simulate([0, 2])
    close(run.at_age("s", 1.0), np.exp([-1.5, -0.5]), 1e-4)
    assert run.error < 1e-7


def test_the_error_estimate_is_about_right_and_a_coarse_grid_warns():
    with pytest.warns(stdlang.StdlangWarning, match="too coarse"):
        found = stdlang.load("huang_reduced", resolution=2).reproduction()
    close(found.error, abs(found.r0 / 0.95251816 - 1), 0.1)


def test_a_discontinuous_start_stays_bounded_and_warns():
    model = spec("age a = 0..40\ncompartment s[a] = 10 < a < 15\noutput total = integral(s)")
    with pytest.warns(stdlang.StdlangWarning, match="may ring"):
        run = model.simulate(np.linspace(0, 7, 8))
    close(run["total"], 5, 1e-6)
    assert np.abs(run.y).max() < 1.3


def test_an_oldest_age_that_cuts_off_the_population_warns():
    with pytest.warns(stdlang.StdlangWarning, match="oldest age, 2, cuts off .* 14%"):
        spec(COHORTS.replace("0..40", "0..2")).simulate([0, 1])
