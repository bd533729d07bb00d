"""Columns that stand beside demand, laid out like it: contexts, extras and covariates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from regret._checks import Floats
from regret.sales import vocabulary
from regret.sales.cells import Cells
from regret.sales.matrix import Context
from regret.tables import names
from regret.tables.numerals import MISSING, NUMBER_LIKE, read_numbers
from regret.tables.table import matches

MAX_COVARIATES = 20
_YES, _NO = r"y|yes|true|t|x|ja|j|oui|s[ií]|wahr|vrai|✓", r"n|no|false|f|nein|non|falsch|faux"


@dataclass(frozen=True)
class SideColumns:
    cells: Cells
    decimal: str | None
    matrix: Callable[[Floats, str], Floats]  # from a value a cell, and how to combine repeats

    def context(self, column: int) -> Context:
        table = self.cells.table
        codes = table.codes[:, column]
        missing = matches(table.texts, MISSING)
        numeric = matches(table.texts, NUMBER_LIKE)[codes].sum() > (~missing[codes]).sum() / 2
        if numeric:
            values = self._numbers(column, "--context")
        else:
            folded = pc.utf8_lower(table.texts).dictionary_encode()
            values = np.where(missing, np.nan, folded.indices.to_numpy())[codes]
        return Context(table.names[column], self._laid_out(values, "last"), bool(numeric))

    def extra(self, column: int, flag: str) -> Context:
        values = self._numbers(column, flag)
        how = "max" if np.isin(values[~np.isnan(values)], (0, 1)).all() else "sum"
        return Context(self.cells.table.names[column], self._laid_out(values, how), True)

    def covariates(self, reserved: Sequence[int], demand: Floats) -> list[Context]:
        table, layout = self.cells.table, self.cells.layout
        taken = {*layout.date, *layout.by, *layout.demand, *reserved}
        barred = f"{vocabulary.DATE} {vocabulary.DEMAND} id total revenue"
        found = []
        for column, name in enumerate(table.names):
            if layout.across or column in taken or names.mentions(name, barred):
                continue
            try:
                found.append(Context(name, self._laid_out(self._numbers(column, ""), "mean"), True))
            except ValueError:
                continue
        return found[:MAX_COVARIATES]

    def rows(self) -> Floats:
        return self._laid_out(np.asarray(self.cells.table.rows, dtype=float), "first")

    def _numbers(self, column: int, flag: str) -> Floats:
        table = self.cells.table
        codes = table.codes[:, column]
        values, unreadable = read_numbers(table, [column], self.decimal)
        for value, pattern in ((1.0, _YES), (0.0, _NO)):
            said = unreadable & matches(table.texts, pattern)
            values[said], unreadable[said] = value, False
        if unreadable.any():
            row = np.argmax(unreadable[codes])
            found = f"{table.place(row, column)} holds {table.text(codes[row])!r}"
            raise ValueError(f"{found}, which is not a number; mend it, or drop it from {flag}")
        return values[codes]

    def _laid_out(self, values: Floats, how: str) -> Floats:
        return self.matrix(np.broadcast_to(values[:, None], self.cells.product.shape), how)
