"""Run a sweep's pieces on dask.distributed.

The checked model, tables included, is sent once, as a task that all the others depend on. So a worker needs stdlang
but none of the user's files, and the scheduler can supply the model again if every worker that held it is lost.
"""

from __future__ import annotations

import collections
import functools
import itertools
import logging
import math
import pickle
import time
import warnings
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from stdlang.base.errors import SolveError, SpecError
from stdlang.ensembles import pieces, sweeps
from stdlang.ensembles.pieces import Piece, Task
from stdlang.ensembles.sweeps import Job
from stdlang.ensembles.threads import WAIT_SECONDS

if TYPE_CHECKING:
    from distributed import Client, Future

_PARTS_PER_THREAD = 16  # of the whole sweep, so that most of it is still undivided when more workers arrive
_QUEUED_PER_THREAD = 3  # keeps a thread busy while results travel, and bounds the memory that they take
_CONNECT_SECONDS = 15  # long enough for a busy scheduler, and short enough to report a mistyped address
_LEAST_QUEUED = 2  # even with no worker, since a cluster that scales itself starts one only for work that waits


def _model(packed: bytes) -> bytes:
    return packed


@functools.lru_cache(maxsize=4)
def _job(packed: bytes) -> Job:
    job: Job = pickle.loads(packed)
    return job._replace(options=job.options._replace(halt=np.zeros(1, np.int64)))


def _solve(packed: bytes, work: bytes) -> Piece:
    return sweeps.solve(_job(packed), pickle.loads(work))


def connect(address: str) -> Client:
    try:
        from distributed import Client
    except ImportError:
        raise SpecError('a cluster needs Dask. Install it with: pip install "dask[distributed]"') from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SpecError(f"cannot reach a Dask scheduler at {address}: {error}. Check the address.") from None


@contextmanager
def _reporting_failure() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a worker's own failures arrive as whatever they were there
        cure = "Check that the scheduler is running, and that every worker has this version of stdlang."
        raise SolveError(f"the cluster could not finish a piece of the sweep: {error!r}. {cure}") from None


class _Threads:
    """How many threads the cluster has now."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._count = 0
        self._asked = -math.inf

    def count(self) -> int:
        if time.monotonic() - self._asked >= WAIT_SECONDS:  # each answer costs a trip to the scheduler
            self._count = sum(self._client.nthreads().values())
            self._asked = time.monotonic()
        return self._count


def _parts(tasks: Iterable[Task], runs: int, threads: _Threads) -> Iterator[tuple[Task, bool]]:
    """Each task in parts that suit the cluster as it is when they are asked for, and whether a part is the last."""
    for work in tasks:
        done = 0
        while done < work.runs:
            count = threads.count()
            size = min(work.runs - done, math.ceil(runs / (_PARTS_PER_THREAD * count)) if count else 1)
            part = pieces.task(work.overrides, done, size)._replace(first=work.first + done)
            done += size
            yield part, done == work.runs


def _is_ready(future: Future[Piece]) -> bool:
    """Wait a moment for it. `result` could not tell this timeout from one that a worker raised."""
    try:
        future.exception(timeout=WAIT_SECONDS)
    except TimeoutError:
        return False
    return True


def on_cluster(job: Job, tasks: Iterable[Task], runs: int, client: Client) -> Generator[Piece, None, None]:
    """A piece for each task, in order. The tasks have `runs` runs in all."""
    threads, packed = _Threads(client), pickle.dumps(job)
    parts = _parts(tasks, runs, threads)
    running = collections.deque[tuple["Future[Piece]", bool]]()
    finished: list[Piece] = []
    with _reporting_failure(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # scattered, as Dask advises, it could be lost
        model = client.submit(_model, packed, pure=False)
        if runs and not threads.count():
            logging.getLogger("stdlang").info("waiting for the cluster's first worker")
    try:
        with _reporting_failure():
            while True:
                room = _QUEUED_PER_THREAD * threads.count() + _LEAST_QUEUED - len(running)
                for part, is_last in itertools.islice(parts, max(room, 0)):
                    running.append((client.submit(_solve, model, pickle.dumps(part), pure=False), is_last))
                if not running:
                    return
                if _is_ready(running[0][0]):
                    future, is_last = running.popleft()
                    finished.append(future.result())
                    if is_last:
                        yield pieces.joined(finished, sum(len(piece.y) for piece in finished))
                        finished = []
    finally:
        model.release()
        for future, _ in running:
            future.release()
