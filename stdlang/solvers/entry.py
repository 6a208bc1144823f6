"""The addresses of the compiled solvers. Each row of the table names a function, its module, and what it is."""

from __future__ import annotations

import ctypes
import functools
import importlib
from collections.abc import Callable
from pathlib import Path

from stdlang.base import cache
from stdlang.native import loader
from stdlang.native.records import LANES

_SOLVERS = {
    "advance": ("stepping", "the integrator"),
    "implicit": ("radau", "the stiff method"),
    "collocate": ("collocation", "the method for small models"),
    "delayed": ("history", "the solver for delays"),
    "backward": ("history", ""),
    "sweep": ("batch", "the solver for sweeps"),
    "stiff_sweep": ("lane_radau", "the stiff method for sweeps"),
    "jump": ("direct", "the solver for exact stochastic runs"),
    "thin": ("thinning", "the solver for exact runs with many groups"),
    "leap": ("leap", "the solver for leaps"),
    "sides": ("lane_conditions", ""),
    "linearise": ("newton", "the equilibrium finder"),
    "search": ("newton", ""),
    "prune": ("pruning", "the interval arithmetic"),
    "arrive": ("lane_newton", "the solver for starts at equilibrium"),
    "reproduce": ("generations", "the solver for sweeps of R0"),
}


@functools.cache
def address(name: str, width: int = LANES) -> int:
    """`width` is the number of lanes, for a solver that has them."""
    module, what = _SOLVERS[name]

    def build() -> str:
        from stdlang.native.pointers import entry_point

        return entry_point(getattr(importlib.import_module(f"stdlang.solvers.{module}"), name), width)

    notice = what and f"compiling {what}; this is done once"
    return loader.address(f"{name} {width}" + cache.fingerprint(Path(__file__).parent), build, notice)


@functools.cache
def solver(name: str, width: int = LANES) -> Callable[[int], None]:
    """A function of a record's address. It releases the GIL."""
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address(name, width))
