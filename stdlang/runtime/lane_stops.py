"""The breakpoints of a batch of runs: those that all share are found once, and the rest for all runs at once."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from stdlang.base.arrays import Ints
from stdlang.base.errors import SolveError
from stdlang.runtime import breakpoints, crossings
from stdlang.runtime.lanes import Lanes, at_least_two
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import controls


class LaneStops:
    """A run's own breakpoints are known as far as its `horizon`, since only so many are kept at a time."""

    def __init__(self, lanes: Lanes, shared: ParameterSet, parameters: ParameterSet, runs: Ints) -> None:
        self._lanes = lanes
        model, start, self._end = lanes.model, lanes.model.start_of(lanes.times), lanes.times.item(-1)
        self.gap = 0.0 if model.is_plain else breakpoints.gap(start, self._end)
        self._switches = []
        self._shared = np.empty(0)
        if not model.is_plain:
            varied = (
                name for name, override in parameters.overrides.items() if any(v.shape[1] > 1 for _, v in override)
            )
            varying = model.equations.depending_on(varied)
            self._switches = [switch for switch in model.checked.switches if switch.name in varying]
            fixed = tuple(switch for switch in model.checked.switches if switch.name not in varying)
            try:
                key = ("shared stops", start, self._end, fixed)
                self._shared = shared.cached(key, lambda: breakpoints.find(shared, start, self._end, fixed))
            except SolveError:
                lanes.give_up(runs)
        self._own = np.full((parameters.batch, 1), math.inf)
        self.horizon = np.full(parameters.batch, start if self._switches else math.inf)
        lanes.stop_at(np.append(self._shared, math.inf), self._own, self.gap)

    def change(self, runs: Ints, names: set[str]) -> None:
        """An event has set these parameters."""
        if self._switches:
            stale = self._lanes.model.equations.depending_on(names)
            if any(switch.name in stale for switch in self._switches):
                self.horizon[runs] = -math.inf

    def renew(self, runs: Ints, parameters_of: Callable[[Ints], ParameterSet]) -> None:
        """Find the next breakpoints of the runs that have reached their horizons."""
        lanes = self._lanes
        runs = runs[self.horizon[runs] <= lanes.t[runs] + lanes.controls[runs, controls.MOMENT]]
        if not len(runs):
            return
        runs = at_least_two(runs)
        found = crossings.find(parameters_of(runs), self._switches, lanes.t[runs], self._end, self.gap, self._shared)
        if (more := found.shape[1] + 1 - self._own.shape[1]) > 0:
            self._own = np.pad(self._own, ((0, 0), (0, more)), constant_values=math.inf)
            lanes.stop_at(np.append(self._shared, math.inf), self._own, self.gap)
        self._own[runs] = math.inf
        self._own[runs, : found.shape[1]] = found
        self.horizon[runs] = found[:, -1] if found.shape[1] == crossings.MOST else math.inf
        lanes.controls[runs, controls.OWN_STOP] = 0
