"""Hand the runs of a batch that turn out to be stiff to the stiff method, which keeps them to the end."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from stdlang.base.arrays import Floats, Ints
from stdlang.native.loader import aligned, attach
from stdlang.native.records import address_of
from stdlang.runtime import elimination
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.elimination import Elimination
from stdlang.runtime.lanes import Constants, Lanes, at_least_two
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import controls, entry, records
from stdlang.solvers.records import DENSE, RADAU

_SOLVER = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_BREAK_EVEN = 400.0  # explicit steps that cost as much as the rest of a small model's run by the stiff method
_STEPS_PER_STATE, _MOST_STEPS = 8.0, 2000.0  # the same for a larger model, whose algebra weighs more
_MOST_STATES = 5000  # beyond this the factors of several runs take much memory, and those of one fill the cache


def plan(model: Compiled) -> Elimination | None:
    """How to factorise the model's Jacobian in lanes, unless it is too large."""
    return model.cached("elimination", lambda: _plan(model))


def _plan(model: Compiled) -> Elimination | None:
    if model.n > _MOST_STATES:
        return None
    pattern = model.kernel("jacobian").pattern
    assert pattern
    rows, columns, _ = model.entries
    return elimination.plan(rows, columns, pattern.size)


class StiffLanes:
    """Nothing is compiled or allocated until a run needs it."""

    def __init__(self, lanes: Lanes, parameters: ParameterSet, method: str) -> None:
        self._lanes, self._parameters = lanes, parameters
        self._is_stiff = np.full(parameters.batch, method == "stiff")
        steps = min(max(_BREAK_EVEN, _STEPS_PER_STATE * lanes.model.n), _MOST_STEPS)
        lanes.record.break_even = steps if method == "auto" else math.inf

    def advance(self, runs: Ints, until: Floats, parameters_of: Callable[[Ints], ParameterSet]) -> None:
        """Do as `Lanes.advance` does, by the method that suits each run."""
        lanes = self._lanes
        lanes.controls[runs, controls.UNTIL] = until
        explicit = ~self._is_stiff[runs]
        lanes.advance(runs[explicit], until[explicit])
        found = lanes.status[runs] == records.STIFF
        self._is_stiff[runs[found]] = True
        lanes.status[runs[found]] = records.DONE
        lanes.controls[runs[found], controls.EVIDENCE] = 0.0
        runs = runs[~explicit | found & (lanes.t[runs] < until)]
        if not len(runs):
            return
        if self._radau is None:
            lanes.give_up(runs)
            return
        self._constants.update(at_least_two(runs), parameters_of(at_least_two(runs)))
        lanes.record.queued = len(runs)
        attach(lanes.record, queue=runs.astype(np.int64))
        _SOLVER(entry.address("stiff_sweep", lanes.record.width))(address_of(lanes.record), address_of(self._radau))
        lanes.returned()

    @cached_property
    def _constants(self) -> Constants:
        return Constants(self._parameters, "jacobian", self._lanes.record.width)

    @cached_property
    def _radau(self) -> records.LaneRadau | None:
        model, width = self._lanes.model, self._lanes.record.width
        if (steps := plan(model)) is None:
            return None
        m = records.LaneRadau()
        m.jacobian, m.constants = model.address("jacobian", self._lanes.form), address_of(self._constants.record)
        m.entries, m.size = len(steps.slots), len(steps.uppers)
        attach(m, p=self._constants.in_lanes, w=aligned(width * (1 + model.kernel("jacobian").work)), **steps._asdict())
        attach(m, values=aligned(width * m.entries), factors=aligned(width * RADAU * len(steps.unknowns)))
        attach(m, sides=aligned(width * RADAU * m.size), z=aligned(width * RADAU * model.n), last=aligned(width * 2))
        attach(self._lanes.record, dense=aligned(width * (DENSE + 1) * model.n))
        return m
