"""The module that `stdlang compile` writes."""

from __future__ import annotations

import pprint
import re
from dataclasses import replace
from typing import Any

import numpy as np

from stdlang.codegen import functions
from stdlang.codegen.functions import Constants
from stdlang.codegen.printer import HELPERS, touched
from stdlang.ir import formulas
from stdlang.ir.checked import AGES, WEIGHTS, Checked
from stdlang.ir.equations import Assign, Equations, Variable, define, extent
from stdlang.ir.formulas import Index
from stdlang.ir.operations import C_LIBRARY
from stdlang.ir.routines import Routine
from stdlang.symbolic import schedule
from stdlang.symbolic.kernels import Lowering

_FROM_NUMPY = ("exp", "log", "sqrt", "fabs", "floor", "ceil", "power", *C_LIBRARY)


def _with_overrides(equations: Equations) -> tuple[Equations, dict[str, str]]:
    """Make every parameter plain data, and say which variable takes an override of each.

    One whose default is a formula becomes `given + follows * formula`, where `given` is 0 until it is set.
    """
    variables, definitions, data = (
        dict(equations.variables),
        dict(equations.definitions),
        dict(equations.data),
    )
    inputs = {}
    for variable in equations.of_kind("param"):
        name = inputs[variable.name] = variable.name
        if name in data:
            continue
        first, *others = definitions[name]
        if isinstance(first.formula, float) and not others:
            data[name] = np.broadcast_to(definitions.pop(name)[0].formula, variable.shape)
            continue
        given, follows = f"{name}#given", f"{name}#follows"
        inputs[name] = given
        variables |= {
            name: replace(variable, kind="let"),
            given: replace(variable, name=given),
            follows: Variable(follows, "let"),
        }
        data |= {given: np.broadcast_to(0.0, variable.shape), follows: np.ones(())}
        indices = [Index("k", size, k) for k, size in enumerate(variable.shape)]
        defaults = [s._replace(formula=("weighted", formulas.ref(follows), s.formula)) for s in definitions[name]]
        definitions[name] = (*defaults, define(name, indices, formulas.ref(given, indices)))
    return Equations(variables, definitions, data, equations.terms), inputs


def module(model: Checked) -> str:
    equations, inputs = _with_overrides(model.equations)
    parameters = [v for v in model.equations.of_kind("param") if not v.hidden]
    states, outputs = equations.of_kind("state", "count"), equations.of_kind("output")
    lowering = Lowering(equations)
    by_state, pattern = lowering.slopes(equations.of_kind("state", "count", "lagged"))
    by_parameter, parameter_pattern = lowering.slopes([equations.variables[inputs[v.name]] for v in parameters])
    routines = {
        "_rates": lowering.rates(),
        "_slopes": by_state,
        "_parameter_slopes": by_parameter,
        "_outputs": lowering.values([v.name for v in outputs]),
        "_initial": _initial(equations),
    }
    grid = [AGES, WEIGHTS] if model.age else []
    wanted = [*inputs, *inputs.values(), *model.lags, *grid]
    constants, routines["_derive"] = _constants(equations, lowering, routines, wanted)
    places = constants.places
    bodies = [
        functions.function(name, routine, equations, constants, True, places if name == "_derive" else None)
        for name, routine in routines.items()
    ]
    layout = equations.layout
    used = functions.called(bodies, _FROM_NUMPY) | {
        word for body in bodies for part in body.parts for word in re.findall(r"\b(inf|nan)\b", "\n".join(part))
    }
    return (
        functions.templates()
        .get_template("module.py.j2")
        .render(
            title=repr(model.title),
            imports=[(name, f"arc{name[1:]}" if name[0] == "a" else name) for name in sorted(used)],
            states=_names(states),
            outputs=_names(outputs),
            parameters=[
                {
                    "name": repr(v.name),
                    "start": places[inputs[v.name]].start,
                    "shape": v.outer_shape,
                    "follows": places[f"{v.name}#follows"].start if inputs[v.name] != v.name else None,
                    "description": repr(v.description),
                }
                for v in parameters
            ],
            defaults=[
                (places[v.name], _literal(equations.data[v.name]), v.name.replace("#", "_"))
                for v in constants.variables
                if v.name in equations.data
            ],
            tables=[
                (
                    places[name].start,
                    _literal([equations.data[name].shape[1], *equations.data[name].flat], True),
                )
                for name in constants.tables
            ],
            size=extent(places),
            n=sum(v.size for v in states),
            n_outputs=sum(v.size for v in outputs),
            n_parameters=sum(v.size for v in parameters),
            given_starts=[
                (layout[v.name], _literal(equations.data[v.name])) for v in states if v.name in equations.data
            ],
            infected=[layout[v.name] for v in states if v.infected],
            lags=[places[name].start for name in model.lags],
            copies=[(layout[copy], model.lags.index(of.lag), layout[of.state]) for copy, of in model.lagged.items()],
            width=extent(layout),
            grid=[places[name] for name in grid],
            has_events=bool(model.events),
            pattern=pattern,
            parameter_pattern=parameter_pattern,
            entries=sum(v.size for v in by_state.results),
            parameter_entries=sum(v.size for v in by_parameter.results),
            functions={body.name: body for body in bodies},
            helpers=functions.called(bodies, HELPERS),
        )
    )


def _initial(equations: Equations) -> Routine:
    """Initial values may read each other, so they are computed as work and then copied out."""
    states = [v for v in equations.of_kind("state") if v.name not in equations.data]
    renamed = {v.name: f"{v.name}#0" for v in states}

    def rename(statement: Assign) -> Assign:
        formula = formulas.replace_leaves(
            statement.formula,
            lambda leaf: ("ref", renamed.get(leaf[1], leaf[1]), leaf[2]) if leaf[0] == "ref" else leaf,
        )
        return statement._replace(name=renamed.get(statement.name, statement.name), formula=formula)

    variables = equations.variables | {renamed[v.name]: replace(v, name=renamed[v.name], kind="let") for v in states}
    definitions = {renamed.get(name, name): tuple(map(rename, group)) for name, group in equations.definitions.items()}
    results, statements = [], []
    for k, v in enumerate(equations.of_kind("state")):
        indices = [Index("k", size, serial) for serial, size in enumerate(v.shape)]
        results.append(Variable(f"result#{k}", "let", v.shape, description=v.name))
        statements.append(define(results[-1].name, indices, formulas.ref(renamed.get(v.name, v.name), indices)))
    known = {name for name in equations.variables if equations.is_static(name)} | equations.layout.keys()
    return schedule.routine(Equations(variables, definitions, {}, ()), results, statements, known)


def _constants(
    equations: Equations, lowering: Lowering, routines: dict[str, Routine], wanted: list[str]
) -> tuple[Constants, Routine]:
    """The layout of p, and the routine that computes its derived part."""
    hoisted = lowering.hoister.hoisted
    variables = equations.variables | {name: variable for name, (variable, _) in hoisted.items()}
    whole = Equations(variables, equations.definitions | {n: (s,) for n, (_, s) in hoisted.items()}, equations.data, ())
    read = [name for routine in routines.values() for name in touched(routine.nests)]
    goals = [name for name in (*wanted, *read) if name in variables and equations.is_static(name)]
    needed = set(whole.needed(goals, ()))
    order = [name for name in (*whole.data, *whole.definitions) if name in needed]
    statements = [s for name in order for s in whole.definitions.get(name, ())]
    steps = [step for routine in routines.values() for nest in routine.nests for step in nest.steps]
    tables = functions.tables_of([*(s.formula for s in statements), *(step.formula for step in steps)])
    derived = [variables[name] for name in order if name in whole.definitions]
    constants = Constants([variables[name] for name in order if name not in tables], tables)
    return constants, schedule.routine(whole, derived, statements, set(order))


def _names(variables: list[Variable]) -> list[str]:
    """Python for the names of the elements, short however many there are."""
    found = []
    for v in variables:
        axes = (repr(axis.labels) if isinstance(axis.labels, range) else repr(tuple(axis.labels)) for axis in v.axes)
        found.append(f"*_elements({v.name!r}, {', '.join(axes)})" if v.axes else repr(v.name))
    return found


def _literal(values: Any, as_list: bool = False) -> str:
    flat = np.ravel(values)
    if not as_list and (flat == flat[0]).all():
        return repr(float(flat[0]))
    return pprint.pformat([float(x) for x in flat], width=100, compact=True).replace("\n", "\n       ")
