"""Read one cell as a date or as a period of the calendar, and measure the time between dates."""

from __future__ import annotations

import calendar
import re
from datetime import datetime, timedelta
from typing import NamedTuple

_SECONDS = {"hour": 3600, "day": 86_400, "week": 604_800}
UNITS = (*_SECONDS, "month", "quarter", "year")
DAY, WEEK = timedelta(days=1), timedelta(weeks=1)

# Spelt out, since those of `calendar` and `strptime` follow the machine's locale.
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {name[:letters]: k for k, name in enumerate(_MONTHS, 1) for letters in (3, 4, len(name))}
_FIRST_SHORT_YEAR = 1969  # as in POSIX, two digits name a year from 1969 to 2068
_LONGEST_CELL = 60  # enough for two dates and a word between them

_PARTS = {
    "week": r"(?:mmwr |cdc |epi |iso )?(?:w|wk|week|ew|epiweek) ?(?P<number>\d\d?)",
    "month": r"(?:m|month) ?(?P<number>\d\d?)",
    "quarter": r"(?:q|qtr|quarter) ?(?P<number>\d)",
    "half": r"h(?P<number>\d)",
}
_NUMBERED = [
    (kind, re.compile(form))
    for kind, part in _PARTS.items()
    for form in (rf"(?P<year>\d{{4}}) ?{part}", rf"{part} (?:of )?(?P<year>\d{{4}})")
] + [
    ("quarter", re.compile(r"(?P<number>\d) ?(?:q|qtr|quarter) ?(?P<year>\d{4}|\d\d)")),
    ("quarter", re.compile(r"q(?P<number>\d) '?(?P<year>\d\d)")),
]
_MONTHS_IN = {"month": 1, "quarter": 3, "half": 6}
_TIME_OF_DAY = re.compile(r",? (\d\d?):(\d\d)(?::(\d\d))? ?([ap]m)?$")


class Label(NamedTuple):
    """What a cell says. A period has an `end`, which is the first moment after it; a date has none."""

    start: datetime
    end: datetime | None = None
    is_week: bool = False


class Style(NamedTuple):
    """How to read what a cell leaves open."""

    order: str = "dmy"  # or mdy, for dates that end in the year
    weeks: str = "iso"  # or cdc
    part: str = ""  # what the 05 of 2021-05 or 202105 counts: week, month or quarter


def read(cell: object, style: Style) -> Label | None:
    if not isinstance(cell, str) or len(cell) > _LONGEST_CELL or not any(map(str.isdigit, cell)):
        return None
    text = " ".join(re.sub("[‐‑–—−]", "-", cell).casefold().strip("*†‡").split())
    try:
        if date := _date(text, style.order):
            return Label(date)
        return _period(text, style) or _range(text, style.order)
    except (ValueError, OverflowError):  # there is no such day or week
        return None


def is_date(cell: object) -> bool:
    """Whether the cell is a date or a period in some style."""
    return any(read(cell, style) for style in (Style("dmy", "iso"), Style("mdy", "cdc")))


def month_number(name: str) -> int | None:
    return _MONTH_NUMBERS.get(name.casefold().rstrip("."))


def _words(text: str) -> str:
    return " ".join(re.split(r"[-/,._: ]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)))


def _year(digits: str) -> int:
    return int(digits) if len(digits) == 4 else _FIRST_SHORT_YEAR + (int(digits) - _FIRST_SHORT_YEAR) % 100


def _date(text: str, order: str) -> datetime | None:
    if re.match(r"\d{4}-\d\d-\d\d[t ]\d\d(?!\d)", text) and not text.endswith("m"):
        return datetime.fromisoformat(text.upper().removesuffix(" UTC")).replace(tzinfo=None)
    if not (clock := _TIME_OF_DAY.search(text)):
        return _day(text, order)
    hour = int(clock[1])
    if clock[4]:
        hour = hour % 12 + (12 if clock[4] == "pm" else 0)
    day = _day(text[: clock.start()], order)
    return day.replace(hour=hour, minute=int(clock[2]), second=int(clock[3] or 0)) if day else None


def _day(text: str, order: str) -> datetime | None:
    if found := re.fullmatch(r"(\d{4})([-/.]|\. )(\d\d?)\2(\d\d?)\.?", text):
        return datetime(int(found[1]), int(found[3]), int(found[4]))
    if found := re.fullmatch(r"(\d{4})年(\d\d?)月(\d\d?)日", text):
        return datetime(int(found[1]), int(found[2]), int(found[3]))
    if found := re.fullmatch(r"(\d\d?)([-/.]|\. )(\d\d?)\2(\d{4}|\d\d)", text):
        day, month = (found[1], found[3]) if order == "dmy" else (found[3], found[1])
        return datetime(_year(found[4]), int(month), int(day))
    words = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]* ", "", _words(text))
    for form in (
        r"(?P<day>\d\d?) ?(?P<month>[a-z]+) ?(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]+) (?P<day>\d\d?) (?P<year>\d{4}|\d\d)",
        r"(?P<year>\d{4}) (?P<month>[a-z]+) (?P<day>\d\d?)",
    ):
        if (found := re.fullmatch(form, words)) and (number := month_number(found["month"])):
            return datetime(_year(found["year"]), number, int(found["day"]))
    return None


def _period(text: str, style: Style) -> Label | None:
    words = _words(text)
    for kind, pattern in _NUMBERED:
        if found := pattern.fullmatch(words):
            return numbered(_year(found["year"]), kind, int(found["number"]), style.weeks)
    if style.part or re.fullmatch(r"\d{4}[-/]\d\d|\d\d[-/]\d{4}", text):
        for form in (r"(?P<year>\d{4}) ?(?P<number>\d\d?)", r"(?P<number>\d\d?) (?P<year>\d{4})"):
            if found := re.fullmatch(form, words):
                return numbered(int(found["year"]), style.part or "month", int(found["number"]), style.weeks)
    months = r"(?P<first>[a-z]+)(?: (?:to )?(?P<last>[a-z]+))?"
    for form in (rf"{months} ?'?(?P<year>\d{{4}}|\d\d)", rf"(?P<year>\d{{4}}) ?{months}"):
        if found := re.fullmatch(form, words):
            first, last = month_number(found["first"]), month_number(found["last"] or found["first"])
            if first and last and first <= last:
                january = 12 * _year(found["year"])
                return Label(first_of_month(january + first - 1), first_of_month(january + last))
    return None


def _range(text: str, order: str) -> Label | None:
    """The first and the last day of a period, as pandas writes a week."""
    ends = re.split(r" to | - |(?<=-\d\d)/(?=\d{4}-)", text)
    if len(ends) == 2 and (first := _day(ends[0], order)) and (last := _day(ends[1], order)) and first <= last:
        return Label(first, last + DAY)
    return None


def numbered(year: int, kind: str, number: int, weeks: str) -> Label:
    """A week, month, quarter or half of a year. It raises ValueError if the year has no such part."""
    if kind == "week":
        start = _first_week(year, weeks) + (number - 1) * WEEK
        if number < 1 or start >= _first_week(year + 1, weeks):
            raise ValueError(f"{year} has no week {number}")
        return Label(start, start + WEEK, is_week=True)
    length = _MONTHS_IN[kind]
    if not 1 <= number <= 12 // length:
        raise ValueError(f"{year} has no {kind} {number}")
    first = 12 * year + (number - 1) * length
    return Label(first_of_month(first), first_of_month(first + length))


def _first_week(year: int, weeks: str) -> datetime:
    """Week 1 holds 4 January in both systems. ISO's weeks start on Monday, and the CDC's on Sunday."""
    fourth = datetime(year, 1, 4)
    return fourth - DAY * (fourth.weekday() if weeks == "iso" else fourth.isoweekday() % 7)


def months_to(date: datetime) -> int:
    """The whole months from the start of year 0."""
    return 12 * date.year + date.month - 1


def first_of_month(months: int) -> datetime:
    return datetime(months // 12, months % 12 + 1, 1)


def from_year(year: float) -> datetime:
    """The date of a calendar year with a fraction."""
    return datetime(int(year), 1, 1) + DAY * (year % 1) * (365 + calendar.isleap(int(year)))


def written(date: datetime) -> str:
    return date.isoformat(" ", "minutes").removesuffix(" 00:00")


def elapsed(date: datetime, origin: datetime | None, unit: str) -> float:
    """The time since the origin. Years need none: they are then calendar years."""
    if origin and unit in _SECONDS:
        return (date - origin).total_seconds() / _SECONDS[unit]
    return _calendar(date, unit) - (_calendar(origin, unit) if origin else 0.0)


def _calendar(date: datetime, unit: str) -> float:
    start = datetime(date.year, 1 if unit == "year" else date.month, 1)
    days = (date - start).total_seconds() / _SECONDS["day"]
    if unit == "year":
        return date.year + days / (365 + calendar.isleap(date.year))
    months = months_to(date) + days / calendar.monthrange(date.year, date.month)[1]
    return months / 3 if unit == "quarter" else months
