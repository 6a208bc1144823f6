"""How well rounding lets an equilibrium be known. Everything here is local to the state and the parameters."""

from __future__ import annotations

import functools

import numpy as np

from stdlang.analysis.dynamics.matrices import Matrix, Operator
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Floats

ROUNDING = 1e-14  # of a rate's terms: some tens of rounding errors
_ASIDE = 0.2  # relative: far enough that terms which cancel at an equilibrium no longer do
_GOLDEN = 0.6180339887  # its multiples spread evenly, so that no two states move alike


@functools.lru_cache(maxsize=16)
def _patterns(n: int) -> Floats:
    """Three columns of numbers in (-1, 1]: ones, and two that are irregular."""
    return 1 - 2 * (np.arange(1, n + 1)[:, None] * _GOLDEN * np.arange(3) % 1)


def support(system: System, y: Floats) -> Bools:
    """The states that are not 0. A density counts as a whole."""
    return system.scales.by_peak(y != 0)


def jacobian_aside(system: System, y: Floats) -> Matrix:
    """The Jacobian a little way from y, which shows the size of the terms that cancel at y."""
    shares = _ASIDE * (3 + _patterns(system.n)[:, 1]) / 4
    return system.field.jacobian(y * (1 - shares) if y.any() else shares * system.scale)


def noise(system: System, y: Floats, matrix: Matrix) -> Floats:
    """The rounding error of each residual. `matrix` is the system's Jacobian at y."""
    terms = np.nan_to_num([matrix.gross(y), jacobian_aside(system, y).gross(y)], posinf=0.0).max(axis=0)
    if system.laws.count:
        terms += system.damping * (abs(system.laws.inverse) @ np.abs(system.amounts))
    return ROUNDING * system.scales.by_peak(terms)


def displacements(solve: Operator, errors: Floats, size: Floats) -> Floats:
    """Rows that show how far such errors in the residuals move a root. The last has the worst signs, after Hager."""
    moves = solve(errors[:, None] * np.sign(_patterns(len(errors)))).T
    signs = np.sign(solve(np.sign(largest(moves, size)) / size, transposed=True))
    return np.vstack([moves, solve(errors * signs)])


def largest(moves: Floats, size: Floats) -> Floats:
    return np.asarray(moves[np.abs(moves / size).max(axis=1).argmax()])
