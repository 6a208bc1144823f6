"""SBML's events as `at` and `when`. A clause such as `priority` is written only where it can make a difference."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from stdlang.base.errors import WarningRecord, warn
from stdlang.formats.sbml import Element, Math, library, mathml
from stdlang.formats.sbml.mathml import AND, OR, PRODUCT, Printer, Refused
from stdlang.formats.sbml.symbols import Context, Symbols


def _parts(symbols: Symbols, formulas: list[Math]) -> Iterator[Math]:
    """Of the formulas, and of the rules and reactions that they depend on."""
    seen: set[str] = set()
    while formulas:
        for part in mathml.walk(formulas.pop()):
            yield part
            if part.isName() and (identity := part.getName()) not in seen:
                seen.add(identity)
                law = symbols.reactions[identity].getKineticLaw() if identity in symbols.reactions else None
                formulas += [f for f in (symbols.assigned.get(identity), law and law.getMath()) if f]


def reads(symbols: Symbols, formulas: list[Math]) -> set[str]:
    """The ids that the formulas depend on."""
    found = {part.getName() for part in _parts(symbols, formulas) if part.isName()}
    return found | set(filter(None, map(symbols.compartment, found)))


def _reads_time(symbols: Symbols, formula: Math) -> bool:
    return any(part.getType() == library().AST_NAME_TIME for part in _parts(symbols, [formula]))


def _label(event: Element) -> str:
    return f"the event '{event.getId()}'" if event.isSetId() else f"the event on line {event.getLine()}"


def _changes(event: Element) -> dict[str, Math]:
    return {a.getVariable(): a.getMath() for a in event.getListOfEventAssignments() if a.isSetMath()}


def _math(part: Element) -> Math:
    """The formula of a delay or a priority, if it has one."""
    return part.getMath() if part and part.isSetMath() else None


class _Event:
    def __init__(self, symbols: Symbols, element: Element) -> None:
        self.element = element
        self.label = _label(element)
        self.changes = _changes(element)
        self.trigger = _math(element.getTrigger())
        self.delay = _math(element.getDelay())
        self.priority = _math(element.getPriority())
        if self.delay and self.delay.isNumber() and self.delay.getValue() == 0:
            self.delay = None
        self.writes = set(self.changes)
        self.uses = reads(symbols, list(self.changes.values()))
        self.watches = reads(symbols, [self.trigger])
        self.reads = self.uses | self.watches | reads(symbols, [f for f in (self.delay, self.priority) if f])
        self.reads_time = _reads_time(symbols, self.trigger)

    @property
    def time(self) -> float | None:
        """When it takes effect, if it is plain that it does so once, after the start."""
        lib, trigger = library(), self.trigger
        if trigger.getType() != lib.AST_RELATIONAL_GEQ or trigger.getNumChildren() != 2 or self.delay:
            return None
        left, right = trigger.getChild(0), trigger.getChild(1)
        is_plain = left.getType() == lib.AST_NAME_TIME and right.isNumber() and right.getValue() > 0
        return right.getValue() if is_plain else None

    def may_meet(self, other: _Event) -> bool:
        ours, theirs = self.time, other.time
        return other is not self and (ours is None or theirs is None or math.isclose(ours, theirs))

    def interacts(self, other: _Event) -> bool:
        """Whether their order could matter."""
        shared = self.writes & (other.writes | other.reads) or other.writes & self.reads
        return bool(shared) and self.may_meet(other)


def _check(symbols: Symbols, events: list[_Event]) -> None:
    for event in events:
        if any(
            symbols.compartment(identity) in event.writes
            or identity in symbols.rated
            and symbols.compartment(identity) in symbols.evented
            for identity in (*event.writes, *symbols.rated)
        ):
            raise Refused(f"{event.label}, which sets both a concentration and the size of its compartment")
    unsure = []
    for first, second in itertools.permutations([event for event in events if event.priority], 2):
        feeds = first.writes & second.uses and not second.element.getUseValuesFromTriggerTime()
        cancels = first.writes & second.watches and not second.element.getTrigger().getPersistent()
        if first.may_meet(second) and (feeds or cancels or first.writes & second.writes):
            ours, theirs = (_fixed_value(symbols, event.priority) for event in (first, second))
            if ours == theirs or first.priority.exactlyEqual(second.priority):
                raise Refused(f"{first.label} and {second.label}, whose order is left to chance if they fire together")
            if math.isnan(ours + theirs):
                unsure.append(f"{first.label} and {second.label}")
    if unsure:
        message = f"if {unsure[0]} ever have the same priority, SBML picks one at random"
        warn(WarningRecord("W502", f"{message}; here the first in the file wins"))


def _fixed_value(symbols: Symbols, formula: Math) -> float:
    """NaN if it can change."""
    if _reads_time(symbols, formula) or any(map(symbols.varies, reads(symbols, [formula]))):
        return math.nan
    transforms = library().SBMLTransforms
    transforms.clearComponentValues()
    return float(transforms.evaluateASTNode(formula, symbols.model))


def lines(symbols: Symbols) -> Iterator[str]:
    listed = symbols.model.getListOfEvents()
    events = [_Event(symbols, e) for e in listed if _math(e.getTrigger()) and _changes(e)]
    _check(symbols, events)
    started = ""
    if not all(event.element.getTrigger().getInitialValue() or event.time for event in events):
        started = symbols.own("started", "started")
        yield f'param {started} = 0 "lets a condition that holds at the start fire there"'
        yield f"at 0 : {started} = 1"
    for event in events:
        yield _line(symbols, event, [other for other in events if event.interacts(other)], started)


def _line(symbols: Symbols, event: _Event, others: list[_Event], started: str) -> str:
    printer, trigger = Printer(Context(symbols)), event.element.getTrigger()
    written = {identity for other in others for identity in other.writes}
    if written & event.watches:  # it may be set off twice before it first takes effect
        written |= event.writes
    changes = []
    for identity, formula in event.changes.items():
        size = f" * {symbols.name(symbols.compartment(identity))}" if symbols.by_amount(identity) else ""
        may_change = not formula.isNumber() if event.delay else written & reads(symbols, [formula])
        if may_change and event.element.getUseValuesFromTriggerTime():
            value = f"at_trigger({printer(formula)})"
        else:
            value = printer(formula, PRODUCT if size else OR)
        changes.append(f"{symbols.state(identity)} = {value}{size}")
    if event.time and not others:
        return f"at {printer(event.trigger.getChild(1))} : {', '.join(changes)}"
    if trigger.getInitialValue() or event.time:
        words = ["when", printer(event.trigger)]
    else:
        words = ["when", printer(event.trigger, AND), "and", started]
    if event.reads_time and not event.time:
        words.append("strictly")
    if not trigger.getPersistent() and (event.delay or written & event.watches):
        words += ["for", printer(event.delay) if event.delay else "0"]
    elif event.delay:
        words += ["after", printer(event.delay)]
    if event.priority and others:
        words += ["priority", printer(event.priority)]
    return f"{' '.join(words)} : {', '.join(changes)}"
