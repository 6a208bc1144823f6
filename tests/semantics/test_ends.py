"""Flows with several ends, against right-hand sides written by hand."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import SIS, STRICT, cli, load, spec

import stdlang

pytestmark = STRICT
TIMES = np.linspace(0, 5, 6)
COUPLES = """
    group risk = core, noncore
    index i, j in risk
    param c[i] = [3, 1]
    compartment F[i] = [10, 90]
    compartment M[i] = [30, 70]
    compartment P[i, j] = 0
    flow F[i] + M[j] -> P[i, j] : c[i] * F[i] * M[j] / 100
    flow P[i, j] -> F[i] + M[j] : 0.5 * P[i, j]
"""
TWO_SEXES = """
    group g = 1..{}
    param beta = 12
    infected Fi[g] = 10
    infected Mi[g] = 10
    compartment Q[g] = 30
    compartment F[g] = 900
    compartment M[g] = 1000
    infected A[g] = 5
    infected B[g] = 0
    infected C[g] = 0
    let k[g] = 4 / (F + Fi + M + Mi)
    flow F + M -> Q : k * F * M
    flow Fi + M -> A : k * Fi * M
    flow F + Mi -> B : k * F * Mi
    flow Fi + Mi -> C : k * Fi * Mi
    flow Q -> F + M : 2 per head
    flow A -> Fi + M : 2 per head
    flow B -> F + Mi : 2 per head
    flow C -> Fi + Mi : 2 per head
    infect A -> C : beta per head
    infect B -> C : beta per head
    flow Fi -> F : 0.3 per head
    flow Mi -> M : 0.3 per head
    flow A -> Q : 0.3 per head
    flow B -> Q : 0.3 per head
    flow C -> A : 0.3 per head
    flow C -> B : 0.3 per head
"""


def pairs(t, y, beta=12.0):
    x0, x1, p00, p01, p11 = y
    mixed = 4 * x0 * x1 / (x0 + x1)
    return [
        -4 * x0 + 4 * p00 + 2 * p01 + 0.3 * x1,
        -4.3 * x1 + 2 * p01 + 4 * p11,
        2 * x0**2 / (x0 + x1) - 2 * p00 + 0.3 * p01,
        mixed - (2.3 + beta) * p01 + 0.6 * p11,
        2 * x1**2 / (x0 + x1) + beta * p01 - 2.6 * p11,
    ]


def solved(rates, first, *args):
    return solve_ivp(rates, (0, 5), first, t_eval=TIMES, args=args, method="DOP853", rtol=1e-11, atol=1e-11).y.T


def test_pairs_run_alone_and_in_a_sweep():
    model, first = load("pairs"), [990, 10, 0, 0, 0]
    assert model.simulate([0, 5, 200])["prevalence"][1:] == pytest.approx([0.36069138, 0.91750312], rel=1e-6)
    betas = [2.0, 6.0, 9.0, 12.0]
    expected = np.array([solved(pairs, first, beta) for beta in betas])
    assert model.sweep({"beta": betas}, TIMES).y == pytest.approx(expected, rel=1e-5)


def test_pairs_have_a_threshold_and_an_endemic_state():
    model = load("pairs")
    found = model.reproduction()
    transitions = [[4.3, -2, -4], [-4, 14.3, -0.6], [0, 0, 2.6]]
    assert found.r0 == pytest.approx(12 * np.linalg.inv(transitions)[1, 2])
    assert found.state["X0"] == pytest.approx(1000 / 3)
    assert "not the number of cases per case" in found.notes[0]
    assert "threshold" in cli("r0", "pairs").out
    assert max(e["prevalence"] for e in model.equilibria()) == pytest.approx(0.91750312)


@pytest.mark.parametrize("groups", [1, 60])
def test_the_disease_free_state_keeps_the_women_and_the_men(groups):
    """945 women and 1045 men form 495 couples, at which 4 * 450 * 550 / 1000 form and 2 * 495 part."""
    found = spec(TWO_SEXES.format(groups)).reproduction().state
    assert pytest.approx(np.tile([495, 450, 550], (groups, 1))) == np.array([found["Q"], found["F"], found["M"]]).T


def test_ends_run_over_their_indices():
    def rates(t, y):
        net = np.outer([3, 1] * y[:2], y[2:4]) / 100 - 0.5 * y[4:].reshape(2, 2)
        return [*-net.sum(axis=1), *-net.sum(axis=0), *net.flat]

    assert spec(COUPLES).simulate(TIMES).y == pytest.approx(solved(rates, [10, 90, 30, 70, 0, 0, 0, 0]), rel=1e-6)


def test_what_stands_on_both_sides_cancels():
    found = spec(SIS.replace("S -> I", "S + I -> 2 I")).reproduction()
    assert (found.r0, found.notes) == (pytest.approx(2), [])


def test_an_erlang_stay_can_end_in_several_places():
    model = spec("compartment P = 1\ncompartment X = 0\nflow P -> 2 X : erlang(2, 1)")
    assert model.simulate(TIMES)["X"] == pytest.approx(2 - 2 * np.exp(-2 * TIMES) * (1 + 2 * TIMES), rel=1e-6)


def test_each_source_is_checked_for_draining():
    with pytest.warns(stdlang.StdlangWarning, match="'B' is empty"):
        spec("compartment A = 1\ncompartment B = 1\nflow A + B -> : A")


@pytest.mark.parametrize("ends", ["0 A ->", "1.5 A ->", "1e999 A ->", "A - A ->"])
def test_wrong_multiples(ends):
    with pytest.raises(stdlang.SpecError, match="E050"):
        spec(f"compartment A = 1\nflow {ends} : A")


def test_documents_show_the_multiples():
    model = spec("compartment X = 1\ncompartment P = 0\nflow 2 X -> P : X + X^2\nflow P -> 3 X : P")
    assert '"X" -> "P" [label="2 X → P: X + X^2"]' in model.export("dot")
    written = spec("compartment X = 1\ncompartment P = 0\nflow X -> : 2 * (X + X^2)\nflow -> P : X + X^2",
                   "flow P -> : P\nflow -> X : 3 * P")  # fmt: skip
    assert model.export("latex") == written.export("latex")


def test_sbml_keeps_the_ends(tmp_path):
    pytest.importorskip("libsbml")
    (tmp_path / "pairs.xml").write_text(load("pairs").export("sbml"), encoding="utf-8")
    text = stdlang.import_sbml(tmp_path / "pairs.xml")
    assert all(ends in text for ends in ("flow 2 X0 -> P00 :", "flow X0 + X1 -> P01 :", "infect P01 -> P11 :"))
    assert spec(text).simulate(TIMES).y == pytest.approx(solved(pairs, [990, 10, 0, 0, 0]), rel=1e-6)
