"""The places where a rate jumps or bends, in time or with the state. The integrator must not step over one."""

from __future__ import annotations

import collections
import functools
from collections.abc import Iterable, Iterator

import numpy as np

from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.checked import StateSwitch, Switch
from stdlang.ir.equations import Assign, Equations, define, read_by, standard
from stdlang.ir.formulas import is_a, minus
from stdlang.ir.nodes import TIME, Apply, Formula, Index, Ref, Table
from stdlang.ir.operations import Break
from stdlang.semantics.scope import Scope

_CORNERS = (op.MIN, op.MAX, op.ABS)
# A bell curve is smooth, but a step could pass over a narrow one; stop where it reaches 1/e.
_BELL = Break(False, "zero", lambda exponent: op.ADD(exponent, 1.0))


def _statements(equations: Equations, goals: Iterable[str]) -> list[Assign]:
    """The rates, and what they and the goals are computed from."""
    states = {v.name for v in equations.of_kind("state", "lagged")}
    used = equations.needed([*read_by(equations.terms), *goals], states)
    return [*(s for name in used for s in equations.definitions.get(name, ())), *equations.terms]


def _candidates(statement: Assign) -> Iterator[tuple[Apply, Break, Formula]]:
    """Each operation that may hide a sudden change, inner ones first, with the quantity that says where."""
    for part in reversed(formulas.applications(statement.formula)):
        is_bell = part.op is op.EXP and formulas.uses(part, op.POW)
        if breaks := _BELL if is_bell else part.op.breaks:
            yield part, breaks, formulas.simplified(breaks.argument(*part.args))


def in_time(scope: Scope, equations: Equations) -> tuple[Switch, ...]:
    """The knots of an input that is read at t itself need no search."""
    found: dict[Switch, None] = {}
    for statement in _statements(equations, (event.trigger for event in scope.events)):
        if scope.timed.isdisjoint(formulas.names(statement.formula)):
            continue
        for part, breaks, argument in _candidates(statement):
            reads = formulas.names(argument)
            if scope.timed.isdisjoint(reads) or not scope.moving.isdisjoint(reads):
                continue
            if breaks.at != "knots" or argument != TIME:
                scope.span = statement.span
                argument = _knots_passed(scope, part) if breaks.at == "knots" else argument
                found[Switch(scope.auxiliary("switch", [argument]).name, breaks.at != "zero")] = None
    return tuple(found)


def in_state(scope: Scope, equations: Equations) -> tuple[StateSwitch, ...]:
    """Every jump, and every bend that could lie between two stages of a step."""

    def moving(formula: Formula) -> frozenset[str]:
        return frozenset(scope.moving.intersection(formulas.names(formula)))

    @functools.cache
    def can_peak(name: str) -> bool:
        is_let = name in scope.moving and equations.variables[name].kind in ("let", "output")
        return is_let and any(peaks(s.formula) for s in equations.definitions[name])

    def peaks(formula: Formula) -> bool:
        """Sums, ratios and products of states change no faster than the states do, which the steps resolve."""
        if scope.moving.isdisjoint(formulas.names(formula)):
            return not scope.is_static(formula)
        if isinstance(formula, Ref):
            return can_peak(formula.name)
        if not is_a(formula, op.ADD, op.MUL, op.RATIO, op.DIVIDE, op.TIMES_OR_ZERO, op.POSITIVE):
            return True
        differences = [f for f in formulas.fraction(formula)[0] if not scope.is_static(f) and is_a(f, op.ADD)]
        return len(differences) > 1 or any(map(peaks, formula.args))

    statements = _statements(equations, (event.trigger for event in scope.events))
    only_for_events = {s.name for s in statements} - {s.name for s in _statements(equations, ())}
    corners = {argument for s in statements for part, _, argument in _candidates(s) if part.op in _CORNERS}
    counts = collections.Counter(moving(argument) for argument in corners)

    def is_lone(argument: Formula) -> bool:
        """Two corners on the same states can make a narrow peak between them."""
        return counts[moving(argument)] == 1 and not peaks(argument)

    def watched(part: Apply, breaks: Break, argument: Formula) -> tuple[Formula, Formula] | None:
        """Its side and its margin."""
        if part.op in (op.EQ, op.NE) or part.op in _CORNERS and is_lone(argument):
            return None
        if breaks.at == "knots":
            return _knots_passed(scope, part), 1.0
        if breaks.at == "whole numbers":
            return part, minus(argument, op.FLOOR(formulas.add(argument, 0.5)))
        return (part if part.op.is_condition else op.GT(argument, 0.0)), argument

    found: dict[Formula, StateSwitch] = {}
    for statement in statements:
        for part, breaks, argument in _candidates(statement):
            if statement.name in only_for_events and (part.op.is_condition or part.op in _CORNERS):
                continue  # the event's own margin shows these
            if moving(argument) and (pair := watched(part, breaks, argument)):
                scope.span = statement.span
                indices = formulas.free_indices(pair[0])
                side, margin = (
                    _over(scope, stem, f, indices) for stem, f in zip(("side", "margin"), pair, strict=True)
                )
                found.setdefault(scope.definitions[side][0].formula, StateSwitch(side, margin, statement.span))
    return tuple(found.values())


def _over(scope: Scope, stem: str, formula: Formula, indices: list[Index]) -> str:
    name = scope.hidden(stem, (index.size for index in indices))
    scope.define(name, [standard(define(name, indices, formula, scope.span))])
    return name


def _knots_passed(scope: Scope, lookup: Apply) -> Formula:
    table = formulas.table_of(lookup)
    knots = scope.data[table][0]
    counter = np.array([[-np.inf, *knots], np.arange(len(knots) + 1)])
    return op.STEPS(Table(scope.constant(f"{table}#knots", "knots", counter, "table")), lookup.args[1])
