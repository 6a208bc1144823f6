"""Find equilibria by following the flow: where a run ends, and the saddle between two basins of attraction."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import faces, settle
from stdlang.analysis.dynamics.flow import flow
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Floats

_RTOL = 1e-4  # a run has only to stay in its basin
_LEGS = (20, 200, 2000)  # typical times
LEG_COUNT = len(_LEGS)
_ROWS, _MOST_NUMBERS = 200, 400_000  # of a leg
_TURNS, _SWING = 3, 1e-2  # a state that turns so often, by so much of its peak, oscillates
_UNBOUNDED = 1e6  # of a state's scale
_DIED_OUT = 1e-250  # of its scale: near the least tolerance a state is noise, which swings and goes below 0
_ARRIVED = 1e-3  # relative
_BISECTIONS, _SLOWEST = 14, 3  # of a segment between two basins; the points of a run that are tried


class Leg(NamedTuple):
    """A part of a run. `limit` is where implicit steps lead from its end."""

    path: Floats
    limit: Floats | None

    def oscillates(self) -> bool:
        late = self.path[len(self.path) // 2 :]
        turns = (np.diff(np.sign(np.diff(late, axis=0)), axis=0) != 0).sum(axis=0)
        return bool(((turns >= _TURNS) & (np.ptp(late, axis=0) > _SWING * np.abs(late).max(axis=0))).any())


def _path(system: System, y: Floats, length: float) -> Floats:
    """With delays there is no flow on the states alone, and implicit steps must serve."""
    if system.model.checked.lagged:
        return y[None]
    rows = max(2, min(_ROWS, _MOST_NUMBERS // system.n))
    path = flow(system, y, np.linspace(0, length / system.rate, rows), _RTOL)
    return np.where(np.abs(path) < _DIED_OUT * system.scale, 0.0, path)


def legs(system: System, y: Floats) -> Iterator[Leg]:
    """Ever longer parts of the run from y, for as long as it is bounded."""
    face = faces.closure(system, y != 0)
    for length in _LEGS:
        path = _path(system, y, length)
        y = path[-1]
        if not (np.abs(y) < _UNBOUNDED * system.scale).all() or (y < 0)[~system.model.is_density].any():
            return
        yield Leg(path, settle.relax(system, y, face))


def distance(system: System, path: Floats, y: Floats) -> Floats:
    return np.asarray(np.abs((path - y) / system.scales.size(y, 1.0)).max(axis=-1))


def has_arrived(system: System, leg: Leg, y: Floats) -> bool:
    return bool(distance(system, leg.path[-1], y) < _ARRIVED)


def mountain_pass(system: System, a: Floats, b: Floats) -> Iterator[Floats]:
    """Guesses at a saddle between two stable states: a run from the boundary of their basins lingers beside it."""
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        share = (low + high) / 2
        start = a + share * (b - a)
        path = _path(system, start, _LEGS[0])
        if not np.isfinite(path).all():
            break
        end = settle.relax(system, path[-1], faces.closure(system, start != 0))
        if end is None:
            break
        yield end
        low, high = (share, high) if distance(system, end, a) < _ARRIVED else (low, share)
    speeds = np.array([np.abs(system.rates(y) / system.scales.size(y, 1.0)).max() for y in path])
    clearance = np.minimum(distance(system, path, a), distance(system, path, b))
    with np.errstate(all="ignore"):
        yield from path[np.argsort(np.where(clearance > _ARRIVED, speeds / clearance, np.inf))[:_SLOWEST]]
