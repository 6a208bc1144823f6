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
_SIDESTEP = 2e-3  # in arclength: far enough from a branch point for Newton's method to be regular

Direction = Literal["forward", "backward", "symmetry-breaking", "transcritical", "undecided"]
_Curve = Curve[EquilibriumProblem]


class Switch(NamedTuple):
    direction: Direction
    curve: _Curve
    starts: list[Sample]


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
    starts: list[Sample] = []
    for size in _INVASIONS:
        start = wider.correct(point.x + np.append(size * null, 0.0), normal)
        if start and faces.in_orthant(problem.system, start.y):
            starts = starts or [start]
            if abs(start.s - point.s) > _NO_SIDE * point.s:
                return Switch("forward" if (start.s > point.s) == unstable_above else "backward", wider, [start])
    return Switch("undecided", wider, starts)
