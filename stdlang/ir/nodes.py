"""The expression tree. Indices stay symbolic, so one formula stands for every element of an array.

Each later stage is one reading of this tree: `interpreter.py` gives its value, `symbolic/` its derivatives, `codegen/`
its source text. A reading handles the leaves itself, and takes each operation's part from its row in `operations.py`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

if TYPE_CHECKING:
    from stdlang.ir.operations import Operation


class Index(NamedTuple):
    """Runs over one dimension. `serial` tells apart the indices of one dimension in a statement."""

    dimension: str
    size: int
    serial: int = 0


class Sub(NamedTuple):
    """A subscript: an index plus an offset, or the offset alone."""

    of: Index | None
    offset: int = 0


@dataclass(frozen=True)
class Ref:
    """An element of a variable."""

    name: str
    subs: tuple[Sub, ...] = ()


@dataclass(frozen=True)
class Time:
    """The time t."""


@dataclass(frozen=True)
class Position:
    """An index as a number, counted from 0."""

    sub: Sub


@dataclass(frozen=True)
class Same:
    """1 where the two subscripts are equal, and otherwise 0."""

    left: Sub
    right: Sub


@dataclass(frozen=True)
class Table:
    """A whole variable, with times in its first row and values in its second. It is the first operand of a lookup."""

    name: str


@dataclass(frozen=True)
class Apply:
    """An operation on its operands. A condition is the number 0 or 1."""

    op: Operation
    args: tuple[Formula, ...]


Leaf: TypeAlias = Ref | Time | Position | Same | Table
Formula: TypeAlias = float | Leaf | Apply
TIME = Time()
