"""Match a table of data to a model's quantities."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from stdlang.base.errors import SpecError, listing
from stdlang.program.equations import Variable
from stdlang.runtime import overrides
from stdlang.runtime.compiled import Compiled
from stdlang.tables import labels, series
from stdlang.tables.table import Table


class Observed(NamedTuple):
    """One column. `rows` are its places among the times of the run; without an element it is a total over groups."""

    label: str
    variable: Variable
    element: int | None
    rows: Any
    values: Any

    def pick(self, quantity: Any) -> Any:
        flat = quantity.reshape(len(quantity), -1)[self.rows]
        return flat.sum(axis=1) if self.element is None else flat[:, self.element]


class Data(NamedTuple):
    times: Any
    columns: list[Observed]
    notes: list[str]


def _matched(model: Compiled, table: Table, columns: Mapping[str, str] | None) -> tuple[dict[int, str], list[str]]:
    """The quantity that each used column holds, and the columns that are left out."""
    visible = [name for name, v in model.equations.variables.items() if not v.hidden and v.kind != "param"]
    found, unknown = {}, []
    for quantity, title in (columns or {}).items():
        if not overrides.resolve(model, quantity)[0] and overrides.resolve(model, title)[0]:
            quantity, title = title, quantity
        found[table.find(title)] = quantity
    for k in series.value_columns(table):
        title = table.title(k)
        place = labels.Matcher(visible).find(title.partition("[")[0].strip())
        if (
            k not in found
            and place is not None
            and (name := visible[place] + "".join(title.partition("[")[1:])) not in found.values()
        ):
            found[k] = name
        elif k not in found and not columns:
            unknown.append(title)
    if not found:
        raise SpecError(
            f"no column of {table.name} ({listing(unknown)}) names a quantity of the model ({listing(visible)}). "
            f"Say which is which: --column {visible[-1]}=COLUMN, or columns={{'{visible[-1]}': 'COLUMN'}}."
        )
    return found, unknown


def read(
    model: Compiled,
    table: Table,
    columns: Mapping[str, str] | None,
    start: float | None,
    between: tuple[float, float] | None,
) -> Data:
    table = table.with_header()
    matched, unknown = _matched(model, table, columns)
    t = series.times(table, series.Clock(model.checked.time_unit, model.checked.origin))
    kept = (between[0] <= t) & (t <= between[1]) if between else np.ones(len(t), bool)
    t, notes = (
        t[kept],
        [f"These columns name nothing in the model and were left out: {listing(unknown)}."] * bool(unknown),
    )
    if not len(t):
        raise SpecError(f"{table.name} has no rows in that range of times.")
    counted = model.equations.counted
    resolved = {k: overrides.resolve(model, name) for k, name in matched.items()}
    distinct = np.unique(t)
    period = (
        distinct[1] - distinct[0]
        if len(distinct) > 1 and any(v and v.name in counted for v, _ in resolved.values())
        else 0.0
    )
    if start is None:  # a spec's initial values are for time 0, unless the data are on a calendar
        start = 0.0 if 0 <= distinct[0] <= max(np.ptp(distinct), 100.0) else distinct[0] - period
    if start > distinct[0]:
        raise SpecError(
            f"the run cannot start at {start:g}, after the first row of data at {distinct[0]:g}. Limit the "
            "rows, or start earlier."
        )
    times = np.unique([start, *distinct, max(start, distinct[0] - period)])
    observed = []
    for k, (variable, element) in resolved.items():
        if (
            not variable
            or variable.is_density
            or variable.axes
            and element is None
            and variable.kind not in ("state", "count")
        ):
            cure = (
                "name one element, or an output that is a single number"
                if variable
                else "name a state, an output or a count"
            )
            raise SpecError(f"'{matched[k]}' is not one number of the model: {cure}.")
        values = table.values(k)[kept]
        usable = ~np.isnan(values) & ((t > start) | (variable.name not in counted))
        if (values[~usable] > 0).any():
            notes.append(
                f"The count '{matched[k]}' at the start, t = {start:g}, covers no time and was left out; start "
                "earlier to use it."
            )
        if usable.any():
            observed.append(Observed(matched[k], variable, element, np.searchsorted(times, t[usable]), values[usable]))
    if not observed:
        raise SpecError(f"the matching columns of {table.name} hold no values.")
    return Data(times, observed, notes)
