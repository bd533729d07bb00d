"""Add up a log's rows, or a table's days, into days, weeks or months."""

import numpy as np

from regret._checks import Floats, Ints, Mask
from regret.sales.cells import Cells
from regret.sales.options import Reading
from regret.sales.time.calendar import DAYS, MONDAY, Calendar, months_of


def coarser(
    cells: Cells, calendar: Calendar, reading: Reading, period: Ints, values: Floats
) -> tuple[Calendar, Ints]:
    """The calendar that --period asks for, and each cell's index. Partial periods are blanked."""
    span = reading.period or "day"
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
    gaps = np.diff(dates)
    if gaps.size and gaps.min() > 3 and not cells.layout.log:
        _check_even(np.unique(_holding(dates, span), return_counts=True)[1], span, gaps)
    times, index = np.unique(_holding(calendar.times, span), return_inverse=True)
    result = Calendar(times, "month", 1) if span == "month" else Calendar(times, "day", 7)
    fine = period
    period = np.append(index, -1)[fine]
    cells.days = calendar
    partial = partial_periods(calendar, dates, span)
    if reading.unfinished == "keep":
        partial = partial[partial != _holding(dates[-1:], span)]
    if partial.size:
        values[np.isin(period, np.searchsorted(times, partial))] = np.nan
        if np.isnan(values).all():
            raise ValueError(f"the dates cover no whole {span}; give --period day")
        listed = " and ".join(map(result.label, partial))
        cells.notes.append(f"Left out the partial {span}{'s' * (partial.size > 1)} of {listed}.")
    if not cells.layout.log and reading.gaps != "zero":
        _without_lacking_days(cells, fine, period, values)
    return result, period


def partial_periods(calendar: Calendar, dates: Ints, span: str) -> Ints:
    """The first and last week or month of the ascending `dates`, if they miss an open day."""
    before = dates[0] - calendar.step
    while before % 7 in calendar.closed:
        before -= 1
    after = calendar.after(dates[-1])
    gaps = np.diff(dates)
    if gaps.size and gaps.min() > 8:  # halves of months
        before = dates[0] - gaps.max()
        after = dates[-1] + gaps.max()
    return np.intersect1d(_holding(dates[[0, -1]], span), _holding(np.array([before, after]), span))


def _holding(days: Ints, span: str) -> Ints:
    """The month, or the Monday of the week, that holds each of `days`."""
    return months_of(days) if span == "month" else days - (days - MONDAY) % 7


def _check_even(counts: Ints, span: str, gaps: Ints) -> None:
    if counts.size > 2 and np.ptp(counts[1:-1]):
        raise ValueError(
            f"--period {span} would make uneven periods of figures that are {np.median(gaps):g} "
            "days apart; leave it out"
        )


def _without_lacking_days(cells: Cells, fine: Ints, period: Ints, values: Floats) -> None:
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
    cells: Cells, demand: Floats, period: Ints, values: Floats, blank: Mask, unsold: Mask
) -> None:
    """A product sold nothing in an open period without its row. Where none sold, it was closed.

    `blank` are the cells without a figure, and `unsold` the zeros of sales of other products.
    """
    evident = values > 0 if cells.layout.log else ~np.isnan(values)
    if unsold.any():
        evident |= unsold & ~np.isnan(values)
        demand[demand == 0] = np.nan  # as if it had no row, so that a new product shows
    trading = np.bincount(period[evident] + 1, minlength=demand.shape[1] + 1)[1:] > 0
    demand[:, ~trading] = np.nan
    rows = ~np.isnan(demand)
    count = np.cumsum(trading)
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
