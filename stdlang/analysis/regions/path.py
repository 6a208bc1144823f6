"""Follow one bifurcation curve from a point on it to both its ends, and fill it with rows."""

from __future__ import annotations

import enum
import itertools
import math
from typing import NamedTuple

import numpy as np

from stdlang.analysis.continuation import arclength
from stdlang.analysis.continuation.arclength import norm
from stdlang.analysis.continuation.problem import Ending, Sample
from stdlang.analysis.dynamics.scales import irregular
from stdlang.analysis.regions import checks
from stdlang.analysis.regions.problem import CurveProblem
from stdlang.base.arrays import Complexes, Floats

_SAGITTA = 4e-6  # in shares: how far the curve may lie from the straight line between two rows
_MOST_PARTS, _MOST_ROUNDS = 4, 5  # into which a step is cut at once, and how often; more only chases rounding error
_NEAR_END = (
    1e-3  # in shares: a curve that sticks so near an edge or an empty class ends there, as the model degenerates
)
_LANDING = 1e-5  # in arclength: a solution on a bound that is further from the tangent's is on another curve
_STALL_STEPS, _STALL = 40, 1e-3  # so many steps within this arclength follow only rounding error
_TINY = 1e-300


class Continuation(arclength.Curve[CurveProblem]):
    def between(self, a: Sample, b: Sample, share: float, tolerance: float = arclength.TOLERANCE) -> Sample | None:
        return super().between(a, _in_metric_at(self.problem, a, b), share, tolerance)


def _in_metric_at(problem: CurveProblem, a: Sample, b: Sample) -> Sample:
    """A class may change tenfold in a step, and a cubic with tangents in two such metrics would double back."""
    return b._replace(tangent=b.tangent / norm(b.tangent * problem.metric(a.x)))


class End(enum.Enum):
    EDGE = enum.auto()
    LOOP = enum.auto()
    DOUBLE_ZERO = enum.auto()  # the frequency reached 0
    EMPTY_CLASS = enum.auto()
    INFINITY = enum.auto()
    STUCK = enum.auto()
    UNVERIFIED = enum.auto()


class Node(NamedTuple):
    """A checked sample, with the eigenvalues other than the critical ones. A limit, at an end, has none."""

    sample: Sample
    others: Complexes | None = None

    def reversed(self) -> Node:
        return self._replace(sample=self.sample.reversed())


class Path(NamedTuple):
    nodes: list[Node]
    ends: tuple[End, End]


def start_near(curve: Continuation, x: Floats, normal: Floats | None = None) -> Sample | None:
    """The solution in the plane through x with this normal, or else in the plane across the curve."""
    metric = curve.problem.metric(x)
    if normal is None:
        if not (guess := curve.newton(x, irregular(len(x), 1) * metric)):
            return None
        normal = guess.tangent * metric**2
    return curve.correct(x, normal)


def follow(curve: Continuation, start: Sample) -> Path | None:
    """None if the start fails the checks."""
    if (others := checks.other_eigenvalues(curve.problem, start.x)) is None:
        return None
    first = Node(start, others)
    ahead, last_end = _one_way(curve, first)
    if last_end is End.LOOP:
        return Path(ahead, (End.LOOP, End.LOOP))
    behind, first_end = _one_way(curve, first.reversed())
    return Path([node.reversed() for node in behind[:0:-1]] + ahead, (first_end, last_end))


def _one_way(curve: Continuation, first: Node) -> tuple[list[Node], End]:
    problem, nodes = curve.problem, [first]
    problem.border(first.sample.x)
    is_verified = True
    curve.ending = Ending.RANGE
    if not problem.is_at_bound(first.sample):
        for sample in curve.follow(first.sample, (-math.inf, math.inf)):
            if not (node := _checked(curve, sample)):
                is_verified = False
                break
            nodes.append(node)
            if _has_stalled(problem, nodes):
                break
            problem.border(sample.x)
    if curve.ending is Ending.LOOP:
        return [*nodes[:-1], first], End.LOOP
    last = nodes[-1].sample
    bound = problem.bound(last)
    way = bound.reach * math.hypot(*last.tangent[-2:])
    if curve.ending is Ending.RANGE or (way < _NEAR_END and bound.reach <= problem.emptying(last).reach):
        end = End.EDGE if bound.unknown >= len(last.x) - 2 else End.DOUBLE_ZERO
        return _with_end(nodes, _on_bound(curve, last), problem), end
    if problem.way_to_empty(last) < _NEAR_END:
        return [*nodes, Node(_limit(problem, last, problem.emptying(last).reach))], End.EMPTY_CLASS
    gaps = np.minimum(last.x[-2:], 1 - last.x[-2:])
    if gaps.min() < _NEAR_END:
        x, k = last.x.copy(), int(gaps.argmin()) - 2
        x[k] = round(x[k])
        return _with_end(nodes, Node(Sample(x, last.tangent)), problem), End.EDGE
    return nodes, End.INFINITY if curve.ending is Ending.INFINITY else End.STUCK if is_verified else End.UNVERIFIED


def _has_stalled(problem: CurveProblem, nodes: list[Node]) -> bool:
    here = nodes[-1].sample.x
    return len(nodes) > _STALL_STEPS and norm((here - nodes[-_STALL_STEPS].sample.x) * problem.metric(here)) < _STALL


def _with_end(nodes: list[Node], end: Node, problem: CurveProblem) -> list[Node]:
    gap = norm((end.sample.x - nodes[-1].sample.x) * problem.metric(end.sample.x))
    return [*nodes, end] if gap > problem.control.shortest_step else nodes


def _checked(curve: Continuation, sample: Sample) -> Node | None:
    """The sample, corrected further if it must be."""
    if (others := checks.other_eigenvalues(curve.problem, sample.x)) is not None:
        return Node(sample, others)
    closer = curve.correct(sample.x, sample.tangent * curve.problem.metric(sample.x) ** 2)
    if closer and (others := checks.other_eigenvalues(curve.problem, closer.x)) is not None:
        return Node(closer, others)
    return None


def _limit(problem: CurveProblem, last: Sample, reach: float) -> Sample:
    """So far along the tangent. A class that loses most of its size on the way is empty there."""
    x, n = last.x + reach * last.tangent, problem.n
    x[:n] = np.where(problem.space.sizes(np.maximum(x[:n], 0.0)) < problem.space.sizes(last.x[:n]) / 2, 0.0, x[:n])
    x[n:] = np.maximum(x[n:], 0.0)
    x[-2:] = np.minimum(x[-2:], 1.0)
    return Sample(x, last.tangent)


def _on_bound(curve: Continuation, last: Sample) -> Node:
    """The solution on the bound just ahead, or the curve's limit if the model degenerates there."""
    problem = curve.problem
    reach, k, value = problem.bound(last)
    limit = _limit(problem, last, reach)
    limit.x[k] = value
    found = curve.correct(limit.x, np.sign(last.tangent[k]) * np.eye(1, len(last.x), k)[0])
    if not found or norm((found.x - limit.x) * problem.metric(last.x)) > max(_LANDING, reach):
        return Node(limit)
    found.x[k] = value
    found.x[-2:] = np.clip(found.x[-2:], 0.0, 1.0)
    others = checks.other_eigenvalues(problem, found.x)
    return Node(limit) if others is None else Node(found, others)


def rows_between(curve: Continuation, a: Sample, b: Sample) -> list[Floats]:
    """Enough solutions between two for straight lines to join them."""
    curve.problem.border(a.x)
    return [sample.x for sample in _filled(curve, a, b, _MOST_ROUNDS)]


def _filled(curve: Continuation, a: Sample, b: Sample, rounds: int) -> list[Sample]:
    wanted = math.ceil(math.sqrt(_sagitta(curve.problem, a, _in_metric_at(curve.problem, a, b)) / _SAGITTA))
    if wanted <= 1 or not rounds:
        return []
    parts = wanted if wanted <= _MOST_PARTS**2 else _MOST_PARTS
    tried = (curve.between(a, b, k / parts, curve.problem.control.tolerance) for k in range(1, parts))
    inner = [sample for sample in tried if sample and checks.is_equilibrium(curve.problem, sample.x)]
    if not inner:
        return []
    found = []
    for left, right in itertools.pairwise([a, *inner, b]):
        found += [*_filled(curve, left, right, rounds - 1), right]
    return found[:-1]


def _sagitta(problem: CurveProblem, a: Sample, b: Sample) -> float:
    """By Hermite's cubic, the distance in shares from the chord, which may be drawn in the shares or in the values."""
    length = norm((b.x - a.x) * problem.metric(a.x))
    chord = b.x[-2:] - a.x[-2:]
    across = np.array([-chord[1], chord[0]]) / (norm(chord) + _TINY)
    bends = np.array([length * a.tangent[-2:] - chord, chord - length * b.tangent[-2:]]) @ across / 4
    growth = np.array([math.log(axis.high / axis.low) if axis.logarithmic else 0.0 for axis in problem.plane.box.axes])
    return float(max(np.abs(bends).max(), np.abs(bends - growth * chord**2 @ across / 8).max()))
