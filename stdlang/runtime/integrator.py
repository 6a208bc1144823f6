"""The compiled integrator and its memory, which is reused, as setting it up takes longer than a short run."""

from __future__ import annotations

import ctypes
from functools import cached_property, partial
from typing import cast

import numpy as np

from stdlang.base import limits
from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError
from stdlang.ir import operations as op
from stdlang.ir.routines import KernelName
from stdlang.native.loader import aligned, attach, pointer
from stdlang.native.records import NODES, address_of
from stdlang.native.values import Doubles
from stdlang.runtime import ordering
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.history import Past, Trace
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import entry, records
from stdlang.solvers.records import DENSE, SAMPLES, STAGES

KERNEL = ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 4)
_BREAK_EVEN = 150.0  # explicit steps that it takes for the stiff method to pay, if its algebra is cheap
_CHEAP_ALGEBRA = 40  # calls of the model, which is about what a stiff step makes anyway
_BREAK_EVEN_OF_TANGENTS = 1500.0  # the stiff method takes their directions one at a time, so it pays later
_BREAK_EVENS = {"auto": _BREAK_EVEN, "nonstiff": _BREAK_EVEN_OF_TANGENTS}
_PATIENCE = 10  # five steps in a row that speak for another method
_SMALL = 6  # states; beyond this the explicit method keeps the processor busy
_SMALL_COST = 12 * _SMALL  # the same, for a model with many constants or intermediate values
_WORK_PER_PAUSE, _ALGEBRA_PER_PAUSE = 400_000, 20_000_000  # some tens of milliseconds between chances for Ctrl-C
_STEP_OVERHEAD = 8  # what a step costs beside the model, counted in states
_COLLOCATED = {op.ADD, op.MUL, op.DIVIDE, op.RATIO, op.TIMES_OR_ZERO, op.EXP, op.LOG}  # smooth, and vectorised


class TooStiff(Exception):
    """Ends a run whose method is "nonstiff", where "auto" would consider the stiff method."""


class Integrator:
    """`record` is what the compiled loop works on."""

    parameters: ParameterSet
    method: str
    budget: int  # attempts between pauses

    def __init__(self, model: Compiled) -> None:
        self.model = model
        self.record = run = records.Run()
        self.advance = partial(entry.solver("advance"), address_of(run))  # enters the compiled loop
        self._in_use: ParameterSet | None = None
        n, kernel, variables = model.n, model.kernel("rates"), model.equations.variables
        self._cost = n + kernel.work + sum(variables[name].size for name in kernel.constants if name in variables)
        self._usual_budget = 2 + _WORK_PER_PAUSE // (self._cost + _STEP_OVERHEAD)
        run.rates = model.address("rates")
        run.n, run.first_count, run.width = n, model.n_states, model.width
        self.atol, self.counts = aligned(n), aligned(n)
        y, y_new = aligned(n), aligned(n)
        self._states = {pointer(y): y, pointer(y_new): y_new}  # each step swaps them
        attach(run, atol=self.atol, counts=self.counts, y=y, y_new=y_new)
        attach(run, k=aligned(STAGES * n), stage=aligned(n), dense=aligned(DENSE * n))
        self._work = 0
        self._make_room("rates")
        self._watched = np.flatnonzero(model.can_regrow)
        self._marks = np.zeros(len(self._watched), np.int64)
        attach(run, watched=self._watched, marks=self._marks)
        self._n_events = len(model.checked.whens)
        self._n_conditions = sum(variables[name].size for name in model.checked.conditions) // 2
        if self._n_conditions:
            run.conditions = model.address("conditions")
            self.holds = aligned(self._n_events)
            attach(run, holds=self.holds, samples=aligned(2 * self._n_conditions * (SAMPLES + 2)))
            self._make_room("conditions")
        self.past = Past(model) if model.checked.lagged else None
        if self.past:
            run.rates = entry.address("delayed")
            run.history = address_of(self.past.record)
            run.p = cast("Doubles", run.history)  # that kernel takes the history in place of constants

    def _make_room(self, kernel: KernelName) -> None:
        if self.model.kernel(kernel).work >= self._work:
            self._work = self.model.kernel(kernel).work + 1
            attach(self.record, w=aligned(self._work))

    @property
    def y(self) -> Floats:
        return self._states[self.record.y]

    def start(self, parameters: ParameterSet | None, t: float, y: Floats, times: Floats, out: Floats) -> None:
        """The caller keeps `times` and `out` alive, so that an idle integrator does not hold on to a result."""
        run = self.record
        self.y[:] = y
        run.t = t
        run.times, run.n_times = pointer(times), len(times)
        run.out = pointer(out)
        run.n_events, run.n_conditions = self._n_events, self._n_conditions
        run.written = run.negatives = run.steps = run.rejected = run.evidence = run.implicit = run.n_watched = 0
        run.crossings = run.aimed = run.wary_until = run.limited_until = run.next_trial = run.trace = 0
        run.h = run.h_conditions = run.h_dense = run.error = run.fastest = 0.0
        if run.first_count < run.n:
            self.counts[:] = 0.0
        if parameters and parameters is not self._in_use:
            self.use(parameters)
        if self.past:
            self.past.record.count = self.past.record.is_held = 0
            self.past.before[:] = y

    def control(self, method: str, rtol: float, atol: Floats, max_step: float) -> None:
        """Say how the run that has just been started is to be stepped."""
        run = self.record
        self.method = method
        self.atol[:] = atol
        self.budget = self._usual_budget
        run.rtol = rtol
        run.h_max = max_step
        run.patience = _PATIENCE
        run.break_even = _BREAK_EVENS.get(method, 0.0)
        if method == "stiff":
            self._allow_stiff()
            run.method = records.IMPLICIT
        else:
            run.method = records.COLLOCATION if method == "auto" and self._collocates else records.EXPLICIT

    def keep_steps(self, trace: Trace) -> None:
        self._trace, self.record.trace, trace.record.count = trace, address_of(trace.record), 0

    def make_room_for_steps(self) -> None:
        if self.past:
            self.past.renew(self.record.t)
        elif not self._trace.make_room():
            raise SolveError("the steps of the run do not fit in memory.")

    def hold(self, t: float) -> None:
        """For the rest of this run the kernels see the time t, and no condition is looked at."""
        run = self.record
        if self.past:
            self.past.record.is_held, self.past.record.held = 1, t
        else:
            run.t_low = run.t_high = t
        run.n_conditions = run.n_events = 0

    def use(self, parameters: ParameterSet) -> None:
        self.parameters = parameters
        self._in_use = None  # an error or Ctrl-C may leave the constants half replaced
        if self.past:
            self.past.use(parameters)
        else:
            attach(self.record, p=parameters.constants("rates"))
        if self._n_conditions:
            attach(self.record, p_conditions=parameters.constants("conditions"))
        if self.record.implicit:
            attach(self._radau, p=parameters.constants("jacobian"))
        self._in_use = parameters

    def watch(self) -> None:
        """Note any class that sinks below the absolute tolerance."""
        size = np.abs(self.y[self._watched])
        self._marks[:] = np.where((size > 0) & (size < self.atol[self._watched]), records.SUNK, records.RESOLVED)
        self.record.n_watched = len(self._watched)

    def sunk(self) -> dict[int, bool]:
        """The states that did, and whether each rose again."""
        marked = np.flatnonzero(self._marks >= records.SUNK)
        return {int(self._watched[k]): self._marks[k] == records.REGROWN for k in marked}

    def consider_stiff(self) -> None:
        """The explicit method has found stiffness. Switch, if the linear algebra is cheap enough for that to pay."""
        if self.method == "nonstiff":
            raise TooStiff
        run, shape = self.record, self._skyline
        run.break_even = _BREAK_EVEN * max(1.0, (shape.cost + 4 * shape.half) / (_CHEAP_ALGEBRA * self._cost))
        if run.t_end - run.t > run.break_even * run.h and shape.half <= limits.ELEMENTS:
            self._allow_stiff()
        else:
            run.evidence = 0

    def _allow_stiff(self) -> None:
        self.record.radau = address_of(self._radau)
        self.record.implicit = entry.address("implicit")
        attach(self._radau, p=self.parameters.constants("jacobian"))
        if self._skyline.cost:
            self.budget = min(self.budget, 1 + int(_ALGEBRA_PER_PAUSE // self._skyline.cost))

    @cached_property
    def _collocates(self) -> bool:
        """Set up the method for small models, if this is one. Its nodes would miss a corner, and a C function takes one
        at a time.
        """
        model, kernel = self.model, self.model.kernel("rates")
        if (
            model.n > _SMALL
            or self._cost > _SMALL_COST
            or model.checked.lags
            or model.checked.state_switches
            or not kernel.operations <= _COLLOCATED
        ):
            return False
        self.record.collocate = entry.address("collocate")
        self.record.node_rates = model.address("rates", "nodes")
        attach(self.record, nodes=aligned(NODES * (3 + 3 * model.n + kernel.work)))
        return True

    @cached_property
    def _skyline(self) -> ordering.Skyline:
        return self.model.cached("skyline", lambda: ordering.skyline(self.model))

    @cached_property
    def _radau(self) -> records.Radau:
        radau, shape = records.Radau(), self._skyline
        if shape.half > limits.ELEMENTS:
            raise SolveError('the Jacobian is too dense for the stiff method. Use method="explicit", or fewer groups.')
        radau.jacobian = self.model.address("jacobian")
        radau.entries, radau.size, radau.half = len(shape.slots), len(shape.order), shape.half
        attach(radau, order=shape.order, first=shape.first, starts=shape.starts, slots=shape.slots)
        attach(radau, values=aligned(radau.entries), z=aligned(records.RADAU * self.model.n))
        attach(radau, factors=aligned(6 * (2 * shape.half + radau.size)), sides=aligned(6 * radau.size))
        self._make_room("jacobian")
        return radau

    def time(self) -> float:
        """The time that the kernels see."""
        return min(max(self.record.t, self.record.t_low), self.record.t_high)

    def rates(self, t: float) -> Floats:
        out = np.empty(self.model.n)
        KERNEL(self.record.rates)(t, self.record.y, self.record.p, self.record.w, pointer(out))
        return out

    def full(self) -> Floats:
        """The present state, followed by its lagged copies."""
        if not self.past:
            return self.y.copy()
        self.rates(self.time())
        return self.past.full.copy()

    def conditions(self, t: float, y: Floats) -> Floats:
        """The side of every condition, and then their margins. y holds the lagged copies too."""
        out = np.empty(2 * self.record.n_conditions)
        KERNEL(self.record.conditions)(t, pointer(y), self.record.p_conditions, self.record.w, pointer(out))
        return out

    def write_outputs(self) -> None:
        """Write those up to the present time."""
        run = self.record
        run.t_end, run.closing = run.t, 1
        self.advance()
        run.closing = 0

    def unwrite_outputs(self, since: float, times: Floats, out: Floats) -> None:
        """Take back the rows from this time on, with what they counted, so that they are written again."""
        run = self.record
        while run.written and times[run.written - 1] >= since:
            run.written -= 1
            self.counts[run.first_count :] += out[run.written, run.first_count : run.n]

    def release(self) -> None:
        self.model.idle.append(self)


def rates_at(parameters: ParameterSet, t: float, y: Floats) -> Floats:
    """One call of the model; y holds the lagged copies too."""
    model = parameters.model
    out, w = np.empty(model.n), np.empty(model.kernel("rates").work + 1)
    KERNEL(model.address("rates"))(t, pointer(y), pointer(parameters.constants("rates")), pointer(w), pointer(out))
    return out


def borrow(model: Compiled) -> Integrator:
    """An integrator that no other thread is using. Release it after the run."""
    try:
        return model.idle.pop()
    except IndexError:
        return Integrator(model)
