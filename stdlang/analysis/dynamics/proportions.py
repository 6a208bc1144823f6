"""A population whose rates scale with its size. Unless it is constant, only its proportions can settle."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import disease_free, terms
from stdlang.analysis.dynamics.blocks import blocks
from stdlang.analysis.dynamics.field import with_copies
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Floats
from stdlang.ir.checked import GROWTH
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet

NOTE = (
    "Without infection the population grows exponentially, so the states are given as proportions, which add up to 1. "
    "A compartment that only accumulates is left at 0."
)
_FACTORS = (2.0**60, 2.0**-60)  # beyond any cap or threshold; and as powers of 2, they change no rounding
_SAME = 1e-12  # relative: a power or an exponential may round differently at another size
_CONSTANT = 1e-10  # of the births and deaths: a growth rate that is only the error of the proportions


class Trend(NamedTuple):
    """Where the proportions `y` settle without infection, and the population's growth rate there.

    `system` is that of the proportions.
    """

    system: System
    y: Floats
    growth_rate: float


def is_homogeneous(system: System) -> bool:
    """Whether multiplying all the states by a factor multiplies the rates by it."""
    y = system.scales.generic()
    f = system.rates(y)
    allowed = _SAME * (np.abs(f) + system.rate * y)
    return all((np.abs(system.rates(factor * y) / factor - f) <= allowed).all() for factor in _FACTORS)


def applies(system: System) -> bool:
    """To one population, with no part of it held constant. With age or delays, the proportions obey other equations."""
    model = system.model
    if model.densities or model.checked.lagged or model.is_in_proportions or model.infected.all():
        return False
    if system.laws.count and not _counts_the_dead(system):
        return False
    return bool(model.infected.any()) and is_homogeneous(system) and _is_one_population(system)


def _counts_the_dead(system: System) -> bool:
    """Whether every conserved total takes in a state that only accumulates, so that the living need not be constant."""
    return bool((abs(system.laws.weights) @ system.model.accumulators.astype(float)).all())


def _is_one_population(system: System) -> bool:
    return sum(not system.model.accumulators[block].all() for block in blocks(system)) == 1


def _model(model: Compiled) -> Compiled:
    def make() -> Compiled:
        from stdlang.symbolic.proportions import proportions

        left_out = {v.name for v in model.states if model.accumulators[model.layout[v.name].start]}
        return Compiled(proportions(model.checked, left_out), model.compiler)

    return model.cached("proportions", make)


def parameters_of(parameters: ParameterSet) -> ParameterSet:
    """The same values, for the model in proportions."""
    return ParameterSet.of(_model(parameters.model)).changed(parameters.overrides)


def growth_rate(system: System, y: Floats) -> float:
    """Of the population, in a system of proportions."""
    return float(system.parameters.quantity(GROWTH, system.t, y[None])[0])


def _turnover(system: System, y: Floats) -> tuple[float, float]:
    """The births and the deaths, for each head."""
    living = ~system.model.accumulators
    net, gross = terms.totals(system.field, with_copies(system.model, y)[None], np.where(living, 0, -1))
    total = 2 * y[living].sum()
    return (gross.item() + net.item()) / total, (gross.item() - net.item()) / total


def is_constant(system: System, y: Floats) -> bool:
    """Whether births and deaths balance at these proportions of the system, which is in head counts."""
    births, deaths = _turnover(system, y)
    return abs(births - deaths) <= _CONSTANT * (births + deaths)


def trend(system: System) -> Trend | None:
    """None unless the population has births, and without infection grows or declines exponentially."""
    if not applies(system):
        return None
    well = system.scales.generic() * ~system.model.infected
    if not well[~system.model.accumulators].any():
        return None
    births, deaths = _turnover(system, well)
    if not births > terms.ROUNDING * deaths or abs(births - deaths) <= terms.ROUNDING * deaths:
        return None
    shares = System(parameters_of(system.parameters), system.t)
    shares.warnings = system.warnings
    try:
        y = disease_free.find(shares)
    except disease_free.NoDiseaseFree:
        return None
    return None if is_constant(system, y) else Trend(shares, y, growth_rate(shares, y))


def if_growing(system: System) -> System:
    """The system whose equilibria are of interest: that of the proportions, if the population grows."""
    found = trend(system)
    return found.system if found and found.growth_rate > 0 else system


def suit_range(systems: Iterable[System]) -> bool:
    """Whether the proportions have equations of their own in all the systems, and the population grows in some."""
    homogeneous = []
    for system in systems:
        if not is_homogeneous(system):
            return False
        homogeneous.append(system)
    return any(if_growing(system) is not system for system in homogeneous)
