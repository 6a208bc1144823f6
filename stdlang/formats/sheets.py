"""Write a table of results. It is held as `Columns`, which map each name to its values."""

from __future__ import annotations

import csv
import html
import importlib
import io
import json
import math
from collections.abc import Container, Iterable, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import TextIO, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stdlang.base import files
from stdlang.base.errors import SpecError, listing

Columns: TypeAlias = dict[str, Sequence[object] | NDArray[np.generic]]
SUFFIXES = (".csv", ".tsv", ".json", ".xlsx", ".parquet")
_BLOCK = 200_000  # cells turned into text at once, which bounds the memory
_WORKBOOK_ROWS, _WORKBOOK_COLUMNS = 2**20, 2**14  # Excel's limits


def optional(module: str, purpose: str, package: str = "") -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise SpecError(
            f"{purpose} needs a package that is not installed. Run: pip install {package or module.partition('.')[0]}"
        ) from None


def own(name: str, taken: Container[str]) -> str:
    """A name for a column of ours that none of the user's has."""
    return own(name + "_", taken) if name in taken else name


def length(table: Columns) -> int:
    return len(next(iter(table.values()), ()))


def transposed(table: Columns, corner: str) -> Columns:
    """For a few rows of many columns. The rows become numbered columns."""
    return {corner: list(table), **{str(k + 1): [cells[k] for cells in table.values()] for k in range(length(table))}}


def _inert(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(cell, str):
        return "'" + cell if cell[:1] in ("=", "+", "-", "@", "\t", "\r") else cell
    return "" if cell is None or cell != cell else cell


def write_rows(stream: TextIO, table: Columns, header: bool = True, separator: str = ",") -> None:
    writer = csv.writer(stream, delimiter=separator, lineterminator="\n")
    if header:
        writer.writerow(map(_inert, table))
    columns = [np.asarray(column) for column in table.values()]
    step = max(1, _BLOCK // len(table))
    for start in range(0, length(table), step):
        parts = (column[start : start + step] for column in columns)
        clean = (
            part.tolist() if part.dtype.kind in "fi" and not np.isnan(part).any() else map(_inert, part.tolist())
            for part in parts
        )
        writer.writerows(zip(*clean, strict=True))


def plain(value: object) -> object:
    """For JSON, which has no NaN, infinity or complex number."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if value.dtype.kind == "f" and np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def json_text(value: object) -> str:
    return json.dumps(plain(value), allow_nan=False) + "\n"


def check_suffix(path: Path, allowed: Iterable[str] = SUFFIXES) -> str:
    if path.suffix.lower() not in allowed:
        raise SpecError(f"the name {path} does not say which format to write. End it with one of {listing(allowed)}.")
    return path.suffix.lower()


def write(path: Path, table: Columns) -> None:
    """As CSV, TSV, a workbook or Parquet."""
    suffix = check_suffix(path)
    with files.replacing(path) as scratch:
        if suffix == ".parquet":
            optional("pyarrow.parquet", "Parquet").write_table(optional("pyarrow", "Parquet").table(table), scratch)
        elif suffix == ".xlsx":
            scratch.write_bytes(_workbook(table))
        else:
            with open(scratch, "w", encoding="utf-8", newline="") as stream:
                write_rows(stream, table, separator="\t" if suffix == ".tsv" else ",")


def _workbook(table: Columns) -> bytes:
    if length(table) >= _WORKBOOK_ROWS or len(table) > _WORKBOOK_COLUMNS:
        raise SpecError("the table is too large for a workbook. Write .csv or .parquet.")
    book = optional("openpyxl", "a workbook").Workbook(write_only=True)
    page = book.create_sheet()
    for row in (table, *zip(*(np.asarray(column).tolist() for column in table.values()), strict=True)):
        cells = (_inert(plain(cell)) for cell in row)
        page.append([files.printable(cell) if isinstance(cell, str) else cell for cell in cells])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def short(cell: object, digits: int = 7) -> str:
    if isinstance(cell, complex):
        return short(cell.real, digits) + (f" ± {abs(cell.imag):.{digits}g}i" if cell.imag else "")
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.{digits}g}"
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    return "undecided" if cell is None else str(cell)


def excerpt(table: Columns, rows: int, columns: int) -> list[list[str]]:
    """The header and the rows as text, with the middle of what is too long left out."""

    def ends(count: int, most: int) -> list[int | None]:
        if count <= most:
            return [*range(count)]
        return [*range(most - most // 2), None, *range(count - most // 2 + 1, count)]

    names = list(table)
    chosen = [None if k is None else names[k] for k in ends(len(names), columns)]
    body = [
        ["…" if k is None or name is None else short(table[name][k]) for name in chosen]
        for k in ends(length(table), rows)
    ]
    return [["…" if name is None else name for name in chosen], *body]


def html_table(table: Columns, rows: int = 24, columns: int = 14) -> str:
    header, *body = ([html.escape(cell) for cell in row] for row in excerpt(table, rows, columns))
    lines = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in body)
    return (
        f"<table><thead><tr>{''.join(f'<th>{cell}</th>' for cell in header)}</tr></thead><tbody>{lines}</tbody></table>"
    )
