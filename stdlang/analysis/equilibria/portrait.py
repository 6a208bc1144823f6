"""The curves of a phase portrait."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stdlang.analysis.dynamics import boundary
from stdlang.analysis.dynamics.flow import flow
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.equilibria.search import Root
from stdlang.base.errors import StdlangError
from stdlang.runtime.driver import Options, Simulation


class Curves(NamedTuple):
    """Curves are rows of states. In a plane, `field` holds a grid of two states and their rates."""

    trajectories: list[Any]
    separatrices: list[Any]
    field: Any = None


def plane(system: System, pair: tuple[int, int]) -> Callable[[Any], Any] | None:
    """If two states fix all the others through the conserved totals, the map from their values to the state."""
    if system.n - system.totals.count != 2 or not system.space.is_dense or system.model.checked.lagged:
        return None
    matrix = np.vstack([np.eye(system.n)[list(pair)], system.totals.weights])
    if np.linalg.matrix_rank(matrix) < system.n:
        return None
    inverse = np.linalg.inv(matrix)
    return lambda point: inverse @ np.append(point, system.amounts)


def _run(system: System, y: Any, horizon: float) -> Any:
    times = horizon * np.linspace(0, 1, 1500 if system.n < 5000 else 60) ** 2
    if not system.model.checked.lagged:
        return flow(system, y, times, 1e-7)
    try:
        start = np.append(y, np.zeros(system.model.n - system.n))
        return Simulation(system.parameters, times, Options(1e-7), start).solve().out[:, : system.n]
    except StdlangError:
        return y[None]


def curves(system: System, found: list[Root], pair: tuple[int, int] | None) -> Curves:
    rates = [abs(value) for item in found for value in item.eigenvalues[:1] if abs(value) > 1e-6 * system.rate]
    horizon = 40 / max(min(rates, default=system.rate), 0.01 * system.rate)
    own = _run(system, system.start, horizon)
    own = own if np.abs(own).max() < 1e3 * system.scale.max() else own[:1]
    known = np.array([item.y for item in found] + [system.start])
    lift = plane(system, pair) if pair else None
    if not lift or not pair:
        rich = known[known[:, system.model.infected].sum(axis=1).argmax()]
        starts = [y + share * (rich - y) for y in known[:-1] if y.any() for share in (0.01, -0.01) if (y != rich).any()]
        starts += [0.5 * (rich + system.start)]
        return Curves([own, *(_run(system, y, horizon) for y in starts[:7] if system.is_inside(y))], [])
    top = 1.15 * np.vstack([known, own])[:, pair].max(axis=0)
    top = np.where(top > 0, top, system.scale[list(pair)])
    grid = np.stack(np.meshgrid(*(np.linspace(1e-4, 1, 120) * end for end in top)), axis=-1)
    states = np.array([lift(point) for point in grid.reshape(-1, 2)])
    field = np.array([system.rates(y)[list(pair)] if (y >= 0).all() else [np.nan] * 2 for y in states]).reshape(
        grid.shape
    )
    edge = [
        (0.02, 0.3),
        (0.02, 0.8),
        (0.5, 0.98),
        (0.98, 0.85),
        (0.98, 0.4),
        (0.3, 0.02),
        (0.7, 0.02),
        (0.35, 0.45),
    ]
    starts = [y for y in (lift(top * point) for point in edge) if system.is_inside(y)]
    saddles = [item for item in found if item.shape == "saddle" and item.y.any()]
    separatrices = [curve for item in saddles for curve in _separatrices(system, item.y, pair, top)]
    return Curves([own, *(_run(system, y, horizon / 2) for y in starts)], separatrices, (grid, field))


def _separatrices(system: System, y: Any, pair: tuple[int, int], top: Any) -> list[Any]:
    """Along each eigenvector of a saddle: forwards in time for the unstable one, and backwards for the stable one."""
    from scipy.integrate import solve_ivp

    def leaves(t: float, state: Any) -> float:
        return min((1.05 - state[list(pair)] / top).min(), (state / system.scale).min() + 1e-9)

    leaves.terminal = True  # type: ignore[attr-defined]
    values, vectors = np.linalg.eig(system.pulled(boundary.slopes(system, y))[0])
    found = []
    for value, vector in zip(values.real, vectors.real.T, strict=True):
        if system.totals.count and abs(value + system.pull) < 1e-6 * system.pull:
            continue
        for start in (y + sign * 1e-4 * vector / np.abs(vector[list(pair)] / top).max() for sign in (1, -1)):
            if system.is_inside(start) and value > 0:
                found.append(_run(system, start, 40 / value))
            elif system.is_inside(start):
                back = solve_ivp(
                    lambda t, state: system.rates(state),
                    (0, 60 / value),
                    start,
                    "LSODA",
                    events=leaves,
                    dense_output=True,
                    rtol=1e-7,
                    atol=1e-10 * system.scale,
                )
                found.append(
                    back.sol(
                        np.interp(np.linspace(0, len(back.t) - 1, 4 * len(back.t)), np.arange(len(back.t)), back.t)
                    ).T
                )
    return found
