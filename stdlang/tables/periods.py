"""Work out the period that each count in a column covers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Bools, Floats
from stdlang.tables.times import Times

_UNEVEN = 0.12  # how far a step may be from the usual one and still be one step: months of 28 and 31 days differ by 11%
_REPORTED_MONTHS = (1, 3, 6, 12)  # months, quarters, halves and years; a step of another length has a gap in it


class Periods(NamedTuple):
    """`starts` and `ends` are on the table's axis, and mean nothing for a row without a count.

    The rest are flags for rows. The length of an `open_ended` row's period is a guess, since no row lies beyond it.
    `gaps` has a start and an end for each stretch between counts that none of them covers. The period of an
    `ambiguous` row, among unevenly spaced ones, may hold a row that is absent or has no count.
    """

    starts: Floats
    ends: Floats
    open_ended: Bools
    ambiguous: Bools
    gaps: list[tuple[float, float]]


def of_counts(times: Times, filled: Bools, blank: Bools, gaps: str) -> Periods:
    """`filled` marks the rows that have a count in this column, and `blank` those with no value in any column."""
    nowhere = np.zeros(len(filled), bool)
    if times.periods:
        starts, ends = times.periods
        if gaps == "merged":
            for low, high in _uncovered(starts[filled], ends[filled]):
                starts = np.where(starts == high, low, starts)
        return Periods(starts, ends, nowhere, nowhere, _uncovered(starts[filled], ends[filled]))
    sign = 1.0 if times.period == "ending" else -1.0  # periods that start at their rows are the mirror image
    marks = sign * times.positions
    own, in_months = np.unique(marks[filled]), times.axis.scale == "month"
    if in_months:
        blank = blank & (marks % 1 == 0)  # a row inside a month ends no period of whole months
    edges = own if gaps == "merged" else _edges(own, np.unique(marks[filled | blank]), np.unique(marks))
    before = _previous(edges, gaps, in_months) if len(edges) > 1 else edges - _lone_length(times, float(edges[0]))
    place = np.minimum(np.searchsorted(edges, marks), len(edges) - 1)
    others = before[place]
    ambiguous = nowhere
    if not gaps and len(edges) > 1:
        steps = np.diff(edges)
        step = _step(steps, gaps, in_months)
        if step is None:
            holds_a_row = np.diff(np.searchsorted(np.unique(marks), edges)) > 1
            ambiguous = np.append(False, holds_a_row | _multiples(steps, steps.min()) & ~_steady(steps))[place]
        elif _shortest_divides(steps) and not _alike(steps[_steady(steps)], steps.min()).any():
            ambiguous = np.append(False, _alike(steps, step) & _multiples(steps, steps.min()))[place]
    starts, ends = (others, marks) if sign > 0 else (times.positions, -others)
    return Periods(starts, ends, place == 0, ambiguous, _uncovered(starts[filled], ends[filled]))


def _lone_length(times: Times, mark: float) -> float:
    """A single count covers the time since 0, or on a calendar its own day or year."""
    is_since_zero = not times.axis.scale and not times.is_calendar and times.period == "ending" and mark > 0
    return mark if is_since_zero else 1.0


def _alike(steps: Floats, step: float | Floats) -> Bools:
    return np.abs(steps - step) <= _UNEVEN * step


def _multiples(steps: Floats, step: float) -> Bools:
    """The steps that are two or more whole steps long."""
    nearest = np.round(steps / step)
    return (nearest > 1) & _alike(steps, nearest * step)


def _is_even(marks: Floats) -> bool:
    return len(marks) > 1 and bool(_alike(np.diff(marks), np.diff(marks).min()).all())


def _edges(own: Floats, with_blanks: Floats, every: Floats) -> Floats:
    """The rows that end a period of this count. An empty cell does so unless its row is there for another column."""
    if _is_even(every) and (len(own) == 1 or _alike(np.diff(own), np.diff(every).min()).any()):
        return every
    if len(own) > 2 and _is_even(own) and not _is_even(with_blanks):
        return own
    return with_blanks


def _steady(steps: Floats) -> Bools:
    """Equal steps at either end of a table, where reports became rarer or more frequent and no row is absent."""
    found = np.zeros(len(steps), bool)
    for order in (slice(None), slice(None, None, -1)):
        run = np.logical_and.accumulate(_alike(steps[order], steps[order][0]))
        if run.sum() > 1:
            found[order] |= run
    return found


def _usual_step(steps: Floats) -> float | None:
    """The step between most rows, if there is one."""
    middle = float(np.sort(steps)[(len(steps) - 1) // 2])
    return middle if 2 * _alike(steps, middle).sum() > len(steps) else None


def _shortest_divides(steps: Floats) -> bool:
    return bool((_alike(steps, steps.min()) | _multiples(steps, steps.min())).all())


def _step(steps: Floats, gaps: str, in_months: bool) -> float | None:
    """The length of one period, if it can be told. Where most rows have a gap beside them, it is not the usual step."""
    usual, shortest = _usual_step(steps), float(steps.min())
    if gaps == "missing":
        return shortest if usual is None or _shortest_divides(steps) else usual
    if in_months and usual not in _REPORTED_MONTHS and shortest in _REPORTED_MONTHS and _shortest_divides(steps):
        return shortest
    return usual


def _previous(edges: Floats, gaps: str, in_months: bool) -> Floats:
    """Where the period that ends at each edge starts. The first is as long as the second."""
    steps, starts = np.diff(edges), edges[:-1]
    step = _step(steps, gaps, in_months)
    if step and gaps != "merged":
        absent = _multiples(steps, step)
        if gaps != "missing":
            absent &= ~(_steady(steps) & np.isin(steps, _REPORTED_MONTHS) if in_months else _steady(steps))
        starts = np.where(absent, edges[1:] - step, starts)
    return np.append(edges[0] - (edges[1] - starts[0]), starts)


def _uncovered(starts: Floats, ends: Floats) -> list[tuple[float, float]]:
    order = np.argsort(starts, kind="stable")
    reached, following = np.maximum.accumulate(ends[order])[:-1], starts[order][1:]
    return [(a, b) for a, b in zip(reached.tolist(), following.tolist(), strict=True) if b > a]
