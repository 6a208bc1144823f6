"""Look for all the solutions of a calibration, from equilibria across the range of the free values."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from stdlang.analysis.bifurcations import branches
from stdlang.analysis.bifurcations.parameter import ContinuationParameter
from stdlang.analysis.calibration import newton
from stdlang.analysis.calibration.problem import Point, Problem
from stdlang.analysis.dynamics.scales import irregular
from stdlang.analysis.equilibria.search import is_small
from stdlang.base.arrays import Floats
from stdlang.base.errors import StdlangError

_EACH_SIDE, _EACH_SIDE_OF_SEVERAL = 16, 6  # points on a line from the start to an end of the range
_CROWDING = 2  # the power that puts more of them near the start, where a model's values make sense
_SCATTERED, _SCATTER = 16, 2.5  # further points for several free values, and their reach in the coordinates
_MOST_STARTS, _MOST_DESCENTS = 12, 3  # of Newton's method from points with no solution beside them; and of descents
_MOST_FAILURES = 2  # in a row: the values have then left the range in which they make sense
_LEVEL = 1e-7  # figures that differ by a smaller share are on a plateau
_SAME = 1e-5  # in the coordinates and of the states: the error of a solution, even of a nearly double one
_RARE = 1e-9  # of a state's scale


class Findings(NamedTuple):
    """The solutions, and all the other equilibria that were seen."""

    solutions: list[Point]
    seen: list[Point]


def _outwards(problem: Problem, centre: Point | None, places: Iterable[Floats]) -> Iterator[Point]:
    """In a large model, where a failure costs seconds, each point starts from the last, and failures end the walk."""
    is_large, last, failures = not is_small(problem.base), centre, 0
    for u in places:
        is_endemic = last and problem.needs_state and last.y[problem.base.model.infected].any()
        if point := problem.settled(u, last.y if is_large and last and is_endemic else None):
            last, failures = point, 0
            yield point
        elif is_large and last and (failures := failures + 1) == _MOST_FAILURES:
            return


def _line(problem: Problem, direction: Floats, count: int) -> list[Point]:
    """From the low ends of the ranges through the start to the high ends, for the values that `direction` moves."""
    shares, centre = (np.arange(1, count + 1) / count) ** _CROWDING, problem.settled(problem.start)
    below, above = (
        list(_outwards(problem, centre, problem.start + np.outer(shares, way))) if way.any() else []
        for way in (direction * (end - problem.start) for end in (problem.low, problem.high))
    )
    return [*below[::-1], *([centre] if centre else []), *above]


def _branches(problem: Problem) -> Iterator[list[Point]]:
    """Continuation in one parameter also finds the equilibria that no run reaches."""
    (item,) = problem.unknowns
    if not problem.needs_state or item.name in problem.base.model.layout or not is_small(problem.base):
        return
    try:
        parameter = ContinuationParameter(problem.base, item.name, item.element, item.low, item.high)
        traced = branches.trace(parameter).branches
    except StdlangError:  # as where an end of the range is no valid value; the line through the start remains
        return
    for branch in traced:
        points = (problem.point(problem.coordinates(np.array([parameter.value(x[-1])])), x[:-1]) for x in branch.x)
        yield [point for point in points if point]


def _paths(problem: Problem) -> list[list[Point]]:
    count = len(problem.unknowns)
    paths = [_line(problem, np.ones(count), _EACH_SIDE)]
    if count == 1:
        return [*paths, *_branches(problem)]
    names = np.array([item.name for item in problem.unknowns])
    if len(set(names)) > 1:
        paths += [_line(problem, 1.0 * (names == name), _EACH_SIDE_OF_SEVERAL) for name in dict.fromkeys(names)]
    centre = min(itertools.chain(*paths), key=lambda point: _remoteness(problem, point), default=None)
    for k in range(_SCATTERED):
        offset = 2 * _SCATTER * (irregular(count, k) % 1 - 0.5)
        u = np.clip((centre.u if centre and k % 2 else problem.start) + offset, problem.low, problem.high)
        paths += [[point]] if (point := problem.settled(u)) else []
    return paths


def _remoteness(problem: Problem, point: Point) -> float:
    """In logarithms, by which a figure of 0, where the infection has died out and nothing has a slope, is the worst."""
    ratios = np.where(problem.wanted > 0, 1 + problem.misfit(point.figures), 1 + np.abs(problem.misfit(point.figures)))
    return float(np.linalg.norm(np.log(np.maximum(ratios, np.finfo(float).tiny))))


def _beside_solutions(problem: Problem, path: list[Point]) -> Iterator[Point]:
    """The points on either side of a crossing of the target, and around a turn towards it, which may hide two."""
    misfits = np.array([problem.misfit(point.figures)[0] for point in path])
    for k in np.flatnonzero(misfits[:-1] * misfits[1:] < 0):
        yield from path[k : k + 2]
    sizes = np.abs(misfits)
    for k in np.flatnonzero(sizes[1:-1] < (1 - _LEVEL) * np.minimum(sizes[:-2], sizes[2:])):
        if misfits[k] * misfits[k + 2] > 0:
            yield from path[k : k + 3]


def is_same_state(problem: Problem, a: Floats, b: Floats) -> bool:
    return not len(a) or bool((np.abs(a - b) <= _SAME * problem.base.scales.size(b, _RARE)).all())


def find(problem: Problem) -> Findings:
    with np.errstate(all="ignore"):
        paths = _paths(problem)
        seen = sorted(itertools.chain(*paths), key=lambda p: (_remoteness(problem, p), _departure(problem, p)))
        if len(problem.unknowns) == 1:
            nearest = sorted(seen, key=lambda point: _departure(problem, point))[:1]
            starts = [*seen[:1], *nearest, *(point for path in paths for point in _beside_solutions(problem, path))]
        else:
            near = sorted(seen, key=lambda point: _remoteness(problem, point) + _departure(problem, point))
            starts = [*seen[:1], *near[:_MOST_STARTS]]
        solved = [found for start in starts if (found := newton.solve(problem, start))]
        if not solved:
            closest = [newton.descend(problem, point) for point in starts[:_MOST_DESCENTS]]
            solved = [found for start in closest if (found := newton.solve(problem, start))]
            seen += closest
    distinct: list[Point] = []
    for point in sorted(solved, key=lambda point: _departure(problem, point)):
        if not any(np.abs(point.u - p.u).max() < _SAME and is_same_state(problem, point.y, p.y) for p in distinct):
            distinct.append(point)
    return Findings(distinct, seen)


def _departure(problem: Problem, point: Point) -> float:
    return float(np.linalg.norm(point.u - problem.start))
