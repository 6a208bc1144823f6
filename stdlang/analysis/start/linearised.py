"""The equations linearised at a state, in a form that keeps each conserved total without knowing which they are.

A solve with shift - J is a long step of the implicit Euler method. Such steps take a stable mode to its end at once,
and leave a neutral one as it is.
"""

from __future__ import annotations

import numpy as np

from stdlang.analysis.dynamics import scales
from stdlang.analysis.dynamics.field import VectorField, with_copies
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Floats

_SHIFT = 1e-7  # typical rates: below the slowest mode, but so that rounding moves a total by no more than 1e-9
_STEPS = 8  # each gains the ratio of the shift to the slowest rate
_DISPLACED = 0.1  # relative: far enough from an equilibrium for the rates to show what they do not conserve
_ROUNDING = 1e-9  # of a rate's terms
_SAME_TOTAL = 1e-9  # relative; a run keeps a linear total to within rounding


class Linearised:
    """On the free states. Its methods raise LinAlgError if the matrix is singular."""

    def __init__(self, system: System, y: Floats, free: Bools) -> None:
        self.system, self.y, self.free = system, y, free
        self._size = system.scales.by_peak(np.where(system.model.unsigned & (y != 0), 0.0, system.scale) + np.abs(y))
        self._shift = _SHIFT * system.rate
        self._matrix = system.field.jacobian(y)
        self._solve = self._matrix.resolvent(self._shift, free, self._size)

    def step(self, f: Floats, transposed: bool = False) -> Floats:
        """Solve -J x = f with no change in a total. One of the two solves takes out the neutral part."""
        if transposed:
            return self._solve(f - self._shift * self._solve(f, True), True)
        x = self._solve(f)
        return x - self._shift * self._solve(x)

    def _conserved(self, x: Floats) -> Floats:
        """What is left of a displacement once its stable modes have died away."""
        for _ in range(_STEPS):
            x = self._shift * self._solve(x)
        return x

    def response(self, f: Floats, transposed: bool = False) -> Floats:
        """`step`, for a vector or for columns, refined until the shift no longer shows."""
        term = total = self.step(f, transposed)
        for k in range(2, _STEPS):
            term = self._shift * self._solve(term, transposed)
            total = total + k * term
        return total

    def has_totals_of(self, other: Floats) -> bool:
        """If a run's first state has others, they were not conserved all along the way."""
        gap = (other - self.y) * self.free
        return bool((np.abs(self._conserved(gap)) <= _SAME_TOTAL * (self._size + np.abs(gap))).all())

    def is_isolated(self, field: VectorField) -> bool:
        """Whether this field keeps the empty classes empty, and conserves all that is neutral in the linearisation.

        If not, the equilibrium is one of a continuum, and which one depends on the whole of the way there.
        """
        model, free = self.system.model, self.free
        moved = with_copies(model, _DISPLACED * self._size * free) * scales.irregular(model.width, 0)
        f = field.rates(with_copies(model, self.y) + moved)
        if not np.isfinite(f).all() or f[~free & ~model.accumulators].any():
            return False
        terms = np.abs(f) + np.nan_to_num(self._matrix.gross(self._size * free)) + self.system.rate * self._size
        return bool((np.abs(self._conserved(f * free)) <= _ROUNDING * terms).all())
