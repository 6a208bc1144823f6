"""Whether the cycles born at a Hopf point attract: the sign of the first Lyapunov coefficient.

The formula is Kuznetsov's, written with the characteristic matrix so that it holds with delays too. The second
and third derivatives are differences of the exact Jacobian.
"""

from __future__ import annotations

from typing import Literal

import numpy as np

from stdlang.analysis.dynamics.delays import by_lag, characteristic
from stdlang.analysis.dynamics.field import with_copies
from stdlang.analysis.dynamics.matrices import as_array
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Complexes, Floats

Criticality = Literal["supercritical", "subcritical", "undecided"]

_FLOOR = 1e-6  # of its scale: the least size by which a state is measured
_STEPS = (1e-3, 3e-3)  # relative; the gap between their results estimates the error of the differences
_DEGENERATE, _SAFETY = 1e-7, 4  # the coefficient must exceed this share of the frequency, and this many errors


def _size(system: System, y: Floats) -> Floats:
    """The floor falls with the population, which may be tiny beside its initial size.

    A state that swings to both sides of 0 is measured by its scale.
    """
    size = system.scales.size(y, _FLOOR * min(float(np.abs(y / system.scale).max()) or 1.0, 1.0))
    return np.where((y == 0) & ~system.model.unsigned & ~system.model.infected, system.scale, size)


def mode(system: System, y: Floats, frequency: float) -> tuple[Complexes, Complexes]:
    """The right and left vectors of the eigenvalue, with the first scaled to the state."""
    matrix, derivative = characteristic(by_lag(system, y), 1j * frequency)
    size = _size(system, y)
    left, _, right = np.linalg.svd(matrix * size / size[:, None])
    q, p = right[-1].conj() * size, left[:, -1].conj() / size
    return q, p / (p @ derivative @ q)


def criticality(system: System, y: Floats, frequency: float) -> Criticality:
    if not system.is_dense:
        return "undecided"
    try:
        value, error = coefficient(system, y, frequency)
    except np.linalg.LinAlgError:
        return "undecided"
    if not abs(value) > error:
        return "undecided"
    return "supercritical" if value < 0 else "subcritical"


def coefficient(system: System, y: Floats, frequency: float) -> tuple[float, float]:
    """The coefficient, by Richardson's extrapolation, and the size below which it has no sign."""
    fine, coarse = (_lyapunov(system, y, frequency, step) for step in _STEPS)
    value = fine + (fine - coarse) / ((_STEPS[1] / _STEPS[0]) ** 2 - 1)
    return value, max(_DEGENERATE * frequency, _SAFETY * abs(coarse - fine))


def _lyapunov(system: System, y: Floats, frequency: float, step: float) -> float:
    model = system.model
    lags = np.zeros(model.width)
    for copy, lagged in model.checked.lagged.items():
        lags[model.layout[copy]] = system.parameters.number(lagged.lag)

    def history(v: Complexes, rate: complex) -> Complexes:
        return with_copies(model, v) * np.exp(-rate * lags)

    centre, parts = with_copies(model, y), by_lag(system, y)
    size = _size(system, y)

    def applied(shift: Floats, v: Complexes, rate: complex) -> Complexes:
        """The Jacobian at a shifted history, applied to v·exp(rate·t)."""
        if not model.checked.lagged:
            return np.dot(as_array(system.field.jacobian(y + shift[: system.n])), v)
        return np.sum([part @ v * np.exp(-rate * lag) for lag, part in by_lag(system, centre + shift).items()], axis=0)

    def second(u: Complexes, u_rate: complex, v: Complexes, v_rate: complex) -> Complexes:
        h = step / (np.abs(u / size).max() + 1e-300)
        shift = h * history(u, u_rate)
        real, imaginary = (applied(d, v, v_rate) - applied(-d, v, v_rate) for d in (shift.real, shift.imag))
        return (real + 1j * imaginary) / (2 * h)

    q, p = mode(system, y, frequency)
    rate = 1j * frequency
    shift = step * history(q, rate)
    around = sum(applied(d, q, rate) for d in (shift.real, -shift.real, shift.imag, -shift.imag))
    third = (around - 4 * applied(0 * centre, q, rate)) / step**2
    h20 = np.linalg.solve(characteristic(parts, 2 * rate)[0], second(q, rate, q, rate)).astype(complex)
    h11 = np.linalg.solve(characteristic(parts, 0.0)[0], second(q.conj(), -rate, q, rate)).astype(complex)
    terms = np.sum([third, second(h20, 2 * rate, q.conj(), -rate), 2 * second(h11, 0.0, q, rate)], axis=0)
    return float((p @ terms).real / 2)
