"""Moments, events that take effect later, and conditions on the state inside a rate."""

import math

import libsbml
import numpy as np
import pytest
from sbml_support import by_roadrunner, check_export, through_sbml
from scipy.integrate import solve_ivp
from support import ROOT, SIS, STRICT, close, spec, unwarned

import stdlang

pytestmark = STRICT
METHODS = ["auto", "explicit", "stiff"]
INPUTS = ROOT / "tests" / "inputs"
CLOCK = "compartment c = 0\nc' = 1"


@pytest.mark.parametrize(
    ("parts", "start", "years"), [(12, 0, 5), (52, 0, 30), (10, 0, 3), (365, 2000, 6), (7, 1975, 40)]
)
def test_a_repeating_event_shows_at_its_own_time(parts, start, years):
    model = spec(
        f"param next = {start} + 1/{parts}\ncompartment x = 0\nx' = 0\nat next : x = x + 1, next = next + 1/{parts}"
    )
    close(model.simulate(start + np.arange(years + 1))["x"], parts * np.arange(years + 1))
    close(model.simulate(np.linspace(start, start + 2, 2 * parts + 1))["x"], np.arange(2 * parts + 1))


@pytest.mark.parametrize(
    "event", ["at {}", "when t >= {}", "when t > {}", "when c >= {}", "when c > {} - 0.05 after 0.05"]
)
@pytest.mark.parametrize("k", range(1, 11))
def test_times_that_differ_by_rounding_are_one_moment(event, k):
    model = spec(CLOCK, "param T = 1\nparam r = 1\ncount n = r", event.format("T") + " : r = 2")
    run = model.simulate(np.linspace(0, 3, 11), {"T": round(0.3 * k, 1)})
    assert run["r"].tolist() == [1] * k + [2] * (11 - k)
    close(run["n"], [0] + [0.3] * k + [0.6] * (10 - k))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("T", [1000, 0.7, 33.3, 1e-3, 123456.7])
def test_at_comes_first_and_then_the_order_of_the_spec(T, method):
    events = "when c >= T : a = 2 * a\nwhen t >= T : a = a + 1\nwhen 3 * c >= 3 * T : a = a^2\nat T : b = a"
    run = spec(CLOCK, "param T = 1\nparam a = 1\nparam b = 0", events).simulate(
        [0, T, 1.001 * T], {"T": T}, method=method
    )
    assert (run["b"].tolist(), run["a"].tolist()) == ([0, 1, 1], [1, 9, 9])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("rate", "gain"),
    [
        ("1 if c > 50 and c < 50.5 else 0", 0.5),
        ("1e4 * (50 < c <= 50.0001)", 1),
        ("abs(c - 31) < 0.01", 0.02),
        ("(c - 31)^2 < 1e-4", 0.02),
        ("max(0, 1 - 100 * abs(c - 33))", 0.01),
        ("max(0, (c - 33) * (33.1 - c))", 0.1**3 / 6),
        ("mod(c, 10) < 0.001", 0.01),
        ("floor(c / 0.37) == 100", 0.37),
        ("pulse(c)", 0.3),
        ("t + c > 20 and t + c < 20.2", 0.1),
        ("exp(-((c - 61) / 0.01)^2)", 0.01 * math.sqrt(math.pi)),
    ],
)
def test_no_window_on_the_state_is_stepped_over(rate, gain, method):
    model = spec(CLOCK, f"input pulse = steps([0, 70, 70.1], [0, 3, 0])\ncompartment y = 0\ny' = {rate}")
    close(model.simulate([0, 100], method=method)["y"][-1], gain, 1e-6)


def test_windows_by_group_in_a_sweep():
    model = spec("""
        group g = 1..3
        param width = 0.1
        compartment x[g] = 0
        compartment y[g] = 0
        let open[g] = x[g] > 50 and x[g] < 50 + width
        recruit x[g] : g
        recruit y[g] : open[g]
    """)
    widths = np.array([0.001, 0.01, 0.5])
    close(model.sweep({"width": widths}, [0, 100])["y"][:, -1], widths[:, None] / [1, 2, 3], 1e-6)


def test_a_relay_that_swings_is_followed():
    run = spec("compartment x = 1\ncompartment v = 0\nx' = v\nv' = -2 if x > 0 else 2").simulate(
        [0, 2000, 2001.5], rtol=1e-11
    )
    close(run["x"], [1, 1, -0.75], 1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
def test_a_condition_that_chatters_is_named(method, rtol):
    with pytest.raises(stdlang.SolveError, match=r"rate at <model>:7:1 chatters"):
        spec(SIS, "flow I -> S : 5 * I if I > 100 else 0").simulate([0, 50], method=method, rtol=rtol)


@pytest.mark.parametrize("method", METHODS)
def test_an_event_takes_effect_later(method):
    def sis(beta):
        return lambda t, y: [beta * y[0] * (1 - y[0] / 1000) - y[0]]

    moment = math.log(49 / 1.5) + 0.25  # the logistic curve from 10 reaches 200 at log(49 / 1.5)
    then = 500 / (1 + 49 * math.exp(-moment))
    run = spec(SIS, "when I > 200 after 0.25 : beta = beta / 2").simulate([0, 6], method=method, rtol=1e-10)
    close([t for t, _ in run.events], [moment])
    close(run["I"][-1], solve_ivp(sis(1), (moment, 6), [then], rtol=1e-11).y[0, -1])


@pytest.mark.parametrize(
    ("event", "times", "total"),
    [
        ("when wave > 0.5 after 2.5 : x = x + t", [2.5 + 1 / 12, 3.5 + 1 / 12], 6 + 1 / 6),
        ("when wave > 0.5 after 2.5 : x = at_trigger(x + t)", [2.5 + 1 / 12, 3.5 + 1 / 12], 1 + 1 / 12),
        ("when wave > 0.5 for 0.3 : x = x + 1", np.arange(4) + 0.3 + 1 / 12, 4),
        ("when wave > 0.5 for 0.4 : x = x + 1", [], 0),
        ("when wave > 0.5 for 1.1 : x = x + 1", [], 0),
        ("when c > 1 after c + 0.5 : x = 1", [2.5], 1),
        ("when c > 1 after 0 : x = 1", [1], 1),
        ("when c > 1 : x = x + 1\nwhen c > 1 priority 2 : x = 2 * x + 1", [1, 1], 2),
    ],
)
def test_the_clauses_of_an_event_and_their_export(tmp_path, event, times, total):
    model = spec(
        "compartment c = 0\nrecruit c : 1\ncompartment x = 0\nrecruit x : 0\nlet wave = sin(2 * pi * c)", event
    )
    run = model.simulate(np.linspace(0, 4, 38), rtol=1e-11)
    close([t for t, _ in run.events], times)
    close(run["x"][-1], total)
    check_export(tmp_path, model, run.t)


def test_the_new_words_are_still_names():
    names = "param after = 1\nparam priority = 2\nparam strictly = 1"
    run = spec(CLOCK, names, "when c > strictly strictly after after priority priority : after = 5").simulate([0, 3])
    close([t for t, _ in run.events], [2])


def test_derivatives_through_a_late_event():
    model = spec("param d = 0.5\nparam r = 1\ncompartment x = 0\nx' = r\nwhen x > 1 after d : r = 3")
    close(model.sensitivities([0, 4], ["d"])["x"][-1], [-2], 1e-6)


@pytest.mark.parametrize(
    ("events", "said"),
    [
        ("at 1 after 2 : c = 0", "takes no delay"),
        ("when c > 1 after -1 : c = 0", "before its cause"),
        ("at 1 : c = at_trigger(c)", "belongs in"),
    ],
)
def test_clauses_out_of_place(events, said):
    with pytest.raises(stdlang.SpecError, match=said):
        spec(CLOCK, events)


def test_a_negative_delay_is_an_error():
    with pytest.raises(stdlang.SolveError, match="delay of the event at <model>:4:1 is -1"):
        spec(CLOCK, "param d = 1\nwhen c > 1 after d : c = 0").simulate([0, 2], {"d": -1})


@pytest.mark.parametrize(
    ("file", "name", "values"),
    [
        ("start_fires_twice", "n", [1, 1, 1, 1]),
        ("start_not_fired", "n", [1, 1, 1, 1]),
        ("priority_at_vs_when", "x", [0, 0, 0, 1]),
        ("cascade_priority", "x", [0, 0, 0, 1]),
        ("time_gt_2", "x", [1, 2, 3, 18]),
        ("l2_two_doses", "n", [0, 0, 0, 2]),
    ],
)
def test_sbml_events_keep_their_meaning(file, name, values):
    close(stdlang.loads(stdlang.import_sbml(INPUTS / f"{file}.xml")).simulate([0, 1, 2, 7])[name], values)


@pytest.mark.parametrize(
    ("events", "end"),
    [
        ("when t >= 5 : x = 2 * x\nat 5 : x = x + 1", 4),
        ("param T = -1\nat T : x = x + 1", 1),
        ("param T = 0\nat T : x = x + 1", 2),
        ("when t > 0 : x = x + 1", 2),
        ("when t >= 0 : x = x + 1", 1),
        ("param T = 6\nat T : x = x + 1\nat 4.5 : T = 2", 1),
        ("param T = 0.5\nat T : x = x + 1, T = T + 2", 5),
    ],
)
def test_exported_events_fire_as_they_do_here(tmp_path, events, end):
    model, t = spec("compartment x = 1\nrecruit x : 0", events), [0, 1.1, 7]
    with unwarned():
        assert model.simulate(t)["x"][-1] == end
        assert by_roadrunner(model.export("sbml"), t, ["x"])[-1, 0] == end
        assert through_sbml(tmp_path, model.export("sbml")).simulate(t)["x"][-1] == end


def test_a_fault_in_the_units_alone_is_a_warning(tmp_path):
    text = (INPUTS / "time_gt_2.xml").read_text().replace('value="1"', 'value="1" units="persons"')
    (tmp_path / "m.xml").write_text(text)
    with pytest.warns(stdlang.StdlangWarning, match="units are not used"):
        assert stdlang.loads(stdlang.import_sbml(tmp_path / "m.xml")).states == ("x",)
    (tmp_path / "m.xml").write_text(text.replace('rateRule variable="x"', 'rateRule variable="y"'))
    with pytest.raises(stdlang.SpecError, match="not valid SBML"):
        stdlang.import_sbml(tmp_path / "m.xml")


def random_events(random):
    """Events on three counters that set each other off, with every attribute that SBML gives them."""
    document = libsbml.SBMLDocument(3, 2)
    model, parse = document.createModel(), libsbml.parseL3Formula
    for name in "abc":
        parameter = model.createParameter()
        parameter.setId(name), parameter.setValue(1), parameter.setConstant(False)
    for priority in random.permutation(4):
        event, (one, two, three) = model.createEvent(), random.choice(list("abc"), 3)
        event.setUseValuesFromTriggerTime(bool(random.integers(2)))
        trigger = event.createTrigger()
        trigger.setInitialValue(True), trigger.setPersistent(bool(random.integers(2)))
        trigger.setMath(parse(random.choice(["time >= 1", f"time >= 1 && {one} < 2.5", f"{one} > 1.5"])))
        event.createPriority().setMath(parse(str(priority)))
        if random.integers(2):
            event.createDelay().setMath(parse("0.5"))
        change = event.createEventAssignment()
        change.setVariable(str(two)), change.setMath(parse(f"{two} + {three}"))
    return libsbml.writeSBMLToString(document)


@pytest.mark.parametrize("seed", range(12))
def test_random_sbml_events_against_libroadrunner(tmp_path, seed):
    text, t = random_events(np.random.default_rng(seed)), np.array([0, 0.7, 1.2, 1.7, 2.2, 4.2])
    run = through_sbml(tmp_path, text).simulate(t)
    close(np.column_stack([run[name] for name in "abc"]), by_roadrunner(text, t, list("abc")))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [0, 2000 * math.pi])
def test_a_periodic_condition_on_the_state_is_never_missed(method, start):
    def end(text):
        return spec(CLOCK, "compartment y = 0", text).simulate([0, 1000], {"c": start}, method=method)["y"][-1]

    assert end("y' = 0\nwhen mod(c, 1) > 0.9 : y = y + 1") == 1000
    assert end("y' = 0\nwhen sin(c) > 0.9999 : y = y + 1") == 159
    close(end("y' = sin(c) > 0.9999"), 159 * 2 * math.acos(0.9999), 1e-5)


def test_a_peak_between_corners():
    model = spec(CLOCK, "compartment y = 0\ny' = max(c - 49, 0) - 2 * max(c - 50, 0) + max(c - 51, 0)")
    close(model.simulate([0, 99])["y"][-1], 1, 1e-6)


@pytest.mark.parametrize("parts", [1, 12])
def test_a_when_that_repeats_itself_does_not_drift(parts):
    model = spec(f"param next = 1/{parts}\ncompartment x = 0\nx' = 0\nwhen t >= next : x = x + 1, next = t + 1/{parts}")
    close(model.simulate(np.arange(11))["x"], parts * np.arange(11))


def test_the_last_output_shows_a_delayed_jump():
    assert spec("compartment x = 0\nx' = 0\nat 1 : x = 1\noutput d = delay(x, 1)").simulate([0, 1, 2])["d"][-1] == 1


def test_inputs_and_conditions_share_the_moment():
    run = spec(CLOCK, "input u = steps([0, 1], [0, 1])\noutput b = t >= 1").simulate(np.cumsum([0] + [0.1] * 11))
    assert run["u"].tolist() == run["b"].tolist() == [0] * 10 + [1, 1]


def test_a_difference_does_not_span_an_event_at_an_output():
    model = spec("param d = 1\ncompartment x = 100\nflow x -> : 0.1 * x\nwhen t >= 1 after d : x = x + 50")
    close(model.sensitivities([0, 2, 3], ["d"])["x"][1:, 0], [5, 5 * math.exp(-0.1)], 1e-5)


def test_an_export_warns_of_a_value_between_two_events():
    with pytest.warns(stdlang.StdlangWarning, match="value in between"):
        spec(CLOCK, "param x = 1\nat 1 : x = 0\nat 1 : x = 1\nwhen x < 0.5 : c = 10").export("sbml")
