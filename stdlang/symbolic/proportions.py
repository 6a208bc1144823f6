"""A model rewritten for the proportions x = X / ΣX of its population.

If the rates f are homogeneous of degree 1, then x' = f(x) - g x, where g = Σf / Σx is the population's growth rate.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.checked import GROWTH, Checked
from stdlang.ir.equations import Assign, Equations, Loop, Variable, define, standard
from stdlang.ir.nodes import Formula, Index, Ref
from stdlang.symbolic.held import held

_TOTAL, _NET = "population#", "net_growth#"


def proportions(model: Checked, left_out: Collection[str]) -> Checked:
    """The states that are `left_out`, such as the dead, are no part of the population, and stay at 0."""
    model = held(model, left_out)
    equations = model.equations
    members = [v for v in equations.of_kind("state") if v.name not in left_out]
    terms = list(equations.terms)
    whole = []
    for v in members:
        indices = [index for k, axis in enumerate(v.axes) for index in axis.indices(k)]
        indices += [Index("stage", size, k) for k, size in enumerate(v.shape[len(indices) :])]
        whole.append(define(v.name, indices, formulas.ref(v.name, indices)))
    net = _without_transfers([term for term in terms if equations.variables[term.name].kind == "state"])
    definitions = {
        _TOTAL: _added(_TOTAL, whole),
        _NET: _added(_NET, net) or (define(_NET, (), 0.0),),
        GROWTH: (define(GROWTH, (), op.RATIO(Ref(_NET), Ref(_TOTAL))),),
    }
    variables = {name: Variable(name, "let", stem=name.removesuffix("#")) for name in definitions}
    terms += [standard(own._replace(formula=formulas.mul(-1.0, Ref(GROWTH), own.formula))) for own in whole]
    return replace(
        model,
        equations=Equations(
            equations.variables | variables, equations.definitions | definitions, equations.data, tuple(terms)
        ),
    )


def _added(name: str, statements: list[Assign]) -> tuple[Assign, ...]:
    return tuple(standard(Assign(name, (), s.loops, s.formula, s.span)) for s in statements)


def _without_transfers(terms: list[Assign]) -> list[Assign]:
    """They would add only rounding error to the growth rate."""
    kept: dict[tuple[tuple[Loop, ...], Formula], list[Assign]] = {}
    for term in terms:
        factors = term.formula.args if formulas.is_a(term.formula, op.MUL) else (term.formula,)
        if opposite := kept.get((term.loops, formulas.mul(-1.0, term.formula))) or kept.get(
            (term.loops, formulas.mul(-1.0, *factors))
        ):
            opposite.pop()
        else:
            kept.setdefault((term.loops, term.formula), []).append(term)
    return [term for same in kept.values() for term in same]
