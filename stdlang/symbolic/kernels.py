"""The routines that a model is compiled to."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from stdlang.base import limits
from stdlang.base.errors import SpecError
from stdlang.ir import formulas
from stdlang.ir.equations import Equations, Variable, define
from stdlang.ir.formulas import Index
from stdlang.ir.routines import Pattern, Routine
from stdlang.symbolic import jacobian, schedule, translate
from stdlang.symbolic.hoist import Hoister

_FRAMES = 5000  # sympy takes many frames for each level of a formula


@contextmanager
def deriving() -> Iterator[None]:
    sys.setrecursionlimit(max(_FRAMES, sys.getrecursionlimit()))
    with translate.as_written():
        yield


class Lowering:
    """Routines made by one instance share their hoisted constants."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.hoister = Hoister(equations)
        self._known = {name for name in equations.variables if equations.is_static(name)} | equations.layout.keys()

    def rates(self) -> Routine:
        results = [replace(v, name=f"{v.name}'") for v in self.equations.of_kind("state", "count")]
        terms = [term._replace(name=f"{term.name}'") for term in self.equations.terms]
        return schedule.routine(self.equations, results, terms, self._known, self.hoister)

    def values(self, names: list[str]) -> Routine:
        results, statements = [], []
        for k, name in enumerate(names):
            variable = self.equations.variables[name]
            indices = [Index("k", size, serial) for serial, size in enumerate(variable.shape)]
            results.append(Variable(f"result#{k}", "let", variable.shape, description=name))
            statements.append(define(results[-1].name, indices, formulas.ref(name, indices)))
        return schedule.routine(self.equations, results, statements, self._known, self.hoister)

    def slopes(self, columns: list[Variable]) -> tuple[Routine, Pattern]:
        found = jacobian.jacobian(self.equations, columns)
        if (entries := sum(result.size for result in found.results)) > 4 * limits.ELEMENTS:
            raise SpecError(f"the Jacobian has {entries:,} entries, above the limit. Use fewer groups.")
        return schedule.routine(
            self.equations, found.results, found.statements, self._known, self.hoister
        ), found.pattern
