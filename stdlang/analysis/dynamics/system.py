"""A model as an autonomous system: its vector field, scales and conservation laws, and the warnings so far."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from stdlang.analysis.dynamics import conservation
from stdlang.analysis.dynamics.field import VectorField, Workspace
from stdlang.analysis.dynamics.matrices import Dense, Matrix
from stdlang.analysis.dynamics.scales import Scales
from stdlang.base.arrays import Floats
from stdlang.base.errors import SolveError, WarningRecord
from stdlang.runtime import ordering
from stdlang.runtime.parameter_set import ParameterSet

_DAMPING = 1.2345  # typical rates; not a round number, so that it is none of the model's own eigenvalues


class System:
    """`residual` and `jacobian` draw each conserved total back to its initial value (Baumgarte's stabilisation).

    That leaves the equilibria with those totals as they are, and moves the zero eigenvalues to `-damping`.
    """

    def __init__(
        self, parameters: ParameterSet, t: float | None = None, like: System | None = None, since: float | None = None
    ) -> None:
        self.model = model = parameters.model
        if t is None and not model.is_autonomous:
            raise SolveError(
                f"the rates of {model.checked.name} vary with time, so it has no fixed equilibria and no single R0. "
                "With the rates held at one time it has both: give that time (at=T, or --at T). If they "
                "are periodic, give their period for R0 or a cycle (period=P, or --period P)."
            )
        self.t = (model.checked.start or 0.0) if t is None else t
        self.n = model.n_states
        workspace = like.field.workspace if like else Workspace(model)
        self.field: VectorField = VectorField(parameters, self.t, workspace, since)
        self.parameters = self.field.parameters
        self.rates = self.field.rates
        self.is_dense = self.field.workspace.is_dense
        self.scales: Scales = like.scales if like else Scales(self.field)
        self.warnings: list[WarningRecord] = like.warnings if like else []
        self.fields = [self.field]  # those that its laws and invariant faces hold for
        self._like = like
        self._shares_laws = False

    def at(self, parameters: ParameterSet) -> System:
        """The same system at other parameters. It shares this one's scales and warnings."""
        return System(parameters, self.t, self._like or self)

    def over(self, others: Iterable[ParameterSet]) -> System:
        """This system, with only the laws and invariant faces that hold over a range, of which `others` are samples.

        Every system that `at` makes from it has the same laws, unless their weights change along the range.
        """
        found = System(self.parameters, self.t)
        found.warnings = self.warnings
        found.fields += [VectorField(parameters, self.t, found.field.workspace) for parameters in others]
        own, found.laws = self.laws, self.laws
        if own.count:
            common = conservation.find(found.fields, found.scales)
            counts = (conservation.find([field], found.scales).count for field in found.fields[1:])
            if common.count < own.count and all(count >= own.count for count in counts):
                return found
            found.laws = common
        found._shares_laws = True
        return found

    def warn(self, code: str, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(WarningRecord(code, message))

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """For work on the side, whose warnings would not be about the result."""
        known = list(self.warnings)
        try:
            yield
        finally:
            self.warnings[:] = known

    @property
    def scale(self) -> Floats:
        return self.scales.states

    @property
    def rate(self) -> float:
        return self.scales.rate

    @cached_property
    def damping(self) -> float:
        """Along a range the rates may change by many decades, and a damping far from them would lose as many digits."""
        return _DAMPING * (self.scales.middle_rate(self.field) if self._like else self.scales.rate)

    @cached_property
    def start(self) -> Floats:
        return self.parameters.initial(self.t)[0, : self.n]

    @cached_property
    def laws(self) -> conservation.Laws:
        if self._like and (self._like._shares_laws or conservation.hold(self._like.laws, self.field, self.scales)):
            return self._like.laws
        return self.parameters.cached(("laws", self.t), lambda: conservation.find([self.field], self.scales))

    @cached_property
    def amounts(self) -> Floats:
        """The initial value of each conserved total."""
        return self.laws.weights @ self.start

    def balanced_rates(self, y: Floats) -> Floats:
        """The rates, less the rounding error by which they change a conserved total.

        The largest states caused that error, as where their births and deaths cancel, and so they take it back.
        """
        f = self.rates(y)
        if not self.laws.count:
            return f
        weights, squares = self.laws.weights, y * y
        norms = (weights * weights) @ squares
        return f - squares * (weights.T @ (weights @ f / np.where(norms > 0, norms, np.inf)))

    def residual(self, y: Floats, balanced: bool = False) -> Floats:
        f, laws = self.balanced_rates(y) if balanced else self.rates(y), self.laws
        return f - self.damping * (laws.inverse @ (laws.weights @ y - self.amounts)) if laws.count else f

    def jacobian(self, y: Floats) -> Matrix:
        return self.stabilised(self.field.jacobian(y))

    def stabilised(self, matrix: Matrix) -> Matrix:
        laws = self.laws
        if not laws.count:
            return matrix
        if isinstance(matrix, Dense):
            return Dense(matrix.array - self.damping * (laws.inverse @ laws.weights))
        from scipy.sparse import coo_array

        first = len(matrix.places)
        down, across = coo_array(laws.weights), coo_array(laws.inverse)
        matrix = matrix.plus(first + down.row, down.col, down.data)
        matrix = matrix.plus(across.row, first + across.col, -self.damping * across.data)
        size = first + laws.count
        places = self.model.cached(("places", size), lambda: ordering.order(matrix.rows, matrix.columns, size))
        return matrix._replace(places=places)
