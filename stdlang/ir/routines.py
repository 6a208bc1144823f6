"""What the symbolic stage hands to the code generator, and the generator to the runtime."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from stdlang.base.arrays import Bools, Ints
from stdlang.ir.equations import Assign, Equations, Loop, Variable, stride_form
from stdlang.ir.nodes import Formula, Ref
from stdlang.ir.operations import Operation

KernelName: TypeAlias = Literal["rates", "jacobian", "conditions", "flows", "flows_and_counts"]
"""`flows` gives the rate of each pass of each flow, and `flows_and_counts` follows them with those of the counts."""
Form: TypeAlias = Literal["single", "lanes", "16 lanes", "8 lanes", "4 lanes", "nodes"]
"""What a kernel works on: one number, one for each run of a sweep, or one for each node of a step."""


class Step(NamedTuple):
    """Sets a reference, or adds to it. In a nest with inner loops the formula is summed over them."""

    target: Ref
    formula: Formula
    adds: bool = False


class Nest(NamedTuple):
    outer: tuple[Loop, ...]
    inner: tuple[Loop, ...]
    steps: list[Step]


class Routine(NamedTuple):
    """Loop nests that fill the `results`, laid end to end, by way of the `work` variables.

    The `shared` variables are common subexpressions, which live only within a nest.
    """

    nests: list[Nest]
    results: list[Variable]
    work: list[Variable]
    shared: list[Variable]


class Strip(NamedTuple):
    """Entries of a sparse matrix whose row and column advance evenly with each of some loops."""

    counts: tuple[int, ...]
    row: int
    row_steps: tuple[int, ...]
    column: int
    column_steps: tuple[int, ...]
    infects: bool


class Pattern(NamedTuple):
    """Where a Jacobian's values go.

    Rows and columns from `first_sum` on belong to sums and other shared quantities. Their rows come
    first, each after those of the ones that it reads.
    """

    strips: list[Strip]
    first_sum: int
    size: int

    def entries(self) -> tuple[Ints, Ints, Bools]:
        """The rows, the columns, and whether each entry comes from an infection."""
        found: list[Ints] = [np.zeros((3, 0), np.int64)]
        for strip in self.strips:
            passes = (
                np.indices(strip.counts, np.int64).reshape(len(strip.counts), -1)
                if strip.counts
                else np.zeros((0, 1), np.int64)
            )
            steps = np.array([strip.row_steps, strip.column_steps, [0] * len(passes)], np.int64)
            found.append(steps @ passes + [[strip.row], [strip.column], [int(strip.infects)]])
        rows, columns, infects = np.concatenate(found, axis=1)
        return rows, columns, infects != 0


def placed(reference: Ref, shape: Sequence[int], start: int, over: Sequence[Loop]) -> tuple[int, tuple[int, ...]]:
    first, steps = stride_form(reference.subs, shape, over)
    return start + first, tuple(steps)


class Lowered(NamedTuple):
    """One kernel as loop nests. `hoisted` are the constants that were taken out of them."""

    equations: Equations
    routine: Routine
    hoisted: dict[str, tuple[Variable, Assign]]
    pattern: Pattern | None


class Kernel(NamedTuple):
    """Source text for `kernel(t, y, p, w, out)`, and how to fill `p`.

    `p` holds the `constants` end to end, then for each of the `tables` where it starts, then the tables.
    """

    source: str
    operations: frozenset[Operation]  # those that the source uses
    constants: list[str]
    tables: list[str]
    hoisted: dict[str, tuple[Variable, Assign]]  # constants that the model itself does not define
    work: int
    results: int
    pattern: Pattern | None
    renamed: list[dict[str, str]]  # for each part of the source, the variables that have another name there
