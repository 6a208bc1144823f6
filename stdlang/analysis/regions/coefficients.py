"""Coefficients of the normal forms along a curve. Where one changes sign, there is a point of codimension two.

The second derivatives are differences of the exact Jacobian.
"""

from __future__ import annotations

import math

import numpy as np

from stdlang.analysis.bifurcations import hopf
from stdlang.analysis.dynamics import boundary, faces
from stdlang.analysis.dynamics.matrices import as_array
from stdlang.analysis.regions.problem import CurveProblem
from stdlang.analysis.regions.singularity import Borders, matrix_at
from stdlang.base.arrays import Bools, Complexes, Floats

_CENTRAL = 1e-5  # relative: about the cube root of the rounding error
_INVASIONS = (1e-5, 1e-7, 1e-9, 1e-11, 1e-13)  # of their extent: a cap or a saturation may act at a tiny size
_STRAIGHT = 1e-3  # of their terms: two differences that agree so well are taken below every bend
_NEUTRAL = 1e-4  # typical rates: a double eigenvalue at 0 is split by the square root of the error
_VANISHING = 1e-7  # of its terms: a coefficient that is only the error of the differences


def quadratic(problem: CurveProblem, x: Floats) -> float:
    """Of a fold. It is 0 at a cusp."""
    system, y, states = problem.plane.at(x), x[: problem.n], problem.block.states
    right, left = problem.borders.null_vectors(problem.matrix(x))
    step = _CENTRAL / np.abs(right / problem.size(x)[states]).max()
    shift = np.zeros(problem.n)
    shift[states] = step * right
    change = problem.block.jacobian(system, y + shift) - problem.block.jacobian(system, y - shift)
    return float(left @ change @ right / (2 * step))


def double_zero(problem: CurveProblem, x: Floats) -> float:
    """The derivative of a fold's test function by the eigenvalue. It is 0 at a Bogdanov–Takens point."""
    return problem.borders.pair_tests(problem.block.parts(problem.plane.at(x), x[: problem.n]), 0.0)[1]


def lyapunov(problem: CurveProblem, x: Floats) -> float:
    """Of a Hopf point, or NaN if it has no sign. It is 0 at a Bautin point."""
    if not (frequency := problem.frequency(x)):
        return math.nan
    value, error = hopf.coefficient(problem.plane.at(x), x[: problem.n], frequency)
    return value if abs(value) > error else math.nan


def exact_lyapunov(problem: CurveProblem, x: Floats) -> float:
    """However near to 0."""
    return hopf.coefficient(problem.plane.at(x), x[: problem.n], problem.frequency(x))[0]


def _invaded(problem: CurveProblem, x: Floats) -> tuple[Bools, Complexes]:
    """The face that an invader opens at a threshold, and the singular matrix on it."""
    wider = faces.closure(problem.plane.base, problem.surface.face | problem.block.states)
    jacobian = as_array(boundary.linearisation(problem.plane.at(x), x[: problem.n]))
    return wider, matrix_at({0.0: jacobian[np.ix_(wider, wider)]}, 0.0)


def _is_multiple(problem: CurveProblem, x: Floats) -> bool:
    """Whether a second eigenvalue is 0 at a threshold. Then no single branch leaves it, forward or backward."""
    values = np.linalg.eigvals(_invaded(problem, x)[1])
    return int((np.abs(values) < _NEUTRAL * problem.plane.base.rate).sum()) > 1


def invader(problem: CurveProblem, x: Floats) -> tuple[Floats, Floats]:
    """The right and left null vectors at a threshold, with the right one pointing into the orthant."""
    system, extent = problem.plane.at(x), problem.space.extent
    wider, matrix = _invaded(problem, x)
    right, left = np.zeros((2, problem.n))
    right[wider], left[wider] = Borders(matrix, extent[wider], system.rate).null_vectors(matrix)
    entering = (right / extent)[problem.block.states]
    right /= entering[np.abs(entering).argmax()]
    right[~problem.surface.face] = np.maximum(right[~problem.surface.face], 0.0)
    return right, left / (left @ right)


def _invasion(problem: CurveProblem, x: Floats) -> tuple[float, float]:
    """How the invader's growth rate changes as it becomes less rare, and the size below which that has no sign."""
    system, y = problem.plane.at(x), x[: problem.n]
    right, left = invader(problem, x)
    inside = boundary.inside(system, y)
    start, infections = (as_array(system.field.jacobian(inside, only)) for only in (False, True))
    turnover = np.abs(left) @ (np.abs(start) + np.abs(infections)) @ np.abs(right) + system.rate
    reach = 1 / np.abs(right / problem.space.extent).max()
    for size in _INVASIONS:
        step = size * reach
        changes = [as_array(system.field.jacobian(y + k * step * right)) - start for k in (1, 2)]
        near, far = (left @ change @ right / (k * step) for k, change in enumerate(changes, 1))
        terms = np.abs(left) @ np.abs(changes[0]) @ np.abs(right) / step + turnover / reach
        if abs(near - far) <= _STRAIGHT * terms:
            return float(2 * near - far), float(max(_VANISHING * terms, abs(near - far)))
    return float(near), float(_VANISHING * terms)


def invasion(problem: CurveProblem, x: Floats) -> float:
    """Of a threshold, or NaN if it has no sign. It is positive where the bifurcation is backward."""
    if problem.surface.held or (problem.surface.has_continuum and _is_multiple(problem, x)):
        return math.nan
    value, error = _invasion(problem, x)
    return value if abs(value) > error else math.nan


def exact_invasion(problem: CurveProblem, x: Floats) -> float:
    """However near to 0."""
    return _invasion(problem, x)[0]
