"""Match a table of data to a model's quantities."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.base.errors import SpecError, WarningRecord, listing
from stdlang.inference import coverage
from stdlang.ir.equations import Variable
from stdlang.runtime import arguments, trajectory
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.tables import labels, numbers, periods, series, times
from stdlang.tables.cells import Repeated, TableError
from stdlang.tables.periods import Periods
from stdlang.tables.table import Table
from stdlang.tables.times import Times


class Observed(NamedTuple):
    """One column, in order of time. Without an element it is a total over groups.

    `rows` are its places among the times of the run. A count's periods end there, and start at `since`.
    """

    label: str
    variable: Variable
    element: int | None
    rows: Ints
    values: Floats
    since: Ints | None = None

    def chosen(self, model: Compiled, y: Floats) -> Floats:
        """A row of the run for each observation, with every count summed over its period."""
        found, counts = y[self.rows], slice(model.n_states, model.n)
        if self.since is not None:
            # Sums of the pieces, since differences of a running total would lose small counts after large ones.
            pieces = np.concatenate([y[1:, counts], y[:1, counts]])  # the last is only there to end a sum
            found[:, counts] = np.add.reduceat(pieces, np.array([self.since, self.rows]).ravel("F"))[::2]
        return found

    def quantity(self, epochs: list[tuple[int, ParameterSet]], name: str, t: Floats, y: Floats) -> Floats:
        """As `trajectory.quantity`, at the chosen rows."""
        own = [(int(self.rows.searchsorted(first)), parameters) for first, parameters in epochs]
        return trajectory.quantity(own, name, t[self.rows], self.chosen(epochs[0][1].model, y))

    def pick(self, quantity: Floats, *last: int) -> Floats:
        """`last` is the size of a further axis, if there is one."""
        flat = quantity.reshape(len(quantity), -1, *last)
        return flat.sum(axis=1) if self.element is None else flat[:, self.element]

    def predicted(self, epochs: list[tuple[int, ParameterSet]], t: Floats, y: Floats) -> Floats:
        return self.pick(self.quantity(epochs, self.variable.name, t, y))


class Data(NamedTuple):
    """`times` are those of the run, which starts at the first."""

    times: Floats
    columns: list[Observed]
    notes: list[str]
    warnings: list[WarningRecord]


class _Column(NamedTuple):
    """A value for every row of the table, and the times that it is for. Only a count has periods."""

    label: str
    variable: Variable
    element: int | None
    values: Floats
    starts: Floats
    ends: Floats
    periods: Periods | None
    times: Times

    @property
    def filled(self) -> Bools:
        return ~np.isnan(self.values)


def read(
    model: Compiled,
    table: Table,
    columns: Mapping[str, str] | None,
    start: float | None,
    between: tuple[float | str, float | str] | None,
) -> Data:
    """The periods and the start come from the whole table, so that `between` does nothing but choose rows."""
    table = table.with_header()
    matched, unknown = _matched(model, table, columns)
    rows = times.read(table, times.Clock(model.checked.time_unit, model.checked.origin))
    blank = _blank(table)
    found = [_column(model, table, k, label, rows, blank) for k, label in matched.items()]
    if not (found := [column for column in found if column.filled.any()]):
        raise SpecError(f"the matching columns of {table.name} hold no values.")
    chosen = times.within(table, rows, *between) if between else np.ones(len(rows.at), bool)
    if not chosen.any():
        raise SpecError(
            f"{table.name} has no rows in that range of times: they run from t = {rows.at.min():g} to "
            f"{rows.at.max():g}."
        )
    notes, warnings = list(rows.notes), list(rows.warnings)
    warnings += [WarningRecord("W317", f"{problem}: {cure}") for problem, cure in table.warnings]
    if unknown:
        notes.append(f"These columns name nothing in the model and were left out: {listing(unknown)}.")
    if start is None:
        start = _start(rows, found, blank)
        if rows.axis.scale or rows.is_calendar:
            notes += coverage.start_notes(rows, chosen)
    first = (rows.axis.times(rows.periods[1]) if rows.periods else rows.at)[chosen].min()
    if start > first + rows.rounding:
        raise SpecError(
            f"the run cannot start at {start:g}, after the first row of data at {rows.at[chosen].min():g}. Limit the "
            "rows, or start earlier."
        )
    used = []
    for column in (_from_start(column, start) for column in found):
        wanted = chosen & column.filled
        usable = wanted & (column.starts >= start - rows.rounding)
        if column.periods:
            usable &= column.ends > start + rows.rounding
        notes += coverage.left_out(column.label, rows, wanted & ~usable & (column.values != 0), start)
        if not usable.any():
            continue
        used.append((column, usable))
        if column.periods:
            said = coverage.of_count(table, column.label, column.times, column.periods, usable, start)
            notes += said.notes
            warnings += said.warnings
        else:
            notes += coverage.of_state(table, rows)
    if not used:
        raise SpecError(
            f"the matching columns of {table.name} hold no values in those rows, after the start of the run."
        )
    grid, observed = _on_one_grid(used, start, rows.rounding)
    return Data(grid, observed, list(dict.fromkeys(notes)), warnings)


def _matched(model: Compiled, table: Table, columns: Mapping[str, str] | None) -> tuple[dict[int, str], list[str]]:
    """The quantity that each used column holds, and the columns that are left out."""
    visible = [name for name, v in model.equations.variables.items() if not v.hidden and v.kind != "param"]
    found, unknown = {}, []
    for quantity, title in (columns or {}).items():
        if not arguments.resolve(model, quantity)[0] and arguments.resolve(model, title)[0]:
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
        example, title = _likely(model, visible), unknown[0] if unknown else "COLUMN"
        raise SpecError(
            f"no column of {table.name} ({listing(unknown)}) names a quantity of the model ({listing(visible)}). "
            f"Say which is which, as in --column {shlex.quote(f'{example}={title}')}, or columns={ {example: title} }."
        )
    return found, unknown


def _likely(model: Compiled, names: list[str]) -> str:
    """What data are most often of, among the quantities that `_column` takes as one number."""
    variables = [v for v in model.equations.variables.values() if v.name in names and not v.is_density]
    counts = [v for v in variables if v.kind == "count"]
    outputs = [v for v in variables if v.kind == "output" and not v.axes]
    states = sorted((v for v in variables if v.kind == "state"), key=lambda v: not v.infected)
    return next((v.name for v in (*counts, *outputs, *states)), "OUTPUT")


def _blank(table: Table) -> Bools:
    """The rows that have a time and no number."""
    columns = series.value_columns(table)
    return np.array([not any(numbers.is_number(row.cells[k]) for k in columns) for row in table.rows])


def _column(model: Compiled, table: Table, k: int, label: str, rows: Times, blank: Bools) -> _Column:
    variable, element = arguments.resolve(model, label)
    if not variable:
        raise SpecError(f"'{label}' is not one number of the model: name a state, an output or a count.")
    if variable.is_density or variable.axes and element is None and variable.kind not in ("state", "count"):
        raise SpecError(
            f"'{label}' is not one number of the model: name one element, or an output that is a single number."
        )
    values = table.values(k)
    if variable.name not in model.equations.counted or np.isnan(values).all():
        return _Column(label, variable, element, values, rows.at, rows.at, None, rows)
    for cell in table.column(k):
        if isinstance(cell, Repeated):
            problem = f"{table.name}: {cell.place} is merged, so its count would be used more than once"
            raise TableError(problem, "give the count one row, with a period such as 2020-01-01 to 2020-06-30")
    rows = times.of_count(table, rows, ~np.isnan(values))
    own = periods.of_counts(rows, ~np.isnan(values), blank, table.options.gaps)
    starts, ends = rows.axis.times(own.starts), rows.axis.times(own.ends)
    return _Column(label, variable, element, values, starts, ends, own, rows)


def _start(rows: Times, columns: list[_Column], blank: Bools) -> float:
    """A spec's initial values are for time 0, unless the times are calendar years or the data begin before 0."""
    first = float(rows.axis.times(rows.positions).min() if rows.is_labelled else rows.at.min())
    earliest = min(first, *(float(column.starts[column.filled | blank].min()) for column in columns))
    if rows.is_calendar:
        return earliest
    has_periods = any(column.times.periods or column.times.axis.scale == "month" for column in columns)
    return min(0.0, earliest) if has_periods or first < 0 else 0.0


def _from_start(column: _Column, start: float) -> _Column:
    """A first period whose length is only a guess starts no earlier than the run."""
    if not column.periods or column.times.period != "ending" or column.times.axis.scale == "month":
        return column
    return column._replace(starts=np.where(column.periods.open_ended, np.maximum(column.starts, start), column.starts))


def _on_one_grid(used: list[tuple[_Column, Bools]], start: float, rounding: float) -> tuple[Floats, list[Observed]]:
    """The times at which the run must stop to serve every column, and the columns' places among them."""
    wanted = np.concatenate([[start], *(t[usable] for column, usable in used for t in (column.starts, column.ends))])
    wanted = np.unique(np.maximum(wanted, start))
    grid = wanted[np.append(True, np.diff(wanted) > rounding)]

    def places(t: Floats) -> Ints:
        return np.searchsorted(grid, np.maximum(t, start), side="right") - 1

    observed = []
    for column, usable in used:
        order = np.flatnonzero(usable)[np.argsort(column.ends[usable], kind="stable")]
        since = places(column.starts[order]) if column.periods else None
        ends = places(column.ends[order])
        observed.append(Observed(column.label, column.variable, column.element, ends, column.values[order], since))
    return grid, observed
