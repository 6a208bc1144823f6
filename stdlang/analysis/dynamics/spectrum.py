"""The eigenvalues at an equilibrium, rightmost first: all of them, or for delays and large models the leading ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import boundary, delays
from stdlang.analysis.dynamics.matrices import Dense, Matrix, Operator, eigenvalues
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Complexes, Floats

_BY_RATE, _BY_LARGEST, _LEAST = 1e-8, 1e-13, 1e-12  # the tolerance: for the equilibrium's error, for rounding, at least
_INFINITE = 1e20  # typical rates: such an eigenvalue stands for an infinite derivative
_DAMPED = 1e-4  # relative: an eigenvalue this near to -damping is that of a conservation law

_KRYLOV, _REPORTED = 36, 6  # Arnoldi steps, and the eigenvalues that so many resolve
_BREAKDOWN = 1e-13  # the Krylov space is invariant, to rounding error
_TRUSTED, _EXACT = 1e-3, 1e-10  # relative errors: of an eigenvalue worth reporting, and of one that needs no more work
_NEAR_ZERO = 1e-9  # of the shift: the error allowed to an eigenvalue that is about 0
_MOST_SHIFTS, _SHIFT_RATIO = 5, 12  # together they span the rates of a stiff model
_MARGIN, _IN_VIEW = 1.3, 30  # a shift stays to the right of the leading eigenvalue, and resolves it within this factor


class Spectrum(NamedTuple):
    """A real part within `tolerance` of 0 has no sign. `complete` says that no eigenvalue further right was missed."""

    values: Complexes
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


class _Ritz(NamedTuple):
    values: Complexes
    errors: Floats
    vectors: Complexes  # in the basis
    basis: Floats


def spectrum(system: System, y: Floats) -> Spectrum:
    """At the origin, rates that depend on proportions have no derivative; only growth without infection is sure."""
    if (limit := boundary.singular_origin(system, y)) is None:
        return _spectrum(system, y)
    found, well = _spectrum(system, limit.y), ~system.model.infected
    growth = eigenvalues(limit.jacobian[np.ix_(well, well)]).real.max()
    return Spectrum(found.values, found.tolerance if growth > found.tolerance else np.inf, False)


def _spectrum(system: System, y: Floats) -> Spectrum:
    complete = True
    if system.model.checked.lagged and any(system.parameters.number(lag) > 0 for lag in system.model.checked.lags):
        values, complete = delays.roots(system, y, np.ones(system.n, bool))
    elif isinstance(matrix := boundary.linearisation(system, y), Dense):
        values = eigenvalues(matrix.array)
    else:
        values = leading(system, matrix, np.ones(system.n, bool))[0]
    if system.laws.count:  # those of the conservation laws say nothing about stability
        distance = np.abs(values + system.damping)
        nearest = np.argsort(distance)[: system.laws.count]
        values = np.delete(values, nearest[distance[nearest] < _DAMPED * system.damping])
    values = values[np.lexsort((-values.imag, -values.real))].astype(complex)
    largest = np.abs(values[np.abs(values) < _INFINITE * system.rate]).max(initial=0.0)
    tolerance = max(_BY_RATE * min(system.rate, largest or np.inf), _BY_LARGEST * largest, _LEAST * system.rate)
    return Spectrum(values, tolerance, complete)


def _arnoldi(operator: Operator, scale: Floats, free: Bools, start: Floats) -> _Ritz:
    """A fixed number of steps, so that the cost stays linear where ARPACK would try to resolve a cluster."""
    basis, hessenberg = np.empty((_KRYLOV + 1, len(start))), np.zeros((_KRYLOV + 1, _KRYLOV))
    basis[0] = start / np.linalg.norm(start)
    for k in range(_KRYLOV):
        w = operator(basis[k] * scale) / scale * free
        for _ in range(2):
            overlap = basis[: k + 1] @ w
            w = w - overlap @ basis[: k + 1]
            hessenberg[: k + 1, k] += overlap
        hessenberg[k + 1, k] = np.linalg.norm(w)
        if hessenberg[k + 1, k] <= _BREAKDOWN * np.abs(hessenberg).max():
            break
        basis[k + 1] = w / hessenberg[k + 1, k]
    values, vectors = np.linalg.eig(hessenberg[: k + 1, : k + 1])
    return _Ritz(values, np.abs(hessenberg[k + 1, k] * vectors[-1]), vectors, basis[: k + 1])


def leading(system: System, matrix: Matrix, free: Bools) -> tuple[Complexes, Floats]:
    """The rightmost eigenvalues on the free states, and the first one's vector."""
    if isinstance(matrix, Dense):
        values, vectors = np.linalg.eig(matrix.array[np.ix_(free, free)])
        order, vector = np.argsort(-values.real), np.zeros(system.n)
        vector[free] = vectors[:, order[0]].real
        return values[order], vector
    scale = system.scale
    start = system.scales.generic() / scale * free
    shift = 1.1 * (np.abs(_arnoldi(matrix.product(), scale, free, start).values).max() or system.rate)
    found = []
    for _ in range(_MOST_SHIFTS):  # each shift sees the eigenvalues of about its own size
        ritz = _arnoldi(matrix.resolvent(shift, free, scale), scale, free, start)
        sizes = np.abs(ritz.values)
        values = shift - 1 / np.where(sizes == 0, 1e-300, ritz.values)
        errors = ritz.errors / np.maximum(sizes, 1e-150) ** 2
        trusted = np.flatnonzero((errors < _TRUSTED * np.abs(values) + _NEAR_ZERO * shift) | (sizes == sizes.max()))
        best = trusted[np.argsort(-values[trusted].real)][:_REPORTED]
        first, error = values[best[0]], errors[best[0]]
        found.append((first.real - 3 * error, values[best], scale * (ritz.vectors[:, best[0]] @ ritz.basis).real))
        following = max(shift / _SHIFT_RATIO, _MARGIN * first.real)
        if following > shift / 2 or (error < _EXACT * abs(first) and shift < _IN_VIEW * abs(first)):
            break
        shift = following
    _, rightmost, vector = max(found, key=lambda item: item[0])
    return np.asarray(rightmost, complex), vector
