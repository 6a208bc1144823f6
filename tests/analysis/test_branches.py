"""Diagrams whose branches and bifurcation points are known in closed form."""

import numpy as np
import pytest
from support import STRICT, close, points, spec

import stdlang
from stdlang.analysis.bifurcations import branches, crossings, seeds
from stdlang.analysis.equilibria import folds

pytestmark = STRICT

COVERAGE = """
    param cover = 0.5
    param waning = 0
    param size = 1
    param pace = 1
    compartment S = 0.99 * size
    compartment V = 0
    infected I = 0.01 * size
    recruit S : 0.1 * (1 - cover) * size * pace
    recruit V : 0.1 * cover * size * pace
    infect S -> I : 3 * pace * S * I / size
    flow I -> : pace * I
    flow S -> : 0.1 * pace * S
    flow V -> : 0.1 * pace * V
    flow V -> S : waning * pace * V
"""
TREATMENT = """
    param treat = 0.5
    param waning = 0.3
    compartment S = 990
    infected I = 10
    compartment T = 0
    compartment R = 0
    infect S -> I : 3 * S * I / 1000
    flow I -> S : I
    flow I -> T : treat * I
    flow T -> R : 2 * T
    flow R -> S : waning * R
"""
SQUARE = """
    param b = 3
    param removal = 0.201
    compartment S = 0.99
    infected I = 0.01
    recruit S : 0.1
    infect S -> I : b * S * I^2
    flow S -> : 0.1 * S
    flow I -> : removal * I
"""
CAPPED = """
    param b = 2
    param cap = 0.1
    compartment S = 0.99
    infected I = 0.01
    infect S -> I : b * S * I
    flow I -> S : I + 2 * min(I, cap)
"""


def sis(transmission, power=1):
    return spec(f"""
        param p = 0.55
        compartment S = 0.9
        infected I = 0.1
        infect S -> I : ({transmission}) * S * I^{power}
        flow I -> S : I
    """)


def kinds(diagram):
    return [point.kind for point in diagram.points]


def values(diagram):
    return [point.value for point in diagram.points]


def spans(diagram):
    return sorted((branch.values.min(), branch.values.max()) for branch in diagram.branches)


@pytest.mark.parametrize(("high", "size", "pace"), [(0.9, 1, 1), (1, 1, 1), (1, 1e7, 1 / 365), (1, 1e3, 365)])
def test_coverage_from_zero(high, size, pace):
    diagram = spec(COVERAGE).bifurcate("cover", (0, high), {"size": size, "pace": pace})
    (point,) = diagram.points
    assert point.detail == "forward"
    close([point.value, *point.y / size], [2 / 3, 1 / 3, 2 / 3, 0], 1e-12)
    close(spans(diagram), [(0, 2 / 3), (0, high)], 1e-12)
    for branch in diagram.branches:
        close(branch["V"] / size, branch.values, 1e-8, 1e-12)


def test_waning_from_zero():
    diagram = spec(COVERAGE).bifurcate("waning", (0, 1), {"cover": 1})
    close(values(diagram), [0.05], 1e-12)
    close(spans(diagram), [(0, 1), (0.05, 1)], 1e-12)


def test_treatment_from_zero():
    diagram = spec(TREATMENT).bifurcate("treat", (0, 5))
    close(values(diagram), [2], 1e-12)
    close(spans(diagram), [(0, 2), (0, 5)], 1e-12)


def test_a_continuum_at_the_end_alone_is_no_fault():
    diagram = spec(TREATMENT).bifurcate("waning", (0, 1))
    assert not diagram.points
    close(spans(diagram), [(0, 1), (0, 1)])


@pytest.mark.parametrize(
    ("transmission", "span", "threshold"),
    [
        ("3 * exp(-p)", (0, 50), np.log(3)),
        ("3 * exp(-p)", (0, 200), np.log(3)),
        ("p", (0, 1e6), 1),
        ("p", (1e-8, 1e8), 1),
        ("1e9 * p", (1e-12, 1e-3), 1e-9),
        ("3 * p / (1 + p)", (0, 1e5), 0.5),
    ],
)
def test_a_threshold_at_any_scale(transmission, span, threshold):
    diagram = sis(transmission).bifurcate("p", span)
    close(values(diagram), [threshold], 1e-10)
    assert len(diagram.branches) == 2 and diagram.points[0].detail == "forward"


@pytest.mark.parametrize("removal", [0.5, 0.8])
def test_host_extinction(removal):
    diagram = spec(f"""
        param b = 1
        compartment S = 90
        infected I = 10
        recruit S : S * (1 - (S + I) / 100)
        infect S -> I : b * S * I / (S + I)
        flow I -> : {removal} * I
    """).bifurcate("b", (0.1, 3))
    (point,) = diagram.points
    close([point.value, *point.y], [removal, 100, 0], 1e-12)
    assert diagram.notes[1:] == [f"A branch ends in extinction at b = {1 + removal:g}."]


def test_a_branch_that_grows_without_bound():
    diagram = spec("param c = 0\ncompartment x = 1\nx' = 1 - (2 - c) * x").bifurcate("c", (0, 3))
    assert diagram.notes[1:] == ["A branch grows without bound at c = 2."]


def test_a_branch_that_leaves_the_orthant():
    model = spec("param c = 0\ncompartment x = 1\ncompartment y = 1\nx' = 2 - c - x\ny' = 1 - y")
    diagram = model.bifurcate("c", (0, 3))
    assert diagram.notes[1:] == ["A branch ends where a class becomes empty at c = 2."]


@pytest.mark.parametrize("removal", [0.201, 0.2001, 0.25])
def test_a_fold_beside_a_hopf_point(removal):
    diagram = spec(SQUARE).bifurcate("b", (1, 5), {"removal": removal})
    assert kinds(diagram) == ["fold", "hopf"]
    close(values(diagram), [40 * removal**2, removal**4 / (0.01 * (removal - 0.1))], 1e-11)


@pytest.mark.parametrize("excess", [1e-3, 1e-5])
def test_an_isola_between_the_searches(excess):
    diagram = sis(f"{4 * (1 + excess)} * exp(-(p - 0.55)^2)", 2).bifurcate("p", (0, 1))
    close(points(diagram, "fold"), 0.55 + np.sqrt(np.log1p(excess)) * np.array([-1, 1]), 1e-10)
    assert len(diagram.branches) == 2


def test_the_note_says_whether_an_isola_was_ruled_out(monkeypatch):
    model = sis("3.9 * exp(-(p - 0.55)^2)", 2)
    assert "rules out" in model.bifurcate("p", (0, 1)).notes[0]
    monkeypatch.setattr(folds, "candidates", lambda *_: folds.Candidates([], False))
    assert "may have been missed" in model.bifurcate("p", (0, 1)).notes[0]


@pytest.mark.parametrize("excess", [1e-4, 1e-6])
def test_two_thresholds_within_one_step(excess):
    diagram = sis(f"{1 + excess} * exp(-(p - 0.55)^2)").bifurcate("p", (0, 1))
    close(points(diagram, "branch"), 0.55 + np.sqrt(np.log1p(excess)) * np.array([-1, 1]), 1e-10)
    assert len(diagram.branches) == 2 and not diagram.notes[1:]


@pytest.mark.parametrize("width", [1e-2, 1e-4])
def test_two_folds_beside_a_cusp(width):
    model = spec(f"param c = 0\ncompartment x = 1\nx' = c + {3 * width} * (x - 2) - (x - 2)^3")
    close(points(model.bifurcate("c", (-1, 1.3)), "fold"), 2 * width**1.5 * np.array([-1, 1]), 1e-8)


def test_a_fold_at_a_corner():
    """Above the cap, b·I·(1 - I) = I + 2·cap. Below it, I = 1 - 3/b."""
    diagram = spec(CAPPED).bifurcate("b", (1, 5))
    assert kinds(diagram) == ["fold", "branch", "fold"] and len(diagram.branches) == 2
    close(values(diagram), [1.4 + np.sqrt(0.96), 3, 3 / 0.9], 1e-9)


def test_a_corner_that_moves_with_the_parameter():
    diagram = spec(CAPPED).bifurcate("cap", (0.01, 0.6), {"b": 4})
    assert kinds(diagram) == ["fold", "fold"] and len(diagram.branches) == 2
    close(values(diagram), [1 / 4, 9 / 32], 1e-9)


def test_a_corner_without_a_fold():
    diagram = spec(CAPPED).bifurcate("b", (1, 9), {"cap": 0.5})
    close(values(diagram), [3])
    close(spans(diagram), [(1, 9), (3, 9)])


def test_a_class_that_fills_over_a_part_of_the_range():
    model = spec("param c = 0\ncompartment x = 1\ncompartment v = 0\nx' = 1 - x\nv' = max(0, c - 0.7) - v")
    diagram = model.bifurcate("c", (0, 1))
    close(spans(diagram), [(0, 0.7), (0.7, 1)], 1e-5)
    for branch in diagram.branches:
        close(branch["v"], np.maximum(0, branch.values - 0.7), atol=1e-9)


def test_a_pitchfork():
    diagram = spec("param c = 0\ncompartment x = 1\nx' = (x - 2) * (c - 1 - (x - 2)^2)").bifurcate("c", (0, 2.3))
    assert [point.detail for point in diagram.points] == ["symmetry-breaking"]
    close(values(diagram), [1], 1e-9)


def test_two_strains_that_coexist():
    """B takes over hosts of A. B invades where b/3 + 1/3 = 1, and A where 3/b - (1 - 1/b)/2 = 1."""
    diagram = spec("""
        param b = 1
        compartment S = 0.9
        infected A = 0.05
        infected B = 0.05
        infect S -> A : 3 * S * A
        infect S -> B : b * S * B
        flow A -> B : 0.5 * A * B
        flow A -> S : A
        flow B -> S : B
    """).bifurcate("b", (0.5, 4))
    close(values(diagram), [1, 2, 7 / 3], 1e-11)
    assert len(diagram.branches) == 4 and not diagram.notes[1:]


def test_every_state_of_three_patches_lies_on_one_branch():
    model = spec("""
        group g = 1..3
        param b = 1
        param k[g] = [1, 2, 4]
        compartment S[g] = 0.9
        infected I[g] = 0.1
        infect S[g] -> I[g] : b * k[g] * S[g] * I[g]
        flow I[g] -> S[g] : I[g]
    """)
    diagram = model.bifurcate("b", (0, 2))
    close(values(diagram), [0.25, 0.5, 0.5, 1, 1, 1, 1], 1e-11)
    assert len(diagram.branches) == len(model.equilibria({"b": 2})) == 8


def test_a_state_that_the_search_misses_is_reported(monkeypatch):
    real = seeds.section

    def without_endemic(*arguments):
        found = real(*arguments)
        return found._replace(states=[y for y in found.states if not y[1]])

    monkeypatch.setattr(seeds, "section", without_endemic)
    with pytest.warns(stdlang.StdlangWarning, match="at p = .* the search for equilibria missed"):
        assert len(sis("p").bifurcate("p", (0, 3)).branches) == 2


@pytest.mark.parametrize(("name", "threshold"), [("b", 0.3), ("mu", 0.4)])
def test_births_that_equal_deaths(name, threshold):
    diagram = spec("""
        param mu = 0.1
        param b = 0.6
        compartment S = 990
        infected I = 10
        compartment R = 0
        let N = S + I + R
        recruit S : mu * N
        infect S -> I : b * S * I / N
        flow I -> R : 0.2 * I
        flow S -> : mu * S
        flow I -> : mu * I
        flow R -> : mu * R
    """).bifurcate(name, (0, 1))
    (point,) = diagram.points
    close([point.value, *point.y], [threshold, 1000, 0, 0], 1e-11)
    assert len(diagram.branches) == 2


def test_a_crossing_that_cannot_be_placed_is_reported():
    """The disease-free state's eigenvalue is 0 for every p from 1 to 2."""
    with pytest.warns(stdlang.StdlangWarning) as caught:
        diagram = sis("min(p, 1) + max(p - 2, 0)").bifurcate("p", (0.2, 3))
    assert "W260" in {warning.message.code for warning in caught}
    assert not [point for point in diagram.points if not 0.99 < point.value < 2.01]


def test_a_turn_without_a_point_is_reported(monkeypatch):
    monkeypatch.setattr(crossings, "_least_change", lambda a, b: 0)
    with pytest.warns(stdlang.StdlangWarning, match=r"turns back near p = (4|3\.99)"):
        assert not sis("p", 2).bifurcate("p", (1, 9)).points


def test_a_state_on_no_branch_is_reported(monkeypatch):
    real = branches._Tracer._trace

    def without_endemic(tracer, curve, start, origin):
        if not start.y[1]:
            real(tracer, curve, start, origin)

    monkeypatch.setattr(branches._Tracer, "_trace", without_endemic)
    with pytest.warns(stdlang.StdlangWarning, match="an equilibrium at p = .* lies on no branch"):
        assert len(sis("p").bifurcate("p", (0, 3)).branches) == 1


def test_a_branch_drawn_twice_is_reported(monkeypatch):
    real = branches._Tracer._trace

    def twice(tracer, *arguments):
        real(tracer, *arguments)
        tracer.branches += tracer.branches[-1:]

    monkeypatch.setattr(branches._Tracer, "_trace", twice)
    with pytest.warns(stdlang.StdlangWarning, match="two branches coincide at p = "):
        sis("p").bifurcate("p", (0, 0.9))
