"""Read a cell as a number, with either decimal mark."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterable

Cell = str | float
"""Stripped text, or a number from a workbook or a data frame."""

_MISSING = {"na", "n/a", "n.a.", "#n/a", "nr", "nan", "null", "none", "missing", "<na>"}
_MISSING |= {"", "-", "--", ".", "..", "..."}
_PLAIN = str.maketrans({**dict.fromkeys("−–—", "-"), **dict.fromkeys("\xa0\u202f\u2009'’", " "), "…": "..."})
_PLAIN |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width digits and marks


def _form(point: str, comma: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{comma} ]\d{{3}})+|\d+"
    return re.compile(rf"([+-]?(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?) ?(%?)[*†‡§]*", re.A)


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.translate(_PLAIN).casefold() in _MISSING


@functools.lru_cache(maxsize=1 << 16)
def read(cell: Cell, decimal: str) -> float | None:
    """The number, or None if the cell is not one under this decimal mark."""
    if not isinstance(cell, str):
        return cell if math.isfinite(cell) else None
    if not (found := _FORMS[decimal].fullmatch(cell.translate(_PLAIN))):
        return None
    digits = found[1].replace(" ", "").replace("," if decimal == "." else ".", "").replace(",", ".")
    value = float(digits) if not found[2] else float(digits) / 100 if "e" in digits.lower() else float(digits + "e-2")
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    return read(cell, ".") is not None or read(cell, ",") is not None


def evidence(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            point, comma = read(cell, "."), read(cell, ",")
            if (point is None) != (comma is None):
                marks.add("." if comma is None else ",")
    return marks
