"""The syntax tree: what the user wrote, with no meaning attached yet."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple, TypeAlias, TypeVar, cast

from stdlang.base.errors import Diagnostic, Source, Span

Kind: TypeAlias = Literal[
    "number", "string", "name", "subscript", "call", "comprehension", "option", "list", "choice", "unary", "power",
    "chain",
    "per_head",  # round the whole of a rate
    "stage_share",  # of a rate out of a class with an Erlang stay: the rate, the stage and the class
    "input_at",  # an element of a grouped input, and the time or the age at which it is read
    "array",  # an argument of a mixing rule: a formula, and the groups that it runs over
    "age",  # a fixed age, as an argument of a density in a printed equation
]  # fmt: skip
Verb: TypeAlias = Literal["flow", "infect", "recruit", "birth", "equation"]


class Node(NamedTuple):
    """Part of an expression. `text` is the literal, the name or a unary operator.

    A chain is operands of one precedence, with its `operators` between them.
    """

    kind: Kind
    text: str
    args: tuple[Node, ...]
    span: Span
    depth: int = 0
    operators: tuple[str, ...] = ()


def chain(operators: tuple[str, ...], operands: tuple[Node, ...], span: Span) -> Node:
    return Node("chain", "", operands, span, operators=operators)


def walk(node: Node) -> Iterator[Node]:
    pending = [node]
    while pending:
        yield (part := pending.pop())
        pending.extend(part.args)


class Header(NamedTuple):
    keyword: str  # model, time or start
    word: Node  # it has no text in `start at equilibrium`
    title: str
    at_equilibrium: bool = False


class Group(NamedTuple):
    name: Node
    values: tuple[Node, ...]
    is_range: bool


class Indices(NamedTuple):
    names: tuple[Node, ...]
    group: Node  # or the first of the compartments that they run over
    more: tuple[Node, ...] = ()  # the rest of those compartments


class CompartmentIndices(NamedTuple):
    """Indices over compartments, once their uses are written out. Only their names are still taken."""

    names: tuple[Node, ...]


class Age(NamedTuple):
    name: Node
    low: Node
    high: Node
    option: Node | None


class Declaration(NamedTuple):
    keyword: str
    name: Node
    value: Node
    description: str
    start_of: str = ""  # if it is the compiler's own, the class in Erlang stages whose initial value it holds


class InfectedParts(NamedTuple):
    parts: tuple[Node, ...]


class Function(NamedTuple):
    name: Node
    arguments: tuple[Node, ...]
    body: Node


class Mixing(NamedTuple):
    names: tuple[Node, ...]
    rule: Node


class End(NamedTuple):
    """A compartment, and how many leave or enter it in each event of a flow."""

    node: Node
    multiple: int = 1


class Flow(NamedTuple):
    verb: Verb
    sources: tuple[End, ...]
    targets: tuple[End, ...]
    rate: Node
    span: Span

    @property
    def source(self) -> Node | None:
        """None unless each event takes exactly one from one compartment."""
        return _only(self.sources)

    @property
    def target(self) -> Node | None:
        """None unless each event adds exactly one to one compartment."""
        return _only(self.targets)

    @property
    def has_several_ends(self) -> bool:
        return any(side and not _only(side) for side in (self.sources, self.targets))


def _only(side: tuple[End, ...]) -> Node | None:
    return side[0].node if len(side) == 1 and side[0].multiple == 1 else None


def ends(flow: Flow) -> list[Node]:
    """The sources, and then the targets."""
    return [end.node for end in (*flow.sources, *flow.targets)]


def with_ends(flow: Flow, nodes: Iterable[Node]) -> Flow:
    """The nodes are in the order of `ends`."""
    new = tuple(End(node, old.multiple) for node, old in zip(nodes, (*flow.sources, *flow.targets), strict=True))
    return flow._replace(sources=new[: len(flow.sources)], targets=new[len(flow.sources) :])


class Event(NamedTuple):
    keyword: Literal["at", "when"]
    triggers: tuple[Node, ...]
    changes: tuple[tuple[Node, Node], ...]
    span: Span
    delay: Node | None = None
    must_hold: bool = False  # the delay follows `for`, not `after`
    priority: Node | None = None
    strictly: bool = False


class Distributed(NamedTuple):
    """`prior c ~ lognormal(0, 1)`, or `observe cases ~ poisson(diagnoses)`."""

    keyword: Literal["prior", "observe"]
    target: Node
    distribution: Node  # a call


class Scenario(NamedTuple):
    name: Node
    title: str
    changes: tuple[tuple[Node, Node], ...]


class Unreadable(NamedTuple):
    """A statement with a syntax error; its names are spared further errors."""

    names: tuple[str, ...]


Statement = (
    Header
    | Group
    | Indices
    | CompartmentIndices
    | Age
    | Declaration
    | InfectedParts
    | Function
    | Mixing
    | Flow
    | Event
    | Distributed
    | Scenario
    | Unreadable
)

AnyStatement = TypeVar("AnyStatement", bound=Statement)


def with_expressions(statement: AnyStatement, change: Callable[[Node], Node]) -> AnyStatement:
    """The statement with `change` applied to each of its expressions, and to the ends of a flow."""
    changed: Statement = statement
    if isinstance(changed, Declaration):
        changed = changed._replace(value=change(changed.value))
    elif isinstance(changed, Function):
        changed = changed._replace(body=change(changed.body))
    elif isinstance(changed, Mixing):
        changed = changed._replace(rule=change(changed.rule))
    elif isinstance(changed, Flow):
        changed = with_ends(changed, [change(end) for end in ends(changed)])._replace(rate=change(changed.rate))
    elif isinstance(changed, Event):
        changed = changed._replace(
            triggers=tuple(map(change, changed.triggers)),
            changes=tuple((change(target), change(value)) for target, value in changed.changes),
            delay=changed.delay and change(changed.delay),
            priority=changed.priority and change(changed.priority),
        )
    elif isinstance(changed, Distributed):
        call = changed.distribution
        changed = changed._replace(distribution=call._replace(args=tuple(map(change, call.args))))
    elif isinstance(changed, Scenario):
        changed = changed._replace(changes=tuple((change(target), change(value)) for target, value in changed.changes))
    return cast(AnyStatement, changed)


class Parsed(NamedTuple):
    statements: list[Statement]
    problems: list[Diagnostic]
    source: Source


def outline(item: object, depth: int = 0) -> Iterator[str]:
    """A statement or an expression as indented lines."""
    if isinstance(item, Node):
        yield f"{'  ' * depth}{item.kind} {item.text}{' '.join(item.operators)}".rstrip()
        yield from (line for arg in item.args for line in outline(arg, depth + 1))
    elif isinstance(item, End) and item.multiple > 1:
        yield f"{'  ' * depth}multiple {item.multiple}"
        yield from outline(item.node, depth + 1)
    elif isinstance(item, Statement):
        yield " ".join([type(item).__name__, *(part for part in item if isinstance(part, str))]).rstrip()
        yield from outline(tuple(item), depth + 1)
    elif isinstance(item, tuple):
        yield from (line for part in item for line in outline(part, depth))
