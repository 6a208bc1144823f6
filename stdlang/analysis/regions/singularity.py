"""Test functions that vanish where an eigenvalue lies on the imaginary axis, by bordering the characteristic matrix.

If Δ(λ) is bordered by a column b and a row c, the last unknown g(λ) of the solution for (0, 1) is 0 just where Δ(λ) is
singular (Griewank and Reddien; Govaerts). The borders are real, so Re g(iω) and Im g(iω)/ω are smooth in ω², and a
Hopf curve stays regular at a Bogdanov–Takens point.
"""

from __future__ import annotations

import math

import numpy as np

from stdlang.analysis.dynamics import boundary
from stdlang.analysis.dynamics.delays import by_lag
from stdlang.analysis.dynamics.matrices import as_array
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Complexes, Floats

_COMPLEX_STEP = 1e-30  # a frequency so small that Im g/ω is the derivative at 0
_SAME = 1e-9  # of a row's largest entry: Jacobians that differ only by rounding
_TINY = 1e-300

Parts = dict[float, Floats]
"""The derivatives of the rates by the state as it was each lag ago."""


class Block:
    """The linearisation in some states, which are all on an equilibrium's face, or all empty there."""

    def __init__(self, system: System, y: Floats, states: Bools, face: Bools) -> None:
        self.states = states
        self.is_empty = not (states & face).any()
        self._index = np.ix_(states, states)
        self._inwards = boundary.inside(system, y) - y if self.is_empty else 0.0
        self._needs_limit = False
        if self.is_empty:
            limit = as_array(boundary.jacobian(system, y))[self._index]
            allowed = _SAME * np.abs(limit).max(axis=1, keepdims=True)
            self._needs_limit = not (np.abs(self.jacobian(system, y) - limit) <= allowed).all()

    def jacobian(self, system: System, y: Floats) -> Floats:
        if not self.is_empty:
            return as_array(system.jacobian(y))[self._index]
        matrix = boundary.jacobian(system, y) if self._needs_limit else system.field.jacobian(y + self._inwards)
        return as_array(matrix)[self._index]

    def parts(self, system: System, y: Floats) -> Parts:
        if not system.model.checked.lagged:
            return {0.0: self.jacobian(system, y)}
        return {lag: part[self._index] for lag, part in by_lag(system, y, not self.is_empty).items()}


def matrix_at(parts: Parts, value: complex) -> Complexes:
    """The characteristic matrix, which is real if the value is."""
    matrix = value * np.eye(len(parts[0.0]))
    for lag, part in parts.items():
        matrix = matrix - (part * np.exp(-value * lag) if lag else part)
    return np.asarray(matrix)


class Borders:
    """Made from the null vectors of one nearly singular matrix, they serve for the matrices near it."""

    def __init__(self, matrix: Complexes, size: Floats, rate: float) -> None:
        rows = np.abs(matrix * size).max(axis=1) + rate * size
        self._size, self._rows = size, rows
        self._scaling = size / rows[:, None]
        left, _, right = np.linalg.svd(matrix * self._scaling)
        self._frame = np.zeros((len(size) + 1,) * 2)
        self._frame[:-1, -1], self._frame[-1, :-1] = _longest_real(left[:, -1]), _longest_real(right[-1])
        self._last = np.eye(len(size) + 1)[-1]

    def _bordered(self, matrix: Complexes) -> Complexes:
        whole = self._frame.astype(matrix.dtype)
        whole[:-1, :-1] = matrix * self._scaling
        return whole

    def test(self, matrix: Complexes) -> complex:
        return complex(np.linalg.solve(self._bordered(matrix), self._last)[-1])

    def null_vectors(self, matrix: Complexes) -> tuple[Floats, Floats]:
        """The right and the left one of a real matrix. Their signs follow the borders."""
        whole = self._bordered(matrix).real
        right, left = (np.linalg.solve(each, self._last)[:-1] for each in (whole, whole.T))
        return right * self._size, left / self._rows

    def pair_tests(self, parts: Parts, square: float) -> tuple[float, float]:
        """Both are 0 if two eigenvalues are ±iω with ω² = `square`. A correction may pass through ω² < 0."""
        root = max(math.sqrt(abs(square)), _COMPLEX_STEP)
        if square >= 0:
            g = self.test(matrix_at(parts, 1j * root))
            return g.real, g.imag / root
        above, below = (self.test(matrix_at(parts, value)).real for value in (root, -root))
        return (above + below) / 2, (above - below) / (2 * root)


def _longest_real(vector: Complexes) -> Floats:
    """The real part, at the phase that makes it longest."""
    if np.isrealobj(vector):
        return vector.real
    return np.asarray((vector * np.exp(-0.5j * np.angle(vector @ vector + _TINY))).real)
