"""Radau IIA with five stages: collocation of order 9, L-stable (Hairer and Wanner, Solving ODEs II).

Diagonalising the inverse of its tableau splits Newton's system into one real and two complex ones. The
error is the defect of the collocation polynomial, passed through the real one, at two places: between two
nodes, which measures the dense output in stiff states too, and at the start, which sees a corner in a rate.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import Legendre

from stdlang.base import arrays
from stdlang.native.functions import inlined
from stdlang.native.maths import exp, log
from stdlang.native.pointers import at, caster, weighted_rows
from stdlang.native.values import Doubles, Number
from stdlang.solvers.records import RADAU, Radau, Run
from stdlang.solvers.skyline import factorise, solve
from stdlang.solvers.steps import (
    MOST_GROWTH,
    MOST_SHRINKAGE,
    TINY,
    basis,
    call_beside,
    evaluate,
    larger,
    polynomial,
    smaller,
    tolerance,
)

NODES = np.sort((Legendre.basis(RADAU) - Legendre.basis(RADAU - 1)).roots().real + 1) / 2
NODES[-1] = 1.0
_BASIS = basis()[:RADAU]
FIT = np.linalg.inv([[b(c) for b in _BASIS] for c in NODES])  # stage values → coefficients
DERIVATIVE = np.array([[b.deriv()(c) for b in _BASIS] for c in NODES]) @ FIT  # the tableau's inverse


def _modes() -> tuple[arrays.Complexes, arrays.Complexes, arrays.Complexes]:
    """The real eigenvalue and one of each pair, with the ways to them and back."""
    values, vectors = np.linalg.eig(DERIVATIVE)
    chosen = np.argsort(values.imag)[RADAU // 2 :]
    return values[chosen], np.linalg.inv(vectors)[chosen], np.ascontiguousarray(vectors[:, chosen] * [1, 2, 2])


SHIFTS, TO_MODES, FROM_MODES = _modes()
CHECK = 0.73  # where the polynomial strays furthest
value_at_check = weighted_rows(np.array([b(CHECK) for b in _BASIS]) @ FIT)
derivative_at_check = weighted_rows(np.array([b.deriv()(CHECK) for b in _BASIS]) @ FIT)
derivative_at_start = weighted_rows(np.array([b.deriv()(0.0) for b in _BASIS]) @ FIT)
_as_radau = caster(Radau)
ITERATIONS = 10  # of Newton's method; a shorter step is cheaper than more
NEWTON_TOLERANCE = 0.03  # of the step's own, as in Hairer and Wanner's code
ROUNDING = 4e-15  # no relative correction is smaller
DIVERGING = 0.9  # a rate of contraction that would not reach the tolerance in the iterations that remain
EXTRAPOLATION = 8.0  # lengths of the last step, beyond which its polynomial predicts worse than a constant
START_WEIGHT = 0.2  # the defect at the start overstates the error of a smooth solution
_SAFETY = 0.9  # aims below the tolerance, and further below after many iterations
RETRY = 0.4  # the share of the step to try when the iteration fails


@inlined
def _prepare(run: Run, m: Radau, h: float) -> None:
    """Factorise shift / h - J, bordered by the rows and columns of the model's sums."""
    call_beside(run, m.jacobian, m.p, run.t, run.y, m.values)
    factors, pivots = m.factors, at(m.factors, 6 * m.half)
    for k in range(6 * m.half):
        factors[k] = 0.0
    for k in range(3 * m.size):
        pivots[k] = 1.0
    for i in range(run.n):
        for mode in range(3):
            pivots[3 * m.order[i] + mode] = SHIFTS[mode] * (1.0 / h)
    for k in range(m.entries):
        value = m.values[k]
        if value - value == 0.0:  # an infinite derivative, as of a root at 0, would only stop Newton's iteration
            for mode in range(3):
                factors[3 * m.slots[k] + mode] -= value
    fastest = 0.0
    for i in range(run.n):
        fastest = max(fastest, abs(pivots[3 * m.order[i]].real - SHIFTS[0].real / h))
    m.fastest = fastest
    factorise(m)


@inlined
def _predict(run: Run, z: Doubles, h: float) -> None:
    n = run.n
    for s in range(RADAU):
        for i in range(n):
            z[s * n + i] = 0.0
    if 0.0 < h < EXTRAPOLATION * run.h_dense:
        now = (run.t - run.t_dense) / run.h_dense
        for i in range(n):
            here = polynomial(run.dense, n, i, now)
            for s in range(RADAU):
                z[s * n + i] = polynomial(run.dense, n, i, now + NODES[s] * (h / run.h_dense)) - here


@inlined
def _clear_sums(run: Run, m: Radau) -> None:
    for i in range(run.n, m.size):
        for mode in range(3):
            m.sides[3 * m.order[i] + mode] = 0.0


@inlined
def _correct(run: Run, m: Radau, h: float) -> float:
    """One iteration of Newton's method; the size of the correction in units of the tolerance."""
    n, z, f = run.n, m.z, at(run.k, run.n)
    stages = at(run.k, 6 * n)
    for s in range(RADAU):
        for i in range(n):
            stages[s * n + i] = run.y[i] + z[s * n + i]
    for s in range(RADAU):
        evaluate(run, run.t + NODES[s] * h, at(stages, s * n), at(f, s * n))
    rate = 1.0 / h
    for i in range(n):
        a = b = c = 0j
        for s in range(RADAU):
            derivative = 0.0
            for j in range(RADAU):
                derivative += DERIVATIVE[s, j] * z[j * n + i]
            r = f[s * n + i] - derivative * rate
            a += complex(TO_MODES[0, s].real * r, TO_MODES[0, s].imag * r)
            b += complex(TO_MODES[1, s].real * r, TO_MODES[1, s].imag * r)
            c += complex(TO_MODES[2, s].real * r, TO_MODES[2, s].imag * r)
        side = at(m.sides, 3 * m.order[i])
        side[0], side[1], side[2] = a, b, c
    _clear_sums(run, m)
    solve(m)
    size = 0.0
    for i in range(n):
        side, squares = at(m.sides, 3 * m.order[i]), 0.0
        weight = 1.0 / tolerance(run, i, stages[(RADAU - 1) * n + i])
        for s in range(RADAU):
            change = (FROM_MODES[s, 0] * side[0] + FROM_MODES[s, 1] * side[1] + FROM_MODES[s, 2] * side[2]).real
            z[s * n + i] += change
            squares += (change * weight) * (change * weight)
        size = size if squares <= size or size != size else squares
    return math.sqrt(size / RADAU)


@inlined
def _converge(run: Run, m: Radau, h: float) -> float:
    """The iterations that it took, or infinity, or NaN if a rate was undefined."""
    goal, before = max(NEWTON_TOLERANCE, ROUNDING / run.rtol), 0.0
    for iteration in range(1, ITERATIONS + 1):
        size = _correct(run, m, h)
        if size != size:
            return size
        contraction = size / before if iteration > 1 else 0.5
        if size * contraction <= goal * (1.0 - contraction) or size <= goal:
            return iteration
        if iteration > 2 and contraction > DIVERGING:
            break
        before = size
    return math.inf


@inlined
def _error(run: Run, m: Radau, h: float) -> float:
    n, f = run.n, at(run.k, run.n)
    for i in range(n):
        run.y_new[i] = run.y[i] + m.z[(RADAU - 1) * n + i]
        run.stage[i] = run.y[i] + value_at_check(m.z, n, i)
    evaluate(run, run.t + CHECK * h, run.stage, f)
    for i in range(n):
        side = at(m.sides, 3 * m.order[i])
        inside = f[i] - derivative_at_check(m.z, n, i) / h
        start = run.k[i] - derivative_at_start(m.z, n, i) / h
        side[0] = complex(inside, START_WEIGHT * start)  # the matrix is real, so the parts stay apart
        side[1] = side[2] = 0.0
    _clear_sums(run, m)
    solve(m)
    error = 0.0
    for i in range(n):
        both = m.sides[3 * m.order[i]]
        own = max(abs(both.real), abs(both.imag)) / tolerance(run, i, run.y_new[i])
        error = error if own <= error or error != error else own
    return error


@inlined
def growth(error: Number, iterations: Number) -> Number:
    """The factor for the next step."""
    safety = _SAFETY * (2 * ITERATIONS + 2) / (2 * ITERATIONS + larger(iterations, 2.0))
    return smaller(larger(safety * exp(log(error + TINY) / -(RADAU + 1)), MOST_SHRINKAGE), MOST_GROWTH)


def implicit(run: Run, h: float) -> None:
    m, n = _as_radau(run.radau), run.n
    _prepare(run, m, h)
    _predict(run, m.z, h)
    iterations = _converge(run, m, h)
    run.error = _error(run, m, h) if iterations <= ITERATIONS else iterations
    if not run.error < math.inf:
        run.h, run.h_dense = RETRY * h, 0.0
        return
    run.h = h * growth(run.error, iterations)
    run.t_dense, run.h_dense = run.t, h
    for i in range(n):
        run.dense[i], run.dense[6 * n + i], run.dense[7 * n + i] = run.y[i], 0.0, 0.0
        for k in range(RADAU):
            total = 0.0
            for s in range(RADAU):
                total += FIT[k, s] * m.z[s * n + i]
            run.dense[(k + 1) * n + i] = total
