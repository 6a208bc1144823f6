"""Conservation laws, invariant faces and independent blocks follow from the model, and not from rounding."""

import numpy as np
import pytest

import stdlang
from stdlang.analysis.dynamics.blocks import blocks
from stdlang.analysis.dynamics.faces import closure

SIR = """
param mu = 0.1
param birth = mu
param b = 0.6
param g = 0.2
compartment S = 990
infected I = 10
compartment R = 0
let N = S + I + R
recruit S : birth * N
infect S -> I : b * S * I / N
flow I -> R : g * I
flow S -> : mu * S
flow I -> : mu * I
flow R -> : mu * R
"""
VERTICAL = """
param q = 0.3
param mu = 0.1
compartment S = 0.9
infected I = 0.1
recruit S : mu * (S + (1 - q) * I)
infect -> I : mu * q * I
infect S -> I : 0.5 * S * I
flow I -> S : 0.2 * I
flow S -> : mu * S
flow I -> : mu * I
"""
SIS = "compartment S = 0.9\ninfected I = 0.1\ninfect S -> I : 2 * S * I\nflow I -> S : I\n"
PAIRS = """
param k = 2
compartment X = 1
compartment P = 0
flow X -> : k * 3 * X^2
recruit P : 3 * X^2
flow P -> : 0.7 * P
recruit X : k * 0.7 * P
"""
PATCHES = """
group patch = 1..{n}
param leak = 0
param link = 0
compartment S[patch] = 90
infected I[patch] = 10
recruit S[patch] : 0.1 * (S[patch] + I[patch])
infect S[patch] -> I[patch] : S[patch] * (0.02 * I[patch] + link * sum(I))
flow I[patch] -> S[patch] : I[patch]
flow S[patch] -> : 0.1 * S[patch]
flow I[patch] -> : (0.1 + leak) * I[patch]
"""


def system(text, **params):
    return stdlang.loads(text)._system(params or None, None, None)


def laws(text, **params):
    return system(text, **params).laws.weights.tolist()


def test_births_that_equal_deaths_keep_the_total():
    model, random = stdlang.loads(SIR), np.random.default_rng(0)
    assert model.r0() == pytest.approx(2)
    assert [e.y.tolist() for e in model.equilibria({"b": 0.2})] == [pytest.approx([1000, 0, 0])]
    for mu, b, g in 10 ** random.uniform(-5, 2, (60, 3)):
        assert model.r0({"mu": mu, "b": b, "g": g}) == pytest.approx(b / (g + mu))
    assert laws(SIR, mu=0.3, birth=0.1 + 0.2) == [[1, 1, 1]]


def test_vertical_transmission_keeps_the_total():
    found = stdlang.loads(VERTICAL).equilibria()
    assert np.array([e.y for e in found]) == pytest.approx(np.array([[1, 0], [0.54, 0.46]]))
    assert [e.stable for e in found] == [False, True]


def test_a_slow_leak_is_not_conservation():
    assert laws(SIR, birth=0.1 * (1 + 1e-10)) == []
    assert laws(SIS + "flow I -> : 1e-18 * I") == []
    assert laws(PAIRS + "flow P -> : 1e-10 * P") == []


@pytest.mark.parametrize("leak", ["max(0, S - 1e9)", "S if S > 50 else 0", "S - min(S, 1e4)", "floor(S / 1e5)"])
def test_a_threshold_that_is_not_reached_still_counts(leak):
    assert laws(f"{SIS}flow S -> : {leak}") == []
    assert closure(system(f"{SIS}recruit I : {leak}"), np.array([True, False])).all()


def test_a_cap_breaks_neither_a_law_nor_a_face():
    capped = system(SIS + "flow I -> S : min(I, 0.05)\nflow I -> : min(I, 0.3) + max(0, I - 0.3)\nrecruit S : I")
    assert capped.laws.weights.tolist() == [[1, 1]]
    assert closure(capped, np.array([True, False])).tolist() == [True, False]


def test_shares_that_add_up_to_one_cancel():
    assert laws(SIS + "recruit S : 3\nflow S -> : 3 * S / (S + I)\nflow I -> : 3 * I / (S + I)") == [[1, 1]]


def test_weights_are_exact_and_follow_the_parameters():
    assert laws(PAIRS) == [[1, 2]]
    base = system(PAIRS)
    ranged = base.over(base.parameters.with_value("k", None, k) for k in (1.0, 3.0))
    assert ranged.at(base.parameters.with_value("k", None, 2.5)).laws.weights[0] == pytest.approx([1, 2.5])


def test_rounding_feeds_nothing():
    fed = system(SIS + "param a = 0.7\nparam rest = 1 - a - 0.3\ncompartment V = 0\nflow S -> V : rest * S")
    assert closure(fed, np.array([True, False, False])).tolist() == [True, False, False]


def test_structure_over_a_range_is_not_that_at_its_end():
    base = system(SIS + "param p = 0\ncompartment V = 0\nflow S -> V : p * S\nflow I -> : p * I")
    ranged, face = base.over([base.parameters.with_value("p", None, 0.5)]), np.array([True, False, False])
    assert (base.laws.count, ranged.laws.count, ranged.at(base.parameters).laws.count) == (2, 0, 0)
    assert closure(base, face).tolist() == [True, False, False]
    assert closure(ranged, face).tolist() == [True, False, True]


@pytest.mark.parametrize("n", [3, 300])
def test_patches_have_a_law_and_a_block_each(n):
    text = PATCHES.format(n=n)
    assert (system(text).laws.count, system(text, leak=1e-11).laws.count) == (n, 0)
    assert [block.tolist() for block in blocks(system(text))] == [[k, n + k] for k in range(n)]
    assert len(blocks(system(text, link=1e-9))) == 1
