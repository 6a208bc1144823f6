"""The places where a rate jumps or bends, in time or with the state. The integrator must not step over one."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator

import numpy as np

from stdlang.ir import formulas
from stdlang.ir.checked import StateSwitch, Switch
from stdlang.ir.equations import Assign, Equations, Variable, define, read_by, standard
from stdlang.ir.formulas import TIME, Formula, make, minus
from stdlang.ir.operations import LOOKUPS
from stdlang.semantics.scope import Scope


def _statements(equations: Equations, goals: Iterable[str]) -> list[Assign]:
    """The rates, and what they and the goals are computed from."""
    states = {v.name for v in equations.of_kind("state", "lagged")}
    used = equations.needed([*read_by(equations.terms), *goals], states)
    return [*(s for name in used for s in equations.definitions.get(name, ())), *equations.terms]


def _candidates(statement: Assign) -> Iterator[tuple[Formula, Formula]]:
    """Each operation that may hide a sudden change, inner ones first, with the quantity that says where."""
    for part in reversed(list(formulas.walk(statement.formula))):
        argument = _pulse(part) or formulas.switching(part)
        if argument is not None:
            yield part, argument


def _pulse(part: Formula) -> Formula | None:
    """A bell curve is smooth, but a step could pass over a narrow one; stop where it reaches 1/e."""
    if not isinstance(part, float) and part[0] == "exp" and any(formulas.parts(part, "pow")):
        return formulas.add(part[1], 1.0)
    return None


def in_time(scope: Scope, equations: Equations) -> tuple[Switch, ...]:
    """The knots of an input that is read at t itself need no search."""
    found: dict[Switch, None] = {}
    for statement in _statements(equations, (event.trigger for event in scope.events)):
        if scope.timed.isdisjoint(formulas.names(statement.formula)):
            continue
        for part, argument in _candidates(statement):
            reads = formulas.names(argument)
            if scope.timed.isdisjoint(reads) or not scope.moving.isdisjoint(reads):
                continue
            if part[0] in LOOKUPS and argument != TIME:
                argument = ("steps", _knot_counter(scope, part[1]), argument)
            if part[0] not in LOOKUPS or argument != TIME:
                scope.span = statement.span
                found[Switch(scope.auxiliary("switch", [argument])[1], part[0] in ("floor", "ceil", *LOOKUPS))] = None
    return tuple(found)


def in_state(scope: Scope, equations: Equations) -> tuple[StateSwitch, ...]:
    """Every jump, and every bend that could lie between two stages of a step."""

    @functools.cache
    def can_peak(name: str) -> bool:
        is_let = name in scope.moving and equations.variables[name].kind in ("let", "output")
        return is_let and any(peaks(s.formula) for s in equations.definitions[name])

    def peaks(formula: Formula) -> bool:
        """Sums, ratios and products of states change no faster than the states do, which the steps resolve."""
        if scope.moving.isdisjoint(formulas.names(formula)):
            return not scope.is_static(formula)
        if formula[0] == "ref":
            return can_peak(formula[1])
        if formula[0] not in ("add", "mul", "ratio", "divide", "weighted", "positive"):
            return True
        differences = [f for f in formulas.fraction(formula)[0] if not scope.is_static(f) and f[0] == "add"]
        return len(differences) > 1 or any(map(peaks, formulas.operands(formula)))

    def watched(part: Formula, argument: Formula) -> tuple[Formula, Formula] | None:
        if part[0] in ("eq", "ne") or part[0] in ("min", "max", "abs") and not peaks(argument):
            return None
        if part[0] in LOOKUPS:
            return ("steps", _knot_counter(scope, part[1]), argument), 1.0
        if part[0] in ("floor", "ceil"):
            return part, minus(argument, make("floor", formulas.add(argument, 0.5)))
        return (part if part[0] in ("lt", "le", "gt", "ge") else make("gt", argument, 0.0)), argument

    found: dict[Formula, StateSwitch] = {}
    for statement in _statements(equations, ()):
        for part, argument in _candidates(statement):
            if not scope.moving.isdisjoint(formulas.names(argument)) and (pair := watched(part, argument)):
                scope.span = statement.span
                indices = formulas.free_indices(pair[0])
                side, margin = (
                    _over(scope, stem, f, indices) for stem, f in zip(("side", "margin"), pair, strict=True)
                )
                found.setdefault(scope.definitions[side][0].formula, StateSwitch(side, margin, statement.span))
    return tuple(found.values())


def _over(scope: Scope, stem: str, formula: Formula, indices: list[formulas.Index]) -> str:
    name = scope.hidden(stem, (index.size for index in indices))
    scope.define(name, [standard(define(name, indices, formula, scope.span))])
    return name


def _knot_counter(scope: Scope, table: str) -> str:
    """A table that gives the number of knots passed."""
    name, knots = f"{table}#knots", scope.data[table][0]
    scope.data[name] = np.array([[-np.inf, *knots], np.arange(len(knots) + 1)])
    scope.variables[name] = Variable(name, "let", scope.data[name].shape)
    return name
