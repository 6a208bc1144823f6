"""Read a table of data: its values, and the times of a model's run that they are for."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.base.errors import Diagnostic, SpecError, WarningRecord, listing, spec_error
from stdlang.inference import coverage, matching
from stdlang.inference.matching import Match
from stdlang.inference.observed import Data, Observed
from stdlang.ir.nodes import Ref
from stdlang.runtime.assignments import Assignments
from stdlang.runtime.compiled import Compiled
from stdlang.tables import numbers, periods, series, time_columns, times
from stdlang.tables.cells import Repeated, TableError
from stdlang.tables.periods import Periods
from stdlang.tables.table import Table
from stdlang.tables.times import Times

_WHOLE = 1e-12  # relative; a spreadsheet's formula may miss a whole number by its last digits


class _Column(NamedTuple):
    """A value for every row of the table, and the times that it is for. Only a count has periods."""

    match: Match
    values: Floats
    beside: dict[str, Floats]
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
    likelihood: str,
) -> Data:
    """The periods and the start come from the whole table, so that `between` does nothing but choose rows."""
    table = table.with_header()
    if not table.header:
        raise TableError(f"{table.name} has only one row", "give a row of headings, and the data below it")
    matches = matching.match(model, table, columns, likelihood)
    clock = times.Clock(model.checked.time_unit, model.checked.origin)
    rows = times.read(table, clock, _names_years(model, table, matches.found, start))
    blank = _blank(table)
    found = [_column(model, table, match, rows, blank) for match in matches.found]
    empty = [column.match.label for column in found if column.match.span and not column.filled.any()]
    if not (found := [column for column in found if column.filled.any()]):
        raise SpecError(f"the matching columns of {table.name} hold no values.")
    chosen = times.within(table, rows, *between) if between else np.ones(len(rows.at), bool)
    if not chosen.any():
        raise SpecError(
            f"{table.name} has no rows in that range of times: they run from t = {rows.at.min():g} to "
            f"{rows.at.max():g}."
        )
    notes, warnings = [*rows.notes, *matches.notes], [*rows.warnings, *matches.warnings]
    if empty:
        notes.append(f"These columns hold no values, so their 'observe' lines were not used: {listing(empty)}.")
    warnings += [WarningRecord("W317", f"{problem}: {cure}") for problem, cure in table.warnings]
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
    used, readings = [], dict[str, list[str]]()
    for column in (_from_start(column, start) for column in found):
        wanted = chosen & column.filled
        for name, cells in column.beside.items():
            notes += coverage.incomplete(table, column.match.label, column.match.beside[name], wanted & np.isnan(cells))
            wanted &= ~np.isnan(cells)
        usable = wanted & (column.starts >= start - rows.rounding)
        if column.periods:
            usable &= column.ends > start + rows.rounding
        notes += coverage.left_out(column.match.label, rows, wanted & ~usable & (column.values != 0), start)
        if not usable.any():
            continue
        used.append((column, usable))
        if column.periods:
            said = coverage.of_count(table, column.match.label, column.times, column.periods, usable, start)
            readings.setdefault(said.reading, []).append(column.match.label)
            warnings += said.warnings
        else:
            notes += coverage.of_state(table, rows)
    notes += coverage.of_counts(readings)
    notes += coverage.at_ends([column.match.label for column, _ in used if _is_mixed(model, column.match)])
    if not used:
        raise SpecError(
            f"the matching columns of {table.name} hold no values in those rows, after the start of the run."
        )
    grid, observed = _on_one_grid(table, used, start, rows.rounding)
    for each in observed:
        _check_values(model, each)
    ends = itertools.accumulate((len(each.rows) for each in observed), initial=0)
    slices = [slice(*pair) for pair in itertools.pairwise(ends)]
    values = np.concatenate([each.values for each in observed])
    return Data(grid, observed, values, slices, list(dict.fromkeys(notes)), warnings)


def _is_count(model: Compiled, match: Match) -> bool:
    return not model.equations.counted.isdisjoint(match.arguments)


def _is_mixed(model: Compiled, match: Match) -> bool:
    """Whether an `observe` line joins a count to something that may change within the count's period."""
    equations = model.equations
    reads = {name for each in equations.needed(match.arguments, model.layout) for name in equations.reads.get(each, ())}
    changing = {"t", *Assignments.of(model).affected, *(v.name for v in equations.of_kind("state", "lagged"))}
    return bool(match.span and _is_count(model, match) and (reads - equations.counted) & changing)


def _names_years(model: Compiled, table: Table, matches: list[Match], start: float | None) -> bool:
    """Whether a row for 2010 is about the year 2010. Without `observe` lines, it is about the year that ends there.

    So it is under a heading such as `t`, as a run writes it, unless the run starts at a first row that has a count.
    """
    lines, first = [match for match in matches if match.span], time_columns.find(table)[0]
    if not lines or time_columns.heading(table, first) == "year":
        return bool(lines)
    at = times.read(table, times.Clock(model.checked.time_unit, model.checked.origin)).at
    counts = (table.values(match.column) for match in lines if _is_count(model, match))
    return start == at.min() and any((values[at == start] > 0).any() for values in counts)


def _check_values(model: Compiled, column: Observed) -> None:
    """Refuse data that the distribution could never give."""
    y, family = column.values, column.family
    if column.span is None:
        if family.counts and y.min() < 0:
            raise SpecError(
                f"the {family.name} likelihood is for counts, but the data hold {y.min():g} "
                f"({column.place(int(y.argmin()))}). Use the normal one."
            )
        return
    if family.counts:
        rule, cure = "whole numbers from 0", "give the count itself, or NA if it is missing; for a rate, use normal"
        checks = [(f"'{column.label}'", y, _is_no_count(y))]
    elif family.name == "lognormal":
        rule, cure = "values above 0", "correct it, write NA if it is missing, or use normal"
        checks = [(f"'{column.label}'", y, y <= 0)]
    else:
        return
    trials = model.equations.definitions[column.arguments[0]][0].formula
    if family.has_trials and isinstance(trials, Ref) and (n := column.beside.get(trials.name)) is not None:
        checks.append((f"the denominator of '{column.label}'", n, _is_no_count(n)))
    for what, values, wrong in checks:
        for k in np.flatnonzero(wrong)[:1].tolist():
            message = f"{column.place(k)}: {what} is {values[k]:.10g}, but {family.name} is for {rule}"
            raise spec_error(model.checked.source, [Diagnostic("E530", message, column.span, cure)])


def _is_no_count(values: Floats) -> Bools:
    return (values < 0) | (np.abs(values - values.round()) > _WHOLE * np.abs(values))


def _blank(table: Table) -> Bools:
    """The rows that have a time and no number."""
    columns = series.value_columns(table)
    return np.array([not any(numbers.is_number(row.cells[k]) for k in columns) for row in table.rows])


def _column(model: Compiled, table: Table, match: Match, rows: Times, blank: Bools) -> _Column:
    values, beside = table.values(match.column), {name: table.values(k) for name, k in match.beside.items()}
    if not _is_count(model, match) or np.isnan(values).all():
        return _Column(match, values, beside, rows.at, rows.at, None, rows)
    for cell in table.column(match.column):
        if isinstance(cell, Repeated):
            problem = f"{table.name}: {cell.place} is merged, so its count would be used more than once"
            raise TableError(problem, "give the count one row, with a period such as 2020-01-01 to 2020-06-30")
    rows = times.of_count(table, rows, ~np.isnan(values))
    own = periods.of_counts(rows, ~np.isnan(values), blank, table.options.gaps)
    starts, ends = rows.axis.times(own.starts), rows.axis.times(own.ends)
    return _Column(match, values, beside, starts, ends, own, rows)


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


def _on_one_grid(
    table: Table, used: list[tuple[_Column, Bools]], start: float, rounding: float
) -> tuple[Floats, list[Observed]]:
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
        match = column.match
        observed.append(
            Observed(
                label=match.label,
                family=match.family,
                arguments=match.arguments,
                element=match.element,
                span=match.span,
                rows=places(column.ends[order]),
                since=since,
                values=column.values[order],
                beside={name: cells[order] for name, cells in column.beside.items()},
                table=table.name,
                table_rows=np.array([table.rows[k].number for k in order]),
            )
        )
    return grid, observed
