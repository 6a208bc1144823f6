"""The bifurcations of cycles, against normal forms and scipy."""

import json
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve
from support import STRICT, cli, close, spec

import stdlang

pytestmark = STRICT
CIRCLE = """
param m = 0.1
compartment x = 5
compartment y = 5
let r2 = (x - 5)^2 + (y - 5)^2
x' = (m - r2) * (x - 5) - (y - 5)
y' = (m - r2) * (y - 5) + (x - 5)
"""
BAUTIN = CIRCLE.replace("m - r2", "m + 0.6 * r2 - r2^2")
# In a frame that turns at half the circle's speed, (u, v) grows at the rate r - 1.
TWISTED = """
compartment u = 5
compartment v = 5
u' = -(u - 5) - 0.5 * (v - 5) + (x - 5) * (u - 5) + (y - 5) * (v - 5)
v' = -(v - 5) + 0.5 * (u - 5) + (y - 5) * (u - 5) - (x - 5) * (v - 5)
"""
SPIRAL = """
compartment p = 5
compartment q = 5
p' = (r2 - 0.7) * (p - 5) - 0.3 * (q - 5)
q' = (r2 - 0.7) * (q - 5) + 0.3 * (p - 5)
"""


def test_the_fold_of_cycles_in_bautins_normal_form():
    diagram = pickle.loads(pickle.dumps(spec(BAUTIN).bifurcate("m", (-0.2, 0.05))))
    (fold,) = diagram.cycle_points
    assert (fold.kind, fold.stable) == ("fold", None) and [p.kind for p in diagram.points] == ["hopf"]
    close([fold.value, fold.period, fold.range("x")[1], *fold.multipliers], [-0.09, 2 * np.pi, 5 + 0.3**0.5, 1], 1e-6)


def test_a_torus_point_and_a_period_doubling():
    torus, doubling = spec(CIRCLE, TWISTED, SPIRAL).bifurcate("m", (-0.1, 1.2)).cycle_points
    assert (torus.kind, doubling.kind) == ("torus", "period-doubling")
    close([torus.value, doubling.value], [0.7, 1], 1e-7)


def test_a_food_chains_period_doubling_against_scipy(tmp_path):
    (path := tmp_path / "chain.std").write_text("""
        param b = 2
        compartment x = 0.8
        compartment y = 0.2
        compartment z = 9
        x' = x * (1 - x) - 5 * x * y / (1 + b * x)
        y' = 5 * x * y / (1 + b * x) - 0.1 * y * z / (1 + 2 * y) - 0.4 * y
        z' = 0.1 * y * z / (1 + 2 * y) - 0.01 * z
    """)
    command = ("bifurcate", path, "--vary", "b=2.1..2.35")
    assert "Add --cycles" in cli(*command).out
    (point,) = stdlang.load(path).bifurcate("b", (2.1, 2.35)).cycle_points

    def rates(t, u, b):
        x, y, z = u.reshape(3, -1)
        low, high = 5 * x * y / (1 + b * x), 0.1 * y * z / (1 + 2 * y)
        return np.ravel([x * (1 - x) - low, low - high - 0.4 * y, high - 0.01 * z])

    def conditions(unknowns):
        *rest, period, b = unknowns
        start = np.array([*rest, point.y[0, 2]])
        steps = start[:, None] + 1e-20j * np.eye(3)
        end = solve_ivp(rates, (0, period), steps.ravel(), "DOP853", args=(b,), rtol=1e-11, atol=1e-13).y[:, -1]
        return [*(end[::3].real - start), np.linalg.det(end.imag.reshape(3, 3) / 1e-20 + np.eye(3))]

    *_, period, b = fsolve(conditions, [*point.y[0, :2], 60.77, 2.291], xtol=1e-9)
    assert point.kind == "period-doubling"
    close([point.value, point.period], [b, period], 1e-6)


def test_the_command_lists_the_points_of_cycles_when_asked(tmp_path):
    (path := tmp_path / "m.std").write_text(BAUTIN)
    command = ("bifurcate", path, "--vary", "m=-0.1..0.01")
    assert "fold of cycles" in cli(*command, "--cycles").out
    assert [point["kind"] for point in json.loads(cli(*command, "--json").out)["cycle_points"]] == ["fold"]


def test_a_period_doubling_among_a_hundred_states():
    tail = "group k = 1..96\ncompartment w[k] = 5\nw[k]' = (1 + k / 96) * (x - w[k])"
    diagram = spec(CIRCLE, TWISTED, tail).bifurcate("m", (-10, 1.1))
    (point,) = diagram.cycle_points
    assert point.y.shape[1] == 100
    close([point.value, *point.multipliers[:2]], [1, -1, np.exp(-2 * np.pi * 97 / 96)], 1e-6)


def test_a_torus_point_of_a_stiff_model():
    (point,) = spec(CIRCLE, SPIRAL, "compartment w = 5\nw' = 1e6 * (x - w)").bifurcate("m", (-5, 0.8)).cycle_points
    assert point.kind == "torus"
    close([point.value, np.abs(np.angle(point.multipliers[0]))], [0.7, 0.6 * np.pi], 1e-6)


def test_a_strain_that_invades_the_cycle_is_no_fold():
    (point,) = spec(CIRCLE, "compartment z = 0\nz' = (r2 - 0.3 - z) * z").bifurcate("m", (-2, 0.5)).cycle_points
    assert point.kind == "branch"
    close(point.value, 0.3, 1e-6)


def test_cycles_around_states_that_are_zero():
    diagram = spec(BAUTIN.replace("5", "0")).bifurcate("m", (-0.5, 0.5))
    assert [point.detail for point in diagram.points] == ["subcritical"]
    (fold,) = diagram.cycle_points
    assert fold.kind == "fold" and fold.value == pytest.approx(-(0.6**2) / 4)
