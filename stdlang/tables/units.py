"""Tell a row of units under a header from a row of data, or from the header itself."""

from __future__ import annotations

import re

from stdlang.tables import dates, numbers
from stdlang.tables.cells import Row, is_value
from stdlang.tables.numbers import Cell

_DASH = re.compile(r"[-‐‑–—−]+")
_UNIT = re.compile(
    r"[(\[].*|per\b.*|1? ?/.+|%|percent(age)?|\w+ ?(\^\(?-1\)?|⁻¹)|dimensionless|unitless|(yyyy|dd|mm)[-/.\w]*", re.I
)
_RATE = re.compile(r"[(\[]?(per\b.*|1? ?/ ?[a-z]+|[a-z]+ ?(\^\(?-1\)?|⁻¹))[)\]]?", re.I)
_PERCENT = re.compile(r"[(\[]?(in )?(%|per ?cent(age)?)[)\]]?", re.I)
_ARITHMETIC = re.compile(r"[=~≈<>≤≥]? ?[-+(]*[\d.,]+( ?[/⁄*×^] ?[-(]*[\d.,]+\)*)+|\d* ?[¼-¾⅐-⅞]")
_TIME_UNIT = re.compile(r"(hour|day|week|month|quarter|year|yr)s?", re.I)


def is_datum(cell: Cell) -> bool:
    return is_value(cell) or dates.is_date(cell)


def _is_dash(cell: Cell) -> bool:
    return bool(_DASH.fullmatch(str(cell)))


def _is_one(cell: Cell) -> bool:
    return cell in ("1", 1.0)


def may_be_data(row: Row) -> bool:
    """A dash or a 1 stands for no unit, but also for a value."""
    return any(_is_dash(cell) or _is_one(cell) for cell in row.cells)


def is_arithmetic(cell: Cell) -> bool:
    """Whether the cell is a number that is not worked out, such as 1/2."""
    return bool(_ARITHMETIC.fullmatch(str(cell)))


def in_percent(row: Row, header: Row) -> list[Cell]:
    """The titles of the columns whose unit is %."""
    return [title for title, unit in zip(header.cells, row.cells, strict=False) if _PERCENT.fullmatch(str(unit))]


def is_units(row: Row, header: Row, below: Row) -> bool:
    """Dashes beside a label are missing values. A row that has no label can only be one of units."""
    if any(map(is_arithmetic, row.cells)):
        return False
    if any(_RATE.fullmatch(str(cell)) for cell in row.cells) and (row.cells[0] == "" or is_datum(below.cells[0])):
        row = Row(row.number, ["-" if _is_one(cell) else cell for cell in row.cells])
    if any(is_datum(cell) or numbers.is_missing(cell) and cell != "" and not _is_dash(cell) for cell in row.cells):
        return False
    first = str(row.cells[0])
    if first == "" or _is_dash(first):  # but words where the row above has none are the columns' names
        above = header.cells + [""] * len(row.cells)
        unnamed = [str(cell) for cell, name in zip(row.cells, above, strict=False) if cell != "" and name == ""]
        return all(_is_dash(cell) or _UNIT.fullmatch(cell) for cell in unnamed)
    # A name that is merged over both rows appears in both.
    own = [str(cell) for k, cell in enumerate(row.cells) if cell != "" and [cell] != header.cells[k : k + 1]]
    marked = [cell for cell in own if _is_dash(cell) or _UNIT.fullmatch(cell)]
    if not is_datum(below.cells[0]):  # the first column has labels, and this may be one
        is_labelled = first in own and not _UNIT.fullmatch(first) and first.casefold() not in ("unit", "units")
        return not is_labelled and (len(marked) == len(own) or first.casefold() in ("unit", "units"))
    if any(_is_dash(cell) for cell in own):
        return True
    return bool(marked) and all(cell in marked or _TIME_UNIT.fullmatch(cell) for cell in own)
