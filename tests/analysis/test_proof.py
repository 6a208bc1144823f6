"""Proofs that a list of equilibria is complete, against exact roots."""

import json
import math

import mpmath
import numpy as np
import pytest
from support import LIBRARY, SIR, SIS, STRICT, cli, close, load, spec

import stdlang
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import folds
from stdlang.analysis.equilibria.boxes import Boxes
from stdlang.solvers import records

pytestmark = STRICT
TWO = "compartment S = 0.9\ninfected I = 0.1\nflow I -> S : I\n"


def prevalences(found):
    return [state["I"] for state in found]


@pytest.mark.parametrize("name", LIBRARY)
def test_the_small_models_of_the_library_are_proved(name):
    model = load(name)
    if len(model.states) <= 6:
        found = model.equilibria(at=0, prove=True)
        assert found.complete and found.undecided is None
        assert all(
            low <= y <= high for state in found for y, (low, high) in zip(state.y, found.box.values(), strict=True)
        )


@pytest.mark.parametrize("seed", range(8))
def test_roots_that_lie_close_together_are_all_found(seed):
    random = np.random.default_rng(seed)
    roots = np.sort(np.append(random.uniform(0.05, 0.9, 3), 0.0))
    roots = np.sort(np.append(roots, roots[1] + 10 ** random.uniform(-5, -2)))
    model = spec(
        "group k = 1..4\nparam r[k] = 0.5\ninfected I = 0.1\nI' = -I * (I - r[1]) * (I - r[2]) * (I - r[3]) * (I - r[4])"
    )
    found = model.equilibria({"r": roots[1:]})
    assert found.complete
    close(prevalences(found), roots, 1e-9)


@pytest.mark.parametrize(
    "force",
    [
        "6 * I^1.5",
        "9 * I * exp(-2 * I)",
        "3 * sqrt(I)",
        "8 * I^2 / (0.1 + I^2)",
        "4 * min(I, 0.1)",
        "3 * tanh(2 * I)",
        "I * (3 + 2 * sin(20 * I))",
        "I * (4 if I > 0.3 else 0.5)",
        "2 * log1p(3 * I)",
    ],
)
def test_rates_other_than_polynomials(force):
    function = {name: getattr(mpmath, name) for name in ("exp", "sqrt", "tanh", "sin", "log1p")}

    def rate(I):
        return (1 - I) * eval(force.replace("^", "**"), function | {"I": I}) - I

    grid = np.linspace(1e-4, 1, 2000)
    brackets = [(a, b) for a, b in zip(grid, grid[1:], strict=False) if rate(a) * rate(b) < 0 and abs(rate(a)) < 0.05]
    exact = [0, *(float(mpmath.findroot(rate, ends, solver="anderson")) for ends in brackets)]
    found = spec(TWO, f"infect S -> I : S * ({force})").equilibria()
    close(prevalences(found), exact, 1e-9)
    assert found.complete == (" if " not in force)


def test_a_proof_that_fails_names_the_region():
    with pytest.warns(stdlang.StdlangWarning, match="could not be proved complete, as a singular"):
        found = spec(TWO, "infect S -> I : 4 * S * I^2").equilibria(prove=True)
    assert not found.complete
    close(found.undecided["I"], [0.5, 0.5], 1e-5)


def test_a_continuum_is_never_called_complete():
    assert not spec(SIR).equilibria().complete


def test_an_unbounded_model_needs_a_box():
    model = spec("infected I = 1\nI' = sin(I)")
    with pytest.warns(stdlang.StdlangWarning) as caught:
        assert not model.equilibria(prove=True).complete
    assert "W250" in {warning.message.code for warning in caught}
    found = model.equilibria(box={"I": (0, 20)})
    assert found.complete and found.box == {"I": (0, 20)}
    close([I for I in prevalences(found) if I <= 20], math.pi * np.arange(7), 1e-9)


def test_what_is_left_out_is_stated():
    found = spec(
        "compartment S = 90\ninfected I = 10\nrecruit S : S * (1 - (S + I) / 100)\ninfect S -> I : S * I / (S + I)\nflow I -> : I / 2"
    ).equilibria()
    assert found.complete and "depends on S, I is below 1e-09" in found.notes[1]
    assert [state.kind for state in found] == ["extinct", "disease-free", "endemic"]


def test_the_box_comes_from_the_model(tmp_path):
    (tmp_path / "m.std").write_text(SIS)
    printed = json.loads(cli("equilibria", tmp_path / "m.std", "--prove", "--json").out)
    assert printed["complete"] and printed["undecided"] is None
    close([printed["box"][name] for name in "SI"], [[0, 1000]] * 2)
    for box, said in (("beta=0..1", "not a compartment"), ("S=2..1", "low ≤ high")):
        assert said in cli("equilibria", tmp_path / "m.std", "--box", box).err


@pytest.mark.quick
def test_an_interval_holds_every_value():
    text = "exp(x - y) * log(1 + x) + x^y / (x + y) - sqrt(x) * abs(x - y) + cos(x * y) + tanh(x - 1) * (x - y)^3 + ceil(x) * (x <= y)"
    model = spec(f"compartment x = 1\ncompartment y = 1\nx' = {text}\ny' = 1 / (x - 3 * y)")
    boxes, random = Boxes(System(model._default)), np.random.default_rng(0)
    names = {name: getattr(mpmath, name) for name in ("exp", "log", "sqrt", "cos", "tanh", "ceil")}
    for width in 10.0 ** random.uniform(-17, 0, 300):
        low = random.uniform(0.01, 3, 2)
        box = np.column_stack([low, low + width])
        boxes._run(records.EVALUATE, box)
        with mpmath.workdps(50):
            x, y = (mpmath.mpf(random.choice([*side, side.mean()])) for side in box)
            exact = eval(text.replace("^", "**"), names | {"x": x, "y": y}), 1 / (x - 3 * y)
            assert all(
                low <= value <= high
                for value, (low, high) in zip(exact, boxes._values[boxes.tape.rates].tolist(), strict=True)
            )


def test_the_folds_of_an_isola_are_the_only_candidates():
    model = spec("param p = 0.2", TWO, "infect S -> I : 4.004 * exp(-(p - 0.55)^2) * S * I^2")
    found = folds.candidates(System(model._default), "p", None, (0, 1))
    assert found.complete
    close(sorted(place.value for place in found.places), 0.55 + math.sqrt(math.log(1.001)) * np.array([-1, 1]), 1e-2)
