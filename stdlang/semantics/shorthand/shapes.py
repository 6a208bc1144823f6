"""The groups that each name runs over, as far as the declarations show them."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from stdlang.base.errors import Diagnostic, Mistake
from stdlang.ir.equations import Axis
from stdlang.semantics import erlang
from stdlang.semantics.mixing import RULES
from stdlang.syntax import tree
from stdlang.syntax.tree import Node

FindAxis = Callable[[str], Axis | None]
"""Gives a group's labels, which may have to be read from a table."""
UNREADABLE = "unreadable#"
"""Takes the place of a name with a mistake in it, which spares it further errors."""
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")


class Shapes:
    def __init__(self, statements: list[tree.Statement], find_axis: FindAxis) -> None:
        self.find_axis = find_axis
        self.problems: list[Diagnostic] = []
        self.age = next((s.name.text for s in statements if isinstance(s, tree.Age)), "")
        self.groups = {s.name.text: s.name.text for s in statements if isinstance(s, tree.Group | tree.Age)}
        """By the name of a group or of an index."""
        for line in statements:
            if isinstance(line, tree.Indices) and line.group.text in self.groups:
                self.groups |= dict.fromkeys((name.text for name in line.names), self.groups[line.group.text])
        declarations = [s for s in statements if isinstance(s, tree.Declaration)]
        self.compartments = {s.name.text for s in declarations if s.keyword in ("compartment", "infected")}
        self.functions = {s.name.text for s in statements if isinstance(s, tree.Function)}
        self.callable = self.functions | {s.name.text for s in declarations if s.keyword == "input"}
        self.axes = {
            s.name.text: tuple(self.groups[index.text] for index in s.name.args)
            for s in reversed(declarations)
            if s.name.text not in self.groups and all(index.text in self.groups for index in s.name.args)
        }
        for statement in statements:
            if isinstance(statement, tree.Mixing):
                self._add_mixing(statement)
            elif isinstance(statement, tree.Flow) and statement.source and self.calls(statement.rate, "erlang"):
                self._add_stages(statement.source.text)

    def _add_mixing(self, mixing: tree.Mixing) -> None:
        rule = RULES.get(mixing.rule.text)
        bare = (node for arg in mixing.rule.args[:1] for node, _ in self.incomplete(arg) if not node.args)
        if rule and (own := max((self.axes[node.text] for node in bare), key=len, default=())):
            partners = own[1:] if rule.two_sexes else own
            self.axes |= dict(zip((name.text for name in mixing.names), (own + partners, own), strict=False))

    def _add_stages(self, name: str) -> None:
        if name in self.axes:
            stage = self.groups.setdefault(f"{name}_stage", f"{name}_stage")
            self.axes.setdefault(erlang.names_for(name).stages, (*self.axes[name], stage))

    def note(self, mistake: Mistake, node: Node) -> Node:
        """Report a mistake, and give what stands in the node's place."""
        self.problems.append(mistake.diagnostic)
        return Node("name", UNREADABLE, (), node.span)

    def calls(self, node: Node, *builtins: str) -> bool:
        return node.kind == "call" and node.text in builtins and node.text not in self.callable

    def is_whole_total(self, node: Node) -> bool:
        return self.calls(node, "sum", "integral") and len(node.args) == 1

    def has_label(self, group: str, text: str) -> bool:
        axis = self.find_axis(group) if group != self.age else None
        return axis is not None and axis.find(text) is not None

    def is_incomplete(self, node: Node) -> bool:
        return node.kind in ("name", "subscript") and len(node.args) < len(self.axes.get(node.text, ()))

    def is_value(self, parent: Node, arg: Node) -> bool:
        """Whether an operand stands for a number. A label may have the name of an array."""
        if parent.kind == "subscript" or parent.kind == "comprehension" and arg is not parent.args[0]:
            return False
        if arg.kind != "name" or not self.is_incomplete(arg):
            return True
        if parent.kind == "call" and (parent.text in self.functions or self.calls(parent, "other")):
            groups = set(self.groups.values())
        elif parent.operators and parent.operators[0] in COMPARISONS:
            groups = {group for side in parent.args if (group := self.groups.get(self.base(side).text))}
        else:
            return True
        return not any(self.has_label(group, arg.text) for group in groups)

    def base(self, place: Node) -> Node:
        """The index or the label that a subscript such as `band + 1` or `other(sex)` starts from."""
        if self.calls(place, "other") and place.args:
            return self.base(place.args[0])
        if place.operators and place.operators[0] in "+-":
            starts = [self.base(arg) for arg in place.args]
            return next((start for start in starts if start.kind in ("name", "string")), place)
        return place

    def incomplete(self, node: Node, summed: frozenset[str] = frozenset()) -> Iterator[tuple[Node, frozenset[str]]]:
        """The arrays that lack subscripts and that no sum of their own runs over, with the groups summed round each."""
        if self.is_incomplete(node):
            yield node, summed
        elif self.is_whole_total(node):
            if node.text == "integral":
                inside = self.incomplete(node.args[0], summed | {self.age})
                yield from (found for found in inside if self.axes[found[0].text] != (self.age,))
        else:
            if node.kind == "comprehension":
                summed |= {self.groups.get(index.text, "") for index in node.args[1:]}
            for arg in node.args:
                if self.is_value(node, arg):
                    yield from self.incomplete(arg, summed)

    def written(self, name: str) -> str:
        return f"{name}[{', '.join(self.axes[name])}]"
