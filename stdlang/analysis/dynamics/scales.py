"""The typical sizes of a model's states and rates, which keep every tolerance free of the user's units."""

from __future__ import annotations

from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from stdlang.analysis.dynamics.field import DENSE_STATES, VectorField
from stdlang.base.arrays import Bools, Floats
from stdlang.runtime.compiled import Compiled

_Element = TypeVar("_Element", np.float64, np.bool_)
_SMALLEST_CLASS = 1e-2  # of the largest: a class that starts nearly empty may yet fill
_NEGLIGIBLE = 1e-9  # of a state's scale, so that an empty class still has a size to divide by
_CANCELLED = 1e-14  # of the fastest rate: what rounding leaves of births and deaths that are equal
_SLOWEST = 1e-8  # of the fastest rate: a slower one is as good as absent
_TYPICAL_RATE = 0.25  # a low quantile, since the slow rates set the time to settle


def typical(model: Compiled, size: Floats) -> Floats:
    """Each state's typical size, from a start or a row for each. One with an equation, not flows, has its own units."""
    largest = size.max(axis=-1, keepdims=True)
    largest = np.where(largest == 0, 1.0, largest)
    own = np.where(size > 0, size, largest)
    return np.where(model.unsigned, np.maximum(size, _SMALLEST_CLASS * largest), own)


def irregular(n: int, k: int) -> Floats:
    """The k-th of some Weyl sequences of factors, no two of which are in a simple ratio."""
    return 0.3 + (np.arange(1, n + 1) * (0.7548776662 + 0.1234567891 * k) + 0.31 * k) % 1


class Scales:
    def __init__(self, field: VectorField) -> None:
        self._field = field
        self._model = field.model
        self._generic: dict[int, Floats] = {}

    @cached_property
    def _start(self) -> Floats:
        return self._field.parameters.initial(self._field.t)[0, : self._field.n]

    @cached_property
    def states(self) -> Floats:
        return typical(self._model, self.by_peak(np.abs(self._start)))

    def by_peak(self, sizes: NDArray[_Element]) -> NDArray[_Element]:
        """Give all of a density its largest value, in place: its tail is too small to be a scale."""
        for place in self._model.densities:
            sizes[place] = sizes[place].max()
        return sizes

    def size(self, y: Floats, floor: float = _NEGLIGIBLE) -> Floats:
        return self.by_peak(np.abs(y) + floor * self.states)

    def generic(self, k: int = 0) -> Floats:
        """The k-th of some states with nothing special about them."""
        if k not in self._generic:
            self._generic[k] = self.states * irregular(self._field.n, k) * self.possible
        return self._generic[k].copy()

    @cached_property
    def possible(self) -> Bools:
        """False in a group whose size is 0 by a parameter: with anyone there, the rates would be undefined."""
        y = self.states * irregular(self._field.n, 0)

        def is_defined(chosen: Bools) -> bool:
            return bool(np.isfinite(self._field.rates(y * chosen)).all())

        found = np.ones(len(y), bool)
        if not is_defined(found) and is_defined(self._start != 0):
            found = self._start != 0
            for part in np.array_split(np.flatnonzero(~found), min(DENSE_STATES, (~found).sum())):
                found[part] = True
                found[part] = is_defined(found)
        return found

    @cached_property
    def rate(self) -> float:
        """A typical rate per head."""
        matrix = self._field.jacobian(self.generic())
        rates = np.abs(matrix.diagonal() if matrix.diagonal().any() else matrix.gross(self.states) / self.states)
        rates = rates[(rates > 0) & np.isfinite(rates)]
        rates = rates[rates > _CANCELLED * rates.max(initial=0.0)]
        return float(np.sort(rates)[int(_TYPICAL_RATE * (len(rates) - 1))]) if len(rates) else 1.0

    def middle_rate(self, field: VectorField) -> float:
        """The geometric mean of the slowest and fastest rates per head, at the parameters of that field."""
        rates = np.abs(field.jacobian(self._probe).diagonal())
        rates = rates[(rates > 0) & (rates < np.inf)]
        if not len(rates):
            return self.rate
        fastest = float(rates.max())
        return fastest * max(float(rates.min()) / fastest, _SLOWEST) ** 0.5

    @cached_property
    def _probe(self) -> Floats:
        return self.generic()
