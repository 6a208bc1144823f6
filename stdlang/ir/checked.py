"""A spec after checking: its equations, and what they mean to an epidemiologist."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

from stdlang.base.arrays import Bools
from stdlang.base.errors import Diagnostic, Source, Span
from stdlang.ir.equations import Assign, Axis, Equations, Loop, flat_positions
from stdlang.ir.nodes import Formula, Ref

START = "start#"
"""The time at which a run starts; a model has it only if it reads the time through a delay."""
GROWTH = "growth#"
"""The growth rate of the population; a model has it only if it was rewritten in proportions."""
RENAMED = "_sbml"
"""Follows an imported id that is a reserved word; results still know it by the id."""
EDGES, AGES, WEIGHTS = "edges#", "ages#", "weights#"
"""The age grid: the ends of its elements, its nodes, and their quadrature weights."""


def tangent_of(name: str) -> str:
    """The name of a quantity's derivative, in a model that carries sensitivities."""
    return f"d#{name}"


def adjoint_of(name: str) -> str:
    """The name of the derivative of one number, such as a likelihood, by this quantity."""
    return f"a#{name}"


class End(NamedTuple):
    """A state, and how many leave or enter it in each event of a flow."""

    state: Ref
    multiple: int = 1


class Flow(NamedTuple):
    """A side without ends is the outside. The rate counts events."""

    verb: Literal["flow", "infect", "recruit", "birth", "equation"]
    sources: tuple[End, ...]
    targets: tuple[End, ...]
    loops: tuple[Loop, ...]
    rate: Formula
    span: Span

    @property
    def changes(self) -> list[tuple[Ref, int]]:
        """What one event adds to each end."""
        return [*((state, -n) for state, n in self.sources), *self.targets]

    @property
    def statement(self) -> Assign:
        """Its rate in each pass."""
        return Assign("", (), self.loops, self.rate, self.span)

    @property
    def is_transfer(self) -> bool:
        """Whether each event moves one from one state to another."""
        return [change for _, change in self.changes] == [-1, 1]


def infected_in(equations: Equations, flow: Flow, end: End) -> Bools:
    """For each pass of a flow, whether this end of it is infected."""
    variable = equations.variables[end.state.name]
    return variable.carriers[flat_positions(end.state.subs, variable.shape, flow.loops)]


class Mixing(NamedTuple):
    """The names of a mixing matrix, of the contacts that it must balance, and of any reserved shares."""

    matrix: str
    activity: str
    reserved: str
    rule: str
    span: Span


class Event(NamedTuple):
    """`trigger` names the variable that holds its time (`at`) or its condition (`when`).

    `margin` names one that varies smoothly and is positive where the condition holds. `delay` and `priority` name
    variables too, if the event has them.
    """

    keyword: Literal["at", "when"]
    trigger: str
    margin: str
    changes: tuple[Assign, ...]  # each sets its target, rather than adding to it
    span: Span
    delay: str = ""
    must_hold: bool = False  # it is called off if its condition lapses before it takes effect
    priority: str = ""
    strictly: bool = False  # a condition that is false at a moment and true just after it fires just after it
    captures: tuple[Assign, ...] = ()  # the parameters behind `at_trigger`, set when the condition turns true

    @property
    def variables(self) -> list[str]:
        """Those that say when it takes effect."""
        return list(filter(None, (self.trigger, self.delay, self.priority)))


class StateSwitch(NamedTuple):
    """A rate jumps or bends where `side` changes with the state. `margin` passes smoothly through 0 there."""

    side: str
    margin: str
    span: Span


class Switch(NamedTuple):
    """A function of time alone. Some rate jumps or bends where it passes 0, or any whole number."""

    name: str
    whole_numbers: bool


class Input(NamedTuple):
    """A table of values over time. If it `lasts`, its last value is meant to hold for ever.

    A grouped input may have a table for each `element`. A `computed` table depends on parameters or indices, and is
    2 × knots × the input's groups. The rates do not look it up, since they hold its formulas themselves.
    """

    name: str
    table: str
    lasts: bool
    span: Span
    element: int = 0
    computed: bool = False


class Erlang(NamedTuple):
    """For a class with an Erlang stay, the variables that hold its stages and its initial value."""

    stages: str
    start: str


class Lagged(NamedTuple):
    """What a lagged copy of a state copies, and the variable that holds the lag."""

    state: str
    lag: str


class Prior(NamedTuple):
    """For some elements of a parameter or an initial value. Each argument names a variable with a value for each."""

    name: str
    elements: tuple[int, ...]
    family: str
    arguments: tuple[str, ...]
    span: Span


class Observation(NamedTuple):
    """The distribution of some columns of data. Each argument names a variable over `axes`, as do the `columns`.

    `titles` has the heading of each element's column. `columns` holds what stands for each `column("title")`.
    """

    name: str
    axes: tuple[Axis, ...]
    titles: tuple[str, ...]
    family: str
    arguments: tuple[str, ...]
    columns: dict[str, str]
    span: Span


class Scenario(NamedTuple):
    name: str
    title: str
    changes: tuple[Assign, ...]  # each sets its target, from the values of the baseline
    span: Span


BASELINE = "baseline"
"""The name of the scenario that changes nothing."""


@dataclass(frozen=True)
class Checked:
    source: Source
    name: str
    title: str
    time_unit: str
    equations: Equations
    flows: tuple[Flow, ...]
    mixings: tuple[Mixing, ...]
    events: tuple[Event, ...]
    switches: tuple[Switch, ...]
    state_switches: tuple[StateSwitch, ...]
    inputs: tuple[Input, ...]
    lagged: dict[str, Lagged]
    lags: tuple[str, ...]  # the variables that hold each delay's length
    start: float | None  # the time of the initial state, if the spec fixes it
    at_equilibrium: bool  # runs start where one from the declared initial values would settle
    priors: tuple[Prior, ...]  # each after those that its arguments depend on
    observations: tuple[Observation, ...]
    scenarios: tuple[Scenario, ...]
    origin: str  # the date at time 0, if a table has fixed one
    age: Axis | None
    resolution: int  # of the age grid, as it was asked for
    erlangs: dict[str, Erlang]  # by the name of the class
    files: dict[str, bytes]  # each table that was read, by the path that the spec gives
    warnings: tuple[Diagnostic, ...]

    @property
    def whens(self) -> list[Event]:
        return [event for event in self.events if event.keyword == "when"]

    @property
    def conditions(self) -> list[str]:
        """What the integrator watches in each step: the side of each `when` and of each switch, then their margins."""
        watched = [(e.trigger, e.margin) for e in self.whens] + [(s.side, s.margin) for s in self.state_switches]
        return [side for side, _ in watched] + [margin for _, margin in watched]


class Adjoint(NamedTuple):
    """What it takes to differentiate a run backwards, by some of a model's values.

    The states of `model` are the adjoints of the states and counts, its counts gather those of the constants, and its
    lagged variables are the states themselves. Its rates hold as the time runs backwards. `transposed` has, for each
    statement outside the rates, those that pass its target's adjoint on to what it reads; `equations` has their shapes.
    """

    model: Checked
    equations: Equations
    transposed: dict[Assign, tuple[Assign, ...]]
