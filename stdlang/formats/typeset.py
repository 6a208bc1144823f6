"""Typeset an expression as the user wrote it."""

from __future__ import annotations

import re
from collections.abc import Container, Sequence

from stdlang.formats.latex_text import GREEK
from stdlang.formats.notation import Latex
from stdlang.ir.operations import FUNCTIONS
from stdlang.syntax.tree import Node

LOOSE, SUM, PRODUCT, ATOM = range(4)
THIN = "\u2009"
_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "!=": "≠", "==": "=", "and": "∧", "or": "∨", "not": "¬"}
_LONGEST_LIST = 8  # a longer one would not fit on a line


def _is_word(node: Node) -> bool:
    """Two words side by side would not read as a product."""
    stem = re.split(r"[_\d]", node.text)[0]
    return node.kind in ("name", "subscript") and len(stem) > 1 and stem not in GREEK


class Typesetter:
    """`ages` are the indices that run over age: a density is written as a function of them."""

    def __init__(self, notation: Latex, ages: Container[str] = ()) -> None:
        self.n = notation
        self.ages = ages

    def listed(self, parts: Sequence[str]) -> str:
        return self.n.row(*[item for part in parts for item in (self.n.sign(","), part)][1:])

    def name(self, text: str, subscripts: Sequence[str] = ()) -> str:
        """beta_f and nu1 become a Greek letter with a subscript."""
        stem, suffix = text, ""
        if (found := re.fullmatch(r"([^\W\d_]+)(?:_(\w+)|(\d+))", text)) and (len(found[1]) == 1 or found[1] in GREEK):
            stem, suffix = found[1], found[2] or found[3]
        below = list(subscripts)
        if suffix:
            below.insert(0, self.n.number(suffix) if suffix.isascii() and suffix.isdigit() else self.n.word(suffix))
        base = self.n.word(GREEK.get(stem, stem))
        return self.n.lowered(base, self.listed(below)) if below else base

    def __call__(self, node: Node, level: int = LOOSE) -> str:
        text, own = getattr(self, f"_{node.kind}")(node)
        return text if own >= level else self.n.fenced(text)

    def _number(self, node: Node) -> tuple[str, int]:
        digits, _, exponent = node.text.lower().partition("e")
        if not exponent:
            return self.n.number(digits), ATOM
        power = self.n.raised(self.n.number("10"), self.n.number(re.sub(r"^\+?(-?)0*(?=\d)", r"\1", exponent)))
        return (power if digits == "1" else self.n.row(self.n.number(digits), self.n.sign("×"), power)), PRODUCT

    def _string(self, node: Node) -> tuple[str, int]:
        return self.n.text(f"“{node.text}”"), ATOM

    def _name(self, node: Node) -> tuple[str, int]:
        return self.name(node.text), ATOM

    def _subscript(self, node: Node) -> tuple[str, int]:
        ages = [self(arg) for arg in node.args if arg.text in self.ages or arg.kind == "age"]
        base = self.name(node.text, [self(arg) for arg in node.args if arg.text not in self.ages and arg.kind != "age"])
        return (self.n.row(base, self.n.fenced(self.listed(ages))) if ages else base), ATOM

    _age = _number

    def _option(self, node: Node) -> tuple[str, int]:
        return self.n.row(self.n.word(node.text), self.n.sign("="), self(node.args[0])), LOOSE

    def _list(self, node: Node) -> tuple[str, int]:
        rows = [item.args if item.kind == "list" else (item,) for item in node.args]
        if max(len(rows), *map(len, rows)) > _LONGEST_LIST:
            return self.n.text(f"a list of {sum(map(len, rows)):,} values"), ATOM
        if all(item.kind != "list" for item in node.args):
            return self.n.fenced(self.listed([self(item) for item in node.args])), ATOM
        return self.n.grid([[self(item) for item in row] for row in rows], cases=False), ATOM

    def _choice(self, node: Node) -> tuple[str, int]:
        rows = []
        while node.kind == "choice":
            rows.append([self(node.args[1]), self.n.row(self.n.text("if "), self(node.args[0]))])
            node = node.args[2]
        return self.n.grid([*rows, [self(node), self.n.text("otherwise")]], cases=True), SUM

    def _unary(self, node: Node) -> tuple[str, int]:
        return self.n.row(self.n.sign(_SIGNS.get(node.text, node.text)), self(node.args[0], PRODUCT)), SUM

    def _power(self, node: Node) -> tuple[str, int]:
        base = self(node.args[0], ATOM) if node.args[0].kind != "power" else self.n.fenced(self(node.args[0]))
        return self.n.raised(base, self(node.args[1])), ATOM

    def _chain(self, node: Node) -> tuple[str, int]:
        signs = node.operators
        pairs = list(zip(["", *signs], node.args, strict=True))
        if signs[0] in "*/":
            top, bottom = ([arg for sign, arg in pairs if (sign == "/") == below] for below in (False, True))
            negative = top[0][:2] == ("unary", "-")
            text = self.product([top[0].args[0], *top[1:]] if negative else top, bool(bottom))
            text = self.n.fraction(text, self.product(bottom, True)) if bottom else text
            return (self.n.row(self.n.sign("−"), text), SUM) if negative else (text, PRODUCT)
        is_sum = signs[0] in "+-"
        parts = []
        for sign, arg in pairs:
            level = (
                PRODUCT
                if is_sum and sign
                else SUM
                if is_sum or signs[0] not in ("and", "or") or "or" in arg.operators
                else LOOSE
            )
            if sign:
                parts.append(self.n.sign(_SIGNS.get(sign, sign)))
            parts.append(self(arg, level))
        return self.n.row(*parts), SUM if is_sum else LOOSE

    def product(self, factors: Sequence[Node], alone: bool = False) -> str:
        parts = []
        for k, factor in enumerate(factors):
            needs_dot = factor.kind == "number" or factor.kind == "power" and factor.args[0].kind == "number"
            needs_dot = needs_dot or any(map(_is_word, factors[max(k - 1, 0) : k + 1]))
            reaches_on = factor.kind == "comprehension" and k < len(factors) - 1
            level = LOOSE if alone and len(factors) == 1 else ATOM if reaches_on else PRODUCT
            if k:
                parts.append(self.n.sign("·" if needs_dot else THIN))
            parts.append(self(factor, level))
        return self.n.row(*parts)

    def _comprehension(self, node: Node) -> tuple[str, int]:
        groups = [self(index) for index in node.args[1:] if index.text not in self.ages]
        ages = [
            self.n.row(self.n.sign(THIN), self.n.word("d"), self(index))
            for index in node.args[1:]
            if index.text in self.ages
        ]
        body = node.args[0]
        if groups and body.kind == "choice" and body.args[2][:2] == ("number", "0"):
            groups[-1], body = self.n.row(groups[-1], self.n.sign(":"), self(body.args[0])), body.args[1]
        head = [self.n.lowered(self.n.sign("∑"), self.listed(groups))] if groups else []
        return self.n.row(*head, *[self.n.sign("∫")] * len(ages), self(body, PRODUCT), *ages), PRODUCT

    def _stage_share(self, node: Node) -> tuple[str, int]:
        return self.n.fraction(self.product(node.args[:2]), self(node.args[2])), PRODUCT

    def _array(self, node: Node) -> tuple[str, int]:
        return self(node.args[0]), LOOSE

    def _input_at(self, node: Node) -> tuple[str, int]:
        return self.n.row(self(node.args[0]), self.n.fenced(self(node.args[1]))), ATOM

    def _call(self, node: Node) -> tuple[str, int]:
        if len(node.args) == 1 and node.text in ("sum", "integral"):
            return self.n.row(self.n.sign("∑" if node.text == "sum" else "∫"), self(node.args[0], ATOM)), PRODUCT
        inside = self.listed([self(arg) for arg in node.args])
        if len(node.args) == 1 and node.text in FUNCTIONS and (fences := FUNCTIONS[node.text].fences):
            return self.n.root(inside) if fences == "√" else self.n.fenced(inside, fences), ATOM
        return self.n.row(self.name(node.text), self.n.fenced(inside)), ATOM
