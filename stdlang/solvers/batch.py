"""The explicit method for many runs at once, one in each lane.

Every lane has its own time and step, and takes a new run as soon as its own ends or reaches an event. No lane's
arithmetic reads another's, so a result does not depend on its neighbours. A run that is stiff or that fails is only
marked: `lane_radau.py` goes on with the first, and the loop for single runs finds the reason for the second.
"""

from __future__ import annotations

import math

from stdlang.native.functions import inlined
from stdlang.native.lanes import any_lane, where
from stdlang.native.maths import ceil, fabs
from stdlang.native.pointers import at
from stdlang.native.values import Lanes, Mask
from stdlang.solvers import controls as row
from stdlang.solvers import dop853, lane_conditions, records
from stdlang.solvers.controls import CONTROLS
from stdlang.solvers.dop853 import EDGE, STIFF_STEP, damped, first_step, growth, oscillation, stiffness
from stdlang.solvers.events import CAUTION
from stdlang.solvers.lane_runs import attend, evaluate, fill, gather_counts, watch
from stdlang.solvers.records import AT_END, DENSE, FIRST_STEP, LAST_STAGE, Batch
from stdlang.solvers.steps import MOST_SHRINKAGE, REJECTED, SHORTEST, STRETCH, larger, next_step, smaller

_STIFF_EVIDENCE = 30.0  # a stiff step adds 2 and any other takes off a half, so a passing phase does not reach this
_RESOLUTION = 1e-15  # times |t|: a shorter step hardly moves the time

_attempt, _densify = dop853.method(evaluate)


@inlined
def _prepare(batch: Batch, live: Mask) -> None:
    """Find the derivative at the start of the step, what it says of stiffness, and a first step for those with none."""
    n, c, k = batch.n, batch.memory, batch.k
    t, y = c[row.T], at(c, CONTROLS)
    evaluate(batch, t, y, k)
    stiff = stiffness(n, c[row.SMOOTH], y, k, batch.stage, at(k, LAST_STAGE * n)) > STIFF_STEP**2
    c[row.EVIDENCE] = where(stiff & (c[row.SMOOTH] > 0.0), c[row.EVIDENCE] + 2.0, larger(c[row.EVIDENCE] - 0.5, 0.0))
    gather_counts(batch)
    guess_steps(batch, live)


@inlined
def guess_steps(batch: Batch, live: Mask) -> None:
    n, c, k = batch.n, batch.memory, batch.k
    t, y = c[row.T], at(c, CONTROLS)
    if any_lane(live & (c[row.H] == 0.0)):
        shortest = FIRST_STEP * fabs(t)
        guess = larger(first_step(n, c[row.STOP] - t, y, k, batch.rtol, at(y, n)), shortest)
        c[row.H] = where(c[row.H] == 0.0, guess, c[row.H])
        cautious = larger(CAUTION * guess, shortest)
        c[row.H_CONDITIONS] = where(c[row.H_CONDITIONS] == 0.0, cautious, c[row.H_CONDITIONS])


@inlined
def _dense_output(batch: Batch, t: Lanes, h: Lanes, wanted: Mask, error: Lanes, proposed: Lanes) -> tuple[Lanes, Lanes]:
    """Fit the polynomials. The error and the next step are revised where one is wanted and is not good enough."""
    n, k, y, y_new = batch.n, batch.k, at(batch.memory, CONTROLS), batch.y_new
    evaluate(batch, t + h, y_new, at(k, AT_END * n))
    at_edge = wanted & (stiffness(n, h, y_new, at(k, AT_END * n), batch.stage, at(k, LAST_STAGE * n)) > EDGE**2)
    _densify(batch, n, t, h, y, k, at(batch.dense, DENSE * n), y_new, batch.dense)
    noticeable, excessive = oscillation(n, batch.dense, y_new, batch.rtol, at(y, n))
    revised, longest = damped(noticeable, excessive, error, h)
    is_undefined = wanted & (excessive != excessive)
    proposed = where(is_undefined, h * MOST_SHRINKAGE, where(at_edge, smaller(proposed, longest), proposed))
    return where(is_undefined, REJECTED, where(at_edge, revised, error)), proposed


@inlined
def end_of_step(batch: Batch, live: Mask, goal: Lanes) -> tuple[Lanes, Lanes]:
    """Where each lane's next step ends, and the length that it would have but for the goal."""
    c = batch.memory
    t, planned = c[row.T], smaller(smaller(c[row.H], c[row.H_CONDITIONS]), batch.h_max)
    steps = ceil((goal - t) / (where(c[row.FAILED] == 0.0, STRETCH, 1.0) * planned))
    even = where(c[row.AIMED_FROM] == t, planned, (goal - t) / steps)  # equal steps are shorter, and no more of them
    return where(live, where(steps <= 1.0, goal, t + even), t), planned


@inlined
def _step(batch: Batch, live: Mask) -> None:
    n, c = batch.n, batch.memory
    t, y = c[row.T], at(c, CONTROLS)
    goal = c[row.STOP] if batch.interpolates else smaller(c[row.STOP], c[row.OUTPUT])
    t_new, planned = end_of_step(batch, live, goal)
    h = t_new - t
    error = _attempt(batch, n, t, h, y, batch.k, batch.stage, batch.y_new, batch.rtol, at(y, n))
    proposed = h * growth(error)
    if batch.interpolates:
        wanted = live & (error <= 1.0) & (t_new > where(batch.n_conditions > 0, -math.inf, c[row.OUTPUT]))
        if any_lane(wanted):
            error, proposed = _dense_output(batch, t, h, wanted, error, proposed)
    conclude(batch, live, t_new, planned, error, proposed)


@inlined
def conclude(batch: Batch, live: Mask, t_new: Lanes, planned: Lanes, error: Lanes, proposed: Lanes) -> None:
    """Take the steps whose errors allow it, as far as the first change in a condition."""
    n, c = batch.n, batch.memory
    t, y, h = c[row.T], at(c, CONTROLS), t_new - c[row.T]
    good = live & (error <= 1.0)
    following = where(good, next_step(proposed, c[row.H_IDEAL], h, planned), proposed)
    c[row.H] = where(c[row.FAILED] == 0.0, following, smaller(following, h))
    c[row.H_IDEAL] = where(good, proposed, c[row.H_IDEAL])
    c[row.T], c[row.BEFORE] = where(good, t_new, t), t
    c[row.TAKEN] = c[row.SMOOTH] = where(good, h, 0.0)
    c[row.FAILED] = where(good, 0.0, 1.0)
    for i in range(n):
        y[i] = where(good, batch.y_new[i], y[i])
    if batch.n_conditions and any_lane(good):
        lane_conditions.check(batch, t, h, good)


@inlined
def review(batch: Batch, live: Mask) -> None:
    """Mark the runs that the method should not go on with, and serve the lanes that need it."""
    c = batch.memory
    t, h = c[row.T], c[row.H]
    c[row.ATTEMPTS] = c[row.ATTEMPTS] + 1.0
    stiff = (c[row.EVIDENCE] > _STIFF_EVIDENCE) & (batch.times[batch.n_times - 1] - t > batch.break_even * h)
    stalled = (h <= _RESOLUTION * fabs(t) + SHORTEST) | (h != h)
    status = where(
        stiff & (c[row.STATUS] == records.DONE),
        records.STIFF,
        where(c[row.ATTEMPTS] > batch.most_attempts, records.PAUSED, c[row.STATUS]),
    )
    c[row.STATUS] = where(stalled & (status == records.DONE), records.STALLED, status)
    if batch.n_watched:
        watch(batch)
    due = live & ((t >= smaller(c[row.OUTPUT], c[row.STOP])) | (c[row.STATUS] != records.DONE))
    if any_lane(due):
        attend(batch, due)


def sweep(batch: Batch) -> None:
    """Take each run of the queue to its time `UNTIL`, or until something needs Python."""
    c = batch.memory
    fill(batch)
    while batch.busy and not batch.halt[0]:
        live = c[row.RUN] >= 0.0
        _prepare(batch, live)
        _step(batch, live)
        review(batch, live)
