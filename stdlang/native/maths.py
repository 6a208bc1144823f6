"""Elementary functions for compiled code: the C library's for one run, and vectorised ones for lanes."""

from __future__ import annotations

import math
from collections.abc import Callable

from numba import types

from stdlang.native.functions import by_types, c_function
from stdlang.native.lanes import LanesType, any_lane, bitwise, instruction, library, polynomial, where
from stdlang.native.values import Lanes, Number, Vectors

fabs = instruction("fabs")
sqrt = instruction("sqrt")
floor = instruction("floor")
ceil = instruction("ceil")
sin = library("sin")
_c_exp, _c_log, _c_pow = library("exp"), library("log"), library("pow")

# ln 2 in two parts; the first has 21 trailing zero bits, so its product with an exponent is exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_LOG2_E = 1 / math.log(2)
_ROUND = 1.5 * 2.0**52  # adding this leaves the nearest integer in the low bits
_TWO_52 = 2.0**52
_SQRT_2 = math.sqrt(2)
_SMALLEST, _LARGEST = 2.3e-308, 1.7e308  # just inside the range of normal doubles
_LARGEST_EXPONENT = 708.0  # whose exp, and its inverse, are normal doubles
_exp_series = polynomial([1 / math.factorial(k) for k in range(14)])
_atanh_series = polynomial([2 / (2 * k + 3) for k in range(10)])
_two_to_the = bitwise(("add", 1023), ("shl", 52))
_exponent_field = bitwise(("lshr", 52), ("or_", 0x433 << 52))
_mantissa = bitwise(("and_", (1 << 52) - 1), ("or_", 1023 << 52))


def _lane_exp(x: Lanes) -> Lanes:
    """exp(x) = 2^k exp(r) with |r| ≤ ln(2)/2. A lane whose 2^k would not be normal asks the C library."""
    shifted = x * _LOG2_E + _ROUND
    k = shifted - _ROUND
    result = _exp_series(x - k * _LN2_HIGH - k * _LN2_LOW) * _two_to_the(shifted)
    extreme = fabs(x) > _LARGEST_EXPONENT
    if any_lane(extreme):
        result = where(extreme, _c_exp(x), result)
    return result


def _lane_log(x: Lanes) -> Lanes:
    """log(x) = k ln 2 + 2 atanh(f / (2 + f)), where x = 2^k (1 + f) and √½ < 1 + f ≤ √2."""
    m = _mantissa(x)
    high = m > _SQRT_2
    k = _exponent_field(x) - (_TWO_52 + 1023.0) + where(high, 1.0, 0.0)
    f = where(high, 0.5 * m, m) - 1.0
    s = f / (2.0 + f)
    z = s * s
    result = k * _LN2_HIGH + (f - (s * (f - z * _atanh_series(z)) - k * _LN2_LOW))
    extreme = (x < _SMALLEST) | (x > _LARGEST) | (x != x)
    if any_lane(extreme):
        result = where(extreme, _c_log(x), result)
    return result


def _lane_power(x: Lanes, y: Lanes) -> Lanes:
    """exp(y log x), whose relative error is about |y log x| units in the last place."""
    extreme = (x <= 0.0) | (x > _LARGEST) | (x != x) | (x == 1.0) & (y - y != 0.0)
    result = exp(y * log(where(extreme, 1.0, x)))
    if any_lane(extreme):
        result = where(extreme, _c_pow(x, y), result)
    return result


def _one_exp(x: float) -> float:
    return _c_exp(x)


def _one_log(x: float) -> float:
    return _c_log(x)


def _one_power(x: float, y: float) -> float:
    return _c_pow(x, y)


def _spread_power(x: float, y: Lanes) -> Lanes:
    return power(where(y == y, x, x), y)


exp: Callable[[Number], Number] = by_types(lambda x: _lane_exp if isinstance(x, LanesType) else _one_exp)
log: Callable[[Number], Number] = by_types(lambda x: _lane_log if isinstance(x, LanesType) else _one_log)
power: Callable[[Number, Number], Number] = by_types(
    lambda x, y: _lane_power if isinstance(x, LanesType) else _spread_power if isinstance(y, LanesType) else _one_power
)


def _exp_into(x: Vectors, out: Vectors) -> None:
    out[0] = exp(x[0])


def _log_into(x: Vectors, out: Vectors) -> None:
    out[0] = log(x[0])


def _power_into(x: Vectors, y: Vectors, out: Vectors) -> None:
    out[0] = power(x[0], y[0])


def by_reference(name: str, width: int) -> str:
    """The IR of exp, log or power for kernels to link to: a C function of pointers to the operands and the result."""
    vectors = types.CPointer(LanesType(width))
    if name == "power":
        return c_function(_power_into, vectors, vectors, vectors)
    return c_function(_exp_into if name == "exp" else _log_into, vectors, vectors)
