"""Put statements into loop nests, and share their common subexpressions."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Container, Iterator, Sequence

import sympy

from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.equations import Assign, Equations, Loop, Variable, define, indices_of, read_by
from stdlang.ir.nodes import Apply, Formula, Leaf, Ref
from stdlang.ir.routines import Nest, Routine, Step
from stdlang.symbolic.fusion import fused
from stdlang.symbolic.translate import Translation, deriving

_MERGED = 16  # terms on one line
_NEST = 40  # statements in one nest, which bounds the search for common subexpressions


def routine(
    equations: Equations,
    results: list[Variable],
    statements: Sequence[Assign],
    known: Container[str],
    hoist: Callable[[Assign], Assign] = lambda statement: statement,
) -> Routine:
    """Compute the results from their statements, and whatever those read that is not known."""
    own: dict[str, list[Assign]] = {result.name: [] for result in results}
    for statement in statements:
        own[statement.name].append(statement)
    work = [equations.variables[name] for name in equations.needed(read_by(statements), known) if name not in own]
    builder = _Builder()
    for variable in (*work, *results):
        for statement, adds in _merged(variable, own.get(variable.name, equations.definitions.get(variable.name, ()))):
            builder.place(hoist(statement), adds)
    numbers = itertools.count(1)
    with deriving():
        nests = [_shared(nest, numbers) for nest in builder.nests]
    declared = {variable.name for variable in (*work, *results)}
    targets = (step.target.name for nest in nests for step in nest.steps)
    return Routine(
        nests, results, work, [Variable(name, "let", stem="shared") for name in targets if name not in declared]
    )


def _merged(variable: Variable, statements: Sequence[Assign]) -> Iterator[tuple[Assign, bool]]:
    """One statement for each set of elements, and whether it adds to an earlier one."""
    groups: dict[Assign, list[Formula]] = {}
    for statement in fused(variable, statements):
        groups.setdefault(Assign(variable.name, statement.subs, statement.loops, 0.0), []).append(statement.formula)

    def covered(head: Assign) -> int:
        return head._replace(loops=head.loops[: len({sub.of for sub in head.subs} - {None})]).count_of_passes

    heads = sorted(groups, key=lambda head: covered(head) != variable.size)
    singles = len({head.subs for head in heads if not head.loops}) == len(heads) == variable.size
    if not singles and (not heads or covered(heads[0]) != variable.size):
        yield define(variable.name, indices_of(variable.shape), 0.0), False
    for k, head in enumerate(heads):
        sets = singles or k == 0 and covered(head) == variable.size
        for start in range(0, len(groups[head]), _MERGED):
            yield (head._replace(formula=formulas.add(*groups[head][start : start + _MERGED])), not sets or start > 0)


class _Builder:
    """Each statement joins the latest nest with its loops, unless it must wait for a later one."""

    def __init__(self) -> None:
        self.nests: list[Nest] = []
        self._latest: dict[tuple[tuple[Loop, ...], tuple[Loop, ...]], int] = {}
        self._written: dict[str, tuple[int, set[Ref]]] = {}  # the last nest, and the elements set there

    def place(self, statement: Assign, adds: bool) -> None:
        cut = len({sub.of for sub in statement.subs} - {None})
        key = statement.loops[:cut], statement.loops[cut:]
        target = formulas.ref(statement.name, statement.subs)
        k = self._latest.get(key, -1)
        touched = [target, *formulas.refs(statement.formula)]
        if k < 0 or len(self.nests[k].steps) >= _NEST or any(self._waits(r, k, r is target) for r in touched):
            k = self._latest[key] = len(self.nests)
            self.nests.append(Nest(*key, []))
        self.nests[k].steps.append(Step(target, statement.formula, adds))
        last, elements = self._written.get(statement.name, (k, set()))
        self._written[statement.name] = k, (elements if last == k else set()) | {target}

    def _waits(self, reference: Ref, k: int, is_target: bool) -> bool:
        last, elements = self._written.get(reference.name, (-1, set()))
        nest = self.nests[k]
        if last != k or not nest.outer and not nest.inner:
            return last > k
        return elements != {reference} or bool(nest.inner) and not is_target


def _shared(nest: Nest, numbers: Iterator[int]) -> Nest:
    """Name what is computed more than once, just before its first use."""
    translation = Translation()
    expressions = [translation.expression(step.formula) for step in nest.steps]
    fresh = (translation.symbol(formulas.ref(f"shared#{k}")) for k in numbers)
    common, reduced = sympy.cse(expressions, symbols=fresh, order="none")
    pending = {translation.formula(symbol): translation.formula(value) for symbol, value in common}
    steps: list[Step] = []

    def resolved(formula: Formula) -> Formula:
        return formulas.replace_leaves(formula, visit)

    def visit(leaf: Leaf) -> Formula:
        if leaf in pending and _is_trivial(pending[leaf]):
            return resolved(pending[leaf])
        if isinstance(leaf, Ref) and leaf in pending:
            steps.append(Step(leaf, resolved(pending.pop(leaf))))
        return leaf

    for step, expression in zip(nest.steps, reduced, strict=True):
        steps.append(step._replace(formula=resolved(translation.formula(expression))))
    return nest._replace(steps=steps)


def _is_trivial(formula: Formula) -> bool:
    match formula:
        case Apply(op.MUL, (-1.0, other)):
            return not isinstance(other, Apply)
    return not isinstance(formula, Apply)
