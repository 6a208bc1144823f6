"""Continuation, on curves in the plane whose shape is known."""

import numpy as np
import pytest
from support import close

from stdlang.analysis.continuation.arclength import Curve, along_s
from stdlang.analysis.continuation.problem import Control, Ending

pytestmark = pytest.mark.quick


class Plane:
    """The curve f(y, s) = 0, as far as y = `top`."""

    def __init__(self, f, by_y, top=np.inf, uses=1):
        self.f, self.by_y, self.top = f, by_y, top
        self.control = Control(0.01, 0.1, 1e-9, 500, 2, 1e-10, 0.3, 0.1, 0.2, jacobian_uses=uses)

    def residual(self, x):
        return np.array([self.f(*x)])

    def linearise(self, x, residual, by_s, normal):
        inverse = np.linalg.inv([[self.by_y(*x), by_s[0]], normal])
        return lambda f: (-inverse[:, 0] * f, inverse[:, 1])

    def error(self, x, correction):
        return np.abs(correction).max()

    def metric(self, x):
        return np.ones(2)

    def step_limit(self, here):
        return np.inf

    def is_admissible(self, here, predicted, found):
        return True

    def ending(self, before, here, peak):
        return Ending.INFINITY if peak[0] > self.top else None


def followed(problem, y, s, span):
    curve, x = Curve(problem), np.array([y, s], float)
    start = curve.correct(x, along_s(x))
    return curve, [start, *curve.follow(start, span)]


def circle(uses=1):
    return Plane(lambda y, s: y * y + s * s - 1, lambda y, s: 2 * y, uses=uses)


@pytest.mark.parametrize("uses", [1, 3])
def test_a_circle_closes_and_has_two_folds(uses):
    curve, samples = followed(circle(uses), 0.9, 0, (-2, 2))
    assert curve.ending is Ending.LOOP
    close([np.hypot(*sample.x) for sample in samples], np.ones(len(samples)), 1e-9)
    folds = [
        curve.locate(a, b, lambda sample: sample.tangent[-1], (a.tangent[-1], b.tangent[-1]))[1].s
        for a, b in zip(samples, samples[1:], strict=False)
        if a.tangent[-1] * b.tangent[-1] < 0
    ]
    close(folds, [1, -1], 1e-9)


def test_the_last_step_lands_on_the_end_of_the_range():
    curve, samples = followed(circle(), 1, 0, (0, 0.6))
    assert curve.ending is Ending.RANGE and samples[-1].s == 0.6
    close(samples[-1].y, [0.8], 1e-9)


def test_the_problem_may_end_the_curve():
    curve, samples = followed(Plane(lambda y, s: y * (1 - s) - 1, lambda y, s: 1 - s, top=9), 1, 0, (0, 2))
    assert curve.ending is Ending.INFINITY and samples[-2].y < 9 < samples[-1].y


def test_a_jump_stops_the_curve():
    curve, samples = followed(Plane(lambda y, s: y - (s > 0.7), lambda y, s: 1), 0, 0, (0, 1))
    assert curve.ending is Ending.STUCK
    close(samples[-1].s, 0.7, 1e-6)
