"""`scenario wide : uptake = 0.6`: named changes to parameters."""

from __future__ import annotations

from stdlang.base.errors import Mistake
from stdlang.ir.checked import BASELINE, Scenario
from stdlang.ir.equations import Assign
from stdlang.semantics import assignments, names
from stdlang.semantics.scope import Env, Scope
from stdlang.syntax import tree
from stdlang.syntax.tree import Node


def add_scenario(scope: Scope, line: tree.Scenario) -> None:
    name = line.name
    if name.text == BASELINE:
        raise Mistake("E363", f"'{BASELINE}' is the spec without any scenario", name.span, "choose another name")
    for other in scope.scenarios:
        if other.name == name.text:
            hint = f"it was first declared on line {other.span.line}"
            raise Mistake("E102", f"the scenario '{name.text}' is declared twice", name.span, hint)
    changes = tuple(_change(scope, *pair) for pair in line.changes if pair[0].text not in scope.unreadable)
    scope.scenarios.append(Scenario(name.text, line.title, changes, name.span))


def _change(scope: Scope, target: Node, value: Node) -> Assign:
    was_used = target.text in scope.used
    variable = names.lookup(scope, target)
    if variable.kind != "param":
        hint = "set a parameter that this is computed from"
        raise Mistake("E363", "a scenario sets parameters only", target.span, hint)
    change = assignments.bound(scope, target, variable, Env(strict=True)).assigned(scope, value)
    if not was_used:  # if nothing else reads the parameter, the scenario has no effect
        scope.used.discard(target.text)
    if not scope.is_static(change.formula):
        hint = "use numbers and parameters; for a change during the run, set a parameter that an event reads"
        raise Mistake("E363", "a scenario's value cannot depend on the state or on the time", value.span, hint)
    return change
