"""Run a sweep's pieces on this machine's threads."""

from __future__ import annotations

import collections
import functools
import os
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait

import numpy as np

from stdlang.ensembles import sweeps
from stdlang.ensembles.pieces import Piece, Task
from stdlang.ensembles.sweeps import Job

WAIT_SECONDS = 0.1  # the longest wait at a time: on Windows, Ctrl-C does not interrupt one


def processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.lru_cache(maxsize=4)
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Kept, because new threads take milliseconds to reach their own cores. A forked process gets its own."""
    return ThreadPoolExecutor(threads)


def _result(future: Future[Piece]) -> Piece:
    while not future.done():
        wait([future], WAIT_SECONDS)
    return future.result()


def on_threads(job: Job, tasks: Iterable[Task], threads: int) -> Generator[Piece, None, None]:
    """In order, with only a few pieces held at once. The calling thread only waits, so Ctrl-C reaches it."""
    halt = np.zeros(1, np.int64)
    job = job._replace(options=job.options._replace(halt=halt))
    pool, pending = _pool(threads, os.getpid()), collections.deque[Future[Piece]]()
    try:
        for work in tasks:
            pending.append(pool.submit(sweeps.solve, job, work))
            if len(pending) > threads + 1:
                yield _result(pending.popleft())
        while pending:
            yield _result(pending.popleft())
    finally:
        halt[0] = 1
        for future in pending:
            future.cancel()
