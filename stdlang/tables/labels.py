"""Match the words in a table to a group's labels, or to a column's name."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from stdlang.tables.numbers import Cell


def text(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _spaced(cell: Cell) -> str:
    word = unicodedata.normalize("NFKC", text(cell)).casefold()
    word = re.sub(r"^(\d+)\.0+$", r"\1", word.strip("*†‡"))
    return " ".join(re.split(r"[-\s_.–—−/]+", re.sub(r"^x(?=\d)", "", word))).strip()  # R puts X before a digit


def _squeezed(cell: Cell) -> str:
    return re.sub(r"\W", "", _spaced(cell))


class Matcher:
    """Tries the exact spelling, then looser ones as long as they keep the labels apart."""

    def __init__(self, labels: Sequence[Cell]) -> None:
        self._tables = []
        for key in (text, _spaced, _squeezed):
            places: dict[str, int | None] = {}
            for place, word in enumerate(map(key, labels)):
                places[word] = None if word in places else place
            self._tables.append((key, places))

    def find(self, cell: Cell) -> int | None:
        if isinstance(cell, float) and cell < 0 or text(cell).startswith("-"):
            return self._tables[0][1].get(text(cell))
        return next((k for key, places in self._tables if (k := places.get(key(cell))) is not None), None)


def is_counter(cells: Sequence[Cell]) -> bool:
    """Whether these are the names that R or pandas give to rows and columns that have none."""
    words = [re.sub(r"^(V|X|Column|Unnamed: |\.\.\.)", "", text(cell)) for cell in cells]
    return any(words == [str(k) for k in range(first, first + len(words))] for first in (0, 1))
