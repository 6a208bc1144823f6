"""Results are plain data: they pickle, and what they save does not depend on what was read."""

import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, SIS, cli, load, spec, unwarned

from stdlang.formats.sheets import plain

TIMES = np.linspace(0, 4, 5)
JUMP = "flow S -> : 0.1 * S if I > 20 else 0"


def data():
    return {"t": TIMES, "I": spec(SIS).simulate(TIMES)["I"] * [1, 1.02, 0.97, 1.01, 0.99]}


def results():
    model = load("blythe_one_sex")
    sets = {"c": [0.7, 0.8]}
    with unwarned():
        return {
            "run": load("screening").simulate(np.arange(13.0)),
            "sensitivities": model.sensitivities(TIMES, ["c", "I"]),
            "differences": spec(SIS, JUMP).sensitivities(TIMES, ["beta"]),
            "sweep": model.sweep(sets, TIMES),
            "sweep of r0": model.sweep(sets, of="r0"),
            "sweep of equilibria": model.sweep(sets, of="equilibria"),
            "equilibria": model.equilibria(),
            "reproduction": model.reproduction(),
            "diagram": model.bifurcate("c", (0.5, 0.75)),
            "cycle": model.cycle(),
            "fit": spec(SIS).fit(data(), ["beta"], starts=1),
            "likelihood": spec(SIS).likelihood(data(), ["beta"]),
        }


def answers(found, folder):
    """All that each result saves, and what the results within it give."""
    given = {}
    with unwarned():
        for name, result in found.items():
            if hasattr(result, "save"):
                result.save(folder / "saved.json")
                given[name] = json.loads((folder / "saved.json").read_text("utf-8"))
                given[f"{name} shown"] = result._repr_html_()
        diagram = found["diagram"]
        inner = [*found["equilibria"], *diagram.points, *diagram.branches, *diagram.cycles, found["fit"].run]
        for k, result in enumerate([*inner, found["sensitivities"], found["differences"]]):
            given[str(k)] = pickle.loads(pickle.dumps(result))["I"]
    likelihood = found["likelihood"]
    given["likelihood"] = likelihood.log_likelihood(likelihood.start), likelihood.gradient(likelihood.start)
    return plain(given)


def test_every_result_gives_the_same_answers_in_a_new_process(tmp_path):
    found = results()
    (tmp_path / "results.pickle").write_bytes(pickle.dumps(found))
    program = (
        "import json, pathlib, pickle, sys, test_passive; folder = pathlib.Path(sys.argv[1]); "
        "print(json.dumps(test_passive.answers(pickle.loads((folder / 'results.pickle').read_bytes()), folder)))"
    )
    paths = os.pathsep.join(map(str, (ROOT, ROOT / "tests", ROOT / "tests" / "results")))
    done = subprocess.run(
        [sys.executable, "-c", program, tmp_path],
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert found["diagram"].cycles and not found["differences"].exact
    nearly = json.loads(done.stdout, parse_float=lambda digits: pytest.approx(float(digits), rel=1e-9, abs=1e-12))
    assert json.loads(json.dumps(answers(found, tmp_path))) == nearly


def test_saved_json_does_not_depend_on_what_was_read(tmp_path):
    read, unread = spec(SIS).reproduction(), spec(SIS).reproduction()
    assert read.formula == "beta/gamma" and read.elasticities
    read.save(tmp_path / "read.json")
    unread.save(tmp_path / "unread.json")
    assert (tmp_path / "read.json").read_bytes() == (tmp_path / "unread.json").read_bytes()
    assert json.loads((tmp_path / "unread.json").read_text("utf-8"))["formula"] == "beta/gamma"


def test_the_command_looks_for_a_formula_only_if_asked(monkeypatch):
    from stdlang.analysis.reproduction import closed_form

    monkeypatch.setattr(closed_form, "formula", lambda *arguments: pytest.fail("it looked for a formula"))
    assert "formula" not in json.loads(cli("r0", "blythe_one_sex", "--json").out)
