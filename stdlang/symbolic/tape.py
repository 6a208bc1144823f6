"""Write a small model's rates on a tape, in the form that interval arithmetic overestimates least.

An interval loses the fact that two occurrences of x are the same number. So terms that cancel are removed, common
factors are taken out, and x / (x + y) is one instruction. Each rewriting is exact: only whole numbers are combined.
"""

from __future__ import annotations

import collections
import functools
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from stdlang.ir import formulas, tape
from stdlang.ir import operations as op
from stdlang.ir.checked import Checked
from stdlang.ir.equations import Assign, flat_place, unrolled
from stdlang.ir.nodes import Apply, Formula, Ref, Time
from stdlang.ir.tape import Element, Tape

_MOST_TERMS = 4000  # with the groups written out
_LARGEST_POWER = 16  # that is held as repeated factors
_INSTRUCTIONS = {op.EXP: tape.EXP, op.LOG: tape.LOG, op.MAX: tape.MAX, op.FLOOR: tape.FLOOR, op.SIN: tape.SIN}
_Product: TypeAlias = tuple[int, ...]  # of nodes, in order
_Sum: TypeAlias = dict[_Product, int]  # each product with its multiple


class NoBounds(Exception):
    """The model cannot be put on a tape; the message says why."""


def _added(sums: Iterable[_Sum]) -> _Sum:
    total: collections.Counter[_Product] = collections.Counter()
    for own in sums:
        total.update(own)
    return {product: multiple for product, multiple in total.items() if multiple}


def _times(terms: _Sum, factors: _Product, multiple: int = 1) -> _Sum:
    return {tuple(sorted(product + factors)): own * multiple for product, own in terms.items()}


class _Writer:
    def __init__(self, model: Checked, unknowns: list[Element]) -> None:
        self.model, self.equations, self.n = model, model.equations, len(unknowns)
        self.code = [(tape.LEAF, 0, 0, 1 << k) for k in range(self.n)]
        self.leaves: dict[Element | float, int] = {element: k for k, element in enumerate(unknowns)}
        self.singular: dict[int, None] = {}
        self._nodes: dict[tuple[int, int, int], int] = {}
        self._sums: dict[int, _Sum] = {}  # what each node that is a sum was made from
        self._unknown = {element.name for element in unknowns}
        self._moving = self.equations.moving | self.equations.depending_on(self._unknown)
        self._infected = {
            k for k, (name, place) in enumerate(unknowns) if self.equations.variables[name].carriers[place]
        }
        self._budget = _MOST_TERMS
        self.value = functools.cache(self._value)
        self.unrolled = functools.cache(self._unrolled)

    def leaf(self, key: Element | float) -> int:
        if key not in self.leaves:
            self.leaves[key] = len(self.code)
            self.code.append((tape.LEAF, 0, 0, 0))
        return self.leaves[key]

    def node(self, instruction: int, a: int, b: int | None = None) -> int:
        key = instruction, a, a if b is None else b
        if key not in self._nodes:
            self._nodes[key] = len(self.code)
            reads = self.code[a][3] | (0 if instruction == tape.WHOLE_POWER else self.code[key[2]][3])
            self.code.append((*key, reads))
        return self._nodes[key]

    def _moves(self, node: int) -> bool:
        return self.code[node][3] != 0

    def _unrolled(self, statements: tuple[Assign, ...]) -> dict[int, list[Formula]]:
        self._budget -= sum(statement.count_of_passes for statement in statements)
        if self._budget < 0:
            raise NoBounds(f"with its groups written out the model has more than {_MOST_TERMS:,} terms")
        found: dict[int, list[Formula]] = {}
        for statement in statements:
            for place, formula in unrolled(statement, self.equations.variables[statement.name].shape):
                found.setdefault(place, []).append(formula)
        return found

    def total(self, statements: tuple[Assign, ...], place: int) -> _Sum:
        return _added(map(self.terms, self.unrolled(statements).get(place, ())))

    def _value(self, element: Element) -> _Sum:
        if element.name in self.model.lagged:  # at an equilibrium the past is the present
            element = element._replace(name=self.model.lagged[element.name].state)
        if (whole := element._replace(place=tape.ALL)) in self.leaves:
            element = whole
        if element.name in self._unknown or element.name not in self._moving:
            return {(self.leaf(element),): 1}
        return self.total(self.equations.definitions[element.name], element.place)

    def terms(self, formula: Formula) -> _Sum:
        match formula:
            case float() if formula in (0.0, 1.0, -1.0):
                return {(): int(formula)} if formula else {}
            case float():
                return {(self.leaf(abs(formula)),): 1 if formula > 0 else -1}
            case Time():
                return {(self.leaf(Element("t")),): 1}
            case Ref(name):
                return self.value(Element(name, flat_place(formula, self.equations.variables[name].shape)))
            case Apply(op.ADD, args):
                return _added(map(self.terms, args))
            case Apply(op.MUL | op.TIMES_OR_ZERO, args):  # in intervals too, 0 times anything is 0
                return self._product(map(self.terms, args))
            case Apply(op.DIVIDE | op.RATIO, (top, bottom)):
                return self._quotient(self.terms(top), self.terms(bottom))
            case Apply(op.POW, (base, float(n))) if n.is_integer() and abs(n) <= _LARGEST_POWER:
                power = self._product([self.terms(base)] * int(abs(n)))
                return power if n >= 0 else self._quotient({(): 1}, power)
            case Apply(op.POW, (base, exponent)):
                self._note_singular(node := self.write(self.terms(base)))
                return {(self.node(tape.POWER, node, self.write(self.terms(exponent))),): 1}
            case Apply(op.GT, (a, b)):
                return {(self.node(tape.STEP, self.write(self.terms(formulas.minus(a, b)))),): 1}
            case Apply(operation, args) if operation in _INSTRUCTIONS:
                return {(self.node(_INSTRUCTIONS[operation], *(self.write(self.terms(arg)) for arg in args)),): 1}
            case Apply(operation, args) if operation.bounds:
                return self.terms(operation.bounds(*args))
        assert isinstance(formula, Apply)  # with the groups written out, every index is a number
        raise NoBounds(f"stdlang has no interval arithmetic for {formula.op.name}")

    def _note_singular(self, node: int) -> None:
        if self._moves(node):
            self.singular[node] = None

    def _factors(self, terms: _Sum) -> tuple[_Product, int]:
        return next(iter(terms.items())) if len(terms) == 1 else ((self.write(terms),), 1)

    def _product(self, factors: Iterable[_Sum]) -> _Sum:
        found: _Sum = {(): 1}
        for factor in factors:
            found = _times(found, *self._factors(factor)) if factor else {}
        return found

    def _quotient(self, top: _Sum, bottom: _Sum) -> _Sum:
        if not top:
            return {}
        above, multiple = self._factors(top)
        below, sign = self._factors(bottom)
        below = below if abs(sign) == 1 else (*below, self.leaf(float(abs(sign))))
        kept = sorted(above, key=lambda node: node in self._infected)  # an infected class is better as a common factor
        quotients = []
        for whole in below:
            self._note_singular(whole)
            quotients.append(self._share(kept, whole) or self.node(tape.INVERSE, whole))
        return {tuple(sorted([*kept, *quotients])): multiple if sign > 0 else -multiple}

    def _share(self, factors: list[int], whole: int) -> int | None:
        """If some of the factors are a part of the whole, take them out of the list, and give their share."""
        terms = self._sums.get(whole, {})
        candidates = [([node], self._sums.get(node, {(node,): 1})) for node in factors if self._moves(node)]
        candidates += [(list(product), {product: 1}) for product in terms if any(map(self._moves, product))]
        for used, part in candidates if all(multiple > 0 for multiple in terms.values()) else ():
            if part.items() <= terms.items() and collections.Counter(used) <= collections.Counter(factors):
                for node in used:
                    factors.remove(node)
                return self.node(tape.SHARE, self.write(part), self.write(_added([terms, _times(part, (), -1)])))
        return None

    def expanded(self, terms: _Sum) -> _Sum:
        """With each constant times a sum multiplied out, so that births and deaths meet state by state."""
        found = []
        for product, multiple in terms.items():
            moving = [node for node in product if self._moves(node)]
            if len(moving) == 1 and moving[0] in self._sums:
                fixed = tuple(node for node in product if node != moving[0])
                found.append(self.expanded(_times(self._sums[moving[0]], fixed, multiple)))
            else:
                found.append({product: multiple})
        return _added(found)

    def write(self, terms: _Sum) -> int:
        node = self._horner(terms)
        if len(terms) > 1:
            self._sums.setdefault(node, terms)
        return node

    def _horner(self, terms: _Sum) -> int:
        """Take out the factor that the most terms share; states go before anything else."""
        if len(terms) <= 1:
            return self._monomial(*next(iter(terms.items()))) if terms else self.leaf(0.0)
        counts = collections.Counter(node for product in terms for node in set(product) if self._moves(node))
        common = max(counts, key=lambda node: (counts[node] > 1, node < self.n, counts[node], -node), default=None)
        if common is None or counts[common] == 1:
            return functools.reduce(
                functools.partial(self.node, tape.ADD), (self._monomial(*t) for t in sorted(terms.items()))
            )
        inside = {p[: p.index(common)] + p[p.index(common) + 1 :]: m for p, m in terms.items() if common in p}
        rest = {product: multiple for product, multiple in terms.items() if common not in product}
        node = self.node(tape.MUL, common, self._horner(inside))
        return self.node(tape.ADD, node, self._horner(rest)) if rest else node

    def _monomial(self, product: _Product, multiple: int) -> int:
        counts = collections.Counter(product)
        nodes = [node if count == 1 else self.node(tape.WHOLE_POWER, node, count) for node, count in counts.items()]
        if abs(multiple) != 1 or not nodes:
            nodes.append(self.leaf(float(abs(multiple))))
        node = functools.reduce(functools.partial(self.node, tape.MUL), sorted(nodes, key=self._moves))
        return node if multiple > 0 else self.node(tape.NEGATE, node)


def amount(law: int) -> Element:
    """The input that holds a conserved total's value."""
    return Element("amount#", law)


def write(
    model: Checked, laws: Sequence[Sequence[float]], connected: Sequence[list[int]], varied: Element | None
) -> Tape:
    """The unknowns are the states, and then any `varied` parameter. `laws` are the weights of conserved totals."""
    equations = model.equations
    states = [Element(v.name, k) for v in equations.of_kind("state") for k in range(v.size)]
    writer = _Writer(model, states + ([varied] if varied else []))
    own = {name: tuple(term for term in equations.terms if term.name == name) for name, _ in states}
    sums = [writer.total(own[name], place) for name, place in states]
    rates = [writer.write(writer.expanded(terms)) for terms in sums]
    balances = [(group, writer.write(writer.expanded(_added(sums[k] for k in group)))) for group in connected]
    totals = []
    for k, weights in enumerate(laws):
        total = writer.write(_added(_times(writer.terms(float(w)), (j,)) for j, w in enumerate(weights) if w))
        totals.append(writer.node(tape.ADD, total, writer.node(tape.NEGATE, writer.leaf(amount(k)))))
    return _ordered(writer, rates, balances, totals)


def _ordered(writer: _Writer, rates: list[int], balances: list[tuple[list[int], int]], laws: list[int]) -> Tape:
    code = np.array(writer.code, np.int64)
    rank = np.where(
        np.arange(len(code)) < writer.n, 0, np.where(code[:, 0] == tape.LEAF, 1, np.where(code[:, 3], 3, 2))
    )
    order = np.argsort(rank, kind="stable")
    new = np.argsort(order)
    code[:, 1] = new[code[:, 1]]
    code[:, 2] = np.where(code[:, 0] == tape.WHOLE_POWER, code[:, 2], new[code[:, 2] % len(code)])
    return Tape(
        code[order],
        list(writer.leaves)[writer.n :],
        int((rank < 3).sum()),
        new[rates].tolist(),
        [(group, int(new[node])) for group, node in balances],
        [int(new[node]) for node in laws],
        [int(new[node]) for node in writer.singular],
    )
