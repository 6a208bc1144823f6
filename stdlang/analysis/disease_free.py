"""The disease-free state: where the population settles if the infection has never been there."""

from __future__ import annotations

from typing import Any

import numpy as np

from stdlang.analysis import settle, totals
from stdlang.analysis.system import System
from stdlang.base.errors import SolveError, listing
from stdlang.runtime.compiled import Compiled


class NoDiseaseFree(SolveError):
    """`state` is where the disease-free population was heading from, if it has no infection."""

    state: Any = None


def origins(model: Compiled) -> Any:
    """For each class that people reach only through infection, the susceptible class that they came from; else -1."""

    def make() -> Any:
        flows, infected = totals.transfers(model), model.infected
        origin, is_source = np.full(model.n_states, -1), np.zeros(model.n_states, bool)
        after = infected.copy()
        for _ in range(model.n_states):
            count = after.sum()
            for _, source, target in flows:
                after[target[after[source]]] = True
            if after.sum() == count:
                break
        infections = [(source, target) for verb, source, target in flows if verb == "infect"]
        for first_time in (True, False):  # a class that the recovered return to counts only if there is no other
            for source, target in infections:
                chosen = (origin[target] < 0) & ~infected[source] & (origin[source] < 0) & (~after[source] | (not first_time))
                origin[target[chosen]], is_source[source[chosen]] = source[chosen], True
                _follow(origin, is_source, flows)
        return origin

    return model.kept("origins", make)


def _follow(origin: Any, is_source: Any, flows: list[tuple[str, Any, Any]]) -> None:
    """Pass the origins downstream, as far as a class that people can be in without ever being infected."""
    never = is_source.copy()
    for reached, verbs in ((never, ("flow",)), (origin, ("flow", "infect"))):
        while True:
            before = reached.copy()
            for verb, source, target in flows:
                if verb in verbs and reached is never:
                    never[target[never[source] & (origin[target] < 0)]] = True
                elif verb in verbs:
                    new = (origin[source] >= 0) & (origin[target] < 0) & ~never[target]
                    origin[target[new]] = origin[source[new]]
            if np.array_equal(before, reached):
                break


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
        columns, row = (np.arange(system.n), weights[k]) if system.space.is_dense else (weights[[k]].indices, weights[[k]].data)
        for j in np.flatnonzero((row * lacking[k] > 0) & ~model.infected[columns])[:1]:
            y[columns[j]] += lacking[k] / row[j]
    return y


def find(system: System) -> Any:
    model, name = system.model, system.model.checked.name
    if not model.infected.any():
        raise NoDiseaseFree(f"{name} has no infected compartment. Declare those that carry infection with 'infected'.")
    start = uninfected(system)
    fed = np.flatnonzero((system.rates(start) != 0) & model.infected)
    if len(fed):
        raise NoDiseaseFree(
            f"{name} has no disease-free state: {listing(map(model.element, fed[:9]))} is fed even when nobody is infected. "
            "The infection then persists whatever its transmission; see its equilibria."
        )
    found = None
    for y in (start, system.generic() * ~model.infected):
        found = settle.relax(system, y, ~model.infected)
        if found is not None and (found.any() or model.infected.all()):
            if not settle.is_root(system, found, 1e-8):
                raise NoDiseaseFree(f"{name} has no disease-free state: infection enters from outside; see its equilibria.")
            return found
        if found is None:
            break
    error = NoDiseaseFree(f"{name} has no disease-free state: without infection the population {'never settles' if found is None else 'dies out'}.")
    error.state = start
    raise error
