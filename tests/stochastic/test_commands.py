"""Stochastic runs on the command line, and scenarios with chance."""

import io
import json
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from support import cli, close

import stdlang

SIS = """
time years
param care = 2
param planned = 2
compartment S = 58
infected I = 2
infect S -> I : 3 * S * I / 60
flow I -> S : care * I
at 1 : care = planned
count cases = 3 * S * I / 60
output cost = 5 * cases
scenario fast : planned = 4
"""
TIMES = np.arange(5.0)


@pytest.fixture(scope="module")
def model():
    return stdlang.loads(SIS)


@pytest.fixture
def run(tmp_path):
    (tmp_path / "m.std").write_text(SIS)
    return lambda *more, command="run": cli(command, tmp_path / "m.std", "--until", 4, "--points", 5, *more)


def test_every_way_out_has_the_runs_of_the_method(model, run, tmp_path):
    expected, options = model.stochastic(TIMES, runs=30, seed=7), ("--stochastic", "--runs", 30, "--seed", 7)
    assert pd.read_csv(io.StringIO(run(*options).out))["I"].tolist() == expected["I"].ravel().tolist()
    assert json.loads(run(*options, "--json").out)["share_died_out"] == expected.share_died_out
    assert "0 were there already" in run(*options, "-o", tmp_path / "r.parquet").err
    assert "30 were there already" in run(*options, "-o", tmp_path / "r.parquet").err
    assert pd.read_parquet(tmp_path / "r.parquet")["cases"].tolist() == expected["cases"].ravel().tolist()
    (tmp_path / "sets.csv").write_text("care\n1\n2\n")
    table = pd.read_csv(io.StringIO(run(*options, "--sets", tmp_path / "sets.csv").out))
    assert table["care"].tolist() == [1] * 150 + [2] * 150


def test_a_terminal_is_told_each_thing_once(model, run, monkeypatch, tmp_path):
    from stdlang.cli import many_runs

    class Terminal:
        stdout = type("Screen", (), {"isatty": lambda self: True})()
        stderr = sys.stderr

    monkeypatch.setattr(many_runs, "sys", Terminal)
    shown = run("--stochastic", "--runs", 50, "--show", "I", "--show", "cases", "--plot", tmp_path / "p.png")
    share = model.stochastic(TIMES, runs=50).share_died_out
    for words in (f"died out in {share:.1%}", "method was chosen", "by the exact method", "cases so far"):
        assert (shown.out + shown.err).count(words) == 1
    assert (tmp_path / "p.png").stat().st_size


@pytest.mark.parametrize("command", ["run", "compare"])
@pytest.mark.parametrize(
    "options", [("--runs", 5), ("--seed", 1), ("--method", "leap"), ("--stochastic", "--atol", 1)], ids=str
)
def test_an_option_of_the_other_kind_of_run_is_refused(run, command, options):
    outcome = run(*options, command=command)
    assert outcome.status == 2 and "--stochastic" in outcome.err


def test_scenarios_share_their_runs_until_the_policy_begins(model, run):
    found = model.compare(TIMES, stochastic=True, runs=200, seed=3)
    alone = model.stochastic(TIMES, runs=200, seed=3, params={"planned": 4})
    baseline, fast = found.runs.values()
    assert np.array_equal(fast.y, alone.y) and np.array_equal(fast.y[:, :2], baseline.y[:, :2])
    assert baseline.share_died_out < fast.share_died_out == found.to_pandas()["died_out"].iloc[0]
    shown = run("--stochastic", "--runs", 200, "--seed", 3, command="compare").out
    assert f"{baseline.share_died_out:.1%}" in shown and f"{fast.share_died_out:.1%}" in shown
    with pytest.raises(stdlang.SpecError, match="stochastic=True"):
        model.compare(TIMES, runs=5)


def test_a_period_between_outputs_is_read_from_the_same_exact_runs(model):
    found = pickle.loads(pickle.dumps(model.compare(TIMES, stochastic=True, runs=40)))
    fine = np.arange(401) / 100
    before, after = (model.stochastic(fine, runs=40, params={"planned": x}) for x in (2, 4))
    averted = before["cases"] - after["cases"]
    assert np.array_equal(found.averted("cases", (1.5, 3.25))["fast"], averted[:, 151:326].sum(axis=1))
    assert np.array_equal(found.averted("cost", (1, 3))["fast"], 5 * averted[:, 101:301].sum(axis=1))
    assert np.array_equal(found.averted("I", (0, 2.5))["fast"], (before["I"] - after["I"])[:, 250])
    weights = 1.2 ** -(fine[101:] - 0.005 - 1)
    close(found.averted("cases", (1, 4), 0.2)["fast"], averted[:, 101:] @ weights, rtol=0.01, atol=0.1)


def test_leaps_hold_the_times_of_the_period_and_refuse_others(model):
    found = model.compare(TIMES, stochastic=True, runs=20, method="leap", between=(1.5, 4))
    baseline, fast = found.runs.values()
    assert baseline.method == fast.method == "leap" and baseline.t.tolist() == [0, 1, 1.5, 2, 3, 4]
    assert np.array_equal(found.averted("cases")["fast"], (baseline["cases"] - fast["cases"])[:, 3:].sum(axis=1))
    with pytest.raises(stdlang.SpecError, match="would be other runs"):
        found.averted("cases", (2.5, 4))
