"""The period of a comparison, and what stochastic runs counted in it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.ensembles import discounting
from stdlang.ensembles.sweeps import Job
from stdlang.results.runs import Runs, of_piece
from stdlang.runtime import agenda

_MOST_DISCOUNT = 0.02  # between two outputs, so that no event's weight is off by more than 1%


class Period(NamedTuple):
    start: float
    end: float
    discount: float


def row_at(times: Floats, t: float) -> int | None:
    """The last output at this time, but for rounding."""
    rows = np.flatnonzero(np.abs(times - t) <= agenda.ROUNDING * np.abs(times).max())
    return int(rows[-1]) if len(rows) else None


def times_for(job: Job, period: Period) -> Floats:
    """The job's times, with any more that it takes to add up the period's counts from the outputs."""
    times = np.sort(np.append(job.times, [t for t in (period.start, period.end) if row_at(job.times, t) is None]))
    inside = times[(times >= period.start) & (times <= period.end)]
    force = discounting.force(job.parameters.model.checked, period.discount)
    parts = np.ceil(force * np.diff(inside) / _MOST_DISCOUNT).astype(int)
    between = (np.linspace(inside[k], inside[k + 1], parts[k] + 1)[1:-1] for k in np.flatnonzero(parts > 1))
    return np.sort(np.concatenate([times, *between]))


def are_the_same(runs: Runs, finer: Runs) -> bool:
    """Whether the runs that have more outputs pass through the same states."""
    rows = np.searchsorted(finer._job.times, runs._job.times, side="right") - 1
    return np.array_equal(runs.y, finer.y[:, rows], equal_nan=True)


def added_up(runs: Runs, period: Period) -> Runs:
    """The outputs at the first time and at the period's end, where each count is its total over the period.

    What was counted between two outputs is discounted from the middle of them.
    """
    model, t, piece = runs._model, runs._job.times, runs._piece
    first, last = row_at(t, period.start), row_at(t, period.end)
    assert first is not None and last is not None, "the runs have the times of times_for"
    middles = (t[first:last] + t[first + 1 : last + 1]) / 2
    weights = np.exp(-discounting.force(model.checked, period.discount) * (middles - period.start))
    rows, counts = [0, last], slice(model.n_states, model.n)
    y = piece.y[:, rows]
    y[:, 1, counts] = weights @ piece.y[:, first + 1 : last + 1, counts]
    piece = replace(piece, y=y, assigned=None if piece.assigned is None else piece.assigned[:, rows])
    return of_piece(runs._job._replace(times=t[rows]), runs._task, runs.params, piece, [])
