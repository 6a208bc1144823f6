"""Keller's pseudo-arclength method: predict along the tangent, and correct in the plane normal to it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

import numpy as np

from stdlang.analysis.continuation.problem import Ending, Problem, Sample
from stdlang.base.arrays import Floats

_Problem = TypeVar("_Problem", bound=Problem)

TOLERANCE = 1e-8  # of the last correction; what remains is about its square
_MOST_ITERATIONS = 12
_SLOW_ITERATIONS = 5  # a step that took this many is not lengthened
_DIFFERENCE = 1e-7  # in s: about the square root of the rounding error
_SMALL_MOVE = 1e-5  # after a correction below this, ∂F/∂s is as it was
_NOISE = 1e-6  # corrections below this that have stopped shrinking are rounding error
_EARLY_GROWTH = 3  # the first corrections may grow by this factor, and still converge
_DIVERGED = 5.0  # a correction several times the solution itself
_NUDGE = 1e-9  # a relative move, off a point where the Jacobian is exactly singular

_STEP_CUT = 3  # divides a step that failed
_CORNER_STEP = 1e-6  # a turn that is still sharp over so short a step may be a corner
_PAST_CORNER = 1e-5  # far enough that the difference in s lies on one side of it
_SLACK = 1e-9  # in arclength, for steps so short that their correction is all rounding error
_SPAN_SLACK = 1e-12  # rounding error in s
_LOOP_STEPS = 5  # no loop closes in fewer
_LOOP_DISTANCE = 0.1  # in steps: how near to the start a closing step must pass
_ON_ARC = 0.1  # in steps: a solution further from the chord may be on another arc

_MOST_TRIALS = 80
_SECANT_TRIALS = 8  # after these, every other trial bisects, which bounds the work on a test that is not smooth
_SETTLED = 1e-9  # of its way from the step's nearer end: a zero has stopped moving, and its error is far smaller
_SMALL_TEST = 1e-7  # of its lesser value at the step's ends
_NARROWEST = 2e-16  # in steps: the bracket around a jump
_STRADDLE = 1e-4  # in steps: far enough from a branch point for Newton's method, and near enough to interpolate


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

    def correct(self, x: Floats, normal: Floats, tolerance: float = TOLERANCE) -> Sample | None:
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
        step = math.copysign(_DIFFERENCE, 0.5 - x[-1]) * math.sqrt(self.problem.control.size_of(x[-1]))
        moved = x.copy()
        moved[-1] += step
        return (self.problem.residual(moved) - f) / step

    def newton(self, x: Floats, normal: Floats) -> Sample | None:
        """One correction, however large, with the tangent of the linearisation at x."""
        f = self.problem.residual(x)
        try:
            move, tangent = self.problem.linearise(x, f, self._by_s(x, f), normal)(f)
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(move + tangent).all():
            return None
        return Sample(x + move, tangent / norm(tangent * self.problem.metric(x)))

    def unit(self, sample: Sample) -> Floats:
        """The sample's tangent, of unit length again after a change of the metric."""
        return sample.tangent / norm(sample.tangent * self.problem.metric(sample.x))

    def follow(self, start: Sample, span: tuple[float, float]) -> Iterator[Sample]:
        """The solutions after `start`, while s is in the span."""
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
            step = min(step, control.longest_step, problem.step_limit(here))
            while (found := self._step(here, metric, step, span)) is None:
                if step < _CORNER_STEP and (turned := self._round_corner(here, metric, span)):
                    corner, found = turned
                    yield corner
                    here, step = corner, _PAST_CORNER
                    break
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
        swerved = _turn(here, found, metric) > control.largest_turn
        return None if strayed or swerved or not self.problem.is_admissible(here, predicted, found) else found

    def _round_corner(self, here: Sample, metric: Floats, span: tuple[float, float]) -> tuple[Sample, Sample] | None:
        """The corner just ahead, and a solution past it.

        The Jacobian beyond the corner gives the new tangent but not its sign, so both signs are tried.
        """
        ahead = here.x + _PAST_CORNER * here.tangent
        if not span[0] < ahead[-1] < span[1] or not (beyond := self.newton(ahead, here.tangent * metric**2)):
            return None
        if _turn(here, beyond, metric) < _PAST_CORNER:
            return None
        for side in (beyond, beyond.reversed()):
            found = self._step(Sample(here.x, side.tangent), metric, 2 * _PAST_CORNER, span)
            if found and _turn(side, found, metric) < _turn(here, found, metric):
                legs = np.array([here.tangent * metric, found.tangent * metric]).T
                before, after = np.linalg.lstsq(legs, (found.x - here.x) * metric, rcond=None)[0]
                if abs(before) < _PAST_CORNER < after:
                    return Sample(here.x + before * here.tangent, found.tangent, is_corner=True), found
        return None

    def at(self, a: Sample, b: Sample, s: float) -> Sample | None:
        """The solution with this s, on an arc from a to b that does not turn back."""
        x = np.append(a.y + (s - a.s) / (b.s - a.s) * (b.y - a.y), s)
        normal, metric = np.sign(b.s - a.s) * along_s(x), self.problem.metric(a.x)
        found = self.correct(x, normal, self.problem.control.tolerance)
        if found and norm((found.x - x) * metric) < _ON_ARC * norm((b.x - a.x) * metric):
            return found
        near = self.locate(a, b, lambda sample: sample.s - s, (a.s - s, b.s - s))[1]
        return self.correct(np.append(near.y, s), normal)

    def between(self, a: Sample, b: Sample, share: float, tolerance: float = TOLERANCE) -> Sample | None:
        """On the arc from a to b, from Hermite's cubic through them."""
        metric, chord = self.problem.metric(a.x), b.x - a.x
        length = norm(chord * metric)
        bend = (1 - share) * (length * a.tangent - chord) - share * (length * b.tangent - chord)
        found = self.correct(a.x + share * chord + share * (1 - share) * bend, chord * metric**2, tolerance)
        # A chord as short as the error of its ends may point backwards, and would give the tangent that sign.
        if found and all((end.tangent * metric**2) @ found.tangent < 0 for end in (a, b)):
            return found.reversed()
        return found

    def locate(
        self, a: Sample, b: Sample, test: Callable[[Sample], float], ends: tuple[float, float]
    ) -> tuple[float, Sample]:
        """The zero of a test function that has these values at a and b, and its share of the way.

        This is Anderson and Björck's method; importing scipy.optimize would take longer than a diagram.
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
                left = self.between(a, b, share - _STRADDLE) or left
                right = self.between(a, b, share + _STRADDLE) or right
                at_low, at_high = test(left), test(right)
                weight = min(max(at_low / (at_low - at_high), 0.0), 1.0) if at_low != at_high else 0.5
                return share, Sample(left.x + weight * (right.x - left.x), a.tangent + share * (b.tangent - a.tangent))
            value = test(found)
            is_still = abs(share - best[0]) < _SETTLED * min(share, 1 - share) + _NARROWEST
            is_settled = is_still and abs(value) < _SMALL_TEST * min(map(abs, ends))
            best = share, found
            if value == 0 or is_settled or high - low < _NARROWEST:
                break
            if (value > 0) == (at_high > 0):
                at_low *= _damping(value, at_high) if side >= 0 else 1
                high, at_high, right = share, value, found
                side = 1
            else:
                at_high *= _damping(value, at_low) if side <= 0 else 1
                low, at_low, left = share, value, found
                side = -1
        return best


def _damping(new: float, old: float) -> float:
    """The factor on the value at the end of the bracket that stays, so that the next trial falls on its side."""
    return 1 - new / old if abs(new) < abs(old) else 0.5


def _turn(a: Sample, b: Sample, metric: Floats) -> float:
    """About the angle between the tangents, in the metric at a."""
    return norm(a.tangent * metric - b.tangent * metric / norm(b.tangent * metric))
