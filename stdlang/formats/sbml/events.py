"""SBML's events as `at` and `when`, where the two mean the same."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

from stdlang.formats.sbml import mathml
from stdlang.formats.sbml.mathml import OR, PRODUCT, Printer, Refused
from stdlang.formats.sbml.symbols import Context, Symbols


def reads(symbols: Symbols, formulas: list[Any]) -> set[str]:
    """The ids that the formulas depend on, through rules and reactions."""
    found: set[str] = set()
    while formulas:
        for identity in {part.getName() for part in mathml.walk(formulas.pop()) if part.isName()} - found:
            found |= {identity, symbols.compartment(identity) or identity}
            law = symbols.reactions[identity].getKineticLaw() if identity in symbols.reactions else None
            formulas += [f for f in (symbols.assigned.get(identity), law and law.getMath()) if f]
    return found


def _label(event: Any) -> str:
    return f"the event '{event.getId()}'" if event.isSetId() else f"the event on line {event.getLine()}"


def _changes(event: Any) -> dict[str, Any]:
    return {a.getVariable(): a.getMath() for a in event.getListOfEventAssignments() if a.isSetMath()}


def _priority(event: Any) -> float | None:
    formula = event.getPriority().getMath() if event.isSetPriority() else None
    if formula and not formula.isNumber():
        raise Refused(f"{_label(event)}, whose priority is a formula")
    return formula and formula.getValue()


def _check(symbols: Symbols, events: list[Any]) -> None:
    """A spec fires events of one moment in turn, each on the values that the one before left."""
    for event in events:
        if event.isSetDelay() and event.getDelay().isSetMath():
            raise Refused(f"{_label(event)}, which has a delay")
        if any(
            symbols.compartment(identity) in _changes(event)
            or identity in symbols.rated
            and symbols.compartment(identity) in symbols.evented
            for identity in (*_changes(event), *symbols.rated)
        ):
            raise Refused(f"{_label(event)}, which sets both a concentration and the size of its compartment")
    for first, second in itertools.permutations(events, 2):
        written = _changes(first).keys()
        feeds = bool(written & reads(symbols, list(_changes(second).values())))
        unordered = None in (_priority(first), _priority(second)) or _priority(first) == _priority(second)
        cancels = not second.getTrigger().getPersistent() and written & reads(symbols, [second.getTrigger().getMath()])
        if (
            cancels
            or feeds
            and second.getUseValuesFromTriggerTime()
            or unordered
            and first.isSetPriority()
            and (feeds or written & _changes(second).keys())
        ):
            raise Refused(f"{_label(second)}, which depends on {_label(first)} if they fire together")


def lines(symbols: Symbols) -> Iterator[str]:
    events = [
        e for e in symbols.model.getListOfEvents() if e.isSetTrigger() and e.getTrigger().isSetMath() and _changes(e)
    ]
    _check(symbols, events)
    printer = Printer(Context(symbols))
    for event in sorted(events, key=lambda event: -(_priority(event) or 0)):
        trigger, changes = event.getTrigger().getMath(), {}
        for identity, formula in _changes(event).items():
            size = f" * {symbols.name(symbols.compartment(identity))}" if symbols.by_amount(identity) else ""
            changes[symbols.state(identity)] = printer(formula, PRODUCT if size else OR) + size
        text = ", ".join(f"{name} = {value}" for name, value in changes.items())
        is_timed = (
            printer.kind(trigger) == "RELATIONAL_GEQ"
            and trigger.getNumChildren() == 2
            and printer.kind(trigger.getChild(0)) == "NAME_TIME"
        )
        if is_timed and trigger.getChild(1).isNumber() and trigger.getChild(1).getValue() > 0:
            yield f"at {printer(trigger.getChild(1))} : {text}"
            continue
        if not event.getTrigger().getInitialValue():  # it fires at the start if its condition holds there
            yield "at 0 : " + ", ".join(
                f"{name} = {value} if {printer(trigger, OR)} else {name}" for name, value in changes.items()
            )
        yield f"when {printer(trigger)} : {text}"
