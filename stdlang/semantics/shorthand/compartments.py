"""An index over compartments: a flow is repeated, and a sum is written out, for each of them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

from stdlang.base import limits
from stdlang.base.errors import Mistake, listing, suggest
from stdlang.semantics.shorthand.shapes import COMPARISONS, UNREADABLE, Shapes
from stdlang.syntax import tree
from stdlang.syntax.tree import Node

Chosen = dict[str, str]
"""The compartment that each index stands for."""


def expand(statements: list[tree.Statement], shapes: Shapes) -> list[tree.Statement]:
    lines = [s for s in statements if isinstance(s, tree.Indices) and (s.more or s.group.text in shapes.compartments)]
    if not lines:
        return statements
    taken = {*shapes.axes, *shapes.groups}  # the checker reports a name that is declared twice
    members = {name.text: _members(shapes, line) for line in lines for name in line.names if name.text not in taken}
    expander = _Expander(shapes, members)
    found: list[tree.Statement] = []
    for statement in statements:
        if isinstance(statement, tree.Indices) and statement in lines:
            found.append(tree.CompartmentIndices(statement.names))
            continue
        try:
            found += list(expander.statement(statement))
        except Mistake as mistake:
            shapes.problems.append(mistake.diagnostic)
            if isinstance(statement, tree.Declaration | tree.Function):
                found.append(tree.Unreadable((statement.name.text,)))
    return found


def _members(shapes: Shapes, line: tree.Indices) -> list[str]:
    found: list[str] = []
    for node in (line.group, *line.more):
        if node.text not in shapes.compartments:
            hint = suggest(node.text, shapes.compartments, "an index runs over one group, or over compartments")
            mistake = Mistake("E120", f"'{node.text}' is not a compartment", node.span, hint)
        elif node.text in found:
            mistake = Mistake("E102", f"'{node.text}' is here twice", node.span, "remove one")
        elif found and shapes.axes.get(node.text) != shapes.axes.get(found[0]):
            message = f"'{node.text}' does not run over the same groups as '{found[0]}'"
            mistake = Mistake("E120", message, node.span, "declare them alike, or give it an index of its own")
        else:
            found.append(node.text)
            continue
        return [shapes.note(mistake, node).text]
    return found


def _number(value: bool, like: Node) -> Node:
    return Node("number", str(int(value)), (), like.span)


class _Expander:
    def __init__(self, shapes: Shapes, members: dict[str, list[str]]) -> None:
        self.shapes, self.members = shapes, members
        self.arguments: set[str] = set()  # of the function being read, which hide the indices of the same names
        self.operations = 0

    def statement(self, statement: tree.Statement) -> Iterator[tree.Statement]:
        self.arguments = {arg.text for arg in statement.arguments} if isinstance(statement, tree.Function) else set()
        if isinstance(statement, tree.Flow):
            for chosen in self._choices(end.text for end in tree.ends(statement)):
                yield self._with(statement, chosen)
        elif isinstance(statement, tree.Event):
            changes = tuple(
                (self._node(target, chosen), self._node(value, chosen))
                for target, value in statement.changes
                for chosen in self._choices([target.text])
            )
            yield self._with(statement._replace(changes=()), {})._replace(changes=changes)
        elif isinstance(statement, tree.InfectedParts):
            parts = (self._node(part, chosen) for part in statement.parts for chosen in self._choices([part.text]))
            yield statement._replace(parts=tuple(parts))
        else:
            self._check_axes(statement.name.args if isinstance(statement, tree.Declaration) else ())
            yield self._with(statement, {})

    def _with(self, statement: tree.AnyStatement, chosen: Chosen) -> tree.AnyStatement:
        return tree.with_expressions(statement, lambda node: self._node(node, chosen))

    def _check_axes(self, indices: Iterable[Node]) -> None:
        for index in indices:
            if index.text in self.members:
                hint = f"choose a value in the rate, as in (a if {index.text} == {self.members[index.text][0]} else b)"
                raise Mistake("E120", "an index over compartments cannot be a subscript", index.span, hint)

    def _choices(self, names: Iterable[str]) -> Iterator[Chosen]:
        indices = [name for name in dict.fromkeys(names) if name in self.members]
        for choice in itertools.product(*(self.members[index] for index in indices)):
            yield dict(zip(indices, choice, strict=True))

    def _node(self, node: Node, chosen: Chosen) -> Node:
        self.operations += bool(chosen)
        if self.operations > limits.OPERATIONS:
            message = f"written out for each compartment, the spec has more than {limits.OPERATIONS:,} operations"
            raise Mistake("E402", message, node.span, "use a group in place of separate compartments")
        if node.kind in ("name", "subscript"):
            return self._reference(node, chosen)
        if node.kind == "comprehension" and node.text == "sum":
            return self._sum(node, chosen)
        if node.operators and node.operators[0] in COMPARISONS and (known := self._compared(node, chosen)):
            return known
        if node.kind == "choice":
            condition = self._node(node.args[0], chosen)
            if condition.kind == "number" and node.args[0].kind != "number":
                return self._node(node.args[1 if float(condition.text) else 2], chosen)
            return node._replace(args=(condition, *(self._node(arg, chosen) for arg in node.args[1:])))
        return node._replace(args=tuple(self._node(arg, chosen) for arg in node.args))

    def _reference(self, node: Node, chosen: Chosen) -> Node:
        if node.text in chosen:
            return node._replace(text=chosen[node.text])
        if node.text in self.members and node.text not in self.arguments:
            hint = f"sum over it, as in sum(... for {node.text}), or make it an end of the flow"
            raise Mistake("E105", f"the index '{node.text}' has no value here", node.span, hint)
        self._check_axes(arg for arg in node.args if arg.kind == "name" and arg.text in chosen)
        return node

    def _sum(self, node: Node, chosen: Chosen) -> Node:
        body, *indices = node.args
        names = [index.text for index in indices]
        if twice := [i for k, i in enumerate(indices) if i.text in self.members and i.text in names[:k]]:
            raise Mistake("E105", f"'{twice[0].text}' is here twice", twice[0].span, "remove one")
        terms = [self._node(body, chosen | choice) for choice in self._choices(names)]
        terms = [term for term in terms if term[:2] != ("number", "0")] or terms[:1]
        total = tree.chain(("+",) * (len(terms) - 1), tuple(terms), node.span) if terms[1:] else terms[0]
        groups = [index for index in indices if index.text not in self.members]
        return node._replace(args=(total, *groups)) if groups else total

    def _compared(self, node: Node, chosen: Chosen) -> Node | None:
        """`X == A` asks which compartment X is. Beside anything but a compartment, X is a number of people."""
        sides = [arg for arg in node.args if arg.kind == "name"]
        indices = [arg.text for arg in sides if arg.text in chosen]
        names = [self._reference(arg, chosen).text for arg in sides]
        if UNREADABLE in names:
            return Node("name", UNREADABLE, (), node.span)
        if not indices or sum(name in self.shapes.compartments for name in names) < 2:
            return None
        index = indices[0]
        if node.operators not in (("==",), ("!=",)):
            hint = f"ask which it is with {index} == {self.members[index][0]}, or compare a difference with 0"
            raise Mistake("E120", "this could compare the compartments or their sizes", node.span, hint)
        for arg in sides:
            if arg.text not in chosen and arg.text not in self.members[index]:
                hint = f"use one of {listing(self.members[index])}"
                raise Mistake("E120", f"'{index}' does not run over '{arg.text}'", arg.span, hint)
        return _number((names[0] == names[1]) == (node.operators == ("==",)), node)
