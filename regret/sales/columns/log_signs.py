"""Signs that a table's rows are single sales: receipts, times of day, and baskets."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from regret._checks import Floats, Ints
from regret.sales.columns import vocabulary
from regret.sales.columns.evidence import ENOUGH
from regret.sales.columns.kinds import Kinds
from regret.sales.columns.vocabulary import CODE, RECEIPT, only
from regret.sales.options import Reading
from regret.sales.time import clock
from regret.tables.dates import spelled_apart
from regret.tables.table import BLANK, Codes

_MOST_TRIED = 8  # columns


class LogSigns:
    """`time` numbers each row's date; `date` and `free` are the columns of dates and the rest."""

    def __init__(self, kinds: Kinds, time: Ints, date: list[int], free: list[int]) -> None:
        self.kinds = kinds
        self.evidence = kinds.evidence
        self.table = kinds.evidence.table
        self.time = time
        self.date = date
        self.free = free
        self._receipts: dict[int, bool] = {}

    @cached_property
    def has_receipts(self) -> bool:
        """Whether a column is named as a receipt's number. "Order" alone may be a quantity."""
        evidence = self.evidence
        called = evidence.called(only(RECEIPT, f"{CODE}|de|del|di|du|sales|pos"))
        coded = evidence.mentioning(CODE) & ~evidence.called("(number|no|nr|num) .*")
        return any(
            coded[i] or evidence.wordy[i] or evidence.running()[i]
            for i in self.free
            if called[i] and evidence.filled[i] and (coded[i] or self.names_rows(i))
        )

    def has_tickets(self, reading: Reading) -> bool:
        """Whether a column of any name holds references such as #1001 or A-17.

        Plain numbers may be a saved index, so they count only if the rows are to be added up.
        """
        evidence = self.evidence
        summed = reading.duplicates == "sum" or reading.period is not None
        fitting = (evidence.wordy | (evidence.running() & summed)) & ~self.kinds.clock
        texts = [i for i in self.free if fitting[i]]
        return any(
            evidence.share(i, r"\S*\d\S*") > 0.9 and self.names_rows(i) for i in texts[:_MOST_TRIED]
        )

    def references(self) -> Iterator[int]:
        """The columns that may number the receipts."""
        evidence = self.evidence
        fitting = evidence.mentioning(RECEIPT) | (evidence.wordy & ~self.kinds.clock)
        for i in [i for i in self.free if fitting[i]][: 3 * _MOST_TRIED]:
            if evidence.share(i, r"\S*\d\S*") > 0.9 and self.names_rows(i):
                yield i

    def names_rows(self, column: int) -> bool:
        """Whether each value keeps to one date, as a receipt's number does."""
        if column not in self._receipts:
            codes = self.table.codes[:, column]
            some = np.empty(len(self.table.texts), np.int32)
            some[codes] = self.time
            filled = codes != BLANK
            same = np.count_nonzero((some[codes] == self.time) & filled)
            many = self.time.max() >= 3 and filled.sum() >= max(ENOUGH, codes.size / 2)
            self._receipts[column] = bool(many and same >= 0.9 * filled.sum())
        return self._receipts[column]

    @cached_property
    def baskets(self) -> bool:
        """Whether most columns of counts are often blank, as when each is a product in a log."""
        evidence = self.evidence
        if evidence.named(range(len(self.table.names)), vocabulary.DEMAND):
            return False
        counts = (evidence.numeric > 0) & ~(evidence.wordy | self.kinds.measure | self.kinds.code)
        counts[self.date] = False
        sparse = counts & (evidence.filled < 0.8 * len(evidence.rows))
        return sparse.sum() >= max(2, counts.sum() / 2)

    @property
    def by_the_hour(self) -> bool:
        """Whether the times are on the hour or its quarters, as totals are and single sales not."""
        sample = self.evidence.sample
        column = self.clock_column
        if column is None or self.has_receipts:
            return False
        return not (clock.minutes(sample.texts.take(sample.codes[:, column])) % 15 > 0).any()

    @cached_property
    def clock_column(self) -> int | None:
        """The column whose times of day differ from row to row, if there is one."""
        for i in [*self.date, *(i for i in self.free if self.kinds.clock[i])]:
            times = self._minutes(self.table.codes[self.evidence.rows, i], i in self.date)
            if np.unique(times[~np.isnan(times)]).size > 2:
                return i
        return None

    def minutes(self, rows: Ints, zone: str | None) -> Floats:
        """The time of day of each of `rows`, in minutes, from the `clock_column`."""
        column = self.clock_column
        return self._minutes(self.table.codes[rows, column], column in self.date, zone)

    def _minutes(self, codes: Codes, with_dates: bool, zone: str | None = None) -> Floats:
        texts = self.table.texts.take(codes)
        if zone and with_dates:
            texts = clock.local_times(spelled_apart(texts), zone, str)
        times = clock.minutes(texts)
        return clock.minutes_in_numbers(texts, with_dates) if np.isnan(times).all() else times
