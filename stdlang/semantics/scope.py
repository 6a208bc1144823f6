"""What the checker knows about a spec so far."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from stdlang.base import limits
from stdlang.base.arrays import Floats
from stdlang.base.errors import Diagnostic, Mistake, Source, Span
from stdlang.ir import checked, formulas
from stdlang.ir.equations import NOWHERE, Assign, Axis, Kind, Variable, loops, read_by
from stdlang.ir.nodes import Formula, Index, Leaf, Ref, Sub
from stdlang.syntax import tree
from stdlang.tables.cells import Options
from stdlang.tables.table import Table
from stdlang.tables.times import Clock

BROKEN: Formula = formulas.ref("broken#")
"""Stands for what could not be read, so that checking can go on."""
Curve = Callable[[Sequence[Sub], Formula], Formula]
"""Reads an element of an input at a time or an age."""


class Bound(NamedTuple):
    """A place along an axis."""

    axis: Axis
    subs: tuple[Sub, ...]

    @property
    def indices(self) -> tuple[Index, ...]:
        return tuple(sub.of for sub in self.subs if sub.of)


class Alias(NamedTuple):
    """A bare name passed to a function, which may yet be used as an index or a label."""

    node: tree.Node
    env: Env


class Env(NamedTuple):
    """What holds at one place in an expression."""

    indices: dict[str, Bound] = {}
    arguments: dict[str, Formula | Alias] = {}  # of the function being expanded
    frame: tuple[tuple[str, Bound], ...] = ()  # the indices that a list or a table runs over
    implicit: list[Bound] | None = None  # where an array may go without subscripts, the ones it gets
    guards: tuple[tuple[Formula, bool], ...] = ()  # the conditions under which this place is reached
    ranges: dict[Index, range] = {}  # of the indices that do not run over their whole group
    captures: list[Assign] | None = None  # in the changes of a `when`, what `at_trigger` must keep
    column: Callable[[str], Formula] | None = None  # in an `observe` line, what reads another column of the data
    strict: bool = False  # 0/0 is undefined, as in a parameter
    in_prelude: bool = False
    depth: int = 0


@dataclass
class Scope:
    source: Source
    folder: Path
    prelude: dict[str, tree.Function]
    clock: Clock = field(default_factory=lambda: Clock(""))
    problems: list[Diagnostic] = field(default_factory=list)

    declared: dict[str, Span] = field(default_factory=dict)
    unreadable: set[str] = field(default_factory=set)
    used: set[str] = field(default_factory=set)
    axes: dict[str, Axis] = field(default_factory=dict)  # by the name of a group or of an index
    labels: dict[str, dict[str, int]] = field(default_factory=dict)  # each labelled group's positions
    functions: dict[str, tree.Function] = field(default_factory=dict)
    age: Axis | None = None
    age_range: tuple[float, float] = (0.0, 0.0)

    variables: dict[str, Variable] = field(default_factory=dict)
    definitions: dict[str, tuple[Assign, ...]] = field(default_factory=dict)
    data: dict[str, Floats] = field(default_factory=dict)
    inlined: set[str] = field(default_factory=set)  # their formulas are copied to where they are used
    moving: set[str] = field(default_factory=set)
    timed: set[str] = field(default_factory=lambda: {"t"})
    terms: list[Assign] = field(default_factory=list)
    start: float | None = None
    flows: list[checked.Flow] = field(default_factory=list)
    mixings: list[checked.Mixing] = field(default_factory=list)
    events: list[checked.Event] = field(default_factory=list)
    inputs: list[checked.Input] = field(default_factory=list)
    priors: list[checked.Prior] = field(default_factory=list)
    observations: list[checked.Observation] = field(default_factory=list)
    scenarios: list[checked.Scenario] = field(default_factory=list)
    curves: dict[str, Curve] = field(default_factory=dict)  # by the name of the input
    erlangs: dict[str, checked.Erlang] = field(default_factory=dict)
    lagged: dict[str, checked.Lagged] = field(default_factory=dict)
    delayed: dict[str, list[Formula]] = field(default_factory=dict)  # what is delayed, by its lag
    files: dict[str, bytes] = field(default_factory=dict)
    tables: dict[tuple[str, Options], Table] = field(default_factory=dict)

    span: Span = NOWHERE  # of the statement being read
    operations: int = 0
    _operations_before: int = 0
    _serials: Iterator[int] = field(default_factory=lambda: itertools.count(100))
    _auxiliaries: dict[tuple[int, tuple[Index, ...], tuple[Formula, ...]], str] = field(default_factory=dict)

    @contextmanager
    def reading(self, span: Span) -> Iterator[None]:
        """Note a mistake in one statement, and go on."""
        self.span, self._operations_before = span, self.operations
        try:
            yield
        except Mistake as mistake:
            self.problems.append(mistake.diagnostic)

    def report(self, code: str, message: str, span: Span, hint: str) -> None:
        self.problems.append(Diagnostic(code, message, span, hint))

    @property
    def failed(self) -> bool:
        return any(problem.is_error for problem in self.problems)

    def spend(self, operations: int = 1) -> None:
        self.operations += operations
        if self.operations - self._operations_before > limits.EXPRESSION:
            message = f"with its functions expanded, this has more than {limits.EXPRESSION:,} operations"
            raise Mistake("E402", message, self.span, "name its parts with let, or use a group")

    def bind(self, axis: Axis) -> Bound:
        return Bound(axis, tuple(map(Sub, axis.indices(next(self._serials)))))

    def is_static(self, formula: Formula) -> bool:
        return not any(name in self.moving or name in self.timed for name in formulas.names(formula))

    def define(self, name: str, statements: Sequence[Assign]) -> None:
        self.definitions[name] = tuple(statements)
        if self.variables[name].kind != "state":
            reads = read_by(statements)
            for changing in (self.moving, self.timed):
                if not changing.isdisjoint(reads):
                    changing.add(name)

    def hidden(self, stem: str, shape: Iterable[int] = (), kind: Kind = "let") -> str:
        """Declare a variable of the compiler's own."""
        name = f"{stem}#{len(self.variables)}"
        self.variables[name] = Variable(name, kind, tuple(shape), span=self.span, stem=stem)
        return name

    def constant(self, name: str, stem: str, values: Floats, kind: Kind = "let") -> str:
        """Declare a variable of the compiler's own, with its values."""
        self.variables[name], self.data[name] = Variable(name, kind, values.shape, span=self.span, stem=stem), values
        return name

    def auxiliary(self, stem: str, terms: Sequence[Formula], summed: Sequence[Index] = ()) -> Ref:
        """A reference to a hidden variable that holds the total of the terms; equal ones are shared."""
        free = [i for i in dict.fromkeys(i for term in terms for i in formulas.free_indices(term)) if i not in summed]
        renamed = {index: index._replace(serial=k) for k, index in enumerate((*free, *summed))}
        self.check_size(math.prod(index.size for index in renamed), self.span)
        moves = {old: Sub(new) for old, new in renamed.items()}
        standard = tuple(formulas.substitute(term, moves) for term in terms)
        key = len(free), tuple(renamed.values()), standard
        if key not in self._auxiliaries:
            name = self._auxiliaries[key] = self.hidden(stem, (index.size for index in free))
            subs, over = tuple(moves[index] for index in free), loops(renamed.values())
            self.define(name, [Assign(name, subs, over, term, self.span) for term in standard])
        return formulas.ref(self._auxiliaries[key], free)

    def named(self, stem: str, formula: Formula) -> str:
        """A hidden variable that holds one number."""
        return self.auxiliary(stem, [formula]).name

    def check_size(self, elements: int, span: Span) -> None:
        if elements > limits.ELEMENTS:
            message = f"this takes {elements:,} numbers, and the limit is {limits.ELEMENTS:,}"
            raise Mistake("E403", message, span, "use fewer groups, or a mixing rule in place of a matrix")

    def copied(self, formula: Formula, tag: str, change: Callable[[Leaf], Formula], in_time: bool) -> Formula:
        """The formula with `change` applied to its leaves, and to those of the lets that move with the state.

        With `in_time`, the same goes for the lets that change with the time.
        """

        def follows(name: str) -> bool:
            changing = name in self.moving or in_time and name in self.timed
            return changing and name != "t" and self.variables[name].kind in ("let", "output")

        def leaf(part: Leaf) -> Formula:
            return (
                Ref(f"{part.name}#{tag}", part.subs) if isinstance(part, Ref) and follows(part.name) else change(part)
            )

        found, pending = {}, formulas.names(formula)
        while pending:
            if follows(name := pending.pop()) and f"{name}#{tag}" not in self.variables and name in self.definitions:
                copy = found[name] = f"{name}#{tag}"
                own = self.variables[name]
                self.variables[copy] = Variable(copy, "let", own.shape, span=self.span, stem=f"{own.label}_{tag}")
                pending += read_by(self.definitions[name])
        for name in [name for name in self.definitions if name in found] if found else ():
            statements = self.definitions[name]
            self.define(
                found[name],
                [s._replace(name=found[name], formula=formulas.replace_leaves(s.formula, leaf)) for s in statements],
            )
        return formulas.replace_leaves(formula, leaf)
