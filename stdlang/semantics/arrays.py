"""Arrays that are written out as lists, or read from tables."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from stdlang.base.errors import Mistake
from stdlang.ir import formulas
from stdlang.ir.equations import Assign
from stdlang.ir.nodes import Formula, Sub
from stdlang.semantics import tabular
from stdlang.semantics.names import Lower
from stdlang.semantics.scope import Env, Scope
from stdlang.syntax.tree import Node
from stdlang.tables.arrays import Dimension, array


def is_array(scope: Scope, node: Node) -> bool:
    return node.kind == "list" or tabular.is_table(scope, node)


def anonymous(scope: Scope, node: Node, env: Env, lower: Lower) -> Formula:
    """A list or a table inside a formula runs over the indices of the declaration."""
    indices = [index for _, place in env.frame for index in place.indices]
    name = scope.hidden("list", (index.size for index in indices))
    fill(scope, name, node, env, lower)
    return formulas.ref(name, indices)


def fill(scope: Scope, name: str, node: Node, env: Env, lower: Lower) -> None:
    """Give a variable the values of a list or a table."""
    if not env.frame or any(place.axis.is_age for _, place in env.frame):
        hint = "give the declaration one index for each dimension, as in a[risk]"
        if env.frame:
            hint = 'for values by age, declare input f = linear("file") and write f(a)'
        raise Mistake("E112", "a list or a table needs groups to run over", node.span, hint)
    if node.kind != "list":
        dimensions = [Dimension(place.axis.name, index, place.axis.labels) for index, place in env.frame]
        with tabular.opened(scope, node) as (table, column):
            scope.data[name] = array(table, dimensions, column)
        return
    inner = env._replace(indices={}, frame=())
    items = list(_leaves(node, env, 0))
    plain = [_plain_number(item) for item in items]
    if None in plain:
        scope.spend(-len(items))  # the limit is on formulas, not on the length of a list
    values = [lower(scope, item, inner) if value is None else value for item, value in zip(items, plain, strict=True)]
    shape = scope.variables[name].shape
    if all(isinstance(value, float) for value in values):
        scope.data[name] = np.array(values).reshape(shape)
        return
    places = (tuple(Sub(None, k) for k in place) for place in np.ndindex(shape))
    scope.define(name, [Assign(name, at, (), v, item.span) for at, v, item in zip(places, values, items, strict=True)])


def _plain_number(node: Node) -> float | None:
    return float(node.text) if node.kind == "number" and math.isfinite(float(node.text)) else None


def _leaves(node: Node, env: Env, level: int) -> Iterator[Node]:
    if level == len(env.frame) and node.kind != "list":
        yield node
        return
    if level == len(env.frame) or node.kind != "list" or len(node.args) != env.frame[level][1].axis.sizes[0]:
        shape = " × ".join(str(place.axis.sizes[0]) for _, place in env.frame)
        found = f"a list of {len(node.args)}" if node.kind == "list" else "a single value"
        groups = " and ".join(f"'{place.axis.name}'" for _, place in env.frame)
        hint = f"give one value for each label of {groups}; a decimal mark is a point"
        raise Mistake("E112", f"expected {shape} values, but here is {found}", node.span, hint)
    for item in node.args:
        yield from _leaves(item, env, level + 1)
