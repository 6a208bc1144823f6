"""Find where in a step a condition first turns true, even if it is false again by the step's end."""

from __future__ import annotations

from typing import Any

import numpy as np

from stdlang.native.functions import native
from stdlang.native.pointers import at
from stdlang.solvers.records import SAMPLES
from stdlang.solvers.steps import call_beside, interpolate

# The points just inside the ends reveal a turning point in the first or the last stretch.
_POINTS = np.array([0.0, 1e-4, *np.linspace(0, 1, SAMPLES - 2)[1:-1], 1 - 1e-4, 1.0])
_NEVER = 2.0


@native
def _probe(run: Any, h: float, x: float, row: int) -> Any:
    """The truth and the margin of every condition, in turn."""
    out = at(run.samples, 2 * run.n_events * row)
    interpolate(run.dense, run.n, x, run.stage)
    call_beside(run, run.conditions, run.p_conditions, run.t + x * h, run.stage, out)
    return out


@native
def _bisect(run: Any, h: float, event: int, false: float, true: float) -> float:
    for _ in range(54):
        middle = 0.5 * (false + true)
        if _probe(run, h, middle, SAMPLES)[2 * event] != 0.0:
            true = middle
        else:
            false = middle
    return true


@native
def _excursion(run: Any, h: float, event: int, holds: bool, low: float, high: float) -> float:
    """Close in on the margin's turning point, until the condition is found to differ."""
    for _ in range(40):
        a, b = low + 0.45 * (high - low), low + 0.55 * (high - low)
        found = _probe(run, h, a, SAMPLES)
        if (found[2 * event] != 0.0) != holds:
            return a
        left = abs(found[2 * event + 1])
        low, high = (low, b) if left < abs(_probe(run, h, b, SAMPLES)[2 * event + 1]) else (a, high)
    return _NEVER


@native
def _scan(run: Any, h: float, event: int) -> tuple[float, float]:
    """Where the condition is first seen to be false, and where it next turns true."""
    stride = 2 * run.n_events
    margin = at(run.samples, 2 * event + 1)
    holds = run.holds[event] != 0.0
    cleared = _NEVER if holds else 0.0
    spread = 0.0
    for s in range(1, SAMPLES):
        spread = max(spread, abs(margin[s * stride] - margin[0]))
    for s in range(1, SAMPLES):
        now = run.samples[s * stride + 2 * event] != 0.0
        if now and not holds:
            return cleared, _bisect(run, h, event, _POINTS[s - 1], _POINTS[s])
        if holds and not now:
            holds, cleared = False, _POINTS[s]
        elif s > 1 and cleared != _POINTS[s - 1]:
            nearest = abs(margin[(s - 1) * stride])
            if nearest < min(spread, abs(margin[(s - 2) * stride])) and nearest <= abs(margin[s * stride]):
                x = _excursion(run, h, event, holds, _POINTS[s - 2], _POINTS[s])
                if x != _NEVER and holds:
                    return x, _bisect(run, h, event, x, _POINTS[s])
                if x != _NEVER:
                    return cleared, _bisect(run, h, event, _POINTS[s - 2], x)
    return cleared, _NEVER


@native
def first_event(run: Any, h: float) -> float:
    """The fraction of the step at which an event fires, or 2. Conditions that lapse before then are cleared."""
    for s in range(SAMPLES):
        _probe(run, h, _POINTS[s], s)
    lapses, first = at(run.samples, 2 * run.n_events * (SAMPLES + 1)), _NEVER
    for event in range(run.n_events):
        lapses[event], fires = _scan(run, h, event)
        first = min(first, fires)
    for event in range(run.n_events):
        if lapses[event] <= min(first, 1.0):
            run.holds[event] = 0.0
    return first
