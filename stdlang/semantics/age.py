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
from stdlang.ir.checked import AGES, EDGES, WEIGHTS
from stdlang.ir.equations import Assign, Axis, Loop, Variable, define, loops
from stdlang.ir.formulas import Formula, Sub, add, make, minus, mul, ref
from stdlang.ir.operations import LOOKUPS
from stdlang.semantics import names
from stdlang.semantics.names import Lower
from stdlang.semantics.scope import Env, Scope
from stdlang.syntax.tree import Node

_WIDTHS, _GRADING = "widths#", 1.5  # elements widen with age, as profiles are steepest where people enter
MOST_ELEMENTS = 2000


def declare(scope: Scope, name: Node, low: float, high: float, elements: int) -> None:
    if scope.age:
        raise Mistake("E302", "a model has one age", name.span, f"write index {name.text} in {scope.age.name}")
    if not low < high:
        raise Mistake("E110", "an age runs from a lower number to a higher", name.span, "write age a = 0..80")
    scope.age = scope.axes[name.text] = Axis(name.text, [""] * (elements * ages.NODES), (elements, ages.NODES))
    scope.age_range = low, high
    scheme = ages.scheme()
    constants = {
        "nodes#": scheme.nodes,
        "gauss#": scheme.weights,
        "lift#": scheme.lift,
        "ageing#": scheme.ageing,
        "inflow#": scheme.inflow,
    }
    scope.data.update(constants)
    shapes = {EDGES: (elements + 1,), _WIDTHS: (elements,), AGES: scope.age.sizes, WEIGHTS: scope.age.sizes}
    for hidden, shape in (shapes | {key: value.shape for key, value in constants.items()}).items():
        scope.variables[hidden] = Variable(hidden, "let", shape, span=name.span)
    e, k = scope.age.indices(0)
    scope.define(_WIDTHS, [define(_WIDTHS, [e], minus(ref(EDGES, [Sub(e, 1)]), ref(EDGES, [e])))])
    scope.define(AGES, [define(AGES, [e, k], add(ref(EDGES, [e]), mul(ref(_WIDTHS, [e]), ref("nodes#", [k]))))])
    scope.define(WEIGHTS, [define(WEIGHTS, [e, k], mul(ref(_WIDTHS, [e]), ref("gauss#", [k])))])


def newborns(scope: Scope, node: Node, variable: Variable, env: Env, lower: Lower) -> Formula:
    """The first node of a density; its age may be written or left out."""
    if not variable.is_density:
        raise Mistake("E302", f"'{node.text}' has no age", node.span, f"write recruit {node.text} : rate")
    args = [arg for arg in node.args if not (arg.text in scope.axes and scope.axes[arg.text].is_age)]
    subs = names.subscripts(scope, node._replace(args=tuple(args)), variable.without_age(), env, lower)
    at = _age_position(variable)
    return ref(variable.name, [*subs[:at], Sub(None), Sub(None), *subs[at:]])


def _age_position(variable: Variable) -> int:
    return next(k for k, axis in enumerate(variable.axes) if axis.is_age)


def add_births(scope: Scope, first: Formula, over: tuple[Loop, ...], rate: Formula) -> None:
    assert scope.age
    at, k = _age_position(scope.variables[first[1]]), scope.age.indices(0)[1]
    subs = (*first[2][: at + 1], Sub(k), *first[2][at + 2 :])
    term = mul(make("divide", ref("lift#", [k]), ref(_WIDTHS, [Sub(None)])), rate)
    scope.terms.append(Assign(first[1], subs, (*over, *loops([k])), term, scope.span))


def add_ageing(scope: Scope, variable: Variable) -> None:
    own = [index for serial, axis in enumerate(variable.axes) for index in axis.indices(serial)]
    at = _age_position(variable)
    e, k = own[at : at + 2]
    m = k._replace(serial=len(own))
    for matrix, back in (("ageing#", 0), ("inflow#", 1)):
        source = ref(variable.name, [*own[:at], Sub(e, -back), m, *own[at + 2 :]])
        term = mul(make("divide", 1.0, ref(_WIDTHS, [e])), ref(matrix, [k, m]), source)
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
        for part in formulas.walk(statement.formula) if statement.name != WEIGHTS else ():
            if (argument := formulas.switching(part)) is not None and AGES in formulas.names(argument):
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
        inner = [degree(operand) for operand in formulas.operands(part)]
        if part[0] in ("ratio", "divide") and not inner[1]:
            return inner[0]
        return (
            1 if part[0] == "ref" else max(inner) if part[0] == "add" else sum(inner) if part[0] == "mul" else math.inf
        )

    def at(value: float) -> Formula:
        return formulas.replace_leaves(formula, lambda leaf: value if leaf[:2] == ("ref", AGES) else leaf)

    distinct = {part for part in formulas.parts(formula, "ref") if part[1] == AGES}
    return (at(0.0), minus(at(1.0), at(0.0))) if degree(formula) == len(distinct) == 1 else None


def _roots(scope: Scope, part: Formula, intercept: Formula, slope: Formula) -> Iterator[Formula]:
    levels = [0.0]
    if part[0] in LOOKUPS:
        levels = scope.data[part[1]][0].tolist()
    elif part[0] in ("floor", "ceil"):
        if not isinstance(intercept, float) or not isinstance(slope, float) or not math.isfinite(intercept + slope):
            return
        low, high = sorted(intercept + slope * end for end in scope.age_range)
        levels = list(map(float, range(math.ceil(low), math.floor(high) + 1)[:MOST_ELEMENTS]))
    for level in levels:
        root = make("divide", minus(level, intercept), slope)
        indices = formulas.free_indices(root)
        if math.prod(index.size for index in indices) <= 50:
            for place in np.ndindex(*(index.size for index in indices)):
                yield formulas.substitute(root, {i: Sub(None, k) for i, k in zip(indices, place, strict=True)})


def lay_out(scope: Scope, breaks: list[tuple[float, Formula]]) -> None:
    """Define the edges. `breaks` are the jumps in order, each with its age at the default parameters."""
    assert scope.age
    (low, high), elements = scope.age_range, scope.age.sizes[0]
    spans = np.diff([low, *(value for value, _ in breaks), high]).tolist()
    lengths = np.array([rounding.power(span, 1 / _GRADING) for span in spans])
    counts = 1 + np.diff(np.round(np.cumsum([0, *lengths]) / lengths.sum() * (elements - len(lengths)))).astype(int)
    least = 1e-6 * (high - low)  # a parameter may move a jump onto its neighbour, or out of the range
    ends: list[Formula] = [low]
    for k, (_, formula) in enumerate(breaks):
        end = make("min", make("max", formula, add(ends[-1], least)), high - (len(breaks) - k) * least)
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
