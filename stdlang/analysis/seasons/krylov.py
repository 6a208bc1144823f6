"""Arnoldi's method, for an operator that costs a run to apply and is only as exact as that run.

scipy's solvers restart and aim at the last digits. These keep every vector, and stop at a given accuracy.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from stdlang.base.arrays import Floats

Operator = Callable[[Floats], Floats]

_MOST_VECTORS = 300
_EVERY_STEP, _STRIDE = 20, 5  # beyond so many vectors the small problem is costly, and is solved only now and then


def _arnoldi(apply: Operator, start: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Ever larger orthonormal rows, and the operator's Hessenberg matrix in them, which has one row more."""
    most = min(len(start), _MOST_VECTORS)
    basis, hessenberg = np.zeros((most + 1, len(start))), np.zeros((most + 1, most))
    basis[0] = start / np.linalg.norm(start)
    for k in range(1, most + 1):
        w = apply(basis[k - 1])
        if not np.isfinite(w).all():
            raise np.linalg.LinAlgError("a run failed")
        for _ in range(2):  # once is not enough to keep the rows orthogonal
            parts = basis[:k] @ w
            hessenberg[:k, k - 1] += parts
            w = w - parts @ basis[:k]
        hessenberg[k, k - 1] = left = np.linalg.norm(w)
        is_last = k == most or left == 0
        if is_last or k <= _EVERY_STEP or k % _STRIDE == 0:
            yield basis[:k], hessenberg[: k + 1, :k]
        if is_last:
            return
        basis[k] = w / left


def solve(apply: Operator, side: Floats, tolerance: float) -> Floats:
    """By GMRES, until the residual is this small. The solution changes no total that the side and operator conserve."""
    for basis, hessenberg in _arnoldi(apply, side):
        target = np.linalg.norm(side) * np.eye(1, len(hessenberg))[0]
        weights = np.linalg.lstsq(hessenberg, target, rcond=None)[0]
        found = weights @ basis
        if np.linalg.norm(hessenberg @ weights - target) <= tolerance:
            break
    return found


def dominant(apply: Operator, start: Floats, tolerance: float) -> tuple[float, Floats]:
    """The spectral radius and the sizes of its eigenvector's elements. Raises LinAlgError if they do not converge."""
    for basis, hessenberg in _arnoldi(apply, start):
        values, vectors = np.linalg.eig(hessenberg[:-1])
        k = np.abs(values).argmax()
        if len(basis) == len(start) or abs(hessenberg[-1, -1] * vectors[-1, k]) <= tolerance * max(abs(values[k]), 1):
            return float(abs(values[k])), np.abs(vectors[:, k] @ basis)
    raise np.linalg.LinAlgError("the dominant eigenvalue did not converge")
