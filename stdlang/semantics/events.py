"""Events, and the places where a rate jumps or bends in time."""

from __future__ import annotations

import numpy as np

from stdlang.base.errors import Mistake
from stdlang.program import formulas
from stdlang.program.checked import Event, Switch
from stdlang.program.equations import Assign, Equations, Variable, read_by
from stdlang.program.formulas import TIME, Formula, make, minus
from stdlang.program.operations import LOOKUPS
from stdlang.semantics import flows, names
from stdlang.semantics.expressions import lower
from stdlang.semantics.scope import Env, Scope
from stdlang.syntax import tree
from stdlang.syntax.tree import Node


def add_event(scope: Scope, event: tree.Event) -> None:
    changes = tuple(_change(scope, *pair) for pair in event.changes if pair[0].text not in scope.unreadable)
    for node in event.triggers:
        formula = lower(scope, node, Env())
        if event.keyword == "at" and not scope.is_static(formula):
            raise Mistake("E304", "the time of an event is made of numbers and parameters", node.span, "use when")
        margin = scope.named("margin", _margin(scope, formula, node)) if event.keyword == "when" else ""
        scope.events.append(Event(event.keyword, scope.named("trigger", formula), margin, changes, event.span))


def _change(scope: Scope, target: Node, value: Node) -> Assign:
    variable = names.lookup(scope, target)
    if variable.kind not in ("param", "state"):
        staged = f"{target.text}_stages" in scope.variables
        hint = f"set its stages, {target.text}_stages[...]" if staged else "set what it is computed from"
        raise Mistake("E304", "an event sets parameters and compartments only", target.span, hint)
    if target.args:
        env = flows.bind_ends(scope, [target])
        subs = names.subscripts(scope, target, variable, env, lower)
    else:
        env = Env(implicit=[scope.bind(axis) for axis in variable.axes] or None)
        subs = [sub for place in env.implicit or () for sub in place.subs]
    over = flows.loops_of([formulas.ref(target.text, subs)])
    frame = tuple((place.axis.name, place) for place in env.implicit or ()) or tuple(
        (arg.text, env.indices[arg.text]) for arg in target.args if arg.text in env.indices
    )
    formula = lower(scope, value, flows.within(env, over)._replace(frame=frame))
    return Assign(target.text, tuple(subs), over, formula, target.span)


def _margin(scope: Scope, condition: Formula, node: Node) -> Formula:
    if scope.is_static(condition):
        return minus(make("ne", condition, 0.0), 0.5)
    kind, *args = condition
    if kind in ("gt", "ge", "lt", "le"):
        return minus(*args) if kind[0] == "g" else minus(*args[::-1])
    if kind in ("and", "or"):
        return make("min" if kind == "and" else "max", *(_margin(scope, arg, node) for arg in args))
    if kind == "not":
        return formulas.mul(-1.0, _margin(scope, args[0], node))
    if kind == "ref" and not args[1] and len(statements := scope.definitions.get(args[0], ())) == 1:
        if scope.variables[args[0]].kind in ("let", "output") and not statements[0].loops:
            return _margin(scope, statements[0].formula, node)
    hint = "compare with < or >; for a moment in time, write at 10 : ..."
    raise Mistake("E304", "this is not a condition that can turn true and stay so", node.span, hint)


def switches(scope: Scope, equations: Equations) -> tuple[Switch, ...]:
    """Inner ones come first. The knots of an input that is read at t itself need no search."""
    goals = [*read_by(equations.terms), *(event.trigger for event in scope.events)]
    used = equations.needed(goals, {v.name for v in equations.of_kind("state", "lagged")})
    found: dict[Switch, None] = {}
    for statement in (*(s for name in used for s in equations.definitions.get(name, ())), *equations.terms):
        if scope.timed.isdisjoint(formulas.names(statement.formula)):
            continue
        for part in reversed(list(formulas.walk(statement.formula))):
            argument = _pulse(part) or formulas.switching(part)
            reads = [] if argument is None else formulas.names(argument)
            if scope.timed.isdisjoint(reads) or not scope.moving.isdisjoint(reads):
                continue
            if part[0] in LOOKUPS and argument != TIME:
                argument = ("steps", _knot_counter(scope, part[1]), argument)
            if part[0] not in LOOKUPS or argument != TIME:
                scope.span = statement.span
                found[Switch(scope.auxiliary("switch", [argument])[1], part[0] in ("floor", "ceil", *LOOKUPS))] = None
    return tuple(found)


def _pulse(part: Formula) -> Formula | None:
    """A bell curve is smooth, but a step could pass over a narrow one; stop where it reaches 1/e."""
    if not isinstance(part, float) and part[0] == "exp" and any(formulas.parts(part, "pow")):
        return formulas.add(part[1], 1.0)
    return None


def _knot_counter(scope: Scope, table: str) -> str:
    name, knots = f"{table}#knots", scope.data[table][0]
    scope.data[name] = np.array([[-np.inf, *knots], np.arange(len(knots) + 1)])
    scope.variables[name] = Variable(name, "let", scope.data[name].shape)
    return name
