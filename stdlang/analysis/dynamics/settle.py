"""Find one equilibrium on a face of the orthant, for a model of any size."""

from __future__ import annotations

from typing import Any

import numpy as np

from stdlang.analysis.dynamics.system import System


def is_root(system: System, y: Any, tolerance: float, f: Any = None, matrix: Any = None) -> bool:
    """Whether each rate is small beside its own terms."""
    f = system.residual(y) if f is None else f
    gross = np.nan_to_num((matrix or system.jacobian(y)).gross(y)) if f.any() else np.zeros(len(y))
    return bool((np.abs(f) <= tolerance * system.spread(gross + 1e-3 * system.rate * np.abs(y))).all())


def newton(system: System, y: Any, free: Any) -> Any:
    """From a close guess; None if it does not converge."""
    before = np.inf
    for _ in range(25):
        f, matrix, size = system.residual(y), system.jacobian(y), system.size(y)
        if is_root(system, y, 1e-15, f, matrix):
            return y
        try:
            step = matrix.resolvent(0.0, free, size)(f)
        except np.linalg.LinAlgError:
            return None
        change = np.abs(step / size).max()
        if not change < 1e9:
            return None
        y = y + step
        if change < 1e-11 or before / 4 < change < 1e-7:
            return y
        before = change
    return None


def relax(system: System, y: Any, free: Any) -> Any:
    """Follow the dynamics by ever longer implicit steps (pseudo-transient continuation); None if they never settle.

    A step that would leave the orthant is cut, which keeps the long steps from landing on an unstable boundary.
    """
    dt, model = 0.2 / system.rate, system.model
    for _ in range(300):
        f, matrix, size = system.residual(y), system.jacobian(y), system.size(y)
        if is_root(system, y, 2e-14, f, matrix):
            return y
        if not np.isfinite(f).all() or (np.abs(y) > 1e13 * system.scale).any():
            return None
        for _ in range(40):
            try:
                step = matrix.resolvent(1 / dt, free, size)(f)
            except np.linalg.LinAlgError:
                step = np.full(len(y), np.nan)
            if system.is_inside(np.where(np.abs(y + step) < 1e-14 * size, 0.0, y + step), dip=0.7):
                break
            dt /= 3
        else:
            return None
        change = np.abs(step / size).max()
        y = y + step
        for place in (model.infected, np.ones(len(y), bool)):  # what dies out does so together
            if (np.abs(y) < 1e-13 * system.scale)[place].all() and (step <= 1e-14 * size)[place].all():
                y[place] = 0.0
        if change < 1e-11 and dt * system.rate > 1e3:
            y[(np.abs(y) < 1e-17 * system.scale) & ~model.is_density] = 0.0
            return y
        dt = min(dt * (8.0 if change < 0.3 else 2.5 if change < 2 else 1.0), 1e11 / system.rate)
    return None
