"""From a file or a DataFrame to `Sales`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from regret._checks import Floats, Ints, Mask
from regret._results import Progress
from regret.sales.cancelled import leave_out_cancelled
from regret.sales.cells import (
    Cells,
    as_matrix,
    blanks_mean_none,
    once_each,
    read_demands,
    refuse_returns,
)
from regret.sales.columns import vocabulary
from regret.sales.columns.layout import find_layout
from regret.sales.columns.products import find_products
from regret.sales.columns.side_columns import SOLD_OUT, SideColumns, row_numbers
from regret.sales.matrix import Failure, Sales, check_size, none_left
from regret.sales.options import Reading
from regret.sales.time import logs
from regret.sales.time.calendar import Calendar
from regret.sales.time.gaps import with_gaps, without_idle_periods
from regret.sales.time.periods import read_periods
from regret.sales.time.unfinished import leave_out_unfinished
from regret.tables import names
from regret.tables.reading import naming, read_table
from regret.tables.table import Table, from_frame

_UNUSED_NAMED = 40  # columns; a table with more has a column a product


def load_sales(
    source: Any,
    reading: Reading,
    contexts: Sequence[str] = (),
    support: tuple[float, float] | None = None,
    *,
    extras: Mapping[str, str] | None = None,
    covariates: bool = False,
    progress: Progress | None = None,
) -> Sales:
    """Read a file, a DataFrame or a table. A bad cell costs only its product, unless none is left.

    `extras` maps a flag to the column that it names. With `covariates`, the columns that are left
    over and might explain demand are read too.
    """
    wanted = contexts, support, extras or {}, covariates
    if not isinstance(source, str | os.PathLike):
        return _sales(source if isinstance(source, Table) else from_frame(source), reading, *wanted)
    with naming(source):
        how = {
            name: getattr(reading, name)
            for name in ("encoding", "delimiter", "sheet", "header_row")
        }
        table = read_table(source, vocabulary.is_known, progress=progress, **how)
        return _sales(table, reading, *wanted)


def _sales(
    table: Table,
    reading: Reading,
    contexts: Sequence[str],
    support: tuple[float, float] | None,
    extras: Mapping[str, str],
    covariates: bool,
) -> Sales:
    context_columns = [names.find(name, table.names, "--context") for name in contexts]
    extra_columns = {flag: names.find(name, table.names, flag) for flag, name in extras.items()}
    reserved = [*context_columns, *extra_columns.values()]
    layout = find_layout(table, reading, reserved)
    if reserved and layout.across:
        flag = "--context" if contexts else next(iter(extras))
        raise ValueError(f"{flag} needs a row for each date, not a column")
    products, product, notes = find_products(layout)
    sold_out = np.zeros(len(product), dtype=bool)
    if SOLD_OUT in extra_columns:
        sold_out = row_numbers(layout, extra_columns[SOLD_OUT], reading, SOLD_OUT) > 0
    cells = Cells(layout, products, product, [*layout.table.notes, *layout.notes, *notes], sold_out)
    demand, calendar, period, present = _demand(cells, reading)
    if support is not None:
        outside = (demand < support[0]) | (demand > support[1])
        fault = f"which puts demand outside --support {support[0]:g} {support[1]:g}"
        cells.refuse(outside[product, period] & present, lambda i: cells.holding(i, fault))
    used, failures = _usable(cells, demand, period)

    reserved += cells.read
    side = SideColumns(cells, reading, period, calendar, used)
    sales = Sales(
        products=[products[i] for i in np.flatnonzero(used)],
        demand=demand if used.all() else demand[used],
        calendar=calendar,
        contexts=[side.context(column) for column in context_columns],
        failures=failures,
        columns=layout.describe(),
        notes=cells.notes,
        extras={flag: side.extra(column, flag) for flag, column in extra_columns.items()},
        covariates=side.covariates(reserved) if covariates else [],
        rows=side.rows() if extras else None,
        keys=tuple(table.names[i] for i in layout.by),
    )
    taken = {*layout.date, *layout.by, *layout.demand, *reserved}
    read = {covariate.name for covariate in sales.covariates}
    if unused := [n for i, n in enumerate(table.names) if i not in taken and n not in read]:
        cells.notes.append(f"Columns not used: {names.listed(unused, _UNUSED_NAMED)}.")
    return with_gaps(
        replace(sales, unused=tuple(unused)),
        reading.gaps,
        log=layout.log or reading.period is not None,
    )


def _demand(cells: Cells, reading: Reading) -> tuple[Floats, Calendar, Ints, Mask]:
    """The matrix of demand and its calendar; each cell's column in it, and whether it counted."""
    log = cells.layout.log or reading.period is not None
    repeats = "sum" if log else reading.duplicates
    values = read_demands(cells, reading)
    if reading.cancelled != "keep":
        leave_out_cancelled(cells, values, summed=repeats == "sum")
    if repeats != "sum":
        refuse_returns(cells, reading, values)
        cells.mend(values, values < 0, "negative", "--negative", reading.negative)
    calendar, period = read_periods(cells, reading, values)
    unsold = blanks_mean_none(cells, reading)
    values[unsold] = 0.0
    blank = np.isnan(values)
    if cells.layout.log:  # a day in part says nothing of which weekdays are closed
        leave_out_unfinished(cells, calendar, reading, period, values)
        calendar = without_idle_periods(cells, calendar, period, values)
    else:  # zeros that stand for the future would hide which period is the last
        calendar = without_idle_periods(cells, calendar, period, values)
        leave_out_unfinished(cells, calendar, reading, period, values)
    if log and reading.duplicates not in (None, "sum"):
        values = once_each(cells, values, period, reading.duplicates or "")
    if reading.period is not None:
        calendar, period = logs.coarser(cells, calendar, reading, period, values)
    check_size(len(cells.products), calendar.times.size)
    demand = as_matrix(cells, values, period, calendar.times.size, repeats)
    if repeats == "sum" and (values < 0).any():
        _net(cells, demand, values, period, reading.negative or ("zero" if log else None))
    if log and reading.gaps != "missing":
        logs.fill_open_periods(cells, demand, period, values, blank, unsold)
    if (size := calendar.size(calendar.times)).max() > 1:
        demand /= size
    return demand, calendar, period, ~np.isnan(values) & (period >= 0)


def _net(cells: Cells, demand: Floats, values: Floats, period: Ints, remedy: str | None) -> None:
    """Returns have been set against sales; deal with the periods in which they are the greater."""
    demand[np.abs(demand) < 1e-9] = 0.0  # what rounding leaves of a sale that was returned
    negative = demand < 0
    returns = (values < 0) & (period >= 0)
    excess = returns & negative[cells.product, period]
    if netted := int(returns.sum() - excess.sum()):
        cells.notes.append(f"Returns, taken off their periods' sales: {netted:,}.")
    if remedy is None:
        cells.mend(values, excess, "negative", "--negative", None)
    elif count := int(negative.sum()):
        first = cells.place(np.argmax(excess))
        cells.notes.append(
            f"Periods with negative net sales, read as {remedy}: {count:,} ({first})."
        )
    demand[negative] = 0.0 if remedy == "zero" else np.nan


def _usable(cells: Cells, demand: Floats, period: Ints) -> tuple[Mask, list[Failure]]:
    """Which products can get an order, and why the others cannot."""
    used = np.asarray(~np.isnan(demand).all(axis=1))
    if not used.all():
        # A line of text under the table has neither demand nor a date, and is no product.
        listed = np.bincount(cells.product[period >= 0], minlength=used.size) > 0
        for i in np.flatnonzero(listed & ~used).tolist():
            cells.errors.setdefault(i, f"{cells.products[i]!r} has no demand in any period")
    used[list(cells.errors)] = False
    failures = [Failure(cells.products[i], error) for i, error in sorted(cells.errors.items())]
    if not used.any():
        raise none_left(failures)
    return used, failures
