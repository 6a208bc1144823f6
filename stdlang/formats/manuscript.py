"""A spec's equations as a paper would print them: its flows gathered into one equation for each state."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

from stdlang.base.errors import Source
from stdlang.formats.latex_text import SYMBOLS, latex_text
from stdlang.formats.notation import Latex, MathML
from stdlang.formats.typeset import PRODUCT, THIN, Typesetter
from stdlang.ir.checked import Checked
from stdlang.semantics import erlang, shorthand
from stdlang.syntax import parser, tree
from stdlang.syntax.tree import Node

_TERMS_ON_A_LINE = 3  # more would usually run past the margin of a page
AT_EQUILIBRIUM = (
    "The model starts at the equilibrium on which it settles, with its rates held at their starting values."
)
DISTRIBUTIONS = {"prior": "The priors are", "observe": "The columns of the data are distributed as"}
"""The words that lead to each kind of line."""


class Equation(NamedTuple):
    """The right side is cut where a line may break."""

    left: str
    right: list[str]
    relation: str = "="


class _Change(NamedTuple):
    """What a flow does to one of its ends, which is at this place among them."""

    flow: tree.Flow
    place: int

    @property
    def leaves(self) -> bool:
        return self.place < len(self.flow.sources)


@functools.lru_cache(maxsize=2)
def _parsed(source: Source) -> list[tree.Statement]:
    return parser.parse(source).statements


def statements(model: Checked) -> list[tree.Statement]:
    """In their long forms."""
    axes = {axis.name: axis for variable in model.equations.variables.values() for axis in variable.axes}
    return erlang.expand(shorthand.expand(_parsed(model.source), axes.get)[0])[0]


def expression(text: str, notation: Latex) -> str:
    statement = parser.parse(Source("", f"let x = {text}")).statements[0]
    return Typesetter(notation)(statement.value) if isinstance(statement, tree.Declaration) else notation.text(text)


def _renamed(node: Node, values: dict[str, Node]) -> Node:
    if node.kind == "name":
        return values.get(node.text, node)
    if node.kind == "comprehension":  # a summed index hides an outer one, and must not capture a new one
        arriving = {part.text for key, value in values.items() if value.text != key for part in tree.walk(value)}
        values = values | {i.text: i._replace(text=i.text + "′") if i.text in arriving else i for i in node.args[1:]}
    return node._replace(args=tuple(_renamed(arg, values) for arg in node.args))


class Manuscript:
    def __init__(self, model: Checked, notation: Latex) -> None:
        self.model = model
        self.n = notation
        self.statements = statements(model)
        groups = {s.name.text: s.name.text for s in self.statements if isinstance(s, tree.Group | tree.Age)}
        for line in (s for s in self.statements if isinstance(s, tree.Indices)):
            groups |= dict.fromkeys((name.text for name in line.names), groups[line.group.text])
        self.indices = groups
        ages = [index for index, group in groups.items() if model.age and group == model.age.name]
        self.ages = {*ages, *(index + "′" for index in ages)}
        self.set = Typesetter(notation, self.ages)
        self.flows: dict[str, list[_Change]] = {}
        for flow in (s for s in self.statements if isinstance(s, tree.Flow)):
            for place, end in enumerate(tree.ends(flow)):
                self.flows.setdefault(end.text, []).append(_Change(flow, place))

    def dynamics(self) -> Iterator[Equation]:
        n = self.n
        for head in (
            s.name
            for s in self.statements
            if isinstance(s, tree.Declaration) and s.keyword in ("compartment", "infected")
        ):
            state, own = self.set(head), self.flows.get(head.text, [])
            age = next((arg for arg in head.args if arg.text in self.ages), None)
            if age:
                by = [
                    n.fraction(n.row(n.sign("∂"), state), n.row(n.sign("∂"), x)) for x in (n.word("t"), self.set(age))
                ]
                left = n.row(by[0], n.sign("+"), by[1])
            else:
                left = n.fraction(n.row(n.word("d"), state), n.row(n.word("d"), n.word("t")))
            yield Equation(left, self._side(head, [item for item in own if item[0].verb != "birth"]))
            if age:
                yield self._boundary(head, age, [flow for flow, _ in own if flow.verb == "birth"])

    def _boundary(self, head: Node, age: Node, births: list[tree.Flow]) -> Equation:
        """The density at the lowest age is the rate of births."""

        def without_age(end: Node) -> Node:
            return end._replace(args=tuple(arg for arg in end.args if arg.text not in self.ages))

        low = next(s.low for s in self.statements if isinstance(s, tree.Age))
        lowest = low._replace(kind="age", text=low.text if low.kind == "number" else "0")
        groups = head._replace(args=tuple(arg for arg in head.args if arg is not age))
        inflows = [_Change(tree.with_ends(flow, map(without_age, tree.ends(flow))), 0) for flow in births]
        return Equation(self.set(head._replace(args=(*groups.args, lowest))), self._side(groups, inflows))

    def _side(self, head: Node, flows: list[_Change]) -> list[str]:
        terms = [term for change in flows for term in self._terms(head, change)]
        terms.sort(key=lambda term: term[0] and flows[0][0].verb != "equation")
        signs = ["−" if negative else "+" if k else "" for k, (negative, _) in enumerate(terms)]
        pairs = zip(signs, terms, strict=True)
        rows = [self.n.row(self.n.sign(sign), text) if sign else self.n.row(text) for sign, (_, text) in pairs]
        return rows or [self.n.number("0")]

    def _terms(self, head: Node, change: _Change) -> Iterator[tuple[bool, str]]:
        """A term that holds for some groups only carries its condition in square brackets."""
        flow, leaves, others = change.flow, change.leaves, tree.ends(change.flow)
        end, multiple = others.pop(change.place), (*flow.sources, *flow.targets)[change.place].multiple
        values: dict[str, Node] = {}
        conditions = []
        for index, written in zip(head.args, end.args, strict=True):
            base, shift = self._shifted(written)
            if base and base not in values:
                values[base] = index if not shift else self._chain(index, "-" if shift > 0 else "+", abs(shift))
            else:
                conditions.append(self._chain(index, "==", _renamed(written, values)))
        variables = self.model.equations.variables
        for at in (end, *others):
            for written, axis in zip(at.args, variables[at.text].axes, strict=False):
                base, shift = self._shifted(written)
                if shift and base in values and at is not end:
                    conditions.append(
                        self._chain(
                            values[base],
                            "<=" if shift > 0 else ">=",
                            axis.labels[-1 - shift if shift > 0 else -shift],
                        )
                    )
                elif shift and at is end:
                    place = head.args[at.args.index(written)]
                    conditions.append(
                        self._chain(place, ">=" if shift > 0 else "<=", axis.labels[shift if shift > 0 else shift - 1])
                    )
        rest = {
            p.text: p
            for other in others
            for p in tree.walk(other)
            if p.kind == "name" and p is not other and p.text in self.indices and p.text not in values
        }
        rate = _renamed(
            Node("comprehension", "sum", (flow.rate, *rest.values()), flow.span) if rest else flow.rate,
            values,
        )
        if multiple > 1:
            times = Node("number", str(multiple), (), flow.span)
            is_product = rate.kind == "chain" and rate.operators[0] in "*/"
            signs, factors = (rate.operators, rate.args) if is_product else ((), (rate,))
            rate = tree.chain(("*", *signs), (times, *factors), flow.span)
        split = rate.kind == "chain" and rate.operators[0] in "+-" and not leaves and not conditions
        for sign, part in zip(["+", *rate.operators], rate.args, strict=True) if split else [("+", rate)]:
            negative = leaves != (sign == "-")
            if part.kind == "chain" and part.operators[0] in "*/" and part.args[0][:2] == ("unary", "-"):
                negative, part = not negative, part._replace(args=(part.args[0].args[0], *part.args[1:]))
            marks = [
                item
                for condition in conditions
                for item in (self.n.fenced(self.set(condition), "[]"), self.n.sign(THIN))
            ]
            yield negative, self.n.row(*marks, self.set(part, PRODUCT))

    def _shifted(self, written: Node) -> tuple[str, int]:
        if written.kind == "name" and written.text in self.indices:
            return written.text, 0
        if (
            written.operators in (("+",), ("-",))
            and written.args[0].text in self.indices
            and written.args[1].text.isdigit()
        ):
            return written.args[0].text, int(written.operators[0] + written.args[1].text)
        return "", 0

    def _chain(self, left: Node, sign: str, right: Node | int | str) -> Node:
        if not isinstance(right, Node):
            kind: tree.Kind = "number" if isinstance(right, int) else "name" if right.isidentifier() else "string"
            right = Node(kind, str(right), (), left.span)
        return tree.chain((sign,), (left, right), left.span)

    def definitions(self) -> Iterator[Equation]:
        n = self.n
        for s in self.statements:
            if isinstance(s, tree.Function):
                yield Equation(self.set(s.name._replace(kind="call", args=s.arguments)), [self.set(s.body)])
            elif isinstance(s, tree.Mixing):
                yield Equation(self.set.listed([self.set(name) for name in s.names]), [self.set(s.rule)])
            elif isinstance(s, tree.Declaration) and s.keyword in ("let", "output", "input") and not s.start_of:
                yield Equation(self.set(s.name), [self.set(s.value)])
            elif isinstance(s, tree.Declaration) and s.keyword == "count":
                over = [n.sign(THIN), n.word("d"), n.word("t"), n.text(" over each period")]
                yield Equation(self.set(s.name), [n.row(n.sign("∫"), self.set(s.value, PRODUCT), *over)])
            elif isinstance(s, tree.Event):
                moment = n.row(n.text("at "), n.word("t"), n.sign("=")) if s.keyword == "at" else n.text("when ")
                when = n.row(n.text("  "), moment, self.set.listed([self.set(trigger) for trigger in s.triggers]))
                for words, value in ((" for " if s.must_hold else " after ", s.delay), (", priority ", s.priority)):
                    when = n.row(when, n.text(words), self.set(value)) if value else when
                yield from (
                    Equation(n.raised(self.set(target), n.sign("+")), [self.set(value), when])
                    for target, value in s.changes
                )

    def distributions(self, keyword: str) -> Iterator[Equation]:
        """Of the `prior` or the `observe` lines. A distribution's name stays a word, even if it is beta or gamma."""
        for s in (s for s in self.statements if isinstance(s, tree.Distributed) and s.keyword == keyword):
            arguments = self.n.fenced(self.set.listed([self.set(arg) for arg in s.distribution.args]))
            is_state = keyword == "prior" and self.model.equations.variables[s.target.text].kind != "param"
            start = [self.n.text(" at the start")] if is_state else []
            yield Equation(
                self.n.row(self.set(s.target), *start), [self.n.row(self.n.word(s.distribution.text), arguments)], "∼"
            )

    def scenarios(self) -> Iterator[tuple[tree.Scenario, list[str]]]:
        """Each with its changes."""
        for s in (s for s in self.statements if isinstance(s, tree.Scenario)):
            yield s, [self.n.row(self.set(target), self.n.sign("←"), self.set(value)) for target, value in s.changes]

    def declared(self, *keywords: str) -> Iterator[tuple[tree.Declaration, str, str]]:
        """Each declaration, with its name and its value."""
        declarations = [s for s in self.statements if isinstance(s, tree.Declaration)]
        starts = {self.model.erlangs[s.start_of].stages: s for s in declarations if s.start_of}
        for s in (s for s in declarations if s.keyword in keywords):
            shown = starts.get(s.name.text, s)
            yield s, self.set(shown.name._replace(text=shown.start_of or shown.name.text)), self.set(shown.value)


def latex(model: Checked) -> str:
    """To be put in a document that loads amsmath."""
    paper = Manuscript(model, Latex())

    def aligned(equations: list[Equation]) -> str:
        rows = []
        for left, right, relation in equations:
            lines = ("".join(right[k : k + _TERMS_ON_A_LINE]) for k in range(0, len(right), _TERMS_ON_A_LINE))
            rows.append(f"  {left} &{SYMBOLS.get(relation, relation)} " + " \\notag \\\\\n    &\\quad ".join(lines))
        return "\\begin{align}\n" + " \\\\\n".join(rows) + "\n\\end{align}\n"

    text = f"% {latex_text(model.title or model.name)}\n% Needs \\usepackage{{amsmath}}\n" + aligned(
        list(paper.dynamics())
    )
    if definitions := list(paper.definitions()):
        text += "where\n" + aligned(definitions)
    if model.at_equilibrium:
        text += AT_EQUILIBRIUM + "\n"
    for keyword, opening in DISTRIBUTIONS.items():
        if lines := list(paper.distributions(keyword)):
            text += f"{opening}\n{aligned(lines)}"
    values = [(f"${name}$", f"${value}$", latex_text(s.description)) for s, name, value in paper.declared("param")]
    scenarios = [
        (latex_text(s.name.text), ", ".join(f"${change}$" for change in changes), latex_text(s.title))
        for s, changes in paper.scenarios()
    ]
    return text + _tabular("Parameter & Value", values) + _tabular("Scenario & Changes", scenarios)


def _tabular(titles: str, rows: list[tuple[str, str, str]]) -> str:
    body = "".join(f"  {' & '.join(row)} \\\\\n" for row in rows)
    return (
        f"\n\\begin{{tabular}}{{lll}}\n  {titles} & Meaning \\\\\n  \\hline\n{body}\\end{{tabular}}\n" if rows else ""
    )


def math(inside: str) -> str:
    return f'<math displaystyle="true">{inside}</math>'


def html_equations(equations: Iterator[Equation], most: int = 60) -> str:
    """Each term is an element of its own, so that a long equation wraps on a narrow page."""
    found, notation = list(equations), MathML()

    def line(left: str, right: list[str], relation: str) -> str:
        terms = (
            term.replace("<mo>", '<mo form="infix">', 1) if k and term.startswith("<mrow><mo>") else term
            for k, term in enumerate(right)
        )
        return " ".join(map(math, (notation.row(left, f'<mo form="infix">{relation}</mo>'), *terms)))

    more = f"<p>… and {len(found) - most:,} more.</p>" if len(found) > most else ""
    return "".join(f'<div class="equation">{line(*equation)}</div>' for equation in found[:most]) + more
