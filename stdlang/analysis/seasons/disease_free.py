"""The periodic state on which a population settles without infection."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import disease_free, proportions
from stdlang.analysis.dynamics.flow import flow
from stdlang.analysis.dynamics.scales import irregular
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.seasons import krylov, pulses
from stdlang.analysis.seasons.period_map import STRETCH, PeriodMap
from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError, listing

_TRIALS = (1, 2, 4, 8, 16, 32, 64)  # the stretches of a run after which Newton's method is tried
_FLOOR = 1e-2  # of its scale: the least size by which a class is measured
_EXTINCT = 1e-7  # of its scale
_UNSTABLE = 1e-4  # a multiplier must be this far above 1, since those of conserved totals are 1 but for their error
_SAMPLES = 65  # in a period, at which to see whether anyone is infected
_FACTORS, _HOMOGENEOUS = (1e-3, 1e6), 1e-8  # populations this much larger must do the same, to within this share
_CONSTANT = 1e-9  # a relative change in a period that is only the run's error


class FreeState(NamedTuple):
    """`y` is at the system's time. If the population grows or declines exponentially, only its proportions return."""

    y: Floats
    population_growth: float | None


def aligned(origin: System, period: float) -> System:
    """The system whose periods start between the events."""
    return pulses.aligned(origin, period, disease_free.uninfected(origin)) if origin.model.checked.events else origin


def find(system: System, period: float, near: Floats | None = None) -> FreeState:
    """`near` is that state at slightly different parameters."""
    model, name = system.model, system.model.checked.name
    if not model.infected.any():
        raise SolveError(f"{name} has no infected compartment. Declare those that carry infection with 'infected'.")
    start = disease_free.uninfected(system)
    _refuse_imports(system, period, start)
    step = PeriodMap(system, period, ~model.infected & ~model.accumulators, 1, _in_proportions(system, period))
    y = None if near is None else step.fixed_point(near, system.scales.size(near, _FLOOR))
    y = _settled(step, start) if y is None else y
    later = _refuse_imports(system, period, y)
    growth = float(np.log(later[step.free].sum() / y[step.free].sum())) if step.in_proportions else 0.0
    return FreeState(y, growth / period if abs(growth) > _CONSTANT else None)


def _in_proportions(system: System, period: float) -> bool:
    """The rates at one time do not settle this, as there may be a fixed influx in another season, or at an event."""
    if not proportions.applies(system):
        return False
    y, ends = system.scales.generic(), system.t + np.array([0.0, period])
    own, *others = (flow(system, factor * y, ends, period=period)[-1] / factor for factor in (1.0, *_FACTORS))
    return np.allclose(others, own, _HOMOGENEOUS, _HOMOGENEOUS * y)


def _refuse_imports(system: System, period: float, y: Floats) -> Floats:
    """The state a period later, unless infection has come from outside by then."""
    model = system.model
    rows = flow(system, y, system.t + np.linspace(0, period, _SAMPLES), period=period)
    if len(fed := np.flatnonzero(model.infected & (np.abs(rows) > np.finfo(float).eps * system.scale).any(axis=0))):
        raise SolveError(
            f"{model.checked.name} has no disease-free state: {listing(map(model.element, fed[:9]))} is fed even when "
            "nobody is infected. The infection then persists whatever its transmission; see its cycle."
        )
    return rows[-1]


def _settled(step: PeriodMap, start: Floats) -> Floats:
    system, free, fate = step.system, step.free, "never settles on a state with that period"
    if not free.any():
        return start
    for count, rows in enumerate(itertools.islice(step.stretches(start), _TRIALS[-1]), 1):
        size = system.scales.size(rows[-1], _FLOOR)
        if count in _TRIALS and (y := step.fixed_point(rows[-1], size)) is not None and _attracts(step, y, size):
            if (np.abs(y) > _EXTINCT * system.scale)[free].any():
                return np.where(system.model.unsigned & ~system.model.is_density, np.maximum(y, 0.0), y)
            fate = "dies out"
            break
    raise SolveError(
        f"{system.model.checked.name} has no periodic disease-free state, so R0 is not defined: without infection "
        f"the population {fate}. It was followed for up to {_TRIALS[-1] * STRETCH:,} periods."
    )


def _attracts(step: PeriodMap, y: Floats, size: Floats) -> bool:
    """Classes that are empty, and that the run has left so, are not disturbed."""
    present = step.free & (y != 0)
    if not present.any():
        return True
    on_face = PeriodMap(step.system, step.period, present, 1, step.in_proportions)
    try:
        radius = krylov.dominant(on_face.derivative(y, on_face(y), size), irregular(present.sum(), 0), _UNSTABLE)[0]
    except np.linalg.LinAlgError:
        return False
    return radius < 1 + _UNSTABLE
