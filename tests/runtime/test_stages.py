"""The parts of the driver, each by itself."""

import math
import pickle

import numpy as np
import pytest
from support import SIS, close, spec

import stdlang
from stdlang.analysis.dynamics.flow import flow
from stdlang.analysis.dynamics.system import System
from stdlang.runtime import axioms
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.runtime.stops import Stops

MIXING = """
    group g = a, b
    index i, j in g
    param activity[i] = [1, 3]
    param P[i, j] = [[0.5, 0.5], [0.5, 0.5]]
    mixing p = given(activity, P)
    compartment x[i] = 1
    x[i]' = p[i, b]
"""


def parameters_of(text):
    return ParameterSet.of(spec(text)._model)


def all_stops(text, end):
    stops, found = Stops(parameters_of(text), 0.0, end), [0.0]
    while found[-1] < end:
        found.append(stops.after(found[-1], math.inf, 1e-12))
    return found[1:]


@pytest.mark.quick
def test_a_delay_propagates_the_start_as_far_as_the_order_of_the_method():
    close(all_stops("compartment x = 1\nx' = -delay(x, 1)", 20), [1, 2, 3, 4, 5, 6, 7, 8, 20])


@pytest.mark.quick
def test_a_delay_propagates_a_breakpoint_too():
    text = "compartment x = 1\nx' = (1 if t > 0.25 else 0) - delay(x, 1)"
    close(all_stops(text, 2.5), [0.25, 1, 1.25, 2, 2.25, 2.5])


@pytest.mark.quick
def test_a_stop_yields_to_an_event_of_the_same_moment():
    stops = Stops(parameters_of("compartment x = 1\nx' = 1 if t > 3 else 0"), 0.0, 10.0)
    assert stops.after(0.0, 3 + 1e-13, 1e-12) == 3 + 1e-13


@pytest.mark.quick
def test_a_breach_says_which_axiom_it_is_of():
    found = axioms.sampled(parameters_of(MIXING))
    assert [(breach.code, breach.axiom) for breach in found] == [("W006", "contacts balance")]
    assert "makes 0.5 with" in found[0].evidence


def test_the_flow_holds_the_time_and_leaves_out_events_for_that_run_only():
    model = spec("compartment x = 1\nx' = -(1 + t) * x\nwhen x < 0.5: x = 1")
    before = model.simulate([0, 1]).y
    close(flow(System(ParameterSet.of(model._model), 2.0), np.ones(1), np.array([1.0])), [[math.exp(-3)]])
    close(model.simulate([0, 1]).y, before)
    close(before[-1], [4 * math.exp(-1.5)], 1e-6)


def test_a_flow_that_fails_is_nan():
    assert np.isnan(flow(System(parameters_of("compartment x = 1\nx' = x * x")), np.ones(1), np.array([2.0]))).all()


@pytest.mark.parametrize(
    ("text", "options", "code"),
    [
        ("compartment x = 1\nflow x -> : 1", {}, "W101"),
        (SIS, {"atol": 1e-3, "initial": {"I": 1e-9}}, "W102"),
        ("compartment x = 1\nx' = -x\nat -1: x = 2", {}, "W104"),
    ],
)
def test_warnings_have_codes(text, options, code):
    with pytest.warns(stdlang.StdlangWarning):
        run = spec(text).simulate([0, 40], **options)
    assert [warning.code for warning in pickle.loads(pickle.dumps(run.warnings))] == [code]
