"""A model extended by its derivative in one direction of the parameters.

Every quantity x gains a twin, d#x. The twins of the parameters hold the direction. The twin of the time
is 0, but for the moment of an event, when it says how far the event moves.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stdlang.ir import formulas
from stdlang.ir.checked import START, Checked, Lagged, tangent_of
from stdlang.ir.equations import Assign, Equations, Variable
from stdlang.ir.formulas import TIME, Formula
from stdlang.symbolic.translate import chained, partials


def tangent(model: Checked) -> Checked:
    equations = model.equations
    roots = [v.name for v in equations.of_kind("param", "state", "count", "lagged") if v.name != START]
    varying = equations.depending_on([*roots, *model.starts.values(), "t"])

    def derivative(statement: Assign) -> Assign:
        slopes = partials(statement.formula, lambda leaf: leaf == TIME or leaf[1] in varying)
        terms = [_term(slope, leaf) for leaf, slope in slopes.items()]
        return statement._replace(name=tangent_of(statement.name), formula=formulas.add(*terms))

    variables = {**equations.variables, tangent_of("t"): Variable(tangent_of("t"), "param")}
    data = {**equations.data, tangent_of("t"): np.zeros(())}
    for name, variable in equations.variables.items():
        if name in varying:
            variables[tangent_of(name)] = replace(variable, name=tangent_of(name), infected=False, signed=True)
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


def _term(slope: Formula, leaf: Formula) -> Formula:
    change = formulas.ref(tangent_of("t")) if leaf == TIME else ("ref", tangent_of(leaf[1]), leaf[2])
    if any(formulas.parts(slope, "pow", "divide", "log")):  # it may be infinite where nothing changes
        return formulas.make("if", formulas.make("eq", change, 0.0), 0.0, chained(slope, change))
    return chained(slope, change)
