"""The equations of a calibration: the rates are 0, and each figure has its target."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import faces, settle
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.reproduction import next_generation
from stdlang.base.arrays import Floats
from stdlang.base.errors import StdlangError
from stdlang.ir.interpreter import Override
from stdlang.runtime.parameter_set import ParameterSet

_LINEAR_BELOW = 1e-9  # of the larger end of a range that holds 0: below this a value is no longer sought by its log
_ELSEWHERE = (0.4137, 0.5719)  # shares of the range at which a conservation law must hold too; they are not round
_RECENT = 64  # systems, enough for the differences of one step


class Target(NamedTuple):
    """`read` gives the figure from the parameters, the time and rows of states. R0, which needs no state, has none."""

    label: str
    name: str
    value: float
    read: Callable[[ParameterSet, float, Floats], Floats] | None


class Unknown(NamedTuple):
    """A free value, and the range in which it is sought."""

    label: str
    name: str
    element: int
    start: float
    low: float
    high: float


class Point(NamedTuple):
    """The coordinates of the free values, an equilibrium there, and its figures. For R0 alone, `y` is empty."""

    u: Floats
    y: Floats
    figures: Floats


class Problem:
    """A value's coordinate is its inverse hyperbolic sine: a logarithm that can pass through 0."""

    def __init__(self, system: System, unknowns: Sequence[Unknown], targets: Sequence[Target]) -> None:
        self.unknowns = unknowns
        self.targets = targets
        self.wanted = np.array([target.value for target in targets])
        self.needs_state = any(target.read for target in targets)
        start, low, high = np.array([(item.start, item.low, item.high) for item in unknowns]).T
        self._ends = low, high
        self._unit = np.where(low > 0, low, _LINEAR_BELOW * np.maximum(-low, np.abs(high)))
        self.low, self.high = self.coordinates(low), self.coordinates(high)
        self.start = self.coordinates(np.clip(start, low, high))
        self._parameters = system.parameters
        first, *others = (self.parameters(self.low + share * (self.high - self.low)) for share in _ELSEWHERE)
        self.base = system.over([first, *others])
        self.base.warnings = []  # those of values on the way say nothing about the result
        self._system = functools.lru_cache(_RECENT)(lambda u: self.base.at(self.parameters(np.array(u))))

    def coordinates(self, values: Floats) -> Floats:
        return np.arcsinh(values / self._unit)

    def values(self, u: Floats) -> Floats:
        return self._unit * np.sinh(u)

    def named(self, u: Floats) -> dict[str, float]:
        values = np.clip(self.values(u), *self._ends).tolist()
        return {item.label: value for item, value in zip(self.unknowns, values, strict=True)}

    def overrides(self, u: Floats) -> dict[str, Override]:
        overrides: dict[str, Override] = {}
        for item, value in zip(self.unknowns, self.values(u), strict=True):
            overrides.setdefault(item.name, []).append(([item.element], np.array([[value]])))
        return overrides

    def parameters(self, u: Floats) -> ParameterSet:
        return self._parameters.changed(self.overrides(u))

    def system(self, u: Floats) -> System:
        return self._system(tuple(u.tolist()))

    def figures(self, u: Floats, y: Floats) -> Floats:
        system = self.system(u)
        return np.array(
            [t.read(system.parameters, system.t, y[None])[0] if t.read else _r0(system) for t in self.targets]
        )

    def misfit(self, figures: Floats) -> Floats:
        """Relative to each target, other than one of 0."""
        return (figures - self.wanted) / np.where(self.wanted == 0, 1.0, np.abs(self.wanted))

    def distance(self, point: Point) -> float:
        return float(np.linalg.norm(self.misfit(point.figures)))

    def point(self, u: Floats, y: Floats) -> Point | None:
        figures = self.figures(u, y)
        return Point(u, y, figures) if np.isfinite(figures).all() else None

    def settled(self, u: Floats, y: Floats | None = None) -> Point | None:
        """An equilibrium that implicit steps reach from y, or else from the initial state with infection everywhere."""
        system = self.system(u)
        if system.parameters.faults(system.t):
            return None
        if not self.needs_state:
            return self.point(u, np.empty(0))
        if y is None:
            y = system.start if system.start[system.model.infected].any() else system.scales.generic()
        found = settle.relax(system, y.copy(), faces.closure(system, y != 0))
        return None if found is None or not settle.is_root(system, found, settle.ROOT) else self.point(u, found)

    def nearby(self, u: Floats, y: Floats) -> Point | None:
        """The equilibrium close to y, whether or not it is stable."""
        system = self.system(u)
        found = None if system.parameters.faults(system.t) else settle.newton(system, y, faces.closure(system, y != 0))
        return None if found is None or not faces.in_orthant(system, found) else self.point(u, found)


def _r0(system: System) -> float:
    try:
        return next_generation.generation(system).r0
    except StdlangError:  # the search goes on at other values
        return np.nan
