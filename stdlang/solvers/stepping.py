"""The one stepping loop, for all the methods."""

from __future__ import annotations

import math
from typing import Any

from stdlang.native.functions import c_function, inlined, native
from stdlang.native.pointers import at, call, caster, record_type
from stdlang.solvers import dop853, history, records
from stdlang.solvers.dop853 import STIFF_STEP, first_step, growth, reach
from stdlang.solvers.events import NEVER, clear_lapsed, first_change
from stdlang.solvers.records import Radau, Run
from stdlang.solvers.steps import as_history, copy, evaluate, interpolate

_attempt, _densify = dop853.method(evaluate)
_as_radau = caster(Radau)
_remember, _guess = history.remember, history.guess
_EDGE = 4.5  # a step times the fastest rate
_SHORT_OF = 1e-9  # the share of a step by which it stops short of a switch
_PICARD = 12  # passes over a step that is longer than a lag


@inlined
def _is_finite(values: Any, n: int) -> bool:
    wrong = 0
    for i in range(n):
        wrong += not abs(values[i]) < math.inf
    return wrong == 0


@native
def _try(run: Any, h: float) -> None:
    """Set the error, the next step and, if the error is small enough, the new state and its slope."""
    n = run.n
    if run.method != records.EXPLICIT:
        call(run.implicit if run.method == records.IMPLICIT else run.collocate, run, h)
    else:
        run.error = _attempt(run, n, run.t, h, run.y, run.slopes, run.stage, run.y_new, run.rtol, run.atol)
        run.h = h * growth(run.error)
    if run.error <= 1.0 and run.method != records.COLLOCATION:  # which has checked that slope itself
        evaluate(run, run.t + h, run.y_new, at(run.slopes, 12 * n))
        if not _is_finite(at(run.slopes, 12 * n), n):
            run.error, run.h = math.nan, 0.25 * h


@native
def _cover(run: Any, h: float) -> None:
    """Fit the step's polynomial; a collocation method has it already."""
    if run.method == records.EXPLICIT:
        n, k = run.n, run.slopes
        at_edge = reach(n, h, run.y_new, at(k, 12 * n), run.stage, at(k, 11 * n)) > _EDGE**2
        _densify(run, n, run.t, h, run.y, k, run.stage, run.y_new, run.dense)
        run.t_dense, run.h_dense = run.t, h
        if not _is_finite(at(run.dense, 7 * n), n):
            run.error, run.h = math.nan, 0.25 * h
        elif at_edge:  # of stability, where the polynomial magnifies a fast mode that the error estimate hardly sees
            highest, y, atol, rtol, stirring, wild = at(run.dense, 7 * n), run.y_new, run.atol, run.rtol, 0, 0
            for i in range(n):
                wobble, tolerance = 0.008 * abs(highest[i]), atol[i] + rtol * abs(y[i])
                stirring, wild = stirring + (wobble > 0.3 * tolerance), wild + (wobble > 10.0 * tolerance)
            run.h, run.error = min(run.h, h * (0.9 if stirring else 1.05)), 2.0 if wild else run.error


@inlined
def _review_method(run: Any, h: float) -> None:
    """Change method when enough steps in a row speak for the other. Each change asks for more evidence."""
    n = run.n
    if run.method == records.COLLOCATION:  # it gathers its own
        return
    if run.method == records.IMPLICIT:
        other = h * _as_radau(run.radau).fastest < 1.0
    else:
        other = reach(n, h, run.y_new, at(run.slopes, 12 * n), run.stage, at(run.slopes, 11 * n)) > STIFF_STEP**2
        other = other and run.t_end - run.t > run.worth * h
    run.evidence = run.evidence + 2 if other else max(0, run.evidence - 1)


@native
def _try_with_history(run: Any, h: float) -> None:
    """A step longer than a lag reads its own result, so it is repeated until that settles."""
    past, n = as_history(run.history), run.n
    count = past.count
    _guess(past, run, h)
    for _ in range(_PICARD):
        _try(run, h)
        if not run.error <= 1.0:
            if h <= past.shortest or not run.error < 1e12:
                break
            evaluate(run, run.t + h, run.y_new, at(run.slopes, 12 * n))  # the guess may be what is wrong
        elif run.worth and h <= past.shortest:
            _review_method(run, h)
        _cover(run, h)
        past.count = count
        if _remember(past, run, h) < 0.02 or h <= past.shortest:
            break
    else:
        run.error, run.h = 2.0, 0.5 * h
    past.count = count + (run.error <= 1.0)


@native
def _write(run: Any, t: float, row: Any) -> None:
    """Complete a row of output that holds the state."""
    negatives = 0
    for i in range(run.first_count):
        negatives += row[i] < 0.0
    run.negatives += negatives
    for i in range(run.first_count, run.n):
        gathered = row[i]
        row[i] = run.tally[i] + gathered
        run.tally[i] = -gathered
    if run.history:
        evaluate(run, t, row, at(run.slopes, 13 * run.n))
        copy(at(as_history(run.history).full, run.n), run.width - run.n, at(row, run.n))
    run.written += 1


@inlined
def _write_present(run: Any) -> None:
    while run.written < run.n_times and run.times[run.written] <= run.t:
        row = at(run.out, run.written * run.width)
        copy(run.y, run.n, row)
        _write(run, run.t, row)


@native
def _watch(run: Any) -> None:
    for k in range(run.n_watched):
        i, mark = run.watched[k], run.marks[k]
        size = abs(run.y[i])
        if mark < records.SUNK:
            run.marks[k] = mark + 1 if 0.0 < size < run.atol[i] else records.RESOLVED
        elif size > 1e4 * run.atol[i]:
            run.marks[k] = records.REGROWN


@inlined
def _aim(run: Any, h: float, fraction: float) -> bool:
    """A step across a switch may have had no stage in a narrow window, so take it again, as far as the switch."""
    if fraction > 1.0 - _SHORT_OF or run.crossed < run.n_events or run.aimed:
        return False
    if fraction * h < max(_SHORT_OF * h, 1e-13 * abs(run.t)):
        return False
    run.aimed, run.h, run.h_dense = 1, fraction * h * (1.0 - _SHORT_OF), 0.0
    if run.history:
        as_history(run.history).count -= 1
    return True


@inlined
def _accept(run: Any, h: float, t_new: float, fraction: float) -> None:
    """Take the step, or the part of it before a condition changes."""
    n, run.aimed = run.n, 0
    clear_lapsed(run, fraction)
    if fraction != NEVER:
        t_new = min(t_new, run.t + fraction * h)
        interpolate(run.dense, n, fraction, run.y_new)
        if run.crossed < run.n_events:
            run.status = records.EVENT
        else:
            evaluate(run, t_new, run.y_new, at(run.slopes, 12 * n))
            run.crossings, run.h_dense = run.crossings + 1, 0.0
            run.status = records.SWITCHING if run.crossings >= records.BURST else records.DONE
    while run.written < run.n_times and run.times[run.written] < t_new:
        row, t = at(run.out, run.written * run.width), run.times[run.written]
        interpolate(run.dense, n, (t - run.t) / h, row)
        _write(run, t, row)
    run.t = t_new
    run.y, run.y_new = run.y_new, run.y
    for i in range(n):
        run.slopes[i] = run.slopes[12 * n + i]
    for i in range(run.first_count, n):  # a count starts each step from 0, so a small period keeps its digits
        run.tally[i] += run.y[i]
        run.y[i] = 0.0
    if run.n_watched:
        _watch(run)


def advance(run: Any) -> None:
    """Step to t_end, or until something needs Python."""
    n = run.n
    run.status = records.DONE
    evaluate(run, run.t, run.y, run.slopes)
    if not _is_finite(run.slopes, n):
        run.status = records.UNDEFINED
        return
    if run.h == 0.0 and run.t < run.t_end:
        run.h_ideal = 0.0
        run.h = max(first_step(n, run.t_end - run.t, run.y, run.slopes, run.rtol, run.atol), 1e-12 * abs(run.t))
    just_failed = False
    while run.t < run.t_end and run.status == records.DONE:
        _write_present(run)
        h = planned = min(run.h, run.h_max)
        t_new = run.t + h
        if run.t + 1.01 * h >= run.t_end and not (just_failed and t_new < run.t_end):
            t_new = run.t_end
        h = t_new - run.t
        if run.budget <= 0:
            run.status = records.PAUSED
        elif planned <= 4e-16 * abs(run.t) + 1e-290:
            run.status = records.STALLED
        elif run.history and as_history(run.history).count + 1 >= as_history(run.history).capacity:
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
        run.covers = run.n_conditions > 0 or run.written < run.n_times and run.times[run.written] < t_new
        if run.history:
            _try_with_history(run, h)
        else:
            _try(run, h)
            if run.error <= 1.0 and run.worth:
                _review_method(run, h)
            if run.error <= 1.0 and run.covers:
                _cover(run, h)
        fraction = first_change(run, h) if run.n_conditions and run.error <= 1.0 else NEVER
        if _aim(run, h, fraction):
            just_failed = True
            continue
        if run.error <= 1.0:
            ideal = run.h  # where it has been falling, expect it to fall further (Gustafsson)
            run.h = max(ideal, planned) if h < 0.5 * planned else ideal * max(0.4, min(1.0, ideal / run.h_ideal))
            run.h, run.h_ideal = min(run.h, h) if just_failed else run.h, ideal
            run.steps += 1
            _accept(run, h, t_new, fraction)
        else:
            run.rejected += 1
        just_failed = not run.error <= 1.0
    if run.closing and run.status == records.DONE:
        _write_present(run)


def compiled(name: str) -> Any:
    return c_function(advance, record_type(Run))
