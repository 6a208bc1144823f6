"""A disease-free face with conserved totals of its own, as where births equal all deaths but those from the disease.

Its equilibria form a continuum. Holding those totals picks out the disease-free state at which R0 is taken.
"""

from __future__ import annotations

import numpy as np

from stdlang.analysis.bifurcations.parameter import ContinuationParameter
from stdlang.analysis.dynamics import conservation, disease_free
from stdlang.analysis.dynamics.matrices import Dense, Matrix, as_array
from stdlang.analysis.dynamics.scales import Scales
from stdlang.base.arrays import Bools, Floats


class HeldTotals:
    """The equations on the face, with each total drawn back to its value in the uninfected initial state."""

    def __init__(self, parameter: ContinuationParameter, weights: Floats) -> None:
        self.at = parameter.at
        self._weights = weights
        self._inverse = np.linalg.pinv(weights)

    def residual(self, y: Floats, s: float) -> Floats:
        system = self.at(s)
        excess = self._weights @ (y - disease_free.uninfected(system))
        return np.asarray(system.rates(y) - system.damping * (self._inverse @ excess))

    def jacobian(self, y: Floats, s: float) -> Matrix:
        system = self.at(s)
        return Dense(as_array(system.field.jacobian(y)) - system.damping * (self._inverse @ self._weights))


def on_face(parameter: ContinuationParameter, face: Bools) -> ContinuationParameter | HeldTotals:
    """The equations to follow: the parameter's own, unless the face is disease-free and conserves more than they do."""
    system = parameter.base
    if not system.is_dense or not face.any() or (face & system.model.infected).any():
        return parameter
    scales = Scales(system.field)
    scales.possible = face
    weights = np.asarray(conservation.find(system.fields, scales).weights) * face
    if _rank(weights) <= _rank(np.asarray(system.laws.weights) * face):
        return parameter
    return HeldTotals(parameter, weights)


def _rank(weights: Floats) -> int:
    return int(np.linalg.matrix_rank(weights)) if len(weights) else 0
