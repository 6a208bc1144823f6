"""The map from a state to the state a whole number of periods later, and its fixed points."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from stdlang.analysis.dynamics import faces
from stdlang.analysis.dynamics.flow import flow
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.seasons import krylov
from stdlang.base.arrays import Bools, Floats
from stdlang.runtime.driver import Options, Simulation, longest_step

RTOL = 1e-12
STRETCH = 96  # periods in each part of a long run: three of the longest cycle that is looked for
_RUN_RTOL = 1e-9
_DIFFERENCE = 1e-6  # relative: the square root of the integrator's error
_FORCING, _NOISE = 1e-4, 1e-11  # each linear solve leaves this share of the residual, but does not chase a run's error
_CONVERGED, _STALLED = 1e-11, 1e-8  # relative residuals: small enough, and small enough if it has stopped shrinking
_NEWTON_STEPS = 15
_UNBOUNDED = 1e30  # of a state's scale


class PeriodMap:
    """It starts at the system's time. Only the `free` states change; the others are put back as they were.

    If it is `in_proportions`, the population is scaled back to its size too.
    """

    def __init__(
        self, system: System, period: float, free: Bools, multiple: int = 1, in_proportions: bool = False
    ) -> None:
        self.system = system
        self.period = period
        self.free = free
        self.in_proportions = in_proportions
        self.times = system.t + period * np.array([0.0, multiple])

    def __call__(self, y: Floats) -> Floats:
        return self._kept(y, flow(self.system, y, self.times, RTOL, self.period)[-1])

    def _kept(self, y: Floats, later: Floats) -> Floats:
        factor = y[self.free].sum() / later[self.free].sum() if self.in_proportions else 1.0
        return np.where(self.free, factor * later, y)

    def stretches(self, y: Floats) -> Iterator[Floats]:
        """A run that goes on until it overflows, in parts that each have a row for each period.

        Each part starts at the same time, so the jumps of the rates are located only once.
        """
        system, model = self.system, self.system.model
        times = system.t + self.period * np.arange(1.0 + (1 if self.in_proportions else STRETCH))
        options = Options(_RUN_RTOL, max_step=longest_step(model, 0.0, self.period))
        while (np.abs(y) < _UNBOUNDED * system.scale).all():
            rows = [y]
            while len(rows) <= STRETCH:
                first = np.append(rows[-1], np.zeros(model.n - system.n))
                out = Simulation(system.parameters, times, options, first).solve().out[1:, : system.n]
                rows += [self._kept(y, row) for row in out]
            y = np.where(model.unsigned & ~model.is_density, np.maximum(rows[-1], 0.0), rows[-1])
            yield np.array(rows)

    def derivative(self, y: Floats, image: Floats, size: Floats) -> krylov.Operator:
        """Its product with changes of the free states, which are measured in their sizes."""

        def apply(change: Floats) -> Floats:
            moved = y.copy()
            moved[self.free] += _DIFFERENCE * change * size[self.free]
            return ((self(moved) - image) / size)[self.free] / _DIFFERENCE

        return apply

    def fixed_point(self, y: Floats, size: Floats) -> Floats | None:
        """By Newton's method with GMRES, which keeps every conserved total. None if that does not converge."""
        before = math.inf
        for _ in range(_NEWTON_STEPS):
            image = self(y)
            residual = ((image - y) / size)[self.free]
            error = np.abs(residual).max(initial=0.0)
            if error < _CONVERGED or before / 2 < error < _STALLED:
                return image if faces.in_orthant(self.system, image + _STALLED * size) else None
            if not np.isfinite(error):
                return None
            tolerance = max(_FORCING * float(np.linalg.norm(residual)), _NOISE)
            try:
                step = krylov.solve(_less_identity(self.derivative(y, image, size)), -residual, tolerance)
            except np.linalg.LinAlgError:
                return None
            y, before = y.copy(), error
            y[self.free] += step * size[self.free]
        return None


def _less_identity(apply: krylov.Operator) -> krylov.Operator:
    return lambda change: apply(change) - change
