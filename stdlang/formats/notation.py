"""The two ways of writing mathematics: LaTeX and MathML. Both treat a user's words as text."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence

from stdlang.base import files
from stdlang.formats.latex_text import GREEK, SYMBOLS, latex_text

_COMMANDS = {letter: SYMBOLS[letter] for letter in GREEK.values()}


class Latex:
    def word(self, text: str) -> str:
        if text in _COMMANDS:
            return _COMMANDS[text] + " "
        if re.fullmatch("[A-Za-z]", text):
            return text
        return rf"\mathrm{{{text}}}" if re.fullmatch("[A-Za-z0-9]+", text) else self.text(text)

    def text(self, text: str) -> str:
        return rf"\text{{{latex_text(text)}}}"

    def number(self, text: str) -> str:
        return text

    def sign(self, sign: str) -> str:
        return f" {SYMBOLS.get(sign, sign)} " if sign != "\u2009" else r"\,"

    def row(self, *parts: str) -> str:
        return "".join(parts)

    def fraction(self, top: str, bottom: str) -> str:
        return rf"\frac{{{top}}}{{{bottom}}}"

    def raised(self, base: str, exponent: str) -> str:
        return f"{{{base}}}^{{{exponent}}}"

    def lowered(self, base: str, subscript: str) -> str:
        return f"{base.strip()}_{{{subscript}}}"

    def root(self, inside: str) -> str:
        return rf"\sqrt{{{inside}}}"

    def fenced(self, inside: str, pair: str = "()") -> str:
        return rf"\left{SYMBOLS.get(pair[0], pair[0])} {inside} \right{SYMBOLS.get(pair[1], pair[1])} "

    def grid(self, rows: Sequence[Sequence[str]], cases: bool) -> str:
        kind = "cases" if cases else "pmatrix"
        return rf"\begin{{{kind}}} " + r" \\ ".join(" & ".join(row) for row in rows) + rf" \end{{{kind}}}"


class MathML(Latex):
    def word(self, text: str) -> str:
        return f"<mi>{html.escape(files.printable(text))}</mi>"

    def text(self, text: str) -> str:
        return f"<mtext>{html.escape(files.printable(text)).replace(' ', '&#160;')}</mtext>"

    def number(self, text: str) -> str:
        return f"<mn>{text}</mn>"

    def sign(self, sign: str) -> str:
        return f"<mo>{html.escape(sign)}</mo>" if sign != "\u2009" else '<mspace width="0.17em"></mspace>'

    def row(self, *parts: str) -> str:
        return f"<mrow>{''.join(parts)}</mrow>"

    def fraction(self, top: str, bottom: str) -> str:
        return f"<mfrac>{top}{bottom}</mfrac>"

    def raised(self, base: str, exponent: str) -> str:
        return f"<msup>{base}{exponent}</msup>"

    def lowered(self, base: str, subscript: str) -> str:
        return f"<msub>{base}{subscript}</msub>"

    def root(self, inside: str) -> str:
        return f"<msqrt>{inside}</msqrt>"

    def fenced(self, inside: str, pair: str = "()") -> str:
        return self.row(self.sign(pair[0]), inside, self.sign(pair[1]))

    def grid(self, rows: Sequence[Sequence[str]], cases: bool) -> str:
        table = (
            "<mtable>"
            + "".join(f"<mtr>{''.join(f'<mtd>{cell}</mtd>' for cell in row)}</mtr>" for row in rows)
            + "</mtable>"
        )
        return self.row(self.sign("{"), table) if cases else self.fenced(table)
