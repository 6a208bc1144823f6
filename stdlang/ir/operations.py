"""The operations that a formula is made of, each with its meaning in numpy."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
CONDITIONS = frozenset({*COMPARISONS, "and", "or", "not", "same"})
C_LIBRARY = (
    *("log10", "log2", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
FUNCTIONS = ("exp", "log", "sqrt", "abs", "floor", "ceil", "factorial", *C_LIBRARY)
"""The functions of one argument that a spec can call."""


def _linear(table: Any, t: Any) -> Any:
    return np.interp(t, *table)


def _steps(table: Any, t: Any) -> Any:
    return table[1][np.maximum(np.searchsorted(table[0], t, side="right") - 1, 0)]


def _slope(table: Any, t: Any) -> Any:
    slopes = np.concatenate([[0.0], np.diff(table[1]) / np.diff(table[0]), [0.0]])
    return slopes[np.searchsorted(table[0], t, side="right")]


LOOKUPS: dict[str, Callable[[Any, Any], Any]] = {"linear": _linear, "steps": _steps, "slope": _slope}
"""Functions of time given by a table, whose first row holds the times and whose second the values."""


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args: test(*args) * 1.0


def _factorial(x: float) -> float:
    return math.nan if not x >= 0 else math.inf if x >= 171 else float(math.factorial(int(x)))


NUMPY: dict[str, Callable[..., Any]] = {
    "add": lambda *args: functools.reduce(operator.add, args),
    "mul": lambda *args: functools.reduce(operator.mul, args),
    "divide": np.divide,
    # The division of a rate, in which 0/0 is 0.
    "ratio": lambda a, b: np.where((a == 0) & (b == 0), 0.0, np.divide(a, b)),
    # A product that is 0 if its first factor is, even where the second is undefined.
    "weighted": lambda a, b: np.where(a == 0, 0.0, a * b),
    # In a derivative, what is undefined belongs to an empty group, and counts for nothing.
    "tame": lambda x: np.where(np.isfinite(x), x, 0.0),
    # A class that has overshot zero, read as empty.
    "positive": lambda x: np.maximum(x, 0.0),
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "if": lambda condition, a, b: np.where(condition != 0, a, b),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
    "not": _truth(np.logical_not),
    "factorial": np.vectorize(_factorial, otypes=[float]),
    **{name: _truth(getattr(operator, name)) for name in COMPARISONS},
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs", "floor", "ceil")},
    **{name: getattr(np, "arc" + name[1:] if name[0] == "a" else name) for name in C_LIBRARY},
}
