"""A curve of folds, Hopf points or branch points as a problem for continuation: a minimally augmented system.

The unknowns are the states, then ω² on a Hopf curve, and last the shares of the two parameters.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stdlang.analysis.continuation.problem import BorderedSolve, Ending, Sample
from stdlang.analysis.dynamics.faces import in_orthant
from stdlang.analysis.equilibria.problem import FINE, StateSpace
from stdlang.analysis.regions.plane import Surface, nudged
from stdlang.analysis.regions.records import CurveKind
from stdlang.analysis.regions.singularity import Block, Borders, matrix_at
from stdlang.base.arrays import Bools, Complexes, Floats

_CONTROL = FINE._replace(most_steps=1000, shortest_step=1e-9, tolerance=1e-6)
_DIFFERENCE = 1e-6  # relative: it stays above rounding error in a class that is nearly empty
_NEGLIGIBLE = 1e-12  # of its extent, so that an empty class still has a size to divide by
_SQUARE_WEIGHT = 0.05  # of the logarithm of ω² in the arclength
_SLOWEST, _UNKNOWN = 1e-2, 1e-1  # typical rates: the least unit of frequency, and the unit if the curve starts at 0
_APPROACH = 0.9  # of the way to a bound: the longest step, since the rates may be undefined beyond it
_AT_BOUND = 1e-4  # in arclength: from so near a bound, the tangent reaches it with an error of about the square
_EMPTIED, _FADED = 1e-4, 1e-2  # a class is as good as empty so near, in shares, and at so much of its peak
_CLOSING = 0.7  # a step cuts the way to an empty class to this share, which an exponential decline never does
_UNBOUNDED = 1e7  # of its extent
_PROBE = 1e-9  # a step along the tangent, to see how a density's peak moves
_TINY = 1e-300


class Bound(NamedTuple):
    """The unknown with this number reaches `value`, after `reach` along the tangent."""

    reach: float
    unknown: int
    value: float


class CurveProblem:
    """`states` are those among which the critical eigenvalue lies. Call `border` before working near a new point."""

    control = _CONTROL

    def __init__(self, kind: CurveKind, surface: Surface, states: Bools, x: Floats, extent: Floats) -> None:
        self.kind = kind
        self.surface = surface
        self.plane = plane = surface.plane
        self.n = n = plane.n
        self.block = Block(plane.at(x), x[:n], states, surface.face)
        self.space = StateSpace(plane.base, surface.face, extent)
        self.space.resolve(x[:n])
        self.is_symmetric = kind == "branch" and not self.block.is_empty
        rate = plane.base.rate
        self._unit = min(max(self.frequency(x) or _UNKNOWN * rate, _SLOWEST * rate), rate) ** 2
        self._unknowns = np.append(surface.free, [len(x) - 2, len(x) - 1]).astype(int)
        self.border(x)

    def frequency(self, x: Floats) -> float:
        return math.sqrt(max(x[self.n], 0.0)) if self.kind == "hopf" else 0.0

    def size(self, x: Floats) -> Floats:
        size = self.space.sizes(x[: self.n])
        return np.where(size > 0, size, _NEGLIGIBLE * self.space.extent)

    def matrix(self, x: Floats) -> Complexes:
        """Singular on the curve."""
        system, y = self.plane.at(x), x[: self.n]
        if frequency := self.frequency(x):
            return matrix_at(self.block.parts(system, y), 1j * frequency)
        return matrix_at({0.0: self.block.jacobian(system, y)}, 0.0)

    def border(self, x: Floats) -> None:
        size = self.space.extent if self.block.is_empty else self.size(x)
        self.borders = Borders(self.matrix(x), size[self.block.states], self.plane.base.rate)

    def _tests(self, x: Floats) -> Floats:
        try:
            if self.kind == "hopf":
                parts = self.block.parts(self.plane.at(x), x[: self.n])
                return np.array(self.borders.pair_tests(parts, float(x[self.n])))
            return np.array([self.borders.test(self.matrix(x)).real])
        except np.linalg.LinAlgError:
            return np.full(len(x) - self.n - 1, np.nan)

    def residual(self, x: Floats) -> Floats:
        return np.concatenate((self.surface.residual(x), self._tests(x)))

    def linearise(self, x: Floats, residual: Floats, by_s: Floats, normal: Floats) -> BorderedSolve:
        """Newton's move is one onto the surface and one within it, so the tests need only a few differences."""
        count, size = len(self.surface.free), self.size(x)[self.surface.free]
        moved, step = nudged(x, -2)
        by_shares = np.column_stack([(self.residual(moved) - residual) / step, by_s])
        frame = self._symmetric_frame if self.is_symmetric else self.surface.frame
        onto, within = frame(x, size, by_shares[:count])
        tests, units = residual[count:], np.append(size, [1.0, 1.0])

        def along(scaled: Floats) -> tuple[Floats, Floats]:
            """A move in all the unknowns, and the change in the tests that it brings."""
            move, change = np.zeros(len(x)), by_shares[count:] @ scaled[-2:]
            move[self._unknowns] = scaled * units
            if length := np.abs(scaled[:-2]).max(initial=0.0):
                shifted = x.copy()
                shifted[: self.n] += _DIFFERENCE / length * move[: self.n]
                change += (self._tests(shifted) - tests) * (length / _DIFFERENCE)
            return move, change

        pairs = [along(column) for column in within.T]
        if self.kind == "hopf":
            move = np.eye(1, len(x), self.n)[0] * (abs(x[self.n]) + self._unit)
            pairs.append((move, (self._tests(x + _DIFFERENCE * move) - tests) / _DIFFERENCE))
        moves, changes = (np.array(each).T for each in zip(*pairs, strict=True))
        matrix = np.vstack([changes, normal @ moves])

        def solve(f: Floats) -> tuple[Floats, Floats]:
            move, change = along(onto @ f[:count])
            sides = np.zeros((len(matrix), 2))
            sides[:-1, 0], sides[-1] = -f[count:] - change, (-normal @ move, 1.0)
            correction, tangent = (moves @ np.linalg.solve(matrix, sides)).T
            return move + correction, tangent

        return solve

    def _symmetric_frame(self, x: Floats, size: Floats, by_shares: Floats) -> tuple[Floats, Floats]:
        """Two surfaces cross along such a curve. No move is made in the direction that breaks the symmetry."""
        right, left = self.borders.null_vectors(self.matrix(x))
        jacobian = self.surface.jacobian(x) + self.plane.base.rate * np.outer(right, left) / (left @ right)
        onto = np.vstack([-np.linalg.inv(jacobian * size), np.zeros((2, len(size)))])
        return onto, onto @ by_shares + np.eye(len(size) + 2, 2, -len(size))

    def error(self, x: Floats, correction: Floats) -> float:
        sizes = np.concatenate((self.size(x), np.abs(x[self.n : -2]) + self._unit, (1.0, 1.0)))
        return float(np.abs(correction / sizes).max())

    def metric(self, x: Floats) -> Floats:
        square = _SQUARE_WEIGHT / (np.abs(x[self.n : -2]) + self._unit)
        return np.concatenate((self.space.weights(x[: self.n]), square, (1.0, 1.0)))

    def bound(self, here: Sample) -> Bound:
        """The first that the tangent meets, of the edges of the box and ω² = 0."""
        found = [Bound(math.inf, 0, 0.0)]
        for k in range(self.n, len(here.x)):
            speed = float(here.tangent[k])
            if speed < 0 or (speed > 0 and k >= len(here.x) - 2):
                value = 1.0 if speed > 0 else 0.0
                found.append(Bound((value - float(here.x[k])) / speed, k, value))
        return min(found)

    def emptying(self, here: Sample) -> Bound:
        """The first class that the tangent empties."""
        y, speeds = here.x[: self.n], here.tangent[: self.n]
        size = self.space.sizes(y)
        peaks = (self.space.sizes(y + _PROBE * speeds) - size) / _PROBE
        rates = np.where(self.plane.base.model.is_density, peaks, speeds) / (size + _TINY)
        k = int(rates.argmin())
        return Bound(-1 / float(rates[k]) if rates[k] < 0 else math.inf, k, 0.0)

    def way_to_empty(self, here: Sample) -> float:
        """In shares of the box."""
        reach = self.emptying(here).reach
        return reach * math.hypot(*here.tangent[-2:]) if reach < math.inf else reach

    def step_limit(self, here: Sample) -> float:
        return _APPROACH * max(min(self.bound(here).reach, self.emptying(here).reach), self.control.shortest_step)

    def is_admissible(self, here: Sample, predicted: Floats, found: Sample) -> bool:
        n = self.n
        is_inside = (found.x[n:] >= 0).all() and (found.x[-2:] <= 1).all()
        y = found.x[:n]
        return bool(is_inside) and in_orthant(self.plane.base, y) and not self.space.has_jumped(predicted[:n], y)

    def is_at_bound(self, here: Sample) -> bool:
        return self.bound(here).reach < _AT_BOUND

    def ending(self, before: Sample, here: Sample, peak: Floats) -> Ending | None:
        size = self.space.sizes(here.x[: self.n])
        if self.is_at_bound(here):
            return Ending.RANGE
        if (size > _UNBOUNDED * self.space.extent).any():
            return Ending.INFINITY
        k = self.emptying(here).unknown
        has_faded = size[k] < _FADED * self.space.sizes(peak[: self.n])[k]
        way, earlier = self.way_to_empty(here), self.way_to_empty(before)
        is_near = way < min(_EMPTIED, _CLOSING * earlier) and earlier < _EMPTIED / _FADED
        return Ending.BOUNDARY if has_faded and is_near else None
