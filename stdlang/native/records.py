"""C structures that Python fills in and compiled code works on.

A record is declared once, as a class with annotated fields. Python sees a ctypes structure; numba sees a
record of the same layout (`pointers.record_type`), and mypy sees the annotations.
"""

from __future__ import annotations

import ctypes
from typing import Any, TypeVar

# In Python such a field holds an address; compiled code subscripts it.
Doubles = Any
Complexes = Any
Integers = Any
Vectors = Any  # of `LANES` doubles each
Nodes = Any  # of `NODES` doubles each
Address = int  # of a C function or another record

LANES = 32
"""Runs that advance together. Several registers wide, so that each hides the others' latency."""
NODES = 8
"""Points in time at which a small model is evaluated at once."""

_Class = TypeVar("_Class", bound=type)


def record(cls: _Class) -> _Class:
    fields = [
        (name, ctypes.c_double if kind == "float" else ctypes.c_int64) for name, kind in cls.__annotations__.items()
    ]
    members = {"_fields_": fields, "__doc__": cls.__doc__, "KINDS": dict(cls.__annotations__)}
    made: Any = type(cls.__name__, (ctypes.Structure,), members)
    return made


def address_of(instance: Any) -> int:
    return ctypes.addressof(instance)
