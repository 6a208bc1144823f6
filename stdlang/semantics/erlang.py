"""Rewrite `flow I -> R : erlang(k, mean)` as a chain of k stages.

I becomes the total of a new state I_stages. People enter the first stage, and every other way out of I
is shared among the stages in proportion to their sizes.
"""

from __future__ import annotations

from collections.abc import Iterator

from stdlang.base.errors import Diagnostic
from stdlang.ir.checked import Erlang
from stdlang.syntax import tree
from stdlang.syntax.tree import Node

_MOST_STAGES = 10_000


def names_for(name: str) -> Erlang:
    return Erlang(f"{name}_stages", f"{name}#start")


def _is_stay(statement: tree.Statement) -> bool:
    return isinstance(statement, tree.Flow) and (statement.rate.kind, statement.rate.text) == ("call", "erlang")


def expand(statements: list[tree.Statement]) -> tuple[list[tree.Statement], list[Diagnostic]]:
    if any(isinstance(s, tree.Function) and s.name.text == "erlang" for s in statements):
        return statements, []
    classes = {
        s.name.text for s in statements if isinstance(s, tree.Declaration) and s.keyword in ("compartment", "infected")
    }
    indices = {s.name.text for s in statements if isinstance(s, tree.Group | tree.Age)}
    indices |= {name.text for s in statements if isinstance(s, tree.Indices) for name in s.names}
    stays: dict[str, list[tree.Flow]] = {}
    problems = []
    for flow in [s for s in statements if isinstance(s, tree.Flow) and _is_stay(s)]:
        earlier = stays.get(flow.source.text, []) if flow.source else []
        if problem := _problem(flow, classes, indices, earlier):
            problems.append(Diagnostic("E303", problem, flow.rate.span, "write flow I -> R : erlang(3, mean_stay)"))
            statements = [s for s in statements if s is not flow]
        elif flow.source:
            stays[flow.source.text] = [*earlier, flow]
    stages = {name: flows[0].rate.args[0] for name, flows in stays.items()}
    for flow in [s for s in statements if isinstance(s, tree.Flow)]:
        if name := _of_unknown_stage(flow, stages):
            message = f"'{name}' has an Erlang stay, and this flow does not say which stages it takes or keeps"
            problems.append(Diagnostic("E350", message, flow.span, f"write a flow of its own out of '{name}'"))
            statements = [s for s in statements if s is not flow]
    return [made for statement in statements for made in _rewritten(statement, stages)], problems


def _of_unknown_stage(flow: tree.Flow, stages: dict[str, Node]) -> str:
    """A class in stages that is one of several sources, or that is the source and one of several targets."""
    staged = [end.node.text for end in flow.sources if end.node.text in stages]
    returns = any(end.node.text in staged for end in flow.targets)
    return staged[0] if staged and flow.has_several_ends and (returns or not flow.source) else ""


def _problem(flow: tree.Flow, classes: set[str], indices: set[str], earlier: list[tree.Flow]) -> str:
    args, source = flow.rate.args, flow.source
    if not source or source.text not in classes:
        return (
            "an Erlang stay is a flow out of a compartment" if not flow.sources[1:] else "an Erlang stay has one source"
        )
    if (
        len(args) != 2
        or args[0].kind != "number"
        or not args[0].text.isdigit()
        or not 1 <= float(args[0].text) <= _MOST_STAGES
    ):
        return f"erlang takes a whole number of stages from 1 to {_MOST_STAGES:,}, and the mean stay"
    own = {part.text for part in tree.walk(source)}
    if any(part.text in indices - own for end in flow.targets for part in tree.walk(end.node)):
        return "an Erlang stay ends in one place"
    for other in earlier:
        assert other.source
        pairs = zip(source.args, other.source.args, strict=False)
        apart = any(a.text != b.text and not {a.text, b.text} & indices and not a.args + b.args for a, b in pairs)
        if not apart or other.rate.args[0].text != args[0].text:
            return f"'{source.text}' has an Erlang stay already, on line {other.span.line}"
    return ""


def _rewritten(statement: tree.Statement, stages: dict[str, Node]) -> Iterator[tree.Statement]:
    if isinstance(statement, tree.Declaration) and statement.name.text in stages:
        yield from _declarations(statement, stages[statement.name.text])
    elif isinstance(statement, tree.InfectedParts):
        yield tree.InfectedParts(tuple(_stage(part) if part.text in stages else part for part in statement.parts))
    elif isinstance(statement, tree.Flow) and statement.verb != "equation":
        yield from _flows(statement, stages)
    else:
        yield statement


def _node(like: Node, kind: tree.Kind, text: str, *args: Node) -> Node:
    return Node(kind, text, args, like.span)


def _stage(end: Node, which: Node | None = None) -> Node:
    return _node(
        end, "subscript", names_for(end.text).stages, *end.args, which or _node(end, "name", f"{end.text}_stage")
    )


def _declarations(declaration: tree.Declaration, count: Node) -> Iterator[tree.Statement]:
    name = declaration.name
    index, one = _stage(name).args[-1], _node(name, "number", "1")
    start = name._replace(text=names_for(name.text).start)
    first = _node(name, "choice", "", tree.chain(("==",), (index, one), name.span), start, _node(name, "number", "0"))
    yield tree.Group(index, (one, count), is_range=True)
    yield tree.Declaration("let", start, declaration.value, "", start_of=name.text)
    yield declaration._replace(name=_stage(name), value=first)
    yield declaration._replace(keyword="output", value=_node(name, "comprehension", "sum", _stage(name), index))


def _flows(flow: tree.Flow, stages: dict[str, Node]) -> Iterator[tree.Flow]:
    source = flow.source

    def entered(target: Node) -> Node:
        if target.text not in stages:
            return target
        stays = source and source.text == target.text and not _is_stay(flow)  # a move between groups keeps the stage
        return _stage(target, None if stays else _node(target, "number", "1"))

    targets = tuple(end._replace(node=entered(end.node)) for end in flow.targets)
    if not source or source.text not in stages:
        yield flow._replace(targets=targets)
    elif not _is_stay(flow):
        yield flow._replace(
            sources=(tree.End(_stage(source)),),
            targets=targets,
            rate=_node(flow.rate, "stage_share", "", flow.rate, _stage(source), source),
        )
    else:
        count, mean = flow.rate.args
        following = tree.chain(("+",), (_stage(source).args[-1], _node(source, "number", "1")), source.span)
        steps: list[tuple[Node, tuple[tree.End, ...], tree.Verb]] = [
            (_stage(source), (tree.End(_stage(source, following)),), "flow"),
            (_stage(source, count), targets, flow.verb),
        ]
        for start, ends, verb in steps[int(count.text) == 1 :]:
            rate = tree.chain(("/", "*"), (count, mean, start), flow.rate.span)
            yield tree.Flow(verb, (tree.End(start),), ends, rate, flow.span)
