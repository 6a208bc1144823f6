"""The distributions of the data at many parameter sets, whose runs are solved as a sweep's are."""

from __future__ import annotations

import math
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import WarningRecord
from stdlang.ensembles import pieces, sweeps
from stdlang.ensembles.pieces import Piece, Task
from stdlang.ensembles.sweeps import Job
from stdlang.ensembles.threads import on_threads
from stdlang.inference.observed import Arguments, Data, Distributions, Observed
from stdlang.ir.interpreter import Override
from stdlang.runtime.assignments import Assignments
from stdlang.runtime.driver import Options
from stdlang.runtime.parameter_set import ParameterSet

_FEWEST_ON_A_THREAD = 128  # runs in lanes; fewer take less time than the Python around them, which threads cannot share


@dataclass(frozen=True)
class Batch:
    """Arrays have a row for each set. Their columns, if any, are those of `data.values`."""

    data: Data
    predicted: Arguments
    distributions: Distributions
    failures: dict[int, str]  # of the runs themselves
    warnings: dict[int, list[WarningRecord]]

    @cached_property
    def log_densities(self) -> Floats:
        found = self.distributions.log_densities()
        found[list(self.failures)] = -np.inf
        return np.where(found < np.inf, found, -np.inf)

    @property
    def log_likelihoods(self) -> Floats:
        return self.log_densities.sum(axis=1)

    @property
    def reasons(self) -> dict[int, str]:
        """Why each set whose log-likelihood is -inf has no other."""
        return {k: self.reason(k) for k in np.flatnonzero(np.isinf(self.log_likelihoods)).tolist()}

    def reason(self, run: int) -> str:
        if run in self.failures:
            return self.failures[run]
        for column, given in zip(self.data.columns, self.predicted, strict=True):
            for k, values in enumerate(given):
                if fault := column.fault(k, values[run]):
                    return fault.message
        densities = zip(self.data.columns, (self.log_densities[run, cut] for cut in self.data.slices), strict=True)
        column, own = next((column, own) for column, own in densities if np.isinf(own.sum()))
        return f"{column.place(int(own.argmin()))}: the density of '{column.label}' is 0 or undefined"

    @property
    def expected(self) -> Floats:
        """Each observation's mean. It is NaN where the run failed or an argument is impossible, as a replicate is."""
        return self.distributions.means()

    def replicates(self, rng: np.random.Generator) -> Floats:
        """Data drawn from each set's distributions."""
        return self.distributions.replicates(rng)


def solve(
    parameters: ParameterSet,
    overrides: dict[str, Override],
    spreads: Floats,
    data: Data,
    options: Options,
    threads: int,
) -> Batch:
    """`spreads` is spread × set."""
    runs, job = spreads.shape[1], Job(parameters, "trajectory", data.times, options, None)
    share = max(math.ceil(runs / threads), _FEWEST_ON_A_THREAD if job.in_lanes else 1)
    size = min(job.piece_size(), share)
    tasks = [pieces.task(overrides, first, min(size, runs - first)) for first in range(0, runs, size)]
    predicted = [[np.empty((runs, len(column.rows))) for _ in column.arguments] for column in data.columns]
    failures: dict[int, str] = {}
    warnings: dict[int, list[WarningRecord]] = {}
    is_shared = threads > 1 and len(tasks) > 1
    with closing(on_threads(job, tasks, threads) if is_shared else (sweeps.solve(job, t) for t in tasks)) as solved:
        for work, piece in zip(tasks, solved, strict=True):
            for column, whole in zip(data.columns, predicted, strict=True):
                for argument, part in zip(whole, _arguments(job, work, piece, column), strict=True):
                    argument[work.first : work.first + work.runs] = part
                    argument[list(piece.reasons)] = np.nan
            failures |= piece.reasons
            warnings |= {run: found for run, found in piece.warnings.items() if found}
    return Batch(data, predicted, data.given(predicted, spreads), failures, warnings)


def _arguments(job: Job, work: Task, piece: Piece, column: Observed) -> list[Floats]:
    """Each as run × observation."""
    model, shape = job.parameters.model, (work.runs, len(column.rows))
    shared = job.parameters.starting_at(model.start_of(job.times))
    parameters, assignments = shared.changed(work.overrides), Assignments.of(model)
    follows_events = not assignments.affected.isdisjoint(column.arguments)
    if follows_events and piece.assigned is not None:
        each_row = parameters.part(np.repeat(np.arange(work.runs), len(column.rows)))
        assigned = piece.assigned[: work.runs, column.rows]
        parameters = assignments.applied(each_row, assigned.reshape(-1, assignments.size))
    t, y = np.tile(job.times[column.rows], work.runs), column.chosen(model, piece.y).reshape(-1, model.width)
    beside = {name: np.tile(values, work.runs) for name, values in column.beside.items()}
    found = [np.array(column.pick(parameters.quantity(name, t, y, beside))).reshape(shape) for name in column.arguments]
    for run, changes in piece.epochs.items() if follows_events else ():  # these were solved one at a time
        epochs = [(row, shared.changed(overrides)) for row, overrides in changes]
        for argument, own in zip(found, column.predicted(epochs, job.times, piece.y[run - work.first]), strict=True):
            argument[run - work.first] = own
    return found
