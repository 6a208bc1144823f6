"""Age: a discontinuous Galerkin scheme, written as ordinary terms.

In an element of width h with nodes x and weights w, the weak form of ∂u/∂t + ∂u/∂a = 0 with upwind fluxes is

    h w[k] u'[k] = Σ w[m] l[k]'(x[m]) u[m] - l[k](1) u(1) + l[k](0) inflow

where l are the Lagrange polynomials. It conserves people exactly, and integrals converge at order
2 NODES - 1. An element ends at every age where a rate jumps or bends, so that the order holds there too.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from stdlang.base.errors import Mistake
from stdlang.ir import ages, formulas, rounding
from stdlang.ir import operations as op
from stdlang.ir.checked import AGES, EDGES, WEIGHTS
from stdlang.ir.equations import Assign, Axis, Loop, Variable, define, loops
from stdlang.ir.formulas import add, make, minus, mul, ref
from stdlang.ir.nodes import Apply, Formula, Ref, Sub
from stdlang.semantics import names
from stdlang.semantics.names import Lower
from stdlang.semantics.scope import Env, Scope
from stdlang.syntax.tree import Node

_WIDTHS, _NODES, _GAUSS, _LIFT, _AGEING, _INFLOW = "widths#", "nodes#", "gauss#", "lift#", "ageing#", "inflow#"
_MOST_ROOTS = 50  # of one condition that differs by group
_NARROWEST = 1e-6  # of the range; a parameter may move a jump onto its neighbour, or out of the range
_GRADING = 1.5  # elements widen with age, as profiles are steepest where people enter
MOST_ELEMENTS = 2000


def declare(scope: Scope, name: Node, low: float, high: float, elements: int) -> None:
    if scope.age:
        raise Mistake("E302", "a model has one age", name.span, f"write index {name.text} in {scope.age.name}")
    if not low < high:
        raise Mistake("E110", "an age runs from a lower number to a higher", name.span, "write age a = 0..80")
    scope.age = scope.axes[name.text] = Axis(name.text, [""] * (elements * ages.NODES), (elements, ages.NODES))
    scope.age_range = low, high
    scheme = ages.scheme()
    for constant, stem, values in zip((_NODES, _GAUSS, _LIFT, _AGEING, _INFLOW), scheme._fields, scheme, strict=True):
        scope.constant(constant, f"element_{stem}", values)
    for hidden, stem, shape in (
        (EDGES, "edges", (elements + 1,)),
        (_WIDTHS, "widths", (elements,)),
        (AGES, "ages", scope.age.sizes),
        (WEIGHTS, "weights", scope.age.sizes),
    ):
        scope.variables[hidden] = Variable(hidden, "let", shape, span=name.span, stem=stem)
    e, k = scope.age.indices(0)
    scope.define(_WIDTHS, [define(_WIDTHS, [e], minus(ref(EDGES, [Sub(e, 1)]), ref(EDGES, [e])))])
    scope.define(AGES, [define(AGES, [e, k], add(ref(EDGES, [e]), mul(ref(_WIDTHS, [e]), ref(_NODES, [k]))))])
    scope.define(WEIGHTS, [define(WEIGHTS, [e, k], mul(ref(_WIDTHS, [e]), ref(_GAUSS, [k])))])


def newborns(scope: Scope, node: Node, variable: Variable, env: Env, lower: Lower) -> Ref:
    """The first node of a density; its age may be written or left out."""
    if not variable.is_density:
        raise Mistake("E302", f"'{node.text}' has no age", node.span, f"write recruit {node.text} : rate")
    args = [arg for arg in node.args if not (arg.text in scope.axes and scope.axes[arg.text].is_age)]
    subs = names.subscripts(scope, node._replace(args=tuple(args)), variable.without_age(), env, lower)
    at = variable.age_axis
    return ref(variable.name, [*subs[:at], Sub(None), Sub(None), *subs[at:]])


def add_births(scope: Scope, first: Ref, over: tuple[Loop, ...], rate: Formula) -> None:
    assert scope.age
    at, k = scope.variables[first.name].age_axis, scope.age.indices(0)[1]
    subs = (*first.subs[: at + 1], Sub(k), *first.subs[at + 2 :])
    term = mul(make(op.DIVIDE, ref(_LIFT, [k]), ref(_WIDTHS, [Sub(None)])), rate)
    scope.terms.append(Assign(first.name, subs, (*over, *loops([k])), term, scope.span))


def add_ageing(scope: Scope, variable: Variable) -> None:
    own = [index for serial, axis in enumerate(variable.axes) for index in axis.indices(serial)]
    at = variable.age_axis
    e, k = own[at : at + 2]
    m = k._replace(serial=len(own))
    for matrix, back in ((_AGEING, 0), (_INFLOW, 1)):
        source = ref(variable.name, [*own[:at], Sub(e, -back), m, *own[at + 2 :]])
        term = mul(make(op.DIVIDE, 1.0, ref(_WIDTHS, [e])), ref(matrix, [k, m]), source)
        over = tuple(Loop(index, back if index == e else 0, index.size) for index in (*own, m))
        if e.size > back:
            scope.terms.append(Assign(variable.name, tuple(map(Sub, own)), over, term, variable.span))


def jumps(scope: Scope) -> list[Formula]:
    """The ages at which some formula jumps or bends, as far as they can be solved for."""
    aged = {AGES, WEIGHTS}
    found: list[Formula] = []
    for statement in (*(s for group in scope.definitions.values() for s in group), *scope.terms):
        if statement.name in scope.definitions and not aged.isdisjoint(formulas.names(statement.formula)):
            aged.add(statement.name)
        for part in formulas.applications(statement.formula) if statement.name != WEIGHTS else ():
            if (argument := formulas.break_argument(part)) is not None and AGES in formulas.names(argument):
                line = _line(scope, argument, aged)
                found += _roots(scope, part, *line) if line else ()
    return list(dict.fromkeys(found))


def _line(scope: Scope, formula: Formula, aged: set[str]) -> tuple[Formula, Formula] | None:
    """The intercept and slope of a formula that is linear in one age and holds nothing else that varies."""
    if not scope.is_static(formula) or not aged.isdisjoint(set(formulas.names(formula)) - {AGES}):
        return None

    def degree(part: Formula) -> float:
        if AGES not in formulas.names(part):
            return 0
        if not isinstance(part, Apply):
            return 1
        inner = [degree(operand) for operand in part.args]
        if part.op in (op.RATIO, op.DIVIDE) and not inner[1]:
            return inner[0]
        return max(inner) if part.op is op.ADD else sum(inner) if part.op is op.MUL else math.inf

    def at(value: float) -> Formula:
        return formulas.replace_refs(formula, lambda leaf: value if leaf.name == AGES else leaf)

    distinct = {part for part in formulas.refs(formula) if part.name == AGES}
    return (at(0.0), minus(at(1.0), at(0.0))) if degree(formula) == len(distinct) == 1 else None


def _roots(scope: Scope, part: Apply, intercept: Formula, slope: Formula) -> Iterator[Formula]:
    levels = [0.0]
    assert part.op.breaks
    if part.op.breaks.at == "knots":
        levels = scope.data[formulas.table_of(part)][0].tolist()
    elif part.op.breaks.at == "whole numbers":
        if not isinstance(intercept, float) or not isinstance(slope, float) or not math.isfinite(intercept + slope):
            return
        low, high = sorted(intercept + slope * end for end in scope.age_range)
        levels = list(map(float, range(math.ceil(low), math.floor(high) + 1)[:MOST_ELEMENTS]))
    for level in levels:
        root = make(op.DIVIDE, minus(level, intercept), slope)
        indices = formulas.free_indices(root)
        if math.prod(index.size for index in indices) <= _MOST_ROOTS:
            for place in np.ndindex(*(index.size for index in indices)):
                yield formulas.substitute(root, {i: Sub(None, k) for i, k in zip(indices, place, strict=True)})


def lay_out(scope: Scope, breaks: list[tuple[float, Formula]]) -> None:
    """Define the edges. `breaks` are the jumps in order, each with its age at the default parameters."""
    assert scope.age
    (low, high), elements = scope.age_range, scope.age.sizes[0]
    spans = np.diff([low, *(value for value, _ in breaks), high]).tolist()
    lengths = np.array([rounding.power(span, 1 / _GRADING) for span in spans])
    counts = 1 + np.diff(np.round(np.cumsum([0, *lengths]) / lengths.sum() * (elements - len(lengths)))).astype(int)
    least = _NARROWEST * (high - low)
    ends: list[Formula] = [low]
    for k, (_, formula) in enumerate(breaks):
        end = make(op.MIN, make(op.MAX, formula, add(ends[-1], least)), high - (len(breaks) - k) * least)
        ends.append(end if isinstance(end, float) else scope.auxiliary("jump", [end]))
    ends.append(high)
    edges = [
        add(ends[k], mul(minus(ends[k + 1], ends[k]), rounding.power(float(step / count), _GRADING)))
        for k, count in enumerate(counts)
        for step in range(count)
    ] + [high]
    if all(isinstance(edge, float) for edge in edges):
        scope.data[EDGES] = np.array(edges)
    else:
        scope.define(EDGES, [Assign(EDGES, (Sub(None, k),), (), edge) for k, edge in enumerate(edges)])
