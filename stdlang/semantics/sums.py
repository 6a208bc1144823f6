"""Products and sums.

A product is kept as one fraction, because the rule that 0/0 is 0 is about a whole term. A sum becomes a
hidden variable, with everything that does not depend on the summed index taken out of it. That is what
makes proportionate and preferred mixing cost O(n).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.formulas import add, fraction, free_indices, make, mul, quotient
from stdlang.ir.nodes import Apply, Formula, Index, Same, Sub
from stdlang.semantics.scope import Scope

_MOST_TERMS = 64  # that a summand is multiplied out into
_LONG = 16  # terms; a longer sum gets a variable of its own, so that it is differentiated term by term


def added(scope: Scope, terms: Sequence[Formula]) -> Formula:
    if len(terms) <= _LONG or all(isinstance(term, float) for term in terms):
        return add(*terms)
    return scope.auxiliary("sum", [add(*terms[k : k + _LONG]) for k in range(0, len(terms), _LONG)])


def total(scope: Scope, indices: Sequence[Index], formula: Formula) -> Formula:
    """The sum of the formula over the indices of one axis."""
    return added(scope, [_factored(scope, list(indices), term) for term in _terms(formula, set(indices))])


def _terms(formula: Formula, summed: set[Index]) -> list[Formula]:
    """Multiply out the parts that tie a summed index to another."""
    free = set(free_indices(formula))
    if not free & summed or free <= summed:
        return [formula]
    found = [formula]
    match formula:
        case Apply(op.ADD, parts):
            found = [term for part in parts for term in _terms(part, summed)]
        case Apply(op.MUL | op.RATIO | op.DIVIDE as operation, parts):
            above, below = ([parts[0]], [parts[1]]) if operation is op.DIVIDE else fraction(formula)
            choices = [_terms(factor, summed) for factor in above]
            if math.prod(map(len, choices)) <= _MOST_TERMS:
                found = [quotient(choice, below) for choice in itertools.product(*choices)]
        case Apply(op.IF, (Same() as same, a, b)) if summed.isdisjoint([*free_indices(a), *free_indices(b)]):
            found = [quotient([same, formulas.minus(a, b)]), b]
        case Apply(op.IF, (keep, a, 0.0)) if set(free_indices(keep)) <= summed and not formulas.names(keep):
            found = _filtered(keep, _terms(a, summed), summed) or found
    return found if len(found) <= _MOST_TERMS else [formula]


def _filtered(keep: Formula, terms: list[Formula], summed: set[Index]) -> list[Formula]:
    """The terms, with a condition on the summed index round only their factors that read it.

    There are none if a factor also reads another index, since the condition may be what keeps it within its array.
    """

    def is_inside(factor: Formula) -> bool:
        return not isinstance(factor, Same) and not summed.isdisjoint(free_indices(factor))

    found = []
    for term in terms:
        inside = [[factor for factor in side if is_inside(factor)] for side in fraction(term)]
        above, below = ([factor for factor in side if not is_inside(factor)] for side in fraction(term))
        if not set(free_indices(kept := quotient(*inside))) <= summed:
            return []
        found.append(quotient([*above, make(op.IF, keep, kept, 0.0)], below))
    return found


def _factored(scope: Scope, summed: list[Index], term: Formula) -> Formula:
    above, below = fraction(term)
    if len(summed) == 1:
        for factor in above:
            if isinstance(factor, Same) and Sub(summed[0]) in (factor.left, factor.right):
                other = factor.left if factor.right == Sub(summed[0]) else factor.right
                if other.of is None or other.offset == 0:
                    return formulas.substitute(term, {summed[0]: other})

    def split(factors: list[Formula], test: Callable[[set[Index]], object]) -> tuple[list[Formula], list[Formula]]:
        passed = [test(set(free_indices(factor))) for factor in factors]
        pairs = list(zip(factors, passed, strict=True))
        return [f for f, ok in pairs if ok], [f for f, ok in pairs if not ok]

    (top, outer_top), (bottom, outer_bottom) = (split(side, lambda free: free & {*summed}) for side in (above, below))
    if not top and not bottom:
        return quotient([float(math.prod(index.size for index in summed)), term])
    (own_top, tied_top), (own_bottom, tied_bottom) = (
        split(side, lambda free: free <= {*summed}) for side in (top, bottom)
    )
    body = quotient(top, bottom)
    if tied_top and not tied_bottom and formulas.size(own := quotient(own_top, own_bottom)) > 1:
        shared = scope.auxiliary("term", [own])  # once for each column of a matrix, not for each entry
        body = make(op.TIMES_OR_ZERO, mul(*tied_top), shared) if own_bottom else mul(*tied_top, shared)
    return quotient([*outer_top, scope.auxiliary("sum", [body], summed)], outer_bottom)
