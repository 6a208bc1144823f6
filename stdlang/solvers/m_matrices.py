"""Linear algebra for small M-matrices and non-negative matrices, which are dense and stored by rows.

A matrix with no positive entry off its diagonal is an M-matrix exactly if elimination without pivoting meets only
positive pivots. Its inverse is then non-negative, and solving with it subtracts nothing, so small entries keep their
digits and zeros stay exact.
"""

from __future__ import annotations

import math

from stdlang.native.functions import inlined, native
from stdlang.native.lanes import accumulate
from stdlang.native.pointers import at
from stdlang.native.values import Doubles, Integers

_BRACKET = 1e-13  # relative: the gap between the bounds on a spectral radius at which it is known
_CLEARANCE = 1e-11  # relative: keeps a shift above the radius by more than the rounding error of a pivot
_SHIFTS, _STEPS = 30, 4  # Noda's iteration converges quadratically; a step costs far less than a new shift
_NEW, _REACHED, _JOINED, _DONE = range(4)  # how far the search for an irreducible block has come with a row


@inlined
def _subtract(row: Doubles, factor: float, other: Doubles, count: int) -> None:
    for j in range(count):
        row[j] -= factor * other[j]


@inlined
def dot(a: Doubles, b: Doubles, count: int) -> float:
    total = 0.0
    for j in range(count):
        total = accumulate(total, a[j] * b[j])
    return total


@native
def factorise(a: Doubles, n: int, least: float) -> bool:
    """LU in place, with the pivots inverted. Each must be positive, and above `least` of the entry that it replaces."""
    for i in range(n):
        row = at(a, i * n)
        floor = least * abs(row[i])
        for k in range(i):
            if row[k] != 0.0:
                row[k] *= a[k * n + k]
                _subtract(at(row, k + 1), row[k], at(a, k * n + k + 1), n - k - 1)
        if not floor < row[i] < math.inf:
            return False
        row[i] = 1.0 / row[i]
    return True


@native
def solve(factors: Doubles, n: int, b: Doubles) -> None:
    for i in range(n):
        b[i] -= dot(at(factors, i * n), b, i)
    for i in range(n - 1, -1, -1):
        pivot = at(factors, i * n + i)
        b[i] = (b[i] - dot(at(pivot, 1), at(b, i + 1), n - i - 1)) * pivot[0]


@native
def solve_columns(factors: Doubles, n: int, b: Doubles) -> None:
    """For a square matrix of right sides. The zeros of the factors cost next to nothing."""
    for i in range(n):
        for k in range(i):
            if factors[i * n + k] != 0.0:
                _subtract(at(b, i * n), factors[i * n + k], at(b, k * n), n)
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            if factors[i * n + k] != 0.0:
                _subtract(at(b, i * n), factors[i * n + k], at(b, k * n), n)
        for j in range(n):
            b[i * n + j] *= factors[i * n + i]


@native
def _perron_root(a: Doubles, n: int, factors: Doubles, x: Doubles) -> float:
    """Of an irreducible matrix, by Noda's inverse iteration; NaN if it does not converge.

    For any positive x, the root lies between the least and the greatest of (A x)ᵢ / xᵢ (Collatz and Wielandt).
    """
    for i in range(n):
        x[i] = 1.0
    for _ in range(_SHIFTS):
        low, high = math.inf, 0.0
        for i in range(n):
            ratio = dot(at(a, i * n), x, n) / x[i]
            if not 0.0 <= ratio < math.inf:
                return math.nan
            low, high = min(low, ratio), max(high, ratio)
        if high - low <= _BRACKET * high:
            return (low + high) / 2
        for k in range(n * n):
            factors[k] = -a[k] / high
        for i in range(n):
            factors[i * n + i] += 1.0 + _CLEARANCE
        if not factorise(factors, n, 0.0):
            break
        for _ in range(_STEPS):
            solve(factors, n, x)
        factor = 1.0 / x[0]
        for i in range(n):
            x[i] *= factor
    return math.nan


@native
def _spread(a: Doubles, n: int, start: int, backwards: bool, marks: Integers, queue: Integers) -> int:
    """Queue and mark the new rows that `start` leads to, or else those among them that lead back; their number."""
    before, after = (_REACHED, _JOINED) if backwards else (_NEW, _REACHED)
    along, across = (1, n) if backwards else (n, 1)
    queue[0], marks[start] = start, after
    done, count = 0, 1
    while done < count:
        for j in range(n):
            if marks[j] == before and a[queue[done] * along + j * across] != 0.0:
                queue[count], marks[j] = j, after
                count += 1
        done += 1
    return count


@native
def spectral_radius(a: Doubles, n: int, work: Doubles, marks: Integers) -> tuple[float, int]:
    """Of a non-negative matrix, or NaN; and how many of its irreducible blocks have a radius above 0.

    `work` has room for 2 n² + n numbers, and `marks` for 2 n.
    """
    radius, blocks, members = 0.0, 0, at(marks, n)
    for i in range(n):
        marks[i] = _NEW
    for start in range(n):
        if marks[start] == _DONE:
            continue
        _spread(a, n, start, False, marks, members)
        m = _spread(a, n, start, True, marks, members)
        for i in range(n):
            marks[i] = _DONE if marks[i] >= _JOINED else _NEW
        for i in range(m):
            for j in range(m):
                work[i * m + j] = a[members[i] * n + members[j]]
        root = _perron_root(work, m, at(work, m * m), at(work, 2 * m * m))
        if math.isnan(root):
            return root, 0
        if root > 0.0:
            radius, blocks = max(radius, root), blocks + 1
    return radius, blocks
