"""Periods without trade: closed weekdays, periods not yet reached, and gaps in the figures."""

import math
from dataclasses import replace

import numpy as np

from regret._checks import Floats, Ints, Mask
from regret.sales.cells import Cells
from regret.sales.matrix import Sales, check_size
from regret.sales.time import clock
from regret.sales.time.calendar import Calendar, months_of
from regret.sales.time.unfinished import period_totals

_WEEKDAYS = ("Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday")
_CHANCE = 0.01
_RECENT_WEEKS = 8


def without_idle_periods(
    cells: Cells, calendar: Calendar, period: Ints, values: Floats
) -> Calendar:
    """Blank the zeros of closed days and of the future; the calendar learns its closed weekdays."""
    size = calendar.times.size
    totals = period_totals(period, values, size)
    known = ~np.isnan(totals)
    totals = np.nan_to_num(totals)
    idle = known & (totals == 0)
    if not totals.any():
        return calendar
    dropped = np.zeros(size, dtype=bool)
    if calendar.daily:
        closed = (_closed(calendar.times, trading, known) for trading in (totals > 0, known))
        calendar = replace(calendar, closed=max(closed, key=len))
        dropped = idle & np.isin(calendar.times % 7, calendar.closed)
        if calendar.closed:
            days = sorted(calendar.closed, key=lambda day: (day - 4) % 7)
            cells.notes.append(f"Closed on {', '.join(_WEEKDAYS[day] for day in days)}.")
    if not cells.layout.log:
        dropped |= _not_reached(cells, calendar, known & ~dropped, totals, period, values > 0)
    if dropped.any():
        values[np.append(dropped, False)[period] & (values == 0)] = np.nan
    return calendar


def _closed(days: Ints, trading: Mask, known: Mask) -> tuple[int, ...]:
    """The weekdays on which there is no trade, if that is unlikely to be chance."""
    traded = days[trading]
    for start in (max(traded[0], traded[-1] + 1 - 7 * _RECENT_WEEKS), traded[0]):
        passed = np.bincount(np.arange(start, traded[-1] + 1) % 7, minlength=7)
        counts = np.bincount(traded[traded >= start] % 7, minlength=7)
        closed = counts <= passed // _RECENT_WEEKS * (counts.max() >= passed.max() - 1)
        if start > traded[0] and not closed.any():
            return ()
        if closed.any() and not closed.all() and passed[closed].min() >= 2:
            used = int(counts[~closed].sum())
            room = int(passed[~closed].sum())
            # That days of trade, spread at random, would miss some such set of weekdays.
            drawn = np.arange(used)
            chance = np.prod((room - drawn) / (passed.sum() - counts[closed].sum() - drawn))
            unlisted = used >= 0.8 * room and not closed[days[known] % 7].any()
            if unlisted or chance * math.comb(7, int(closed.sum())) < _CHANCE:
                return tuple(np.flatnonzero(closed).tolist())
    return ()


def _not_reached(
    cells: Cells, calendar: Calendar, known: Mask, totals: Floats, period: Ints, sold: Mask
) -> Mask:
    """The last periods, if a report holds 0 in them for every product only because it is early."""
    columns = np.flatnonzero(known)
    last = np.flatnonzero(totals)[-1]
    past = totals[columns[columns <= last]]
    ahead = columns[columns > last]
    found = np.zeros(known.size, dtype=bool)
    # A slow or seasonal trade has had such zeros before, and one that died faded first.
    if not ahead.size or past.size < 3 or ((past == 0).mean() > 0.05) or np.median(past) < 5:
        return found
    if past[-2:].max() < 0.25 * np.median(past) or (ahead.size == 1 and not past.all()):
        return found
    if np.isin(period[cells.sold_out], ahead).any():  # the shelf was empty
        return found
    first, final = (calendar.label(time) for time in calendar.times[ahead[[0, -1]]])
    zeros = f"{first} holds" if ahead.size == 1 else f"The periods from {first} to {final} hold"
    together = np.unique(cells.product[sold & (period == last)]).size > 1
    template = cells.layout.across and ahead.size < (calendar.periods_a_year or 0)
    if together or template or _runs_to_year_end(calendar, ahead):
        found[ahead] = True
        cells.notes.append(f"{zeros} only zeros, taken as not yet reached.")
    elif ahead.size > 1:
        when = first.removeprefix("period ")
        cells.notes.append(f"{zeros} only zeros; if not yet reached, give --for-date {when}.")
    return found


def _runs_to_year_end(calendar: Calendar, ahead: Ints) -> bool:
    """Whether the columns `ahead` are the rest of a year, or end after today."""
    final = calendar.times[ahead[-1]]
    year = calendar.periods_a_year
    ends = np.array([final, calendar.after(final)])
    if calendar.tick == "period":
        turns = calendar.label(ends[1]).endswith(("W01", "P01", " 1", " 13", " 53", " 54"))
    else:
        months = months_of(ends) if calendar.tick == "day" else ends
        if months[0] > months_of(np.int64(clock.now(None)[0])):
            return True
        turns = months[0] // 12 < months[1] // 12
    return bool(turns and year and ahead.size < year - 1)


def with_gaps(sales: Sales, gaps: str | None, log: bool) -> Sales:
    """Count, or fill with zeros, the open periods after a product's first that have no demand."""
    calendar = sales.calendar
    observed = sales.observed
    times = calendar.times
    step = calendar.step
    last = times[observed[-1]]
    present = ~np.isnan(sales.demand)
    start = times[present.argmax(axis=1)]
    if gaps == "zero":
        check_size(len(present), (last - start.min()) // step + 1)
    elif gaps or (last - start.min()) // step > 1_000_000:
        return sales
    grid = np.arange(last, start.min() - 1, -step)[::-1]
    grid = grid[~np.isin(grid % 7, calendar.closed) | np.isin(grid, times[observed])]
    if gaps is None and log:
        if (closed := grid.size - observed.size) > 0:
            sales.notes.append(
                f"Periods with no sale at all count as closed: {closed:,}. "
                "If they were open, give --gaps zero."
                + " Sales so sparse may be better planned with --period week or month."
                * bool(calendar.daily and closed > observed.size)
            )
        return sales
    if gaps is None:
        expected = grid.size - np.searchsorted(grid, start - step // 2)
        lacking = (expected - present.sum(axis=1)).clip(0)
        if lacking.any() and (count := int(lacking[~sales.stopped(last + 1)].sum())):
            sales.notes.append(
                f"Periods with no figure count as missing, not as zero: {count:,}. "
                "If they mean that nothing sold, give --gaps zero."
            )
        return sales
    every = np.union1d(times, grid)
    if ((last - every) % step).any() or not np.diff(times).all():
        raise ValueError("--gaps zero needs dates that are evenly spaced")

    def widened(values: Floats) -> Floats:
        wide = np.full((len(values), every.size), np.nan)
        wide[:, np.searchsorted(every, times)] = values
        return wide

    sales = sales.mapped(widened)
    sales.demand[np.isnan(sales.demand) & (every >= start[:, None]) & np.isin(every, grid)] = 0.0
    return replace(sales, calendar=replace(calendar, times=every))
