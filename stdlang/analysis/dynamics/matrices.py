"""A Jacobian, held either as a dense array or as sparse plus low rank."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from stdlang.base.arrays import Bools, Complexes, Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_BACKWARD_ERROR = 1e-10
"""The largest residual of an equation, as a share of its terms. A stable solve leaves about 1e-16."""
_NEGLIGIBLE = 1e-24
"""As a share of the largest equation's terms. An equation whose terms should be 0 holds only rounding error."""

Number = TypeVar("Number", bound=np.float64 | np.complex128)


class Operator(Protocol):
    """A product or a solve, for a vector or for columns. A solve raises LinAlgError if the matrix is singular."""

    def __call__(self, x: NDArray[Number], /, transposed: bool = False) -> NDArray[Number]: ...


class Dense(NamedTuple):
    array: Floats

    def plus(self, rows: Ints, columns: Ints, values: Floats) -> Dense:
        array = self.array.copy()
        np.add.at(array, (rows, columns), values)
        return Dense(array)

    def gross(self, y: Floats) -> Floats:
        """Each rate's terms, added without their signs."""
        with np.errstate(invalid="ignore"):  # a derivative may be infinite where its class is empty
            return np.abs(self.array) @ np.abs(y)

    def diagonal(self) -> Floats:
        return np.diagonal(self.array)

    def product(self) -> Operator:
        return lambda x, transposed=False: (self.array.T if transposed else self.array) @ x

    def resolvent(self, shift: complex, free: Bools, size: Floats) -> Operator:
        """For shift - J on the free states, whose sizes are given."""
        k = free.nonzero()[0]
        d = size[k]
        matrix = (self.array if len(k) == len(free) else self.array[k[:, None], k]) * (-d / d[:, None])
        matrix = matrix + shift * np.eye(len(k)) if shift else matrix
        rows = np.abs(matrix).max(axis=1, initial=1e-300)
        matrix /= rows[:, None]

        def solve(b: NDArray[Number], transposed: bool = False) -> NDArray[Number]:
            x = np.zeros(b.shape, np.result_type(b, matrix))
            if transposed:
                x[k] = (np.linalg.solve(matrix.T, (b[k].T * d).T).T / (d * rows)).T
            else:
                x[k] = (np.linalg.solve(matrix, (b[k].T / (d * rows)).T).T * d).T
            return x

        return solve


class Bordered(NamedTuple):
    """The entries of ∂(f, g)/∂(y, z), where z = g(y, z) are the sums. `places` orders them for factorising."""

    rows: Ints
    columns: Ints
    values: Floats
    n: int
    places: Ints

    def plus(self, rows: Ints, columns: Ints, values: Floats) -> Bordered:
        rows, columns = np.append(self.rows, rows), np.append(self.columns, columns)
        return self._replace(rows=rows, columns=columns, values=np.append(self.values, values))

    def gross(self, y: Floats) -> Floats:
        own = (self.rows < self.n) & (self.columns < self.n)
        return np.bincount(self.rows[own], np.abs(self.values[own] * y[self.columns[own]]), self.n).astype(float)

    def diagonal(self) -> Floats:
        own = (self.rows < self.n) & (self.columns == self.rows)
        return np.bincount(self.rows[own], self.values[own], self.n).astype(float)

    def product(self) -> Operator:
        from scipy import sparse

        size = len(self.places)
        whole = sparse.csr_array((self.values, (self.rows, self.columns)), shape=(size, size))

        def times(x: NDArray[Number], transposed: bool = False) -> NDArray[Number]:
            matrix = whole.T if transposed else whole
            z = np.append(x, np.zeros(size - self.n))
            while not np.array_equal((result := matrix @ z)[self.n :], z[self.n :], equal_nan=True):
                z[self.n :] = result[self.n :]  # the sums form no cycle, so each pass settles one more level
            return result[: self.n]

        return times

    def resolvent(self, shift: complex, free: Bools, size: Floats) -> Operator:
        from scipy import sparse

        order, places = len(self.places), self.places
        active = np.append(free, np.ones(order - self.n, bool))
        chosen = active[self.rows] & active[self.columns]
        diagonal = np.append(np.where(free, shift, 1.0), np.ones(order - self.n))
        ends = np.append(places[self.rows[chosen]], places), np.append(places[self.columns[chosen]], places)
        matrix = sparse.csc_array((np.append(-self.values[chosen], diagonal), ends), shape=(order, order))
        factors = _SparseLU(matrix)

        def solve(b: NDArray[Number], transposed: bool = False) -> NDArray[Number]:
            side = np.zeros((order, *b.shape[1:]), matrix.dtype)
            side[places[: self.n]] = (b.T * free).T
            return factors.solve(side, transposed)[places[: self.n]]

        return solve


class _SparseLU:
    """The factors of a sparse matrix, without pivoting for as long as the residuals allow.

    Pivoting brings a sum's full row forward, which can fill the factors. Without it a pivot may be all rounding error.
    """

    def __init__(self, matrix: csc_array) -> None:
        from scipy.sparse.linalg import splu

        self._matrix = matrix
        self._magnitudes = abs(matrix)
        self._has_pivoted = False
        try:
            self._factors = splu(
                matrix,
                permc_spec="NATURAL",
                diag_pivot_thresh=0.0,
                relax=1,
                panel_size=1,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            self._pivot()

    def _pivot(self) -> None:
        from scipy.sparse.linalg import splu

        try:
            self._factors, self._has_pivoted = splu(self._matrix), True
        except RuntimeError:
            raise np.linalg.LinAlgError("the matrix is singular") from None

    def solve(self, b: NDArray[Number], transposed: bool) -> NDArray[Number]:
        matrix, magnitudes = (self._matrix.T, self._magnitudes.T) if transposed else (self._matrix, self._magnitudes)
        how = "T" if transposed else "N"
        with np.errstate(all="ignore"):
            x = self._factors.solve(b, how)
            x += self._factors.solve(b - matrix @ x, how)  # iterative refinement repairs a mildly poor pivot
            terms = magnitudes @ np.abs(x) + np.abs(b)
            allowed = _BACKWARD_ERROR * terms + _NEGLIGIBLE * terms.max(axis=0)
            is_solved = np.isfinite(x).all() and (np.abs(b - matrix @ x) <= allowed).all()
        if is_solved or self._has_pivoted or not (np.isfinite(b).all() and np.isfinite(matrix.data).all()):
            return x
        self._pivot()
        return self.solve(b, transposed)


Matrix = Dense | Bordered


def eigenvalues(array: Floats) -> Complexes:
    """numpy gives them as floats if all are real, which serves wherever complex numbers do."""
    return np.asarray(np.linalg.eigvals(array))


def as_array(matrix: Matrix) -> Floats:
    """For the methods that only models with a dense Jacobian reach."""
    assert isinstance(matrix, Dense)
    return matrix.array
