"""Find where in a step a condition first changes, even if it has changed back by the step's end.

An event's condition counts when it turns true. A switch in a rate counts whichever way it is crossed.
"""

from __future__ import annotations

import numpy as np

from stdlang.native.functions import inlined, native
from stdlang.native.lanes import where
from stdlang.native.maths import fabs
from stdlang.native.pointers import at
from stdlang.native.values import Doubles, Number, Pointer
from stdlang.solvers.records import SAMPLES, Run
from stdlang.solvers.steps import as_history, call_beside, interpolate, larger, smaller

# The points just inside the ends reveal a turning point in the first or the last stretch.
POINTS = np.array([0.0, 1e-4, *np.linspace(0, 1, SAMPLES - 2)[1:-1], 1 - 1e-4, 1.0])
NEVER = 2.0  # as a fraction of the step
_NEAREST = 1e-13  # times |t|: a switch that is nearer is not worth a step of its own
CAUTION = 0.01  # of the first step, while nothing is known of how fast the conditions change
_SHORT_OF = 1e-9  # the share of a step by which it stops short of a switch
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
        if s > 1 and POINTS[s - 2] > latest:
            break
        if _differs(run, k, run.samples[s * stride + k], side):
            if not waits:
                return cleared, _bisect(run, h, k, side, POINTS[s - 1], POINTS[s])
            waits, side, cleared = False, 0.0, POINTS[s]
        elif s > 1 and cleared != POINTS[s - 1]:
            nearest = abs(margin[(s - 1) * stride])
            if nearest < min(spread, abs(margin[(s - 2) * stride])) and nearest <= abs(margin[s * stride]):
                x = _excursion(run, h, k, side, POINTS[s - 2], POINTS[s])
                if x != NEVER and waits:
                    return x, _bisect(run, h, k, 0.0, x, POINTS[s])
                if x != NEVER:
                    return cleared, _bisect(run, h, k, side, POINTS[s - 2], x)
    return cleared, NEVER


@native
def first_change(run: Run, h: float) -> float:
    """The fraction of the step at which a condition first counts, or NEVER. `run.crossed` says which."""
    for s in range(SAMPLES):
        _probe(run, h, POINTS[s], s)
    lapses, first = at(run.samples, 2 * run.n_conditions * (SAMPLES + 1)), NEVER
    for k in range(run.n_conditions):
        lapses[k], changes = _scan(run, h, k, first)
        if changes < first:
            first, run.crossed = changes, k
    return first


@inlined
def step_limit(samples: Pointer[Number], n_conditions: int, h: Number, before: Number) -> Number:
    """The next step's limit, so that the samples keep up with a margin that swings, such as sin(x)."""
    stride, most = 2 * n_conditions, 0.0 * h - 1.0
    for k in range(n_conditions):
        margin, turns = at(samples, n_conditions + k), 0.0 * h
        spread, nearest = 0.0 * h, fabs(margin[0])
        for s in range(1, SAMPLES):
            here = margin[s * stride]
            spread, nearest = larger(fabs(here - margin[0]), spread), smaller(fabs(here), nearest)
            if s < SAMPLES - 1:
                is_turn = (here - margin[(s - 1) * stride]) * (margin[(s + 1) * stride] - here) < 0.0
                turns = where(is_turn, turns + 1.0, turns)
        most = where(spread > _FAR * nearest, larger(turns, most), most)
    grown = larger(h * where(most == 0.0, _GROWTH, 2.0 * _GROWTH), before)
    return where(most > 0.0, where(most < _MANY_TURNS, h, 0.5 * h), grown)


@native
def longest_step(run: Run, h: float) -> float:
    return step_limit(run.samples, run.n_conditions, h, run.h_conditions)


@inlined
def aim(run: Run, h: float, fraction: float) -> bool:
    """A step across a switch may have had no stage in a narrow window, so take it again, as far as the switch."""
    if fraction > 1.0 - _SHORT_OF or run.crossed < run.n_events or run.aimed:
        return False
    if fraction * h < max(_SHORT_OF * h, _NEAREST * abs(run.t)):
        return False
    run.aimed, run.h, run.h_dense = 1, fraction * h * (1.0 - _SHORT_OF), 0.0
    if run.history:
        as_history(run.history).count -= 1
    return True


@native
def clear_lapsed(run: Run, fraction: float) -> None:
    """Once the step is taken as far as this fraction, events whose conditions lapsed in it can fire again."""
    lapses = at(run.samples, 2 * run.n_conditions * (SAMPLES + 1))
    for k in range(run.n_events):
        if lapses[k] <= min(fraction, 1.0):
            run.holds[k] = 0.0
