"""The mixing rules. A new one is a function and a row of RULES."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from stdlang.base import limits
from stdlang.base.errors import Mistake, listing, suggest
from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.checked import Mixing
from stdlang.ir.equations import Assign, Axis, Variable, define, loops
from stdlang.ir.formulas import add, make, minus, mul, quotient, ref
from stdlang.ir.nodes import Formula, Index, Sub
from stdlang.semantics import arrays, sums
from stdlang.semantics.expressions import lower
from stdlang.semantics.scope import BROKEN, Bound, Env, Scope
from stdlang.syntax import tree
from stdlang.syntax.tree import Node

Cell = tuple[Index, ...]
"""One class of people: an index for each of the activity's groups."""


class Array(NamedTuple):
    """An argument of a rule, to be called with its subscripts. A number ignores them."""

    places: list[Bound]
    formula: Formula

    def __call__(self, *at: Index | Sub) -> Formula:
        subs = (Sub(i) if isinstance(i, Index) else i for i in at)
        return formulas.substitute(self.formula, dict(zip((p.indices[0] for p in self.places), subs, strict=False)))


def _cells(axes: Sequence[Axis]) -> list[Cell]:
    """A person's class, the partner's, and one to sum over."""
    return [tuple(axis.indices(role * len(axes) + n)[0] for n, axis in enumerate(axes)) for role in range(3)]


def _total(scope: Scope, cell: Cell, formula: Formula) -> Formula:
    for index in reversed(cell):
        formula = sums.total(scope, [index], formula)
    return formula


def _share(scope: Scope, activity: Array, j: Cell, k: Cell) -> Formula:
    return scope.auxiliary("share", [quotient([activity(*j)], [_total(scope, k, activity(*k))])])


def _proportionate(scope: Scope, i: Cell, j: Cell, k: Cell, activity: Array) -> Formula:
    return _share(scope, activity, j, k)


def _preferred(scope: Scope, i: Cell, j: Cell, k: Cell, activity: Array, r: Array) -> Formula:
    places = [Bound(place.axis, (Sub(index),)) for place, index in zip(activity.places, k, strict=True)]
    unreserved = Array(places, quotient([minus(1.0, r(*k)), activity(*k)]))
    same = [formulas.same(Sub(own), Sub(other)) for own, other in zip(i, j, strict=True)]
    return add(mul(r(*i), *same), mul(minus(1.0, r(*i)), _share(scope, unreserved, j, k)))


def _general(scope: Scope, i: Cell, j: Cell, k: Cell, activity: Array, phi: Array) -> Formula:
    spare = tuple(index._replace(serial=index.serial + len(k)) for index in k)

    def weighted(m: Cell, value: Formula) -> Formula:  # phi may be infinite for an empty group
        return make(op.TIMES_OR_ZERO, _share(scope, activity, m, spare), value)

    def rest(m: Cell) -> Formula:
        # 1 - Σ share phi, in a form that does not cancel where phi is 1 and one share is nearly 1
        return scope.auxiliary("rest", [weighted(k, minus(1.0, phi(*m, *k)))], k)

    whole = scope.auxiliary("rest", [weighted(j, rest(j))], j)
    return weighted(j, add(quotient([rest(i), rest(j)], [whole]), phi(*i, *j)))


def _given(scope: Scope, i: Cell, j: Cell, k: Cell, activity: Array, matrix: Array) -> Formula:
    return matrix(*i, *j)


def _geometric(a: Formula, b: Formula, theta: Array) -> Formula:
    return mul(make(op.POW, make(op.POSITIVE, a), theta()), make(op.POW, make(op.POSITIVE, b), minus(1.0, theta())))


class Rule(NamedTuple):
    """`arguments` gives, after the activity, each argument's name and how many classes it runs over."""

    arguments: dict[str, int]
    build: Callable[..., Formula]
    two_sexes: bool = False
    factors: bool = False  # its formula is copied into sums, so that no matrix is ever held


RULES = {
    "proportionate": Rule({}, _proportionate, factors=True),
    "preferred": Rule({"r": 1}, _preferred, factors=True),
    "general": Rule({"phi": 2}, _general),
    "given": Rule({"P": 2}, _given, factors=True),
    "geometric": Rule({"theta": 0}, _geometric, two_sexes=True),
    "harmonic": Rule({}, lambda a, b: quotient([2.0, a, b], [add(a, b)]), two_sexes=True),
    "minimum": Rule({}, lambda a, b: make(op.MIN, a, b), two_sexes=True),
}


def _is_sex(axis: Axis) -> bool:
    if axis.sizes != (2,):
        return False
    initials = {str(label)[:1].lower() for label in axis.labels}
    return axis.name.lower().startswith(("sex", "gender")) or initials in ({"f", "m"}, {"w", "m"})


def define_mixing(scope: Scope, mixing: tree.Mixing) -> None:
    call = mixing.rule
    if call.text not in RULES or call.kind != "call":
        hint = suggest(call.text, RULES, f"the rules are {listing(RULES)}")
        raise Mistake("E117", f"'{call.text}' is not a mixing rule", call.span, hint)
    rule = RULES[call.text]
    form = f"mixing {'p, made' if rule.two_sexes else 'p'} = {call.text}({', '.join(['activity', *rule.arguments])})"
    spare = len(call.args) - 1 - len(rule.arguments)
    if not 0 <= spare <= rule.two_sexes or len(mixing.names) > 1 + rule.two_sexes:
        raise Mistake("E117", f"this is not the form of '{call.text}'", call.span, f"write {form}")
    activity = _argument(scope, call.args[0], [])
    if BROKEN in formulas.walk(activity.formula):
        return
    axes = [place.axis for place in activity.places]
    groups = axes[1:] if rule.two_sexes else axes
    if not groups or any(a.is_age for a in axes) or rule.two_sexes and axes[0].sizes != (2,):
        shape = "the two sexes and then one or more groups" if rule.two_sexes else "one or more groups"
        hint = "name an array of the total contacts that each group makes"
        raise Mistake("E117", f"the activity must run over {shape}", call.args[0].span, hint)
    if rule.two_sexes and not _is_sex(axes[0]) and (sex := next(filter(_is_sex, groups), None)):
        message = f"this rule takes the first group, '{axes[0].name}', for the two sexes"
        hint = f"put '{sex.name}' first: [{', '.join([sex.name, *(a.name for a in axes if a != sex)])}]"
        scope.report("W011", message, call.args[0].span, hint)
    if len(axes) + len(groups) > limits.AXES:
        message = f"this matrix would have {len(axes) + len(groups)} axes, and an array may have {limits.AXES} at most"
        raise Mistake("E403", message, call.args[0].span, "merge some groups")
    shapes = [groups * count for count in rule.arguments.values()] + [axes + groups]
    others = [_argument(scope, node, wanted) for node, wanted in zip(call.args[1:], shapes, strict=False)]
    if any(BROKEN in formulas.walk(array.formula) for array in others):
        return
    for node, array, wanted in zip(call.args[1:], others, shapes, strict=False):
        if array.places and [place.axis for place in array.places] != wanted:
            hint = (
                f"give it the subscripts [{', '.join(axis.name for axis in wanted)}]" if wanted else "give one number"
            )
            raise Mistake("E117", "this argument has the wrong shape", node.span, hint)
    (_two_sexes if rule.two_sexes else _one_sex)(scope, mixing, rule, activity, others)
    scope.unreadable -= {name.text for name in mixing.names}


def _argument(scope: Scope, node: Node, axes: list[Axis]) -> Array:
    """A list or a table runs over the axes that the rule expects; a formula over those of its arrays."""
    if node.kind == "array":
        if any(group.text in scope.unreadable for group in node.args[1:]):
            return Array([], BROKEN)
        indices = {group.text: scope.bind(scope.axes[group.text]) for group in node.args[1:]}
        return Array(list(indices.values()), lower(scope, node.args[0], Env(indices=indices)))
    places = list(map(scope.bind, axes)) if arrays.is_array(scope, node) else []
    frame = tuple((place.axis.name, place) for place in places)
    formula = lower(scope, node, Env(frame=frame, implicit=places))
    own = {place.axis: place for place in places}
    if own and len(own) == len(places) and own.keys() < set(axes) and len(set(axes)) == len(axes):
        places = [own.get(axis) or scope.bind(axis) for axis in axes]  # it is the same for each label of the others
    return Array(places, formula)


def _declare(scope: Scope, name: Node, axes: Sequence[Axis]) -> str:
    scope.variables[name.text] = Variable(name.text, "let", tuple(a.sizes[0] for a in axes), tuple(axes), name.span)
    return name.text


def _held(scope: Scope, stem: str, cell: Cell, formula: Formula) -> str:
    """A hidden array over all of these indices in their order, whichever of them the formula uses."""
    name = scope.hidden(stem, (index.size for index in cell))
    scope.check_size(scope.variables[name].size, scope.span)
    scope.define(name, [define(name, cell, formula, scope.span)])
    return name


def _one_sex(scope: Scope, mixing: tree.Mixing, rule: Rule, activity: Array, others: list[Array]) -> None:
    groups = [place.axis for place in activity.places]
    i, j, k = _cells(groups)
    name = _declare(scope, mixing.names[0], groups + groups)
    scope.define(name, [define(name, i + j, rule.build(scope, i, j, k, activity, *others), scope.span)])
    if rule.factors:
        scope.inlined.add(name)
    else:
        scope.check_size(scope.variables[name].size, scope.span)
    reserved = scope.auxiliary("reserved", [others[0](*i)]).name if "r" in rule.arguments else ""
    scope.mixings.append(
        Mixing(name, _held(scope, "activity", i, activity(*i)), reserved, mixing.rule.text, scope.span)
    )


def _two_sexes(scope: Scope, mixing: tree.Mixing, rule: Rule, wanted: Array, others: list[Array]) -> None:
    """Each sex spreads the partnerships that it wants over the other's classes; the rule reconciles the two."""
    sex, *groups = (place.axis for place in wanted.places)
    i, j, k = _cells(groups)
    shape = [index.size for index in i]
    sexes = Sub(None, 0), Sub(None, 1)

    def demand(side: int, own: Cell, other: Cell) -> Formula:
        if len(others) > len(rule.arguments):
            return quotient([wanted(sexes[side], *own), others[-1](sexes[side], *own, *other)])
        offered = _total(scope, k, wanted(sexes[1 - side], *k))
        return quotient([wanted(sexes[side], *own), wanted(sexes[1 - side], *other)], [offered])

    scope.check_size(2 * math.prod(shape) ** 2, scope.span)
    pairs = _held(scope, "pairs", i + j, rule.build(demand(0, i, j), demand(1, j, i), *others[: len(rule.arguments)]))
    sides = list(zip(sexes, (ref(pairs, i + j), ref(pairs, j + i)), strict=True))
    made = _declare(scope, mixing.names[1], [sex, *groups]) if mixing.names[1:] else scope.hidden("made", (2, *shape))
    scope.define(made, [Assign(made, (s, *map(Sub, i)), loops(i + j), count, scope.span) for s, count in sides])
    name = _declare(scope, mixing.names[0], [sex, *groups, *groups])
    shares = [(s, quotient([count], [ref(made, [s, *i])])) for s, count in sides]
    scope.define(name, [Assign(name, (s, *map(Sub, i + j)), loops(i + j), share, scope.span) for s, share in shares])
    scope.mixings.append(Mixing(name, made, "", mixing.rule.text, scope.span))
