"""The addresses of the compiled solvers."""

from __future__ import annotations

import ctypes
import functools
import importlib
from collections.abc import Callable
from pathlib import Path

from stdlang.base import cache
from stdlang.native import loader

_SOLVERS = {
    "advance": ("stepping", "the integrator"),
    "implicit": ("radau", "the stiff method"),
    "collocate": ("collocation", "the method for small models"),
    "delayed": ("history", "the solver for delays"),
    "sweep": ("batch", "the solver for sweeps"),
    "linearise": ("newton", "the equilibrium finder"),
    "search": ("newton", ""),
}


@functools.cache
def address(name: str) -> int:
    module, what = _SOLVERS[name]

    def build() -> str:
        return importlib.import_module(f"stdlang.solvers.{module}").compiled(name)

    notice = what and f"compiling {what}; this is done once"
    return loader.address(name + cache.fingerprint(Path(__file__).parent), build, notice)


@functools.cache
def solver(name: str) -> Callable[[int], None]:
    """A function of a record's address. It releases the GIL."""
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address(name))
