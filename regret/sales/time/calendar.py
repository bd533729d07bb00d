"""The periods that a table's dates stand for, and how old each is when an order is placed."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from regret._checks import Floats, Ints, Mask
from regret.tables import names
from regret.tables.dates import day_text, read_dates
from regret.tables.table import as_text

DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}
MONDAY = 4  # days since 1970, modulo 7
_CYCLES = {"weekday": ("day", 7), "month": ("month", 12)}


@dataclass(frozen=True)
class Calendar:
    """`times` counts days or months since 1970, or plain periods; `step` of them make a period."""

    times: Ints
    tick: str  # "day", "month" or "period"
    step: int
    closed: tuple[int, ...] = ()  # for daily data: time % 7 on the weekdays without trade
    period_days: float | None = None  # how long a numbered period is, if that is known

    @classmethod
    def of(cls, times: Ints, present: Mask, dated: bool) -> "Calendar":
        """From the sorted distinct days (or period numbers), and which product has which."""
        sample = present[:: max(1, len(present) // 2000)]
        rows, columns = np.nonzero(sample)
        follows = rows[1:] == rows[:-1]
        if not follows.any():  # no product has two rows: compare them with each other
            columns = np.arange(times.size)
            follows = np.ones(times.size - 1, dtype=bool)
        gaps = np.diff(times[columns])[follows]
        if not gaps.size or not dated:
            return cls(times, "day" if dated else "period", 1)
        months = months_of(times)
        used = present.any(axis=0)
        month_gaps = np.diff(months[columns])[follows]
        whole_weeks = gaps % 7 == 0
        if (
            month_gaps.min() > 0
            and np.median(gaps) >= 28
            and not (gaps.size > 1 and whole_weeks.all())
        ):
            return cls(months, "month", int(np.gcd.reduce(np.diff(months[used]))) or 1)
        # A weekly report that slips a day round a holiday is still weekly.
        usual = np.median(gaps)
        if (usual == 7 and gaps.min() >= 4) or slips(gaps):
            return cls(times, "day", int(usual))
        return cls(times, "day", int(np.gcd.reduce(np.diff(times[used]))) or 1)

    @property
    def daily(self) -> bool:
        return (self.tick, self.step) == ("day", 1)

    @property
    def periods_a_year(self) -> float | None:
        """None where the periods are only numbered."""
        days = DAYS.get(self.tick, self.period_days)
        return None if days is None else DAYS["year"] / days / self.step

    @property
    def year_back(self) -> int | None:
        """The periods to the same time last year; days keep their weekday."""
        year = self.periods_a_year
        return None if year is None else 364 if self.daily else round(year)

    def name(self, ticks: int) -> str:
        """What to call a span of `ticks`."""
        spans = {("day", 7): "week", ("month", 3): "quarter", ("month", 12): "year"}
        return self.tick if ticks == 1 else spans.get((self.tick, ticks), f"{ticks} {self.tick}s")

    def label(self, time: int) -> str:
        if self.tick == "period":
            return f"period {time}"
        return day_text(time) if self.tick == "day" else str(np.datetime64(int(time), "M"))

    def cycle(self, same: str | None) -> int:
        """The ticks between periods that are alike under `same`; 1 if all are."""
        if same is None:
            return 1
        if same not in _CYCLES:
            raise ValueError(f"same must be one of {', '.join(_CYCLES)}, not {same!r}")
        tick, cycle = _CYCLES[same]
        if self.tick != tick and not (
            self.tick == "period" and (self.period_days or DAYS["day"]) == DAYS[tick]
        ):
            needed = "daily" if tick == "day" else "monthly"
            raise ValueError(f"--same {same} needs {needed} data")
        return cycle

    def unit(self, per: str | None, spacing: int) -> tuple[str, float]:
        """The drift's time unit, and its length in ticks: by default, `spacing`."""
        if per is None:
            return self.name(spacing), spacing
        if per == "period":
            return self.name(self.step), self.step
        if per not in DAYS:
            raise ValueError(f"per must be one of period, {', '.join(DAYS)}, not {per!r}")
        days = DAYS.get(self.tick, self.period_days)
        if days is None:
            raise ValueError(f"--per {per} needs dates, and this table has only numbered periods")
        return per, DAYS[per] / days

    def after(self, last: int) -> int:
        """The period that follows `last`, passing over closed weekdays."""
        time = last + self.step
        while time % 7 in self.closed:
            time += 1
        return time

    def positions(self, times: Ints) -> Ints:
        """Each time's place on a regular grid of periods, on which closed days keep theirs."""
        return np.rint((np.asarray(times) - self.times[0]) / self.step).astype(np.int64)

    def size(self, times: Ints) -> Floats:
        """Each period's length, in the periods to which demand is scaled."""
        return np.ones(np.shape(times))

    def span(self, time: int) -> str:
        """What to call the length of the period at `time`."""
        return self.name(self.step)

    def parse(self, when: object, date_order: str | None) -> int:
        """The time that the user means by `when`."""
        text = as_text(when).strip()
        time = self._time(text, date_order)
        if time is None:
            example = self.label(self.times[-1] + self.step).removeprefix("period ")
            raise ValueError(f"--for-date must look like {example}, not {text!r}")
        return time

    def _time(self, text: str, date_order: str | None) -> int | None:
        (value,), dated = read_dates(pa.array([text]), "", date_order, lambda _: "--for-date")
        if np.isnan(value) or dated == (self.tick == "period"):
            return None
        return int(months_of(np.int64(value)) if self.tick == "month" else value)


def slips(gaps: Ints) -> bool:
    """Whether these are the days between reports that are due every second or fourth week."""
    usual = np.median(gaps)
    return bool(usual in (14, 28) and np.abs(np.cumsum(gaps - usual)).max() <= 3)


def named_by_end(title: str) -> bool | None:
    """Whether a column's name says that its dates end their periods; None if it does not say."""
    ends = names.mentions(title, "end ending ended ends ende close closing fin to bis")
    starts = names.mentions(title, "start starting begin beginning commencing from beginn von")
    return None if ends == starts else ends


def first_days_of(months: Ints) -> Ints:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def months_of(days: Ints | np.int64) -> Ints:
    return np.asarray(days).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
