"""numba types that hold several doubles and act like one: a lane for each run of a sweep, or for each node of a step.

They are LLVM vectors, which LLVM maps to whatever registers the processor has. So the source of a solver
serves one number and many alike, and nothing hangs on the auto-vectoriser.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Protocol, overload

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typeconv import Conversion
from numba.core.types import Type
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

from stdlang.base.arrays import Floats
from stdlang.native.functions import Definition, Intrinsic
from stdlang.native.records import NODES
from stdlang.native.values import Doubles, Lanes, Mask, Number

_NUMBERS = (types.Float, types.Integer)
_CHAINS = 4  # of additions in a product with a matrix; several short ones wait less than one long one


class LanesType(types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"{type(self).__name__}{width}")
        self.width, self.vector = width, ir.VectorType(ir.DoubleType(), width)

    def unify(self, context: Context, other: Type) -> Type | None:
        return self if isinstance(other, _NUMBERS) else None

    def can_convert_from(self, context: Context, other: Type) -> Conversion | None:
        return Conversion.safe if isinstance(other, _NUMBERS) else None


class MaskType(types.Type):
    """One truth value a lane."""

    def __init__(self, width: int) -> None:
        super().__init__(f"Mask{width}")
        self.width, self.vector = width, ir.VectorType(ir.IntType(1), width)


nodes = LanesType(NODES)
for _kind in (LanesType, MaskType):
    register_model(_kind)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def spread(builder: IRBuilder, value: Value, width: int) -> Value:
    vector = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    first = builder.insert_element(vector, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, vector, ir.Constant(ir.VectorType(ir.IntType(32), width), None))


@lower_cast(types.Float, LanesType)
@lower_cast(types.Integer, LanesType)
def _number_to_lanes(context: BaseContext, builder: IRBuilder, source: Type, target: Type, value: Value) -> Value:
    return spread(builder, context.cast(builder, value, source, types.float64), target.width)


@lower_cast(types.Boolean, MaskType)
def _truth_to_mask(context: BaseContext, builder: IRBuilder, source: Type, target: Type, value: Value) -> Value:
    return spread(builder, value, target.width)


def _binary(symbol: object, operand: type, scalars: tuple[type, ...], result: type, emit: Callable[..., Value]) -> None:
    """Define an operator on a class of vectors, either side of which may be one of the `scalars`."""

    def typer(a: Type, b: Type) -> Type | None:
        vectors: list[Type] = [kind for kind in (a, b) if isinstance(kind, operand)]
        fits = vectors and all(kind == vectors[0] or isinstance(kind, scalars) for kind in (a, b))
        return result(vectors[0].width) if fits else None

    def lower(context: BaseContext, builder: IRBuilder, signature: Signature, args: Sequence[Value]) -> Value:
        pairs, common = zip(args, signature.args, strict=True), operand(signature.return_type.width)
        return emit(builder, *(context.cast(builder, value, kind, common) for value, kind in pairs))

    type_callable(symbol)(lambda context: typer)
    lower_builtin(symbol, operand, operand)(lower)
    for scalar in scalars:
        lower_builtin(symbol, operand, scalar)(lower)
        lower_builtin(symbol, scalar, operand)(lower)


def _arithmetic(instruction: str) -> Callable[..., Value]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Value]:
    return lambda builder, a, b: (builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered)(sign, a, b)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _binary(getattr(operator, _prefix + _name), LanesType, _NUMBERS, LanesType, _arithmetic(_instruction))
for _name, _sign in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "=="), ("ne", "!=")):
    _binary(getattr(operator, _name), LanesType, _NUMBERS, MaskType, _comparison(_sign))
_binary(operator.and_, MaskType, (types.Boolean,), MaskType, lambda builder, a, b: builder.and_(a, b))
_binary(operator.or_, MaskType, (types.Boolean,), MaskType, lambda builder, a, b: builder.or_(a, b))

type_callable(operator.neg)(lambda context: lambda a: a if isinstance(a, LanesType) else None)
lower_builtin(operator.neg, LanesType)(lambda context, builder, signature, args: builder.fneg(args[0]))


def _widest(*kinds: Type) -> Type:
    return next((LanesType(kind.width) for kind in kinds if isinstance(kind, LanesType | MaskType)), types.float64)


@intrinsic
def _where(typing: Context, condition: Type, a: Type, b: Type) -> Definition:
    kind = _widest(condition, a, b)

    def emit(context: BaseContext, builder: IRBuilder, signature: Signature, args: Sequence[Value]) -> Value:
        return builder.select(args[0], context.cast(builder, args[1], a, kind), context.cast(builder, args[2], b, kind))

    return kind(condition, a, b), emit


@intrinsic
def _accumulate(typing: Context, total: Type, term: Type) -> Definition:
    kind = _widest(total, term)

    def emit(context: BaseContext, builder: IRBuilder, signature: Signature, args: Sequence[Value]) -> Value:
        values = context.cast(builder, args[0], total, kind), context.cast(builder, args[1], term, kind)
        return builder.fadd(*values, flags=["contract", "reassoc", "nsz"] if kind == types.float64 else ["contract"])

    return kind(total, term), emit


@intrinsic
def _any_lane(typing: Context, condition: Type) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, signature: Signature, args: Sequence[Value]) -> Value:
        packed = builder.bitcast(args[0], ir.IntType(condition.width))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(condition), emit


@intrinsic
def _lane_bits(typing: Context, condition: Type) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, signature: Signature, args: Sequence[Value]) -> Value:
        return builder.zext(builder.bitcast(args[0], ir.IntType(condition.width)), ir.IntType(64))

    return types.int64(condition), emit


@intrinsic
def _lowest_bit(typing: Context, bits: Type) -> Definition:
    return types.int64(types.int64), lambda context, builder, _, args: builder.cttz(args[0], ir.IntType(1)(0))


class _Where(Protocol):
    @overload
    def __call__(self, condition: bool, a: float, b: float, /) -> float: ...
    @overload
    def __call__(self, condition: bool, a: Lanes | float, b: Lanes, /) -> Lanes: ...
    @overload
    def __call__(self, condition: Mask, a: Lanes | float, b: Lanes | float, /) -> Lanes: ...


where: _Where = _where
"""`where(condition, a, b)` selects without branching."""

accumulate: Callable[[Number, Number], Number] = _accumulate
"""`accumulate(total, term)` adds in an order that LLVM may change, so that a long sum is vectorised."""

any_lane: Callable[[Mask], bool] = _any_lane

lane_bits: Callable[[Mask], int] = _lane_bits
"""A bit for each lane, so that the few in which a condition holds can be visited, by `lowest_bit`."""

lowest_bit: Callable[[int], int] = _lowest_bit


def _invoke(builder: IRBuilder, name: str, values: Sequence[Value]) -> Value:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def instruction(name: str) -> Callable[[Number], Number]:
    """A function of one argument that processors have as a vector instruction."""

    @intrinsic
    def function(typing: Context, x: Type) -> Definition:
        kind = _widest(x)
        full = f"llvm.{name}.v{kind.width}f64" if isinstance(kind, LanesType) else f"llvm.{name}.f64"
        return kind(kind), lambda context, builder, _, args: _invoke(builder, full, args)

    return function


def library(name: str) -> Intrinsic:
    """A function of the C maths library, called once for each lane."""

    @intrinsic
    def function(typing: Context, *xs: Type) -> Definition:
        kind = _widest(*xs)

        def emit(context: BaseContext, builder: IRBuilder, signature: Signature, args: Sequence[Value]) -> Value:
            values = [context.cast(builder, builder.extract_value(args[0], k), x, kind) for k, x in enumerate(xs)]
            if not isinstance(kind, LanesType):
                return _invoke(builder, name, values)
            result = ir.Constant(kind.vector, ir.Undefined)
            for lane in map(ir.IntType(32), range(kind.width)):
                value = _invoke(builder, name, [builder.extract_element(v, lane) for v in values])
                result = builder.insert_element(result, value, lane)
            return result

        return kind(types.StarArgTuple.from_types(xs)), emit

    return function


def bitwise(*steps: tuple[str, int]) -> Callable[[Lanes], Lanes]:
    """A function that applies integer instructions, each with a constant, to the bits of every lane."""

    @intrinsic
    def function(typing: Context, x: Type) -> Definition:
        def emit(context: BaseContext, builder: IRBuilder, signature: Signature, args: Sequence[Value]) -> Value:
            bits = builder.bitcast(args[0], ir.VectorType(ir.IntType(64), x.width))
            for operation, constant in steps:
                bits = getattr(builder, operation)(bits, ir.Constant(bits.type, [constant] * x.width))
            return builder.bitcast(bits, x.vector)

        return x(x), emit

    return function


def polynomial(coefficients: list[float]) -> Callable[[Lanes], Lanes]:
    """A function that evaluates the polynomial, constant term first, in every lane.

    The higher terms go by Estrin's scheme, which waits least; the two lowest by Horner's, which rounds least.
    """

    @intrinsic
    def function(typing: Context, x: Type) -> Definition:
        def emit(context: BaseContext, builder: IRBuilder, signature: Signature, args: Sequence[Value]) -> Value:
            def joined(low: Value, high: Value, power: Value) -> Value:
                return builder.fadd(builder.fmul(high, power, flags=["contract"]), low, flags=["contract"])

            first, second, *terms = (ir.Constant(x.vector, [c] * x.width) for c in coefficients)
            power = square = builder.fmul(args[0], args[0])
            pairs = [joined(terms[k], terms[k + 1], args[0]) for k in range(0, len(terms), 2)]
            while len(pairs) > 1:
                odd = pairs[len(pairs) // 2 * 2 :]
                pairs = [joined(pairs[k], pairs[k + 1], power) for k in range(0, len(pairs) - 1, 2)] + odd
                power = builder.fmul(power, power)
            return joined(joined(first, second, args[0]), pairs[0], square)

        return x(x), emit

    return function


def constant(values: Floats) -> Callable[[], Lanes]:
    """A function without arguments that gives one value for each node."""
    return intrinsic(lambda typing: (nodes(), lambda *unused: ir.Constant(nodes.vector, list(map(float, values)))))


def matrix_product(matrix: Floats) -> Callable[[Doubles], Lanes]:
    """A function of a pointer to doubles: their product with the matrix, a row to a lane."""

    @intrinsic
    def function(typing: Context, values: Type) -> Definition:
        def emit(context: BaseContext, builder: IRBuilder, signature: Signature, args: Sequence[Value]) -> Value:
            sums: list[Value] = []
            for k, column in enumerate(matrix.T.tolist()):
                value = spread(builder, builder.load(builder.gep(args[0], [ir.IntType(64)(k)])), NODES)
                term = builder.fmul(value, ir.Constant(nodes.vector, column), flags=["contract"])
                sums.append(builder.fadd(sums.pop(0), term, flags=["contract"]) if k >= _CHAINS else term)
            while len(sums) > 1:
                sums.append(builder.fadd(sums.pop(0), sums.pop(0)))
            return sums[0]

        return nodes(values), emit

    return function
