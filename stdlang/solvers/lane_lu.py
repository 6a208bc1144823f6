"""LU factors, in lanes, of one real and two complex matrices of one sparse pattern.

All lanes follow one list of operations, so its indices cost little and no zero is stored. An entry is five rows:
one for the real matrix, and a real and an imaginary part for each of the others. There is no pivoting, for the reason
that `skyline.py` gives.
"""

from __future__ import annotations

from typing import TypeAlias

from stdlang.native.functions import inlined, native
from stdlang.native.pointers import at
from stdlang.native.values import Lanes, Vectors
from stdlang.solvers.records import RADAU, LaneRadau

Five: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]


@inlined
def load(entries: Vectors, k: int) -> Five:
    x = at(entries, RADAU * k)
    return x[0], x[1], x[2], x[3], x[4]


@inlined
def store(entries: Vectors, k: int, value: Five) -> None:
    x = at(entries, RADAU * k)
    x[0], x[1], x[2], x[3], x[4] = value


@inlined
def _times(a: Five, b: Five) -> Five:
    return (
        a[0] * b[0],
        a[1] * b[1] - a[2] * b[2],
        a[1] * b[2] + a[2] * b[1],
        a[3] * b[3] - a[4] * b[4],
        a[3] * b[4] + a[4] * b[3],
    )


@inlined
def _less_product(x: Five, a: Five, b: Five) -> Five:
    return (
        x[0] - a[0] * b[0],
        x[1] - a[1] * b[1] + a[2] * b[2],
        x[2] - a[1] * b[2] - a[2] * b[1],
        x[3] - a[3] * b[3] + a[4] * b[4],
        x[4] - a[3] * b[4] - a[4] * b[3],
    )


@inlined
def _inverse(a: Five) -> Five:
    first, second = 1.0 / (a[1] * a[1] + a[2] * a[2]), 1.0 / (a[3] * a[3] + a[4] * a[4])
    return 1.0 / a[0], a[1] * first, -1.0 * a[2] * first, a[3] * second, -1.0 * a[4] * second


@native
def factorise(m: LaneRadau) -> None:
    """Each pivot is replaced by its inverse."""
    factors, targets = m.factors, m.targets
    for k in range(m.size):
        pivot, upper, end = m.pivots[k], m.uppers[k], m.pivots[k + 1]
        store(factors, pivot, _inverse(load(factors, pivot)))
        for below in range(pivot + 1, upper):
            multiplier = _times(load(factors, below), load(factors, pivot))
            store(factors, below, multiplier)
            for j in range(end - upper):
                target = targets[j]
                store(factors, target, _less_product(load(factors, target), multiplier, load(factors, upper + j)))
            targets = at(targets, end - upper)


@native
def solve(m: LaneRadau) -> None:
    """Replace the three right sides by the solutions."""
    factors, sides, unknowns = m.factors, m.sides, m.unknowns
    for k in range(m.size):
        x = load(sides, unknowns[m.pivots[k]])
        for below in range(m.pivots[k] + 1, m.uppers[k]):
            i = unknowns[below]
            store(sides, i, _less_product(load(sides, i), load(factors, below), x))
    for k in range(m.size - 1, -1, -1):
        pivot = m.pivots[k]
        x = load(sides, unknowns[pivot])
        for right in range(m.uppers[k], m.pivots[k + 1]):
            x = _less_product(x, load(factors, right), load(sides, unknowns[right]))
        store(sides, unknowns[pivot], _times(x, load(factors, pivot)))


@native
def solve_real(m: LaneRadau) -> None:
    """The same for the real matrix alone, with two right sides, which are interleaved."""
    factors, sides, unknowns = m.factors, m.sides, m.unknowns
    for k in range(m.size):
        own = at(sides, 2 * unknowns[m.pivots[k]])
        x, y = own[0], own[1]
        for below in range(m.pivots[k] + 1, m.uppers[k]):
            side, factor = at(sides, 2 * unknowns[below]), factors[RADAU * below]
            side[0], side[1] = side[0] - factor * x, side[1] - factor * y
    for k in range(m.size - 1, -1, -1):
        own, inverse = at(sides, 2 * unknowns[m.pivots[k]]), factors[RADAU * m.pivots[k]]
        x, y = own[0], own[1]
        for right in range(m.uppers[k], m.pivots[k + 1]):
            side, factor = at(sides, 2 * unknowns[right]), factors[RADAU * right]
            x, y = x - factor * side[0], y - factor * side[1]
        own[0], own[1] = x * inverse, y * inverse
