"""Read a column of dates as the model's time."""

from __future__ import annotations

import calendar
import re
from datetime import datetime
from typing import Any

_NAMED = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%b %Y", "%B %Y", "%Y %b", "%d %b %y", "%b %y")
_SECONDS = {"hour": 3600, "day": 86_400, "week": 604_800}
UNITS = (*_SECONDS, "month", "quarter", "year")


def read(cell: Any, order: str) -> datetime | None:
    """`order`, dmy or mdy, matters only for dates that end in the year."""
    if not isinstance(cell, str) or not 5 < len(cell) < 40 or not any(map(str.isdigit, cell)):
        return None
    try:
        if found := re.fullmatch(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)|(\d{4})[-/](\d\d)", cell):
            return datetime(int(found[1] or found[5]), int(found[3] or found[6]), int(found[4] or 1))
        if re.match(r"\d{4}-\d\d-\d\d[T ]", cell):
            return datetime.fromisoformat(cell).replace(tzinfo=None)
        if found := re.fullmatch(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?: 0?0:00(?::00)?)?", cell):
            day, month = (found[1], found[3]) if order == "dmy" else (found[3], found[1])
            return datetime.strptime(f"{day} {month} {found[4]}", "%d %m %Y" if len(found[4]) == 4 else "%d %m %y")
        if found := re.fullmatch(r"(\d{4})[- ]?W(\d\d?)", cell):
            return datetime.fromisocalendar(int(found[1]), int(found[2]), 1)
        if found := re.fullmatch(r"(\d{4})[- ]?Q([1-4])", cell):
            return datetime(int(found[1]), 3 * int(found[2]) - 2, 1)
    except ValueError:
        return None
    if re.search("[A-Za-z]{3}", cell):
        for form in _NAMED:
            try:
                return datetime.strptime(" ".join(re.split(r"[-,. ]+", cell)), form)
            except ValueError:
                continue
    return None


def is_date(cell: Any) -> bool:
    return bool(read(cell, "dmy") or read(cell, "mdy"))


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
    months = 12 * date.year + date.month - 1 + days / calendar.monthrange(date.year, date.month)[1]
    return months / 3 if unit == "quarter" else months
