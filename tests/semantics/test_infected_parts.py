"""Part of an array marked as infected, against the same model in separate compartments."""

import numpy as np
import pytest
from support import STRICT, spec

import stdlang

pytestmark = STRICT
PARTS = """
    group status = well, acute, chronic
    param beta = 3
    compartment X[status] = [990, 10, 0]
    infected X[acute], X[chronic]
    infect X[well] -> X[acute] : X[well] * (beta * X[acute] + 0.2 * X[chronic]) / sum(X)
    flow X[acute] -> X[chronic] : 4 * X[acute]
    flow X[chronic] -> X[well] : 0.1 * X[chronic]
"""
R0 = 3 / 4 + 0.2 / 0.1


def test_r0_counts_only_the_marked_parts():
    model = spec(PARTS)
    found = model.reproduction()
    assert (found.r0, found.notes) == (pytest.approx(R0), [])
    assert list(found.state.y) == pytest.approx([1000, 0, 0])
    assert list(found.shares) == ["X[acute]", "X[chronic]"]
    assert "beta" in found.formula
    assert model.sweep({"beta": [1, 2, 3]}, of="r0").r0 == pytest.approx(np.array([1, 2, 3]) / 4 + 2)


def test_equilibria_are_classified_by_the_marked_parts():
    found = spec(PARTS).equilibria(prove=True)
    assert found.complete
    assert {e.kind: e.y[0] for e in found} == pytest.approx({"disease-free": 1000, "endemic": 1000 / R0})


@pytest.mark.parametrize("part", ["X[sex, ill]", "X[ill]"])
def test_an_index_marks_every_label_and_erlang_stages_follow(part):
    model = spec(f"""
        group sex = f, m
        group status = well, ill
        compartment X[sex, status] = 10
        infected {part}
        infect X[sex, well] -> X[sex, ill] : 3 * X[sex, well] * (X[f, ill] + X[m, ill]) / 40
        flow X[sex, ill] -> X[sex, well] : erlang(2, 0.5)
    """)
    assert model.r0() == pytest.approx(1.5)


def test_an_infection_must_end_in_a_marked_part():
    with pytest.warns(stdlang.StdlangWarning, match=r"ends in 'X\[acute\]'"):
        spec(PARTS.replace("infected X[acute], ", "infected "))


def test_a_forgotten_initial_value_is_one_error():
    with pytest.raises(stdlang.SpecError, match="add = and its initial value") as caught:
        spec("group g = 1..2\ncompartment S[g] = 1\ninfected I[g]\nflow I[g] -> S[g] : I[g]")
    assert len(caught.value.diagnostics) == 1


def test_sbml_marks_the_same_parts(tmp_path):
    pytest.importorskip("libsbml")
    (tmp_path / "parts.xml").write_text(spec(PARTS).export("sbml"), encoding="utf-8")
    assert spec(stdlang.import_sbml(tmp_path / "parts.xml")).r0() == pytest.approx(R0)


def test_the_report_has_r0(tmp_path):
    spec(PARTS).report(tmp_path / "parts.html")
    assert "= 2.75" in (tmp_path / "parts.html").read_text("utf-8")
