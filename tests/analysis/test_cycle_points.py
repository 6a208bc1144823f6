"""The bifurcations of cycles, against normal forms and scipy."""

import pickle

import numpy as np
from support import STRICT, close, spec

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


def test_the_fold_of_cycles_in_bautins_normal_form(tmp_path):
    diagram = pickle.loads(pickle.dumps(spec(BAUTIN).bifurcate("m", (-0.2, 0.05))))
    (fold,) = diagram.cycle_points
    assert (fold.kind, fold.stable) == ("fold", None) and [p.kind for p in diagram.points] == ["hopf"]
    close([fold.value, fold.period, fold.range("x")[1], *fold.multipliers], [-0.09, 2 * np.pi, 5 + 0.3**0.5, 1], 1e-6)


def test_a_torus_point_and_a_period_doubling():
    torus, doubling = spec(CIRCLE, TWISTED, SPIRAL).bifurcate("m", (-0.1, 1.2)).cycle_points
    assert (torus.kind, doubling.kind) == ("torus", "period-doubling")
    close([torus.value, doubling.value], [0.7, 1], 1e-7)
