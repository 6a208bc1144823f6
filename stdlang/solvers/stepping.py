"""The one stepping loop, for all the methods."""

from __future__ import annotations

import math

from stdlang.native.functions import inlined, native
from stdlang.native.pointers import at, call, caster
from stdlang.native.values import Address, Doubles
from stdlang.solvers import chebyshev, dop853, history, records
from stdlang.solvers.dop853 import EDGE, STIFF_STEP, damped, first_step, growth, oscillation, stiffness
from stdlang.solvers.events import CAUTION, NEVER, aim, clear_lapsed, first_change, longest_step
from stdlang.solvers.records import AT_END, FIRST_STEP, LAST_STAGE, SPARE, Radau, Run
from stdlang.solvers.steps import (
    REJECTED,
    SHORTEST,
    STRETCH,
    as_history,
    copy,
    evaluate,
    interpolate,
    marked,
    next_step,
)

_attempt, _densify = dop853.method(evaluate)
_as_radau = caster(Radau)
_WARY, _WARY_GROWTH = 40, 1.01  # for so many steps after a failure, one that is near the edge only creeps towards it
_NEAR, _STABLE, _FAR = 3.5, 5.9, 8.0  # near that edge; just inside it; and beyond it, where the estimate must be wrong
_MARGIN = 1.3  # on the estimate of the fastest rate, which tends to be low
_TRIAL_SPACING = 8  # after a trial of the stabilised method, the steps must grow by one part in so many before the next
_LONE, _SLIVER = 4.0, 1e-3  # steps: an output this far from the next is worth a short step, if not this short
_RETRY = 0.25  # the share of the step to try after an undefined rate
_RESOLUTION = 4e-16  # times |t|: a shorter step does not move the time
_PICARD = 12  # passes over a step that is longer than a lag
_PICARD_TOLERANCE = 0.02  # of the step's own, as this error adds up from step to step
_HOPELESS = 1e12  # an error too large for a poor guess of the history to explain


@inlined
def _is_finite(values: Doubles, n: int) -> bool:
    wrong = 0
    for i in range(n):
        wrong += not abs(values[i]) < math.inf
    return wrong == 0


@native
def _try(run: Run, h: float) -> None:
    """Set the error, the next step and, if the error is small enough, the new state and its derivative."""
    n = run.n
    if run.method == records.STABILISED:
        chebyshev.attempt(run, h)
        return
    if run.method != records.EXPLICIT:
        call(run.implicit if run.method == records.IMPLICIT else run.collocate, run, h)
    else:
        run.error = _attempt(run, n, run.t, h, run.y, run.k, run.stage, run.y_new, run.rtol, run.atol)
        run.h = h * growth(run.error)
    if run.error <= 1.0 and run.method != records.COLLOCATION:  # which has checked that derivative itself
        evaluate(run, run.t + h, run.y_new, at(run.k, AT_END * n))
        if not _is_finite(at(run.k, AT_END * n), n):
            run.error, run.h = math.nan, _RETRY * h


@native
def _dense_output(run: Run, h: float) -> None:
    """Fit the step's polynomial; a collocation method has it already."""
    if run.method == records.EXPLICIT:
        n, k = run.n, run.k
        at_edge = stiffness(n, h, run.y_new, at(k, AT_END * n), run.stage, at(k, LAST_STAGE * n)) > EDGE**2
        _densify(run, n, run.t, h, run.y, k, run.stage, run.y_new, run.dense)
        run.t_dense, run.h_dense = run.t, h
        if not _is_finite(at(run.dense, 7 * n), n):
            run.error, run.h = math.nan, _RETRY * h
        elif at_edge:
            noticeable, excessive = oscillation(n, run.dense, run.y_new, run.rtol, run.atol)
            run.error, longest = damped(noticeable, excessive, run.error, h)
            run.h = min(run.h, longest)


@inlined
def _review_method(run: Run, h: float) -> None:
    """Change method when enough steps in a row speak for the other. Each change asks for more evidence."""
    n = run.n
    if run.method == records.COLLOCATION or run.method == records.STABILISED:  # they have their own rules
        return
    if run.method == records.IMPLICIT:
        other = h * _as_radau(run.radau).fastest < 1.0
    else:
        squared = stiffness(n, h, run.y_new, at(run.k, AT_END * n), run.stage, at(run.k, LAST_STAGE * n))
        other = squared > STIFF_STEP**2 and run.t_end - run.t > run.break_even * h
        run.fastest = _MARGIN * math.sqrt(squared) / h if _NEAR**2 < squared < _FAR**2 else 0.0
        run.limited_until = run.steps + _WARY if squared > STIFF_STEP**2 else run.limited_until
        if run.steps < run.wary_until and run.fastest:
            run.h = min(run.h, h * min(_STABLE / math.sqrt(squared), _WARY_GROWTH))
    run.evidence = run.evidence + 2 if other else max(0, run.evidence - 1)


@native
def _try_with_history(run: Run, h: float) -> None:
    """A step longer than a lag reads its own result, so it is repeated until that settles."""
    past, n = as_history(run.history), run.n
    count = past.count
    history.guess(past, run, h)
    for _ in range(_PICARD):
        _try(run, h)
        if not run.error <= 1.0:
            if h <= past.shortest or not run.error < _HOPELESS:
                break
            evaluate(run, run.t + h, run.y_new, at(run.k, AT_END * n))  # the guess may be what is wrong
        elif run.break_even and h <= past.shortest:
            _review_method(run, h)
        _dense_output(run, h)
        past.count = count
        if history.remember(past, run, h) < _PICARD_TOLERANCE or h <= past.shortest:
            break
    else:
        run.error, run.h = REJECTED, 0.5 * h
    past.count = count + 1 if run.error <= 1.0 else count


@native
def _write(run: Run, t: float, row: Doubles) -> None:
    """Complete a row of output that holds the state."""
    negatives = 0
    for i in range(run.first_count):
        negatives += row[i] < 0.0
    run.negatives += negatives
    for i in range(run.first_count, run.n):
        gathered = row[i]
        row[i] = run.counts[i] + gathered
        run.counts[i] = -gathered
    if run.history:
        evaluate(run, t, row, at(run.k, SPARE * run.n))
        copy(at(as_history(run.history).full, run.n), run.width - run.n, at(row, run.n))
    run.written += 1


@inlined
def _write_present(run: Run) -> None:
    while run.written < run.n_times and run.times[run.written] <= run.t:
        row = at(run.out, run.written * run.width)
        copy(run.y, run.n, row)
        _write(run, run.t, row)


@native
def _watch(run: Run) -> None:
    for k in range(run.n_watched):
        run.marks[k] = marked(run.marks[k], run.y[run.watched[k]], run.atol[run.watched[k]])


@inlined
def _accept(run: Run, h: float, t_new: float, fraction: float) -> None:
    """Take the step, or the part of it before a condition changes."""
    n = run.n
    run.aimed = 0
    clear_lapsed(run, fraction)
    if run.trace:
        history.keep(as_history(run.trace), run, h)
    if fraction != NEVER:
        t_new = min(t_new, run.t + fraction * h)
        interpolate(run.dense, n, fraction, run.y_new)
        if run.crossed < run.n_events:
            run.status = records.EVENT
        else:
            evaluate(run, t_new, run.y_new, at(run.k, AT_END * n))
            run.crossings, run.h_dense = run.crossings + 1, 0.0
            run.status = records.SWITCHING if run.crossings >= records.BURST else records.DONE
    while run.written < run.n_times and run.times[run.written] < t_new:
        row, t = at(run.out, run.written * run.width), run.times[run.written]
        interpolate(run.dense, n, (t - run.t) / h, row)
        _write(run, t, row)
    run.t = t_new
    run.y, run.y_new = run.y_new, run.y
    for i in range(n):
        run.k[i] = run.k[AT_END * n + i]
    for i in range(run.first_count, n):  # a count starts each step from 0, so a small period keeps its digits
        run.counts[i] += run.y[i]
        run.y[i] = 0.0
    if run.n_watched:
        _watch(run)


@inlined
def _is_full(past: Address) -> bool:
    return past != 0 and as_history(past).count + 1 >= as_history(past).capacity


@inlined
def _review_stabilised(run: Run, h: float) -> None:
    """Try that method where stability limits the steps and the stiff method would not pay, until it does no better."""
    if run.method == records.STABILISED:
        if not (run.error <= 1.0 and run.h * run.fastest > STIFF_STEP):
            run.method, run.h, run.h_ideal = records.EXPLICIT, min(h, _STABLE / run.fastest), 0.0
            run.next_trial = run.steps + 1 + run.steps // _TRIAL_SPACING
    elif run.method == records.EXPLICIT and run.fastest and run.steps >= run.next_trial and not run.evidence:
        run.method = records.STABILISED if run.error <= 1.0 else records.EXPLICIT


@inlined
def _goal(run: Run, h: float) -> float:
    """Near the edge of stability a step's end is far more accurate than its inside, so it ends on a lone output."""
    if run.steps >= run.limited_until or run.method != records.EXPLICIT or run.written + 1 >= run.n_times:
        return run.t_end
    time = run.times[run.written]
    is_lone = run.times[run.written + 1] - time > _LONE * h and run.t + _SLIVER * h < time < run.t_end - _SLIVER * h
    return time if is_lone else run.t_end


def advance(run: Run) -> None:
    """Step to t_end, or until something needs Python."""
    n = run.n
    run.status = records.DONE
    evaluate(run, run.t, run.y, run.k)
    if not _is_finite(run.k, n):
        run.status = records.UNDEFINED
        return
    if run.h == 0.0 and run.t < run.t_end:
        run.h_ideal = 0.0
        run.h = max(first_step(n, run.t_end - run.t, run.y, run.k, run.rtol, run.atol), FIRST_STEP * abs(run.t))
    if run.h_conditions == 0.0:
        run.h_conditions = max(CAUTION * run.h, FIRST_STEP * abs(run.t)) if run.n_conditions else math.inf
    just_failed = False
    while run.t < run.t_end and run.status == records.DONE:
        _write_present(run)
        h = planned = min(run.h, run.h_max, run.h_conditions)
        t_new = run.t + h
        goal = _goal(run, h)
        if run.t + STRETCH * h >= goal and not (just_failed and t_new < goal):
            t_new = goal
        h = t_new - run.t
        if run.budget <= 0:
            run.status = records.PAUSED
        elif planned <= _RESOLUTION * abs(run.t) + SHORTEST:
            run.status = records.STALLED
        elif _is_full(run.history) or _is_full(run.trace):
            run.status = records.HISTORY_FULL
        elif run.evidence > run.patience and run.method == records.EXPLICIT and not run.implicit:
            run.status = records.STIFF
        if run.status != records.DONE:
            return
        if run.evidence > run.patience:
            run.patience *= 1 if run.method == records.COLLOCATION else 2
            run.method = records.IMPLICIT if run.method == records.EXPLICIT else records.EXPLICIT
            run.evidence, run.h_dense = 0, 0.0
        run.budget -= 1
        has_output = run.written < run.n_times and run.times[run.written] < t_new
        run.needs_dense = has_output or run.n_conditions > 0 or run.trace != 0
        if run.history:
            _try_with_history(run, h)
        else:
            _try(run, h)
            if run.error <= 1.0 and run.break_even:
                _review_method(run, h)
            if run.error <= 1.0 and run.needs_dense:
                _dense_output(run, h)
        fraction = first_change(run, h) if run.n_conditions and run.error <= 1.0 else NEVER
        if run.n_conditions and run.error <= 1.0:
            run.h_conditions = max(longest_step(run, h), FIRST_STEP * abs(run.t))
        if aim(run, h, fraction):
            just_failed = True
            continue
        if run.error <= 1.0:
            ideal = run.h
            run.h = next_step(ideal, run.h_ideal, h, planned)
            run.h = min(run.h, h) if just_failed else run.h
            run.h_ideal = ideal
            run.steps += 1
            _accept(run, h, t_new, fraction)
        else:
            run.rejected += 1
            run.wary_until = run.steps + _WARY if run.method == records.EXPLICIT else run.wary_until
        if run.break_even and not (run.history or run.n_conditions):
            _review_stabilised(run, h)
        just_failed = not run.error <= 1.0
    if run.closing and run.status == records.DONE:
        _write_present(run)
