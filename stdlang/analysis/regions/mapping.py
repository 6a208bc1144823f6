"""Make a map: cut the box along its curves, and check each face against the equilibria at random points in it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stdlang.analysis.equilibria import search
from stdlang.analysis.equilibria.classification import Kind
from stdlang.analysis.regions import borders, curves, fates, naming, polygons
from stdlang.analysis.regions.partition import Border, Partition
from stdlang.analysis.regions.polygons import Polygon, Polyline
from stdlang.analysis.regions.probes import Probe, Prober
from stdlang.analysis.regions.records import Box, Curve, Traced
from stdlang.base.arrays import Floats
from stdlang.base.errors import WarningRecord

_SEED = 0
_THINNEST = 1e-5  # of a side: a face with no point so far inside may be only the gap between two chords
_LINES = 24  # across a face, on which its deepest point is sought
# Points in the whole box, and at least in a face: where the equilibria are proved, searched, and searched slowly.
_PROVED_CHECKS, _SEARCHED_CHECKS, _SLOW_CHECKS = (100, 8), (30, 4), (10, 2)
_ROUNDS, _MOST_SEEDS = 2, 6  # of the search for missed curves; and the segments along which each looks
_MOST_BISECTIONS = 1500  # lists of equilibria, after which no further border is begun
_RUNS, _RUNS_BESIDE = 3, 8  # points with runs, in a region without a stable equilibrium and in one that has one
_FLOOR = 1e-12  # of the largest state: one that stays smaller is only rounding error


class Region(NamedTuple):
    """In the unit square. The name and the equilibria are those at `inside`."""

    name: str
    endemic: int
    stable: tuple[Kind, ...]
    polygon: Polygon
    inside: Floats
    certain: bool


class Map(NamedTuple):
    """`borders` were found by bisection. `checks` counts the points at which the equilibria were listed."""

    traced: Traced
    borders: list[Floats]
    regions: list[Region]
    checks: int
    proved: bool  # each list is complete
    has_strains: bool  # the endemic equilibria differ in which infected classes are present
    in_proportions: bool  # the states on the curves are proportions
    warnings: list[WarningRecord]


class _Survey:
    """The faces that some lines cut, the probes in each, and the nearest two that differ within a face."""

    def __init__(self, prober: Prober, lines: list[Polyline]) -> None:
        self.lines = lines
        self.partition = Partition([line.points for line in lines])
        self.prober = prober
        self.probes = [_probes(face, lines, self.prober) for face in self.partition.faces]
        self.pairs = list(filter(None, map(_disagreement, self.probes)))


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


def _probes(face: Polygon, lines: Sequence[Polyline], prober: Prober) -> list[Probe]:
    """The first is at the deepest point. There are none if the face is too thin to tell from its border."""
    random = np.random.default_rng(_SEED)
    middles = face.scattered(random, _LINES)[1]
    depths = face.distances(middles)
    if depths.max(initial=0.0) < _THINNEST:
        return []
    first = prober(middles[depths.argmax()])
    unproved = _SEARCHED_CHECKS if search.is_small(first.system) else _SLOW_CHECKS
    total, least = _PROVED_CHECKS if prober.proved else unproved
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


def _groups(probes: list[list[Probe]], shared: list[Border]) -> list[int]:
    """A number for each face. One that is too thin joins a neighbour, and neighbours in which all is alike join."""
    owner = {k: k for k, own in enumerate(probes) if own}
    while joined := {left: owner[right] for left, right, _ in shared[::-1] if left not in owner and right in owner}:
        owner |= joined
    for left, right, _ in shared:
        a, b = owner[left], owner[right]
        if a != b and _is_certain(probes[a] + probes[b]):
            owner = {face: a if own == b else own for face, own in owner.items()}
    numbers = {own: k for k, own in enumerate(sorted(set(owner.values())))}
    return [numbers[owner[face]] for face in range(len(probes))]


def _region(polygon: Polygon, faces: list[list[Probe]], prober: Prober) -> Region:
    probes = max(faces, key=lambda own: float(polygon.distances(own[0].point[None])[0]))
    first = next((probe for probe in probes if probe.regime), probes[0])
    if not (found := first.regime):
        return Region("unknown", 0, (), polygon, first.point, False)
    alike = [probe for probe in probes if probe.regime == found]
    seen: list[fates.Fate] = []
    if found.stable and any(fates.has_cycle(probe.system, probe.roots) for probe in alike[:_RUNS_BESIDE]):
        seen = ["oscillations"]
    elif not (found.stable or found.continua or found.undecided):
        seen = [fates.of_run(probe.system, probe.roots) for probe in alike[:_RUNS]]
    name = naming.name(first.system.model, found, prober.supports, seen)
    return Region(name, found.endemic, found.kinds, polygon, first.point, _is_certain(probes))


def _contrast(pair: tuple[Probe, Probe], prober: Prober) -> str:
    return ", but ".join(
        f"at {prober.box.place(prober.box.values(point))} it is '{naming.name(system.model, found, prober.supports)}' "
        f"({naming.count(found.endemic, found.kinds.count('endemic'))})"
        for point, system, _, found in pair
        if found
    )


def _is_change_of_trend(pair: tuple[Probe, Probe]) -> bool:
    """Whether the population grows on one side and not on the other, which is no bifurcation of its proportions."""
    a, b = (probe.regime and probe.regime.trends for probe in pair)
    return a != b


def _with_borders(box: Box, survey: _Survey) -> tuple[_Survey, list[WarningRecord]]:
    """Cut the faces in which the probes differ along the borders that bisection finds."""
    warnings: list[WarningRecord] = []
    quiet = Prober(box)  # what it has to say comes of being so near a border
    while survey.pairs and quiet.count < _MOST_BISECTIONS:
        found = []
        for pair in survey.pairs:
            line = borders.between(lambda point: quiet(point).regime, pair[0].point, pair[1].point)
            if line and not _is_drawn(line, survey.lines):
                found.append(line)
                if not warnings and not _is_change_of_trend(pair):
                    message = "a border was located by bisection, as no bifurcation curve was found along it: "
                    warnings.append(WarningRecord("W277", message + _contrast(pair, survey.prober)))
            if quiet.count >= _MOST_BISECTIONS:
                break
        if not found:
            break
        survey = _Survey(survey.prober, survey.lines + found)
    return survey, warnings


def _is_drawn(line: Polyline, lines: Sequence[Polyline]) -> bool:
    widened = [Polyline(other.points, other.errors + line.errors.min()) for other in lines]
    return not len(_clear(line.points, widened))


def make(box: Box) -> Map:
    """The curves of a growing population are those of its proportions."""
    tracer, prober = curves.Tracer(box.if_growing()), Prober(box)
    traced = tracer.run()
    survey = _Survey(prober, [polyline(box, curve) for curve in traced.curves])
    for _ in range(_ROUNDS):
        pairs = [pair for pair in survey.pairs if not _is_change_of_trend(pair)][:_MOST_SEEDS]
        traced = tracer.add((box.values(a.point), box.values(b.point)) for a, b in pairs)
        if len(traced.curves) == len(survey.lines):
            break
        survey = _Survey(prober, [polyline(box, curve) for curve in traced.curves])
    survey, warnings = _with_borders(box, survey) if tracer.is_quick else (survey, [])
    groups = _groups(survey.probes, survey.partition.borders())
    regions = [
        _region(polygon, [own for own, group in zip(survey.probes, groups, strict=True) if own and group == k], prober)
        for k, polygon in enumerate(survey.partition.merged(groups))
    ]
    regions.sort(key=lambda region: (region.endemic, -len(region.stable), region.name, -region.polygon.area))
    for pair in survey.pairs:
        message = "a region is marked as uncertain, as no curve was found that divides it: "
        warnings.append(WarningRecord("W275", message + _contrast(pair, prober)))
    warnings = [*traced.warnings, *warnings, *prober.warnings.values()]
    bisected = [line.points for line in survey.lines[len(traced.curves) :]]
    has_strains, in_proportions = len(prober.supports) > 1, tracer.box.parameters.model.is_in_proportions
    return Map(
        traced, bisected, regions, sum(map(len, survey.probes)), prober.proved, has_strains, in_proportions, warnings
    )
