"""Mixing over several groups, against the same rule on one group that lists the classes."""

import numpy as np
import pytest
from support import STRICT, cli, close, spec

import stdlang
from stdlang.ir.equations import read_by

pytestmark = STRICT

RANDOM = np.random.default_rng(14)
AFFINITY = RANDOM.uniform(0, 0.4, (6, 6))
WISH = RANDOM.dirichlet(np.ones(6), (2, 6))
PARTNERS, RESERVED = RANDOM.uniform(1, 5, (2, 6)), RANDOM.uniform(0, 1, 6)
NESTED = "group g = low, high\ngroup h = 1..3\nindex i, j in g\nindex a, b in h", "i, a", "j, b", (2, 3)
FLAT = "group g = 1..6\nindex i, j in g", "i", "j", (6,)


def one_sex(rule, groups, i, j, shape):
    return f"""{groups}
        param c[{i}] = {PARTNERS[0].reshape(shape).tolist()}
        param r[{i}] = {RESERVED.reshape(shape).tolist()}
        param phi[{i}, {j}] = {(AFFINITY + AFFINITY.T).reshape(shape + shape).tolist()}
        compartment S[{i}] = 100 / c[{i}]
        infected I[{i}] = r[{i}]
        let N[{i}] = S[{i}] + I[{i}]
        let P[{i}, {j}] = c[{j}] * N[{j}] / sum(c * N)
        mixing p = {rule}
        infect S[{i}] -> I[{i}] : c[{i}] * S[{i}] * sum(p[{i}, {j}] * I[{j}] / N[{j}] for {j})
        flow I[{i}] -> S[{i}] : (1 + phi[{i}, {i}] + 0 * P[{i}, {i}]) * I[{i}]
    """


def two_sexes(rule, groups, i, j, shape):
    return f"""{groups}
        group sex = f, m
        param c[sex, {i}] = {PARTNERS.reshape(2, *shape).tolist()}
        param wish[sex, {i}, {j}] = {WISH.reshape(2, *shape, *shape).tolist()}
        compartment S[sex, {i}] = 100
        infected I[sex, {i}] = wish[sex, {i}, {i}]
        let N[sex, {i}] = S[sex, {i}] + I[sex, {i}]
        mixing p, made = {rule}
        let met[sex, {i}] = sum(p[sex, {i}, {j}] * (I[m, {j}] if sex == f else I[f, {j}]) / 100 for {j})
        infect S[sex, {i}] -> I[sex, {i}] : made[sex, {i}] * S[sex, {i}] / N[sex, {i}] * met[sex, {i}]
        flow I[sex, {i}] -> S[sex, {i}] : I[sex, {i}]
    """


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        (one_sex, "proportionate(c * N)"),
        (one_sex, "preferred(c * N, r)"),
        (one_sex, "general(c * N, phi)"),
        (one_sex, "given(c * N, P)"),
        (two_sexes, "geometric(c * N, 0.3)"),
        (two_sexes, "harmonic(c * N, wish)"),
        (two_sexes, "minimum(c * N)"),
    ],
)
def test_a_rule_over_two_groups_is_the_rule_over_their_classes(text, rule):
    nested, flat = spec(text(rule, *NESTED)), spec(text(rule, *FLAT))
    got, expected = nested.simulate([0, 2]), flat.simulate([0, 2])
    for name in ("p", "I"):
        close(got[name].ravel(), expected[name].ravel(), 1e-6)
    close(float(nested.r0()), float(flat.r0()), 1e-6)


def test_the_matrix_takes_its_subscripts_from_the_activity():
    model = spec("""
        group g = u, v
        group h = 1..3
        index j in g
        index b in h
        param c[g] = [1, 4]
        compartment x[g, h] = h
        mixing p = preferred(c * x, 0.2)
        x' = 0
        output met[g, h] = sum(p[g, h, j, b] * x for j, b)
    """)
    close(model.simulate([0])["met"][0], np.tile(0.2 * np.arange(1, 4) + 0.8 * 14 / 6, (2, 1)))
    assert "x_{g,h},0.2" in model.export("latex").replace(" ", "")


def test_one_group_may_be_both_axes():
    run = spec("""
        group g = u, v
        index i, j in g
        compartment x[i, j] = [[1, 2], [3, 4]]
        x[i, j]' = 0
        mixing p = preferred(x, 0.2)
    """).simulate([0])
    close(run["p"].reshape(4, 4), 0.2 * np.eye(4) + 0.8 * np.array([1, 2, 3, 4]) / 10)


@pytest.mark.parametrize("rule", ["proportionate(x)", "preferred(x, 0.3)"])
@pytest.mark.parametrize("order", ["j, b", "b, j"])
def test_the_work_is_linear_in_the_classes(rule, order):
    model = spec(f"""
        group g = 1..50
        group h = 1..40
        index i, j in g
        index a, b in h
        compartment x[i, a] = i + a
        mixing p = {rule}
        x[i, a]' = sum(p[i, a, j, b] * j / x[j, b] for {order})
    """)
    equations = model._model.equations
    needed = equations.needed(read_by(equations.terms), ())
    statements = [*equations.terms, *(s for name in needed for s in equations.definitions.get(name, ()))]
    assert max(np.prod([loop.stop - loop.start for loop in s.loops]) for s in statements) == 50 * 40


UNBALANCED = """
    group g = low, high
    group h = young, old
    index i, j in g
    index a, b in h
    param activity[i, a] = [[1, 3], [1, 1]]
    param P[i, a, j, b] = 0.25
    mixing p = given(activity, P)
    compartment x[i, a] = 1
    x[i, a]' = -x[i, a] * p[i, a, low, old]
"""


def test_a_breach_names_both_labels_of_a_class():
    with pytest.warns(stdlang.StdlangWarning, match="low,young makes 0.25 with low,old, but low,old makes 0.75"):
        spec(UNBALANCED).simulate([0, 1])


def test_the_report_has_a_row_for_each_class(tmp_path):
    (tmp_path / "m.std").write_text(UNBALANCED, encoding="utf-8")
    assert cli("report", tmp_path / "m.std", "-o", tmp_path / "m.html").status == 0
    assert "high,young" in (tmp_path / "m.html").read_text(encoding="utf-8")


def test_an_argument_over_too_few_groups_is_refused():
    with pytest.raises(stdlang.SpecError, match=r"give it the subscripts \[g, h, g, h\]"):
        spec(UNBALANCED.replace("P[i, a, j, b]", "P[i, j]"))
