"""Interval arithmetic with outward rounding, for the instructions of a tape.

Each result is widened by more than the rounding error of its ends; the C library's functions are taken to be right to
four units in the last place. A result that is exactly 0 stays so, and 0 times anything is 0, as for an empty group.
"""

from __future__ import annotations

import math
from typing import TypeAlias

from stdlang.ir import tape
from stdlang.native.functions import inlined, native
from stdlang.native.maths import exp, floor, log, power, sin

Interval: TypeAlias = tuple[float, float]
INF = math.inf
_ULP, _LIBRARY = 2.0**-52, 2.0**-49
_TINY, _HUGE = 1e-300, 1e300  # beyond these a result may have underflowed or overflowed


@inlined
def _outward(low: float, high: float, by: float) -> Interval:
    low, high = min(low, _HUGE), max(high, -_HUGE)
    return low - abs(low) * by, high + abs(high) * by


@inlined
def _lower_product(a: float, b: float) -> float:
    if a == 0.0 or b == 0.0:
        return 0.0
    product = a * b
    return product if abs(product) > _TINY else 0.0 if (a > 0.0) == (b > 0.0) else -_TINY


@native
def add(a: Interval, b: Interval) -> Interval:
    if a[0] == 0.0 == a[1]:
        return b
    return a if b[0] == 0.0 == b[1] else _outward(a[0] + b[0], a[1] + b[1], _ULP)


@inlined
def negate(a: Interval) -> Interval:
    return -a[1], -a[0]


@native
def multiply(a: Interval, b: Interval) -> Interval:
    if a[0] == 1.0 == a[1]:
        return b
    if b[0] == 1.0 == b[1]:
        return a
    if a[0] >= 0.0 and b[0] >= 0.0:
        return _outward(_lower_product(a[0], b[0]), -_lower_product(-a[1], b[1]), _ULP)
    low = high = INF
    for x in a:
        for y in b:
            low, high = min(low, _lower_product(x, y)), min(high, _lower_product(-x, y))
    return _outward(low, -high, _ULP)


@native
def inverse(a: Interval) -> Interval:
    if a[0] < 0.0 < a[1]:
        return -INF, INF
    near, far = (a[0], a[1]) if a[0] >= 0.0 else (-a[1], -a[0])
    found = _outward(0.0 if far > _HUGE else 1.0 / abs(far), max(1.0 / abs(near), _TINY), _ULP)
    return found if a[0] >= 0.0 else negate(found)


@native
def real_power(a: Interval, b: Interval) -> Interval:
    """It is monotone in each operand, so its extremes are at the corners."""
    if a[0] < 0.0:
        return -INF, INF
    low, high = INF, 0.0
    for x in a:
        for y in b:
            value = power(abs(x), y)
            low, high = min(low, value), max(high, value)
    return _outward(low if low > _TINY else 0.0, max(high, _TINY) if a[1] > 0.0 else high, _LIBRARY)


@native
def _whole_power(a: Interval, n: int) -> Interval:
    if n % 2 == 0:
        return real_power((max(a[0], -a[1], 0.0), max(-a[0], a[1])), (float(n), float(n)))
    return multiply(a, real_power((max(a[0], -a[1], 0.0), max(-a[0], a[1])), (n - 1.0, n - 1.0))) if n > 1 else a


@native
def _exp(a: Interval) -> Interval:
    if a[0] == 0.0 == a[1]:
        return 1.0, 1.0
    low = exp(a[0])
    return _outward(low if low > _TINY else 0.0, max(exp(a[1]), _TINY), _LIBRARY)


@native
def _log(a: Interval) -> Interval:
    return _outward(log(max(a[0], 0.0)), log(max(a[1], _TINY)), _LIBRARY)


@native
def _sine(a: Interval, shift: float) -> Interval:
    """It changes no faster than its argument."""
    if a[0] == 0.0 == a[1] and shift == 0.0:
        return a
    middle, reach = 0.5 * (a[0] + a[1]) + shift, 0.5 * (a[1] - a[0]) + _LIBRARY * (2.0 + abs(a[0]) + abs(a[1]))
    return (max(sin(middle) - reach, -1.0), min(sin(middle) + reach, 1.0)) if reach < 2.0 else (-1.0, 1.0)


@native
def _share(a: Interval, b: Interval) -> Interval:
    """a / (a + b) rises with a and falls with b, where neither is negative."""
    if a[0] < 0.0 or b[0] < 0.0:
        return multiply(a, inverse(add(a, b)))
    found = inverse(add((1.0, 1.0), multiply(b, inverse(a))))
    return 0.0 if a[0] == 0.0 else found[0], 0.0 if a[1] == 0.0 else min(found[1], 1.0)


@native
def evaluate(instruction: int, a: Interval, b: Interval, n: int) -> Interval:
    if instruction == tape.ADD:
        return add(a, b)
    if instruction == tape.MUL:
        return multiply(a, b)
    if instruction == tape.NEGATE:
        return negate(a)
    if instruction == tape.INVERSE:
        return inverse(a)
    if instruction == tape.SHARE:
        return _share(a, b)
    if instruction == tape.WHOLE_POWER:
        return _whole_power(a, n)
    if instruction == tape.POWER:
        return real_power(a, b)
    if instruction == tape.EXP:
        return _exp(a)
    if instruction == tape.LOG:
        return _log(a)
    if instruction == tape.MAX:
        return max(a[0], b[0]), max(a[1], b[1])
    if instruction == tape.STEP:
        return 1.0 if a[0] > 0.0 else 0.0, 1.0 if a[1] > 0.0 else 0.0
    return (floor(a[0]), floor(a[1])) if instruction == tape.FLOOR else _sine(a, 0.0)


@native
def partials(instruction: int, a: Interval, b: Interval, n: int, z: Interval) -> tuple[Interval, Interval]:
    """Bounds on the slope between any two points, by a and by b, where z is the value. Across a jump there are none."""
    zero, one = (0.0, 0.0), (1.0, 1.0)
    if instruction == tape.ADD:
        return one, one
    if instruction == tape.MUL:
        return b, a
    if instruction == tape.NEGATE:
        return negate(one), zero
    if instruction == tape.INVERSE:
        return negate(_whole_power(z, 2)), zero
    if instruction == tape.SHARE:
        per_whole = inverse(add(a, b))
        return multiply(_share(b, a), per_whole), negate(multiply(z, per_whole))
    if instruction == tape.WHOLE_POWER:
        return multiply((float(n), float(n)), _whole_power(a, n - 1)), zero
    if instruction == tape.POWER:
        return multiply(b, real_power(a, add(b, negate(one)))), multiply(z, _log(a))
    if instruction == tape.EXP:
        return z, zero
    if instruction == tape.LOG:
        return inverse(a), zero
    if instruction == tape.MAX:
        return (one, zero) if a[0] >= b[1] else (zero, one) if b[0] >= a[1] else ((0.0, 1.0), (0.0, 1.0))
    if instruction == tape.SIN:
        return _sine(a, 0.5 * math.pi), zero
    return (0.0, 0.0 if z[0] == z[1] else INF), zero


@native
def _factor(z: Interval, b: Interval) -> Interval:
    """Every a for which a * b lies in z."""
    return (-INF, INF) if z[0] <= 0.0 <= z[1] and b[0] <= 0.0 <= b[1] else multiply(z, inverse(b))


@native
def _root(z: Interval, exponent: Interval) -> Interval:
    return real_power((max(z[0], 0.0), max(z[1], 0.0)), inverse(exponent))


@native
def operands(instruction: int, a: Interval, b: Interval, n: int, z: Interval) -> tuple[Interval, Interval]:
    """Bounds on the operands that can give a value in z."""
    if instruction == tape.ADD:
        return add(z, negate(b)), add(z, negate(a))
    if instruction == tape.MUL:
        return _factor(z, b), _factor(z, a)
    if instruction == tape.NEGATE:
        return negate(z), b
    if instruction == tape.INVERSE and (z[0] > 0.0 or z[1] < 0.0):
        return inverse(z), b
    if instruction == tape.SHARE and a[0] >= 0.0 and b[0] >= 0.0:
        rest = add((1.0, 1.0), negate(z))  # a * rest = b * z
        return _factor(multiply(b, z), rest), _factor(multiply(a, rest), z)
    if instruction == tape.WHOLE_POWER and a[0] >= 0.0:
        return _root(z, (float(n), float(n))), b
    if instruction == tape.POWER and a[0] >= 0.0 and b[0] > 0.0:
        return _root(z, b), b
    if instruction == tape.EXP and z[1] > _TINY:
        return _log(z), b
    if instruction == tape.MAX:
        return (z[0] if b[1] < z[0] else -INF, z[1]), (z[0] if a[1] < z[0] else -INF, z[1])
    return a, b
