"""Lower a kernel's source to LLVM's IR, in one pass over its syntax tree.

The source is a small subset of Python, in which every type follows from those of the arguments. So numba's analysis of
bytecode and its type inference, which would take most of the time, are not needed. Helpers are inlined.

A loop over `simd(...)` says that its passes are independent but for `accumulate`. In a kernel without lanes, such a
loop becomes an axis of the tiles within it.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from stdlang.native.arithmetic import Arithmetic, Number, variable
from stdlang.native.tiles import DOUBLE, INTEGER, Pointer, Shape, Subscript, Tile, common_shape, kind_of

Item: TypeAlias = "Number | Pointer | list[Item]"
Scope: TypeAlias = "dict[str, Item]"
_CONSTANTS = {"inf": math.inf, "nan": math.nan}


def _refused(node: ast.AST) -> NotImplementedError:
    return NotImplementedError(f"a kernel cannot contain {ast.unparse(node)}")


def _assigned(node: ast.AST) -> list[str]:
    found = (part.id for part in ast.walk(node) if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store))
    return list(dict.fromkeys(found))


def _totals(body: Sequence[ast.stmt]) -> list[str]:
    """The sums that a loop's body adds to, and that began before the loop."""
    begun, found = set(), []
    for statement in body:
        match statement:
            case ast.For(body=inner):
                found += _totals(inner)
            case ast.Assign([ast.Name(name)], ast.Call(ast.Name("accumulate"))):
                found.append(name)
            case ast.Assign([ast.Name(name)]):
                begun.add(name)
    return [name for name in dict.fromkeys(found) if name not in begun]


def branching(helpers: Mapping[str, ast.FunctionDef]) -> set[str]:
    """The helpers that branch or that call one that does, and so take one element at a time."""
    parts = {name: list(ast.walk(helper)) for name, helper in helpers.items()}
    direct = {name for name in parts if any(isinstance(part, ast.While | ast.IfExp) for part in parts[name])}
    return direct | {name for name in parts if any(isinstance(p, ast.Name) and p.id in direct for p in parts[name])}


class Lowering:
    """Of one function. `width` is the number of lanes."""

    def __init__(self, arithmetic: Arithmetic, helpers: Mapping[str, ast.FunctionDef], width: int) -> None:
        self._do, self._builder = arithmetic, arithmetic.builder
        self._helpers, self._branching = helpers, branching(helpers)
        self._has_lanes = width > 1
        self._shape: Shape = (width,) if self._has_lanes else ()  # of a value that depends on every axis

    def block(self, body: Sequence[ast.stmt], scope: Scope) -> None:
        for statement in body:
            match statement:
                case ast.Assign([target], value):
                    self._assign(target, self._item(value, scope), scope)
                case ast.AugAssign(target, operator, value):
                    total = self._do.binary(operator, self._number(target, scope), self._number(value, scope))
                    self._assign(target, total, scope)
                case ast.For(ast.Name(index), ast.Call(ast.Name(kind), bounds), inner):
                    base, passes = self._passes(bounds, scope)
                    at_once = kind == "simd" and not self._has_lanes
                    if passes:
                        (self._axis if at_once else self._loop)(index, base, passes, inner, scope)
                case ast.While():
                    self._while(statement, scope)
                case ast.Pass() | ast.Expr(ast.Constant()):
                    pass
                case _:
                    raise _refused(statement)

    def _assign(self, target: ast.expr, item: Item, scope: Scope) -> None:
        match target, item:
            case ast.Name(name), _:
                scope[name] = item
            case ast.Tuple(targets), list():
                for inner, part in zip(targets, item, strict=True):
                    self._assign(inner, part, scope)
            case ast.Subscript(array, place), Tile() | Subscript():
                self._do.store(*self._place(array, place, scope), self._do.real(item))
            case _:
                raise _refused(target)

    def _real(self, item: Item) -> Tile:
        assert isinstance(item, Tile | Subscript)
        return self._do.real(item)

    def _passes(self, bounds: Sequence[ast.expr], scope: Scope) -> tuple[ir.Value | None, range]:
        """A loop's bounds are constants, or else both lie at constant distances from one index."""
        found = [self._number(bound, scope) for bound in bounds]
        subscripts = [bound for bound in found if isinstance(bound, Subscript)]
        assert len(subscripts) == len(found) and all(bound.base is subscripts[0].base for bound in subscripts)
        return subscripts[0].base, range(*(int(bound.offsets) for bound in subscripts))

    def _axis(self, index: str, base: ir.Value | None, passes: range, body: Sequence[ast.stmt], scope: Scope) -> None:
        outer, before = self._shape, {name: self._real(scope[name]) for name in _totals(body)}
        self._shape = (len(passes), *outer)
        scope[index] = Subscript(base, np.array(passes).reshape(-1, *(1 for _ in outer)))
        scope |= dict.fromkeys(before, Tile(DOUBLE(0.0)))
        self.block(body, scope)
        for name, total in before.items():
            terms = self._real(scope[name])
            shape = np.broadcast_shapes(terms.shape, (len(passes), *(1 for _ in outer)))
            scope[name] = self._do.accumulate(total, self._do.summed(terms, shape))
        self._shape = outer

    def _loop(self, index: str, base: ir.Value | None, passes: range, body: Sequence[ast.stmt], scope: Scope) -> None:
        builder, shape = self._builder, self._shape
        slots = {
            name: cgutils.alloca_once_value(builder, self._do.spread(self._real(scope[name]), shape))
            for name in _totals(body)
        }
        with cgutils.for_range(builder, INTEGER(len(passes))) as loop:
            scope |= {name: Tile(builder.load(slot), shape) for name, slot in slots.items()}
            moved = self._do.binary(ast.Mult(), Subscript(None, np.array(passes.step)), variable(loop.index))
            scope[index] = self._do.binary(ast.Add(), Subscript(base, np.array(passes.start)), moved)
            self.block(body, scope)
            for name, slot in slots.items():
                builder.store(self._real(scope[name]).value, slot)
        scope |= {name: Tile(builder.load(slot), shape) for name, slot in slots.items()}

    def _while(self, loop: ast.While, scope: Scope) -> None:
        builder = self._builder
        names = [name for name in _assigned(loop) if name in scope]
        test, body, end = (builder.append_basic_block() for _ in range(3))
        first, before = self._values([scope[name] for name in names]), builder.block
        builder.branch(test)
        builder.position_at_end(test)
        joins = [builder.phi(value.type) for value in first]
        carried = dict(zip(names, map(_single, joins), strict=True))
        scope |= carried
        builder.cbranch(*self._values(self._item(loop.test, scope)), body, end)
        builder.position_at_end(body)
        self.block(loop.body, scope)
        for join, start, value in zip(joins, first, self._values([scope[name] for name in names]), strict=True):
            join.add_incoming(start, before)
            join.add_incoming(value, builder.block)
        builder.branch(test)
        builder.position_at_end(end)
        scope |= carried

    def _choice(self, choice: ast.IfExp, scope: Scope) -> Item:
        """Only the chosen side is evaluated, since the other may read out of bounds."""
        builder, sides = self._builder, []
        with builder.if_else(*self._values(self._item(choice.test, scope))) as branches:
            for branch, side in zip(branches, (choice.body, choice.orelse), strict=True):
                with branch:
                    sides.append((self._values(self._item(side, scope)), builder.block))
        joins = [builder.phi(value.type) for value in sides[0][0]]
        for values, block in sides:
            for join, value in zip(joins, values, strict=True):
                join.add_incoming(value, block)
        return list(map(_single, joins)) if isinstance(choice.body, ast.Tuple) else _single(joins[0])

    def _values(self, item: Item) -> list[ir.Value]:
        if isinstance(item, list):
            return [value for part in item for value in self._values(part)]
        assert not isinstance(item, Pointer)
        return [self._do.tile(item).value]

    def _place(self, array: ast.expr, place: ast.expr, scope: Scope) -> tuple[Pointer, Subscript]:
        pointer, subscript = self._item(array, scope), self._item(place, scope)
        assert isinstance(pointer, Pointer) and isinstance(subscript, Subscript)
        return pointer, subscript

    def _number(self, node: ast.expr, scope: Scope) -> Number:
        item = self._item(node, scope)
        assert isinstance(item, Tile | Subscript)
        return item

    def _item(self, node: ast.expr, scope: Scope) -> Item:
        match node:
            case ast.Name(name):
                return Tile(DOUBLE(_CONSTANTS[name])) if name in _CONSTANTS else scope[name]
            case ast.Constant(float(value)):
                return Tile(DOUBLE(value))
            case ast.Constant(int(value)):
                return Subscript(None, np.array(value))
            case ast.BinOp():
                return self._chain(node, scope)
            case ast.Subscript(array, place):
                return self._do.load(*self._place(array, place, scope))
            case ast.Attribute(ast.Name("math"), name):
                return Tile(DOUBLE(getattr(math, name)))
            case ast.Call(ast.Attribute(ast.Name("math"), name), args):
                return self._do.call(name, [self._number(arg, scope) for arg in args])
            case ast.Call(ast.Name(name), args):
                return self._call(name, [self._item(arg, scope) for arg in args])
            case ast.UnaryOp(ast.USub(), operand):
                return self._do.negative(self._number(operand, scope))
            case ast.Compare(left, [sign], [right]):
                return self._do.compare(sign, self._number(left, scope), self._number(right, scope))
            case ast.BoolOp(operator, [left, right]):
                return self._do.binary(operator, self._number(left, scope), self._number(right, scope))
            case ast.IfExp():
                return self._choice(node, scope)
            case ast.Tuple(parts):
                return [self._item(part, scope) for part in parts]
        raise _refused(node)

    def _chain(self, node: ast.expr, scope: Scope) -> Number:
        """A sum of thousands of terms is a tree too deep to recurse into."""
        links = []
        while isinstance(node, ast.BinOp):
            links.append(node)
            node = node.left
        result = self._number(node, scope)
        for link in reversed(links):
            result = self._do.binary(link.op, result, self._number(link.right, scope))
        return result

    def _call(self, name: str, args: list[Item]) -> Item:
        match name, args:
            case "at", [Pointer() as pointer, Subscript(base, offset)]:
                return pointer._replace(value=self._do.moved(pointer, base, int(offset)))
            case "accumulate", [total, term]:
                return self._do.accumulate(self._real(total), self._real(term))
        if name in self._branching:
            return self._by_element(name, args)
        if name in self._helpers:
            return self._inlined(name, args)
        numbers = [arg for arg in args if isinstance(arg, Tile | Subscript)]
        assert len(numbers) == len(args)
        return self._do.call(name, numbers)

    def _inlined(self, name: str, args: list[Item]) -> Item:
        helper = self._helpers[name]
        *body, last = helper.body
        if not isinstance(last, ast.Return) or last.value is None:
            raise _refused(last)
        scope = {parameter.arg: arg for parameter, arg in zip(helper.args.args, args, strict=True)}
        self.block(body, scope)
        return self._item(last.value, scope)

    def _by_element(self, name: str, args: list[Item]) -> Item:
        """Call a helper in a loop over the elements of its operands."""
        builder = self._builder
        match args:
            case [Pointer(p, width), Subscript(None, slot), *others]:  # all lanes share the tables, as plain doubles
                args = [Pointer(p), Subscript(None, np.asarray(slot * width)), *others]
        shape = common_shape([arg for arg in args if isinstance(arg, Tile)])
        if math.prod(shape) == 1:
            return self._inlined(name, [Tile(arg.value) if isinstance(arg, Tile) else arg for arg in args])
        slots = {
            k: cgutils.alloca_once_value(builder, self._do.spread(arg, shape))
            for k, arg in enumerate(args)
            if isinstance(arg, Tile)
        }
        result = cgutils.alloca_once(builder, kind_of(DOUBLE, shape))
        with cgutils.for_range(builder, INTEGER(math.prod(shape))) as loop:

            def element(address: ir.Value) -> ir.Value:
                return builder.gep(builder.bitcast(address, DOUBLE.as_pointer()), [loop.index])

            own = [Tile(builder.load(element(slots[k]))) if k in slots else arg for k, arg in enumerate(args)]
            builder.store(self._real(self._inlined(name, own)).value, element(result))
        return Tile(builder.load(result), shape)


def _single(value: ir.Value) -> Item:
    return variable(value) if value.type == INTEGER else Tile(value)
