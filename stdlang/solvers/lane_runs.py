"""Take runs in and out of lanes, through their breakpoints, and write their outputs. Any method can use this.

A lane is reached as a `cell`: a pointer to its double in the first row, with the other rows `batch.width` apart.
"""

from __future__ import annotations

import math

from stdlang.native.functions import inlined, native
from stdlang.native.lanes import where
from stdlang.native.pointers import at, call, caster, doubles
from stdlang.native.values import Doubles, Lanes, Mask, Vectors
from stdlang.solvers import controls as row
from stdlang.solvers import records
from stdlang.solvers.controls import CONTROLS, KEPT
from stdlang.solvers.records import Batch, Constants
from stdlang.solvers.steps import larger, marked, polynomial, smaller

as_constants = caster(Constants)


@inlined
def set_time(batch: Batch, t: Lanes) -> None:
    """A kernel for lanes takes the time by reference, from the first row of the work."""
    batch.w[0] = smaller(larger(t, batch.memory[row.T_LOW]), batch.memory[row.T_HIGH])


@inlined
def evaluate(batch: Batch, t: Lanes, y: Vectors, out: Vectors) -> None:
    if batch.is_timed:
        set_time(batch, t)
    call(batch.rates, batch.w, y, batch.p, at(batch.w, 1), out)


@inlined
def scatter(constants: Constants, run: int, p: Doubles, stride: int) -> None:
    """Write a run's own constants among those that all share."""
    values = at(constants.values, run * constants.varying)
    for j in range(constants.varying):
        p[constants.places[j] * stride] = values[j]


@inlined
def gather_counts(batch: Batch) -> None:
    """A count starts each step from 0, so a small period keeps its digits."""
    y, counts = at(batch.memory, CONTROLS), at(batch.memory, CONTROLS + 2 * batch.n - batch.first_count)
    for i in range(batch.first_count, batch.n):
        counts[i] = counts[i] + y[i]
        y[i] = 0.0 * batch.memory[row.RUN]


@native
def watch(batch: Batch) -> None:
    """Note the classes that sink below atol, and those that grow back."""
    n, width = batch.n, batch.width
    for lane in range(width):
        cell = at(doubles(batch.memory), lane)
        marks = at(batch.marks, int(cell[row.RUN * width]) * batch.n_watched)
        if cell[row.TAKEN * width] > 0.0 and marks[0] != records.UNWATCHED:
            for k in range(batch.n_watched):
                i = CONTROLS + batch.watched[k]
                marks[k] = marked(marks[k], cell[i * width], cell[(i + n) * width])


@inlined
def _pass(stops: Doubles, cell: Doubles, place: int, now: float) -> float:
    """Move the index that the lane keeps at `place` past the stops up to now, and give the next stop."""
    k = int(cell[place])
    while stops[k] <= now:
        k += 1
    cell[place] = k
    return stops[k]


@inlined
def _begin_stretch(batch: Batch, cell: Doubles, run: int) -> None:
    """A breakpoint that is within a moment of the run's next event yields to it."""
    width = batch.width
    t, until, moment = cell[row.T * width], cell[row.UNTIL * width], cell[row.MOMENT * width]
    shared = _pass(batch.stops, cell, row.SHARED_STOP * width, t + moment)
    stop = min(shared, _pass(at(batch.own_stops, run * batch.n_own_stops), cell, row.OWN_STOP * width, t + moment))
    cell[row.STOP * width] = stop = until if until - stop <= moment else stop
    if not batch.is_held:
        cell[row.T_LOW * width] = t + batch.gap
        cell[row.T_HIGH * width] = max(stop - batch.gap, t + batch.gap)
    cell[row.SMOOTH * width] = 0.0


@inlined
def _load(batch: Batch, lane: int) -> None:
    """Start the next run of the queue in the lane. Past the last, the lane idles on a copy of the first."""
    cell, width, idle = at(doubles(batch.memory), lane), batch.width, batch.started >= batch.queued
    run = batch.queue[0 if idle else batch.started]
    kept = at(batch.runs, run * batch.kept)
    for i in range(KEPT):
        cell[i * width] = kept[i]
    for i in range(KEPT, CONTROLS):
        cell[i * width] = 0.0
    for i in range(KEPT, batch.kept):
        cell[(CONTROLS - KEPT + i) * width] = kept[i]
    scatter(as_constants(batch.constants), run, at(doubles(batch.p), lane), width)
    if batch.n_conditions:
        scatter(as_constants(batch.constants_conditions), run, at(doubles(batch.p_conditions), lane), width)
    _begin_stretch(batch, cell, run)
    cell[row.RUN * width] = -1.0 if idle else run
    cell[row.OUTPUT * width] = cell[row.AIMED_FROM * width] = -math.inf
    batch.started += 1
    batch.busy += not idle


@inlined
def _save(batch: Batch, lane: int, run: int) -> None:
    cell, width, kept = at(doubles(batch.memory), lane), batch.width, at(batch.runs, run * batch.kept)
    for i in range(KEPT):
        kept[i] = cell[i * width]
    for i in range(KEPT, batch.kept):
        kept[i] = cell[(CONTROLS - KEPT + i) * width]
    for i in range(batch.first_count, batch.n):
        kept[KEPT + 2 * batch.n - batch.first_count + i] += kept[KEPT + i]
        kept[KEPT + i] = 0.0
    if batch.n_events and cell[row.TAKEN * width] > 0.0:
        for i in range(batch.n):
            batch.derivatives[run * batch.n + i] = doubles(batch.k)[i * width + lane]
    batch.busy -= 1


@inlined
def write_outputs(batch: Batch, lane: int, run: int) -> None:
    """Write the lane's outputs up to its time."""
    cell, n, width = at(doubles(batch.memory), lane), batch.n, batch.width
    y, counts = at(cell, CONTROLS * width), at(cell, (CONTROLS + 2 * n - batch.first_count) * width)
    t, h, k = cell[row.T * width], cell[row.TAKEN * width], int(cell[row.WRITTEN * width])
    while k < batch.n_times and batch.times[k] <= t:
        out = at(batch.out, (run * batch.n_times + k) * n)
        if batch.times[k] == t or h == 0.0:
            for i in range(n):
                out[i] = y[i * width]
        else:
            x = (batch.times[k] - cell[row.BEFORE * width]) / h
            for i in range(n):
                out[i] = polynomial(at(doubles(batch.dense), lane), n * width, i * width, x)
        for i in range(batch.first_count, n):
            gathered = out[i]
            out[i] = counts[i * width] + gathered
            counts[i * width] = -gathered
        k += 1
    cell[row.WRITTEN * width], cell[row.OUTPUT * width] = k, batch.times[k] if k < batch.n_times else math.inf


@native
def _serve(batch: Batch, lane: int, is_empty: bool) -> None:
    """Leave the lane with a run that needs a step, or idle."""
    cell, width = at(doubles(batch.memory), lane), batch.width
    while True:
        if is_empty:
            _load(batch, lane)
        run, t = int(cell[row.RUN * width]), cell[row.T * width]
        if run < 0:
            return
        if t >= cell[row.OUTPUT * width]:
            write_outputs(batch, lane, run)
        is_empty = t >= cell[row.UNTIL * width] or cell[row.STATUS * width] != records.DONE
        if is_empty:
            _save(batch, lane, run)
        else:
            if t >= cell[row.STOP * width]:
                _begin_stretch(batch, cell, run)
            return


@inlined
def fill(batch: Batch) -> None:
    batch.started = batch.busy = 0
    for lane in range(batch.width):
        _serve(batch, lane, True)


@inlined
def attend(batch: Batch, due: Mask) -> None:
    """Serve the lanes that have reached an output or a stop, or whose runs cannot go on."""
    c = batch.memory
    if batch.n_events:  # Python needs the derivative of a run that leaves
        evaluate(batch, c[row.T], at(c, CONTROLS), batch.k)
    c[row.MARKED] = where(due, 1.0, 0.0)
    flags = doubles(at(c, row.MARKED))
    for lane in range(batch.width):
        if flags[lane] != 0.0:
            _serve(batch, lane, False)
