"""What becomes of a run, where the equilibria do not tell."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Literal, TypeAlias

import numpy as np

from stdlang.analysis.bifurcations import cycles
from stdlang.analysis.dynamics.flow import flow
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria.classification import Root
from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError
from stdlang.runtime.driver import Options, Simulation

Fate: TypeAlias = Literal["oscillations", "extinction", "unbounded growth", "unknown"]

_FIRST_RUN, _LONGER, _RUNS = 10.0, 4.0, 6  # in typical times; the first is too short for a decline to underflow
_ROWS, _RTOL = 2001, 1e-7  # enough to see each turn, and to tell a small cycle from the run's error
_LEAST_TURNS, _LEAST_SWING = 8, 1e-4  # of a state that oscillates: in half a run, and as a share of its peak
_STEADY = 1.5  # a swing that changes by less than this factor, from one quarter of a run to the next, is sustained
_VAST = 1e6  # a population that changes by this factor, and goes on doing so, has no bound
_NOISE = 1e-12  # of the population: a state that stays smaller may be only the error of the run
_NUDGE = 0.01  # of the way from an equilibrium to the initial state, which keeps the conserved totals


def _path(system: System, y: Floats, duration: float) -> Floats:
    """With delays there is no flow on the states alone, so the run is the model's own."""
    times = np.linspace(0, duration, _ROWS)
    if not system.model.checked.lagged:
        return flow(system, y, times, _RTOL)
    if system.model.is_autonomous and not system.model.checked.events:
        with suppress(SolveError):
            return Simulation(system.parameters, system.t + times, Options(_RTOL)).solve().out[:, : system.n]
    return np.full((_ROWS, system.n), np.nan)


def of_run(system: System, roots: Sequence[Root]) -> Fate:
    """Where no equilibrium is stable. The run starts half way from the initial state to the most infected one."""
    y = (system.start + roots[-1].y) / 2 if roots else system.start
    living = ~system.model.accumulators
    size = np.abs(y[living]).sum()
    for duration in _FIRST_RUN / system.rate * _LONGER ** np.arange(_RUNS):
        path = _path(system, y, duration)
        if not np.isfinite(path).all():
            break
        y, late = path[-1], path[_ROWS // 2 :, living]
        earlier, later = (np.abs(part).sum(axis=1).max() for part in np.array_split(late, 2))
        if later > _VAST * size and later > _STEADY * earlier:
            return "unbounded growth"
        if later < size / _VAST and later <= earlier / _STEADY:
            return "extinction"
        if _is_sustained(late, _NOISE * later):
            return "oscillations"
    return "unknown"


def _is_sustained(path: Floats, noise: float) -> bool:
    turns = np.diff(path > (path.min(axis=0) + path.max(axis=0)) / 2, axis=0).sum(axis=0)
    earlier, later = (np.ptp(part, axis=0) for part in np.array_split(path, 2))
    is_steady = (earlier < _STEADY * later) & (later < _STEADY * earlier)
    is_real = later > np.maximum(_LEAST_SWING * np.abs(path).max(axis=0), noise)
    return bool(((turns >= _LEAST_TURNS) & is_steady & is_real).any())


def has_cycle(system: System, roots: Sequence[Root]) -> bool:
    """Whether a run that spirals out from an endemic equilibrium settles on a stable cycle.

    Beside a stable equilibrium, oscillations may be only a long transient. So the cycle itself must be found.
    """
    spirals = [r.y for r in roots if r.kind == "endemic" and r.eigenvalues[r.eigenvalues.real > 0].imag.any()]
    return not system.model.checked.lagged and any(_reaches_cycle(system, y) for y in spirals)


def _reaches_cycle(system: System, y: Floats) -> bool:
    first = y + _NUDGE * (system.start - y)
    try:
        orbit = cycles.settled_on(system, lambda times: flow(system, first, np.append(0.0, times))[1:])
    except SolveError:
        return False
    return orbit.multipliers is not None and bool((np.abs(orbit.multipliers) < 1).all())
