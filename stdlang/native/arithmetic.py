"""The operators and functions of a kernel's source, on tiles."""

from __future__ import annotations

import ast
import functools

import numpy as np
from llvmlite import ir
from llvmlite.ir import Value
from numba.core import cgutils

from stdlang.native.tiles import DOUBLE, INTEGER, Subscript, Tile, Tiles, common_shape, kind_of

Number = Tile | Subscript
_CONTRACT = ("contract",)  # only fused multiply-add, so NaN and infinity stay detectable
_REORDER = ("contract", "reassoc", "nsz")
_ON_DOUBLES: dict[type[ast.AST], str] = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_ON_BITS = {ast.BitAnd: "and_", ast.BitOr: "or_", ast.And: "and_", ast.Or: "or_"}
_SIGNS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_INSTRUCTIONS = ("fabs", "sqrt", "floor", "ceil")
_VECTORISED = ("exp", "log", "power")  # `maths.py` has them for lanes
_IN_C = {"power": "pow", "gamma": "tgamma"}
_ZERO = np.zeros((), np.int64)


def variable(value: Value) -> Subscript:
    return Subscript(value, _ZERO)


def in_lanes(name: str) -> str:
    """The symbol of a function of `maths.py`."""
    return f"stdlang_{name}"


class Arithmetic(Tiles):
    """`width` is the number of lanes. `linked` gathers the functions of `maths.py` that the module calls."""

    def __init__(self, builder: ir.IRBuilder, width: int, linked: set[str]) -> None:
        super().__init__(builder)
        self._width, self._linked = width, linked

    def tile(self, number: Number) -> Tile:
        return self.integers(number) if isinstance(number, Subscript) else number

    def real(self, number: Number) -> Tile:
        if isinstance(number, Tile):
            return number
        whole = self.integers(number)
        return Tile(self.builder.sitofp(whole.value, kind_of(DOUBLE, whole.shape)), whole.shape)

    def negative(self, a: Number) -> Number:
        if isinstance(a, Subscript):
            return Subscript(None if a.base is None else self.builder.neg(a.base), np.asarray(-a.offsets))
        return self.apply(self.builder.fneg, a)

    def binary(self, operator: ast.operator | ast.boolop, a: Number, b: Number) -> Number:
        kind = type(operator)
        if kind is ast.Pow:
            return self.call("power", [a, b])
        if isinstance(a, Subscript) and isinstance(b, Subscript) and kind is not ast.Div:
            return self._whole(operator, a, b)
        if kind in _ON_BITS:
            return self.apply(getattr(self.builder, _ON_BITS[kind]), self.tile(a), self.tile(b))
        emit = functools.partial(getattr(self.builder, _ON_DOUBLES[kind]), flags=_CONTRACT)
        return self.apply(emit, self.real(a), self.real(b))

    def _whole(self, operator: ast.operator | ast.boolop, a: Subscript, b: Subscript) -> Subscript:
        builder = self.builder
        match operator:
            case ast.Add():
                bases = [base for base in (a.base, b.base) if base is not None]
                base = builder.add(*bases, flags=["nsw"]) if len(bases) == 2 else next(iter(bases), None)
                return Subscript(base, np.asarray(a.offsets + b.offsets))
            case ast.Sub():
                opposite = self.negative(b)
                assert isinstance(opposite, Subscript)
                return self._whole(ast.Add(), a, opposite)
            case ast.Mult() if a.base is None:
                factor = int(a.offsets)
                base = None if b.base is None else builder.mul(b.base, INTEGER(factor), flags=["nsw"])
                return Subscript(base, np.asarray(factor * b.offsets))
            case ast.FloorDiv():  # of subscripts, which are never negative
                return variable(builder.udiv(self.integers(a).value, self.integers(b).value))
        raise NotImplementedError(f"a kernel cannot apply {ast.dump(operator)} to these integers")

    def compare(self, operator: ast.cmpop, a: Number, b: Number) -> Tile:
        builder, sign = self.builder, _SIGNS[type(operator)]
        if isinstance(a, Subscript) and isinstance(b, Subscript):
            return self.apply(functools.partial(builder.icmp_signed, sign), self.integers(a), self.integers(b))
        emit = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
        return self.apply(functools.partial(emit, sign), self.real(a), self.real(b))

    def accumulate(self, total: Tile, term: Tile) -> Tile:
        """LLVM may reorder a sum of single numbers, so that a long one is vectorised."""
        flags = _REORDER if self._width == 1 else _CONTRACT
        return self.apply(functools.partial(self.builder.fadd, flags=flags), total, term)

    def call(self, name: str, args: list[Number]) -> Number:
        match name, args:
            case "where", [Tile() as condition, a, b]:
                choices = self.real(a), self.real(b)
                if condition.size > 1:
                    return self.apply(self.builder.select, condition, *choices)
                return self.apply(functools.partial(self.builder.select, condition.value), *choices)
            case "int", [Tile(value, ())]:
                return variable(self.builder.fptosi(value, INTEGER))
            case "max" | "min", [Subscript() as a, Subscript() as b]:
                return self._extreme(name, a, b)
        tiles = [self.real(arg) for arg in args]
        size = max(tile.size for tile in tiles)
        if name in _INSTRUCTIONS:
            suffix = f"v{size}f64" if size > 1 else "f64"
            return self.apply(functools.partial(self._invoke, f"llvm.{name}.{suffix}"), *tiles)
        if name in _VECTORISED and self._width > 1 and size > 1:
            return self._vectorised(name, tiles)
        return self.each(functools.partial(self._invoke, _IN_C.get(name, name)), *tiles)

    def _extreme(self, name: str, a: Subscript, b: Subscript) -> Subscript:
        if a.base is None and b.base is None:
            return Subscript(None, np.asarray((np.maximum if name == "max" else np.minimum)(a.offsets, b.offsets)))
        assert a.offsets.size == b.offsets.size == 1
        x, y = self.integers(a).value, self.integers(b).value
        return variable(self.builder.select(self.builder.icmp_signed(">" if name == "max" else "<", x, y), x, y))

    def _invoke(self, name: str, *values: Value) -> Value:
        kind = ir.FunctionType(values[0].type, [value.type for value in values])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), values)

    def _vectorised(self, name: str, tiles: list[Tile]) -> Tile:
        """The function takes pointers to its operands and to its result. Once it is inlined, none is left."""
        self._linked.add(name)
        builder, shape = self.builder, common_shape(tiles)
        places = [cgutils.alloca_once_value(builder, self.spread(tile, shape)) for tile in tiles]
        places.append(cgutils.alloca_once(builder, kind_of(DOUBLE, shape)))
        kind = ir.FunctionType(ir.VoidType(), [place.type for place in places])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, in_lanes(name)), places)
        return Tile(builder.load(places[-1]), shape)
