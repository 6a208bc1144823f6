"""A model's flows with every group written out, as a graph of scalar instructions.

After an event, only the nodes that depend on the changed states are computed again. A sum is a balanced tree, so that
takes logarithmic time and gathers no rounding error. A node on which many channels depend, such as a force of
infection, is a hub: it shows those channels an interval, and need not disturb them while it stays inside.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Bools, Ints
from stdlang.ir import formulas, tape
from stdlang.ir import operations as op
from stdlang.ir.equations import Assign, Loop, define, flat_positions, read_by
from stdlang.ir.interpreter import within
from stdlang.ir.nodes import Apply, Formula, Ref, Time
from stdlang.runtime import channels
from stdlang.runtime.compiled import Compiled

_HUB = 24  # channels or nodes: to compute more of them after each event costs more than an interval's rejections
_WIDEST_HUB = 4  # readers for each channel; a hub with more costs too much whenever it leaves its interval
_MOST_NODES = 20_000_000  # each of which takes about 100 bytes
_FOLDED = {op.ADD: tape.ADD, op.MUL: tape.MUL, op.TIMES_OR_ZERO: tape.MUL, op.MAX: tape.MAX}
_DIRECT = {op.DIVIDE: tape.RATIO, op.RATIO: tape.RATIO, op.POW: tape.POWER, op.EXP: tape.EXP, op.LOG: tape.LOG}
_DIRECT |= {op.FLOOR: tape.FLOOR, op.SIN: tape.SIN, op.GT: tape.STEP}
_LOOKUPS = {op.LINEAR: tape.LINEAR, op.STEPS: tape.STEPS}


class NoGraph(Exception):
    """The model cannot be written so; the message says why."""


class RateGraph(NamedTuple):
    """The first nodes are the states and then the time. The last are the rates of the integrated counts, those of the
    channels, and the tree that adds those up.
    """

    code: Ints  # a row for each node: its instruction, its two operands and its level
    is_hub: Bools
    starts: Ints  # where each node's `parents` begin
    parents: Ints
    constants: list[tuple[int, Assign]]  # a first node, and the values of those from it on
    tables: list[str]
    triggers: Ints  # for each `when`, its node, or -1 if it does not depend on the state
    first_integral: int
    first_rate: int

    def disturbed(self, state: int) -> int:
        """How many nodes a change in the state has computed again, if no hub leaves its interval."""
        seen: set[int] = set()
        front = {state}
        while front:
            front = {
                p for node in front for p in self.parents[self.starts[node] : self.starts[node + 1]].tolist()
            } - seen
            seen |= front
            front = {node for node in front if not self.is_hub[node]}
        return len(seen)


class _Nodes(NamedTuple):
    ids: Ints
    level: int  # above that of any operand


class _Builder:
    def __init__(self, model: Compiled) -> None:
        self.model, self.equations = model, model.equations
        self.blocks: list[Ints] = []
        self.size = 0
        self.constants: list[tuple[int, Assign]] = []
        self.tables: list[str] = []
        self._leaves = self._leaf(model.n_states + 1)
        self.variable = functools.cache(self._variable)
        self.number = functools.cache(lambda value: self._constant(value, ()))

    def _block(self, instruction: int, a: Ints, b: Ints | int, level: int) -> _Nodes:
        shape = np.broadcast_shapes(a.shape, np.shape(b))
        first, self.size = self.size, self.size + math.prod(shape)
        if self.size > _MOST_NODES:
            raise NoGraph("it has too many terms")
        columns = (np.broadcast_to(column, shape).ravel() for column in (instruction, a, b, level))
        self.blocks.append(np.stack(list(columns), axis=1).astype(np.int64))
        return _Nodes(np.arange(first, self.size).reshape(shape), level)

    def _leaf(self, count: int) -> Ints:
        ids = np.arange(self.size, self.size + count)
        return self._block(tape.LEAF, ids, ids, 0).ids

    def apply(self, instruction: int, a: _Nodes, b: _Nodes | None = None) -> _Nodes:
        b = b or a
        return self._block(instruction, a.ids, b.ids, max(a.level, b.level) + 1)

    def _constant(self, formula: Formula, over: tuple[Loop, ...]) -> _Nodes:
        free = formulas.free_indices(formula)
        statement = Assign("", (), tuple(loop for loop in over if loop.over in free), formula)
        self.constants.append((self.size, statement))
        shape = [loop.stop - loop.start if loop.over in free else 1 for loop in over]
        return _Nodes(self._leaf(statement.count_of_passes).reshape(shape), 0)

    def _is_static(self, formula: Formula) -> bool:
        return all(map(self.equations.is_static, formulas.names(formula)))

    def _variable(self, name: str) -> _Nodes:
        """A state is copied, since the copy may be a hub."""
        if name == "t":
            return self.apply(tape.COPY, _Nodes(self._leaves[-1:].reshape(()), 0))
        variable = self.equations.variables[name]
        if variable.kind == "state":
            return self.apply(tape.COPY, _Nodes(self._leaves[self.model.layout[name]].reshape(variable.shape), 0))
        return self.total(self.equations.definitions[name], variable.shape)

    def _factors(self, formula: Formula) -> tuple[list[Formula], list[Formula]]:
        """Those above the line and those below it, with the lets that are products written out."""
        found: tuple[list[Formula], list[Formula]] = [], []
        for side, factors in enumerate(formulas.fraction(formula)):
            for factor in factors:
                above, below = self._factors(own) if (own := self._product(factor)) else ([factor], [])
                found[side].extend(above)
                found[1 - side].extend(below)
        return found

    def _product(self, factor: Formula) -> Formula | None:
        if not isinstance(factor, Ref) or factor.name in self.model.layout or self._is_static(factor):
            return None
        statement, *others = self.equations.definitions[factor.name]
        indices = [loop.over for loop in statement.loops]
        is_whole = not others and statement == define(factor.name, indices, statement.formula, statement.span)
        if not is_whole or not formulas.is_a(statement.formula, op.MUL, op.RATIO):
            return None
        return formulas.substitute(statement.formula, dict(zip(indices, factor.subs, strict=True)))

    def _terms(self, statement: Assign, shape: tuple[int, ...]) -> tuple[Ints, _Nodes]:
        """The places that a statement adds to, and what it adds. A factor of a whole sum is taken out of it."""
        places = flat_positions(statement.subs, shape, statement.loops)
        if not statement.reduces:
            return places, self.passes([statement])
        kept = {sub.of for sub in statement.subs}
        outer = statement._replace(loops=tuple(loop for loop in statement.loops if loop.over in kept))
        sides = self._factors(statement.formula)
        common = [[f for f in side if kept >= {*formulas.free_indices(f)} and not self._is_static(f)] for side in sides]
        if not any(common):
            return places, self.passes([statement])
        inner = formulas.quotient(*([f for f in side if f not in own] for side, own in zip(sides, common, strict=True)))
        places, sums = self.added(places, self.passes([statement._replace(formula=inner)]))
        order = np.argsort(flat_positions(outer.subs, shape, outer.loops))
        for instruction, factors in zip((tape.MUL, tape.RATIO), common, strict=True):
            ids, level = self.passes([outer._replace(formula=formulas.mul(*factors, 1.0))])
            sums = self.apply(instruction, sums, _Nodes(ids[order], level))
        return places, sums

    def total(self, statements: Sequence[Assign], shape: tuple[int, ...]) -> _Nodes:
        parts = [self._terms(statement, shape) for statement in statements]
        places = np.concatenate([np.zeros(0, np.int64), *(own for own, _ in parts)])
        places, terms = self.added(places, _joined([nodes for _, nodes in parts]))
        ids = np.full(math.prod(shape), self.number(0.0).ids)
        ids[places] = terms.ids
        return _Nodes(ids.reshape(shape), terms.level)

    def added(self, places: Ints, terms: _Nodes) -> tuple[Ints, _Nodes]:
        """Add up the terms that have the same place, in pairs."""
        order = np.argsort(places, kind="stable")
        places, ids, level = places[order], terms.ids[order], terms.level
        while len(seconds := np.flatnonzero((np.arange(len(places)) - np.searchsorted(places, places)) % 2)):
            ids[seconds - 1], level = self._block(tape.ADD, ids[seconds - 1], ids[seconds], level + 1)
            places, ids = np.delete(places, seconds), np.delete(ids, seconds)
        return places, _Nodes(ids, level)

    def passes(self, statements: Sequence[Assign]) -> _Nodes:
        found = [self.nodes(s.formula, s.loops) for s in statements]
        shapes = ([loop.stop - loop.start for loop in s.loops] for s in statements)
        return _joined([n._replace(ids=np.broadcast_to(n.ids, shape)) for n, shape in zip(found, shapes, strict=True)])

    def nodes(self, formula: Formula, over: tuple[Loop, ...]) -> _Nodes:
        """With an axis for each loop, whose length is 1 if the formula does not read its index."""
        if self._is_static(formula):
            return self.number(formula) if isinstance(formula, float) else self._constant(formula, over)
        match formula:
            case Time():
                return self.variable("t")
            case Ref(name, subs):
                ids, level = self.variable(name)
                return _Nodes(np.asarray(ids[within(subs, ids.shape, over)]), level)
            case Apply(operation, args) if operation in _FOLDED:
                fixed = [arg for arg in args if self._is_static(arg)]
                parts = [formulas.make(operation, *fixed)] if len(fixed) > 1 else fixed
                operands = [self.nodes(arg, over) for arg in (*parts, *(arg for arg in args if arg not in fixed))]
                operands.sort(key=lambda nodes: nodes.ids.size)  # so that what all groups share is computed once
                return functools.reduce(functools.partial(self.apply, _FOLDED[operation]), operands)
            case Apply(operation, args) if operation in _DIRECT:
                return self.apply(_DIRECT[operation], *(self.nodes(arg, over) for arg in args))
            case Apply(operation, (_, argument)) if operation in _LOOKUPS:
                self.tables.append(formulas.table_of(formula))
                ids, level = self.nodes(argument, over)
                return self._block(_LOOKUPS[operation], ids, len(self.tables) - 1, level + 1)
            case Apply(operation, args) if operation.bounds:
                return self.nodes(formulas.simplified(operation.bounds(*args)), over)
        assert isinstance(formula, Apply)  # an index is static
        raise NoGraph(f"stdlang has no bounds for {formula.op.name}")


def _joined(parts: Sequence[_Nodes]) -> _Nodes:
    ids = np.concatenate([np.zeros(0, np.int64), *(part.ids.ravel() for part in parts)])
    return _Nodes(ids, max((part.level for part in parts), default=0))


def build(model: Compiled) -> RateGraph:
    if model.has_timed_conditions:
        raise NoGraph("a condition depends on both the state and the time")
    equations, own, builder = model.equations, channels.of(model), _Builder(model)
    rates = builder.passes([flow.statement for flow in model.checked.flows])
    builder.variable.cache_clear()  # conditions and counts get nodes of their own, so that no hub blurs them
    first_exact = builder.size
    whens = model.checked.whens
    triggers = [builder.variable(e.trigger).ids.item() if e.trigger in equations.moving else -1 for e in whens]
    integrals = []
    for count in equations.of_kind("count"):
        if model.layout[count.name].start in own.integrated:
            terms = [term for term in equations.terms if term.name == count.name]
            if not equations.timed.isdisjoint(read_by(terms)):
                raise NoGraph(f"the count '{count.name}' is the integral of a rate that varies in time")
            integrals.append(builder.total(terms, count.shape))
    first_integral = builder.size
    builder.apply(tape.COPY, _joined(integrals))
    first_rate = builder.size
    builder.added(np.zeros(len(own.flows), np.int64), builder.apply(tape.COPY, rates))
    code = np.concatenate(builder.blocks)
    children, parents = _edges(code, 0)
    order = np.argsort(children, kind="stable")
    starts = np.searchsorted(children[order], np.arange(len(code) + 1)).astype(np.int64)
    is_hub = (np.diff(starts) > _HUB) & (np.arange(len(code)) < first_exact) & (code[:, 0] != tape.LEAF)
    if np.diff(starts)[is_hub].max(initial=0) > _WIDEST_HUB * len(own.flows):
        raise NoGraph("each entry of a matrix depends on something that all the groups share")
    _add_hubs(is_hub, builder.blocks, first_rate, len(own.flows))
    found = builder.constants, builder.tables, np.array(triggers, np.int64), first_integral, first_rate
    return RateGraph(code, is_hub, starts, parents[order], *found)


def _edges(code: Ints, first: int) -> Ints:
    """A row of operands, and a row of the nodes that read them. These nodes are numbered from `first`."""
    nodes, (instruction, a, b) = first + np.arange(len(code)), code.T[:3]
    has_a = instruction != tape.LEAF
    has_b = has_a & (a != b) & ~np.isin(instruction, list(_LOOKUPS.values()))
    return np.concatenate([[a[has_a], nodes[has_a]], [b[has_b], nodes[has_b]]], axis=1)


def _add_hubs(is_hub: Bools, blocks: list[Ints], first_rate: int, n_channels: int) -> None:
    """Mark the nodes from which many channels are reached, other than through a later hub."""
    end, reached = len(is_hub), np.zeros(len(is_hub))
    reached[first_rate : first_rate + n_channels] = 1
    for block in reversed(blocks):
        end -= len(block)
        is_hub[end : end + len(block)] |= (reached[end : end + len(block)] > _HUB) & (block[:, 0] != tape.LEAF)
        children, parents = _edges(block, end)
        np.add.at(reached, children, reached[parents] * ~is_hub[parents])
