"""Find the columns of a table that hold the time, and read them as dates or periods where they are such."""

from __future__ import annotations

import itertools
import re
from datetime import datetime
from typing import NamedTuple

from stdlang.base.errors import WarningRecord
from stdlang.tables import dates, labels, numbers
from stdlang.tables.cells import TableError
from stdlang.tables.dates import Label, Style
from stdlang.tables.numbers import Cell
from stdlang.tables.table import Table

_TIME_NAMES = ("t", "time", "date", "day", "week", "month", "quarter", "year")
_SYNONYMS = {"yr": "year", "wk": "week", "mon": "month", "qtr": "quarter", "yyyyww": "week", "yyyymm": "month"}
_QUALIFIERS = r"^(?:mmwr|cdc|epi(?:demiological)?|iso|calendar|report(?:ing)?|year(?=[wmq])|yr(?=[wmq]))+"
_IN_A_YEAR = {"day": 366, "week": 53, "month": 12, "quarter": 4}
_NOT_TIMES = {"per", "a", "each", "this", "last", "previous", "in", "to"}  # as in "cases per week"
_YEAR = r"(?:19|20)\d\d"
_SAMPLE = 50  # the rows that tell what kind of column it is
_EXCEL_ZERO = datetime(1899, 12, 30)
_EXCEL_DAYS = (10_000, 80_000)  # from 1927 to 2119


class Dated(NamedTuple):
    """A label for each row, and what was assumed in reading them."""

    labels: list[Label]
    notes: list[str]
    warnings: list[WarningRecord]


def heading(table: Table, k: int) -> str:
    """A column's title in its plainest form: "week" for "MMWR Week No." and for "year_week"."""
    word = re.sub(r"[\W_]", "", re.sub(r"\(.*\)", "", table.title(k).casefold()))
    word = re.sub(r"(number|num|no|name|ofyear|ofmonth|s)$", "", re.sub(_QUALIFIERS, "", word))
    return _SYNONYMS.get(word, word)


def texts(table: Table, k: int) -> list[str]:
    """A column's cells, with each whole number in plain digits however it was written."""
    return [_plain(cell) for cell in table.column(k)]


def _plain(cell: Cell) -> str:
    text = labels.text(cell)
    whole = [value for mark in ".," if (value := numbers.read(cell, mark)) is not None and value.is_integer()]
    return f"{whole[0]:.0f}" if whole and not text.isdigit() else text


def _has_dates(table: Table, k: int) -> bool:
    style = Style(part=_part(table, k))
    words = [cell for cell in table.column(k)[:_SAMPLE] if not numbers.is_number(cell)]
    return any(dates.is_date(cell) or dates.read(cell, style) for cell in words)


def _mostly(form: str, cells: list[str]) -> bool:
    """A few cells may differ, so that a slip in one is reported and does not change the reading of the rest."""
    filled = [text for text in cells if not numbers.is_missing(text)]
    return 2 * sum(bool(re.fullmatch(form, text)) for text in filled) > len(filled)


def find(table: Table) -> list[int]:
    """The first column, unless another plainly is the time. A year comes first among the parts of a date."""
    first = table.first if table.width - table.first > 1 else 0
    columns = range(first, table.width)
    names = {heading(table, k): k for k in reversed(columns)}
    names = _described(table, columns, names) | names
    dated = [k for k in columns if _has_dates(table, k)]
    if first in dated or heading(table, first) in ("t", "time", "date") or _counts_on(table, first):
        return [first]
    if "year" in names and _mostly(r"\d{4}", texts(table, names["year"])):
        for parts in (("month", "day"), ("week",), ("month",), ("quarter",), ("day",)):
            if all(part in names for part in parts):
                chosen = [names[part] for part in parts]
                whole = [k for k in chosen if k in dated or _mostly(r"\d{5,8}", texts(table, k))]
                if whole or parts[-1] != "day" or table.is_numeric(chosen[-1]):
                    return whole[-1:] or [names["year"], *chosen]
        if dated and _is_finer(table, dated[0], names["year"]):
            return dated[:1]
    return [next((k for k in columns if k in dated or heading(table, k) in _TIME_NAMES), first)]


def _described(table: Table, columns: range, plain: dict[str, int]) -> dict[str, int]:
    """The parts of a date under titles such as "Year of diagnosis". They count only where a year has several rows."""
    found = {part: k for k in reversed(columns) if (part := _described_part(table, k))}
    year = plain.get("year", found.get("year"))
    return found if year is not None and len(set(_filled_down(texts(table, year)))) < len(table.rows) else {}


def _described_part(table: Table, k: int) -> str:
    """The one part of a date that the title names, if the cells fit it."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.title(k)).replace("/", " per ")
    words = [_SYNONYMS.get(word, word) for word in re.findall(r"[^\W_]+", spaced.casefold())]
    parts = [word for word in words if word == "year" or word in _IN_A_YEAR]
    if len(parts) != 1 or _NOT_TIMES.intersection(words[: words.index(parts[0])]):
        return ""
    part, cells = parts[0], texts(table, k)
    if part == "year":
        return part if _mostly(_YEAR, cells) else ""
    if part == "day":
        fitting = [text for text in cells if text.isdecimal() and 1 <= int(text) <= _IN_A_YEAR[part]]
    else:
        fitting = [text for text in cells if dates.read(f"2020-{text}", Style(part=part))]  # 2020 has a week 53
    return part if 2 * len(fitting) > len(cells) else ""


def _counts_on(table: Table, k: int) -> bool:
    """Whether the column numbers the days, weeks, months or quarters of a study, and not those of each year."""
    cells, most = texts(table, k), _IN_A_YEAR.get(heading(table, k))
    if not most or len(set(cells)) < len(cells) or not all(text.isdecimal() for text in cells):
        return False
    return "0" in cells or sum(int(text) > most for text in cells) > 1  # one alone may be a slip


def starts_again(table: Table, k: int) -> bool:
    """Whether the column's weeks or months go back to 1 with a new year."""
    last = {"week": ("52", "53"), "month": ("12",)}.get(heading(table, k), ())
    return any(a in last and b.lstrip("0") == "1" for a, b in itertools.pairwise(texts(table, k)))


def _is_finer(table: Table, k: int, year: int) -> bool:
    """Whether the column tells apart rows that the year does not."""
    return len(set(table.column(k))) > len(set(table.column(year)))


def _part(table: Table, k: int) -> str:
    """The part of a year that the column's title names, if any."""
    return next((part for part in ("week", "month", "quarter") if part in heading(table, k)), "")


def read(table: Table, columns: list[int], has_unit: bool) -> Dated | None:
    """None if the times are plain numbers."""
    k = columns[-1]
    if len(columns) > 1:
        return _parsed(table, columns, _joined(table, columns), _part(table, k))
    cells, part = texts(table, k), _part(table, k) or ("week" if table.options.weeks else "")
    _refuse_split_years(table, cells, part)
    if _has_dates(table, k):
        return _parsed(table, columns, cells, _part_in(cells, part))
    if part and has_unit and (dotted := _dotted(table, cells, part)):
        return _parsed(table, columns, dotted, part)
    is_named = bool(part) or any(word in heading(table, k) for word in ("date", "period", "yyyy"))
    if (is_named or has_unit) and _mostly(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", cells):
        return _parsed(table, columns, [re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text) for text in cells], "")
    if (is_named or has_unit) and _mostly(r"(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])", cells):
        return _parsed(table, columns, cells, part) if part else _weeks_or_months(table, columns, cells)
    if part == "quarter" and _mostly(r"(19|20)\d\d[1-4]", cells):
        return _parsed(table, columns, cells, part)
    if is_named and all(_EXCEL_DAYS[0] < days < _EXCEL_DAYS[1] for days in table.values(k)):
        return Dated([Label(_EXCEL_ZERO + dates.DAY * days) for days in table.values(k).tolist()], [], [])
    return None


def _dotted(table: Table, cells: list[str], part: str) -> list[str]:
    """2020.45 or 45.2020 as 2020-45, or nothing if the cells are decimal years."""
    if _mostly(rf"\d\d?\.{_YEAR}", cells):
        return cells
    found = [re.fullmatch(rf"({_YEAR})[.,](\d\d?)", text) for text in cells]
    pairs = [(match[1], match[2]) for match in found if match]
    if len(pairs) < len(cells):
        return []
    # Stored as a number, 2020.10 loses its last zero.
    readings = [[(int(year), int(number.ljust(digits, "0"))) for year, number in pairs] for digits in (1, 2)]
    most = _IN_A_YEAR[part]
    if any(number.startswith("0") for _, number in pairs) and part != "quarter":
        readings = readings[1:]
    readings = [r for r in readings if 2 * sum(1 <= number <= most for _, number in r) > len(r)]
    if not readings:
        return []

    def travel(reading: list[tuple[int, int]]) -> int:
        return sum(abs(most * (b[0] - a[0]) + b[1] - a[1]) for a, b in itertools.pairwise(reading))

    best = min(readings, key=travel)
    may_lack_zero = any(len(digits) == 1 and 10 * int(digits) <= most for _, digits in pairs)
    is_in_order = best in (sorted(best), sorted(best, reverse=True))
    if may_lack_zero and not is_in_order and not any(digits.startswith("0") or digits == "10" for _, digits in pairs):
        problem = f"{table.name}: a time such as '{pairs[0][0]}.1' may be {part} 1 or {part} 10"
        raise TableError(problem, f"write {pairs[0][0]}-01 or {pairs[0][0]}-10")
    return [f"{year}-{number:02}" for year, number in best]


def _part_in(cells: list[str], named: str) -> str:
    """What the 05 of 2021-05 counts."""
    most = _IN_A_YEAR["quarter"]
    if named == "quarter" and any(re.fullmatch(r"\d{4}[-/]\d\d", text) and int(text[5:]) > most for text in cells):
        return "month"
    return named or "month"


def _joined(table: Table, columns: list[int]) -> list[str]:
    """The parts of each row's date as one text. A year or a month that is written once holds for the rows below."""
    *outer, inner = (texts(table, k) for k in columns)
    filled = [_filled_down(part) for part in outer]
    if len(columns) == 2 and "day" in (heading(table, columns[1]), _described_part(table, columns[1])):
        return [_day_of_year(year, day) for year, day in zip(filled[0], inner, strict=True)]
    return ["-".join(parts) if parts[-1] else "" for parts in zip(*filled, inner, strict=True)]


def _filled_down(cells: list[str]) -> list[str]:
    found = cells[:1]
    for text in cells[1:]:
        found.append(text or found[-1])
    return found


def _day_of_year(year: str, day: str) -> str:
    try:
        return dates.written(datetime.strptime(f"{year} {day}", "%Y %j"))
    except ValueError:
        return f"{year}, day {day}"


def _refuse_split_years(table: Table, cells: list[str], part: str) -> None:
    """2010/11 and 2011/12 are not November and December."""
    found = [re.fullmatch(r"\d\d(\d\d) ?[-/–] ?(?:19|20)?(\d\d)", text) for text in cells]
    may_be_one_period = len(set(cells)) == 1 and dates.read(cells[0], Style(part=part))
    if not may_be_one_period and all(years and (int(years[1]) + 1) % 100 == int(years[2]) for years in found):
        problem = f"{table.name}: '{cells[0]}' is a year that does not start in January"
        raise TableError(problem, "write its first and last days, as in 2010-04-01 to 2011-03-31")


def _weeks_or_months(table: Table, columns: list[int], cells: list[str]) -> Dated:
    """For 202105 under a title that does not say which it is."""
    endings = [int(text[4:]) for text in cells if re.fullmatch(r"\d{6}", text)]
    if max(endings) > _IN_A_YEAR["month"]:
        return _parsed(table, columns, cells, "week")
    found = _parsed(table, columns, cells, "month")
    if len({text[:4] for text in cells}) == 1:
        message = f"{table.name}: '{cells[0]}' was read as a month, but it may be a week"
        found.warnings.append(WarningRecord("W311", f"{message}. Head the column 'month' or 'week'"))
    return found


def weeks(table: Table, columns: list[int]) -> str:
    """The system of weeks, iso or cdc, if an option or a title says which."""
    said = table.options.weeks or " ".join(table.title(k).casefold() for k in columns)
    if re.search("mmwr|cdc", said):
        return "cdc"
    return "iso" if re.search(r"\biso", said) else ""


def _parsed(table: Table, columns: list[int], cells: list[str], part: str) -> Dated:
    stated = weeks(table, columns)
    system = stated or "iso"
    orders = [table.options.dates] if table.options.dates else ["dmy", "mdy"]
    candidates = [_labels(cells, Style(order, system, part)) for order in orders]
    whole = [list(filter(None, candidate)) for candidate in candidates if all(candidate)]
    if not whole:
        row = max(candidate.index(None) for candidate in candidates)
        raise _unreadable(table, row, cells[row], Style(orders[0], system, part))
    if whole[0] != whole[-1]:
        text = next(text for text, a, b in zip(cells, *whole, strict=True) if a != b)
        problem = f"{table.name}: in '{text}' the day or the month may come first"
        raise TableError(problem, 'say which with the option dates="dmy" or dates="mdy"')
    found = whole[0]
    if stated or not any(label.is_week for label in found):
        return Dated(found, [], [])
    note = (
        "The weeks were taken as ISO weeks, which start on Monday. For the CDC's (MMWR) weeks, which start on Sunday, "
        'give the option weeks="cdc".'
    )
    return Dated(found, [note], _skipped_week_53(table, found))


def _labels(cells: list[str], style: Style) -> list[Label | None]:
    """Among periods, a bare year is one too, unless it holds some of them and so may be their total or a slip."""
    found = [dates.read(text, style) for text in cells]
    divided = {label.start.year for label in found if label and label.end}
    for k, text in enumerate(cells):
        if divided and re.fullmatch(_YEAR, text) and int(text) not in divided:
            found[k] = Label(dates.from_year(int(text)), dates.from_year(int(text) + 1))
    return found


def _unreadable(table: Table, row: int, text: str, style: Style) -> TableError:
    place = f"{table.name}, row {table.rows[row].number}"
    if numbers.is_missing(text):
        return TableError(f"{place}: the time is missing", "fill it in")
    systems = {"iso": "ISO weeks", "cdc": "the CDC's (MMWR) weeks"}
    other = "cdc" if style.weeks == "iso" else "iso"
    if dates.read(text, style._replace(weeks=other)):
        problem = f"{place}: '{text}' is week 53 of a year that has only 52 in {systems[style.weeks]}"
        return TableError(problem, f'for {systems[other]}, give the option weeks="{other}"')
    cure = "write dates as 2020-01-31, and periods as 2020-W05, 2020-01 or 2020Q1"
    return TableError(f"{place}: '{text}' is not a date like the others", cure)


def _skipped_week_53(table: Table, found: list[Label]) -> list[WarningRecord]:
    """The CDC's weeks look like this when they are read as ISO's."""
    starts = {week.start for week in found}
    return [
        WarningRecord(
            "W312",
            f"{table.name} has no week 53 of {skipped.isocalendar().year}, which ISO weeks have. If these are the "
            'CDC\'s (MMWR) weeks, give the option weeks="cdc", and otherwise weeks="iso"',
        )
        for skipped in sorted({start + dates.WEEK for start in starts} - starts)
        if skipped.isocalendar().week == _IN_A_YEAR["week"] and skipped + dates.WEEK in starts
    ]
