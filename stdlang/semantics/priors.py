"""`prior c ~ lognormal(0.4, 0.3)`: what is believed of a parameter or an initial value before the data are seen."""

from __future__ import annotations

import graphlib

from stdlang.base.errors import Mistake
from stdlang.ir import formulas
from stdlang.ir.checked import Prior
from stdlang.ir.distributions import PRIORS
from stdlang.ir.equations import Equations, flat_positions
from stdlang.ir.nodes import Ref
from stdlang.semantics import assignments, distributions, names
from stdlang.semantics.scope import Env, Scope
from stdlang.syntax import tree


def add_prior(scope: Scope, line: tree.Distributed) -> None:
    node = line.target
    if any(part.text in scope.unreadable for part in tree.walk(node)):
        return
    was_used = node.text in scope.used
    variable = names.lookup(scope, node)
    if not was_used:  # a prior is no use of a parameter
        scope.used.discard(node.text)
    erlang = scope.erlangs.get(node.text)
    if variable.kind not in ("param", "state") and not erlang or variable.is_density:
        hint = "give it to a parameter that this is computed from"
        raise Mistake("E362", "a prior is for a parameter or an initial value, without age", node.span, hint)
    target = assignments.bound(scope, node, variable, Env(strict=True))
    given = distributions.arguments(scope, line.distribution, PRIORS, target.env)
    if not all(map(scope.is_static, given)):
        message = "the arguments of a prior cannot depend on the state or on the time"
        raise Mistake("E362", message, line.distribution.span, "use numbers and parameters")
    name = erlang.start if erlang else node.text
    elements = tuple(flat_positions(target.subs, variable.shape, target.loops).tolist())
    for other in scope.priors:
        if other.name == name and (twice := set(other.elements) & set(elements)):
            message = f"'{variable.element(min(twice))}' has a prior already, on line {other.span.line}"
            raise Mistake("E102", message, node.span, "remove one")
    held = tuple(distributions.held(scope, "prior", formula, target.loops) for formula in given)
    scope.priors.append(Prior(name, elements, line.distribution.text, held, node.span))


def put_in_order(scope: Scope, equations: Equations) -> None:
    """Put each prior after those that its arguments depend on. A circle of them is no distribution."""
    reads = {prior: _read_by(prior, equations) for prior in scope.priors}
    before = {
        prior: [other for other in scope.priors if not read.get(other.name, set()).isdisjoint(other.elements)]
        for prior, read in reads.items()
    }
    try:
        graphlib.TopologicalSorter(before).prepare()
    except graphlib.CycleError as error:
        hint = "write the number out, or give it a parameter of its own"
        scope.report("E362", "this prior depends on the value that it is for", error.args[1][0].span, hint)
        return
    pending, scope.priors = scope.priors, []
    while pending:
        scope.priors.append(ready := next(p for p in pending if set(before[p]) <= set(scope.priors)))
        pending.remove(ready)


def _read_by(prior: Prior, equations: Equations) -> dict[str, set[int]]:
    """The elements of each variable that the arguments read, directly or through other variables."""
    found: dict[str, set[int]] = {}
    for name in equations.needed(prior.arguments, ()):
        for statement in equations.definitions.get(name, ()):
            for part in formulas.walk(statement.formula):
                if isinstance(part, Ref):
                    places = flat_positions(part.subs, equations.variables[part.name].shape, statement.loops)
                    found.setdefault(part.name, set()).update(places.tolist())
    return found
