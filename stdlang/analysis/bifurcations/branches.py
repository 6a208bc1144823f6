"""The branches of equilibria across a range of one parameter, with their bifurcation points.

Branches start from a search at several values and from each branch point. A bifurcation point lies where an
eigenvalue crosses the imaginary axis.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from stdlang.analysis.bifurcations import hopf
from stdlang.analysis.bifurcations.parameter import ContinuationParameter
from stdlang.analysis.continuation.arclength import Curve, along_s, distance, norm
from stdlang.analysis.continuation.problem import Ending, Sample
from stdlang.analysis.dynamics import boundary, faces
from stdlang.analysis.dynamics.spectrum import Spectrum, spectrum
from stdlang.analysis.equilibria import search
from stdlang.analysis.equilibria.problem import EquilibriumProblem
from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SolveError, StdlangError

_MOST_BRANCHES = 60  # a picture with more cannot be read
_SEARCHES, _EFFORT = 9, 0.4  # inside the range of a small model; each may be brief, as one find gives a whole branch
_OFFSET = 0.4721  # keeps the searches off round values, where thresholds tend to lie
_EXTENT = 0.9  # the quantile of the equilibria found that sets the axes; the largest may be on its way to infinity
_SAME_BRANCH = 0.15  # in steps: the distance within which a state lies on a branch
_RANGE_END = 1e-4  # in s: so near an end, where the model often degenerates, a branch may stop without a warning
_OVERSHOOT = 1.5  # times the distance at which an eigenvalue is expected to cross, so that the step does cross
_SLOWEST = 0.1  # of the longest step: an eigenvalue that only nears the axis must not halt the branch

_ON_AXIS, _OFF_AXIS = 1e-4, 100  # in tolerances: a real part that is 0 all along, and one that has clearly left 0
_FADING = 1e-3  # of its extent: a class this small brings an eigenvalue near 0 with it
_OSCILLATING = 1e-5  # typical rates: the least frequency of a Hopf point
_JUMP = 1e-4  # of its values at the step's ends: a real part that stays above this did not pass through 0
_SAME_S, _SAME_STATE = 1e-6, 1e-4  # two points that agree so closely are one
_VERTICAL = 1e-3  # the tangent's part along s at a fold

NULL_SHIFT, NULL_ITERATIONS = 1e-7, 4  # inverse iteration: just off the eigenvalue, each pass gains several digits
_ENTERING = 1e-6  # a smaller part of the null vector is rounding error
_INVASIONS = (1e-5, 1e-3)  # of their extent: the sizes at which entering classes are tried
_NO_SIDE = 1e-10  # in s: a new branch that has moved less leans neither way
_SIDESTEP = 2e-3  # in arclength: far enough from a branch point for Newton's method to be regular

Direction = Literal["forward", "backward", "symmetry-breaking", "transcritical", "undecided"]
_Curve = Curve[EquilibriumProblem]


class BifurcationPoint(NamedTuple):
    kind: Literal["branch", "fold", "hopf"]
    s: float
    y: Floats
    tangent: Floats
    speed: float  # of the eigenvalue that crosses, per unit of s
    detail: Direction | hopf.Criticality | Literal[""] = ""
    frequency: float = 0.0


class Branch(NamedTuple):
    """Each row of `x` is an equilibrium on the face, and then its s."""

    face: Bools
    x: Floats
    stable: list[bool | None]


class Bifurcations(NamedTuple):
    branches: list[Branch]
    points: list[BifurcationPoint]


class _Node(NamedTuple):
    """A sample with its eigenvalues."""

    sample: Sample
    spectrum: Spectrum


class _Switch(NamedTuple):
    """The start of a branch that leaves the branch numbered `parent` at `origin`."""

    curve: _Curve
    start: Sample
    origin: _Node
    parent: int


def trace(parameter: ContinuationParameter) -> Bifurcations:
    found = _Tracer(parameter).run()
    if not found.branches:
        raise SolveError(
            f"no branch of equilibria was found for {parameter.name} in {parameter.low:g}..{parameter.high:g}. "
            "Try another range."
        )
    return found


def _seeds(parameter: ContinuationParameter) -> Iterator[tuple[float, Floats]]:
    count = _SEARCHES if search.is_small(parameter.base) else 1
    for s in (0.0, *((np.arange(count) + _OFFSET) / count).tolist(), 1.0):
        system = parameter.at(s)
        try:
            system.parameters.checked(system.t)
            found = search.states(system, _EFFORT)
        except StdlangError:
            if 0 < s < 1:
                raise
            continue
        for y, dimension in found:
            if dimension and 0 < s < 1:
                system.warn(
                    "W220", "the model has a continuum of equilibria; the diagram follows only its disease-free state"
                )
            if not dimension or not y[system.model.infected].any():
                yield s, y


class _Tracer:
    def __init__(self, parameter: ContinuationParameter) -> None:
        self.parameter = parameter
        self.system = system = parameter.base
        self.seeds = list(_seeds(parameter))
        typical = np.quantile([np.abs(y) for _, y in self.seeds], _EXTENT, axis=0) if self.seeds else system.scale
        self.extent = system.scales.by_peak(np.where(typical > 0, typical, system.scale))
        self.branches: list[Branch] = []
        self.points: list[BifurcationPoint] = []
        self.switches: list[_Switch] = []

    def run(self) -> Bifurcations:
        for s, y in sorted(self.seeds, key=lambda seed: (int((seed[1] != 0).sum()), abs(seed[0] - 0.5))):
            curve = self._curve(faces.closure(self.parameter.at(s), y != 0) if self.system.model.densities else y != 0)
            x = np.append(y, s)
            if not self._is_traced(curve, x) and (start := curve.correct(x, along_s(x))):
                self._trace(curve, start, None)
            while self.switches:
                switch = self.switches.pop(0)
                if not self._is_traced(switch.curve, switch.start.x, switch.parent):
                    self._trace(switch.curve, switch.start, switch.origin)
        return Bifurcations(self.branches, sorted(self.points, key=lambda point: point.s))

    def _curve(self, face: Bools) -> _Curve:
        return Curve(EquilibriumProblem(self.parameter, self.system, face, self.extent))

    def _place(self, s: float) -> str:
        return f"{self.parameter.name} = {self.parameter.value(s):.8g}"

    def _is_traced(self, curve: _Curve, x: Floats, parent: int | None = None) -> bool:
        if len(self.branches) >= _MOST_BRANCHES:
            self.system.warn("W221", f"only the first {_MOST_BRANCHES} branches were followed; try a narrower range")
            return True
        alike = (b for k, b in enumerate(self.branches) if k != parent and np.array_equal(b.face, curve.problem.face))
        return any(distance(x, b.x[:-1], b.x[1:], curve.problem.metric(x)).min() < _SAME_BRANCH for b in alike)

    def _node(self, sample: Sample) -> _Node:
        return _Node(sample, spectrum(self.parameter.at(sample.s), sample.y))

    def _trace(self, curve: _Curve, start: Sample, origin: _Node | None) -> None:
        first = self._node(start)
        path = self._follow(curve, first)
        if not origin and curve.ending is not Ending.LOOP:
            back = self._follow(curve, first._replace(sample=start.reversed()))
            path = [node._replace(sample=node.sample.reversed()) for node in back[:0:-1]] + path
        if len(path) < 2:
            return
        nodes = [origin, path[0]] if origin else [path[0]]
        for a, b in itertools.pairwise(path):
            nodes += [*self._crossings(curve, a, b), b]
        x = np.array([node.sample.x for node in nodes])
        self.branches.append(Branch(curve.problem.face, x, [node.spectrum.stable for node in nodes]))

    def _follow(self, curve: _Curve, first: _Node) -> list[_Node]:
        nodes = [first]

        def limit() -> float:
            """Slow down as an eigenvalue nears the axis, lest it cross and return within one step."""
            if len(nodes) < 2:
                return np.inf
            a, b = nodes[-2:]
            length, k = norm((b.sample.x - a.sample.x) * curve.problem.metric(b.sample.x)), b.spectrum.unstable
            pairs = list(zip(a.spectrum.values.real, b.spectrum.values.real, strict=False))[max(0, k - 1) : k + 1]
            reaches = [length * new / (old - new) for old, new in pairs if abs(new) < abs(old) and new * old > 0]
            return max(_OVERSHOOT * min(reaches, default=np.inf), _SLOWEST * curve.problem.control.longest_step)

        for sample in curve.follow(first.sample, (0.0, 1.0), limit):
            nodes.append(self._node(sample))
        if curve.ending is Ending.STUCK and _RANGE_END < (s := nodes[-1].sample.s) < 1 - _RANGE_END:
            self.system.warn(
                "W222", f"a branch could not be followed past {self._place(s)}; a rate may jump or bend there"
            )
        return nodes

    def _crossings(self, curve: _Curve, a: _Node, b: _Node) -> list[_Node]:
        """The bifurcation points within a step. The test function of each is the real part of the k-th eigenvalue."""
        k, high = sorted((a.spectrum.unstable, b.spectrum.unstable))
        found: list[tuple[float, _Node]] = []
        while k < min(high, len(a.spectrum.values), len(b.spectrum.values)):
            ends = [float(node.spectrum.values[k].real) for node in (a, b)]
            tolerance = max(a.spectrum.tolerance, b.spectrum.tolerance)
            level = 0.0 if min(ends) < -_ON_AXIS * tolerance else tolerance  # another eigenvalue may rest on the axis
            fading = (curve.problem.sizes(a.sample.y) < _FADING * self.extent)[curve.problem.face].any()
            is_unclear = level and (fading or max(ends) < _OFF_AXIS * tolerance)
            if not np.isfinite(tolerance) or max(ends) <= level or is_unclear:
                break

            def test(sample: Sample, k: int = k, level: float = level) -> float:
                real = _kth(self._node(sample), k).real
                return np.sign(real - level) if level else real  # on one side it is flat, so bisect

            first, last = np.sign(np.array(ends) - level) if level else ends
            share, sample = curve.locate(a.sample, b.sample, test, (first, last))
            node = self._node(sample)
            value = _kth(node, k)
            frequency = abs(value.imag) if abs(value.imag) > _OSCILLATING * self.system.rate else 0.0
            k += 2 if frequency else 1
            if abs(value.real) > _JUMP * max(map(abs, ends)) + 2 * level:
                self.system.warn(
                    "W223", f"stability changes by a jump near {self._place(sample.s)}; no point marks the change"
                )
            elif not any(abs(share - other) < _SAME_S for other, _ in found):
                found.append((share, node))
                speed = (ends[1] - ends[0]) / (b.sample.s - a.sample.s or 1e-300)
                self._add_point(curve, a.sample, node, b.sample, frequency, speed)
        return [node for _, node in sorted(found, key=lambda item: item[0])]

    def _add_point(self, curve: _Curve, a: Sample, node: _Node, b: Sample, frequency: float, speed: float) -> None:
        sample = node.sample
        near = (point for point in self.points if abs(point.s - sample.s) < _SAME_S)
        if any((np.abs(point.y - sample.y) < _SAME_STATE * self.extent).all() for point in near):
            return
        point = BifurcationPoint("fold", sample.s, sample.y, sample.tangent, speed)
        if frequency:
            detail = hopf.criticality(self.parameter.at(sample.s), sample.y, frequency)
            point = point._replace(kind="hopf", detail=detail, frequency=frequency)
        elif a.tangent[-1] * b.tangent[-1] >= 0 or abs(sample.tangent[-1]) >= _VERTICAL:
            point = point._replace(kind="branch", detail=self._switch(curve, node, a.tangent, speed > 0))
        self.points.append(point)

    def _switch(self, curve: _Curve, node: _Node, along: Floats, unstable_above: bool) -> Direction:
        """Queue the branches that leave a branch point. `along` is a tangent nearby: its own is not unique."""
        sample, system = node.sample, self.parameter.at(node.sample.s)
        null = system.scales.generic()
        try:
            matrix = boundary.linearisation(system, sample.y)
            solve = matrix.resolvent(NULL_SHIFT * system.rate, np.ones(system.n, bool), self.extent)
            for _ in range(NULL_ITERATIONS):
                null = solve(null)
                null /= np.abs(null / self.extent).max()
        except np.linalg.LinAlgError:
            return "undecided"
        face = curve.problem.face
        entering = ~face & (np.abs(null / self.extent) > _ENTERING)
        if entering.any():
            wider = self._curve(faces.closure(system, face | entering))
            return self._invade(wider, node, null, entering, unstable_above)
        metric, across = curve.problem.metric(sample.x), np.append(null * face, 0.0)
        across -= ((across * metric**2) @ along) / ((along * metric**2) @ along) * along
        across /= norm(across * metric)
        one, other = (curve.correct(sample.x + _SIDESTEP * side, side * metric**2) for side in (across, -across))
        self.switches += [_Switch(curve, start, node, len(self.branches)) for start in (one, other) if start]
        if not (one and other):
            return "undecided"
        return "symmetry-breaking" if (one.s > sample.s) == (other.s > sample.s) else "transcritical"

    def _invade(self, wider: _Curve, node: _Node, null: Floats, entering: Bools, unstable_above: bool) -> Direction:
        """Queue the branch on which some empty classes begin to fill."""
        sample = node.sample
        null = null * wider.problem.face * np.sign((null / self.extent)[entering].sum())
        normal = np.append(null * entering / self.extent**2, 0.0)
        for size in _INVASIONS:
            start = wider.correct(sample.x + np.append(size * null, 0.0), normal)
            if start and faces.in_orthant(self.system, start.y):
                leans = abs(start.s - sample.s) > _NO_SIDE
                if leans or size == _INVASIONS[-1]:
                    self.switches.append(_Switch(wider, start, node, len(self.branches)))
                if leans:
                    return "forward" if (start.s > sample.s) == unstable_above else "backward"
        return "undecided"


def _kth(node: _Node, k: int) -> complex:
    return complex(node.spectrum.values[min(k, len(node.spectrum.values) - 1)])
