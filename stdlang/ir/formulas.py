"""Build, simplify and search formulas."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeGuard

import numpy as np

from stdlang.ir import operations as op
from stdlang.ir import rounding
from stdlang.ir.nodes import Apply, Formula, Index, Leaf, Position, Ref, Same, Sub, Table, Time
from stdlang.ir.operations import Operation


def ref(name: str, indices: Iterable[Index | Sub] = ()) -> Ref:
    return Ref(name, tuple(Sub(i) if isinstance(i, Index) else i for i in indices))


def is_a(formula: Formula, *operations: Operation) -> TypeGuard[Apply]:
    return isinstance(formula, Apply) and formula.op in operations


def is_condition(formula: Formula) -> TypeGuard[Apply | Same]:
    return isinstance(formula, Same) or isinstance(formula, Apply) and formula.op.is_condition


def operands(formula: Formula) -> tuple[Formula, ...]:
    return formula.args if isinstance(formula, Apply) else ()


def make(operation: Operation, *args: Formula) -> Formula:
    """Apply an operation, and work out at once whatever involves only numbers."""
    if operation is op.IF and isinstance(args[0], float):
        return args[1] if args[0] else args[2]
    numbers = [arg for arg in args if isinstance(arg, float)]
    if len(numbers) == len(args):
        return _folded(op.DIVIDE if operation is op.RATIO else operation, numbers)
    if operation in (op.ADD, op.MUL):
        args = tuple(arg for arg in args if arg != (0.0 if operation is op.ADD else 1.0))
        if len(args) == 1:
            return args[0]
    if operation in (op.AND, op.OR) and any(bool(number) == (operation is op.OR) for number in numbers):
        return float(operation is op.OR)
    return Apply(operation, args)


def _folded(operation: Operation, numbers: list[float]) -> float:
    with np.errstate(all="ignore"):
        value = float(operation.value(*numbers))
    if operation.exact and (operation.builtin or operation is op.POW):
        return rounding.rounded(operation.exact, *numbers, estimate=value)
    return value


def add(*terms: Formula) -> Formula:
    return make(op.ADD, *terms) if terms else 0.0


def mul(*factors: Formula) -> Formula:
    return make(op.MUL, *factors)


def minus(a: Formula, b: Formula) -> Formula:
    return add(a, mul(-1.0, b))


def fraction(formula: Formula) -> tuple[list[Formula], list[Formula]]:
    """The factors above the line and those below it."""
    if not is_a(formula, op.MUL, op.RATIO):
        return [formula], []
    sides = [fraction(part) for part in formula.args]
    if formula.op is op.RATIO:
        sides[1] = sides[1][1], sides[1][0]
    return [f for side in sides for f in side[0]], [f for side in sides for f in side[1]]


def quotient(above: Iterable[Formula], below: Iterable[Formula] = ()) -> Formula:
    """A product of factors and their inverses, as a single fraction."""
    sides = [*map(fraction, above), *(fraction(factor)[::-1] for factor in below)]
    top, bottom = (mul(*(f for side in sides for f in side[k]), 1.0) for k in (0, 1))
    return top if bottom == 1.0 else make(op.RATIO, top, bottom)


def has_factor(formula: Formula, factor: Formula) -> bool:
    """Whether the formula is plainly 0 where the factor is."""
    match formula:
        case Apply(op.ADD, terms):
            return all(has_factor(term, factor) for term in terms)
        case Apply(op.MUL, factors):
            return any(has_factor(part, factor) for part in factors)
        case Apply(op.RATIO, (top, _)) if has_factor(top, factor):
            return True
    return formula in (0.0, factor)


def same(a: Sub, b: Sub) -> Formula:
    return float(a.offset == b.offset) if a.of == b.of else Same(a, b)


def position(sub: Sub) -> Formula:
    return float(sub.offset) if sub.of is None else Position(sub)


def rebuild(formula: Formula, change: Callable[[Formula], Formula]) -> Formula:
    """The same operation, on changed operands."""
    return make(formula.op, *map(change, formula.args)) if isinstance(formula, Apply) else formula


def replace_leaves(formula: Formula, change: Callable[[Leaf], Formula]) -> Formula:
    if isinstance(formula, Apply):
        return make(formula.op, *[replace_leaves(arg, change) for arg in formula.args])
    return formula if isinstance(formula, float) else change(formula)


def replace_refs(formula: Formula, change: Callable[[Ref], Formula]) -> Formula:
    return replace_leaves(formula, lambda leaf: change(leaf) if isinstance(leaf, Ref) else leaf)


def substitute(formula: Formula, values: Mapping[Index, Sub]) -> Formula:
    """Put subscripts in the place of indices."""

    def change(leaf: Leaf) -> Formula:
        match leaf:
            case Ref():
                return moved(leaf, values)
            case Same(left, right):
                return same(_shifted(left, values), _shifted(right, values))
            case Position(sub):
                return position(_shifted(sub, values))
        return leaf

    return replace_leaves(formula, change)


def moved(reference: Ref, values: Mapping[Index, Sub]) -> Ref:
    return Ref(reference.name, tuple(_shifted(sub, values) for sub in reference.subs))


def _shifted(sub: Sub, values: Mapping[Index, Sub]) -> Sub:
    return Sub(values[sub.of].of, values[sub.of].offset + sub.offset) if sub.of and sub.of in values else sub


def walk(formula: Formula) -> Iterator[Formula]:
    """Every part of the formula, each before its operands."""
    pending = [formula]
    while pending:
        part = pending.pop()
        yield part
        if isinstance(part, Apply):
            pending.extend(reversed(part.args))


def leaves(formula: Formula) -> list[Leaf]:
    return [part for part in walk(formula) if not isinstance(part, float | Apply)]


def refs(formula: Formula) -> list[Ref]:
    return [part for part in walk(formula) if isinstance(part, Ref)]


def applications(formula: Formula) -> list[Apply]:
    return [part for part in walk(formula) if isinstance(part, Apply)]


def uses(formula: Formula, *operations: Operation) -> bool:
    return any(part.op in operations for part in applications(formula))


def names(formula: Formula) -> list[str]:
    """The variables that the formula reads; the time is "t"."""
    found: dict[str, None] = {}
    for part in walk(formula):
        if isinstance(part, (Ref, Table)):
            found[part.name] = None
        elif isinstance(part, Time):
            found["t"] = None
    return list(found)


def _subscripts(formula: Formula) -> tuple[Sub, ...]:
    match formula:
        case Ref(_, subs):
            return subs
        case Same(left, right):
            return left, right
        case Position(sub):
            return (sub,)
    return ()


def free_indices(formula: Formula) -> list[Index]:
    return list(dict.fromkeys(sub.of for part in walk(formula) for sub in _subscripts(part) if sub.of))


def simplified(formula: Formula) -> Formula:
    """For nodes that a row of the table has built."""
    return replace_leaves(formula, lambda leaf: leaf)


def break_argument(part: Apply) -> Formula | None:
    """If the operation jumps or bends, the quantity that says where."""
    return simplified(part.op.breaks.argument(*part.args)) if part.op.breaks else None


def table_of(lookup: Apply) -> str:
    table = lookup.args[0]
    assert isinstance(table, Table)
    return table.name


def size(formula: Formula) -> int:
    return sum(1 for _ in walk(formula))
