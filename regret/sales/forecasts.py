"""The user's own forecasts, laid out like the sales and added up over the horizon."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regret import _checks
from regret._checks import Floats, Ints, Mask
from regret._results import Progress
from regret.sales.columns import vocabulary
from regret.sales.columns.side_columns import FORECAST
from regret.sales.forecast_tables import Records, cutoff_column, read_records, sales_within
from regret.sales.loading import load_sales
from regret.sales.matrix import MAX_MATRIX, Sales
from regret.sales.options import Reading
from regret.tables import names
from regret.tables.frames import as_pandas, is_frame
from regret.tables.reading import naming, read_table
from regret.tables.table import Table, from_frame

FLAG = FORECAST
MAX_PERIODS = 100_000  # from the first sale to the end of the last forecast

RowName = Callable[[int], str]  # from `Records.row`


@dataclass(frozen=True)
class _Periods:
    """The open periods, numbered in order: those of the sales, their gaps, and the future."""

    times: Ints
    terms: Ints  # how many of them the horizon covers that starts at each
    of_column: Ints


@dataclass(frozen=True)
class Forecasts:
    """`values[product, column]` forecasts all demand over the horizon that starts at that column.

    It is NaN where there is no forecast. If `dated`, cutoffs show that each was made beforehand.
    """

    values: Floats
    dated: bool
    _sales: Sales
    _periods: _Periods
    _records: Records  # with `time` as the number of the period
    _row_name: RowName

    def missing(self, product: int, column: int) -> str:
        """Why `values[product, column]` is NaN."""
        records = self._records.keep(self._records.product == product)
        name = self._sales.products[product]
        label = self._sales.calendar.label
        start = self._periods.of_column[column]
        block = range(start, start + self._periods.terms[start])
        times = self._periods.times
        for period in block:
            here = records.keep(records.time == period)
            if np.isnan(here.value).all():
                lack = f"no forecast of {name!r} for {label(times[period])}"
                if here.row.size:
                    return f"{self._row_name(here.row[0])} has {lack}; fill it in"
                return f"there is {lack}; add a row for it"
        return (
            f"no one cutoff forecasts {name!r} from {label(times[start])} to "
            f"{label(times[block[-1]])}; forecast at least as far ahead as --horizon"
        )


def load_with_forecasts(
    source: Any,
    forecast: Any,
    reading: Reading,
    horizon: int,
    contexts: Sequence[str] = (),
    support: tuple[float, float] | None = None,
    *,
    extras: Mapping[str, str] | None = None,
    progress: Progress | None = None,
) -> tuple[Sales, Forecasts]:
    """The sales, with the future periods that have forecasts; and those forecasts.

    `forecast` is a column of `source`, a DataFrame, or a list of DataFrames to stack. `horizon`
    counts closed weekdays too, which add nothing and need no forecast.
    """
    horizon = _checks.whole(horizon, "horizon", most=MAX_PERIODS)
    extras = dict(extras or {})
    if not isinstance(forecast, str):
        sales = load_sales(source, reading, contexts, support, extras=extras, progress=progress)
        return _summed(*_from_frames(sales, forecast, reading), horizon)
    is_file = isinstance(source, str | os.PathLike)
    with naming(source) if is_file else nullcontext():
        table = _read(source, forecast, reading, progress) if is_file else from_frame(source)
        model = names.find(forecast, table.names, FLAG)
        if cutoff_column(table) is None:
            sales = load_sales(table, reading, contexts, support, extras=extras | {FLAG: forecast})
            return _summed(*_from_column(sales), horizon)
        if table.names[model] in ("y", reading.demand):
            raise ValueError(f"{FLAG} names the demand, {forecast!r}; name a model's column")
        actuals = sales_within(table, model, reading, [*contexts, *extras.values()])
        sales = load_sales(actuals, reading, contexts, support, extras=extras)
        records, _ = read_records(table, sales, reading, model)
        rows = table.rows
        return _summed(sales, records, lambda row: f"row {rows[row]}", horizon)


def _read(path: Any, column: str, reading: Reading, progress: Progress | None) -> Table:
    return read_table(
        path,
        lambda title: title == column or vocabulary.is_known(title),
        encoding=reading.encoding,
        delimiter=reading.delimiter,
        sheet=reading.sheet,
        header_row=reading.header_row,
        progress=progress,
    )


def _from_column(sales: Sales) -> tuple[Sales, Records, RowName]:
    extras = dict(sales.extras)
    values = extras.pop(FLAG).values
    rows = np.full(values.shape, np.nan) if sales.rows is None else sales.rows
    if len(rows) > 1 and (rows[0] == rows[1]).any():
        raise ValueError(
            f"{FLAG} names one column, but there is a column for each product; give the sales a "
            "row for each product and date, or in Python give a table of forecasts"
        )
    product, column = np.nonzero(~(np.isnan(values) & np.isnan(rows)))
    time = sales.calendar.times[column]
    where = rows[product, column]
    unsaid = np.full(time.size, np.nan)
    records = Records(product, time, unsaid, values[product, column], np.arange(time.size))
    return replace(sales, extras=extras), records, lambda i: f"row {where[i]:.15g}"


def _from_frames(sales: Sales, frames: Any, reading: Reading) -> tuple[Sales, Records, RowName]:
    frames = list(frames) if isinstance(frames, list | tuple) else [frames]
    if not frames or not all(map(is_frame, frames)):
        raise ValueError("forecast must be a column's name, a DataFrame, or a list of DataFrames")
    frames = list(map(as_pandas, frames))
    titles = [f"forecast table {i + 1}" if frames[1:] else "forecast" for i in range(len(frames))]
    parts = []
    labels = []
    notes = list[str]()
    starts = np.cumsum([0, *map(len, frames)])
    for frame, title, start in zip(frames, titles, starts, strict=False):
        with naming(title):
            table = from_frame(frame)
            records, said = read_records(table, sales, reading)
        parts.append(vars(replace(records, row=records.row + start)).values())
        labels.append(table.rows)
        notes += said[: not notes]

    def row_name(row: int) -> str:
        i = int(np.searchsorted(starts, row, "right")) - 1
        return f"{titles[i]}: row {labels[i][row - starts[i]]}"

    records = Records(*map(np.concatenate, zip(*parts, strict=True)))
    return replace(sales, notes=[*sales.notes, *notes]), records, row_name


def _summed(
    sales: Sales, records: Records, row_name: RowName, horizon: int
) -> tuple[Sales, Forecasts]:
    records = records.keep(records.time >= sales.calendar.times[0])
    given = ~np.isnan(records.value)
    if not given.any():
        first, last = map(sales.calendar.label, sales.calendar.times[sales.observed[[0, -1]]])
        raise ValueError(f"{FLAG}: there are no forecasts for {first} to {last}, or later")
    latest = np.argmax(np.where(given, records.time, records.time.min() - 1))
    sales, periods = _extended(sales, records.time[latest], row_name(records.row[latest]), horizon)
    dated = bool((given & ~np.isnan(records.cutoff)).any())
    if dated:
        sales, records = _with_last_cutoff(sales, records)
    records = _numbered(sales, records, periods, row_name)
    made = _in_order(sales, records.keep(~np.isnan(records.value)), periods, row_name)
    terms = periods.terms[made.time]
    amounts = made.value / sales.calendar.size(periods.times)[made.time]
    starts = np.flatnonzero(_complete(made, terms))
    totals = amounts[starts]
    for step in range(1, terms[starts].max(initial=1)):
        longer = terms[starts] > step
        totals[longer] += amounts[starts[longer] + step]
    values = np.full((len(sales.products), periods.times.size), np.nan)
    values[made.product[starts], made.time[starts]] = totals  # the latest cutoff comes last
    return sales, Forecasts(values[:, periods.of_column], dated, sales, periods, records, row_name)


def _extended(sales: Sales, end: int, row: str, horizon: int) -> tuple[Sales, _Periods]:
    """`sales` with a column for each open period up to `end`, and all periods that blocks cover."""
    calendar = sales.calendar
    observed = sales.observed
    first, last = calendar.times[observed[[0, -1]]]
    size = int(calendar.positions(np.array([end, calendar.times[-1]])).max()) + horizon
    if size > MAX_PERIODS or size * len(sales.products) > MAX_MATRIX:
        raise ValueError(
            f"{row} forecasts {calendar.label(end)}, which with --horizon {horizon} makes "
            f"{size:,} periods, too many to hold; check the date"
        )
    walked = [int(first)]
    while calendar.positions(np.array(walked[-1:]))[0] < size:
        walked.append(calendar.after(walked[-1]))
    places = calendar.positions(np.array(walked))
    is_open = np.isin(calendar.positions(calendar.times), places)
    is_open[: observed[0]] = is_open[observed] = True
    kept = calendar.times[is_open]
    # Where a date of the sales has slipped off the grid, it names its period.
    added = np.array(walked)[~np.isin(places, calendar.positions(kept))]
    times = np.union1d(kept, added)
    columns = np.union1d(kept, added[(added > last) & (added <= end)])

    def widened(values: Floats) -> Floats:
        wide = np.full((len(values), columns.size), np.nan)
        wide[:, np.searchsorted(columns, kept)] = values[:, is_open]
        return wide

    if not np.array_equal(columns, calendar.times):
        sales = replace(sales.mapped(widened), calendar=replace(calendar, times=columns))
    places = calendar.positions(times)
    terms = np.searchsorted(places, places + horizon) - np.arange(times.size)
    return sales, _Periods(times, terms, np.searchsorted(times, columns))


def _with_last_cutoff(sales: Sales, records: Records) -> tuple[Sales, Records]:
    """Beside cutoffs, a row without one is the next forecast, made after the last sale."""
    last = sales.calendar.times[::-1][np.isnan(sales.demand[:, ::-1]).argmin(axis=1)]
    unsaid = np.isnan(records.cutoff)
    known = last[records.product]
    past = unsaid & (records.time <= known) & ~np.isnan(records.value)
    if past.any():
        note = f"Forecasts of past periods that have no cutoff were left out: {past.sum():,}."
        sales = replace(sales, notes=[*sales.notes, note])
    cutoff = np.where(unsaid, known + 0.5, records.cutoff)
    return sales, replace(records, cutoff=cutoff).keep(~past)


def _numbered(sales: Sales, records: Records, periods: _Periods, row_name: RowName) -> Records:
    """With the number of its open period in place of each time."""
    calendar = sales.calendar
    times = periods.times
    distinct, index = np.unique(records.time, return_inverse=True)
    places = calendar.positions(times)
    wanted = calendar.positions(distinct)
    period = np.searchsorted(places, wanted).clip(max=times.size - 1)
    is_open = places[period] == wanted
    usual = np.bincount(times % calendar.step).argmax()
    on_grid = (times[period] == distinct) | (distinct % calendar.step == usual)
    for i in np.flatnonzero(~on_grid[index] & ~np.isnan(records.value))[:1]:
        raise ValueError(
            f"{row_name(records.row[i])} forecasts {calendar.label(records.time[i])}, but the "
            f"sales come by the {calendar.name(calendar.step)}, the nearest dated "
            f"{calendar.label(times[period[index[i]]])}; date the forecasts as the sales are"
        )
    return replace(records, time=period[index]).keep((is_open & on_grid)[index])


def _in_order(sales: Sales, records: Records, periods: _Periods, row_name: RowName) -> Records:
    """Sorted by product, cutoff and period, each once."""
    records = replace(records, cutoff=np.nan_to_num(records.cutoff))
    records = records.keep(np.lexsort((records.time, records.cutoff, records.product)))
    repeats = _follows(records, np.arange(records.time.size - 1), 1, 0)
    for i in np.flatnonzero(repeats & (np.diff(records.value) != 0))[:1]:
        raise ValueError(
            f"{row_name(records.row[i + 1])} and {row_name(records.row[i])} differ on "
            f"{sales.products[records.product[i]]!r} for "
            f"{sales.calendar.label(periods.times[records.time[i]])}; keep one forecast, or say "
            "when each was made in a column called 'cutoff'"
        )
    return records.keep(np.append(True, ~repeats)[: records.time.size])


def _complete(records: Records, terms: Ints) -> Mask:
    """Which records start a block whose other terms all come from the same cutoff."""
    starts = np.arange(terms.size)
    further = np.minimum(terms - 1, terms.size - 1 - starts)
    return (further == terms - 1) & _follows(records, starts, further, further)


def _follows(records: Records, starts: Ints, entries: Any, periods: Any) -> Mask:
    """Whether the record `entries` further on has the same source, and is `periods` later."""
    ends = starts + entries
    return (
        (records.product[ends] == records.product[starts])
        & (records.cutoff[ends] == records.cutoff[starts])
        & (records.time[ends] == records.time[starts] + periods)
    )
