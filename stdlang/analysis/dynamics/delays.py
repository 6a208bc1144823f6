"""The linearisation of a model with delays, and the roots of its characteristic equation."""

from __future__ import annotations

import numpy as np

from stdlang.analysis.dynamics import boundary
from stdlang.analysis.dynamics.matrices import as_array, eigenvalues
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Complexes, Floats, Ints

_MOST_NODES, _LARGEST = 150, 2500  # of the history, and rows of the matrix whose eigenvalues are all found
_FEWEST_NODES, _NODES_A_RADIAN = 14, 0.9  # enough to interpolate exp(λt) over the longest lag
_RESOLVED = 0.7  # radians a node: faster roots belong to the collocation, not to the model


def by_lag(system: System, y: Floats, stabilised: bool = True) -> dict[float, Floats]:
    """The dense derivatives of the rates by the state as it was each lag ago."""
    model, space, n = system.model, system.field.workspace, system.n
    if not model.checked.lagged:
        return {0.0: as_array(boundary.linearisation(system, y[:n]))}
    from scipy import sparse
    from scipy.sparse.linalg import spsolve_triangular

    size, width = space.record.size, model.width
    values = np.nan_to_num(system.field.entries(boundary.inside(system, y) if len(y) == n else y))
    whole = sparse.csr_array((values, (space.rows, space.lagged_columns)), shape=(size, size))
    total = whole[:n, :width].toarray()
    if size > width:
        inner = sparse.csr_array(sparse.eye_array(size - width) - whole[width:, width:])
        total += whole[:n, width:] @ spsolve_triangular(inner, whole[width:, :width].toarray())
    found = {0.0: total[:, :n].copy()}
    if stabilised and system.laws.count:
        found[0.0] -= system.damping * (system.laws.inverse @ system.laws.weights)
    for copy, lagged in model.checked.lagged.items():
        part = found.setdefault(system.parameters.number(lagged.lag), np.zeros((n, n)))
        part[:, model.layout[lagged.state]] += total[:, model.layout[copy]]
    return found


def characteristic(parts: dict[float, Floats], value: complex) -> tuple[Complexes, Complexes]:
    """The matrix that is singular at an eigenvalue, and its derivative by the eigenvalue."""
    unit = np.eye(len(parts[0.0]))
    terms = [(lag, part * np.exp(-value * lag)) for lag, part in parts.items()]
    return value * unit - sum(term for _, term in terms), unit + sum(lag * term for lag, term in terms)


def roots(system: System, y: Floats, free: Bools) -> tuple[Complexes, bool]:
    """The rightmost roots on the free states, and whether they surely include every unstable one."""
    if system.n > _LARGEST // 3:
        system.warn("W213", "the model is too large for its stability with delays to be computed")
        return np.zeros(0, complex), False
    parts = {lag: part[np.ix_(free, free)] for lag, part in by_lag(system, y, bool(free.all())).items()}
    longest, now = max(parts), parts[0.0]
    past = sum((np.abs(part) for lag, part in parts.items() if lag), np.zeros_like(now))
    used = np.flatnonzero(past.any(axis=0))
    if not len(used):
        return eigenvalues(now), True
    decay = np.maximum(-now.diagonal(), 0)
    coupling = past + np.abs(now + np.diag(decay))

    def bounds_unstable_roots(radius: float) -> bool:
        return bool(np.abs(eigenvalues(coupling / np.maximum(radius, decay)[:, None])).max() < 1)

    most, radius = min(_MOST_NODES, (_LARGEST - len(now)) // len(used)), 2.0 / longest
    while not (is_bound := bounds_unstable_roots(radius)) and radius * longest < most:
        radius *= 1.5
    nodes = min(most, int(_FEWEST_NODES + _NODES_A_RADIAN * radius * longest))
    values = eigenvalues(_generator(parts, used, nodes))
    values = values[(np.abs(values) * longest < _RESOLVED * nodes) | (values.real > 0) & (np.abs(values) <= radius)]
    complete = is_bound and radius * longest < nodes
    if not complete:
        system.warn(
            "W214", "the delay is long against the model's fastest rates, so fast oscillations may have been missed"
        )
    return (values if len(values) else eigenvalues(sum(parts.values(), np.zeros_like(now)))), complete


def _generator(parts: dict[float, Floats], used: Ints, nodes: int) -> Floats:
    """Chebyshev collocation of the history of the states that are used with a lag (Breda, Maset and Vermiglio)."""
    longest, now = max(parts), parts[0.0]
    x = np.cos(np.pi * np.arange(nodes + 1) / nodes)
    weights = (-1.0) ** np.arange(nodes + 1) * np.r_[0.5, np.ones(nodes - 1), 0.5]
    derivative = weights / weights[:, None] / (x[:, None] - x + np.eye(nodes + 1))
    derivative = (derivative - np.diag(derivative.sum(axis=1))) * (2 / longest)
    top = np.hstack([now, np.zeros((len(now), nodes * len(used)))])
    for lag, part in parts.items():
        if lag:
            gaps = 1 - 2 * lag / longest - x
            basis = weights / np.where(gaps == 0, 1e-200, gaps)  # Lagrange's, in barycentric form
            basis /= basis.sum()
            top += np.hstack([basis[0] * part, np.kron(basis[1:], part[:, used])])
    present = np.kron(derivative[1:, :1], np.eye(len(now))[used])
    return np.vstack([top, np.hstack([present, np.kron(derivative[1:, 1:], np.eye(len(used)))])])
