"""Tell the user which times the rows of their data were taken to cover."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Bools
from stdlang.base.errors import WarningRecord, listing
from stdlang.tables import dates
from stdlang.tables.periods import Periods
from stdlang.tables.table import Table
from stdlang.tables.times import Axis, Times

_MOST_NAMED = 4  # rows or gaps in one message


class Messages(NamedTuple):
    reading: str  # the end of a sentence about a column's counts
    warnings: list[WarningRecord]


def _interval(axis: Axis, start: float, end: float) -> str:
    """Whole days are named by the first and the last of them."""
    if not axis.scale:
        return f"t = {start:.10g} to {end:.10g}"
    if start % 1 or end % 1:
        return f"{axis.written(start)} to {axis.written(end)}"
    first, last = axis.written(start), dates.written(axis.date(end) - dates.DAY)
    return first if first == last else f"{first} to {last}"


def start_notes(times: Times, chosen: Bools) -> list[str]:
    """For data on a calendar, when the user gave no start."""
    notes = [f"Time 0 is {dates.written(times.axis.origin)}."] if times.axis.origin else []
    if times.at[chosen].min() > times.at.min():
        notes.append("Choosing rows does not move the start of the run. To move it, give --start, or start= in Python.")
    return notes


def left_out(label: str, times: Times, rows: Bools, start: float) -> list[str]:
    if not rows.any():
        return []
    names = listing(dict.fromkeys(times.names[k] for k in np.flatnonzero(rows)), _MOST_NAMED)
    return [
        f"'{label}' at {names} covers time before the start, t = {start:g}, and was left out; start earlier to use it."
    ]


def incomplete(table: Table, label: str, other: int, rows: Bools) -> list[str]:
    """For the rows that have a value, but none in another column that its distribution reads."""
    if not rows.any():
        return []
    numbers = listing((f"row {table.rows[k].number}" for k in np.flatnonzero(rows)), _MOST_NAMED)
    return [f"'{label}' was left out where '{table.title(other)}' is missing: {table.name}, {numbers}."]


def of_state(table: Table, times: Times) -> list[str]:
    if not times.is_labelled or table.options.moment:
        return []
    return [
        "Values that are not counts were compared with the model at the start of each row's period. The option "
        'moment="middle" or moment="end" moves them.'
    ]


def _option(name: str, value: str) -> str:
    return f'--table {name}={value} (in Python, table={{"{name}": "{value}"}})'


def of_count(table: Table, label: str, times: Times, periods: Periods, used: Bools, start: float) -> Messages:
    rows = np.flatnonzero(used)[np.argsort(periods.ends[used], kind="stable")]
    axis, row = times.axis, rows[0]
    if axis.scale and periods.open_ended[row] and len(rows) > 1 and times.period == "ending":
        row = rows[1]  # the start of the run may have cut the first period short
    since = periods.starts[row] if axis.scale else max(periods.starts[row], start)
    example = f"the row for {times.names[row]} covers {_interval(axis, since, periods.ends[row])}"
    low, high = periods.starts[used].min(), periods.ends[used].max()
    gaps = listing((_interval(axis, a, b) for a, b in periods.gaps if low <= a and b <= high), _MOST_NAMED)
    other = "starting" if times.period == "ending" else "ending"
    if times.periods:
        note = f"covers its row's period: {example}."
    else:
        note = (
            f"was taken to cover the period {times.period} at its row: {example}. For the "
            f"period {other} there, give {_option('period', other)}."
        )
    warnings = []
    if gaps and not table.options.gaps:
        message = (
            f"{table.name} has a gap in '{label}': no count covers {gaps}, so that time was left out. If that is "
            f"right, give {_option('gaps', 'missing')}; if the count beside a gap includes it, give gaps=merged"
        )
        warnings.append(WarningRecord("W315", message))
    for row in np.flatnonzero(periods.ambiguous & used)[:1]:
        message = (
            f"the counts of '{label}' in {table.name} are unevenly spaced, and the one for {times.names[row]} was "
            f"taken to cover {_interval(axis, periods.starts[row], periods.ends[row])}. If that is right, "
            f"give {_option('gaps', 'merged')}; if all periods are as long as the shortest, give gaps=missing"
        )
        warnings.append(WarningRecord("W316", message))
    return Messages(note, warnings)


def of_counts(readings: Mapping[str, list[str]]) -> list[str]:
    """One note for all the columns that were read alike."""
    return [f"Each count of {listing(map(repr, labels))} {reading}" for reading, labels in readings.items()]


def at_ends(labels: list[str]) -> list[str]:
    """For the columns whose distributions join a count to something else that changes."""
    note = (
        f"For {listing(map(repr, labels))}, whatever is not a count was taken at the end of each period, after any "
        "change at that moment. To follow a factor through the period, put it inside the count."
    )
    return [note] if labels else []
