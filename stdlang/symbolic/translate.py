"""Formulas ↔ sympy.

An element of an array is one symbol, whatever its indices. Sums, products and whole powers are sympy's
own. Every other operation is an opaque function with a rule for its derivative, so that sympy cannot
cancel a 0/0 or merge roots in a way that holds only for some signs.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import sympy
from sympy.core.parameters import distribute

from stdlang.ir import formulas
from stdlang.ir.formulas import LEAVES, Formula
from stdlang.ir.operations import LOOKUPS

_LARGEST_POWER = 64


def _op(name: str, *args: Any) -> Any:
    return _function(name)(*args)


def _inverse(x: Any) -> Any:
    return _op("divide", 1, x)


# The partial derivatives of each operation. At a corner they are those to the right of it, which for a
# class at zero is the limit from inside. What is not listed is constant between its jumps.
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "divide": lambda a, b: (_inverse(b), -_op("divide", a, b) * _inverse(b)),
    "ratio": lambda a, b: (_op("tame", _inverse(b)), -_op("ratio", a, b) * _op("tame", _inverse(b))),
    "pow": lambda x, y: (
        _op("weighted", y, _op("pow", x, y - 1)),
        _op("weighted", _op("pow", x, y), _op("log", x)),
    ),
    "positive": lambda x: (_op("ge", x, 0),),
    "abs": lambda x: (2 * _op("ge", x, 0) - 1,),
    "exp": lambda x: (_op("exp", x),),
    "log": lambda x: (_inverse(x),),
    "log10": lambda x: (_inverse(x) / formulas.make("log", 10.0),),
    "log2": lambda x: (_inverse(x) / formulas.make("log", 2.0),),
    "sqrt": lambda x: (_op("divide", 0.5, _op("sqrt", x)),),
    "sin": lambda x: (_op("cos", x),),
    "cos": lambda x: (-_op("sin", x),),
    "tan": lambda x: (1 + _op("tan", x) ** 2,),
    "asin": lambda x: (_inverse(_op("sqrt", 1 - x**2)),),
    "acos": lambda x: (-_inverse(_op("sqrt", 1 - x**2)),),
    "atan": lambda x: (_inverse(1 + x**2),),
    "sinh": lambda x: (_op("cosh", x),),
    "cosh": lambda x: (_op("sinh", x),),
    "tanh": lambda x: (_inverse(_op("cosh", x) ** 2),),
    "asinh": lambda x: (_inverse(_op("sqrt", x**2 + 1)),),
    "acosh": lambda x: (_inverse(_op("sqrt", x**2 - 1)),),
    "atanh": lambda x: (_inverse(1 - x**2),),
    "linear": lambda table, t: (0, _op("slope", table, t)),
}
# These choose between derivatives, so that one that is undefined in the other branch does no harm.
_CHOICES: dict[str, Callable[..., Any]] = {
    "if": lambda d, c, a, b: _op("if", c, d(a), d(b)),
    "min": lambda d, a, b: _op("if", _op("le", a, b), d(a), d(b)),
    "max": lambda d, a, b: _op("if", _op("ge", a, b), d(a), d(b)),
    "weighted": lambda d, a, b: d(a) * _op("tame", b) + _op("weighted", a, d(b)),
}


class _Operation(sympy.Function):
    operation = ""

    @classmethod
    def eval(cls, *args: Any) -> Any:
        if cls.operation == "if" and args[1] == args[2] or cls.operation == "weighted" and args[1] == 0:
            return args[-1]
        if cls.operation == "weighted" and args[0].is_Number:
            return args[0] * args[1]
        return None

    def _eval_derivative(self, symbol: Any) -> Any:
        if self.operation in _CHOICES:
            return _CHOICES[self.operation](lambda part: part.diff(symbol), *self.args)
        partials = _PARTIALS[self.operation](*self.args) if self.operation in _PARTIALS else ()
        return sympy.Add(*(partial * arg.diff(symbol) for partial, arg in zip(partials, self.args, strict=False)))


@functools.cache
def _function(name: str) -> Any:
    return type(f"op_{name}", (_Operation,), {"operation": name})


class Translation:
    """Symbols are numbered as they are met, so sympy's order of terms stays close to the spec's."""

    def __init__(self) -> None:
        self.symbols: dict[Any, Any] = {}
        self._leaves: dict[Any, Any] = {}

    def symbol(self, leaf: Any) -> Any:
        if leaf not in self.symbols:
            self.symbols[leaf] = sympy.Symbol(f"x{len(self.symbols):06}")
            self._leaves[self.symbols[leaf]] = leaf
        return self.symbols[leaf]

    def expression(self, formula: Formula) -> Any:
        if isinstance(formula, float):
            if not math.isfinite(formula):
                return self.symbol(formula)
            return sympy.Integer(formula) if formula.is_integer() and abs(formula) < 1e6 else sympy.Float(formula)
        kind = formula[0]
        if kind in LEAVES:
            return self.symbol(formula)
        args = [self.expression(part) for part in formulas.operands(formula)]
        if kind in ("add", "mul"):
            return (sympy.Add if kind == "add" else sympy.Mul)(*args)
        if kind == "pow" and args[1].is_Integer and 0 <= args[1] <= _LARGEST_POWER:
            return args[0] ** args[1]
        return _op(kind, self.symbol(formula[1]), *args) if kind in LOOKUPS else _op(kind, *args)

    def formula(self, expression: Any) -> Formula:
        if expression.is_Number:
            return float(expression)
        if expression.is_Symbol:
            return self._leaves[expression]
        args = [self.formula(arg) for arg in expression.args]
        if expression.is_Add or expression.is_Mul or expression.is_Pow:
            return formulas.make("add" if expression.is_Add else "mul" if expression.is_Mul else "pow", *args)
        return formulas.make(expression.operation, *args)


@contextmanager
def as_written() -> Iterator[None]:
    """Keep 0.1 * (a - b) as it is; multiplied out, it would lose digits where a is close to b."""
    with distribute(False):
        yield


def partials(formula: Formula, wanted: Callable[[Formula], bool]) -> dict[Formula, Formula]:
    """The derivatives that are not 0, with respect to each wanted reference or to the time."""
    leaves = list(dict.fromkeys(formulas.parts(formula, *LEAVES)))
    chosen = tuple(k for k, leaf in enumerate(leaves) if leaf[0] in ("ref", "time") and wanted(leaf))
    if not chosen:
        return {}
    numbered = {leaf: ("ref", k, ()) for k, leaf in enumerate(leaves)}
    found = _partials(formulas.replace_leaves(formula, numbered.__getitem__), chosen)
    return {leaves[k]: formulas.replace_leaves(slope, lambda leaf: leaves[leaf[1]]) for k, slope in found}


@functools.lru_cache(maxsize=4096)
def _partials(form: Formula, chosen: tuple[int, ...]) -> list[tuple[int, Formula]]:
    """Terms that differ only in their names are differentiated once."""
    translation = Translation()
    expression = translation.expression(form)
    slopes = [(k, translation.formula(expression.diff(translation.symbol(("ref", k, ()))))) for k in chosen]
    return [(k, slope) for k, slope in slopes if slope != 0.0]


def chained(outer: Formula, inner: Formula) -> Formula:
    """The chain rule's product. A branch that is not taken may have an undefined derivative."""
    guarded = any(formulas.parts(outer, "if", "weighted")) and not isinstance(inner, float)
    return formulas.make("weighted", outer, inner) if guarded else formulas.mul(outer, inner)
