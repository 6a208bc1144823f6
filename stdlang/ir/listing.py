"""The records between the stages as text, for someone who is following a rate through the compiler."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from stdlang.ir.checked import Checked
from stdlang.ir.equations import Assign, Loop
from stdlang.ir.nodes import Apply, Formula, Index, Position, Ref, Same, Sub, Table, Time
from stdlang.ir.routines import Kernel, Lowered

_NAMES = "# A name with # is one that the compiler made. In g.0, g is a group and 0 tells its indices apart."
_CHECKED = """\
# Every variable starts at 0, and each += adds to it. S' is the rate of the state S.
# A loop whose index is not on the left makes a sum."""
_LOOPS = """\
# A nest is a set of loops around the lines below it. sum(...) is the total over the nest's "summed" loops.
# = sets a value, and += adds to it. A line marked "once" is computed for each parameter set, outside the kernel."""
_SOURCE = """\
# t is the time, y the state, p the constants, w room for work, and out the result.
# at(y, k) is the array that starts at y[k]. where(c, a, b) is a if c holds, and otherwise b, in each SIMD lane.
# accumulate(total, x) is total + x, in a sum whose order may change. A @helper is inlined, and a @part is not."""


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
    yield from (_NAMES, _CHECKED)
    for name, variable in equations.variables.items():
        yield f"{variable.kind} {name} {list(variable.shape) or ''}".rstrip()
    for name, group in equations.definitions.items():
        label = "initial: " if equations.variables[name].kind == "state" else ""
        yield from (label + _statement(statement) for statement in group)
    yield from (_statement(term, "'") for term in equations.terms)
    for event in model.events:
        yield f"{event.keyword} {event.trigger}"
        yield from (
            f"    {formula(Ref(c.name, c.subs))} = {formula(c.formula)}{_loops(c.loops)}" for c in event.changes
        )


def lowered(kernel: Lowered) -> Iterator[str]:
    yield from (_NAMES, _LOOPS)
    shared = {variable.name for variable in kernel.routine.shared}
    yield from (f"once: {_statement(statement)}" for _, statement in kernel.hoisted.values())
    for nest in kernel.routine.nests:
        yield f"nest{_loops(nest.outer)}" + (f", summed{_loops(nest.inner)}" if nest.inner else "")
        for step in nest.steps:
            is_summed = nest.inner and step.target.name not in shared
            value = f"sum({formula(step.formula)})" if is_summed else formula(step.formula)
            yield f"    {formula(step.target)} {'+=' if step.adds else '='} {value}"


def source(kernel: Kernel) -> Iterator[str]:
    yield _SOURCE
    for k, names in enumerate(kernel.renamed, 1):
        place = f" in kernel_{k}" if len(kernel.renamed) > 1 else ""
        yield from (f"# {name} is called {own}{place}." for name, own in names.items())
    yield "\n" + kernel.source.strip()
