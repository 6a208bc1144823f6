"""Whether the cycles born at a Hopf point attract: the sign of the first Lyapunov coefficient.

The formula is Kuznetsov's, written with the characteristic matrix so that it holds with delays too. The second
and third derivatives are differences of the exact Jacobian.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from stdlang.analysis.dynamics.spectrum import by_lag, characteristic
from stdlang.analysis.dynamics.system import System


def mode(system: System, y: Any, frequency: float) -> tuple[Any, Any]:
    """The right and left vectors of the eigenvalue, with the first scaled to the state."""
    matrix, slope = characteristic(by_lag(system, y), 1j * frequency)
    size = system.size(y, 1e-6)
    left, _, right = np.linalg.svd(matrix * size / size[:, None])
    q, p = right[-1].conj() * size, left[:, -1].conj() / size
    return q, p / (p @ slope @ q)


def criticality(system: System, y: Any, frequency: float) -> str:
    if not system.space.is_dense:
        return "undecided"
    try:
        values = [_lyapunov(system, y, frequency, step) for step in (1e-3, 3e-3)]
    except np.linalg.LinAlgError:
        return "undecided"
    if not abs(values[0]) > max(1e-7 * frequency, 4 * abs(values[1] - values[0])):
        return "undecided"
    return "supercritical" if values[0] < 0 else "subcritical"


def _lyapunov(system: System, y: Any, frequency: float, step: float) -> float:
    model = system.model
    lags = np.zeros(model.width)
    for copy, lagged in model.checked.lagged.items():
        lags[model.layout[copy]] = system.parameters.number(lagged.lag)

    def history(v: Any, rate: complex) -> Any:
        return np.append(v, np.zeros(model.n - system.n))[model.sources] * np.exp(-rate * lags)

    centre, parts = history(y, 0.0), by_lag(system, y)
    size = system.size(y, 1e-6)

    def applied(shift: Any, v: Any, rate: complex) -> Any:
        moved = (
            by_lag(system, centre + shift) if model.checked.lagged else {0.0: system.slopes(y + shift[: system.n])[0]}
        )
        return sum(part @ v * np.exp(-rate * lag) for lag, part in moved.items())

    def second(u: Any, u_rate: complex, v: Any, v_rate: complex) -> Any:
        h = step / (np.abs(u / size).max() + 1e-300)
        shift = h * history(u, u_rate)
        real, imaginary = (applied(d, v, v_rate) - applied(-d, v, v_rate) for d in (shift.real, shift.imag))
        return (real + 1j * imaginary) / (2 * h)

    (q, p), rate = mode(system, y, frequency), 1j * frequency
    shift = step * history(q, rate)
    around = sum(applied(d, q, rate) for d in (shift.real, -shift.real, shift.imag, -shift.imag))
    third = (around - 4 * applied(0 * centre, q, rate)) / step**2
    h20 = np.linalg.solve(characteristic(parts, 2 * rate)[0], second(q, rate, q, rate))
    h11 = np.linalg.solve(characteristic(parts, 0.0)[0], second(q.conj(), -rate, q, rate))
    return float((p @ (third + second(h20, 2 * rate, q.conj(), -rate) + 2 * second(h11, 0.0, q, rate))).real / 2)
