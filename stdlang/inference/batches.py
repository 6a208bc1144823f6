"""The distributions of the data at many parameter sets, whose runs are solved as a sweep's are."""

from __future__ import annotations

import itertools
import math
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import WarningRecord
from stdlang.ensembles import pieces, sweeps
from stdlang.ensembles.pieces import Piece
from stdlang.ensembles.sweeps import Job
from stdlang.ensembles.threads import on_threads
from stdlang.inference.observed import Arguments, Data, Distributions, Observed
from stdlang.ir.interpreter import Override
from stdlang.runtime.assignments import Assignments
from stdlang.runtime.compiled import Compiled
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
        return self.data.reason([[each[run] for each in given] for given in self.predicted], self.log_densities[run])

    @property
    def expected(self) -> Floats:
        """Each observation's mean. It is NaN where the run failed or an argument is impossible, as a replicate is."""
        return self.distributions.means()

    def replicates(self, rng: np.random.Generator) -> Floats:
        """Data drawn from each set's distributions."""
        return self.distributions.replicates(rng)


class _Alike(NamedTuple):
    """Columns with the same rows and periods, whose arguments are therefore computed together."""

    columns: dict[int, Observed]  # by their places in the data
    names: list[str]  # of the arguments that differ between the rows
    beside: dict[str, Floats]  # what `column(...)` reads, for every label at once
    follows_events: bool


class Solver:
    """What all the batches of one problem share, since a sampler asks for thousands."""

    def __init__(self, parameters: ParameterSet, data: Data, options: Options) -> None:
        model = parameters.model
        self._data = data
        self._job = Job(parameters.starting_at(model.start_of(data.times)), "trajectory", data.times, options, None)
        self._fewest, self._most = _FEWEST_ON_A_THREAD if self._job.in_lanes else 1, self._job.piece_size()
        groups: dict[tuple[bytes, bytes | None], dict[int, Observed]] = {}
        for k, column in enumerate(data.columns):
            key = column.rows.tobytes(), None if column.since is None else column.since.tobytes()
            groups.setdefault(key, {})[k] = column
        self._groups = [_alike(model, columns) for columns in groups.values()]

    def __call__(self, overrides: dict[str, Override], spreads: Floats, threads: int) -> Batch:
        """`spreads` is spread × set."""
        runs, job, data = spreads.shape[1], self._job, self._data
        size = min(self._most, max(math.ceil(runs / threads), self._fewest))
        tasks = [pieces.task(overrides, first, min(size, runs - first)) for first in range(0, runs, size)]
        predicted = [[np.empty((runs, len(column.rows))) for _ in column.arguments] for column in data.columns]
        failures: dict[int, str] = {}
        warnings: dict[int, list[WarningRecord]] = {}
        is_shared = threads > 1 and len(tasks) > 1
        with closing(on_threads(job, tasks, threads) if is_shared else (sweeps.solve(job, t) for t in tasks)) as solved:
            for work, piece in zip(tasks, solved, strict=True):
                parameters = job.parameters.changed(work.overrides)
                for group in self._groups:
                    self._fill(predicted, group, parameters, piece)
                failures |= piece.reasons
                warnings |= {run: found for run, found in piece.warnings.items() if found}
        for argument in itertools.chain(*predicted) if failures else ():
            argument[list(failures)] = np.nan
        return Batch(data, predicted, data.given(predicted, spreads), failures, warnings)

    def _fill(self, predicted: Arguments, group: _Alike, parameters: ParameterSet, piece: Piece) -> None:
        """The piece's part of the arguments of a group's columns."""
        runs, found = len(piece.y), _at_rows(group, parameters, self._data.times, piece)
        for k, column in group.columns.items():
            for name, argument in zip(column.arguments, predicted[k], strict=True):
                if name in found:
                    own = column.pick(found[name]).reshape(runs, -1)
                else:
                    own = column.pick(np.moveaxis(parameters.get(name), -1, 0))[:, None]
                argument[piece.first : piece.first + runs] = own
        for run, changes in piece.epochs.items() if group.follows_events else ():  # these were solved one at a time
            epochs = [(row, self._job.parameters.changed(overrides)) for row, overrides in changes]
            for k, column in group.columns.items():
                given = column.predicted(epochs, self._data.times, piece.y[run - piece.first])
                for argument, own in zip(predicted[k], given, strict=True):
                    argument[run] = own


def _alike(model: Compiled, columns: dict[int, Observed]) -> _Alike:
    affected, equations = Assignments.of(model).affected, model.equations
    every = dict.fromkeys(name for column in columns.values() for name in column.arguments)
    beside: dict[str, Floats] = {}
    for column in columns.values():
        for name, cells in column.beside.items():
            whole = beside.setdefault(name, np.tile(cells, (*equations.variables[name].shape, 1)))
            whole.reshape(-1, len(cells))[column.element] = cells
    names = [name for name in every if name in affected or not equations.is_static(name)]
    return _Alike(columns, names, beside, not affected.isdisjoint(every))


def _at_rows(group: _Alike, parameters: ParameterSet, times: Floats, piece: Piece) -> dict[str, Floats]:
    """The arguments that differ between the rows, with a row for each observation of each run."""
    model, runs, column = parameters.model, len(piece.y), next(iter(group.columns.values()))
    if group.follows_events and piece.assigned is not None:
        assignments, each_row = Assignments.of(model), parameters.part(np.repeat(np.arange(runs), len(column.rows)))
        parameters = assignments.applied(each_row, piece.assigned[:runs, column.rows].reshape(-1, assignments.size))
    t, y = np.tile(times[column.rows], runs), column.chosen(model, piece.y).reshape(-1, model.width)
    return parameters.quantities(
        group.names, t, y, {name: np.tile(cells, runs) for name, cells in group.beside.items()}
    )
