"""One state of a model, and tables of several."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from stdlang.analysis import refinement
from stdlang.base.arrays import Floats
from stdlang.base.errors import WarningRecord
from stdlang.formats import sheets
from stdlang.formats.sheets import Columns
from stdlang.results import base, measures
from stdlang.results.base import Quantities
from stdlang.results.measures import Measure
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet

STABILITY = {True: "stable", False: "unstable", None: "undecided"}
_BRIEF = 8  # values, which fit in a line or two


@dataclass(eq=False, repr=False)
class State(Quantities):
    """One state `y` of a model, at which `state[name]` is any named quantity. A count is given as its rate."""

    _model: Compiled
    _parameters: ParameterSet
    _t: float
    y: Floats

    def __getitem__(self, key: str) -> Any:
        """An array for a quantity with groups or ages, and otherwise a float. Only the spec can tell which."""
        values = self._select(key)
        return values if values.ndim else float(values)

    def _quantity(self, name: str) -> Floats:
        return self._parameters.quantity(name, self._t, self.y[None])[0].copy()

    @property
    def ages(self) -> Floats:
        """The ages at which densities are held."""
        return base.age_grid(self._parameters)

    def at_age(self, name: str, ages: ArrayLike) -> Floats:
        """A density at any age or ages."""
        return self._at_age(self._parameters, name, ages)

    def _values(self) -> dict[str, float]:
        return {name: float(column[0]) for name, column in self._columns().items()}

    def _measure(self, measure: Measure) -> float:
        return float(measure.at(self._parameters, self._t, self.y[None])[0])

    def _measured(self, chosen: Iterable[Measure]) -> dict[str, float]:
        return {measure.label: self._measure(measure) for measure in chosen}

    def _brief(self) -> str:
        values = self._measured(measures.of(self._model)[:_BRIEF])
        return ", ".join(f"{label} = {value:.7g}" for label, value in values.items())

    def __repr__(self) -> str:
        return f"<State: {self._brief()}>"


def stacked(leading: Columns, rows: Sequence[dict[str, float]]) -> Columns:
    """Columns of ours, and then rows of the user's quantities."""
    columns: Columns = {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
    return {sheets.own(name, columns): values for name, values in leading.items()} | columns


def summaries(states: Sequence[State], leading: Columns, sideways: bool) -> list[Columns]:
    """A table of the states after the leading columns, and another of the outputs."""
    if not states:
        return []
    own, outputs = measures.states_and_outputs(states[0]._model)
    main = stacked(leading, [state._measured(own) for state in states])
    rows = [state._measured(outputs) for state in states]
    if sideways:
        tables = [sheets.transposed(main, " "), sheets.transposed(stacked({}, rows), "output")]
    else:
        tables = [main, stacked({"outputs at": next(iter(leading.values()))}, rows)]
    return tables if outputs else tables[:1]


def grid_warnings(parameters: ParameterSet, y: Floats, error: float | None, what: str) -> list[WarningRecord]:
    """If the age grid is too coarse or too short for this state."""
    if error is None:
        return []
    return refinement.advice(parameters, error, what) + refinement.cut_off(parameters, y[None])
