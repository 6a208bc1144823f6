"""Read the values of a workbook's sheet as the sheet shows them."""

from __future__ import annotations

import collections
import io
import warnings
import zipfile
from typing import IO, TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree

from stdlang.base import limits
from stdlang.base.errors import listing
from stdlang.tables import numbers
from stdlang.tables.cells import Row, TableError, Unreadable, cell_of, check_size, is_value, repeated, row
from stdlang.tables.numbers import Cell

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_Grid = dict[tuple[int, int], Cell]  # the cells that hold anything, by their row and column from 1


class _Range(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def rows(content: bytes, name: str, sheet: str) -> list[Row]:
    """The rows that hold anything, in the named sheet or else in the only one with data."""
    try:
        import openpyxl
    except ImportError:
        raise TableError(f"{name} is a workbook", "install openpyxl, or save it as .csv") from None
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in archive.infolist()) > limits.TABLE_BYTES:
            raise TableError(f"{name} unpacks to more than {limits.TABLE_BYTES // 10**6} MB", "save it as .csv")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            pages = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
            asked = [page for page in pages if sheet.casefold() in ("", page.title.casefold())]
            asked = asked or [page for page in pages if sheet.strip().casefold() == page.title.strip().casefold()]
            found = {page.title: _sheet(page, archive) for page in asked}
    except TableError:
        raise
    except Exception:  # a damaged archive fails in as many ways as it has parts
        raise TableError(f"{name} is not a readable .xlsx workbook", "save it again, or as .csv") from None
    filled = [page for page in asked if found[page.title]]
    numeric = [page for page in filled if any(is_value(cell) for r in found[page.title] for cell in r.cells)]
    chosen = [page for page in numeric or filled if page.sheet_state == "visible"] or numeric or filled
    if len(chosen) != 1:
        problem = f"has no filled sheet '{sheet}'" if sheet else "does not have exactly one sheet of data"
        raise TableError(f"{name} {problem}", f'choose with the option sheet="...": {listing(p.title for p in pages)}')
    return found[chosen[0].title]


def _place(title: str, line: int, column: int) -> str:
    from openpyxl.utils import get_column_letter

    return f"cell {get_column_letter(column)}{line} of the sheet '{title}'"


def _sheet(page: ReadOnlyWorksheet, archive: zipfile.ZipFile) -> list[Row]:
    page.reset_dimensions()  # the size that a file declares is often wrong
    grid: _Grid = {}
    count = 0
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        check_size(count := count + 1 + len(values), "the sheet")
        for column, cell in enumerate(row(line, map(cell_of, values)).cells, 1):
            if isinstance(cell, Unreadable):
                cell.place = _place(page.title, line, column)
            if cell != "":
                grid[line, column] = cell
    with archive.open(page._worksheet_path) as source:
        formulas, merged = _formulas_and_merges(source)
    # XlsxWriter, which pandas prefers, stores 0 for every formula and asks Excel to work them out on opening.
    are_placeholders = set(formulas.values()) == {"0"} and _asks_for_calculation(archive)
    for (line, column), stored in formulas.items():
        if stored is None or are_placeholders:
            grid[line, column] = Unreadable.formula(_place(page.title, line, column))
    _spread(grid, merged, page.title)
    return _as_rows(grid)


def _formulas_and_merges(source: IO[bytes]) -> tuple[dict[tuple[int, int], str | None], list[_Range]]:
    """Each formula's stored value, and the merged ranges. openpyxl gives neither while it streams values."""
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    formulas: dict[tuple[int, int], str | None] = {}
    merged, line = [], 0
    for _, element in ElementTree.iterparse(source):
        space, _, tag = element.tag.rpartition("}")
        if tag == "mergeCell":
            merged.append(_Range(*range_boundaries(element.attrib["ref"])))
        elif tag == "row":
            line, column = int(float(element.get("r", line + 1))), 0
            for cell in element:
                column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                if cell.find(space + "}f") is not None:
                    stored = cell.findtext(space + "}v")
                    is_text = cell.get("t") in ("str", "inlineStr")  # the only kind of result that can be empty
                    formulas[line, column] = stored or ("" if is_text else None)
            element.clear()
    return formulas, merged


def _asks_for_calculation(archive: zipfile.ZipFile) -> bool:
    parts = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    properties = (found for part in parts for found in ElementTree.fromstring(part).iterfind("{*}calcPr"))
    return any(found.get("fullCalcOnLoad") in ("1", "true") for found in properties)


def _spread(grid: _Grid, merged: list[_Range], title: str) -> None:
    """Give each merged range's value to all its cells.

    Rows and columns with no value of their own only make others taller or wider, so they stay empty.
    """
    if not merged or not grid:
        return
    height, width = (max(places) for places in zip(*grid, strict=True))
    covered, count = [], 0
    for area in merged:
        lines, columns = range(area.top, min(area.bottom, height) + 1), range(area.left, min(area.right, width) + 1)
        check_size(count := count + len(lines) * len(columns), "the sheet")
        covered += [((line, column), (area.top, area.left)) for line in lines for column in columns]
    for place, corner in covered:
        if place != corner:
            grid.pop(place, None)  # LibreOffice keeps what a merge has hidden
    in_line, used_columns = collections.Counter(line for line, _ in grid), {column for _, column in grid}
    for (line, column), corner in covered:
        if corner in grid and (line, column) != corner and line in in_line and column in used_columns:
            is_title = in_line[corner[0]] == 1 and not numbers.is_number(grid[corner])
            if column == corner[1] or not is_title:
                grid[line, column] = repeated(grid[corner], _place(title, *corner))


def _as_rows(grid: _Grid) -> list[Row]:
    found: dict[int, list[Cell]] = {}
    for line, column in sorted(grid):
        cells = found.setdefault(line, [])
        cells += [""] * (column - 1 - len(cells))
        cells.append(grid[line, column])
    return [Row(line, cells) for line, cells in found.items()]
