"""The disease-free state: where the population settles if the infection has never been there."""

from __future__ import annotations

from typing import Any

import numpy as np

from stdlang.analysis.dynamics import conservation, settle
from stdlang.analysis.dynamics.system import System
from stdlang.base.errors import SolveError, listing
from stdlang.ir.equations import Assign, read_by
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet


class NoDiseaseFree(SolveError):
    """`state` is where the disease-free population was heading from, if it has no infection."""

    state: Any = None


def origins(model: Compiled) -> Any:
    """For each class that people reach only through infection, the susceptible class that they came from; else -1.

    Where several classes feed one infected class, it is the one that is infected most readily.
    """

    def make() -> Any:
        flows, n = conservation.transfers(model), model.n_states
        origin, readiness, never = np.full(n, -1), np.full(n, -np.inf), np.zeros(n, bool)
        for flow, source, target in (item for item in flows if item[0].verb == "infect"):
            statement = Assign("", (), flow.loops, flow.rate)
            values = ParameterSet.of(model).at(0.0, np.ones((1, n)), read_by([statement]))
            rates = np.nan_to_num(model.interpreter.passes(values, statement)[:, 0])
            never[source[~model.infected[source]]] = True
            order = np.argsort(rates, kind="stable")
            chosen = order[(~model.infected[source] & (rates > readiness[target]))[order]]
            origin[target[chosen]], readiness[target[chosen]] = source[chosen], rates[chosen]
        while any(
            [
                _passes_on(never, source, target, never[source] & ~never[target] & (origin[target] < 0))
                for _, source, target in flows
            ]
        ):
            pass  # people can be vaccinated, say, without ever being infected
        while any(
            [
                _passes_on(origin, source, target, (origin[source] >= 0) & (origin[target] < 0) & ~never[target])
                for _, source, target in flows
            ]
        ):
            pass
        return origin

    return model.cached("origins", make)


def _passes_on(marks: Any, source: Any, target: Any, chosen: Any) -> bool:
    marks[target[chosen]] = marks[source[chosen]]
    return bool(chosen.any())


def uninfected(system: System) -> Any:
    """The initial state, with everyone who is or was infected made susceptible again."""
    model, y = system.model, system.start.copy()
    origin = origins(model)
    moved = np.flatnonzero(origin >= 0)
    is_density = model.is_density
    alike = moved[is_density[moved] == is_density[origin[moved]]]
    np.add.at(y, origin[alike], y[alike])
    y[moved] = y[model.infected] = 0.0
    weights = system.totals.weights
    lacking = system.amounts - weights @ y
    for k in np.flatnonzero(np.abs(lacking) > 1e-12 * np.abs(system.amounts)):  # no flow says where they belong
        columns, row = (
            (np.arange(system.n), weights[k]) if system.space.is_dense else (weights[[k]].indices, weights[[k]].data)
        )
        for j in np.flatnonzero((row * lacking[k] > 0) & ~model.infected[columns])[:1]:
            y[columns[j]] += lacking[k] / row[j]
    return y


def endless(system: System) -> Any:
    """The states that only accumulate, and are bounded by no conserved total. They have no bearing on R0."""
    accumulators = system.model.accumulators
    return accumulators & (abs(system.totals.weights).sum(axis=0) == 0) if accumulators.any() else accumulators


def find(system: System) -> Any:
    model, name = system.model, system.model.checked.name
    if not model.infected.any():
        raise NoDiseaseFree(f"{name} has no infected compartment. Declare those that carry infection with 'infected'.")
    start = uninfected(system)
    fed = np.flatnonzero((system.rates(start) != 0) & model.infected)
    if len(fed):
        raise NoDiseaseFree(
            f"{name} has no disease-free state: {listing(map(model.element, fed[:9]))} is fed even when nobody "
            "is infected. "
            "The infection then persists whatever its transmission; see its equilibria."
        )
    found = None
    for y in (start, system.generic() * ~model.infected):
        found = settle.relax(system, y, ~model.infected & ~endless(system))
        if found is not None and (found.any() or model.infected.all()):
            if not settle.is_root(system, found, 1e-8, system.residual(found) * ~endless(system)):
                raise NoDiseaseFree(
                    f"{name} has no disease-free state: infection enters from outside; see its equilibria."
                )
            return found
        if found is None:
            break
    error = NoDiseaseFree(
        f"{name} has no disease-free state: without infection the population "
        f"{'never settles' if found is None else 'dies out'}."
    )
    error.state = start
    raise error
