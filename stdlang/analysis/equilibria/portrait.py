"""The curves of a phase portrait."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import boundary
from stdlang.analysis.dynamics.faces import in_orthant
from stdlang.analysis.dynamics.flow import flow
from stdlang.analysis.dynamics.matrices import as_array
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria.classification import Root
from stdlang.base.arrays import Floats
from stdlang.base.errors import StdlangError
from stdlang.runtime.driver import Options, Simulation

_RTOL, _ATOL = 1e-7, 1e-10  # more than the eye can see
_POINTS, _FEW_POINTS, _LARGE = 1500, 60, 5000  # along a curve; the second in a model with so many states
_SETTLED, _BACKWARDS = 40, 60  # a run's length, in times of its leading eigenvalue
_NEUTRAL, _SLOWEST = 1e-6, 0.01  # typical rates: an eigenvalue that is 0, and the slowest that is waited for
_RUNAWAY = 1e3  # of the scale: a run that goes further would squash the picture
_NEARBY, _MOST_RUNS = 0.01, 7  # starts beside each equilibrium, as a share of the way to the most infected
_MARGIN, _BEYOND, _GRID = 1.15, 1.05, 120  # room around the equilibria; a separatrix's overrun; lines for nullclines
_OFF_AXIS, _BELOW_ZERO = 1e-4, 1e-9  # of the frame: how far the grid and separatrices start; of the scale: rounding
_STARTS = (0.02, 0.3), (0.02, 0.8), (0.5, 0.98), (0.98, 0.85), (0.98, 0.4), (0.3, 0.02), (0.7, 0.02), (0.35, 0.45)


class Curves(NamedTuple):
    """Curves are rows of states. In a plane, `field` holds a grid of two states and their rates."""

    trajectories: list[Floats]
    separatrices: list[Floats]
    field: tuple[Floats, Floats] | None = None


def plane(system: System, pair: tuple[int, int]) -> Callable[[Floats], Floats] | None:
    """If two states fix all the others through the conserved totals, the map from their values to the state."""
    if system.n - system.laws.count != 2 or not system.is_dense or system.model.checked.lagged:
        return None
    matrix = np.vstack([np.eye(system.n)[list(pair)], system.laws.weights])
    if np.linalg.matrix_rank(matrix) < system.n:
        return None
    inverse = np.linalg.inv(matrix)
    return lambda point: inverse @ np.append(point, system.amounts)


def _run(system: System, y: Floats, horizon: float) -> Floats:
    times = horizon * np.linspace(0, 1, _POINTS if system.n < _LARGE else _FEW_POINTS) ** 2
    if not system.model.checked.lagged:
        return flow(system, y, times, _RTOL)
    try:
        start = np.append(y, np.zeros(system.model.n - system.n))
        return Simulation(system.parameters, times, Options(_RTOL), start).solve().out[:, : system.n]
    except StdlangError:
        return y[None]


def curves(system: System, found: list[Root], pair: tuple[int, int] | None) -> Curves:
    rates = [abs(value) for item in found for value in item.eigenvalues[:1] if abs(value) > _NEUTRAL * system.rate]
    horizon = _SETTLED / max(min(rates, default=system.rate), _SLOWEST * system.rate)
    own = _run(system, system.start, horizon)
    own = own if np.abs(own).max() < _RUNAWAY * system.scale.max() else own[:1]
    known = np.array([item.y for item in found] + [system.start])
    lift = plane(system, pair) if pair else None
    if not lift or not pair:
        rich = known[known[:, system.model.infected].sum(axis=1).argmax()]
        others = [y for y in known[:-1] if y.any() and (y != rich).any()]
        starts = [y + share * (rich - y) for y in others for share in (_NEARBY, -_NEARBY)]
        starts += [0.5 * (rich + system.start)]
        return Curves([own, *(_run(system, y, horizon) for y in starts[:_MOST_RUNS] if in_orthant(system, y))], [])
    frame = _MARGIN * np.vstack([known, own])[:, pair].max(axis=0)
    frame = np.where(frame > 0, frame, system.scale[list(pair)])
    grid = np.stack(np.meshgrid(*(np.linspace(_OFF_AXIS, 1, _GRID) * end for end in frame)), axis=-1)
    states = np.array([lift(point) for point in grid.reshape(-1, 2)])
    field = np.array([system.rates(y)[list(pair)] if (y >= 0).all() else [np.nan] * 2 for y in states])
    starts = [y for y in (lift(frame * point) for point in _STARTS) if in_orthant(system, y)]
    saddles = [item for item in found if item.shape == "saddle" and item.y.any()]
    separatrices = [curve for item in saddles for curve in _separatrices(system, item.y, pair, frame)]
    return Curves(
        [own, *(_run(system, y, horizon / 2) for y in starts)], separatrices, (grid, field.reshape(grid.shape))
    )


def _separatrices(system: System, y: Floats, pair: tuple[int, int], frame: Floats) -> list[Floats]:
    """Along each eigenvector of a saddle: forwards in time for the unstable one, and backwards for the stable one."""
    from scipy.integrate import solve_ivp

    def leaves(t: float, state: Floats) -> float:
        return min((_BEYOND - state[list(pair)] / frame).min(), (state / system.scale).min() + _BELOW_ZERO)

    leaves.terminal = True  # type: ignore[attr-defined]
    values, vectors = np.linalg.eig(as_array(boundary.linearisation(system, y)))
    found = []
    for value, vector in zip(values.real, vectors.real.T, strict=True):
        if system.laws.count and abs(value + system.damping) < _NEUTRAL * system.damping:
            continue
        for start in (y + sign * _OFF_AXIS * vector / np.abs(vector[list(pair)] / frame).max() for sign in (1, -1)):
            if in_orthant(system, start) and value > 0:
                found.append(_run(system, start, _SETTLED / value))
            elif in_orthant(system, start):
                options = {"events": leaves, "dense_output": True, "rtol": _RTOL, "atol": _ATOL * system.scale}
                back = solve_ivp(lambda t, x: system.rates(x), (0, _BACKWARDS / value), start, "LSODA", **options)
                steps = np.arange(len(back.t))
                found.append(back.sol(np.interp(np.linspace(0, steps[-1], 4 * len(steps)), steps, back.t)).T)
    return found
