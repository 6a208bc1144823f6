"""Resolve a name or a subscripted name to what it stands for."""

from __future__ import annotations

import math
from collections.abc import Callable

from stdlang.base.errors import Mistake, listing, suggest
from stdlang.base.wording import counted
from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.checked import AGES
from stdlang.ir.equations import Axis, Variable
from stdlang.ir.nodes import TIME, Formula, Index, Position, Sub
from stdlang.semantics.scope import BROKEN, Alias, Bound, Env, Scope
from stdlang.syntax.tree import Node

Lower = Callable[[Scope, Node, Env], Formula]


def unalias(node: Node, env: Env) -> tuple[Node, Env]:
    while node.kind == "name" and isinstance(alias := env.arguments.get(node.text), Alias):
        node, env = alias.node, alias.env._replace(guards=env.guards)
    return node, env


def bound_index(node: Node, env: Env) -> Bound | None:
    node, env = unalias(node, env)
    return env.indices.get(node.text) if node.kind == "name" and node.text not in env.arguments else None


def stepped_index(scope: Scope, node: Node, env: Env) -> Bound | None:
    """The index that the node is, or that it steps from along a group of labels."""
    if _is_step(node) and (start := stepped_index(scope, node.args[0], env)):
        return start if start.axis.name in scope.labels else None
    return bound_index(node, env)


def _is_step(node: Node) -> bool:
    return node.kind == "chain" and node.operators[0] in "+-"


def value(scope: Scope, node: Node, env: Env) -> Formula:
    """What a bare name stands for."""
    node, env = unalias(node, env)
    name = node.text
    argument = env.arguments.get(name)
    if argument is not None and not isinstance(argument, Alias):
        return argument
    if name == "t":
        return TIME
    if name in env.indices:
        return _as_number(node, env.indices[name])
    if name in ("pi", "π") and (env.in_prelude or name not in scope.declared):
        return math.pi
    if name in scope.unreadable:
        return BROKEN
    variable = lookup(scope, node)
    if not variable.axes:
        return element(scope, variable, ())
    return element(scope, variable, [sub for place in _implicit(scope, node, variable, env) for sub in place.subs])


def _as_number(node: Node, place: Bound) -> Formula:
    if place.axis.is_age:
        return formulas.ref(AGES, place.subs)
    if not isinstance(place.axis.labels, range):
        hint = f"compare it with a label, as in {node.text} == {place.axis.labels[0]}"
        raise Mistake("E106", f"'{node.text}' runs over labels, so it is not a number", node.span, hint)
    return formulas.add(formulas.position(place.subs[0]), float(place.axis.labels.start))


def _implicit(scope: Scope, node: Node, variable: Variable, env: Env) -> list[Bound]:
    written = f"{variable.name}[{', '.join(axis.name for axis in variable.axes)}]"
    if env.implicit is None:
        whole = f"{'integral' if variable.is_density else 'sum'}({variable.name})"
        raise Mistake("E103", f"'{variable.name}' needs subscripts", node.span, f"write {written}, or {whole}")
    if not env.implicit:
        env.implicit.extend(map(scope.bind, variable.axes))
    if [place.axis for place in env.implicit] != list(variable.axes):
        message = f"'{variable.name}' does not run over the same groups as the names before it"
        raise Mistake("E103", message, node.span, f"write out the subscripts: {written}")
    return env.implicit


def lookup(scope: Scope, node: Node) -> Variable:
    name = node.text
    scope.used.add(name)
    if name in scope.variables:
        return scope.variables[name]
    if name in scope.axes:
        hint = f"sum over it, as in sum(... for {name}), or use it on the left of the statement"
        raise Mistake("E105", f"the index '{name}' has no value here", node.span, hint)
    if name in scope.functions:
        raise Mistake("E107", f"'{name}' is a function", node.span, f"call it: {name}(...)")
    groups = [group for group, labels in scope.labels.items() if name in labels]
    if groups:
        hint = f"use it as a subscript, or compare an index with it: {groups[0]} == {name}"
        raise Mistake("E106", f"'{name}' is a label of '{groups[0]}', not a number", node.span, hint)
    joined = next((k for k in range(1, len(name)) if name[:k] in scope.declared and name[k:] in scope.declared), 0)
    otherwise = "write exp(x)" if name == "e" else f"declare it, for example: param {name} = 1"
    hint = f"to multiply, write {name[:joined]} * {name[joined:]}" if joined else ""
    known = scope.declared if len(scope.problems) < 100 else ()
    raise Mistake("E101", f"'{name}' is not declared", node.span, hint or suggest(name, known, otherwise))


def element(scope: Scope, variable: Variable, subs: list[Sub] | tuple[Sub, ...]) -> Formula:
    if variable.name not in scope.inlined:
        return formulas.ref(variable.name, subs)
    (statement,) = scope.definitions[variable.name]
    return formulas.substitute(
        statement.formula, {own.of: sub for own, sub in zip(statement.subs, subs, strict=True) if own.of}
    )


def subscripts(scope: Scope, node: Node, variable: Variable, env: Env, lower: Lower) -> list[Sub]:
    if len(node.args) != len(variable.axes):
        written = f"{variable.name}[{', '.join(axis.name for axis in variable.axes)}]".removesuffix("[]")
        message = f"'{variable.name}' takes {counted(len(variable.axes), 'subscript')}, not {len(node.args)}"
        raise Mistake("E103", message, node.span, f"write {written}")
    pairs = zip(node.args, variable.axes, strict=True)
    return [sub for arg, axis in pairs for sub in place(scope, arg, axis, env, lower)]


def place(scope: Scope, node: Node, axis: Axis, env: Env, lower: Lower) -> tuple[Sub, ...]:
    """The place along the axis that a subscript names."""
    node, env = unalias(node, env)
    if bound := bound_index(node, env):
        if bound.axis != axis:
            message = f"'{node.text}' runs over '{bound.axis.name}', but this place takes '{axis.name}'"
            raise Mistake("E106", message, node.span, "check the order of the subscripts")
        return bound.subs
    labels = scope.labels.get(axis.name, {})
    if node.kind in ("name", "string", "number") and node.text in labels:
        return (Sub(None, labels[node.text]),)
    if node[:2] == ("call", "other") and "other" not in scope.functions:
        hint = "use it on an index of a group of two, in an expression or in an end of a flow"
        raise Mistake("E122", "other(...) cannot stand here", node.span, hint)
    if labels and _is_step(node):
        return (_stepped_place(scope, node, axis, env, lower),)
    if node.kind == "name" and node.text in scope.axes:
        lookup(scope, node)
    if isinstance(axis.labels, range) and (node.kind != "name" or node.text in env.arguments):
        return (_integer_place(node, axis, lower(scope, node, env)),)
    if labels and node.kind in ("name", "string", "number"):
        as_index = f", or declare: index {node.text} in {axis.name}" if node.kind == "name" else ""
        hint = suggest(node.text, labels, f"use one of {listing(labels)}{as_index}")
        raise Mistake("E104", f"'{node.text}' is not a label of group '{axis.name}'", node.span, hint)
    hint = (
        f"write a label, an index, or a step such as {axis.name} + 1"
        if labels
        else f"declare one: index i in {axis.name}"
    )
    raise Mistake("E104", f"this is not an index of '{axis.name}'", node.span, hint)


def _stepped_place(scope: Scope, node: Node, axis: Axis, env: Env, lower: Lower) -> Sub:
    """Labels are ordered as they were declared."""
    if node.operators == ("+",) and node.args[0].kind == "number" and node.args[1].kind != "number":
        node = node._replace(args=node.args[::-1])
    (start,) = place(scope, node.args[0], axis, env, lower)
    zero = Node("number", "0", (), node.span)
    steps = lower(scope, node._replace(args=(zero, *node.args[1:])), env)
    if isinstance(steps, float) and steps.is_integer():
        offset = start.offset + int(steps)
        if abs(offset) < axis.sizes[0] and (start.of or offset >= 0):
            return Sub(start.of, offset)
    hint = f"step by a whole number that stays within the group, as in {axis.name} + 1"
    raise Mistake("E104", f"this is not a place in group '{axis.name}'", node.span, hint)


def _integer_place(node: Node, axis: Axis, formula: Formula) -> Sub:
    terms, pending = [], [formula]
    while pending:
        part = pending.pop()
        if formulas.is_a(part, op.ADD):
            pending += part.args
        else:
            terms.append(part)
    number = sum(term for term in terms if isinstance(term, float)) - float(axis.labels[0])
    rest = [term for term in terms if not isinstance(term, float)]
    ends = f"{axis.labels[0]}..{axis.labels[-1]}"
    if number.is_integer() and abs(number) < axis.sizes[0]:
        if not rest and number >= 0:
            return Sub(None, int(number))
        match rest:
            case [Position(Sub(Index() as index, offset))] if index.dimension == axis.name:
                return Sub(index, offset + int(number))
    hint = f"use a whole number in {ends}, or an index of '{axis.name}' plus or minus one"
    raise Mistake("E104", f"this is not a place in group '{axis.name}'", node.span, hint)


def check_range(node: Node, subs: list[Sub], env: Env) -> None:
    """A shifted index may leave its group only where a condition keeps it from being read."""
    for sub in subs:
        if sub.of is None or not sub.offset:
            continue
        run = env.ranges.get(sub.of, range(sub.of.size))
        below, above = (
            range(run.start, min(run.stop, -sub.offset)),
            range(max(run.start, sub.of.size - sub.offset), run.stop),
        )
        for k in (*below[:1], *below[-20:], *above[:20], *above[-1:]):
            at = {sub.of: Sub(None, k)}
            folded = [(formulas.substitute(condition, at), wanted) for condition, wanted in env.guards]
            if not any(isinstance(found, float) and bool(found) != wanted for found, wanted in folded):
                hint = "guard it, as in (x[i - 1] if i > first else 0) with the group's first label, or write a flow"
                raise Mistake("E108", f"a subscript of '{node.text}' steps past the end of its group", node.span, hint)
