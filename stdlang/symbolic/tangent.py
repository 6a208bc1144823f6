"""A model extended by its derivative in one direction of the parameters.

Every quantity gains a tangent. Those of the parameters hold the direction. That of the time is 0, except at an event,
when it says how far the event moves.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.checked import START, Checked, Lagged, tangent_of
from stdlang.ir.equations import Assign, Equations, Variable
from stdlang.ir.nodes import Formula, Ref, Time
from stdlang.symbolic.translate import chained, partials


def tangent(model: Checked) -> Checked:
    equations = model.equations
    roots = [v.name for v in equations.of_kind("param", "state", "count", "lagged") if v.name != START]
    varying = equations.depending_on([*roots, *(erlang.start for erlang in model.erlangs.values()), "t"])

    def derivative(statement: Assign) -> Assign:
        found = partials(statement.formula, lambda leaf: isinstance(leaf, Time) or leaf.name in varying)
        terms = [_term(partial, leaf) for leaf, partial in found.items()]
        return statement._replace(name=tangent_of(statement.name), formula=formulas.add(*terms))

    variables = {
        **equations.variables,
        tangent_of("t"): Variable(tangent_of("t"), "param", stem="tangent_t", is_tangent=True),
    }
    data = {**equations.data, tangent_of("t"): np.zeros(())}
    for name, variable in equations.variables.items():
        if name in varying:
            variables[tangent_of(name)] = replace(
                variable,
                name=tangent_of(name),
                infected=False,
                signed=True,
                stem=f"tangent_{variable.label}",
                is_tangent=True,
            )
            if name in equations.data:
                data[tangent_of(name)] = np.zeros(variable.shape)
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


def _term(partial: Formula, leaf: Ref | Time) -> Formula:
    change = Ref(tangent_of("t")) if isinstance(leaf, Time) else Ref(tangent_of(leaf.name), leaf.subs)
    if formulas.uses(partial, op.POW, op.DIVIDE, op.LOG):  # it may be infinite where nothing changes
        return op.IF(op.EQ(change, 0.0), 0.0, chained(partial, change))
    return chained(partial, change)
