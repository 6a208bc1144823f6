"""Exact runs in which an event costs time in proportion to the logarithm of the number of groups.

Candidates come at the upper bounds of the rates, and each is accepted with the chance of its true rate over its bound,
as in Thanh, Priami and Zunino's rejection-based algorithm. The process is the same however wide the bounds are. They
are made tight again whenever their width has wasted as much work as that takes.
"""

from __future__ import annotations

import math

from stdlang.native.functions import inlined, native
from stdlang.native.maths import log
from stdlang.native.pointers import at, caster, doubles
from stdlang.native.random import uniforms
from stdlang.native.values import Doubles
from stdlang.solvers import controls as row
from stdlang.solvers import records
from stdlang.solvers.controls import CONTROLS
from stdlang.solvers.graph_bounds import WIDEST, assign, bounds, change, exact, operand, refreshed, tighten
from stdlang.solvers.graph_nodes import HIGH, LOW, ROW
from stdlang.solvers.lane_jumps import LARGEST_RATE, as_jumps, serve, watch_conditions
from stdlang.solvers.lane_runs import as_constants, fill, scatter, write_outputs
from stdlang.solvers.records import Batch, Graph, Jumps

_NARROWING = 0.25  # of the margin and of the window in time, each time that they have proved too wide
_NARROWEST = 1e-14  # a margin with which a total that has no bound is itself undefined
_FIRST_WINDOW = 1 / 16  # of the time to the next stop
_RESOLUTION = 1e-13  # times |t|: the shortest window

as_graph = caster(Graph)


@inlined
def _clamped(batch: Batch, cell: Doubles, t: float) -> float:
    return min(max(t, cell[row.T_LOW * batch.width]), cell[row.T_HIGH * batch.width])


@inlined
def _integrate(batch: Batch, jumps: Jumps, graph: Graph, cell: Doubles, k: int, t: float) -> None:
    cell[(CONTROLS + jumps.integrated[k]) * batch.width] += (t - graph.since[k]) * bounds(
        graph, graph.first_integral + k
    )[0]
    graph.since[k] = t


@native
def _integrate_all(batch: Batch, jumps: Jumps, graph: Graph, cell: Doubles, t: float) -> None:
    for k in range(jumps.n_integrated):
        _integrate(batch, jumps, graph, cell, k, t)
    cell[row.T * batch.width] = t


@inlined
def _check(batch: Batch, graph: Graph, cell: Doubles, node: int, t: float) -> None:
    if not (bounds(graph, node)[0] >= 0.0 or exact(graph, node, batch.first_count, _clamped(batch, cell, t)) >= 0.0):
        graph.is_sound = 0


@native
def _propagate(batch: Batch, jumps: Jumps, graph: Graph, cell: Doubles, t: float) -> None:
    for level in range(1, graph.n_levels):
        for place in range(graph.firsts[level], graph.ends[level]):
            node = graph.queue[place]
            new, differs = refreshed(graph, node)
            if differs:
                if graph.first_integral <= node < graph.first_rate:
                    _integrate(batch, jumps, graph, cell, node - graph.first_integral, t)
                change(graph, node, new)
                if graph.first_rate <= node < graph.first_rate + jumps.n_channels:
                    _check(batch, graph, cell, node, t)
        graph.ends[level] = graph.firsts[level]


@native
def _restart(batch: Batch, jumps: Jumps, graph: Graph, cell: Doubles, t: float, until: float) -> None:
    assign(graph, batch.first_count, (_clamped(batch, cell, t), _clamped(batch, cell, until)))
    tighten(graph)
    for j in range(jumps.n_channels):
        _check(batch, graph, cell, graph.first_rate + j, t)


@inlined
def _candidate(batch: Batch, jumps: Jumps, graph: Graph, cell: Doubles, t: float, target: float) -> int:
    """The channel within whose bound the target lies, or -1 if it lies beyond the true rate."""
    node = graph.size - 1
    while node >= graph.first_rate + jumps.n_channels:
        left = operand(graph, node, 0)
        share = bounds(graph, left)[1]
        node, target = (left, target) if target < share else (operand(graph, node, 1), target - share)
    if target < bounds(graph, node)[0]:
        return node - graph.first_rate
    rate = exact(graph, node, batch.first_count, _clamped(batch, cell, t))
    if not rate >= 0.0:
        graph.is_sound = 0
    if target < rate:
        return node - graph.first_rate
    graph.waste += graph.n_levels
    return -1


@inlined
def _make(batch: Batch, jumps: Jumps, graph: Graph, cell: Doubles, channel: int) -> bool:
    """Make the jump, unless it would take from an empty class."""
    y, width = at(cell, CONTROLS * batch.width), batch.width
    for entry in range(jumps.starts[channel], jumps.starts[channel + 1]):
        if jumps.changes[entry] < 0.0 and y[jumps.places[entry] * width] + jumps.changes[entry] < 0.0:
            cell[row.BLOCKED * width] = channel + 1
            return False
    for entry in range(jumps.starts[channel], jumps.starts[channel + 1]):
        i = jumps.places[entry]
        y[i * width] += jumps.changes[entry]
        if i < batch.first_count:
            change(graph, i, (y[i * width], y[i * width]))
    return True


@inlined
def _has_crossed(batch: Batch, graph: Graph, cell: Doubles) -> bool:
    holds, found = at(cell, (CONTROLS + 3 * batch.n - batch.first_count) * batch.width), False
    for k in range(batch.n_events):
        node = graph.triggers[k]
        found |= node >= 0 and (bounds(graph, node)[0] != 0.0) != (holds[k * batch.width] != 0.0)
    return found


@native
def _load(batch: Batch, jumps: Jumps, graph: Graph, cell: Doubles) -> float:
    """Give the graph the lane's run, and return the number infected."""
    y, infected = at(cell, CONTROLS * batch.width), 0.0
    for end in (LOW, HIGH):
        scatter(as_constants(graph.constants), int(cell[row.RUN * batch.width]), at(graph.bounds, end), ROW)
    for i in range(batch.first_count):
        assign(graph, i, (y[i * batch.width], y[i * batch.width]))
    for k in range(jumps.n_integrated):
        graph.since[k] = cell[row.T * batch.width]
    for k in range(jumps.n_infected):
        infected += y[jumps.infected[k] * batch.width]
    graph.margin, graph.is_sound = WIDEST, 1
    return infected


@native
def _run(batch: Batch, jumps: Jumps, graph: Graph, lane: int) -> None:
    """Take the lane's run to its next stop, or to where a `when` changes. The bounds hold up to the time `until`."""
    cell, width = at(doubles(batch.memory), lane), batch.width
    t, stop, infected = cell[row.T * width], cell[row.STOP * width], _load(batch, jumps, graph, cell)
    shortest = _RESOLUTION * max(abs(t), abs(stop))
    window = max(_FIRST_WINDOW * (stop - t), shortest) if batch.is_timed else math.inf
    until = min(t + window, stop)
    _restart(batch, jumps, graph, cell, t, until)
    while t < stop and graph.is_sound and not batch.halt[0]:
        total = bounds(graph, graph.size - 1)[1]
        if graph.waste > graph.allowance or not total < LARGEST_RATE:
            graph.is_sound = total < LARGEST_RATE or graph.margin > _NARROWEST
            graph.margin, window = max(_NARROWING * graph.margin, _NARROWEST), max(_NARROWING * window, shortest)
            until = min(t + window, stop)
            _restart(batch, jumps, graph, cell, t, until)
            continue
        wait, choice = uniforms(jumps.key, cell[row.STREAM * width], cell[row.DRAWN * width])
        cell[row.DRAWN * width] += 1.0
        t = min(t - log(wait) / total, until) if total > 0.0 else until
        while cell[row.OUTPUT * width] < t:
            _integrate_all(batch, jumps, graph, cell, cell[row.OUTPUT * width])
            write_outputs(batch, lane, int(cell[row.RUN * width]))
        if infected > 0.0:
            cell[row.INFECTED_UNTIL * width] = t
        if t < until:
            channel = _candidate(batch, jumps, graph, cell, t, choice * total)
            if channel >= 0 and _make(batch, jumps, graph, cell, channel):
                infected += graph.infects[channel]
                _propagate(batch, jumps, graph, cell, t)
                if _has_crossed(batch, graph, cell):
                    break
        elif t < stop:
            window *= 2.0
            until = min(t + window, stop)
            change(graph, batch.first_count, (_clamped(batch, cell, t), _clamped(batch, cell, until)))
            _propagate(batch, jumps, graph, cell, t)
    _integrate_all(batch, jumps, graph, cell, t)
    if not graph.is_sound:
        cell[row.STATUS * width] = records.UNDEFINED


def thin(batch: Batch) -> None:
    """Take each run of the queue to its time `UNTIL`, or until something needs Python."""
    jumps, c = as_jumps(batch.jumps), doubles(batch.memory)
    fill(batch)
    while batch.busy and not batch.halt[0]:
        if batch.n_events:
            watch_conditions(batch)
        for lane in range(batch.width):
            if c[row.RUN * batch.width + lane] >= 0.0 and c[row.STATUS * batch.width + lane] == records.DONE:
                _run(batch, jumps, as_graph(jumps.graph), lane)
        serve(batch)
