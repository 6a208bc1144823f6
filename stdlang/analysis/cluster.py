"""Run a sweep's pieces on dask.distributed.

Each task carries the checked model, tables included, so a worker needs stdlang but none of the user's files,
and Dask can give a lost task to another worker.
"""

from __future__ import annotations

import collections
import functools
import itertools
import pickle
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from stdlang.analysis import sweeps
from stdlang.analysis.sweeps import Job, Piece, Task
from stdlang.base.errors import SolveError, SpecError


@functools.lru_cache(maxsize=4)
def _job(packed: bytes) -> Job:
    job = pickle.loads(packed)
    return job._replace(options=job.options._replace(halt=np.zeros(1, np.int64)))


def _solve(packed: bytes, work: bytes) -> Piece:
    return sweeps.solve(_job(packed), pickle.loads(work))


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise SpecError('a cluster needs Dask. Install it with: pip install "dask[distributed]"') from None
    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SpecError(f"cannot reach a Dask scheduler at {address}: {error}. Check the address.") from None


def on_cluster(job: Job, tasks: Iterable[Task], client: Any) -> Iterator[Piece]:
    """In order, with a few pieces for each of the cluster's threads under way at once."""
    packed = pickle.dumps(job)
    futures = (client.submit(_solve, packed, pickle.dumps(work), pure=False) for work in tasks)
    running = collections.deque(itertools.islice(futures, 3 * sum(client.nthreads().values()) + 2))
    while running:
        try:
            piece = running.popleft().result()
        except Exception as error:  # a worker's own failures arrive as whatever they were there
            cure = "Check that every worker has this version of stdlang."
            raise SolveError(f"the cluster could not finish a piece of the sweep: {error!r}. {cure}") from None
        running.extend(itertools.islice(futures, 1))
        yield piece
