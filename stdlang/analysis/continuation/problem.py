"""What continuation asks of a system of equations F(x) = 0 that has one unknown more than it has equations.

The last unknown is the continuation parameter s, scaled so that its range of interest is about 1.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from stdlang.base.arrays import Floats

BorderedSolve = Callable[[Floats], tuple[Floats, Floats]]
"""From a residual, Newton's correction within the plane, and a tangent that points along the plane's normal."""


class Sample(NamedTuple):
    """A solution, its tangent of unit length in the problem's metric, and the corrections that it took."""

    x: Floats
    tangent: Floats
    iterations: int = 0
    is_corner: bool = False  # the curve has two tangents here, and this is one of them

    @property
    def y(self) -> Floats:
        return self.x[:-1]

    @property
    def s(self) -> float:
        return float(self.x[-1])

    def reversed(self) -> Sample:
        return self._replace(tangent=-self.tangent)


class Ending(enum.Enum):
    RANGE = enum.auto()  # s reached an end of its span
    LOOP = enum.auto()  # the curve came back to its start
    BOUNDARY = enum.auto()  # it reached the edge of the problem's domain
    INFINITY = enum.auto()  # an unknown grew without bound
    STUCK = enum.auto()  # the steps became too short or too many


class Control(NamedTuple):
    """How to step along a problem's curves. Lengths are in its metric, and angles in radians."""

    first_step: float
    longest_step: float
    shortest_step: float
    most_steps: int
    growth: float  # the most by which a step may be longer than the one before
    tolerance: float  # the size of a step's last correction
    largest_correction: float  # as a share of the step; a larger one may have reached another curve
    turn: float = math.inf  # between successive tangents: the angle to aim for
    largest_turn: float = math.inf
    jacobian_uses: int = 1  # corrections made with each Jacobian: 1 is Newton's method, more the chord method
    finest: float = 1.0  # s is resolved relative to its own size, down to this

    def size_of(self, s: float) -> float:
        return min(1.0, abs(s) + self.finest)


class Problem(Protocol):
    control: Control

    def residual(self, x: Floats) -> Floats: ...

    def linearise(self, x: Floats, residual: Floats, by_s: Floats, normal: Floats) -> BorderedSolve:
        """`by_s` is ∂F/∂s. This, or the solve, raises LinAlgError if the Jacobian is singular."""

    def error(self, x: Floats, correction: Floats) -> float:
        """The size of a correction, where 1 is as large as the solution itself."""

    def metric(self, x: Floats) -> Floats:
        """The weight of each unknown in the arclength."""

    def step_limit(self, here: Sample) -> float:
        """The longest step whose prediction is worth correcting."""

    def is_admissible(self, here: Sample, predicted: Floats, found: Sample) -> bool:
        """Whether a step stayed in the problem's domain, and on the same curve."""

    def ending(self, before: Sample, here: Sample, peak: Floats) -> Ending | None:
        """Whether the curve ends with this step. `peak` has each unknown's largest magnitude along it."""
