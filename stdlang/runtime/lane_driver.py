"""The driver for a batch of runs. Each round takes every run to its next event, and then fires them all at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.runtime import agenda, progress, tolerances
from stdlang.runtime.assignments import Assignments
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options
from stdlang.runtime.lane_events import LaneEvents
from stdlang.runtime.lane_stops import LaneStops
from stdlang.runtime.lanes import Lanes
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.runtime.start import Start
from stdlang.runtime.stiff_lanes import StiffLanes
from stdlang.solvers import controls, records


class Solved(NamedTuple):
    """Each array has a row for each run."""

    ok: Bools  # any other run is left to the driver of single runs
    first: Floats
    atol: Floats
    marks: Ints  # of the classes that can grow back
    assigned: Floats | None  # for each output, a row of `Assignments`
    settled: Start | None


def suits(model: Compiled, options: Options) -> bool:
    return not (model.checked.lags or model.densities)


class Method(Protocol):
    def advance(self, runs: Ints, until: Floats, parameters_of: Callable[[Ints], ParameterSet]) -> None:
        """Do as `Lanes.advance` does. `parameters_of` gives some runs' parameters, as events have left them."""


def settable(given: ParameterSet) -> ParameterSet:
    """The same batch, in which each run has a value of its own for whatever an event can set."""
    assignments = Assignments.of(given.model)
    return assignments.applied(given, np.full((given.batch, assignments.size), np.nan))


def solve(shared: ParameterSet, given: ParameterSet, times: Floats, options: Options, out: Floats) -> Solved:
    """Fill run × time × state. `given` is a batch of two or more that was made from the one set `shared`."""
    parameters = settable(given)
    lanes = Lanes(parameters, times, options, out)
    return drive(lanes, StiffLanes(lanes, parameters, options.method), shared, given, parameters, options)


def drive(
    lanes: Lanes, method: Method, shared: ParameterSet, given: ParameterSet, parameters: ParameterSet, options: Options
) -> Solved:
    """`parameters` is `settable(given)`, from which the lanes were made."""
    model, times, out = lanes.model, lanes.times, lanes.out
    start, end = model.start_of(times), times.item(-1)
    lanes.give_up(np.array(list(parameters.faults(start)), np.int64))
    settled = parameters.settled(start, options.halt)
    if settled:
        lanes.give_up(np.array(list(settled.reasons), np.int64))
    lanes.y[:] = first = settled.y if settled else parameters.initial(start)
    lanes.restart(lanes.going(np.arange(parameters.batch)))
    with np.errstate(all="ignore"):
        lanes.atol[:] = tolerances.absolute(model, first, options.rtol, options.atol)
    if options.atol is not None:
        lanes.watch(np.arange(len(out)))
    moment = lanes.controls[:, controls.MOMENT]
    moment[:] = agenda.tolerance(max(abs(start), abs(end)), 0)
    runs = lanes.going(np.arange(len(out)))
    stops = LaneStops(lanes, shared, parameters, runs)
    events = LaneEvents(lanes, stops, given, parameters, options)
    while len(runs := events.fire_due(runs)) and len(runs := runs[lanes.t[runs] < end]):
        stops.renew(runs, events.parameters)
        until = np.minimum(events.next_times(runs), stops.horizon[runs])
        method.advance(runs, np.where(end - until <= moment[runs], end, until), events.parameters)
        if options.atol is None:
            _loosen(lanes, runs[lanes.status[runs] == records.STALLED], first, options.rtol)
        runs = lanes.going(runs)
        t, stop = lanes.t[runs], lanes.controls[runs, controls.STOP]
        lanes.t[runs] = np.where(stop - t <= moment[runs], stop, t)
    lanes.advance(lanes.going(np.flatnonzero(lanes.controls[: len(out), controls.WRITTEN] < len(times))), end)
    ok = lanes.status[: len(out)] == records.DONE
    return Solved(ok, first[: len(out)], lanes.atol[: len(out)], lanes.marks[: len(out)], events.history(), settled)


def _loosen(lanes: Lanes, runs: Ints, first: Floats, rtol: float) -> None:
    """Let stalled runs go on. A class that empties in finite time, or a jump in its rate, defeats the default atol."""
    runs = runs[lanes.controls[runs, controls.LOOSENED] < len(tolerances.LOOSER)]
    if not len(runs):
        return
    before = lanes.controls[runs, controls.LOOSENED].astype(np.int64)
    lanes.atol[runs] = tolerances.loosened(lanes.atol[runs], lanes.y[runs], first[runs], rtol, before)
    lanes.controls[runs, controls.LOOSENED] += 1
    lanes.controls[runs, controls.H] = np.maximum(records.FIRST_STEP * np.abs(lanes.t[runs]), progress.RESTART)
    lanes.status[runs] = records.DONE
    lanes.watch(runs[before == 0])
