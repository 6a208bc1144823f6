"""The events that change the infected, and their rates for each infected individual while infection is rare."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import boundary
from stdlang.analysis.dynamics.direction import NEAR
from stdlang.analysis.dynamics.field import VectorField, Workspace
from stdlang.analysis.dynamics.matrices import Bordered
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.base.errors import Diagnostic, spec_error
from stdlang.ir.equations import Assign, Equations, Variable
from stdlang.ir.nodes import Sub
from stdlang.runtime import channels
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet

_DECADES = 6.0  # by which the infected classes differ, either way, in the directions from which 0 is approached
_LESS_NEAR = 1e20  # times the first distance; a rate per head that is the same there does not depend on the distance
_SAME = 1e-7  # relative: two rates per head that differ only by rounding
_SECOND_ORDER = NEAR**0.5  # typical rates: a smaller rate per head tends to 0 with the infection


def _with_flow_counts(model: Compiled) -> Compiled:
    """The model whose only terms count the events of each pass of each flow, so that its Jacobian is their rates'."""
    equations, terms = model.equations, []
    variables = dict(equations.variables)
    for k, flow in enumerate(model.checked.flows):
        name, shape = f"events#{k}", tuple(loop.stop - loop.start for loop in flow.loops)
        variables[name] = Variable(name, "count", shape, stem="events")
        subs = tuple(Sub(loop.over, -loop.start) for loop in flow.loops)
        terms.append(Assign(name, subs, flow.loops, flow.rate, flow.span))
    counted = Equations(variables, equations.definitions, equations.data, tuple(terms))
    return Compiled(replace(model.checked, equations=counted), model.compiler)


class EventRates:
    """The rates of a model's channels. One that changes no infected class has the rate 0 here."""

    def __init__(self, system: System) -> None:
        model, own = system.model, channels.of(system.model)
        self.model, self.flows = model, own.flows
        counting = model.cached("flow counts", lambda: _with_flow_counts(model))
        self._field = VectorField(
            ParameterSet(counting, system.parameters.overrides, {}), system.t, Workspace(counting)
        )
        self.places = slice(model.n, counting.n)  # of the channels, among the rows of a derivative
        self._is_infected = np.zeros(self._field.workspace.record.size, bool)
        self._is_infected[: model.n_states] = model.infected
        kept = self._is_infected[own.places]
        self.channels, self.states, self.changes = own.channels[kept], own.places[kept], own.changes[kept]
        self._matters = np.bincount(self.channels, minlength=len(own.flows)) > 0

    def at(self, y: Floats) -> Floats:
        self._field.rates(y)
        return np.where(self._matters, self._field.workspace.f[self.places], 0.0)

    def derivative(self, y: Floats) -> Bordered:
        """By the infected classes. Its rows and columns are the states, the counts, the channels, and then the sums."""
        space, n = self._field.workspace, self.places.stop
        is_kept = np.arange(len(self._is_infected)) >= n
        columns = (is_kept | self._is_infected)[space.columns]
        is_kept[self.places] = self._matters
        values = self._field.entries(y)
        kept = columns & is_kept[space.rows] & (values != 0)
        return Bordered(space.rows[kept], space.columns[kept], values[kept], n, np.arange(len(is_kept)))

    def times(self, derivative: Bordered, infected: Floats) -> Floats:
        """Each channel's rate with so many infected, if it were linear in them."""
        with np.errstate(all="ignore"):
            return derivative.product()(np.append(infected, np.zeros(derivative.n - len(infected))))[self.places]

    def refuse(self, faulty: Bools, code: str, message: str, hint: str) -> None:
        """If any channel is faulty, raise an error at each such flow."""
        checked = self.model.checked
        if flows := np.unique(self.flows[faulty]).tolist():
            raise spec_error(checked.source, [Diagnostic(code, message, checked.flows[k].span, hint) for k in flows])

    def check_closed(self, y: Floats) -> None:
        """The state y has no infected."""
        hint = "set the importation to 0, and give the imported cases as initial values"
        message = "this flow changes the infected even when there are none, so the infection never dies out"
        self.refuse(self.at(y) > 0, "E585", message, hint)


class Linear(NamedTuple):
    """A channel that takes an infected individual from `sources[c]` does so at the rate `exits[c]` for each.

    Any other channel has the source -1. Its rate is a sum over the infected, who stay as they are.
    """

    derivative: Bordered
    sources: Ints
    exits: Floats


def linearised(system: System, rates: EventRates, y: Floats) -> Linear:
    """At the disease-free state y. Rates that are no sum of each individual's own are refused."""
    infected, offset = system.model.infected, boundary.inside(system, y) - y
    spread = 10 ** np.random.default_rng(0).uniform(-_DECADES, _DECADES, system.n)
    derivative, least = rates.derivative(y + offset), _SECOND_ORDER * system.rate
    others = [rates.derivative(y + _LESS_NEAR * offset * direction) for direction in (spread, 1 / spread)]
    taken = np.bincount(rates.channels, np.maximum(-rates.changes, 0), len(rates.flows))
    sources = np.full(len(rates.flows), -1, np.int64)
    sources[rates.channels[rates.changes < 0]] = rates.states[rates.changes < 0]
    exits = rates.times(derivative, infected.astype(float))
    exits = np.where((taken == 1) & (exits > least), exits, 0.0)

    def differ(a: Floats, b: Floats) -> Bools:
        with np.errstate(all="ignore"):
            return ~(np.abs(a - b) <= _SAME * np.minimum(np.abs(a), np.abs(b)) + least)

    for probe in (infected * spread, infected / spread):
        own = rates.times(derivative, probe)
        message = "while infection is rare this rate is negative, so it is no chance of an event"
        rates.refuse(own < -least, "E581", message, "write its gains and its losses as two flows")
        faulty = (taken > 0) & differ(own, exits * probe[sources])
        for other in others:
            faulty |= differ(own, rates.times(other, probe))
        message = "while infection is rare, this rate is not in proportion to the infected who cause it"
        rates.refuse(faulty, "E586", message, "use stochastic runs, and their share_died_out")
    return Linear(derivative, sources, exits)
