"""Put the rows of a table on the model's axis of time."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Bools, Floats
from stdlang.base.errors import WarningRecord, listing
from stdlang.tables import dates, spans, time_columns
from stdlang.tables.cells import TableError
from stdlang.tables.dates import Label, Style
from stdlang.tables.table import Table

_CALENDAR_YEARS = (1500, 2500)  # smaller numbers are more likely to count the years since a run's start
_DAY_ZERO = datetime(2000, 1, 1)
_ROUNDING = 1e-12  # relative to the largest time; times closer than this are one moment
_MOMENTS = {"": 0.0, "start": 0.0, "middle": 0.5, "end": 1.0}
_HALF_WEEK = 3.5  # days; a week belongs to the year that holds its middle


@dataclass
class Clock:
    """How dates become the model's time. The first date read is the origin for all of a model's tables."""

    unit: str
    origin: str = ""


class Axis(NamedTuple):
    """A scale on which a table's rows may be evenly spaced, as months are even when the model counts days."""

    scale: str  # day or month, or "" for the model's own time
    unit: str = ""
    origin: datetime | None = None

    def time_of(self, date: datetime) -> float:
        return dates.elapsed(date, self.origin, self.unit)

    def date(self, position: float) -> datetime:
        return dates.first_of_month(round(position)) if self.scale == "month" else _DAY_ZERO + dates.DAY * position

    def times(self, positions: Floats) -> Floats:
        return np.array([self.time_of(self.date(p)) for p in positions.tolist()]) if self.scale else positions

    def written(self, position: float) -> str:
        return dates.written(self.date(position)) if self.scale else f"t = {position:.10g}"


@dataclass(frozen=True)
class Times:
    """The times of a table's rows.

    `at` is each row's moment in the model's time, and `positions` its place on the `axis`. Rows that name their
    periods have `periods`, the starts and the ends on that axis. For other rows, `period` says if a position is the
    start or the end of the period that a count covers.
    """

    columns: list[int]
    names: list[str]
    at: Floats
    positions: Floats
    axis: Axis
    period: str  # ending or starting
    is_calendar: bool  # the times are calendar years, so that 0 is no time to start a run
    periods: tuple[Floats, Floats] | None = None
    is_labelled: bool = False  # the rows have periods and no dates, so that `at` is a choice
    labels: list[Label] = field(default_factory=list)  # none for plain numbers
    notes: list[str] = field(default_factory=list)
    warnings: list[WarningRecord] = field(default_factory=list)

    @property
    def rounding(self) -> float:
        return _ROUNDING * float(np.abs(self.at).max())


def read(table: Table, clock: Clock, whole_years: bool = False) -> Times:
    """With `whole_years`, a calendar year such as 2010 is a period, and not the moment at which it starts."""
    columns, unit = time_columns.find(table), clock.unit.casefold().removesuffix("s")
    names = [
        " ".join(filter(None, parts)) for parts in zip(*(time_columns.texts(table, k) for k in columns), strict=True)
    ]
    if dated := time_columns.read(table, columns, unit in dates.UNITS):
        labels = spans.widened(dated.labels, time_columns.heading(table, columns[-1]), table.options.period)
        found = _of_dates(table, columns, names, labels, _axis(table, labels, clock, unit))
        return replace(found, notes=dated.notes, warnings=dated.warnings)
    values, title = table.values(columns[0]), time_columns.heading(table, columns[0])
    for row in np.flatnonzero(np.isnan(values))[:1]:
        raise TableError(f"{table.name}, row {table.rows[row].number}: the time is missing", "fill it in")
    named = title if title in dates.UNITS else unit or "year"
    is_years = named == "year" and _CALENDAR_YEARS[0] <= values.min() and values.max() <= _CALENDAR_YEARS[1]
    period = table.options.period or "ending"
    are_periods = whole_years and is_years and not table.options.period and not (values % 1).any()
    if is_years and unit in dates.UNITS and (table.options.origin or clock.origin):
        years = [Label(dates.from_year(y), dates.from_year(y + 1) if are_periods else None) for y in values.tolist()]
        found = _of_dates(table, columns, names, years, _axis(table, years, clock, unit))
        return found if are_periods else replace(found, period=period, labels=[])
    warnings = []
    if unit in dates.UNITS and named != unit:
        message = (
            f"the column '{table.title(columns[0])}' of {table.name} was read as {unit}s, the model's unit of time. If "
            f"it counts {named}s, convert it or give dates; if not, head it 'time'"
        )
        warnings.append(WarningRecord("W313", message))
    if time_columns.starts_again(table, columns[0]):
        message = (
            f"the {title}s of {table.name} go back to 1, and were read as earlier times. If a new year starts there, "
            "add a column 'year'"
        )
        warnings.append(WarningRecord("W314", message))
    found = Times(columns, names, values, values, Axis(""), period, bool(is_years), warnings=warnings)
    if are_periods and not warnings:
        at = values + _MOMENTS[table.options.moment]
        return replace(found, at=at, periods=(values, values + 1), is_labelled=True)
    return found


def _axis(table: Table, labels: list[Label], clock: Clock, unit: str) -> Axis:
    """It sets the clock's origin, if no table has done so."""
    if unit not in dates.UNITS:
        cure = f"give the spec a line such as 'time days'; the units are {listing(dates.UNITS)}"
        raise TableError(f"{table.name} has dates, but the model's unit of time is unknown", cure)
    origin = None
    if given := table.options.origin or clock.origin:
        if not (label := dates.read(given, _style(table))):
            raise TableError(f"the origin '{given}' is not a date", 'write origin="2020-01-31"')
        origin = label.start
    elif unit != "year":
        origin = min(label.start for label in labels)
    clock.origin = clock.origin or (origin.isoformat() if origin else "")
    return Axis("day", unit, origin)


def _style(table: Table) -> Style:
    return Style(table.options.dates or "dmy", time_columns.weeks(table, time_columns.find(table)) or "iso")


def _days(moments: list[datetime]) -> Floats:
    return np.array([(moment - _DAY_ZERO) / dates.DAY for moment in moments])


def _of_dates(
    table: Table, columns: list[int], names: list[str], labels: list[Label], axis: Axis, own: Bools | None = None
) -> Times:
    """The kind of period is told from the rows marked `own`, or else from all."""
    starts, title = [label.start for label in labels], time_columns.heading(table, columns[-1])
    telling = labels if own is None else [labels[k] for k in np.flatnonzero(own)]
    days, at = _days(starts), np.array([axis.time_of(start) for start in starts])
    side = spans.direction(title)
    stated = table.options.period or ("starting" if side == "starting" else "")
    found = Times(columns, names, at, days, axis, stated or "ending", axis.origin is None, labels=labels)
    if any(label.end for label in telling):
        ends = _days([label.end or label.start for label in labels])
        at = at + _MOMENTS[table.options.moment] * (axis.times(ends) - at)
        return replace(found, at=at, periods=(days, ends), is_labelled=True)
    if side and table.options.period in ("", side) and (length := spans.days(title)):
        first = days if side == "starting" else days + 1 - length
        return replace(found, periods=(first, first + length))
    for shift, period in ((0, stated or "starting"), (1, "ending")):
        if stated in ("", period) and _are_months([label.start + shift * dates.DAY for label in telling]):
            months = np.array([dates.elapsed(start + shift * dates.DAY, None, "month") for start in starts])
            return replace(found, positions=months, axis=axis._replace(scale="month"), period=period)
    return found


def _are_months(moments: list[datetime]) -> bool:
    """Whether the dates are several and are all firsts of months, as spreadsheets store months."""
    return len(set(moments)) > 1 and all(moment == dates.first_of_month(dates.months_to(moment)) for moment in moments)


def of_count(table: Table, times: Times, filled: Bools) -> Times:
    """The times as one column's own rows tell them, so that a row for another column moves none of its periods."""
    if not times.labels or times.axis.scale == "month":
        return times
    first, *others = np.flatnonzero(filled)
    for row in others:
        if (times.labels[row].end is None) != (times.labels[first].end is None):
            place = f"{table.name}, row {table.rows[row].number}"
            problem = f"{place}: '{times.names[row]}' is not written like '{times.names[first]}'"
            raise TableError(problem, "give every row with a count a date, or every such row a period")
    return _of_dates(table, times.columns, times.names, times.labels, times.axis, filled)


def within(table: Table, times: Times, low: float | str, high: float | str) -> Bools:
    """The rows from one time, date or period to another, both included. A row's period counts by its start."""
    at = times.axis.times(times.positions) if times.is_labelled else times.at
    # Where the model's time is not the calendar year, a number is a year only if it makes no sense as a time.
    may_be_years = times.is_calendar or all(isinstance(end, str) or end > at.max() for end in (low, high))
    chosen = np.ones(len(at), bool)
    for end, sign in ((low, 1), (high, -1)):
        if isinstance(end, str):
            first, after = _bound(table, times, end)
            chosen &= at >= first - times.rounding if sign > 0 else at <= after - times.rounding
        elif times.labels and may_be_years and end % 1 == 0 and _CALENDAR_YEARS[0] <= end <= _CALENDAR_YEARS[1]:
            chosen &= sign * (_years(times) - end) >= 0
        else:
            chosen &= sign * (at - end) >= -times.rounding
    return chosen


def _years(times: Times) -> Floats:
    """The calendar year that each dated row belongs to."""
    return np.array([(label.start + dates.DAY * (_HALF_WEEK if label.is_week else 0)).year for label in times.labels])


def _bound(table: Table, times: Times, text: str) -> tuple[float, float]:
    """The start and the end of a day or a period, in the model's time."""
    style = _style(table)
    orders = [table.options.dates] if table.options.dates else ["dmy", "mdy"]
    candidates = {label for order in orders if (label := dates.read(text, style._replace(order=order)))}
    if len(candidates) != 1:
        raise TableError(f"'{text}' is not a time, or a date that can be read in only one way", "write 2020-01-31")
    if not times.axis.scale and not times.is_calendar:
        raise TableError(f"{table.name} has no dates, so '{text}' chooses no rows", "give the range as two numbers")
    label, axis = candidates.pop(), times.axis if times.axis.scale else Axis("day", "year")
    return axis.time_of(label.start), axis.time_of(label.end or label.start + dates.DAY)
