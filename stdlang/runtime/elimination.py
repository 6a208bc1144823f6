"""Plan Gaussian elimination for a sparse matrix, with the pivots on the diagonal in Markowitz's order."""

from __future__ import annotations

import heapq
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Ints

_MOST_UPDATES = 400_000  # in one factorisation; a longer list is slow to make
_MOST_ENTRIES = 100_000  # of the factors, which then take 32 MB in 8 lanes


class Elimination(NamedTuple):
    """The fields of `records.LaneRadau` that depend on the pattern alone."""

    pivots: Ints
    uppers: Ints
    unknowns: Ints
    targets: Ints
    slots: Ints


def _fill(rows: Ints, columns: Ints, size: int) -> list[tuple[int, list[int], list[int]]] | None:
    """Each pivot in turn, with the rows below it and the columns to its right that are not 0 by then."""
    below: list[set[int]] = [set() for _ in range(size)]
    right: list[set[int]] = [set() for _ in range(size)]
    for i, j in zip(rows.tolist(), columns.tolist(), strict=True):
        if i != j:
            below[j].add(i)
            right[i].add(j)
    queue = sorted((len(below[k]) * len(right[k]), k) for k in range(size))
    found: dict[int, tuple[int, list[int], list[int]]] = {}
    updates = entries = 0
    while queue:
        cost, k = heapq.heappop(queue)
        if k in found or cost != len(below[k]) * len(right[k]):
            continue
        updates, entries = updates + cost, entries + 1 + len(below[k]) + len(right[k])
        if updates > _MOST_UPDATES or entries > _MOST_ENTRIES:
            return None
        found[k] = k, sorted(below[k]), sorted(right[k])
        for i in below[k]:
            right[i] |= right[k]
            right[i] -= {i, k}
        for j in right[k]:
            below[j] |= below[k]
            below[j] -= {j, k}
        for other in below[k] | right[k]:
            heapq.heappush(queue, (len(below[other]) * len(right[other]), other))
    return list(found.values())


def plan(rows: Ints, columns: Ints, size: int) -> Elimination | None:
    """None if the matrix is too large or too dense."""
    if len(rows) > _MOST_UPDATES or (steps := _fill(rows, columns, size)) is None:
        return None
    places: list[tuple[int, int]] = []
    pivots, uppers, unknowns = [], [], []
    for k, below, right in steps:
        pivots.append(len(places))
        uppers.append(len(places) + 1 + len(below))
        places += [(k, k), *((i, k) for i in below), *((k, j) for j in right)]
        unknowns += [k, *below, *right]
    slot = {place: number for number, place in enumerate(places)}
    targets = [slot[i, j] for _, below, right in steps for i in below for j in right]
    slots = [slot[place] for place in zip(rows.tolist(), columns.tolist(), strict=True)]
    return Elimination(*(np.array(x, np.int64) for x in ([*pivots, len(places)], uppers, unknowns, targets, slots)))
