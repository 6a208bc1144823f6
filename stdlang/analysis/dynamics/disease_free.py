"""The disease-free state: where the population settles if the infection has never been there."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from stdlang.analysis.dynamics import attractor, conservation, faces, settle, terms
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.base.errors import SolveError, listing
from stdlang.ir.equations import read_by
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet

_CLEARLY_CHANGING = 1e-4  # of a typical flow: no rounding error is so large, even in a stiff model
_UNBALANCED = 1e-12  # of a conserved total: more than rounding error


class NoDiseaseFree(SolveError):
    """`state` is where the disease-free population was heading from, if it has no infection."""

    state: Floats | None = None


def origins(model: Compiled) -> Ints:
    """For each class that people reach only through infection, the susceptible class that they came from; else -1.

    Where several classes feed one infected class, it is the one that is infected most readily.
    """

    def make() -> Ints:
        flows, n = conservation.transfers(model), model.n_states
        origin = np.full(n, -1)
        readiness = np.full(n, -np.inf)
        never = np.zeros(n, bool)
        for flow, source, target in (item for item in flows if item.flow.verb == "infect"):
            statement = flow.statement
            values = ParameterSet.of(model).at(0.0, np.ones((1, n)), read_by([statement]))
            rates = np.nan_to_num(model.interpreter.passes(values, statement)[:, 0])
            never[source[~model.infected[source]]] = True
            order = np.argsort(rates, kind="stable")
            chosen = order[(~model.infected[source] & (rates > readiness[target]))[order]]
            origin[target[chosen]], readiness[target[chosen]] = source[chosen], rates[chosen]
        _pass_downstream(flows, never, lambda a, b: never[a] & ~never[b] & (origin[b] < 0))  # the vaccinated, say
        _pass_downstream(flows, origin, lambda a, b: (origin[a] >= 0) & (origin[b] < 0) & ~never[b])
        return origin

    return model.cached("origins", make)


def _pass_downstream(
    flows: list[conservation.Transfer], labels: Bools | Ints, passes: Callable[[Ints, Ints], Bools]
) -> None:
    """Copy labels from sources to targets, for as long as any passes."""
    is_changing = True
    while is_changing:
        is_changing = False
        for _, source, target in flows:
            chosen = passes(source, target)
            labels[target[chosen]] = labels[source[chosen]]
            is_changing |= bool(chosen.any())


def returnable(model: Compiled, chosen: Bools) -> tuple[Ints, Ints]:
    """Those of the chosen classes whose people can be put back in their origins, and those origins."""
    origin = origins(model)
    places = np.flatnonzero(chosen & (origin >= 0) & (model.is_density == model.is_density[origin]))
    return places, origin[places]


def uninfected(system: System) -> Floats:
    """The initial state, with everyone who is or was infected made susceptible again."""
    model, y = system.model, system.start.copy()
    moved = origins(model) >= 0
    places, back = returnable(model, moved)
    np.add.at(y, back, y[places])
    y[moved | model.infected] = 0.0
    weights = system.laws.weights
    lacking = system.amounts - weights @ y
    shared = (weights != 0).sum(axis=0) > 1  # such as a couple, which counts among the women and among the men
    for k in np.flatnonzero(np.abs(lacking) > _UNBALANCED * np.abs(system.amounts)):  # no flow leads back
        if isinstance(weights, np.ndarray):
            columns, row = np.arange(system.n), weights[k]
        else:
            columns, row = weights[[k]].indices, weights[[k]].data
        fitting = np.flatnonzero((row * lacking[k] > 0) & ~model.infected[columns])
        for j in fitting[np.argsort(shared[columns[fitting]], kind="stable")][:1]:
            y[columns[j]] += lacking[k] / row[j]
    return y


def accumulating(system: System) -> Bools:
    """The states that only accumulate, and are bounded by no conserved total. They have no bearing on R0."""
    accumulators = system.model.accumulators
    return accumulators & (abs(system.laws.weights).sum(axis=0) == 0) if accumulators.any() else accumulators


def _changing(system: System, y: Floats) -> Bools:
    """The compiled rates decide, unless they are small enough to be rounding error."""
    f = np.abs(system.rates(y))
    is_small = (f > 0) & (f <= _CLEARLY_CHANGING * np.maximum(system.rate * system.scale, f.max()))
    if (is_small & system.model.infected).any() or is_small.any() and is_small[f != 0].all():
        return terms.changing(system.field, y)
    return f != 0


def find(system: System) -> Floats:
    return _located(system)[0]


def checked(system: System) -> Floats:
    """The disease-free state, with a warning if a run misses it, or if it is not the only stable one."""
    y, outcome, free = _located(system)
    if not outcome.attracts:
        system.warn(
            "W226",
            f"without infection the population does not settle at the disease-free state ({described(system, y)}): "
            "it cycles, or that state is unstable. R0 is taken there, and may not say whether an infection can invade",
        )
    elif not outcome.is_only and (other := attractor.another(system, y, free)) is not None:
        system.warn(
            "W225",
            f"there are several stable disease-free states. R0 is taken at the one that the initial values lead to "
            f"({described(system, y)}), and may differ at another ({described(system, other)})",
        )
    return y


def described(system: System, y: Floats) -> str:
    return listing((f"{system.model.element(k)} = {y[k]:.8g}" for k in range(min(system.n, 9))), 6)


def _located(system: System) -> tuple[Floats, attractor.Outcome, Bools]:
    """The state, how a run fares there, and the states that the run can change."""
    model, name = system.model, system.model.checked.name
    if not model.infected.any():
        raise NoDiseaseFree(f"{name} has no infected compartment. Declare those that carry infection with 'infected'.")
    start = uninfected(system)
    changing = _changing(system, start)
    if len(fed := np.flatnonzero(changing & model.infected)):
        raise NoDiseaseFree(
            f"{name} has no disease-free state: {listing(map(model.element, fed[:9]))} is fed even when nobody "
            "is infected. The infection then persists whatever its transmission; see its equilibria."
        )
    settling = ~model.infected & ~accumulating(system)
    free = faces.closure(system, start != 0) & settling
    outcome = attractor.reached(system, start, free, settle.relax(system, start, free) if changing.any() else start)
    if (
        outcome.y is not None and not outcome.y[settling].any() and (free != settling).any()
    ):  # as if one sex were absent
        y, free = system.scales.generic() * ~model.infected, settling
        outcome = attractor.reached(system, y, free, settle.relax(system, y, free))
    if outcome.y is None or not (outcome.y.any() or model.infected.all()):
        error = NoDiseaseFree(
            f"{name} has no disease-free state: without infection the population "
            f"{'dies out' if outcome.y is not None and outcome.attracts else 'never settles'}."
        )
        error.state = start
        raise error
    if system.rates(outcome.y)[model.infected].any() and terms.changing(system.field, outcome.y)[model.infected].any():
        raise NoDiseaseFree(f"{name} has no disease-free state: infection enters from outside; see its equilibria.")
    return outcome.y, outcome, free
