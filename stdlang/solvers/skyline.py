"""LU factors of three complex matrices of one skyline shape, without pivoting.

Their entries are interleaved, so that the processor works on one while it waits for another. The storage is
the rows of L, then the columns of U, then the inverses of the pivots. A stiff step can do without pivoting:
a poor pivot spoils Newton's iteration, the step is cut, and that strengthens the diagonal.
"""

from __future__ import annotations

from stdlang.native.functions import inlined
from stdlang.native.pointers import at
from stdlang.native.values import Complexes
from stdlang.solvers.records import Radau


@inlined
def _less_dot(target: Complexes, a: Complexes, b: Complexes, count: int) -> tuple[complex, complex, complex]:
    x, y, z = target[0], target[1], target[2]
    for k in range(count):
        x -= a[3 * k] * b[3 * k]
        y -= a[3 * k + 1] * b[3 * k + 1]
        z -= a[3 * k + 2] * b[3 * k + 2]
    return x, y, z


@inlined
def _inverse(z: complex) -> complex:
    scale = 1.0 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * scale, -z.imag * scale)


@inlined
def factorise(m: Radau) -> None:
    lower, upper, pivots = m.factors, at(m.factors, 3 * m.half), at(m.factors, 6 * m.half)
    for i in range(m.size):
        first = m.first[i]
        own = m.starts[i] - first
        for j in range(first, i):
            low = max(first, m.first[j])
            mine, other = 3 * (own + low), 3 * (m.starts[j] - m.first[j] + low)
            u, l, pivot = at(upper, 3 * (own + j)), at(lower, 3 * (own + j)), at(pivots, 3 * j)
            u[0], u[1], u[2] = _less_dot(u, at(lower, other), at(upper, mine), j - low)
            x, y, z = _less_dot(l, at(lower, mine), at(upper, other), j - low)
            l[0], l[1], l[2] = x * pivot[0], y * pivot[1], z * pivot[2]
        pivot = at(pivots, 3 * i)
        x, y, z = _less_dot(pivot, at(lower, 3 * m.starts[i]), at(upper, 3 * m.starts[i]), i - first)
        pivot[0], pivot[1], pivot[2] = _inverse(x), _inverse(y), _inverse(z)


@inlined
def solve(m: Radau) -> None:
    """Replace the three right sides by the solutions."""
    lower, upper, pivots = m.factors, at(m.factors, 3 * m.half), at(m.factors, 6 * m.half)
    for i in range(m.size):
        b, first = at(m.sides, 3 * i), m.first[i]
        b[0], b[1], b[2] = _less_dot(b, at(lower, 3 * m.starts[i]), at(m.sides, 3 * first), i - first)
    for i in range(m.size - 1, -1, -1):
        b, pivot, first = at(m.sides, 3 * i), at(pivots, 3 * i), m.first[i]
        x, y, z = b[0] * pivot[0], b[1] * pivot[1], b[2] * pivot[2]
        b[0], b[1], b[2] = x, y, z
        column, above = at(upper, 3 * m.starts[i]), at(m.sides, 3 * first)
        for k in range(i - first):
            above[3 * k] -= column[3 * k] * x
            above[3 * k + 1] -= column[3 * k + 1] * y
            above[3 * k + 2] -= column[3 * k + 2] * z
