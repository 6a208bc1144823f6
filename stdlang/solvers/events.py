"""Find where in a step a condition first changes, even if it has changed back by the step's end.

An event's condition counts when it turns true. A switch in a rate counts whichever way it is crossed.
"""

from __future__ import annotations

import numpy as np

from stdlang.native.functions import native
from stdlang.native.pointers import at
from stdlang.native.values import Doubles
from stdlang.solvers.records import SAMPLES, Run
from stdlang.solvers.steps import call_beside, interpolate

# The points just inside the ends reveal a turning point in the first or the last stretch.
_POINTS = np.array([0.0, 1e-4, *np.linspace(0, 1, SAMPLES - 2)[1:-1], 1 - 1e-4, 1.0])
NEVER = 2.0  # as a fraction of the step
_FAR = 0.01  # a margin that moves by less than this share of its distance from 0 says nothing about the step
_GROWTH = 3.0  # of a step in which no margin turned, so that the next has at most three turns
_MANY_TURNS = 3
_BISECTIONS = 54  # one for each bit of a double
_SECTIONS = 40  # each keeps 0.55 of the bracket; at 1e-10 of it a margin is flat to rounding error


@native
def _probe(run: Run, h: float, x: float, row: int) -> Doubles:
    """The side of every condition, and then their margins."""
    out = at(run.samples, 2 * run.n_conditions * row)
    interpolate(run.dense, run.n, x, run.stage)
    call_beside(run, run.conditions, run.p_conditions, run.t + x * h, run.stage, out)
    return out


@native
def _differs(run: Run, k: int, value: float, side: float) -> bool:
    """Any number but 0 is true for an event. A switch that is undefined is in a branch that is not taken."""
    if k < run.n_events:
        return (value != 0.0) != (side != 0.0)
    return value < side or value > side


@native
def _bisect(run: Run, h: float, k: int, side: float, before: float, after: float) -> float:
    """The first point that is no longer on this side."""
    for _ in range(_BISECTIONS):
        middle = 0.5 * (before + after)
        if _differs(run, k, _probe(run, h, middle, SAMPLES)[k], side):
            after = middle
        else:
            before = middle
    return after


@native
def _excursion(run: Run, h: float, k: int, side: float, low: float, high: float) -> float:
    """Close in on the margin's turning point, until the condition is found to differ."""
    for _ in range(_SECTIONS):
        a, b = low + 0.45 * (high - low), low + 0.55 * (high - low)
        found = _probe(run, h, a, SAMPLES)
        if _differs(run, k, found[k], side):
            return a
        left = abs(found[run.n_conditions + k])
        low, high = (low, b) if left < abs(_probe(run, h, b, SAMPLES)[run.n_conditions + k]) else (a, high)
    return NEVER


@native
def _scan(run: Run, h: float, k: int, latest: float) -> tuple[float, float]:
    """Where an event's condition is first seen to be false, and where the condition next counts."""
    stride = 2 * run.n_conditions
    margin = at(run.samples, run.n_conditions + k)
    side = run.holds[k] if k < run.n_events else run.samples[k]
    waits = k < run.n_events and side != 0.0  # for the condition to lapse
    cleared = NEVER if waits else 0.0
    spread = 0.0
    for s in range(1, SAMPLES):
        spread = max(spread, abs(margin[s * stride] - margin[0]))
    for s in range(1, SAMPLES):
        if s > 1 and _POINTS[s - 2] > latest:
            break
        if _differs(run, k, run.samples[s * stride + k], side):
            if not waits:
                return cleared, _bisect(run, h, k, side, _POINTS[s - 1], _POINTS[s])
            waits, side, cleared = False, 0.0, _POINTS[s]
        elif s > 1 and cleared != _POINTS[s - 1]:
            nearest = abs(margin[(s - 1) * stride])
            if nearest < min(spread, abs(margin[(s - 2) * stride])) and nearest <= abs(margin[s * stride]):
                x = _excursion(run, h, k, side, _POINTS[s - 2], _POINTS[s])
                if x != NEVER and waits:
                    return x, _bisect(run, h, k, 0.0, x, _POINTS[s])
                if x != NEVER:
                    return cleared, _bisect(run, h, k, side, _POINTS[s - 2], x)
    return cleared, NEVER


@native
def first_change(run: Run, h: float) -> float:
    """The fraction of the step at which a condition first counts, or NEVER. `run.crossed` says which."""
    for s in range(SAMPLES):
        _probe(run, h, _POINTS[s], s)
    lapses, first = at(run.samples, 2 * run.n_conditions * (SAMPLES + 1)), NEVER
    for k in range(run.n_conditions):
        lapses[k], changes = _scan(run, h, k, first)
        if changes < first:
            first, run.crossed = changes, k
    return first


@native
def longest_step(run: Run, h: float) -> float:
    """The next step's limit, so that the samples keep up with a margin that swings, such as sin(x)."""
    stride, most = 2 * run.n_conditions, -1
    for k in range(run.n_conditions):
        margin, turns = at(run.samples, run.n_conditions + k), 0
        spread, nearest = 0.0, abs(margin[0])
        for s in range(1, SAMPLES):
            here = margin[s * stride]
            spread, nearest = max(spread, abs(here - margin[0])), min(nearest, abs(here))
            if s < SAMPLES - 1:
                turns += (here - margin[(s - 1) * stride]) * (margin[(s + 1) * stride] - here) < 0.0
        most = max(most, turns) if spread > _FAR * nearest else most
    if most > 0:
        return h if most < _MANY_TURNS else 0.5 * h
    return max(run.h_conditions, h * (_GROWTH if most == 0 else 2.0 * _GROWTH))


@native
def clear_lapsed(run: Run, fraction: float) -> None:
    """Once the step is taken as far as this fraction, events whose conditions lapsed in it can fire again."""
    lapses = at(run.samples, 2 * run.n_conditions * (SAMPLES + 1))
    for k in range(run.n_events):
        if lapses[k] <= min(fraction, 1.0):
            run.holds[k] = 0.0
