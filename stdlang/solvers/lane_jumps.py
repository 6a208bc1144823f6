"""What the stochastic methods share in lanes: making jumps, and watching the conditions and the infection."""

from __future__ import annotations

from stdlang.native.functions import inlined, native
from stdlang.native.lanes import any_lane, where
from stdlang.native.pointers import at, call, caster
from stdlang.native.values import Lanes, Mask, Vectors
from stdlang.solvers import controls as row
from stdlang.solvers import records
from stdlang.solvers.controls import CONTROLS
from stdlang.solvers.lane_runs import attend, set_time
from stdlang.solvers.records import Batch, Jumps
from stdlang.solvers.steps import smaller

LARGEST_RATE = 1e300  # one beyond this is undefined

as_jumps = caster(Jumps)


@inlined
def going(batch: Batch) -> Mask:
    return (batch.memory[row.RUN] >= 0.0) & (batch.memory[row.STATUS] == records.DONE)


@inlined
def total_rate(batch: Batch, jumps: Jumps, rates: Vectors, live: Mask) -> Lanes:
    """The total rate. A run in which any rate is negative or undefined is marked."""
    total = least = rates[0]
    for j in range(1, jumps.n_channels):
        total += rates[j]
        least = smaller(rates[j], least)
    is_sound = (least >= 0.0) & (total < LARGEST_RATE)
    status = batch.memory[row.STATUS]
    batch.memory[row.STATUS] = where(is_sound, status, where(live, records.UNDEFINED, status))
    return total


@inlined
def add_jumps(batch: Batch, jumps: Jumps, channel: int, times: Lanes) -> None:
    """Make the channel's jump this many times in each lane."""
    y = at(batch.memory, CONTROLS)
    for entry in range(jumps.starts[channel], jumps.starts[channel + 1]):
        y[jumps.places[entry]] += jumps.changes[entry] * times


@inlined
def least_state(batch: Batch) -> Lanes:
    y = at(batch.memory, CONTROLS)
    least = y[0]
    for i in range(1, batch.first_count):
        least = smaller(y[i], least)
    return least


@inlined
def note_infection(batch: Batch, jumps: Jumps, until: Lanes) -> None:
    """The present state lasts until this time."""
    c, y = batch.memory, at(batch.memory, CONTROLS)
    if jumps.n_infected:
        infected = y[jumps.infected[0]]
        for k in range(1, jumps.n_infected):
            infected += y[jumps.infected[k]]
        # A plain choice would become a masked store, which is slow on AMD's processors.
        c[row.INFECTED_UNTIL] += where(infected > 0.0, until - c[row.INFECTED_UNTIL], 0.0)


@inlined
def sides_differ(batch: Batch, t: Lanes, y: Vectors) -> Mask:
    """Whether, at this time and state, any `when` is not as it was last seen. `samples` gets the sides."""
    holds = at(batch.memory, CONTROLS + 3 * batch.n - batch.first_count)
    set_time(batch, t)
    call(batch.conditions, batch.w, y, batch.p_conditions, at(batch.w, 1), batch.samples)
    changes = 0.0 * t
    for k in range(batch.n_events):
        changes += where(where(batch.samples[k] != 0.0, 1.0, 0.0) != holds[k], 1.0, 0.0)
    return changes > 0.0


@native
def watch_conditions(batch: Batch) -> None:
    """Mark the runs in which a `when` has turned true, and note those that have turned false."""
    c, holds = batch.memory, at(batch.memory, CONTROLS + 3 * batch.n - batch.first_count)
    if any_lane(sides_differ(batch, c[row.T], at(c, CONTROLS))):
        for k in range(batch.n_events):
            c[row.STATUS] = where((batch.samples[k] != 0.0) & (holds[k] == 0.0), records.EVENT, c[row.STATUS])
            holds[k] = where(batch.samples[k] == 0.0, 0.0, holds[k])


@inlined
def first_change(batch: Batch, t: Lanes, t_new: Lanes) -> Lanes:
    """The time at which a `when` changes while the state stands still, by bisection; or else `t_new`."""
    y = at(batch.memory, CONTROLS)
    low, high = where(sides_differ(batch, t_new, y), t, t_new), t_new
    while True:
        middle = 0.5 * (low + high)
        is_open = (middle > low) & (middle < high)
        if not any_lane(is_open):
            return high
        differs = sides_differ(batch, middle, y)
        low, high = where(is_open, where(differs, low, middle), low), where(is_open & differs, middle, high)


@inlined
def serve(batch: Batch) -> None:
    """Attend to the lanes that have reached an output or a stop, or whose runs cannot go on."""
    c = batch.memory
    due = (c[row.RUN] >= 0.0) & ((c[row.T] >= smaller(c[row.OUTPUT], c[row.STOP])) | (c[row.STATUS] != records.DONE))
    if any_lane(due):
        attend(batch, due)
