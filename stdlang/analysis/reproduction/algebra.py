"""A model's rates as ordinary sympy expressions, for the closed form of R0."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from stdlang.ir import operations as op
from stdlang.ir.equations import Assign, Variable, flat_place, unrolled
from stdlang.ir.nodes import Apply, Formula, Ref, Sub
from stdlang.runtime.parameter_set import ParameterSet
from stdlang.symbolic.translate import Expression

_MOST_TERMS = 2000  # of a variable with its groups written out
_MOST_NODES = 3000  # of an expression; sympy is slow even to build on a larger one
_DENOMINATOR = 10_000  # a number that is a fraction with at most this below the line is written as one


class OutOfReach(Exception):
    pass


def bounded(expression: Expression) -> Expression:
    """Named quantities that use each other can make a short spec into an enormous tree."""
    if any(True for _ in itertools.islice(sympy.preorder_traversal(expression), _MOST_NODES, None)):
        raise OutOfReach
    return expression


def _in_sympy(operation: op.Operation) -> Callable[..., Expression]:
    """A formula for R0 may hold a choice between rates, but nothing else that jumps or bends."""
    own = {op.ADD: sympy.Add, op.MUL: sympy.Mul, op.MIN: sympy.Min, op.MAX: sympy.Max, op.POSITIVE: lambda x: x}
    if operation in own:
        return own[operation]
    if operation.breaks or not operation.exact:
        raise OutOfReach
    return functools.partial(operation.exact, sympy)


class Algebra:
    """With `indexed`, one symbol stands for all the elements of an array, and each sum is a symbol too."""

    def __init__(self, parameters: ParameterSet, indexed: bool) -> None:
        self.parameters, self.model, self.indexed = parameters, parameters.model, indexed
        self.equations = parameters.model.equations
        self.places: dict[Expression, tuple[str, int | None]] = {}
        self.sums: dict[Expression, Expression] = {}
        self.varying: set[Expression] = set()  # the symbols that differ between groups
        self.value = functools.cache(self._value)
        self._elements = functools.cache(self._unroll)

    def label(self, variable: Variable, k: int) -> str:
        if self.indexed or not variable.axes:
            return variable.name + "[#]" * len(variable.axes)
        words = (
            str(axis.labels[int(place)])
            for axis, place in zip(variable.axes, np.unravel_index(k, variable.shape), strict=True)
        )
        quoted = (
            word if word.isidentifier() or word.isdigit() else '"' + word.replace('"', '""') + '"' for word in words
        )
        return f"{variable.name}[{', '.join(quoted)}]"

    def expression(self, formula: Formula) -> Expression:
        if isinstance(formula, float) and np.isfinite(formula):
            simple = sympy.Rational(formula).limit_denominator(_DENOMINATOR)
            return simple if abs(simple - formula) <= 1e-15 * abs(formula) else sympy.Rational(repr(formula))
        if isinstance(formula, Ref):
            variable = self.equations.variables[formula.name]
            if self.indexed and (len(formula.subs) > 1 or any(not sub.of or sub.offset for sub in formula.subs)):
                raise OutOfReach
            name = self.model.checked.lagged[variable.name].state if variable.kind == "lagged" else variable.name
            return self.value(name, 0 if self.indexed else flat_place(formula, variable.shape))
        if not isinstance(formula, Apply):
            raise OutOfReach
        function, operands = _in_sympy(formula.op), list(map(self.expression, formula.args))
        try:
            return function(*operands)
        except AttributeError:  # sympy has no function of that name
            if not callable(formula.op.mathml):
                raise OutOfReach from None
            return self.expression(formula.op.mathml(*formula.args))

    def _value(self, name: str, k: int) -> Expression:
        variable = self.equations.variables[name]
        if variable.kind not in ("param", "state"):
            try:
                return bounded(self.definition(name, k))
            except OutOfReach:
                if variable.hidden or not self.equations.is_static(name):
                    raise
        values = self.parameters.get(name).ravel() if variable.kind != "state" else np.ones(variable.size)
        positive = bool(((values if self.indexed else values[k]) > 0).all())
        symbol = sympy.Symbol(self.label(variable, k), **{"positive" if positive else "real": True})
        if variable.kind != "state":
            self.places[symbol] = name, None if self.indexed else k
        if variable.shape:
            self.varying.add(symbol)
        return symbol

    def definition(self, name: str, k: int) -> Expression:
        """For a state, its initial value."""
        if name in self.equations.data:
            if self.indexed:
                raise OutOfReach
            return self.expression(float(self.equations.data[name].flat[k]))
        statements = self.equations.definitions[name]
        if self.indexed and len(statements) == 1 and not statements[0].subs and len(statements[0].loops) == 1:
            symbol = sympy.Symbol(f"sum#{len(self.sums)}", positive=True)
            self.sums[symbol] = None
            self.sums[symbol] = self.expression(statements[0].formula)
            return symbol
        return self.total(statements, name, k)

    def total(self, statements: Iterable[Assign], name: str, k: int) -> Expression:
        own = tuple(s for s in statements if s.name == name)
        if not self.indexed:
            return sympy.Add(*map(self.expression, self._elements(own).get(k, ())))
        size = self.equations.variables[name].size
        if any(s.subs != tuple(Sub(loop.over) for loop in s.loops) or s.count_of_passes != size for s in own):
            raise OutOfReach
        return sympy.Add(*(self.expression(s.formula) for s in own))

    def _unroll(self, statements: tuple[Assign, ...]) -> dict[int, list[Formula]]:
        if sum(statement.count_of_passes for statement in statements) > _MOST_TERMS:
            raise OutOfReach
        found: dict[int, list[Formula]] = {}
        for statement in statements:
            for k, formula in unrolled(statement, self.equations.variables[statement.name].shape):
                found.setdefault(k, []).append(formula)
        return found

    def number(self, expression: Expression, parameters: ParameterSet) -> Expression:
        """The value at some parameters; an array if it differs between groups."""
        symbols, values = sorted(expression.free_symbols, key=str), []
        for symbol in symbols:
            if symbol in self.sums:
                values.append((self.number(self.sums[symbol], parameters) * np.ones(self.model.states[0].size)).sum())
            elif symbol in self.places:
                name, k = self.places[symbol]
                values.append(parameters.get(name).ravel() if k is None else parameters.get(name).ravel()[k : k + 1])
            else:
                raise OutOfReach
        plain = sympy.symbols(
            f"x:{len(symbols)}"
        )  # so that no name from the spec reaches the code that lambdify writes
        modules = [{name: row.value for name, row in op.FUNCTIONS.items()}, "numpy"]
        with np.errstate(all="ignore"):
            return sympy.lambdify(plain, expression.xreplace(dict(zip(symbols, plain, strict=True))), modules)(*values)

    def text(self, expression: Expression, index: str) -> str:
        """In the language of specs."""
        algebra = self

        class Printer(StrPrinter):
            def _print_Symbol(self, symbol: Expression) -> str:
                if symbol in algebra.sums:
                    return f"sum({self.doprint(algebra.sums[symbol])} for {index})"
                return symbol.name.replace("[#]", f"[{index}]")

        return Printer().doprint(expression).replace("**", "^").replace("Max(", "max(").replace("Min(", "min(")
