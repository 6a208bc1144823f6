"""The adjoint of a model: each statement transposed, so that derivatives pass from what is computed to what is read."""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace

from stdlang.ir import formulas
from stdlang.ir import operations as op
from stdlang.ir.checked import Adjoint, Checked, adjoint_of
from stdlang.ir.equations import Assign, Equations, Kind, Variable, read_by, standard
from stdlang.ir.nodes import Ref
from stdlang.symbolic.translate import partials


def adjoint(model: Checked, free: Sequence[str]) -> Adjoint | None:
    """None unless the run's discontinuities stay where they are when the free values change."""
    equations = model.equations
    changes = [change for event in model.events for change in event.changes]
    varying = _varying(equations, free, changes)
    times = {*(event.trigger for event in model.events), *(switch.name for switch in model.switches)}
    if model.whens or model.state_switches or model.lags or times & varying:
        return None
    if any(event.delay or event.captures for event in model.events) or equations.counted & set(read_by(changes)):
        return None
    defining = (s for name, statements in equations.definitions.items() if name in varying for s in statements)
    transposed = {s: tuple(_transposed(equations, s, varying)) for s in (*defining, *changes)}
    adjoints = {adjoint_of(name): _adjoint(v, "let") for name, v in equations.variables.items() if name in varying}
    backward = replace(model, equations=_backward(equations, varying), events=(), switches=())
    return Adjoint(backward, Equations(equations.variables | adjoints, {}, {}, ()), transposed)


def _varying(equations: Equations, free: Sequence[str], changes: list[Assign]) -> set[str]:
    """All that the free values may change, through events too."""
    found = equations.depending_on([*free, *equations.layout])
    while more := {change.name for change in changes if found.intersection(formulas.names(change.formula))} - found:
        found = equations.depending_on(found | more)
    return found


def _adjoint(variable: Variable, kind: Kind) -> Variable:
    return Variable(adjoint_of(variable.name), kind, variable.shape, signed=True, stem=f"adjoint_{variable.label}")


def _backward(equations: Equations, varying: set[str]) -> Equations:
    constants = {name for name in equations.variables if equations.is_static(name)}
    lets = equations.needed(read_by(equations.terms), constants | equations.layout.keys())
    passed: dict[str, list[Assign]] = {}
    for statement in (*equations.terms, *(s for name in lets if name in varying for s in equations.definitions[name])):
        for transposed in _transposed(equations, statement, varying):
            passed.setdefault(transposed.name, []).append(transposed)
    variables = {name: v for name, v in equations.variables.items() if name in constants or name in lets}
    definitions = {name: statements for name, statements in equations.definitions.items() if name in variables}
    for name in reversed([name for name in lets if name in varying]):
        variables[adjoint_of(name)] = _adjoint(equations.variables[name], "let")
        definitions[adjoint_of(name)] = tuple(passed.pop(adjoint_of(name), ()))
    gathered = [v for name, v in variables.items() if name in constants and adjoint_of(name) in passed]
    variables |= {adjoint_of(v.name): _adjoint(v, "state") for v in equations.of_kind("state", "count")}
    variables |= {adjoint_of(v.name): _adjoint(v, "count") for v in gathered}
    variables |= {v.name: replace(v, kind="lagged") for v in equations.of_kind("state")}
    return Equations(variables, definitions, equations.data, tuple(s for each in passed.values() for s in each))


def _transposed(equations: Equations, statement: Assign, varying: Container[str]) -> Iterator[Assign]:
    seed = Ref(adjoint_of(statement.name), statement.subs)
    for leaf, partial in partials(statement.formula, lambda x: isinstance(x, Ref) and x.name in varying).items():
        assert isinstance(leaf, Ref)
        loops = {loop.over: loop for loop in statement.loops}
        for sub, size in zip(leaf.subs, equations.variables[leaf.name].shape, strict=True):
            if sub.of:  # a condition may guard a subscript that runs off its axis
                loop = loops[sub.of]
                loops[sub.of] = loop._replace(
                    start=max(loop.start, -sub.offset), stop=min(loop.stop, size - sub.offset)
                )
        if all(loop.start < loop.stop for loop in loops.values()):
            may_be_infinite = formulas.uses(partial, op.POW, op.DIVIDE, op.LOG)
            term = formulas.make(op.TIMES_OR_ZERO, seed, partial) if may_be_infinite else formulas.mul(partial, seed)
            yield standard(Assign(adjoint_of(leaf.name), leaf.subs, tuple(loops.values()), term))
