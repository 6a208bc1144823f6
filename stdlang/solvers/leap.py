"""Leaps for many runs at once, one in each lane.

A leap goes through the channels in order for half of its length, and back through them for the other half, as in
Strang's splitting. Each channel takes a binomial number from those who are then in its source, so people stay whole and
no class is overdrawn. The first half uses the rates per head at the start. The second extrapolates them through those
at the middle, as in Anderson and Mattingly's weak trapezoidal method. The distribution's error is of second order.

A leap's length is settled before any of its numbers is drawn, since to reject one would bias the run.
"""

from __future__ import annotations

import math

from stdlang.native.functions import inlined, native
from stdlang.native.lanes import any_lane, where
from stdlang.native.maths import ceil, fabs, floor, sqrt
from stdlang.native.pointers import at
from stdlang.native.random import uniforms
from stdlang.native.values import Lanes, Mask, Vectors
from stdlang.solvers import controls as row
from stdlang.solvers import records
from stdlang.solvers.controls import CONTROLS
from stdlang.solvers.lane_jumps import (
    LARGEST_RATE,
    add_jumps,
    as_jumps,
    going,
    note_infection,
    serve,
    sides_differ,
    total_rate,
    watch_conditions,
)
from stdlang.solvers.lane_runs import evaluate, fill
from stdlang.solvers.records import Batch, Jumps
from stdlang.solvers.steps import TINY, larger, smaller
from stdlang.solvers.variates import leavers, odds_of

_RATES, _TRIAL, _PER_HEAD, _SPARE = range(4)  # the rows of `k`, each with a number for each channel
_OUTSIDE = 2.0**60  # the people on whom a flow without a source draws, which makes its binomial a Poisson variate
_SMALL = 10.0  # in a class below this size, one person more or less may halve or double a rate
_TURNOVER = 10.0  # times rtol: the most for z², where z is a leap in units of a stay, whose error is z²/12
_CHANGE = 0.5  # times √rtol: the most by which a rate per head may be expected to change, relatively, in a leap
_STRAY = 0.1  # times rtol: the events of a channel by which a leap may be off whatever its rate
_CLIPPED = 0.5  # times rtol: the most for the chance of an error where one event can switch a rate off
_NEAR_CONDITION = 1 / 32  # of a leap: how closely the time at which a `when` is expected to change is approached
_DEVIATIONS = 2.0  # by which a leap is likely to exceed its expected number
_FIRST = 0.01 / math.sqrt(2)  # of the time to the first output; irrational, so that no period hides from it
_GROWTH, _SAFETY, _LEAST_SHRINKAGE = 2.0, 0.9, 0.1  # of a leap, as for any step
_RESOLUTION = 1e-13  # times |t|: a leap this short is taken whatever its error


@inlined
def _row(batch: Batch, jumps: Jumps, which: int) -> Vectors:
    return at(batch.k, which * jumps.n_rates)


@inlined
def _people(jumps: Jumps, j: int, y: Vectors, is_whole: int) -> Lanes:
    """How often the channel could jump before a source ran out."""
    source = jumps.sources[j]
    if source >= 0:
        return y[source]
    most = 0.0 * y[0] + _OUTSIDE
    for entry in range(jumps.starts[j], jumps.starts[j + 1]):
        if jumps.changes[entry] < 0.0:
            most = smaller(y[jumps.places[entry]] / -jumps.changes[entry], most)
    return floor(most) if is_whole else most


@native
def _find_drift(batch: Batch, jumps: Jumps) -> None:
    """Fill `y_new` with the expected change in a unit of time."""
    drift = batch.y_new
    for i in range(batch.n):
        drift[i] = 0.0 * batch.memory[row.RUN]
    for j in range(jumps.n_channels):
        for entry in range(jumps.starts[j], jumps.starts[j + 1]):
            drift[jumps.places[entry]] += jumps.changes[entry] * batch.k[j]


@inlined
def _is_small(y: Lanes, drift: Lanes) -> Mask:
    return (y < _SMALL) & ((y > 0.0) | (drift != 0.0))


@inlined
def _shortest_stay(batch: Batch, jumps: Jumps) -> Lanes:
    """Find the rates per head, and give the longest leap that they allow.

    A trial with one more in each small class gives the rates of those who will enter an empty one. It also shows
    whether any rate hangs on so few people that the extrapolation would be cut off at 0.
    """
    c, y, trial, leaving = batch.memory, at(batch.memory, CONTROLS), batch.stage, batch.dense
    rates, tried = _row(batch, jumps, _RATES), _row(batch, jumps, _TRIAL)
    per_head = _row(batch, jumps, _PER_HEAD)
    fastest = fastest_small = share = added = 0.0 * c[row.RUN]
    for i in range(batch.n):
        trial[i], leaving[i] = where(_is_small(y[i], batch.y_new[i]), y[i] + 1.0, y[i]), fastest
    evaluate(batch, c[row.T], trial, tried)
    for j in range(jumps.n_channels):
        n, more = _people(jumps, j, y, jumps.is_whole), _people(jumps, j, trial, jumps.is_whole)
        other = tried[j] / larger(more, 1.0)
        other = where(other < LARGEST_RATE, larger(other, 0.0), 0.0)
        per_head[j] = own = where(n > 0.0, rates[j] / n, other)
        change = fabs(other - own)
        share, added = larger(change / larger(own, other), share), added + change * n
        if jumps.can_overdraw:
            c[row.BLOCKED] = where((n == 0.0) & (rates[j] > 0.0), j + 1.0, c[row.BLOCKED])
        for entry in range(jumps.starts[j], jumps.starts[j + 1]):
            if jumps.changes[entry] < 0.0:
                i = jumps.places[entry]
                if i == jumps.sources[j]:
                    leaving[i] += other
                else:
                    leaving[i] -= jumps.changes[entry] * other * more / (trial[i] + TINY)
    for i in range(batch.first_count):
        fastest = larger(leaving[i], fastest)
        fastest_small = larger(where(trial[i] != y[i], leaving[i], 0.0), fastest_small)
    longest = math.sqrt(_TURNOVER * batch.rtol) / fastest
    if jumps.is_whole:
        return smaller(_CLIPPED * batch.rtol / (smaller(fastest_small, added) * share * share), longest)
    return longest


@inlined
def _change(batch: Batch, jumps: Jumps, h: Lanes) -> Lanes:
    """The largest change in a rate per head on the way to the expected state, in units of what is allowed."""
    y, ahead = at(batch.memory, CONTROLS), batch.stage
    rates, tried = _row(batch, jumps, _RATES), _row(batch, jumps, _TRIAL)
    for i in range(batch.n):
        ahead[i] = larger(y[i] + h * batch.y_new[i], 0.0)
    evaluate(batch, batch.memory[row.T] + h, ahead, tried)
    worst, relative, stray = 0.0 * h, _CHANGE * math.sqrt(batch.rtol), _STRAY * batch.rtol / h
    for j in range(jumps.n_channels):
        now, then = _people(jumps, j, y, 0), _people(jumps, j, ahead, 0)
        change = fabs(tried[j] * now - rates[j] * then) / ((relative * rates[j] + stray) * then)
        worst = larger(where(then > 0.0, change, 0.0), worst)
    for k in range(jumps.n_integrated):
        j = jumps.n_channels + jumps.integrated[k] - batch.first_count
        worst = larger(fabs(tried[j] - rates[j]) / (relative * fabs(rates[j]) + 1.0 / h), worst)
    return worst


@inlined
def _may_cross(batch: Batch, jumps: Jumps, h: Lanes) -> Mask:
    """Whether a `when` changes at the expected state, which is in `stage`, or a likely way beyond it."""
    y, t = at(batch.memory, CONTROLS), batch.memory[row.T] + h
    crosses = sides_differ(batch, t, batch.stage)
    if not jumps.is_whole:
        return crosses
    for i in range(batch.first_count):
        moved = h * batch.y_new[i]
        most = ceil(fabs(moved) + _DEVIATIONS * sqrt(fabs(moved)))
        batch.stage[i] = larger(y[i] + where(moved < 0.0, -most, most), 0.0)
    return crosses | sides_differ(batch, t, batch.stage)


@native
def _choose_length(batch: Batch, jumps: Jumps) -> None:
    """Put the end of each lane's leap in the row `GOAL`."""
    c = batch.memory
    t, live = c[row.T], going(batch)
    goal, shortest = smaller(c[row.STOP], c[row.OUTPUT]), _RESOLUTION * larger(fabs(t), batch.gap + _RESOLUTION)
    proposed = smaller(where(c[row.H] > 0.0, c[row.H], _FIRST * (goal - t)), batch.h_max)
    allowed = larger(smaller(_shortest_stay(batch, jumps), proposed), shortest)
    h = where(live, (goal - t) / ceil((goal - t) / allowed), 0.0)
    near, is_open = _NEAR_CONDITION * h, live
    while any_lane(is_open):
        change = _change(batch, jumps, h)
        is_long = is_open & (change > 1.0) & (h > shortest)
        allowed = where(is_open & (change * _GROWTH * allowed > _SAFETY * h), _SAFETY * h / (change * _GROWTH), allowed)
        h = where(is_long, h * larger(_SAFETY / change, _LEAST_SHRINKAGE), h)
        if batch.n_events:
            crosses = is_open & (change <= 1.0) & (h > larger(near, shortest))
            crosses = crosses & _may_cross(batch, jumps, h)
            h, is_long = where(crosses, 0.5 * h, h), is_long | crosses
        is_open = is_long
    c[row.H] = larger(_GROWTH * allowed, _LEAST_SHRINKAGE * h)
    c[row.GOAL] = where(live, where(h >= goal - t, goal, smaller(t + larger(h, shortest), goal)), t)


@native
def _half_leap(batch: Batch, jumps: Jumps, is_second: bool) -> None:
    """The row `TAKEN` has its length. The second half uses the other number of each pair that the first drew."""
    c, y = batch.memory, at(batch.memory, CONTROLS)
    per_head, spare = _row(batch, jumps, _PER_HEAD), _row(batch, jumps, _SPARE)
    for k in range(jumps.n_channels):
        j = jumps.n_channels - 1 - k if is_second else k
        n, exposure = _people(jumps, j, y, jumps.is_whole), per_head[j] * c[row.TAKEN]
        exposure = where(exposure > 0.0, exposure, 0.0)
        if not jumps.is_whole:
            odds = odds_of(exposure)
            add_jumps(batch, jumps, j, n * (odds / (1.0 + odds)))
            continue
        u = spare[j]
        if not is_second:
            u, spare[j] = uniforms(jumps.key, c[row.STREAM], c[row.DRAWN] + j)
        if any_lane(n * exposure > 0.0):
            add_jumps(batch, jumps, j, leavers(n, exposure, u))


@inlined
def _step(batch: Batch, jumps: Jumps) -> None:
    c, y = batch.memory, at(batch.memory, CONTROLS)
    t, rates, per_head = c[row.T], _row(batch, jumps, _RATES), _row(batch, jumps, _PER_HEAD)
    evaluate(batch, t, y, rates)
    total_rate(batch, jumps, rates, going(batch))
    _find_drift(batch, jumps)
    _choose_length(batch, jumps)
    end = c[row.GOAL]
    c[row.TAKEN] = half = 0.5 * (end - t)
    note_infection(batch, jumps, t + 0.5 * half)
    _half_leap(batch, jumps, False)
    evaluate(batch, t + half, y, rates)
    total = total_rate(batch, jumps, rates, going(batch))
    for j in range(jumps.n_channels):
        n = _people(jumps, j, y, jumps.is_whole)
        per_head[j] = where(n > 0.0, 2.0 * rates[j] / n - per_head[j], per_head[j])
    for k in range(jumps.n_integrated):
        i = jumps.integrated[k]
        y[i] += 2.0 * half * rates[jumps.n_channels + i - batch.first_count]
    end, c[row.TAKEN] = where(going(batch), end, t + half), where(going(batch), half, 0.0)
    note_infection(batch, jumps, end - 0.5 * c[row.TAKEN])
    _half_leap(batch, jumps, True)
    note_infection(batch, jumps, end)
    c[row.T], c[row.TAKEN], c[row.SPENT] = end, 0.0 * t, c[row.SPENT] + 2.0 * half * total
    c[row.DRAWN], c[row.ATTEMPTS] = c[row.DRAWN] + jumps.n_channels, c[row.ATTEMPTS] + 1.0
    if not jumps.is_whole:
        c[row.STATUS] = where(c[row.ATTEMPTS] > batch.most_attempts, records.PAUSED, c[row.STATUS])


def leap(batch: Batch) -> None:
    """Take each run of the queue to its time `UNTIL`, or until something needs Python."""
    jumps = as_jumps(batch.jumps)
    fill(batch)
    while batch.busy and not batch.halt[0]:
        if batch.n_events:
            watch_conditions(batch)
        _step(batch, jumps)
        serve(batch)
