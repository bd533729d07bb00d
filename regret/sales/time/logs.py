"""Add up a log's rows, or a table's days, into days, weeks or months."""

import numpy as np

from regret._checks import Floats, Ints
from regret.sales.cells import Cells
from regret.sales.options import Reading
from regret.sales.time import clock
from regret.sales.time.calendar import DAYS, Calendar, months_of
from regret.tables.dates import day_text
from regret.tables.table import Mask

_MONDAY = 4  # days since 1970, modulo 7
_DAYS_COMPARED = 15


def without_partial_days(cells: Cells, calendar: Calendar, period: Ints, values: Floats) -> None:
    """Blank the first and the last day, if the export starts late or ends early in them."""
    count, column = calendar.times.size, cells.layout.finder.clock_column
    if column is None or count < 8 or not calendar.daily:
        return
    table, day = cells.table, period[:, 0]
    rows = np.bincount(day + 1, minlength=count + 1)[1:]
    for days, sign in ((np.arange(count), -1), (np.arange(count)[::-1], 1)):
        edge, others = days[0], days[1:_DAYS_COMPARED]
        if rows[edge] > 0.7 * np.median(rows[others]):
            continue
        near = np.flatnonzero(np.isin(day, days[:_DAYS_COMPARED]))
        times = sign * clock.minutes(table.texts.take(table.codes[near, column]))
        last = np.full(count, np.nan)
        np.fmax.at(last, day[near], times)
        # An hour before the earliest closing, and more where closing times are scattered.
        if last[edge] < last[others].min() - max(60, last[others].std()):
            values[day == edge] = np.nan
            hour, minute = divmod(int(abs(last[edge])), 60)
            cells.notes.append(
                f"Left out {day_text(calendar.times[edge])}, whose rows "
                f"{'end' if sign > 0 else 'start'} at {hour:02}:{minute:02}."
            )


def coarser(
    cells: Cells, calendar: Calendar, reading: Reading, period: Ints, values: Floats
) -> tuple[Calendar, Ints]:
    """The calendar that --period asks for, and each cell's index. Partial periods are blanked."""
    span, fine = reading.period or "day", period
    days = DAYS.get(calendar.tick, calendar.period_days)
    if days is not None and days * calendar.step == DAYS[span]:
        return calendar, period
    if calendar.tick != "day" or (DAYS[span] < calendar.step and not cells.layout.log):
        raise ValueError(
            f"--period {span} cannot be made from a table with one figure per "
            f"{calendar.name(calendar.step)}; leave it out"
        )
    if span == "day":
        return calendar, period
    known = np.flatnonzero(np.bincount(period[~np.isnan(values)] + 1)[1:])
    if not known.size:
        return calendar, period
    dates = calendar.times[known]

    def holding(days: Ints) -> Ints:
        return months_of(days) if span == "month" else days - (days - _MONDAY) % 7

    gaps = np.diff(dates)
    if gaps.size and gaps.min() > 3 and not cells.layout.log:
        _check_even(np.unique(holding(dates), return_counts=True)[1], span, gaps)
    before, after = dates[0] - calendar.step, calendar.after(dates[-1])
    while before % 7 in calendar.closed:
        before -= 1
    if gaps.size and gaps.min() > 8:  # halves of months
        before, after = dates[0] - gaps.max(), dates[-1] + gaps.max()
    times, index = np.unique(holding(calendar.times), return_inverse=True)
    result = Calendar(times, *(("month", 1) if span == "month" else ("day", 7)))
    period = np.append(index, -1)[period]
    first, last = holding(dates[[0, -1]])
    partial = np.intersect1d([first, last], holding(np.array([before, after])))
    if partial.size:
        values[np.isin(period, np.searchsorted(times, partial))] = np.nan
        if np.isnan(values).all():
            raise ValueError(f"the dates cover no whole {span}; give --period day")
        listed = " and ".join(map(result.label, partial))
        cells.notes.append(f"Left out the partial {span}{'s' * (partial.size > 1)} of {listed}.")
    if not cells.layout.log and reading.gaps != "zero":
        _without_unfinished(cells, fine, period, values)
    return result, period


def _check_even(counts: Ints, span: str, gaps: Ints) -> None:
    if counts.size > 2 and np.ptp(counts[1:-1]):
        raise ValueError(
            f"--period {span} would make uneven periods of figures that are {np.median(gaps):g} "
            "days apart; leave it out"
        )


def _without_unfinished(cells: Cells, fine: Ints, period: Ints, values: Floats) -> None:
    """A sum that lacks the figure of a day on which there was trade would be too small."""
    blank = np.isnan(values)
    traded = np.bincount(fine[~blank] + 1, minlength=fine.max() + 2) > 0
    if cells.layout.finder.repeats(cells.layout.by) > 0.1 or not blank.any():
        return
    slots = cells.product * (period.max() + 1) + period
    lacking = blank & (fine >= 0) & traded[fine + 1]
    unfinished = np.isin(slots, slots[lacking]) & ~blank & (fine >= 0)
    if unfinished.any():
        values[unfinished] = np.nan
        advice = "if a blank means that nothing sold, give --gaps zero"
        if np.isnan(values).all():
            raise ValueError(f"every period has a blank day; {advice}")
        cells.notes.append(f"Sums that lack a day count as missing; {advice}.")


def fill_open_periods(
    cells: Cells, demand: Floats, period: Ints, values: Floats, blank: Mask
) -> None:
    """A product sold nothing in an open period without its row. Where none sold, it was closed."""
    evident = values > 0 if cells.layout.log else ~np.isnan(values)
    trading = np.bincount(period[evident] + 1, minlength=demand.shape[1] + 1)[1:] > 0
    demand[:, ~trading] = np.nan
    rows, count = ~np.isnan(demand), np.cumsum(trading)
    first = rows.argmax(axis=1)
    last = rows.shape[1] - 1 - rows[:, ::-1].argmax(axis=1)
    pace = rows.sum(axis=1) / (count[last] - count[first] + 2)
    # A product whose first sale comes later than its pace explains is new.
    new = (1 - pace) ** (count[first] - 1).clip(0) < 0.01
    absent = ~rows & trading & (np.arange(trading.size) >= (first * new)[:, None])
    absent[cells.product[blank & (period >= 0)], period[blank & (period >= 0)]] = False
    # One that sold only in a partial period has zeros to show; a line of text has nothing.
    absent[np.bincount(cells.product[~blank], minlength=len(demand)) == 0] = False
    demand[absent] = 0.0
