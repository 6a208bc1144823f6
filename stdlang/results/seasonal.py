"""R0 of a model whose rates are periodic."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stdlang.analysis import refinement
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.reproduction.next_generation import Generation
from stdlang.analysis.seasons import periodicity, reproduction
from stdlang.analysis.seasons.reproduction import Seasonal
from stdlang.base.errors import SolveError, WarningRecord
from stdlang.results import base
from stdlang.results import reproduction as ordinary
from stdlang.results.reproduction import Reproduction
from stdlang.results.state import State, grid_warnings


@dataclass(eq=False, repr=False)
class SeasonalReproduction(Reproduction):
    """`state` is at the start of a period, and `growth_rate` is the mean over one. There are no shares or formula."""

    _found: Seasonal = field(kw_only=True)

    def _system(self) -> System:
        return System(self.state._parameters, self.state._model.checked.start or 0.0)

    @property
    def period(self) -> float:
        return self._found.period

    @cached_property
    def share_threshold(self) -> float | None:
        return None

    @cached_property
    def formula(self) -> str | None:
        return None

    @cached_property
    def elasticities(self) -> dict[str, float]:
        return reproduction.elasticities(self._system(), self._found)

    def _time_notes(self) -> list[str]:
        note = (
            f"The period is {self.period:.10g}. The growth rate is the mean over a period, and the disease-free state "
            f"is that at t = {self.state._t:.10g}."
        )
        return [note]

    def _json(self) -> dict[str, object]:
        return super()._json() | {"period": self.period}


def _assessed(system: System, found: Seasonal) -> tuple[float | None, list[WarningRecord]]:
    """The error of an age grid, and the warnings, which are given here."""
    error = None
    if system.model.densities:
        try:
            fine = reproduction.find(System(refinement.finer(system.parameters), system.t), found.period).r0
            error = 0.0 if fine == found.r0 else abs(fine - found.r0) / max(fine, found.r0)
        except SolveError:
            error = np.inf
    return error, base.warn_all(system.warnings + grid_warnings(system.parameters, found.free.y, error, "R0"))


def _is_constant(system: System) -> bool:
    return system.model.is_autonomous and not system.model.checked.events


def r0(system: System, period: float) -> float:
    periodicity.require(system, period)
    if _is_constant(system):
        return ordinary.r0(system)
    found = reproduction.find(system, period)
    _assessed(system, found)
    return found.r0


def analyse(system: System, period: float) -> Reproduction:
    periodicity.require(system, period)
    if _is_constant(system):
        return ordinary.analyse(system)
    found = reproduction.find(system, period)
    generation = Generation(found.r0, found.free.y, np.zeros(system.n), found.free.population_growth)
    state = State(system.model, system.parameters, found.t, generation.reported_state)
    growth_rate = reproduction.growth_rate(system, found)
    return SeasonalReproduction(found.r0, state, growth_rate, {}, *_assessed(system, found), generation, _found=found)
