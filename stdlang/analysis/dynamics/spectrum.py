"""The eigenvalues at an equilibrium, rightmost first: all of them, or for delays and large models the leading ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stdlang.analysis.dynamics import boundary, delays, uncertainty
from stdlang.analysis.dynamics.matrices import Dense, Matrix, Operator, eigenvalues
from stdlang.analysis.dynamics.system import System
from stdlang.base.arrays import Bools, Complexes, Floats

_ROUNDING = 1e-13  # of the fastest rate at the state: the error of a computed eigenvalue
_ESTIMATED = 1e-8  # of the slowest: the error of one from Arnoldi's method or from collocation
_INFINITE = 1e20  # of the fastest: such an eigenvalue stands for an infinite derivative
_SENSITIVE = 1e-5  # of the fastest: the error of a root, even a multiple one, moves no eigenvalue so far
_FURTHEST = 1e-5  # relative: the error of a triple root, and the most that is allowed for
_SAFETY = 4  # on an estimate of an error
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
    rates = np.abs(uncertainty.jacobian_aside(system, y).diagonal())
    rates = rates[(rates > 0) & np.isfinite(rates)]
    fastest = float(rates.max(initial=0.0))
    values, complete = _values(system, y)
    sizes = np.abs(values)
    fastest = float(sizes[sizes < _INFINITE * (fastest or system.rate)].max(initial=fastest))
    tolerance = _ROUNDING * fastest
    if len(rates) and (not system.is_dense or _has_delays(system)):
        tolerance = max(tolerance, _ESTIMATED * float(rates.min()))
    near = values[np.abs(values.real) < _SENSITIVE * fastest]
    if y.any() and (np.abs(near.real) > tolerance).any():
        tolerance = max(tolerance, _signless(system, y, near))
    return Spectrum(values, tolerance, complete)


def _signless(system: System, y: Floats, values: Complexes) -> float:
    """A bound on the real parts of those of the eigenvalues whose sign the error of the root could change."""
    matrix, size, face = system.field.jacobian(y), system.scales.size(y), uncertainty.support(system, y)
    misfit = uncertainty.misfit(system, y, matrix)
    drift = float((misfit.rates / size)[face].max())  # all that shows of an error across a continuum
    try:
        solve = system.stabilised(matrix).resolvent(0.0, face, size)
        move = uncertainty.largest(uncertainty.displacements(system, solve, misfit, size), size)
    except np.linalg.LinAlgError:
        return drift
    reach = np.abs(move / size).max()
    if not 0 < reach < np.inf:
        return drift
    moved = _values(system, y + move * min(1.0, _FURTHEST / reach))[0]
    shifts = np.abs(values[:, None] - moved).min(axis=1, initial=np.inf)
    real = np.abs(values.real)
    return max(drift, 2 * float(real[real < _SAFETY * shifts].max(initial=0.0)))


def _has_delays(system: System) -> bool:
    checked = system.model.checked
    return bool(checked.lagged) and any(system.parameters.number(lag) > 0 for lag in checked.lags)


def _values(system: System, y: Floats) -> tuple[Complexes, bool]:
    """Without those of the conservation laws, which say nothing about stability."""
    complete, everything = True, np.ones(system.n, bool)
    if _has_delays(system):
        values, complete = delays.roots(system, y, everything)
        values = _undamped(system, values)
    elif isinstance(matrix := boundary.jacobian(system, y), Dense):
        values = eigenvalues(_reduced(system, matrix.array, y))
    else:
        values = _undamped(system, leading(system, system.stabilised(matrix), everything)[0])
    return values[np.lexsort((-values.imag, -values.real))].astype(complex), complete


def _undamped(system: System, values: Complexes) -> Complexes:
    distance = np.abs(values + system.damping)
    nearest = np.argsort(distance)[: system.laws.count]
    return np.delete(values, nearest[distance[nearest] < _DAMPED * system.damping])


def _reduced(system: System, jacobian: Floats, y: Floats) -> Floats:
    """The Jacobian once each conservation law has eliminated its largest state."""
    if not system.laws.count:
        return jacobian
    weights, size = np.array(system.laws.weights), system.scales.size(y)
    kept, pivots = np.ones(system.n, bool), []
    for k, row in enumerate(weights):
        pivots.append(pivot := int(np.abs(row * size).argmax()))
        unit = row / row[pivot]
        weights -= weights[:, pivot, None] * unit
        weights[k], kept[pivot] = unit, False
    rows = jacobian[kept]
    return np.asarray(rows[:, kept] - rows[:, pivots] @ weights[:, kept])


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
