"""How numbered weeks and periods are spelled, with a year (2024-W05) or without (week 5)."""

import datetime
import re
from typing import NamedTuple

EPOCH = datetime.date(1970, 1, 1)  # days are counted from here

_KINDS = {
    "week": "w|wk|week|kw|cw|s|sem|semaine|semana|woche",
    "period": "p|per|period",
    "month": "m|month",
}
_WEEK, _PERIOD, _MONTH = (f"(?P<{kind}>{words})" for kind, words in _KINDS.items())
_YEAR = r"(?:fy ?)?(?P<year>(?:19|20)\d\d)|fy ?(?P<short>\d\d)"
_NUMBER = rf"(?:(?:{_WEEK}|{_PERIOD})[-_ .]?)?(?P<number>\d\d?)"
_WITH_YEAR = [
    re.compile(rf"(?:{_YEAR})[-/_ .]*(?<!\d\.(?=\d)){_NUMBER}"),  # but 2024.01 is a number
    re.compile(rf"{_NUMBER},?[-/_ ]+(?:{_YEAR})"),
]
_WITHOUT_YEAR = re.compile(rf"(?:{_WEEK}|{_PERIOD}|{_MONTH})[-_ .]*(?P<number>\d+)(?:\.\d)?")


class Numbering(NamedTuple):
    kind: str | None  # "week", "period" or "month", if a word says so
    number: int
    year: int | None = None


def with_year(text: str) -> Numbering | None:
    """For 2024-W05, KW 5/2024, FY24 P03, 2023-13 or 202405."""
    for pattern in _WITH_YEAR:
        if found := pattern.fullmatch(text.casefold()):
            year = int(found["year"] or f"20{found['short']}")
            return Numbering(_kind(found), int(found["number"]), year)
    return None


def without_year(text: str) -> Numbering | None:
    """For W05, week 5, P3 or month 11."""
    found = _WITHOUT_YEAR.fullmatch(text.casefold())
    return Numbering(_kind(found), int(found["number"])) if found else None


def _kind(found: re.Match[str]) -> str | None:
    return next((kind for kind in _KINDS if found.groupdict().get(kind)), None)


def iso_monday(year: int, week: int) -> int | None:
    """In days since 1970; None if the year has no such week."""
    try:
        return (datetime.date.fromisocalendar(year, week, 1) - EPOCH).days
    except ValueError:
        return None
