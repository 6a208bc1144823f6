"""The eigenvalues at an equilibrium, rightmost first: all of them, or for delays and large models the leading ones."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stdlang.analysis.dynamics import boundary
from stdlang.analysis.dynamics.matrices import Dense, Matrix
from stdlang.analysis.dynamics.system import System

_KRYLOV, _REPORTED = 36, 6
_MOST_NODES, _LARGEST = 150, 2500


class Spectrum(NamedTuple):
    """A real part within `tolerance` of 0 has no sign. `complete` says that no eigenvalue further right was missed."""

    values: Any
    tolerance: float
    complete: bool = True

    @property
    def unstable(self) -> int:
        return int((self.values.real > self.tolerance).sum())

    @property
    def stable(self) -> bool | None:
        if self.unstable:
            return False
        return True if self.complete and (self.values.real < -self.tolerance).all() else None


def spectrum(system: System, y: Any) -> Spectrum:
    complete = True
    if system.model.checked.lagged and any(system.parameters.number(lag) > 0 for lag in system.model.checked.lags):
        values, complete = with_delays(system, y, np.ones(system.n, bool))
    elif isinstance(matrix := system.pulled(boundary.slopes(system, y)), Dense):
        values = np.linalg.eigvals(matrix.array)
    else:
        values = leading(system, matrix, np.ones(system.n, bool))[0]
    if system.totals.count:  # those of the conserved totals say nothing about stability
        distance = np.abs(values + system.pull)
        nearest = np.argsort(distance)[: system.totals.count]
        values = np.delete(values, nearest[distance[nearest] < 1e-4 * system.pull])
    values = values[np.lexsort((-values.imag, -values.real))].astype(complex)
    largest = np.abs(values[np.abs(values) < 1e20 * system.rate]).max(initial=0.0)
    return Spectrum(
        values,
        max(1e-8 * min(system.rate, largest or np.inf), 1e-13 * largest, 1e-12 * system.rate),
        complete,
    )


def _arnoldi(apply: Callable[[Any], Any], start: Any) -> tuple[Any, Any, Any, Any]:
    """A fixed number of steps, so that the cost stays linear where ARPACK would try to resolve a cluster."""
    basis, hessenberg = np.empty((_KRYLOV + 1, len(start))), np.zeros((_KRYLOV + 1, _KRYLOV))
    basis[0] = start / np.linalg.norm(start)
    for k in range(_KRYLOV):
        w = apply(basis[k])
        for _ in range(2):
            overlap = basis[: k + 1] @ w
            w = w - overlap @ basis[: k + 1]
            hessenberg[: k + 1, k] += overlap
        hessenberg[k + 1, k] = np.linalg.norm(w)
        if hessenberg[k + 1, k] <= 1e-13 * np.abs(hessenberg).max():
            break
        basis[k + 1] = w / hessenberg[k + 1, k]
    values, vectors = np.linalg.eig(hessenberg[: k + 1, : k + 1])
    return values, np.abs(hessenberg[k + 1, k] * vectors[-1]), vectors, basis[: k + 1]


def leading(system: System, matrix: Matrix, free: Any) -> tuple[Any, Any]:
    """The rightmost eigenvalues on the free states, and the first one's vector."""
    if isinstance(matrix, Dense):
        values, vectors = np.linalg.eig(matrix.array[np.ix_(free, free)])
        order, vector = np.argsort(-values.real), np.zeros(system.n)
        vector[free] = vectors[:, order[0]].real
        return values[order], vector
    scale, times = system.scale, matrix.product()
    start = system.generic() / scale * free
    reach = np.abs(_arnoldi(lambda x: times(x * scale) / scale * free, start)[0]).max() or system.rate
    found, shift = [], 1.1 * reach
    while True:  # each shift sees the eigenvalues of about its own size
        solve = matrix.resolvent(shift, free, scale)
        inverses, errors, vectors, basis = _arnoldi(lambda x, solve=solve: solve(x * scale) / scale, start)  # type: ignore[misc]
        values = shift - 1 / np.where(inverses == 0, 1e-300, inverses)
        uncertain = errors / np.maximum(np.abs(inverses), 1e-150) ** 2
        trusted = np.flatnonzero(
            (uncertain < 1e-3 * np.abs(values) + 1e-9 * shift) | (np.abs(inverses) == np.abs(inverses).max())
        )
        best = trusted[np.argsort(-values[trusted].real)][:_REPORTED]
        found.append((values[best], uncertain[best[0]], scale * (vectors[:, best[0]] @ basis).real))
        following = max(shift / 12, 1.3 * values[best[0]].real)
        if (
            following > 0.5 * shift
            or len(found) == 5
            or uncertain[best[0]] < 1e-10 * abs(values[best[0]])
            and shift < 30 * abs(values[best[0]])
        ):
            break
        shift = following
    best_values, _, vector = max(found, key=lambda item: item[0][0].real - 3 * item[1])
    return best_values, vector


def by_lag(system: System, y: Any, pulled: bool = True) -> dict[float, Any]:
    """The dense derivatives of the rates by the state as it was each lag ago."""
    model, space, n = system.model, system.space, system.n
    if not model.checked.lagged:
        matrix = system.pulled(boundary.slopes(system, y[:n]))
        assert isinstance(matrix, Dense)
        return {0.0: matrix.array}
    from scipy import sparse
    from scipy.sparse.linalg import spsolve_triangular

    size, width = space.record.size, model.width
    values = np.nan_to_num(system.entries(boundary.inside(system, y) if len(y) == n else y))
    whole = sparse.csr_array((values, (space.rows, space.unfolded)), shape=(size, size))
    total = whole[:n, :width].toarray()
    if size > width:
        inner = sparse.csr_array(sparse.eye_array(size - width) - whole[width:, width:])
        total += whole[:n, width:] @ spsolve_triangular(inner, whole[width:, :width].toarray())
    found = {
        0.0: total[:, :n]
        - (system.pull * (system.totals.spread @ system.totals.weights) if pulled and system.totals.count else 0)
    }
    for copy, lagged in model.checked.lagged.items():
        part = found.setdefault(system.parameters.number(lagged.lag), np.zeros((n, n)))
        part[:, model.layout[lagged.state]] += total[:, model.layout[copy]]
    return found


def characteristic(parts: dict[float, Any], value: complex) -> tuple[Any, Any]:
    """The matrix that is singular at an eigenvalue, and its derivative by the eigenvalue."""
    unit = np.eye(len(parts[0.0]))
    terms = [(lag, part * np.exp(-value * lag)) for lag, part in parts.items()]
    return value * unit - sum(term for _, term in terms), unit + sum(lag * term for lag, term in terms)


def with_delays(system: System, y: Any, free: Any) -> tuple[Any, bool]:
    """Chebyshev collocation of the history (Breda, Maset and Vermiglio), on enough nodes for any unstable root."""
    n = int(free.sum())
    if system.n > _LARGEST // 3:
        system.warn("the model is too large for its stability with delays to be computed")
        return np.zeros(0), False
    parts = {lag: part[np.ix_(free, free)] for lag, part in by_lag(system, y, pulled=free.all()).items()}
    longest, now = max(parts), parts[0.0]
    past = sum((np.abs(part) for lag, part in parts.items() if lag), np.zeros((n, n)))
    used = np.flatnonzero(past.any(axis=0))
    if not len(used):
        return np.linalg.eigvals(now), True
    coupling, damping = (
        past + np.abs(now - np.diag(np.minimum(now.diagonal(), 0))),
        np.maximum(-now.diagonal(), 0),
    )
    most, reach = min(_MOST_NODES, (_LARGEST - n) // len(used)), 2.0 / longest
    while (
        beyond := np.abs(np.linalg.eigvals(coupling / np.maximum(reach, damping)[:, None])).max() >= 1
    ) and reach * longest < most:
        reach *= 1.5  # no root to the right of the axis is larger than this
    nodes = min(most, int(14 + 0.9 * reach * longest))
    x = np.cos(np.pi * np.arange(nodes + 1) / nodes)
    weights = (-1.0) ** np.arange(nodes + 1) * np.r_[0.5, np.ones(nodes - 1), 0.5]
    derivative = weights / weights[:, None] / (x[:, None] - x + np.eye(nodes + 1))
    derivative = (derivative - np.diag(derivative.sum(axis=1))) * (2 / longest)
    pick, top = np.eye(n)[used], np.hstack([now, np.zeros((n, nodes * len(used)))])
    for lag, part in parts.items():
        if lag:
            gaps = 1 - 2 * lag / longest - x
            reading = weights / np.where(gaps == 0, 1e-200, gaps)
            reading /= reading.sum()
            top += np.hstack([reading[0] * part, np.kron(reading[1:], part[:, used])])
    below = np.hstack([np.kron(derivative[1:, :1], pick), np.kron(derivative[1:, 1:], np.eye(len(used)))])
    values = np.linalg.eigvals(np.vstack([top, below]))
    values = values[(np.abs(values) * longest < 0.7 * nodes) | (values.real > 0) & (np.abs(values) <= reach)]
    complete = not beyond and reach * longest < nodes
    if not complete:
        system.warn("the delay is long against the model's fastest rates, so fast oscillations may have been missed")
    return (values if len(values) else np.linalg.eigvals(sum(parts.values()))), complete
