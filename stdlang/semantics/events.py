"""Events: when they take effect, and what they set."""

from __future__ import annotations

from stdlang.base.errors import Mistake
from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.checked import Event
from stdlang.ir.equations import Assign
from stdlang.ir.formulas import make, minus
from stdlang.ir.nodes import Apply, Formula, Ref
from stdlang.semantics import assignments, names
from stdlang.semantics.expressions import lower
from stdlang.semantics.scope import Env, Scope
from stdlang.syntax import tree
from stdlang.syntax.tree import Node


def add_event(scope: Scope, event: tree.Event) -> None:
    if event.keyword == "at" and (event.delay or event.priority or event.strictly):
        hint = "add any delay to its time; events of one moment fire in the order of the spec"
        raise Mistake("E304", "an event at a time takes no delay or priority", event.span, hint)
    captures: list[Assign] = []
    env = Env(captures=captures if event.keyword == "when" else None)
    changes = tuple(_change(scope, *pair, env) for pair in event.changes if pair[0].text not in scope.unreadable)
    delay = lower(scope, event.delay, Env()) if event.delay else None
    if event.delay and isinstance(delay, float) and delay < 0:
        raise Mistake("E304", "an event cannot take effect before its cause", event.delay.span, "use 0 or more")
    priority = scope.named("priority", lower(scope, event.priority, Env())) if event.priority else ""
    for node in event.triggers:
        formula = lower(scope, node, Env())
        if event.keyword == "at" and not scope.is_static(formula):
            raise Mistake("E304", "the time of an event is made of numbers and parameters", node.span, "use when")
        margin = scope.named("margin", _margin(scope, formula, node)) if event.keyword == "when" else ""
        scope.events.append(
            Event(
                event.keyword,
                scope.named("trigger", formula),
                margin,
                changes,
                event.span,
                "" if delay is None else scope.named("delay", delay),
                event.must_hold,
                priority,
                event.strictly,
                tuple(captures),
            )
        )


def _change(scope: Scope, target: Node, value: Node, outer: Env) -> Assign:
    variable = names.lookup(scope, target)
    if variable.kind not in ("param", "state"):
        erlang = scope.erlangs.get(target.text)
        hint = f"set its stages, {erlang.stages}[...]" if erlang else "set what it is computed from"
        raise Mistake("E304", "an event sets parameters and compartments only", target.span, hint)
    return assignments.bound(scope, target, variable, outer).assigned(scope, value)


def _margin(scope: Scope, condition: Formula, node: Node) -> Formula:
    if scope.is_static(condition):
        return minus(make(op.NE, condition, 0.0), 0.5)
    match condition:
        case Apply(op.GT | op.GE, (a, b)) | Apply(op.LT | op.LE, (b, a)):
            return minus(a, b)
        case Apply(op.AND | op.OR as logic, args):
            return make(op.MIN if logic is op.AND else op.MAX, *(_margin(scope, arg, node) for arg in args))
        case Apply(op.NOT, (inner,)):
            return formulas.mul(-1.0, _margin(scope, inner, node))
        case Ref(name, ()) if len(statements := scope.definitions.get(name, ())) == 1:
            if scope.variables[name].kind in ("let", "output") and not statements[0].loops:
                return _margin(scope, statements[0].formula, node)
    hint = "compare with < or >; for a moment in time, write at 10 : ..."
    raise Mistake("E304", "this is not a condition that can turn true and stay so", node.span, hint)
