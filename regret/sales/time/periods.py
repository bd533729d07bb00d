"""Give each demand cell its period, and the table its calendar."""

from dataclasses import replace

import numpy as np
import pandas as pd

from regret._checks import Floats, Ints
from regret.sales.cells import Cells
from regret.sales.columns import vocabulary
from regret.sales.columns.evidence import row_groups
from regret.sales.options import Reading
from regret.sales.time import fiscal, numbering
from regret.sales.time.calendar import DAYS, Calendar, first_days_of
from regret.sales.time.stamps import Stamps
from regret.tables.dates import day_text
from regret.tables.numerals import read_numbers
from regret.tables.weeks import iso_monday

_SAMPLED_PRODUCTS = 2000
_WEEKS = vocabulary.only("weeks|wochen|semaines|semanas", "of|in|no|number|period|month")


def read_periods(cells: Cells, reading: Reading, values: Floats) -> tuple[Calendar, Ints]:
    """The calendar, and each cell's index into its times, or -1."""
    stamps = cells.layout.stamps
    if stamps is None:
        return _in_order(cells)
    cells.notes.extend(stamps.notes)
    _refuse_undated(cells, stamps, values, skip=reading.undated == "skip")
    if stamps.kind == "date":
        index = stamps.index
        calendar = Calendar(stamps.numbers.astype(np.int64), "day", 1)
    else:
        index, calendar = _numbered(cells, stamps, reading)
    times, period = np.unique(calendar.times, return_inverse=True)
    period = np.broadcast_to(np.append(period, -1)[index], values.shape)
    calendar = replace(calendar, times=times)
    if calendar.tick != "day":
        return calendar, period
    if reading.gaps is None:
        _refuse_stray_date(cells, values, times, period)
    return _dated(cells, reading, values, times, period), period


def _in_order(cells: Cells) -> tuple[Calendar, Ints]:
    """Each product's last row is the latest period."""
    rows = pd.Series(cells.product[:, 0]).groupby(cells.product[:, 0])
    age = rows.cumcount(ascending=False).to_numpy()[:, None]
    if cells.layout.by and len(age) > 1 and not age.any():
        raise ValueError(
            "every product has one row, and there are no dates; name them with --date, or name a "
            "column for each period with --demand, or give --by none if the rows are periods"
        )
    calendar = Calendar(np.arange(age.max() + 1) + 1, "period", 1)
    return calendar, np.broadcast_to(age.max() - age, cells.product.shape)


def _refuse_undated(cells: Cells, stamps: Stamps, values: Floats, skip: bool) -> None:
    table = cells.table
    layout = cells.layout
    undated = (stamps.index < 0) & ~np.isnan(values)
    remedy = "check --date and --date-order"
    if undated.mean() < 0.25:
        remedy = "give --undated skip to leave out such rows"

    def complaint(cell: int) -> str:
        row, column = divmod(cell, values.shape[1])
        where = "the row of names"
        text = table.names[cells.columns[column]]
        if layout.date:
            where = table.place(row, layout.date[-1])
            text = "-".join(table.words(table.codes[row, layout.date]))
        found = f"holds {text[:40]!r}, which is not a date" if text else "has no date"
        return f"{where} {found}; write it like 2024-01-31, or {remedy}"

    if not stamps.numbers.size:
        raise ValueError(complaint(0))
    if skip:
        cells.note(undated, "Figures without a date, left out")
        values[undated] = np.nan
    else:
        cells.refuse(undated, complaint)


def _refuse_stray_date(cells: Cells, values: Floats, times: Ints, period: Ints) -> None:
    """A mistyped year would make every other figure look ancient."""
    if times.size > 3 and times[-1] - times[-2] > max(times[-2] - times[0], 366):
        stray = (period == times.size - 1) & ~np.isnan(values)
        cells.refuse(
            stray,
            lambda i: (
                f"{cells.place(i)} is dated {day_text(times[-1])}, long after all other "
                "dates; mend it, or give --gaps missing if it is right"
            ),
        )
        values[stray] = np.nan


def _dated(cells: Cells, reading: Reading, values: Floats, days: Ints, period: Ints) -> Calendar:
    layout = cells.layout
    if layout.log or reading.period:  # when one product sold says nothing about the period
        return Calendar.of(days, np.ones((1, days.size), dtype=bool), dated=True)
    valid = ~np.isnan(values) & (period >= 0)
    every = max(1, len(cells.products) // _SAMPLED_PRODUCTS)
    present = np.zeros((min(len(cells.products), 2 * _SAMPLED_PRODUCTS) + 1, days.size), dtype=bool)
    present[-1, period[valid]] = True
    sampled = valid & (cells.product % every == 0)
    present[cells.product[sampled] // every, period[sampled]] = True
    calendar = Calendar.of(days, present[:-1], dated=True)
    if every > 1 and np.diff(calendar.times[present[-1]]).min(initial=999) % calendar.step:
        calendar = min(calendar, Calendar.of(days, present, dated=True), key=_days_apart)
    if calendar.tick == "month" or np.diff(days).min(initial=999) < 8:
        return calendar
    totals = np.bincount(period[valid], values[valid], days.size).astype(float)
    title = cells.table.names[layout.date[0]] if layout.date else ""
    return fiscal.uneven(days, totals, title, cells.notes) or calendar


def _days_apart(calendar: Calendar) -> float:
    return DAYS[calendar.tick] * calendar.step


def _numbered(cells: Cells, stamps: Stamps, reading: Reading) -> tuple[Ints, Calendar]:
    """Each cell's index into the times of a calendar, which may repeat and be in any order."""
    kind = stamps.kind
    written = bool(stamps.years.any())
    if kind == "month" and stamps.numbers.max() == 13:
        kind = "period"
    lap = _laps(cells, stamps, reading)
    if not (written or lap.any()):
        times = stamps.numbers.astype(np.int64)
        return stamps.index, Calendar(times, "period", 1, period_days=DAYS.get(kind))

    # A number that starts again is another time, though it is spelled the same.
    index, pairs = pd.factorize(
        np.where(stamps.index < 0, np.nan, stamps.index * 1000 + lap).ravel()
    )
    index = index.reshape(stamps.index.shape)
    stamp, lap = np.divmod(pairs.astype(np.int64), 1000)
    years = stamps.years[stamp]
    numbers = stamps.numbers[stamp].astype(np.int64)
    iso = kind == "week" and written and not stamps.fiscal
    mended = (numbering.iso_years(years, numbers, lap) if iso else years + lap).astype(np.int64)
    if written and (mended != years).any():
        i = int(np.argmax(mended != years))
        cells.notes.append(
            f"{kind.capitalize()} {numbers[i]} of {years[i]:.0f} is taken to be in {mended[i]}, "
            "going by the periods round it."
        )
    if kind == "week" and written:
        _refuse_split_weeks(mended, numbers)
    real = not stamps.fiscal and mended.min() >= 1900 and mended.max() < 2200
    if real and kind in ("month", "quarter") and not cells.layout.evidence.called(_WEEKS).any():
        months = 12 * (mended - 1970) + (numbers - 1) * (3 if kind == "quarter" else 1)
        return index, Calendar(first_days_of(months), "day", 1)
    if real and kind == "week":
        mondays = list(map(iso_monday, mended.tolist(), numbers.tolist()))
        if None not in mondays:
            return index, Calendar(np.array(mondays), "day", 1)
        year = mended[mondays.index(None)]
        cells.notes.append(f"{year} has a 53rd week, so these are not ISO weeks and have no dates.")
    calendar = fiscal.Numbered.holding(mended, numbers, kind, written)
    if written and calendar.period_days == DAYS["month"]:
        calendar = _with_weeks(cells, calendar, index)
    return index, calendar


def _with_weeks(cells: Cells, calendar: fiscal.Numbered, index: Ints) -> fiscal.Numbered:
    """Twelve periods a year may be of four or five weeks, which only a column can tell."""
    table = cells.table
    evidence = cells.layout.evidence
    for column in np.flatnonzero(evidence.called(_WEEKS)).tolist():
        weeks = read_numbers(table, [column], ".")[0][table.codes[:, column]]
        known = np.isin(weeks, (4, 5, 6)) & (index[:, 0] >= 0)
        times = calendar.times[index[known, 0]]
        if known.mean() > 0.9 and np.unique(times % 3).size == 3:
            cells.notes.append(f"Demand is scaled by the length in {table.names[column]!r}.")
            cells.read.append(column)
            return calendar.lasting(times, weeks[known].astype(np.int64))
    cells.notes.append("Periods count as equally long; for 4-4-5, add a column called 'weeks'.")
    return calendar


def _laps(cells: Cells, stamps: Stamps, reading: Reading) -> Ints:
    """For each of `stamps.index`: how often the numbers have started again before it."""
    lap = np.zeros(stamps.index.shape, np.int64)
    known = stamps.index >= 0
    index = stamps.index[known]
    numbers = stamps.numbers[index]
    years = stamps.years[index]
    if numbers.max() > 53 or numbers.min() < 1 or cells.layout.log:
        return lap
    product = cells.product[: len(known), : known.shape[1]][known]
    group = row_groups(np.column_stack([product, years.astype(np.int64)]))[0]
    lap[known] = numbering.laps(numbers, group, years)
    if lap.max() >= 1000:
        return 0 * lap
    if lap.any() and not (cells.layout.across and len(known) == 1):
        # Rows that go through the year twice may be two shops, unless the year is written.
        twice = pd.Series(lap[known]).groupby([group, index]).transform("nunique").to_numpy() > 1
        few = stamps.numbers.size < 4 and not years.any()
        if few or not np.isin(numbers[twice], (1, 52, 53) if years.any() else ()).all():
            if reading.duplicates or years.any():
                return 0 * lap
            row = np.argmax(lap[:, 0] > 0)
            raise ValueError(
                f"{cells.table.place(row, cells.layout.date[-1])} starts again from "
                f"{stamps.numbers[stamps.index[row, 0]]:.0f}; add a column for the year, or give "
                "--date none to take the rows in order"
            )
    return lap


def _refuse_split_weeks(years: Ints, weeks: Ints) -> None:
    """Spreadsheets number weeks from 1 January, which cuts one week in two each year."""
    long = np.unique(years[weeks == 53])
    if weeks.min() == 0 or weeks.max() == 54 or (np.diff(long) < 4).any():
        sign = "a week 0" if weeks.min() == 0 else "a week 53 too often"
        raise ValueError(
            f"the weeks are uneven: there is {sign}, so they are cut at New Year; export dates or "
            "ISO weeks, or give --date none to take the rows as equal periods, oldest first"
        )
