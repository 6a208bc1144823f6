"""Cut the unit square into the faces that some polylines bound.

The vertices are rounded to a fine grid, and all that follows is decided in exact arithmetic. Lines may therefore touch,
overlap or cross at any angle.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from stdlang.analysis.regions import polygons
from stdlang.analysis.regions.polygons import Polygon
from stdlang.base.arrays import Floats

_Vertex: TypeAlias = tuple[int | Fraction, int | Fraction]
_Edge: TypeAlias = tuple[_Vertex, _Vertex]  # its face is on its left

_GRID = 2**40  # steps to a side: far finer than a curve is known, and exact as a float
_REACH = 2e-3  # of a side: a line that ends so near to another is taken to end on it
_SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0], [0.0, 0.0]])
_OUTSIDE = -1


class Border(NamedTuple):
    """What two faces share."""

    left: int
    right: int
    length: float


class Partition:
    """`faces` cover the square and do not overlap. A line that bounds nothing leaves no trace."""

    def __init__(self, lines: Sequence[Floats]) -> None:
        pieces = [piece for line in lines if len(line) > 1 for piece in _between_tips(np.clip(line, 0.0, 1.0))]
        edges = _edges(_joined([_SQUARE, *pieces]))
        self._around = _by_angle(edges)
        self._face = _faces(list(_loops(self._around)))
        self.faces = self.merged(range(max(self._face.values()) + 1))

    def merged(self, groups: Sequence[int]) -> list[Polygon]:
        """`groups` numbers the faces from 0. Those with the same number must be connected, and become one polygon."""
        group = {edge: _OUTSIDE if face == _OUTSIDE else groups[face] for edge, face in self._face.items()}
        around = {a: [b for b in ends if group[a, b] != group[b, a]] for a, ends in self._around.items()}
        rings: dict[int, list[Floats]] = defaultdict(list)
        for loop in _loops(around):
            own = rings[group[loop[0], loop[1]]]
            own.insert(len(own) if _is_hole(loop) else 0, _ring(loop))
        return [Polygon(rings[k]) for k in range(max(groups) + 1)]

    def borders(self) -> list[Border]:
        """Each is listed from both sides, and the longest come first."""
        lengths: dict[tuple[int, int], float] = defaultdict(float)
        for (a, b), left in self._face.items():
            right = self._face[b, a]
            if left != right and _OUTSIDE not in (left, right):
                lengths[left, right] += abs(complex(b[0] - a[0], b[1] - a[1])) / _GRID
        return sorted((Border(*pair, length) for pair, length in lengths.items()), key=lambda border: -border.length)


def _between_tips(line: Floats) -> list[Floats]:
    """Cut where it doubles back, as the curve of two mirror images does. Such a tip may end on another line."""
    steps = np.diff(line, axis=0)
    tips = np.flatnonzero((steps[:-1] * steps[1:]).sum(axis=1) < 0) + 1
    return [line[a : b + 1] for a, b in itertools.pairwise([0, *tips.tolist(), len(line) - 1])]


def _joined(lines: list[Floats]) -> list[Floats]:
    """With a bridge from each inner end to each line that it nearly meets. The bridge's foot becomes a vertex."""
    bridges = []
    for own in range(1, len(lines)):
        for end, other in itertools.product(lines[own][[0, -1]], range(len(lines))):
            line = lines[other]
            feet = polygons.feet(end[None], line[:-1], line[1:])[0]
            gaps = np.hypot(*(feet - end).T)
            nearest = int(gaps.argmin())
            if other != own and gaps[nearest] < _REACH and not np.isin(end, (0.0, 1.0)).any():
                lines[other] = np.insert(line, nearest + 1, feet[nearest], axis=0)
                bridges.append(np.array([end, feet[nearest]]))
    return lines + bridges


def _turn(a: _Vertex, b: _Vertex, c: _Vertex) -> int | Fraction:
    """Above 0 if the way from a through b to c turns left."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def _common(first: _Edge, second: _Edge) -> list[_Vertex]:
    """Where two segments meet; if they overlap, the ends of what they share. Each must run from its lesser end."""
    (a, b), (c, d) = first, second
    at_a, at_b = _turn(c, d, a), _turn(c, d, b)
    if at_a == at_b == 0:
        return [point for point in (a, b, c, d) if a <= point <= b and c <= point <= d]
    if at_a * at_b > 0 or _turn(a, b, c) * _turn(a, b, d) > 0:
        return []
    if at_a == 0 or at_b == 0:
        return [b if at_a else a]
    x, y = (Fraction(at_a * b[k] - at_b * a[k], at_a - at_b) for k in (0, 1))
    return [(x, y)]


def _edges(lines: list[Floats]) -> list[_Edge]:
    """The segments, cut wherever they meet."""
    rounded = ([(x, y) for x, y in np.rint(line * _GRID).astype(np.int64).tolist()] for line in lines)
    segments: list[_Edge] = sorted(
        {(min(a, b), max(a, b)) for line in rounded for a, b in itertools.pairwise(line) if a != b}
    )
    ends = np.array(segments, float)
    low, high = ends.min(axis=1), ends.max(axis=1)
    cuts = [set(segment) for segment in segments]
    for i, stop in enumerate(np.searchsorted(low[:, 0], high[:, 0], "right").tolist()):
        is_level = (low[i + 1 : stop, 1] <= high[i, 1]) & (high[i + 1 : stop, 1] >= low[i, 1])
        for j in (np.flatnonzero(is_level) + i + 1).tolist():
            points = _common(segments[i], segments[j])
            cuts[i].update(points)
            cuts[j].update(points)
    return list(dict.fromkeys(edge for points in cuts for edge in itertools.pairwise(sorted(points))))


def _angle(a: _Vertex, b: _Vertex) -> Fraction:
    """A number that grows with the angle of the way from a to b."""
    dx, dy = b[0] - a[0], b[1] - a[1]
    cosine = Fraction(dx) / (abs(Fraction(dx)) + abs(Fraction(dy)))
    return 1 - cosine if dy >= 0 else 3 + cosine


def _by_angle(edges: Iterable[_Edge]) -> dict[_Vertex, list[_Vertex]]:
    """The neighbours of each vertex, anticlockwise."""
    around: dict[_Vertex, list[_Vertex]] = defaultdict(list)
    for a, b in edges:
        around[a].append(b)
        around[b].append(a)
    for a, ends in around.items():
        if len(ends) > 2:
            ends[:] = [b for _, b in sorted((_angle(a, b), b) for b in ends)]
    return around


def _loops(around: dict[_Vertex, list[_Vertex]]) -> Iterator[list[_Vertex]]:
    """The closed walks that keep a face on their left. Each ends with its first vertex."""
    walked: set[_Edge] = set()
    for a, b in ((a, b) for a, ends in around.items() for b in ends):
        loop = [a]
        while (a, b) not in walked:
            walked.add((a, b))
            loop.append(b)
            a, b = b, around[b][around[b].index(a) - 1]
        if len(loop) > 1:
            yield loop


def _is_hole(loop: list[_Vertex]) -> bool:
    """Only a walk round the outside of something fails to turn left at its leftmost vertex."""
    least = min(loop)
    return any(b == least and _turn(a, b, c) <= 0 for a, b, c in zip([loop[-2], *loop], loop, loop[1:], strict=False))


def _ring(loop: list[_Vertex]) -> Floats:
    return np.array(loop, float) / _GRID


def _faces(loops: list[list[_Vertex]]) -> dict[_Edge, int]:
    """The face of each edge. A hole belongs to the smallest face that surrounds it."""
    outlines = [loop for loop in loops if not _is_hole(loop)]
    shapes = [Polygon([_ring(loop)]) for loop in outlines]
    found = {edge: k for k, loop in enumerate(outlines) for edge in itertools.pairwise(loop)}
    for hole in filter(_is_hole, loops):
        least = min(hole)
        point = _ring([least])[0]
        surrounding = [k for k, shape in enumerate(shapes) if shape.contains(point) and least not in outlines[k]]
        face = min(surrounding, key=lambda k: shapes[k].area, default=_OUTSIDE)
        found |= dict.fromkeys(itertools.pairwise(hole), face)
    return found
