"""Accept a state as an equilibrium, and tell it from others, by the Newton–Kantorovich test."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import faces, uncertainty
from stdlang.analysis.dynamics.matrices import Matrix
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.dynamics.uncertainty import ROUNDING
from stdlang.base.arrays import Floats

_MOST_STEPS = 60  # towards a multiple root Newton's method converges only linearly
_CONVERGED, _STALLED, _DIVERGED = 1e-14, 1e-7, 1e9  # relative steps; one below the second may stop shrinking
_CONTRACTION = 0.25  # Kantorovich's theorem needs 1/2, and the constant is only estimated
_UNIQUE = 1e3  # errors: the widest ball of uniqueness that is claimed, since the curvature is measured within one
_LEAST_RADIUS, _MULTIPLE = 1e-11, 1e-4  # relative: how well a simple root is known at best, and a triple one
_UNSURE = 4  # errors: a state that is smaller may be 0
_TOTALS = 1e-10  # relative: more than rounding leaves of a sum over many states


class Verified(NamedTuple):
    """Any root within `radius` of y, state by state, is this one. At a multiple root the Jacobian is singular."""

    y: Floats
    radius: Floats
    is_simple: bool


class _Estimate(NamedTuple):
    """The error of each state, and Kantorovich's h: how much the Jacobian changes within that error."""

    error: Floats
    contraction: float


def verify(system: System, guess: Floats) -> Verified | None:
    """The equilibrium that Newton's method reaches on the face of the guess, or on a smaller one, if there is any."""
    with np.errstate(all="ignore"):
        y = _newton(system, guess)
        if y is None:
            return None
        matrix, face = system.field.jacobian(y), uncertainty.support(system, y)
        misfit = uncertainty.misfit(system, y, matrix)
        matrix = system.stabilised(matrix)
        error, contraction = _estimate(system, y, matrix, misfit)
    is_simple = contraction < _CONTRACTION
    by_peak = system.scales.by_peak
    kept = by_peak(y > np.minimum(_UNSURE * by_peak(error.copy()), _MULTIPLE * system.scale)) & face
    if (kept != face).any():
        for smaller in faces.distinct([kept, faces.closure(system, kept) & face]):
            if (smaller != face).any() and (found := verify(system, y * smaller)):
                return found
    size = system.scales.size(y)
    is_near = is_simple and (error < _MULTIPLE * size).all()
    with np.errstate(invalid="ignore"):  # a fractional power has an infinite slope where its class is empty
        noise = misfit.rate_noise + ROUNDING * system.scales.by_peak(np.nan_to_num(matrix.gross(y), posinf=0.0))
    is_solved = (misfit.rates <= noise + (matrix.gross(error) if is_near else 0.0)).all()
    if not (is_solved and faces.in_orthant(system, y) and keeps_totals(system, y)):
        return None
    if not is_simple:
        return Verified(y, _MULTIPLE * size, False)
    reach = 1 / max(2 * contraction, 1 / _UNIQUE)
    return Verified(y, np.minimum(by_peak(reach * error) + _LEAST_RADIUS * size, _MULTIPLE * size), True)


def keeps_totals(system: System, y: Floats) -> bool:
    weights = system.laws.weights
    if not system.laws.count:
        return True
    return bool((np.abs(weights @ y - system.amounts) <= _TOTALS * (abs(weights) @ system.scales.size(y))).all())


def _newton(system: System, y: Floats) -> Floats | None:
    """Until the residuals are all rounding error, or the steps are."""
    face, before = uncertainty.support(system, y), np.inf
    for _ in range(_MOST_STEPS):
        residual, matrix = system.residual(y, balanced=True), system.field.jacobian(y)
        if not np.isfinite(residual).all():
            return None
        if uncertainty.misfit(system, y, matrix).is_rounding(face):
            break
        size = system.scales.size(y)
        try:
            step = system.stabilised(matrix).resolvent(0.0, face, size)(residual)
        except np.linalg.LinAlgError:
            break
        change = np.abs(step / size).max()
        if not change < _DIVERGED:
            return None
        y = y + step
        if change < _CONVERGED or before <= change < _STALLED:
            break
        before = change
    return y


def _estimate(system: System, y: Floats, matrix: Matrix, misfit: uncertainty.Misfit) -> _Estimate:
    face, size = uncertainty.support(system, y), system.scales.size(y)
    if not (misfit.rates + misfit.rate_noise)[face].any() and not misfit.total_noise.any():
        return _Estimate(np.zeros(system.n), 0.0)
    try:
        solve = matrix.resolvent(0.0, face, size)
        moves = uncertainty.displacements(system, solve, misfit, size)
        move = uncertainty.largest(moves, size)
        bend = solve(np.where(face, system.jacobian(y + move).product()(move) - matrix.product()(move), 0.0))
    except np.linalg.LinAlgError:
        return _Estimate(np.where(face, np.inf, 0.0), np.inf)
    contraction = np.abs(bend / size).max() / np.abs(move / size).max()
    return _Estimate(np.abs(moves).max(axis=0), float(contraction) if np.isfinite(contraction) else np.inf)


class Distinct:
    """Verified equilibria, each once."""

    def __init__(self, system: System, known: Iterable[Floats] = ()) -> None:
        self._system = system
        self.states = list(known)
        self._radii = [np.zeros(system.n) for _ in self.states]

    def holds(self, root: Verified) -> bool:
        pairs = zip(self.states, self._radii, strict=True)
        return any((np.abs(root.y - y) <= root.radius + radius).all() for y, radius in pairs)

    def admit(self, root: Verified | None) -> bool:
        """Whether the root is a new one."""
        if root is None or self.holds(root):
            return False
        self.states.append(root.y)
        self._radii.append(root.radius)
        return True

    def add(self, guess: Floats | None) -> bool:
        """Whether the guess leads to a new equilibrium."""
        return guess is not None and self.admit(verify(self._system, guess))
