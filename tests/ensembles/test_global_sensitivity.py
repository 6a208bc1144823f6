"""Sobol indices against closed forms, and partial rank correlations against the inverse of Spearman's matrix."""

import functools
import json
import pickle

import numpy as np
import pytest
from scipy import stats
from support import SIS, STRICT, cli, close, spec

from stdlang import SolveError, SpecError, StdlangWarning

pytestmark = STRICT
OUTPUTS = """
    param a = 0
    param b = 0
    param c = 0
    output ishigami = sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)
    output linear = a + 2 * b - 3 * c
    output root = sqrt(a) + b
    count tally = a * t + b
"""
UNIT = dict.fromkeys("abc", (0, 1))


@functools.cache
def model(more=""):
    return spec(SIS, OUTPUTS, more)


def warned(model, *arguments, **options):
    with pytest.warns(StdlangWarning):
        found = model.global_sensitivity(*arguments, **options)
    return found, [warning.code for warning in found.warnings]


def test_ishigami():
    found, codes = warned(model(), "ishigami", dict.fromkeys("abc", (-np.pi, np.pi)), 1, samples=4096)
    a, b, ac = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    for kind, parts in {"first_order": [a, b, 0], "total_order": [a + ac, b, ac]}.items():
        for name, exact in zip("abc", np.divide(parts, a + b + ac), strict=True):
            low, high = found.intervals[kind][name]
            assert abs(getattr(found, kind)[name] - exact) < 0.015 and low < exact < high < low + 0.12
    assert codes == ["W423"] and list(found.total_order) == ["a", "b", "c"]


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_output_has_its_shares_and_spearmans_partial_correlations(seed):
    widths = np.random.default_rng(seed).uniform(0.5, 2, 3)
    found = model().global_sensitivity("linear", {k: (0, w) for k, w in zip("abc", widths, strict=True)}, 1, seed=seed)
    x = np.column_stack([found.sets[name] for name in "abc"])
    close(found.values, x @ [1, 2, -3], atol=1e-12)
    shares = (widths * [1, 2, 3]) ** 2
    close([found.total_order[name] for name in "abc"], shares / shares.sum(), atol=0.01)
    precision = np.linalg.inv(stats.spearmanr(x[:2048], found.values[:2048]).statistic)
    close([found.prcc[name] for name in "abc"], -precision[3, :3] / np.sqrt(precision[3, 3] * np.diag(precision)[:3]))


def test_each_kind_of_output():
    found = model().global_sensitivity("tally", UNIT, between=(2, 4), samples=256)
    close(found.values, 6 * found.sets["a"] + 2 * found.sets["b"])
    found = model().global_sensitivity("R0", {"beta": (1, 3)}, samples=512)
    close(found.values, found.sets["beta"])
    close([found.prcc["beta"], found.total_order["beta"]], 1, 0.02)
    found = model().global_sensitivity(lambda runs: runs["I"].max(axis=1), {"beta": (2, 3)}, [0, 1, 50], samples=512)
    close(found.values, 1000 * (1 - 1 / found.sets["beta"]), 1e-6)


def test_at_equilibrium_a_count_is_its_rate():
    ranges, sis = {"beta": (2, 3), "gamma": (0.5, 1)}, model("count cures = gamma * I")
    for options, length in [({}, 1), ({"between": (1, 3)}, 2)]:
        found = sis.global_sensitivity("cures", ranges, initial="equilibrium", samples=512, **options)
        beta, gamma = found.sets.values()
        close(found.values, length * 1000 * gamma * (1 - gamma / beta), 1e-6)


def test_priors_are_the_default_and_dependent_ones_get_no_indices():
    found = model("prior a ~ normal(1, 4)\nprior b ~ exponential(1)").global_sensitivity("linear", times=1)
    close([found.first_order[name] for name in "ab"], [0.8, 0.2], atol=0.02)
    found, codes = warned(model("prior a ~ normal(1, 4)\nprior b ~ normal(a, 1)"), "linear", times=1)
    assert codes == ["W424"] and np.isnan(list(found.total_order.values())).all() and found.prcc["b"] > 0.5


def test_failures_are_counted():
    found, codes = warned(model(), "I", {"beta": (1, 3), "I": (-0.1, 10)}, 1)
    failed = np.flatnonzero(found.sets["I"] < 0)
    assert codes == ["W401", "W420"] and sorted(found.reasons) == failed.tolist() and found.total_order["I"] > 0
    found, codes = warned(model(), "root", {"a": (-1, 1), "b": (0, 1)}, 1)
    assert "W420" in codes and len(found.reasons) == 2048 and np.isnan(found.total_order["a"])
    with pytest.raises(SolveError, match="every run failed"):
        warned(model(), "I", {"I": (-2, -1)}, 1, samples=8)


def test_a_constant_output_and_too_few_runs_are_said():
    found, codes = warned(model(), "I", UNIT, 1, samples=64)
    assert codes == ["W421"] and np.isnan(found.prcc["a"])
    assert warned(model(), "linear", UNIT, 1, samples=16)[1] == ["W422"]


def test_the_seed_decides_and_the_threads_do_not():
    one, two, other = (
        model().global_sensitivity("linear", UNIT, 1, samples=512, seed=seed, threads=threads)
        for seed, threads in [(1, 1), (1, 2), (2, 1)]
    )
    assert pickle.loads(pickle.dumps(one)).intervals == two.intervals != other.intervals


@pytest.mark.quick
@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("I", None, 1), {}, "say what to vary"),
        (("I", UNIT), {}, "say when"),
        (("I", UNIT, -1), {}, "before the run starts"),
        (("I", UNIT), {"between": (1, 2)}, "not a count"),
        (("I", UNIT, 1), {"samples": 1000}, "power of 2"),
        (("I", {"a": (1, 1)}, 1), {}, "two different numbers"),
        (("R0", UNIT, 1), {}, "no time"),
        ((lambda runs: runs["I"], UNIT, [0, 1]), {"samples": 8}, "one number for each"),
    ],
)
def test_bad_arguments(arguments, options, message):
    with pytest.raises(SpecError, match=message):
        model().global_sensitivity(*arguments, **options)


def test_the_command(tmp_path):
    path = tmp_path / "m.std"
    path.write_text(model()._model.checked.source.text, encoding="utf-8")
    options = "--of", "linear", "--until", 1, "--vary", "a=0..1", "--vary", "b=0..1"
    outcome = cli("sensitivity", path, *options, "-o", tmp_path / "s.json", "--plot", tmp_path / "s.svg")
    assert outcome.status == 0 and "4,096 runs, of which 0 failed" in outcome.out
    close(json.loads((tmp_path / "s.json").read_text())["total_order"]["b"], 0.8, 0.01)
