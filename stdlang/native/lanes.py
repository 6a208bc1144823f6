"""A numba type that holds one double for each run of a sweep, and acts like a single number.

It is an LLVM vector, which LLVM maps to whatever registers the processor has. So the source of a kernel
serves one run and many alike, and nothing hangs on the auto-vectoriser.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

from stdlang.native.records import LANES

VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_NUMBERS = (types.Float, types.Integer)


class Lanes(types.Type):
    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, _NUMBERS) else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _NUMBERS) else None


class Mask(types.Type):
    """One truth value a lane."""


lanes, mask = Lanes("lanes"), Mask("mask")
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))
register_model(Mask)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.IntType(1), LANES))
)


def _spread(builder: Any, value: Any) -> Any:
    vector = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(vector, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, vector, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


@lower_cast(types.Float, Lanes)
@lower_cast(types.Integer, Lanes)
def _number_to_lanes(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return _spread(builder, context.cast(builder, value, source, types.float64))


@lower_cast(types.Boolean, Mask)
def _truth_to_mask(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return _spread(builder, value)


def _binary(symbol: Any, operand: Any, scalars: Any, result: Any, emit: Any) -> None:
    """Define an operator on `operand`, either side of which may be one of the `scalars`."""

    def typer(a: Any, b: Any) -> Any:
        fits = all(kind == operand or isinstance(kind, scalars) for kind in (a, b))
        return result if fits and operand in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(context.cast(builder, value, kind, operand) for value, kind in pairs))

    type_callable(symbol)(lambda context: typer)
    lower_builtin(symbol, operand, operand)(lower)
    for scalar in scalars:
        lower_builtin(symbol, operand, scalar)(lower)
        lower_builtin(symbol, scalar, operand)(lower)


def _arithmetic(instruction: str) -> Any:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


def _comparison(sign: str) -> Any:
    return lambda builder, a, b: (builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered)(sign, a, b)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _binary(getattr(operator, _prefix + _name), lanes, _NUMBERS, lanes, _arithmetic(_instruction))
for _name, _sign in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "=="), ("ne", "!=")):
    _binary(getattr(operator, _name), lanes, _NUMBERS, mask, _comparison(_sign))
_binary(operator.and_, mask, (types.Boolean,), mask, lambda builder, a, b: builder.and_(a, b))
_binary(operator.or_, mask, (types.Boolean,), mask, lambda builder, a, b: builder.or_(a, b))

type_callable(operator.neg)(lambda context: lambda a: lanes if a == lanes else None)
lower_builtin(operator.neg, lanes)(lambda context, builder, signature, args: builder.fneg(args[0]))


def _widest(*kinds: Any) -> Any:
    return lanes if lanes in kinds or mask in kinds else types.float64


@intrinsic
def _where(typing: Any, condition: Any, a: Any, b: Any) -> Any:
    kind = _widest(condition, a, b)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(
            args[0], context.cast(builder, args[1], a, kind), context.cast(builder, args[2], b, kind)
        )

    return kind(condition, a, b), emit


@intrinsic
def _accumulate(typing: Any, total: Any, term: Any) -> Any:
    kind = _widest(total, term)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = context.cast(builder, args[0], total, kind), context.cast(builder, args[1], term, kind)
        return builder.fadd(*values, flags=["contract"] if kind == lanes else ["contract", "reassoc", "nsz"])

    return kind(total, term), emit


@intrinsic
def _any_lane(typing: Any, condition: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        packed = builder.bitcast(args[0], ir.IntType(LANES))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(condition), emit


where: Any = _where
"""`where(condition, a, b)` selects without branching."""

accumulate: Any = _accumulate
"""`accumulate(total, term)` adds in an order that LLVM may change, so that a long sum is vectorised."""

any_lane: Any = _any_lane


def _invoke(builder: Any, name: str, values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def instruction(name: str) -> Any:
    """A function of one argument that processors have as a vector instruction."""

    @intrinsic
    def function(typing: Any, x: Any) -> Any:
        kind = _widest(x)
        full = f"llvm.{name}.v{LANES}f64" if kind == lanes else f"llvm.{name}.f64"
        return kind(kind), lambda context, builder, _, args: _invoke(builder, full, args)

    return function


def library(name: str) -> Any:
    """A function of the C maths library, called once for each lane."""

    @intrinsic
    def function(typing: Any, *xs: Any) -> Any:
        kind = _widest(*xs)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = [context.cast(builder, builder.extract_value(args[0], k), x, kind) for k, x in enumerate(xs)]
            if kind != lanes:
                return _invoke(builder, name, values)
            result = ir.Constant(VECTOR, ir.Undefined)
            for lane in map(ir.IntType(32), range(LANES)):
                value = _invoke(builder, name, [builder.extract_element(v, lane) for v in values])
                result = builder.insert_element(result, value, lane)
            return result

        return kind(types.StarArgTuple.from_types(xs)), emit

    return function


def bitwise(*steps: tuple[str, int]) -> Any:
    """A function that applies integer instructions, each with a constant, to the bits of every lane."""

    @intrinsic
    def function(typing: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            bits = builder.bitcast(args[0], _BITS)
            for operation, constant in steps:
                bits = getattr(builder, operation)(bits, ir.Constant(_BITS, [constant] * LANES))
            return builder.bitcast(bits, VECTOR)

        return lanes(lanes), emit

    return function


def polynomial(coefficients: list[float]) -> Any:
    """A function that evaluates the polynomial, constant term first, in every lane by Horner's rule."""

    @intrinsic
    def function(typing: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            total = ir.Constant(VECTOR, [coefficients[-1]] * LANES)
            for coefficient in reversed(coefficients[:-1]):
                product = builder.fmul(total, args[0], flags=["contract"])
                total = builder.fadd(product, ir.Constant(VECTOR, [coefficient] * LANES), flags=["contract"])
            return total

        return lanes(lanes), emit

    return function
