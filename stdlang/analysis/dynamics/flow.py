"""Integrate a system that has no delays, and differentiate the result by the initial state.

The time is held still, no event fires, and the run starts at 0. With a `period`, the time runs from the first one
given, and events fire.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from stdlang.analysis.dynamics import terms
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import SolveError
from stdlang.runtime import tolerances
from stdlang.runtime.driver import Held, Options, Simulation, longest_step
from stdlang.runtime.integrator import TooStiff
from stdlang.runtime.parameter_set import ParameterSet

RTOL = 1e-11
_UNWANTED = 1e300  # the absolute tolerance of a count, so that it does not limit the step
_DIRECTIONS, _VECTOR = 16, 4  # the most that one run of the tangent model carries; and they fill whole SIMD vectors
_FEW_STATES = 4  # with no more, differences take less time than compiling the tangent model
_FORWARD, _CENTRAL = 1e-6, 1e-4  # differences: the square and the cube root of the integrator's error


def absolute_tolerance(system: System, y: Floats, rtol: float) -> Floats:
    is_class = system.model.unsigned & (y > 0) & ~system.model.is_density
    return np.where(is_class, tolerances.NONE, tolerances.DEPTH * rtol * system.scale)


def solve(
    parameters: ParameterSet, y: Floats, times: Floats, options: Options, t: float, period: float | None
) -> Floats:
    """The states at the times, or NaN if the run fails. The options hold an `atol` for each state."""
    model, n = parameters.model, len(y)
    first, atol = np.zeros(model.n), np.full(model.n, _UNWANTED)
    first[:n], atol[:n] = y, options.atol
    try:
        if period is None:
            return Simulation(parameters, times, options, first, Held(t, atol)).solve().out[:, :n]
        options = options._replace(atol=atol, max_step=longest_step(model, 0.0, period))
        return Simulation(parameters, times, options, first).solve().out[:, :n]
    except SolveError:
        return np.full((len(times), n), np.nan)


def flow(system: System, y: Floats, times: Floats, rtol: float = RTOL, period: float | None = None) -> Floats:
    """The states at the times; NaN if the run fails."""
    return solve(system.parameters, y, times, Options(rtol, absolute_tolerance(system, y, rtol)), system.t, period)


def differences(function: Callable[[Floats], Floats], u: Floats, value: Floats | None = None) -> Floats:
    """The Jacobian of a run's end, in coordinates of order 1. Given the `value` at u, it takes half the runs."""
    if value is not None:
        return np.array([function(u + step) - value for step in _FORWARD * np.eye(len(u))]).T / _FORWARD
    steps = _CENTRAL * np.eye(len(u))
    return np.array([function(u + step) - function(u - step) for step in steps]).T / (2 * _CENTRAL)


class Variational:
    """Derivatives of a run's last state by its first, on a face, from the compiled tangent model."""

    def __init__(self, system: System, face: Bools, period: float | None = None) -> None:
        self._places = np.flatnonzero(face)
        self._period = period
        self.is_stiff = False
        self._width = min(_DIRECTIONS, _VECTOR * math.ceil(system.n / _VECTOR))
        has_jumps = terms.may_jump(system.model) or (period is not None and bool(system.model.checked.events))
        self._is_usable = len(self._places) > _FEW_STATES and not has_jumps

    def matrix(
        self, system: System, y: Floats, times: Floats, sizes: tuple[Floats, Floats], rtol: float
    ) -> Floats | None:
        """Changes are measured in the `sizes` that the face's states have at the start and at the end.

        None if differences must serve: with events or a rate that jumps with the state, and once a run proves stiff.
        """
        if self._is_usable:
            try:
                found = self._by_tangent(system, y, times, sizes, rtol)
                return found / sizes[1][:, None] if np.isfinite(found).all() else None
            except TooStiff:
                self._is_usable, self.is_stiff = False, True
        return None

    def _by_tangent(
        self, system: System, y: Floats, times: Floats, sizes: tuple[Floats, Floats], rtol: float
    ) -> Floats:
        n, width, places, own = system.n, self._width, self._places, system.parameters
        parameters = own.cached(
            ("tangent", width), lambda: ParameterSet.of(system.model.tangent(width)).changed(own.overrides)
        )
        least = system.scale.copy()
        least[places] = np.minimum(*sizes)
        atol = np.append(absolute_tolerance(system, y, rtol), np.repeat(rtol * least, width))
        options, columns = Options(rtol, atol, "nonstiff"), []
        for first in range(0, len(places), width):
            chosen = np.arange(first, min(first + width, len(places)))
            seeds = np.zeros((n, width))
            seeds[places[chosen], chosen - first] = sizes[0][chosen]
            end = solve(parameters, np.append(y, seeds), times, options, system.t, self._period)[-1]
            columns.append(end[n:].reshape(n, width)[places, : len(chosen)])
        return np.hstack(columns)
