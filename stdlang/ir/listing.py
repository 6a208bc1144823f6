"""The records between the stages as text, for someone who is following a rate through the compiler."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from stdlang.ir.checked import Checked
from stdlang.ir.equations import Assign, Loop
from stdlang.ir.nodes import Apply, Formula, Index, Position, Ref, Same, Sub, Table, Time
from stdlang.ir.routines import Lowered


def formula(node: Formula) -> str:
    match node:
        case Apply(operation, args):
            return f"{operation.name}({', '.join(map(formula, args))})"
        case Ref(name, subs):
            return f"{name}[{', '.join(map(_subscript, subs))}]" if subs else name
        case Same(left, right):
            return f"same({_subscript(left)}, {_subscript(right)})"
        case Position(sub):
            return f"position({_subscript(sub)})"
        case Table(name):
            return name
        case Time():
            return "t"
    return repr(node)


def _index(index: Index) -> str:
    return f"{index.dimension}.{index.serial}"


def _subscript(sub: Sub) -> str:
    return str(sub.offset) if sub.of is None else _index(sub.of) + (f" {sub.offset:+}" if sub.offset else "")


def _loops(loops: Iterable[Loop]) -> str:
    return "".join(f" for {_index(loop.over)} in {loop.start}:{loop.stop}" for loop in loops)


def _statement(statement: Assign, mark: str = "") -> str:
    target = formula(Ref(statement.name + mark, statement.subs))
    return f"{target} += {formula(statement.formula)}{_loops(statement.loops)}"


def checked(model: Checked) -> Iterator[str]:
    equations = model.equations
    for name, variable in equations.variables.items():
        yield f"{variable.kind} {name} {list(variable.shape) or ''}".rstrip()
    yield from (_statement(statement) for group in equations.definitions.values() for statement in group)
    yield from (_statement(term, "'") for term in equations.terms)
    for event in model.events:
        yield f"{event.keyword} {event.trigger}"
        yield from (
            f"    {formula(Ref(c.name, c.subs))} = {formula(c.formula)}{_loops(c.loops)}" for c in event.changes
        )


def lowered(kernel: Lowered) -> Iterator[str]:
    yield from (f"once: {_statement(statement)}" for _, statement in kernel.hoisted.values())
    for nest in kernel.routine.nests:
        yield f"nest{_loops(nest.outer)}" + (f", summed{_loops(nest.inner)}" if nest.inner else "")
        yield from (f"    {formula(s.target)} {'+=' if s.adds else '='} {formula(s.formula)}" for s in nest.steps)
