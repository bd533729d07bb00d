"""Periods that an export covers only in part. Their demand is too low, so they are left out.

The times of day can show that a log was cut, and the clock that a period is still running. A
figure that is merely low gets a note. `logs.coarser` leaves out the weeks and months in part.
"""

from typing import NamedTuple

import numpy as np

from regret._checks import Floats, Ints
from regret.sales.cells import Cells
from regret.sales.options import Reading
from regret.sales.time import clock
from regret.sales.time.calendar import MONDAY, Calendar, first_days_of, named_by_end
from regret.sales.time.fiscal import Uneven

_NEIGHBOURS = 14  # periods with which the first or last is compared
_WEEKS_COMPARED = 8
_FEWEST_DAYS = 8  # that show the opening hours of every weekday
_SAMPLED_ROWS = 20_000
_REMEDY = "if it is complete, give --unfinished keep"


class _Days(NamedTuple):
    """The first and the last day of each period."""

    first: Ints
    last: Ints


class _Hours(NamedTuple):
    """Some rows near one end of a log. At its start, the times are negated, so later is outward."""

    day: Ints
    minute: Floats
    sold: Floats


def leave_out_unfinished(
    cells: Cells, calendar: Calendar, reading: Reading, period: Ints, values: Floats
) -> None:
    """Blank the `values` of such periods, with a note."""
    totals = period_totals(period, values, calendar.times.size)
    known = np.flatnonzero(~np.isnan(totals))
    if known.size < 2:
        return

    def leave_out(columns: Ints, why: str) -> None:
        values[np.isin(period, columns)] = np.nan
        cells.notes.append(f"Left out {calendar.label(calendar.times[columns[0]])}, {why}.")

    timed = cells.layout.log and cells.layout.finder.signs.clock_column is not None
    timed = timed and calendar.tick == "day" and known.size >= _FEWEST_DAYS
    if timed:
        opening = _hours(cells, reading, period, values, known[::-1], -1)
        if cut := _cut_at(opening, known[::-1], calendar):
            leave_out(known[:1], f"whose rows start at {cut}")
    if reading.unfinished == "keep":
        return
    if reading.unfinished == "skip":
        leave_out(known[-1:], "as --unfinished asks")
        return

    hours = _hours(cells, reading, period, values, known, 1) if timed else None
    today, minute = clock.now(reading.time_zone)
    if hours and minute >= _usual_closing(hours, known):
        today += 1  # the day's trade is over
    running = _running(cells, calendar, totals, today)
    if 0 < running.size < known.size:
        leave_out(running, f"which is not over yet; {_REMEDY}")
    elif hours and (cut := _cut_at(hours, known, calendar)):
        leave_out(known[-1:], f"whose rows end at {cut}; {_REMEDY}")
    elif not (period[cells.sold_out] == known[-1]).any():
        _note_low_end(cells, calendar, totals, known)


def period_totals(period: Ints, values: Floats, count: int) -> Floats:
    """The sales of each period, returns apart; NaN where it has no figure."""
    slots = period.ravel() + 1  # an undated cell has the period -1
    sales = np.maximum(values.ravel(), 0)
    absent = np.isnan(sales)
    slots[absent] = 0
    totals = np.bincount(slots, sales, count + 1).astype(float)
    known = np.zeros(count + 1, dtype=bool)
    known[slots] = True
    totals[~known] = np.nan
    return totals[1:]


def _running(cells: Cells, calendar: Calendar, totals: Floats, today: int) -> Ints:
    """The periods with figures that have not ended before `today`."""
    sold = np.flatnonzero(totals > 0)
    days = _days_of(cells, calendar, totals, today) if sold.size else None
    if days is None or days.first[sold[-1]] > today:  # sales in the future follow no real clock
        return sold[:0]
    return np.flatnonzero((days.last >= today) & ~np.isnan(totals))


def _days_of(cells: Cells, calendar: Calendar, totals: Floats, today: int) -> _Days | None:
    """None if the periods have no dates."""
    times = calendar.times
    step = calendar.step
    if isinstance(calendar, Uneven):
        first = calendar.first_days[times]
        return _Days(first, first + 7 * calendar.weeks[times] - 1)
    if calendar.tick == "period":
        return None
    if calendar.tick == "day" and (step == 1 or cells.layout.log):
        return _Days(times, times)

    def starting(ticks: Ints) -> _Days:
        if calendar.tick == "day":
            return _Days(ticks, ticks + step - 1)
        return _Days(first_days_of(ticks), first_days_of(ticks + step) - 1)

    as_starts = starting(times)
    as_ends = starting(times - step + 1)
    latest = np.flatnonzero(totals > 0)[-1]
    by_end = named_by_end(cells.table.names[cells.layout.date[-1]] if cells.layout.date else "")
    usual_start = (
        times[latest] % 7 == MONDAY if calendar.tick == "day" else times[latest] % step == 0
    )
    if by_end is None and not usual_start:
        by_end = as_ends.last[latest] >= today or _looks_whole(totals, latest, as_starts, today)
    return as_ends if by_end else as_starts


def _looks_whole(totals: Floats, latest: int, days: _Days, today: int) -> bool:
    """Whether the `latest` total is nearer to a whole period's than to that of the days so far."""
    earlier = totals[:latest][~np.isnan(totals[:latest])][-_NEIGHBOURS:]
    length = days.last[latest] - days.first[latest] + 1
    elapsed = (today - days.first[latest] + 0.5) / length
    return not earlier.size or totals[latest] > (1 + elapsed) / 2 * np.median(earlier)


def _note_low_end(cells: Cells, calendar: Calendar, totals: Floats, known: Ints) -> None:
    earlier = totals[known[:-1]][-_NEIGHBOURS:]
    last = totals[known[-1]]
    if earlier.size >= 6 and earlier.min() >= 20 and 0 < last < earlier.min() / 2:
        cells.notes.append(
            f"{calendar.label(calendar.times[known[-1]])} sold under half as much as any of the "
            f"{earlier.size} periods before it; if it was not over, give --unfinished skip."
        )


def _hours(
    cells: Cells, reading: Reading, period: Ints, values: Floats, days: Ints, sign: int
) -> _Hours:
    """All rows of the last of `days`, and a sample from the weeks before it."""
    day = period[:, 0]
    compared = days[-7 * _WEEKS_COMPARED - 1 : -1]
    others = np.flatnonzero((day >= compared.min()) & (day <= compared.max()))
    rows = np.append(others[:: 1 + others.size // _SAMPLED_ROWS], np.flatnonzero(day == days[-1]))
    minutes = cells.layout.finder.signs.minutes(rows, reading.time_zone)
    timed = ~np.isnan(minutes)
    rows = rows[timed]
    return _Hours(day[rows], sign * minutes[timed], np.fmax(values[rows], 0).sum(axis=1))


def _closings(hours: _Hours, days: Ints) -> Floats:
    """The time of the last row of each of `days` that has any."""
    return np.array([hours.minute[rows].max() for d in days if (rows := hours.day == d).any()])


def _usual_closing(hours: _Hours, days: Ints) -> float:
    closings = _closings(hours, days[-_NEIGHBOURS - 1 : -1])
    return float(np.median(closings)) if closings.size else np.inf


def _cut_at(hours: _Hours, days: Ints, calendar: Calendar) -> str | None:
    """The time at which the last of `days` breaks off, if that is early beside the days before."""
    edge = days[-1]
    before = days[-7 * _WEEKS_COMPARED - 1 : -1]
    own = hours.day == edge
    if not own.any():
        return None
    end = hours.minute[own].max()
    # Short Saturdays would hide a Tuesday that ends at two.
    same_weekday = before[(calendar.times[before] - calendar.times[edge]) % 7 == 0]
    for others, chance in ((before[-_NEIGHBOURS:], 0.01), (same_weekday, 0.001)):
        closings = _closings(hours, others)
        if closings.size < 3 or end > closings.min() - max(60, closings.std()):
            continue
        theirs = np.isin(hours.day, others)
        missed = hours.sold[theirs & (hours.minute > end)].sum() / max(
            hours.sold[theirs].sum(), 1e-9
        )
        # That each of the day's own times would come before `end` by luck.
        unlikely = (1 - missed) ** np.unique(hours.minute[own]).size < chance
        by_the_hour = not np.ptp(closings) and missed > 0.02
        if unlikely or by_the_hour or missed > 0.5:
            hour, minute = divmod(int(abs(end)), 60)
            return f"{hour:02}:{minute:02}"
    return None
