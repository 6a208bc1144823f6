"""The monodromy matrix of F(t)/λ - V(t), as an operator.

It is applied by a run of the model itself, with new infections divided by λ and with so few infected that the rates are
linear in them. So it has the integrator's treatment of jumps and stiffness, and needs no matrix.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stdlang.analysis.dynamics import flow
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.seasons import krylov, pulses
from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SolveError
from stdlang.ir import formulas
from stdlang.ir.equations import Equations, Variable
from stdlang.ir.nodes import Ref
from stdlang.runtime import tolerances
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options
from stdlang.runtime.parameter_set import ParameterSet

_FACTOR = "infectivity#"
_RTOL = 1e-12
_RARE = 1e-80  # of its scale: the largest infected class at the start of each piece of the period
_RANGE, _CHECKS = 1e50, 9  # within a piece it may grow or shrink by this factor, which is checked at so many times
_MOST_PIECES = 4096
_SPLIT = 0.4812118  # of a piece: near its middle, but not at a round time, where an event might be
_DEPTH = 1e-70  # of the seed: the absolute tolerance, if a class that fills from nothing defeats a relative one
_LEAST = 1e-30  # of the largest: a class's least part in the vector around which the operator is taken
_CHANGE = 0.5  # of that vector: a change that leaves every class positive, as rates may not be linear across 0
_BALANCED, _MOST_POWERS = 10.0, 6  # it is iterated until no class grows this much more than the whole
_TOLERANCE = 1e-11


def _with_factor(model: Compiled) -> Compiled:
    """The same model, with the arrival of new infections multiplied by a parameter."""

    def make() -> Compiled:
        old = model.equations
        variables = old.variables | {_FACTOR: Variable(_FACTOR, "param", stem="infectivity")}
        terms = (t._replace(formula=formulas.mul(Ref(_FACTOR, ()), t.formula)) if t.infects else t for t in old.terms)
        equations = Equations(variables, old.definitions, old.data | {_FACTOR: np.ones(())}, tuple(terms))
        return Compiled(replace(model.checked, equations=equations), model.compiler)

    return model.cached("with infectivity", make)


class Monodromy:
    """For the `chosen` infected classes, about the periodic disease-free state that passes through y."""

    def __init__(self, system: System, period: float, y: Floats, chosen: Bools) -> None:
        self._system = system
        self._period = period
        self._y = y
        self._chosen = chosen
        self._seed = _RARE * system.scale[chosen]
        self._parameters: dict[float, ParameterSet] = {}  # at each edge, since events may set them
        self._atol = flow.absolute_tolerance(system, y, _RTOL)
        self._atol[chosen] = tolerances.NONE
        self._edges = [system.t, system.t + period]
        self._vector = np.ones(len(self._seed))  # the latest eigenvector, from which the next search starts

    def log_radius(self, divisor: float) -> float:
        """The logarithm of the spectral radius, with new infections divided by this."""

        @functools.cache
        def parameters(t: float) -> ParameterSet:
            if t not in self._parameters:
                overrides = pulses.parameters_at(self._system, self._period, t).overrides
                self._parameters[t] = ParameterSet.of(_with_factor(self._system.model)).changed(overrides)
            return self._parameters[t].with_value(_FACTOR, None, 1 / divisor)

        following = self._vector
        for _ in range(_MOST_POWERS):
            base = np.maximum(following / following.max(), _LEAST)
            image, level = self._apply(parameters, base)
            following = np.abs(image)
            if (following < _BALANCED * base).all():
                break

        def balanced(change: Floats) -> Floats:
            step = _CHANGE / np.abs(change).max()
            if np.ptp(change) == 0:
                return change * image / base
            moved, own = self._apply(parameters, base * (1 + step * change))
            return (moved * math.exp(own - level) - image) / (step * base)

        try:
            radius, vector = krylov.dominant(balanced, np.ones(len(base)), _TOLERANCE)
        except np.linalg.LinAlgError:
            raise SolveError(
                "the largest Floquet multiplier of the infection did not converge: too many groups have nearly that "
                "value."
            ) from None
        self._vector = vector * base
        return level + math.log(radius)

    def _apply(self, parameters: Callable[[float], ParameterSet], x: Floats) -> tuple[Floats, float]:
        """The product with x, scaled to a largest element of 1, and the logarithm of the factor taken out.

        In a season an infection may change by more than floats can hold, so it is rescaled after each piece.
        """
        system, chosen, edges = self._system, self._chosen, self._edges
        y, level, k = self._y, 0.0, 0
        while k < len(edges) - 1:
            y = np.where(system.model.infected, 0.0, y)
            y[chosen] = x * self._seed
            times = np.linspace(edges[k], edges[k + 1], _CHECKS)
            rows = flow.solve(parameters(edges[k]), y, times, Options(_RTOL, self._atol), system.t, self._period)
            sizes = np.abs(rows[:, chosen] / self._seed).max(axis=1)
            if ((sizes > 1 / _RANGE) & (sizes < _RANGE)).all():
                y, x = rows[-1], rows[-1, chosen] / self._seed / sizes[-1]
                level += math.log(sizes[-1])
                k += 1
            elif np.isnan(sizes).any() and (self._atol[chosen] == tolerances.NONE).all():
                self._atol[chosen] = _DEPTH * self._seed
            elif len(edges) <= _MOST_PIECES and times[1] > times[0]:
                edges.insert(k + 1, edges[k] + _SPLIT * (edges[k + 1] - edges[k]))
            else:
                raise SolveError(
                    "a rare infection could not be followed through one period: it grows or declines too fast, or a "
                    f"rate is undefined near t = {edges[k]:.6g}."
                )
        return x, level
