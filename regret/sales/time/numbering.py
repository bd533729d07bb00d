"""Weeks and periods that are numbered within a year, whether or not the year is written."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from regret._checks import Floats, Ints
from regret.sales.columns import vocabulary
from regret.tables import weeks as spelling
from regret.tables.dates import month_number, period_number


def has_year(text: str) -> bool:
    """Whether `text` is like 2023-W53, FY24 P03 or 2023-13, which no calendar date need match."""
    return spelling.with_year(text) is not None and not text.isdecimal()


def is_weekly(title: str) -> bool:
    """Whether a column's name says that it holds weeks."""
    week = vocabulary.among(vocabulary.DATE_PARTS["week"])
    return re.fullmatch(week, vocabulary.spelled(title)) is not None


def split_years(texts: Sequence[str], title: str) -> tuple[str, Floats, Floats] | None:
    """Texts such as 2024-W05 or FY24 P03: "week" or "period", the years and the numbers."""
    found = [spelling.with_year(text) if len(text) > 5 else None for text in texts]
    kinds = [part.kind for part in found if part]
    if len(kinds) <= sum(any(map(str.isdecimal, text)) for text in texts) / 2:
        return None
    years = np.array([part.year if part else np.nan for part in found], dtype=float)
    numbers = np.array([part.number if part else np.nan for part in found], dtype=float)
    if "period" in kinds:
        return "period", years, numbers
    if is_weekly(title) or "week" in kinds or (numbers > 13).sum() > 1:
        return "week", years, numbers
    fiscal = any(text.casefold().startswith("fy") for text in texts)
    return ("period", years, numbers) if fiscal or {12, 13} <= set(numbers) else None


def year_number(text: str) -> float:
    """2024 for "2024", "24", "FY24" and "2024/25"."""
    found = re.fullmatch(r"(?i)(?:fy ?)?(\d{1,4})(?:\.0|[-/](?:\d\d){1,2})?", text)
    return int(found[1]) + 2000 * (len(found[1]) == 2) if found else np.nan


def number_in_year(text: str) -> tuple[str | None, float]:
    """("week", 5) for "W05", ("month", 3) for "March", (None, 7) for "7"."""
    if month := month_number(text):
        return "month", month
    if found := spelling.without_year(text):
        return found.kind, found.number
    number = period_number(re.sub("^[qQ]", "", text))
    return None, number if number % 1 == 0 else np.nan


def laps(numbers: Floats, group: Ints, years: Floats) -> Ints:
    """For numbers in the file's order: how often each has started again, within its `group`.

    A group is one product in one of `years`. All are 0 unless the file is in order but for that.
    """
    none = np.zeros(numbers.size, np.int64)
    order = np.argsort(group, kind="stable")
    ordered = numbers[order]
    follows = np.diff(group[order]) == 0
    steps = np.diff(ordered) * follows
    backwards = (steps < 0).sum() > (steps > 0).sum()
    if backwards:
        order = order[::-1]
        ordered = ordered[::-1]
        follows = follows[::-1]
        steps = -steps[::-1]
    before = ordered[:-1]
    after = ordered[1:]
    weekly = (before >= 40) & (before <= 53) & (after <= 13)
    wraps = follows & (weekly | ((before >= 12) & (after == 1) & (numbers.max() <= 13)))
    if not wraps.any() or (steps[~wraps] < 0).any():
        return none
    count = np.append(0, wraps.cumsum())
    lap = none.copy()
    lap[order] = count - np.maximum.accumulate(np.where(np.append(True, ~follows), count, 0))
    # A product that was first sold after the turn of the year has no wrap of its own to show.
    wrapped = np.isin(group, group[lap > 0])
    for year in np.unique(years[wrapped]):
        start = numbers[wrapped & (years == year) & (lap == 0)].min()
        if numbers[(years == year) & (lap > 0)].max() < start:
            lap[years == year] = numbers[years == year] < start
    return lap


def iso_years(years: Floats, weeks: Ints, lap: Ints) -> Floats:
    """The years of ISO weeks that were written beside the calendar year of one of their days."""
    mended = years + lap
    for year in np.unique(years[(years > 1900) & (years < 2200)]).astype(int).tolist():
        rows = years == year
        opening, closing = (datetime.date(year, *day).isocalendar() for day in ((1, 1), (12, 31)))
        present = set(weeks[rows].tolist())
        early = rows & (lap == 0)
        if opening.year < year and present & {1, 2}:
            leading = set(weeks[early].tolist()) == {opening.week} and lap[rows].any()
            if leading and not (closing.year > year and present <= {1, opening.week}):
                mended[rows] -= 1
            elif not present & {50, 51} and not (weeks[years == year - 1] == opening.week).any():
                mended[rows & (weeks == opening.week)] = year - 1
        lone = not present & {*range(2, 10)} and not (weeks[years == year - 1] > 44).any()
        if closing.year > year and 52 in present and lone:
            mended[rows & (weeks == 1)] = year + 1
    return mended
