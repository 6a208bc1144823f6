"""The branches of equilibria across a range of one parameter, with their bifurcation points.

Branches start from the equilibria at several values, from each branch point, and from each place where interval
arithmetic cannot rule out a fold. Every branch has a node at each of those values, where it is compared with the list.
"""

from __future__ import annotations

import itertools
from typing import Literal, NamedTuple

import numpy as np

from stdlang.analysis.bifurcations import hopf, neutral, seeds, switching
from stdlang.analysis.bifurcations.crossings import Crossings, Kind, Node, node_at, turns
from stdlang.analysis.bifurcations.parameter import ContinuationParameter
from stdlang.analysis.continuation.arclength import Curve, along_s, distance
from stdlang.analysis.continuation.problem import Ending, Sample
from stdlang.analysis.dynamics import direction, faces
from stdlang.analysis.equilibria import folds, search
from stdlang.analysis.equilibria.problem import FINE, FROM_ZERO, EquilibriumProblem
from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SolveError

_MOST_BRANCHES = 60  # a picture with more cannot be read
_EXTENT = 0.9  # the quantile of the equilibria found that sets the axes; the largest may be on its way to infinity
_SAME_BRANCH = 0.15  # in steps: the distance within which a state lies on a branch
_RANGE_END = 1e-4  # in s: a branch that stops so near an end, where the model often degenerates, is extrapolated to it
_INSIDE = 1e-6  # in s: a state found at an end is moved in by this, to fill the classes that are empty only there
_SAME_S, _SAME_STATE = 1e-6, 1e-4  # of s and of the states' extent: two points that agree so closely are one
_SAME_ROOT, _EMPTY = 1e-5, 1e-12  # of a state and of its extent: the error of a root, even of a nearly double one
_MEETS = 1e-3  # of s and of the states' extent: a branch that stops or turns so near a point does so at that point
_VERTICAL = 1e-6  # of the parameter: the error along a continuum, where Newton's method is nearly singular
_RESIDUAL = 1e-6  # of a rate's terms; Newton's method leaves far less
_RARE = 1e-3  # of its extent: an isola with a class below this is measured by its own size, or steps would not see it
_DYING = 1e-3  # of its extent: when one class is gone, the others that vanish with it are below this

_Curve = Curve[EquilibriumProblem]


class BifurcationPoint(NamedTuple):
    kind: Kind
    s: float
    y: Floats
    tangent: Floats
    speed: float  # of the eigenvalue that crosses, per unit of s
    detail: switching.Direction | hopf.Criticality | Literal[""] = ""
    frequency: float = 0.0


class Branch(NamedTuple):
    """Each row of `x` is an equilibrium on the face, and then its s."""

    face: Bools
    x: Floats
    stable: list[bool | None]


class End(NamedTuple):
    """Where a branch ends, other than at a branch point or at an end of the range."""

    kind: Literal["extinction", "infinity", "boundary"]
    s: float


class Bifurcations(NamedTuple):
    """`searches` counts the values that were searched. If `complete`, no isola lies between them, other than
    in what is `left_out` (see `Boxes.left_out`).
    """

    branches: list[Branch]
    points: list[BifurcationPoint]
    ends: list[End]
    searches: int
    complete: bool
    continua: list[float]  # the s of each vertical branch
    left_out: tuple[list[int], ...] = ()


class _Start(NamedTuple):
    """Of a branch that leaves the branch numbered `parent` at `origin`."""

    curve: _Curve
    sample: Sample
    origin: Node
    parent: int


class _OnFace(EquilibriumProblem):
    """A branch stays on its face only for as long as nothing flows into the classes that the face holds empty."""

    family: ContinuationParameter | neutral.HeldTotals

    def is_admissible(self, here: Sample, predicted: Floats, found: Sample) -> bool:
        if not super().is_admissible(here, predicted, found):
            return False
        inflow = self.family.at(found.s).rates(found.y)
        return not (np.abs(inflow) > _EMPTY * self.system.rate * self.extent)[~self.face].any()


def trace(parameter: ContinuationParameter, seeks_isolas: bool = True) -> Bifurcations:
    found = _Tracer(parameter).run(seeks_isolas)
    if not found.branches:
        raise SolveError(
            f"no branch of equilibria was found for {parameter.name} in {parameter.low:g}..{parameter.high:g}. "
            "Try another range."
        )
    return found


class _Tracer:
    def __init__(self, parameter: ContinuationParameter) -> None:
        self.parameter = parameter
        self.system = system = parameter.base
        self.sections = seeds.sections(parameter)
        states = [np.abs(y) for section in self.sections for y in section.states]
        typical = np.quantile(states, _EXTENT, axis=0) if states else system.scale
        self.extent = system.scales.by_peak(np.where(typical > 0, typical, system.scale))
        self.branches: list[Branch] = []
        self.points: list[BifurcationPoint] = []
        self.starts: list[_Start] = []
        self.stops: list[tuple[Ending, Floats]] = []
        self.turns: list[Sample] = []
        self.continua: list[float] = []
        self.is_cut_short = False
        self.left_out: tuple[list[int], ...] = ()

    def run(self, seeks_isolas: bool) -> Bifurcations:
        found = [(section.s, y) for section in self.sections for y in section.states]
        for s, y in sorted(found, key=lambda seed: (seed[0] in (0, 1), int((seed[1] != 0).sum()), abs(seed[0] - 0.5))):
            self._seed(s, y)
        complete = seeks_isolas and self._seed_isolas()
        agrees = [self._compare(section) for section in self.sections[1:-1]]
        for turn in self.turns:
            if not self._point_near(turn.x, _MEETS, _MEETS):
                place = self.parameter.place(turn.s)
                self.system.warn("W261", f"a branch turns back near {place}, but no bifurcation point was found there")
        ends = [end for ending, x in self.stops if (end := self._end(ending, x))]
        is_followed = not self.is_cut_short and all(agrees)
        points = sorted(self.points, key=lambda point: point.s)
        is_complete = complete and is_followed
        return Bifurcations(self.branches, points, ends, len(self.sections), is_complete, self.continua, self.left_out)

    def _curve(self, face: Bools, extent: Floats | None = None) -> _Curve:
        control = FINE if self.parameter.low else FROM_ZERO
        has_continuum = any(section.has_continuum for section in self.sections[1:-1])
        family = neutral.on_face(self.parameter, face) if has_continuum else self.parameter
        return Curve(_OnFace(family, self.system, face, self.extent if extent is None else extent, control))

    def _same(self, states: Floats, y: Floats) -> Bools:
        size = self.system.scales.by_peak(np.abs(y))
        return np.all(np.abs(states - y) <= _SAME_ROOT * size + _EMPTY * self.extent, axis=-1)

    def _passing(self, s: float) -> Floats:
        """The states of all branches at an s where they have nodes."""
        rows = [branch.x[:-1] if _is_closed(branch.x) else branch.x for branch in self.branches]
        return np.vstack([np.empty((0, self.system.n)), *(x[x[:, -1] == s, :-1] for x in rows)])

    def _point_near(self, x: Floats, in_s: float, in_state: float) -> BifurcationPoint | None:
        size = np.maximum(self.extent, np.abs(x[:-1]))
        near = (point for point in self.points if abs(point.s - x[-1]) <= in_s * point.s)
        return next((point for point in near if (np.abs(point.y - x[:-1]) < in_state * size).all()), None)

    def _is_near_branch(self, curve: _Curve, x: Floats, parent: int | None = None) -> bool:
        alike = (b for k, b in enumerate(self.branches) if k != parent and np.array_equal(b.face, curve.problem.face))
        return any(distance(x, b.x[:-1], b.x[1:], curve.problem.metric(x)).min() < _SAME_BRANCH for b in alike)

    def _seed(self, s: float, y: Floats) -> None:
        """Trace the branch through a listed state, on a face that is invariant inside the range."""
        if self._same(self._passing(s), y).any():
            return
        inner = min(max(s, _INSIDE), 1 - _INSIDE)
        curve, x = self._curve(faces.closure(self.parameter.at(inner), y != 0)), np.append(y, inner)
        if inner != s and (moved := curve.newton(x, along_s(x))):
            x = moved.x
        if y.any() and (np.abs(x[:-1]) < _DYING * self.system.scales.by_peak(np.abs(y)))[y != 0].all():
            return  # the state exists only at the end itself, and Newton's method has fallen towards extinction
        start = curve.correct(x, along_s(x))
        if not start or not faces.in_orthant(self.system, start.y):
            return
        if inner == s or not self._is_near_branch(curve, start.x):
            self._trace_all(curve, start)

    def _seed_isolas(self) -> bool:
        """Trace the branches through the places that may hold a fold. The answer is whether no other can exist."""
        parameter = self.parameter
        if not search.is_small(self.system) or any(section.has_continuum for section in self.sections[1:-1]):
            return False
        known = [folds.Place(p.y, parameter.value(p.s)) for p in self.points if p.kind != "hopf"]
        span = parameter.low, parameter.high
        places, complete, self.left_out = folds.candidates(self.system, parameter.name, parameter.element, span, known)
        for place in places:
            x = np.append(place.y, parameter.s_of(place.value))
            is_rare = (place.y > 0) & (place.y < _RARE * self.extent)
            curve = self._curve(faces.closure(self.system, place.y != 0), np.where(is_rare, place.y, self.extent))
            metric = curve.problem.metric(x)
            guess = curve.newton(x, np.append(self.system.scales.generic(), 1.0) * metric**2)
            start = curve.correct(x, guess.tangent * metric**2) if guess else None
            if not start or not 0 < start.s < 1 or not faces.in_orthant(self.system, start.y):
                complete = False
            elif not self._is_near_branch(curve, start.x):
                self._trace_all(curve, start)
        return complete

    def _compare(self, section: seeds.Section) -> bool:
        """Whether the branches at this value are the listed states, each once."""
        s, place = section.s, self.parameter.place(section.s)

        def is_all_listed() -> bool:
            listed = np.reshape(section.states, (-1, self.system.n))
            return section.has_continuum or all(self._same(listed, y).any() for y in self._passing(s))

        if not is_all_listed() and search.is_small(self.system):
            section = seeds.section(self.parameter, s)
            for y in section.states:
                self._seed(s, y)
        counts = [int(self._same(self._passing(s), y).sum()) for y in section.states]
        if 0 in counts and len(self.branches) < _MOST_BRANCHES and not section.has_continuum:
            self.system.warn("W262", f"an equilibrium at {place} lies on no branch, so the diagram is incomplete")
        if max(counts, default=0) > 1:
            self.system.warn("W263", f"two branches coincide at {place}, so a part of one is drawn twice")
        if not is_all_listed():
            self.system.warn("W264", f"at {place} a branch has an equilibrium that the search for equilibria missed")
        return set(counts) <= {1} and is_all_listed()

    def _trace_all(self, curve: _Curve, sample: Sample) -> None:
        """A branch, and all that branch off it."""
        self._trace(curve, sample, None)
        while self.starts:
            start = self.starts.pop(0)
            if not self._is_near_branch(start.curve, start.sample.x, start.parent):
                self._trace(start.curve, start.sample, start.origin)

    def _trace(self, curve: _Curve, start: Sample, origin: Node | None) -> None:
        if len(self.branches) >= _MOST_BRANCHES:
            self.system.warn("W221", f"only the first {_MOST_BRANCHES} branches were followed; try a narrower range")
            self.is_cut_short = True
            return
        first = node_at(self.parameter, start)
        path, stops = self._follow(curve, first)
        if not origin and curve.ending is not Ending.LOOP:
            back, more = self._follow(curve, first._replace(sample=start.reversed()))
            path = [node._replace(sample=node.sample.reversed()) for node in back[:0:-1]] + path
            stops += more
        if any(ending is Ending.STUCK and _is_inside(x) and curve.problem.resolve(x[:-1]) for ending, x in stops):
            # A bend in a class that is tiny beside its extent was too sharp to follow.
            self._trace(curve, start._replace(tangent=curve.unit(start)), origin)
            return
        if len(path) < 2 or all(min(node.sample.s, 1 - node.sample.s) <= _INSIDE for node in path[1:-1] or path):
            return
        if self._is_vertical(path):
            self._add_continuum(curve, path, origin)
            return
        crossings = Crossings(self.parameter, curve)
        nodes = self._with_sections(curve, crossings.marked(self._with_sections(curve, path)))
        inner = {section.s for section in self.sections[1:-1]}
        shared = [self._same(self._passing(n.sample.s), n.sample.y).any() for n in nodes if n.sample.s in inner]
        if shared and all(shared):
            return
        for node in nodes:
            self._add_point(curve, node)
        if origin:
            nodes.insert(0, origin)
        x = np.array([node.sample.x for node in nodes])
        self.branches.append(Branch(curve.problem.face, x, [node.spectrum.stable for node in nodes]))
        self.stops += stops
        self.turns += crossings.unexplained

    def _is_vertical(self, path: list[Node]) -> bool:
        x = np.array([node.sample.x for node in path])
        low, high = (self.parameter.value(float(s)) for s in (x[:, -1].min(), x[:, -1].max()))
        moves = (np.ptp(x[:, :-1], axis=0) > _MEETS * self.extent).any()
        is_neutral = 2 * sum(node.neutral > 0 for node in path) > len(path)
        return bool(high - low < _VERTICAL * abs(high) and moves and is_neutral)

    def _add_continuum(self, curve: _Curve, path: list[Node], origin: Node | None) -> None:
        """One eigenvalue is 0 all along it, so its sign and the branch's turns are rounding error."""
        nodes = [origin, *path] if origin else path
        stable = [False if (node.eigenvalues(1).real > node.spectrum.tolerance).any() else None for node in nodes]
        self.branches.append(Branch(curve.problem.face, np.array([node.sample.x for node in nodes]), stable))
        self.continua.append(nodes[0].sample.s)

    def _follow(self, curve: _Curve, first: Node) -> tuple[list[Node], list[tuple[Ending, Floats]]]:
        """The nodes in one direction, and how and where they stop if that is short of the range's end."""
        nodes = [first]
        for sample in curve.follow(first.sample, (0.0, 1.0)):
            if not (checked := self._checked(curve, sample)):
                return nodes, [(Ending.STUCK, nodes[-1].sample.x)]
            nodes.append(node_at(self.parameter, checked))
        last = nodes[-1].sample
        if curve.ending in (Ending.RANGE, Ending.LOOP):
            return nodes, []
        if curve.ending is not Ending.INFINITY and (end := self._range_end(last)):
            return [*nodes, _as_limit(node_at(self.parameter, end), nodes[-1])] if end.s != last.s else nodes, []
        return nodes, [(curve.ending, _limit(last) if curve.ending is Ending.BOUNDARY else last.x)]

    def _checked(self, curve: _Curve, sample: Sample) -> Sample | None:
        """The sample, corrected further if it must be, or None if it is no equilibrium of the full system."""
        if self._solves(sample.x):
            return sample
        closer = curve.correct(sample.x, sample.tangent * curve.problem.metric(sample.x) ** 2)
        return closer if closer and self._solves(closer.x) else None

    def _solves(self, x: Floats) -> bool:
        """Whether the model's own rates vanish in every class, on the face or off it."""
        system, y = self.parameter.at(float(x[-1])), x[:-1]
        rates = np.abs(system.rates(y))
        allowed = _RESIDUAL * system.rate * (system.scales.by_peak(np.abs(y)) + _EMPTY * self.extent)
        if (rates <= allowed).all():
            return True
        with np.errstate(all="ignore"):
            terms = np.nan_to_num(system.field.jacobian(y).gross(y))
        return bool((rates <= allowed + _RESIDUAL * system.scales.by_peak(terms)).all())

    def _range_end(self, last: Sample) -> Sample | None:
        """The branch's limit at the end of the range, where Newton's method may be singular or a class empty."""
        end = float(round(last.s))
        if abs(end - last.s) > _RANGE_END or not last.tangent[-1]:
            return None
        y = last.y + (end - last.s) / last.tangent[-1] * last.tangent[:-1]
        x = np.append(np.where(y < last.y / 2, 0.0, y), end)
        return (
            Sample(x, last.tangent) if (np.abs(y - last.y) < _MEETS * self.extent).all() and self._solves(x) else None
        )

    def _with_sections(self, curve: _Curve, path: list[Node]) -> list[Node]:
        """With a node at each searched value, other than in a step that has yet to be split at its fold."""
        nodes = path[:1]
        for a, b in itertools.pairwise(path):
            low, high = sorted((a.sample.s, b.sample.s))
            if a.crossing or b.crossing or not turns(a, b):
                values = sorted((c.s for c in self.sections if low < c.s < high), reverse=a.sample.s > b.sample.s)
                nodes += [node_at(self.parameter, x) for s in values if (x := curve.at(a.sample, b.sample, s))]
            nodes.append(b)
        return nodes

    def _add_point(self, curve: _Curve, node: Node) -> None:
        sample, crossing = node.sample, node.crossing
        if not crossing:
            return
        known = self._point_near(sample.x, _SAME_S, _SAME_STATE)
        if known and _is_repeat(known, crossing.kind, sample.y):
            return
        point = BifurcationPoint(crossing.kind, sample.s, sample.y, sample.tangent, crossing.speed)
        system = self.parameter.at(sample.s)
        if crossing.kind == "hopf":
            detail = hopf.criticality(system, sample.y, crossing.frequency)
            point = point._replace(detail=detail, frequency=crossing.frequency)
        elif crossing.kind == "branch":
            switch = switching.switch(system, curve, sample, crossing, self._curve)
            if not switch.starts and direction.matters(system, sample.y, sample.y == 0):
                self.system.warn(
                    "W210",
                    f"near {self.parameter.place(sample.s)}, the derivatives at a state with empty classes depend on "
                    "the direction of approach, so its stability is in doubt and no point is marked on it",
                )
                return
            self.starts += [_Start(switch.curve, start, node, len(self.branches)) for start in switch.starts]
            point = point._replace(detail=switch.direction)
        self.points.append(point)

    def _end(self, ending: Ending, x: Floats) -> End | None:
        s = min(max(float(x[-1]), 0.0), 1.0)
        size = self.system.scales.by_peak(np.abs(x[:-1])) / self.extent
        if ending is Ending.INFINITY:
            return End("infinity", s)
        if self._point_near(x, _MEETS, _MEETS):
            return None
        if (size < _DYING).all() and not self.system.model.infected.all():
            return End("extinction", s)
        if ending is Ending.BOUNDARY:
            return End("boundary", s)
        tips = np.array([branch.x[k] for branch in self.branches for k in (0, -1)])
        if (np.abs(tips - x) < _SAME_STATE * np.append(self.extent, 1.0)).all(axis=1).sum() > 1:
            return None  # a class begins to fill here, so the branch goes on in another face
        self.is_cut_short = True
        if min(s, 1 - s) > _INSIDE:
            place = self.parameter.place(s)
            self.system.warn("W222", f"a branch could not be followed past {place}; a rate may jump there")
        return None


def _is_repeat(known: BifurcationPoint, kind: Kind, y: Floats) -> bool:
    """Whether a crossing beside a known point is that point. A side branch turns at its pitchfork, on the same face."""
    if known.kind == kind:
        return kind != "fold"
    return "hopf" not in (known.kind, kind) and np.array_equal(known.y != 0, y != 0)


def _is_inside(x: Floats) -> bool:
    return bool(min(x[-1], 1 - x[-1]) > _RANGE_END)


def _is_closed(x: Floats) -> bool:
    return bool((x[0] == x[-1]).all())


def _as_limit(end: Node, last: Node) -> Node:
    """An eigenvalue that tends to 0 at the range's end has no sign there, whatever the extrapolation gives it."""
    pairs = zip(end.spectrum.values.real, last.spectrum.values.real, strict=False)
    vanishing = [2 * abs(new) for new, old in pairs if abs(new) < abs(new - old)]
    return end._replace(spectrum=end.spectrum._replace(tolerance=max([end.spectrum.tolerance, *vanishing])))


def _limit(last: Sample) -> Floats:
    """Where the tangent leaves the orthant."""
    falling = (last.tangent[:-1] < 0) & (last.y > 0)
    return last.x + (last.y[falling] / -last.tangent[:-1][falling]).min() * last.tangent if falling.any() else last.x
