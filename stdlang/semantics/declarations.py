"""Declare groups and variables, then define the variables in an order that works."""

from __future__ import annotations

import graphlib
from collections.abc import Iterator, Sequence

from stdlang.base import limits
from stdlang.base.errors import Mistake, suggest
from stdlang.ir import formulas
from stdlang.ir.equations import Axis, Kind, Variable, define
from stdlang.ir.nodes import Formula
from stdlang.semantics import arrays, tabular
from stdlang.semantics.expressions import constant, lower
from stdlang.semantics.inputs import define_input
from stdlang.semantics.scope import BROKEN, Env, Scope
from stdlang.syntax import tree
from stdlang.syntax.lines import RESERVED
from stdlang.syntax.tree import Node
from stdlang.tables.arrays import group_labels

_KINDS: dict[str, Kind] = {
    "param": "param",
    "compartment": "state",
    "infected": "state",
    "let": "let",
    "input": "let",
    "output": "output",
    "count": "count",
}
_SMALL = 60  # operations in a formula that may be copied to where it is used
Definition = tree.Declaration | tree.Function | tree.Mixing


def claim(scope: Scope, name: Node) -> bool:
    if name.text in RESERVED:
        scope.report("E102", f"'{name.text}' is reserved", name.span, "choose another name")
    elif name.text in scope.declared:
        hint = f"it was first declared on line {scope.declared[name.text].line}"
        scope.report("E102", f"'{name.text}' is declared twice", name.span, hint)
    else:
        scope.declared[name.text] = name.span
        return True
    return False


def declare_group(scope: Scope, group: tree.Group) -> None:
    name, first = group.name.text, group.values[0]
    if group.is_range:
        low, high = (constant(scope, end, "the end of a group") for end in group.values)
        if not (low.is_integer() and high.is_integer() and low <= high):
            raise Mistake("E110", "a group runs from one whole number up to another", first.span, "write 1..4")
        if high - low >= limits.STATES or max(-low, high) > 2**53:
            raise Mistake("E403", f"a group may have {limits.STATES:,} members at most", first.span, "use fewer")
        scope.axes[name] = Axis(name, range(int(low), int(high) + 1), (int(high - low) + 1,))
        return
    if len(group.values) == 1 and tabular.is_table(scope, first):
        with tabular.opened(scope, first) as (table, column):
            labels = group_labels(table, name, column)
    else:
        labels = _written_labels(
            group.values[0].args if first.kind == "list" and len(group.values) == 1 else group.values
        )
    start = int(labels[0]) if labels[0].isdecimal() and len(labels[0]) < 15 else 0
    if labels == [str(start + k) for k in range(len(labels))]:
        scope.axes[name] = Axis(name, range(start, start + len(labels)), (len(labels),))
    else:
        scope.axes[name] = Axis(name, tuple(labels), (len(labels),))
        scope.labels[name] = {label: k for k, label in enumerate(labels)}


def _written_labels(nodes: Sequence[Node]) -> list[str]:
    labels: dict[str, None] = {}
    for node in nodes:
        if node.kind not in ("name", "string", "number") or not node.text:
            raise Mistake("E110", "this is not a label", node.span, 'put a label such as "15-19" in quotes')
        if node.text in labels:
            raise Mistake("E102", f"the label '{node.text}' is here twice", node.span, "remove one")
        labels[node.text] = None
    return list(labels)


def axis_of(scope: Scope, node: Node) -> Axis:
    if node.kind == "name" and node.text in scope.axes:
        return scope.axes[node.text]
    if any(node.text in labels for labels in scope.labels.values()) or node.kind != "name":
        hint = "declare the whole array over a group, with a list of values"
    else:
        hint = suggest(node.text, scope.axes, f"declare it first: group {node.text} = ..., or index {node.text} in ...")
    raise Mistake("E105", f"'{node.text}' is not a group or an index", node.span, hint)


def declare_index(scope: Scope, name: Node, group: Node) -> None:
    axis = scope.axes[name.text] = axis_of(scope, group)
    if name.text in scope.labels.get(axis.name, ()):
        raise Mistake("E102", f"'{name.text}' is also a label of '{axis.name}'", name.span, "rename the index")


def declare_variable(scope: Scope, declaration: tree.Declaration, signed: bool) -> None:
    name, keyword = declaration.name, declaration.keyword
    axes = tuple(axis_of(scope, index) for index in name.args)
    kind = _KINDS[keyword]
    if kind in ("state", "count") and sum(axis.is_age for axis in axes) > 1:
        raise Mistake("E302", "a density has one age", name.span, "remove the second")
    shape = tuple(size for axis in axes for size in axis.sizes)
    if len(shape) > limits.AXES:
        raise Mistake("E403", f"an array may have {limits.AXES} axes at most", name.span, "merge some groups")
    infected = keyword == "infected"
    scope.variables[name.text] = Variable(
        name.text, kind, shape, axes, name.span, declaration.description, infected, signed, declaration.start_of
    )
    if kind in ("state", "count"):
        scope.moving.add(name.text)


def ordered(scope: Scope, definitions: dict[str, Definition]) -> list[str]:
    """The names, each after those that it uses. A cycle is reported, and its members are left out."""
    inputs = {name for name, d in definitions.items() if isinstance(d, tree.Declaration) and d.keyword == "input"}
    uses = {name: [used for used in _uses(scope, d, inputs) if used in definitions] for name, d in definitions.items()}
    while True:
        try:
            graphlib.TopologicalSorter(uses).prepare()
            break
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
        path = " → ".join(cycle if len(cycle) < 9 else [*cycle[:7], "...", cycle[-1]])
        hint = "a function cannot call itself" if cycle[0] in scope.functions else "give one of them a value of its own"
        scope.report("E113", f"this depends on itself: {path}", scope.declared[cycle[0]], hint)
        scope.unreadable.update(cycle)
        if len(scope.problems) > 100:
            return []
        uses = {name: used for name, used in uses.items() if name not in scope.unreadable}
    return [name for name in in_order(uses) if name in uses]


def in_order(uses: dict[str, list[str]]) -> list[str]:
    """Depth first, so that the order of the file is kept where it can be. There must be no cycle."""
    done: dict[str, None] = {}
    pending = [(name, False) for name in reversed(uses)]
    while pending:
        name, ready = pending.pop()
        if ready:
            done[name] = None
        elif name not in done:
            pending += [(name, True), *((used, False) for used in reversed(uses.get(name, ())))]
    return list(done)


def _uses(scope: Scope, definition: Definition, inputs: set[str]) -> Iterator[str]:
    local = {arg.text for arg in definition.arguments} if isinstance(definition, tree.Function) else set()
    pending = [definition.value if isinstance(definition, tree.Declaration) else definition[-1]]
    while pending:
        node = pending.pop()
        callable_ = node.text in scope.functions or node.text in inputs
        if node.kind in ("name", "subscript") and node.text not in local or node.kind == "call" and callable_:
            yield node.text
        compares_index = any("=" in sign for sign in node.operators) and any(a.text in scope.axes for a in node.args)
        if not (node.kind == "subscript" or compares_index and all(arg.kind == "name" for arg in node.args)):
            pending += node.args


def define_variable(scope: Scope, declaration: tree.Declaration) -> None:
    name, value = declaration.name.text, declaration.value
    variable = scope.variables[name]
    if declaration.keyword == "input":
        define_input(scope, declaration)
        return
    frame = tuple((index.text, scope.bind(scope.axes[index.text])) for index in declaration.name.args)
    env = Env(indices=dict(frame), frame=frame, strict=variable.kind == "param")
    if arrays.is_array(scope, value):
        scope.check_size(variable.size, variable.span)
        arrays.fill(scope, name, value, env, lower)
    else:
        for node in tree.walk(value) if len(env.indices) < len(frame) else ():
            if node.kind == "name" and sum(index == node.text for index, _ in frame) > 1:
                hint = f"declare two: index i, j in {scope.axes[node.text].name}"
                raise Mistake("E105", f"'{node.text}' stands for two indices here", node.span, hint)
        formula = lower(scope, value, env)
        indices = [index for _, place in frame for index in place.indices]
        scope.define(name, [define(name, indices, formula, variable.span)])
        if variable.kind in ("let", "output") and _worth_copying(scope, variable, formula):
            scope.inlined.add(name)
        if variable.kind != "let" or name not in scope.inlined:
            scope.check_size(variable.size, variable.span)
    if variable.kind == "param" and not scope.is_static(formulas.ref(name)):
        message = f"the parameter '{name}' depends on the state or on the time"
        raise Mistake("E114", message, variable.span, "declare it with let")


def _worth_copying(scope: Scope, variable: Variable, formula: Formula) -> bool:
    """A matrix, so that sums over it can be factored; or c / N, so that 0/0 is seen in the whole term."""
    if formulas.size(formula) > _SMALL or formula == BROKEN:
        return False
    above, below = formulas.fraction(formula)
    if below and all(map(scope.is_static, above)) and not all(isinstance(factor, float) for factor in below):
        return True
    return len(set(variable.axes)) < len(variable.axes)
