"""Solve for the equilibrium and the free values together, and find the closest figures where there is no solution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stdlang.analysis.calibration.problem import Point, Problem
from stdlang.analysis.dynamics import faces, settle
from stdlang.base.arrays import Floats

_DIFFERENCE = 1e-5  # relative; central differences then keep about ten digits
_RANK = 1e-7  # of the largest singular value, and well above the error of the differences
_FLAT = 1e-8  # a relative change in the figures, for an e-fold change in the values, that is only that error
_MET = 1e-8  # the relative misfit at which a figure has its target
_CONVERGED, _NOISE = 1e-10, 1e-6  # relative steps; one below the second may stop shrinking
_LONGEST_STEP = 1.0  # in a coordinate: a factor of e
_MOST_FALL, _MOST_RISE = 0.7, 2.0  # of a state in a step, so that it cannot land on the disease-free equilibrium
_FLOOR = 1e-30  # of a state's scale, so that an empty class still has a size to divide by
_NEWTON_STEPS, _DESCENT_STEPS, _MOST_CUTS = 50, 40, 8
_FIRST_DAMPING, _DAMPING_FACTOR = 1e-3, 5.0  # Levenberg's, as a share of the largest squared singular value
_PROGRESS = 1e-7  # a descent ends when its distance falls by a smaller share than this


class Linearisation(NamedTuple):
    """With the coordinates moved by du, the equilibrium is y + `correction` + `states` @ du, and its misfit is
    `misfit` + `jacobian` @ du.
    """

    correction: Floats
    states: Floats
    misfit: Floats
    jacobian: Floats

    def inverse(self) -> tuple[Floats, int]:
        """The pseudo-inverse of the Jacobian, and its rank."""
        left, values, right = np.linalg.svd(self.jacobian, full_matrices=False)
        kept = values > max(_RANK * values[0], _FLAT)
        return (right[kept].T / values[kept]) @ left[:, kept].T, int(kept.sum())


def _size(problem: Problem, y: Floats) -> Floats:
    return problem.base.scales.size(y, _FLOOR) if len(y) else y


def linearise(problem: Problem, u: Floats, y: Floats) -> Linearisation | None:
    """By block elimination, which keeps the sparsity of the model's Jacobian. None where that is singular."""
    shifts = _DIFFERENCE * np.eye(len(u))
    size = _size(problem, y)
    moves = np.zeros((len(y), 1 + len(u)))
    if y.any():
        system = problem.system(u)
        by_u = [
            (problem.system(u + h).residual(y, balanced=True) - problem.system(u - h).residual(y, balanced=True))
            / (2 * _DIFFERENCE)
            for h in shifts
        ]
        try:
            solve = system.jacobian(y).resolvent(0.0, y != 0, size)
            moves = np.column_stack([solve(f) for f in (system.residual(y, balanced=True), *by_u)])
        except np.linalg.LinAlgError:
            return None

    def derivative(du: Floats, dy: Floats) -> Floats:
        h = _DIFFERENCE / max(1.0, np.abs(dy / size).max(initial=0.0))
        above, below = (problem.misfit(problem.figures(u + step * du, y + step * dy)) for step in (h, -h))
        return (above - below) / (2 * h)

    misfit = problem.misfit(problem.figures(u, y))
    if moves[:, 0].any():
        misfit = misfit + derivative(np.zeros(len(u)), moves[:, 0])
    jacobian = np.column_stack([derivative(du, dy) for du, dy in zip(np.eye(len(u)), moves[:, 1:].T, strict=True)])
    is_finite = np.isfinite(misfit).all() and np.isfinite(jacobian).all()
    return Linearisation(moves[:, 0], moves[:, 1:], misfit, jacobian) if is_finite else None


def _share(problem: Problem, y: Floats, dy: Floats, du: Floats) -> float:
    """How much of a step may be taken."""
    relative = dy / _size(problem, y)
    if len(y):
        relative = relative[problem.base.model.unsigned]
    falls, rises = -relative.min(initial=0.0) / _MOST_FALL, relative.max(initial=0.0) / _MOST_RISE
    return 1 / max(1.0, falls, rises, np.abs(du).max() / _LONGEST_STEP)


def _bounded(problem: Problem, u: Floats, linear: Linearisation) -> Floats:
    """Newton's step in the coordinates. One that is at a bound, and would pass it, stays there."""
    du = -linear.inverse()[0] @ linear.misfit
    held = (u <= problem.low) & (du < 0) | (u >= problem.high) & (du > 0)
    if held.any():
        du = -linear._replace(jacobian=linear.jacobian * ~held).inverse()[0] @ linear.misfit
    return du


def solve(problem: Problem, start: Point) -> Point | None:
    """Newton's method, damped. The state is an unknown too, so it passes folds and reaches unstable equilibria."""
    u, y = start.u, start.y
    before = np.inf
    for _ in range(_NEWTON_STEPS):
        if not (linear := linearise(problem, u, y)):
            break
        du = _bounded(problem, u, linear)
        du = np.clip(u + du * _share(problem, y, linear.states @ du, du), problem.low, problem.high) - u
        dy = linear.correction + linear.states @ du
        share = _share(problem, y, dy, du)
        change = max(np.abs(du).max(), np.abs(dy / _size(problem, y)).max(initial=0.0))
        u, y = np.clip(u + share * du, problem.low, problem.high), y + share * dy
        if change < _CONVERGED or before / 2 < change < _NOISE:
            break
        before = change
    found, system = problem.point(u, y), problem.system(u)
    if not found or np.abs(problem.misfit(found.figures)).max() > _MET or system.parameters.faults(system.t):
        return None
    return found if not len(y) or settle.is_root(system, y, settle.ROOT) and faces.in_orthant(system, y) else None


def descend(problem: Problem, point: Point) -> Point:
    """The closest figures near a point, by Levenberg's method along the equilibria."""
    damping = _FIRST_DAMPING
    for _ in range(_DESCENT_STEPS):
        if not (linear := linearise(problem, point.u, point.y)) or not linear.inverse()[1]:
            break
        normal, gradient = linear.jacobian.T @ linear.jacobian, linear.jacobian.T @ linear.misfit
        for _ in range(_MOST_CUTS):
            du = -np.linalg.solve(normal + damping * normal.max() * np.eye(len(normal)), gradient)
            du *= _share(problem, point.y, linear.states @ du, du)
            found = problem.settled(np.clip(point.u + du, problem.low, problem.high), point.y)
            if found and problem.distance(found) < problem.distance(point):
                break
            damping = _DAMPING_FACTOR * max(damping, np.linalg.norm(gradient) / normal.max())
        else:
            break
        point, gain = found, 1 - problem.distance(found) / problem.distance(point)
        damping /= _DAMPING_FACTOR
        if gain < _PROGRESS:
            break
    return point
