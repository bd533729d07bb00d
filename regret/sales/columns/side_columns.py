"""Columns that stand beside demand, laid out like it: contexts, extras and covariates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from regret._checks import Floats, Ints, Mask
from regret.sales.cells import Cells, as_matrix, once_each
from regret.sales.columns import vocabulary
from regret.sales.columns.layout import Layout
from regret.sales.columns.quantities import DemandFinder
from regret.sales.columns.vocabulary import NO, YES
from regret.sales.matrix import Context
from regret.sales.options import Reading
from regret.sales.time import logs
from regret.sales.time.calendar import Calendar
from regret.tables import names
from regret.tables.numerals import (
    MISSING,
    NUMBER_LIKE,
    read_numbers,
    without_currency,
    without_percent,
)
from regret.tables.table import matches

MAX_COVARIATES = 20
_COVARIATE_CELLS = 60_000_000  # in all
FORECAST = "--forecast"
SOLD_OUT = "--sold-out"


def row_numbers(layout: Layout, column: int, reading: Reading, flag: str) -> Floats:
    """Each row's number in the column that `flag` names. 25% is 0.25; yes and no are 1 and 0."""
    table = layout.table
    evidence = layout.evidence
    if evidence.in_currency[column]:
        table = table.respelled([column], without_currency)
    elif evidence.in_percent[column] and flag != FORECAST:
        table = table.respelled([column], without_percent)
    codes = table.codes[:, column]
    values, unreadable = read_numbers(table, [column], reading.decimal_mark)
    odd = np.flatnonzero(unreadable)
    for value, pattern in ((1.0, YES), (0.0, NO)) if flag != FORECAST else ():
        said = odd[matches(table.texts.take(odd), pattern)]
        values[said] = value
        unreadable[said] = False
    if unreadable.any():
        fault = f"which is not a number; mend it, or drop it from {flag}"
        raise ValueError(table.holding(np.argmax(unreadable[codes]), column, fault))
    return values[codes]


@dataclass(frozen=True)
class SideColumns:
    cells: Cells
    reading: Reading
    period: Ints
    calendar: Calendar
    used: Mask

    @property
    def width(self) -> int:
        return self.calendar.times.size

    def context(self, column: int) -> Context:
        table = self.cells.table
        index, codes = pd.factorize(table.codes[:, column])
        texts = table.texts.take(codes)
        missing = matches(texts, MISSING)
        bare = without_percent(without_currency(texts))
        numeric = matches(bare, NUMBER_LIKE)[index].sum() > (~missing[index]).sum() / 2
        if numeric:
            values = self._numbers(column, "--context")
        else:
            folded = pc.utf8_lower(texts).dictionary_encode()
            values = np.where(missing, np.nan, folded.indices.to_numpy())[index]
        how = "mean" if numeric and self.reading.period else "last"
        return Context(table.names[column], self._laid_out(values, how), bool(numeric))

    def extra(self, column: int, flag: str) -> Context:
        amount = flag == FORECAST
        values = self._numbers(column, flag)
        how = "sum" if amount or not np.isin(values[~np.isnan(values)], (0, 1)).all() else "max"
        stamps = self.cells.layout.stamps
        repeats = self.reading.duplicates
        by_cell = np.broadcast_to(values[:, None], self.period.shape)
        if stamps is not None and repeats in ("first", "last", "mean"):
            by_cell = once_each(self.cells, by_cell, stamps.index, repeats)
        matrix = as_matrix(self.cells, by_cell, self.period, self.width, how)[self.used]
        if amount:  # the forecast of half a week is not that of the week
            matrix[:, self._partial(values)] = np.nan
        return Context(
            self.cells.table.names[column], np.ceil(matrix) if how == "max" else matrix, True
        )

    def covariates(self, reserved: Sequence[int]) -> list[Context]:
        """The columns left over that could be known before a period's demand, and explain it."""
        layout = self.cells.layout
        found: list[Context] = []
        taken = {*layout.date, *layout.by, *layout.demand, *reserved}
        columns = [i for i in range(len(layout.table.names)) if i not in taken]
        if layout.across or not columns:
            return []
        most = min(MAX_COVARIATES, _COVARIATE_CELLS // (self.used.size * self.width))
        for column in self._plausible(columns):
            if len(found) < most and (values := self._covariate(column)) is not None:
                found.append(
                    Context(layout.table.names[column], self._laid_out(values, "mean"), True)
                )
        return found

    def rows(self) -> Floats:
        return self._laid_out(np.asarray(self.cells.table.rows, dtype=float), "first")

    def _plausible(self, columns: list[int]) -> list[int]:
        layout = self.cells.layout
        evidence = self.cells.layout.evidence
        reasons = DemandFinder(evidence, layout.by, layout.log, self.reading, []).reasons
        known = evidence.mentioning(vocabulary.KNOWN_AHEAD)
        outcome = evidence.mentioning(vocabulary.OUTCOME) | evidence.running(layout.by) & ~known
        outcome |= evidence.mentioning(f"{vocabulary.QUANTITY}|{vocabulary.SALES}") & ~known
        # In a wide table, "Bread price" does not hold for the other products.
        products = [f" {' '.join(names.words(layout.table.names[i]))} " for i in layout.demand]

        def follows_demand(i: int) -> bool:
            if len(layout.demand) > 1:
                title = f" {' '.join(names.words(layout.table.names[i]))} "
                return any(product in title for product in products)
            return any(evidence.multiple(i, k, layout.by) for k in layout.demand)

        # Unnamed numbers beside the products that were picked from a wide table are the others.
        picked = self.reading.demand is not None and not layout.by
        picked = picked and not evidence.named(layout.demand, vocabulary.DEMAND)
        return [
            i
            for i in columns
            if not outcome[i]
            and (
                reasons[i] in ("weather", vocabulary.CIRCUMSTANCE)
                or (reasons[i] == "money" and known[i])
                or (
                    not reasons[i]
                    and (not picked or np.nanmax(evidence.numbers[:, i], initial=0) <= 1)
                )
            )
            and not follows_demand(i)
        ]

    def _covariate(self, column: int) -> Floats | None:
        table = self.cells.table
        evidence = self.cells.layout.evidence
        sparse = evidence.filled[column] < len(evidence.rows) / 3
        words = evidence.wordy[column] or not evidence.filled[column]
        if words and not sparse and evidence.share(column, f"{YES}|{NO}|{MISSING}") < 1:
            return None
        try:
            values = self._numbers(column, "")
        except ValueError:
            if not (words and sparse):
                return None
            index, codes = pd.factorize(table.codes[:, column])
            values = 1.0 * ~matches(table.texts.take(codes), MISSING)[index]
        ones = np.fmin.reduce(values) == np.fmax.reduce(values) == 1
        discounts = evidence.mentioning(vocabulary.DISCOUNT)[column] and not (values == 0).any()
        discounts &= not evidence.mentioning(vocabulary.PRICE)[column]
        if ones or discounts or (sparse and words):
            values = np.nan_to_num(values)  # only the days that are special are marked
        return values if np.fmin.reduce(values) < np.fmax.reduce(values) else None

    def _numbers(self, column: int, flag: str) -> Floats:
        return row_numbers(self.cells.layout, column, self.reading, flag)

    def _partial(self, values: Floats) -> Mask:
        """The weeks or months in which the days that have `values` begin or end."""
        days = self.cells.days
        stamps = self.cells.layout.stamps
        if days is None or stamps is None or stamps.kind != "date":
            return np.zeros(self.width, dtype=bool)
        index = stamps.index[~np.isnan(values), 0]
        dates = np.unique(stamps.numbers[index[index >= 0]]).astype(np.int64)
        if not dates.size:
            return np.zeros(self.width, dtype=bool)
        partial = logs.partial_periods(days, dates, self.reading.period or "")
        return np.isin(self.calendar.times, partial)

    def _laid_out(self, values: Floats, how: str) -> Floats:
        by_cell = np.broadcast_to(values[:, None], self.period.shape)
        return as_matrix(self.cells, by_cell, self.period, self.width, how)[self.used]
