"""Formulas, with indices kept symbolic.

A formula is a float, or a tuple that starts with the name of its operation:

    ("ref", name, subscripts)       an element of a variable
    ("time",)
    ("position", subscript)         an index as a number, counted from 0
    ("same", subscript, subscript)  1 where the two are equal, otherwise 0
    (lookup, table name, formula)   see `operations.LOOKUPS`
    (operation, formula, ...)       see `operations.NUMPY`; a condition is the number 0 or 1
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from stdlang.ir import rounding
from stdlang.ir.operations import C_LIBRARY, COMPARISONS, LOOKUPS, NUMPY

Formula = Any
TIME: Formula = ("time",)
LEAVES = frozenset({"ref", "time", "position", "same"})


class Index(NamedTuple):
    """Runs over one dimension. `serial` tells apart the indices of one dimension in a statement."""

    dimension: str
    size: int
    serial: int = 0


class Sub(NamedTuple):
    """A subscript: an index plus an offset, or the offset alone."""

    of: Index | None
    offset: int = 0


def ref(name: str, indices: Iterable[Index | Sub] = ()) -> Formula:
    return ("ref", name, tuple(Sub(i) if isinstance(i, Index) else i for i in indices))


def operands(formula: Formula) -> tuple[Formula, ...]:
    if isinstance(formula, float) or formula[0] in LEAVES:
        return ()
    return formula[2:] if formula[0] in LOOKUPS else formula[1:]


def make(operation: str, *args: Formula) -> Formula:
    """Apply an operation, and work out at once whatever involves only numbers."""
    if operation == "if" and isinstance(args[0], float):
        return args[1] if args[0] else args[2]
    if operation in NUMPY and all(isinstance(a, float) for a in args):
        with np.errstate(all="ignore"):
            value = float(NUMPY["divide" if operation == "ratio" else operation](*args))
        inexact = operation in ("exp", "log", "pow", *C_LIBRARY)
        return rounding.function(operation, *args, estimate=value) if inexact else value
    if operation in ("add", "mul"):
        args = tuple(a for a in args if a != (0.0 if operation == "add" else 1.0))
        if len(args) == 1:
            return args[0]
    if operation in ("and", "or"):
        for arg in args:
            if isinstance(arg, float) and bool(arg) == (operation == "or"):
                return float(bool(arg))
    return (operation, *args)


def add(*terms: Formula) -> Formula:
    return make("add", *terms) if terms else 0.0


def mul(*factors: Formula) -> Formula:
    return make("mul", *factors)


def minus(a: Formula, b: Formula) -> Formula:
    return add(a, mul(-1.0, b))


def fraction(formula: Formula) -> tuple[list[Formula], list[Formula]]:
    """The factors above the line and those below it."""
    if isinstance(formula, float) or formula[0] not in ("mul", "ratio"):
        return [formula], []
    sides = [fraction(part) for part in formula[1:]]
    if formula[0] == "ratio":
        sides[1] = sides[1][::-1]
    return [f for side in sides for f in side[0]], [f for side in sides for f in side[1]]


def quotient(above: Iterable[Formula], below: Iterable[Formula] = ()) -> Formula:
    """A product of factors and their inverses, as a single fraction."""
    sides = [*map(fraction, above), *(fraction(factor)[::-1] for factor in below)]
    top, bottom = (mul(*(f for side in sides for f in side[k]), 1.0) for k in (0, 1))
    return top if bottom == 1.0 else make("ratio", top, bottom)


def has_factor(formula: Formula, factor: Formula) -> bool:
    """Whether the formula is plainly 0 where the factor is."""
    if isinstance(formula, float):
        return formula == 0
    if formula[0] in ("mul", "add"):
        return (any if formula[0] == "mul" else all)(has_factor(part, factor) for part in formula[1:])
    return formula == factor or formula[0] == "ratio" and has_factor(formula[1], factor)


def same(a: Sub, b: Sub) -> Formula:
    return float(a.offset == b.offset) if a.of == b.of else ("same", a, b)


def position(sub: Sub) -> Formula:
    return float(sub.offset) if sub.of is None else ("position", sub)


def rebuild(formula: Formula, change: Callable[[Formula], Formula]) -> Formula:
    """The same operation, on changed operands."""
    if not (parts := operands(formula)):
        return formula
    if formula[0] in LOOKUPS:
        return (*formula[:2], change(parts[0]))
    return make(formula[0], *map(change, parts))


def replace_leaves(formula: Formula, change: Callable[[Formula], Formula]) -> Formula:
    if isinstance(formula, float):
        return formula
    if formula[0] in LEAVES:
        return change(formula)
    return rebuild(formula, lambda part: replace_leaves(part, change))


def subscripts(leaf: Formula) -> tuple[Sub, ...]:
    return leaf[2] if leaf[0] == "ref" else leaf[1:]


def substitute(formula: Formula, values: Mapping[Index, Sub]) -> Formula:
    """Put subscripts in the place of indices."""

    def shift(sub: Sub) -> Sub:
        return Sub(values[sub.of].of, values[sub.of].offset + sub.offset) if sub.of and sub.of in values else sub

    def change(leaf: Formula) -> Formula:
        subs = tuple(map(shift, subscripts(leaf)))
        if leaf[0] == "ref":
            return ("ref", leaf[1], subs)
        return same(*subs) if leaf[0] == "same" else position(*subs) if subs else leaf

    return replace_leaves(formula, change)


def walk(formula: Formula) -> Iterator[Formula]:
    """Every part of the formula, each before its operands."""
    pending = [formula]
    while pending:
        part = pending.pop()
        yield part
        pending.extend(reversed(operands(part)))


def parts(formula: Formula, *kinds: str) -> Iterator[Formula]:
    return (part for part in walk(formula) if not isinstance(part, float) and part[0] in kinds)


def names(formula: Formula) -> list[str]:
    """The variables that the formula reads; the time is "t"."""
    found = (part[1] if part != TIME else "t" for part in parts(formula, "ref", "time", *LOOKUPS))
    return list(dict.fromkeys(found))


def free_indices(formula: Formula) -> list[Index]:
    found = (sub.of for leaf in parts(formula, *LEAVES) for sub in subscripts(leaf))
    return [index for index in dict.fromkeys(found) if index is not None]


def switching(formula: Formula) -> Formula | None:
    """If the operation jumps or bends, the quantity that says where."""
    if isinstance(formula, float):
        return None
    if formula[0] in (*COMPARISONS, "min", "max"):
        return minus(formula[1], formula[2])
    return formula[-1] if formula[0] in ("abs", "floor", "ceil", *LOOKUPS) else None


def size(formula: Formula) -> int:
    return sum(1 for _ in walk(formula))
