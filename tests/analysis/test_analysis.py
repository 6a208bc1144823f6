"""R0, equilibria, diagrams and cycles, on models whose answers are known."""

import math

import numpy as np
import pytest
from support import SIR, SIS, STRICT, close, edited, load, points, spec

import stdlang

pytestmark = STRICT
STRAINS = """
    param b1 = 3
    param b2 = 2
    compartment S = 900
    infected A = 50
    infected B = 50
    recruit S : 100
    flow S -> : 0.1 * S
    infect S -> A : b1 * S * A / 1000
    infect S -> B : b2 * S * B / 1000
    flow A -> : A
    flow B -> : B
"""


def test_closed_sir_keeps_its_total_all_susceptible():
    found = spec(SIR).reproduction(initial={"R": 200})
    close([found.r0, found.growth_rate, *found.state.y], [2, 0.25, 1200, 0, 0])
    assert found.elasticities == {"beta": 1, "gamma": -1}
    assert found.formula == "beta/gamma" and found.latex == r"\frac{\beta }{\gamma }"


def test_the_vaccinated_stay_vaccinated():
    model = spec(
        SIR.replace("+ R", "+ R + V"),
        "compartment V = 1000\ninfect V -> I : 0.1 * beta * V * I / N\nflow R -> S : R",
    )
    close(model.r0(), 2 * (0.5 + 0.05))


def test_a_named_force_of_infection_changes_nothing():
    named = spec(SIR.replace("beta * S * I / N", "force * S"), "let force = beta * I / N")
    assert named.r0() == spec(SIR).r0() == 2


def test_equations_alone_get_the_growth_rate_and_no_guess():
    model = spec("compartment S = 990\ninfected I = 10\nS' = -S * I / 500 + I / 2\nI' = S * I / 500 - I / 2")
    with pytest.raises(stdlang.SolveError, match=r"'infect'.*S = 1000.*growth rate of the infection is 1\.5\."):
        model.r0()


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("flow -> I : 1", "no disease-free state"),
        ("flow -> I : 5 * I", "do not die out"),
        ("flow I -> S : (1 + sin(t)) * I", "vary with time"),
    ],
)
def test_where_r0_is_not_defined(more, said):
    with pytest.raises(stdlang.SolveError, match=said):
        spec(SIS, more).r0()


def test_the_dead_and_a_discounted_count_have_no_bearing_on_r0():
    model = spec(SIS, "compartment D = 0\nrecruit S : 1\nflow S -> D : S\nflow I -> D : I\ncount cost = exp(-t) * I")
    close(model.r0(), 1)
    with pytest.warns(stdlang.StdlangWarning, match="D only accumulates"):
        assert model.equilibria() == []


def test_rates_can_be_held_at_one_time():
    close(spec(SIS, "flow I -> S : t * I").r0(at=3), 0.5)


def test_an_infinite_r0():
    assert spec(SIS.replace("S * I", "S * sqrt(I)")).r0() == math.inf


def test_closed_sis():
    free, state = spec(SIS).equilibria()
    close([state["I"] / 1000, *state.eigenvalues], [0.5, -1])
    assert (free.kind, free.stable, state.kind, state.stable) == ("disease-free", False, "endemic", True)


def test_exactly_at_the_threshold_stability_is_undecided():
    assert [(e.kind, e.stable, e.shape) for e in spec(SIS).equilibria({"beta": 1})] == [
        ("disease-free", None, "undecided")
    ]


def test_closed_sir_has_one_continuum():
    model = spec(SIR)
    (line,) = model.equilibria()
    assert (line.shape, line.dimension, line.kind) == ("continuum", 1, "disease-free")
    with pytest.warns(stdlang.StdlangWarning, match="continuum"):
        close(points(model.bifurcate("beta", (0.1, 1)), "branch"), [0.25], 1e-6)


def test_closed_si_ends_with_everyone_infected():
    close([e.y for e in spec(SIS).equilibria({"gamma": 0})], [[1000, 0], [0, 1000]])


def test_each_strain_has_its_own_state_and_its_own_r0():
    model = spec(STRAINS)
    close([e.y for e in model.equilibria()], [[1000, 0, 0], [500, 0, 50], [1000 / 3, 200 / 3, 0]])
    assert [e.stable for e in model.equilibria()] == [False, False, True]
    with pytest.warns(stdlang.StdlangWarning, match="A: 3, B: 2"):
        close(model.r0(), 3)
    close(points(model.bifurcate("b2", (0.5, 2.5)), "branch"), [1])


def test_strains_of_a_large_model():
    model = spec("""
        group g = 1..30
        group strain = one, two
        param b[strain] = [3, 2]
        compartment S[g] = 0.9
        infected I[strain, g] = 0.05
        infect S[g] -> I[strain, g] : b[strain] * S[g] * sum(I[strain, g] for g) / 30
        flow I[strain, g] -> S[g] : I[strain, g]
    """)
    close([e["I"][:, 0] for e in model.equilibria()], [[0, 0], [0, 1 / 2], [2 / 3, 0]])


@pytest.mark.parametrize("groups", [40, 600])
@pytest.mark.quick
def test_a_backward_bifurcation_in_a_large_model(groups):
    model = spec(f"""
        group g = 1..{groups}
        param b = 0.8
        compartment S[g] = 999
        infected I[g] = 1
        let x = sum(I) / sum(S + I)
        infect S[g] -> I[g] : b * (1 + 4 * x) * x * S[g]
        flow I[g] -> S[g] : I[g]
    """)
    found = model.equilibria()
    close([e["x"] for e in found], [0, *np.sort(np.roots([4, -3, 0.25]))])
    assert [e.stable for e in found] == [True, False, True]
    close([p.value for p in model.bifurcate("b", (0.5, 1.2)).points], [0.64, 1], 1e-7)


@pytest.mark.parametrize(("size", "pace"), [(1e-9, 1), (1e9, 1), (1, 1e-7), (1, 1e6)])
@pytest.mark.quick
def test_equilibria_do_not_depend_on_units(size, pace):
    model = load("palmer_affinity")
    values = {"Lambda": 2000 * size * pace, "alpha": 5 * pace, "mu": 0.1 * pace, "delta": 0.1 * pace}
    found = model.equilibria(values, {"S": 19000 * size, "I": 1000 * size})
    close([e.y / size for e in found], [e.y for e in model.equilibria()], 1e-9)
    assert [e.stable for e in found] == [False, True, False, True]


def test_equilibria_far_from_the_initial_state():
    assert len(load("palmer_affinity").equilibria(initial={"S": 1e-3, "I": 0})) == 4


def test_an_equilibrium_that_lies_on_the_boundary_by_chance():
    found = spec("compartment x = 1\ncompartment y = 3\nx' = y - 1\ny' = -x - y + 1").equilibria()
    close([e.y for e in found], [[0, 1]], atol=1e-12)


def test_many_roots_of_one_equation():
    found = spec("compartment x = 1\nx' = (x - 0.01) * (x - 1) * (x - 1.001) * (x - 7) * (300 - x)").equilibria()
    close([e["x"] for e in found], [0.01, 1, 1.001, 7, 300])


def test_the_diagram_does_not_depend_on_the_default():
    model = load("maxin_logistic_abstinence")
    below, above = (model.bifurcate("λ", (4e-5, 8e-5), {"λ": value}) for value in (1e-5, 9e-5))
    assert below.to_pandas().equals(above.to_pandas())


def test_an_isola():
    diagram = spec("param c = 0\ncompartment x = 1\nx' = 1 - (x - 3)^2 - c^2").bifurcate("c", (-2, 3))
    close(points(diagram, "fold"), [-1, 1], 1e-9)
    assert len(diagram.branches) == 1


def test_a_transcritical_point_inside_the_orthant():
    (point,) = spec("param c = 0\ncompartment x = 1\nx' = (x - 2) * (c - x)").bifurcate("c", (1, 3.3)).points
    assert (point.kind, point.detail) == ("branch", "transcritical")
    close(point.value, 2, 1e-6)


NORMAL_FORM = """
    param m = 0.25
    param a = -1
    param b = 0
    compartment x = 5.1
    compartment y = 5
    let r2 = (x - 5)^2 + (y - 5)^2
    let growth = m + a * r2 + b * r2^2
    x' = growth * (x - 5) - 2 * (y - 5)
    y' = growth * (y - 5) + 2 * (x - 5)
"""


@pytest.mark.quick
def test_a_cycles_period_range_and_multiplier():
    cycle = spec(NORMAL_FORM).cycle()
    close([cycle.period, *cycle.range("x")], [math.pi, 4.5, 5.5])
    close(cycle.multipliers, [math.exp(-0.5 * math.pi)], 1e-4)
    with pytest.raises(stdlang.SolveError, match="settles at an equilibrium"):
        spec(NORMAL_FORM).cycle({"m": -0.1})


def test_a_subcritical_hopf_point_and_its_fold_of_cycles():
    diagram = spec(NORMAL_FORM).bifurcate("m", (-0.5, 0.4), {"a": 1, "b": -1})
    (point,) = diagram.points
    assert point.detail == "subcritical"
    close([point.value, point.period], [0, math.pi], atol=1e-9)
    r2 = np.array([(cycle.range("x")[1] - 5) ** 2 for cycle in diagram.cycles])
    close([cycle.value for cycle in diagram.cycles], r2**2 - r2, atol=1e-6)
    assert all(
        cycle.stable == (size > 0.5)
        for cycle, size in zip(diagram.cycles, r2, strict=True)
        if abs(size - 0.5) > 0.02 and size > 0.01
    )
    close(diagram.cycles[-1].value, 0.4)


def test_a_cycle_with_a_conserved_total():
    model = spec("""
        param b = 24
        compartment S = 0.5
        infected I = 0.2
        compartment R = 0.3
        infect S -> I : b * S * I^2
        flow I -> R : I
        flow R -> S : 0.2 * R
    """)
    hopf = next(p for p in model.bifurcate("b", (20, 60)).points if p.kind == "hopf")
    s, i, _ = hopf.y
    close(-hopf.value * i**2 - 0.2 + 2 * hopf.value * s * i - 1, 0, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("blythe_one_sex", "c/(mu + sigma)"),
        ("blythe_two_sex", "Lambda*beta/(mu*(mu + sigma))"),
        ("palmer_polynomial", "alpha*beta/(22*(delta + r))"),
        ("core_noncore", "sum(N[risk]*a[risk]^2*d[risk]*q[risk] for risk)/sum(N[risk]*a[risk] for risk)"),
        ("many_groups", None),
        ("huang_reduced", None),
    ],
)
def test_closed_forms(name, formula):
    assert load(name).reproduction().formula == formula


def test_the_formula_for_proportionate_mixing_holds_for_any_number_of_groups():
    found = edited("many_groups", "preferred(a, reserved)", "proportionate(a)\nlet unused = reserved").reproduction()
    assert found.formula == "d*q*sum(a[level]^2 for level)/sum(a[level] for level)"
    a = 0.004 + 0.12 * np.linspace(0, 1, 1000) ** 3
    close([found.r0, *found.shares.values()], [33 * (a @ a) / a.sum(), *(a * a / (a @ a))])


def test_a_hundred_thousand_groups():
    model, a = edited("many_groups", "1..1000", "1..100000"), 0.004 + 0.12 * np.linspace(0, 1, 100_000) ** 3
    close((33 * 0.7 * a * a / a.sum() / (model.r0() - 33 * 0.3 * a)).sum(), 1, 1e-9)


@pytest.mark.parametrize("groups", [2, 400])
def test_a_class_that_infects_nobody_has_no_share_of_transmission(groups):
    shares = (
        spec(f"""
        group g = 1..{groups}
        compartment S[g] = 1000
        infected E[g] = 0
        infected P[g] = 1
        infected L[g] = 0
        infect S[g] -> E[g] : 3 * S[g] * sum(P) / sum(S + E + P + L)
        flow E[g] -> P[g] : 13 * E[g]
        flow P[g] -> L[g] : 2 * P[g]
        flow L[g] -> S[g] : 0.8 * L[g]""")
        .reproduction()
        .shares
    )
    assert all(repr(share) == "0.0" for name, share in shares.items() if name[0] != "P")
    close([share for name, share in shares.items() if name[0] == "P"], np.full(groups, 1 / groups), 1e-8)
