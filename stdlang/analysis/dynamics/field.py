"""A model's vector field, through its compiled kernels: no counts, no events, each lag read as 0, the time fixed."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from stdlang.analysis.dynamics.matrices import Bordered, Dense, Matrix, Number
from stdlang.base.arrays import Floats
from stdlang.ir.routines import KernelName
from stdlang.native.loader import attach, pointer
from stdlang.native.records import address_of
from stdlang.native.values import Pointer
from stdlang.runtime import ordering
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.integrator import KERNEL
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import entry, records

DENSE_STATES = 400  # beyond this, finding all the eigenvalues at each point of a branch is too slow
_DENSE_ENTRIES = 4_000_000  # 32 MB, with a row for each state and each sum
LONG_AGO = 1e300  # a start so early that every lag has passed


class Workspace:
    """The memory for calling the kernels. Fields that differ only in their parameters share one."""

    def __init__(self, model: Compiled) -> None:
        pattern, n = model.kernel("jacobian").pattern, model.n_states
        assert pattern
        rows, columns, self.infects = model.entries
        self.rows = np.ascontiguousarray(rows, np.int64)
        self.lagged_columns = columns  # `columns` has each lagged copy in its state's column
        self.columns = np.where(columns < model.width, model.sources[np.minimum(columns, model.width - 1)], columns)
        self.is_dense = n <= DENSE_STATES and pattern.size * n <= _DENSE_ENTRIES
        self.y = np.zeros(model.width)
        self.f = np.zeros(model.n)
        self.values = np.zeros(len(rows) + 1)
        self.w = np.zeros(1 + max(model.kernel(name).work for name in ("rates", "jacobian")))
        self.jacobian = np.zeros((pattern.size, n) if self.is_dense else 0)
        self.sources = model.sources.copy()
        self._flags = self.infects.astype(np.int64)
        self.record = record = records.Roots()
        record.rates = model.address("rates")
        record.partials = model.address("jacobian")
        record.n = n
        record.width = record.first_sum = model.width
        record.entries = len(rows)
        record.size = pattern.size
        attach(record, y=self.y, f=self.f, w=self.w, values=self.values, jacobian=self.jacobian)
        attach(record, rows=self.rows, columns=self.columns, sources=self.sources, infects=self._flags)
        self.rates_kernel = KERNEL(record.rates)
        self.jacobian_kernel = KERNEL(record.partials)


def with_copies(model: Compiled, y: NDArray[Number]) -> NDArray[Number]:
    """The states as the kernels take them: then counts of 0, then the lagged copies of a constant history."""
    return np.append(y, np.zeros(model.n - model.n_states))[model.sources]


class VectorField:
    """The rates and their derivatives at one parameter set. A state may bring its own lagged copies.

    A delay reads no time before `since`, which by default is long ago.
    """

    def __init__(self, parameters: ParameterSet, t: float, workspace: Workspace, since: float | None = None) -> None:
        self.model = parameters.model
        self.n = self.model.n_states
        self.t = t
        self.parameters = parameters.settling(None).starting_at(t - LONG_AGO if since is None else since)
        self.workspace = workspace
        self._constants: dict[str, tuple[Pointer[float], Floats]] = {}

    def _pointer(self, kernel: KernelName) -> Pointer[float]:
        if kernel not in self._constants:
            array = self.parameters.constants(kernel)
            self._constants[kernel] = pointer(array), array  # the array must outlive its address
        return self._constants[kernel][0]

    def record_at(self, y: Floats, with_jacobian: bool = True) -> records.Roots:
        """The workspace's record, pointed at these parameters and this state."""
        space, record = self.workspace, self.workspace.record
        space.y[:] = y if len(y) == len(space.y) else with_copies(self.model, y)
        record.t = self.t
        record.p = self._pointer("rates")
        if with_jacobian:
            record.p_partials = self._pointer("jacobian")
        return record

    def rates(self, y: Floats) -> Floats:
        record = self.record_at(y, with_jacobian=False)
        self.workspace.rates_kernel(self.t, record.y, record.p, record.w, record.f)
        return self.workspace.f[: self.n].copy()

    def entries(self, y: Floats) -> Floats:
        """The derivatives at the workspace's rows and columns."""
        record = self.record_at(y)
        self.workspace.jacobian_kernel(self.t, record.y, record.p_partials, record.w, record.values)
        return self.workspace.values[:-1].copy()

    def jacobian(self, y: Floats, only_infections: bool = False) -> Matrix:
        """The model's own Jacobian, or the part of it that comes from `infect`."""
        space, n, width = self.workspace, self.n, self.model.width
        if space.is_dense:
            self.record_at(y).only_infections = only_infections
            entry.solver("linearise")(address_of(space.record))
            return Dense(space.jacobian[:n].copy())
        chosen = (space.rows >= width) | (space.rows < n) & (space.infects | (not only_infections))
        rows, columns = (np.where(k >= width, k - (width - n), k)[chosen] for k in (space.rows, space.columns))
        size = space.record.size - (width - n)
        places = self.model.cached(("places", only_infections), lambda: ordering.order(rows, columns, size))
        return Bordered(rows, columns, self.entries(y)[chosen], n, places)
