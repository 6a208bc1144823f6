"""Read a table as a function of time, or as one for each member of a group."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import listing, warn
from stdlang.tables import labels, time_columns, times
from stdlang.tables.arrays import Dimension, label_places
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
    return _points(table, k, clock, is_steps)


def grouped_series(
    table: Table, dimensions: Sequence[Dimension], column: str | None, clock: Clock, is_steps: bool
) -> list[Floats]:
    """A series for each element, with the last group changing fastest."""
    table = table.with_header()
    elements = [", ".join(map(str, words)) for words in itertools.product(*(d.labels for d in dimensions))]
    if column is None:
        return [_points(table, k, clock, is_steps) for k in _columns_of(table, elements)]
    k = table.find(column)
    places = [label_places(table, table.column(_labels_of(table, d)), d) for d in dimensions]
    owners = np.ravel_multi_index(places, [len(d.labels) for d in dimensions])
    found = []
    for n, element in enumerate(elements):
        if not (owners == n).any():
            raise TableError(f"{table.name} has no row for '{element}'", "add one")
        found.append(_points(table, k, clock, is_steps, owners == n))
    return found


def _columns_of(table: Table, elements: list[str]) -> list[int]:
    """The column that each element heads."""
    matcher, found = labels.Matcher(elements), dict[int, int]()
    for k in value_columns(table):
        if (n := matcher.find(table.title(k))) is not None and found.setdefault(n, k) != k:
            raise TableError(f"{table.name} has two columns for '{elements[n]}'", "keep one")
    for n, element in enumerate(elements):
        if n not in found:
            cure = 'head a column with each label; or, if the labels are in the rows, write linear("file", "column")'
            raise TableError(f"{table.name} has no column for '{element}'", cure)
    return [found[n] for n in range(len(elements))]


def _labels_of(table: Table, dimension: Dimension) -> int:
    """The column that is named after the index, or else after its group."""
    titles = labels.Matcher([table.title(k) for k in range(table.width)])
    for name in (dimension.over, dimension.group):
        if (k := titles.find(name)) is not None:
            return k
    cure = 'add it, with the labels; or, if each label has its own column, name no column: linear("file")'
    raise TableError(f"{table.name} has no column '{dimension.group}'", cure)


def _points(table: Table, k: int, clock: Clock, is_steps: bool, chosen: Bools | bool = True) -> Floats:
    rows, values = times.read(table, clock), table.values(k)
    if rows.axis.scale:  # an input's plain numbers are in the model's unit, whatever their heading
        for message in rows.warnings:
            warn(message)
    order = np.flatnonzero(~np.isnan(values) & chosen)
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
