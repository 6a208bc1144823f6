"""A sweep is cut into tasks of consecutive runs. Each is solved into a piece, and the pieces are joined."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import WarningRecord
from stdlang.ir.interpreter import Override, column


class Task(NamedTuple):
    first: int
    runs: int
    overrides: dict[str, Override]


@dataclass
class Piece:
    """`y` is run × time (or equilibrium) × state. `numbers` is each run's R0, or each equilibrium's stability.

    What events set is in `assigned` for runs that were solved in lanes, and in `epochs` for the others.
    The dicts are keyed by the run's number in the whole sweep. The `breaches` of mixing axioms name their own runs.
    """

    first: int
    y: Floats
    numbers: Floats | None = None
    reasons: dict[int, str] = field(default_factory=dict)
    epochs: dict[int, list[tuple[int, Mapping[str, Override]]]] = field(default_factory=dict)
    warnings: dict[int, list[WarningRecord]] = field(default_factory=dict)
    breaches: list[WarningRecord] = field(default_factory=list)
    assigned: Floats | None = None  # run × time × a row of `Assignments`


def task(overrides: dict[str, Override], first: int, runs: int) -> Task:
    cut = slice(first, first + runs)
    own = {name: [(at, column(given, cut)) for at, given in override] for name, override in overrides.items()}
    return Task(first, runs, own)


def joined(parts: Iterable[Piece], runs: int) -> Piece:
    """One piece from consecutive ones, which have `runs` runs in all and need not be in memory together."""
    whole = None
    for part in parts:
        whole = whole or Piece(part.first, np.empty((runs, 0, part.y.shape[2])))
        first = part.first - whole.first
        whole.y = _placed(whole.y, part.y, first)
        if part.numbers is not None:
            whole.numbers = _placed(
                np.empty((runs, 0)) if whole.numbers is None else whole.numbers, part.numbers, first
            )
        if part.assigned is not None:
            empty = np.empty((runs, 0, part.assigned.shape[2]))
            whole.assigned = _placed(empty if whole.assigned is None else whole.assigned, part.assigned, first)
        whole.reasons |= part.reasons
        whole.epochs |= part.epochs
        whole.warnings |= part.warnings
        whole.breaches += part.breaches
    assert whole, "a sweep has at least one run"
    return whole


def _placed(whole: Floats, part: Floats, first: int) -> Floats:
    """A part with more equilibria than any before widens the whole, and NaN pads those with fewer."""
    if len(part) == len(whole):
        return part
    if whole.shape[1] < part.shape[1]:
        wider = np.full((len(whole), *part.shape[1:]), np.nan)
        wider[:, : whole.shape[1]] = whole
        whole = wider
    whole[first : first + len(part), : part.shape[1]] = part
    return whole
