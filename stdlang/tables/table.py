"""Find the table in a file: drop titles and footnotes, and read its cells as numbers."""

from __future__ import annotations

import collections
import itertools
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import listing, suggest
from stdlang.tables import cells, labels, numbers, units, workbook
from stdlang.tables.cells import Options, Row, TableError, Unreadable
from stdlang.tables.numbers import Cell
from stdlang.tables.units import is_datum

_NOTE = re.compile(r"(totals?|sources?|notes?|footnotes?|abbreviations?|data from)\b|[*†‡§#©(]", re.IGNORECASE)
_INDEX_NAMES = ("", "unnamed: 0", "...1", "row.names")
EXCERPT = 40  # characters of a cell that a message quotes, since a cell may hold a page of text
_TRUTHS = {"true": 1.0, "false": 0.0}
_LONGEST_LABEL = 2  # words; more before a year make a sentence


class Doubt(NamedTuple):
    """Something that was read in one way and may have been meant in another."""

    problem: str
    cure: str


class _Layout(NamedTuple):
    header: Row | None
    body: list[Row]
    left_out: list[Row]
    in_percent: list[Cell]


@dataclass
class Table:
    """All rows have one length. A header of numbers is still among the rows: only a shape can reveal it.

    `left_out` holds the rows that were left out although they might be data: units with dashes, totals, and
    last rows of words. `in_percent` holds the titles of the columns that have % in the row of units.
    """

    name: str
    header: Sequence[Cell] | None
    rows: list[Row]
    options: Options = Options()
    separator: str = ""
    warnings: list[Doubt] = field(default_factory=list)
    left_out: list[Row] = field(default_factory=list)
    in_percent: list[Cell] = field(default_factory=list)

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def column(self, k: int) -> list[Cell]:
        return [row.cells[k] for row in self.rows]

    def title(self, k: int) -> str:
        return labels.text(self.header[k]) if self.header else f"column {k + 1}"

    def with_header(self) -> Table:
        """The table with its first row as the header, if it has none yet."""
        if self.header or len(self.rows) < 2:
            return self
        cells.refuse_unreadable(self.name, self.rows[0].cells)
        return replace(self, header=self.rows[0].cells, rows=self.rows[1:])

    @property
    def first(self) -> int:
        """The first column that is not a row counter left by R or pandas."""
        k = 0
        while k < self.width - 1:
            words = list(map(labels.text, self.column(k)))
            if any(words) and not (
                self.header and self.title(k).casefold() in _INDEX_NAMES and all(map(str.isdigit, words))
            ):
                break
            k += 1
        return k

    def find(self, title: str) -> int:
        titles = [self.title(k) for k in range(self.width)]
        if titles.count(title) > 1:
            raise TableError(f"{self.name} has two columns '{title}'", "rename one")
        if (k := labels.Matcher(titles).find(title)) is None:
            cure = f"its columns are {listing(filter(None, titles))}" if self.header else "give it a header row"
            raise TableError(f"{self.name} has no column '{title}'", suggest(title, titles, cure))
        return k

    def is_numeric(self, k: int) -> bool:
        return any(map(cells.is_value, self.column(k)))

    def is_logical(self, k: int) -> bool:
        return any(str(cell).casefold() in _TRUTHS for cell in self.column(k))

    @cached_property
    def _marks(self) -> set[str]:
        return numbers.evidence(cell for row in self.rows for cell in row.cells)

    def values(self, k: int) -> Floats:
        """A column's numbers; a missing one is NaN."""
        marks = {self.options.decimal} - {""} or self._marks
        if len(marks) > 1 and len(marks := numbers.evidence(self.column(k))) > 1:
            problem = f"{self.name}: '{self.title(k)}' has both decimal points and decimal commas"
            raise TableError(problem, "use one of them throughout")
        self._doubt_percent(k)
        return np.array([self._number(row, k, next(iter(marks), "")) for row in self.rows])

    def _doubt_percent(self, k: int) -> None:
        """The numbers are not rescaled, since a spec may divide them by 100 itself."""
        if not self.header or self.title(k).casefold() not in (labels.text(t).casefold() for t in self.in_percent):
            return
        if bare := [labels.text(cell) for cell in self.column(k) if numbers.is_number(cell) and "%" not in str(cell)]:
            problem = f"{self.name}: the unit of '{self.title(k)}' is %, but {bare[0]} was not divided by 100"
            cure = f"to divide it, write {bare[0]}% in the cell; to keep it, take % out of the row of units"
            if Doubt(problem, cure) not in self.warnings:
                self.warnings.append(Doubt(problem, cure))

    def _number(self, row: Row, k: int, mark: str) -> float:
        cell = row.cells[k]
        value = numbers.read(cell, mark or ".")
        if value is None:
            if numbers.is_missing(cell):
                return math.nan
            if str(cell).casefold() in _TRUTHS:
                return _TRUTHS[str(cell).casefold()]
            cells.refuse_unreadable(self.name, [cell])
            cure = "write it as a decimal" if units.is_arithmetic(cell) else "write a number, or NA if it is missing"
            place = f"{self.name}, row {row.number}, column {k + 1}"
            raise TableError(f"{place}: '{str(cell)[:EXCERPT]}' is not a number", cure)
        usual = self.separator == "," or self.separator != ";" and "," not in str(cell)
        if not mark and not usual and value != numbers.read(cell, ","):
            problem = f"{self.name}, row {row.number}: the mark in '{cell}' may set off decimals or thousands"
            raise TableError(problem, 'say which is the decimal mark with the option decimal="." or decimal=","')
        return value


def read(content: bytes, name: str, options: Options) -> Table:
    if workbook.is_workbook(content):
        rows, separator = workbook.rows(content, name, options.sheet), ""
    else:
        rows, separator = cells.rows(content, name, options)
    if not rows:
        raise TableError(f"{name} is empty", "check that it is the right file")
    margin = min(next(k for k, cell in enumerate(row.cells) if cell != "") for row in rows)
    rows = [Row(row.number, row.cells[margin:]) for row in rows]
    header, body, left_out, in_percent = _locate(rows, options.header)
    if not body:
        raise TableError(f"{name} has no rows of data", "check that it is the right file")
    margin = min(next(k for k, cell in enumerate(row.cells) if cell != "") for row in body)
    if margin and not (header and any(header.cells[:margin])):  # a title stood further left than the table
        body = [Row(row.number, row.cells[margin:]) for row in body]
        header = header and Row(header.number, header.cells[margin:])
    found = replace(_rectangle(name, header, body, options, separator), left_out=left_out, in_percent=in_percent)
    # Other columns matter only if they are used. These cells may be labels, or decide what is the header.
    cells.refuse_unreadable(name, found.column(found.first))
    cells.refuse_unreadable(name, header.cells if header else found.rows[0].cells)
    return found


def _is_note(row: Row) -> bool:
    return not isinstance(row.cells[0], Unreadable) and bool(_NOTE.match(str(row.cells[0])))


def _locate(rows: list[Row], header: str) -> _Layout:
    numbered = [row for row in rows if any(map(is_datum, row.cells))]
    widths = collections.Counter(len(row.cells) for row in (numbered or rows))
    width = max(widths, key=lambda w: (widths[w], w))
    if not numbered:
        body = [row for row in rows if len(row.cells) >= width and not _is_note(row)]
        return _Layout(body[0], body[1:], [], []) if header == "yes" and body else _Layout(None, body, [], [])

    # Labels such as 16/18 may head columns, but under a full row such cells are data.
    fractions = {
        row.number
        for above, row in itertools.pairwise(rows)
        if len(row.cells) == width
        if sum(cell != "" for cell in above.cells) >= width and any(map(units.is_arithmetic, row.cells))
    }

    def is_prose(row: Row) -> bool:
        """Text, in which a comma may have cut off a year."""
        if row.number in fractions:
            return False
        found = [cell for cell in row.cells if is_datum(cell)]
        years = len(found) == 1 and re.fullmatch(r"(19|20)\d\d\.?", labels.text(found[0]))
        sentence = len(row.cells) < width or len(str(row.cells[0]).split()) > _LONGEST_LABEL
        return not found or bool(years) and not is_datum(row.cells[0]) and sentence

    def is_heading(row: Row) -> bool:
        return not any(map(is_datum, row.cells)) and len(row.cells) >= (width - 1 if width > 2 else width)

    def is_blank(row: Row) -> bool:
        """A label whose values are all marked as missing."""
        return len(row.cells) >= width and all(map(numbers.is_missing, row.cells[width > 1 :]))

    start = next((k for k, row in enumerate(rows) if not is_prose(row)), rows.index(numbered[0]))
    headings = [k for k in range(start) if is_heading(rows[k]) and not is_blank(rows[k])]
    if start and not headings and width == 2 and len(rows[start - 1].cells) == 1:
        headings = [start - 1]  # R leaves out the name of the column of row names
    headings = [k for k in headings if not (k - 1 in headings and units.is_units(rows[k], rows[k - 1], rows[k + 1]))]
    top = headings[-1] if headings and header != "no" else None
    end = len(rows)
    while end > start + 1:
        last, apart = rows[end - 1], rows[end - 1].number > rows[end - 2].number + 1
        is_footer = not any(map(is_datum, last.cells)) or apart or _is_note(rows[end - 2])
        if not (_is_note(last) or is_prose(last) and is_footer and not is_blank(last)):
            break
        end -= 1
    body = rows[start if top is None else top + 1 : end]
    left_out = [row for row in rows[end:] if not is_prose(row) or len(row.cells) >= width and not _is_note(row)]
    in_percent = []
    while top is not None and len(body) > 1 and units.is_units(body[0], rows[top], body[1]):
        if units.may_be_data(body[0]):
            left_out.insert(0, body[0])
        in_percent += units.in_percent(body[0], rows[top])
        body = body[1:]
    if top is None and header == "yes":
        return _Layout(body[0], body[1:], left_out, in_percent)
    return _Layout(None if top is None else rows[top], body, left_out, in_percent)


def _rejoined(row: Row) -> str:
    return ",".join(map(str, row.cells))


def _rectangle(name: str, header: Row | None, body: list[Row], options: Options, separator: str) -> Table:
    width = max(len(row.cells) for row in body)
    titles = header.cells if header else None
    if titles and len(titles) < width:
        if separator == "," and all(re.fullmatch(r"[+-]?\d+,\d+%?", _rejoined(row)) for row in body):
            if not labels.is_counter([row.cells[0] for row in body]):
                problem = f"{name}: the comma in '{_rejoined(body[0])}' may split cells or mark decimals"
                raise TableError(problem, 'for decimals give the option separator=";", for cells header="no"')
        if len(titles) + 1 < width or any(len(row.cells) == len(titles) > 1 for row in body):
            long = next(row for row in body if len(row.cells) > len(titles))
            problem = f"{name}, row {long.number}: expected {len(titles)} cells, found {len(long.cells)}"
            raise TableError(problem, "put a cell that holds the separator in quotes")
        labels_last = all(is_datum(row.cells[0]) and not is_datum(row.cells[-1]) for row in body)
        titles = (
            [*titles, ""] if labels_last and not labels.is_counter([row.cells[0] for row in body]) else ["", *titles]
        )
    width = max(width, len(titles or ()))
    cells.check_size(width * len(body), name)
    full = [Row(row.number, row.cells + [""] * (width - len(row.cells))) for row in body]
    used = [k for k in range(width) if titles and titles[k] != "" or any(row.cells[k] != "" for row in full)]
    if titles and len(used) < width:
        titles = [titles[k] for k in used]
        full = [Row(row.number, [row.cells[k] for k in used]) for row in full]
    return Table(name, titles, full, options, separator)


def from_columns(columns: Mapping[str, Collection[object]], options: Options) -> Table:
    """A table from columns of Python values."""
    if len({len(column) for column in columns.values()}) != 1 or not len(next(iter(columns.values()))):
        raise TableError("the data's columns are empty or differ in length", "give one value for each time")
    lines = zip(*(map(cells.cell_of, column) for column in columns.values()), strict=True)
    header, rows = Row(0, list(map(str, columns))), [Row(k, list(line)) for k, line in enumerate(lines, 1)]
    has_units = len(rows) > 1 and units.may_be_data(rows[0]) and units.is_units(rows[0], header, rows[1])
    left_out = rows[:1] if has_units else []
    in_percent = units.in_percent(rows[0], header) if has_units else []
    return Table("the data", header.cells, rows[len(left_out) :], options, ",", [], left_out, in_percent)
