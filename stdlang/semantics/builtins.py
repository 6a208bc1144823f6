"""The built-in functions of numbers."""

from __future__ import annotations

from collections.abc import Iterable

from stdlang.base.errors import Mistake, suggest
from stdlang.base.wording import counted
from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.formulas import make, mul
from stdlang.ir.nodes import Formula, Leaf, Ref
from stdlang.ir.operations import FUNCTIONS
from stdlang.semantics.scope import Scope
from stdlang.syntax.tree import Node

NAMES = (*FUNCTIONS, "min", "max", "mod")
_RANDOM = ("random", "rand", "randn", "runif", "rnorm", "rpois", "rbinom", "uniform", "normal", "poisson")
_ELSEWHERE = {
    "linear": "input x = linear(...)",
    "steps": "input x = steps(...)",
    "erlang": "flow I -> R : erlang(stages, mean), as the whole rate",
    **{rule: f"mixing p = {rule}(...)" for rule in ("proportionate", "preferred", "general", "given")},
}


def check_count(node: Node, count: int, arguments: str = "") -> None:
    if len(node.args) != count:
        form = f"{node.text}({arguments or ', '.join('xyz'[:count])})"
        raise Mistake(
            "E107",
            f"'{node.text}' takes {counted(count, 'argument')}, not {len(node.args)}",
            node.span,
            f"write {form}",
        )


def apply(scope: Scope, node: Node, args: list[Formula]) -> Formula:
    name = node.text
    if name in ("min", "max") and len(args) >= 2:
        while len(args) > 1:
            args = [
                make(op.OPERATIONS[name], *args[k : k + 2]) if k + 1 < len(args) else args[k]
                for k in range(0, len(args), 2)
            ]
        return args[0]
    if name == "log" and len(args) == 2:
        return make(op.DIVIDE, make(op.LOG, args[0]), make(op.LOG, args[1]))
    check_count(node, 1 if name in FUNCTIONS else 2)
    if name == "mod":
        return formulas.minus(args[0], mul(args[1], make(op.FLOOR, make(op.DIVIDE, *args))))
    return make(FUNCTIONS[name], _without_overshoot(scope, args[0]) if name == "sqrt" else args[0])


def power(scope: Scope, base: Formula, exponent: Formula, strict: bool) -> Formula:
    if not isinstance(exponent, float) or not exponent.is_integer():
        return make(op.POW, _without_overshoot(scope, base), exponent)
    if exponent < 0 and not strict:
        return formulas.quotient([], [make(op.POW, base, -exponent)])
    return make(op.POW, base, exponent)


def _without_overshoot(scope: Scope, formula: Formula) -> Formula:
    """An integrator may leave a class a rounding error below zero, where its root would be undefined."""

    def clip(leaf: Leaf) -> Formula:
        variable = scope.variables.get(leaf.name) if isinstance(leaf, Ref) else None
        return op.POSITIVE(leaf) if variable and variable.kind in ("state", "lagged") and not variable.signed else leaf

    if all(variable.signed for variable in scope.variables.values() if variable.kind == "state"):
        return formula
    return scope.copied(formula, "positive", clip, in_time=False)


def unknown(scope: Scope, node: Node, others: Iterable[str]) -> Mistake:
    name = node.text
    if name in scope.variables or name in scope.axes:
        if name in scope.variables and scope.variables[name].axes:
            hint = f"subscripts go in square brackets: {name}[...]"
        elif [arg.text for arg in node.args] == ["t"]:
            hint = f"write {name} alone"
        else:
            hint = f"to multiply, write {name} * (...)"
        return Mistake("E107", f"'{name}' is not a function", node.span, hint)
    if name.casefold() in _RANDOM:
        hint = "make it a parameter, and sample that with a sweep"
        return Mistake("E111", "rates are deterministic, so there are no random numbers", node.span, hint)
    if name in _ELSEWHERE:
        return Mistake("E107", f"'{name}' cannot stand inside an expression", node.span, f"write {_ELSEWHERE[name]}")
    hint = suggest(name, [*others, *NAMES], f"define it: function {name}(x) = ...")
    return Mistake("E101", f"there is no function '{name}'", node.span, hint)
