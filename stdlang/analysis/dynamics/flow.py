"""Integrate a system with its time held still and its events left out. It must have no delays."""

from __future__ import annotations

from typing import Any

import numpy as np

from stdlang.analysis.dynamics.system import System
from stdlang.runtime import integrator, tolerances
from stdlang.solvers import records


def flow(system: System, y: Any, times: Any, rtol: float = 1e-11) -> Any:
    """The states at the times, from y at time 0; NaN if the run fails."""
    model = system.model
    stepper, out = integrator.borrow(model), np.empty((len(times), model.width))
    run, first = stepper.run, np.append(y, np.zeros(model.n - system.n))
    watched = run.n_conditions, run.n_events
    try:
        stepper.start(system.parameters, 0.0, first, times, out, rtol, "auto")
        stepper.atol[: system.n] = np.where(model.unsigned & (y > 0), tolerances.NONE, 1e-3 * rtol * system.scale)
        stepper.atol[system.n :] = np.inf
        run.t_low = run.t_high = system.t
        run.t_end, run.h_max, run.closing, run.budget = times[-1], np.inf, 1, 100_000
        run.n_conditions = run.n_events = 0
        stepper.solve(stepper.address)
        while run.status == records.STIFF:
            stepper.consider_stiff()
            stepper.solve(stepper.address)
        return out[:, : system.n] if run.status == records.DONE else np.full((len(times), system.n), np.nan)
    finally:
        run.n_conditions, run.n_events = watched
        stepper.release()
