"""Compile a generated kernel, for one point or for several at once."""

from __future__ import annotations

import math
from collections.abc import Callable

from numba import types

from stdlang.native import lanes, maths, pointers
from stdlang.native.functions import Intrinsic, c_function, inlined, native
from stdlang.native.pointers import DOUBLES
from stdlang.native.records import WIDTHS
from stdlang.native.values import Doubles, Vectors

_OWN = ("fabs", "sqrt", "floor", "ceil", "exp", "log", "power")


def compiled(source: str, form: str, library: tuple[str, ...], branching: tuple[str, ...] = ()) -> str:
    """`form` is single, one of `WIDTHS`, or nodes, which share their constants. `library` names the functions of the C
    library that the source may call, and `branching` its own helpers that take one lane at a time.
    """

    def helper(function: Callable[..., float]) -> Intrinsic:
        return lanes.lane_by_lane(function) if function.__name__ in branching else inlined(function)

    names: dict[str, Intrinsic] = {name: lanes.library(name) for name in library}
    names |= {name: getattr(maths, name) for name in _OWN}
    names |= {"where": lanes.where, "accumulate": lanes.accumulate, "at": pointers.at}
    names |= {"math": math, "inf": math.inf, "nan": math.nan, "helper": helper, "part": native, "__name__": "kernel"}
    exec(source, names)  # the code generator's output, in which a spec's text appears only as checked identifiers
    if form == "single":
        return c_function(names["kernel"], types.float64, *[DOUBLES] * 4)
    kernel = inlined(names["kernel"])

    def by_reference(t: Vectors, y: Vectors, p: Vectors | Doubles, w: Vectors, out: Vectors) -> None:
        kernel(t[0], y, p, w, out)

    many = types.CPointer(lanes.LanesType(WIDTHS[form]) if form in WIDTHS else lanes.nodes)
    return c_function(by_reference, many, many, many if form in WIDTHS else DOUBLES, many, many)
