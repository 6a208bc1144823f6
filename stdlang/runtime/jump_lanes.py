"""The memory of a batch of stochastic runs. The driver, the breakpoints and the events are those of a sweep."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from stdlang.base.arrays import Floats, Ints
from stdlang.ir.routines import KernelName
from stdlang.native.loader import aligned, attach
from stdlang.native.records import address_of
from stdlang.runtime import channels, whole_numbers
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options
from stdlang.runtime.lanes import Lanes
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import controls, records
from stdlang.solvers.records import EVENTS_AT_ONCE, QUADRATURE

_CONDITION_SAMPLES = 1000  # the fewest times in a run at which a condition that varies smoothly in time is looked at


def kernel_of(model: Compiled) -> KernelName:
    return "flows_and_counts" if len(channels.of(model).integrated) else "flows"


def key_of(seed: int) -> int:
    """Seeds that are alike give keys that are not."""
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64).view(np.int64)[0])


def _hashed(*words: Ints | int) -> Floats:
    """A number from 0 to 1 for each combination, by the mixing function of Steele, Lea and Flood's SplitMix."""
    state = np.zeros(1, np.uint64)
    for word in words:
        state = state + np.asarray(word, np.int64).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return (state >> np.uint64(11)) * 2.0**-53


class JumpLanes(Lanes):
    """Runs by Gillespie's direct method. Each takes its random numbers from its own one of `streams`."""

    solver = "jump"

    def __init__(
        self, parameters: ParameterSet, times: Floats, options: Options, out: Floats, seed: int, streams: Ints
    ) -> None:
        model = parameters.model
        super().__init__(parameters, times, options, out, kernel_of(model))
        self.channels = own = channels.of(model)
        self.controls[:, controls.STREAM] = streams
        self.controls[:, controls.INFECTED_UNTIL] = self.t
        self._streams, self._restarts = streams, np.zeros(len(streams), np.int64)
        self.jumps = jumps = records.Jumps()
        infected = np.flatnonzero(model.infected).astype(np.int64)
        jumps.key, jumps.can_overdraw, jumps.is_whole = key_of(seed), own.can_overdraw, 1
        jumps.n_channels, jumps.n_rates = len(own.flows), model.kernel(kernel_of(model)).results
        jumps.n_integrated, jumps.n_infected = len(own.integrated), len(infected)
        jumps.has_timed_conditions = model.has_timed_conditions
        attach(jumps, starts=own.starts, places=own.places, changes=own.changes, sources=own.sources)
        attach(jumps, integrated=own.integrated, infected=infected)
        batch = self.record
        batch.jumps = address_of(jumps)
        if jumps.has_timed_conditions:
            batch.h_max = min(batch.h_max, (times[-1] - self.t[0]) / _CONDITION_SAMPLES or math.inf)
        attach(batch, k=aligned(batch.width * QUADRATURE * max(1, jumps.n_rates)))
        attach(batch, dense=aligned(batch.width * max(QUADRATURE, 2 * EVENTS_AT_ONCE, model.n)))

    def advance(self, runs: Ints, until: Floats | float, parameters_of: Callable[[Ints], object] | None = None) -> None:
        """It is its own method, for the driver."""
        super().advance(runs, until)

    def restart(self, runs: Ints) -> None:
        """Make the states whole: the first ones as nearly as can be, and those that an event has set at random."""
        model, y = self.model, self.y[runs, : self.model.n_states]
        if self._restarts.any():
            whole = whole_numbers.at_random(
                model, y, _hashed(self.jumps.key, self._streams[runs], self._restarts[runs])
            )
        elif len(y) and (y == y[0]).all():
            whole = whole_numbers.nearest(model, y[:1])
        else:
            whole = whole_numbers.nearest(model, y)
        self.y[runs, : model.n_states] = whole
        self._restarts[runs] += 1
        self.give_up(runs[(self.y[runs, : model.n_states] < 0).any(axis=1)])
        super().restart(runs)

    def watch(self, runs: Ints) -> None:
        """No class sinks below a tolerance, as people are whole."""


class LeapLanes(JumpLanes):
    """Runs in leaps, whose lengths follow from the options' `rtol`."""

    solver = "leap"


class MeanLeapLanes(LeapLanes):
    """The same leaps without noise: each channel moves its expected number, so only the error is left."""

    def __init__(
        self, parameters: ParameterSet, times: Floats, options: Options, out: Floats, seed: int, streams: Ints
    ) -> None:
        super().__init__(parameters, times, options, out, seed, streams)
        self.jumps.is_whole = 0

    def restart(self, runs: Ints) -> None:
        Lanes.restart(self, runs)
