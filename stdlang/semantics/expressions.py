"""Lower an expression to a formula."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from stdlang.base import limits
from stdlang.base.errors import Mistake, suggest
from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.checked import WEIGHTS
from stdlang.ir.equations import define
from stdlang.ir.formulas import make, mul, quotient
from stdlang.ir.nodes import Formula, Ref
from stdlang.semantics import arrays, builtins, delays, names, other, sums
from stdlang.semantics.scope import BROKEN, Alias, Bound, Env, Scope
from stdlang.syntax import tree
from stdlang.syntax.tree import Node

_RELATIONS = {comparison.code.sign: comparison for comparison in op.COMPARISONS}
_LOGIC = {"and": op.AND, "or": op.OR}
_DEEP, _LARGE = 12, 60  # a part this far down, or an argument this large, gets a variable of its own


def lower(scope: Scope, node: Node, env: Env) -> Formula:
    """A mistake is noted and the rest is still read, unless a limit was passed."""
    scope.spend()
    if env.depth > limits.NESTING:
        message = f"with its functions expanded, the nesting is deeper than {limits.NESTING}"
        raise Mistake("E401", message, scope.span, "name its parts with let")
    try:
        inner = env._replace(depth=env.depth + 1)
        if (position := other.position_in(scope, node)) is not None:
            formula = other.choice(scope, node, position, inner, lower)
        else:
            formula = _KINDS[node.kind](scope, node, inner)
        if isinstance(formula, float) and not math.isfinite(formula) and not env.guards:
            problem = "is undefined" if math.isnan(formula) else "is infinite, or too large to hold"
            raise Mistake("E109", f"this number {problem}", node.span, "check the arithmetic")
    except Mistake as mistake:
        if env.in_prelude or mistake.diagnostic.code.startswith("E4"):
            raise
        scope.problems.append(mistake.diagnostic)
        return BROKEN
    if env.depth % _DEEP == _DEEP - 1 and formulas.size(formula) > _DEEP:
        return scope.auxiliary("part", [formula])
    return formula


def constant(scope: Scope, node: Node, what: str) -> float:
    fixed = all(part.kind != "name" or part.text not in scope.declared for part in tree.walk(node))
    if not fixed or not isinstance(value := lower(scope, node, Env()), float):
        raise Mistake("E110", f"{what} must be a number", node.span, "it fixes the model's size, so write it out")
    return value


def _subscript(scope: Scope, node: Node, env: Env) -> Formula:
    head = names.unalias(node._replace(kind="name"), env)[0]
    if head.text in scope.unreadable:
        return BROKEN
    variable = names.lookup(scope, head)
    subs = names.subscripts(scope, node, variable, env, lower)
    names.check_range(node, subs, env)
    return names.element(scope, variable, subs)


def _unary(scope: Scope, node: Node, env: Env) -> Formula:
    operand = lower(scope, node.args[0], env)
    return make(op.NOT, operand) if node.text == "not" else mul(-1.0, operand) if node.text == "-" else operand


def _choice(scope: Scope, node: Node, env: Env) -> Formula:
    condition = lower(scope, node.args[0], env)
    branches = zip(node.args[1:], (True, False), strict=True)
    inner = [(arg, env._replace(guards=(*env.guards, (condition, wanted)))) for arg, wanted in branches]
    return make(op.IF, condition, *(lower(scope, arg, guarded) for arg, guarded in inner))


def _power(scope: Scope, node: Node, env: Env) -> Formula:
    base, exponent = (lower(scope, arg, env) for arg in node.args)
    return builtins.power(scope, base, exponent, env.strict)


def _chain(scope: Scope, node: Node, env: Env) -> Formula:
    signs = node.operators
    if signs[0] in _RELATIONS:
        found = [_compare(scope, sign, node.args[k], node.args[k + 1], env) for k, sign in enumerate(signs)]
        return _pairwise(op.AND, found)
    parts = []
    for arg in node.args:
        parts.append(lower(scope, arg, env))
        if signs[0] in _LOGIC and len(parts) < _DEEP:  # what follows is read only if this does not decide
            env = env._replace(guards=(*env.guards, (parts[-1], signs[0] == "and")))
    if signs[0] in _LOGIC:
        return _pairwise(_LOGIC[signs[0]], parts)
    pairs = list(zip(["", *signs], parts, strict=True))
    if signs[0] in "+-":
        return sums.added(scope, [mul(-1.0, part) if sign == "-" else part for sign, part in pairs])
    above, below = [p for sign, p in pairs if sign != "/"], [p for sign, p in pairs if sign == "/"]
    above, below = (_short_product(scope, side) for side in (above, below))
    return make(op.DIVIDE, mul(*above), mul(*below)) if env.strict and below else quotient(above, below)


def _short_product(scope: Scope, factors: list[Formula]) -> list[Formula]:
    while len(factors) > 2 * _DEEP:
        factors = [scope.auxiliary("part", [mul(*factors[k : k + _DEEP])]) for k in range(0, len(factors), _DEEP)]
    return factors


def _pairwise(operation: op.Operation, parts: list[Formula]) -> Formula:
    half = len(parts) // 2
    return make(operation, _pairwise(operation, parts[:half]), _pairwise(operation, parts[half:])) if half else parts[0]


def _compare(scope: Scope, sign: str, left: Node, right: Node, env: Env) -> Formula:
    ours, theirs = names.stepped_index(scope, left, env), names.stepped_index(scope, right, env)
    bound = ours or theirs
    if bound and bound.axis.is_age and sign in ("==", "!="):
        raise Mistake("E106", "age is continuous, so it never equals a value", left.span, "compare with < or >")
    if bound and (bound.axis.name in scope.labels or ours and theirs and ours.axis == theirs.axis and sign in "!=="):
        a, b = (names.place(scope, node, bound.axis, env, lower)[0] for node in (left, right))
        if sign in ("==", "!="):
            return formulas.same(a, b) if sign == "==" else formulas.minus(1.0, formulas.same(a, b))
        return make(_RELATIONS[sign], formulas.position(a), formulas.position(b))
    return make(_RELATIONS[sign], lower(scope, left, env), lower(scope, right, env))


def _comprehension(scope: Scope, node: Node, env: Env) -> Formula:
    if node.text not in ("sum", "integral"):
        raise Mistake("E107", f"'{node.text}' cannot run over an index", node.span, "only sum and integral can")
    places: dict[str, Bound] = {}
    for index in node.args[1:]:
        if index.text not in scope.axes or index.text in places:
            hint = suggest(index.text, scope.axes.keys() - places, f"declare it: index {index.text} in a group")
            raise Mistake("E105", f"'{index.text}' is not an index, or is here twice", index.span, hint)
        places[index.text] = scope.bind(scope.axes[index.text])
    arguments = {name: value for name, value in env.arguments.items() if name not in places}
    inner = env._replace(indices={**env.indices, **places}, arguments=arguments)
    return _total(scope, node, lower(scope, node.args[0], inner), list(places.values()))


def _whole_total(scope: Scope, node: Node, env: Env) -> Formula:
    builtins.check_count(node, 1)
    places: list[Bound] = []
    problems = len(scope.problems)
    body = lower(scope, node.args[0], env._replace(implicit=places))
    if len(scope.problems) > problems or BROKEN in formulas.walk(body):
        return BROKEN
    if not places or node.text == "integral" and len(places) > 1:
        hint = f"name the indices: {node.text}(... for {'a' if node.text == 'integral' else 'j'})"
        raise Mistake("E105", f"it is not clear what this {node.text} runs over", node.span, hint)
    return _total(scope, node, body, places)


def _total(scope: Scope, node: Node, body: Formula, places: list[Bound]) -> Formula:
    if any(place.axis.is_age for place in places) != (node.text == "integral"):
        word = "sum" if node.text == "integral" else "integral"
        raise Mistake("E107", "an integral runs over age, and a sum over groups", node.span, f"write {word}")
    for place in reversed(places):
        weight = formulas.ref(WEIGHTS, place.subs) if place.axis.is_age else 1.0
        body = sums.total(scope, place.indices, quotient([weight, body]))
    return body


def _size(scope: Scope, node: Node, env: Env) -> Formula:
    builtins.check_count(node, 1)
    group = names.unalias(node.args[0], env)[0]
    if group.text in scope.unreadable:
        return BROKEN
    if group.kind != "name" or group.text not in scope.axes or scope.axes[group.text].is_age:
        raise Mistake("E107", "size takes a group", group.span, suggest(group.text, scope.axes, "name one"))
    return float(scope.axes[group.text].sizes[0])


def _stage_share(scope: Scope, node: Node, env: Env) -> Formula:
    """The part of a rate out of a class that falls to one of its Erlang stages."""
    rate, stage, whole = (lower(scope, arg, env) for arg in node.args)
    above, below = formulas.fraction(rate)
    if whole not in above:
        return quotient([rate, stage], [whole])
    above[above.index(whole)] = stage
    return quotient(above, below)


def _at_trigger(scope: Scope, node: Node, env: Env) -> Formula:
    """A hidden parameter, which the event sets when its condition turns true."""
    builtins.check_count(node, 1)
    if env.captures is None:
        hint = "write when I > 200 after 1 : doses = at_trigger(I)"
        raise Mistake("E304", "at_trigger belongs in what a 'when' sets", node.span, hint)
    value = lower(scope, node.args[0], env._replace(captures=None))
    indices = formulas.free_indices(value)
    name = scope.hidden("captured", (index.size for index in indices), "param")
    scope.data[name] = np.zeros(scope.variables[name].shape)
    env.captures.append(define(name, indices, value, node.span))
    return formulas.ref(name, indices)


def _column(scope: Scope, node: Node, env: Env) -> Formula:
    builtins.check_count(node, 1)
    example = 'write observe positive ~ binomial(column("tested"), prevalence)'
    if env.column is None:
        raise Mistake("E361", "column belongs in an 'observe' line", node.span, example)
    if node.args[0].kind != "string" or not node.args[0].text.strip():
        raise Mistake("E361", "column takes the heading of a column, in quotes", node.args[0].span, example)
    return env.column(node.args[0].text)


def _input_at(scope: Scope, node: Node, env: Env) -> Formula:
    element, x = (lower(scope, arg, env) for arg in node.args)
    if element == BROKEN:
        return BROKEN
    if not isinstance(element, Ref) or element.name != node.text:
        raise Mistake("E107", f"'{node.text}' is not the input here", node.span, "rename the function's argument")
    return scope.curves[node.text](element.subs, x)


def _call(scope: Scope, node: Node, env: Env) -> Formula:
    name = node.text
    if not env.in_prelude:
        if name in scope.unreadable:
            return BROKEN
        if name in scope.functions:
            return _expand(scope, node, scope.functions[name], env, in_prelude=False)
        if name in scope.curves:
            builtins.check_count(node, 1)
            scope.used.add(name)
            return scope.curves[name]((), lower(scope, node.args[0], env))
    if not (name in _FORMS or name in scope.prelude or name in builtins.NAMES):
        for arg in node.args:
            if arg.kind not in ("string", "option"):
                lower(scope, arg, env)
        raise builtins.unknown(scope, node, [*scope.functions, *scope.prelude, *_FORMS])
    if name in scope.declared and not env.in_prelude:
        hint = "rename it; the call uses the built-in function"
        scope.report("W005", f"'{name}' hides a function that this spec calls", scope.declared[name], hint)
    if name in _FORMS:
        return _FORMS[name](scope, node, env)
    if name in scope.prelude:
        try:
            return _expand(scope, node, scope.prelude[name], env, in_prelude=True)
        except Mistake as mistake:
            found = mistake.diagnostic
            raise Mistake(found.code, found.message, node.span, found.hint) from None
    return builtins.apply(scope, node, [lower(scope, arg, env) for arg in node.args])


def _expand(scope: Scope, node: Node, function: tree.Function, env: Env, in_prelude: bool) -> Formula:
    scope.used.add(node.text)
    builtins.check_count(node, len(function.arguments), ", ".join(arg.text for arg in function.arguments))
    arguments: dict[str, Formula | Alias] = {}
    for name, arg in zip(function.arguments, node.args, strict=True):
        if arg.kind == "name" and not in_prelude and arg.text in {*env.indices, *env.arguments} | _labels(scope):
            arguments[name.text] = Alias(arg, env)
        else:
            value = lower(scope, arg, env)
            arguments[name.text] = scope.auxiliary("part", [value]) if formulas.size(value) > _LARGE else value
    inner = env._replace(indices={}, arguments=arguments, frame=(), implicit=None, in_prelude=in_prelude)
    return lower(scope, function.body, inner)


def _labels(scope: Scope) -> set[str]:
    return {label for labels in scope.labels.values() if len(labels) < 1000 for label in labels}


def _misplaced(scope: Scope, node: Node, env: Env) -> Formula:
    what = "text" if node.kind == "string" else "an option"
    raise Mistake("E107", f"{what} is not a number", node.span, "a description goes at the end of the line")


_Rule = Callable[[Scope, Node, Env], Formula]
_KINDS: dict[str, _Rule] = {
    "number": lambda scope, node, env: float(node.text),
    "name": names.value,
    "subscript": _subscript,
    "unary": _unary,
    "choice": _choice,
    "power": _power,
    "chain": _chain,
    "call": _call,
    "comprehension": _comprehension,
    "list": lambda scope, node, env: arrays.anonymous(scope, node, env, lower),
    "input_at": _input_at,
    "stage_share": _stage_share,
    "string": _misplaced,
    "option": _misplaced,
}
_FORMS: dict[str, _Rule] = {
    "sum": _whole_total,
    "integral": _whole_total,
    "size": _size,
    "table": _KINDS["list"],
    "delay": lambda scope, node, env: delays.delayed(scope, node, env, lower),
    "at_trigger": _at_trigger,
    "column": _column,
    "other": other.misplaced,
}
