"""The indices that each kind of statement brings into scope, and the short forms of a flow."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from stdlang.base.errors import Diagnostic, Mistake
from stdlang.semantics.shorthand import pairs, subscripts
from stdlang.semantics.shorthand.shapes import Shapes
from stdlang.semantics.shorthand.subscripts import InScope, filled
from stdlang.syntax import tree
from stdlang.syntax.tree import Node


def written_out(statement: tree.Statement, shapes: Shapes) -> Iterator[tree.Statement]:
    if isinstance(statement, tree.Declaration) and statement.name.text in shapes.axes:
        scope = InScope(in_knots=statement.keyword == "input")
        scope = scope.entering(shapes, (index.text for index in statement.name.args))
        yield statement._replace(value=filled(shapes, statement.value, scope))
    elif isinstance(statement, tree.Function):
        scope = InScope(arguments=frozenset(argument.text for argument in statement.arguments))
        yield statement._replace(body=filled(shapes, statement.body, scope))
    elif isinstance(statement, tree.Mixing):
        args = (_rule_argument(shapes, arg) for arg in statement.rule.args)
        yield statement._replace(rule=statement.rule._replace(args=tuple(args)))
    elif isinstance(statement, tree.Flow):
        yield from pairs.for_each_label(shapes, _flow(shapes, statement))
    elif isinstance(statement, tree.InfectedParts):
        yield tree.InfectedParts(tuple(_ends(shapes, [part])[0][0] for part in statement.parts))
    elif isinstance(statement, tree.Event):
        yield tree.with_expressions(
            statement._replace(changes=()), lambda node: filled(shapes, node, InScope())
        )._replace(changes=tuple(_change(shapes, *change) for change in statement.changes))
    elif isinstance(statement, tree.Scenario):
        yield statement._replace(changes=tuple(_change(shapes, *change) for change in statement.changes))
    elif isinstance(statement, tree.Distributed):
        yield _distributed(shapes, statement)
    else:
        yield statement


def _distributed(shapes: Shapes, line: tree.Distributed) -> tree.Distributed:
    """What is observed is a column of the data, so it has only the subscripts that are written."""
    target, scope = line.target, InScope().entering(shapes, _indices(shapes, [line.target]))
    if line.keyword == "prior":
        (target,), scope = _ends(shapes, [target])
    return tree.with_expressions(line._replace(target=target), lambda node: filled(shapes, node, scope))


def _rule_argument(shapes: Shapes, node: Node) -> Node:
    """In `partners * N`, the array with the most groups says what the others are filled in from."""
    found = subscripts.common_axes(shapes, node, InScope()) or set()
    widest = max(found, key=len, default=())
    others = found - {widest}
    if not others or len(set(widest)) < len(widest) or not all(set(axes) < set(widest) for axes in others):
        return subscripts.elementwise(shapes, node, InScope())
    groups = (Node("name", group, (), node.span) for group in widest)
    return Node("array", "", (filled(shapes, node, InScope().entering(shapes, widest)), *groups), node.span)


def _indices(shapes: Shapes, ends: Sequence[Node]) -> list[str]:
    names = (part.text for end in ends for arg in end.args for part in tree.walk(arg) if part.kind == "name")
    return [name for name in dict.fromkeys(names) if name in shapes.groups]


def _ends(shapes: Shapes, ends: Sequence[Node], is_birth: bool = False) -> tuple[list[Node], InScope]:
    """An axis without a subscript takes the index that some end has for its group, or else the group's own name."""
    everything = InScope().entering(shapes, dict.fromkeys(shapes.groups.values()))
    scope = everything.entering(shapes, _indices(shapes, ends))
    found = []
    for end in ends:
        axes = shapes.axes.get(end.text, ())
        if is_birth and not any(shapes.groups.get(arg.text) == shapes.age for arg in end.args):
            axes = tuple(group for group in axes if group != shapes.age)
        try:
            found.append(subscripts.completed(shapes, end, scope, axes) if len(end.args) < len(axes) else end)
        except Mistake as mistake:
            found.append(shapes.note(mistake, end))
    if not all(end.text in shapes.axes for end in found):  # one mistake is enough, so the rate may use any group
        return found, everything
    return found, InScope().entering(shapes, _indices(shapes, found))


def _flow(shapes: Shapes, flow: tree.Flow) -> tree.Flow:
    ends, scope = _ends(shapes, tree.ends(flow), flow.verb == "birth")
    long = tree.with_ends(flow, ends)
    _check_spread(shapes, flow, long)
    if flow.rate.kind != "per_head":
        return long._replace(rate=filled(shapes, flow.rate, scope))
    rate = filled(shapes, flow.rate.args[0], scope)
    if not long.source:
        hint = "write the total rate, without 'per head'"
        mistake = Mistake("E121", "a rate per head needs exactly one source", flow.rate.span, hint)
        return long._replace(rate=shapes.note(mistake, rate))
    _check_per_head(shapes, flow, long, rate)
    if rate.operators and rate.operators[0] in "*/":
        if rate.args[0].kind == "number" and rate.args[0].text == "1":  # so that it is printed as U / 5
            return long._replace(rate=rate._replace(args=(long.source, *rate.args[1:])))
        return long._replace(rate=rate._replace(args=(*rate.args, long.source), operators=(*rate.operators, "*")))
    return long._replace(rate=tree.chain(("*",), (rate, long.source), rate.span))


def _check_spread(shapes: Shapes, short: tree.Flow, long: tree.Flow) -> None:
    """`U[young] -> V` reaches V in every band, though it reads as if people kept their own."""
    if not (short.target and long.source and long.target):
        return
    source_axes, target_axes = (shapes.axes.get(end.text, ()) for end in (long.source, long.target))
    fixed = {
        g for g, arg in zip(source_axes, long.source.args, strict=False) if shapes.base(arg).text not in shapes.groups
    }
    for group, arg in zip(target_axes, long.target.args, strict=False):
        if group in fixed and arg not in short.target.args:
            message = f"this flow leaves one label of '{group}', and enters '{long.target.text}' at every label"
            hint = f"give '{long.target.text}' the label too, or write {long.target.text}[{group}] if that is meant"
            shapes.problems.append(Diagnostic("W009", message, long.target.span, hint))


def _check_per_head(shapes: Shapes, short: tree.Flow, long: tree.Flow, rate: Node) -> None:
    """Two slips that multiply a rate: by its source once more, and by the number of a target's labels."""
    assert long.source
    is_product = bool(rate.operators) and rate.operators[0] in "*/"
    factors = [arg for arg, sign in zip(rate.args, ("*", *rate.operators), strict=False) if sign == "*"]
    if _spelling(long.source) in map(_spelling, factors if is_product else [rate]):
        message = f"this rate has '{long.source.text}' as a factor, and 'per head' multiplies by it again"
        hint = "drop 'per head'; if the square is meant, write the total rate"
        shapes.problems.append(Diagnostic("W012", message, short.rate.span, hint))
    if short.target and long.target:
        named = {part.text for node in (rate, long.source, short.target) for part in tree.walk(node)}
        for index in _indices(shapes, [long.target]):
            if index not in named and (group := shapes.groups[index]) not in shapes.axes.get(long.source.text, ()):
                message = f"this flow enters every label of '{group}', each at the whole rate"
                hint = f"give '{long.target.text}' one label, or write {long.target.text}[{index}] if that is meant"
                shapes.problems.append(Diagnostic("W013", message, long.target.span, hint))


def _spelling(node: Node) -> list[str]:
    return [part.text for part in tree.walk(node)]


def _change(shapes: Shapes, target: Node, value: Node) -> tuple[Node, Node]:
    if not target.args and (axes := shapes.axes.get(target.text)):
        if subscripts.common_axes(shapes, value, InScope()) in (set(), {axes}):
            return target, subscripts.elementwise(shapes, value, InScope())
    (target,), scope = _ends(shapes, [target])
    return target, filled(shapes, value, scope)
