"""Estimate the error of the age grid, by solving again on one twice as fine."""

from __future__ import annotations

import numpy as np

from stdlang.analysis.bifurcations.branches import BifurcationPoint
from stdlang.analysis.bifurcations.parameter import ContinuationParameter
from stdlang.analysis.bifurcations.switching import NULL_ITERATIONS, NULL_SHIFT
from stdlang.analysis.continuation.arclength import Curve
from stdlang.analysis.dynamics import boundary, settle
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria.problem import EquilibriumProblem
from stdlang.analysis.reproduction import next_generation
from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError, WarningRecord
from stdlang.ir import ages
from stdlang.ir.checked import AGES, EDGES, WEIGHTS
from stdlang.ir.equations import Variable
from stdlang.runtime import trajectory
from stdlang.runtime.driver import Simulation
from stdlang.runtime.parameter_set import ParameterSet

_COARSE = 1e-4  # a relative error that shows in four digits
_RAGGED = 5e-2  # of a profile's peak: an error that shows in a plot
_CUT_OFF = 1e-2  # of the densest age: enough people at the oldest age to matter
_FLOOR = 1e-3  # of its scale: the least extent of a state, in correcting a point on the finer grid


def _regrid(values: Floats, variable: Variable, coarse: ParameterSet, fine: ParameterSet) -> Floats:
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
    return fine.settling(parameters.settle)


def _state(coarse: ParameterSet, fine: ParameterSet, y: Floats) -> Floats:
    return np.hstack([_regrid(y[:, coarse.model.layout[v.name]], v, coarse, fine) for v in coarse.model.states])


def integrated(parameters: ParameterSet, variable: Variable, values: Floats) -> Floats:
    """Rows of a quantity, integrated over its ages."""
    for k in reversed([k for k, axis in enumerate(variable.axes) if axis.is_age]):
        values = np.moveaxis(values, k + 1, -1) @ parameters.get(WEIGHTS).ravel()
    return values


def _totals_error(t: Floats, *solutions: tuple[list[tuple[int, ParameterSet]], Floats]) -> float:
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


def advice(parameters: ParameterSet, error: float, what: str) -> list[WarningRecord]:
    if error <= _COARSE:
        return []
    size = f"has a relative error of about {error:.1g}" if np.isfinite(error) else "was not found again on a finer one"
    cure = f"Use a resolution of {2 * parameters.model.checked.resolution} or more"
    return [WarningRecord("W230", f"the age grid is too coarse: {what} {size}. {cure}")]


def cut_off(parameters: ParameterSet, y: Floats) -> list[WarningRecord]:
    """Compare the density at the oldest age with the densest age, in rows of states."""
    model, edges = parameters.model, parameters.get(EDGES).ravel()
    profile = np.zeros((len(y), len(edges[1:]) * ages.NODES))
    for variable in (v for v in model.states if v.is_density):
        values = y[:, model.layout[variable.name]].reshape(len(y), *variable.outer_shape)
        profile += np.moveaxis(values, 1 + variable.age_axis, -1).reshape(len(y), -1, profile.shape[1]).sum(axis=1)
    share = (ages.interpolate(profile, 1, edges, edges[-1:])[:, 0] / (profile.max(axis=1) + 1e-300)).max()
    if share <= _CUT_OFF:
        return []
    message = (
        f"the oldest age, {edges[-1]:g}, cuts off the population where its density is still {min(share, 1):.0%} "
        "of the peak. Unless people are meant to leave at that age, raise it"
    )
    return [WarningRecord("W231", message)]


def of_run(simulation: Simulation) -> tuple[float, list[WarningRecord]]:
    parameters, t = simulation.epochs[0][1], simulation.times
    options = simulation.options
    if np.asarray(options.atol).ndim:  # one for each state of the coarse grid
        options = options._replace(atol=None)
    fine = Simulation(finer(parameters), t, options).solve()
    error = _totals_error(t, (simulation.epochs, simulation.out), (fine.epochs, fine.out))
    gaps = np.abs(_state(parameters, fine.epochs[0][1], simulation.out) - fine.out[:, : fine.model.n_states])
    ragged = max(gaps[:, place].max() / (np.abs(fine.out[:, place]).max() + 1e-300) for place in fine.model.densities)
    found = advice(parameters, error, "the run") + cut_off(parameters, simulation.out)
    if ragged > _RAGGED:
        message = (
            f"the age profiles are off by up to {ragged:.0%} of their peak in places, and may ring. A jump in the "
            "initial density, or between it and the births, travels with its cohort. Totals are affected far less. "
            "A higher resolution narrows the ripple"
        )
        found.append(WarningRecord("W232", message))
    return error, found


def _finer_system(system: System) -> System:
    return System(finer(system.parameters), system.t)


def of_equilibrium(system: System, y: Floats) -> float:
    fine = _finer_system(system)
    guess = _state(system.parameters, fine.parameters, y[None])[0]
    if (found := settle.newton(fine, guess, fine.scales.by_peak(guess != 0))) is None:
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


def of_point(parameter: ContinuationParameter, point: BifurcationPoint) -> float:
    """The error in the parameter's value, relative to that value."""
    coarse = parameter.at(point.s)
    fine = ContinuationParameter(
        _finer_system(coarse), parameter.name, parameter.element, parameter.low, parameter.high
    )
    y, tangent = _state(coarse.parameters, fine.at(point.s).parameters, np.array([point.y, point.tangent[:-1]]))
    scales = fine.base.scales
    problem = EquilibriumProblem(fine, fine.base, scales.by_peak(y != 0), scales.size(y, _FLOOR))
    x = np.append(y, point.s)
    if not (found := Curve(problem).correct(x, np.append(tangent, point.tangent[-1]) * problem.metric(x) ** 2)):
        return np.inf
    shift = abs(found.s - point.s)
    if point.kind != "fold" and not coarse.model.checked.lagged:
        shift += abs(_eigenvalue_near(fine.at(found.s), found.y, 1j * point.frequency).real / point.speed)
    return abs(parameter.value(point.s + shift) - parameter.value(point.s)) / (abs(parameter.value(point.s)) or 1.0)


def _eigenvalue_near(system: System, y: Floats, value: complex) -> complex:
    """By inverse iteration."""
    shift, vector = value + NULL_SHIFT * system.rate, system.scales.generic().astype(complex)
    solve = boundary.linearisation(system, y).resolvent(shift, np.ones(system.n, bool), system.scale)
    for _ in range(NULL_ITERATIONS):
        before = vector / np.linalg.norm(vector)
        vector = solve(before)
    return complex(shift - 1 / (before.conj() @ vector))
