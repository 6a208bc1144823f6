"""Keller's pseudo-arclength method: predict along the tangent, and correct in the plane normal to it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

import numpy as np

from stdlang.analysis.continuation.problem import Ending, Problem, Sample
from stdlang.base.arrays import Floats

_Problem = TypeVar("_Problem", bound=Problem)

_TOLERANCE = 1e-8  # of the last correction; what remains is about its square
_MOST_ITERATIONS = 12
_SLOW_ITERATIONS = 5  # a step that took this many is not lengthened
_DIFFERENCE = 1e-7  # in s: about the square root of the rounding error
_SMALL_MOVE = 1e-5  # after a correction below this, ∂F/∂s is as it was
_NOISE = 1e-6  # corrections below this that have stopped shrinking are rounding error
_EARLY_GROWTH = 3  # the first corrections may grow by this factor, and still converge
_DIVERGED = 5.0  # a correction several times the solution itself
_NUDGE = 1e-9  # a relative move, off a point where the Jacobian is exactly singular

_STEP_CUT = 3  # divides a step that failed
_CORNER_STEP = 1e-7  # a turn that is still sharp over so short a step is a corner, and is passed
_SLACK = 1e-9  # in arclength, for steps so short that their correction is all rounding error
_SPAN_SLACK = 1e-12  # rounding error in s
_LOOP_STEPS = 5  # no loop closes in fewer
_LOOP_DISTANCE = 0.1  # in steps: how near to the start a closing step must pass

_MOST_TRIALS = 80
_SECANT_TRIALS = 8  # after these, every other trial bisects, which bounds the work on a test that is not smooth
_SETTLED, _SMALL_TEST = 1e-9, 1e-7  # a zero has stopped moving, in steps, and the test has fallen by this factor
_NARROWEST = 1e-10  # in steps: the bracket around a jump


def norm(x: Floats) -> float:
    """Several times as quick as numpy's own, on a few numbers."""
    return math.sqrt(x @ x)


def along_s(x: Floats) -> Floats:
    """The normal of the planes in which s is fixed."""
    return np.eye(1, len(x), len(x) - 1)[0]


def distance(x: Floats, a: Floats, b: Floats, metric: Floats) -> Floats:
    """From x to each segment from a to b, in lengths of that segment."""
    chord, offset = (b - a) * metric, (x - a) * metric
    squared = (chord * chord).sum(axis=-1, keepdims=True) + 1e-300
    share = np.clip((offset * chord).sum(axis=-1, keepdims=True) / squared, 0, 1)
    return np.sqrt(((offset - share * chord) ** 2).sum(axis=-1) / squared[..., 0])


class Curve(Generic[_Problem]):
    """The solutions of a problem. `ending` says why `follow` last stopped."""

    def __init__(self, problem: _Problem) -> None:
        self.problem = problem
        self.ending = Ending.STUCK

    def correct(self, x: Floats, normal: Floats, tolerance: float = _TOLERANCE) -> Sample | None:
        """The solution in the plane through x with this normal, or None if the corrections do not converge."""
        problem, uses = self.problem, self.problem.control.jacobian_uses
        before = np.inf
        solve = None
        for iteration in range(_MOST_ITERATIONS):
            f = problem.residual(x)
            if not np.isfinite(f).all():
                return None
            is_fresh = iteration % uses == 0
            if iteration % max(2, uses) == 0 and before > _SMALL_MOVE:
                by_s = self._by_s(x, f)
            try:
                if is_fresh or solve is None:
                    solve = problem.linearise(x, f, by_s, normal)
                move, tangent = solve(f)
            except np.linalg.LinAlgError:
                x = np.append(x[:-1] * (1 + _NUDGE), x[-1])
                continue
            change = problem.error(x, move)
            if not change < min(max(before, _NOISE) * (_EARLY_GROWTH if iteration <= uses else 1), _DIVERGED):
                return None
            x = x + move
            if change < tolerance or (is_fresh and before / 4 < change < _NOISE):
                return Sample(x, tangent / norm(tangent * problem.metric(x)), iteration)
            before = change
        return None

    def _by_s(self, x: Floats, f: Floats) -> Floats:
        """A difference towards the middle of the range, since F may be undefined beyond its ends."""
        step = _DIFFERENCE if x[-1] < 0.5 else -_DIFFERENCE
        moved = x.copy()
        moved[-1] += step
        return (self.problem.residual(moved) - f) / step

    def follow(
        self, start: Sample, span: tuple[float, float], limit: Callable[[], float] = lambda: np.inf
    ) -> Iterator[Sample]:
        """The solutions after `start`, while s is in the span. `limit` is asked for the longest next step."""
        problem, control = self.problem, self.problem.control
        here = start
        step = control.first_step
        peak = np.abs(start.x)
        self.ending = Ending.STUCK
        for count in range(control.most_steps):
            if (here.s <= span[0] and here.tangent[-1] < 0) or (here.s >= span[1] and here.tangent[-1] > 0):
                self.ending = Ending.RANGE
                return
            metric = problem.metric(here.x)
            step = min(step, control.longest_step, limit(), problem.step_limit(here))
            while (found := self._step(here, metric, step, span)) is None:
                step /= _STEP_CUT
                if step < control.shortest_step:
                    return
            is_back = count >= _LOOP_STEPS and distance(start.x, here.x, found.x, metric) < _LOOP_DISTANCE
            if is_back and (start.tangent * metric**2) @ here.tangent > 0:
                self.ending = Ending.LOOP
                yield start
                return
            yield found
            peak = np.maximum(peak, np.abs(found.x))
            if ending := problem.ending(here, found, peak):
                self.ending = ending
                return
            growth = control.growth if found.iterations < _SLOW_ITERATIONS else 1.0
            step *= min(growth, control.turn / (_turn(here, found, metric) + _SLACK))
            here = found

    def _step(self, here: Sample, metric: Floats, step: float, span: tuple[float, float]) -> Sample | None:
        control = self.problem.control
        predicted, normal = here.x + step * here.tangent, here.tangent * metric**2
        end = min(max(predicted[-1], span[0]), span[1])
        if is_last := end != predicted[-1]:
            predicted = np.append(here.y + (end - here.s) / here.tangent[-1] * here.tangent[:-1], end)
            normal = np.sign(here.tangent[-1]) * along_s(predicted)
        found = self.correct(predicted, normal, control.tolerance)
        if found is None or not span[0] - _SPAN_SLACK <= found.s <= span[1] + _SPAN_SLACK:
            return None
        if is_last:
            found.x[-1] = end
        strayed = norm((found.x - predicted) * metric) > control.largest_correction * step + _SLACK
        swerved = _turn(here, found, metric) > control.largest_turn and step > _CORNER_STEP
        return None if strayed or swerved or not self.problem.is_admissible(here, predicted, found) else found

    def between(self, a: Sample, b: Sample, share: float) -> Sample | None:
        """On the arc from a to b, from Hermite's cubic through them."""
        metric, chord = self.problem.metric(a.x), b.x - a.x
        length = norm(chord * metric)
        bend = (1 - share) * (length * a.tangent - chord) - share * (length * b.tangent - chord)
        return self.correct(a.x + share * chord + share * (1 - share) * bend, chord * metric**2)

    def locate(
        self, a: Sample, b: Sample, test: Callable[[Sample], float], ends: tuple[float, float]
    ) -> tuple[float, Sample]:
        """The zero of a test function that has these values at a and b, and its share of the way.

        This is the Illinois method; importing scipy.optimize would take longer than a diagram.
        """
        low, high = 0.0, 1.0
        at_low, at_high = ends
        left, right = a, b
        side = 0
        best = (0.0, a) if abs(at_low) < abs(at_high) else (1.0, b)
        for trial in range(_MOST_TRIALS):
            weight = at_low / (at_low - at_high) if trial < _SECANT_TRIALS or trial % 2 else 0.5
            share = low + weight * (high - low)
            if (found := self.between(a, b, share)) is None:  # so close to a branch point, Newton's method is singular
                return share, Sample(left.x + weight * (right.x - left.x), a.tangent + share * (b.tangent - a.tangent))
            value = test(found)
            is_settled = abs(share - best[0]) < _SETTLED and abs(value) < _SMALL_TEST * max(map(abs, ends))
            best = share, found
            if value == 0 or is_settled or high - low < _NARROWEST:
                break
            if (value > 0) == (at_high > 0):
                high, at_high, right = share, value, found
                at_low /= 2 if side > 0 else 1
                side = 1
            else:
                low, at_low, left = share, value, found
                at_high /= 2 if side < 0 else 1
                side = -1
        return best


def _turn(a: Sample, b: Sample, metric: Floats) -> float:
    """About the angle between the tangents, in the metric at a."""
    return norm(a.tangent * metric - b.tangent * metric / norm(b.tangent * metric))
