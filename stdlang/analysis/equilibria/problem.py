"""A branch of equilibria on one face of the orthant, as a problem for continuation."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from stdlang.analysis.continuation.problem import BorderedSolve, Control, Ending, Sample
from stdlang.analysis.dynamics.faces import in_orthant
from stdlang.analysis.dynamics.matrices import Matrix
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Floats

FINE = Control(  # about twenty steps across a diagram, and enough on bends to draw them smoothly
    first_step=0.01,
    longest_step=0.05,
    shortest_step=1e-11,
    most_steps=3000,
    growth=2.5,
    tolerance=1e-5,
    largest_correction=0.3,
    turn=0.12,
    largest_turn=0.2,
)
FROM_ZERO = FINE._replace(finest=1e-7)  # all that happens in a range from 0 may lie in a tiny part of it
COARSE = FINE._replace(first_step=0.02, longest_step=0.1, largest_turn=0.4)  # for a curve that is not drawn

_STATE_WEIGHT, _LOG_WEIGHT = 0.4, 0.125  # in the arclength: the states beside s, and their logarithms beside them
_LOG_FLOOR = 1e-4  # of a state's extent: below this its logarithm no longer counts, or 0 would be infinitely far
_BELOW, _LEAST_RESOLVED = 1e-2, 1e-15  # a lowered floor, as a share of the state; of its extent, a state that is noise
_NEGLIGIBLE = 1e-12  # of its extent, so that an empty class still has a size to divide by
_MOST_FACTOR = 10  # by which a prediction may raise or lower a state
_PROBE = 1e-9  # a step along the tangent, to see how a density's peak moves
_JUMP = 0.5  # a correction of this share of a state has reached another branch
_FADED, _FADED_FROM_PEAK = 1e-6, 1e-4  # of its extent and of its peak: a state below both is nearly gone
_FALLING, _STALLED = 0.7, 1e-5  # it is at the boundary if a step cuts it to this share, and moves s by less than this
_EXTINCT, _UNBOUNDED = 1e-40, 1e7  # of its extent


class Family(Protocol):
    """Equations in the state and a number s."""

    def residual(self, y: Floats, s: float) -> Floats: ...
    def jacobian(self, y: Floats, s: float) -> Matrix: ...


def _joined(y: Floats, s: float) -> Floats:
    """Several times as quick as np.append, on a few numbers."""
    return np.concatenate((y, (s,)))


class StateSpace:
    """How the states on a face are measured. `extent` is the largest size of each state that is of interest."""

    def __init__(self, system: System, face: Bools, extent: Floats) -> None:
        self.system = system
        self.face = face
        self.extent = extent
        self._floor = _LOG_FLOOR * extent
        self._weights = _STATE_WEIGHT * face / np.sqrt(max(1, face.sum()))

    def sizes(self, y: Floats) -> Floats:
        return self.system.scales.by_peak(np.abs(y))

    def resolve(self, y: Floats) -> bool:
        """Make the metric logarithmic down to the sizes in y. The answer is whether that changed it much."""
        size = self.sizes(y)
        unresolved = self.face & (size < self._floor) & (size > _LEAST_RESOLVED * self.extent)
        self._floor = np.where(unresolved, _BELOW * size, self._floor)
        return bool(unresolved.any())

    def weights(self, y: Floats) -> Floats:
        """Partly logarithmic, so that small states are resolved, and partly linear, so that pictures are smooth."""
        size = self.sizes(y)
        return self._weights * (_LOG_WEIGHT / (size + self._floor) + 1 / np.maximum(size, self.extent))

    def has_jumped(self, predicted: Floats, found: Floats) -> bool:
        return bool((self.sizes(found - predicted) > _JUMP * self.sizes(predicted))[self.face].any())


class EquilibriumProblem(StateSpace):
    """The unknowns are the states and s."""

    def __init__(self, family: Family, system: System, face: Bools, extent: Floats, control: Control = FINE) -> None:
        super().__init__(system, face, extent)
        self.family = family
        self.control = control

    def residual(self, x: Floats) -> Floats:
        return self.family.residual(x[:-1], float(x[-1]))

    def linearise(self, x: Floats, residual: Floats, by_s: Floats, normal: Floats) -> BorderedSolve:
        """Block elimination, which keeps the Jacobian's sparsity."""
        size = self.sizes(x[:-1]) + _NEGLIGIBLE * self.extent
        resolvent = self.family.jacobian(x[:-1], float(x[-1])).resolvent(0.0, self.face, size)

        def solve(f: Floats) -> tuple[Floats, Floats]:
            a, b = resolvent(np.array((f, by_s)).T).T
            with np.errstate(all="ignore"):
                tangent = _joined(b, 1.0) / (normal[:-1] @ b + normal[-1])
                return _joined(a, 0.0) - (normal[:-1] @ a) * tangent, tangent

        return solve

    def error(self, x: Floats, correction: Floats) -> float:
        size = self.sizes(x[:-1]) + _NEGLIGIBLE * self.extent
        return max(np.abs(correction[:-1] / size).max(), abs(correction[-1]) / self.control.size_of(x[-1]))

    def metric(self, x: Floats) -> Floats:
        return _joined(self.weights(x[:-1]), 1.0)

    def step_limit(self, here: Sample) -> float:
        size, moved = self.sizes(here.y), self.sizes(here.y + _PROBE * here.tangent[:-1])
        speeds = np.where(self.system.model.is_density, (moved - size) / _PROBE, here.tangent[:-1])
        rates = speeds[self.face] / (size[self.face] + 1e-300)
        falling, rising = -rates.min(initial=0), rates.max(initial=0)
        return 1 / max(falling / (1 - 1 / _MOST_FACTOR), rising / (_MOST_FACTOR - 1), 1e-300)

    def is_admissible(self, here: Sample, predicted: Floats, found: Sample) -> bool:
        return in_orthant(self.system, found.y) and not self.has_jumped(predicted[:-1], found.y)

    def ending(self, before: Sample, here: Sample, peak: Floats) -> Ending | None:
        size = self.sizes(here.y)
        if (size > _UNBOUNDED * self.extent).any():
            return Ending.INFINITY
        gone = (size < _EXTINCT * self.extent) & (size < self.sizes(before.y))
        if abs(here.s - before.s) < _STALLED * self.control.size_of(here.s):
            faded = size < np.minimum(_FADED_FROM_PEAK * self.sizes(peak[:-1]), _FADED * self.extent)
            gone |= faded & (size < _FALLING * self.sizes(before.y))
        return Ending.BOUNDARY if gone[self.face].any() else None
