"""Parse a spec with the grammar, one statement at a time."""

from __future__ import annotations

import functools
import re
import unicodedata
from typing import Any

import lark

from stdlang.base import files, limits
from stdlang.base.errors import Diagnostic, Mistake, Source, Span
from stdlang.syntax import lines, mistakes, tree
from stdlang.syntax.tree import Node

_PLAIN = {"≤": "<=", "≥": ">=", "≠": "!="}


def _span(token: Any) -> Span:
    return Span(token.line, token.column, len(token))


def _node(kind: str, text: str, args: Any, span: Span) -> Node:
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
class _Builder(lark.Transformer):
    """One method for each rule of the grammar."""

    def name(self, token: Any) -> Node:
        return Node("name", unicodedata.normalize("NFKC", str(token)), (), _span(token))

    def number(self, token: Any) -> Node:
        return Node("number", str(token), (), _span(token))

    def string(self, token: Any) -> Node:
        return Node("string", token[1:-1].replace('""', '"'), (), _span(token))

    def items(self, *nodes: Node) -> tuple[Node, ...]:
        return nodes

    names = change = items

    def list(self, bracket: Any, items: Any) -> Node:
        return _node("list", "", items, _span(bracket))

    def subscript(self, name: Node, items: Any) -> Node:
        return _node("subscript", name.text, items, name.span)

    def call(self, name: Node, *args: Node) -> Node:
        return _node("call", name.text, args, name.span)

    def comprehension(self, name: Node, body: Node, indices: Any) -> Node:
        return _node("comprehension", name.text, (body, *indices), name.span)

    def option(self, name: Node, value: Node) -> Node:
        return _node("option", name.text, [value], name.span)

    def choice(self, a: Node, word: Any, condition: Node, b: Node) -> Node:
        return _node("choice", "", (condition, a, b), _span(word))

    def unary(self, sign: Any, operand: Node) -> Node:
        return _node("unary", str(sign), [operand], _cover(self.number(sign), operand))

    def power(self, base: Node, sign: Any, exponent: Node) -> Node:
        return _node("power", "", (base, exponent), _cover(base, exponent))

    def superscript(self, base: Node, token: Any) -> Node:
        digits = unicodedata.normalize("NFKC", token).replace("−", "-")
        return self.power(base, None, Node("number", digits, (), _span(token)))

    def terms(self, *parts: Any) -> Node:
        signs = " ".join(_PLAIN.get(sign, sign) for sign in parts[1::2])
        return _node("chain", signs, parts[::2], _cover(parts[0], parts[-1]))

    factors = comparison = conjunction = disjunction = terms

    def header(self, keyword: Any, word: Node, title: Node | None = None) -> tree.Header:
        return tree.Header(str(keyword), word, _text(title))

    time_unit = header

    def group(self, keyword: Any, name: Node, *labels: Node) -> tree.Group:
        return tree.Group(name, labels, is_range=False)

    def integer_group(self, keyword: Any, name: Node, *ends: Node) -> tree.Group:
        return tree.Group(name, ends, is_range=True)

    def index(self, keyword: Any, *names: Node) -> tree.Indices:
        return tree.Indices(names[:-1], names[-1])

    def age(self, keyword: Any, *parts: Any) -> tree.Age:
        return tree.Age(*parts)

    def declaration(self, keyword: Any, name: Node, value: Node, text: Node | None) -> tree.Declaration:
        return tree.Declaration(str(keyword), name, value, _text(text))

    def function(self, keyword: Any, name: Node, arguments: Any, body: Node, text: Any) -> tree.Function:
        return tree.Function(name, arguments or (), body)

    def mixing(self, keyword: Any, names: Any, rule: Node, text: Any) -> tree.Mixing:
        return tree.Mixing(names, rule)

    def flow(self, verb: Any, source: Node | None, target: Node | None, rate: Node, text: Any) -> tree.Flow:
        return tree.Flow(str(verb), source, target, rate, _span(verb))

    def recruit(self, verb: Any, target: Node, rate: Node, text: Any) -> tree.Flow:
        return self.flow(verb, None, target, rate, text)

    def equation(self, target: Node, items: Any, value: Node, text: Any) -> tree.Flow:
        if items:
            target = self.subscript(target, (*target.args, *items))
        return tree.Flow("equation", None, target, value, target.span)

    def event(self, keyword: Any, triggers: Any, *rest: Any) -> tree.Event:
        strictly, wait, delay, _, priority, *changes, _ = rest
        return tree.Event(
            str(keyword), triggers, tuple(changes), _span(keyword), delay, wait == "for", priority, bool(strictly)
        )


@functools.cache
def _parser() -> lark.Lark:
    grammar = (files.shipped("grammar") / "std.lark").read_text(encoding="utf-8")
    return lark.Lark(grammar, parser="lalr", transformer=_Builder())


def parse(source: Source) -> tuple[list[tree.Statement], list[Diagnostic]]:
    statements: list[tree.Statement] = []
    problems = []
    for line, text in lines.statements(source.text):
        try:
            statements.append(_statement(line, text))
        except Mistake as mistake:
            problems.append(mistake.diagnostic)
            head = unicodedata.normalize("NFKC", re.split(r"[=:\[(<]", text, maxsplit=1)[0])
            statements.append(tree.Unreadable(tuple(re.findall(r"\w+", head))))
    return statements, problems


def _statement(line: int, text: str) -> Any:
    reader: Any = _parser().parse_interactive(text)
    reader.lexer_thread.state.line_ctr.line = line
    try:
        return reader.resume_parse()
    except lark.UnexpectedInput as error:
        ended = isinstance(error, lark.UnexpectedToken) and error.token.type == "$END"
        code, message, at, hint = mistakes.explain(text, len(text) if ended else error.pos_in_stream or 0)
        word = re.match(r"\w*", text[at : at + 30])
        span = Span(line + text.count("\n", 0, at), at - text.rfind("\n", 0, at), len(word[0]) if word else 1)
        raise Mistake(code, message, span, hint) from None
