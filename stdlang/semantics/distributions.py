"""The right side of a `prior` or `observe` line."""

from __future__ import annotations

from collections.abc import Mapping

from stdlang.base.errors import Mistake, listing, suggest
from stdlang.ir.distributions import Argument
from stdlang.ir.equations import Assign, Loop
from stdlang.ir.nodes import Formula, Sub
from stdlang.semantics.expressions import lower
from stdlang.semantics.scope import Env, Scope
from stdlang.syntax.tree import Node


def arguments(scope: Scope, call: Node, families: Mapping[str, tuple[Argument, ...]], env: Env) -> list[Formula]:
    """In the family's order. They may be given by name, as in `gamma(shape = 2, rate = 4)`."""
    if call.kind != "call" or call.text not in families:
        hint = suggest(call.text, families, f"use one of {listing(families)}")
        raise Mistake("E360", f"'{call.text}' is not a distribution that this line can have", call.span, hint)
    wanted = families[call.text]
    names = [argument.name for argument in wanted]
    given = {
        node.text if node.kind == "option" else name: node.args[0] if node.kind == "option" else node
        for name, node in zip(names, call.args, strict=False)
    }
    if len(call.args) != len(names) or given.keys() != set(names):
        form = f"{call.text}({', '.join(names)})"
        raise Mistake("E360", f"these are not the arguments of {call.text}", call.span, f"write {form}")
    found = [lower(scope, given[name], env) for name in names]
    for argument, value in zip(wanted, found, strict=True):
        if isinstance(value, float) and not argument.allows(value):
            message = f"the {argument.name} of {call.text} is {value:g}"
            raise Mistake("E360", message, given[argument.name].span, f"it must be {argument.rule}")
    match call.text, found:
        case "uniform", [float(low), float(high)] if low >= high:
            raise Mistake("E360", "this range is empty", call.span, "write uniform(low, high), with low below high")
    return found


def held(scope: Scope, stem: str, formula: Formula, over: tuple[Loop, ...]) -> str:
    """A hidden variable with the formula's value in each pass of the loops."""
    name = scope.hidden(stem, (loop.stop - loop.start for loop in over))
    subs = tuple(Sub(loop.over, -loop.start) for loop in over)
    scope.define(name, [Assign(name, subs, over, formula, scope.span)])
    return name
