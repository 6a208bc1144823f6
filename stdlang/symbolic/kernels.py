"""The routines that a model is compiled to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from stdlang.base import limits
from stdlang.base.errors import SpecError
from stdlang.ir import formulas
from stdlang.ir.checked import Checked, Flow
from stdlang.ir.equations import Assign, Equations, Variable, define, indices_of, standard
from stdlang.ir.nodes import Sub
from stdlang.ir.routines import KernelName, Lowered, Pattern, Routine
from stdlang.symbolic import jacobian, schedule
from stdlang.symbolic.hoist import Hoister


def copies(variables: Sequence[Variable]) -> tuple[list[Variable], list[Assign]]:
    """Results that hold the values of these variables."""
    results, statements = [], []
    for k, variable in enumerate(variables):
        name, indices = f"result#{k}", indices_of(variable.shape)
        results.append(Variable(name, "result", variable.shape, description=variable.label, stem="result"))
        statements.append(define(name, indices, formulas.ref(variable.name, indices)))
    return results, statements


def _from_zero(name: str, flow: Flow) -> Assign:
    """Sets an array that has one element for each pass of the flow."""
    indices = [loop.over._replace(size=loop.stop - loop.start) for loop in flow.loops]
    moves = {loop.over: Sub(index, loop.start) for loop, index in zip(flow.loops, indices, strict=True)}
    return standard(define(name, indices, formulas.substitute(flow.rate, moves), flow.span))


class Lowering:
    """Routines made by one instance share their hoisted constants."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.hoister = Hoister(equations)
        self.known = {name for name in equations.variables if equations.is_static(name)} | equations.layout.keys()

    def _routine(self, results: list[Variable], statements: list[Assign]) -> Routine:
        return schedule.routine(self.equations, results, statements, self.known, self.hoister.statement)

    def rates(self) -> Routine:
        results = [
            replace(v, name=f"{v.name}'", stem=f"d{v.label}", description=f"{v.label}'")
            for v in self.equations.of_kind("state", "count")
        ]
        return self._routine(results, [term._replace(name=f"{term.name}'") for term in self.equations.terms])

    def flows(self, flows: Sequence[Flow], with_counts: bool) -> Routine:
        results, statements = [], []
        for k, flow in enumerate(flows):
            name, shape = f"flow#{k}", tuple(loop.stop - loop.start for loop in flow.loops)
            results.append(Variable(name, "result", shape, stem="flow"))
            statements.append(_from_zero(name, flow))
        counts = {v.name: v for v in self.equations.of_kind("count") if with_counts}
        results += [replace(v, name=f"{v.name}'", stem=f"d{v.label}") for v in counts.values()]
        statements += [term._replace(name=f"{term.name}'") for term in self.equations.terms if term.name in counts]
        return self._routine(results, statements)

    def values(self, names: list[str]) -> Routine:
        return self._routine(*copies([self.equations.variables[name] for name in names]))

    def jacobian(self, columns: list[Variable]) -> tuple[Routine, Pattern]:
        found = jacobian.jacobian(self.equations, columns)
        if (entries := sum(result.size for result in found.results)) > 4 * limits.ELEMENTS:
            raise SpecError(f"the Jacobian has {entries:,} entries, above the limit. Use fewer groups.")
        return self._routine(found.results, found.statements), found.pattern


def lower(model: Checked, name: KernelName) -> Lowered:
    equations, lowering, pattern = model.equations, Lowering(model.equations), None
    if name == "jacobian":
        routine, pattern = lowering.jacobian(equations.of_kind("state", "count", "lagged"))
    elif name in ("flows", "flows_and_counts"):
        routine = lowering.flows(model.flows, name == "flows_and_counts")
    else:
        routine = lowering.rates() if name == "rates" else lowering.values(model.conditions)
    return Lowered(equations, routine, lowering.hoister.hoisted, pattern)
