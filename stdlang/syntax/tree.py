"""The syntax tree: what the user wrote, with no meaning attached yet."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from stdlang.base.errors import Span


class Node(NamedTuple):
    """Part of an expression.

    `kind` is number, string, name, subscript, call, comprehension, option, list, choice, unary, power,
    or chain. `text` is the literal, the name or the operator. A chain is operands of one precedence,
    with their operators in `text`, separated by spaces.
    """

    kind: str
    text: str
    args: tuple[Node, ...]
    span: Span
    depth: int = 0


def walk(node: Node) -> Iterator[Node]:
    pending = [node]
    while pending:
        yield (part := pending.pop())
        pending.extend(part.args)


class Header(NamedTuple):
    keyword: str  # model or time
    word: Node
    title: str


class Group(NamedTuple):
    name: Node
    values: tuple[Node, ...]
    is_range: bool


class Indices(NamedTuple):
    names: tuple[Node, ...]
    group: Node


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


class Function(NamedTuple):
    name: Node
    arguments: tuple[Node, ...]
    body: Node


class Mixing(NamedTuple):
    names: tuple[Node, ...]
    rule: Node


class Flow(NamedTuple):
    verb: str  # flow, infect, recruit, birth or equation
    source: Node | None
    target: Node | None
    rate: Node
    span: Span


class Event(NamedTuple):
    keyword: str
    triggers: tuple[Node, ...]
    changes: tuple[tuple[Node, Node], ...]
    span: Span
    delay: Node | None = None
    must_hold: bool = False  # the delay follows `for`, not `after`
    priority: Node | None = None
    strictly: bool = False


class Unreadable(NamedTuple):
    """A statement with a syntax error; its names are spared further errors."""

    names: tuple[str, ...]


Statement = Header | Group | Indices | Age | Declaration | Function | Mixing | Flow | Event | Unreadable
