"""Estimate the error of the age grid, by solving again on one twice as fine."""

from __future__ import annotations

from typing import Any

import numpy as np

from stdlang.analysis.bifurcations.branches import BifurcationPoint, ContinuationParameter
from stdlang.analysis.continuation.arclength import Curve
from stdlang.analysis.dynamics import boundary, settle
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.reproduction import next_generation
from stdlang.base.errors import SolveError
from stdlang.ir import ages
from stdlang.ir.checked import AGES, EDGES, WEIGHTS
from stdlang.ir.equations import Variable
from stdlang.runtime import trajectory
from stdlang.runtime.driver import Simulation
from stdlang.runtime.parameter_set import ParameterSet

_COARSE, _RAGGED, _CUT_OFF = 1e-4, 5e-2, 1e-2


def _regrid(values: Any, variable: Variable, coarse: ParameterSet, fine: ParameterSet) -> Any:
    """Rows of a variable's values, at the fine grid's ages."""
    values = values.reshape(len(values), *variable.outer_shape)
    for k in (k for k, axis in enumerate(variable.axes) if axis.is_age):
        values = ages.interpolate(values, k + 1, coarse.get(EDGES).ravel(), fine.get(AGES).ravel())
    return values.reshape(len(values), -1)


def finer(parameters: ParameterSet) -> ParameterSet:
    variables = parameters.model.equations.variables
    fine = ParameterSet.of(parameters.model.refined).changed(
        {n: p for n, p in parameters.overrides.items() if not variables[n].is_density}
    )
    for name in (name for name in parameters.overrides if variables[name].is_density):
        is_state = name in parameters.model.layout
        values = (
            parameters.initial()[:, parameters.model.layout[name]] if is_state else parameters.get(name).reshape(1, -1)
        )
        values = _regrid(values, variables[name], parameters, fine).T
        fine = fine.changed({name: [(slice(None), np.maximum(values, 0) if is_state else values)]})
    return fine


def _state(coarse: ParameterSet, fine: ParameterSet, y: Any) -> Any:
    return np.hstack([_regrid(y[:, coarse.model.layout[v.name]], v, coarse, fine) for v in coarse.model.states])


def integrated(parameters: ParameterSet, variable: Variable, values: Any) -> Any:
    """Rows of a quantity, integrated over its ages."""
    for k in reversed([k for k, axis in enumerate(variable.axes) if axis.is_age]):
        values = np.moveaxis(values, k + 1, -1) @ parameters.get(WEIGHTS).ravel()
    return values


def _totals_error(t: Any, *solutions: tuple[list[tuple[int, ParameterSet]], Any]) -> float:
    """The largest relative difference in the states, counts and outputs, integrated over age."""
    errors = [0.0]
    for variable in solutions[0][0][0][1].model.equations.of_kind("state", "count", "output"):
        a, b = (
            integrated(epochs[0][1], variable, trajectory.quantity(epochs, variable.name, t, y))
            for epochs, y in solutions
        )
        if np.isfinite(b).all() and b.any():
            errors.append(float(np.abs(a - b).max() / np.abs(b).max()))
    return max(errors)


def advice(parameters: ParameterSet, error: float, what: str, limit: float = _COARSE) -> list[str]:
    if error <= limit:
        return []
    size = f"has a relative error of about {error:.1g}" if np.isfinite(error) else "was not found again on a finer one"
    return [
        f"the age grid is too coarse: {what} {size}. "
        f"Use a resolution of {2 * parameters.model.checked.resolution} or more"
    ]


def cut_off(parameters: ParameterSet, y: Any) -> list[str]:
    """Compare the density at the oldest age with the densest age, in rows of states."""
    model, edges = parameters.model, parameters.get(EDGES).ravel()
    profile = np.zeros((len(y), len(edges[1:]) * ages.NODES))
    for variable in (v for v in model.states if v.is_density):
        values = y[:, model.layout[variable.name]].reshape(len(y), *variable.outer_shape)
        axis = 1 + [axis.is_age for axis in variable.axes].index(True)
        profile += np.moveaxis(values, axis, -1).reshape(len(y), -1, profile.shape[1]).sum(axis=1)
    share = (ages.interpolate(profile, 1, edges, edges[-1:])[:, 0] / (profile.max(axis=1) + 1e-300)).max()
    if share <= _CUT_OFF:
        return []
    return [
        (
            f"the oldest age, {edges[-1]:g}, cuts off the population where its density is still "
            f"{min(share, 1):.0%} of the peak. Unless they are meant to leave there, raise it"
        )
    ]


def of_run(simulation: Simulation) -> tuple[float, list[str]]:
    parameters, t = simulation.epochs[0][1], simulation.times
    options = simulation.options._replace(
        atol=simulation.options.atol if np.ndim(simulation.options.atol) == 0 else None
    )
    fine = Simulation(finer(parameters), t, options).solve()
    error = _totals_error(t, (simulation.epochs, simulation.out), (fine.epochs, fine.out))
    gaps = np.abs(_state(parameters, fine.epochs[0][1], simulation.out) - fine.out[:, : fine.model.n_states])
    ragged = max(gaps[:, place].max() / (np.abs(fine.out[:, place]).max() + 1e-300) for place in fine.model.densities)
    found = advice(parameters, error, "the run") + cut_off(parameters, simulation.out)
    if ragged > _RAGGED:
        found.append(
            f"the age profiles are off by up to {ragged:.0%} of their peak in places, and may ring: a jump in "
            "the initial density, or between it "
            "and the births, travels with its cohort. Totals are affected far less; a higher resolution "
            "narrows the ripple"
        )
    return error, found


def _finer_system(system: System) -> System:
    return System(finer(system.parameters), system.t)


def of_equilibrium(system: System, y: Any) -> float:
    fine = _finer_system(system)
    guess = _state(system.parameters, fine.parameters, y[None])[0]
    if (found := settle.newton(fine, guess, fine.spread(guess != 0))) is None:
        return np.inf
    return _totals_error(
        np.array([system.t]), ([(0, system.parameters)], y[None]), ([(0, fine.parameters)], found[None])
    )


def of_r0(system: System, r0: float) -> float:
    try:
        fine = next_generation.generation(_finer_system(system)).r0
    except SolveError:
        return np.inf
    return 0.0 if fine == r0 else abs(fine - r0) / max(fine, r0)


def of_point(varied: ContinuationParameter, point: BifurcationPoint) -> float:
    """The error in the parameter's value, relative to that value."""
    coarse = varied.at(point.s)
    fine = ContinuationParameter(_finer_system(coarse), varied.name, varied.element, varied.low, varied.high)
    y, tangent = _state(coarse.parameters, fine.at(point.s).parameters, np.array([point.y, point.tangent[:-1]]))
    curve = Curve(fine, fine.base, fine.base.spread(y != 0), fine.base.size(y, 1e-3), 0.04)
    normal = np.append(tangent, point.tangent[-1]) * curve.metric(y) ** 2
    if not (found := curve.correct(np.append(y, point.s), normal)):
        return np.inf
    shift = abs(found.s - point.s)
    if point.kind != "fold":
        system = fine.at(found.s)
        target, vector = 1j * point.frequency + 1e-7 * system.rate, system.generic().astype(complex)
        solve = system.pulled(boundary.slopes(system, found.y)).resolvent(target, np.ones(system.n, bool), system.scale)
        for _ in range(4):
            vector, before = solve(vector / np.linalg.norm(vector)), vector / np.linalg.norm(vector)
        shift += (
            abs((target - 1 / (before.conj() @ vector)).real / point.speed) if not system.model.checked.lagged else 0.0
        )
    return abs(varied.value(point.s + shift) - varied.value(point.s)) / (abs(varied.value(point.s)) or 1.0)
