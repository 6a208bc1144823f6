"""`cover(t - 1)` reads a grouped input, whose subscripts are then filled in like those of any other name."""

from __future__ import annotations

from stdlang.syntax import tree
from stdlang.syntax.tree import Node


def expand(statements: list[tree.Statement]) -> list[tree.Statement]:
    declarations = (s for s in statements if isinstance(s, tree.Declaration))
    grouped = {s.name.text for s in declarations if s.keyword == "input" and s.name.args}

    def split(node: Node) -> Node:
        args = tuple(map(split, node.args))
        if node.kind == "call" and node.text in grouped and len(args) == 1:
            return node._replace(kind="input_at", args=(Node("name", node.text, (), node.span), *args))
        return node._replace(args=args)

    return [tree.with_expressions(statement, split) for statement in statements] if grouped else statements
