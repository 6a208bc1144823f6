"""Compile a generated kernel, for one point or for several at once."""

from __future__ import annotations

import math

from numba import types

from stdlang.native import lanes, maths, pointers
from stdlang.native.functions import Intrinsic, c_function, inlined, native
from stdlang.native.pointers import DOUBLES, VECTORS
from stdlang.native.values import Doubles, Vectors

_OWN = ("fabs", "sqrt", "floor", "ceil", "exp", "log", "power")


def compiled(source: str, form: str, library: tuple[str, ...]) -> str:
    """`form` is single, lanes, or nodes, which share their constants. `library` names the functions of the C library
    that the source may call.
    """
    names: dict[str, Intrinsic] = {name: lanes.library(name) for name in library}
    names |= {name: getattr(maths, name) for name in _OWN}
    names |= {"where": lanes.where, "accumulate": lanes.accumulate, "at": pointers.at}
    names |= {"inf": math.inf, "nan": math.nan, "helper": inlined, "part": native, "__name__": "kernel"}
    exec(source, names)  # the code generator's output, in which a spec's text appears only as checked identifiers
    if form == "single":
        return c_function(names["kernel"], types.float64, *[DOUBLES] * 4)
    kernel = inlined(names["kernel"])

    def by_reference(t: Vectors, y: Vectors, p: Vectors | Doubles, w: Vectors, out: Vectors) -> None:
        kernel(t[0], y, p, w, out)

    many = VECTORS if form == "lanes" else types.CPointer(lanes.nodes)
    return c_function(by_reference, many, many, many if form == "lanes" else DOUBLES, many, many)
