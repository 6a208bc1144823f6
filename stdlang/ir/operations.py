"""The table of operations. A row holds all that an operation means, so a new built-in function is one new row."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.ir.nodes import Apply, Formula

Derivative: TypeAlias = Callable[[Sequence[Formula], Sequence[Formula]], Formula]
"""From the operands and their derivatives. At a corner it is the derivative to the right."""
Exact: TypeAlias = Callable[..., Any]
"""Takes sympy, or a context of mpmath, and then operands of that library."""

OPERATIONS: dict[str, Operation] = {}


class Code(NamedTuple):
    """How generated source writes an operation: as an operator, or as a call.

    A call without a `body` is to the function of that name in the C library. A standalone module calls numpy's
    instead, or else that of `math`. A body may use `math` too.
    """

    sign: str = ""
    call: str = ""
    parameters: str = "x"
    body: tuple[str, ...] = ()
    in_lanes: bool = True  # the body neither branches on its operands nor hands them to math

    @property
    def uses_math(self) -> bool:
        return any("math." in line for line in self.body)


class Break(NamedTuple):
    """An operation jumps or bends where `argument(*operands)` passes one of these values."""

    jumps: bool
    at: Literal["zero", "whole numbers", "knots"]
    argument: Callable[..., Formula]


@dataclass(frozen=True, eq=False, repr=False)
class Operation:
    """`mathml` is libsbml's name for it, or a way to write it with other operations, or None if SBML has neither.

    `exact` is left out where `value` suits numbers of any precision. A spec can call the operation by its name if it
    is `builtin`, and LaTeX then sets it between its `fences`, or else as a named function.

    For interval arithmetic, `bounds` writes it with the few operations that `symbolic/tape.py` has instructions for.
    Without it, no list of equilibria of a model that uses the operation can be proved complete.
    """

    name: str
    value: Callable[..., Floats]
    derivative: Derivative
    code: Code
    mathml: str | Callable[..., Formula] | None
    exact: Exact | None = None
    breaks: Break | None = None
    is_condition: bool = False
    takes_conditions: bool = False
    builtin: bool = False
    fences: str = ""
    bounds: Callable[..., Formula] | None = None

    def __post_init__(self) -> None:
        OPERATIONS[self.name] = self

    def __call__(self, *args: Formula) -> Apply:
        """The node as it stands; `formulas.make` also simplifies it."""
        return Apply(self, args)

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Callable[[str], Operation], tuple[str]]:
        return _named, (self.name,)


def _named(name: str) -> Operation:
    return OPERATIONS[name]


def _chain(*partials: Callable[..., Formula]) -> Derivative:
    """The chain rule, from the partial derivative by each operand."""
    return lambda x, dx: ADD(*(MUL(partial(*x), d) for partial, d in zip(partials, dx, strict=True)))


def _flat(x: Sequence[Formula], dx: Sequence[Formula]) -> Formula:
    """For an operation that is constant between its jumps."""
    return 0.0


def _minus(a: Formula, b: Formula) -> Formula:
    return ADD(a, MUL(-1.0, b))


def _inverse(x: Formula) -> Formula:
    return DIVIDE(1.0, x)


def _square(x: Formula) -> Formula:
    return POW(x, 2.0)


def _helper(name: str, parameters: str, summary: str, result: str) -> Code:
    return Code(call=name, parameters=parameters, body=(f'"""{summary}"""', f"return {result}"))


# Arithmetic.

ADD: Operation = Operation(
    "add", lambda *x: functools.reduce(operator.add, x), lambda x, dx: ADD(*dx), Code("+"), "PLUS"
)
MUL: Operation = Operation(
    "mul",
    lambda *x: functools.reduce(operator.mul, x),
    lambda x, dx: ADD(*(MUL(*x[:k], d, *x[k + 1 :]) for k, d in enumerate(dx))),
    Code("*"),
    "TIMES",
)
DIVIDE: Operation = Operation(
    "divide",
    np.divide,
    _chain(lambda a, b: _inverse(b), lambda a, b: MUL(-1.0, DIVIDE(a, b), _inverse(b))),
    Code("/"),
    "DIVIDE",
    lambda library, a, b: a / b,
)
POW: Operation = Operation(
    "pow",
    np.power,
    _chain(lambda x, y: TIMES_OR_ZERO(y, POW(x, ADD(y, -1.0))), lambda x, y: TIMES_OR_ZERO(POW(x, y), LOG(x))),
    Code(call="power"),
    "FUNCTION_POWER",
    lambda library, x, y: x**y,
)

# Arithmetic that allows for empty groups.

RATIO: Operation = Operation(
    "ratio",
    lambda a, b: np.where((a == 0) & (b == 0), 0.0, np.divide(a, b)),
    _chain(lambda a, b: FINITE_OR_ZERO(_inverse(b)), lambda a, b: MUL(-1.0, RATIO(a, b), FINITE_OR_ZERO(_inverse(b)))),
    _helper(
        "ratio",
        "a, b",
        "a / b, where 0 / 0 is 0: an empty group infects nobody.",
        "where((a == 0.0) & (b == 0.0), 0.0, a / b)",
    ),
    lambda a, b: IF(AND(EQ(a, 0.0), EQ(b, 0.0)), 0.0, DIVIDE(a, b)),
    lambda library, a, b: a if a == 0 == b else a / b,
)
TIMES_OR_ZERO: Operation = Operation(
    "times_or_zero",
    lambda a, b: np.where(a == 0, 0.0, a * b),
    lambda x, dx: ADD(MUL(dx[0], FINITE_OR_ZERO(x[1])), TIMES_OR_ZERO(x[0], dx[1])),
    _helper(
        "times_or_zero", "a, b", "a * b, which is 0 where a is, even if b is undefined.", "where(a == 0.0, 0.0, a * b)"
    ),
    lambda a, b: IF(EQ(a, 0.0), 0.0, MUL(a, b)),
    lambda library, a, b: a if a == 0 else a * b,
)
FINITE_OR_ZERO: Operation = Operation(
    "finite_or_zero",
    lambda x: np.where(np.isfinite(x), x, 0.0),
    lambda x, dx: FINITE_OR_ZERO(dx[0]),
    _helper(
        "finite_or_zero",
        "x",
        "In a derivative, what is undefined belongs to an empty group.",
        "where(x - x == 0.0, x, 0.0)",
    ),
    lambda x: IF(EQ(_minus(x, x), 0.0), x, 0.0),
)
POSITIVE: Operation = Operation(
    "positive",
    lambda x: np.maximum(x, 0.0),
    _chain(lambda x: GE(x, 0.0)),
    _helper("positive", "x", "A class that has overshot zero, read as empty.", "where(x < 0.0, 0.0, x)"),
    lambda x: MAX(x, 0.0),
    bounds=lambda x: MAX(x, 0.0),
)

# Conditions and choices. A choice also chooses between derivatives, so one that is undefined in the other branch does
# no harm.


def _comparison(name: str, sign: str, mathml: str, bounds: Callable[..., Formula] | None) -> Operation:
    test, breaks = getattr(operator, name), Break(True, "zero", _minus)
    return Operation(
        name,
        lambda a, b: test(a, b) * 1.0,
        _flat,
        Code(sign),
        f"RELATIONAL_{mathml}",
        None,
        breaks,
        True,
        bounds=bounds,
    )


def _logic(name: str, sign: str, bounds: Callable[..., Formula]) -> Operation:
    test, mathml = getattr(np, f"logical_{name}"), f"LOGICAL_{name.upper()}"
    return Operation(name, lambda *x: test(*x) * 1.0, _flat, Code(sign), mathml, None, None, True, True, bounds=bounds)


def _extreme(
    name: str, value: np.ufunc, call: str, first_if: Operation, bounds: Callable[..., Formula] | None
) -> Operation:
    sign, mathml = first_if.code.sign[0], f"FUNCTION_{name.upper()}"
    code = _helper(call, "a, b", "It is undefined if either is.", f"where((a {sign} b) | (a != a), a, b)")
    breaks = Break(False, "zero", _minus)
    return Operation(name, value, lambda x, dx: IF(first_if(*x), *dx), code, mathml, None, breaks, bounds=bounds)


def _negative(x: Formula) -> Formula:
    return MUL(-1.0, x)


GT: Operation = _comparison("gt", ">", "GT", None)
LT = _comparison("lt", "<", "LT", lambda a, b: GT(b, a))
LE = _comparison("le", "<=", "LEQ", lambda a, b: _minus(1.0, GT(a, b)))
GE: Operation = _comparison("ge", ">=", "GEQ", lambda a, b: _minus(1.0, GT(b, a)))
NE: Operation = _comparison("ne", "!=", "NEQ", lambda a, b: MAX(GT(a, b), GT(b, a)))
EQ: Operation = _comparison("eq", "==", "EQ", lambda a, b: _minus(1.0, NE(a, b)))
AND: Operation = _logic("and", "&", lambda a, b: MUL(NE(a, 0.0), NE(b, 0.0)))
OR = _logic("or", "|", lambda a, b: MAX(NE(a, 0.0), NE(b, 0.0)))
NOT = _logic("not", "== 0.0", lambda a: EQ(a, 0.0))
MAX: Operation = _extreme("max", np.maximum, "larger", GE, None)
MIN = _extreme("min", np.minimum, "smaller", LE, lambda a, b: _negative(MAX(_negative(a), _negative(b))))
IF: Operation = Operation(
    "if",
    np.where,
    lambda x, dx: IF(x[0], dx[1], dx[2]),
    Code(call="where"),
    "FUNCTION_PIECEWISE",
    bounds=lambda condition, a, b: ADD(MUL(NE(condition, 0.0), a), MUL(EQ(condition, 0.0), b)),
)
COMPARISONS = (LT, LE, GT, GE, EQ, NE)

# Lookups in a table. SBML has none, so the exporter writes each out as a choice.


def _lookup(name: str, value: Callable[[Floats, Floats], Floats], derivative: Derivative, result: str) -> Operation:
    code = Code(call=name, parameters="p, slot, t", body=("k, n, inside = _segment(p, slot, t)", f"return {result}"))
    breaks = Break(derivative is _flat, "knots", lambda table, t: t)
    return Operation(name, value, derivative, code._replace(in_lanes=False), "FUNCTION_PIECEWISE", None, breaks)


def _slope(table: Floats, t: Floats) -> Floats:
    slopes = np.concatenate([[0.0], np.diff(table[1]) / np.diff(table[0]), [0.0]])
    return slopes[np.searchsorted(table[0], t, side="right")]


SLOPE = _lookup("slope", _slope, _flat, "(p[k + n + 1] - p[k + n]) / (p[k + 1] - p[k]) if inside else 0.0")
LINEAR = _lookup(
    "linear",
    lambda table, t: np.interp(t, table[0], table[1]),
    lambda x, dx: MUL(SLOPE(*x), dx[1]),
    "p[k + n] + ((t - p[k]) * (p[k + n + 1] - p[k + n]) / (p[k + 1] - p[k]) if inside else 0.0)",
)
STEPS = _lookup(
    "steps", lambda table, t: table[1][np.maximum(np.searchsorted(table[0], t, side="right") - 1, 0)], _flat, "p[k + n]"
)
LOOKUPS = (LINEAR, STEPS, SLOPE)

# The built-in functions of one argument.


def _function(
    name: str,
    value: Callable[[Floats], Floats],
    derivative: Callable[[Formula], Formula],
    mathml: str | Callable[[Formula], Formula] | None,
    *,
    exact: Exact | None = None,
    code: Code | None = None,
    breaks: Break | None = None,
    fences: str = "",
    bounds: Callable[[Formula], Formula] | None = None,
) -> Operation:
    """Unless the row says otherwise, the C library, mpmath and sympy know it by the same name."""
    exact = exact or (lambda library, x: getattr(library, name)(x))
    if isinstance(mathml, str):
        mathml = f"FUNCTION_{mathml.upper()}"
    else:
        bounds = bounds or mathml
    code = code or Code()
    in_lanes = code.in_lanes and not code.uses_math
    code = code._replace(call=code.call or name, in_lanes=in_lanes)
    return Operation(
        name, value, _chain(derivative), code, mathml, exact, breaks, builtin=True, fences=fences, bounds=bounds
    )


def _logarithm(name: str, value: np.ufunc, base: float) -> Operation:
    return _function(
        name,
        value,
        lambda x: MUL(_inverse(LOG(base)), _inverse(x)),
        lambda x: DIVIDE(LOG(x), LOG(base)),
        exact=lambda library, x: library.log(x, int(base)),
    )


def _tanh_above(x: Formula) -> Formula:
    """tanh where x is positive, and otherwise exactly 0, in a form that cannot overflow."""
    decay = EXP(MUL(-2.0, MAX(x, 0.0)))
    return DIVIDE(_minus(1.0, decay), ADD(1.0, decay))


def _factorial(x: float) -> float:
    return math.nan if not x >= 0 else math.inf if x >= 171 else float(math.factorial(int(x)))


_AT_WHOLE_NUMBERS = Break(True, "whole numbers", lambda x: x)
_FACTORIAL = (
    "product = 1.0 if x >= 0.0 else (x - x) / (x - x)",
    "k = 2.0",
    "while k <= x and k <= 171.0:",
    "    product, k = product * k, k + 1.0",
    "return product",
)

EXP: Operation = _function("exp", np.exp, lambda x: EXP(x), "exp")
LOG: Operation = _function("log", np.log, _inverse, "ln")
LOG10, LOG2 = _logarithm("log10", np.log10, 10.0), _logarithm("log2", np.log2, 2.0)
LOG1P = _function("log1p", np.log1p, lambda x: _inverse(ADD(1.0, x)), lambda x: LOG(ADD(1.0, x)))
SQRT: Operation = _function("sqrt", np.sqrt, lambda x: DIVIDE(0.5, SQRT(x)), lambda x: POW(x, 0.5), fences="√")
ABS = _function(
    "abs",
    np.fabs,
    lambda x: ADD(MUL(2.0, GE(x, 0.0)), -1.0),
    "abs",
    exact=lambda library, x: abs(x),
    code=Code(call="fabs"),
    breaks=Break(False, "zero", lambda x: x),
    fences="||",
    bounds=lambda x: MAX(MAX(x, _negative(x)), 0.0),
)
FLOOR: Operation = _function("floor", np.floor, lambda x: 0.0, "floor", breaks=_AT_WHOLE_NUMBERS, fences="⌊⌋")
CEIL = _function(
    "ceil",
    np.ceil,
    lambda x: 0.0,
    "ceiling",
    breaks=_AT_WHOLE_NUMBERS,
    fences="⌈⌉",
    bounds=lambda x: _negative(FLOOR(_negative(x))),
)
FACTORIAL = _function(
    "factorial",
    np.vectorize(_factorial, otypes=[float]),
    lambda x: 0.0,
    "factorial",
    exact=lambda library, x: library.factorial(library.floor(x)),
    code=Code(call="factorial", body=_FACTORIAL, in_lanes=False),
    breaks=_AT_WHOLE_NUMBERS,
)
SIN: Operation = _function("sin", np.sin, lambda x: COS(x), "sin")
COS: Operation = _function(
    "cos", np.cos, lambda x: MUL(-1.0, SIN(x)), "cos", bounds=lambda x: _minus(1.0, MUL(2.0, _square(SIN(MUL(0.5, x)))))
)
TAN: Operation = _function(
    "tan", np.tan, lambda x: ADD(1.0, _square(TAN(x))), "tan", bounds=lambda x: DIVIDE(SIN(x), COS(x))
)
ASIN = _function("asin", np.arcsin, lambda x: _inverse(SQRT(_minus(1.0, _square(x)))), "arcsin")
ACOS = _function("acos", np.arccos, lambda x: MUL(-1.0, _inverse(SQRT(_minus(1.0, _square(x))))), "arccos")
ATAN = _function("atan", np.arctan, lambda x: _inverse(ADD(1.0, _square(x))), "arctan")
SINH: Operation = _function(
    "sinh", np.sinh, lambda x: COSH(x), "sinh", bounds=lambda x: MUL(0.5, _minus(EXP(x), EXP(_negative(x))))
)
COSH: Operation = _function(
    "cosh", np.cosh, lambda x: SINH(x), "cosh", bounds=lambda x: MUL(0.5, ADD(EXP(x), EXP(_negative(x))))
)
TANH = _function(
    "tanh",
    np.tanh,
    lambda x: _inverse(_square(COSH(x))),
    "tanh",
    bounds=lambda x: _minus(_tanh_above(x), _tanh_above(_negative(x))),
)
ASINH = _function("asinh", np.arcsinh, lambda x: _inverse(SQRT(ADD(_square(x), 1.0))), "arcsinh")
ACOSH = _function("acosh", np.arccosh, lambda x: _inverse(SQRT(ADD(_square(x), -1.0))), "arccosh")
ATANH = _function("atanh", np.arctanh, lambda x: _inverse(_minus(1.0, _square(x))), "arctanh")

FUNCTIONS = {name: operation for name, operation in OPERATIONS.items() if operation.builtin}
