"""Direct a sweep: cut it into pieces, have them solved, and gather them in memory or on disk."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stdlang.analysis.dynamics.system import System
from stdlang.base import cache
from stdlang.base.errors import SpecError
from stdlang.base.wording import counted
from stdlang.ensembles import cluster, designs, pieces, sweeps
from stdlang.ensembles.pieces import Piece, Task
from stdlang.ensembles.summary import WarningSummary
from stdlang.ensembles.sweeps import Job
from stdlang.ensembles.threads import on_threads, processors
from stdlang.results import base
from stdlang.results.runs import Runs
from stdlang.runtime import arguments, tolerances, trajectory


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

    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("sweeping", total=total)
        yield lambda runs: bar.advance(task, runs)


class Sweep:
    def __init__(
        self, job: Job, sets: Mapping[str, Any], threads: int | None, client: Any, progress: bool, notes: list[str]
    ) -> None:
        if job.kind not in sweeps.KINDS:
            raise SpecError(f"a sweep is of 'trajectory', 'r0' or 'equilibria', not {job.kind!r}.")
        if threads is not None and not (isinstance(threads, int | np.integer) and threads >= 1):
            raise SpecError("threads must be a whole number, 1 or more.")
        model, given = (
            job.parameters.model,
            {key: arguments.numbers(key, values) for key, values in sets.items()},
        )
        self.params = {key: values for key, values in given.items() if values.ndim}
        lengths = {len(values) for values in self.params.values()}
        if len(lengths) != 1:
            found = ", ".join(f"{key} has {len(values)}" for key, values in self.params.items()) or "none was given"
            raise SpecError(
                f"a sweep takes arrays of one length, with a value for each run; {found}. For every "
                "combination use stdlang.grid."
            )
        designs.check_count(runs := lengths.pop())
        fixed = arguments.overrides(
            model, {key: values for key, values in given.items() if not values.ndim}, arguments.EITHER
        )
        self.job, self.runs = job._replace(parameters=job.parameters.changed(fixed)), runs
        self.overrides = arguments.overrides(model, self.params, arguments.EITHER, batched=True)
        self.threads, self.client, self.progress = int(threads or processors()), client, progress
        self.summary, self.notes = WarningSummary(), base.warn_all(notes)
        tolerances.absolute(
            model, np.ones((1, model.n)), job.options.rtol, job.options.atol
        )  # refuse now what would fail every run
        if job.kind != "trajectory":
            System(job.parameters, job.at)

    def _pieces(self, firsts: list[int], size: int) -> Iterator[tuple[Task, Piece]]:
        def task(first: int) -> Task:
            return pieces.task(self.overrides, first, min(size, self.runs - first))

        client = cluster.connect(self.client) if isinstance(self.client, str) else self.client
        tasks, left = map(task, firsts), sum(min(size, self.runs - first) for first in firsts)
        source: Any = (
            on_threads(self.job, tasks, self.threads)
            if client is None
            else cluster.on_cluster(self.job, tasks, left, client)
        )
        try:
            with closing(source), _progress(self.runs, self.progress) as advance:
                advance(self.runs - left)
                for piece in source:
                    self.summary.add(piece)
                    advance(len(piece.y))
                    yield task(piece.first), piece
        finally:
            if client is not self.client:
                client.close()

    def _shared_size(self) -> int:
        """As large as is efficient, but so that every thread gets the same number of pieces."""
        if self.client is not None:  # a cluster divides the pieces among the threads that it has at the time
            return self.job.piece_size()
        rounds = math.ceil(self.runs / self.threads / self.job.piece_size())
        return math.ceil(self.runs / self.threads / rounds)

    def in_memory(self) -> Runs:
        trajectory.check_output(
            self.runs * len(self.job.times) * self.job.parameters.model.width,
            "Stream it to disk: to='runs.parquet', or -o runs.parquet.",
        )
        size = self._shared_size()
        whole = pieces.joined((piece for _, piece in self._pieces(list(range(0, self.runs, size)), size)), self.runs)
        messages = self.notes + base.warn_all(self.summary.messages())
        return Runs(self.job, Task(0, self.runs, self.overrides), self.params, whole, messages)

    def _part(self, work: Task, piece: Piece) -> Runs:
        return Runs(
            self.job,
            work,
            {key: values[work.first : work.first + work.runs] for key, values in self.params.items()},
            piece,
            [],
        )

    def parts(self) -> Iterator[Runs]:
        """A piece at a time, in order."""
        size = self._shared_size()
        for work, piece in self._pieces(list(range(0, self.runs, size)), size):
            yield self._part(work, piece)
        base.warn_all(self.summary.messages())

    def _identity(self) -> str:
        job, checked = self.job, self.job.parameters.model.checked
        given = [
            (name, repr(at), values)
            for overrides in (job.parameters.overrides, self.overrides)
            for name, override in overrides.items()
            for at, values in override
        ]
        options = repr(
            (
                job.kind,
                job.at,
                job.options.rtol,
                job.options.method,
                job.options.max_step,
                checked.resolution,
                [item[:2] for item in given],
            )
        )
        arrays = (
            job.times,
            np.nan if job.options.atol is None else job.options.atol,
            *(values for _, _, values in given),
        )
        return cache.digest(
            checked.source.text,
            *checked.files.values(),
            options,
            *(np.asarray(array, float).tobytes() for array in arrays),
        )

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
        for work, piece in self._pieces([first for first, note in notes.items() if not note], store.piece):
            store.add(
                work.first,
                self._part(work, piece)._table(),
                {"runs": work.runs, "failed": len(piece.reasons)},
            )
            failed += len(piece.reasons)
        base.warn_all(self.summary.messages())
        return Stored(path, self.runs, failed, resumed)
