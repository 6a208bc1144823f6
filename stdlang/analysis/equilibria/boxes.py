"""Ask interval arithmetic about the equilibria in a box. A box has a row of (low, high) for each unknown."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import conservation
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.ir.tape import Element, Tape
from stdlang.native.loader import attach
from stdlang.native.records import address_of
from stdlang.solvers import entry, records
from stdlang.symbolic import tape as writing
from stdlang.symbolic.tape import NoBounds

MOST_STATES = 24  # the work grows exponentially, so few models near this size are ever proved
NEARLY_EMPTY = 1e-9  # of its usual size: a denominator below this is left out
_RADII = (1e-11, 1e-8, 1e-6)  # relative, for a root's enclosure; near a fold only a larger one holds it
_DEPTH = 2000  # boxes on the stack; each cut adds one
_SLICE = 2_000_000  # operations between chances for Ctrl-C


class Pruned(NamedTuple):
    """The boxes that are too small to cut again, and those that the budget did not reach."""

    leftovers: Floats
    unfinished: Floats
    budget: int  # what is left of it


class Boxes:
    """With `varied`, that parameter is one more unknown, which is resolved in proportion to at least `unit`."""

    def __init__(self, system: System, varied: Element | None = None, unit: float = 1.0) -> None:
        if system.model.densities:
            raise NoBounds("the model has age")
        if system.n > MOST_STATES:
            raise NoBounds(f"the model has more than {MOST_STATES} states")
        self._system, self._weights = system, np.asarray(system.laws.weights)
        self.tape = tape = _tape(system, self._weights, varied)
        self.n, m, nodes = system.n + bool(varied), system.n, len(tape.code)
        self.scale = np.append(system.scale, [unit] if varied else [])
        self._values, self._stack = np.zeros((nodes, 2)), np.zeros((_DEPTH + 1, self.n, 2))
        self._values[self.n : self.n + len(tape.inputs)] = _inputs(system, tape)[:, None]
        self._floors, self._left_out = np.zeros(len(tape.singular)), np.zeros(len(tape.singular), np.int64)
        equations = np.array([*tape.rates, *tape.laws, *(node for _, node in tape.balances)], np.int64)
        self._record = record = records.Pruning()
        record.n, record.n_rows, record.nodes, record.capacity = self.n, m, nodes, _DEPTH
        record.first_computed, record.first_moving = self.n + len(tape.inputs), tape.first_moving
        record.n_equations, record.n_singular = len(equations), len(tape.singular)
        attach(record, code=tape.code, equations=equations, singular=np.array(tape.singular, np.int64))
        attach(record, values=self._values, stack=self._stack, scale=self.scale)
        attach(record, floors=self._floors, left_out=self._left_out, narrowed=np.zeros(nodes, np.int64))
        attach(record, slopes=np.zeros(2 * nodes * self.n), matrix=np.zeros(2 * m * m))
        attach(record, product=np.zeros(2 * m * self.n), work=np.zeros(5 * self.n))
        usual = system.scales.generic()
        self._floors[:] = NEARLY_EMPTY * self._singular_at(np.append(usual, _value(system, varied) if varied else []))
        self._floors[~np.isfinite(self._floors) | self._never_zero()] = 0.0

    def _never_zero(self) -> Bools:
        """A denominator such as 1 + (I / h)^2 may be far below its usual size, and yet nowhere near 0."""
        self._run(records.EVALUATE, np.tile([0.0, np.inf], (self.n, 1)))
        low, high = self._values[self.tape.singular].T
        return np.asarray((low > 0) | (high < 0))

    def _run(self, task: int, box: Floats) -> bool:
        self._stack[0], self._record.task, self._record.depth = box, task, 1
        entry.solver("prune")(address_of(self._record))
        return bool(self._record.depth)

    def _singular_at(self, y: Floats) -> Floats:
        self._run(records.EVALUATE, np.column_stack([y, y]))
        return np.abs(self._values[self.tape.singular]).max(axis=1)

    def is_left_out(self, y: Floats) -> bool:
        return bool((self._singular_at(y) < self._floors).any())

    def left_out(self) -> list[list[int]]:
        """For each denominator or base that has caused a box to be left out, the states that it depends on."""
        reads = self.tape.code[self.tape.singular, 3][self._left_out != 0].tolist()
        return [[k for k in range(self._system.n) if bits >> k & 1] for bits in dict.fromkeys(reads)]

    def bound(self, box: Floats) -> Floats:
        """What the equations alone leave of the box."""
        return self._stack[0].copy() if self._run(records.BOUND, box) else box

    def enclose(self, y: Floats) -> Floats | None:
        """A small box around y that holds exactly one equilibrium."""
        attach(self._record, rows=self._rows(y, use_balances=False))
        for radius in _RADII:
            if self._run(records.ENCLOSE, y[:, None] * [1 - radius, 1 + radius]):
                return self._stack[0].copy()
        return None

    def _rows(self, sizes: Floats, use_balances: bool) -> Ints:
        """A square system: each law takes the place of a large state's rate, and so may the rate of a total."""
        rows, weights = np.array(self.tape.rates, np.int64), self._weights * sizes
        for k, law in enumerate(self.tape.laws):
            if weights[k].any():
                pivot = np.abs(weights[k]).argmax()
                rows[pivot] = law
                weights = weights - np.outer(weights[:, pivot] / weights[k, pivot], weights[k])
        for group, balance in self.tape.balances if use_balances else ():
            if not self._weights[:, group].any():
                rows[group[sizes[group].argmax()]] = balance
        return rows

    def prune(self, boxes: Floats, known: Floats, budget: int, resolution: float, most: int) -> Pruned:
        """`known` are the enclosures of roots or, with a parameter, boxes to leave out. `most` limits the leftovers."""
        record, leftovers = self._record, np.zeros((most, self.n, 2))
        attach(record, rows=self._rows(self._system.scale, True), known=np.array(known, float), leftovers=leftovers)
        self._stack[: len(boxes)] = boxes
        record.task, record.depth, record.resolution = records.PRUNE, len(boxes), resolution
        record.n_known, record.n_leftovers, record.most_leftovers = len(known), 0, most
        while budget > 0 and 0 < record.depth < _DEPTH and record.n_leftovers < most:
            record.budget = allowed = min(budget, _SLICE)
            entry.solver("prune")(address_of(record))
            budget -= allowed - record.budget
        return Pruned(leftovers[: record.n_leftovers], self._stack[: record.depth].copy(), budget)


def _tape(system: System, weights: Floats, varied: Element | None) -> Tape:
    def write() -> Tape:
        groups = [{k} for k in range(system.n)]
        for _, sources, targets in conservation.transfers(system.model):
            for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
                joined = groups[source] | groups[target]
                groups = [joined if k in joined else group for k, group in enumerate(groups)]
        connected = [sorted(group) for k, group in enumerate(groups) if len(group) > 1 and k == min(group)]
        return writing.write(system.model.checked, weights.tolist(), connected, varied)

    return system.model.cached(("tape", weights.tobytes(), varied), write)


def _value(system: System, element: Element) -> float:
    return float(system.parameters.at(system.t, system.start[None], [element.name])[element.name].flat[element.place])


def _inputs(system: System, tape: Tape) -> Floats:
    amounts = {writing.amount(k): system.amounts[k] for k in range(len(tape.laws))}
    elements = [key for key in tape.inputs if isinstance(key, Element) and key not in amounts]
    values = system.parameters.at(system.t, system.start[None], [element.name for element in elements])
    known = amounts | {element: values[element.name].flat[element.place] for element in elements}
    return np.array([known[key] if isinstance(key, Element) else key for key in tape.inputs], float)
