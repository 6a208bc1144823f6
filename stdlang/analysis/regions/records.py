"""A box of two parameters, and the bifurcation curves and points that are found in it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from stdlang.analysis.bifurcations.parameter import is_logarithmic
from stdlang.analysis.dynamics import proportions
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Floats
from stdlang.base.errors import WarningRecord
from stdlang.runtime.parameter_set import ParameterSet

_FURTHEST = 9.0  # a share that only a diverging correction reaches, and whose power does not yet overflow
_GROWTH_TESTS = (0.0137, 0.5137, 0.9863)  # shares of each range: near its ends and its middle, and not round

CurveKind = Literal["branch", "fold", "hopf"]
PointKind = Literal["cusp", "bogdanov-takens", "bautin", "turns-backward", "zero-hopf", "double-hopf"]

Segment = tuple[Floats, Floats]
"""Two pairs of values, between which something changes that no curve explains."""


class Axis(NamedTuple):
    """A parameter, or one element of it. As its share runs from 0 to 1, its value runs from `low` to `high`."""

    label: str
    name: str
    element: int | None
    low: float
    high: float

    @property
    def logarithmic(self) -> bool:
        return is_logarithmic(self.low, self.high)

    def value(self, share: float) -> float:
        if share in (0.0, 1.0):
            return self.high if share else self.low
        if self.logarithmic:
            return self.low * math.pow(self.high / self.low, min(share, _FURTHEST))
        return self.low + share * (self.high - self.low)

    def share(self, value: float) -> float:
        if self.logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


class Box(NamedTuple):
    """Two parameters, each between two values. The rest of the model is held at the time `at`."""

    parameters: ParameterSet
    at: float | None
    axes: tuple[Axis, Axis]

    def values(self, shares: Iterable[float]) -> Floats:
        return np.array([axis.value(float(share)) for axis, share in zip(self.axes, shares, strict=True)])

    def shares(self, values: Iterable[float]) -> Floats:
        return np.array([axis.share(float(value)) for axis, value in zip(self.axes, values, strict=True)])

    def place(self, values: Iterable[float]) -> str:
        return ", ".join(f"{axis.label} = {value:.6g}" for axis, value in zip(self.axes, values, strict=True))

    def parameters_at(self, values: Iterable[float]) -> ParameterSet:
        found = self.parameters
        for axis, value in zip(self.axes, values, strict=True):
            found = found.with_value(axis.name, axis.element, float(value))
        return found

    def system(self, values: Iterable[float]) -> System:
        """With scales, conservation laws and warnings of its own, as `equilibria` would have there."""
        return System(self.parameters_at(values), self.at)

    def if_growing(self) -> Box:
        """The box of the model in proportions if the population grows somewhere in it, and otherwise this box."""
        systems = (self.system(self.values((u, v))) for u in _GROWTH_TESTS for v in _GROWTH_TESTS)
        if proportions.suit_range(systems):
            return self._replace(parameters=proportions.parameters_of(self.parameters))
        return self


class Curve(NamedTuple):
    """Each row of `values` is a bifurcation of the equilibrium in that row of `states`.

    A curve that reaches an edge of the box ends exactly on it, and the last row of a closed curve repeats its first.
    A row's detail is "forward", "backward", "transcritical" or "symmetry-breaking" on a branch curve, "supercritical"
    or "subcritical" on a Hopf curve, "undecided" where neither can be told, and "" on a fold curve.
    """

    kind: CurveKind
    values: Floats
    states: Floats
    closed: bool
    details: list[str]


class Point(NamedTuple):
    """A bifurcation of codimension two. It is a row of the curves that meet there."""

    kind: PointKind
    values: Floats
    state: Floats


class Traced(NamedTuple):
    curves: list[Curve]
    points: list[Point]
    warnings: list[WarningRecord]
