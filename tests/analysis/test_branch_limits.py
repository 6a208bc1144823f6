"""Diagrams with features that are tiny beside the population, or with branches that are vertical or unbounded."""

import numpy as np
import pytest
from support import STRICT, close, points, spec

import stdlang

pytestmark = STRICT

TREATED = """
    param beta = 1.5
    param cap = 100
    param size = 1e8
    compartment S = size - 10
    infected I = 10
    infect S -> I : beta * S * I / size
    flow I -> S : I + {treatment}
"""
GROWING = """
    param beta = 0.5
    param death = 0.1
    compartment S = 990
    infected I = 10
    let N = S + I
    recruit S : 0.05 * N
    infect S -> I : beta * S * I / {contacts}
    flow I -> S : 0.1 * I
    flow S -> : 0.02 * S
    flow I -> : (0.02 + death) * I
"""


@pytest.mark.parametrize(("cap", "size"), [(1, 1e8), (10, 1e8), (100, 1e8), (1000, 1e8), (3, 1e6), (50, 8e9)])
def test_the_direction_is_that_below_a_tiny_cap(cap, size):
    diagram = spec(TREATED.format(treatment="min(I, cap)")).bifurcate("beta", (0, 3), {"cap": cap, "size": size})
    assert [point.detail for point in diagram.points if point.kind == "branch"] == ["forward"]
    assert len(diagram.branches) == 2
    lower, corner = (point for point in diagram.points if point.kind == "fold")
    turn = np.sqrt(cap**2 + cap * size) - cap
    close([lower.value, corner.value], [(1 + cap / turn) / (1 - turn / size), 2 / (1 - cap / size)])
    close(corner["I"], cap, 1e-4)


@pytest.mark.parametrize("cap", [1, 30, 1000])
def test_a_branch_that_saturates_early_is_given_once(cap):
    diagram = spec(TREATED.format(treatment="4 * I / (1 + I / cap)")).bifurcate("beta", (0, 10), {"cap": cap})
    infected = np.geomspace(1e3, 1e7, 200_001)
    close(points(diagram, "fold"), [((1 + 4 / (1 + infected / cap)) / (1 - infected / 1e8)).min()])
    assert [point.detail for point in diagram.points] == ["", "backward"]
    assert len(diagram.branches) == 2


@pytest.mark.parametrize("peak", [1, 10, 300])
def test_an_isola_of_a_few_cases_in_a_large_population(peak):
    model = spec("""
        param p = 0.2
        param h = 10
        compartment S = 1e8
        infected I = 10
        recruit S : 2e6
        infect S -> I : 1.02 * (1.001 - (p - 0.537)^2) * (I / h) * exp(1 - I / h) * I * S / (S + I)
        flow I -> S : I
        flow S -> : 0.02 * S
        flow I -> : 0.02 * I
    """)
    diagram = model.bifurcate("p", (0, 1), {"h": peak})
    half = np.sqrt(1.001 - 1 / (1 - peak / 1e8))
    close(points(diagram, "fold"), [0.537 - half, 0.537 + half], 1e-6)
    assert {True, False} <= set(diagram.branches[-1].stable)


@pytest.mark.parametrize("span", [(0, 0.5), (0.1, 0.17), (0.149, 0.152)])
def test_a_vertical_continuum_has_no_points_and_is_not_stable(span):
    model = spec("""
        param beta = 0.5
        compartment S = 990
        infected I = 10
        let N = S + I
        recruit S : 0.05 * S
        infect S -> I : beta * S * I / N
        flow S -> : (0.02 + 0.00003 * N) * S
        flow I -> : (0.12 + 0.00003 * N) * I
    """)
    diagram = model.bifurcate("beta", span)
    (point,) = diagram.points
    close([point.value, *point.y], [0.15, 1000, 0])
    (vertical,) = (branch for branch in diagram.branches if branch["I"].any())
    close(vertical.values, 0.15)
    assert set(vertical.stable) == {None}
    assert any("beta = 0.15 there is a continuum" in note for note in diagram.notes)


def test_no_point_is_marked_on_a_population_of_one_sex():
    model = spec("""
        param beta = 0.5
        compartment Sf = 1000
        compartment Sm = 1000
        infected If = 1
        infected Im = 0
        let F = Sf + If
        let M = Sm + Im
        recruit Sf : 0.12 * F * M / (F + M)
        recruit Sm : 0.12 * F * M / (F + M)
        infect Sf -> If : beta * Sf * Im / M
        infect Sm -> Im : beta * Sm * If / F
        flow Sf -> : 0.02 * Sf
        flow Sm -> : 0.04 * Sm
        flow If -> : 0.12 * If
        flow Im -> : 0.14 * Im
    """)
    with pytest.warns(stdlang.StdlangWarning, match="direction of approach"):
        diagram = model.bifurcate("beta", (0, 1))
    growth = 0.12 * 5 / 12 - 0.02
    close(points(diagram, "branch"), [np.sqrt((0.12 + growth) * (0.14 + growth))])


@pytest.mark.parametrize("contacts", ["1000", "(N + 100)"])
def test_an_unbounded_branch_leaves_the_plot(contacts, tmp_path):
    diagram = spec(GROWING.format(contacts=contacts)).bifurcate("death", (0, 0.5))
    infected = np.concatenate([branch["I"] for branch in diagram.branches])
    least = infected[infected > 0].min()
    low, high = diagram.plot(tmp_path / "plot.svg").axes[0].get_ylim()
    assert low < 0 < 2 * least < high < 30 * least < infected.max()


def test_a_plot_in_proportions_says_so(tmp_path):
    diagram = spec(GROWING.format(contacts="N")).bifurcate("beta", (0, 1))
    assert diagram.plot(tmp_path / "plot.svg").axes[0].get_ylabel() == "I (proportion of the population)"
