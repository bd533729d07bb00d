"""The calendar: the ways in which a day comes back, each year or each month.

Days count from 1970. No country is assumed: every rule is offered, and the sales choose.
"""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
from dateutil.easter import EASTER_ORTHODOX, EASTER_WESTERN, easter
from numpy.typing import NDArray

from regret._checks import Floats, Ints

_NEVER = -(10**9)  # pads a table of days
_MONDAY = 0
_THURSDAY = 3
_SUNDAY = 6
_EASTER_FEASTS = (-3, -2, -1, 0, 1, 2, 38, 39, 48, 49, 50, 59, 60)  # days after it, eves included
# Holidays on the first such weekday from a date on: (month, day, weekday, days before, days after).
_WEEKDAY_HOLIDAYS = (
    (5, 8, _SUNDAY, 3, 0),  # Mother's Day
    (5, 25, _MONDAY, 3, 0),  # Memorial Day
    (6, 15, _SUNDAY, 3, 0),  # Father's Day
    (9, 1, _MONDAY, 3, 0),  # Labor Day
    (11, 22, _THURSDAY, 3, 4),  # Thanksgiving, to Black Friday and Cyber Monday
    (12, 18, _SUNDAY, 2, 0),  # the last weekend before Christmas
)


class _Family(NamedTuple):
    days: Ints
    prior: float
    by_date: bool = False
    moves: bool = False


@dataclass(frozen=True)
class Recurrences:
    """`days` has a row a rule, with its days in order. The rest have a value a rule."""

    days: Ints
    priors: Floats  # how common such a rule is
    by_date: NDArray[np.bool_]
    moves: NDArray[np.bool_]  # by weeks, from one year to the next

    @classmethod
    def of(cls, *families: _Family) -> "Recurrences":
        tables, *traits = zip(*families, strict=True)
        width = max(days.shape[1] for days in tables)
        padded = [
            np.pad(days, ((0, 0), (0, width - days.shape[1])), constant_values=_NEVER)
            for days in tables
        ]
        sizes = [len(days) for days in tables]
        return cls(np.vstack(padded), *(np.repeat(trait, sizes) for trait in traits))


def yearly(first: int, last: int) -> Recurrences:
    """Dates, weekdays of a month, and the days round a holiday, from `first` to beyond `last`."""
    years = _span(first, last, "Y")
    lengths = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
    starts = [_days(years.astype("datetime64[M]") + month) for month in range(13)]
    dates = [starts[month] + np.arange(lengths[month])[:, None] for month in range(12)]
    weekdays = [_weekdays_of_month(starts[month], starts[month + 1]) for month in range(12)]
    holidays = [
        _weekday_from(starts[month - 1] + day - 1, weekday) + np.arange(-before, after + 1)[:, None]
        for month, day, weekday, before, after in _WEEKDAY_HOLIDAYS
    ]
    western = _easters(years, EASTER_WESTERN)
    holy_week = np.arange(-7, 2)[:, None]
    return Recurrences.of(
        _Family(np.vstack(dates), 1.0, by_date=True),
        _Family(np.vstack(holidays), 2.0),
        _Family(np.vstack(weekdays), 0.25),
        _Family(_every(364, first, last), 0.2),
        _Family(western + holy_week, 2.0, moves=True),
        _Family(
            western + np.arange(-53, 65)[:, None], 0.1, moves=True
        ),  # Carnival to Corpus Christi
        _Family(_easters(years, EASTER_ORTHODOX) + holy_week, 0.1, moves=True),
    )


def monthly(first: int, last: int) -> Recurrences:
    """Days of the month, as paydays fall, from `first` to beyond `last`."""
    months = _span(first, last, "M")
    starts = _days(months)
    ends = _days(months + 1)
    dates = np.vstack([np.minimum(starts + np.arange(31)[:, None], ends - 1), ends - 2, ends - 3])
    as_dates = dates.astype("datetime64[D]")
    return Recurrences.of(
        _Family(dates, 1.0, by_date=True),
        _Family(_days(np.busday_offset(as_dates, 0, roll="backward")), 0.3),
        _Family(_days(np.busday_offset(as_dates, 0, roll="forward")), 0.2),
        _Family(_weekdays_of_month(starts, ends), 0.2),
        _Family(_every(28, first, last), 0.2),
    )


def anniversaries(length: int, year: float, first_day: int | None, years: int) -> Ints:
    """By period, kind and year back: the like period then; negative where there is none.

    A day has two kinds, the same date and the same weekday, and a feast that moves with Easter
    has itself. Longer periods, which have no `first_day`, have one.
    """
    rows = np.arange(length)[:, None]
    back = np.arange(1, years + 1)
    if first_day is None:
        return (rows - np.rint(back * year).astype(np.int64))[:, None]
    days = (first_day + rows).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    same_date = _days((months - 12 * back).astype("datetime64[D]") + (days - months)) - first_day
    like = np.stack([same_date, rows - 364 * back], axis=1)
    easters = _easters(_span(first_day, first_day + length, "Y"), EASTER_WESTERN)
    feasts = np.add.outer(easters - first_day, _EASTER_FEASTS)
    like[np.isin(like, feasts)] = -1
    for index, feast in np.argwhere((feasts >= 0) & (feasts < length)):
        earlier = feasts[(index - back).clip(0), feast]
        like[feasts[index, feast]] = np.where(back <= index, earlier, -1)
    return like


def extra_working_days(first_month: int, length: int, years: int) -> Floats:
    """Each month's Mondays to Fridays, less their mean in the same month of the last `years`."""
    months = (first_month + np.arange(length) - 12 * np.arange(years + 1)[:, None]).astype("M8[M]")
    counts = np.busday_count(months.astype("M8[D]"), (months + 1).astype("M8[D]"))
    return counts[0] - counts[1:].mean(axis=0)


def _days(times: NDArray[np.datetime64]) -> Ints:
    return times.astype("datetime64[D]").astype(np.int64)


def _span(first: int, last: int, unit: str) -> NDArray[np.datetime64]:
    """The years or months from the one before the day `first` to the second after `last`."""
    start, stop = np.array([first, last], "datetime64[D]").astype(f"datetime64[{unit}]")
    return np.arange(start - 1, stop + 3)


def _every(step: int, first: int, last: int) -> Ints:
    return np.arange(first, last + 3 * step, step) + np.arange(step)[:, None]


def _weekday_from(days: Ints, weekday: int | Ints) -> Ints:
    return days + (weekday - _THURSDAY - days) % 7  # day 0 was a Thursday


def _weekdays_of_month(starts: Ints, ends: Ints) -> Ints:
    """Each weekday's first to fourth day of the month, and its last."""
    weeks = (starts, starts + 7, starts + 14, starts + 21, ends - 7)
    return np.vstack([_weekday_from(week, np.arange(7)[:, None]) for week in weeks])


def _easters(years: NDArray[np.datetime64], method: int) -> Ints:
    numbers = (years.astype(np.int64) + 1970).clip(date.min.year, date.max.year)
    return _days(np.array([easter(int(year), method) for year in numbers], "datetime64[D]"))
