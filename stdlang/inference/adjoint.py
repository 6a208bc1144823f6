"""The derivatives of a weighted sum of predictions by many values, from one run forwards and one backwards."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from stdlang.analysis.start.derivatives import Implicit
from stdlang.base.arrays import Floats
from stdlang.inference.empty_groups import zero_denominators
from stdlang.inference.observed import Arguments, Data
from stdlang.inference.pullback import Pullback
from stdlang.inference.sensitivity import Free, can_follow, nudged
from stdlang.ir.checked import Adjoint, Event, adjoint_of
from stdlang.native.loader import aligned, attach
from stdlang.native.records import address_of
from stdlang.native.values import Doubles
from stdlang.runtime import breakpoints, tolerances
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options, Simulation, advance
from stdlang.runtime.events import Events
from stdlang.runtime.history import Trace
from stdlang.runtime.integrator import Integrator, rates_at
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import entry

_AFTER_JUMP = 0.3  # of the step: an observation stirs the fast modes, which had died away
_STRIDE = 16  # steps of the forward run; the backward run stops this often, so that it cannot step over an outbreak


class _Stop(NamedTuple):
    """A moment of the forward run. Each event has the parameters and the state from before it."""

    t: float
    first_row: int
    events: list[tuple[ParameterSet, Event, Floats]]


class _Stops:
    """Jump conditions that change nothing, and note what happens."""

    def __init__(self, times: Floats) -> None:
        self._times = times
        self.found = [_Stop(times.item(0), 0, [])]

    def at_stop(self, events: Events) -> None:
        if (t := events.integrator.record.t) != self.found[-1].t:
            self.found.append(_Stop(t, int(self._times.searchsorted(t - events.agenda.tolerance)), []))

    def before_event(self, events: Events, event: Event, located: bool) -> ParameterSet:
        self.at_stop(events)
        self.found[-1].events.append((events.parameters, event, events.integrator.y.copy()))
        return events.parameters

    def after_event(self, events: Events) -> None:
        pass


class _Retrace:
    """An integrator of the adjoint model. Its time is minus that of the run, whose steps are in `trace`."""

    def __init__(self, model: Compiled, size: int) -> None:
        self.model = model
        self.trace = Trace(size)
        self._settable = {name for name in model.equations.variables if model.equations.is_static(name)}
        self.integrator = Integrator(model)
        past, run = self.trace.record, self.integrator.record
        past.rates, past.n, past.copies = run.rates, model.n, size
        attach(past, full=aligned(model.n + size))
        run.rates = entry.address("backward")

    def start(self, run: Simulation, scale: float) -> None:
        """An error is weighed by what it adds to the sum, whose terms come to `scale`, if its variable doubles."""
        integrator, model, rtol = self.integrator, self.model, run.options.rtol
        peaks = np.abs(run.out).max(axis=0)
        constants = [run.parameters.get(name).ravel() for name in self.constants(run.model)]
        sizes = np.abs(np.concatenate([np.where(peaks > 0, peaks, peaks.max()), *constants]))
        atol = rtol * tolerances.DEPTH * scale / np.where(sizes > 0, sizes, 1.0)
        integrator.start(None, -run.end, np.zeros(model.n), run.times[:0], run.out)
        integrator.control("nonstiff", rtol, atol, math.inf)
        self._starts: list[float] = self.trace.starts[: self.trace.record.count].tolist()

    def constants(self, forward: Compiled) -> list[str]:
        """Those whose adjoints are gathered, in their order."""
        return self.model.cached(
            "gathered",
            lambda: [
                name
                for name in self.model.equations.variables
                if adjoint_of(name) in self.model.layout and name not in forward.layout
            ],
        )

    def own(self, parameters: ParameterSet) -> ParameterSet:
        """The adjoint model's parameters, from the model's."""
        overrides = {name: given for name, given in parameters.overrides.items() if name in self._settable}
        return ParameterSet.of(self.model).changed(overrides)

    def gather(self, forward: Compiled, counts: Floats, pullback: Pullback) -> None:
        """Pass on the adjoints of the constants, which are laid out as this model's counts."""
        for name in map(adjoint_of, self.constants(forward)):
            pullback.add(name, counts[self.model.layout[name], None].copy())

    def use(self, parameters: ParameterSet) -> None:
        attach(self.trace.record, p=self.own(parameters).constants("rates"))
        self.integrator.record.p = cast("Doubles", address_of(self.trace.record))

    def back_to(self, t: float) -> None:
        run, starts = self.integrator.record, self._starts
        while run.t < -t:
            earlier = bisect.bisect_left(starts, -run.t) - _STRIDE
            run.t_end = -max(t, starts[earlier]) if earlier > 0 else -t
            advance(self.integrator, None)


class Gradient:
    """Made once for a model and its free variables, by `of`."""

    def __init__(self, model: Compiled, adjoint: Adjoint) -> None:
        self._forward = model
        self._adjoint = adjoint
        self._model = Compiled(adjoint.model, model.compiler)
        self._idle: list[_Retrace] = []

    def __call__(
        self,
        parameters: ParameterSet,
        data: Data,
        options: Options,
        free: Sequence[Free],
        weigh: Callable[[Simulation], tuple[Arguments, Arguments]],
    ) -> Floats:
        """`weigh` gives a run's predictions and their weights. Every free value must be given in the parameters.

        The result is undefined where only the tangents can find it.
        """
        start = parameters.model.start_of(data.times)
        implicit = Implicit(parameters, start) if parameters.settle else None
        if implicit and not implicit.is_smooth_towards(nudged(parameters, start, free)):
            return np.full(len(free), np.nan)
        try:
            retrace = self._idle.pop()
        except IndexError:
            retrace = _Retrace(self._model, self._forward.n)
        try:
            stops, pullback = _Stops(data.times), Pullback(self._adjoint)
            run = Simulation(parameters, data.times, options._replace(method="nonstiff")).solve(stops, retrace.trace)
            predictions, weights = weigh(run)
            scale = _scale(run.model, data, predictions, weights)
            if not 0 < scale < math.inf or zero_denominators(run.model, run.epochs, run.times, run.out).any():
                return np.full(len(free), np.nan)
            retrace.start(run, scale)
            _retrace(retrace, run, stops.found, pullback, _Observations(run, data, weights, pullback), implicit)
        finally:
            self._idle.append(retrace)
        given = pullback.given
        return np.array([given[x.variable.name][x.element] if x.variable.name in given else 0.0 for x in free])


def _scale(model: Compiled, data: Data, predictions: Arguments, weights: Arguments) -> float:
    """The size of the terms of the sum that the run decides."""
    total = 0.0
    for column, values, own in zip(data.columns, predictions, weights, strict=True):
        for name, value, weight in zip(column.arguments, values, own, strict=False):
            if name in model.equations.moving:
                total += float(np.abs(value * weight).sum())
    return total


def of(model: Compiled, free: tuple[str, ...]) -> Gradient | None:
    def make() -> Gradient | None:
        found = all(can_follow(model, name) for name in free) and model.compiler.adjoint(model.checked, free)
        return Gradient(model, found) if found else None

    return model.cached(("gradient", free), make)


class _Observations:
    """`of_rows` has the adjoint of each row of the run, as far back as `pull` has been."""

    def __init__(self, run: Simulation, data: Data, weights: Arguments, pullback: Pullback) -> None:
        self._arguments = [
            (column, name, column.chosen(run.model, run.out), weight)
            for column, own in zip(data.columns, weights, strict=True)
            for name, weight in zip(column.arguments, own, strict=False)
        ]
        self._run = run
        self._pullback = pullback
        self._pulled = len(run.times)
        self.of_rows = np.zeros(run.out.shape)

    def pull(self, parameters: ParameterSet, first_row: int) -> None:
        """The observations from this row on, which were made with these parameters."""
        n_states, every = parameters.model.n_states, np.arange(len(self.of_rows))[:, None]
        for column, name, chosen, weights in self._arguments:
            part = slice(*column.rows.searchsorted([first_row, self._pulled]).tolist())
            if len(rows := column.rows[part]):
                seed = np.zeros((parameters.model.equations.variables[name].size, len(rows)))
                seed[slice(None) if column.element is None else column.element] = weights[part]
                beside = {key: cells[part] for key, cells in column.beside.items()}
                found = self._pullback.quantity(parameters, name, self._run.times[rows], chosen[part], beside, seed)
                np.add.at(self.of_rows[:, :n_states], rows, found[:, :n_states])
                if column.since is not None:
                    self.of_rows[:, n_states:] += ((column.since[part] < every) & (every <= rows)) @ found[:, n_states:]
        self._pulled = first_row


def _retrace(
    retrace: _Retrace,
    run: Simulation,
    stops: list[_Stop],
    pullback: Pullback,
    seen: _Observations,
    implicit: Implicit | None,
) -> None:
    model, integrator, record = run.model, retrace.integrator, retrace.integrator.record
    times: list[float] = run.times.tolist()
    gap, last, end, parameters = breakpoints.gap(run.start, run.end), len(times) - 1, run.end, run.parameters
    is_new = True
    for k in reversed(range(len(stops))):
        stop = stops[k]
        if is_new:
            retrace.use(parameters)
            seen.pull(parameters, next((s.first_row for s in stops[k::-1] if s.events), 0))
        record.t_low, record.t_high = gap - end, max(gap - end, -stop.t - gap)
        for row in range(last, stop.first_row - 1, -1):
            retrace.back_to(max(times[row], stop.t))
            y = integrator.y
            y[model.n_states : model.n] = 0.0  # a count's adjoint is the weight of the period that ends here
            y[: model.n] += seen.of_rows[row]
            record.h *= _AFTER_JUMP
        retrace.back_to(stop.t)
        last, end, is_new = stop.first_row - 1, stop.t, bool(stop.events)
        if stop.events or not k:
            retrace.gather(model, integrator.counts, pullback)
            integrator.counts[:] = 0.0
        for before, event, y in reversed(stop.events):
            pullback.constants(parameters)
            pullback.event(parameters := before, event, stop.t, y, integrator.y[: model.n])

    def through_rates(of_rates: Floats) -> Floats:
        y = np.concatenate([of_rates, np.zeros(retrace.model.n - len(of_rates)), run.first[: model.n_states]])
        found = rates_at(retrace.own(parameters), run.start, y)
        retrace.gather(model, found, pullback)
        return found[: model.n_states]

    of_first = integrator.y[: model.n_states]
    pullback.start(parameters, run.start, implicit.pull(of_first, through_rates) if implicit else of_first)
    pullback.constants(parameters)
