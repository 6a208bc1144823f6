"""The module that `stdlang compile` writes."""

from __future__ import annotations

import math
import pprint
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import SpecError
from stdlang.codegen import functions
from stdlang.codegen.functions import Constants
from stdlang.codegen.printer import Needs, touched
from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.checked import AGES, WEIGHTS, Checked
from stdlang.ir.equations import Assign, Equations, Variable, define, extent, indices_of
from stdlang.ir.nodes import Ref
from stdlang.ir.routines import Routine
from stdlang.symbolic import schedule
from stdlang.symbolic.kernels import Lowering, copies


class _Input(NamedTuple):
    """The variable that takes an override of a parameter, and the flag that it still follows its formula."""

    given: str
    follows: str = ""


def _with_overrides(equations: Equations) -> tuple[Equations, dict[str, _Input]]:
    """Make every parameter plain data, and say which variable takes an override of each.

    One whose default is a formula becomes `given + follows * formula`, where `given` is 0 until it is set.
    """
    variables, definitions, data = (dict(equations.variables), dict(equations.definitions), dict(equations.data))
    inputs = {}
    for variable in equations.of_kind("param"):
        name = variable.name
        inputs[name] = _Input(name)
        if name in data:
            continue
        first, *others = definitions[name]
        if isinstance(first.formula, float) and not others:
            data[name] = np.broadcast_to(first.formula, variable.shape)
            del definitions[name]
            continue
        given, follows = f"{name}#given", f"{name}#follows"
        inputs[name] = _Input(given, follows)
        variables |= {
            name: replace(variable, kind="let"),
            given: replace(variable, name=given, stem=f"{variable.label}_given"),
            follows: Variable(follows, "let", stem=f"{variable.label}_follows"),
        }
        data |= {given: np.broadcast_to(0.0, variable.shape), follows: np.ones(())}
        indices = indices_of(variable.shape)
        defaults = [s._replace(formula=op.TIMES_OR_ZERO(Ref(follows), s.formula)) for s in definitions[name]]
        definitions[name] = (*defaults, define(name, indices, formulas.ref(given, indices)))
    return Equations(variables, definitions, data, equations.terms), inputs


def module(model: Checked) -> str:
    equations, inputs = _with_overrides(model.equations)
    parameters = [v for v in model.equations.of_kind("param") if not v.hidden]
    states, outputs = equations.of_kind("state", "count"), equations.of_kind("output")
    lowering = Lowering(equations)
    by_state, pattern = lowering.jacobian(equations.of_kind("state", "count", "lagged"))
    by_parameter, parameter_pattern = lowering.jacobian([equations.variables[inputs[v.name].given] for v in parameters])
    routines = {
        "_rates": lowering.rates(),
        "_jacobian": by_state,
        "_parameter_jacobian": by_parameter,
        "_outputs": lowering.values([v.name for v in outputs]),
        "_initial": _initial(lowering),
    }
    grid = [AGES, WEIGHTS] if model.age else []
    knots = {given.table: given.name for given in model.inputs if given.computed}
    wanted = [*inputs, *(item.given for item in inputs.values()), *model.lags, *grid, *knots]
    constants, routines["_derive"] = _constants(equations, lowering, routines, wanted)
    places, needs = constants.places, Needs()
    bodies = [
        functions.function(name, routine, equations, constants, needs, True, places if name == "_derive" else None)
        for name, routine in routines.items()
    ]
    layout = equations.layout
    called = {o.code.call: _home(o) for o in needs.operations - {op.IF} if o.code.call and not o.code.body}
    return (
        functions.templates()
        .get_template("module.py.j2")
        .render(
            title=repr(model.title),
            imports=sorted([*called.items(), *((name, f"np.{name}") for name in needs.constants)]),
            uses_math=any(home.startswith("math.") for home in called.values())
            or any(code.uses_math for code in needs.helpers()),
            states=_names(states),
            outputs=_names(outputs),
            parameters=[
                {
                    "name": repr(v.name),
                    "start": places[inputs[v.name].given].start,
                    "shape": v.outer_shape,
                    "follows": places[inputs[v.name].follows].start if inputs[v.name].follows else None,
                    "description": repr(v.description),
                }
                for v in parameters
            ],
            defaults=[
                (places[v.name], _literal(equations.data[v.name]), v.label)
                for v in constants.variables
                if v.name in equations.data
            ],
            tables=[
                (places[name].start, _listed([equations.data[name].shape[1], *equations.data[name].flat]))
                for name in constants.tables
            ],
            size=extent(places),
            n=sum(v.size for v in states),
            n_outputs=sum(v.size for v in outputs),
            n_parameters=sum(v.size for v in parameters),
            given_starts=[
                (layout[v.name], _literal(equations.data[v.name])) for v in states if v.name in equations.data
            ],
            infected=[part for v in states for part in _infected(v, layout[v.name].start)],
            lags=[places[name].start for name in model.lags],
            copies=[(layout[copy], model.lags.index(of.lag), layout[of.state]) for copy, of in model.lagged.items()],
            width=extent(layout),
            grid=[places[name] for name in grid],
            knots=[(repr(name), places[table], equations.variables[table].shape) for table, name in knots.items()],
            start=model.start,
            at_equilibrium=model.at_equilibrium,
            has_events=bool(model.events),
            pattern=pattern,
            parameter_pattern=parameter_pattern,
            entries=sum(v.size for v in by_state.results),
            parameter_entries=sum(v.size for v in by_parameter.results),
            functions={body.name: body for body in bodies},
            helpers=needs.helpers(),
            has_tables=bool(constants.tables),
        )
    )


def _home(operation: op.Operation) -> str:
    """Where the module finds a function that kernels take from the C library."""
    name = getattr(operation.value, "__name__", "")
    if isinstance(operation.value, np.ufunc) and getattr(np, name, None) is operation.value:
        return f"np.{name}"
    if hasattr(math, operation.code.call):
        return f"math.{operation.code.call}"
    raise SpecError(f"a standalone module cannot compute {operation.name}, which is in neither numpy nor math.")


def _initial(lowering: Lowering) -> Routine:
    """Initial values may read each other, so they are computed as work and then copied out."""
    equations = lowering.equations
    states = [v for v in equations.of_kind("state") if v.name not in equations.data]
    work = {v.name: replace(v, name=f"{v.name}#0", kind="let", stem=v.label) for v in states}

    def renamed(name: str) -> str:
        return work[name].name if name in work else name

    def rename(statement: Assign) -> Assign:
        formula = formulas.replace_refs(statement.formula, lambda leaf: Ref(renamed(leaf.name), leaf.subs))
        return statement._replace(name=renamed(statement.name), formula=formula)

    variables = equations.variables | {v.name: v for v in work.values()}
    definitions = {renamed(name): tuple(map(rename, group)) for name, group in equations.definitions.items()}
    results, statements = copies([work.get(v.name, v) for v in equations.of_kind("state")])
    return schedule.routine(Equations(variables, definitions, {}, ()), results, statements, lowering.known)


def _constants(
    equations: Equations, lowering: Lowering, routines: dict[str, Routine], wanted: list[str]
) -> tuple[Constants, Routine]:
    """The layout of p, and the routine that computes its derived part."""
    whole = equations.extended(lowering.hoister.hoisted)
    variables = whole.variables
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


def _infected(variable: Variable, start: int) -> list[slice]:
    """The stretches of y that its infected elements fill."""
    edges = (start + np.flatnonzero(np.diff(variable.carriers, prepend=False, append=False))).tolist()
    return [slice(first, stop) for first, stop in zip(edges[::2], edges[1::2], strict=True)]


def _names(variables: list[Variable]) -> list[str]:
    """Python for the names of the elements, short however many there are."""
    found = []
    for v in variables:
        axes = (repr(axis.labels) if isinstance(axis.labels, range) else repr(tuple(axis.labels)) for axis in v.axes)
        found.append(f"*_elements({v.name!r}, {', '.join(axes)})" if v.axes else repr(v.name))
    return found


def _literal(values: Floats) -> str:
    flat = np.ravel(values)
    return repr(float(flat[0])) if (flat == flat[0]).all() else _listed(flat.tolist())


def _listed(values: Iterable[float]) -> str:
    return pprint.pformat(list(map(float, values)), width=100, compact=True).replace("\n", "\n       ")
