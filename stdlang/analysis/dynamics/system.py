"""A model as an autonomous system: no counts, no events, each lag read as 0, and the time held still."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from stdlang.analysis.dynamics import conservation
from stdlang.analysis.dynamics.matrices import Bordered, Dense, Matrix
from stdlang.base.errors import SolveError
from stdlang.ir.routines import KernelName
from stdlang.native.loader import attach, pointer
from stdlang.native.records import address_of
from stdlang.runtime import ordering
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.integrator import KERNEL
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import entry, records

DENSE_STATES = 400


class _Workspace:
    """The memory for calling the kernels; systems that differ only in their parameters share one."""

    def __init__(self, model: Compiled) -> None:
        pattern, n = model.kernel("jacobian").pattern, model.n_states
        assert pattern
        rows, columns, self.infects = model.entries
        self.rows, self.unfolded = np.ascontiguousarray(rows, np.int64), columns
        self.columns = np.where(columns < model.width, model.sources[np.minimum(columns, model.width - 1)], columns)
        self.is_dense = n <= DENSE_STATES and pattern.size * n <= 4_000_000
        self.y, self.f, self.values = np.zeros(model.width), np.zeros(model.n), np.zeros(len(rows) + 1)
        self.w = np.zeros(1 + max(model.kernel(name).work for name in ("rates", "jacobian")))
        self.jacobian = np.zeros((pattern.size, n) if self.is_dense else 0)
        self.sources, self._flags = model.sources.copy(), self.infects.astype(np.int64)
        self.record = record = records.Roots()
        record.rates, record.slopes = model.address("rates"), model.address("jacobian")
        record.n, record.width, record.entries, record.first_sum, record.size = (
            n,
            model.width,
            len(rows),
            model.width,
            pattern.size,
        )
        attach(record, y=self.y, f=self.f, w=self.w, values=self.values, jacobian=self.jacobian)
        attach(record, rows=self.rows, columns=self.columns, sources=self.sources, infects=self._flags)
        self.rates, self.slopes = KERNEL(record.rates), KERNEL(record.slopes)


class System:
    """Where totals are conserved, `residual` and `jacobian` also pull the state back to the initial ones.

    That leaves the equilibria with those totals as they are, and moves the zero eigenvalues to `-pull`.
    """

    def __init__(self, parameters: ParameterSet, t: float | None = None, like: System | None = None) -> None:
        self.model = model = parameters.model
        if t is None and not model.is_autonomous:
            raise SolveError(
                f"the rates of {model.checked.name} vary with time, so it has no fixed equilibria and no single R0. "
                "With the rates held at one time it has both: give that time (at=T, or --at T)."
            )
        self.t, self.n = t or 0.0, model.n_states
        self.parameters = parameters.starting_at(self.t - 1e300)
        self.space: _Workspace = like.space if like else _Workspace(model)
        self.warnings: list[str] = like.warnings if like else []
        self._like = like
        self._constants: dict[str, tuple[int, Any]] = {}

    def at(self, parameters: ParameterSet) -> System:
        """The same system at other parameters. It keeps this one's scales."""
        return System(parameters, self.t, self._like or self)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    @cached_property
    def start(self) -> Any:
        return self.parameters.initial(self.t)[0, : self.n]

    @cached_property
    def scale(self) -> Any:
        """Each state's size: at least a hundredth of the largest, unless it has an equation and so its own units."""
        if self._like:
            return self._like.scale
        size = self.spread(np.abs(self.start))
        largest = size.max() or 1.0
        return np.where(self.model.unsigned, np.maximum(size, 1e-2 * largest), np.where(size > 0, size, largest))

    def spread(self, sizes: Any) -> Any:
        """Give all of a density its largest value: its tail is too small to be a scale."""
        for place in self.model.densities:
            sizes[place] = sizes[place].max()
        return sizes

    def size(self, y: Any, floor: float = 1e-9) -> Any:
        return self.spread(np.abs(y) + floor * self.scale)

    def _spaced(self, k: int) -> Any:
        return self.scale * (0.3 + (np.arange(1, self.n + 1) * (0.7548776662 + 0.1234567891 * k) + 0.31 * k) % 1)

    def generic(self, k: int = 0) -> Any:
        """A state with nothing special about it."""
        return self._spaced(k) * self.possible

    @cached_property
    def possible(self) -> Any:
        """False for the states of a group whose size is 0 by a parameter: nobody is there, and no rate would be
        defined.
        """
        if self._like:
            return self._like.possible
        y, found = self._spaced(0), np.ones(self.n, bool)
        if not np.isfinite(self.rates(y)).all() and np.isfinite(self.rates(y * (self.start != 0))).all():
            found = self.start != 0
            for part in np.array_split(np.flatnonzero(~found), min(DENSE_STATES, (~found).sum())):
                found[part] = True
                found[part] = np.isfinite(self.rates(y * found)).all()
        return found

    @cached_property
    def rate(self) -> float:
        """A typical rate."""
        if self._like:
            return self._like.rate
        matrix = self.slopes(self.generic())
        rates = np.abs(matrix.diagonal() if matrix.diagonal().any() else matrix.gross(self.scale) / self.scale)
        rates = rates[(rates > 0) & np.isfinite(rates)]
        return float(np.quantile(rates, 0.25, method="lower")) if len(rates) else 1.0

    @property
    def pull(self) -> float:
        return 1.2345 * self.rate

    @cached_property
    def totals(self) -> conservation.Totals:
        if self._like and (not self._like.totals.count or conservation.hold(self, self._like.totals)):
            return self._like.totals
        return conservation.find(self)

    @cached_property
    def amounts(self) -> Any:
        return self.totals.weights @ self.start

    def _pointer(self, kernel: KernelName) -> int:
        if kernel not in self._constants:
            self._constants[kernel] = pointer(array := self.parameters.constants(kernel)), array
        return self._constants[kernel][0]

    def enter(self, y: Any) -> Any:
        """Point the workspace at this system and a state, which may bring its own lagged copies."""
        space, record = self.space, self.space.record
        space.y[:] = y if len(y) == len(space.y) else np.append(y, np.zeros(self.model.n - self.n))[space.sources]
        record.t, record.p = self.t, self._pointer("rates")
        return record

    def enter_both(self, y: Any) -> Any:
        record = self.enter(y)
        record.p_slopes = self._pointer("jacobian")
        return record

    def rates(self, y: Any) -> Any:
        record = self.enter(y)
        self.space.rates(self.t, record.y, record.p, record.w, record.f)
        return self.space.f[: self.n].copy()

    def residual(self, y: Any) -> Any:
        f = self.rates(y)
        return (
            f - self.pull * (self.totals.spread @ (self.totals.weights @ y - self.amounts)) if self.totals.count else f
        )

    def entries(self, y: Any) -> Any:
        record = self.enter_both(y)
        self.space.slopes(self.t, record.y, record.p_slopes, record.w, record.values)
        return self.space.values[:-1].copy()

    def slopes(self, y: Any, only_infections: bool = False) -> Matrix:
        """The model's own Jacobian, or the part of it that comes from `infect`."""
        space, n, width = self.space, self.n, self.model.width
        if space.is_dense:
            self.enter_both(y).only_infections = only_infections
            entry.solver("linearise")(address_of(space.record))
            return Dense(space.jacobian[:n].copy())
        kept = (space.rows >= width) | (space.rows < n) & (space.infects | (not only_infections))
        rows, columns = (np.where(k >= width, k - (width - n), k)[kept] for k in (space.rows, space.columns))
        size = space.record.size - (width - n)
        places = self.model.cached(("places", only_infections), lambda: ordering.order(rows, columns, size))
        return Bordered(rows, columns, self.entries(y)[kept], n, places)

    def jacobian(self, y: Any) -> Matrix:
        return self.pulled(self.slopes(y))

    def pulled(self, matrix: Matrix) -> Matrix:
        if not self.totals.count:
            return matrix
        weights, spread = self.totals.weights, self.totals.spread
        if isinstance(matrix, Dense):
            return Dense(matrix.array - self.pull * (spread @ weights))
        first, down, across = len(matrix.places), weights.tocoo(), spread.tocoo()
        matrix = matrix.plus(first + down.row, down.col, down.data).plus(
            across.row, first + across.col, -self.pull * across.data
        )
        size = first + self.totals.count
        return matrix._replace(
            places=self.model.cached(("places", size), lambda: ordering.order(matrix.rows, matrix.columns, size))
        )

    def closure(self, support: Any) -> Any:
        """The smallest face of the orthant that holds the support and that the flow does not leave."""
        y, support = self.generic(), support.copy()
        for _ in range(self.n):
            fed = (self.rates(y * support) != 0) & ~support
            if not fed.any():
                break
            support |= fed
        return support

    def is_inside(self, y: Any, dip: float = 0.02) -> bool:
        """A density may dip below zero by its discretisation error: this share of its peak."""
        slack = np.zeros(self.n)
        for place in self.model.densities:
            slack[place] = dip * y[place].max()
        return bool((y >= -slack).all())
