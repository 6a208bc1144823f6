"""Scenarios, against closed forms, scipy and single runs."""

import json
import pickle

import numpy as np
import pytest
from support import SIS, STRICT, cli, close, load, reference, spec

import stdlang

pytestmark = STRICT

DECAY = """
    time years
    group sex = f, m
    param k[sex] = [0.2, 0.5]
    param scale = 1
    param price = 3
    compartment X[sex] = 1000
    flow X -> : scale * k * X
    count gone[sex] = scale * k * X
    output cost = price * sum(gone)
    output left[sex] = X / 1000
    scenario slow "Half the rate" : scale = scale / 2
    scenario swap : k[f] = k[m], k[m] = k[f]
    scenario women : k[f] = 0
"""
TIMES = np.linspace(0, 10, 6)


def gone(k, start, end, rate=0.0):
    """The integral of 1000 k exp(-k t) (1 + rate)^(start - t)."""
    force = k + np.log1p(rate)
    return 1000 * k * np.exp(-k * start) * -np.expm1(-force * (end - start)) / force


@pytest.fixture(scope="module")
def decay():
    return spec(DECAY)


def test_the_programmes_vaccine():
    both = load("programme").compare(np.arange(21), {"none": {"planned": 0}})
    close(both.averted("infections", between=(12, 20))["none"], [-79348.81], 1e-7)


def test_the_vaccine_in_england():
    men, partners, testing = np.array([[510e3, 90e3], [1, 10], [1, 4]])[..., None]

    def rates(t, y, offered):
        u, a, s = y[:12].reshape(3, 2, 2)
        elapsed = np.clip(t, 2009, 2020) - 2009
        screened = testing * (0.05 + 0.02 * elapsed)
        new = (
            0.35 * partners * (1 + 0.06 * elapsed) * [1, 0.7] * u * (partners * (a + s)).sum() / (partners * men).sum()
        )
        change = np.array([(1.5 + screened) * a + 26 * s - new, 0.77 * new - (1.5 + screened) * a, 0.23 * new - 26 * s])
        change += np.array([u, a, s])[..., 1:] * [0.25, -0.25] - np.array([u, a, s]) / 40
        change[0] += offered * screened * u[:, :1] * [-1, 1] + men * [1 / 40, 0]
        return [*change.ravel(), new.sum()]

    y = [*(men * np.array([0.98, 0.02, 0])[:, None, None] * [1, 0]).ravel(), 0]
    for times in ([1500, 2009], [2009, 2020], [2020, 2025]):
        y = reference(lambda t, y: rates(t, y, 0), y, times, "LSODA")[-1]
    without, targeted = (
        reference(lambda t, y, share=share: rates(t, y, np.array([[0], [share]])), y, [2025, 2035])[-1, -1]
        for share in (0, 0.5)
    )
    close(load("england").compare([2025, 2035]).averted("infections")["targeted"], [without - targeted], 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_any_period_and_discount_is_exact_on_a_coarse_grid(decay, seed):
    random = np.random.default_rng(seed)
    k, scale = random.uniform(0.1, 1, (7, 2)), random.uniform(0.5, 2, (7, 1))
    between = (2, 8) if seed == 0 else tuple(np.sort(random.uniform(0, 10, 2)))
    rate = random.uniform(0, 0.2) * (seed > 1)
    both = decay.compare(TIMES, sets={"k": k, "scale": scale[:, 0]})
    before = gone(scale * k, *between, rate)
    averted = both.averted("gone", between, rate)
    assert list(averted) == ["slow", "swap", "women"] and list(both.runs) == ["baseline", *averted]
    slow = (before - gone(scale * k / 2, *between, rate)).sum(axis=1)
    close(averted["slow"], slow, atol=1e-4)
    close(averted["swap"], 0, atol=1e-4)
    close(averted["women"], before[:, 0], atol=1e-4)
    close(both.averted("gone[f]", between, rate)["swap"], before[:, 0] - before[:, 1], atol=1e-4)
    close(both.averted("cost", between, rate)["slow"], 3 * slow, atol=1e-3)
    close(both.averted("gone", between, rate, percent=True)["slow"], 100 * slow / before.sum(axis=1), atol=1e-4)
    close(both.averted("left[f]", between)["women"], np.exp(-(scale * k)[:, 0] * between[1]) - 1)


def test_a_discount_is_yearly_in_any_unit_of_time():
    model = spec(DECAY.replace("years", "days"))
    both = model.compare([0, 3652.5], "women", params={"scale": 1 / 365.25}, between=(365.25, 3652.5), discount=0.035)
    close(both.averted("gone")["women"], [gone(0.2, 1, 10, 0.035)])
    with pytest.warns(stdlang.StdlangWarning, match="taken to be a year"):
        spec(DECAY.replace("time years", "")).compare([0, 1], discount=0.035)


def test_a_discounted_policy_that_begins_at_a_time():
    text = (
        "time years\nstart 2000\nparam cut = 0\nparam planned = 0\nat 2006.3 : cut = planned\ncount cured = gamma * I"
    )
    model = spec(SIS.replace("beta * S", "beta * (1 - cut) * S"), text)
    both = model.compare([2005, 2020], {"condoms": {"planned": 0.3}}, between=(2004, 2015), discount=0.05)

    def cured(cut):
        def rates(beta, weight):
            return lambda t, y: [beta * y[0] * (1 - y[0] / 1000) - y[0], weight * y[0] * 1.05 ** (2004 - t)]

        y = [10, 0]
        for times, beta, weight in (([2000, 2004], 2, 0), ([2004, 2006.3], 2, 1), ([2006.3, 2015], 2 - 2 * cut, 1)):
            y = reference(rates(beta, weight), y, times)[-1]
        return y[1]

    close(both.averted("cured")["condoms"], [cured(0) - cured(0.3)], 1e-6)


def test_runs_are_those_of_the_changed_parameters():
    model = spec(SIS, "param half = beta / 2\noutput seen = half * I\nscenario care : gamma = gamma * half")
    both = model.compare(TIMES, ["care", {"calm": {"beta": 1.2}}], {"beta": [2.5, 3], "gamma": 0.8}, initial={"I": 1})
    for name, params in (("baseline", (3, 0.8)), ("care", (3, 1.2)), ("calm", (1.2, 0.8))):
        single = model.simulate(TIMES, dict(zip(("beta", "gamma"), params, strict=True)), {"I": 1})
        close(both.runs[name]["seen"][1], single["seen"], 1e-6)
    close(both.runs["care"].params["gamma"], [1, 1.2])


def test_a_scenario_overrules_the_sets_only_where_it_sets(decay):
    both = decay.compare(TIMES, ["women", {"all": {"k": 0.1}}], {"k[f]": [0.3], "k[m]": [0.4]})
    close(both.runs["women"]["left"][0, -1], np.exp([0, -4]))
    close(both.runs["all"]["left"][0, -1], np.exp([-1, -1]))


def test_failed_runs_are_counted_and_pairs_stay_paired():
    model, scale = spec(DECAY, "scenario root : scale = sqrt(scale - 1)"), np.array([2, 0.5, np.nan, 5, 3])
    with pytest.warns(stdlang.StdlangWarning) as caught:
        both = model.compare(TIMES, ["root", "slow"], {"scale": scale}, show="gone[f]")
    assert [w.message.code for w in caught][-1] == "W410" and "2 for root, 1 for slow" in both.warnings[-1]
    assert "in root: run 1 (and 1 more) failed" in both.warnings[1]
    with np.errstate(invalid="ignore"):
        expected = gone(0.2 * scale, 0, 10) - gone(0.2 * np.sqrt(scale - 1), 0, 10)
    close(both.averted("gone[f]")["root"], expected, 1e-6)
    assert np.isnan(both.averted("gone", (1, 3), 0.03)["root"]).tolist() == np.isnan(expected).tolist()
    row = both.to_pandas().iloc[0]
    assert (row["sets"], row["failed"]) == (3, 2)
    close(row[["averted_low", "averted", "averted_high"]].tolist(), np.nanquantile(expected, [0.025, 0.5, 0.975]), 1e-6)


def test_a_scenario_that_moves_the_start_at_equilibrium_is_warned_of():
    text = "time years\nstart at equilibrium\nparam more = 0\nat 0 : gamma = gamma + more\ncount cured = gamma * I"
    model, beta = spec(SIS, text), np.array([2, 3, 4])
    both = model.compare(TIMES, {"new": {"more": 0.5}}, {"beta": beta})
    close(both.runs["new"]["I"][:, 0], 1000 * (1 - 1 / beta))
    with pytest.warns(stdlang.StdlangWarning, match="'old' also moves .* I starts at 250, and in the baseline at 500"):
        both = model.compare(TIMES, {"old": {"gamma": 1.5}}, {"beta": beta})
    yearly = 1000 * (1 - 1 / beta - 1.5 * (1 - 1.5 / beta))
    close(both.averted("cured", (1, 9), 0.1)["old"], yearly * (1 - 1.1**-8) / np.log(1.1), 1e-6)


def test_a_comparison_pickles_saves_and_plots(decay, tmp_path):
    both = pickle.loads(pickle.dumps(decay.compare(TIMES, sets={"scale": [1, 2]}, between=(1, 9), discount=0.03)))
    close(both.averted("gone", (3, 5), 0)["women"], gone(np.array([0.2, 0.4]), 3, 5), 1e-6)
    both.save(tmp_path / "both.json")
    saved = json.loads((tmp_path / "both.json").read_text())
    close(saved["averted"]["total gone"]["women"], gone(np.array([0.2, 0.4]), 1, 9, 0.03), 1e-6)
    rate, total = both._panels("gone[f]")
    close(rate.lines[1].y, np.mean([gone(k, TIMES[:-1], TIMES[1:]) / 2 for k in (0.2, 0.4)], axis=0), 1e-6)
    close(total.lines[-1].y, np.mean([gone(k, 2, TIMES[1:]) for k in (0.2, 0.4)], axis=0), 1e-6)
    both.plot(tmp_path / "both.svg")
    assert "3% a year" in both._repr_html_()


def test_on_a_cluster(decay):
    distributed = pytest.importorskip("distributed")
    scale = np.linspace(1, 2, 9)
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        both = decay.compare(TIMES, "women", {"scale": scale}, between=(1, 9), discount=0.03, client=client)
    close(both.averted("gone")["women"], gone(0.2 * scale, 1, 9, 0.03), 1e-6)
    close(pickle.loads(pickle.dumps(both)).averted("gone", (1, 2))["women"], gone(0.2 * scale, 1, 2, 0.03), 1e-6)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": "slwo"}, "no scenario 'slwo': did you mean 'slow'"),
        ({"scenarios": {"a": {"scal": 1}}}, "in the scenario 'a', 'scal' is not a parameter.*did you mean 'scale'"),
        ({"scenarios": {"scale": 1}}, "a name with a dict of changes"),
        ({"scenarios": {"baseline": {"scale": 1}}}, "Choose another name"),
        ({"scenarios": ["slow", {"slow": {}}]}, "given twice"),
        ({"scenarios": []}, "no scenario to compare"),
        ({"scenarios": 3}, "a list of names"),
        ({"between": (5, 11)}, "from t = 0 to 10"),
        ({"between": (5, 2)}, "the earlier one first"),
        ({"discount": 3.5}, "give 0.035"),
        ({"show": "left"}, r"name one element, as in left\[f\]"),
    ],
)
def test_bad_arguments(decay, options, message):
    with pytest.raises(stdlang.SpecError, match=message):
        decay.compare(TIMES, **options)


def test_only_counts_are_discounted(decay):
    with pytest.raises(stdlang.SpecError, match="count burden = X"):
        decay.compare(TIMES).averted("X", discount=0.03)
    with pytest.raises(stdlang.SpecError, match="only counts"):
        spec(SIS).compare(TIMES, {"calm": {"beta": 1}}, discount=0.03)


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "decay.std").write_text(DECAY.replace("\n    ", "\n"))
    (tmp_path / "draws.csv").write_text("scale\n1\n2\n")
    common = "compare", "decay.std", "--until", 10, "--sets", "draws.csv"
    new = "new: k=0.1,0.5, price = 2, k[f]=0"
    outcome = cli(*common, "--scenario", new, "--scenario", "slow", "--between", "1..9", "--discount", "3%", "--json")
    close(json.loads(outcome.out)["averted"]["total gone"]["new"], gone(np.array([0.2, 0.4]), 1, 9, 0.03), 1e-6)
    assert "95% interval" in cli(*common).out
    assert cli(*common, "--scenario", "scale=2").status == 2
    assert cli(*common, "-o", "draws.csv").status == 1


def test_the_notes_explain_a_missing_percentage_and_a_scenario_without_effect(decay):
    def notes(**options):
        return " ".join(decay.compare(TIMES, ["slow", {"same": {"price": 3}}], **options).notes)

    assert "Nothing here is changed by same." in notes() and "percentage" not in notes()
    assert "no percentage for gone[f], as the baseline is 0 in at least one set" in notes(sets={"k[f]": [0, 1]})


def test_the_runs_end_with_the_period_unless_told_otherwise(tmp_path):
    (path := tmp_path / "decay.std").write_text(DECAY)
    found = json.loads(cli("compare", path, "--between", "2..7", "--json").out)
    close(found["averted"]["gone[f]"]["women"], [gone(0.2, 2, 7)], 1e-6)
