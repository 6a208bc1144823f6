"""Follow the border between two behaviours by bisection, where no bifurcation curve accounts for it.

That is so where an equilibrium meets the corner of a `min` or a `max`, or where a population stops growing. Nothing is
differentiated: each point is found on a circle around the one before, between an angle on either side of the border.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Hashable

import numpy as np

from stdlang.analysis.regions import polygons
from stdlang.analysis.regions.polygons import Polyline
from stdlang.base.arrays import Floats

_ACCURACY = 1e-4  # of a side, and so less than a pixel
_FIRST, _SHORTEST, _LONGEST = 4e-3, 7e-4, 0.07  # steps; the shortest is within the reach of a partition's bridges
_SPREADS = (0.02, 0.15, 1.2)  # radians to either side of the heading, tried in turn
_STRAIGHT, _SHARP = 0.1, 0.3  # radians: after a smaller turn the step is doubled; for a larger one it is halved
_COARSEST = 0.01  # radians: a greater error in a short step would bend the cubic through a long one beside it
_APPROACH = 0.85  # of the way to the edge, so that the circle's bracket stays inside
_MOST_STEPS = 120


class _Border:
    """The points of the unit square are complex numbers here."""

    def __init__(self, behaviour: Callable[[Floats], Hashable], a: Floats, b: Floats) -> None:
        self._behaviour = behaviour
        first, last = complex(*a), complex(*b)
        self.own = self._at(first)
        along = (last - first) / abs(last - first)
        low, high = self._bisect(lambda s: first + s * along, 0.0, abs(last - first), _ACCURACY / 4)
        self.start = first + (low + high) / 2 * along
        self.other = self._at(first + (high + _ACCURACY) * along)
        self.across = cmath.phase(along)

    def _at(self, z: complex) -> Hashable:
        """It keeps off the edges, where a rate of 0 often degenerates the model."""
        return self._behaviour(np.clip([z.real, z.imag], _ACCURACY, 1 - _ACCURACY))

    def _bisect(self, path: Callable[[float], complex], own: float, other: float, gap: float) -> tuple[float, float]:
        while abs(other - own) > gap:
            middle = (own + other) / 2
            own, other = (middle, other) if self._at(path(middle)) == self.own else (own, middle)
        return own, other

    def _heading(self, z: complex, step: float, own: float, other: float) -> float | None:
        """The angle at which the border crosses the circle around z, if these two lie on their sides of it."""

        def circle(angle: float) -> complex:
            return z + cmath.rect(step, angle)

        if self._at(circle(own)) != self.own or self._at(circle(other)) != self.other:
            return None
        return sum(self._bisect(circle, own, other, min(_ACCURACY / step, _COARSEST))) / 2

    def half(self, side: int) -> list[complex]:
        """From the start, with its own behaviour on the left if `side` is 1, and on the right if it is -1."""
        points, step = [self.start], _FIRST
        heading = self.across + side * math.pi / 2
        spreads: tuple[float, ...] = (math.pi / 2,)
        while step >= _SHORTEST and len(points) < _MOST_STEPS:
            room = _room(points[-1], heading)
            if room < _FIRST / 2 and len(points) > 1:
                return [*points, points[-1] + cmath.rect(room, heading)]
            step = max(min(step, _APPROACH * room), _SHORTEST)
            tries = (self._heading(points[-1], step, heading + side * s, heading - side * s) for s in spreads)
            found = next((angle for angle in tries if angle is not None), None)
            if found is None or step > _FIRST and abs(found - heading) > _SHARP:
                step /= 2
                continue
            points.append(points[-1] + cmath.rect(min(step, _room(points[-1], found)), found))
            if len(points) > 3 and abs(points[-1] - self.start) < step:
                return [*points, self.start]
            step = min(2 * step, _LONGEST) if abs(found - heading) < _STRAIGHT else step
            heading, spreads = found, _SPREADS
        return points


def _room(z: complex, heading: float) -> float:
    """The distance from z to the edge of the square."""
    parts = (z.real, math.cos(heading)), (z.imag, math.sin(heading))
    return min(((move > 0) - place) / move for place, move in parts if move)


def between(behaviour: Callable[[Floats], Hashable], a: Floats, b: Floats) -> Polyline | None:
    """The border that is met on the way from a to b, for as long as it has the same two behaviours beside it."""
    border = _Border(behaviour, a, b)
    points = border.half(1)
    if len(points) == 1 or points[-1] != border.start:
        points = border.half(-1)[:0:-1] + points
    if len(points) < 2:
        return None
    rows = np.array([(z.real, z.imag) for z in points])
    line = polygons.smoothed(rows, np.zeros((len(rows), 1)))
    return Polyline(line.points, line.errors + 3 * _ACCURACY)
