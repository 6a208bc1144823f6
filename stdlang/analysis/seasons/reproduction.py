"""R0 with periodic rates (Bacaër and Guernaoui; Wang and Zhao).

It is the λ at which the monodromy matrix of F(t)/λ - V(t) has the spectral radius 1.
"""

from __future__ import annotations

import contextlib
import functools
import math
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import boundary
from stdlang.analysis.dynamics.flow import flow
from stdlang.analysis.dynamics.matrices import as_array
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.reproduction import next_generation
from stdlang.analysis.seasons import disease_free, periodicity
from stdlang.analysis.seasons.disease_free import FreeState
from stdlang.analysis.seasons.monodromy import Monodromy
from stdlang.base import graphs
from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SolveError

_MOMENTS, _MOST_MOMENTS = 8, 24  # in a period: the rates are held at these, to guess R0 and see what infects what
_MOST_PARTS = 12  # independent infections that are followed one by one
_COUPLED = 1e-50  # of the largest rate: a smaller one is of the order of the infection, and tends to 0 with it
_FIRST_STEP, _FURTHEST = 0.05, 28.0  # in ln λ from the guess: the search ends twelve decades away
_TOLERANCE = 1e-10  # in ln λ
_DIFFERENCE, _DIGITS = 1e-4, 6  # the relative step of an elasticity, and the decimals that it leaves right


class Seasonal(NamedTuple):
    """`classes` are the infected ones that R0 belongs to. Periods start at the time `t`."""

    r0: float
    period: float
    t: float
    free: FreeState
    classes: Bools


class _Moment(NamedTuple):
    system: System
    y: Floats
    share: float  # of the period


def find(system: System, period: float) -> Seasonal:
    model = system.model
    for lag in model.checked.lags:
        raise SolveError(
            f"{model.checked.name} has a delay at {model.checked.source.place(model.equations.variables[lag].span)}, "
            "and R0 with periodic rates is computed only without delays. Replace the delay by Erlang stages."
        )
    if not any(term.infects for term in model.equations.terms):
        raise SolveError(
            f"R0 needs to know which terms are new infections, and {model.checked.name} has no 'infect' flow. "
            "Write them as infect S -> I : rate."
        )
    system = disease_free.aligned(system, period)
    free = disease_free.find(system, period)
    moments = _moments(system, period, free.y)
    classes = _classes(moments)
    if not classes.any() or math.isinf(guess := _guess(system, moments)):
        return Seasonal(math.inf if classes.any() else 0.0, period, system.t, free, classes)
    parts = _parts(moments, classes)
    found = [
        Seasonal(_root(Monodromy(system, period, free.y, part), guess), period, system.t, free, part) for part in parts
    ]
    strains = {int(each.classes.argmax()): each.r0 for each in found if each.r0 > 0}
    if next_generation.are_strains(model, np.array(list(strains), int)):
        next_generation.warn_of_strains(system, strains)
    return max(found, key=lambda each: each.r0)


def _moments(system: System, period: float, y: Floats) -> list[_Moment]:
    even = system.t + np.linspace(0, period, _MOMENTS + 1)
    edges = np.union1d(even, periodicity.jumps(system, even[0], even[-1]))
    edges = edges[np.unique(np.linspace(0, len(edges) - 1, _MOST_MOMENTS + 1).round().astype(int))]
    times = (edges[1:] + edges[:-1]) / 2
    rows = flow(system, y, np.append(system.t, times), period=period)[1:] * ~system.model.infected
    held = (System(system.parameters, t) for t in times.tolist())
    return [_Moment(*moment) for moment in zip(held, rows, np.diff(edges) / period, strict=True)]


def _classes(moments: list[_Moment]) -> Bools:
    """The infected classes, but for those of an empty group."""
    return np.all([boundary.inside(held, y) != y for held, y, _ in moments], axis=0) & moments[0].system.model.infected


def _guess(system: System, moments: list[_Moment]) -> float:
    """The mean of R0 with the rates held. Any warning about their derivatives holds for the result too."""
    values, shares = [], []
    for held, y, share in moments:
        with contextlib.suppress(SolveError):  # the infected may have no way out for a part of the period
            values.append(next_generation.generation(held, y).r0)
            shares.append(share)
        for warning in held.warnings:
            if warning.code != "W202":
                system.warn(warning.code, str(warning))
    return (float(np.average(values, weights=shares)) or 1.0) if values else 1.0


def _parts(moments: list[_Moment], classes: Bools) -> list[Bools]:
    """The sets of classes that never give rise to each other, such as strains."""
    if not moments[0].system.is_dense or moments[0].system.model.checked.events:  # an event may join them
        return [classes]
    sizes = sum(np.abs(as_array(held.field.jacobian(boundary.inside(held, y)))) for held, y, _ in moments)
    sizes = np.nan_to_num(sizes) * np.outer(classes, classes)
    sources, targets = np.nonzero(sizes > _COUPLED * sizes.max())
    labels = graphs.components(len(classes), [(sources, targets)])
    parts = [classes & (labels == label) for label in np.unique(labels[classes])]
    return parts if len(parts) <= _MOST_PARTS else [classes]


def _root(monodromy: Monodromy, guess: float) -> float:
    from scipy.optimize import brentq

    @functools.cache
    def excess(x: float) -> float:
        return monodromy.log_radius(guess * math.exp(x))

    near, far = 0.0, math.copysign(_FIRST_STEP, excess(0.0))
    while excess(near) * excess(far) > 0:
        if far < -_FURTHEST:
            return 0.0
        if far > _FURTHEST:
            break
        near, far = far, 2 * far
    if far > _FURTHEST:
        raise SolveError(
            "R0 is not defined: even without new infections, the infected do not die out. Give each infected class a "
            "way out, and write every new infection with 'infect'."
        )
    return guess * math.exp(brentq(excess, near, far, xtol=_TOLERANCE))


def growth_rate(system: System, found: Seasonal) -> float:
    """The mean exponential rate at which the infection grows while it is rare: its Floquet exponent."""
    if math.isinf(found.r0):
        return math.inf
    system = disease_free.aligned(system, found.period)
    moments = _moments(system, found.period, found.free.y)
    each = (Monodromy(system, found.period, found.free.y, part) for part in _parts(moments, _classes(moments)))
    return max((monodromy.log_radius(1.0) for monodromy in each), default=math.nan) / found.period


def elasticities(system: System, found: Seasonal) -> dict[str, float]:
    """∂ ln R0 / ∂ ln p, from the changes of the spectral radius with p and with λ. NaN if p changes the period."""
    if not 0 < found.r0 < math.inf:
        return {}
    parameters, period, factors = system.parameters, found.period, (1 - _DIFFERENCE, 1 + _DIFFERENCE)
    own = Monodromy(disease_free.aligned(system, period), period, found.free.y, found.classes)
    slope = own.log_radius(found.r0 * factors[0]) - own.log_radius(found.r0 * factors[1])

    def log_radius(name: str, places: slice | list[int], factor: float) -> float:
        values = parameters.get(name).reshape(-1, 1)[places] * factor
        moved = system.at(parameters.changed({name: [(places, values)]}))
        if not periodicity.survives(moved, period):
            return math.nan
        is_same_start = np.array_equal(moved.start, system.start)
        moved = disease_free.aligned(moved, period)
        y = disease_free.find(moved, period, found.free.y if is_same_start else None).y
        return Monodromy(moved, period, y, found.classes).log_radius(found.r0)

    named = {}
    for label, name, places in next_generation.elastic_parts(system.model):
        try:
            below, above = (log_radius(name, places, factor) for factor in factors)
            named[label] = round((above - below) / slope, _DIGITS) + 0.0
        except SolveError:
            named[label] = math.nan
    return named
