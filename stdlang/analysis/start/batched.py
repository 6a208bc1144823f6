"""Settle a batch in lanes: run for ever longer times, until Newton's method can finish the way from where each is."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import scales
from stdlang.analysis.dynamics.field import VectorField, Workspace
from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.native.loader import aligned, attach
from stdlang.native.records import address_of
from stdlang.runtime import lane_driver, stiff_lanes, tolerances
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options
from stdlang.runtime.lanes import Constants, Lanes
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import controls, entry, records

_RTOL = 1e-6  # the run only has to choose the equilibrium
_FIRST_RUN = 8.0  # typical times
_ROUNDS = 20  # each doubles the time
_MOST_ATTEMPTS = 20_000  # in a round; a run that needs more is likely to be cycling
_STILL = 1e-9  # of its mean rate so far: a state that changes more slowly may have a limit


class Unfinished(NamedTuple):
    """A run that has used up its steps."""

    elapsed: float
    y: Floats


def suits(model: Compiled) -> bool:
    return lane_driver.suits(model, Options()) and not model.accumulators.all() and bool(stiff_lanes.plan(model))


def _first_run(model: Compiled, t: float) -> float:
    """From the spec's own values, so that it is the same whatever else is in a batch."""
    return _FIRST_RUN / scales.Scales(VectorField(ParameterSet.of(model), t, Workspace(model))).rate


def settle(
    parameters: ParameterSet, t: float, runs: Ints, halt: Ints | None, y: Floats, growing: Bools
) -> dict[int, Unfinished | None]:
    """Replace these rows of y by their equilibria. Return the runs that are in any doubt, and how far the slow got."""
    model, n = parameters.model, parameters.model.n_states
    elapsed = model.cached(("first run", t), lambda: _first_run(model, t))
    never = np.array([np.finfo(float).max])  # the one output time, which no run reaches
    lanes = Lanes(parameters, never, Options(_RTOL, halt=halt), np.empty((0, 1, model.n)))
    lanes.hold(t)
    lanes.record.most_attempts = _MOST_ATTEMPTS
    lanes.y[:, :n] = y
    lanes.atol[:] = tolerances.absolute(model, lanes.y, _RTOL, None)
    lanes.atol[:, n:] = math.inf
    methods = stiff_lanes.StiffLanes(lanes, parameters, "auto")
    newton = _Newton(parameters, t, lanes)
    sizes, present, is_left = scales.typical(model, np.abs(y)), y != 0, np.zeros(len(y), bool)
    is_left[runs] = True
    for _ in range(_ROUNDS):
        never[0] = 2 * elapsed
        lanes.controls[:, controls.ATTEMPTS] = 0.0
        methods.advance(runs, np.full(len(runs), elapsed), parameters.part)
        if not len(runs := lanes.going(runs)):
            break
        reached = lanes.y[runs, :n]
        present[runs] |= reached != 0
        verdicts, roots, rates = newton(runs, elapsed, reached, sizes[runs], present[runs])
        is_sure = verdicts == records.ARRIVED
        if model.accumulators.any():
            added = (reached - y[runs]) * model.accumulators
            grows = model.accumulators & (np.abs(rates) * elapsed > _STILL * np.abs(added))
            is_sure &= (grows | (added == 0)).all(axis=1)
            roots, growing[runs[is_sure]] = np.where(model.accumulators, y[runs], roots), grows[is_sure]
        y[runs[is_sure]], is_left[runs[is_sure]] = roots[is_sure], False
        if not len(runs := runs[verdicts == records.FAR]):
            break
        lanes.atol[runs, :n] = np.where(
            model.can_regrow & (lanes.y[runs, :n] > 0), tolerances.NONE, lanes.atol[runs, :n]
        )
        elapsed *= 2
    return {
        run: Unfinished(lanes.t[run], lanes.y[run, :n]) if lanes.status[run] == records.PAUSED else None
        for run in np.flatnonzero(is_left).tolist()
    }


class _Newton:
    """The compiled test of arrival, and its memory."""

    def __init__(self, parameters: ParameterSet, t: float, lanes: Lanes) -> None:
        model, width, plan = parameters.model, lanes.record.width, stiff_lanes.plan(parameters.model)
        assert plan
        self._moves = ~model.accumulators
        self._constants = Constants(parameters, "jacobian", width)
        self._record = s = records.Arrivals()
        s.width, s.n, s.first_sum, s.size, s.t = width, model.n_states, model.width, len(plan.uppers), t
        s.rates, s.partials = lanes.record.rates, model.address("jacobian", lanes.form)
        s.constants, s.constants_partials = lanes.record.constants, address_of(self._constants.record)
        s.p, s.entries = lanes.record.p, len(plan.slots)
        rows, columns = (np.ascontiguousarray(k, np.int64) for k in model.entries[:2])
        work = max(model.kernel("rates").work, model.kernel("jacobian").work)
        attach(s, p_partials=self._constants.in_lanes, rows=rows, columns=columns, **plan._asdict())
        attach(s, moves=self._moves.astype(np.int64), is_signed=(~model.unsigned).astype(float))
        attach(s, irregular=scales.irregular(s.n, 0), w=aligned(width * (2 + work)))
        attach(s, y=aligned(width * model.n), f=aligned(width * model.n), values=aligned(width * (s.entries + 1)))
        attach(
            s, factors=aligned(width * len(plan.unknowns)), vectors=aligned(width * s.size * records.ARRIVAL_VECTORS)
        )

    def __call__(
        self, runs: Ints, elapsed: float, y: Floats, sizes: Floats, present: Bools
    ) -> tuple[Floats, Floats, Floats]:
        """Each run's verdict and, if it has arrived, its root and the rates there."""
        s, verdicts, roots, rates = self._record, np.full(len(runs), records.FAR), y.copy(), sizes.copy()
        s.elapsed, s.queued = elapsed, len(runs)
        attach(s, queue=runs.astype(np.int64), states=roots, scales=rates, verdicts=verdicts)
        attach(s, present=np.ascontiguousarray(present & self._moves, float))
        entry.solver("arrive", s.width)(address_of(s))
        return verdicts, roots, rates
