"""Choose between exact runs and leaps, and the tolerance of the leaps, from trial runs without noise.

The choice does not depend on the number of runs, the threads or the processor, so that a seed always means the same.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import WarningRecord
from stdlang.ensembles import in_lanes, stochastic, sweeps
from stdlang.ensembles.pieces import Task
from stdlang.ensembles.sweeps import Job
from stdlang.ir.interpreter import column
from stdlang.runtime import channels, graph_lanes
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.driver import Options
from stdlang.runtime.jump_lanes import MeanLeapLanes
from stdlang.solvers import controls

_TRIED_SETS = 8
_FEW_PEOPLE = 5000  # in so small a population leaps gain little, and no trial is made
_CHEAP = 2e6  # rates computed in an exact run, which then takes a few milliseconds
_RATES_IN_A_LEAP = 40  # that an exact run computes in the time that a leap spends on one channel
_WORTHWHILE = 3  # times faster, for which exactness is given up
_MOST_TRIALS, _PROGRESS = 4, 0.8  # shorter leaps must bring the error below this share of the last, or cannot mend it
_AIM, _LEAST_SHARE = 0.7, 1 / 16  # of the error allowed, and of the last tolerance
_OF_NOISE, _OF_LARGE = 10.0, 0.2  # times rtol: the error allowed in units of √size, and at least in units of size


class Choice(NamedTuple):
    method: str
    rtol: float
    notes: list[str]
    warnings: list[WarningRecord]


class _Trial(NamedTuple):
    y: Floats  # NaN for a set that did not reach the end
    leaps: float  # in a run, on average
    events: float


def choose(job: Job, work: Task, method: str, first: Floats) -> Choice:
    """`work` has each parameter set once, and `first` has their initial states."""
    model, rtol = job.parameters.model, job.options.rtol
    if method == "exact":
        return Choice(method, rtol, [], [])
    if method == "auto" and _stays_small(model, first):
        return Choice("exact", rtol, ["The exact method was chosen, as the population is small."], [])
    rows = np.unique(np.linspace(0, work.runs - 1, _TRIED_SETS).round().astype(np.int64))
    some = Task(0, len(rows), {k: [(at, column(v, rows)) for at, v in own] for k, own in work.overrides.items()})
    trial = _trial(job, some, rtol)
    events = f"a run has about {float(f'{trial.events:.1g}'):,.0f} events"
    worth = max(_CHEAP, _WORTHWHILE * _RATES_IN_A_LEAP * trial.leaps * len(channels.of(model).flows))
    if method == "auto" and trial.events * graph_lanes.plan(model).cost <= worth:
        return Choice("exact", rtol, [f"The exact method was chosen, as {events} and leaps would gain little."], [])
    notes = [f"Leaps were chosen, as {events}."] if method == "auto" else []
    tolerance, warnings = _tightened(job, some, trial)
    return Choice("leap", tolerance, notes, warnings)


def _stays_small(model: Compiled, first: Floats) -> bool:
    own, checked = channels.of(model), model.checked
    can_grow = (np.bincount(own.channels, own.changes * (own.places < model.n_states)) > 0).any()
    is_set = any(change.name in model.layout for event in checked.events for change in event.changes)
    return not (can_grow or is_set) and first[:, : model.n_states].sum(axis=1).max(initial=0) < _FEW_PEOPLE


def _trial(job: Job, work: Task, rtol: float) -> _Trial:
    model = job.parameters.model
    shared = job.parameters.starting_at(model.start_of(job.times))
    y = np.empty((work.runs, len(job.times), model.width))
    job = job._replace(options=job.options._replace(rtol=rtol))
    lanes, solved = stochastic.drive(MeanLeapLanes, shared, in_lanes.batch_of(shared, work), 0, job, y)
    y[~solved.ok] = np.nan
    return _Trial(y, *np.nan_to_num(lanes.controls[:, [controls.ATTEMPTS, controls.SPENT]]).mean(axis=0).tolist())


def _tightened(job: Job, work: Task, trial: _Trial) -> tuple[float, list[WarningRecord]]:
    """The errors of single leaps add up, and grow near a threshold, so the whole run is checked."""
    model, rtol = job.parameters.model, job.options.rtol
    reference = sweeps.solve(job._replace(options=Options()), work).y
    size = np.abs(reference).max(axis=1, keepdims=True) + 1
    allowed = rtol * np.clip(_OF_NOISE * np.sqrt(size), _OF_LARGE * size, size)

    def excess(y: Floats) -> float:
        return float(np.nan_to_num(np.abs(y - reference) / allowed).max())

    tolerance = rtol
    for _ in range(_MOST_TRIALS - 1):
        if (error := excess(trial.y)) <= 1:
            break
        tighter = tolerance * max(2.0 ** np.floor(np.log2(_AIM / error)), _LEAST_SHARE)
        better = _trial(job, work, tighter)
        if np.isnan(better.y).sum() > np.isnan(trial.y).sum() or excess(better.y) > _PROGRESS * error:
            break
        tolerance, trial = float(tighter), better
    errors = np.abs(trial.y - reference) / size
    if np.isnan(errors).all():
        message = "the leaps could not be checked against a deterministic run, which failed or took too many of them"
    elif np.nanmax(errors) > rtol:
        worst = model.element(int(np.nanargmax(errors)) % model.n)
        message = (
            f"without their noise, the leaps differ from the deterministic run by {np.nanmax(errors):.1%} of the "
            f"largest {worst}, and shorter ones did not mend that"
        )
    else:
        return tolerance, []
    return tolerance, [WarningRecord("W432", f"{message}. Compare with a few runs by the exact method.")]
