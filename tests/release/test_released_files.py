"""What release 0.1.0 stored still opens, and means what it meant."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import survey
from support import cli, close
from survey import STORED

import stdlang

RELEASED = json.loads((STORED / "values.json").read_text("utf-8"))
KEPT = "runs-000000256.parquet"


@pytest.mark.parametrize("name", RELEASED["specs"])
def test_specs_declare_what_they_did(name):
    released, current = RELEASED["specs"][name], survey.declared(name)
    assert cli("check", survey.SPECS / f"{name}.std").status == 0
    assert [current[key] for key in ("name", "title", "states")] == [
        released[key] for key in ("name", "title", "states")
    ]
    assert list(current["parameters"]) == list(released["parameters"])
    for parameter, value in released["parameters"].items():
        assert np.shape(current["parameters"][parameter]) == np.shape(value)
        close(current["parameters"][parameter], value, 1e-12)
    close(current["initial"], released["initial"], 1e-9)


@pytest.mark.parametrize("name", RELEASED["runs"])
def test_runs_end_where_they_did(name):
    released = RELEASED["runs"][name]
    close(survey.last_state(name), released, 1e-5, 1e-8 * max(released))


@pytest.mark.parametrize("name", RELEASED["r0"])
def test_r0_is_what_it_was(name):
    close(survey.model(name).r0(), RELEASED["r0"][name])


def test_a_parameter_file_opens():
    close(survey.model("screening").simulate([0, 12], STORED / "fit.json").y[-1], RELEASED["fitted"], 1e-6)
    printed = survey.succeeded("run", survey.SCREENING, "--params", STORED / "fit.json", "--until", 12)
    close([float(cell) for cell in printed.splitlines()[-1].split(",")[1:3]], RELEASED["fitted"], 1e-6)


@pytest.mark.parametrize("name", survey.SWEEPS)
def test_a_sweep_resumes_on_the_command_line(name, tmp_path):
    resumed, fresh = shutil.copytree(STORED / name, tmp_path / name), tmp_path / "fresh.parquet"
    for folder in (resumed, fresh):
        survey.succeeded("sweep", *survey.SWEEPS[name], "-o", folder)
    assert (resumed / KEPT).read_bytes() == (STORED / name / KEPT).read_bytes()
    table = pd.read_parquet(resumed)
    assert table["run"].nunique() == 260 and table["ok"].all()
    assert set(pd.read_parquet(STORED / name / KEPT).columns) <= set(table.columns)
    pd.testing.assert_frame_equal(table, pd.read_parquet(fresh), rtol=1e-5)


def test_a_sweep_resumes_in_python(tmp_path):
    folder = shutil.copytree(STORED / "trajectories.parquet", tmp_path / "runs.parquet")
    sets = stdlang.grid({"c": np.linspace(1, 2, 130), "I": [100, 200]})
    assert tuple(survey.model("screening").sweep(sets, [0, 5, 10], to=folder)) == (folder, 260, 0, 4)
