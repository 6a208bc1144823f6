"""States that are easily missed: a disease-free continuum, and those at a very low prevalence."""

import numpy as np
import pytest
from support import close, points, spec

from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import checks, runs, survey

pytestmark = [pytest.mark.filterwarnings(rule) for rule in ("error", "ignore::stdlang.StdlangWarning")]

FATAL = """
    param b = {mu}
    param beta = 0.1
    compartment S = 0.99 * {size}
    infected I = 0.01 * {size}
    compartment R = 0
    let N = S + I + R
    recruit S : b * N
    infect S -> I : beta * S * I / {divisor}
    flow I -> {recovered} : 0.1 * I
    flow S -> : {mu} * S
    flow I -> : ({mu} + 0.1) * I
    flow R -> : {mu} * R
"""
SIS = "param p = 0.2\ncompartment S = 0.99\ninfected I = 0.01\nflow I -> S : I\ninfect S -> I : S * {}"


def fatal(mu=0.02, size=1000, divisor="N", recovered="S"):
    return spec(FATAL.format(mu=mu, size=size, divisor=divisor, recovered=recovered))


def codes(found):
    return {warning.code for warning in found.warnings}


@pytest.mark.parametrize("recovered", ["S", "R"])
@pytest.mark.parametrize(("mu", "size", "divisor"), [(0.02, 1000, "N"), (0.02, 1000, 1000), (0.013, 7.3e6, "N")])
def test_births_that_replace_only_natural_deaths_give_a_continuum(mu, size, divisor, recovered):
    model = fatal(mu, size, divisor, recovered)
    extinct, free = model.equilibria()
    assert (extinct.kind, free.kind, free.shape) == ("extinct", "disease-free", "continuum")
    close(free.y, [size, 0, 0])
    diagram = model.bifurcate("beta", (0, 1))
    close(points(diagram, "branch"), [0.2 + mu])
    assert codes(diagram) == {"W220"}
    (branch,) = (branch for branch in diagram.branches if branch.y.any())
    close(branch.y[:, 0], np.full(len(branch.y), size))


def test_the_checking_run_goes_on_after_the_infection_has_died_out():
    model = fatal()
    system = System(model._default)
    legs = list(runs.legs(system, system.start))
    assert len(legs) == runs.LEG_COUNT and not any(leg.oscillates() for leg in legs)
    assert 990 < legs[-1].path[-1, 0] < 1000 and not legs[-1].path[-1, 1]


def test_a_continuum_at_the_end_of_a_range_starts_no_branch():
    assert not any(branch.y.any() for branch in fatal().bifurcate("b", (0, 0.02)).branches)


def test_a_disease_free_state_that_fails_its_check_is_not_dropped_silently(monkeypatch):
    monkeypatch.setattr(survey, "verify", lambda *_: None)
    assert "W244" in codes(fatal().equilibria())


@pytest.mark.parametrize("peak", [1e-5, 1e-7, 1e-9])
def test_an_isola_at_a_very_low_prevalence(peak):
    model = spec(SIS.format(f"I * (1.001 - (p - 0.537)^2) * 2 * (I / {peak}) / (1 + (I / {peak})^2)"))
    reach = np.sqrt(1.001 - 1 / (1 - peak))
    close(points(model.bifurcate("p", (0, 1)), "fold"), [0.537 - reach, 0.537 + reach], 1e-7)


def test_a_diagram_names_the_states_that_its_proof_leaves_out():
    notes = spec(SIS.format("(0.5 + p) * sqrt(I)")).bifurcate("p", (0, 1)).notes
    assert "rules out" in notes[0] and "leaves out" in notes[1]


def test_the_indices_lead_to_a_state_that_the_proof_leaves_out():
    found = spec(SIS.format("0.5 * I^0.98")).equilibria(prove=True)
    assert [state.stable for state in found] == [False, True]
    close(found[1]["I"] * 2**50, 1)


def test_a_list_whose_indices_fail_is_not_complete(monkeypatch):
    monkeypatch.setattr(checks._Audit, "_further", lambda *_: [])
    found = spec(SIS.format("0.5 * I^0.98")).equilibria(prove=True)
    assert not found.complete and codes(found) >= {"W240", "W250"}


def test_strains_that_meet_only_in_coinfection_have_an_r0_each():
    model = spec("""
        compartment S = 0.97
        infected A = 0.01
        infected B = 0.01
        infected C = 0.01
        infect S -> A : 2 * S * (A + C)
        infect S -> B : 0.8 * S * (B + C)
        infect A -> C : 3.2 * A * (B + C)
        infect B -> C : 8 * B * (A + C)
        flow A -> S : A
        flow B -> S : B
        flow C -> A : C
        flow C -> B : C
    """)
    with pytest.warns(Warning, match=r"A: 2\b.*B: 0\.8\b"):
        close(model.r0(), 2)
