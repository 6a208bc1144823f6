"""Move work that depends on the parameters alone out of the kernels, to be done once for each set."""

from __future__ import annotations

import math

from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.equations import Assign, Equations, Variable, define, standard
from stdlang.ir.formulas import is_a, make, mul
from stdlang.ir.nodes import Apply, Formula, Index, Ref, Table, Time

_LARGEST = 4_000_000  # elements of a matrix that is worth building from vectors


class Hoister:
    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._names: dict[Assign, str] = {}
        self.hoisted: dict[str, tuple[Variable, Assign]] = {}
        self._order: list[Index] = []  # of the statement's loops, which a constant's axes follow

    def statement(self, statement: Assign) -> Assign:
        self._order = [loop.over for loop in statement.loops]
        return statement._replace(formula=self(statement.formula))

    def _is_static(self, formula: Formula) -> bool:
        if isinstance(formula, Apply):
            return all(map(self._is_static, formula.args))
        if isinstance(formula, (Ref, Table)):
            return self._equations.is_static(formula.name)
        return not isinstance(formula, Time)

    def __call__(self, formula: Formula, exact: bool = False) -> Formula:
        """Where the result is `exact`, as inside a condition, a new rounding error could flip it."""
        if not isinstance(formula, Apply):
            return formula
        if self._is_static(formula):
            return self._constant(formula)
        exact = exact or formula.op.is_condition or bool(formula.op.breaks and formula.op.breaks.jumps)
        if formula.op in (op.ADD, op.MUL) and not exact:
            fixed, rest = self._split(formula.args)
            if len(fixed) > 1:
                return make(formula.op, self._constant(make(formula.op, *fixed)), *map(self, rest))
        if formula.op is op.RATIO and not exact and self._is_static(formula.args[1]):
            return self._ratio(*formula.args)
        return formulas.rebuild(formula, lambda part: self(part, exact))

    def _ratio(self, top: Formula, bottom: Formula) -> Formula:
        """A division by a constant becomes a product."""
        fixed, rest = self._split(top.args if is_a(top, op.MUL) else (top,))
        sign = -1.0 if -1.0 in fixed else 1.0  # left outside, so that both ends of a flow share the rest
        inside = mul(*(factor for factor in fixed if factor != -1.0), (-1.0) ** fixed.count(-1.0) * sign)
        factor, moving = self._constant(make(op.RATIO, inside, bottom)), self(mul(*rest))
        is_finite = isinstance(factor, float) and math.isfinite(factor)
        return mul(sign, mul(factor, moving) if is_finite else make(op.TIMES_OR_ZERO, moving, factor))

    def _split(self, parts: tuple[Formula, ...]) -> tuple[list[Formula], list[Formula]]:
        pairs = [(part, self._is_static(part)) for part in parts]
        return [part for part, fixed in pairs if fixed], [part for part, fixed in pairs if not fixed]

    def _constant(self, formula: Formula) -> Formula:
        if not isinstance(formula, Apply):
            return formula
        if formula.op is op.MUL and -1.0 in formula.args:
            k = formula.args.index(-1.0)
            return mul(-1.0, self._constant(mul(*formula.args[:k], *formula.args[k + 1 :])))
        indices = sorted(formulas.free_indices(formula), key=self._order.index)
        cheap = all(part.op in (op.ADD, op.MUL) for part in formulas.applications(formula))
        held = [{sub.of for sub in part.subs} - {None} for part in formulas.refs(formula)]
        if cheap and sum(map(bool, held)) < 2:
            return formula
        if len(indices) > 1 and set(indices) not in held and (cheap or math.prod(i.size for i in indices) > _LARGEST):
            return formulas.rebuild(formula, self._constant)  # never build a matrix from vectors for little gain
        statement = standard(define("", indices, formula))
        if statement not in self._names:
            name = self._names[statement] = f"hoisted#{len(self._names)}"
            variable = Variable(name, "let", tuple(i.size for i in indices), stem=self._stem(formula))
            self.hoisted[name] = variable, statement._replace(name=name)
        return formulas.ref(self._names[statement], indices)

    def _stem(self, formula: Formula) -> str:
        match formula:
            case Apply(op.RATIO, (1.0, Ref(name))):
                return f"per_{self._equations.variables[name].label}"
        return "fixed"
