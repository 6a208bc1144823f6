"""Settle a parameter set or a batch: in lanes where the result can be verified there, and otherwise one at a time."""

from __future__ import annotations

import numpy as np

from stdlang.analysis.start import batched
from stdlang.base.arrays import Ints
from stdlang.base.errors import SolveError
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.runtime.start import Start


def settle(parameters: ParameterSet, t: float, halt: Ints | None) -> Start:
    model, n = parameters.model, parameters.model.n_states
    declared = parameters.initial(t)
    y, growing = declared.copy(), np.zeros((parameters.batch, n), bool)
    reasons = {}
    runs = np.setdiff1d(np.arange(parameters.batch), list(parameters.faults(t)))  # their drivers report the others
    with np.errstate(all="ignore"):
        in_lanes = batched.suits(model)
        left = (
            batched.settle(parameters, t, runs, halt, y[:, :n], growing) if in_lanes else dict.fromkeys(runs.tolist())
        )
        for run, unfinished in left.items():
            from stdlang.analysis.start import single

            if halt is not None and halt[0]:
                raise KeyboardInterrupt
            try:
                y[run, :n], growing[run] = single.settle(parameters.part([run]), t, unfinished)
            except SolveError as error:
                reasons[run] = str(error)
    before, after = (np.count_nonzero(rows[:, :n] * model.infected, axis=1) for rows in (declared, y))
    return Start(y, reasons, np.asarray((before > 0) & (after == 0)), growing)
