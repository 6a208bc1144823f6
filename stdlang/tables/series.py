"""Read a table whose first column is time."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from stdlang.base.errors import listing
from stdlang.tables import dates, numbers
from stdlang.tables.cells import TableError
from stdlang.tables.table import Table


@dataclass
class Clock:
    """How dates become the model's time. The first date read is the origin for all of a model's tables."""

    unit: str
    origin: str = ""


_TIME_NAMES = ("t", "time", "date", "day", "week", "month", "year")
_EXCEL_ZERO = datetime(1899, 12, 30)


def _is_dated(column: list[Any]) -> bool:
    return any(dates.is_date(cell) and not numbers.is_number(cell) for cell in column[:50])


def time_column(table: Table) -> int:
    """The first, unless another one plainly is."""
    first = table.first if table.width - table.first > 1 else 0
    plain = (
        k for k in range(first, table.width) if table.title(k).casefold() in _TIME_NAMES or _is_dated(table.column(k))
    )
    return next(plain, first) if table.title(first).casefold().removesuffix("s") not in _TIME_NAMES else first


def value_columns(table: Table) -> list[int]:
    time = time_column(table)
    return [k for k in range(table.first, table.width) if k != time]


def times(table: Table, clock: Clock) -> Any:
    k = time_column(table)
    found = _dated(table, table.column(k), clock) if _is_dated(table.column(k)) else table.values(k)
    if (
        table.title(k).casefold() == "date" and ((found > 10_000) & (found < 80_000)).all()
    ):  # a spreadsheet's day numbers
        found = _dated(table, [(_EXCEL_ZERO + timedelta(days)).isoformat() for days in found.tolist()], clock)
    for gap in np.flatnonzero(np.isnan(found))[:1]:
        raise TableError(f"{table.name}, row {table.rows[gap].number}: the time is missing", "fill it in")
    return found


def _dated(table: Table, column: list[Any], clock: Clock) -> Any:
    orders = [table.options.dates] if table.options.dates else ["dmy", "mdy"]
    readings = [[dates.read(cell, order) for cell in column] for order in orders]
    whole: list[list[Any]] = [reading for reading in readings if all(reading)]
    if not whole:
        row = max(reading.index(None) for reading in readings)
        problem = f"{table.name}, row {table.rows[row].number}: '{column[row]}' is not a date like the others"
        raise TableError(problem, "write dates as 2020-01-31")
    if whole[0] != whole[-1]:
        cell = next(cell for cell, a, b in zip(column, *whole, strict=True) if a != b)
        problem = f"{table.name}: in '{cell}' the day or the month may come first"
        raise TableError(problem, 'say which with the option dates="dmy" or dates="mdy"')
    unit = clock.unit.casefold().removesuffix("s")
    if unit not in dates.UNITS:
        cure = f"give the spec a line such as 'time days'; the units are {listing(dates.UNITS)}"
        raise TableError(f"{table.name} has dates, but the model's unit of time is unknown", cure)
    given = table.options.origin or clock.origin
    origin: datetime | None = dates.read(given, orders[0])
    if given and not origin:
        raise TableError(f"the origin '{given}' is not a date", 'write origin="2020-01-31"')
    if not origin and unit != "year":
        origin = min(whole[0])
    clock.origin = clock.origin or (origin.isoformat() if origin else "")
    return np.array([dates.elapsed(date, origin, unit) for date in whole[0]])


def series(table: Table, column: str | None, clock: Clock) -> Any:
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
    found = np.array([times(table, clock), table.values(k)])
    kept = np.flatnonzero(~np.isnan(found[1]))
    kept = kept[np.argsort(found[0, kept], kind="stable")]
    if not len(kept):
        raise TableError(f"{table.name}: '{table.title(k)}' has no values", "choose another column")
    for twice in np.flatnonzero(np.diff(found[0, kept]) == 0)[:1]:
        row = table.rows[kept[twice + 1]]
        raise TableError(f"{table.name}, row {row.number}: this time has a row already", "keep one")
    return np.ascontiguousarray(found[:, kept])
