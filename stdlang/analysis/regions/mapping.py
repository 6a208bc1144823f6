"""Make a map: cut the box along its curves, and check each face against the equilibria at random points in it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import search
from stdlang.analysis.equilibria.classification import Root
from stdlang.analysis.regions import curves, naming, polygons
from stdlang.analysis.regions.naming import Regime, Support
from stdlang.analysis.regions.partition import Border, Partition
from stdlang.analysis.regions.polygons import Polygon, Polyline
from stdlang.analysis.regions.records import Box, Curve, Segment, Traced
from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError, WarningRecord

_SEED = 0
_THINNEST = 1e-5  # of a side: a face with no point so far inside may be only the gap between two chords
_LINES = 24  # across a face, on which its deepest point is sought
_CHECKS, _LEAST_CHECKS = 120, 8  # points in the whole box, and in a face, where the equilibria are proved at once
_SLOW_CHECKS, _LEAST_SLOW_CHECKS = 10, 2  # the same where they take a search
_ROUNDS, _MOST_SEEDS = 3, 6  # of tracing; and the new segments that are handed back in each
_RUNS = 3  # in a region without a stable equilibrium
_FLOOR = 1e-12  # of the largest state: one that stays smaller is only rounding error


class Probe(NamedTuple):
    """The equilibria at a point of the unit square. The regime is None if they could not be found."""

    point: Floats
    system: System
    roots: list[Root]
    regime: Regime | None


class Region(NamedTuple):
    """In the unit square. The name and the counts are those at `inside`."""

    name: str
    endemic: int
    stable: int
    polygon: Polygon
    inside: Floats
    certain: bool


class Map(NamedTuple):
    """`checks` counts the points at which the equilibria were found; `proved` says that each list is complete."""

    traced: Traced
    regions: list[Region]
    checks: int
    proved: bool
    warnings: list[WarningRecord]


class _Prober:
    def __init__(self, box: Box) -> None:
        self.box = box
        self.count = 0
        self.proved = True
        self.supports: set[Support] = set()
        self.warnings: dict[str, WarningRecord] = {}  # the first of each code

    def __call__(self, point: Floats) -> Probe:
        values = self.box.values(point)
        system = self.box.system(values)
        try:
            roots, proof = search.find(system)
        except SolveError as error:
            self._keep(WarningRecord("W276", f"the equilibria could not be found: {str(error).rstrip('.')}"), values)
            return Probe(point, system, [], None)
        self.count += 1
        self.proved &= proof.complete
        self.supports |= {naming.support(system.model, root.y) for root in roots if root.kind == "endemic"}
        for warning in system.warnings + search.breaches(system, roots):
            self._keep(warning, values)
        return Probe(point, system, roots, naming.regime(system.model, roots))

    def _keep(self, warning: WarningRecord, values: Floats) -> None:
        place = f"\nThis is at {self.box.place(values)}." if "\n" in warning else f" (at {self.box.place(values)})"
        self.warnings.setdefault(warning.code, WarningRecord(warning.code, warning + place))


def polyline(box: Box, curve: Curve) -> Polyline:
    """In the unit square."""
    sizes = np.abs(curve.states).max(axis=0)
    states = curve.states / np.maximum(sizes, _FLOOR * sizes.max() or 1.0) / np.sqrt(len(sizes))
    return polygons.smoothed(np.array([box.shares(row) for row in curve.values]), states)


def _clear(points: Floats, lines: Sequence[Polyline]) -> Floats:
    """The points that are surely on the same side of each curve as of its polyline."""
    for line in (line for line in lines if len(line.errors)):
        gaps = polygons.distances(points, line.points[:-1], line.points[1:])
        points = points[(gaps > line.errors + _THINNEST / 2).all(axis=1)]
    return points


def _probes(face: Polygon, lines: Sequence[Polyline], prober: _Prober) -> list[Probe]:
    """The first is at the deepest point. There are none if the face is too thin to tell from its border."""
    random = np.random.default_rng(_SEED)
    middles = face.scattered(random, _LINES)[1]
    depths = face.distances(middles)
    if depths.max(initial=0.0) < _THINNEST:
        return []
    first = prober(middles[depths.argmax()])
    total, least = (_CHECKS, _LEAST_CHECKS) if prober.proved else (_SLOW_CHECKS, _LEAST_SLOW_CHECKS)
    count = max(least, round(total * face.area))
    points = _clear(random.permutation(face.scattered(random, 2 * count)[0]), lines)
    return [first, *map(prober, points[:count])]


def _disagreement(probes: Sequence[Probe]) -> tuple[Probe, Probe] | None:
    """The nearest two that differ."""
    known = [probe for probe in probes if probe.regime]
    pairs = [(a, b) for a, b in itertools.combinations(known, 2) if a.regime != b.regime]
    return min(pairs, key=lambda pair: float(np.hypot(*(pair[0].point - pair[1].point))), default=None)


def _is_certain(probes: Sequence[Probe]) -> bool:
    return all(probe.regime and probe.regime == probes[0].regime for probe in probes)


def _groups(probes: list[list[Probe]], borders: list[Border]) -> list[int]:
    """A number for each face. One that is too thin joins a neighbour, and neighbours in which all is alike join."""
    owner = {k: k for k, own in enumerate(probes) if own}
    while joined := {left: owner[right] for left, right, _ in borders[::-1] if left not in owner and right in owner}:
        owner |= joined
    for left, right, _ in borders:
        a, b = owner[left], owner[right]
        if a != b and _is_certain(probes[a] + probes[b]):
            owner = {face: a if own == b else own for face, own in owner.items()}
    numbers = {own: k for k, own in enumerate(sorted(set(owner.values())))}
    return [numbers[owner[face]] for face in range(len(probes))]


def _region(polygon: Polygon, faces: list[list[Probe]], prober: _Prober) -> Region:
    probes = max(faces, key=lambda own: float(polygon.distances(own[0].point[None])[0]))
    first = next((probe for probe in probes if probe.regime), probes[0])
    if not first.regime:
        return Region("unknown", 0, 0, polygon, first.point, False)
    model, found = first.system.model, first.regime
    alike = [probe for probe in probes if probe.regime == found]
    is_open = not (found.stable or found.continua or found.undecided)
    fates = [naming.fate(probe.system, probe.roots) for probe in alike[:_RUNS]] if is_open else []
    name = naming.name(model, found, prober.supports, fates)
    return Region(name, found.endemic, len(found.stable), polygon, first.point, _is_certain(probes))


def _unexplained(pair: tuple[Probe, Probe], prober: _Prober) -> WarningRecord:
    first, second = (
        f"at {prober.box.place(prober.box.values(probe.point))} it is "
        f"'{naming.name(probe.system.model, probe.regime, prober.supports)}' with {naming.count(probe.regime.endemic)}"
        for probe in pair
        if probe.regime
    )
    return WarningRecord(
        "W275", f"a region is marked as uncertain, because no curve was found that divides it: {first}, but {second}"
    )


def make(box: Box) -> Map:
    seeds: list[Segment] = []
    known = None
    for _ in range(_ROUNDS):
        traced = curves.trace(box, seeds)
        rows = [curve.values.tolist() for curve in traced.curves]
        if rows == known:
            break
        known = rows
        lines = [polyline(box, curve) for curve in traced.curves]
        partition, prober = Partition([line.points for line in lines]), _Prober(box)
        probes = [_probes(face, lines, prober) for face in partition.faces]
        pairs = list(filter(None, map(_disagreement, probes)))
        if not pairs:
            break
        seeds += [(box.values(a.point), box.values(b.point)) for a, b in pairs[:_MOST_SEEDS]]
    groups = _groups(probes, partition.borders())
    regions = [
        _region(polygon, [own for own, group in zip(probes, groups, strict=True) if own and group == k], prober)
        for k, polygon in enumerate(partition.merged(groups))
    ]
    regions.sort(key=lambda region: (region.endemic, region.stable, region.name, -region.polygon.area))
    warnings = [*traced.warnings, *(_unexplained(pair, prober) for pair in pairs), *prober.warnings.values()]
    return Map(traced, regions, prober.count, prober.proved, warnings)
