"""The chance of an outbreak, against closed forms, a plain iteration and stochastic runs."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq
from support import STRICT, cli, close, unwarned

import stdlang

pytestmark = STRICT
SIR = """
param beta = 3
param imported = 0
compartment S = 1e6
infected I = 1
compartment R = 0
infect S -> I : beta * S * I / (S + I + R) + imported
flow I -> R : 2 * I
"""


@pytest.fixture(scope="module")
def sir():
    return stdlang.loads(SIR)


def root(generating):
    """The chance that a line with this offspring distribution dies out."""
    return brentq(lambda q: generating(q) - q, 0, 1 - 1e-6, xtol=1e-15)


@pytest.mark.parametrize("r0", [1 + 1e-8, 1.001, 1.5, 1e4])
@pytest.mark.parametrize("cases", [1, 7])
def test_sir(sir, r0, cases):
    close(sir.outbreak_probability({"beta": 2 * r0}, {"I": cases}), -np.expm1(-cases * np.log(r0)), 1e-9, 1e-14)


@pytest.mark.parametrize("r0", [0, 0.5, 1 - 1e-9, 1])
def test_there_is_no_chance_up_to_the_threshold(sir, r0):
    assert sir.outbreak_probability({"beta": 2 * r0}, {"I": 500}) == 0


def test_a_latent_class_and_erlang_stages():
    model = stdlang.loads("""
        compartment S = 1e6
        infected E = 1
        infected I = 0
        infect S -> E : 2 * S * I / (S + E + I)
        flow E -> I : 3 * E
        flow E -> S : E
        flow I -> S : erlang(4, 1.5)
    """)
    close(model.outbreak_probability(), 0.75 * (1 - root(lambda q: (1 + 3 * 0.75 * (1 - q) / 4) ** -4)))


def test_vectors_vertical_transmission_and_strains():
    model = stdlang.loads("""
        compartment S = 1e6
        infected H = 1
        infected J = 0
        compartment U = 4e6
        infected V = 0
        infect U -> V : U * H / 1e6
        infect S -> H : 3 * S * V / 1e6
        flow H -> S : 2 * H
        flow V -> U : 5 * V
        infect S -> J : 0.5 * S * J / 1e6
        infect -> J : 0.25 * J
        param exit = 1
        flow J -> : exit * J
    """)
    host, vector = 2 * (5 + 3) / (3 * (2 + 4)), 5 * (2 + 4) / (4 * (5 + 3))  # Bartlett's chances of dying out
    close(model.outbreak_probability(initial={"H": 2, "V": 3}), 1 - host**2 * vector**3, 1e-4)
    assert model.outbreak_probability(initial={"H": 0, "J": 4}) == 0
    close(model.outbreak_probability({"exit": 0.5}, {"J": 1}), 1 - host * 0.5 / 0.75, 1e-4)


def test_pairs_in_which_two_infected_part_at_once():
    model = stdlang.loads("""
        compartment S = 2e5
        infected I = 1
        compartment SS = 4e5
        infected SI = 0
        infected II = 0
        flow 2 S -> SS : 2 * S * S / (S + I)
        flow S + I -> SI : 4 * S * I / (S + I)
        flow 2 I -> II : 2 * I * I / (S + I)
        flow SS -> 2 S : SS
        flow SI -> S + I : SI
        flow II -> 2 I : II
        infect SI -> II : 3 * SI
        flow I -> S : 0.1 * I
        flow SI -> SS : 0.1 * SI
        flow II -> SI : 0.2 * II
    """)
    i = si = ii = 0.0
    for _ in range(5000):
        i, si, ii = (4 * si + 0.1) / 4.1, (i + 3 * ii + 0.1) / 4.1, (i * i + 0.2 * si) / 1.2
    close(model.outbreak_probability(), 1 - i)


def groups(n):
    return stdlang.loads(f"""
        group g = 1..{n}
        param c[g] = 1
        param size = 1e5
        compartment S[g] = size
        infected I[g] = 0
        infect S[g] -> I[g] : c[g] * S[g] * (0.7 * sum(c * I) / sum(c * (S + I)) + 0.3 * I[g] / (S[g] + I[g]))
        flow I[g] -> S[g] : I[g]
    """)


def test_a_thousand_random_groups_against_iteration():
    model, random = groups(1000), np.random.default_rng(5)
    for _ in range(3):
        c, cases = random.gamma(2, 0.6, 1000), random.multinomial(3, np.full(1000, 1e-3))
        weights, p = c * (1e5 + cases) / (c @ (1e5 + cases)), np.ones(1000)
        for _ in range(2000):
            p = 1 - 1 / (1 + c * (0.7 * weights @ p + 0.3 * p))
        close(model.outbreak_probability({"c": c}, {"I": cases}), 1 - np.prod((1 - p) ** cases))


def test_groups_against_stochastic_runs():
    model, given = groups(3), {"params": {"c": [0.5, 1, 3], "size": 300}, "initial": {"I": [1, 1, 0]}}
    runs, chance = model.stochastic([0, 8], runs=1500, **given), model.outbreak_probability(**given)
    assert abs(1 - runs.share_died_out - chance) < 3.5 * np.sqrt(chance * (1 - chance) / 1500)


def test_what_the_branching_process_cannot_tell(sir):
    with pytest.raises(stdlang.SpecError, match="E585"):
        sir.outbreak_probability({"imported": 0.1})
    with pytest.raises(stdlang.SpecError, match="round to none"):
        sir.outbreak_probability(initial={"I": 0.3})
    with pytest.raises(stdlang.SpecError, match="fractions"):
        sir.outbreak_probability(initial={"S": 0.99, "I": 0.01})
    with pytest.warns(stdlang.StdlangWarning, match="true rate is 1.5"):
        sir.outbreak_probability(initial={"R": 1e6})
    with pytest.warns(stdlang.StdlangWarning, match="one person in R"):
        stdlang.loads(SIR + "flow R -> I : R").outbreak_probability()
    with pytest.warns(stdlang.StdlangWarning, match="nobody is infected"):
        assert sir.outbreak_probability(initial={"I": 0}) == 0
    with pytest.warns(stdlang.StdlangWarning, match="for ever"):
        assert stdlang.loads(SIR.replace("2 * I", "0 * I")).outbreak_probability() == 1


@pytest.mark.parametrize("rate", ["sqrt(E)", "min(E, I)", "E + I"])
def test_a_rate_that_is_not_each_individuals_own_is_refused(rate):
    text = SIR.replace("S -> I", "S -> E") + f"infected E = 0\nflow E -> I : {rate}"
    with unwarned(), pytest.raises(stdlang.SpecError, match="E586"):
        stdlang.loads(text).outbreak_probability()


def test_time_is_held_still_and_events_are_left_out(tmp_path):
    (tmp_path / "m.std").write_text(SIR.replace("beta * S", "beta * t * S") + "at 9 : beta = 1")
    assert "vary with time" in cli("r0", tmp_path / "m.std", "--outbreak").err
    outcome = cli("r0", tmp_path / "m.std", "--outbreak", "--at", 2, "--json")
    close(json.loads(outcome.out)["outbreak_probability"], 2 / 3)
    assert "W435" in outcome.err


@pytest.mark.quick
def test_a_lasting_infection_that_is_not_passed_on_is_no_outbreak():
    text = "compartment S = 9999\ninfected I = 1\ninfected C = 0\ninfect S -> I : 2 * S * I / 1e4\nflow I -> C : I"
    assert stdlang.loads(text).outbreak_probability() == pytest.approx(0.5)
