"""Flows and equations → the terms of the time derivatives."""

from __future__ import annotations

from collections import Counter

import numpy as np

from stdlang.base.arrays import Ints
from stdlang.base.errors import Mistake
from stdlang.ir import formulas
from stdlang.ir.checked import WEIGHTS, End, Flow
from stdlang.ir.equations import Assign, Loop, flat_positions
from stdlang.ir.nodes import Formula, Index, Ref, Sub
from stdlang.semantics import age, names
from stdlang.semantics.expressions import lower
from stdlang.semantics.scope import Bound, Env, Scope
from stdlang.syntax import tree
from stdlang.syntax.tree import Node


def bind_ends(scope: Scope, ends: list[Node]) -> Env:
    """Give a value to every index in the subscripts."""
    written = (part.text for end in ends for arg in end.args for part in tree.walk(arg) if part.kind == "name")
    return Env(indices={name: scope.bind(scope.axes[name]) for name in sorted(set(written) & scope.axes.keys())})


def loops_of(references: list[Ref]) -> tuple[Loop, ...]:
    """The values of the indices for which every reference exists."""
    found: dict[Index, Loop] = {}
    for sub in (sub for reference in references for sub in reference.subs):
        if sub.of:
            known = found.get(sub.of, Loop(sub.of, 0, sub.of.size))
            found[sub.of] = Loop(sub.of, max(known.start, -sub.offset), min(known.stop, sub.of.size - sub.offset))
    return tuple(found.values())


def within(env: Env, over: tuple[Loop, ...]) -> Env:
    ranges = {loop.over: range(loop.start, loop.stop) for loop in over}
    return env._replace(indices={n: p for n, p in env.indices.items() if p.indices[0] in ranges}, ranges=ranges)


def _end(scope: Scope, node: Node, env: Env, verb: tree.Verb) -> Ref:
    variable = names.lookup(scope, node)
    if variable.kind != "state":
        hint = f"declare it with: compartment {node.text} = its initial value"
        raise Mistake("E115", f"'{node.text}' is not a compartment", node.span, hint)
    if verb == "birth":
        return age.newborns(scope, node, variable, env, lower)
    return formulas.ref(node.text, names.subscripts(scope, node, variable, env, lower))


def add_flow(scope: Scope, flow: tree.Flow) -> None:
    nodes = tree.ends(flow)
    if not nodes or flow.verb == "infect" and not flow.targets:
        hint = "write infect S -> I : rate" if flow.verb == "infect" else "write flow S -> : rate"
        raise Mistake("E115", "this flow lacks an end", flow.span, hint)
    if any(part.text in scope.unreadable for end in nodes for part in tree.walk(end)):
        return
    env = bind_ends(scope, nodes)
    ends = []
    for node in nodes:
        with scope.reading(flow.span):
            ends.append(_end(scope, node, env, flow.verb))
    if len(ends) < len(nodes):
        lower(scope, flow.rate, env._replace(indices={name: scope.bind(axis) for name, axis in scope.axes.items()}))
        return
    over = loops_of(ends)
    scope.check_size(Assign("", (), over, 0.0).count_of_passes, flow.span)
    frame = tuple(
        (name, place) for index in over for name, place in env.indices.items() if place.indices[0] == index.over
    )
    rate = lower(scope, flow.rate, within(env, over)._replace(frame=frame))
    if any(loop.stop <= loop.start for loop in over):
        return
    made = Flow(flow.verb, *_sides(flow, ends), over, rate, flow.span)
    scope.flows.append(made)
    if flow.verb == "birth":
        age.add_births(scope, ends[0], over, rate)
        return
    for end, change in made.changes:
        share = formulas.mul(float(change), *_weights(list(env.indices.values()), end.subs), rate)
        scope.terms.append(Assign(end.name, end.subs, over, share, flow.span, flow.verb == "infect" and change > 0))


def _sides(flow: tree.Flow, states: list[Ref]) -> tuple[tuple[End, ...], tuple[End, ...]]:
    """What stands on both sides of several ends cancels, so that `S + I -> 2 I` is one new infection."""
    taken, given = Counter[Ref](), Counter[Ref]()
    for k, (state, end) in enumerate(zip(states, (*flow.sources, *flow.targets), strict=True)):
        (taken if k < len(flow.sources) else given)[state] += end.multiple
    if flow.has_several_ends:
        taken, given = taken - given, given - taken
    return tuple(End(*item) for item in taken.items()), tuple(End(*item) for item in given.items())


def _weights(places: list[Bound], subs: tuple[Sub, ...]) -> list[Formula]:
    """A rate is a density in age, so an end that lacks an age gets its integral."""
    return [formulas.ref(WEIGHTS, p.subs) for p in places if p.axis.is_age and p.subs[0] not in subs]


def check_equations(scope: Scope) -> None:
    """Each state has flows, or one equation."""
    given: dict[str, Ints] = {}
    for flow in sorted(scope.flows, key=lambda flow: flow.verb != "equation"):
        for end, _ in flow.changes:
            if flow.verb == "birth" or flow.verb != "equation" and end.name not in given:
                continue
            variable = scope.variables[end.name]
            lines = given.setdefault(end.name, np.zeros(variable.size, np.int64))
            places = flat_positions(end.subs, variable.shape, flow.loops)
            if lines[places].any():
                hint = f"it has an equation on line {lines[places].max()}; add this to it, or use flows only"
                scope.report("E116", f"'{end.name}' has flows or one equation, not both", flow.span, hint)
            elif flow.verb == "equation":
                lines[places] = flow.span.line
