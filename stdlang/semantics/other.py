"""`other(sex)`: a choice between the two labels, so that the index stays symbolic."""

from __future__ import annotations

from stdlang.base.errors import Mistake
from stdlang.base.wording import counted
from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.nodes import Formula, Sub
from stdlang.semantics import builtins, names
from stdlang.semantics.names import Lower
from stdlang.semantics.scope import Bound, Env, Scope
from stdlang.syntax.tree import Node


def position_in(scope: Scope, node: Node) -> int | None:
    """Which operand is a call of `other`, if the node can take a label."""
    if node.kind in ("subscript", "chain", "call") and "other" not in scope.functions and "other" not in scope.curves:
        return next((k for k, arg in enumerate(node.args) if arg[:2] == ("call", "other")), None)
    return None


def choice(scope: Scope, node: Node, position: int, env: Env, lower: Lower) -> Formula:
    call = node.args[position]
    own = _place(scope, call, env)
    name = Node("name", f"other({call.args[0].text})", (), call.span)
    fixed = node._replace(args=(*node.args[:position], name, *node.args[position + 1 :]))
    is_first = formulas.same(own.subs[0], Sub(None, 0))
    branches = []
    for label, wanted in ((1, True), (0, False)):
        indices = env.indices | {name.text: Bound(own.axis, (Sub(None, label),))}
        branches.append(lower(scope, fixed, env._replace(indices=indices, guards=(*env.guards, (is_first, wanted)))))
    return formulas.make(op.IF, is_first, *branches)


def misplaced(scope: Scope, node: Node, env: Env) -> Formula:
    hint = "use it as a subscript or in a comparison, as in x[other(sex)]"
    raise Mistake("E122", "other(...) is a label, not a number", node.span, hint)


def _place(scope: Scope, call: Node, env: Env) -> Bound:
    builtins.check_count(call, 1, "sex")
    arg = names.unalias(call.args[0], env)[0]
    place = names.bound_index(call.args[0], env)
    if not place and arg.kind == "name" and arg.text in scope.axes:
        names.lookup(scope, arg)
    if not place and arg.kind in ("name", "string"):
        groups = [group for group, labels in scope.labels.items() if arg.text in labels]
        if len(groups) == 1:
            place = Bound(scope.axes[groups[0]], (Sub(None, scope.labels[groups[0]][arg.text]),))
    if not place or place.axis.is_age:
        raise Mistake("E122", "other takes an index or a label of one group", call.span, "write other(sex)")
    if place.axis.sizes != (2,):
        message = f"other needs a group of two, and '{place.axis.name}' has {counted(place.axis.sizes[0], 'label')}"
        raise Mistake("E122", message, call.span, "sum over the rest, as in sum(x[j] for j if j != i)")
    return place
