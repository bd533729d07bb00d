"""Read each demand cell's value and period. A bad cell is held against its product alone."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from regret._checks import Floats, Ints
from regret.sales.layout import Layout, date_parts, row_groups
from regret.sales.options import Reading
from regret.tables.dates import day_text, read_dates
from regret.tables.numerals import read_numbers
from regret.tables.table import BLANK, Mask, Table


@dataclass
class Cells:
    """The block of demand cells, and the first complaint about each product."""

    table: Table
    layout: Layout
    product: Ints
    notes: list[str]
    errors: dict[int, str] = field(default_factory=dict)

    def place(self, cell: Any) -> str:
        row, column = divmod(cell, len(self.layout.demand))
        return self.table.place(row, self.layout.demand[column])

    def holding(self, cell: Any) -> str:
        row, column = divmod(cell, len(self.layout.demand))
        text = self.table.text(self.table.codes[row, self.layout.demand[column]])
        return f"{self.place(cell)} holds {text[:40]!r}"

    def refuse(self, which: Mask, complaint: Callable[[Any], str]) -> None:
        cells = np.flatnonzero(which)
        products, first = np.unique(self.product.flat[cells], return_index=True)
        for product, cell in zip(products.tolist(), cells[first], strict=True):
            if product not in self.errors:
                self.errors[product] = complaint(cell)

    def note(self, which: Mask, what: str) -> None:
        if count := int(which.sum()):
            first = self.place(np.argmax(which))
            self.notes.append(f"{what}: {count:,} ({'first in ' if count > 1 else ''}{first}).")


def read_demands(cells: Cells, reading: Reading) -> Floats:
    table, layout = cells.table, cells.layout
    numbers, unreadable = read_numbers(table, layout.demand, reading.decimal_mark)
    codes = table.codes[:, layout.demand]
    values = numbers[codes]
    for kind, flag, wrong, remedy in (
        ("not a number", "--non-numeric", unreadable[codes], reading.non_numeric),
        ("negative", "--negative", values < 0, reading.negative),
    ):
        values[wrong] = 0.0 if remedy == "zero" else np.nan
        if remedy:
            cells.note(wrong, f"Cells that are {kind}, read as {remedy}")
        else:
            advice = f", which is {kind}; mend it, or give {flag} missing or {flag} zero"
            cells.refuse(wrong, lambda i, advice=advice: cells.holding(i) + advice)  # type: ignore[misc]
    said = np.isnan(numbers) & ~unreadable
    said[BLANK] = False
    cells.note(said[codes], "Cells such as NA, read as missing")
    _refuse_unnamed(cells, ~np.isnan(values), chosen=reading.by is not None)
    return values


def _refuse_unnamed(cells: Cells, present: Mask, chosen: bool) -> None:
    """Columns that the user chose may be blank in part; ones that were guessed may not."""
    table, by = cells.table, cells.layout.by
    if not by:
        return
    blank = table.codes[:, by] == BLANK
    unnamed = present & (np.all if chosen else np.any)(blank, axis=1)[:, None]

    def complaint(cell: Any) -> str:
        row = cell // present.shape[1]
        where = table.place(row, by[blank[row].argmax()])
        return f"{where} is blank; fill it in on every row, or choose the columns with --by"

    # Merged cells name a product on its first row only, so every product would lose rows.
    if unnamed.sum() > present.sum() / 4:
        raise ValueError(complaint(unnamed.argmax()))
    cells.refuse(unnamed, complaint)


def read_periods(
    cells: Cells, reading: Reading, values: Floats, products: int
) -> tuple[Ints, Ints, bool]:
    """The distinct times; each cell's index into them, or -1; and whether they are dates."""
    table, layout = cells.table, cells.layout
    if not (layout.date or layout.across):
        # Rows are in order, so each product's last row is the latest period.
        rows = pd.Series(cells.product[:, 0]).groupby(cells.product[:, 0])
        age = rows.cumcount(ascending=False).to_numpy()[:, None]
        if layout.by and products > 1 and not age.any():
            raise ValueError(
                "every product has one row, and there are no dates; give --date or --by"
            )
        return np.arange(age.max() + 1) + 1, np.broadcast_to(age.max() - age, values.shape), False

    if layout.across:
        texts, index = [table.names[i] for i in layout.demand], np.arange(values.shape[1])[None]
        spelled = pa.array(texts)
    else:
        index, first = row_groups(table.codes[:, layout.date])
        index, spelled = index[:, None], _date_texts(table, layout.date, first)

    def place(i: int) -> str:
        return "the row of names" if layout.across else table.place(first[i], layout.date[-1])

    title = table.names[layout.date[0]] if layout.date else ""
    when, dated = read_dates(spelled, title, reading.date_order, place)
    if not dated:
        _check_numbering(when, place)
    known = np.isfinite(when)

    def complaint(cell: int) -> str:
        row = cell // values.shape[1]
        where = place(0) if layout.across else table.place(row, layout.date[-1])
        text = spelled[int(np.broadcast_to(index, values.shape).flat[cell])].as_py()
        found = f"holds {text[:40]!r}, which is not a date" if text else "has no date"
        return f"{where} {found}; write it like 2024-01-31, or check --date and --date-order"

    cells.refuse(~known[index] & ~np.isnan(values), complaint)
    if not known.any():
        raise ValueError(complaint(0))
    times = np.unique(when[known])
    period = np.where(known, np.searchsorted(times, when), -1)[index]
    return times.astype(np.int64), np.broadcast_to(period, values.shape), dated


def refuse_stray_date(cells: Cells, values: Floats, times: Ints, period: Ints) -> None:
    """A mistyped year would make every other figure look ancient."""
    if times.size > 3 and times[-1] - times[-2] > max(times[-2] - times[0], 366):
        cells.refuse(
            (period == times.size - 1) & ~np.isnan(values),
            lambda i: (
                f"{cells.place(i)} is dated {day_text(times[-1])}, long after all other "
                "dates; mend it, or give --gaps missing if it is right"
            ),
        )


def _date_texts(table: Table, columns: list[int], rows: Ints) -> pa.Array:
    if len(columns) == 1:
        return table.texts.take(table.codes[rows, columns[0]])
    parts = date_parts(table, columns)
    if len(parts) < len(columns) or "year" not in parts:
        raise ValueError(
            "--date takes one column, or columns called year, month and day, or year and week"
        )
    words = [
        [
            ("W" if part == "week" and text.isdecimal() else "") + text
            for text in table.words(table.codes[rows, i])
        ]
        for part, i in parts.items()
    ]
    return pa.array(["-".join(fields) for fields in zip(*words, strict=True)])


def _check_numbering(numbers: Floats, place: Callable[[int], str]) -> None:
    """Weeks 51, 52, 1, 2 would be sorted into the wrong order."""
    steps = np.diff(numbers)
    wraps = np.isin(numbers[:-1], (12, 52, 53)) & (numbers[1:] == 1)
    if wraps.any() and (steps[~wraps] > 0).all() and numbers.size > 2:
        raise ValueError(
            f"{place(int(np.argmax(wraps)) + 1)} starts again from 1; add a column for the year, "
            "or give --date none to take the rows in order"
        )


def as_matrix(
    cells: Cells, values: Floats, period: Ints, shape: tuple[int, int], repeats: str | None
) -> Floats:
    valid = ~np.isnan(values) & (period >= 0)
    slots, kept = (cells.product * shape[1] + period)[valid], values[valid]
    matrix = np.full(shape, np.nan)
    matrix.ravel()[slots] = kept
    if np.count_nonzero(~np.isnan(matrix)) == slots.size:
        return matrix
    groups = pd.Series(kept).groupby(slots, sort=False)
    if repeats:
        combined = groups.agg(repeats)
        matrix.ravel()[combined.index] = combined.to_numpy()
        return matrix
    earlier = np.full(values.shape, -1)
    earlier[valid] = pd.Series(np.flatnonzero(valid)).groupby(slots).transform("first")
    table, layout = cells.table, cells.layout

    def complaint(cell: int) -> str:
        row, first = (i // values.shape[1] for i in (cell, earlier.flat[cell]))
        if layout.across:
            where = f"{cells.place(cell)} repeats {cells.place(earlier.flat[cell])}"
        else:
            text = table.text(table.codes[row, layout.date[-1]])
            where = table.place(row, layout.date[-1])
            where += f" is a duplicate of the date in row {table.rows[first]} ({text})"
        combine = "give --duplicates sum, mean, first or last"
        differing = np.flatnonzero(table.codes[row] != table.codes[first]).tolist()
        if others := sorted(set(differing) - {*layout.date, *layout.by, *layout.demand}):
            by = ",".join(table.names[i] for i in [*layout.by, others[0]])
            return f"{where}; give --by {by!r} if that tells products apart, or else {combine}"
        return f"{where}; {combine}, or tell products apart with --by"

    cells.refuse(valid & (earlier != np.arange(values.size).reshape(values.shape)), complaint)
    return matrix
