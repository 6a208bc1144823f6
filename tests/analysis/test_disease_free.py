"""R0 is taken where a run without infection goes, in a population that may grow, and is checked against stability."""

import json

import numpy as np
import pytest

import stdlang
from stdlang import StdlangWarning

pytestmark = pytest.mark.filterwarnings("error::stdlang.StdlangWarning")

INFECTION = "infected I = 1\ninfect S -> I : 0.02 * S * I\nflow I -> : I\n"
ALLEE = "compartment S = 21\nrecruit S : 0.012 * S^2\nflow S -> : 0.2 * S + 0.0001 * S^3\n" + INFECTION
GROWING = """
param birth = 0.03
param b = 2
param kill = 0
compartment S = 990
infected I = 10
let N = S + I
recruit S : birth * N
infect S -> I : b * S * I / N
flow I -> S : I
flow S -> : 0.02 * S
flow I -> : (0.02 + kill) * I
"""
GROUPS = """
group g = 1..{n}
compartment S[g] = 90
infected I[g] = 10
compartment D = 0
let N = sum(S) + sum(I)
recruit S[g] : 0.03 * N / {n}
infect S[g] -> I[g] : 2 * S[g] * sum(I) / N
flow I[g] -> S[g] : I[g]
flow S[g] -> : 0.02 * S[g]
flow I[g] -> D : 0.02 * I[g]
"""
STAGES = """
compartment S = 0.99 - {e}
infected E = {e}
infected I = 0.01
infect S -> E : 2 * S * {force}
flow E -> I : E
flow I -> S : 10 * I
"""


@pytest.mark.parametrize("start", [19.001, 21, 28, 60, 500])
def test_a_population_above_its_allee_threshold_grows_to_capacity(start):
    found = stdlang.loads(ALLEE).reproduction(initial={"S": start})
    assert (found.r0, found.state["S"]) == pytest.approx((2, 100))


def test_a_population_below_its_allee_threshold_dies_out():
    with pytest.raises(stdlang.SolveError, match="dies out"):
        stdlang.loads(ALLEE).r0(initial={"S": 18})


@pytest.mark.parametrize(("start", "end"), [(28, 10), (30, 100)])
def test_several_stable_states_are_named(start, end):
    model = stdlang.loads("compartment S = 1\nrecruit S : -1e-4 * (S - 10) * (S - 30) * (S - 100)\n" + INFECTION)
    with pytest.warns(StdlangWarning, match="several stable disease-free states"):
        assert model.r0(initial={"S": start}) == pytest.approx(0.02 * end)


def test_a_population_that_cycles_is_not_taken_for_settled():
    prey = "compartment S = 2\ncompartment P = 1\nlet eaten = S * P / (1 + S)\nrecruit S : S * (1 - S / 4)\n"
    with pytest.warns(StdlangWarning, match="does not settle"):
        stdlang.loads(prey + "flow S -> P : eaten\nflow P -> : 0.5 * P\n" + INFECTION).r0()


@pytest.mark.parametrize("birth", [0.03, 0.01])
def test_r0_of_a_population_that_grows_or_declines(birth, tmp_path):
    found = stdlang.loads(GROWING).reproduction({"birth": birth})
    assert (found.r0, found.share_threshold) == pytest.approx((2 / 1.02, 2 / (1 + birth)))
    assert (found.population_growth_rate, found.growth_rate) == pytest.approx((birth - 0.02, 0.98))
    assert found.state.y == pytest.approx([1, 0])
    assert found.elasticities == pytest.approx({"birth": 0, "b": 1, "kill": 0}, abs=1e-6)
    found.save(tmp_path / "r0.json")
    assert json.loads((tmp_path / "r0.json").read_text())["share_threshold"] == pytest.approx(2 / (1 + birth))


def test_a_growing_population_has_equilibria_in_proportions():
    model = stdlang.loads(GROWING)
    free, endemic = found = model.equilibria({"kill": 0.5})
    share = 1 - 1.03 / 1.5
    assert (free.stable, endemic.stable) == (False, True)
    assert [*endemic.y, free.growth_rate, endemic.growth_rate] == pytest.approx(
        [1 - share, share, 0.01, 0.01 - 0.5 * share]
    )
    assert "proportions" in found.notes[0]
    assert [(e.kind, e.growth_rate) for e in model.equilibria({"birth": 0.01})] == [("extinct", None)]


def test_diagrams_and_sweeps_of_a_growing_population():
    model = stdlang.loads(GROWING)
    assert [p.value for p in model.bifurcate("b", (0.5, 3)).points] == pytest.approx([1.03])
    assert [p.value for p in model.bifurcate("birth", (0, 2)).points] == pytest.approx([1])
    assert model.sweep({"b": [1, 3]}, of="r0").r0 == pytest.approx([1 / 1.02, 3 / 1.02])
    with pytest.warns(StdlangWarning, match="proportions"):
        assert model.sweep({"b": [2]}, of="equilibria").y[0, 1] == pytest.approx([0.515, 0.485])


@pytest.mark.parametrize("n", [2, 250])
def test_groups_grow_together_and_the_dead_are_left_out(n):
    model = stdlang.loads(GROUPS.format(n=n))
    found = model.reproduction()
    assert (found.r0, found.share_threshold) == pytest.approx((2 / 1.02, 2 / 1.03))
    assert np.sum(model.equilibria()[-1]["I"]) == pytest.approx(0.485)


@pytest.mark.parametrize("e", [0.01, 0.5, 0])
@pytest.mark.parametrize(
    ("force", "r0"), [("min(E, 4 * I)", 0.8), ("max(E / 4, 6 * I)", 1.2), ("11 * E * I / (E + I)", 2)]
)
def test_the_threshold_where_no_linearisation_exists(force, r0, e):
    """A generation spends 1 in E for each 0.1 in I."""
    model = stdlang.loads(STAGES.format(force=force, e=e))
    with pytest.warns(StdlangWarning, match="no linearisation"):
        found, free = model.reproduction(), model.equilibria()[0]
    assert found.r0 == pytest.approx(r0)
    assert free.stable == (r0 < 1)
    run = model.simulate([0, 20, 30], initial={"S": 1, "E": 1e-30, "I": 1e-30})
    assert np.log(run["I"][2] / run["I"][1]) / 10 == pytest.approx(found.growth_rate, rel=1e-4)


def test_an_r0_that_is_no_threshold_is_flagged():
    """Removal that lags by more than π / 2 of its own time overshoots ever more."""
    text = "compartment S = 1\ninfected I = 0.01\nrecruit S : 1 - S\ninfect S -> I : 0.1 * S * I\n"
    with pytest.warns(StdlangWarning, match="not the threshold"):
        assert stdlang.loads(text + "recruit I : -delay(I, 3)").r0() == pytest.approx(0.1)


def test_an_infection_that_cannot_start_has_an_r0_of_exactly_zero():
    model = stdlang.loads("compartment S = 9\ninfected I = 1\ninfect S -> I : S * I^2\nflow I -> S : I")
    assert model.r0() == 0
