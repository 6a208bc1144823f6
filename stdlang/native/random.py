"""Counter-based random numbers for compiled code, for one run or for lanes.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3"). A pair of
numbers is a function of a key, a stream and a counter alone, so it does not matter which lane or machine computes it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core.base import BaseContext
from numba.core.types import Type
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from stdlang.native.functions import Definition
from stdlang.native.lanes import LanesType, spread
from stdlang.native.values import Number

_ROUNDS = 10
_MULTIPLIERS = 0xD2511F53, 0xCD9E8D57
_KEY_STEPS = 0x9E3779B9, 0xBB67AE85
_LOW = 0xFFFFFFFF
_TWO_52 = 2.0**52  # adding this leaves a whole number in the low bits
_ONE = 1023 << 52  # the bits of 1.0
_WORD = ir.IntType(64)


class _Words:
    """32-bit words, each in the low half of 64 bits, as processors multiply them. The high half may hold anything."""

    def __init__(self, builder: IRBuilder, kind: Type) -> None:
        self.builder = builder
        self.width = kind.width if isinstance(kind, LanesType) else 0
        self.integers, self.doubles = (self._shaped(scalar) for scalar in (_WORD, ir.DoubleType()))

    def _shaped(self, scalar: ir.Type) -> ir.Type:
        return ir.VectorType(scalar, self.width) if self.width else scalar

    def constant(self, value: float) -> Value:
        kind = self.doubles if isinstance(value, float) else self.integers
        return ir.Constant(kind, [value] * self.width if self.width else value)

    def low(self, word: Value) -> Value:
        return self.builder.and_(word, self.constant(_LOW))

    def high(self, word: Value) -> Value:
        return self.builder.lshr(word, self.constant(32))

    def of(self, whole: Value) -> tuple[Value, Value]:
        """The two words of a whole number below 2^52."""
        builder = self.builder
        bits = builder.bitcast(builder.fadd(whole, self.constant(_TWO_52)), self.integers)
        return bits, builder.and_(self.high(bits), self.constant((1 << 20) - 1))

    def mixed(self, product: Value, word: Value, key: Value) -> Value:
        keys = spread(self.builder, key, self.width) if self.width else key
        return self.builder.xor(self.high(product), self.builder.xor(word, keys))

    def uniform(self, first: Value, second: Value) -> Value:
        """The middle of one of 2^52 equal parts of the range from 0 to 1."""
        builder = self.builder
        bits = builder.or_(builder.shl(first, self.constant(32)), self.low(second))
        above_one = builder.or_(builder.lshr(bits, self.constant(12)), self.constant(_ONE))
        return builder.fsub(builder.bitcast(above_one, self.doubles), self.constant(1.0 - 2.0**-53))


@intrinsic
def _uniforms(typing: Context, key: Type, stream: Type, counter: Type) -> Definition:
    pair = types.UniTuple(counter, 2)

    def emit(context: BaseContext, builder: IRBuilder, signature: Signature, args: Sequence[Value]) -> Value:
        words = _Words(builder, counter)
        keys = [args[0], builder.lshr(args[0], _WORD(32))]
        a, b, c, d = *words.of(args[2]), *words.of(args[1])
        for _ in range(_ROUNDS):
            p, q = (builder.mul(words.low(x), words.constant(m)) for x, m in zip((a, c), _MULTIPLIERS, strict=True))
            a, b, c, d = words.mixed(q, b, keys[0]), q, words.mixed(p, d, keys[1]), p
            keys = [builder.add(own, _WORD(step)) for own, step in zip(keys, _KEY_STEPS, strict=True)]
        return context.make_tuple(builder, pair, [words.uniform(a, b), words.uniform(c, d)])

    return pair(types.int64, counter, counter), emit


uniforms: Callable[[int, Number, Number], tuple[Number, Number]] = _uniforms
"""`uniforms(key, stream, counter)` gives two numbers strictly between 0 and 1. The last two are whole, below 2^52."""
