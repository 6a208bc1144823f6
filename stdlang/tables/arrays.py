"""Read a table as a group's labels, or as an array over groups."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stdlang.base.arrays import Floats
from stdlang.base.errors import MOST_CANDIDATES, listing, suggest
from stdlang.tables import labels, numbers
from stdlang.tables.cells import TableError, refuse_unreadable
from stdlang.tables.numbers import Cell
from stdlang.tables.table import EXCERPT, Doubt, Table

_HEADINGS = ("label", "labels", "name", "names", "group", "x", "id")


class Dimension(NamedTuple):
    group: str
    over: str  # the index's name
    labels: Sequence[Cell]


def group_labels(table: Table, group: str, column: str | None) -> list[str]:
    if column is not None:
        table = table.with_header()
    elif not table.header and not table.options.header and not any(map(table.is_numeric, range(table.width))):
        first = str(table.rows[0].cells[0])
        if labels.Matcher([group, *_HEADINGS]).find(first) is None and first.casefold() != group.casefold() + "s":
            problem = f"{table.name}: '{first}' may be a label or the name of the column"
            raise TableError(problem, 'say which with the option header="yes" or header="no"')
        table = table.with_header()
    k = table.first if column is None else table.find(column)
    if column is None and k and table.is_numeric(k) and table.width == k + 1:
        k -= 1
    refuse_unreadable(table.name, table.column(k))
    for row in table.rows:
        if row.cells[k] == "":
            raise TableError(f"{table.name}, row {row.number}: the label is missing", "fill it in")
    return list(dict.fromkeys(" ".join(labels.text(cell).split()) for cell in table.column(k)))


def array(table: Table, dimensions: Sequence[Dimension], column: str | None) -> Floats:
    shape = tuple(len(d.labels) for d in dimensions)
    if column is not None:
        table = table.with_header()
    if len(shape) == 1 and column is None and len(table.rows) <= 2 < table.width + (shape[0] == 2):
        wide = table.with_header()
        if len(wide.rows) == 1 < shape[0] <= wide.width:
            return _wide(wide, Dimension("", "", ["the row"]), dimensions[0])[0]
    if len(shape) == 2 and column is None:
        if len(table.rows) <= shape[0] + 1 < math.prod(shape) or not all(_label_columns(table, d) for d in dimensions):
            return _wide(table, *dimensions)
    return _long(table, dimensions, column).reshape(shape)


def _label_columns(table: Table, dimension: Dimension) -> list[int]:
    """The columns that hold labels of the group and nothing else."""
    matcher = labels.Matcher(dimension.labels)
    return [k for k in range(table.width) if all(matcher.find(cell) is not None for cell in table.column(k))]


def _long(table: Table, dimensions: Sequence[Dimension], column: str | None) -> Floats:
    """One row for each element: a column of labels for each group, and a column of values."""
    shape = [len(d.labels) for d in dimensions]
    if len(table.rows) == math.prod(shape) + 1 and table.rows[0].cells[-1] in ("0", 0.0) and table.width == 2:
        table = table.with_header() if table.rows[0].cells[0] == "" else table  # pandas names a column 0
    target = None if column is None else table.find(column)
    keys: list[int] = []
    for dimension in dimensions:
        found = [k for k in _label_columns(table, dimension) if k not in (*keys, target)]
        found = [k for k in found if k >= table.first] or found
        named = [k for k in found if labels.Matcher([dimension.over]).find(table.title(k)) is not None]
        if found and table.width > 1 and (named or found[0] < table.width - 1 or target is not None):
            keys.append((named or found)[0])
    if len(keys) < len(dimensions):
        _refuse_unmatched(table, dimensions, keys, target)
    if target is None:
        rest = [k for k in range(table.first, table.width) if k not in keys and table.is_numeric(k)]
        if len(rest) == 2 and not keys and labels.is_counter(table.column(rest[0])):
            rest = rest[1:]
        if len(rest) != 1:
            names = listing(map(table.title, rest))
            cure = f'name one of {names}: table("file", "column")' if rest and table.header else "leave one"
            raise TableError(f"{table.name}: expected one column of numbers, found {len(rest)}", cure)
        target = rest[0]
    values = _complete(table, target)
    places = [label_places(table, table.column(k), d) for k, d in zip(keys, dimensions, strict=False)]
    flat = np.ravel_multi_index(places, shape) if keys else np.arange(len(values))
    seen: set[int] = set()
    for row, place in zip(table.rows, flat.tolist(), strict=True):
        if place in seen:
            raise TableError(f"{table.name}, row {row.number}: these labels have a row already", "keep one")
        seen.add(place)
    if len(values) != math.prod(shape):
        problem = f"{table.name}, row {table.rows[-1].number}: expected {math.prod(shape)} rows, found {len(values)}"
        absent = next(k for k in range(len(seen) + 1) if k not in seen)
        if not keys:
            raise TableError(problem, "give one row for each label")
        where = zip(dimensions, np.unravel_index(absent, shape), strict=True)
        raise TableError(problem, "add a row for " + ", ".join(str(d.labels[int(k)]) for d, k in where))
    return values[np.argsort(flat)]


def _refuse_unmatched(table: Table, dimensions: Sequence[Dimension], keys: list[int], target: int | None) -> None:
    """Only a table without labels may be read by position."""
    for k in range(table.first, table.width):
        column = table.column(k)
        textual = any(not numbers.is_number(cell) and not numbers.is_missing(cell) for cell in column)
        leading = k == table.first and table.width > k + 1 and table.header and target not in (None, k)
        counted = leading and isinstance(dimensions[0].labels, range) and not labels.is_counter(column)
        matcher = labels.Matcher(dimensions[len(keys)].labels)
        is_remark = k == table.width - 1 and all(matcher.find(cell) is None for cell in column)
        if k not in (*keys, target) and (textual and not is_remark or counted):
            if textual or labels.Matcher([dimensions[0].group]).find(table.title(k)) is not None:
                label_places(table, column, dimensions[len(keys)])
    if len(dimensions) > 1:
        groups = listing(d.group for d in dimensions)
        raise TableError(f"{table.name} lacks a column of labels", f"give one for each of {groups}, and the values")


def label_places(table: Table, words: Sequence[Cell], dimension: Dimension, in_header: bool = False) -> list[int]:
    refuse_unreadable(table.name, words)
    matcher, places = labels.Matcher(dimension.labels), []
    for k, word in enumerate(words):
        if (place := matcher.find(word)) is None:
            known = list(map(str, dimension.labels[:MOST_CANDIDATES]))
            where = "header" if in_header else f"row {table.rows[k].number}"
            problem = f"{table.name}, {where}: '{labels.text(word)[:EXCERPT]}' is not a label of '{dimension.group}'"
            raise TableError(problem, suggest(labels.text(word), known, f"its labels are {listing(known)}"))
        places.append(place)
    return places


def _complete(table: Table, k: int) -> Floats:
    values = table.values(k)
    for gap in np.flatnonzero(np.isnan(values))[:1]:
        problem = f"{table.name}, row {table.rows[gap].number}, column {k + 1}: the value is missing"
        raise TableError(problem, "fill it in; a missing value is never taken as 0")
    return values


def _wide(table: Table, down: Dimension, across: Dimension) -> Floats:
    """A matrix, with or without labels for its rows and for its columns."""
    height, width = len(down.labels), len(across.labels)

    def names(cells: Sequence[Cell], dimension: Dimension) -> bool:
        found = set(map(labels.Matcher(dimension.labels).find, cells))
        return labels.is_counter(cells) or None not in found and len(found) == len(cells)

    top = [cell for cell in table.rows[0].cells if cell != ""][-width:]
    if not table.header and len(table.rows) == height + 1 and len(top) == width and names(top, across):
        table = table.with_header()
        table.header = [*[""] * (table.width - width), *top]
    table, margin = _labels_first(table, down), 0
    while margin < min(2, table.width - 1) and (
        not table.is_numeric(margin) or table.width - margin > width and names(table.column(margin), down)
    ):
        margin += 1
    expected = f"expected {height} × {width} numbers"
    for row in table.rows:
        filled = max((k + 1 for k, cell in enumerate(row.cells) if cell != ""), default=0) - margin
        if filled != width or len(table.rows) != height:
            last = table.rows[min(height, len(table.rows) - 1)] if filled == width else row
            problem = f"{table.name}, row {last.number}: {expected}, found {len(table.rows)} × {filled}"
            raise TableError(
                problem, f"give a row for each of '{down.group}' and a column for each of '{across.group}'"
            )
    matrix = np.column_stack([_complete(table, margin + k) for k in range(width)])
    rows = _order(table, table.column(margin - 1), down, False) if margin and down.group else None
    titles = table.header[margin : margin + width] if table.header else []
    # Above two columns, a title looks like R's header, which has no name for the first.
    is_title = table.width == width == 2 and titles[:1] == [""] and not names(titles[1:], across)
    columns = _order(table, titles, across, True) if titles and not is_title else None
    if down.group == across.group and (rows is None) != (columns is None):
        if (rows or columns) != list(range(width)):
            bare = "rows" if rows is None else "columns"
            problem = f"the {bare} of {table.name} have no labels, so they are read in the group's order"
            table.warnings.append(Doubt(problem, "give both the rows and the columns labels"))
    return matrix[np.argsort(rows or range(height))][:, np.argsort(columns or range(width))]


def _labels_first(table: Table, down: Dimension) -> Table:
    """Put the column of row labels first, wherever it stands, and drop columns of remarks."""
    textual = [k for k in range(table.width) if not table.is_numeric(k)]
    named = [k for k in _label_columns(table, down) if k in textual][:1]
    if not table.header or not named or textual == [0] or table.first:
        return table
    matcher = labels.Matcher(down.labels)
    order = named + [
        k
        for k in range(table.width)
        if k not in textual or k not in named and matcher.find(table.header[k]) is not None
    ]
    rows = [row._replace(cells=[row.cells[k] for k in order]) for row in table.rows]
    return replace(table, header=[table.header[k] for k in order], rows=rows)


def _order(table: Table, words: Sequence[Cell], dimension: Dimension, in_header: bool) -> list[int] | None:
    if labels.is_counter(words) and None in map(labels.Matcher(dimension.labels).find, words):
        return None
    places = label_places(table, words, dimension, in_header)
    if len(set(places)) < len(places):
        raise TableError(f"{table.name} has a label of '{dimension.group}' twice", "keep one")
    return places
