"""The memory in which past steps are kept, for delays and for adjoints."""

from __future__ import annotations

import numpy as np

from stdlang.base import limits
from stdlang.base.errors import SolveError
from stdlang.native.loader import aligned, attach
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import records
from stdlang.solvers.records import DENSE

_MARGIN, _SPARE_STEPS = 1.001, 2  # kept beyond the longest lag, against rounding
_FREE_STEPS = 16  # so that even an empty history has room
_USUAL_STEPS, _USUAL_SIZE = 1024, 1_000_000  # room that spares most runs a renewal, while steps × states is small


class Trace:
    """The polynomials of steps, for `size` states."""

    def __init__(self, size: int) -> None:
        self.record = records.History()
        self.starts = self._lengths = self._polynomials = aligned(0)
        self._size = size

    def make_room(self, first: int = 0) -> bool:
        """Forget the steps before the first, and make room for as many again, unless that is too much."""
        record = self.record
        count = record.count - first
        capacity = max(2 * count + _FREE_STEPS, min(_USUAL_STEPS, _USUAL_SIZE // self._size))
        if capacity * DENSE * self._size > limits.OUTPUT:
            return False
        moved = []
        for old, width in ((self.starts, 1), (self._lengths, 1), (self._polynomials, DENSE * self._size)):
            moved.append(aligned(capacity * width))
            moved[-1][: count * width] = old[first * width : record.count * width]
        self.starts, self._lengths, self._polynomials = moved
        attach(record, starts=self.starts, lengths=self._lengths, polynomials=self._polynomials)
        record.count, record.capacity = count, capacity
        return True


class Past(Trace):
    def __init__(self, model: Compiled) -> None:
        super().__init__(model.n)
        record = self.record
        record.rates = model.address("rates")
        record.n, record.copies = model.n, model.width - model.n
        self.full = aligned(model.width)
        self.before = aligned(model.n)
        self._lags = aligned(record.copies)
        attach(record, sources=model.sources[model.n :].copy(), lags=self._lags, full=self.full, before=self.before)

    def use(self, parameters: ParameterSet) -> None:
        model = parameters.model
        for copy, lagged in model.checked.lagged.items():
            place = model.layout[copy]
            self._lags[place.start - model.n : place.stop - model.n] = parameters.number(lagged.lag)
        self.record.shortest = self._lags[self._lags > 0].min(initial=np.inf)
        attach(self.record, p=parameters.constants("rates"))

    def renew(self, t: float) -> None:
        """Forget the steps that no lag reaches any more, and make room for as many again."""
        oldest = np.searchsorted(self.starts[: self.record.count], t - _MARGIN * self._lags.max())
        if not self.make_room(max(0, int(oldest) - _SPARE_STEPS)):
            raise SolveError(
                "the history that the delay needs does not fit in memory. Use a looser rtol, or fewer groups."
            )
