"""Parse a spec with the grammar, one statement at a time."""

from __future__ import annotations

import functools
import io
import re
import unicodedata
from collections.abc import Sequence
from typing import cast

import lark
from lark import Token

from stdlang.base import cache, files, limits
from stdlang.base.errors import Mistake, Source, Span
from stdlang.syntax import lines, mistakes, tree
from stdlang.syntax.tree import Node

Nodes = tuple[Node, ...]
Ends = tuple[tree.End, ...]
_PLAIN = {"≤": "<=", "≥": ">=", "≠": "!="}


def _span(token: Token) -> Span:
    return Span(token.line or 1, token.column or 1, len(token))


def _node(kind: tree.Kind, text: str, args: Sequence[Node], span: Span) -> Node:
    depth = 1 + max((arg.depth for arg in args), default=0)
    if depth > limits.NESTING:
        raise Mistake("E401", f"the nesting is deeper than {limits.NESTING}", span, "name its parts with let")
    return Node(kind, text, tuple(args), span, depth)


def _cover(first: Node, last: Node) -> Span:
    if first.span.line != last.span.line:
        return first.span
    return first.span._replace(length=last.span.column + last.span.length - first.span.column)


def _text(string: Node | None) -> str:
    return string.text if string else ""


@lark.v_args(inline=True)
class _Builder(lark.Transformer[Token, tree.Statement]):
    """One method for each rule of the grammar."""

    def name(self, token: Token) -> Node:
        return Node("name", unicodedata.normalize("NFKC", str(token)), (), _span(token))

    def number(self, token: Token) -> Node:
        return Node("number", str(token), (), _span(token))

    def string(self, token: Token) -> Node:
        return Node("string", token[1:-1].replace('""', '"'), (), _span(token))

    def items(self, *nodes: Node) -> tuple[Node, ...]:
        return nodes

    names = items

    def list(self, bracket: Token, items: Nodes) -> Node:
        return _node("list", "", items, _span(bracket))

    def subscript(self, name: Node, items: Nodes) -> Node:
        return _node("subscript", name.text, items, name.span)

    def call(self, name: Node, *args: Node) -> Node:
        return _node("call", name.text, args, name.span)

    def comprehension(self, name: Node, body: Node, indices: Nodes, word: Token | None, condition: Node | None) -> Node:
        if word and condition:
            body = self.choice(body, word, condition, Node("number", "0", (), _span(word)))
        return _node("comprehension", name.text, (body, *indices), name.span)

    def per_head(self, rate: Node, words: Token) -> Node:
        return _node("per_head", "", [rate], _span(words))

    def option(self, name: Node, value: Node) -> Node:
        return _node("option", name.text, [value], name.span)

    def choice(self, a: Node, word: Token, condition: Node, b: Node) -> Node:
        return _node("choice", "", (condition, a, b), _span(word))

    def unary(self, sign: Token, operand: Node) -> Node:
        return _node("unary", str(sign), [operand], _cover(self.number(sign), operand))

    def power(self, base: Node, sign: Token, exponent: Node) -> Node:
        return _node("power", "", (base, exponent), _cover(base, exponent))

    def superscript(self, base: Node, token: Token) -> Node:
        digits = unicodedata.normalize("NFKC", token).replace("−", "-")
        return self.power(base, token, Node("number", digits, (), _span(token)))

    def terms(self, *parts: Node | Token) -> Node:
        signs = tuple(_PLAIN.get(part, str(part)) for part in parts if isinstance(part, Token))
        operands = [part for part in parts if isinstance(part, Node)]
        return _node("chain", "", operands, _cover(operands[0], operands[-1]))._replace(operators=signs)

    factors = comparison = conjunction = disjunction = terms

    def header(self, keyword: Token, word: Node, title: Node | None = None) -> tree.Header:
        return tree.Header(str(keyword), word, _text(title))

    time_unit = header

    def start_time(self, keyword: Token, sign: Token | None, number: Token, words: Token | None) -> tree.Header:
        return tree.Header(str(keyword), Node("number", f"{sign or ''}{number}", (), _span(number)), "", bool(words))

    def start_at_equilibrium(self, keyword: Token, words: Token) -> tree.Header:
        return tree.Header(str(keyword), Node("number", "", (), _span(words)), "", at_equilibrium=True)

    def group(self, keyword: Token, name: Node, *labels: Node) -> tree.Group:
        return tree.Group(name, labels, is_range=False)

    def integer_group(self, keyword: Token, name: Node, *ends: Node) -> tree.Group:
        return tree.Group(name, ends, is_range=True)

    def index(self, keyword: Token, names: Nodes, over: Nodes) -> tree.Indices:
        return tree.Indices(names, over[0], over[1:])

    def age(self, keyword: Token, name: Node, low: Node, high: Node, option: Node | None) -> tree.Age:
        return tree.Age(name, low, high, option)

    def declaration(self, keyword: Token, name: Node, value: Node, text: Node | None) -> tree.Declaration:
        return tree.Declaration(str(keyword), name, value, _text(text))

    def infected_parts(self, keyword: Token, *parts: Node) -> tree.InfectedParts:
        return tree.InfectedParts(parts)

    def function(
        self, keyword: Token, name: Node, arguments: Nodes | None, body: Node, text: Node | None
    ) -> tree.Function:
        return tree.Function(name, arguments or (), body)

    def mixing(self, keyword: Token, names: Nodes, rule: Node, text: Node | None) -> tree.Mixing:
        return tree.Mixing(names, rule)

    def end(self, multiple: Token | None, node: Node) -> tree.End:
        if multiple and not (float(multiple).is_integer() and 1 <= float(multiple) <= limits.MULTIPLE):
            message = f"the multiple of an end is a whole number from 1 to {limits.MULTIPLE:,}"
            raise Mistake(
                "E050", message, _span(multiple), "for a share, write a flow of its own at that share of the rate"
            )
        return tree.End(node, int(float(multiple or 1)))

    def ends(self, *parts: tree.End | Token) -> Ends:
        for sign in parts:
            if isinstance(sign, Token) and sign != "+":
                raise Mistake("E050", "the ends of a flow are joined by +", _span(sign), "write flow A + B -> C : rate")
        return tuple(part for part in parts if isinstance(part, tree.End))

    def flow(self, verb: Token, sources: Ends | None, targets: Ends | None, rate: Node, text: Node | None) -> tree.Flow:
        return tree.Flow(cast(tree.Verb, str(verb)), sources or (), targets or (), rate, _span(verb))

    def recruit(self, verb: Token, target: Node, rate: Node, text: Node | None) -> tree.Flow:
        return self.flow(verb, None, (tree.End(target),), rate, text)

    def equation(self, target: Node, items: Nodes | None, value: Node, text: Node | None) -> tree.Flow:
        if items:
            target = self.subscript(target, (*target.args, *items))
        return tree.Flow("equation", (), (tree.End(target),), value, target.span)

    def change(self, target: Node, value: Node) -> tuple[Node, Node]:
        return target, value

    def changes(self, *changes: tuple[Node, Node]) -> tuple[tuple[Node, Node], ...]:
        return changes

    def event(
        self,
        keyword: Token,
        triggers: Nodes,
        strictly: Token | None,
        wait: Token | None,
        delay: Node | None,
        word: Token | None,
        priority: Node | None,
        changes: tuple[tuple[Node, Node], ...],
        text: Node | None,
    ) -> tree.Event:
        event = tree.Event("at" if keyword == "at" else "when", triggers, changes, _span(keyword))
        return event._replace(delay=delay, must_hold=wait == "for", priority=priority, strictly=bool(strictly))

    def prior(self, keyword: Token, target: Node, distribution: Node, text: Node | None) -> tree.Distributed:
        return tree.Distributed("prior", target, distribution)

    def observe(self, keyword: Token, target: Node, distribution: Node, text: Node | None) -> tree.Distributed:
        return tree.Distributed("observe", target, distribution)

    def scenario(
        self, keyword: Token, name: Node, title: Node | None, changes: tuple[tuple[Node, Node], ...]
    ) -> tree.Scenario:
        return tree.Scenario(name, _text(title), changes)


@functools.cache
def _parser() -> lark.Lark:
    grammar = (files.shipped("grammar") / "std.lark").read_text(encoding="utf-8")
    key = cache.digest(grammar, lark.__version__, cache.fingerprint(files.PACKAGE / "syntax"))
    if (saved := cache.fetch(key)) is not None:  # building the tables takes far longer than parsing a spec
        return lark.Lark.load(io.BytesIO(saved))
    parser, stream = lark.Lark(grammar, parser="lalr", transformer=_Builder()), io.BytesIO()
    parser.save(stream)
    cache.store(key, stream.getvalue())
    return parser


def parse(source: Source) -> tree.Parsed:
    statements: list[tree.Statement] = []
    problems = []
    for line, text in lines.statements(source.text):
        try:
            statements.append(_statement(line, text))
        except Mistake as mistake:
            problems.append(mistake.diagnostic)
            head = unicodedata.normalize("NFKC", re.split(r"[=:\[(<]", text, maxsplit=1)[0])
            statements.append(tree.Unreadable(tuple(re.findall(r"\w+", head))))
    return tree.Parsed(statements, problems, source)


def _statement(line: int, text: str) -> tree.Statement:
    reader = _parser().parse_interactive(text)
    assert reader.lexer_thread.state
    reader.lexer_thread.state.line_ctr.line = line
    try:
        return reader.resume_parse()
    except lark.UnexpectedInput as error:
        ended = isinstance(error, lark.UnexpectedToken) and error.token.type == "$END"
        code, message, at, hint = mistakes.explain(text, len(text) if ended else error.pos_in_stream or 0)
        word = re.match(r"\w*", text[at : at + 30])
        span = Span(line + text.count("\n", 0, at), at - text.rfind("\n", 0, at), len(word[0]) if word else 1)
        raise Mistake(code, message, span, hint) from None
