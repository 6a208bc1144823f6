"""The method of `radau.py` for many runs at once, one in each lane.

Newton's iteration goes on while any lane needs it, but a lane that has converged keeps its stages as they are, so that
its result does not depend on its neighbours. Complex numbers are held as their parts, so the modes are five real rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from stdlang.base.arrays import Complexes, Floats
from stdlang.native.functions import inlined, native
from stdlang.native.lanes import any_lane, where
from stdlang.native.maths import fabs, sqrt
from stdlang.native.pointers import at, call, doubles, weighted_rows
from stdlang.native.values import Lanes, Mask, Vectors
from stdlang.solvers import controls as row
from stdlang.solvers import lane_lu, radau
from stdlang.solvers.batch import conclude, end_of_step, guess_steps, review
from stdlang.solvers.controls import CONTROLS
from stdlang.solvers.lane_lu import Five, store
from stdlang.solvers.lane_runs import as_constants, evaluate, fill, gather_counts, scatter, set_time
from stdlang.solvers.radau import (
    CHECK,
    DIVERGING,
    EXTRAPOLATION,
    ITERATIONS,
    NEWTON_TOLERANCE,
    NODES,
    RETRY,
    ROUNDING,
    START_WEIGHT,
    derivative_at_check,
    derivative_at_start,
    growth,
    value_at_check,
)
from stdlang.solvers.records import DENSE, RADAU, Batch, LaneRadau
from stdlang.solvers.steps import larger, polynomial


def _parts(modes: Complexes) -> Floats:
    return np.array([modes[0].real, modes[1].real, modes[1].imag, modes[2].real, modes[2].imag])


def _product(matrix: Floats) -> Callable[[Vectors, int, int], Five]:
    """A compiled `f(rows, n, i)`: the matrix times the five values `rows[s * n + i]`."""
    a, b, c, d, e = map(weighted_rows, matrix)

    @inlined
    def product(rows: Vectors, n: int, i: int) -> Five:
        return a(rows, n, i), b(rows, n, i), c(rows, n, i), d(rows, n, i), e(rows, n, i)

    return product


_SHIFTS, _ONE = _parts(radau.SHIFTS), _parts(np.ones(3, complex))
_to_modes = _product(_parts(radau.TO_MODES))
_derivative_in_modes = _product(_parts(radau.TO_MODES) @ radau.DERIVATIVE)
_from_modes = _product(_parts(radau.FROM_MODES.T.conj()).T)
_fit = _product(radau.FIT)
_T_DENSE, _H_DENSE = range(2)  # the rows of `LaneRadau.last`


@native
def _rates(batch: Batch, t: Lanes, y: Vectors, out: Vectors) -> None:
    evaluate(batch, t, y, out)


@inlined
def _forget(batch: Batch, m: LaneRadau, live: Mask) -> None:
    """A lane's last step says nothing after a breakpoint, and the lane may have a new run."""
    c = batch.memory
    fresh = live & (c[row.SMOOTH] == 0.0) & (c[row.FAILED] == 0.0)
    if any_lane(fresh):
        m.last[_H_DENSE] = where(fresh, 0.0, m.last[_H_DENSE])
        c[row.MARKED] = where(fresh, c[row.RUN], -1.0)
        for lane in range(batch.width):
            run = int(doubles(at(c, row.MARKED))[lane])
            if run >= 0:
                scatter(as_constants(m.constants), run, at(doubles(m.p), lane), batch.width)


@inlined
def _prepare(batch: Batch, m: LaneRadau, rate: Lanes) -> None:
    """Factorise shift / h - J, bordered by the rows and columns of the model's sums."""
    set_time(batch, batch.memory[row.T])
    call(m.jacobian, batch.w, at(batch.memory, CONTROLS), m.p, m.w, m.values)
    factors, zero = m.factors, where(rate > 0.0, 0.0, 0.0)
    for k in range(RADAU * m.pivots[m.size]):
        factors[k] = zero
    for k in range(m.size):
        pivot, is_state = at(factors, RADAU * m.pivots[k]), m.unknowns[m.pivots[k]] < batch.n
        for part in range(RADAU):
            pivot[part] = _SHIFTS[part] * rate if is_state else zero + _ONE[part]
    for k in range(m.entries):
        entry, value = at(factors, RADAU * m.slots[k]), m.values[k]
        value = where(fabs(value) < math.inf, value, 0.0)  # as of a root at 0, which would only stop Newton's iteration
        entry[0], entry[1], entry[3] = entry[0] - value, entry[1] - value, entry[3] - value
    lane_lu.factorise(m)


@inlined
def _predict(batch: Batch, m: LaneRadau, h: Lanes) -> None:
    n, dense, z, here, h_dense = batch.n, batch.dense, m.z, batch.stage, m.last[_H_DENSE]
    now, is_near = (batch.memory[row.T] - m.last[_T_DENSE]) / h_dense, h < EXTRAPOLATION * h_dense
    for i in range(n):
        here[i] = polynomial(dense, n, i, now)
    for s in range(RADAU):
        x = now + NODES[s] * (h / h_dense)
        for i in range(n):
            z[s * n + i] = where(is_near, polynomial(dense, n, i, x) - here[i], 0.0)


@inlined
def _correct(batch: Batch, m: LaneRadau, h: Lanes, going: Mask) -> Lanes:
    """One iteration of Newton's method in these lanes; the size of the correction in units of the tolerance."""
    n, z, f, stage, sides = batch.n, m.z, at(batch.k, batch.n), batch.stage, m.sides
    y, rate, rtol = at(batch.memory, CONTROLS), 1.0 / h, batch.rtol
    for s in range(RADAU):
        for i in range(n):
            stage[i] = y[i] + z[s * n + i]
        _rates(batch, batch.memory[row.T] + NODES[s] * h, stage, at(f, s * n))
    for i in range(n):
        a, b = _to_modes(f, n, i), _derivative_in_modes(z, n, i)
        defect = a[0] - b[0] * rate, a[1] - b[1] * rate, a[2] - b[2] * rate, a[3] - b[3] * rate, a[4] - b[4] * rate
        store(sides, i, defect)
    size = undefined = zero = where(going, 0.0, 0.0)
    for k in range(RADAU * n, RADAU * m.size):
        sides[k] = zero
    lane_lu.solve(m)
    for i in range(n):
        change, squares = _from_modes(sides, 1, RADAU * i), zero
        weight = 1.0 / (y[n + i] + rtol * larger(fabs(y[i]), fabs(stage[i])))
        for s in range(RADAU):
            z[s * n + i] = where(going, z[s * n + i] + change[s], z[s * n + i])
            squares = squares + (change[s] * weight) * (change[s] * weight)
        size, undefined = larger(squares, size), undefined + 0.0 * squares
    return sqrt(size / RADAU) + undefined


@inlined
def _converge(batch: Batch, m: LaneRadau, h: Lanes, going: Mask) -> Lanes:
    """The iterations that each lane took, or infinity."""
    goal = max(NEWTON_TOLERANCE, ROUNDING / batch.rtol)
    taken = before = where(going, math.inf, math.inf)
    for iteration in range(1, ITERATIONS + 1):
        size = _correct(batch, m, h, going)
        contraction = where(before < math.inf, size / before, 0.5)
        converged = going & ((size * contraction <= goal * (1.0 - contraction)) | (size <= goal))
        taken, before = where(converged, iteration, taken), size
        going = (
            going & (taken == math.inf) & (contraction <= (DIVERGING if iteration > 2 else math.inf)) & (size == size)
        )
        if not any_lane(going):
            break
    return taken


@inlined
def _error(batch: Batch, m: LaneRadau, h: Lanes) -> Lanes:
    n, z, f, sides = batch.n, m.z, at(batch.k, batch.n), m.sides
    y, y_new, rate = at(batch.memory, CONTROLS), batch.y_new, 1.0 / h
    for i in range(n):
        y_new[i], batch.stage[i] = y[i] + z[(RADAU - 1) * n + i], y[i] + value_at_check(z, n, i)
    _rates(batch, batch.memory[row.T] + CHECK * h, batch.stage, f)
    for i in range(n):
        sides[2 * i] = f[i] - derivative_at_check(z, n, i) * rate
        sides[2 * i + 1] = START_WEIGHT * (batch.k[i] - derivative_at_start(z, n, i) * rate)
    error = undefined = zero = where(h > 0.0, 0.0, 0.0)
    for k in range(2 * n, 2 * m.size):
        sides[k] = zero
    lane_lu.solve_real(m)
    for i in range(n):
        inside, start = fabs(sides[2 * i]), fabs(sides[2 * i + 1])
        error = larger(larger(inside, start) / (y[n + i] + batch.rtol * larger(fabs(y[i]), fabs(y_new[i]))), error)
        undefined = undefined + 0.0 * (inside + start + y_new[i])
    return error + undefined


@inlined
def _densify(batch: Batch, z: Vectors, zero: Lanes) -> None:
    n, dense = batch.n, batch.dense
    for i in range(n):
        dense[i] = batch.memory[CONTROLS + i]
        dense[n + i], dense[2 * n + i], dense[3 * n + i], dense[4 * n + i], dense[5 * n + i] = _fit(z, n, i)
    for k in range((RADAU + 1) * n, DENSE * n):
        dense[k] = zero


@inlined
def _step(batch: Batch, m: LaneRadau, live: Mask) -> None:
    c, last = batch.memory, m.last
    t_new, planned = end_of_step(batch, live, c[row.STOP])
    h = t_new - c[row.T]
    _prepare(batch, m, 1.0 / h)
    _predict(batch, m, h)
    iterations = _converge(batch, m, h, live)
    error = where(iterations < math.inf, _error(batch, m, h), math.inf)
    _densify(batch, m.z, where(live, 0.0, 0.0))
    last[_T_DENSE], last[_H_DENSE] = c[row.T], where(error < math.inf, h, 0.0)
    ideal = h * where(error < math.inf, growth(where(error < math.inf, error, 1.0), iterations), RETRY)
    conclude(batch, live, t_new, planned, error, ideal)


def stiff_sweep(batch: Batch, m: LaneRadau) -> None:
    """Take each run of the queue to its time `UNTIL`, or until something needs Python."""
    c = batch.memory
    fill(batch)
    while batch.busy and not batch.halt[0]:
        live = c[row.RUN] >= 0.0
        _forget(batch, m, live)
        _rates(batch, c[row.T], at(c, CONTROLS), batch.k)
        gather_counts(batch)
        guess_steps(batch, live)
        _step(batch, m, live)
        review(batch, live)
