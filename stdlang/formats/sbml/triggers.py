"""A spec's events in SBML's terms, as formulas."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stdlang.base.errors import SpecError, WarningRecord, warn
from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.checked import Checked, Event
from stdlang.ir.equations import Assign, flat_place, read_by, unrolled
from stdlang.ir.formulas import make
from stdlang.ir.nodes import TIME, Apply, Formula, Ref, Sub
from stdlang.runtime.parameter_set import ParameterSet

_LATE = 1e-6  # of the time; an `at` that is overdue by more than this was moved into the past
_FIRST, _TIE = 1e9, 1e-9  # beside priorities that are formulas: that of an `at`, and what breaks a tie


class Trigger(NamedTuple):
    """`changes` are by variable and element."""

    event: Event
    condition: Formula
    held_before: bool  # SBML's initialValue
    delay: Formula | None
    priority: Formula
    changes: dict[tuple[str, int], Formula]
    uses_trigger_values: bool


def triggers(parameters: ParameterSet) -> Iterator[Trigger]:
    checked = parameters.model.checked
    start = checked.start or 0.0
    _warn_of_cascades(checked)
    _warn_of_passing_values(checked)
    settable = checked.equations.depending_on(change.name for event in checked.events for change in event.changes)
    for event, priority in zip(checked.events, _priorities(checked), strict=True):
        written, changes = _formula(checked, event.trigger), _changes(checked, event, settable)
        if event.keyword == "at":
            condition, held_before = make(op.AND, make(op.GE, TIME, written), make(op.GE, written, start)), False
            if isinstance(written, float) and written >= start:
                condition = make(op.GE, TIME, written)
            if event.trigger in settable:
                changes = {place: _if_on_time(checked, written, *place, value) for place, value in changes.items()}
        else:
            condition = written if event.strictly else _closed(checked, written)
            held_before = condition == written or bool(
                parameters.quantity(event.trigger, start, parameters.initial())[0]
            )
        delay = _formula(checked, event.delay) if event.delay else None
        yield Trigger(event, condition, held_before, delay, priority, changes, bool(event.captures))


def _formula(checked: Checked, name: str) -> Formula:
    return checked.equations.definitions[name][0].formula


def _closed(checked: Checked, condition: Formula, wanted: bool = True) -> Formula:
    """In a spec, t > 2 takes effect at 2 itself, as t >= 2 does in SBML."""
    if not isinstance(condition, Apply):
        return condition
    kind, args = condition.op, condition.args
    if kind.takes_conditions:
        return make(kind, *(_closed(checked, arg, wanted != (kind is op.NOT)) for arg in args))
    reads, equations = formulas.names(condition), checked.equations
    if equations.timed.isdisjoint(reads) or not equations.moving.isdisjoint(reads):
        return condition
    other = {op.GT: op.GE, op.LT: op.LE} if wanted else {op.GE: op.GT, op.LE: op.LT}
    return make(other[kind], *args) if kind in other else condition


def _if_on_time(checked: Checked, time: Formula, name: str, element: int, value: Formula) -> Formula:
    """SBML would fire an event whose time another has moved into the past."""
    shape = checked.equations.variables[name].shape
    own = formulas.ref(name, (Sub(None, int(k)) for k in np.unravel_index(element, shape)) if shape else ())
    overdue = make(op.GT, formulas.minus(TIME, time), formulas.mul(_LATE, make(op.MAX, TIME, 1.0)))
    return make(op.IF, overdue, own, value)


def _elements(checked: Checked, statements: tuple[Assign, ...]) -> dict[tuple[str, int], Formula]:
    variables = checked.equations.variables
    return {(s.name, k): formula for s in statements for k, formula in unrolled(s, variables[s.name].shape)}


def _changes(checked: Checked, event: Event, settable: set[str]) -> dict[tuple[str, int], Formula]:
    """SBML takes all of an event's values from one moment."""
    equations, captured = checked.equations, _elements(checked, event.captures)
    changing = settable | equations.moving | equations.timed | equations.depending_on(c.name for c in event.captures)
    if captured and changing & set(read_by(event.changes)) - {name for name, _ in captured}:
        raise SpecError(
            f"SBML cannot express the event at {checked.source.place(event.span)}, which uses values of two moments. "
            "Put all that it reads inside at_trigger, or none."
        )

    def earlier(leaf: Ref) -> Formula:
        return captured.get((leaf.name, flat_place(leaf, equations.variables[leaf.name].shape)), leaf)

    return {place: formulas.replace_refs(f, earlier) for place, f in _elements(checked, event.changes).items()}


def _priorities(checked: Checked) -> list[Formula]:
    """Each `at` comes first, and then the order of the spec breaks ties."""
    given = [_formula(checked, e.priority) if e.priority else 0.0 for e in checked.events]
    numbers = [priority for priority in given if isinstance(priority, float)]
    if len(numbers) < len(given):
        pairs = enumerate(zip(checked.events, given, strict=True))
        return [_FIRST - k if e.keyword == "at" else formulas.add(p, -k * _TIE) for k, (e, p) in pairs]
    order = sorted(range(len(given)), key=lambda k: (checked.events[k].keyword != "at", -numbers[k]))
    return [float(-order.index(k)) for k in range(len(given))]


def _warn_of_cascades(checked: Checked) -> None:
    """An event that another sets off waits here for those that were due already; in SBML it need not."""
    equations, whens = checked.equations, checked.whens
    sets = [equations.depending_on(change.name for change in event.changes) for event in whens]
    touches = [{*read_by(event.changes), *(change.name for change in event.changes)} for event in whens]
    for cause, (early, late) in itertools.product(range(len(whens)), itertools.combinations(range(len(whens)), 2)):
        conflict = sets[early] & touches[late] or sets[late] & touches[early]
        tied = whens[early].priority == whens[late].priority and not whens[early].delay
        if cause < late and cause != early and whens[early].trigger in sets[cause] and conflict and tied:
            first, second, third = (whens[k].span.line for k in (cause, early, late))
            message = (
                f"if the events on lines {first} and {third} fire together and the first sets off that on line "
                f"{second}, SBML takes them in another order. Give them priorities to settle it"
            )
            warn(WarningRecord("W503", message))
            return


def _warn_of_passing_values(checked: Checked) -> None:
    """Here conditions are looked at once every `at` of a moment has fired; in SBML, after each."""
    ats = [event for event in checked.events if event.keyword == "at"]
    for first, second in itertools.combinations(ats, 2):
        both = {change.name for change in first.changes} & {change.name for change in second.changes}
        if first.trigger == second.trigger and checked.equations.depending_on(both) & {
            e.trigger for e in checked.whens
        }:
            message = (
                f"the events on lines {first.span.line} and {second.span.line} set the same quantity at one moment, "
                "and in SBML the value in between can set off a 'when'. Write them as one event"
            )
            warn(WarningRecord("W503", message))
            return
