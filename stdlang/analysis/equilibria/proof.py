"""Find the equilibria in a box by interval arithmetic, which also proves that it holds no others."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import settle
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria.boxes import Boxes
from stdlang.base.arrays import Floats
from stdlang.symbolic.tape import NoBounds

_RESOLUTION = 1e-7  # the relative width of a box that is not cut again
_SLACK = 1e-4  # relative: a search knows a singular root only to a half or a third of its digits
_BATCH = 4  # boxes too small to cut, that are gathered before they are searched for roots


class Effort(NamedTuple):
    """It is counted in operations on intervals, so that the outcome is the same on a slow machine as on a fast one."""

    operations: int
    undecided: int  # boxes; about a singular root or along a continuum they never end
    roots: int


QUICK, THOROUGH = Effort(2_000_000, 1, 64), Effort(600_000_000, 300, 1024)


class Proof(NamedTuple):
    """`undecided` is the smallest box around all that could not be decided, and `obstacle` says why."""

    box: Floats
    undecided: Floats | None = None
    obstacle: str = ""
    left_out: tuple[list[int], ...] = ()  # see `Boxes.left_out`

    @property
    def complete(self) -> bool:
        return self.undecided is None


def orthant(n: int) -> Floats:
    return np.tile([0.0, np.inf], (n, 1))


def _meets(box: Floats, others: Floats) -> bool:
    return bool(((box[:, 0] <= others[..., 1]) & (others[..., 0] <= box[:, 1])).all(axis=-1).any())


class Prover:
    """Each of the `roots` is proved to be the only one in a tiny box. Without a `box`, it takes the whole orthant."""

    def __init__(self, system: System, box: Floats | None = None) -> None:
        self._system, self._given = system, box
        self._whole = orthant(system.n) if box is None else box
        self.roots: list[Floats] = []
        self._pending = self._whole[None]
        self._enclosures = self._undecided = self._pending[:0]
        self._boxes, self._obstacle = None, ""
        try:
            self._boxes = Boxes(system)
        except NoBounds as reason:
            self._obstacle = str(reason)

    def run(self, effort: Effort) -> Prover:
        budget = effort.operations
        while self._boxes and len(self._pending) and budget > 0 and len(self._undecided) < effort.undecided:
            count, before = len(self.roots), budget
            leftovers, pending, budget = self._boxes.prune(self._pending, self._enclosures, budget, _RESOLUTION, _BATCH)
            for box in leftovers:
                if not _meets(box, self._enclosures):
                    any(map(self._admit, self._guesses(box)))
            again = np.array([_meets(box, self._enclosures[count:]) for box in leftovers], bool)
            self._pending = np.concatenate([pending, leftovers[again]])
            self._undecided = np.concatenate([self._undecided, leftovers[~again]])
            if budget == before or len(self.roots) > effort.roots:  # the first means that the stack is full
                break
        return self

    def _guesses(self, box: Floats) -> Iterator[Floats]:
        """A box that touches a face of the orthant may hold a root on that face."""
        middle = box.mean(axis=1)
        for y in (middle * (box[:, 0] > 0), middle) if np.isfinite(middle).all() else ():
            root = settle.newton(self._system, y, y != 0) if y.any() else y
            if root is not None and (root >= 0).all():
                yield root

    def _admit(self, y: Floats) -> bool:
        """Whether y is proved to be a root, and a new one."""
        enclosure = self._boxes.enclose(y) if self._boxes else None
        if enclosure is None or _meets(enclosure, self._enclosures):
            return False
        self.roots.append(y)
        self._enclosures = np.append(self._enclosures, enclosure[None], axis=0)
        return True

    @property
    def covers_all(self) -> bool:
        """Whether there can be no other equilibrium anywhere."""
        is_open = len(self._pending) or len(self._undecided) or self._given is not None
        return bool(self._boxes and not is_open and not self._boxes.left_out())

    def allows(self, y: Floats) -> bool:
        """Whether y, which a search has found, may be a further equilibrium."""
        if not self._boxes:
            return True
        point, enclosure = np.column_stack([y, y]), self._boxes.enclose(y)
        if enclosure is not None:
            return not _meets(enclosure, self._enclosures)
        near = point * [1 - _SLACK, 1 + _SLACK]
        is_open = _meets(near, self._pending) or _meets(near, self._undecided) or not _meets(point, self._whole)
        return is_open or self._boxes.is_left_out(y)

    def proof(self) -> Proof:
        if not self._boxes:
            return Proof(self._whole, self._whole, self._obstacle)
        box, left_out = self._whole.copy(), tuple(self._boxes.left_out())
        if self._given is None:
            box[:, 1] = self._boxes.bound(box)[:, 1]
        undecided = np.concatenate([self._undecided, self._pending])
        if not len(undecided):
            return Proof(box, left_out=left_out)
        hull = np.column_stack([undecided[..., 0].min(axis=0), np.minimum(undecided[..., 1].max(axis=0), box[:, 1])])
        if not len(self._undecided):
            obstacle = "the limit on the work was reached"
        elif np.isinf(self._undecided).any():
            obstacle = "the rates set no bound on the states"
        else:
            obstacle = "a singular equilibrium, a continuum of them or a jump in a rate stands in the way"
        return Proof(box, hull, obstacle, left_out)
