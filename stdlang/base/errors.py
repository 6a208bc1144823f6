"""The exceptions, and the messages that point at a place in a spec."""

from __future__ import annotations

import os
import sys
import unicodedata
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_EXCERPT = 100  # characters shown on either side of the caret
MOST_SHOWN = 100  # diagnostics of one spec; more are seldom separate mistakes
MOST_CANDIDATES = 2000  # for a spelling suggestion, as comparing with each is slow


class Span(NamedTuple):
    """A stretch of one line; lines and columns count from 1."""

    line: int
    column: int
    length: int = 1


@dataclass(frozen=True)
class Source:
    """A spec's text, and the file name that messages give for it."""

    file: str
    text: str = field(repr=False)

    def place(self, span: Span) -> str:
        return f"{self.file}:{span.line}:{span.column}"


@dataclass(frozen=True)
class Diagnostic:
    """One error (code E...) or warning (code W...) about a spec."""

    code: str
    message: str
    span: Span
    hint: str

    @property
    def is_error(self) -> bool:
        return self.code.startswith("E")

    def as_warning(self, source: Source, lines: list[str] | None = None) -> WarningRecord:
        return WarningRecord(self.code, self.render(source, lines))

    def render(self, source: Source, lines: list[str] | None = None, *, as_error: bool = False) -> str:
        lines = lines or source.text.split("\n")
        text = lines[min(self.span.line, len(lines)) - 1]
        start = self.span.column - 1
        before = text[max(0, start - _EXCERPT) : start].replace("\t", "    ")
        after = text[start : start + _EXCERPT].replace("\t", "    ")
        shown = "".join(c if c.isprintable() else " " for c in before + after)
        carets = "^" * max(1, _width(after[: self.span.length]))
        margin = " " * len(str(self.span.line))
        return (
            f"{'error' if self.is_error or as_error else 'warning'}[{self.code}]: {self.message}\n"
            f"{margin}--> {source.place(self.span)}\n"
            f"{margin} |\n"
            f"{self.span.line} | {shown}\n"
            f"{margin} | {' ' * _width(before)}{carets} {self.hint}"
        )


def _width(text: str) -> int:
    """The columns that a terminal gives to the text."""
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


class StdlangError(Exception):
    """The base of every error that stdlang raises."""

    diagnostics: tuple[Diagnostic, ...] = ()


class SpecError(StdlangError):
    """The input is wrong: a spec, a table or an argument."""


class SolveError(StdlangError):
    """The numerics failed, or the question has no answer for this model."""


class WarningRecord(str):
    """A reason to doubt a result. It is its own message, and its `code` has an entry in docs/warnings.md."""

    code: str

    def __new__(cls, code: str, message: str) -> WarningRecord:
        record = super().__new__(cls, message)
        record.code = code
        return record

    def __reduce__(self) -> tuple[type[WarningRecord], tuple[str, str]]:
        return WarningRecord, (self.code, str(self))


class StdlangWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it."""

    @property
    def code(self) -> str:
        return self.args[0].code if self.args and isinstance(self.args[0], WarningRecord) else ""


class Mistake(Exception):
    """Abandons one statement; the stage that catches it goes on with the next."""

    def __init__(self, code: str, message: str, span: Span, hint: str) -> None:
        self.diagnostic = Diagnostic(code, message, span, hint)


def spec_error(source: Source, diagnostics: Iterable[Diagnostic]) -> SpecError:
    """All the diagnostics as one error, in the order of the file."""
    found = sorted(set(diagnostics), key=lambda d: (d.span, d.code, d.message))
    lines = source.text.split("\n")
    shown = [d.render(source, lines) for d in found[:MOST_SHOWN]]
    if len(found) > len(shown):
        shown.append(f"... and {len(found) - len(shown)} more")
    error = SpecError("\n\n".join(shown))
    error.diagnostics = tuple(found)
    return error


def warn(record: WarningRecord) -> None:
    """Warn, at the line of the user's program that called stdlang."""
    level = 1
    frame = sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level += 1
        frame = frame.f_back
    warnings.warn(record, StdlangWarning, stacklevel=level)


def suggest(word: str, known: Iterable[str], otherwise: str) -> str:
    """Name the known word that `word` probably misspells."""
    import difflib

    words = list(known)[:MOST_CANDIDATES]
    close = [w for w in words if w.casefold() == word.casefold()] or difflib.get_close_matches(word, words, 1)
    return f"did you mean '{close[0]}'?" if close else otherwise


def listing(words: Iterable[str], most: int = 8) -> str:
    """The first few words, for a message."""
    items = list(words)
    if len(items) <= most + 1:  # the note would be longer than the one word that it hid
        return ", ".join(items)
    return ", ".join(items[:most]) + f", ... ({len(items):,} in all)"
