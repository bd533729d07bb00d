"""From a file or a DataFrame to `Sales`."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from regret._checks import Floats
from regret._results import Progress
from regret.sales import vocabulary
from regret.sales.calendar import Calendar
from regret.sales.cells import Cells, as_matrix, read_demands, read_periods, refuse_stray_date
from regret.sales.layout import find_layout
from regret.sales.matrix import Failure, Sales, none_left
from regret.sales.options import Reading
from regret.sales.products import find_products
from regret.sales.side_columns import SideColumns
from regret.tables import names
from regret.tables.reading import naming, read_table
from regret.tables.table import Table, from_frame, matches

MAX_MATRIX = 120_000_000  # products × distinct dates
_MENTIONS_TOTAL = rf"(.* )?({vocabulary.TOTAL})( .*)?"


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
        return _sales(read_table(source, vocabulary.is_known, **how), reading, *wanted)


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
    table = _without_totals(table, reading)
    layout = find_layout(table, reading, reserved)
    if reserved and layout.across:
        flag = "--context" if contexts else next(iter(extras))
        raise ValueError(f"{flag} needs a row for each date, not a column")
    products, product, notes = find_products(table, layout)
    if len(set(products)) < len(products):
        raise ValueError(f"two products are called {Counter(products).most_common(1)[0][0]!r}")
    shape = (len(table.codes), len(layout.demand))
    cells = Cells(table, layout, np.broadcast_to(product, shape), [*table.notes, *notes])
    _note_unused(cells, reserved)
    values = read_demands(cells, reading)
    times, period, dated = read_periods(cells, reading, values, len(products))
    if dated and reading.gaps is None:
        refuse_stray_date(cells, values, times, period)
    if len(products) * times.size > MAX_MATRIX:
        raise ValueError(
            f"{len(products):,} products by {times.size:,} dates is above the limit of "
            f"{MAX_MATRIX:,}; check --by, or split the table"
        )

    def matrix(values: Floats, repeats: str | None) -> Floats:
        return as_matrix(cells, values, period, (len(products), times.size), repeats)

    demand = matrix(values, reading.duplicates)
    if support is not None:
        outside = ((demand < support[0]) | (demand > support[1]))[cells.product, period]
        span = f"--support {support[0]:g} {support[1]:g}"
        cells.refuse(
            outside & (period >= 0) & ~np.isnan(values),
            lambda i: f"{cells.holding(i)}, which puts demand outside {span}",
        )
    present = ~np.isnan(demand)
    used = present.sum(axis=1) > 0
    # A line of text under the table has neither demand nor a date, and is no product.
    listed = np.bincount(cells.product[period >= 0], minlength=len(products)) > 0
    for i in np.flatnonzero(listed & ~used).tolist():
        cells.errors.setdefault(i, f"{products[i]!r} has no demand in any period")
    used[list(cells.errors)] = False
    failures = [Failure(products[i], error) for i, error in sorted(cells.errors.items())]
    if not used.any():
        raise none_left(failures)

    calendar = Calendar.of(times, present[used], dated)
    side = SideColumns(cells, reading.decimal_mark, lambda v, how: matrix(v, how)[used])
    sales = Sales(
        [products[i] for i in np.flatnonzero(used)],
        demand[used],
        calendar,
        [side.context(column) for column in context_columns],
        failures,
        layout.describe(table),
        cells.notes,
        {flag: side.extra(column, flag) for flag, column in extra_columns.items()},
        side.covariates(reserved, values) if covariates else [],
        side.rows() if extras else None,
    )
    return _with_gaps(sales, reading.gaps)


def _without_totals(table: Table, reading: Reading) -> Table:
    """Drop the rows labelled as totals, unless they carry a date as a product's rows do."""
    labelled = np.flatnonzero(matches(table.texts, _MENTIONS_TOTAL)[table.codes].any(axis=1))
    if not 0 < labelled.size < len(table.codes):
        return table
    others = np.delete(np.arange(len(table.codes)), labelled)
    try:
        date = find_layout(table.keep(others[:2000]), reading).date
    except ValueError:
        return table  # the caller finds the layout again, and says what is wrong
    if date:
        texts = table.texts.take(table.codes[labelled, date[-1]])
        labelled = labelled[matches(texts, rf"{_MENTIONS_TOTAL}|\D*")]
    else:  # with no date to go by, "Total Care" is a product
        labelled = labelled[
            matches(table.texts, vocabulary.TOTAL)[table.codes[labelled]].any(axis=1)
        ]
    if not labelled.size:
        return table
    rows = names.listed([str(row) for row in table.rows[labelled]]).replace("'", "")
    kept = np.delete(np.arange(len(table.codes)), labelled)
    return table.noting(f"Left out the totals in row {rows}.").keep(kept)


def _note_unused(cells: Cells, contexts: list[int]) -> None:
    layout, titles = cells.layout, cells.table.names
    unused = set(range(len(titles))) - {*layout.date, *layout.by, *layout.demand, *contexts}
    if unused:
        cells.notes.append(
            f"Columns not used: {names.listed([titles[i] for i in sorted(unused)])}."
        )


def _with_gaps(sales: Sales, gaps: str | None) -> Sales:
    """Count, or fill with zeros, the periods after a product's first that have no demand."""
    times, step = sales.calendar.times, sales.calendar.step
    last = times[sales.observed[-1]]
    present = ~np.isnan(sales.demand)
    start = times[present.argmax(axis=1)]
    if gaps != "zero":
        count = int(((last - start) // step + 1 - present.sum(axis=1)).clip(0).sum())
        if count and gaps is None:
            sales.notes.append(
                f"Periods with no figure count as missing, not as zero: {count:,}. "
                "If they mean that nothing sold, give --gaps zero."
            )
        return sales
    every = np.union1d(times, np.arange(last, start.min() - 1, -step))
    if ((last - every) % step).any() or not np.diff(times).all():
        raise ValueError("--gaps zero needs dates that are evenly spaced")
    if every.size * len(present) > MAX_MATRIX:
        raise ValueError(f"--gaps zero would make more than {MAX_MATRIX:,} figures")

    def widened(values: Floats) -> Floats:
        wide = np.full((len(values), every.size), np.nan)
        wide[:, np.searchsorted(every, times)] = values
        return wide

    sales = sales.mapped(widened)
    sales.demand[np.isnan(sales.demand) & (every >= start[:, None]) & (every <= last)] = 0.0
    return replace(sales, calendar=Calendar(every, sales.calendar.tick, step))
