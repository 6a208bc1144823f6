"""Solve a piece of stochastic runs, and say what went wrong in any."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import Diagnostic, WarningRecord, spec_error
from stdlang.ensembles import in_lanes
from stdlang.ensembles.pieces import Piece, Task
from stdlang.ir.checked import Flow
from stdlang.ir.equations import flat_positions, read_by
from stdlang.runtime import channels, graph_lanes, lane_driver
from stdlang.runtime.assignments import Assignments
from stdlang.runtime.compiled import Compiled
from stdlang.runtime.graph_lanes import GraphLanes
from stdlang.runtime.jump_lanes import JumpLanes, LeapLanes
from stdlang.runtime.lane_driver import Solved
from stdlang.runtime.lanes import at_least_two
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.solvers import controls

if TYPE_CHECKING:
    from stdlang.ensembles.sweeps import Job

Method = Literal["auto", "exact", "leap"]


class Chance(NamedTuple):
    """Run k takes stream k of the seed. `method` is no longer "auto"."""

    seed: int
    method: str


def drive(
    kind: type[JumpLanes], shared: ParameterSet, given: ParameterSet, first: int, job: Job, out: Floats
) -> tuple[JumpLanes, Solved]:
    """Fill run × time × state for a batch that was made from `shared`, and whose runs are numbered from `first`."""
    parameters, streams = lane_driver.settable(given), first + at_least_two(np.arange(len(out)))
    lanes = kind(parameters, job.times, job.options, out, job.chance.seed if job.chance else 0, streams)
    return lanes, lane_driver.drive(lanes, lanes, shared, given, parameters, job.options)


def solve(job: Job, work: Task, piece: Piece) -> None:
    """Fill the piece. Its `numbers` are the times at which the infection died out, or NaN where it has not."""
    assert job.chance
    model, times = job.parameters.model, job.times
    shared = job.parameters.starting_at(model.start_of(times))
    given = in_lanes.batch_of(shared, work)
    kind = LeapLanes if job.chance.method == "leap" else GraphLanes if graph_lanes.plan(model).graph else JumpLanes
    lanes, solved = drive(kind, shared, given, work.first, job, piece.y)
    piece.assigned = solved.assigned
    for run in np.flatnonzero(~solved.ok).tolist():
        own = given.part([run])
        if solved.assigned is not None:
            row = min(int(lanes.controls[run, controls.WRITTEN]), len(times) - 1)
            own = Assignments.of(model).applied(own, solved.assigned[[run], row])
        unsettled = solved.settled.reasons.get(run) if solved.settled else None
        piece.reasons[work.first + run] = unsettled or _reason(own, model.start_of(times), lanes, run)
        piece.y[run] = np.nan
    is_gone = model.infected.any() & (piece.y[:, -1, : model.n_states][:, model.infected].sum(axis=1) == 0)
    piece.numbers = np.where(is_gone, lanes.controls[: work.runs, controls.INFECTED_UNTIL], np.nan)[:, None]
    blocked = lanes.controls[: work.runs, controls.BLOCKED].astype(np.int64)
    for channel in np.unique(blocked[blocked > 0]).tolist():
        warning = _blocked(model, channel - 1)
        piece.warnings |= {work.first + run: [warning] for run in np.flatnonzero(blocked == channel).tolist()}
    in_lanes.warn_of_inputs(given, times, piece, solved)
    piece.warnings = dict(sorted(piece.warnings.items()))


def _blocked(model: Compiled, channel: int) -> WarningRecord:
    flow = model.checked.flows[channels.of(model).flows[channel]]
    message = "this flow had a positive rate with too few people to take, so those events did not happen"
    hint = "to match the deterministic run, write a rate that is 0 then"
    return Diagnostic("W430", message, flow.span, hint).as_warning(model.checked.source)


def _reason(parameters: ParameterSet, start: float, lanes: JumpLanes, run: int) -> str:
    """Why a run stopped. A negative rate is the spec's fault rather than the run's, and is raised."""
    model, t, y = parameters.model, lanes.t[run], lanes.y[run]
    if faults := parameters.faults(start):
        return str(spec_error(model.checked.source, faults.values()))
    if (y[: model.n_states] < 0).any():
        k = int(y[: model.n_states].argmin())
        return f"at t = {t:g} an event set {model.element(k)} to {y[k]:g}. Limit it, as in max(0, ...)."
    moment = 1e-9 * max(abs(t), 1.0)  # a rate that jumps at t is read just to one side of it
    for flow in model.checked.flows:
        values = parameters.at([t, t + moment, t - moment], np.tile(y, (3, 1)), read_by([flow.statement]))
        rates = model.interpreter.passes(values, flow.statement)
        if (rates < 0).any():
            raise spec_error(
                model.checked.source, [_negative(model, flow, rates.min(axis=1), t, isinstance(lanes, LeapLanes))]
            )
        if not np.isfinite(rates).all():
            fault = Diagnostic("E502", f"this rate is undefined at t = {t:g}", flow.span, "check what it divides by")
            return fault.render(model.checked.source)
    return f"it could not go past t = {t:g}. Run the model without chance, to see whether an event or a rate fails."


def _negative(model: Compiled, flow: Flow, rates: Floats, t: float, leaps: bool) -> Diagnostic:
    k = int(np.nanargmin(rates))
    whose = ""
    for end, _ in flow.changes[:1]:
        variable = model.equations.variables[end.name]
        whose = f" for {variable.element(flat_positions(end.subs, variable.shape, flow.loops)[k])}"
    hint = "write its gains and its losses as two flows, or use max(0, ...)"
    if leaps:
        hint += "; a leap can also pass a limit that is no compartment, as in N - I"
    return Diagnostic(
        "E581", f"at t = {t:g} this rate is {rates[k]:g}{whose}, so it is no chance of an event", flow.span, hint
    )
