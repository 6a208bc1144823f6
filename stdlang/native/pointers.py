"""What numba code needs in order to work on raw pointers and to call C functions by address."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core.base import BaseContext
from numba.core.types import Type
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, register_model

from stdlang.base.arrays import Floats
from stdlang.native.functions import Definition, c_function
from stdlang.native.lanes import LanesType, nodes
from stdlang.native.records import LANES, Record
from stdlang.native.values import Address, Doubles, Number, Pointer, T, Vectors

_Pointee = TypeVar("_Pointee", bound=Record)
DOUBLES = types.CPointer(types.float64)
_KINDS = {
    "float": types.float64,
    "int": types.int64,
    "Address": types.int64,
    "Doubles": DOUBLES,
    "Complexes": types.CPointer(types.complex128),
    "Integers": types.CPointer(types.int64),
    "Nodes": types.CPointer(nodes),
}


class _Record(types.Record):
    @property
    def dtype(self) -> np.dtype[np.void]:  # numpy has no pointer fields, and numba only asks for the size
        return np.dtype((np.void, self.size))


register_model(_Record)(models.RecordModel)


def _kinds(width: int) -> dict[str, Type]:
    return {**_KINDS, "Vectors": types.CPointer(LanesType(width))}


def record_type(record: type[Record], width: int = LANES) -> Type:
    """The numba type of a pointer to a `records.record`."""
    kinds = _kinds(width)
    fields = [(name, {"type": kinds[kind], "offset": 8 * k}) for k, (name, kind) in enumerate(record.KINDS.items())]
    return _Record(fields, 8 * len(fields), aligned=True)


def entry_point(function: Callable[..., None], width: int = LANES) -> str:
    """The IR of a C function whose arguments are annotated as a record's fields are, or with a record."""
    kinds = [kind for name, kind in function.__annotations__.items() if name != "return"]
    known = _kinds(width)
    return c_function(function, *(known.get(kind) or record_type(function.__globals__[kind], width) for kind in kinds))


def caster(record: type[_Pointee]) -> Callable[[Address | Doubles], _Pointee]:
    """A compiled function that takes an address or a pointer as the given record."""
    kind = record_type(record)

    @intrinsic
    def cast(typing: Context, value: Type) -> Definition:
        def emit(context: BaseContext, builder: IRBuilder, signature: Signature, args: Sequence[Value]) -> Value:
            convert = builder.bitcast if isinstance(value, types.CPointer) else builder.inttoptr
            return convert(args[0], context.get_value_type(kind))

        return kind(value), emit

    return cast


@intrinsic
def _at(typing: Context, pointer: Type, offset: Type) -> Definition:
    return pointer(pointer, types.int64), lambda context, builder, _, args: builder.gep(args[0], [args[1]])


@intrinsic
def _call(typing: Context, address: Type, *arguments: Type) -> Definition:
    def emit(context: BaseContext, builder: IRBuilder, signature: Signature, args: Sequence[Value]) -> Value:
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.void(types.int64, types.StarArgTuple.from_types(arguments)), emit


@intrinsic
def _doubles(typing: Context, pointer: Type) -> Definition:
    return DOUBLES(pointer), lambda context, builder, _, args: builder.bitcast(args[0], context.get_value_type(DOUBLES))


at: Callable[[Pointer[T], int], Pointer[T]] = _at
"""`at(pointer, k)` points k elements further on."""

call: Callable[..., None] = _call
"""`call(address, *arguments)` calls a C function that returns nothing."""

doubles: Callable[[Vectors], Doubles] = _doubles
"""`doubles(vectors)` reads the same memory lane by lane."""


def weighted_rows(weights: Floats) -> Callable[[Pointer[Number], int, int], Number]:
    """A compiled `f(rows, n, i) = Σ weights[s] * rows[s * n + i]`, unrolled, with the weights as constants.

    The last row is added last: in a Runge-Kutta stage it is the one that the processor waits for.
    """
    terms = [(row, float(weight)) for row, weight in enumerate(weights) if weight != 0]

    @intrinsic
    def combine(typing: Context, rows: Type, n: Type, i: Type) -> Definition:
        def emit(context: BaseContext, builder: IRBuilder, signature: Signature, args: Sequence[Value]) -> Value:
            total = None
            for row, weight in terms:
                index = builder.add(builder.mul(args[1], args[1].type(row)), args[2])
                value = builder.load(builder.gep(args[0], [index]), align=8)
                factor = context.cast(builder, ir.DoubleType()(weight), types.float64, rows.dtype)
                term = builder.fmul(value, factor, flags=["contract"])
                total = term if total is None else builder.fadd(total, term, flags=["contract"])
            return total

        return rows.dtype(rows, types.int64, types.int64), emit

    return combine
