"""An order of the unknowns in which the Jacobian, bordered by its sums, factorises with little fill."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Ints
from stdlang.runtime.compiled import Compiled

_UNORDERED = 24  # below this size the order does not matter
_HUB_DEGREE, _HUB_RATIO = 40, 3  # an unknown with this many neighbours, and times the median, would widen the band


def order(rows: Ints, columns: Ints, size: int) -> Ints:
    """Each unknown's place: reverse Cuthill-McKee, with every hub put just after the last of its neighbours."""
    if size <= _UNORDERED:
        return np.arange(size, dtype=np.int64)
    from scipy import sparse
    from scipy.sparse import csgraph

    off = rows != columns
    ends = np.concatenate([rows[off], columns[off]]), np.concatenate([columns[off], rows[off]])
    graph = sparse.csr_array((np.ones(len(ends[0]), bool), ends), shape=(size, size))
    degree = np.diff(graph.indptr)
    is_hub = degree > max(_HUB_DEGREE, _HUB_RATIO * np.median(degree))
    plain, hubs = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
    core = graph[plain][:, plain]
    banded = np.argsort(csgraph.reverse_cuthill_mckee(core, symmetric_mode=True))
    key = np.full(size, -1)
    key[plain[np.lexsort((banded, csgraph.connected_components(core, directed=False)[1]))]] = np.arange(len(plain))
    if len(hubs):
        around = graph[hubs]
        key[hubs] = np.maximum.reduceat(key[around.indices], around.indptr[:-1])
        dense = 2 * np.add.reduceat(is_hub[around.indices].astype(int), around.indptr[:-1]) > degree[hubs]
        key[hubs[dense]] = size
    return np.argsort(np.lexsort((degree * is_hub, key)))


class Skyline(NamedTuple):
    """The fields of `records.Radau` that depend on the model alone, and the operations in one factorisation."""

    order: Ints
    first: Ints
    starts: Ints
    slots: Ints
    half: int
    cost: float


def skyline(model: Compiled) -> Skyline:
    pattern = model.kernel("jacobian").pattern
    assert pattern
    rows, columns, _ = model.entries
    places = order(rows, columns, pattern.size)
    rows, columns = places[rows], places[columns]
    late, early = np.maximum(rows, columns), np.minimum(rows, columns)
    first = np.arange(pattern.size, dtype=np.int64)
    np.minimum.at(first, late, early)
    lengths = np.arange(pattern.size) - first
    ends = np.cumsum(lengths)
    starts, half = ends - lengths, int(ends[-1])
    slots = np.where(rows == columns, 2 * half + rows, starts[late] + early - first[late] + half * (rows < columns))
    return Skyline(places, first, starts, slots, half, float((starts - starts[first]).sum(dtype=float) + half))
