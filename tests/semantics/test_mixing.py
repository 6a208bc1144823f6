"""The mixing rules against their formulas, and the axiom checks."""

import re

import numpy as np
import pytest
from support import STRICT, cli, close, spec

import stdlang

pytestmark = STRICT

HEAD = """
    group g = 1..3
    index i, j in g
    param r[i] = [0.1, 0.5, 0.3]
    param phi[i, j] = [[0.9, 0.2, 0.1], [0.2, 0.5, 0.3], [0.1, 0.3, 0]]
    compartment x[i] = [4, 2, 1]
    compartment y[i] = 0
    let activity[i] = i * x[i]
    x[i]' = 0 * (r[i] + phi[i, i])
    y[i]' = sum(p[i, j] * j for j)
"""
SHARE, R = np.array([4, 4, 3]) / 11, np.array([0.1, 0.5, 0.3])
PHI = np.array([[0.9, 0.2, 0.1], [0.2, 0.5, 0.3], [0.1, 0.3, 0]])
REST = 1 - PHI @ SHARE


@pytest.mark.parametrize(
    ("rule", "matrix"),
    [
        ("proportionate(activity)", np.tile(SHARE, (3, 1))),
        ("preferred(activity, 0.2)", 0.2 * np.eye(3) + 0.8 * SHARE),
        ("preferred(activity, 1)", np.eye(3)),
        ("preferred(activity, r)", np.diag(R) + np.outer(1 - R, (1 - R) * SHARE) / ((1 - R) @ SHARE)),
        ("preferred(activity, [0.2, 0.2, 0.2])", 0.2 * np.eye(3) + 0.8 * SHARE),
        ("general(activity, phi)", SHARE * (np.outer(REST, REST) / (SHARE @ REST) + PHI)),
    ],
)
def test_rules(rule, matrix):
    run = spec(HEAD, f"mixing p = {rule}").simulate([0, 1])
    close(run["p"][0], matrix, atol=1e-15)
    close(run["y"][1], matrix @ [1, 2, 3])


@pytest.mark.parametrize(
    ("rule", "agree"),
    [
        ("geometric(wanted, 0.3)", lambda f, m: f**0.3 * m**0.7),
        ("harmonic(wanted)", lambda f, m: 2 * f * m / (f + m)),
        ("minimum(wanted)", np.minimum),
    ],
)
@pytest.mark.quick
def test_two_sexes(rule, agree):
    run = spec(f"""
        group sex = f, m
        group class = high, low
        compartment wanted[sex, class] = [[30, 10], [5, 15]]
        wanted[sex, class]' = 0
        mixing p, made = {rule}
    """).simulate([0])
    pairs = agree(np.outer([30, 10], [5, 15]) / 20, np.outer([30, 10], [5, 15]) / 40)
    close(run["made"][0], [pairs.sum(axis=1), pairs.sum(axis=0)])
    close(run["made"][0][..., None] * run["p"][0], [pairs, pairs.T])


GIVEN = """
    group g = a, b
    index i, j in g
    param activity[i] = {}
    param P[i, j] = {}
    mixing p = given(activity, P)
    compartment x[i] = 1
    x[i]' = p[i, b]
"""


@pytest.mark.parametrize(
    ("activity", "matrix", "said"),
    [
        ([1, 1], [[1.2, -0.2], [-0.2, 1.2]], r"entries lie in \[0, 1\]: p\[a,a\] = 1.2"),
        ([1, 1], [[0.5, 0.4], [0.4, 0.6]], "the row of a sums to 0.9"),
        ([1, 3], [[0.5, 0.5], [0.5, 0.5]], "a makes 0.5 with b, but b makes 1.5 with a"),
        ([1, 0], [[0.5, 0.5], [0.5, 0.5]], "a mixes with b, which makes no contacts"),
        ([1, 3], [[0.4, 0.2], [0.6, 0.8]], "its transpose would pass"),
    ],
)
@pytest.mark.quick
def test_a_breach_is_named_and_never_mended(activity, matrix, said):
    with pytest.warns(stdlang.StdlangWarning) as caught:
        run = spec(GIVEN.format(activity, matrix)).simulate([0, 1])
    assert any(re.search(said, str(warning.message)) for warning in caught)
    close(run["p"][0], matrix)


def test_a_breach_that_only_a_run_reaches():
    model = spec(
        GIVEN.format([1, 1], [[0.5, 0.5], [0.5, 0.5]]).replace(
            "param activity[i] = [1, 1]", "let activity[i] = 1 + t * (i == a)"
        )
    )
    with pytest.warns(stdlang.StdlangWarning, match="balance at t = 1"):
        model.simulate([0, 1])


@pytest.mark.parametrize(("b", "holds"), [(-2, True), (2, True), (-2.2, False), (2.2, False)])
def test_palmers_affinity_keeps_the_axioms_just_from_minus_two_to_two(b, holds):
    assert cli("check", "palmer_affinity", "--set", f"b={b}").status == 0
    assert cli("check", "palmer_affinity", "--strict", "--set", f"b={b}").status == (0 if holds else 1)
