"""Polygons with holes, points inside them, and polylines that keep close to a smooth curve."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Floats

_SAG = 2e-6  # of the unit square: the gap that is aimed at between a chord and its curve
_MOST_PIECES = 16  # into which a chord is cut; beyond that, the cubic's own error is the greater
_SAME = 1e-8  # knots that are closer would magnify the errors of their points
_SAFETY = 3  # on an estimate of an error


class Polyline(NamedTuple):
    """Each segment may miss the true curve by its entry in `errors`."""

    points: Floats
    errors: Floats


@dataclass(frozen=True, eq=False)
class Polygon:
    """The first ring is the outline, anticlockwise, and the rest are holes. Each ends with its first point."""

    rings: list[Floats]

    @cached_property
    def _sides(self) -> tuple[Floats, Floats]:
        return np.concatenate([ring[:-1] for ring in self.rings]), np.concatenate([ring[1:] for ring in self.rings])

    @property
    def area(self) -> float:
        a, b = (ends - self.rings[0][0] for ends in self._sides)
        return float((a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]).sum() / 2)

    def _crossings(self, axis: int, level: float) -> Floats:
        """The other coordinate, in order, wherever the sides pass this level of the axis."""
        a, b = self._sides
        passes = (a[:, axis] > level) != (b[:, axis] > level)
        a, b = a[passes], b[passes]
        return np.sort(a[:, 1 - axis] + (level - a[:, axis]) / (b - a)[:, axis] * (b - a)[:, 1 - axis])

    def contains(self, point: Floats) -> bool:
        return bool((self._crossings(1, point[1]) < point[0]).sum() % 2)

    def distances(self, points: Floats) -> Floats:
        """From each point to the nearest side."""
        return distances(points, *self._sides).min(axis=1)

    def scattered(self, random: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """Random points on lines across the polygon, and the middles of those lines. A sliver gets as many as any."""
        low, high = self.rings[0].min(axis=0), self.rings[0].max(axis=0)
        points, middles = [], []
        for k, share in enumerate(random.permutation(count) + random.random(count)):
            axis = k % 2
            level = low[axis] + share / count * (high - low)[axis]
            for start, stop in self._crossings(axis, level).reshape(-1, 2):
                points.append(np.roll([level, random.uniform(start, stop)], axis))
                middles.append(np.roll([level, (start + stop) / 2], axis))
        return np.reshape(points, (-1, 2)), np.reshape(middles, (-1, 2))


def feet(points: Floats, a: Floats, b: Floats) -> Floats:
    """The nearest point of each segment, as point × segment × 2."""
    along = b - a
    squares = np.maximum((along * along).sum(axis=1), np.finfo(float).tiny)
    shares = np.einsum("psk,sk->ps", points[:, None] - a, along) / squares
    return a + np.clip(shares, 0.0, 1.0)[..., None] * along


def distances(points: Floats, a: Floats, b: Floats) -> Floats:
    """From each point to each segment."""
    gaps = feet(points, a, b) - points[:, None]
    return np.hypot(gaps[..., 0], gaps[..., 1])


def _interpolated(knots: Floats, points: Floats, chords: Floats, order: int) -> Floats:
    """Lagrange's polynomial through the nearest points. `chords` are places by number, such as 2.5."""
    order = min(order, len(knots))
    near = np.clip(chords.astype(int) - 1, 0, len(knots) - order)[:, None] + np.arange(order)
    at, found = np.interp(chords, np.arange(len(knots)), knots), np.zeros((len(chords), 2))
    for own in range(order):
        others = knots[np.delete(near, own, axis=1)]
        weights = ((at[:, None] - others) / (knots[near[:, [own]]] - others)).prod(axis=1)
        found += weights[:, None] * points[near[:, own]]
    return found


def smoothed(points: Floats, states: Floats) -> Polyline:
    """More points on the curve through these, by cubics, so that the chords do not cut across a thin region.

    The knots follow the length of the curve with its states, which is smooth even where the points form a cusp.
    """
    steps = np.linalg.norm(np.diff(np.hstack([points, states]), axis=0), axis=1)
    kept = np.append(True, steps > _SAME)
    points, knots = points[kept], np.append(0.0, np.cumsum(steps))[kept]
    if len(points) < 3:
        return Polyline(points, np.zeros(len(points) - 1))
    middles = np.arange(0.5, len(points) - 1, dtype=np.float64)
    cubic, quadratic = (_interpolated(knots, points, middles, order) for order in (4, 3))
    along = np.diff(points, axis=0)
    across = along[:, ::-1] * [1, -1] / np.maximum(np.hypot(*along.T), np.finfo(float).tiny)[:, None]
    sags = np.abs(((cubic - points[:-1]) * across).sum(axis=1))
    pieces = np.clip(np.ceil(np.sqrt(sags / _SAG)), 1, _MOST_PIECES).astype(int)
    errors = _SAFETY * (sags / pieces**2 + np.abs(((cubic - quadratic) * across).sum(axis=1)))
    chords = np.concatenate([k + np.arange(count) / count for k, count in enumerate(pieces)])
    return Polyline(np.vstack([_interpolated(knots, points, chords, 4), points[-1]]), np.repeat(errors, pieces))
