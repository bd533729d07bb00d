"""Calendars of a firm's own: numbered weeks and periods, and periods of four or five weeks."""

from dataclasses import dataclass, replace

import numpy as np

from regret._checks import Floats, Ints
from regret.sales.time import numbering
from regret.sales.time.calendar import DAYS, Calendar, named_by_end, slips
from regret.tables.dates import day_text

_AHEAD = 1200  # periods for which a calendar is continued
# The weeks in each period of a quarter or a year. A year of 53 weeks adds one to some period.
_PATTERNS = [(4,), (13,), (4, 4, 5), (12, 12, 12, 16)]


@dataclass(frozen=True, kw_only=True)
class Numbered(Calendar):
    """Periods that start again from 1 each year. Time 0 is the first of `first_year`."""

    word: str  # "week", "month" or "period"
    first_year: int | None  # None if the table writes no years
    starts: Ints  # the time at which each year starts
    weeks: Ints | None = None  # in each period, if the table says so; see `Uneven`

    @classmethod
    def holding(cls, years: Ints, numbers: Ints, kind: str, written: bool) -> "Numbered":
        """With a time for each of `years` and `numbers`, in their order."""
        first = int(years.min())
        weekly = kind == "week" or numbers.max() > 13
        usual = 52 if weekly else 4 if kind == "quarter" else max(12, int(numbers.max()))
        lengths = np.full(years.max() - first + _AHEAD, usual)
        np.maximum.at(lengths, years - first, numbers)
        starts = np.append(0, lengths.cumsum())
        return cls(
            starts[years - first] + numbers - 1,
            "period",
            1,
            period_days=DAYS["week"] if weekly else DAYS["year"] / usual,
            word="week" if weekly else "month" if kind == "month" and not written else "period",
            first_year=first if written else None,
            starts=starts,
        )

    def lasting(self, times: Ints, weeks: Ints) -> "Numbered":
        """With the periods at `times` lasting `weeks`, and others as in the quarters before."""
        usual = [np.median(weeks[times % 3 == phase]) for phase in range(3)]
        every = np.resize(usual, self.starts[-1]).astype(np.int64)
        every[times] = weeks
        return replace(self, weeks=every)

    def size(self, times: Ints) -> Floats:
        return super().size(times) if self.weeks is None else self.weeks[times] / self.weeks.min()

    def span(self, time: int) -> str:
        return self.word if self.weeks is None else f"{self.weeks[time]} weeks"

    def name(self, ticks: int) -> str:
        if self.weeks is not None:
            return f"{ticks * self.weeks.min()} weeks"
        return self.word if ticks == 1 else f"{ticks} {self.word}s"

    def label(self, time: int) -> str:
        year = int(np.searchsorted(self.starts, time, "right")) - 1
        number = time - self.starts[year] + 1
        if self.first_year is None:
            return f"{self.word} {number}"
        return f"{self.first_year + year}-{self.word[0].upper()}{number:02}"

    def _time(self, text: str, date_order: str | None) -> int | None:
        if self.first_year is None:  # the nearest period of that number
            number = numbering.number_in_year(text)[1]
            times = (self.starts[:-1] + number - 1)[(np.diff(self.starts) >= number) & (number > 0)]
            return int(min(times, key=lambda t: abs(t - self.times[-1]))) if times.size else None
        split = numbering.split_years([text], "week")
        if split is None:
            return None
        year = int(split[1][0]) - self.first_year
        number = int(split[2][0])
        known = 0 <= year < self.starts.size - 1 and 0 < number <= np.diff(self.starts)[year]
        return int(self.starts[year]) + number - 1 if known else None


@dataclass(frozen=True, kw_only=True)
class Uneven(Calendar):
    """Periods of whole weeks that differ in length. Demand is scaled to the shortest."""

    dates: Ints  # each period's first day, or each one's last
    weeks: Ints
    by_end: bool

    @property
    def first_days(self) -> Ints:
        return self.dates - self.by_end * (7 * self.weeks - 1)

    def name(self, ticks: int) -> str:
        return f"{ticks * self.weeks.min()} weeks"

    def label(self, time: int) -> str:
        return day_text(self.dates[time])

    def size(self, times: Ints) -> Floats:
        return self.weeks[np.minimum(times, self.weeks.size - 1)] / self.weeks.min()

    def span(self, time: int) -> str:
        return f"{self.weeks[time]} weeks"

    def _time(self, text: str, date_order: str | None) -> int | None:
        day = Calendar(self.dates, "day", 1)._time(text, date_order)
        if day is None:
            return None
        firsts = self.first_days
        if not firsts[0] <= day < firsts[-1]:
            return None
        return int(np.searchsorted(firsts, day, "right")) - 1


def uneven(days: Ints, totals: Floats, title: str, notes: list[str]) -> Uneven | None:
    """The calendar of `days` that are a week and more apart, but not evenly; None for others.

    `totals` is the demand on each, which shows whether they start their periods or end them.
    """
    gaps = np.diff(days)
    if gaps.size < 2 or gaps.min() < 8 or not np.ptp(gaps):
        return None
    usual = np.median(gaps)
    whole = not (gaps % 7).any()
    if whole and (pattern := _pattern(gaps // 7)) is not None:
        between = np.concatenate([pattern[-1:], gaps // 7, pattern[gaps.size : -1]])
        by_end, sure = _dated_by_end(days, totals, between[: days.size + 1], title)
        dates = days[0] + 7 * np.append(0, between[1:-1].cumsum())
        weeks = between[:-1] if by_end else between[1:]
        ends, others = ("end", "start") if by_end else ("start", "end")
        notes.append(
            f"The dates {ends} periods of {weeks.min()} to {weeks.max()} weeks, so demand is "
            "scaled by their length."
            + f" If they {others} them, call the column 'period {others}'."
            * (not sure)
        )
        length = DAYS["year"] / round(52 / pattern.mean())
        times = np.arange(days.size)
        return Uneven(
            times, "period", 1, period_days=length, dates=dates, weeks=weeks, by_end=by_end
        )
    fiscal = whole and gaps.min() == 28 and np.isin(gaps, (28, 35)).mean() > 0.6 and 35 in gaps
    if fiscal or (gaps.size > 3 and gaps.max() <= 1.5 * gaps.min() and not slips(gaps)):
        missing = "add a row with a blank for any period that is absent, or " * bool(
            gaps.max() > 42
        )
        remedy = "--period month to add up halves or thirds" if usual < 17 else "--date none"
        raise ValueError(
            f"the periods are uneven: the dates are {gaps.min()} to {gaps.max()} days apart, in no "
            f"pattern such as 4-4-5 weeks; {missing}give {remedy}"
            f"{' of months' if usual < 17 else ' to take the rows as equal periods, oldest first'}"
        )
    return None


def _pattern(weeks: Ints) -> Ints | None:
    """The pattern that `weeks` follow, continued for a whole number of its rounds."""
    fits = {}
    for pattern in _PATTERNS:
        for shift in range(len(pattern)):
            rounds = np.tile(np.roll(pattern, shift), weeks.size + _AHEAD)
            extra = weeks - rounds[: weeks.size]
            if np.isin(extra, (0, 1)).all() and extra.sum() <= 1 + weeks.sum() // 260:
                fits[int(extra.sum())] = rounds
    return fits[min(fits)] if fits and weeks.size > 2 else None


def _dated_by_end(days: Ints, totals: Floats, between: Ints, title: str) -> tuple[bool, bool]:
    """Whether the dates are the periods' last days, and whether that is more than a guess."""
    if (ends := named_by_end(title)) is not None:
        return ends, True
    sold = totals > 0
    as_ends, as_starts = (
        np.abs(np.diff(np.log(totals[sold] / weeks[sold]))).sum()
        for weeks in (between[:-1], between[1:])
    )
    if min(as_ends, as_starts) < 0.7 * max(as_ends, as_starts):
        return bool(as_ends < as_starts), True
    return bool(days[0] % 7 in (1, 2)), False  # weeks end on a Friday or a Saturday
