"""A flow with `other(sex)` in an end becomes one flow for each of the two labels."""

from __future__ import annotations

import operator
from collections.abc import Iterator

from stdlang.ir.equations import Axis
from stdlang.semantics.shorthand.shapes import Shapes
from stdlang.syntax import tree
from stdlang.syntax.tree import Node

_RELATIONS = {
    "==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
}  # fmt: skip


def for_each_label(shapes: Shapes, flow: tree.Flow) -> Iterator[tree.Flow]:
    for arg in (arg for end in tree.ends(flow) for arg in end.args):
        if shapes.calls(arg, "other") and len(arg.args) == 1 and (index := arg.args[0].text) in shapes.groups:
            axis = shapes.find_axis(shapes.groups[index])
            if axis and axis.sizes == (2,):
                for position in range(2):
                    yield from for_each_label(
                        shapes, tree.with_expressions(flow, _Fixed(shapes, index, axis, position))
                    )
                return
    yield flow


class _Fixed:
    """Puts a label in the place of an index."""

    def __init__(self, shapes: Shapes, index: str, axis: Axis, position: int) -> None:
        self.shapes, self.index, self.axis, self.position = shapes, index, axis, position

    def __call__(self, node: Node) -> Node:
        if (position := self._position(node)) is not None:
            kind: tree.Kind = "number" if isinstance(self.axis.labels, range) else "string"
            return Node(kind, str(self.axis.labels[position]), (), node.span)
        if node.kind == "comprehension" and any(index.text == self.index for index in node.args[1:]):
            return node
        if len(node.operators) == 1 and node.operators[0] in _RELATIONS:
            sides = [self._position(arg) for arg in node.args]
            if sides != [None, None]:
                a, b = (
                    self.axis.find(arg.text) if at is None else at for arg, at in zip(node.args, sides, strict=True)
                )
                if a is not None and b is not None:
                    return Node("number", str(int(_RELATIONS[node.operators[0]](a, b))), (), node.span)
        takes_labels = node.kind == "call" and node.text in self.shapes.functions
        takes_labels |= len(node.operators) > 1 and node.operators[0] in _RELATIONS
        if takes_labels and any(self._position(arg) is not None for arg in node.args):
            return self._picked(node)
        return node._replace(args=tuple(map(self, node.args)))

    def _picked(self, node: Node) -> Node:
        """A label alone does not say its group, so this keeps the index and sums over its one value."""
        index, zero = Node("name", self.index, (), node.span), Node("number", "0", (), node.span)
        term = Node("choice", "", (tree.chain(("==",), (index, self(index)), node.span), node, zero), node.span)
        return Node("comprehension", "sum", (term, index), node.span)

    def _position(self, node: Node) -> int | None:
        if self.shapes.calls(node, "other") and len(node.args) == 1:
            inner = self._position(node.args[0])
            return None if inner is None else 1 - inner
        return self.position if node.kind == "name" and node.text == self.index else None
