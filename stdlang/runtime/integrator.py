"""The memory that the compiled integrator works in. It is kept between runs, as setting it up takes longer than a short
run.
"""

from __future__ import annotations

import ctypes
from functools import cached_property
from typing import Any

import numpy as np

from stdlang.base import limits
from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError
from stdlang.ir import operations as op
from stdlang.ir.routines import KernelName
from stdlang.native.loader import aligned, attach, pointer
from stdlang.native.records import NODES, address_of
from stdlang.runtime import ordering
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import entry, records
from stdlang.solvers.records import DENSE, SAMPLES, STAGES

KERNEL = ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 4)
_WORTH = 150.0  # explicit steps that it takes for the stiff method to pay, if its algebra is cheap
_PATIENCE = 10
_SMALL = 6  # states
_COLLOCATED = {op.ADD, op.MUL, op.DIVIDE, op.RATIO, op.TIMES_OR_ZERO, op.EXP, op.LOG}  # smooth, and vectorised


class Integrator:
    def __init__(self, model: Compiled) -> None:
        self.model, n = model, model.n
        self.run = run = records.Run()
        self.solve = entry.solver("advance")
        self.address = address_of(run)
        self.parameters: Any = None
        self._held: dict[str, Any] = {}
        self.atol, self.tally = self._own(run, "atol", n), self._own(run, "tally", n)
        self.slopes = self._own(run, "slopes", STAGES * n)
        pair = self._own(run, "y", n), self._own(run, "y_new", n)
        self._states = {pointer(array): array for array in pair}
        self._own(run, "stage", n)
        self._own(run, "dense", DENSE * n)
        self._make_room("rates")
        run.rates, run.n, run.first_count, run.width = model.address("rates"), n, model.n_states, model.width
        self._cost = (
            n
            + model.kernel("rates").work
            + sum(
                model.equations.variables[name].size
                for name in model.kernel("rates").constants
                if name in model.equations.variables
            )
        )
        self.watched = np.flatnonzero(model.can_regrow)
        self.marks = np.zeros(len(self.watched), np.int64)
        attach(run, watched=self.watched, marks=self.marks)
        run.n_events = len(model.checked.whens)
        run.n_conditions = sum(model.equations.variables[name].size for name in model.checked.conditions) // 2
        if run.n_conditions:
            run.conditions = model.address("conditions")
            self.holds = self._own(run, "holds", run.n_events)
            self._own(run, "samples", 2 * run.n_conditions * (SAMPLES + 2))
            self._make_room("conditions")
        self.past = self._history() if model.checked.lagged else None

    def _own(self, record: Any, field: str, size: int) -> Any:
        return self._lend(record, field, aligned(size))

    def _lend(self, record: Any, field: str, array: Any) -> Any:
        self._held[f"{type(record).__name__}.{field}"] = array
        attach(record, **{field: array})
        return array

    def _make_room(self, kernel: KernelName) -> None:
        if self.model.kernel(kernel).work >= len(self._held.get("Run.w", ())):
            self._own(self.run, "w", self.model.kernel(kernel).work + 1)

    @property
    def y(self) -> Any:
        return self._states[self.run.y]

    def start(self, parameters: ParameterSet, t: float, y: Any, times: Any, out: Any, rtol: float, method: str) -> None:
        """The caller keeps `times` and `out` alive."""
        run = self.run
        self.y[:] = y
        run.times, run.n_times, run.out = pointer(times), len(times), pointer(out)
        run.t, run.rtol, run.patience = t, rtol, _PATIENCE
        run.written = run.negatives = run.steps = run.rejected = run.evidence = run.implicit = run.n_watched = 0
        run.crossings = run.aimed = 0
        run.h = run.h_dense = run.error = 0.0
        run.worth = _WORTH if method == "auto" else 0.0
        self.budget = 2 + 400_000 // (self._cost + 8)  # steps between chances for Ctrl-C
        if run.first_count < run.n:
            self.tally[:] = 0.0
        if parameters is not self.parameters:
            self.use(parameters)
        if self.past:
            self.past.count = 0
            self._held["History.before"][:] = y
        if method == "stiff":
            self.allow_stiff()
            run.method = records.IMPLICIT
        else:
            run.method = records.COLLOCATION if method == "auto" and self._collocates else records.EXPLICIT

    def use(self, parameters: ParameterSet) -> None:
        self.parameters = parameters
        self._lend(self.past or self.run, "p", parameters.constants("rates"))
        if self.run.n_conditions:
            self._lend(self.run, "p_conditions", parameters.constants("conditions"))
        if self.run.implicit:
            self._lend(self._radau, "p", parameters.constants("jacobian"))
        if self.past:
            lags = self._held["History.lags"]
            for copy, lagged in self.model.checked.lagged.items():
                place = self.model.layout[copy]
                lags[place.start - self.model.n : place.stop - self.model.n] = parameters.number(lagged.lag)
            self.past.shortest = lags[lags > 0].min(initial=np.inf)

    def watch(self) -> None:
        """Note any class that sinks below the absolute tolerance."""
        size = np.abs(self.y[self.watched])
        self.marks[:] = np.where((size > 0) & (size < self.atol[self.watched]), records.SUNK, records.RESOLVED)
        self.run.n_watched = len(self.watched)

    def consider_stiff(self) -> None:
        """The explicit method has found stiffness. Switch, if the linear algebra is cheap enough for that to pay."""
        run = self.run
        shape = self._skyline
        run.worth = _WORTH * max(1.0, (shape.cost + 4 * shape.half) / (40 * self._cost))
        if run.t_end - run.t > run.worth * run.h and shape.half <= limits.ELEMENTS:
            self.allow_stiff()
        else:
            run.evidence = 0

    def allow_stiff(self) -> None:
        self.run.radau, self.run.implicit = address_of(self._radau), entry.address("implicit")
        self._lend(self._radau, "p", self.parameters.constants("jacobian"))
        self.budget = min(self.budget, 1 + int(2e7 // self._skyline.cost)) if self._skyline.cost else self.budget

    @cached_property
    def _collocates(self) -> bool:
        """Set up the method for small models, if this is one. Its nodes would miss a corner, and a C function takes one
        at a time.
        """
        model, kernel = self.model, self.model.kernel("rates")
        if (
            model.n > _SMALL
            or self._cost > 12 * _SMALL
            or model.checked.lags
            or model.checked.state_switches
            or not kernel.operations <= _COLLOCATED
        ):
            return False
        self.run.collocate, self.run.node_rates = entry.address("collocate"), model.address("rates", "nodes")
        self._own(self.run, "nodes", NODES * (3 + 3 * model.n + kernel.work))
        return True

    @cached_property
    def _skyline(self) -> ordering.Skyline:
        return self.model.cached("skyline", lambda: ordering.skyline(self.model))

    @cached_property
    def _radau(self) -> Any:
        radau, shape = records.Radau(), self._skyline
        if shape.half > limits.ELEMENTS:
            raise SolveError('the Jacobian is too dense for the stiff method. Use method="explicit", or fewer groups.')
        radau.slopes, radau.entries = self.model.address("jacobian"), len(shape.slots)
        radau.size, radau.half = len(shape.order), shape.half
        for field in ("order", "first", "starts", "slots"):
            self._lend(radau, field, getattr(shape, field))
        sizes = {
            "values": radau.entries,
            "factors": 6 * (2 * shape.half + radau.size),
            "sides": 6 * radau.size,
        }
        for field, size in (sizes | {"z": records.RADAU * self.model.n}).items():
            self._own(radau, field, size)
        self._make_room("jacobian")
        return radau

    def _history(self) -> Any:
        past, model = records.History(), self.model
        past.rates, past.n, past.copies = self.run.rates, model.n, model.width - model.n
        self._lend(past, "sources", model.sources[model.n :].copy())
        sizes = {
            "lags": past.copies,
            "full": model.width,
            "before": model.n,
            "starts": 0,
            "lengths": 0,
            "polynomials": 0,
        }
        for field, size in sizes.items():
            self._own(past, field, size)
        self.run.rates = entry.address("delayed")
        self.run.history = self.run.p = address_of(past)
        return past

    def renew_history(self) -> None:
        """Forget the steps that no lag reaches any more, and make room for as many again."""
        past, held = self.past, self._held
        assert past
        reach = self.run.t - 1.001 * held["History.lags"].max()
        first = max(0, int(np.searchsorted(held["History.starts"][: past.count], reach)) - 2)
        kept = past.count - first
        capacity = max(2 * kept + 16, min(1024, 1_000_000 // past.n))
        if capacity * DENSE * past.n > limits.OUTPUT:
            raise SolveError(
                "the history that the delay needs does not fit in memory. Use a looser rtol, or fewer groups."
            )
        for field, width in (("starts", 1), ("lengths", 1), ("polynomials", DENSE * past.n)):
            old = held[f"History.{field}"][first * width : past.count * width]
            self._own(past, field, capacity * width)[: kept * width] = old
        past.count, past.capacity = kept, capacity

    def time(self) -> float:
        """The time that the kernels see."""
        return min(max(self.run.t, self.run.t_low), self.run.t_high)

    def rates(self, t: float) -> Any:
        out = np.empty(self.model.n)
        KERNEL(self.run.rates)(t, self.run.y, self.run.p, self.run.w, pointer(out))
        return out

    def full(self) -> Any:
        """The present state, followed by its lagged copies."""
        if not self.past:
            return self.y.copy()
        self.rates(self.time())
        return self._held["History.full"].copy()

    def conditions(self, t: float, y: Floats) -> Floats:
        """The side of every condition, and then their margins. y holds the lagged copies too."""
        out = np.empty(2 * self.run.n_conditions)
        KERNEL(self.run.conditions)(t, pointer(y), self.run.p_conditions, self.run.w, pointer(out))
        return out

    def write_outputs(self) -> None:
        """Write those up to the present time."""
        run = self.run
        run.t_end, run.closing = run.t, 1
        self.solve(self.address)
        run.closing = 0

    def unwrite_outputs(self, since: float, times: Floats, out: Floats) -> None:
        """Take back the rows from this time on, with what they counted, so that they are written again."""
        run = self.run
        while run.written and times[run.written - 1] >= since:
            run.written -= 1
            self.tally[run.first_count :] += out[run.written, run.first_count : run.n]

    def release(self) -> None:
        self.model.idle.append(self)


def rates_at(parameters: ParameterSet, t: float, y: Any) -> Any:
    """One call of the model; y holds the lagged copies too."""
    model = parameters.model
    out, w = np.empty(model.n), np.empty(model.kernel("rates").work + 1)
    KERNEL(model.address("rates"))(t, pointer(y), pointer(parameters.constants("rates")), pointer(w), pointer(out))
    return out


def borrow(model: Compiled) -> Integrator:
    try:
        return model.idle.pop()
    except IndexError:
        return Integrator(model)
