"""Exact runs through the graph of rates, against master equations. Groups that are alike act as one population."""

import numpy as np
import pytest
from master import birth_death, p_value
from scipy import stats

import stdlang
from stdlang.runtime import graph_lanes, rate_graph

RARE = 1e-4
ALIKE = """
group g = 1..300
index i, j in g
compartment S[i] = 0 if i <= 4 else 1
infected I[i] = 1 - S[i]
let N[i] = S[i] + I[i]
mixing p = proportionate(N)
infect S[i] -> I[i] : beta * S[i] * sum(p[i, j] * I[j] / N[j] for j)
flow I[i] -> S[i] : I[i]
output all = sum(I)
"""


def exact(text, times, runs, **options):
    model = stdlang.loads(text)
    assert graph_lanes.plan(model._model).graph
    return model.stochastic(times, runs, method="exact", **options)


@pytest.mark.parametrize(
    ("lines", "beta", "breaks"),
    [
        ("let beta = 3 * exp(-20 * sum(I) / 300)", lambda t, n: 3 * np.exp(-n / 15), ()),
        ("let beta = 1.5 * (1 + 0.9 * cos(2 * pi * t))", lambda t, n: 1.5 * (1 + 0.9 * np.cos(2 * np.pi * t)), ()),
        ("input b = linear([0, 1, 2], [0, 3, 0.5])\nlet beta = b if sum(I) < 9 else 1", lambda t, n: np.where(n < 9, np.interp(t, [0, 1, 2], [0, 3, 0.5]), 1), (1,)),
        ("param beta = 3\nat 0.7 : beta = beta / 6", lambda t, n: 3 if t < 0.7 else 0.5, (0.7,)),
    ],
)  # fmt: skip
def test_sis_matches_its_master_equation(lines, beta, breaks):
    runs = exact(ALIKE + lines, [0, 0.9, 2], 4000)
    expected = birth_death(300, 4, [0.9, 2], lambda t, n: beta(t, n) * n * (300 - n) / 300, lambda t, n: n, breaks)
    assert min(p_value(runs["all"][:, row], own) for row, own in enumerate(expected, 1)) > RARE
    assert np.array_equal(runs.extinction_time <= 0.9, runs["all"][:, 1] == 0)


def test_conditions_counts_and_sets():
    text = """
group g = 1..400
param r = 1
param then = 0
infected I[g] = 1
flow I -> : r * I
when sum(I) <= 390 : r = 0, then = t
count years = sum(I)
count ended[g] = r * I
output fired = then
"""
    runs = exact(text, [0, 1, 2], 300, sets={"r": [1, 5]})
    assert (runs["I"][:, 1].sum(axis=1) == 390).all() and np.array_equal(runs["ended"].sum(axis=1), 1 - runs["I"][:, 2])
    assert stats.kstest(1 - np.exp(-runs["fired"][:, 2] * runs.params["r"]), stats.beta(10, 391).cdf).pvalue > RARE
    assert runs["years"][:, 2] == pytest.approx(390)
    assert (runs["years"][:, 1] - 390).mean() == pytest.approx(5.5 * runs["fired"][:, 2].mean(), rel=0.03)


def test_a_run_depends_on_its_seed_and_number_alone():
    text = ALIKE + "let beta = 2 + sin(t)"
    assert np.array_equal(exact(text, [0, 1, 2], 9, threads=1).y[:5, -1], exact(text, [0, 2], 5, threads=3).y[:, -1])


def test_a_negative_rate_is_refused():
    with pytest.raises(stdlang.SpecError, match="this rate is -"):
        exact(ALIKE + "let beta = 30 * (1 - 2 * t)", [0, 2], 3)


@pytest.mark.quick
def test_an_event_disturbs_few_more_nodes_among_a_hundred_times_the_groups():
    def disturbed(n):
        return rate_graph.build(stdlang.loads(ALIKE.replace("300", str(n)) + "param beta = 2")._model).disturbed(n + 7)

    assert disturbed(10_000) < 2 * disturbed(100)


def test_a_model_without_a_graph_says_why():
    runs = stdlang.loads(ALIKE + "param beta = 2\ncount worth = exp(-t) * sum(I)").stochastic([0, 1], 2)
    assert "because the count 'worth' is the integral of a rate that varies in time" in runs.notes[-1]


@pytest.mark.quick
def test_a_matrix_that_every_event_changes_is_left_to_the_lanes():
    model = stdlang.loads("""
group sex = f, m
group g = 1..80
index i, j in g
compartment S[sex, i] = 9
infected I[sex, i] = 1
mixing p, made = harmonic(S + I)
infect S[sex, i] -> I[sex, i] : S[sex, i] * sum(p[sex, i, j] * I[other(sex), j] for j)
""")
    assert "each entry of a matrix" in graph_lanes.plan(model._model).obstacle
