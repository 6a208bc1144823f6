"""Compile a generated kernel, for one run or for lanes."""

from __future__ import annotations

import math
from typing import Any

from numba import types

from stdlang.native import lanes, maths, pointers
from stdlang.native.functions import c_function, inlined, native
from stdlang.native.pointers import DOUBLES, VECTORS

_OWN = ("fabs", "sqrt", "floor", "ceil", "exp", "log", "power")


def compiled(source: str, in_lanes: bool, library: tuple[str, ...]) -> Any:
    """`library` names the functions of the C library that the source may call."""
    names: dict[str, Any] = {name: lanes.library(name) for name in library if name + "(" in source}
    names |= {name: getattr(maths, name) for name in _OWN}
    names |= {"where": lanes.where, "accumulate": lanes.accumulate, "at": pointers.at, "inf": math.inf, "nan": math.nan}
    names |= {"helper": inlined, "part": native, "__name__": "kernel"}
    exec(source, names)  # the code generator's output, in which a spec's text appears only as checked identifiers
    if not in_lanes:
        return c_function(names["kernel"], types.float64, *[DOUBLES] * 4)
    kernel = inlined(names["kernel"])

    def by_reference(t: Any, y: Any, p: Any, w: Any, out: Any) -> None:
        kernel(t[0], y, p, w, out)

    return c_function(by_reference, *[VECTORS] * 5)
