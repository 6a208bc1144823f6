"""Symbolic elimination whose work is bounded by the size of the expressions.

sympy has no limit of its own, and a clock would make the formula depend on the machine. So each expression is measured
before sympy works on it, and equations are solved only where the steps are known in advance.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import sympy

from stdlang.analysis.reproduction.algebra import OutOfReach, bounded
from stdlang.symbolic.translate import Expression

_WORK = 40_000  # in nodes and terms handled: a few seconds of sympy's time at most
_MOST_TERMS = 64  # of a polynomial to factorise, beyond which the time grows steeply
_MOST_SYMBOLS = 24  # likewise: sympy nests its polynomials one level for each
_HIGHEST_POWER = 12  # likewise
_LIMIT_NODES = 80  # of an expression whose limit needs a series


class _Size(NamedTuple):
    """An expression's nodes; and over a common denominator, a bound on the numerator's terms, and the factors below."""

    nodes: int
    terms: int
    below: Counter[Expression]


class Budget:
    """Each method raises OutOfReach rather than begin work that is too large, alone or with all before it."""

    def __init__(self) -> None:
        self._left = _WORK
        self._sizes: dict[Expression, _Size] = {}
        self._factored: dict[Expression, Expression] = {}

    def _spend(self, work: int) -> None:
        self._left -= work
        if self._left < 0:
            raise OutOfReach

    def _size(self, expression: Expression) -> _Size:
        if expression not in self._sizes:
            self._sizes[expression] = self._measure(expression)
        return self._sizes[expression]

    def _expanded(self, factors: Counter[Expression]) -> int:
        return math.prod(math.comb(self._size(base).terms + k - 1, k) for base, k in factors.items())

    def _measure(self, expression: Expression) -> _Size:
        parts = [self._size(part) for part in expression.args]
        nodes = 1 + sum(part.nodes for part in parts)
        below: Counter[Expression] = Counter()
        if expression.is_Add:
            for part in parts:
                below |= part.below
            return _Size(nodes, sum(part.terms * self._expanded(below - part.below) for part in parts), below)
        if expression.is_Mul:
            return _Size(nodes, math.prod(part.terms for part in parts), sum((part.below for part in parts), below))
        if expression.is_Pow and expression.exp.is_Rational:
            base, k = expression.base, math.ceil(abs(expression.exp))
            if k > _HIGHEST_POWER:
                return _Size(nodes, _MOST_TERMS + 1, below)
            above, below = Counter({base: k}), Counter({x: k * power for x, power in parts[0].below.items()})
            if expression.exp < 0:
                above, below = below, above
            return _Size(nodes, self._expanded(above), below)
        return _Size(nodes, max((part.terms for part in parts), default=1), below)  # sympy expands arguments too

    def _cost(self, expression: Expression) -> int:
        """Of factorising, which takes the factors of a product one by one."""
        cost = self._size(expression).nodes
        for part in sympy.Mul.make_args(expression) if cost <= self._left else ():
            base = part.base if part.is_Pow and part.exp.is_Rational else part
            terms, symbols = self._size(base).terms, len(base.free_symbols)
            if terms > _MOST_TERMS or symbols > _MOST_SYMBOLS:
                return _WORK + 1
            cost += terms * symbols + symbols**3 // 2  # measured: many symbols cost far more than many terms
        return cost

    def affords(self, expression: Expression) -> bool:
        return self._cost(expression) <= self._left

    def derivative(self, expression: Expression, x: Expression) -> Expression:
        if not expression.has(x):
            return sympy.S.Zero
        self._spend(self._size(expression).nodes)
        return expression.diff(x)

    def factor(self, expression: Expression) -> Expression:
        if expression not in self._factored:
            self._spend(self._cost(expression))
            self._factored[expression] = sympy.factor(expression)
        return self._factored[expression]

    def limit(self, expression: Expression, x: Expression) -> Expression:
        """As x falls to 0."""
        expression = self.factor(expression)
        if not (direct := expression.xreplace({x: sympy.S.Zero})).has(sympy.nan, sympy.zoo, sympy.oo):
            return direct
        outside, inside = expression.as_independent(x, as_Add=False)
        self._spend(_WORK * self._size(inside).nodes // _LIMIT_NODES)
        return outside * sympy.limit(inside, x, 0)


def solve_linear(matrix: Expression, sides: Expression, budget: Budget) -> Expression:
    """By Gaussian elimination. The matrix is V, an M-matrix, so no pivot is 0."""
    n = matrix.rows
    rows = matrix.row_join(sides).tolist()
    for k in range(n):
        pivot = rows[k] = [budget.factor(entry / rows[k][k]) if entry != 0 else entry for entry in rows[k]]
        for j, row in enumerate(rows):
            if j != k and row[k] != 0:
                rows[j] = [budget.factor(a - row[k] * b) if b != 0 else a for a, b in zip(row, pivot, strict=True)]
    return sympy.Matrix(rows)[:, n:]


def solutions(
    equations: list[Expression], unknown: list[Expression], budget: Budget
) -> Iterator[dict[Expression, Expression]]:
    """The isolated solutions with no unknown at 0 that can be reached by eliminating one unknown at a time."""
    if not unknown:
        yield {}
        return
    equations = sorted((e for e in equations if e.has(*unknown)), key=sympy.count_ops)
    for k, equation in enumerate(equations):
        powers = (part.as_base_exp() for part in sympy.Mul.make_args(budget.factor(equation)))
        factors = [base for base, power in powers if power.is_positive and base.has(*unknown) and base not in unknown]
        if roots := [root for factor in factors for root in _roots(factor, unknown)]:
            for x, value in roots:
                others = [bounded(e.xreplace({x: value})) for e in equations[:k] + equations[k + 1 :]]
                for rest in solutions(others, [y for y in unknown if y != x], budget):
                    yield rest | {x: budget.factor(value.xreplace(rest))}
            return


def _roots(equation: Expression, unknown: list[Expression]) -> list[tuple[Expression, Expression]]:
    """For an unknown in which it is linear; or for its only one, if that is quadratic or stands just once."""
    present = [x for x in unknown if equation.has(x)]
    polynomials = [p for x in present if (p := equation.as_poly(x)) is not None]
    for polynomial in polynomials:
        if polynomial.degree() == 1:
            slope, constant = polynomial.all_coeffs()
            return [(polynomial.gen, -constant / slope)]
    x, *others = present
    if others:
        return []
    if polynomials and polynomials[0].degree() == 2:
        a, b, c = polynomials[0].all_coeffs()
        return [(x, (sign * sympy.sqrt(b**2 - 4 * a * c) - b) / (2 * a)) for sign in (1, -1)]
    return [(x, _inverted(equation, x))] if equation.count(x) == 1 else []


def _inverted(equation: Expression, x: Expression) -> Expression:
    """Undo the operations around the one x, from the outside in, taking the principal root of a power."""
    side, value = equation, sympy.S.Zero
    while side != x:
        if side.is_Add or side.is_Mul:
            rest, inner = side.as_independent(x, as_Add=side.is_Add)
            side, value = inner, value - rest if side.is_Add else value / rest
        elif isinstance(side, sympy.log):
            side, value = side.args[0], sympy.exp(value)
        elif side.is_Pow or isinstance(side, sympy.exp):
            base, power = side.base, side.exp
            side, value = (base, value ** (1 / power)) if base.has(x) else (power, sympy.log(value) / sympy.log(base))
        else:
            raise OutOfReach
    return value
