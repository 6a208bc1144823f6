"""The left side of an event's change, of a scenario's or of a prior: some elements of a variable."""

from __future__ import annotations

from typing import NamedTuple

from stdlang.ir import formulas
from stdlang.ir.equations import Assign, Loop, Variable
from stdlang.ir.nodes import Sub
from stdlang.semantics import flows, names
from stdlang.semantics.expressions import lower
from stdlang.semantics.scope import Env, Scope
from stdlang.syntax.tree import Node


class Target(NamedTuple):
    """`env` is what holds on the right side."""

    node: Node
    subs: tuple[Sub, ...]
    loops: tuple[Loop, ...]
    env: Env

    def assigned(self, scope: Scope, value: Node) -> Assign:
        return Assign(self.node.text, self.subs, self.loops, lower(scope, value, self.env), self.node.span)


def bound(scope: Scope, target: Node, variable: Variable, outer: Env) -> Target:
    if target.args:
        env = flows.bind_ends(scope, [target])
        subs = names.subscripts(scope, target, variable, env, lower)
    else:
        env = Env(implicit=[scope.bind(axis) for axis in variable.axes] or None)
        subs = [sub for place in env.implicit or () for sub in place.subs]
    over = flows.loops_of([formulas.ref(target.text, subs)])
    frame = tuple((place.axis.name, place) for place in env.implicit or ()) or tuple(
        (arg.text, env.indices[arg.text]) for arg in target.args if arg.text in env.indices
    )
    inner = flows.within(env, over)._replace(frame=frame, captures=outer.captures, strict=outer.strict)
    return Target(target, tuple(subs), over, inner)
