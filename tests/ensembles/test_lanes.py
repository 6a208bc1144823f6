"""Sweeps in lanes: counts, inputs, breakpoints and events, against single runs and closed forms."""

import numpy as np
import pytest
from random_specs import random_spec
from support import SIS, STRICT, close, spec, unwarned

import stdlang
from stdlang.ensembles import sweeps
from stdlang.runtime import crossings

pytestmark = STRICT
CLOCK = "param v = 1\ncompartment c = 0\nc' = v"
T = np.linspace(0, 3, 11)


@pytest.fixture
def only_lanes(monkeypatch):
    def refuse(job, parameters, piece, k):
        pytest.fail(f"run {k} was solved on its own")

    monkeypatch.setattr(sweeps, "_trajectory", refuse)


def agree(model, sets, times, names=(), **options):
    """With single runs, and to the bit with other threads and neighbours."""
    runs = model.sweep(sets, times, rtol=1e-10, threads=1, **options)
    for k in range(len(runs)):
        run = model.simulate(times, {key: values[k] for key, values in sets.items()}, rtol=1e-10, **options)
        close(runs.y[k], run.y, 1e-6, 1e-8)
        for name in names:
            close(runs[name][k], run[name], 1e-6, 1e-8)
    for chosen, threads in (([1], 1), (np.arange(len(runs))[::-1], 2)):
        fewer = {key: np.asarray(values)[chosen] for key, values in sets.items()}
        again = model.sweep(fewer, times, rtol=1e-10, threads=threads, **options)
        assert np.array_equal(again.y, runs.y[chosen])
        for name in names:
            close(again[name], runs[name][chosen], 1e-14)
    return runs


@pytest.mark.parametrize("seed", range(3))
def test_random_models_with_everything(only_lanes, seed):
    more = """
        param begin = 1
        param level = 0.8
        input push = linear([0, 1, 2.5, 6], [0, 0.3, 0.1, 0.2])
        flow S[i] -> I[i] : (push + 0.2 * (t > begin) + 0.1 * (sin(3 * b * t) > 0.5) + 0.1 * (z > level)) * S[i]
        count moved[i] = c * I[i]
        output scaled = c * z
        at 2 * begin : b = 0.7 * b, a[2] = z
        when sum(I) > 2 * level after 0.3 : I[i] = 0.5 * I[i], level = level + 0.1
    """
    random = np.random.default_rng(seed)
    sets = {name: random.uniform(0.4, 1.5, 11) for name in ("b", "begin", "level")}
    agree(spec(random_spec(seed)[0], more), sets, np.linspace(0, 6, 61 if seed else 7), ("moved", "scaled", "a"))


@pytest.mark.parametrize("event", ["at T", "when t >= T", "when t > T", "when c > T - 0.05 after 0.05"])
def test_times_that_differ_by_rounding_are_one_moment(only_lanes, event):
    model = spec(CLOCK, "param T = 1\nparam r = 1\ncount n = r", f"{event} : r = 2")
    runs, k = model.sweep({"T": np.round(T[1:], 1)}, T), np.arange(1, 11)[:, None]
    assert np.array_equal(runs["r"], np.where(np.arange(11) < k, 1, 2))
    close(runs["n"][:, 1:], np.where(np.arange(10) < k, 0.3, 0.6))


def test_at_comes_first_and_then_the_order_of_the_spec(only_lanes):
    events = "when c >= T : a = 2 * a\nwhen t >= T : a = a + 1\nwhen 3 * c >= 3 * T : a = a^2\nat T : b = a"
    runs = spec(CLOCK, "param T = 1\nparam a = 1\nparam b = 0", events).sweep({"T": [0.7, 1e-3, 2.1, 3]}, T)
    assert (runs["b"][:, -1].tolist(), runs["a"][:, -1].tolist()) == ([1] * 4, [9] * 4)


@pytest.mark.parametrize(
    "events",
    [
        "when c > 1 priority v : a = 2 * a\nwhen c > 1 priority 1 : a = a + 1\nwhen a > 2.5 : a = a + 10",
        "when sin(5 * c) > 0.5 for 0.3 : a = a + 1\nwhen sin(5 * c) > 0.9 after 2 : a = a + at_trigger(c)",
        "when t > 0.9 strictly : a = 2\nwhen t >= 0 : a = 3\nat 0 : a = 5",
        "param next = 0.1 * v\nat next : a = a + 1, next = next + 0.1 * v",
    ],
)
def test_the_clauses_of_events(only_lanes, events):
    agree(spec(CLOCK, "param a = 1\ncount n = a", events), {"v": [0.2, 0.6, 1, 1.5, 3]}, T, ("a", "n"))


def test_a_default_follows_what_an_event_sets_until_it_is_set_itself(only_lanes):
    model = spec(CLOCK, "param a = 1\nparam b = 2 * a\nwhen c > 1 : b = 7\nat 2 : a = 3\ncount n = b")
    runs = model.sweep({"v": [0.1, 2]}, [0, 1, 2, 3])
    assert runs["b"].tolist() == [[2, 2, 6, 6], [2, 7, 7, 7]]
    close(runs["n"], [[0, 2, 2, 6], [0, 4.5, 7, 7]])


@pytest.mark.parametrize(
    ("rate", "gain"),
    [
        ("(t - T)^2 < 1e-8", lambda T: 2e-4),
        ("T < t < T + 1e-6", lambda T: 1e-6),
        ("abs(c - T) < 0.001", lambda T: 0.002),
        ("floor(t / T)", lambda T: np.maximum(3 - T * np.arange(1, 40), 0).sum()),
        ("factorial(min(c, 2) + 1) * (t > T)", lambda T: 6 + 2 * (2 - max(T, 1)) + max(1 - T, 0)),
    ],
)
def test_no_window_is_stepped_over(only_lanes, monkeypatch, rate, gain):
    monkeypatch.setattr(crossings, "MOST", 4)
    times = [0.11, 0.7, 1.234, 1.9]
    runs = agree(spec(CLOCK, f"param T = 1\ncompartment x = 0\nx' = {rate}"), {"T": times}, [0, 3])
    close(runs["x"][:, 1], [gain(T) for T in times], 1e-6)


@pytest.mark.parametrize("clock", ["t", "u"])
def test_a_smooth_pulse_after_a_quiet_start_is_found(only_lanes, clock):
    text = f"param T = 1\ninput u = linear([0, 100], [0, 100])\ncompartment x = 1\nx' = 1 / cosh(5 * ({clock} - T))\ncount n = u"
    close(spec(text).sweep({"T": [37, 61, 83]}, [0, 100])["x"][:, 1], 1 + np.pi / 5)


def test_a_run_may_start_before_zero(only_lanes):
    model = spec("param n = 0\ncompartment x = -120\nx' = 3 * t^2 + 12 * t - 4\nwhen x > 0 : n = n + 1")
    assert agree(model, {"x": [-120, -110]}, [-8, 0, 4], ["n"])["n"][0].tolist() == [0, 1, 2]


def test_an_event_moves_a_breakpoint(only_lanes):
    model = spec(CLOCK, "param T = 9\ncount n = T < t < T + 0.001\nwhen c > 1 : T = t + 0.5")
    close(model.sweep({"v": [0.1, 0.9, 2]}, [0, 3])["n"][:, 1], [0, 0.001, 0.001], 1e-6)


@pytest.mark.parametrize("groups", [8, 300])
def test_every_width(only_lanes, groups):
    text = f"group g = 1..{groups}\nparam r = 1\ninput u = steps([0, 1], [1, 2])\ncompartment x[g] = 1\nx[g]' = -r * u * x[g]"
    rates = np.linspace(0.1, 1, 19)
    close(spec(text).sweep({"r": rates}, [0, 2]).y[:, 1], np.outer(np.exp(-3 * rates), np.ones(groups)))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("when c > 1 : a = log(2 - v)", "undefined value"),
        ("when c > 1 after 2 - v : a = 2", "delay"),
        ("when c > 2.5 : c = 2.5 - 1e-9", "never stops firing"),
        ("compartment x = 0\nx' = max(v - 2, 0) if x < 0.1 else -1", "chatters"),
    ],
)
def test_a_run_whose_event_fails_spoils_no_other(text, reason):
    model = spec(CLOCK, "param a = 1\ncount n = a", text)
    with pytest.warns(stdlang.StdlangWarning, match="run 1 failed"):
        runs = model.sweep({"v": [0.5, 3, 0.7]}, T)
    assert list(runs.reasons) == [1] and reason in runs.reasons[1]
    with unwarned():
        assert np.array_equal(runs.y[[0, 2]], model.sweep({"v": [0.5, 0.7]}, T).y)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("input u = linear([0, 2], [1, 2])\ncount n = u", r"run 0 \(and 2 more\): the input 'u' ends"),
        ("param a = 1\nat 1 - v : a = 2", r"run 1 \(and 1 more\): the event .* t = -1, before"),
        ("param a = 0\ncompartment x = 1\nflow x -> : a\nat 1 : a = v", r"run 1 \(and 1 more\): x is negative.*drains"),
    ],
)
def test_the_warnings_of_single_runs_are_given(only_lanes, text, message):
    with pytest.warns(stdlang.StdlangWarning, match=message):
        spec(CLOCK, text).sweep({"v": [0.1, 2, 3]}, T)


def test_an_infection_that_sinks_below_atol_between_outputs_is_noticed():
    model = spec(SIS, "compartment x = 0\nx' = cos(5 * t)\nat 25 : beta = 3")
    with pytest.warns(stdlang.StdlangWarning, match="run 1: I fell below"):
        model.sweep({"beta": [2, 0.3]}, [0, 60], atol=1e-6)
