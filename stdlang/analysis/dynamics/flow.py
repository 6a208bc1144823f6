"""Integrate a system with its time held still and its events left out. It must have no delays."""

from __future__ import annotations

import numpy as np

from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError
from stdlang.runtime import tolerances
from stdlang.runtime.driver import Held, Options, Simulation


def flow(system: System, y: Floats, times: Floats, rtol: float = 1e-11) -> Floats:
    """The states at the times, from y at time 0; NaN if the run fails."""
    model, n = system.model, system.n
    first = np.zeros(model.n)
    first[:n] = y
    atol = np.where(model.unsigned & (y > 0), tolerances.NONE, tolerances.DEPTH * rtol * system.scale)
    if model.n > n:  # counts are not wanted, so they do not limit the step
        atol = np.append(atol, np.full(model.n - n, np.inf))
    try:
        return Simulation(system.parameters, times, Options(rtol), first, Held(system.t, atol)).solve().out[:, :n]
    except SolveError:
        return np.full((len(times), n), np.nan)
