"""Where a run on a face of the orthant really goes. Long implicit steps alone can land on an unstable equilibrium."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import delays, settle, spectrum, terms
from stdlang.analysis.dynamics.flow import flow
from stdlang.analysis.dynamics.matrices import Dense, eigenvalues
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Complexes, Floats

_LINEAR = 1e-9  # of a rate's terms: a gap from the linearisation that is only rounding
_NEUTRAL = 1e-8  # of the largest eigenvalue: a real part that has no sign
_FIRST_RUN, _LONGER, _RUNS = 20.0, 8.0, 3  # in times of the slowest decay; each later run is longer by this factor
_LEAST_DAMPING = 1e-2  # of an eigenvalue's modulus: it limits the number of oscillations in a run
_RTOL, _ARRIVED = 1e-6, 1e-3  # relative: of a run, and of its distance from an equilibrium that it has reached
_SMALL = 1e-6  # of a state's scale: below this, distances are no longer relative
_OTHER_SIZES = (1e-2, 1e2)  # times the usual size: populations from which to look for other stable states


class Outcome(NamedTuple):
    """`y` is an equilibrium, if one was found. A run may yet miss it, by cycling or because it is unstable."""

    y: Floats | None
    attracts: bool = True
    is_only: bool = False  # the rates are linear, so there is no other isolated equilibrium


def _is_linear(system: System, y: Floats, free: Bools) -> bool:
    if terms.is_piecewise(system.model) and not _is_linear_towards(system, y, free, max(_OTHER_SIZES)):
        return False
    return _is_linear_towards(system, y, free, 1.0)


def _is_linear_towards(system: System, y: Floats, free: Bools, size: float) -> bool:
    """By a second difference from the equilibrium y."""
    step = size * system.scales.generic() * free
    near, far = system.rates(y + step), system.rates(y + 2 * step)
    allowed = _LINEAR * system.scales.by_peak(np.abs(near) + system.rate * (np.abs(y) + step))
    return bool((np.abs(far - 2 * near) <= allowed)[free].all())


def _eigenvalues(system: System, y: Floats, free: Bools) -> Complexes:
    if system.model.checked.lagged and system.is_dense:
        with system.quietly():
            return delays.roots(system, y, free)[0]
    matrix = system.jacobian(y)
    if isinstance(matrix, Dense):
        return eigenvalues(np.nan_to_num(matrix.array[np.ix_(free, free)]))
    return spectrum.leading(system, matrix, free)[0]


def _sign(system: System, values: Complexes) -> int:
    """Of the largest real part."""
    largest, tolerance = values.real.max(initial=-np.inf), _NEUTRAL * np.abs(values).max(initial=system.rate)
    return int(largest > tolerance) - int(largest < -tolerance)


def _duration(system: System, values: Complexes) -> float:
    rates = np.maximum(np.abs(values.real), _LEAST_DAMPING * np.abs(values))
    rates = rates[rates > _NEUTRAL * rates.max(initial=system.rate)]
    return _FIRST_RUN / float(rates.min() if len(rates) else system.rate)


def _are_close(system: System, a: Floats, b: Floats, free: Bools) -> bool:
    return bool((np.abs(a - b) <= _ARRIVED * system.scales.size(b, _SMALL))[free].all())


def _run(system: System, y: Floats, free: Bools, duration: float, stable: Floats | None) -> Floats | None:
    """The equilibrium that a run reaches. `stable` is one that is known."""
    for _ in range(_RUNS):
        y = np.where(free, flow(system, y, np.array([0.0, duration]), _RTOL)[-1], y)
        if not np.isfinite(y).all():
            return None
        if stable is not None and _are_close(system, y, stable, free):
            return stable
        if _are_close(system, y, 0 * y, free) and not system.rates(y * ~free)[free].any():
            return y * ~free
        root = settle.relax(system, y, free)
        if root is not None and _are_close(system, y, root, free):
            if _sign(system, _eigenvalues(system, root, free)) <= 0:
                return root
        duration *= _LONGER
    return None


def reached(system: System, start: Floats, free: Bools, guess: Floats | None) -> Outcome:
    """`guess` is where implicit steps from the start have led. It is trusted only if the rates are linear."""
    if not free.any():
        return Outcome(guess, is_only=True)
    is_linear = guess is not None and _is_linear(system, guess, free)
    if is_linear and (system.model.densities or not system.is_dense):
        return Outcome(guess, is_only=True)
    values = _eigenvalues(system, start if guess is None else guess, free)
    sign = _sign(system, values)
    if is_linear or system.model.checked.lagged:  # a run with the time held still can have no delays
        return Outcome(guess, sign <= 0, is_linear)
    root = _run(system, start, free, _duration(system, values), guess if sign < 0 else None)
    return Outcome(guess, attracts=False) if root is None else Outcome(root)


def another(system: System, y: Floats, free: Bools) -> Floats | None:
    """A stable equilibrium other than y and extinction, if runs from a few other states find one."""
    if system.model.checked.lagged or _sign(system, values := _eigenvalues(system, y, free)) >= 0:
        return None
    for k, size in enumerate(_OTHER_SIZES):
        uneven = np.where(np.cumsum(free) % 2 == k, 1.0, min(_OTHER_SIZES))
        start = np.where(free, size * np.maximum(system.scales.generic(k), y) * uneven, y)
        if system.laws.count:  # the totals must stay
            start = np.where(free, y * uneven, y)
            start += free * (system.laws.inverse @ (system.amounts - system.laws.weights @ start))
            if start.min() < 0 or not np.allclose(system.laws.weights @ start, system.amounts):
                start *= system.amounts[0] / (system.laws.weights @ start)[0]
            if start.min() < 0 or not np.allclose(system.laws.weights @ start, system.amounts):
                continue
        root = _run(system, start, free, _duration(system, values), y)
        if root is not None and root[free].any() and not _are_close(system, root, y, free):
            if _sign(system, _eigenvalues(system, root, free)) < 0:
                return root
    return None
