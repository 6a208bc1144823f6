"""C structures that Python fills in and compiled code works on.

A record is declared once, as a class with annotated fields. Python sees a ctypes structure; numba sees a
record of the same layout (`pointers.record_type`), and mypy sees the annotations.
"""

from __future__ import annotations

import ctypes
from typing import ClassVar, TypeVar, cast

from stdlang.base.arrays import Floats, Ints

LANES = 32
"""Runs that advance together. Several registers wide, so that each hides the others' latency."""
WIDTHS = {"lanes": LANES, "16 lanes": 16, "8 lanes": 8, "4 lanes": 4}
"""The lanes of each form of kernel. A larger model takes fewer, so as to stay in the cache."""
NODES = 8
"""Points in time at which a small model is evaluated at once."""


class Record:
    KINDS: ClassVar[dict[str, str]]  # each field's annotation

    def __init__(self) -> None:
        self.arrays: dict[str, Floats | Ints] = {}  # what `loader.attach` has pointed fields at, so that it stays alive


_Class = TypeVar("_Class", bound=type[Record])


def record(cls: _Class) -> _Class:
    kinds = dict(cls.__annotations__)
    fields = [(name, ctypes.c_double if kind == "float" else ctypes.c_int64) for name, kind in kinds.items()]
    members = {"_fields_": fields, "__doc__": cls.__doc__, "KINDS": kinds}
    return cast("_Class", type(cls.__name__, (Record, ctypes.Structure), members))


def address_of(instance: Record) -> int:
    return ctypes.addressof(cast("ctypes.Structure", instance))
