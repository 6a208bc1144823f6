"""Where eigenvalues cross the imaginary axis along a branch.

A step is halved until what changes over it is explained by one point: the number of unstable eigenvalues changes by as
many as lie on the axis there, and the branch turns back only if one of them is 0.
"""

from __future__ import annotations

import itertools
from typing import Literal, NamedTuple

import numpy as np

from stdlang.analysis.bifurcations.parameter import ContinuationParameter
from stdlang.analysis.continuation.arclength import Curve, norm
from stdlang.analysis.continuation.problem import Sample
from stdlang.analysis.dynamics import boundary
from stdlang.analysis.dynamics.spectrum import Spectrum, spectrum
from stdlang.analysis.equilibria.problem import EquilibriumProblem
from stdlang.base.arrays import Complexes, Floats

_MOST_HALVINGS = 36  # leaves about 1e-12 of the range, where the branch's own error begins
_MOST_REFINEMENTS = 20  # an eigenvalue that turns back within 1e-6 of a step stays within its tolerance of the axis
_CAUTION = 1.5  # a straight line may overestimate the way to the axis by this factor
_LONGEST_PAUSE = 3  # nodes in a row that may lie on the axis while an eigenvalue crosses it
_ON_AXIS = 1e-7  # of its values at the step's ends: a real part that has been brought to 0
_JUMP = 1e-4  # of the same: a real part that stays above this did not pass through 0
_OSCILLATING = 1e-5  # of the pair's size at the step's ends: a smaller frequency is a double 0, split by rounding
_VERTICAL = 1e-3  # the tangent's part along s at a fold

Kind = Literal["branch", "fold", "hopf"]


class Crossing(NamedTuple):
    kind: Kind
    along: Floats  # a tangent nearby, since a branch point has two
    speed: float = 0.0  # of the real part that crosses, per unit of s
    frequency: float = 0.0


class Node(NamedTuple):
    """A sample with its eigenvalues."""

    sample: Sample
    spectrum: Spectrum
    crossing: Crossing | None = None

    @property
    def neutral(self) -> int:
        """The number of eigenvalues whose real part has no sign."""
        return int((np.abs(self.spectrum.values.real) <= self.spectrum.tolerance).sum())

    def eigenvalues(self, resting: int) -> Complexes:
        """Without so many of the nearest to the axis. Those of a continuum rest on it, and cross nothing."""
        values = self.spectrum.values
        return np.delete(values, np.argsort(np.abs(values.real))[:resting]) if resting else values


def node_at(parameter: ContinuationParameter, sample: Sample) -> Node:
    return Node(sample, spectrum(parameter.at(sample.s), sample.y))


def turns(a: Node, b: Node) -> bool:
    return bool(a.sample.tangent[-1] * b.sample.tangent[-1] < 0)


def _least_change(a: Node, b: Node) -> int:
    """In the number of unstable eigenvalues, whichever way the neutral ones lean."""
    resting = min(a.neutral, b.neutral)
    low, high = sorted((a, b), key=lambda node: node.spectrum.unstable)
    return max(0, high.spectrum.unstable - low.spectrum.unstable - (low.neutral - resting))


class Crossings:
    """Those of one curve. `unexplained` collects the turns without one, as on a pitchfork's side branch."""

    def __init__(self, parameter: ContinuationParameter, curve: Curve[EquilibriumProblem]) -> None:
        self.parameter = parameter
        self.curve = curve
        self.unexplained: list[Sample] = []

    def marked(self, path: list[Node]) -> list[Node]:
        """The path with a node at each crossing."""
        if any(
            boundary.singular_origin(self.parameter.at(n.sample.s), n.sample.y) for n in path if not n.sample.y.any()
        ):
            return path  # the rates have no derivative there, so no eigenvalue means anything
        corners = [k for k, node in enumerate(path) if node.sample.is_corner]
        nodes: list[Node] = []
        for before, after in itertools.pairwise([-1, *corners, len(path)]):
            if before >= 0:
                nodes.append(self._jump(path[before - 1], path[before], path[before + 1]))
            smooth = self._without_pauses(self._refined(path[before + 1 : after]))
            nodes += smooth[:1]
            for a, b in itertools.pairwise(smooth):
                nodes += [*self._within(a, b, _MOST_HALVINGS), b]
        return nodes

    def _middle(self, a: Node, b: Node) -> Node | None:
        sample = self.curve.between(a.sample, b.sample, 0.5)
        return node_at(self.parameter, sample) if sample else None

    def _refined(self, path: list[Node]) -> list[Node]:
        for _ in range(_MOST_REFINEMENTS):
            middles = [(k, node) for k in self._may_return(path) if (node := self._middle(path[k], path[k + 1]))]
            if not middles:
                break
            for k, node in reversed(middles):
                path.insert(k + 1, node)
        return path

    def _may_return(self, path: list[Node]) -> list[int]:
        """The steps within which a real part, or the tangent's part along s, may reach 0 and come back.

        They are those in which the lines through the steps on either side both reach 0 before they meet.
        """
        if len(path) < 3:
            return []
        resting = min(node.neutral for node in path)
        count = min(len(node.spectrum.values) for node in path) - resting
        tests = np.array([[*node.eigenvalues(resting)[:count].real, node.sample.tangent[-1]] for node in path])
        samples, metric = [node.sample for node in path], self.curve.problem.metric
        lengths = np.array([[norm((b.x - a.x) * metric(a.x))] for a, b in itertools.pairwise(samples)])
        with np.errstate(all="ignore"):
            slopes = np.diff(tests, axis=0) / lengths
            ahead, behind = -tests[1:-1] / slopes[:-1], tests[1:-1] / slopes[1:]
            nothing = np.zeros_like(tests[:1])
            ahead = np.vstack([nothing, np.where(ahead > 0, ahead, np.inf)])
            behind = np.vstack([np.where(behind > 0, behind, np.inf), nothing])
            # A first or last step has a line on one side only, which says nothing if the step itself heads for 0.
            ahead[0, np.abs(tests[0]) < np.abs(tests[1])] = np.inf
            behind[-1, np.abs(tests[-1]) < np.abs(tests[-2])] = np.inf
            may = ((ahead + behind < _CAUTION * lengths) & (tests[:-1] * tests[1:] > 0)).any(axis=1)
        return [k for k in np.flatnonzero(may).tolist() if path[k].neutral == path[k + 1].neutral == resting]

    def _without_pauses(self, path: list[Node]) -> list[Node]:
        """A node that happens to lie on a crossing belongs to neither side, and would hide it."""
        runs = [list(run) for _, run in itertools.groupby(path, lambda node: node.neutral)]
        kept = runs[0] if runs else []
        for run, following in itertools.pairwise([*runs[1:], []]):
            is_pause = following and run[0].neutral > max(kept[-1].neutral, following[0].neutral)
            if is_pause and (_least_change(kept[-1], following[0]) or turns(kept[-1], following[0])):
                if len(run) <= _LONGEST_PAUSE:
                    continue
                self._warn_unexplained(run[len(run) // 2].sample)
            kept += run
        return kept

    def _within(self, a: Node, b: Node, halvings: int) -> list[Node]:
        """The nodes that explain what changes between two."""
        change, resting = _least_change(a, b), min(a.neutral, b.neutral)
        if not change and (not turns(a, b) or a.neutral != b.neutral or self._heading(a) * self._heading(b) > 0):
            return []
        found, is_explained = self._locate(a, b, resting, change) if change else (None, False)
        if found and is_explained:
            return [found]
        middle = self._middle(a, b) if halvings else None
        if middle and middle.neutral <= max(a.neutral, b.neutral):
            return [*self._within(a, middle, halvings - 1), middle, *self._within(middle, b, halvings - 1)]
        if found:  # several eigenvalues cross together, some of them each way
            return [found]
        if change:
            return [self._jump(a, middle or a, b)]
        self.unexplained.append((middle or a).sample)
        return [middle] if middle else []

    def _heading(self, node: Node) -> float:
        """The tangent's part along s, corrected further: on a nearly vertical branch a step leaves its sign unsure."""
        sample = node.sample
        closer = self.curve.correct(sample.x, sample.tangent * self.curve.problem.metric(sample.x) ** 2)
        return float((closer or sample).tangent[-1])

    def _locate(self, a: Node, b: Node, resting: int, change: int) -> tuple[Node | None, bool]:
        """A crossing, unless the real part jumps, and whether it accounts for the whole change."""
        k = max(a.spectrum.unstable, b.spectrum.unstable) - change

        def kth(node: Node) -> complex:
            values = node.eigenvalues(resting)
            return complex(values[min(k, len(values) - 1)])

        ends = kth(a).real, kth(b).real
        if ends[0] * ends[1] >= 0:  # only the leading eigenvalues are known, and these are not the same ones
            return None, False
        sample = self.curve.locate(a.sample, b.sample, lambda x: kth(node_at(self.parameter, x)).real, ends)[1]
        node = node_at(self.parameter, sample)
        value, size = kth(node), min(map(abs, ends))
        if abs(value.real) > _JUMP * size + node.spectrum.tolerance:
            return None, False
        values = node.eigenvalues(resting)
        critical = np.abs(values.real) <= max(_ON_AXIS * size, 2 * abs(value.real), node.spectrum.tolerance)
        oscillates = abs(value.imag) > _OSCILLATING * max(abs(kth(a)), abs(kth(b)))
        is_fold = turns(a, b) and abs(sample.tangent[-1]) < _VERTICAL
        kind: Kind = "hopf" if oscillates else "fold" if is_fold else "branch"
        speed = (ends[1] - ends[0]) / (b.sample.s - a.sample.s or 1e-300)
        crossing = Crossing(kind, a.sample.tangent, speed, abs(value.imag) if oscillates else 0.0)
        is_explained = critical.sum() == change and turns(a, b) == (kind == "fold")
        return node._replace(crossing=crossing), bool(is_explained)

    def _jump(self, a: Node, corner: Node, b: Node) -> Node:
        """At a corner the eigenvalues jump. If the branch turns back there, it is a fold."""
        if turns(a, b):
            undecided = corner.spectrum._replace(tolerance=np.inf)
            return Node(corner.sample, undecided, Crossing("fold", a.sample.tangent))
        if _least_change(a, b):
            place = self.parameter.place(corner.sample.s)
            self.parameter.base.warn("W223", f"stability changes by a jump near {place}; no point marks the change")
        return corner

    def _warn_unexplained(self, sample: Sample) -> None:
        self.parameter.base.warn(
            "W260",
            f"stability changes around {self.parameter.place(sample.s)}, but an eigenvalue stays too near the "
            "imaginary axis to say where; no point marks the change",
        )
