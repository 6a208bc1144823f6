"""Warn about what is legal but probably wrong."""

from __future__ import annotations

import numpy as np

from stdlang.ir import formulas
from stdlang.ir.checked import Flow, infected_in
from stdlang.ir.equations import Equations, flat_positions
from stdlang.ir.interpreter import Interpreter, Values
from stdlang.ir.nodes import Ref
from stdlang.semantics.scope import Scope


def lint(scope: Scope, equations: Equations) -> None:
    touched = {end.name for flow in scope.flows for end, _ in flow.changes}
    touched |= {change.name for event in scope.events for change in event.changes}
    for name, variable in equations.variables.items():
        if variable.kind == "param" and not variable.hidden and name not in scope.used:
            scope.report("W001", f"the parameter '{name}' is never used", variable.span, "use it or remove it")
        if variable.kind == "state" and name not in touched and not variable.is_density:
            hint = "give it a flow or an equation, or make it a param"
            scope.report("W002", f"nothing enters or leaves '{name}'", variable.span, hint)
    for flow in scope.flows:
        if flow.verb == "infect" and flow.targets:
            _check_infection(scope, equations, flow)
        for source, _ in flow.sources:
            if not formulas.has_factor(flow.rate, source) and _drains(equations, flow, source):
                hint = f"a rate is a total, not per head: multiply it by {source.name}"
                scope.report("W003", f"this flow goes on when '{source.name}' is empty", flow.span, hint)
    if not any(problem.code == "W004" for problem in scope.problems):  # which has the same cure
        _check_carriers(scope, equations)


def _check_infection(scope: Scope, equations: Equations, flow: Flow) -> None:
    arrives = np.any([infected_in(equations, flow, end) for end in flow.targets], axis=0)
    if not arrives.all():
        target = flow.targets[0].state
        variable = equations.variables[target.name]
        name, cure = target.name, f"declare it with: infected {target.name} = ..."
        if variable.infected:
            name = variable.element(flat_positions(target.subs, variable.shape, flow.loops)[arrives.argmin()])
            cure = "add it to the parts that are marked as infected"
        scope.report("W004", f"this infection ends in '{name}', which does not carry infection", flow.span, cure)


def _check_carriers(scope: Scope, equations: Equations) -> None:
    """Try the infections with nobody infected: first with every other class full, then with only those at risk."""
    flows, states = [flow for flow in scope.flows if flow.verb == "infect"], equations.of_kind("state")
    at_risk = {v.name: np.zeros(v.size, bool) for v in states}
    for flow in flows:
        for source, _ in flow.sources:
            at_risk[source.name][flat_positions(source.subs, equations.variables[source.name].shape, flow.loops)] = True
    if not any(v.infected for v in states) or all((v.carriers | at_risk[v.name]).all() for v in states):
        return
    values: Values = {v.name: np.zeros((*v.shape, 1)) for v in equations.of_kind("lagged")}
    values["t"] = np.zeros(1)
    for v in states:
        values[v.name] = (
            np.column_stack([~v.carriers, ~v.carriers & at_risk[v.name]]).reshape(*v.shape, 2).astype(float)
        )
    interpreter = Interpreter(equations)
    for flow in (flow for flow in flows if flow.sources):
        interpreter.fill(values, equations.needed(formulas.names(flow.rate), values))
        rates = interpreter.passes(values, flow.statement)
        if ((rates[:, 0] > 0) & (rates[:, -1] == 0)).any():
            message = "a class that is not marked as infected causes these infections, so R0 would leave them out"
            scope.report("W010", message, flow.span, "mark every class that is infectious, or becomes so, as infected")
            return


def _drains(equations: Equations, flow: Flow, end: Ref) -> bool:
    """Try the rate with the first and the last element of this source empty, and every other class full."""
    interpreter, source = Interpreter(equations), equations.variables[end.name]
    places = flat_positions(end.subs, source.shape, flow.loops)
    reads = equations.needed(formulas.names(flow.rate), {v.name for v in equations.of_kind("state", "lagged")})
    for k in {0, len(places) - 1}:
        values = {v.name: np.ones((*v.shape, 1)) for v in equations.of_kind("state", "lagged")}
        values[source.name].flat[places[k]] = 0.0
        values["t"] = np.array([0.0, 1.0, 10.0, 100.0, 1000.0, 2020.0])
        interpreter.fill(values, reads)
        if (interpreter.passes(values, flow.statement)[k] > 0).any():
            return True
    return False
