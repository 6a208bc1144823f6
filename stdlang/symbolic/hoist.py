"""Move work that depends on the parameters alone out of the kernels, to be done once for each set."""

from __future__ import annotations

import math

from stdlang.ir import formulas
from stdlang.ir.equations import Assign, Equations, Variable, define, standard
from stdlang.ir.formulas import LEAVES, Formula, make
from stdlang.ir.operations import CONDITIONS

_EXACT = {*CONDITIONS, "floor", "ceil", "factorial"}  # inside these, a rounding error could flip the result
_CHEAP = {*LEAVES, "add", "mul"}
_LARGEST = 4_000_000


class Hoister:
    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._names: dict[Assign, str] = {}
        self.hoisted: dict[str, tuple[Variable, Assign]] = {}

    def _is_static(self, formula: Formula) -> bool:
        return all(map(self._equations.is_static, formulas.names(formula)))

    def __call__(self, formula: Formula, exact: bool = False) -> Formula:
        if isinstance(formula, float) or formula[0] in LEAVES:
            return formula
        if self._is_static(formula):
            return self._constant(formula)
        exact = exact or formula[0] in _EXACT
        if formula[0] in ("add", "mul") and not exact:
            fixed, rest = self._split(formula[1:])
            if len(fixed) > 1:
                return make(formula[0], self._constant(make(formula[0], *fixed)), *map(self, rest))
        if formula[0] == "ratio" and not exact and self._is_static(formula[2]):
            fixed, rest = self._split(formula[1][1:] if formula[1][0] == "mul" else formula[1:2])
            sign = -1.0 if -1.0 in fixed else 1.0  # left outside, so that both ends of a flow share the rest
            factor = self._constant(
                make(
                    "ratio",
                    formulas.mul(*(f for f in fixed if f != -1.0), (-1.0) ** fixed.count(-1.0) * sign),
                    formula[2],
                )
            )
            moving = self(formulas.mul(*rest))
            finite = isinstance(factor, float) and math.isfinite(factor)
            return formulas.mul(sign, formulas.mul(factor, moving) if finite else make("weighted", moving, factor))
        return formulas.rebuild(formula, lambda part: self(part, exact))

    def _split(self, parts: tuple[Formula, ...]) -> tuple[list[Formula], list[Formula]]:
        static = [self._is_static(part) for part in parts]
        pairs = list(zip(parts, static, strict=True))
        return [part for part, fixed in pairs if fixed], [part for part, fixed in pairs if not fixed]

    def _constant(self, formula: Formula) -> Formula:
        if isinstance(formula, float) or formula[0] in LEAVES:
            return formula
        if formula[0] == "mul" and -1.0 in formula[1:]:
            k = formula.index(-1.0)
            return formulas.mul(-1.0, self._constant(formulas.mul(*formula[1:k], *formula[k + 1 :])))
        indices = formulas.free_indices(formula)
        cheap = all(isinstance(part, float) or part[0] in _CHEAP for part in formulas.walk(formula))
        held = [{sub.of for sub in part[2]} - {None} for part in formulas.parts(formula, "ref")]
        if cheap and sum(map(bool, held)) < 2:
            return formula
        if len(indices) > 1 and set(indices) not in held and (cheap or math.prod(i.size for i in indices) > _LARGEST):
            return formulas.rebuild(formula, self._constant)  # never build a matrix from vectors for little gain
        statement = standard(define("", indices, formula))
        if statement not in self._names:
            inverted = formula[0] == "ratio" and formula[1] == 1.0 and formula[2][0] == "ref"
            name = self._names[statement] = f"{'per_' + formula[2][1] if inverted else 'fixed'}##{len(self._names)}"
            self.hoisted[name] = (
                Variable(name, "let", tuple(i.size for i in indices)),
                statement._replace(name=name),
            )
        return formulas.ref(self._names[statement], indices)
