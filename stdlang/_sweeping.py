"""Direct a sweep: cut it into pieces, have them solved, and gather them in memory or on disk."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stdlang import _inputs
from stdlang.analysis.dynamics.system import System
from stdlang.base import cache
from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError, WarningRecord
from stdlang.base.wording import counted
from stdlang.ensembles import cluster, designs, pieces, sweeps
from stdlang.ensembles.pieces import Piece, Task
from stdlang.ensembles.summary import WarningSummary
from stdlang.ensembles.sweeps import Job
from stdlang.ensembles.threads import on_threads
from stdlang.ir.interpreter import Override
from stdlang.results import base
from stdlang.results.runs import Runs, of_piece
from stdlang.runtime import arguments, tolerances, trajectory
from stdlang.runtime.driver import Options
from stdlang.runtime.parameter_set import ParameterSet

if TYPE_CHECKING:
    from distributed import Client


class Stored(NamedTuple):
    """A sweep on disk. `resumed` runs were there already."""

    path: Path
    runs: int
    failed: int
    resumed: int


@contextmanager
def _progress(total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    if not shown:
        yield lambda runs: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task("runs", total=total)
        yield lambda runs: bar.advance(task, runs)


@dataclass
class Sweep:
    job: Job
    runs: int
    params: dict[str, Floats]
    overrides: dict[str, Override]
    threads: int
    client: Client | str | None
    progress: bool
    table_warnings: list[WarningRecord]
    summary: WarningSummary = field(default_factory=WarningSummary)

    def _task(self, first: int, size: int) -> Task:
        return pieces.task(self.overrides, first, min(size, self.runs - first))

    def _pieces(self, size: int, firsts: list[int] | None = None) -> Iterator[Piece]:
        """Those that start at `firsts`, or else all, in order."""
        starts = range(0, self.runs, size) if firsts is None else firsts
        tasks = (self._task(first, size) for first in starts)
        left = sum(min(size, self.runs - first) for first in starts)
        client = cluster.connect(self.client) if isinstance(self.client, str) else self.client
        if client is None:
            source = on_threads(self.job, tasks, self.threads)
        else:
            source = cluster.on_cluster(self.job, tasks, left, client)
        try:
            with closing(source), _progress(self.runs, self.progress) as advance:
                advance(self.runs - left)
                for piece in source:
                    self.summary.add(piece)
                    advance(len(piece.y))
                    yield piece
        finally:
            if client is not None and client is not self.client:
                client.close()

    def _shared_size(self) -> int:
        """As large as is efficient, but so that every thread gets the same number of pieces."""
        if self.client is not None:  # a cluster divides the pieces among the threads that it has at the time
            return self.job.piece_size()
        rounds = math.ceil(self.runs / self.threads / self.job.piece_size())
        return math.ceil(self.runs / self.threads / rounds)

    def gathered(self, if_too_large: str) -> Runs:
        """The result, with warnings that have not been given yet."""
        numbers = self.runs * len(self.job.times) * self.job.parameters.model.width
        trajectory.check_output(numbers, if_too_large)
        whole = pieces.joined(self._pieces(self._shared_size()), self.runs)
        return of_piece(self.job, Task(0, self.runs, self.overrides), self.params, whole, self.summary.messages())

    def in_memory(self) -> Runs:
        found = self.gathered("Stream it to disk: to='runs.parquet', or -o runs.parquet.")
        found.warnings = self.table_warnings + base.warn_all(found.warnings)
        return found

    def _part(self, piece: Piece) -> Runs:
        task = self._task(piece.first, len(piece.y))
        params = {key: values[task.first : task.first + task.runs] for key, values in self.params.items()}
        return of_piece(self.job, task, params, piece, [])

    def parts(self) -> Iterator[Runs]:
        """A piece at a time, in order."""
        for piece in self._pieces(self._shared_size()):
            yield self._part(piece)
        base.warn_all(self.summary.messages())

    def _identity(self) -> str:
        """Stored sweeps hold this, so a change to it would stop them from resuming."""
        job = self.job
        options = job.options
        checked = job.parameters.model.checked
        given = [
            (name, repr(at), values)
            for overrides in (job.parameters.overrides, self.overrides)
            for name, override in overrides.items()
            for at, values in override
        ]
        places = [item[:2] for item in given]
        settings = job.kind, job.at, options.rtol, options.method, options.max_step, checked.resolution, places
        start = ["at equilibrium"] if job.parameters.settle else []
        arrays = job.times, np.nan if options.atol is None else options.atol, *(values for _, _, values in given)
        numbers = (np.asarray(array, float).tobytes() for array in arrays)
        described = repr((settings, tuple(job.chance), self.runs) if job.chance else settings)
        return cache.digest(checked.source.text, *checked.files.values(), described, *numbers, *start)

    def to_disk(self, path: Path) -> Stored:
        from stdlang.formats.store import Store

        store = Store(path, self._identity(), self.job.parameters.model.checked.name, self.runs, self.job.piece_size())
        notes = {first: store.finished(first) for first in range(0, self.runs, store.piece)}
        failed = sum(note["failed"] for note in notes.values() if note)
        resumed = sum(note["runs"] for note in notes.values() if note)
        if unsure := sum("checksum" not in note for note in notes.values() if note):
            logging.getLogger("stdlang").info(
                f"kept {counted(unsure, 'piece')} without a checksum, in which not all damage would show; "
                f"if you suspect any, delete {path}"
            )
        for piece in self._pieces(store.piece, [first for first, note in notes.items() if not note]):
            store.add(piece.first, self._part(piece)._table(), {"runs": len(piece.y), "failed": len(piece.reasons)})
            failed += len(piece.reasons)
        base.warn_all(self.summary.messages())
        return Stored(path, self.runs, failed, resumed)


def job(parameters: ParameterSet, of: str, times: ArrayLike | None, options: Options, at: float | None) -> Job:
    if of not in sweeps.KINDS:
        raise SpecError(f"a sweep is of 'trajectory', 'r0' or 'equilibria', not {of!r}.")
    if of != "trajectory":
        parameters = parameters.settling(None)
        times = [(parameters.model.checked.start or 0.0) if at is None else at]
    elif times is None:
        raise SpecError("a sweep of trajectories needs times, such as np.linspace(0, 100, 101).")
    outputs = trajectory.output_times(times, parameters.model.width)
    if of == "trajectory":
        parameters.model.start_of(outputs)  # one error now, rather than one for each run
    return Job(parameters, of, outputs, options, at)


def plan(
    job: Job,
    sets: _inputs.Data,
    table: Mapping[str, str] | None,
    threads: int | None,
    client: Client | str | None,
    progress: bool,
) -> Sweep:
    """Check the sets, and refuse now what would fail every run."""
    model = job.parameters.model
    threads = _inputs.threads(threads)
    columns, warnings = _inputs.sets(model, sets, table)
    given = {key: arguments.numbers(key, values) for key, values in columns.items()}
    params = {key: values for key, values in given.items() if values.ndim}
    lengths = {len(values) for values in params.values()}
    if len(lengths) != 1:
        found = ", ".join(f"{key} has {len(values)}" for key, values in params.items()) or "none was given"
        raise SpecError(
            f"a sweep takes arrays of one length, with a value for each run; {found}. For every "
            "combination use stdlang.grid."
        )
    designs.check_count(runs := lengths.pop())
    fixed = {key: values for key, values in given.items() if not values.ndim}
    job = job._replace(parameters=job.parameters.changed(arguments.overrides(model, fixed, arguments.EITHER)))
    overrides = arguments.overrides(model, params, arguments.EITHER, batched=True)
    warnings = base.warn_all(warnings)
    tolerances.absolute(model, np.ones((1, model.n)), job.options.rtol, job.options.atol)
    if job.kind != "trajectory":
        System(job.parameters, job.at)
    return Sweep(job, runs, params, overrides, threads, client, progress, warnings)
