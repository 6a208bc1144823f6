"""What mypy makes of a user's program."""

import os
import re
import subprocess
import sys

import pytest
from support import ROOT

pytest.importorskip("mypy")

PROGRAM = """
from pathlib import Path
import numpy as np
import stdlang

model: stdlang.Model = stdlang.load(Path("a.std"), resolution=4)
other = stdlang.loads(stdlang.import_sbml("a.xml", ["I"]), folder=".")
run = model.simulate(np.linspace(0, 1, 5), {"c": 1, "a": [0.1, 0.2]}, {"I": 3}, atol=1e-9, max_step=1)
slopes = model.sensitivities([0, 1], ["c"], model.parameters)
runs = model.sweep(stdlang.grid({"c": [1, 2], "d": np.arange(3)}), range(5), threads=2)
stored = model.sweep(stdlang.sample({"c": (0, 1)}, 8), of="r0", to="runs.parquet")
reproduction = model.reproduction("values.json", at=0)
equilibria = model.equilibria()
equilibrium = equilibria[-1]
diagram = model.bifurcate("c", (0.5, 6))
point, branch, cycle = diagram.points[0], diagram.branches[0], model.cycle()
fit = model.fit("cases.csv", ["c"], bounds={"c": (0, None)}, between=("2020-01", 5))
likelihood = model.likelihood({"t": [0, 1], "I": np.ones(2)}, ["c"])
model.report("a.html", fit.params, vary=("c", (0.5, 6)))
last: float = run["I"][-1]
mixed = {"beta": 0.6, "c": [1.0, 2.0]}
print(model.r0({"c": {"high": 11.0}}), model.r0(mixed), round(equilibrium["I"]), equilibrium["S"][0])
print(runs.t[-1], model.sweep({}, of="r0", at=0).r0.mean(), model.sweep({}, of="equilibria").stable.shape)
named: tuple[stdlang.Run, stdlang.Runs, stdlang.Stored, stdlang.Point, stdlang.Fit] = run, runs, stored, point, fit
if equilibrium["I"] > 0 and model.r0() > 1:
    print(f"{equilibrium['I']:.3f}", float(equilibrium["I"]), "I" in run, len(runs))
for table in (run, runs, reproduction, equilibria, diagram, cycle, fit):
    table.save("a.csv")
    table.to_pandas()
    table.plot().savefig("a.png")
try:
    model.sweep("sets.csv", [0, 1], params=fit.params)
except (stdlang.SpecError, stdlang.SolveError, stdlang.StdlangError) as error:
    print([(d.code, d.span.line) for d in error.diagnostics], stdlang.StdlangWarning().code)
"""
READ = {
    "stdlang": "__version__ grid({}) sample({},1) import_sbml('')",
    "model": "name title states parameters r0() export('dot')",
    "run": "t y events steps was_stiff error warnings warnings[0].code ages at_age('u',1) to_xarray() plot() ['I']",
    "slopes": "run t y names exact ['I']",
    "runs": "params t y r0 stable ok reasons warnings to_xarray() ['I']",
    "stored": "path runs failed resumed",
    "reproduction": "r0 state state.y growth_rate shares elasticities formula latex error warnings",
    "equilibria": "notes warnings",
    "equilibrium": "y kind eigenvalues stable shape dimension error ages at_age('u',[1])",
    "diagram": "parameter points branches cycles notes warnings",
    "point": "y kind value detail period error",
    "branch": "values y stable ['I']",
    "cycle": "t y period multipliers stable value range('I') ['I']",
    "fit": "params intervals spreads r0 r0_interval log_likelihood aic run notes warnings",
    "likelihood": "names start log_likelihood([1]) gradient([1])",
}
MISTAKES = [
    'model.simulate([0, 1], method="stif")',
    'model.export("smbl")',
    'model.sweep({}, of="R0")',
    'model.sweep({}, [0, 1], methd="stiff")',
    'model.fit("d.csv", ["c"], likelihood="poison")',
    'stdlang.sample({}, 3, method="lsh")',
    'point.kind == "hop"',
    'point.detail == "backwards"',
    'diagram.plot(against="R0")',
    "runs.r0.mean()",
]


def test_a_program_passes_without_any_and_a_misspelling_fails(tmp_path):
    reads = [name + (part if part[0] == "[" else f".{part}") for name, parts in READ.items() for part in parts.split()]
    (tmp_path / "right.py").write_text(PROGRAM + "".join(f"reveal_type({read})\n" for read in reads), encoding="utf-8")
    (tmp_path / "wrong.py").write_text(PROGRAM + "".join(f"{name}.misspelt\n" for name in READ), encoding="utf-8")
    (tmp_path / "choices.py").write_text(PROGRAM + "\n".join(MISTAKES), encoding="utf-8")
    # On Python's path, as once installed, a package is followed only if it has py.typed.
    command = [sys.executable, "-m", "mypy", "--strict", "--config-file=", "right.py", "wrong.py", "choices.py"]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    said = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True).stdout
    refused = {
        int(line) - PROGRAM.count("\n") - 1 for line in re.findall(r"^choices.py:(\d+): error", said, re.MULTILINE)
    }
    assert refused == set(range(len(MISTAKES))), said
    errors = re.findall(r"^(?!choices)(.*?):\d+: error: (.*)", said, re.MULTILINE)
    assert len(errors) == len(READ) and all(f == "wrong.py" and '"misspelt"' in text for f, text in errors), said
    types = dict(zip(reads, re.findall(r'Revealed type is "(.*)"', said), strict=True))
    any_shape = re.compile(r"tuple\[Any, \.\.\.\]|ndarray\[Any,")  # numpy's own way to leave the shape open
    assert {read: text for read, text in types.items() if "Any" in any_shape.sub("", text)} == {}


def test_every_public_name_is_imported_only_when_it_is_used():
    script = "import stdlang, sys; assert 'numpy' not in sys.modules; assert all(getattr(stdlang, n).__name__ == n for n in stdlang.__all__)"
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
