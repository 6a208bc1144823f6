"""A disease-free face with conserved totals of its own, as where births equal all deaths but those from the disease.

Its equilibria form a continuum. Holding those totals picks out the disease-free state at which R0 is taken.
"""

from __future__ import annotations

import numpy as np

from stdlang.analysis.bifurcations.parameter import ContinuationParameter
from stdlang.analysis.dynamics import conservation, disease_free
from stdlang.analysis.dynamics.matrices import Dense, Matrix, as_array
from stdlang.analysis.dynamics.scales import Scales
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Floats


class Totals:
    """The equations on the face, with each total drawn back to its value in the uninfected initial state."""

    def __init__(self, weights: Floats) -> None:
        self._weights = weights
        self._inverse = np.linalg.pinv(weights)

    def residual(self, system: System, y: Floats) -> Floats:
        excess = self._weights @ (y - disease_free.uninfected(system))
        return np.asarray(system.rates(y) - system.damping * (self._inverse @ excess))

    def jacobian(self, system: System, y: Floats) -> Matrix:
        return Dense(as_array(system.field.jacobian(y)) - system.damping * (self._inverse @ self._weights))


class HeldTotals:
    """Those equations along the range of a parameter."""

    def __init__(self, parameter: ContinuationParameter, totals: Totals) -> None:
        self.at = parameter.at
        self._totals = totals

    def residual(self, y: Floats, s: float) -> Floats:
        return self._totals.residual(self.at(s), y)

    def jacobian(self, y: Floats, s: float) -> Matrix:
        return self._totals.jacobian(self.at(s), y)


def totals_on(system: System, face: Bools) -> Totals | None:
    """None unless the face is disease-free, and conserves more than the system does."""
    if not system.is_dense or not face.any() or (face & system.model.infected).any():
        return None
    scales = Scales(system.field)
    scales.possible = face
    weights = np.asarray(conservation.find(system.fields, scales).weights) * face
    return Totals(weights) if _rank(weights) > _rank(np.asarray(system.laws.weights) * face) else None


def on_face(parameter: ContinuationParameter, face: Bools) -> ContinuationParameter | HeldTotals:
    """The equations to follow: the parameter's own, unless the face has totals of its own."""
    totals = totals_on(parameter.base, face)
    return HeldTotals(parameter, totals) if totals else parameter


def _rank(weights: Floats) -> int:
    return int(np.linalg.matrix_rank(weights)) if len(weights) else 0
