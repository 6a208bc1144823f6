"""The explicit method for many runs at once, one in each lane.

Every lane has its own time and step, and takes a new run as soon as its own ends. No lane's arithmetic
reads another's, so a result does not depend on its neighbours. A run that is stiff or that fails is only
marked: the loop for single runs then solves it, or finds the reason.
"""

from __future__ import annotations

from stdlang.native.functions import inlined, native
from stdlang.native.lanes import any_lane, where
from stdlang.native.maths import fabs
from stdlang.native.pointers import at, call, doubles
from stdlang.native.records import LANES
from stdlang.native.values import Doubles, Lanes, Vectors
from stdlang.solvers import dop853, records
from stdlang.solvers.dop853 import STIFF_STEP, first_step, growth, stiffness
from stdlang.solvers.records import AT_END, CONTROLS, DENSE, LAST_STAGE, STAGES, Batch
from stdlang.solvers.steps import SHORTEST, STRETCH, polynomial, smaller

# The first rows of the memory. Then come the state, the tolerances, the constants, and work.
_T, _H, _TARGET, _STEPS, _EVIDENCE, _RUN, _WRITTEN, _BEFORE, _TAKEN = range(CONTROLS)
_STIFF_EVIDENCE = 30.0  # a stiff step adds 2 and any other takes off a half, so a passing phase does not reach this
_STIFF_STEPS = 2000.0  # with fewer to go, finishing in the lane is cheaper than starting again with the stiff method
_RESOLUTION = 1e-15  # times |t|: a shorter step hardly moves the time
_GIVEN_UP = 1e18  # as a count of steps, beyond any limit


@inlined
def _evaluate(batch: Batch, t: Lanes, y: Vectors, out: Vectors) -> None:
    batch.w[0] = t  # a kernel for lanes takes the time by reference
    call(batch.rates, batch.w, y, at(batch.memory, CONTROLS + 2 * batch.n), at(batch.w, 1), out)


_attempt, _densify = dop853.method(_evaluate)


@native
def _load(batch: Batch, lane: int, run: int) -> None:
    """Start a run in the lane; past the last run, the lane idles on a copy of the first."""
    cell = at(doubles(batch.memory), lane)
    size, idle = 2 * batch.n + batch.constants, run >= batch.runs
    start = at(batch.starts, 0 if idle else run * size)
    for i in range(size):
        cell[(CONTROLS + i) * LANES] = start[i]
    for row in range(CONTROLS):
        cell[row * LANES] = 0.0
    cell[_T * LANES] = cell[_TARGET * LANES] = batch.times[0]
    cell[_RUN * LANES] = -1.0 if idle else run


@native
def _write(batch: Batch, lane: int, dense: Doubles) -> bool:
    """Write the lane's outputs up to its time, and say whether they are all written."""
    cell, n = at(doubles(batch.memory), lane), batch.n
    t, k = cell[_T * LANES], int(cell[_WRITTEN * LANES])
    while k < batch.n_times and batch.times[k] <= t:
        row = at(batch.out, (int(cell[_RUN * LANES]) * batch.n_times + k) * n)
        x = (batch.times[k] - cell[_BEFORE * LANES]) / cell[_TAKEN * LANES]
        for i in range(n):
            exact = batch.times[k] == t
            row[i] = cell[(CONTROLS + i) * LANES] if exact else polynomial(at(dense, lane), n * LANES, i * LANES, x)
        k += 1
    cell[_WRITTEN * LANES], cell[_TARGET * LANES] = k, batch.times[min(k, batch.n_times - 1)]
    return k == batch.n_times


@native
def _attend(batch: Batch, dense: Doubles, started: int) -> tuple[int, int]:
    """Write outputs and replace the runs that have ended; the runs started so far, and the lanes at work."""
    busy = 0
    for lane in range(LANES):
        cell = at(doubles(batch.memory), lane)
        while cell[_RUN * LANES] >= 0.0:
            failed = cell[_STEPS * LANES] > batch.most_steps
            if not (failed or cell[_T * LANES] >= cell[_TARGET * LANES] and _write(batch, lane, dense)):
                busy += 1
                break
            batch.status[int(cell[_RUN * LANES])] = records.STALLED if failed else records.DONE
            _load(batch, lane, started)
            started += 1
    return started, busy


def sweep(batch: Batch) -> None:
    n, c = batch.n, batch.memory
    y, atol = at(c, CONTROLS), at(c, CONTROLS + n)
    k = at(c, CONTROLS + 2 * n + batch.constants)
    y_new, stage, dense = at(k, STAGES * n), at(k, (STAGES + 1) * n), at(k, (STAGES + 2) * n)
    end = batch.times[batch.n_times - 1]
    for lane in range(LANES):
        _load(batch, lane, lane)
    started, busy = _attend(batch, doubles(dense), LANES)
    while busy and not batch.halt[0]:
        t, live = c[_T], c[_RUN] >= 0.0
        _evaluate(batch, t, y, k)
        stiff = (stiffness(n, c[_TAKEN], y, k, stage, at(k, LAST_STAGE * n)) > STIFF_STEP**2) & (c[_TAKEN] > 0.0)
        c[_EVIDENCE] = where(stiff, c[_EVIDENCE] + 2.0, where(c[_EVIDENCE] > 0.0, c[_EVIDENCE] - 0.5, 0.0))
        if any_lane(live & (c[_STEPS] == 0.0)):
            c[_H] = where(c[_STEPS] == 0.0, first_step(n, end - t, y, k, batch.rtol, atol), c[_H])
        planned, goal = c[_H], where(batch.interpolates != 0, end, c[_TARGET])
        arrives = t + STRETCH * planned >= goal
        t_new = where(live, where(arrives, goal, t + planned), t)
        h = t_new - t
        error = _attempt(batch, n, t, h, y, k, stage, y_new, batch.rtol, atol)
        good = (error <= 1.0) & live
        if batch.interpolates and any_lane(good & (t_new > c[_TARGET])):
            _evaluate(batch, t_new, y_new, at(k, AT_END * n))
            _densify(batch, n, t, h, y, k, at(dense, DENSE * n), y_new, dense)
        proposed = h * growth(error)
        proposed = where((c[_TAKEN] == 0.0) & (c[_STEPS] > 0.0), smaller(proposed, h), proposed)  # after a failure
        c[_H] = where(good & (h < planned) & (proposed > h), where(proposed > planned, proposed, planned), proposed)
        c[_T] = where(good, t_new, t)
        c[_BEFORE] = t
        c[_TAKEN] = where(good, h, 0.0)
        for i in range(n):
            y[i] = where(good, y_new[i], y[i])
        slow = (c[_EVIDENCE] > _STIFF_EVIDENCE) & (end - t > _STIFF_STEPS * c[_H])
        hopeless = slow | (c[_H] <= _RESOLUTION * fabs(t) + SHORTEST) | (c[_H] != c[_H])
        c[_STEPS] = c[_STEPS] + where(hopeless, _GIVEN_UP, 1.0)
        if any_lane(live & ((c[_T] >= c[_TARGET]) | (c[_STEPS] > batch.most_steps))):
            started, busy = _attend(batch, doubles(dense), started)
