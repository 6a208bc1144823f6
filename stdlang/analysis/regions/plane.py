"""A system with two parameters free, and its equilibria on one face of the orthant, which form a surface."""

from __future__ import annotations

import functools
import math

import numpy as np

from stdlang.analysis.bifurcations import neutral
from stdlang.analysis.dynamics.matrices import as_array
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.regions.records import Box
from stdlang.base.arrays import Bools, Floats

_GENERIC = (0.5137, 0.4871)  # the shares at which the scales are taken: near the middle, and not round
_OTHERS = ((0.0731, 0.9173), (0.9419, 0.0613), (0.0877, 0.0791), (0.9283, 0.9547))  # a law must hold here too
_RECENT = 16  # systems, enough for one step's corrections and differences
_DIFFERENCE = 1e-7  # in a share: about the square root of the rounding error
_TINY = 1e-300


class Plane:
    """A point is an array that begins with the states, and ends with the two parameters' shares of their ranges."""

    def __init__(self, box: Box) -> None:
        self.box = box
        others = [box.parameters_at(box.values(shares)) for shares in _OTHERS]
        self.base = box.system(box.values(_GENERIC)).over(others)
        self.n = self.base.n
        self._at = functools.lru_cache(maxsize=_RECENT)(self._system)

    def _system(self, u: float, v: float) -> System:
        first, second = self.box.axes
        return self.base.at(self.box.parameters_at((first.value(u), second.value(v))))

    def at(self, x: Floats) -> System:
        return self._at(float(x[-2]), float(x[-1]))

    def place(self, x: Floats) -> str:
        return self.box.place(self.box.values(np.clip(x[-2:], 0.0, 1.0)))


def nudged(x: Floats, k: int) -> tuple[Floats, float]:
    """With one share moved towards the middle, since the rates may be undefined outside the box; and the move."""
    moved, step = x.copy(), math.copysign(_DIFFERENCE, 0.5 - x[k])
    moved[k] += step
    return moved, step


class Surface:
    """The equilibria on a face. Where those without infection form a continuum, the one at which R0 is taken."""

    def __init__(self, plane: Plane, face: Bools, has_continuum: bool = False) -> None:
        self.plane = plane
        self.face = face
        self.free = np.flatnonzero(face)
        self.has_continuum = has_continuum
        self.held = neutral.totals_on(plane.base, face) if has_continuum else None
        self._block = np.ix_(face, face)

    def residual(self, x: Floats) -> Floats:
        system, y = self.plane.at(x), x[: self.plane.n]
        return (self.held.residual(system, y) if self.held else system.residual(y))[self.free]

    def jacobian(self, x: Floats) -> Floats:
        system, y = self.plane.at(x), x[: self.plane.n]
        return as_array(self.held.jacobian(system, y) if self.held else system.jacobian(y))[self._block]

    def frame(self, x: Floats, size: Floats, by_shares: Floats) -> tuple[Floats, Floats]:
        """The matrix that takes a residual to the least move onto the surface, and two tangents, as columns.

        A move has a row for each state on the face, in units of `size`, and one for each share.
        """
        count = len(self.free)
        matrix = np.hstack([self.jacobian(x) * size, by_shares])
        rows = np.abs(matrix).max(axis=1) + _TINY
        if not np.isfinite(rows).all():
            raise np.linalg.LinAlgError("the derivatives are not finite")
        q, r = np.linalg.qr(matrix.T / rows, mode="complete")
        return -np.linalg.solve(r[:count], q[:, :count].T).T / rows, q[:, count:]
