"""Read what a heading such as "4 weeks ending" says about the period that each row covers."""

from __future__ import annotations

import re

from stdlang.tables import dates
from stdlang.tables.dates import Label

_STARTING = re.compile(r"start|begin|commenc|^weekof$|^wc$|^from$")
_ENDING = re.compile(r"end(ing|ed)|end(date|day)?$|^we$")
_LENGTH = re.compile(r"(\d+|two|three|four|six|twelve)?(day(?=s)|week|wk|fortnight|month|quarter|qtr|halfyear|year)")
_NUMBERS = {"two": 2, "three": 3, "four": 4, "six": 6, "twelve": 12}
_DAYS = {"day": 1, "week": 7, "wk": 7, "fortnight": 14}
_MONTHS = {"month": 1, "quarter": 3, "qtr": 3, "halfyear": 6, "year": 12}
_QUARTER = _MONTHS["quarter"]


def direction(heading: str) -> str:
    """Whether the heading says that periods are "starting" or "ending" at their rows, if it says either."""
    if _STARTING.search(heading):
        return "starting"
    return "ending" if _ENDING.search(heading) else ""


def _length(heading: str, units: dict[str, int]) -> int:
    """In days or in months, or 0 if the heading names no such length."""
    found = _LENGTH.search("week" if heading in ("we", "wc") else heading)
    if not found or found[2] not in units:
        return 0
    return units[found[2]] * (_NUMBERS.get(found[1]) or int(found[1] or 1))


def days(heading: str) -> int:
    return _length(heading, _DAYS)


def widened(labels: list[Label], heading: str, option: str) -> list[Label]:
    """The quarters or years that are named by their first or last months. Other labels are returned as they are."""
    length, side = _length(heading, _MONTHS), option or direction(heading)
    months = [dates.months_to(label.start) for label in labels]
    places = {month % _QUARTER for month in months}
    close_quarters = places == {_QUARTER - 1}
    are_months = labels == [Label(dates.first_of_month(month), dates.first_of_month(month + 1)) for month in months]
    # A spreadsheet stores Mar-20 as 1 March, a day on which no quarter ends.
    are_stored_months = close_quarters and labels == [Label(dates.first_of_month(month)) for month in months]
    if not side and length == _QUARTER and (close_quarters or places == {0}):
        side = "ending" if close_quarters else "starting"
    if length <= 1 or not side or not (are_months or are_stored_months and side == "ending" and not option):
        return labels
    firsts = months if side == "starting" else [month + 1 - length for month in months]
    return [Label(dates.first_of_month(first), dates.first_of_month(first + length)) for first in firsts]
