"""A periodic orbit and its Floquet multipliers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics.flow import flow
from stdlang.analysis.dynamics.matrices import eigenvalues
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Complexes, Floats
from stdlang.runtime.parameter_set import ParameterSet

_NEUTRAL, _USELESS = 1e-5, 0.2  # a multiplier this near 1 decides nothing, nor do any with an error this large
_INVADER = 1e-60  # of its scale: so few that they grow linearly for a whole period
_TRACE = 1e-12  # of the invader, in the other absent classes: one that is not empty keeps its relative accuracy


class Orbit(NamedTuple):
    """One period. `multipliers` lacks the trivial ones, and is None if only a simulation found it.

    The rows of `y` are at even times from 0. If the rates are periodic they are at `times`, and span a `multiple` of
    the rates' period.
    """

    parameters: ParameterSet
    period: float
    y: Floats
    multipliers: Complexes | None
    error: float = 0.0  # of the trivial multiplier, which should be 1
    times: Floats | None = None
    multiple: int | None = None

    @property
    def margin(self) -> float:
        """A multiplier that is nearer than this to the unit circle may lie on either side of it."""
        return np.inf if self.error > _USELESS else _NEUTRAL + 3 * self.error

    @property
    def stable(self) -> bool | None:
        if self.multipliers is None:
            return True
        largest = np.abs(self.multipliers).max(initial=0)
        return None if abs(largest - 1) < self.margin else bool(largest < 1)


def complement(rows: Floats) -> Floats:
    """Orthonormal columns that span all that is normal to these independent rows, or do so for each of a stack."""
    return np.linalg.qr(np.swapaxes(rows, -1, -2), "complete")[0][..., rows.shape[-2] :]


def independent(weights: Floats) -> Floats:
    """Those of the conservation laws that are independent, as they need not all be on a face."""
    kept = weights[:0]
    for row in weights:
        if np.linalg.matrix_rank(more := np.vstack([kept, row])) > len(kept):
            kept = more
    return kept


def of_invaders(system: System, y: Floats, absent: Bools, times: Floats, period: float | None = None) -> Complexes:
    """What is absent from a cycle grows or fades by multipliers of its own."""
    if not absent.any():
        return np.zeros(0, complex)
    seed = _INVADER * system.scale[absent]
    crowd = y.copy()
    crowd[absent] = seed * _TRACE
    starts = np.tile(crowd, (len(seed), 1))
    starts[:, absent] += np.diag(seed)
    with np.errstate(all="ignore"):
        grown = np.array([flow(system, start, times, period=period)[-1, absent] for start in starts])
    return eigenvalues(np.nan_to_num(grown / seed))


def largest_first(*parts: Complexes) -> Complexes:
    multipliers = np.concatenate(parts)
    ordered = multipliers[np.argsort(-np.abs(multipliers))]
    return np.asarray(ordered if ordered.imag.any() else ordered.real)
