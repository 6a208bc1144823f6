"""Gillespie's direct method for many runs at once, one in each lane.

The next jump comes when the integral of the total rate reaches an exponential variate. An output uses no random
number, so a run does not depend on the times of its outputs.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import legendre

from stdlang.native.functions import inlined, native
from stdlang.native.lanes import any_lane, lane_bits, lowest_bit, where
from stdlang.native.maths import exp, fabs, log
from stdlang.native.pointers import at, call, doubles, weighted_rows
from stdlang.native.random import choices_and_waits, uniforms
from stdlang.native.values import Lanes, Mask, Vectors
from stdlang.solvers import controls as row
from stdlang.solvers import records
from stdlang.solvers.controls import CONTROLS
from stdlang.solvers.lane_jumps import (
    add_jumps,
    as_jumps,
    first_change,
    going,
    least_state,
    note_infection,
    serve,
    total_rate,
    watch_conditions,
)
from stdlang.solvers.lane_runs import evaluate, fill, write_outputs
from stdlang.solvers.records import EVENTS_AT_ONCE, QUADRATURE, Batch, Jumps
from stdlang.solvers.steps import larger, smaller

_TOLERANCE = 1e-8  # in a step's integral of the total rate, which is the expected number of jumps
_OVERSHOOT = 1.25  # times the wait at the present rate: a step that will most often reach the next jump
_RESOLUTION = 1e-13  # times |t|: a step this short is taken whatever its error
_ROOT_TOLERANCE, _MOST_ITERATIONS = 1e-12, 60  # as a fraction of the step; enough for bisection alone
_SAFETY, _LEAST_GROWTH, _MOST_GROWTH = 0.9, 0.1, 4.0  # of the step, as is usual
_NO_ERROR = 1e-10  # stands for an error of 0, which has no logarithm

# Lobatto's nodes. Their ratios are irrational, so no period of a rate can hide between them.
_NODES = (0.0, 0.5 - math.sqrt(3 / 28), 0.5, 0.5 + math.sqrt(3 / 28), 1.0)
_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))  # from values at the nodes to coefficients
_c0, _c1, _c2, _c3, _c4 = map(weighted_rows, _POWERS)
_highest = weighted_rows(np.linalg.inv(legendre.legvander(2 * np.array(_NODES) - 1, QUADRATURE - 1))[-1])


@inlined
def _make(batch: Batch, jumps: Jumps, rates: Vectors, target: Lanes, sign: Lanes) -> None:
    """Add `sign` jumps of the channel at which the running total of the rates passes the target."""
    waiting = sign
    for j in range(jumps.n_channels - 1):
        target -= rates[j]
        later = where(target >= 0.0, waiting, 0.0)
        add_jumps(batch, jumps, j, waiting - later)
        waiting = later
    add_jumps(batch, jumps, jumps.n_channels - 1, where(rates[jumps.n_channels - 1] > 0.0, waiting, 0.0))


@native
def _take_back(batch: Batch, jumps: Jumps) -> None:
    """Undo the jumps that took from an empty class. `stage` holds their targets."""
    c, target = batch.memory, batch.stage[0]
    overdrawn = least_state(batch) < 0.0
    total, channel = 0.0 * target, 0.0 * target
    for j in range(jumps.n_channels):
        channel += where(total <= target, 1.0, 0.0)
        total += batch.k[j]
    c[row.BLOCKED] = where(overdrawn, channel, c[row.BLOCKED])
    _make(batch, jumps, batch.k, target, where(overdrawn, -1.0, 0.0))


@inlined
def _conclude(batch: Batch, jumps: Jumps, t_new: Lanes, once: Lanes, target: Lanes) -> None:
    """Move each lane to its new time, and make its jump where `once` is 1. `k` holds the rates there."""
    note_infection(batch, jumps, t_new)
    batch.memory[row.T] = t_new
    _make(batch, jumps, batch.k, target, once)
    if jumps.can_overdraw and any_lane(least_state(batch) < 0.0):
        batch.stage[0] = target
        _take_back(batch, jumps)


@native
def _pass_outputs(batch: Batch, jumps: Jumps, due: int) -> None:
    """Write the outputs that come before the next jump, whose time is in `stage`, in the lanes with these bits."""
    width = batch.width
    while due:
        lane, due = lowest_bit(due), due & (due - 1)
        cell = at(doubles(batch.memory), lane)
        while cell[row.OUTPUT * width] < doubles(batch.stage)[lane]:
            for k in range(jumps.n_integrated):
                i = jumps.integrated[k]
                rate = doubles(batch.k)[(jumps.n_channels + i - batch.first_count) * width + lane]
                cell[(CONTROLS + i) * width] += (cell[row.OUTPUT * width] - cell[row.T * width]) * rate
            cell[row.T * width] = cell[row.OUTPUT * width]
            write_outputs(batch, lane, int(cell[row.RUN * width]))


@native
def _set_goals(batch: Batch) -> None:
    batch.memory[row.GOAL] = where(going(batch), batch.memory[row.STOP], batch.memory[row.T])


@native
def _stop_unsound(batch: Batch, jumps: Jumps) -> None:
    total_rate(batch, jumps, batch.k, batch.memory[row.T] < batch.memory[row.GOAL])
    _set_goals(batch)


@inlined
def _constant_step(batch: Batch, jumps: Jumps, wait_and_choice: Vectors) -> None:
    c, y, rates = batch.memory, at(batch.memory, CONTROLS), batch.k
    call(batch.rates, batch.w, y, batch.p, at(batch.w, 1), rates)
    total = rates[0]
    for j in range(1, jumps.n_channels):
        total += rates[j]
    batch.stage[0] = smaller(c[row.T] + wait_and_choice[0] / fabs(total), c[row.GOAL])
    wait_and_choice[1] *= total
    least = total - total  # which is undefined unless the total is finite
    for j in range(jumps.n_channels):
        least = smaller(rates[j], least)
    if any_lane(least != 0.0):
        _stop_unsound(batch, jumps)
        batch.stage[0] = smaller(batch.stage[0], c[row.GOAL])
    due = lane_bits(larger(c[row.OUTPUT], c[row.T]) < batch.stage[0])
    if due:
        _pass_outputs(batch, jumps, due)
    for k in range(jumps.n_integrated):
        i = jumps.integrated[k]
        y[i] += (batch.stage[0] - c[row.T]) * rates[jumps.n_channels + i - batch.first_count]
    _conclude(batch, jumps, batch.stage[0], where(batch.stage[0] < c[row.GOAL], 1.0, 0.0), wait_and_choice[1])


@native
def _constant_steps(batch: Batch, jumps: Jumps) -> None:
    """For rates that change only with the state. A lane that reaches a stop waits, and drops its other numbers."""
    c = batch.memory
    for k in range(0, 2 * EVENTS_AT_ONCE, 4):
        numbers = at(batch.dense, k)
        numbers[1], numbers[3], numbers[0], numbers[2] = choices_and_waits(jumps.key, c[row.STREAM], c[row.DRAWN])
        c[row.DRAWN] = c[row.DRAWN] + 1.0
    for k in range(0, 2 * EVENTS_AT_ONCE, 2):
        if batch.n_events and k:
            watch_conditions(batch)
        if batch.n_events or not k:
            _set_goals(batch)
        _constant_step(batch, jumps, at(batch.dense, k))


@inlined
def _value(rows: Vectors, n: int, i: int, x: Lanes) -> Lanes:
    """The polynomial through the values at the nodes, at a fraction x of the step."""
    return _c0(rows, n, i) + x * (_c1(rows, n, i) + x * (_c2(rows, n, i) + x * (_c3(rows, n, i) + x * _c4(rows, n, i))))


@inlined
def _integral(rows: Vectors, n: int, i: int, x: Lanes) -> Lanes:
    """Its integral up to there, in units of the step."""
    higher = _c2(rows, n, i) / 3.0 + x * (_c3(rows, n, i) / 4.0 + x * _c4(rows, n, i) / 5.0)
    return x * (_c0(rows, n, i) + x * (_c1(rows, n, i) / 2.0 + x * higher))


@inlined
def _reach(totals: Vectors, wanted: Lanes, searching: Mask) -> Lanes:
    """The fraction of the step at which the integral is `wanted`, by Newton's method within a bracket; or else 1."""
    low, high = 0.0 * wanted, where(searching, 1.0, 1.0)
    x = where(searching, wanted / _integral(totals, 1, 0, high), 1.0)
    for _ in range(_MOST_ITERATIONS):
        if not any_lane(searching):
            break
        excess = _integral(totals, 1, 0, x) - wanted
        low, high = where(excess < 0.0, x, low), where(excess < 0.0, high, x)
        newton = x - excess / _value(totals, 1, 0, x)
        better = where(searching, where((newton >= low) & (newton <= high), newton, 0.5 * (low + high)), x)
        searching, x = searching & (fabs(better - x) > _ROOT_TOLERANCE), better
    return x


@inlined
def _error(batch: Batch, jumps: Jumps, h: Lanes) -> Lanes:
    """The size of the polynomials' highest terms, in units of the tolerance."""
    y, error = at(batch.memory, CONTROLS), fabs(_highest(batch.dense, 1, 0))
    for k in range(jumps.n_integrated):
        i = jumps.integrated[k]
        own = fabs(_highest(batch.k, jumps.n_rates, jumps.n_channels + i - batch.first_count)) / (1.0 + fabs(y[i]))
        error = larger(own, error)
    return error * h / _TOLERANCE


@native
def _varying_step(batch: Batch, jumps: Jumps) -> None:
    """For rates or conditions that change with the time. The rates are integrated along a step with the state held.

    What has been integrated since the last jump is kept through outputs, breakpoints and events.
    """
    c, y, totals = batch.memory, at(batch.memory, CONTROLS), batch.dense
    t, live = c[row.T], going(batch)
    wait, choice = uniforms(jumps.key, c[row.STREAM], c[row.DRAWN])
    need = larger(-log(wait) - c[row.SPENT], 0.0)
    evaluate(batch, t, y, batch.k)
    totals[0] = total_rate(batch, jumps, batch.k, live)
    goal, shortest = smaller(c[row.STOP], c[row.OUTPUT]), _RESOLUTION * larger(fabs(t), batch.gap + _RESOLUTION)
    allowed = smaller(where(c[row.H] > 0.0, c[row.H], goal - t), batch.h_max)
    end = where(live, smaller(t + larger(smaller(_OVERSHOOT * need / totals[0], allowed), shortest), goal), t)
    h = end - t
    for s in range(1, QUADRATURE):
        rates = at(batch.k, s * jumps.n_rates)
        evaluate(batch, t + _NODES[s] * h, y, rates)
        before = going(batch)
        totals[s] = total_rate(batch, jumps, rates, before)
        t = where(before & (c[row.STATUS] != records.DONE), t + _NODES[s] * h, t)  # where the fault can be seen
    error = _error(batch, jumps, h)
    good = going(batch) & ((error <= 1.0) | (h <= 2.0 * shortest))
    growth = _SAFETY * exp(-log(larger(error, _NO_ERROR)) / QUADRATURE)
    proposed = h * smaller(larger(growth, _LEAST_GROWTH), _MOST_GROWTH)
    c[row.H] = where(good & (proposed >= h), larger(proposed, c[row.H]), proposed)
    jumping = good & (h * _integral(totals, 1, 0, where(good, 1.0, 0.0)) > need)
    x = where(good, _reach(totals, need / h, jumping), 0.0)
    t_new = where(x == 1.0, end, smaller(t + x * h, end))
    if jumps.has_timed_conditions:
        change = first_change(batch, t, t_new)
        x, jumping, t_new = where(change < t_new, (change - t) / h, x), jumping & (change >= t_new), change
    for k in range(jumps.n_integrated):
        i = jumps.integrated[k]
        y[i] += where(good, h * _integral(batch.k, jumps.n_rates, jumps.n_channels + i - batch.first_count, x), 0.0)
    spent = where(good, h * _integral(totals, 1, 0, x), 0.0)
    evaluate(batch, t_new, y, batch.k)
    total = total_rate(batch, jumps, batch.k, good)
    once = where(jumping & going(batch), 1.0, 0.0)
    c[row.DRAWN], c[row.SPENT] = c[row.DRAWN] + once, where(once > 0.0, 0.0, c[row.SPENT] + spent)
    _conclude(batch, jumps, t_new, once, choice * total)


def jump(batch: Batch) -> None:
    """Take each run of the queue to its time `UNTIL`, or until something needs Python."""
    jumps = as_jumps(batch.jumps)
    fill(batch)
    while batch.busy and not batch.halt[0]:
        if batch.n_events:
            watch_conditions(batch)
        if batch.is_timed or jumps.has_timed_conditions:
            _varying_step(batch, jumps)
        else:
            _constant_steps(batch, jumps)
        serve(batch)
