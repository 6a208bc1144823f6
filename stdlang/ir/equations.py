"""Variables and the statements that define them."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from stdlang.base.arrays import Bools, Floats, Ints
from stdlang.base.errors import Span
from stdlang.ir import formulas
from stdlang.ir.nodes import Formula, Index, Ref, Sub

NOWHERE = Span(1, 1, 0)
Kind: TypeAlias = Literal["param", "state", "count", "lagged", "let", "output", "table", "result", "column"]


@dataclass(frozen=True)
class Axis:
    """A group, or age. Age has two dimensions inside the compiler: the element, and the node within it."""

    name: str
    labels: Sequence[str] | range = field(compare=False, repr=False)  # a range for an integer group
    sizes: tuple[int, ...]

    @property
    def is_age(self) -> bool:
        return len(self.sizes) == 2

    def find(self, word: str) -> int | None:
        """The place of the label that is written so."""
        if not isinstance(self.labels, range):
            return self.labels.index(word) if word in self.labels else None
        is_label = re.fullmatch(r"-?[0-9]{1,18}", word) and int(word) in self.labels
        return int(word) - self.labels.start if is_label else None

    def indices(self, serial: int) -> tuple[Index, ...]:
        names = (f"{self.name}_element", f"{self.name}_node") if self.is_age else (self.name,)
        return tuple(Index(name, size, serial) for name, size in zip(names, self.sizes, strict=True))


@dataclass(frozen=True)
class Variable:
    """One that the compiler made has a `stem`, which says what it is. Its name has a # in it, as no spec's can."""

    name: str
    kind: Kind
    shape: tuple[int, ...] = ()
    axes: tuple[Axis, ...] = ()
    span: Span = NOWHERE
    description: str = ""
    infected: bool = False  # in whole or in part
    signed: bool = False  # it has an equation rather than flows, so it may go negative
    stem: str = ""
    is_tangent: bool = False  # it is the derivative of another, in a model that carries sensitivities
    uninfected: tuple[int, ...] = field(default=(), repr=False)  # the other places, if only a part is infected

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def carriers(self) -> Bools:
        """For each element, whether it is infected."""
        found = np.full(self.size, self.infected)
        found[list(self.uninfected)] = False
        return found

    @property
    def hidden(self) -> bool:
        return bool(self.stem)

    @property
    def label(self) -> str:
        """What messages and generated source call it."""
        return self.stem or self.name

    @property
    def is_density(self) -> bool:
        return any(axis.is_age for axis in self.axes)

    @property
    def age_axis(self) -> int:
        """Of a density."""
        return next(k for k, axis in enumerate(self.axes) if axis.is_age)

    @cached_property
    def outer_shape(self) -> tuple[int, ...]:
        """The shape that users see."""
        return tuple(len(axis.labels) for axis in self.axes)

    def without_age(self) -> Variable:
        groups = tuple(axis for axis in self.axes if not axis.is_age)
        return replace(self, axes=groups, shape=tuple(axis.sizes[0] for axis in groups))

    def element(self, k: int) -> str:
        places = np.unravel_index(k, self.outer_shape) if self.axes else ()
        return self._label([axis.labels[int(place)] for axis, place in zip(self.axes, places, strict=True)])

    def elements(self) -> list[str]:
        return [self._label(labels) for labels in itertools.product(*(axis.labels for axis in self.axes))]

    def _label(self, labels: Sequence[object]) -> str:
        return f"{self.label}[{','.join(map(str, labels))}]" if labels else self.label


class Loop(NamedTuple):
    over: Index
    start: int
    stop: int


def loops(indices: Iterable[Index]) -> tuple[Loop, ...]:
    return tuple(Loop(index, 0, index.size) for index in dict.fromkeys(indices))


class Assign(NamedTuple):
    """`name[subs] += formula` for every value of the loops. A variable is the total of its statements."""

    name: str
    subs: tuple[Sub, ...]
    loops: tuple[Loop, ...]
    formula: Formula
    span: Span = NOWHERE
    infects: bool = False  # it is the arrival of new infections

    @property
    def reduces(self) -> bool:
        """Whether it adds to one element more than once."""
        return len({sub.of for sub in self.subs} - {None}) < len(self.loops)

    @property
    def count_of_passes(self) -> int:
        return math.prod(loop.stop - loop.start for loop in self.loops)


def standard(statement: Assign) -> Assign:
    """The same statement with its indices numbered in order, the target's first, so that equal loops are equal."""
    over = {loop.over: loop for loop in statement.loops}
    order = list(dict.fromkeys([*(sub.of for sub in statement.subs if sub.of), *over]))
    new = {
        old: old._replace(serial=sum(i.dimension == old.dimension for i in order[:k])) for k, old in enumerate(order)
    }
    return statement._replace(
        subs=tuple(Sub(new[sub.of], sub.offset) if sub.of else sub for sub in statement.subs),
        loops=tuple(over[old]._replace(over=new[old]) for old in order),
        formula=formulas.substitute(statement.formula, {old: Sub(index) for old, index in new.items()}),
    )


def indices_of(shape: Iterable[int]) -> list[Index]:
    """Indices that run over a whole array."""
    return [Index("k", size, serial) for serial, size in enumerate(shape)]


def define(name: str, indices: Sequence[Index], formula: Formula, span: Span = NOWHERE) -> Assign:
    return Assign(name, tuple(map(Sub, indices)), loops(indices), formula, span)


@dataclass(frozen=True)
class Equations:
    """The mathematics of a model.

    `definitions` has each variable after those that it reads. A state's definition is its initial value,
    and a count's is its rate. `terms` add up to the time derivatives of the states and counts.
    """

    variables: dict[str, Variable]
    definitions: dict[str, tuple[Assign, ...]]
    data: dict[str, Floats]  # arrays of numbers, for the variables that have no definition
    terms: tuple[Assign, ...]

    def of_kind(self, *kinds: Kind) -> list[Variable]:
        return [v for kind in kinds for v in self.variables.values() if v.kind == kind]

    def extended(self, more: Mapping[str, tuple[Variable, Assign]]) -> Equations:
        """With more variables, each defined by one statement."""
        variables = self.variables | {name: variable for name, (variable, _) in more.items()}
        definitions = self.definitions | {name: (statement,) for name, (_, statement) in more.items()}
        return Equations(variables, definitions, self.data, self.terms)

    @cached_property
    def reads(self) -> dict[str, list[str]]:
        return {name: read_by(statements) for name, statements in self.definitions.items()}

    def depending_on(self, roots: Iterable[str]) -> set[str]:
        """The roots and whatever is computed from them; a state does not follow its initial value."""
        found = set(roots)
        for name, reads in self.reads.items():
            if self.variables[name].kind not in ("state", "lagged") and not found.isdisjoint(reads):
                found.add(name)
        return found

    @cached_property
    def moving(self) -> set[str]:
        """What changes with the state, or with the row of data."""
        return self.depending_on(v.name for v in self.of_kind("state", "lagged", "count", "column"))

    @cached_property
    def counted(self) -> set[str]:
        """The counts and whatever is computed from them."""
        return self.depending_on(v.name for v in self.of_kind("count"))

    @cached_property
    def timed(self) -> set[str]:
        """What changes with the time itself."""
        return self.depending_on(["t"])

    @cached_property
    def layout(self) -> dict[str, slice]:
        """Where each variable lies in the vector `y` that kernels read."""
        return offsets(self.of_kind("state", "count", "lagged"))

    def is_static(self, name: str) -> bool:
        return name not in self.moving and name not in self.timed

    @cached_property
    def _rank(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.definitions)}

    def needed(self, goals: Iterable[str], known: Container[str]) -> list[str]:
        """What must be computed to reach the goals from what is known, in an order that works."""
        found: dict[str, None] = {}
        pending = list(goals)
        while pending:
            if (name := pending.pop()) not in found and name not in known and name != "t":
                found[name] = None
                pending.extend(self.reads.get(name, ()))
        return sorted(found, key=lambda name: self._rank.get(name, -1))


def read_by(statements: Iterable[Assign]) -> list[str]:
    return list(dict.fromkeys(name for s in statements for name in formulas.names(s.formula)))


def unrolled(statement: Assign, shape: Sequence[int]) -> Iterator[tuple[int, Formula]]:
    """The flat position and the formula of each pass, for the few uses that need a small model written out."""
    passes = itertools.product(*(range(loop.start, loop.stop) for loop in statement.loops))
    for place, values in zip(flat_positions(statement.subs, shape, statement.loops).tolist(), passes, strict=True):
        at = {loop.over: Sub(None, k) for loop, k in zip(statement.loops, values, strict=True)}
        yield place, formulas.substitute(statement.formula, at)


def flat_place(reference: Ref, shape: Sequence[int]) -> int:
    """Of a reference in an unrolled formula."""
    return int(np.ravel_multi_index([sub.offset for sub in reference.subs], shape, mode="clip")) if shape else 0


def offsets(variables: Iterable[Variable], start: int = 0) -> dict[str, slice]:
    """Where each variable lies when they are laid end to end."""
    places = {}
    for variable in variables:
        places[variable.name] = slice(start, start + variable.size)
        start += variable.size
    return places


def extent(places: dict[str, slice]) -> int:
    return max((place.stop for place in places.values()), default=0)


def stride_form(subs: Sequence[Sub], shape: Sequence[int], over: Sequence[Loop]) -> tuple[int, list[int]]:
    """The flat position that the subscripts start at, and how far each loop moves it."""
    strides = [math.prod(shape[k + 1 :]) for k in range(len(shape))]
    pairs = list(zip(subs, strides, strict=True))
    steps = [sum(stride for sub, stride in pairs if sub.of == loop.over) for loop in over]
    first = sum(sub.offset * stride for sub, stride in pairs)
    return first + sum(step * loop.start for step, loop in zip(steps, over, strict=True)), steps


def flat_positions(subs: Sequence[Sub], shape: Sequence[int], over: Sequence[Loop]) -> Ints:
    """The flat position of the subscripts in each pass of the loops."""
    first, steps = stride_form(subs, shape, over)
    found = np.array(first, np.int64)
    for step, loop in zip(steps, over, strict=True):
        found = np.add.outer(found, step * np.arange(loop.stop - loop.start))
    return found.ravel()
