"""Fill in the subscripts that an expression leaves out, from the indices in scope."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from stdlang.base.errors import Diagnostic, Mistake, listing
from stdlang.semantics.shorthand.shapes import Shapes
from stdlang.syntax.tree import Node


class InScope(NamedTuple):
    """What holds at one place in an expression."""

    indices: dict[str, list[str]] = {}  # by group: those of the innermost `for`, or else of the statement
    arguments: frozenset[str] | None = None  # in a function's body
    whole_arrays: bool = False  # the checker runs over the elements of the names without subscripts, as in sum(x)
    in_knots: bool = False  # the lists of an input do not run over groups, so their entries can use its indices

    def entering(self, shapes: Shapes, indices: Iterable[str]) -> InScope:
        inner: dict[str, list[str]] = {}
        for index in indices:
            if index in shapes.groups:
                inner.setdefault(shapes.groups[index], []).append(index)
        return self._replace(indices=self.indices | inner)


def filled(shapes: Shapes, node: Node, scope: InScope) -> Node:
    try:
        if shapes.is_incomplete(node) and node.text not in (scope.arguments or ()):
            return node if scope.whole_arrays and not node.args else completed(shapes, node, scope)
        if shapes.is_whole_total(node):
            return _whole_total(shapes, node, scope)
    except Mistake as mistake:
        # A function that is never called may be wrong, so the checker judges its body at each call.
        return shapes.note(mistake, node) if scope.arguments is None else node
    if not node.args:
        return node
    if node.kind == "comprehension":
        scope = scope.entering(shapes, (index.text for index in node.args[1:]))
    elif node.kind == "list" and not scope.in_knots:
        scope = scope._replace(indices={})
    args = (filled(shapes, arg, scope) if shapes.is_value(node, arg) else arg for arg in node.args)
    return node._replace(args=tuple(args))


def completed(shapes: Shapes, node: Node, scope: InScope, axes: Sequence[str] = ()) -> Node:
    """The array with a subscript for each of its axes, or for each of `axes`."""
    axes = axes or shapes.axes[node.text]
    given = by_group(shapes, node, axes, scope)
    args = [given[group].pop(0) if group in given else _index(shapes, node, group, scope) for group in axes]
    return node._replace(kind="subscript", args=tuple(args))


def by_group(shapes: Shapes, node: Node, axes: Sequence[str], scope: InScope) -> dict[str, list[Node]]:
    """The subscripts that are written, under the groups that they belong to."""
    given: dict[str, list[Node]] = {}
    for arg in node.args:
        given.setdefault(_group_of(shapes, node, arg, axes, scope), []).append(arg)
    for group in axes:
        count = len(given.get(group, ()))
        if count > axes.count(group):
            message = f"'{node.text}' has too many subscripts of '{group}'"
            raise Mistake("E103", message, node.span, f"write {shapes.written(node.text)}")
        if count < axes.count(group) > 1:
            hint = f"write out its subscripts, with an index for each: index i, j in {group}"
            raise Mistake("E119", f"{shapes.written(node.text)} runs over '{group}' more than once", node.span, hint)
    return given


def _group_of(shapes: Shapes, node: Node, arg: Node, axes: Sequence[str], scope: InScope) -> str:
    base, groups = shapes.base(arg), list(dict.fromkeys(axes))
    is_index = base.kind == "name" and base.text in shapes.groups
    if base.kind == "name" and base.text in (scope.arguments or ()):
        found = groups
    elif is_index and shapes.groups[base.text] in groups:
        found = [shapes.groups[base.text]]
    elif base.kind in ("name", "string", "number"):
        found = [group for group in groups if shapes.has_label(group, base.text)]
    else:
        found = [group for group in groups if (axis := shapes.find_axis(group)) and isinstance(axis.labels, range)]
    if len(found) == 1:
        return found[0]
    hint = f"write out all the subscripts, in the order {shapes.written(node.text)}"
    if found:
        raise Mistake("E119", f"this subscript fits more than one group: {listing(found)}", arg.span, hint)
    hint = f"use a label or an index of one of its groups: {shapes.written(node.text)}"
    raise Mistake("E106" if is_index else "E104", f"this subscript fits no group of '{node.text}'", arg.span, hint)


def _index(shapes: Shapes, node: Node, group: str, scope: InScope) -> Node:
    candidates = scope.indices.get(group, [])
    if len(candidates) == 1:
        return Node("name", candidates[0], (), node.span)
    if not candidates:
        total = "integral" if group == shapes.age else "sum"
        message = f"'{node.text}' needs subscripts, as no index of '{group}' is in scope"
        hint = f"write {shapes.written(node.text)} with '{group}' on the left too, or {total}(... for {group})"
        hint += "" if group == shapes.age else ", or name one label"
        raise Mistake("E103", message, node.span, hint)
    if len(set(candidates)) == 1:
        hint = f"declare two, and write out the subscripts: index i, j in {group}"
    else:
        hint = "write " + " or ".join(f"{node.text}[{index}]" for index in candidates)
    raise Mistake("E119", f"more than one index of '{group}' is in scope for '{node.text}'", node.span, hint)


def common_axes(shapes: Shapes, node: Node, scope: InScope) -> set[tuple[str, ...]] | None:
    """The axes of the arrays that have no subscripts; None if some array has only part of its own."""
    arrays = _arrays(shapes, node, scope)
    return None if any(array.args for array, _ in arrays) else {shapes.axes[array.text] for array, _ in arrays}


def _arrays(shapes: Shapes, node: Node, scope: InScope) -> list[tuple[Node, frozenset[str]]]:
    return [found for found in shapes.incomplete(node) if found[0].text not in (scope.arguments or ())]


def elementwise(shapes: Shapes, node: Node, scope: InScope) -> Node:
    """An expression in whole arrays of one shape. They are matched by element, even inside a `for`."""
    for array, summed in _arrays(shapes, node, scope):
        if groups := [group for group in shapes.axes[array.text] if group in summed and not array.args]:
            message = (
                f"'{array.text}' is taken as a whole array here, so it does not follow the 'for' over '{groups[0]}'"
            )
            hint = f"write {shapes.written(array.text)}, or name the inner sum with let"
            shapes.problems.append(Diagnostic("W008", message, array.span, hint))
    return filled(shapes, node, scope._replace(whole_arrays=True))


def _whole_total(shapes: Shapes, node: Node, scope: InScope) -> Node:
    """A sum without `for` runs over every axis that has no subscript, and an integral over age."""
    body, is_sum = node.args[0], node.text == "sum"
    found = common_axes(shapes, body, scope)
    if found is not None and len(found) <= 1:
        if all(shapes.age not in axes if is_sum else axes == (shapes.age,) for axes in found):
            return node._replace(args=(elementwise(shapes, body, scope),))
    free: dict[str, None] = {}
    for array, summed in _arrays(shapes, body, scope):
        given = by_group(shapes, array, shapes.axes[array.text], scope)
        free |= dict.fromkeys(group for group in shapes.axes[array.text] if group not in {*given, *summed})
    over = [group for group in free if is_sum or group == shapes.age]
    if not over:
        return node._replace(args=(filled(shapes, body, scope._replace(whole_arrays=False)),))
    if held := [group for group in over if group in scope.indices or group in (scope.arguments or ())]:
        choices = filter(None, ([group for group in over if group not in held], over))
        hint = "write " + " or ".join(f"{node.text}(... for {', '.join(groups)})" for groups in choices)
        raise Mistake("E119", f"it is not clear whether this {node.text} runs over '{held[0]}'", node.span, hint)
    indices = (Node("name", group, (), node.span) for group in over)
    total = node._replace(kind="comprehension", args=(body, *indices))
    return filled(shapes, total, scope._replace(whole_arrays=False))
