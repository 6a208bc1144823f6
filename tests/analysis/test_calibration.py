"""Calibration against closed forms, and against long runs."""

import functools
import json
import pickle

import numpy as np
import pytest
from support import SIR, SIS, STRICT, cli, close, load, spec

import stdlang
from stdlang import SolveError, SpecError, StdlangWarning

pytestmark = STRICT
FIGURES = """
    param reported = 1
    output seen = reported * I
    output prevalence = I / (S + I)
    count cases = beta * S * I / (S + I)
"""


@functools.cache
def sis():
    return spec(SIS, FIGURES)


def warned(model, *arguments, **options):
    with pytest.warns(StdlangWarning):
        found = model.calibrate(*arguments, **options)
    return found, [warning.code for warning in found.warnings]


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(4))
def test_any_prevalence_from_any_start_in_any_population(seed):
    random = np.random.default_rng(seed)
    prevalence, gamma, beta, size = 10 ** random.uniform([-5, -2, -2, 0], [0, 2, 2, 7])
    given = {"beta": beta, "gamma": gamma, "S": size, "I": size / 1000}
    found = sis().calibrate({"prevalence": prevalence}, ["beta"], given)
    close(found.params["beta"], gamma / (1 - prevalence), 1e-9)
    assert found.unique and found.reached == [True] and found.params["gamma"] == gamma


def test_a_count_stands_for_its_rate_and_r0_is_a_target():
    found = sis().calibrate({"R0": 4, "cases": 1500}, ["beta", "gamma"], {"beta": 0.1})
    close(list(found.params.values()), [8, 2])
    close(sis().calibrate({"R0": 4}, ["gamma"]).params["gamma"], 0.5)


def test_a_free_initial_value_moves_a_conserved_total():
    found = sis().calibrate({"prevalence": 0.3, "I": 600}, ["beta", "S"])
    close(list(found.params.values()), [1 / 0.7, 1990])


def test_a_target_out_of_reach_gives_the_range():
    with pytest.raises(SolveError, match=r"prevalence from 0 to 0\.75\..*at beta = 4"):
        sis().calibrate({"prevalence": 0.9}, ["beta"], bounds={"beta": (0, 4)})
    with pytest.raises(SolveError, match="Free a value that it depends on"):
        sis().calibrate({"prevalence": 0.9}, ["reported"])
    with pytest.raises(SolveError, match="more targets than free values"):
        sis().calibrate({"prevalence": 0.3, "cases": 1}, ["beta"])


@pytest.mark.parametrize("cases", [100, 499.99])
def test_both_roots_of_a_quadratic_are_listed(cases):
    found, codes = warned(sis(), {"cases": cases}, ["gamma"])
    close(sorted(s["gamma"] for s in found.solutions), np.sort(np.roots([500, -1000, cases])))
    assert codes == ["W360"] and not found.unique
    assert sis().calibrate({"cases": cases}, ["gamma"], bounds={"gamma": (1, None)}).params["gamma"] > 1


@pytest.mark.parametrize("targets", [{"prevalence": 0.3}, {"prevalence": 0.3, "I": 300}])
def test_targets_that_do_not_determine_the_values(targets):
    found, codes = warned(sis(), targets, ["beta", "gamma"])
    close(found.params["gamma"] / found.params["beta"], 0.7)
    assert codes == ["W361"] and not found.unique


def test_an_unstable_equilibrium_and_one_that_the_start_misses():
    model = spec(SIS.replace("beta * S * I / (S + I)", "beta * S * (I / (S + I))^2"))
    found, codes = warned(model, {"I": 200}, ["beta"])
    close(found.params["beta"], 1 / (0.2 * 0.8))
    assert codes == ["W362"]
    found, codes = warned(model, {"I": 800}, ["beta"])
    assert codes == ["W363"] and found.reached == [False] and found.equilibria[0].stable
    assert model.calibrate({"I": 800}, ["beta"], initial={"S": 500, "I": 500}).reached == [True]


def test_a_compartment_that_only_accumulates_is_left_aside():
    model = spec(SIS, FIGURES, "compartment D = 0\nflow -> D : gamma * I")
    found = pickle.loads(pickle.dumps(model.calibrate({"prevalence": 0.3}, ["beta"])))
    close(found.params["beta"], 1 / 0.7)
    assert found.reached == [True] and found.equilibria[0].stable
    with pytest.raises(SpecError, match="D only accumulates"):
        model.calibrate({"D": 5}, ["beta"])


def test_the_final_size_of_an_epidemic_is_refused():
    with pytest.raises(SolveError, match="form a continuum"):
        spec(SIR).calibrate({"R": 500}, ["beta"])


def test_a_growing_population_is_matched_in_proportions():
    found, codes = warned(spec(SIS, FIGURES, "flow -> S : 0.1 * (S + I)"), {"prevalence": 0.3}, ["beta"])
    close(found.params["beta"], 1.1 / 0.7)
    assert codes == ["W365"]
    model = spec(
        SIS, FIGURES, "param births = 0.01\nflow -> S : births * (S + I)\nflow S -> : S / 10\nflow I -> : I / 10"
    )
    found, codes = warned(model, {"prevalence": 0.3}, ["births"])
    close(found.params["births"], 2 * 0.7 - 1)
    assert codes == ["W365"]


def test_a_stratified_model_starts_at_the_figures():
    model = load("programme")
    found = model.calibrate({"prevalence": 0.02, "diagnoses[m]": 40000}, ["beta"], {"beta": 0.05})
    run = model.simulate([0, 1e-6], found.params, "equilibrium")
    close([run["prevalence"][0], run["diagnoses[m]"][1]], [0.02, 0.04], 1e-5)


def test_a_figure_for_each_group_is_what_a_long_run_gives():
    model = load("core_noncore")
    found = model.calibrate({"prevalence": {"core": 0.2, "noncore": 0.02}}, ["a"], {"a": 1e-3})
    close(model.simulate([0, 1e5], found.params)["prevalence"][-1], [0.2, 0.02], 1e-6)
    with pytest.raises(SpecError, match=r"Name one, such as prevalence\[core\]"):
        model.calibrate({"prevalence": 0.1}, ["a[core]"])


@pytest.mark.quick
@pytest.mark.parametrize(
    ("targets", "options", "message"),
    [
        ({}, {}, "dict of figures"),
        ({"prevalance": 0.3}, {}, "prevalence"),
        ({"prevalence": np.nan}, {}, "finite"),
        ({"prevalence": [0.1, 0.2]}, {}, "one number"),
        ({"prevalence": 0.3}, {"bounds": {"beta": (3, 1)}}, "low below high"),
        ({"prevalence": 0.3}, {"bounds": {"gamma": (1, 3)}}, "name that is free"),
    ],
)
def test_bad_arguments(targets, options, message):
    with pytest.raises(SpecError, match=message):
        sis().calibrate(targets, ["beta"], **options)


def test_the_command_saves_a_parameter_file(tmp_path):
    path, saved = tmp_path / "m.std", tmp_path / "found.json"
    path.write_text(sis()._model.checked.source.text, encoding="utf-8")
    options = "--target", "prevalence=0.3", "--free", "beta=0..9", "--set", "gamma=2"
    outcome = cli("calibrate", path, *options, "-o", saved, "--plot", tmp_path / "found.svg")
    assert outcome.status == 0 and "2.857" in outcome.out
    assert json.loads(saved.read_text())["unique"] is True
    close(stdlang.load(path).simulate([0, 200], saved)["prevalence"][-1], 0.3, 1e-6)


def plotted(found):
    return found.plot().axes[0].lines[0].get_data()


def test_the_plot_keeps_to_the_branch_that_was_found():
    model = spec("""
        param b = 0.8
        compartment S = 700
        infected I = 300
        infect S -> I : b * (1 + 6 * I / 1000) * S * I / 1000
        flow I -> S : I
        output p = I / (S + I)
    """)
    b, p = plotted(model.calibrate({"p": 0.6}, ["b"]))
    discriminant = 49 - 24 / b  # of b (1 + 6 p) (1 - p) = 1
    assert p == pytest.approx(np.where(discriminant > 0, (5 + np.sqrt(abs(discriminant))) / 12, 0), abs=1e-6)
    b, p = plotted(warned(model, {"p": 0.1}, ["b"])[0])
    unstable = (b > 0.52) & (b < 0.95)
    assert p[unstable] == pytest.approx((5 - np.sqrt(49 - 24 / b[unstable])) / 12)


def test_the_plot_follows_a_conserved_total_and_passes_the_threshold():
    s, infected = plotted(sis().calibrate({"I": 600}, ["S"]))
    assert infected == pytest.approx((s + 10) / 2)
    beta, prevalence = plotted(sis().calibrate({"prevalence": 0.1}, ["beta"]))
    assert prevalence == pytest.approx(np.maximum(1 - 1 / beta, 0), abs=1e-6)
