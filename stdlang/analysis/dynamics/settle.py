"""Find one equilibrium on a face of the orthant, for a model of any size."""

from __future__ import annotations

import numpy as np

from stdlang.analysis.dynamics.faces import in_orthant
from stdlang.analysis.dynamics.matrices import Matrix
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Floats

ROOT = 1e-8  # the residual, beside a rate's own terms, with which a state is accepted as an equilibrium
_EXACT, _RELAXED = 1e-15, 2e-14  # residuals that are all rounding error, so that iterating cannot help
_LEAST_TERMS = 1e-3  # of a typical flow: what a rate is measured against if its own derivatives vanish
_CONVERGED, _NOISE, _DIVERGED = 1e-11, 1e-7, 1e9  # relative steps; one below the second may stop shrinking
_NEWTON_STEPS, _IMPLICIT_STEPS, _MOST_CUTS = 25, 300, 40
_FIRST_DT, _LONG_DT, _LONGEST_DT = 0.2, 1e3, 1e11  # typical times; a long step is as good as Newton's
_SMALL_CHANGE, _LARGE_CHANGE = 0.3, 2  # relative: below these the time step grows fast, and slowly
_UNDERSHOOT = 0.7  # of its peak: on its way a density may ring far more than at the end
_ROUNDING = 1e-14  # of a state's size
_RARE, _RARE_FACTOR = 1e-6, 10.0  # of its scale: a class too small to hold up the rest; its change in a step
_DYING, _EMPTY, _UNBOUNDED = 1e-13, 1e-17, 1e13  # of a state's scale


def is_root(system: System, y: Floats, tolerance: float, f: Floats | None = None, matrix: Matrix | None = None) -> bool:
    """Whether each rate is small beside its own terms."""
    f = system.residual(y) if f is None else f
    gross = np.nan_to_num((matrix or system.jacobian(y)).gross(y)) if f.any() else np.zeros(len(y))
    return bool((np.abs(f) <= tolerance * system.scales.by_peak(gross + _LEAST_TERMS * system.rate * np.abs(y))).all())


def newton(system: System, y: Floats, free: Bools) -> Floats | None:
    """From a close guess; None if it does not converge."""
    before = np.inf
    for _ in range(_NEWTON_STEPS):
        f, matrix = system.residual(y, balanced=True), system.jacobian(y)
        if is_root(system, y, _EXACT, f, matrix):
            return y
        size = system.scales.size(y)
        try:
            step = matrix.resolvent(0.0, free, size)(f)
        except np.linalg.LinAlgError:
            return None
        change = np.abs(step / size).max()
        if not change < _DIVERGED:
            return None
        y = y + step
        if change < _CONVERGED or before / 4 < change < _NOISE:
            return y
        before = change
    return None


def relax(system: System, y: Floats, free: Bools) -> Floats | None:
    """Follow the dynamics by ever longer implicit steps (pseudo-transient continuation); None if they never settle.

    A step that would leave the orthant is cut, which keeps the long steps from landing on an unstable boundary.
    A rare class instead moves by a fixed factor, the way that its rate points.
    """
    dt, model = _FIRST_DT / system.rate, system.model
    for _ in range(_IMPLICIT_STEPS):
        f, matrix = system.residual(y), system.jacobian(y)
        if is_root(system, y, _RELAXED, f, matrix):
            return y
        if not np.isfinite(f).all() or (np.abs(y) > _UNBOUNDED * system.scale).any():
            return None
        size = system.scales.size(y)
        for _ in range(_MOST_CUTS):
            try:
                step = matrix.resolvent(1 / dt, free, size)(f)
            except np.linalg.LinAlgError:
                step = np.full(len(y), np.nan)
            rare = (y > 0) & (y < _RARE * system.scale) & (y + step <= 0) & ~model.is_density
            step = np.where(rare, y * np.where(f > 0, _RARE_FACTOR, 1 / _RARE_FACTOR) - y, step)
            if in_orthant(system, np.where(np.abs(y + step) < _ROUNDING * size, 0.0, y + step), _UNDERSHOOT):
                break
            dt /= 3
        else:
            return None
        change = np.abs(step / size).max()
        y = y + step
        for place in (model.infected, np.ones(len(y), bool)):  # what dies out does so together
            if (np.abs(y) < _DYING * system.scale)[place].all() and (step <= _ROUNDING * size)[place].all():
                y[place] = 0.0
        if change < _CONVERGED and dt * system.rate > _LONG_DT and not (rare & (f > 0)).any():
            y[(np.abs(y) < _EMPTY * system.scale) & ~model.is_density] = 0.0
            return y
        growth = 8.0 if change < _SMALL_CHANGE else 2.5 if change < _LARGE_CHANGE else 1.0
        dt = min(dt * growth, _LONGEST_DT / system.rate)
    return None
