"""R0, equilibria and diagrams of random models, against exact answers. benchmarks/random_models.py runs more."""

import dataclasses
from functools import cache

import pytest
from families.cases import draw
from families.catalogue import FAMILIES
from families.family import exact
from families.verdicts import describe, judge

SEEDS = range(1, 10)


@cache
def judged(name):
    cases = [draw(FAMILIES[name], seed) for seed in SEEDS]
    return [(case, judge(case)) for case in cases]


@pytest.mark.parametrize("name", FAMILIES)
def test_no_answer_is_silently_wrong_or_refused(name):
    bad = [describe(case, outcome) for case, outcome in judged(name) if outcome.verdict in ("wrong", "refused")]
    assert not bad, "\n".join(bad)


@pytest.mark.parametrize(
    ("name", "seed"),
    [("sis_logistic", 45), ("vertical", 22), ("vertical", 245), ("vertical", 515), ("erlang_linear", 13)],
)
def test_cases_at_the_edge_of_rounding(name, seed):
    """A branch on which the hosts die out, and endemic states just above the threshold."""
    case = draw(FAMILIES[name], seed)
    outcome = judge(case)
    assert outcome.verdict == "right", describe(case, outcome)


def test_under_one_case_in_a_hundred_warns():
    warned = [describe(*pair) for name in FAMILIES for pair in judged(name) if pair[1].verdict == "warned"]
    assert len(warned) < 0.01 * len(FAMILIES) * len(SEEDS), "\n".join(warned)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_exact_states_solve_the_equations(name):
    family = FAMILIES[name]
    for seed in SEEDS:
        p = exact(draw(family, seed).params)
        for state in filter(None, family.equilibria(p)):
            change = family.derivatives(p, dict.fromkeys(family.states, 0) | state)
            assert max(map(abs, change.values())) < 1e-45 * p.n


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        ({"r0": lambda p: 1.0001 * p.b / p.g}, "in place of"),
        ({"equilibria": lambda p: [{"S": p.n / 2}]}, "false state"),
        ({"critical": lambda p: [("branch", 1.0001 * p.g)]}, "missed branch point"),
    ],
)
def test_a_disagreement_is_noticed(mistake, complaint):
    outcome = judge(draw(dataclasses.replace(FAMILIES["sis_closed"], **mistake), 5))
    assert outcome.verdict == "wrong"
    assert complaint in "\n".join(outcome.details)
