"""Periodic orbits by multiple shooting, with their Floquet multipliers, and their continuation from Hopf points."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stdlang.analysis.bifurcations import hopf
from stdlang.analysis.bifurcations.branches import BifurcationPoint, ContinuationParameter
from stdlang.analysis.dynamics.flow import flow
from stdlang.analysis.dynamics.system import System
from stdlang.base.errors import SolveError
from stdlang.runtime.driver import Options, Simulation
from stdlang.runtime.parameter_set import ParameterSet

MOST_STATES = 12
_PIECES, _POINTS, _MOST_STEPS = 16, 1601, 250


class Orbit(NamedTuple):
    """One period, at even times. `multipliers` lacks the trivial one, and is None if only a simulation found it."""

    parameters: ParameterSet
    period: float
    y: Any
    multipliers: Any
    error: float = 0.0  # of the trivial multiplier, which should be 1

    @property
    def stable(self) -> bool | None:
        if self.multipliers is None:
            return True
        largest = np.abs(self.multipliers).max(initial=0)
        return None if abs(largest - 1) < 1e-5 + 3 * self.error or self.error > 0.2 else bool(largest < 1)


def can_shoot(system: System) -> bool:
    return system.n <= MOST_STATES and not system.model.checked.lagged


class _Shooting:
    """The unknowns are the states at the start of each piece, the logarithm of the period, and s.

    A class is held by its logarithm, as an epidemic cycle can span many decades.
    """

    def __init__(self, at: Callable[[float], System], y: Any) -> None:
        self.at, system = at, at(0.5)
        self.free = system.closure(y != 0)
        self.m = int(self.free.sum())
        self.unit = np.where(system.model.unsigned | system.model.can_regrow, 1e-280, system.size(y, 1e-2))[self.free]

    def pack(self, y: Any) -> Any:
        return np.arcsinh(y[..., self.free] / self.unit)

    def unpack(self, u: Any) -> Any:
        y = np.zeros(len(self.free))
        y[self.free] = np.sinh(np.clip(u, -700, 700)) * self.unit
        return y

    def _speed(self, system: System, u: Any) -> Any:
        y = self.unpack(u)
        return system.rates(y)[self.free] / np.hypot(y[self.free], self.unit)

    def _end(self, system: System, u: Any, length: float) -> Any:
        return self.pack(flow(system, self.unpack(u), np.array([length]))[0])

    def residual(self, x: Any) -> Any:
        system, starts = self.at(x[-1]), x[:-2].reshape(_PIECES, -1)
        return np.array([self._end(system, u, np.exp(x[-2]) / _PIECES) for u in starts])

    def linearise(self, x: Any, ends: Any, central: bool = False) -> tuple[Any, Any]:
        """The derivatives of the mismatches, and the product of the pieces' own."""
        system, starts, m = self.at(x[-1]), x[:-2].reshape(_PIECES, -1), self.m
        length, matrix, monodromy = np.exp(x[-2]) / _PIECES, np.zeros((_PIECES * m, len(x))), np.eye(m)
        for k, u in enumerate(starts):
            ahead = np.array([self._end(system, u + step, length) for step in np.eye(m) * (1e-4 if central else 1e-6)])
            behind = (
                np.array([self._end(system, u - step, length) for step in np.eye(m) * 1e-4]) if central else ends[k]
            )
            block = (ahead - behind).T / (2e-4 if central else 1e-6)
            rows, following = slice(k * m, (k + 1) * m), (k + 1) % _PIECES
            matrix[rows, rows], matrix[rows, following * m : (following + 1) * m] = block, -np.eye(m)
            matrix[rows, -2], monodromy = length * self._speed(system, ends[k]), block @ monodromy
        if not central:
            step = 1e-7 if x[-1] < 0.5 else -1e-7
            matrix[:, -1] = (self.residual(x + step * np.eye(len(x))[-1]) - ends).ravel() / step
        return matrix, monodromy

    def correct(self, x: Any, normal: Any) -> tuple[Any, Any, int] | None:
        """The orbit in the plane through x with this normal, its tangent, and the iterations that it took."""
        x, system, before = x.copy(), self.at(x[-1]), np.inf
        phase = np.append([self._speed(system, u) for u in x[:-2].reshape(_PIECES, -1)], [0.0, 0.0])
        totals = system.totals.weights[:, self.free]
        for iteration in range(12):
            ends, starts = self.residual(x), x[:-2].reshape(_PIECES, -1)
            if not np.isfinite(ends).all():
                return None
            y, kept = self.unpack(starts[0])[self.free], np.zeros((len(totals), len(x)))
            size = np.abs(totals) @ np.abs(y) + 1e-300
            kept[:, : self.m] = totals * np.hypot(y, self.unit) / size[:, None]
            drift = (totals @ y - self.at(x[-1]).amounts) / size if len(totals) else []
            if iteration % 3 == 0:
                matrix = np.vstack([self.linearise(x, ends)[0], kept, phase / np.linalg.norm(phase), normal])
                if not np.isfinite(matrix).all():
                    return None
                inverse = np.linalg.pinv(matrix, rcond=1e-13)
            move = -inverse @ np.concatenate([(ends - np.roll(starts, -1, axis=0)).ravel(), drift, [0.0, 0.0]])
            if not (change := np.abs(move).max()) < min(2 * before, 3.0):
                return None
            x, before = x + move, change
            if change < 1e-7:
                return x, inverse[:, -1], iteration
        return None

    def orbit(self, x: Any, points: int = _POINTS) -> Orbit:
        system, period = self.at(x[-1]), float(np.exp(x[-2]))
        times = np.linspace(0, period / _PIECES, (points - 1) // _PIECES + 1)
        pieces = [flow(system, self.unpack(u), times)[:-1] for u in x[:-2].reshape(_PIECES, -1)]
        multipliers = np.linalg.eigvals(np.nan_to_num(self.linearise(x, self.residual(x), central=True)[1]))
        trivial = np.argsort(np.abs(multipliers - 1))[: 1 + system.totals.weights[:, self.free].any(axis=1).sum()]
        error, multipliers = float(np.abs(multipliers[trivial] - 1).max()), np.delete(multipliers, trivial)
        y = np.vstack([*pieces, pieces[0][:1]])
        if self.m == 2 and len(multipliers) == 1:  # Liouville's formula holds even where differences lose every digit
            trace = np.mean([system.slopes(state).diagonal()[self.free].sum() for state in y[:-1:4]])
            multipliers, error = (np.exp([min(trace * period, 700)]), 0.0) if error > 1e-4 else (multipliers, error)
        if not self.free.all():  # what is absent from the cycle grows or fades by a factor of its own
            seed = 1e-60 * system.scale * ~self.free
            with np.errstate(all="ignore"):
                outside = np.array(
                    [flow(system, y[0] + step, np.array([period]))[0][~self.free] for step in np.diag(seed)[~self.free]]
                )
            multipliers = np.append(multipliers, np.linalg.eigvals(np.nan_to_num(outside / seed[~self.free][:, None])))
        return Orbit(system.parameters, period, y, multipliers[np.argsort(-np.abs(multipliers))], error)


def from_hopf(
    varied: ContinuationParameter, point: BifurcationPoint, others: list[BifurcationPoint]
) -> tuple[list[tuple[float, Orbit]], BifurcationPoint | None]:
    """The cycles that grow from a Hopf point, by their s, and the other Hopf point at which they end, if any."""
    shooting = _Shooting(varied.at, point.y)
    wave = (
        np.exp(2j * np.pi * np.arange(_PIECES) / _PIECES)[:, None]
        * hopf.mode(varied.at(point.s), point.y, point.frequency)[0]
    )
    x = np.append(np.tile(shooting.pack(point.y), _PIECES), [np.log(2 * np.pi / point.frequency), point.s])
    tangent = np.append(wave.real[:, shooting.free] / np.hypot(point.y[shooting.free], shooting.unit), [0.0, 0.0])
    first_period, step = x[-2], 0.004
    found: list[tuple[float, Orbit]] = []

    def swing(x: Any) -> Any:
        starts = x[:-2].reshape(_PIECES, -1)
        return (starts - starts.mean(axis=0)).ravel()

    while len(found) < _MOST_STEPS and step > 1e-5:
        metric = np.append(np.full(len(x) - 2, 0.25 / np.sqrt(len(x) - 2) / (1 + np.abs(swing(x)).max())), [0.25, 1.0])
        tangent /= np.linalg.norm(tangent * metric)
        guess, normal = x + step * tangent, tangent * metric**2
        if last := not 0 <= guess[-1] <= 1:
            guess, normal = (
                x + (round(guess[-1]) - x[-1]) / tangent[-1] * tangent,
                np.eye(len(x))[-1] * np.sign(tangent[-1]),
            )
        if found and swing(guess) @ swing(x) < 0.3 * swing(x) @ swing(x) and np.abs(swing(x)).max() < 0.05:
            return found, min(others, key=lambda other: abs(other.s - x[-1]), default=None)
        result = shooting.correct(guess, normal / np.linalg.norm(normal))
        if (
            result is None
            or np.linalg.norm((result[0] - guess) * metric) > 0.5 * step
            or found
            and swing(result[0]) @ swing(x) <= 0
        ):
            step /= 2.5
            continue
        x, tangent, iterations = result
        found.append((float(x[-1]), shooting.orbit(x)))
        if last:
            return found, None
        if x[-2] > first_period + np.log(300):
            break
        step = min(step * (1.7 if iterations < 5 else 1.0), 0.04)
    varied.base.warn(
        f"the cycles from the Hopf point at {varied.name} = {varied.value(point.s):.6g} were followed only as far as "
        f"{varied.value(x[-1]):.6g}, where the period is {np.exp(x[-2]):.4g}"
    )
    return found, None


def attracting(system: System) -> Orbit:
    """The cycle that a run from the initial state settles on."""
    model = system.model
    if not model.is_autonomous or model.checked.events:
        raise SolveError("cycles are found only in models whose rates do not vary with time, and that have no events.")
    horizon = 200 / system.rate
    for _ in range(6):
        times = np.append(0.0, np.linspace(0.75 * horizon, horizon, max(2001, min(40_001, 20_000_000 // model.width))))
        y = Simulation(system.parameters, times, Options(1e-10)).solve().out[1:]
        size = system.size(np.abs(y[:, : system.n]).max(axis=0))
        spread = np.ptp(y[:, : system.n], axis=0) / size
        if spread.max() < 1e-7 or (np.abs(y[-1, : system.n]) < 1e-30 * system.scale)[spread > 1e-7].all():
            raise SolveError(
                "the run from the initial state settles at an equilibrium, not on a cycle. A diagram shows "
                "unstable cycles too."
            )
        returns = _returns(times[1:], y[:, : system.n] / size, int(spread.argmax()))
        if returns and can_shoot(system):
            shooting = _Shooting(lambda s: system, y[-1, : system.n])
            starts = flow(system, y[-1, : system.n], np.arange(_PIECES) * returns[0] / _PIECES)
            x = np.append(shooting.pack(starts), [np.log(returns[0]), 0.5])
            if (result := shooting.correct(x, np.eye(len(x))[-1])) and np.ptp(
                result[0][:-2].reshape(_PIECES, -1), axis=0
            ).max() > 1e-4:
                return shooting.orbit(result[0], 10 * _POINTS)
        elif returns and returns[1] < 1e-5 * spread.max():
            times = np.append(0.0, horizon + np.linspace(0, returns[0], _POINTS))
            return Orbit(
                system.parameters,
                returns[0],
                Simulation(system.parameters, times, Options(1e-10)).solve().out[1:],
                None,
            )
        horizon *= 4
    raise SolveError(f"the run from the initial state had not settled on a cycle by t = {horizon / 4:.4g}.")


def _returns(t: Any, y: Any, k: int) -> tuple[float, float] | None:
    """The time back to the last crossing of a section that matches the final one, and how well it does."""
    from scipy.interpolate import CubicSpline

    level = 0.5 * (y[:, k].min() + y[:, k].max())
    crossings = []
    for row in np.flatnonzero((y[2:-4, k] < level) & (y[3:-3, k] >= level))[-12:] + 2:
        near = slice(row - 2, row + 4)
        roots = CubicSpline(t[near], y[near, k]).solve(level, extrapolate=False)
        crossings.append((time := roots[np.abs(roots - t[row]).argmin()], CubicSpline(t[near], y[near])(time)))
    gaps = (
        (crossings[-1][0] - time, float(np.abs(state - crossings[-1][1]).max())) for time, state in crossings[-2::-1]
    )
    return next((gap for gap in gaps if gap[1] < 1e-3 * np.ptp(y[:, k])), None) if len(crossings) > 2 else None
