"""The compiled loop for a batch of runs in SIMD lanes, and its memory."""

from __future__ import annotations

import math

import numpy as np

from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.ir.routines import Form, KernelName
from stdlang.native.loader import aligned, attach, register_width
from stdlang.native.records import WIDTHS, address_of
from stdlang.runtime import progress
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options, longest_step
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import controls, entry, records
from stdlang.solvers.controls import CONTROLS, KEPT
from stdlang.solvers.records import DENSE, SAMPLES, STAGES

_FEW_TIMES = 40  # up to here it is cheaper to end a step on each output than to interpolate
_MOST_ATTEMPTS = 100_000  # a run that takes more is left to the driver, which can say why
_CACHE = 5000  # doubles, which is about what a processor's first cache holds
_COPIES = 4  # of a run's state: itself, its tolerances, its initial value and its derivative
_ROWS = 17  # numbers for each state that a step works on


def form(model: Compiled, kernel: KernelName = "rates") -> Form:
    """Several registers of lanes hide each other's latency, but only while a step's numbers stay in the cache."""
    own = model.kernel(kernel)
    size = own.work + (_ROWS * model.n if kernel == "rates" else model.n + own.results)
    if size * WIDTHS["lanes"] <= _CACHE:
        is_spilling = kernel != "rates" and register_width() == WIDTHS["4 lanes"]  # an event needs many values at once
        return "16 lanes" if is_spilling else "lanes"
    return "8 lanes" if size * WIDTHS["8 lanes"] <= _CACHE or register_width() == WIDTHS["8 lanes"] else "4 lanes"


def footprint(model: Compiled) -> int:
    """About the most numbers that a run of a batch holds, apart from its parameters and its outputs."""
    size = _COPIES * model.n
    names: list[KernelName] = ["rates", "conditions"] if model.checked.conditions else ["rates"]
    for name in names:
        kernel, equations = model.kernel(name), model.hoisting(name).equations
        size += kernel.work + sum(equations.variables[key].size for key in equations.needed(kernel.constants, ()))
    return size


def at_least_two(runs: Ints) -> Ints:
    """numpy rounds a batch of one differently, and takes it for a value that all runs share."""
    return runs if len(runs) > 1 else np.repeat(runs, 2)


def varying(pieces: list[Floats], varies: list[bool], runs: int) -> Floats:
    """Those of the pieces that differ between runs, end to end in a row for each run."""
    chosen = (piece for piece, own in zip(pieces, varies, strict=True) if own)
    return np.concatenate([np.empty((0, runs)), *chosen]).T.copy()


class Constants:
    """A kernel's vector p: what all runs share is laid out once, and only the rest is kept for each run."""

    def __init__(self, parameters: ParameterSet, kernel: KernelName, width: int) -> None:
        self._kernel = kernel
        pieces, tables = parameters.constant_parts(kernel)
        self._varies = [piece.shape[1] > 1 for piece in pieces]
        shared = np.concatenate([np.empty(0), *(piece[:, 0] for piece in pieces)])
        self.single, self.in_lanes = self._laid_out(shared, tables, 1), self._laid_out(shared, tables, width)
        places = np.flatnonzero(np.repeat(self._varies, [len(piece) for piece in pieces]) if pieces else ())
        self._values = varying(pieces, self._varies, parameters.batch)
        self.record = records.Constants()
        self.record.varying = len(places)
        attach(self.record, places=places, values=self._values)

    @staticmethod
    def _laid_out(shared: Floats, tables: list[Floats], width: int) -> Floats:
        first = (len(shared) + len(tables)) * width
        starts = np.cumsum([first, *map(len, tables)])
        found = aligned(starts[-1] + 1)
        found[:-1] = np.concatenate([np.repeat(np.append(shared, starts[:-1]), width), *tables])
        return found

    def update(self, runs: Ints, parameters: ParameterSet) -> None:
        self._values[runs] = varying(parameters.constant_parts(self._kernel)[0], self._varies, len(runs))


class Lanes:
    """`controls`, `y`, `atol`, `counts` and `holds` have a row for each run, which the compiled loop works on.

    Whatever differs between runs, or may come to differ, must have a value for each in `parameters`.
    """

    solver = "sweep"

    def __init__(
        self, parameters: ParameterSet, times: Floats, options: Options, out: Floats, kernel: KernelName = "rates"
    ) -> None:
        self.model = model = parameters.model
        self.times, self.out = times, out
        self.record = batch = records.Batch()
        self.form = form(model, kernel)
        batch.width = width = WIDTHS[self.form]
        batch.n, batch.first_count, batch.n_events = model.n, model.n_states, len(model.checked.whens)
        batch.n_conditions = sum(model.equations.variables[name].size for name in model.checked.conditions) // 2
        self._watched = np.flatnonzero(model.can_regrow)
        ends = np.cumsum([KEPT, model.n, model.n, model.n - model.n_states, batch.n_events]).tolist()
        batch.kept = ends[-1]
        runs = np.zeros((parameters.batch, batch.kept))
        self.controls, self.y, self.atol, self.counts, self.holds = (
            runs[:, first:last] for first, last in zip([0, *ends], ends, strict=False)
        )
        self.t, self.status = self.controls[:, controls.T], self.controls[:, controls.STATUS]
        self.t[:] = self.controls[:, controls.BURST_START] = start = model.start_of(times)
        self.controls[:, controls.H_CONDITIONS] = 0.0 if batch.n_conditions else math.inf
        self.derivatives = np.zeros((parameters.batch, model.n if batch.n_events else 0))
        self.marks = np.full((parameters.batch, len(self._watched)), records.UNWATCHED, np.int64)
        self._halt = np.zeros(1, np.int64) if options.halt is None else options.halt
        self._constants = [Constants(parameters, kernel, width)]
        batch.rates, batch.constants = model.address(kernel, self.form), address_of(self._constants[0].record)
        batch.is_timed = model.is_timed
        batch.rtol, batch.h_max = options.rtol, min(options.max_step, longest_step(model, start, times[-1]))
        batch.n_times, batch.interpolates = len(times), len(times) > _FEW_TIMES or batch.n_conditions > 0
        batch.most_attempts = _MOST_ATTEMPTS
        attach(batch, runs=runs, times=times, out=out, halt=self._halt, derivatives=self.derivatives)
        attach(batch, p=self._constants[0].in_lanes, memory=aligned(width * (CONTROLS - KEPT + batch.kept)))
        size = width * model.n
        attach(batch, k=aligned(STAGES * size), y_new=aligned(size), stage=aligned(size))
        attach(batch, dense=aligned((DENSE + 1) * size if batch.interpolates else 0))
        work = model.kernel(kernel).work
        if batch.n_conditions:
            self._prepare_conditions(parameters)
            work = max(work, model.kernel("conditions").work)
        attach(batch, w=aligned(width * (2 + work)), watched=self._watched, marks=self.marks)

    def _prepare_conditions(self, parameters: ParameterSet) -> None:
        batch, model = self.record, self.model
        self._constants.append(constants := Constants(parameters, "conditions", batch.width))
        batch.conditions = model.address("conditions", self.form)
        batch.constants_conditions = address_of(constants.record)
        batch.endless = progress.ENDLESS
        attach(batch, p_conditions=constants.in_lanes, samples=aligned(batch.width * 2 * batch.n_conditions * SAMPLES))
        self._single = run = records.Run()
        run.n, run.n_conditions, run.n_events = batch.n, batch.n_conditions, batch.n_events
        run.conditions = model.address("conditions")
        attach(run, p_conditions=constants.single, w=aligned(model.kernel("conditions").work + 1))
        attach(run, dense=aligned(DENSE * batch.n), stage=aligned(batch.n), holds=aligned(batch.n_events))
        attach(run, samples=aligned(2 * batch.n_conditions * (SAMPLES + 2)))
        batch.single = address_of(run)

    def use(self, runs: Ints, parameters: ParameterSet) -> None:
        """These runs, of which there are at least two, have new parameters."""
        for constants in self._constants:
            constants.update(runs, parameters)

    def hold(self, t: float) -> None:
        """The runs start at 0, the kernels see the time t throughout, and no condition is looked at."""
        batch = self.record
        batch.is_held, batch.h_max = 1, math.inf
        batch.n_conditions = batch.n_events = batch.interpolates = 0
        self.t[:] = 0.0
        self.controls[:, controls.T_LOW] = self.controls[:, controls.T_HIGH] = t
        self.controls[:, controls.H_CONDITIONS] = math.inf
        self.stop_at(np.array([math.inf]), np.full((len(self.t), 1), math.inf), 0.0)

    def restart(self, runs: Ints) -> None:
        """These runs have been given new states."""
        self.controls[runs, controls.H] = 0.0

    def stop_at(self, shared: Floats, own: Floats, gap: float) -> None:
        """The breakpoints of all runs, and a row of each one's own. Each list ends with infinity."""
        self.record.gap, self.record.n_own_stops = gap, own.shape[1]
        attach(self.record, stops=shared, own_stops=own)

    def advance(self, runs: Ints, until: Floats | float) -> None:
        """Take each run to its time, or to where a `when` turns true, and write its outputs up to there."""
        self.controls[runs, controls.UNTIL] = until
        self._enter(self.solver, runs)
        self.returned()

    def returned(self) -> None:
        """A method's loop has ended. Events are found afresh from the conditions, so their status is not kept."""
        if self._halt[0]:
            raise KeyboardInterrupt
        self.status[self.status == records.EVENT] = records.DONE

    def holding(self, runs: Ints, t: Floats) -> Bools:
        """Whether each `when` holds, as run × when."""
        sides = np.empty((len(runs), self.record.n_events))
        attach(self.record, moments=t, sides=sides)
        self._enter("sides", runs)
        return sides != 0

    def _enter(self, solver: str, runs: Ints) -> None:
        if len(runs):
            self.record.queued = len(runs)
            attach(self.record, queue=runs.astype(np.int64))
            entry.solver(solver, self.record.width)(address_of(self.record))

    def watch(self, runs: Ints) -> None:
        """Note from now on any class that sinks below the absolute tolerance in these runs."""
        size, atol = np.abs(self.y[runs][:, self._watched]), self.atol[runs][:, self._watched]
        self.marks[runs] = np.where((size > 0) & (size < atol), records.SUNK, records.RESOLVED)
        self.record.n_watched = len(self._watched)

    def give_up(self, runs: Ints) -> None:
        """Leave these to the driver of single runs, which says what is wrong with them."""
        self.status[runs] = records.UNDEFINED

    def going(self, runs: Ints) -> Ints:
        """Those of the runs that have not been given up."""
        return runs[self.status[runs] == records.DONE]

    def unwrite_outputs(self, runs: Ints, since: Floats) -> None:
        """Take back each run's rows from its time on, with what they counted, so that they are written again."""
        written, kept = self.controls[:, controls.WRITTEN], np.searchsorted(self.times, since)
        while len(late := runs[written[runs] > kept]):
            written[late] -= 1
            self.counts[late] += self.out[late, written[late].astype(np.int64), self.model.n_states :]
