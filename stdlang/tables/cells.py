"""Cut a text file into rows of cells."""

from __future__ import annotations

import csv
import datetime
import io
import re
from collections.abc import Iterable
from numbers import Real
from typing import NamedTuple

from stdlang.base import files, limits
from stdlang.base.errors import SpecError, listing
from stdlang.tables import numbers
from stdlang.tables.numbers import Cell


class TableError(SpecError):
    def __init__(self, problem: str, cure: str = "") -> None:
        super().__init__(f"{problem}: {cure}" if cure else problem)
        self.problem = problem
        self.cure = cure


class Options(NamedTuple):
    """What a user can say about a file that can be read in more than one way."""

    separator: str = ""
    decimal: str = ""
    header: str = ""
    dates: str = ""
    origin: str = ""
    sheet: str = ""
    encoding: str = ""
    weeks: str = ""
    period: str = ""
    gaps: str = ""
    moment: str = ""


CHOICES = {
    "separator": (",", ";", "|", "tab", "space"),
    "decimal": (".", ","),
    "header": ("yes", "no"),
    "dates": ("dmy", "mdy"),
    "weeks": ("iso", "cdc", "mmwr"),
    "period": ("ending", "starting"),
    "gaps": ("missing", "merged"),
    "moment": ("start", "middle", "end"),
}


def options(given: dict[str, str]) -> Options:
    for name, value in given.items():
        if name not in Options._fields:
            raise TableError(f"'{name}' is not an option of a table", f"the options are {listing(Options._fields)}")
        if value not in CHOICES.get(name, (value,)):
            choices = " or ".join(f'"{choice}"' for choice in CHOICES[name])
            raise TableError(f"{name} cannot be '{value}'", f"write {choices}")
    return Options(**given)


_SAMPLE = 200_000  # characters that tell the separator; splitting all of a large file five ways would be slow
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|REF!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR!)|Err:\d{3}")


class Unreadable(str):
    """A cell whose value a spreadsheet has not worked out. It holds its place among the data, and cannot be used.

    #N/A is not one: it is how a spreadsheet marks a missing value.
    """

    place: str
    problem: str
    cure: str

    @classmethod
    def error(cls, text: str, place: str) -> Unreadable:
        made = cls(text)
        made.place = place
        made.problem = f"holds the error {text}"
        made.cure = "correct it in the spreadsheet, or write NA if the value is missing"
        return made

    @classmethod
    def formula(cls, place: str) -> Unreadable:
        made = cls(f"the formula with no stored value in {place}")
        made.place = place
        made.problem = "holds a formula with no stored value"
        made.cure = "open the workbook in Excel or LibreOffice, recalculate it and save it, or write the value itself"
        return made


class Repeated:
    """A number that a merged cell gives to a place beyond its first. `place` names that first cell."""

    place: str


class _RepeatedNumber(float, Repeated):
    pass


class _RepeatedText(str, Repeated):
    pass


def repeated(cell: Cell, place: str) -> Cell:
    if not numbers.is_number(cell):
        return cell
    made = _RepeatedText(cell) if isinstance(cell, str) else _RepeatedNumber(cell)
    made.place = place
    return made


def is_value(cell: Cell) -> bool:
    return isinstance(cell, Unreadable) or numbers.is_number(cell)


def check_size(count: int, name: str) -> None:
    if count > limits.CELLS:
        raise TableError(f"{name} has more than {limits.CELLS:,} cells", "keep only the part that is used")


def refuse_unreadable(name: str, cells: Iterable[Cell]) -> None:
    for cell in cells:
        if isinstance(cell, Unreadable):
            raise TableError(f"{name}: {cell.place} {cell.problem}", cell.cure)


class Row(NamedTuple):
    """Empty cells at the end are dropped."""

    number: int
    cells: list[Cell]


def row(number: int, cells: Iterable[Cell]) -> Row:
    tidy = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
    while tidy and tidy[-1] == "":
        tidy.pop()
    for k, cell in enumerate(tidy):
        if isinstance(cell, str) and cell.startswith(("#", "Err:")) and _SPREADSHEET_ERROR.fullmatch(cell):
            tidy[k] = Unreadable.error(cell, f"row {number}, column {k + 1}")
    return Row(number, tidy)


def rows(content: bytes, name: str, chosen: Options) -> tuple[list[Row], str]:
    """The rows that hold anything, and the separator."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise TableError(f"{name} is an old or encrypted Excel file", "save it as .xlsx or .csv")
    try:
        text = files.tidy_lines(content.decode(chosen.encoding)) if chosen.encoding else files.decode(content, name)
    except (LookupError, ValueError):
        raise TableError(f"{name} is not in the encoding '{chosen.encoding}'", "save it as UTF-8") from None
    separator = {"tab": "\t", "space": " "}.get(chosen.separator, chosen.separator)
    if declared := re.match(r'"?sep=([,;|\t])"?\n', text):
        separator, text = declared[1], text[declared.end() - 1 :]
    try:
        separator = separator or _separator(text[:_SAMPLE])
        return _split(text, separator), separator
    except csv.Error:
        raise TableError(f"{name} has a cell that never ends", "look for a quote that is not closed") from None


def _split(text: str, separator: str) -> list[Row]:
    if separator == " ":
        text = text.replace("\t", " ")
        text = "\n".join(line.strip() for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    found, count = [], 0
    for cells in reader:
        check_size(count := count + len(cells), "the table")
        if (made := row(reader.line_num, cells)).cells and not str(made.cells[0]).startswith("# "):
            found.append(made)
    return found


def _separator(sample: str) -> str:
    """The first separator that sets a number apart. The comma comes late, as it may be a decimal mark."""
    splits = {mark: _split(sample, mark) for mark in "\t;|, " if mark in sample}
    numbered = {
        mark: sum(len(r.cells) > 1 and any(map(numbers.is_number, r.cells)) for r in found)
        for mark, found in splits.items()
    }
    alone = sum(numbers.is_number(line.strip('" ')) for line in sample.split("\n"))
    if " " in numbered and (alone >= numbered[" "] or any(len(r.cells) == 1 for r in splits[" "][1:-1])):
        numbered[" "] = 0  # the spaces are in titles and labels, or between thousands
    most = max(numbered.values(), default=0)
    if most:
        return next(mark for mark, count in numbered.items() if 2 * count > most)
    even = (mark for mark, found in splits.items() if mark != " " and all(len(r.cells) > 1 for r in found))
    return next(even, ",")


def cell_of(value: object) -> Cell:
    """A Python value, from a workbook or a data frame, as a cell."""
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    start, end = getattr(value, "start_time", None), getattr(value, "end_time", None)
    if start and end and end.time() > datetime.time(23, 59, 59) and not start.hour:
        return f"{start.date()}/{end.date()}"  # a pandas Period of whole days
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else str(value)
