"""Newton's method from many starts, for small models.

It works in the logarithms of the states that are not zero, so it stays on its face of the orthant and
knows no units. Each equation is divided by its gross flow. The step is a lightly damped least-squares one,
which takes conservation laws as more equations and also converges onto a continuum. Roots that are already
known repel it (deflation: Farrell, Birkisson and Funke).
"""

from __future__ import annotations

import math

from stdlang.native.functions import native
from stdlang.native.maths import exp, log
from stdlang.native.pointers import at, call
from stdlang.native.values import Doubles
from stdlang.solvers.records import Roots

_ITERATIONS = 70  # enough strides to cross the whole range of sizes, and then converge
_STRIDE = 1.5  # the longest step in the logarithm of a state
_DAMPING = 1e-8  # bounds the step along a continuum, and is lost in rounding elsewhere
_RESIDUAL = 2e-15  # of the gross flow: rounding error
_NEGLIGIBLE_STEP = 1e-13  # in a logarithm; the residual will fall no further
_SMALLEST, _LARGEST = 1e-20, 1e14  # of a state's scale; beyond these the search is heading for a face or for infinity


def linearise(s: Roots) -> None:
    """The rates and the dense Jacobian at y."""
    n = s.n
    for i in range(n, s.width):
        s.y[i] = s.y[s.sources[i]]
    call(s.rates, s.t, s.y, s.p, s.w, s.f)
    call(s.partials, s.t, s.y, s.p_partials, s.w, s.values)
    for k in range(s.size * n):
        s.jacobian[k] = 0.0
    for k in range(s.entries):
        value, row, column = s.values[k], at(s.jacobian, s.rows[k] * n), s.columns[k]
        if value == 0.0 or s.only_infections and s.rows[k] < s.first_sum and not s.infects[k]:
            continue
        if column < s.first_sum:
            row[column] += value
        else:
            for j in range(n):
                row[j] += value * s.jacobian[column * n + j]


_linearise = native(linearise)


@native
def _equations(s: Roots) -> float:
    """Fill the scaled system, whose last column is the right side, and return the largest residual."""
    n, worst = s.n, 0.0
    for i in range(n + s.n_laws):
        row = at(s.matrix, i * (n + 1))
        value, gross = s.f[i] if i < n else -s.totals[i - n], 0.0
        for j in range(n):
            row[j] = 0.0 if s.y[j] == 0.0 else s.y[j] * (s.jacobian[i * n + j] if i < n else s.weights[(i - n) * n + j])
            value += row[j] if i >= n else 0.0
            gross += abs(row[j])
        gross += abs(value) + 1e-300
        if s.per_head and i < n and s.y[i] != 0.0:  # solving f / y = 0 keeps the boundary from attracting
            row[i] -= value
        row[n] = -value
        for j in range(n + 1):
            row[j] /= gross
        worst = worst if abs(row[n]) <= worst or worst != worst else abs(row[n])
    return worst


@native
def _least_squares(matrix: Doubles, rows: int, n: int) -> Doubles:
    """Rotate each row into a triangle that starts as the damping; the solution is left in a row of its own."""
    triangle = at(matrix, rows * (n + 1))
    for k in range(n * (n + 1)):
        triangle[k] = _DAMPING if k % (n + 2) == 0 else 0.0
    for i in range(rows):
        row = at(matrix, i * (n + 1))
        for j in range(n):
            if row[j] != 0.0:
                top = at(triangle, j * (n + 1))
                inverse = 1.0 / math.sqrt(top[j] * top[j] + row[j] * row[j])
                cosine, sine = top[j] * inverse, row[j] * inverse
                for k in range(j, n + 1):
                    top[k], row[k] = cosine * top[k] + sine * row[k], cosine * row[k] - sine * top[k]
    step = at(triangle, n * (n + 1))
    for j in range(n - 1, -1, -1):
        top = at(triangle, j * (n + 1))
        total = top[n]
        for k in range(j + 1, n):
            total -= top[k] * step[k]
        step[j] = total / top[j]
    return step


@native
def _deflation(s: Roots, step: Doubles) -> float:
    """The factor on the step, for equations multiplied by 1 + 1/distance² to each known root."""
    along = 0.0
    for k in range(s.n_known):
        distance = dot = 0.0
        for j in range(s.n):
            if s.y[j] != 0.0:
                gap = log(s.y[j] / s.known[k * s.n + j])
                distance, dot = distance + gap * gap, dot + gap * step[j]
        along -= 2.0 * dot / (distance * (distance + 1.0))
    return 1.0 / (1.0 - along)


@native
def _iterate(s: Roots) -> float:
    n, residual = s.n, math.inf
    for iteration in range(_ITERATIONS + 1):
        _linearise(s)
        residual = _equations(s)
        if not residual > _RESIDUAL or iteration == _ITERATIONS:
            break
        step = _least_squares(s.matrix, n + s.n_laws, n)
        factor, longest = _deflation(s, step), 0.0
        for j in range(n):
            longest = max(longest, abs(factor * step[j]))
        if longest < _NEGLIGIBLE_STEP:
            break
        for j in range(n):
            s.y[j] *= exp(factor * step[j] * min(1.0, _STRIDE / longest))
            if s.y[j] != 0.0 and not _SMALLEST * s.scale[j] < s.y[j] < _LARGEST * s.scale[j]:
                return math.inf
    return residual


def search(s: Roots) -> None:
    for k in range(s.n_starts):
        for j in range(s.n):
            s.y[j] = s.starts[k * s.n + j]
        s.residuals[k] = _iterate(s)
        for j in range(s.n):
            s.starts[k * s.n + j] = s.y[j]
