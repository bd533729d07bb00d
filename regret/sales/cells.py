"""Read each demand cell, and lay the cells out by product and period.

A bad cell is held against its product alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from regret._checks import Floats, Ints, Mask
from regret.sales.columns.layout import Layout
from regret.sales.options import Reading
from regret.sales.time.calendar import Calendar
from regret.tables.numerals import read_numbers, without_currency
from regret.tables.table import BLANK, Table


@dataclass
class Cells:
    """The block of demand cells, and the first complaint about each product."""

    layout: Layout
    products: list[str]
    product: Ints
    notes: list[str]
    sold_out: Mask  # for each row
    errors: dict[int, str] = field(default_factory=dict)
    read: list[int] = field(default_factory=list)  # other columns that turned out to be of use
    days: Calendar | None = None  # the table's own calendar, if --period has made a coarser one

    @property
    def table(self) -> Table:
        return self.layout.table

    @property
    def columns(self) -> list[int]:
        """Where the cells are. Rows that are counted are known by their dates."""
        return self.layout.demand or self.layout.date[-1:]

    def place(self, cell: Any) -> str:
        row, column = divmod(cell, len(self.columns))
        return self.table.place(row, self.columns[column])

    def holding(self, cell: Any, fault: str) -> str:
        row, column = divmod(cell, len(self.columns))
        return self.table.holding(row, self.columns[column], fault)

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

    def mend(self, values: Floats, wrong: Mask, kind: str, flag: str, remedy: str | None) -> None:
        """Read the `wrong` cells as `remedy` says, or refuse their products."""
        values[wrong] = 0.0 if remedy == "zero" else np.nan
        if remedy:
            self.note(wrong, f"Cells that are {kind}, read as {remedy}")
        else:
            fault = f"which is {kind}; mend it, or give {flag} missing or {flag} zero"
            self.refuse(wrong, lambda i: self.holding(i, fault))


def read_demands(cells: Cells, reading: Reading) -> Floats:
    """Each cell's number, which may be negative; NaN where it is missing."""
    table = cells.table
    layout = cells.layout
    if not layout.demand:
        values = np.ones(cells.product.shape)
        assert layout.stamps is not None
        undated = np.flatnonzero(layout.stamps.index[:, 0] < 0)
        footers = (table.codes[undated] != BLANK).sum(axis=1) < min(2, len(table.names))
        values[undated[footers]] = np.nan
    else:
        if layout.evidence.in_currency[layout.demand].any():
            table = table.respelled(layout.demand, without_currency)
        numbers, unreadable = read_numbers(table, layout.demand, reading.decimal_mark)
        codes = table.codes[:, layout.demand]
        values = numbers[codes]
        if table.uncomputed.size:
            cells.refuse(np.isin(codes, table.uncomputed), lambda i: cells.holding(i, ""))
        cells.mend(values, unreadable[codes], "not a number", "--non-numeric", reading.non_numeric)
        said = np.isnan(numbers) & ~unreadable
        said[BLANK] = False
        cells.note(said[codes], "Cells such as NA, read as missing")
        blank = (codes == BLANK) & (layout.finder.time >= 0)[:, None]
        if table.errors_are_blank:
            cells.note(blank, "Blank cells, which in this format may be errors (xlsx shows them)")
        elif layout.log and len(layout.demand) == 1 and not layout.finder.signs.baskets:
            cells.note(blank, "Lines without a quantity")
    _refuse_unnamed(cells, ~np.isnan(values), chosen=reading.by is not None)
    return values


def refuse_returns(cells: Cells, reading: Reading, values: Floats) -> None:
    """Where rows repeat a product and date, a negative one is likely a return, to be netted."""
    layout = cells.layout
    negative = values < 0
    undecided = reading.negative is None and reading.duplicates is None and layout.date
    if undecided and negative.any() and layout.finder.repeats(layout.by):
        flags = "--duplicates sum"
        if _may_be_single_sales(cells, layout.finder.repeats(layout.by)):
            flags = f"--period day (or week, or month) if each row is a sale, or else {flags},"
        fault = f"which is negative; give {flags} to add up each date's sales and returns"
        cells.refuse(negative, lambda i: cells.holding(i, fault))


def _refuse_unnamed(cells: Cells, present: Mask, chosen: bool) -> None:
    """Columns that the user chose may be blank in part, and so may a log's places; others not."""
    table = cells.table
    finder = cells.layout.finder
    by = cells.layout.by
    if cells.layout.log and not chosen:
        by = [i for i in by if finder.kinds.product[i]] or by
    blank = table.codes[:, by] == BLANK
    if not blank.any():
        return
    unnamed = present & (np.all if chosen else np.any)(blank, axis=1)[:, None]
    if not unnamed.any():
        return
    remedy = "choose the columns with --by"
    if instead := finder.without_blanks(cells.layout.by, np.asarray(present.any(axis=1))):
        remedy = f"give --by {','.join(table.names[i] for i in instead)!r}"

    def complaint(cell: Any) -> str:
        row = cell // present.shape[1]
        where = table.place(row, by[blank[row].argmax()])
        return f"{where} is blank; fill it in on every row, or {remedy}"

    # Merged cells name a product on its first row only, so every product would lose rows.
    if unnamed.sum() > present.sum() / 4:
        raise ValueError(complaint(unnamed.argmax()))
    cells.refuse(unnamed, complaint)


def as_matrix(
    cells: Cells, values: Floats, period: Ints, width: int, repeats: str | None
) -> Floats:
    """A row a product. Cells of one period are combined as `repeats` says, or else refused."""
    valid = ~np.isnan(values) & (period >= 0)
    slots = (cells.product * width + period)[valid]
    kept = values[valid]
    matrix = np.full((len(cells.products), width), np.nan)
    flat = matrix.ravel()
    flat[slots] = kept
    filled = ~np.isnan(flat)
    if np.count_nonzero(filled) == slots.size:
        return matrix
    if repeats in ("sum", "mean"):
        flat[filled] = 0.0
        np.add.at(flat, slots, kept)
        if repeats == "mean":
            flat[filled] /= np.bincount(slots, minlength=flat.size)[filled]
    elif repeats:
        combined = pd.Series(kept).groupby(slots, sort=False).agg(repeats)
        flat[combined.index] = combined.to_numpy()
    else:
        earlier = np.full(values.shape, -1)
        earlier[valid] = pd.Series(np.flatnonzero(valid)).groupby(slots).transform("first")
        repeated = valid & (earlier != np.arange(values.size).reshape(values.shape))
        advice = _advice(cells, int(repeated.sum()) / slots.size)
        cells.refuse(repeated, lambda i: f"{_repeat(cells, i, earlier.flat[i])}; {advice}")
    return matrix


def once_each(cells: Cells, values: Floats, period: Ints, repeats: str) -> Floats:
    """`values` whose sum, over the cells of a product and period, is their first, last or mean."""
    slots = np.where(np.isnan(values), -1, cells.product * (period.max() + 2) + period + 1).ravel()
    if repeats == "mean":
        return values / pd.Series(slots).groupby(slots).transform("size").to_numpy().reshape(
            values.shape
        )
    return values * ~pd.Index(slots).duplicated(repeats).reshape(values.shape)


def _repeat(cells: Cells, cell: int, earlier: int) -> str:
    table = cells.table
    layout = cells.layout
    if layout.across:
        return f"{cells.place(cell)} repeats {cells.place(earlier)}"
    row, first = (i // len(cells.columns) for i in (cell, earlier))
    where = table.place(row, layout.date[-1])
    text = table.text(table.codes[row, layout.date[-1]])
    return f"{where} is a duplicate of the date in row {table.rows[first]} ({text})"


def _may_be_single_sales(cells: Cells, share: float) -> bool:
    """Whether the dates are days, and a product often has several rows on one, or often none."""
    layout = cells.layout
    stamps = layout.stamps
    if stamps is None or stamps.kind != "date" or layout.across:
        return False
    daily = np.diff(np.sort(stamps.numbers)).min(initial=7) < 4
    return bool(daily and (share > 0.1 or layout.finder.density(layout.by) < 0.5))


def blanks_mean_none(cells: Cells, reading: Reading) -> Mask:
    """In a log with a column a product, the empty cells of what a sale did not include."""
    layout = cells.layout
    none = np.zeros(cells.product.shape, dtype=bool)
    if not layout.demand or not (layout.demand[1:] or layout.finder.signs.baskets):
        return none
    if not (layout.log or (reading.period and layout.finder.repeats(layout.by) > 0.1)):
        return none
    evidence = layout.evidence
    empty = (evidence.sample.codes[:, layout.demand] == BLANK).sum()
    if (evidence.numbers[:, layout.demand] == 0).sum() > empty:  # this table writes its zeros
        return none
    return (cells.table.codes[:, layout.demand] == BLANK) & (layout.finder.time >= 0)[:, None]


def _advice(cells: Cells, share: float) -> str:
    """What to do when this `share` of the cells repeat a product and period."""
    layout = cells.layout
    evidence = cells.layout.evidence
    combine = "give --duplicates sum, mean, first or last"
    whole = [i for i in layout.finder.free if i not in layout.demand and not evidence.fractional[i]]
    few = [i for i in whole[:50] if evidence.variety[i] * 4 <= len(evidence.rows)]
    if more := layout.finder.telling_apart(layout.by, False, few, barred=layout.demand):
        by = ",".join(cells.table.names[i] for i in [*layout.by, *more])
        return f"give --by {by!r} if that tells products apart, or else {combine}"
    if _may_be_single_sales(cells, share):
        return f"if each row is a sale, give --period day (or week, or month); or else {combine}"
    return f"{combine}, or tell products apart with --by"
