"""A model extended by its derivatives in several directions of the parameters at once.

Every quantity gains a tangent, with a last axis for the directions, so that they lie side by side in SIMD lanes. The
tangents of the parameters hold the directions. That of the time is 0, except at an event, when it says how far the
event moves.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.checked import START, Checked, Lagged, tangent_of
from stdlang.ir.equations import Assign, Axis, Equations, Loop, Variable, standard
from stdlang.ir.nodes import Formula, Index, Ref, Sub, Time
from stdlang.symbolic.translate import chained, partials


def tangent(model: Checked, directions: int) -> Checked:
    equations = model.equations
    axis = Axis("direction", range(directions), (directions,))
    along = Index(axis.name, directions, -1)  # no index of a spec has this serial, even in a group of the same name
    roots = [v.name for v in equations.of_kind("param", "state", "count", "lagged") if v.name != START]
    varying = equations.depending_on([*roots, *(erlang.start for erlang in model.erlangs.values()), "t"])

    def derivative(statement: Assign) -> Assign:
        found = partials(statement.formula, lambda leaf: isinstance(leaf, Time) or leaf.name in varying)
        terms = [_term(partial, leaf, Sub(along)) for leaf, partial in found.items()]
        subs, loops = (*statement.subs, Sub(along)), (*statement.loops, Loop(along, 0, directions))
        return standard(
            statement._replace(name=tangent_of(statement.name), subs=subs, loops=loops, formula=formulas.add(*terms))
        )

    time = Variable(tangent_of("t"), "param", axis.sizes, (axis,), stem="tangent_t", is_tangent=True)
    variables = {**equations.variables, time.name: time}
    data = {**equations.data, time.name: np.zeros(directions)}
    for name, variable in equations.variables.items():
        if name in varying:
            variables[tangent_of(name)] = replace(
                variable,
                name=tangent_of(name),
                shape=(*variable.shape, directions),
                axes=(*variable.axes, axis),
                infected=False,
                signed=True,
                stem=f"tangent_{variable.label}",
                is_tangent=True,
            )
            if name in equations.data:
                data[tangent_of(name)] = np.zeros((*variable.shape, directions))
    definitions = {}
    for name, statements in equations.definitions.items():
        definitions[name] = statements
        if name in varying:
            definitions[tangent_of(name)] = tuple(map(derivative, statements))
    return replace(
        model,
        equations=Equations(variables, definitions, data, (*equations.terms, *map(derivative, equations.terms))),
        events=tuple(e._replace(changes=(*e.changes, *map(derivative, e.changes))) for e in model.events),
        lagged=model.lagged
        | {tangent_of(copy): Lagged(tangent_of(of.state), of.lag) for copy, of in model.lagged.items()},
    )


def _term(partial: Formula, leaf: Ref | Time, direction: Sub) -> Formula:
    name, subs = ("t", ()) if isinstance(leaf, Time) else (leaf.name, leaf.subs)
    change = Ref(tangent_of(name), (*subs, direction))
    if formulas.uses(partial, op.POW, op.DIVIDE, op.LOG):  # it may be infinite where nothing changes
        return op.IF(op.EQ(change, 0.0), 0.0, chained(partial, change))
    return chained(partial, change)
