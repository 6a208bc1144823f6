"""Solve a piece's trajectories side by side, and find the warnings that single runs would give."""

from __future__ import annotations

import numpy as np

from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.base.errors import WarningRecord
from stdlang.ensembles.pieces import Piece, Task
from stdlang.runtime import agenda, axioms, diagnosis, inputs, lane_driver, trajectory
from stdlang.runtime.assignments import Assignments
from stdlang.runtime.driver import Options
from stdlang.runtime.lane_driver import Solved
from stdlang.runtime.lanes import at_least_two
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import records

_AXIOM_TESTS = 12  # about how many output times the mixing axioms are tested at, as a test costs more than a step


def batch_of(shared: ParameterSet, work: Task) -> ParameterSet:
    """A set for each run."""
    rows = at_least_two(np.arange(work.runs))
    overrides = {
        name: [(at, np.broadcast_to(v, (len(v), work.runs))[:, rows]) for at, v in override]
        for name, override in work.overrides.items()
    }
    return shared.changed(overrides) if overrides else shared.part(np.zeros(len(rows), np.int64))


def solve(shared: ParameterSet, work: Task, times: Floats, options: Options, piece: Piece) -> list[int]:
    """Fill the piece, and return the runs that must be solved one at a time."""
    shared = shared.starting_at(shared.model.start_of(times))
    parameters = batch_of(shared, work)
    solved = lane_driver.solve(shared, parameters, times, options, piece.y)
    piece.assigned = solved.assigned
    if solved.marks.size:  # a single run judges whether a class that sank below atol matters
        solved.ok[(solved.marks == records.REGROWN).any(axis=1) | (solved.marks >= records.SUNK).all(axis=1)] = False
    if not solved.ok.all():
        piece.y[~solved.ok] = solved.first[~solved.ok, None]
        if piece.assigned is not None:
            piece.assigned[~solved.ok] = np.nan
    if solved.ok.any():
        _warn_of_negatives(parameters, times, options.rtol, piece, solved)
        warn_of_inputs(parameters, times, piece, solved)
        if shared.model.checked.mixings:
            piece.breaches = _first_breaches(parameters, times, piece, np.flatnonzero(solved.ok))
    unsettled = {run: why for run, why in solved.settled.reasons.items() if run < work.runs} if solved.settled else {}
    for run, reason in unsettled.items():
        piece.y[run], piece.reasons[piece.first + run] = np.nan, reason
    return [run for run in np.flatnonzero(~solved.ok).tolist() if run not in unsettled]


def warn_of_inputs(parameters: ParameterSet, times: Floats, piece: Piece, solved: Solved) -> None:
    """Of the start, and of the inputs and events that do not fit the times."""
    for runs, warning in solved.settled.warnings(parameters.model) if solved.settled else ():
        _warn(piece, [run for run in runs if run < len(solved.ok) and solved.ok[run]], [warning])
    if not parameters.model.is_plain:
        _warn_of_what_lies_outside(parameters, times, piece, solved.ok)


def _at_output(parameters: ParameterSet, piece: Piece, runs: Ints, row: int) -> ParameterSet:
    """The parameters of these runs, as events have left them by that output."""
    chosen = parameters if len(runs) == parameters.batch else parameters.part(runs)
    if piece.assigned is None:
        return chosen
    return Assignments.of(parameters.model).applied(chosen, piece.assigned[runs, row])


def _warn(piece: Piece, runs: list[int], warnings: list[WarningRecord]) -> None:
    """A summary quotes the first run with a code and only counts the rest, so the first one's words serve for all."""
    for run in runs if warnings else ():
        piece.warnings.setdefault(piece.first + run, []).extend(warnings)


def _warn_of_negatives(parameters: ParameterSet, times: Floats, rtol: float, piece: Piece, solved: Solved) -> None:
    if piece.y.min() >= 0:
        return
    found = trajectory.overshoot(parameters, piece.y, solved.first, solved.atol, rtol)
    if runs := [run for run in found if solved.ok[run]]:
        row, state = found[runs[0]]
        then = _at_output(parameters, piece, np.array(runs[:1]), row)
        _warn(piece, runs, [diagnosis.negative(then, times[row], piece.y[runs[0], row], state)])


def _warn_of_what_lies_outside(parameters: ParameterSet, times: Floats, piece: Piece, ok: Bools) -> None:
    model, start, end = parameters.model, parameters.model.start_of(times), times.item(-1)
    if runs := np.flatnonzero(inputs.runs_held(parameters, start, end)[: len(ok)] & ok).tolist():
        _warn(piece, runs, inputs.held(parameters.part(runs[:1]), start, end))
    early = np.zeros(parameters.batch, bool)
    for event in model.checked.events:
        if event.keyword == "at":
            early |= parameters.get(event.trigger) < start - agenda.ROUNDING * max(abs(start), abs(end))
    if runs := np.flatnonzero(early[: len(ok)] & ok).tolist():
        _warn(piece, runs, list(trajectory.events_missed(parameters.part(runs[:1]), start, end)))


def _first_breaches(parameters: ParameterSet, times: Floats, piece: Piece, runs: Ints) -> list[WarningRecord]:
    for row in range(0, len(times), 1 + len(times) // _AXIOM_TESTS):
        then, t, y = _at_output(parameters, piece, runs, row), np.full(len(runs), times[row]), piece.y[runs, row]
        if axioms.breaches(then, t, y):
            places = [f" in run {piece.first + k} at t = {times[row]:.6g}" for k in runs]
            return [breach.as_warning(then.model.checked.source) for breach in axioms.breaches(then, t, y, places)]
    return []
