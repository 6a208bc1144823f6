"""Derivatives of a start at equilibrium, by the implicit function theorem.

A change dy of the declared values and a change df of the rates move the equilibrium by dy + R (J dy + df), where R
inverts -J on all but the conserved totals.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from stdlang.analysis.dynamics import faces
from stdlang.analysis.dynamics.field import VectorField, with_copies
from stdlang.analysis.dynamics.system import System
from stdlang.analysis.start.linearised import Linearised
from stdlang.base.arrays import Floats, Ints
from stdlang.runtime.integrator import rates_at
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.runtime.start import Start


class Implicit:
    """For one set that has settled. The derivatives hold only in the directions that `is_smooth_towards` accepts."""

    def __init__(self, parameters: ParameterSet, t: float) -> None:
        self._y = y = parameters.checked(t).first(t)[0, : parameters.model.n_states]
        start = parameters.settled(t)
        assert start
        self._system = system = System(parameters, t, since=t)
        model, self._start = system.model, start
        self._free = faces.closure(system, system.start != 0) & ~model.accumulators
        self._is_empty = model.unsigned & (y == 0) & ~model.accumulators
        self._linear = Linearised(system, y, self._free)

    def is_smooth_towards(self, other: ParameterSet) -> bool:
        """Whether the equilibrium of a nearby set is this one, moved a little, and owes nothing to the way there."""
        system, growing = self._system, self._start.growing[0]
        if not self._free.any() or (system.model.accumulators & ~growing).any():
            return False
        field = VectorField(other, system.t, system.field.workspace, system.t)
        with np.errstate(all="ignore"):
            is_seeded = field.parameters.initial(system.t)[0, : system.n] != 0
            if (is_seeded & ~self._free & ~growing).any() or field.rates(self._y)[self._is_empty].any():
                return False
            try:
                return self._linear.is_isolated(field) and self._linear.has_totals_of(system.start)
            except np.linalg.LinAlgError:
                return False

    def of_tangent(self, tangent: ParameterSet, t: float, halt: Ints | None) -> Start:
        """The start of the tangent model, whose declared values hold dy and whose rates are J dy + df."""
        model, n = tangent.model, self._system.n
        first = tangent.initial(t).copy()
        first[0, :n], changes = self._y, first[0, n : model.n_states].reshape(n, -1)
        rates = rates_at(tangent, t, with_copies(model, first[0, : model.n_states]))
        changes += self._linear.response(rates[n : model.n_states].reshape(n, -1))
        changes[self._is_empty] = 0.0
        return self._start._replace(y=first)

    def pull(self, of_y: Floats, through_rates: Callable[[Floats], Floats]) -> Floats:
        """From the adjoint of the equilibrium to that of the declared values.

        `through_rates` takes the adjoint of the rates to that of the states, and passes on the parameters' share.
        """
        of_y = np.where(self._is_empty, 0.0, of_y)
        return of_y + np.where(self._free, through_rates(self._linear.response(of_y, transposed=True)), 0.0)
