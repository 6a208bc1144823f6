"""Formulas ↔ sympy.

An element of an array is one symbol, whatever its indices. Sums, products and whole powers are sympy's
own. Every other operation is an opaque function whose derivative comes from its row in the table, so that sympy
cannot cancel a 0/0 or merge roots in a way that holds only for some signs.
"""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import sympy
from sympy.core.parameters import distribute

from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.nodes import Apply, Formula, Leaf, Ref, Time
from stdlang.ir.operations import Operation

Expression: TypeAlias = Any  # of sympy, which has no types
_LARGEST_POWER = 64
_LARGEST_INTEGER = 1e6  # a larger whole number stays a float, or sympy would multiply such numbers out exactly
_FRAMES = 5000  # sympy takes many frames for each level of a formula


class _Opaque(sympy.Function):
    operation: Operation

    @classmethod
    def eval(cls, *args: Expression) -> Expression:
        if cls.operation is op.IF and args[1] == args[2] or cls.operation is op.TIMES_OR_ZERO and args[1] == 0:
            return args[-1]
        if cls.operation is op.TIMES_OR_ZERO and args[0].is_Number:
            return args[0] * args[1]
        return None

    def _eval_derivative(self, symbol: Expression) -> Expression:
        n = len(self.args)
        given = [*self.args, *(arg.diff(symbol) for arg in self.args)]
        values = {_placeholder(k): value for k, value in enumerate(given)}
        return _to_sympy(_derivative(self.operation, n), values.__getitem__)


def _placeholder(k: int) -> Formula:
    return Ref(str(k))


@functools.cache
def _derivative(operation: Operation, n: int) -> Formula:
    """In terms of placeholders: first for the operands, and then for their derivatives."""
    places = [_placeholder(k) for k in range(2 * n)]
    return formulas.simplified(operation.derivative(places[:n], places[n:]))


@functools.cache
def _function(operation: Operation) -> Callable[..., Expression]:
    return type(f"op_{operation.name}", (_Opaque,), {"operation": operation})


def _to_sympy(formula: Formula, symbol: Callable[[Formula], Expression]) -> Expression:
    if isinstance(formula, float) and math.isfinite(formula):
        is_whole = formula.is_integer() and abs(formula) < _LARGEST_INTEGER
        return sympy.Integer(formula) if is_whole else sympy.Float(formula)
    if not isinstance(formula, Apply):
        return symbol(formula)
    args = [_to_sympy(arg, symbol) for arg in formula.args]
    if formula.op in (op.ADD, op.MUL):
        return (sympy.Add if formula.op is op.ADD else sympy.Mul)(*args)
    if formula.op is op.POW and args[1].is_Integer and 0 <= args[1] <= _LARGEST_POWER:
        return args[0] ** args[1]
    return _function(formula.op)(*args)


class Translation:
    """Symbols are numbered as they are met, so sympy's order of terms stays close to the spec's."""

    def __init__(self) -> None:
        self._symbols: dict[Formula, Expression] = {}
        self._leaves: dict[Expression, Formula] = {}

    def symbol(self, leaf: Formula) -> Expression:
        if leaf not in self._symbols:
            self._symbols[leaf] = sympy.Symbol(f"x{len(self._symbols):06}")
            self._leaves[self._symbols[leaf]] = leaf
        return self._symbols[leaf]

    def expression(self, formula: Formula) -> Expression:
        return _to_sympy(formula, self.symbol)

    def formula(self, expression: Expression) -> Formula:
        if expression.is_Number:
            return float(expression)
        if expression.is_Symbol:
            return self._leaves[expression]
        own = op.ADD if expression.is_Add else op.MUL if expression.is_Mul else op.POW if expression.is_Pow else None
        return formulas.make(own or expression.operation, *map(self.formula, expression.args))


@contextmanager
def deriving() -> Iterator[None]:
    """Keep 0.1 * (a - b) as it is; multiplied out, it would lose digits where a is close to b."""
    sys.setrecursionlimit(max(_FRAMES, sys.getrecursionlimit()))
    with distribute(False):
        yield


def partials(formula: Formula, wanted: Callable[[Ref | Time], bool]) -> dict[Ref | Time, Formula]:
    """The derivatives that are not 0, by each wanted reference or by the time."""
    leaves = list(dict.fromkeys(formulas.leaves(formula)))
    chosen = {k: leaf for k, leaf in enumerate(leaves) if isinstance(leaf, Ref | Time) and wanted(leaf)}
    if not chosen:
        return {}
    numbered: dict[Leaf, Formula] = {leaf: _placeholder(k) for k, leaf in enumerate(leaves)}
    named: dict[Formula, Formula] = {number: leaf for leaf, number in numbered.items()}
    found = _partials(formulas.replace_leaves(formula, numbered.__getitem__), tuple(chosen))
    return {chosen[k]: formulas.replace_leaves(partial, named.__getitem__) for k, partial in found}


@functools.lru_cache(maxsize=4096)
def _partials(form: Formula, chosen: tuple[int, ...]) -> list[tuple[int, Formula]]:
    """Terms that differ only in their names are differentiated once."""
    translation = Translation()
    with deriving():
        expression = translation.expression(form)
        found = [(k, translation.formula(expression.diff(translation.symbol(_placeholder(k))))) for k in chosen]
    return [(k, partial) for k, partial in found if partial != 0.0]


def chained(outer: Formula, inner: Formula) -> Formula:
    """The chain rule's product. A branch that is not taken may have an undefined derivative."""
    guarded = formulas.uses(outer, op.IF, op.TIMES_OR_ZERO) and not isinstance(inner, float)
    return formulas.make(op.TIMES_OR_ZERO, outer, inner) if guarded else formulas.mul(outer, inner)
