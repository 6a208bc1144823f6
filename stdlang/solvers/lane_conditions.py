"""Conditions in lanes. All are sampled at once; a lane in which one may have changed is searched as a single run."""

from __future__ import annotations

from stdlang.native.functions import inlined, native
from stdlang.native.lanes import any_lane, where
from stdlang.native.maths import fabs
from stdlang.native.pointers import at, call, caster, doubles
from stdlang.native.values import Lanes, Mask
from stdlang.solvers import controls as row
from stdlang.solvers import records
from stdlang.solvers.controls import CONTROLS, KEPT
from stdlang.solvers.events import NEVER, POINTS, aim, clear_lapsed, first_change, step_limit
from stdlang.solvers.lane_runs import as_constants, scatter, set_time
from stdlang.solvers.records import BURST, DENSE, FIRST_STEP, SAMPLES, Batch, Run
from stdlang.solvers.steps import interpolate, larger, polynomial

_as_run = caster(Run)


@inlined
def _sample(batch: Batch, t: Lanes, h: Lanes) -> None:
    n, y = batch.n, at(batch.dense, DENSE * batch.n)
    for s in range(SAMPLES):
        for i in range(n):
            y[i] = polynomial(batch.dense, n, i, POINTS[s])
        set_time(batch, t + POINTS[s] * h)
        out = at(batch.samples, 2 * batch.n_conditions * s)
        call(batch.conditions, batch.w, y, batch.p_conditions, at(batch.w, 1), out)


@inlined
def _may_have_changed(batch: Batch, h: Lanes) -> Mask:
    """Whether some side differs from what it was, or some margin turns near 0: all that `first_change` looks into."""
    stride, holds = 2 * batch.n_conditions, at(batch.memory, CONTROLS + 3 * batch.n - batch.first_count)
    found = h < 0.0
    for k in range(batch.n_conditions):
        side, margin = at(batch.samples, k), at(batch.samples, batch.n_conditions + k)
        before, spread = holds[k] if k < batch.n_events else side[0], 0.0 * h
        for s in range(1, SAMPLES):
            now = where(side[s * stride] != 0.0, 1.0, 0.0) if k < batch.n_events else side[s * stride]
            found = found | (now < before) | (now > before)
            spread = larger(fabs(margin[s * stride] - margin[0]), spread)
        for s in range(1, SAMPLES - 1):
            nearest = fabs(margin[s * stride])
            turns = (nearest < fabs(margin[(s - 1) * stride])) & (nearest <= fabs(margin[(s + 1) * stride]))
            found = found | turns & (nearest < spread)
    return found


@inlined
def _as_single(batch: Batch, lane: int) -> Run:
    """The lane's last step, in the record of a single run."""
    run, cell, width = _as_run(batch.single), at(doubles(batch.memory), lane), batch.width
    run.t, run.t_low, run.t_high = cell[row.BEFORE * width], cell[row.T_LOW * width], cell[row.T_HIGH * width]
    run.aimed = cell[row.AIMED_FROM * width] == run.t
    for i in range(DENSE * batch.n):
        run.dense[i] = doubles(batch.dense)[i * width + lane]
    for k in range(batch.n_events):
        run.holds[k] = cell[(CONTROLS + 3 * batch.n - batch.first_count + k) * width]
    scatter(as_constants(batch.constants_conditions), int(cell[row.RUN * width]), run.p_conditions, 1)
    return run


@native
def _search(batch: Batch, lane: int) -> None:
    """Take back the part of the lane's step that lies beyond a change, or all of it, to aim at a switch."""
    run, cell, width = _as_single(batch, lane), at(doubles(batch.memory), lane), batch.width
    h = cell[row.TAKEN * width]
    fraction = first_change(run, h)
    if aim(run, h, fraction):
        cell[row.AIMED_FROM * width], cell[row.H * width] = run.t, run.h
        cell[row.TAKEN * width], cell[row.FAILED * width] = 0.0, 1.0
        fraction = 0.0
    else:
        clear_lapsed(run, fraction)
        for k in range(batch.n_events):
            cell[(CONTROLS + 3 * batch.n - batch.first_count + k) * width] = run.holds[k]
        if fraction == NEVER:
            return
        if run.crossed < batch.n_events:
            cell[row.STATUS * width] = records.EVENT
        else:
            cell[row.CROSSINGS * width] += 1.0
    interpolate(run.dense, batch.n, fraction, run.stage)
    for i in range(batch.n):
        cell[(CONTROLS + i) * width] = run.stage[i]
    cell[row.T * width] = t = min(cell[row.T * width], run.t + fraction * h)
    cell[row.SMOOTH * width] = 0.0
    if cell[row.CROSSINGS * width] >= BURST:
        if t - cell[row.BURST_START * width] <= batch.endless * (batch.times[batch.n_times - 1] - t):
            cell[row.STATUS * width] = records.SWITCHING
        cell[row.CROSSINGS * width], cell[row.BURST_START * width] = 0.0, t


@inlined
def check(batch: Batch, t: Lanes, h: Lanes, taken: Mask) -> None:
    """Look into the steps that have just been taken, whose polynomials are in `batch.dense`."""
    c = batch.memory
    _sample(batch, t, h)
    limit = larger(step_limit(batch.samples, batch.n_conditions, h, c[row.H_CONDITIONS]), FIRST_STEP * fabs(t))
    c[row.H_CONDITIONS] = where(taken, limit, c[row.H_CONDITIONS])
    doubtful = taken & _may_have_changed(batch, h)
    if any_lane(doubtful):
        c[row.MARKED] = where(doubtful, 1.0, 0.0)
        for lane in range(batch.width):
            if doubles(at(c, row.MARKED))[lane] != 0.0:
                _search(batch, lane)


def sides(batch: Batch) -> None:
    """The side of each `when` for the runs of the queue, each at its own time, by the kernel that locates them."""
    run = _as_run(batch.single)
    for j in range(batch.queued):
        scatter(as_constants(batch.constants_conditions), batch.queue[j], run.p_conditions, 1)
        y = at(batch.runs, batch.queue[j] * batch.kept + KEPT)
        call(run.conditions, batch.moments[j], y, run.p_conditions, run.w, run.samples)
        for k in range(batch.n_events):
            batch.sides[j * batch.n_events + k] = run.samples[k]
