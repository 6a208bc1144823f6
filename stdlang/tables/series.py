"""Read a table as one function of time."""

from __future__ import annotations

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import listing, warn
from stdlang.tables import time_columns, times
from stdlang.tables.cells import TableError
from stdlang.tables.table import Table
from stdlang.tables.times import Clock


def value_columns(table: Table) -> list[int]:
    time = time_columns.find(table)
    return [k for k in range(table.first, table.width) if k not in time]


def series(table: Table, column: str | None, clock: Clock, is_steps: bool) -> Floats:
    """The times in order, and one column's values, as two rows. Missing values are left out."""
    if column is not None:
        table = table.with_header()
        k = table.find(column)
    else:
        rest = [k for k in value_columns(table) if table.is_numeric(k)]
        if len(rest) != 1:
            cure = f'name one of {listing(map(table.title, rest))}: linear("file", "column")' if rest else "add one"
            raise TableError(f"{table.name}: expected one column of numbers after the time, found {len(rest)}", cure)
        k = rest[0]
    rows, values = times.read(table, clock), table.values(k)
    if rows.axis.scale:  # an input's plain numbers are in the model's unit, whatever their heading
        for message in rows.warnings:
            warn(message)
    order = np.flatnonzero(~np.isnan(values))
    order = order[np.argsort(rows.at[order], kind="stable")]
    if not len(order):
        raise TableError(f"{table.name}: '{table.title(k)}' has no values", "choose another column")
    for twice in np.flatnonzero(np.diff(rows.at[order]) == 0)[:1]:
        row = table.rows[order[twice + 1]]
        raise TableError(f"{table.name}, row {row.number}: this time has a row already", "keep one")
    points = np.array([rows.at[order], values[order]])
    if is_steps and rows.periods and (end := rows.axis.times(rows.periods[1])[order[-1]]) > points[0, -1]:
        return np.column_stack([points, [end, points[1, -1]]])  # the table covers the whole of its last period
    return points
