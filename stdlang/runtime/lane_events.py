"""Fire the events of a batch of runs, each at its own moment, by the rules of `events.py` and `agenda.py`."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from stdlang.base.arrays import Floats, Ints
from stdlang.ir.checked import Event
from stdlang.ir.equations import Assign, flat_positions, read_by
from stdlang.runtime import agenda, progress, tolerances
from stdlang.runtime.assignments import Assignments
from stdlang.runtime.driver import Options
from stdlang.runtime.lane_stops import LaneStops
from stdlang.runtime.lanes import Lanes, at_least_two
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import controls
from stdlang.solvers.records import BURST


class LaneEvents:
    """A run whose event goes wrong is given up, so that the driver of single runs can say why."""

    def __init__(
        self, lanes: Lanes, stops: LaneStops, given: ParameterSet, parameters: ParameterSet, options: Options
    ) -> None:
        self._lanes, self._stops, self._given, self._options = lanes, stops, given, options
        self._model = model = lanes.model
        self._start, self._end = lanes.model.start_of(lanes.times), lanes.times.item(-1)
        self._first = lanes.y.copy()
        self._moment = lanes.controls[:, controls.MOMENT]
        self._whens = model.checked.whens
        self._ats = [event for event in model.checked.events if event.keyword == "at"]
        self._assignments = Assignments.of(model)
        runs, size = given.batch, self._assignments.size
        self._assigned = np.full((runs, size), np.nan)
        rows = (len(lanes.out), len(lanes.times) if size else 0)
        self._history = np.full((*rows, size), np.nan)
        self._stamps = np.zeros(rows, np.int64)  # the number of the firing that set each row of the history
        self._at_times = np.empty((runs, len(self._ats)))
        self._read_times(np.arange(runs), parameters)
        self._last = np.full_like(self._at_times, -math.inf)
        self._fired = np.zeros(runs, np.int64)
        self._burst_start = np.full(runs, self._start)
        self._rewrite_from = np.empty(runs)  # an output from this time on shows the values after an event
        # The fields of `agenda.Firing`, for all runs in one table.
        fields = [("run", "i8"), ("time", "f8"), ("when", "i8"), ("just_after", "?"), ("cause", "i8")]
        self._pending = np.zeros(0, np.dtype([*fields, ("captured", "f8", (size,))]))
        if self._whens:
            lanes.holds[:] = lanes.holding(np.arange(runs), np.full(runs, self._start))

    def parameters(self, runs: Ints, captured: Floats | None = None) -> ParameterSet:
        """The present parameters of these runs, of which there are at least two."""
        rows = self._assigned[runs]
        rows = rows if captured is None else np.where(np.isnan(captured), rows, captured)
        return self._assignments.applied(self._given.part(runs), rows)

    def history(self) -> Floats | None:
        """What events have set, as run × time × assignment, if they set any parameter."""
        if not self._assignments.size:
            return None
        times = self._stamps.shape[1]
        latest = np.maximum.accumulate(self._stamps * times + np.arange(times), axis=1)
        return self._history[np.arange(len(latest))[:, None], np.where(latest < times, 0, latest % times)]

    def next_times(self, runs: Ints) -> Floats:
        found = np.full(len(self._fired), math.inf)
        found[runs] = self._coming(runs).min(axis=1, initial=math.inf)
        np.minimum.at(found, self._pending["run"], self._pending["time"])
        return found[runs]

    def fire_due(self, everyone: Ints) -> Ints:
        """Fire all that is due in these runs, and return those that can go on."""
        if not self._model.checked.events:
            return everyone
        lanes, runs = self._lanes, everyone
        cause, just_after = np.zeros(len(self._fired), np.int64), np.zeros(len(self._fired), bool)
        self._reach_conditions(runs)
        self._rewrite_from[runs] = lanes.t[runs] - self._moment[runs]
        while len(runs := self._fire_ats(runs)) and self._whens:
            self._schedule(runs, cause)
            pending = self._pending
            owner = pending["run"]
            due = np.isin(owner, lanes.going(runs)) & (pending["time"] <= lanes.t[owner] + self._moment[owner])
            firings = self._take(np.flatnonzero(due & (just_after[owner] | ~pending["just_after"])))
            for k in np.unique(firings["when"]).tolist():
                chosen = firings[firings["when"] == k]
                self._fire(self._whens[k], chosen["run"].copy(), chosen["captured"])
            cause[firings["run"]] = firings["cause"] + 1
            runs = np.unique(owner[due])
            waiting = np.setdiff1d(runs, firings["run"], assume_unique=True)
            self._write_outputs(waiting)
            just_after[waiting] = True
        return lanes.going(everyone)

    def _read_times(self, runs: Ints, parameters: ParameterSet) -> None:
        for k, event in enumerate(self._ats):
            self._at_times[runs, k] = parameters.get(event.trigger)

    def _coming(self, runs: Ints) -> Floats:
        """The time of each `at` that has yet to fire, and otherwise infinity, as run × at."""
        times, earliest = self._at_times[runs], self._lanes.t[runs] - self._moment[runs]
        return np.where((times > self._last[runs]) & (times >= earliest[:, None]), times, math.inf)

    def _fire_ats(self, everyone: Ints) -> Ints:
        """In each run the first of the spec that is due, again and again. Returns the runs that can go on."""
        lanes, runs = self._lanes, everyone
        while self._ats and len(runs := lanes.going(runs)):
            due = self._coming(runs) <= (lanes.t[runs] + self._moment[runs])[:, None]
            runs, first = runs[due.any(axis=1)], due.argmax(axis=1)[due.any(axis=1)]
            self._last[runs, first] = self._at_times[runs, first]
            for k in np.unique(first).tolist():
                self._fire(self._ats[k], runs[first == k], None)
        return lanes.going(everyone)

    def _reach_conditions(self, runs: Ints) -> None:
        """Move a state on by a rounding error in time, if that is all that a condition lacks."""
        if not self._whens:
            return
        lanes = self._lanes
        runs = runs[lanes.t[runs] != self._start]
        t = np.clip(lanes.t[runs], lanes.controls[runs, controls.T_LOW], lanes.controls[runs, controls.T_HIGH])
        waiting, before = ~lanes.holding(runs, t) & (lanes.holds[runs] == 0), lanes.y[runs]
        lanes.y[runs] += self._moment[runs, None] * np.nan_to_num(lanes.derivatives[runs])
        reached = (lanes.holding(runs, t) & waiting).any(axis=1)
        lanes.y[runs[~reached]] = before[~reached]

    def _schedule(self, runs: Ints, cause: Ints) -> None:
        """Add the conditions that have turned true to the pending firings, and call off those that had to hold."""
        lanes = self._lanes
        now = lanes.holding(runs, lanes.t[runs] + self._stops.gap)
        turned = now & (lanes.holds[runs] == 0)
        lanes.holds[runs] = now
        lapsed = np.zeros(lanes.holds.shape, bool)
        lapsed[runs] = (turned | ~now) & [event.must_hold for event in self._whens]
        found = [self._pending[~lapsed[self._pending["run"], self._pending["when"]]]]
        for k in np.flatnonzero(turned.any(axis=0)).tolist():
            event, chosen = self._whens[k], runs[turned[:, k]]
            delay = self._value(event.delay, chosen)
            lanes.give_up(chosen[~(delay >= 0)])
            firings = np.zeros(len(chosen), self._pending.dtype)
            firings["run"], firings["when"], firings["time"] = chosen, k, lanes.t[chosen] + np.fmax(delay, 0.0)
            firings["cause"] = np.where(delay != 0, 0, cause[chosen])
            if event.strictly:
                firings["just_after"] = ~lanes.holding(chosen, lanes.t[chosen])[:, k]
            firings["captured"] = np.nan
            for change, places, new in self._computed(event.captures, chosen, None):
                firings["captured"][:, self._assignments.places[change.name].start + places] = new
            found.append(firings)
        self._pending = np.concatenate(found)

    def _take(self, due: Ints) -> NDArray[np.void]:
        """Of these pending firings, each run's first: by priority, by the events that led to it, and by the spec."""
        firings, priority = self._pending[due], np.zeros(len(due))
        for k in np.unique(firings["when"]).tolist():
            chosen = firings["when"] == k
            priority[chosen] = self._value(self._whens[k].priority, firings["run"][chosen])
        order = np.lexsort((firings["when"], firings["cause"], -priority, firings["run"]))
        first = order[np.unique(firings["run"][order], return_index=True)[1]]
        self._pending = np.delete(self._pending, due[first])
        return firings[first]

    def _write_outputs(self, runs: Ints) -> None:
        lanes = self._lanes
        written = np.searchsorted(lanes.times, lanes.t[runs] + self._moment[runs], side="right")
        lanes.t[runs] = np.maximum(lanes.t[runs], lanes.times[written - 1])
        self._rewrite_from[runs] = math.inf
        lanes.advance(runs, lanes.t[runs])

    def _values(self, names: list[str], runs: Ints, captured: Floats | None = None) -> dict[str, Floats]:
        batch = at_least_two(runs)
        return self.parameters(batch, captured).at(self._lanes.t[batch], self._lanes.y[batch], names)

    def _value(self, name: str, runs: Ints) -> Floats:
        """A delay or a priority, which is 0 if the event has none."""
        return np.resize(self._values([name], runs)[name], len(runs)) if name else np.zeros(len(runs))

    def _computed(
        self, changes: tuple[Assign, ...], runs: Ints, captured: Floats | None
    ) -> list[tuple[Assign, Ints, Floats]]:
        """What the statements would set, from the values as they are: the places, and run × value."""
        model, found = self._model, []
        values = self._values(read_by(changes), runs, captured) if changes else {}
        for change in changes:
            new = model.interpreter.passes(values, change)[:, : len(runs)]
            new = np.broadcast_to(new, (len(new), len(runs))).T.copy()
            self._lanes.give_up(runs[~np.isfinite(new).all(axis=1)])
            shape = model.equations.variables[change.name].shape
            found.append((change, flat_positions(change.subs, shape, change.loops), new))
        return found

    def _fire(self, event: Event, runs: Ints, captured: Floats | None) -> None:
        lanes, layout = self._lanes, self._model.layout
        self._count(runs)
        lanes.unwrite_outputs(runs, self._rewrite_from[runs])
        for change, places, new in self._computed(event.changes, runs, captured):
            if change.name in layout:
                lanes.y[runs[:, None], layout[change.name].start + places] = new
            else:
                self._assigned[runs[:, None], self._assignments.places[change.name].start + places] = new
        if any(change.name in layout for change in event.changes):
            lanes.restart(runs)
        if names := {change.name for change in event.changes} - layout.keys():
            self._use(runs, names)
        if self._options.atol is None and len(runs := runs[lanes.controls[runs, controls.LOOSENED] == 0]):
            with np.errstate(all="ignore"):
                y, first, rtol = lanes.y[runs], self._first[runs], self._options.rtol
                lanes.atol[runs] = tolerances.after_event(self._model, lanes.atol[runs], y, first, rtol)

    def _count(self, runs: Ints) -> None:
        self._fired[runs] += 1
        self._moment[runs] = agenda.tolerance(max(abs(self._start), abs(self._end)), self._fired[runs])
        runs = runs[self._fired[runs] % BURST == 0]
        t = self._lanes.t[runs]
        self._lanes.give_up(runs[t - self._burst_start[runs] <= progress.ENDLESS * (self._end - t)])
        self._burst_start[runs] = t

    def _use(self, runs: Ints, changed: set[str]) -> None:
        """The parameters that have been assigned hold from each run's next output on."""
        lanes, batch = self._lanes, at_least_two(runs)
        parameters = self.parameters(batch)
        lanes.give_up(batch[list(parameters.faults(self._start))])
        lanes.use(batch, parameters)
        self._read_times(batch, parameters)
        self._stops.change(runs, changed)
        row = lanes.controls[runs, controls.WRITTEN].astype(np.int64)
        runs, row = runs[row < len(lanes.times)], row[row < len(lanes.times)]
        self._history[runs, row], self._stamps[runs, row] = self._assigned[runs], self._fired[runs]
