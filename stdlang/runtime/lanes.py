"""Run a batch of parameter sets in SIMD lanes."""

from __future__ import annotations

import numpy as np

from stdlang.base.arrays import Bools, Floats
from stdlang.native.loader import aligned, attach
from stdlang.native.records import LANES, address_of
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import entry, records
from stdlang.solvers.records import CONTROLS, DENSE, STAGES

_WIDEST = 600  # numbers in one run; a larger model is vectorised over its groups already, and would leave the cache
_FEW_TIMES = 40  # up to here it is cheaper to end a step on each output than to interpolate
_MOST_STEPS = 100_000  # a run that needs more is left to the driver, which can say why


def suit(model: Compiled, options: Options) -> bool:
    if not model.is_plain or model.n > model.n_states or options.method == "stiff":
        return False
    kernel = model.kernel("rates")
    constants = sum(model.hoisting("rates").equations.variables[name].size for name in kernel.constants)
    simple = all(o.code.in_lanes for o in kernel.operations) and not model.densities and not model.is_timed
    return simple and options.max_step == np.inf and model.n + (kernel.work + constants) / 8 <= _WIDEST


def solve(parameters: ParameterSet, times: Floats, options: Options, atol: Floats, out: Floats) -> Bools:
    """Fill run × time × state, and return which runs succeeded."""
    model, batch = parameters.model, records.Batch()
    constants = parameters.constants("rates")
    starts = np.concatenate([parameters.initial(float(times[0])), atol, constants], axis=1)
    status = np.full(len(out), records.STALLED, np.int64)
    memory = aligned(LANES * (CONTROLS + constants.shape[1] + (5 + STAGES + DENSE) * model.n))
    work = aligned(LANES * (2 + model.kernel("rates").work))
    batch.rates = model.address("rates", "lanes")
    batch.n = model.n
    batch.constants = constants.shape[1]
    batch.runs = len(out)
    batch.rtol = options.rtol
    batch.n_times = len(times)
    batch.interpolates = len(times) > _FEW_TIMES
    batch.most_steps = _MOST_STEPS
    halt = np.zeros(1, np.int64) if options.halt is None else options.halt
    attach(batch, starts=starts, times=times, out=out, status=status, memory=memory, w=work, halt=halt)
    entry.solver("sweep")(address_of(batch))
    return status == records.DONE
