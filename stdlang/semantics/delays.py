"""`delay(x, tau)`: x, computed from copies of the states that the integrator fills from its history."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stdlang.base.errors import Mistake
from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.checked import START, Lagged
from stdlang.ir.nodes import TIME, Formula, Leaf, Ref
from stdlang.semantics import builtins
from stdlang.semantics.names import Lower
from stdlang.semantics.scope import Env, Scope
from stdlang.syntax.tree import Node


def delayed(scope: Scope, node: Node, env: Env, lower: Lower) -> Formula:
    builtins.check_count(node, 2, "x, tau")
    value, length = (lower(scope, arg, env) for arg in node.args)
    if not scope.is_static(length) or formulas.free_indices(length):
        hint = "use a parameter; for a lag that differs by group, write one delay for each label"
        raise Mistake("E301", "a lag is one number that stays the same through a run", node.args[1].span, hint)
    lag = scope.named("lag", length)
    tag = f"lag{[*scope.delayed, lag].index(lag) + 1}"

    def earlier(leaf: Leaf) -> Formula:
        if leaf == TIME:
            scope.constant(START, "start", np.array(scope.start or 0.0), "param")
            return formulas.make(op.MAX, formulas.minus(TIME, formulas.ref(lag)), formulas.ref(START))
        if not isinstance(leaf, Ref):
            return leaf
        variable = scope.variables.get(leaf.name)
        if variable and variable.kind in ("lagged", "count"):
            hint = "delay the states themselves, by the sum of the lags"
            raise Mistake("E301", "a delay cannot hold another delay or a count", node.span, hint)
        if not variable or variable.kind != "state":
            return leaf
        copy = f"{variable.name}#{tag}"
        scope.variables[copy] = replace(
            variable, name=copy, kind="lagged", span=node.span, stem=f"{variable.name}_{tag}"
        )
        scope.lagged[copy] = Lagged(variable.name, lag)
        scope.moving.add(copy)
        return Ref(copy, leaf.subs)

    result = scope.copied(value, tag, earlier, in_time=True)
    scope.delayed.setdefault(lag, []).append(result)
    return result
