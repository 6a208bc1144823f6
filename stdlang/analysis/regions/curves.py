"""All the bifurcation curves in a box, each followed once from the first seed that lies on it."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stdlang.analysis.continuation import arclength
from stdlang.analysis.dynamics import boundary, faces
from stdlang.analysis.dynamics.field import DENSE_STATES
from stdlang.analysis.dynamics.matrices import as_array
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria import search
from stdlang.analysis.regions import coefficients, islands, path, points, slices
from stdlang.analysis.regions.path import Continuation, End
from stdlang.analysis.regions.plane import Plane, Surface
from stdlang.analysis.regions.problem import CurveProblem
from stdlang.analysis.regions.records import Box, Curve, Point, PointKind, Segment, Traced
from stdlang.analysis.regions.singularity import Block, matrix_at
from stdlang.analysis.regions.slices import Line, Seed
from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SolveError, WarningRecord
from stdlang.base.wording import counted

_INSIDE = 1.37e-4  # in shares: the outer lines keep off the edges, where a rate of 0 often degenerates the model
_LEVELS, _FEW_LEVELS = (0.4721, 0.2347, 0.7613), (0.4721,)  # of the inner lines, not round; the second if they are slow
_MARGIN = 0.25  # of its length: how far a line overshoots a segment, so that nothing lies on its end
_LEAST_MARGIN = 1e-3  # in shares
_MOST_CURVES = 60  # a picture with more cannot be read
_EXTENT = 0.9  # the quantile of the equilibria found that sets their scale; the largest may be on its way to infinity
_SAME_SHARES, _SAME_ARC = 3e-5, 2e-3  # a point so near a curve, in shares and in arclength, lies on it
_SAME_POINT, _MEETS = 1e-6, 2e-3  # in shares: two points are one; a curve whose limit is so near a point ends there
_SAME_STATE = 1e-2  # of their extent: the states of two points that are one
_INVASIONS = (1e-3, 1e-5)  # of their extent: the sizes at which folds are sought beside a threshold, in turn
_UNCOUPLED = 1e-30  # typical rates: what taking a derivative just inside the orthant leaves of one that is 0
_CRITICAL = 1e-6  # typical rates: an eigenvalue that is 0
_OF_THE_MODEL = (
    "W210",
    "W211",
    "W213",
    "W214",
    "W215",
    "W220",
    "W227",
    "W243",
)  # a line's warnings that hold for the map
_NAMES = {"branch": "threshold", "fold": "fold", "hopf": "Hopf"}
_STOPS = {
    End.STUCK: ("W265", "could not be followed past {}; a rate may jump or have a corner there"),
    End.UNVERIFIED: ("W267", "is cut off at {}, as beyond there its points failed the check of their eigenvalues"),
    End.INFINITY: ("W268", "ends at {}, where its equilibrium grows without bound"),
}


class _Followed(NamedTuple):
    problem: CurveProblem
    rows: Floats
    details: list[str]
    ends: tuple[End, End]


class _Marked(NamedTuple):
    kind: PointKind
    x: Floats  # the state, and the two shares


class Tracer:
    """`run` searches the whole box, and `add` looks again along some segments. Each gives all that is known."""

    def __init__(self, box: Box) -> None:
        self.box = box
        self.plane = Plane(box)
        self.system = system = self.plane.base
        if not system.is_dense:
            raise SolveError(
                f"the model has {counted(system.n, 'state')}, and curves in two parameters are followed only with up "
                f"to {DENSE_STATES}. Use fewer groups or ages, or use bifurcate at several values of one parameter."
            )
        self.is_quick = search.is_small(system) and not system.model.checked.lagged
        self.extent = system.scale
        self.has_continuum = False
        self.followed: list[_Followed] = []
        self.points: list[_Marked] = []
        self.failed: list[Seed] = []
        self.warnings: list[WarningRecord] = []

    def run(self) -> Traced:
        levels = _LEVELS if self.is_quick else _FEW_LEVELS
        lines = [Line(axis, level) for level in (*levels, _INSIDE, 1 - _INSIDE) for axis in (0, 1)]
        with np.errstate(all="ignore"):
            found = [each for line in lines if (each := self._slice(line, line.level == levels[0]))]
            if not found:
                raise SolveError("no equilibrium was found anywhere in the box. Try other ranges.")
            branches = [branch for each in found for branch in each.branches]
            states = np.abs(np.vstack([rows[:, :-2] for _, rows in branches]))
            typical = np.quantile(states, _EXTENT, axis=0)
            self.extent = self.system.scales.by_peak(np.where(typical > 0, typical, self.system.scale))
            self._follow_all(seed for each in found for seed in each.seeds)
            inner = [each for each in found if _INSIDE < each.line.level < 1 - _INSIDE]
            if not self.has_continuum:
                self._follow_all(islands.seeds(self.plane, inner, self.extent, self.is_quick))
        return self._result()

    def add(self, segments: Iterable[Segment]) -> Traced:
        with np.errstate(all="ignore"):
            for first, last in segments:
                self._search_between(self.box.shares(first), self.box.shares(last))
        return self._result()

    def _search_between(self, a: Floats, b: Floats) -> None:
        """Whatever separates two places crosses the way between them that runs along one axis and then the other."""
        for axis, level in enumerate((a[1], b[0])):
            low, high = sorted((float(a[axis]), float(b[axis])))
            margin = max(_MARGIN * (high - low), _LEAST_MARGIN)
            line = Line(axis, min(max(level, _INSIDE), 1 - _INSIDE), max(low - margin, 0.0), min(high + margin, 1.0))
            if low < high and (found := self._slice(line, False)):
                self._follow_all(found.seeds)

    def _slice(self, line: Line, seeks_isolas: bool) -> slices.Slice | None:
        found = slices.along(self.box, line, seeks_isolas)
        if found and _INSIDE < line.level < 1 - _INSIDE:
            self.has_continuum |= any(warning.code == "W220" for warning in found.warnings)
            for warning in found.warnings:
                is_new = all(warning.code != known.code for known in self.warnings)
                if is_new and warning.code in _OF_THE_MODEL:
                    self.warnings.append(warning)
        return found

    def _follow_all(self, seeds: Iterable[Seed]) -> None:
        """Thresholds come first, so that a fold curve finds the exact point at which it ends."""
        waiting = sorted(seeds, key=lambda seed: seed.kind)
        while waiting:
            seed = waiting.pop(0)
            try:
                for problem, x in self._problems(seed):
                    waiting += self._follow(Continuation(problem), x, seed)
            except np.linalg.LinAlgError:
                self.failed.append(seed)

    def _problems(self, seed: Seed) -> list[tuple[CurveProblem, Floats]]:
        """One for each curve through the seed. Two strains may have the same threshold."""
        n, system = self.system.n, self.plane.at(seed.x)
        y = seed.x[:n]
        face = faces.closure(self.system, y != 0)
        x = np.insert(seed.x, n, seed.frequency**2) if seed.kind == "hopf" else seed.x
        blocks = [face]
        if seed.kind != "fold" and not face.all():
            parts = [Block(system, y, states, face) for states in _irreducible(system, y, ~face)]
            matrices = [matrix_at(part.parts(system, y), 1j * seed.frequency) for part in parts]
            gaps = [np.abs(np.linalg.eigvals(matrix)).min() for matrix in matrices]
            blocks = [
                part.states for part, gap in zip(parts, gaps, strict=True) if gap < _CRITICAL * system.rate
            ] or blocks
            if self.has_continuum:  # along it an eigenvalue is always 0, as is that of the recovered without births
                blocks = [states for states in blocks if (states & system.model.infected).any()] or blocks
        surface = Surface(self.plane, face, self.has_continuum)
        return [(CurveProblem(seed.kind, surface, states, x, self.extent), x) for states in blocks if states.any()]

    def _follow(self, curve: Continuation, x: Floats, seed: Seed) -> list[Seed]:
        """The curve through x if it is new. The answer holds the seeds of the curves that meet it."""
        problem = curve.problem
        if seed.normal is None and self._is_known(problem, x):
            return []
        start = path.start_near(curve, x, seed.normal)
        if start:
            if seed.kind == "hopf" and not seed.frequency:
                start.x[problem.n] = 0.0
            if (np.abs(start.x[-2:] - 0.5) > 0.5).any() or self._is_known(problem, start.x):
                return []
        if len(self.followed) >= _MOST_CURVES:
            self._warn("W269", f"only the first {_MOST_CURVES} curves were followed; try a smaller box")
            return []
        found = path.follow(curve, start) if start else None
        if not found or len(found.nodes) < 2:
            if seed.normal is None:
                self.failed.append(seed)
            return []
        marks = points.marked(curve, found.nodes, seed.detail if problem.is_symmetric else "")
        for k, end in zip((0, -1), found.ends, strict=True):
            if end is End.DOUBLE_ZERO:
                marks[k] = marks[k]._replace(kind="bogdanov-takens")
        for k, end in zip((0, -1), found.ends, strict=True):
            if end in (End.EMPTY_CLASS, End.STUCK):
                marks = points.without_noise(problem, marks, marks[k].sample.x)
        rows, details = [marks[0].sample.x], [marks[0].detail]
        for a, b in itertools.pairwise(marks):
            inner = [] if a.is_limit or b.is_limit else path.rows_between(curve, a.sample, b.sample)
            rows += [*inner, b.sample.x]
            details += [a.detail] * len(inner) + [b.detail]
        self.followed.append(_Followed(problem, np.array(rows), details, found.ends))
        return [new for mark in marks if mark.kind for new in self._add_point(problem, mark.kind, mark.sample.x)]

    def _add_point(self, problem: CurveProblem, kind: PointKind, x: Floats) -> list[Seed]:
        x = np.append(x[: problem.n], x[-2:])
        if any(known.kind == kind and self._meets(known.x, x, _SAME_POINT) for known in self.points):
            return []
        self.points.append(_Marked(kind, x))
        if kind == "bogdanov-takens":
            return [Seed("hopf", x, normal=np.eye(1, len(x) + 1, problem.n)[0]), Seed("fold", x)]
        if kind == "turns-backward":
            right = np.append(coefficients.invader(problem, x)[0], (0.0, 0.0))
            normal = right * np.append(problem.block.states / self.extent**2, (0.0, 0.0))
            return [Seed("fold", x + size * right, normal=normal) for size in _INVASIONS]
        return []

    def _meets(self, a: Floats, b: Floats, within: float) -> bool:
        n = self.system.n
        allowed = _SAME_STATE * np.maximum(self.extent, np.abs(a[:n]))
        return bool((np.abs(a[-2:] - b[-2:]) < within).all() and (np.abs(a[:n] - b[:n]) < allowed).all())

    def _is_known(self, problem: CurveProblem, x: Floats) -> bool:
        for known, rows, _, _ in self.followed:
            is_alike = known.kind == problem.kind and np.array_equal(known.surface.face, problem.surface.face)
            if is_alike and np.array_equal(known.block.states, problem.block.states):
                near = _distances(x[-2:], rows[:, -2:]) < _SAME_SHARES
                metric = known.metric(x)
                if (near & (_distances(x * metric, rows * metric) < _SAME_ARC)).any():
                    return True
        return False

    def _is_loose(self, problem: CurveProblem, end: Floats) -> bool:
        """A class empties at a threshold of the face without it, so such an end should lie on another curve."""
        others = [known.rows[:, -2:] for known in self.followed if known.problem is not problem]
        is_inside = np.minimum(end[-2:], 1 - end[-2:]).min() > _MEETS
        return bool(is_inside) and all(_distances(end[-2:], rows).min() > _MEETS for rows in others)

    def _warn(self, code: str, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(WarningRecord(code, message))

    def _result(self) -> Traced:
        n, warnings = self.system.n, list(self.warnings)
        curves = []
        for problem, rows, details, ends in self.followed:
            rows = np.hstack([rows[:, :n], rows[:, -2:]])
            for k, end in zip((0, -1), ends, strict=True):
                if end in _STOPS:
                    code, text = _STOPS[end]
                    stop = text.format(self.plane.place(rows[k]))
                    warnings.append(WarningRecord(code, f"a {_NAMES[problem.kind]} curve {stop}"))
                elif end in (End.EMPTY_CLASS, End.DOUBLE_ZERO):
                    kinds = ("bogdanov-takens",) if end is End.DOUBLE_ZERO else ("turns-backward", "zero-hopf")
                    met = [p.x for p in self.points if p.kind in kinds and self._meets(p.x, rows[k], _MEETS)]
                    rows[k] = min(met, key=lambda x: np.abs(x - rows[k])[-2:].max(), default=rows[k])
                    if end is End.EMPTY_CLASS and self._is_loose(problem, rows[k]):
                        stop = f"ends at {self.plane.place(rows[k])}, where a class empties but no threshold lies"
                        warnings.append(WarningRecord("W270", f"a {_NAMES[problem.kind]} curve {stop}"))
            values = np.array([self.box.values(shares) for shares in rows[:, -2:]])
            curves.append(Curve(problem.kind, values, rows[:, :n], End.LOOP in ends, details))
        for kind in _NAMES:
            if lost := [seed for seed in self.failed if seed.kind == kind]:
                warnings.append(
                    WarningRecord(
                        "W266",
                        f"no curve could be followed from the {_NAMES[kind]} point at {self.plane.place(lost[0].x)}, "
                        "so the map is incomplete there; a rate may jump or have a corner",
                    )
                )
        found = [
            Point(kind, self.box.values(x[-2:]), x[:n])
            for k, (kind, x) in enumerate(self.points)
            if not any(p.kind == kind and np.abs(p.x - x)[-2:].max() < _SAME_POINT for p in self.points[:k])
        ]  # the mirror images in a symmetric model are one point of the map
        return Traced(curves, sorted(found, key=lambda point: tuple(point.values)), warnings)


def _distances(x: Floats, rows: Floats) -> Floats:
    """From x to each segment between successive rows."""
    return arclength.distance(x, rows[:-1], rows[1:], np.ones(len(x))) * np.linalg.norm(np.diff(rows, axis=0), axis=1)


def _irreducible(system: System, y: Floats, states: Bools) -> list[Bools]:
    """The states, in groups within which each acts on every other."""
    acts = (
        np.abs(as_array(boundary.jacobian(system, y))) * system.scale > _UNCOUPLED * system.rate * system.scale[:, None]
    )
    reaches = (acts | np.eye(len(states), dtype=bool)) & states & states[:, None]
    for _ in range(len(states).bit_length()):
        reaches = reaches.astype(float) @ reaches > 0
    return faces.distinct((reaches & reaches.T)[states])
