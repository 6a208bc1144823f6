"""Branch switching: the starts of the branches that leave a branch point."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from stdlang.analysis.bifurcations.crossings import Crossing
from stdlang.analysis.continuation.arclength import Curve, norm
from stdlang.analysis.continuation.problem import Sample
from stdlang.analysis.dynamics import boundary, faces
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria.problem import EquilibriumProblem
from stdlang.base.arrays import Bools, Floats

NULL_SHIFT, NULL_ITERATIONS = 1e-7, 4  # inverse iteration: just off the eigenvalue, each pass gains several digits
_ENTERING = 1e-6  # a smaller part of the null vector is rounding error
_INVASIONS = (1e-5, 1e-3, 1e-8)  # of their extent: the sizes at which entering classes are tried, in turn
_NO_SIDE = 1e-10  # of s: a new branch that has moved less leans neither way
_STRAIGHT = 1e-3  # of its lean: a tangent that misses the point by less is the branch's tangent at the point
_NEARLY_STRAIGHT = 0.1  # the same will do where rounding swamps the branch before it gets any straighter
_BESIDE, _FOLLOWS = 0.01, 0.2  # a small change of size, and the error allowed in the change of s that it brings
_CLOSER, _LEAST_INVASION = 10, 1e-14  # the factor between the sizes on the way down, and the size at which that stops
_ABRUPT = 1e4  # a lean that falls by more at once has passed a corner, behind which the side cannot be seen
_SIDESTEP = 2e-3  # in arclength: far enough from a branch point for Newton's method to be regular

Direction = Literal["forward", "backward", "symmetry-breaking", "transcritical", "undecided"]
_Curve = Curve[EquilibriumProblem]


class Switch(NamedTuple):
    direction: Direction
    curve: _Curve
    starts: list[Sample]


class _Departure(NamedTuple):
    """A state of a new branch. By its tangent, s has moved by `lean` since the entering classes were empty."""

    size: float
    start: Sample
    lean: float

    def miss(self, point: Sample) -> float:
        """By how much of its lean the tangent misses the point."""
        return abs((self.start.s - point.s) / self.lean - 1)

    def has_side(self, point: Sample) -> bool:
        return min(abs(self.lean), abs(self.start.s - point.s)) > _NO_SIDE * point.s


def switch(system: System, curve: _Curve, point: Sample, crossing: Crossing, on: Callable[[Bools], _Curve]) -> Switch:
    """`system` is that at the point, and `on` gives the curve on a face."""
    face, extent = curve.problem.face, curve.problem.extent
    null = system.scales.generic()
    try:
        matrix = boundary.linearisation(system, point.y)
        solve = matrix.resolvent(NULL_SHIFT * system.damping, np.ones(system.n, bool), extent)
        for _ in range(NULL_ITERATIONS):
            null = solve(null)
            null /= np.abs(null / extent).max()
    except np.linalg.LinAlgError:
        return Switch("undecided", curve, [])
    entering = ~face & (np.abs(null / extent) > _ENTERING)
    if entering.any():
        return _invade(on(faces.closure(system, face | entering)), point, null, entering, crossing.speed > 0)
    metric, across, along = curve.problem.metric(point.x), np.append(null * face, 0.0), crossing.along
    across -= ((across * metric**2) @ along) / ((along * metric**2) @ along) * along
    across /= norm(across * metric)
    one, other = (curve.correct(point.x + _SIDESTEP * side, side * metric**2) for side in (across, -across))
    if not (one and other):
        return Switch("undecided", curve, [start for start in (one, other) if start])
    is_pitchfork = (one.s > point.s) == (other.s > point.s)
    return Switch("symmetry-breaking" if is_pitchfork else "transcritical", curve, [one, other])


def _invade(wider: _Curve, point: Sample, null: Floats, entering: Bools, unstable_above: bool) -> Switch:
    """The branch on which some empty classes begin to fill."""
    problem = wider.problem
    null = null * problem.face * np.sign((null / problem.extent)[entering].sum())
    normal = np.append(null * entering / problem.extent**2, 0.0)

    def at(size: float) -> _Departure | None:
        start = wider.correct(point.x + np.append(size * null, 0.0), normal)
        if not start or not faces.in_orthant(problem.system, start.y):
            return None
        lean = start.tangent[-1] * (normal[:-1] @ (start.y - point.y)) / (normal @ start.tangent)
        return _Departure(size, start, float(lean))

    def departure(size: float) -> _Departure | None:
        """None also where a bend is only rounding, as it is if the states beside it do not follow its tangent."""
        if not (found := at(size)) or not found.has_side(point) or found.miss(point) < _NEARLY_STRAIGHT:
            return found
        for share in (_BESIDE, -_BESIDE):  # one side will do, as there may be a corner on the other
            beside = at(size * (1 + share))
            if beside and abs((beside.start.s - found.start.s) / (share * found.lean) - 1) < _FOLLOWS:
                return found
        return None

    starts: list[Sample] = []
    for size in _INVASIONS:
        if not (first := departure(size)):
            continue
        starts = starts or [first.start]
        if first.has_side(point):
            nearest, is_limit = _nearest(first, point, at)
            if nearest is not first:
                problem.resolve(nearest.start.y)
            direction: Direction = "forward" if (nearest.lean > 0) == unstable_above else "backward"
            start = nearest.start._replace(tangent=wider.unit(nearest.start))
            return Switch(direction if is_limit else "undecided", wider, [start])
    return Switch("undecided", wider, starts)


def _nearest(
    found: _Departure, point: Sample, departure: Callable[[float], _Departure | None]
) -> tuple[_Departure, bool]:
    """Go down the branch until it heads straight for the point, and say whether its side there is that of the limit.

    A cap or a saturation may bend the branch at a size that is tiny beside the population.
    """
    straightest = found
    while found.miss(point) > _STRAIGHT and found.size > _LEAST_INVASION:
        closer = departure(found.size / _CLOSER)
        if not closer:
            break
        if not closer.has_side(point):
            is_gradual = abs(found.lean) < _ABRUPT * _NO_SIDE * point.s
            return (found, True) if is_gradual else (closer, False)
        found = closer
        straightest = min(straightest, found, key=lambda each: each.miss(point))
    if straightest.miss(point) < _NEARLY_STRAIGHT:
        return straightest, True
    return found, (found.start.s - point.s) * found.lean > 0
