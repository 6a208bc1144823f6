"""Counter-based random numbers for compiled code, for one run or for lanes.

The generator is Philox4x32-7 (Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3"). A pair of
numbers is a function of a key, a stream and a counter alone, so it does not matter which lane or machine computes it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core.base import BaseContext
from numba.core.types import Type
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from stdlang.native.functions import Definition, Intrinsic
from stdlang.native.lanes import LanesType, spread
from stdlang.native.values import Lanes, Number

_ROUNDS = 7  # with which its authors found it to pass every test of BigCrush
_MULTIPLIERS = 0xD2511F53, 0xCD9E8D57
_KEY_STEPS = 0x9E3779B9, 0xBB67AE85
_LOW = 0xFFFFFFFF
_TWO_52 = 2.0**52  # adding this leaves a whole number in the low bits
_ONE = 1023 << 52  # the bits of 1.0
_WAIT_BITS = 26  # of the uniform number behind a waiting time
_ROOT_HALF = 0x3F3504F3  # √½ in single precision, at which each octave is made to begin
_PART = 8  # lanes
_WORD = ir.IntType(64)


def _log_series() -> list[float]:
    """-log(1 - f) / f, for 1 - f from √½ to √2."""
    f = np.interp(np.polynomial.chebyshev.chebpts1(40), [-1, 1], [1 - math.sqrt(2), 1 - math.sqrt(0.5)])
    return np.polynomial.polynomial.polyfit(f, -np.log1p(-f) / f, 8).round(9).tolist()


_LOG_SERIES = _log_series()


class _Words:
    """32-bit words, each in the low half of 64 bits, as processors multiply them. The high half may hold anything."""

    def __init__(self, builder: IRBuilder, width: int) -> None:
        self.builder, self.width = builder, width  # which is 0 for one number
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

    def exponential(self, word: Value) -> Value:
        """-log(u), for a u from the word's low bits. Single precision is enough, and has twice the lanes."""
        builder, shorts, singles = self.builder, self._shaped(ir.IntType(32)), self._shaped(ir.FloatType())

        def number(value: float) -> Value:
            return ir.Constant(singles if isinstance(value, float) else shorts, [value] * self.width)

        def times_plus(a: Value, b: Value, c: Value) -> Value:
            return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

        odd = builder.or_(builder.and_(builder.trunc(word, shorts), number((2 << _WAIT_BITS) - 1)), number(1))
        bits = builder.sub(builder.bitcast(builder.sitofp(odd, singles), shorts), number(_ROOT_HALF))
        halvings = builder.sitofp(builder.sub(number(_WAIT_BITS + 1), builder.ashr(bits, number(23))), singles)
        rest = builder.bitcast(builder.add(builder.and_(bits, number((1 << 23) - 1)), number(_ROOT_HALF)), singles)
        f = builder.fsub(number(1.0), rest)
        series = functools.reduce(lambda total, c: times_plus(total, f, c), map(number, reversed(_LOG_SERIES)))
        return builder.fpext(times_plus(halvings, number(math.log(2)), builder.fmul(f, series)), self.doubles)

    def philox(self, key: Value, stream: Value, counter: Value) -> tuple[Value, Value, Value, Value]:
        builder = self.builder
        keys = [key, builder.lshr(key, _WORD(32))]
        a, b, c, d = *self.of(counter), *self.of(stream)
        for _ in range(_ROUNDS):
            p, q = (builder.mul(self.low(x), self.constant(m)) for x, m in zip((a, c), _MULTIPLIERS, strict=True))
            a, b, c, d = self.mixed(q, b, keys[0]), q, self.mixed(p, d, keys[1]), p
            keys = [builder.add(own, _WORD(step)) for own, step in zip(keys, _KEY_STEPS, strict=True)]
        return a, b, c, d


def _numbers(words: _Words, count: int, key: Value, stream: Value, counter: Value) -> list[Value]:
    a, b, c, d = words.philox(key, stream, counter)
    return [words.uniform(a, b), words.uniform(c, d), *(map(words.exponential, (b, d)) if count > 2 else ())]


def _shuffled(builder: IRBuilder, first: Value, second: Value, lanes: range) -> Value:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes)))


def _in_parts(builder: IRBuilder, count: int, key: Value, stream: Value, counter: Value) -> list[Value]:
    """A few lanes at a time, so that their words stay in registers."""
    width = counter.type.count
    if width <= _PART:
        return _numbers(_Words(builder, width), count, key, stream, counter)
    halves = (
        _in_parts(builder, count, key, *(_shuffled(builder, x, x, lanes) for x in (stream, counter)))
        for lanes in (range(width // 2), range(width // 2, width))
    )
    return [_shuffled(builder, first, second, range(width)) for first, second in zip(*halves, strict=True)]


def _generator(count: int) -> Intrinsic:
    @intrinsic
    def function(typing: Context, key: Type, stream: Type, counter: Type) -> Definition:
        numbers = types.UniTuple(counter, count)

        def emit(context: BaseContext, builder: IRBuilder, signature: Signature, args: Sequence[Value]) -> Value:
            if isinstance(counter, LanesType):
                return context.make_tuple(builder, numbers, _in_parts(builder, count, *args))
            return context.make_tuple(builder, numbers, _numbers(_Words(builder, 0), count, *args))

        return numbers(types.int64, counter, counter), emit

    return function


uniforms: Callable[[int, Number, Number], tuple[Number, Number]] = _generator(2)
"""`uniforms(key, stream, counter)` gives two numbers strictly between 0 and 1. The last two are whole, below 2^52."""

choices_and_waits: Callable[[int, Lanes, Lanes], tuple[Lanes, Lanes, Lanes, Lanes]] = _generator(4)
"""The same two, and then two exponential variates, right to about 1e-7. The former's first 37 bits are independent of
the latter."""
