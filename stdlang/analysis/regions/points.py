"""The points of codimension two along a curve, and what kind of bifurcation each stretch between them is."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stdlang.analysis.continuation.arclength import norm
from stdlang.analysis.continuation.problem import Sample
from stdlang.analysis.regions import checks, coefficients
from stdlang.analysis.regions.path import Continuation, Node
from stdlang.analysis.regions.problem import CurveProblem
from stdlang.analysis.regions.records import PointKind
from stdlang.base.arrays import Complexes, Floats

_ZERO = 1e-3  # of its larger value at a step's ends: a coefficient that stays above this jumped, or has a pole
_OSCILLATING = 1e-5  # of a typical rate: a smaller frequency is a real eigenvalue, split by rounding
_MOST_HALVINGS = 6  # of a step in which a coefficient may reach 0 and come back, or several eigenvalues cross
_BESIDE_END, _FADED = 1e-3, 1e-2  # in shares, and of a class's peak
_CAUTION = 1.5  # a straight line may overestimate the way to 0 by this factor

_Test = Callable[[CurveProblem, Floats], float]


class Mark(NamedTuple):
    """A node of a curve. `detail` holds from here to the next, and `kind` is that of the point here, if it is one."""

    sample: Sample
    detail: str = ""
    kind: PointKind | None = None
    is_limit: bool = False


class _Coefficient(NamedTuple):
    """`signed` is NaN where `exact` is within its error of 0. `details` name a negative and a positive value."""

    kind: PointKind
    signed: _Test
    exact: _Test
    details: tuple[str, str] | None = None


_CUSP = _Coefficient("cusp", coefficients.quadratic, coefficients.quadratic)
_DOUBLE_ZERO = _Coefficient("bogdanov-takens", coefficients.double_zero, coefficients.double_zero)
_BAUTIN = _Coefficient("bautin", coefficients.lyapunov, coefficients.exact_lyapunov, ("supercritical", "subcritical"))
_BACKWARD = _Coefficient("turns-backward", coefficients.invasion, coefficients.exact_invasion, ("forward", "backward"))


def marked(curve: Continuation, nodes: list[Node], detail: str) -> list[Mark]:
    """The nodes with the points between them. `detail` serves for a curve that has no coefficient to name it."""
    problem = curve.problem
    tests = {"fold": [_CUSP, _DOUBLE_ZERO], "hopf": [_BAUTIN], "branch": [] if problem.is_symmetric else [_BACKWARD]}
    steps = _Steps(curve, tests[problem.kind], detail)
    solved = [node for node in nodes if node.others is not None]
    marks = steps.marks(solved)
    if nodes[0].others is None:
        marks.insert(0, Mark(nodes[0].sample, marks[0].detail, is_limit=True))
    if nodes[-1].others is None:
        marks.append(Mark(nodes[-1].sample, marks[-1].detail, is_limit=True))
    return marks


def without_noise(problem: CurveProblem, marks: list[Mark], end: Floats) -> list[Mark]:
    """Coefficients have no sign beside an end, whether a class vanishes there or a rate has a corner."""
    emptied = problem.surface.face & (end[: problem.n] == 0)
    peak = np.max([mark.sample.x[: problem.n] for mark in marks], axis=0)

    def is_noise(x: Floats) -> bool:
        is_faded = (x[: problem.n] < _FADED * peak)[emptied].any() or not emptied.any()
        return bool(is_faded and np.abs(x - end)[-2:].max() < _BESIDE_END)

    return [mark._replace(kind=None) if mark.kind and is_noise(mark.sample.x) else mark for mark in marks]


class _Steps:
    """A fold's coefficients take their signs from the borders, so both ends of a step are evaluated with the same."""

    def __init__(self, curve: Continuation, tests: list[_Coefficient], detail: str) -> None:
        self.curve = curve
        self.problem = curve.problem
        self.tests = tests
        self.detail = detail
        self._known: dict[bytes, Floats] = {}

    def _values(self, node: Node) -> Floats:
        key = node.sample.x.tobytes()
        if self.problem.kind == "fold" or key not in self._known:
            self._known[key] = np.array([_value(test.signed, self.problem, node.sample) for test in self.tests])
        return self._known[key]

    def _ends(self, a: Node, b: Node) -> Floats:
        self.problem.border(a.sample.x)
        return np.array([self._values(a), self._values(b)])

    def _name(self, values: Floats) -> str:
        if not self.tests or not (details := self.tests[0].details):
            return self.detail
        return "undecided" if math.isnan(values[0]) else details[int(values[0] > 0)]

    def _node(self, sample: Sample | None) -> Node | None:
        others = checks.other_eigenvalues(self.problem, sample.x) if sample else None
        return Node(sample, others) if sample and others is not None else None

    def _middle(self, a: Node, b: Node) -> Node | None:
        self.problem.border(a.sample.x)
        return self._node(self.curve.between(a.sample, b.sample, 0.5))

    def marks(self, nodes: list[Node]) -> list[Mark]:
        nodes = self._refined(self._without_pauses(nodes))
        found = []
        for a, b in itertools.pairwise(nodes):
            ends = self._ends(a, b)
            before, after = self._name(ends[0]), self._name(ends[1])
            detail = after if before == "undecided" and a is nodes[0] else before
            found.append(Mark(a.sample, detail))
            for _, sample, kind, changes in sorted(self._within(a, b, ends), key=lambda item: item[0]):
                detail = after if changes else detail
                found.append(Mark(sample, detail, kind))
        last = self._name(self._values(nodes[-1]))
        return [*found, Mark(nodes[-1].sample, found[-1].detail if found and last == "undecided" else last)]

    def _without_pauses(self, nodes: list[Node]) -> list[Node]:
        """A node that happens to lie on a point belongs to neither side, and would hide it."""
        if self.problem.kind == "fold":
            return nodes
        signless = [False, *(bool(np.isnan(self._values(node)).any()) for node in nodes[1:-1]), False]
        return [node for k, node in enumerate(nodes) if not signless[k] or signless[k - 1] or signless[k + 1]]

    def _refined(self, nodes: list[Node]) -> list[Node]:
        """With the steps halved beside each node at which a coefficient dips towards 0."""
        for _ in range(_MOST_HALVINGS if self.tests else 0):
            dips = [k for k in range(1, len(nodes) - 1) if self._dips(*nodes[k - 1 : k + 2])]
            for k in sorted({k - side for k in dips for side in (0, 1)}, reverse=True):
                if middle := self._middle(nodes[k], nodes[k + 1]):
                    nodes.insert(k + 1, middle)
            if not dips:
                break
        return nodes

    def _dips(self, a: Node, b: Node, c: Node) -> bool:
        """Whether the line through one of these steps reaches 0 within the other, although no sign changes."""
        here, before = self._ends(b, a)
        after, metric = self._values(c), self.problem.metric(b.sample.x)
        first, second = (norm((end.sample.x - b.sample.x) * metric) for end in (a, c))
        rise_before, rise_after = before / here - 1, after / here - 1
        steepest = np.maximum(rise_before * second / first, rise_after * first / second)
        return bool(((rise_before > 0) & (rise_after > 0) & (_CAUTION * steepest > 1)).any())

    def _within(self, a: Node, b: Node, ends: Floats) -> list[tuple[float, Sample, PointKind | None, bool]]:
        """Each point's share of the step, and whether the detail changes there."""
        found: list[tuple[float, Sample, PointKind | None, bool]] = []
        for test, (first, last) in zip(self.tests, ends.T.tolist(), strict=True):
            if first * last < 0:
                share, sample, is_zero = self._zero(a, b, test.exact, (first, last))
                if is_zero:
                    found.append((share, sample, test.kind, True))
        if self.problem.kind == "hopf":
            found += self._crossings(a, b)
        return found

    def _zero(self, a: Node, b: Node, test: _Test, ends: tuple[float, float]) -> tuple[float, Sample, bool]:
        share, sample = self.curve.locate(a.sample, b.sample, lambda at: _value(test, self.problem, at), ends)
        is_zero = abs(_value(test, self.problem, sample)) <= _ZERO * max(map(abs, ends))
        return share, sample, is_zero and self._node(sample) is not None

    def _crossings(self, a: Node, b: Node) -> list[tuple[float, Sample, PointKind | None, bool]]:
        """Where other eigenvalues cross the axis along a Hopf curve."""
        found: list[tuple[float, Sample, PointKind | None, bool]] = []
        assert a.others is not None and b.others is not None
        for k, (first, last) in enumerate(zip(_upper(a.others), _upper(b.others), strict=False)):

            def kth(problem: CurveProblem, x: Floats, k: int = k) -> complex:
                others = checks.other_eigenvalues(problem, x)
                return complex(_upper(others)[k]) if others is not None and k < len(others) else complex(math.nan)

            if first.real * last.real < 0:
                share, sample, is_zero = self._zero(a, b, lambda p, x: kth(p, x).real, (first.real, last.real))
                frequency = kth(self.problem, sample.x).imag / self.problem.plane.base.rate
                if is_zero and frequency > -_OSCILLATING:
                    found.append((share, sample, "double-hopf" if frequency > _OSCILLATING else "zero-hopf", False))
        return found


def _upper(values: Complexes) -> Complexes:
    """Rightmost first, and of a pair the upper first."""
    return values[np.lexsort((-values.imag, -values.real))]


def _value(test: _Test, problem: CurveProblem, sample: Sample) -> float:
    with contextlib.suppress(np.linalg.LinAlgError):
        return test(problem, sample.x)
    return math.nan
