"""Keep an interval round each node of a graph of rates, as the states and the time change.

Ends are not rounded outward, so that an exact value stays one: a rate that is 0 must stay 0.
"""

from __future__ import annotations

import math

from stdlang.ir import tape
from stdlang.native.functions import inlined, native
from stdlang.native.maths import exp, floor, log, power, sin
from stdlang.native.pointers import at
from stdlang.solvers import graph_nodes as field
from stdlang.solvers import intervals
from stdlang.solvers.graph_nodes import ROW
from stdlang.solvers.intervals import Interval
from stdlang.solvers.records import Graph

WIDEST = 0.25  # the largest margin of a hub


@inlined
def bounds(graph: Graph, node: int) -> Interval:
    return graph.bounds[ROW * node + field.LOW], graph.bounds[ROW * node + field.HIGH]


@inlined
def assign(graph: Graph, node: int, new: Interval) -> None:
    graph.bounds[ROW * node + field.LOW], graph.bounds[ROW * node + field.HIGH] = new


@inlined
def _instruction(graph: Graph, node: int) -> int:
    return graph.nodes[ROW * node + field.INSTRUCTION]


@inlined
def _is_hub(graph: Graph, node: int) -> bool:
    return graph.nodes[ROW * node + field.LEVEL] & field.IS_HUB != 0


@inlined
def operand(graph: Graph, node: int, which: int) -> int:
    """A lookup has one operand, as its b is a table."""
    return graph.nodes[ROW * node + (field.B if which and _instruction(graph, node) < tape.LINEAR else field.A)]


@inlined
def _product(a: float, b: float) -> float:
    return 0.0 if a == 0.0 or b == 0.0 else a * b


@native
def _multiplied(a: Interval, b: Interval) -> Interval:
    p, q, r, s = _product(a[0], b[0]), _product(a[0], b[1]), _product(a[1], b[0]), _product(a[1], b[1])
    if p != p or s != s:
        return math.nan, math.nan
    return min(min(p, q), min(r, s)), max(max(p, q), max(r, s))


@native
def _looked_up(graph: Graph, table: int, is_linear: bool, t: float) -> tuple[float, int]:
    """The value, and the number of knots up to t."""
    times, n = (
        at(graph.tables, graph.table_starts[table]),
        (graph.table_starts[table + 1] - graph.table_starts[table]) // 2,
    )
    low, high = 0, n
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if times[middle] <= t else (low, middle)
    k = max(low - 1, 0)
    if is_linear and 0 < low < n:
        return times[n + k] + (t - times[k]) * (times[n + k + 1] - times[n + k]) / (times[k + 1] - times[k]), low
    return times[n + k], low


@native
def _rare(graph: Graph, instruction: int, a: Interval, b: Interval, table: int) -> Interval:
    if instruction >= tape.LINEAR:
        first, k = _looked_up(graph, table, instruction == tape.LINEAR, a[0])
        last, end = _looked_up(graph, table, instruction == tape.LINEAR, a[1])
        values = at(graph.tables, (graph.table_starts[table] + graph.table_starts[table + 1]) // 2)
        low, high = min(first, last), max(first, last)
        for knot in range(k, end):
            low, high = min(low, values[knot]), max(high, values[knot])
        return low, high
    if instruction == tape.MAX:
        return max(a[0], b[0]), max(a[1], b[1])
    if instruction == tape.STEP:
        return 1.0 if a[0] > b[1] else 0.0, 1.0 if a[1] > b[0] else 0.0
    if instruction == tape.FLOOR:
        return floor(a[0]), floor(a[1])
    if instruction == tape.EXP:
        return exp(a[0]), exp(a[1])
    if instruction == tape.LOG:
        return log(a[0]), log(a[1])
    if a[0] == a[1] and b[0] == b[1]:
        value = sin(a[0]) if instruction == tape.SIN else power(a[0], b[0])
        return value, value
    is_whole = instruction == tape.POWER and b[0] == b[1] and b[0] == floor(b[0]) and b[0] >= 1.0
    return intervals.evaluate(tape.WHOLE_POWER if is_whole else instruction, a, b, int(b[0]) if is_whole else 0)


@inlined
def _applied(graph: Graph, node: int, a: Interval, b: Interval) -> Interval:
    instruction = _instruction(graph, node)
    if instruction == tape.ADD:
        return a[0] + b[0], a[1] + b[1]
    if instruction == tape.COPY:
        return a
    if instruction == tape.MUL:
        return (a[0] * b[0], a[1] * b[1]) if a[0] > 0.0 and b[0] > 0.0 else _multiplied(a, b)
    if instruction == tape.RATIO:
        if a[0] >= 0.0 and b[0] > 0.0:
            return a[0] / b[1], a[1] / b[0]
        return _multiplied(a, (1.0 / b[1], 1.0 / b[0]) if b[0] >= 0.0 or b[1] < 0.0 else (-math.inf, math.inf))
    return _rare(graph, instruction, a, b, graph.nodes[ROW * node + field.B])


@inlined
def _computed(graph: Graph, node: int) -> Interval:
    return _applied(graph, node, bounds(graph, operand(graph, node, 0)), bounds(graph, operand(graph, node, 1)))


@inlined
def _is_known(graph: Graph, node: int) -> bool:
    low, high = bounds(graph, node)
    if graph.stamps[node] != graph.stamp and (low == high or _instruction(graph, node) == tape.LEAF):
        graph.values[node], graph.stamps[node] = low, graph.stamp
    return graph.stamps[node] == graph.stamp


@native
def exact(graph: Graph, node: int, time: int, t: float) -> float:
    """The value of a node, where the node `time` has the value t."""
    graph.stamp += 1
    graph.values[time], graph.stamps[time] = t, graph.stamp
    graph.stack[0], depth = node, 0 if _is_known(graph, node) else 1
    while depth:
        top = graph.stack[depth - 1]
        a, b = operand(graph, top, 0), operand(graph, top, 1)
        if _is_known(graph, a) and _is_known(graph, b):
            x, y = graph.values[a], graph.values[b]
            graph.values[top], graph.stamps[top] = _applied(graph, top, (x, x), (y, y))[0], graph.stamp
            graph.waste += 1
            depth -= 1
        else:
            graph.stack[depth] = b if graph.stamps[a] == graph.stamp else a
            depth += 1
    return graph.values[node]


@inlined
def _widened(graph: Graph, own: Interval) -> Interval:
    return own[0] - graph.margin * abs(own[0]), own[1] + graph.margin * abs(own[1])


@inlined
def _enqueue(graph: Graph, node: int) -> None:
    flagged = graph.nodes[ROW * node + field.LEVEL]
    if not flagged & field.IS_QUEUED:
        level = flagged // field.FLAGS
        graph.nodes[ROW * node + field.LEVEL], graph.queue[graph.ends[level]] = flagged + field.IS_QUEUED, node
        graph.ends[level] += 1


@inlined
def change(graph: Graph, node: int, new: Interval) -> None:
    """Set a node, and queue those that read it."""
    assign(graph, node, new)
    first, others = graph.nodes[ROW * node + field.PARENT], graph.nodes[ROW * node + field.OTHERS]
    if first >= 0:
        _enqueue(graph, first)
    if others >= 0:
        _enqueue(graph, others)
    elif others != field.NONE:
        k = field.LISTED - others
        while graph.parents[k] >= 0:
            _enqueue(graph, graph.parents[k])
            k += 1
        if _is_hub(graph, node):
            graph.allowance += k + others


@native
def tighten(graph: Graph) -> None:
    """Compute every node from the leaves."""
    for node in range(graph.size):
        if _instruction(graph, node) != tape.LEAF:
            new = _computed(graph, node)
            assign(graph, node, _widened(graph, new) if _is_hub(graph, node) else new)
    graph.waste, graph.allowance = 0, graph.size


@inlined
def refreshed(graph: Graph, node: int) -> tuple[Interval, bool]:
    """A queued node's new interval, and whether it differs. That of a hub only grows, when its value has left it."""
    graph.nodes[ROW * node + field.LEVEL] -= field.IS_QUEUED
    old, new = bounds(graph, node), _computed(graph, node)
    if not _is_hub(graph, node):
        return new, new[0] != old[0] or new[1] != old[1]
    if old[0] <= new[0] and new[1] <= old[1]:
        return old, False
    graph.margin = min(2.0 * graph.margin, WIDEST)
    low, high = _widened(graph, new)
    return (old[0] if old[0] <= new[0] else low, old[1] if new[1] <= old[1] else high), True
