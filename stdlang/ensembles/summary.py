"""Summarise a sweep's warnings, so that a thousand runs with one fault give one message."""

from __future__ import annotations

from dataclasses import dataclass

from stdlang.base.errors import WarningRecord
from stdlang.ensembles.pieces import Piece

_FAILED = "W401"


@dataclass
class _Occurrences:
    """The first run that gave a code, all that it said under that code, and how many later runs gave it too."""

    run: int
    messages: list[str]
    more: int = 0


class WarningSummary:
    def __init__(self) -> None:
        self._by_code: dict[str, _Occurrences] = {}
        self._breaches: dict[str, list[WarningRecord]] = {}

    def add(self, piece: Piece) -> None:
        for run, reason in piece.reasons.items():
            self._count(_FAILED, run, [reason])
        for run, warnings in piece.warnings.items():
            for code in dict.fromkeys(warning.code for warning in warnings):
                self._count(code, run, [warning for warning in warnings if warning.code == code])
        for breach in piece.breaches:
            self._breaches.setdefault(breach.code, [other for other in piece.breaches if other.code == breach.code])

    def _count(self, code: str, run: int, messages: list[str]) -> None:
        if code in self._by_code:
            self._by_code[code].more += 1
        else:
            self._by_code[code] = _Occurrences(run, messages)

    def messages(self) -> list[WarningRecord]:
        found = []
        for code, seen in self._by_code.items():
            runs = f"run {seen.run} (and {seen.more:,} more)" if seen.more else f"run {seen.run}"
            opening = f"{runs} failed" if code == _FAILED else runs
            found += [WarningRecord(code, f"{opening}: {message}") for message in dict.fromkeys(seen.messages)]
        return found + [breach for breaches in self._breaches.values() for breach in breaches]
