"""Which columns name a product, and whether the rows are single sales."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from regret._checks import Ints
from regret.sales.columns import vocabulary
from regret.sales.columns.evidence import ENOUGH, Evidence, row_groups
from regret.sales.columns.vocabulary import CODE, RECEIPT, only
from regret.sales.options import Reading
from regret.sales.time import clock
from regret.tables import names
from regret.tables.table import BLANK, Mask

_MOST_TRIED = 8


class KeyFinder:
    """`time` numbers each row's date, or is 0 throughout; `free` are the columns not yet taken."""

    def __init__(self, evidence: Evidence, time: Ints, date: list[int], free: list[int]) -> None:
        self.evidence, self.table = evidence, evidence.table
        self.time, self.date, self.free = time, date, free
        self._repeats: dict[frozenset[int], float] = {}
        self._receipts: dict[int, bool] = {}
        self._grouped: tuple[list[int], tuple[Ints, Ints]] | None = None

    def named(self) -> list[int]:
        """The columns whose names say that they are keys, from the widest to the narrowest."""
        titles, evidence = self.table.names, self.evidence
        keys = [i for i in evidence.named(self.free, vocabulary.KEY) if evidence.filled[i]]
        keys.sort(key=lambda i: (names.rank(titles[i], vocabulary.KEY), titles[i].casefold()))
        for i in keys[::-1]:
            others = [k for k in keys if k != i]
            if others and (self._names_rows(i) or self._adds_only_blanks(i, others)):
                keys = others
        return keys

    def find(self, reading: Reading, by: list[int] | None) -> tuple[list[int], bool]:
        """The keys, which are `by` if that is given; and whether the table is a log."""
        keys = self.named() if by is None else by
        logged = reading.count or self._has_receipts
        signs = int(self.clock_column is not None)
        signs += (signs or self.repeats(keys) > 0.1) and self._has_tickets(reading)
        if by is None and (logged or signs or self.repeats(keys)):
            if keys or logged or signs:
                keys = self._completed(keys)
            if not keys:
                keys = self.telling_apart([], logged or signs > 0)
                keys = keys or [i for i in self._completed([]) if self._texts[i] or reading.period]
        repeats = self.repeats(keys)
        log = logged or signs + (repeats > 0.1) >= 2
        log = log and reading.duplicates in (None, "sum")
        if by is None and (log or reading.period) and not self._has_product(keys) and repeats:
            keys = keys + self._lone_text(keys)
        return keys, bool(log)

    def groups(self, keys: Sequence[int]) -> tuple[Ints, Ints]:
        """`row_groups` of these columns. The last answer is kept: it is that of the products."""
        if self._grouped is None or self._grouped[0] != list(keys):
            self._grouped = list(keys), row_groups(self.table.codes[:, keys])
        return self._grouped[1]

    def repeats(self, keys: Sequence[int]) -> float:
        """The share of dated rows that repeat an earlier one's date and `keys`."""
        if frozenset(keys) not in self._repeats:
            dated = self.time >= 0
            group, first = self.groups(keys)
            slots, size = (
                (self.time * first.size + group)[dated],
                (self.time.max() + 1) * first.size,
            )
            if size > 50 * dated.size:
                distinct = np.unique(slots).size
            else:
                seen = np.zeros(size, dtype=bool)
                seen[slots] = True
                distinct = int(np.count_nonzero(seen))
            self._repeats[frozenset(keys)] = 1 - distinct / slots.size if slots.size else 0.0
        return self._repeats[frozenset(keys)]

    def telling_apart(
        self, keys: list[int], log: bool, numbers: Sequence[int] = (), barred: Sequence[int] = ()
    ) -> list[int]:
        """The fewest more columns that tell apart the rows of a date: texts, codes or `numbers`."""
        table = self.table
        usable = self._texts if log else self.evidence.wordy | self._codes
        columns = [
            i for i in self.free if (usable[i] or i in numbers) and i not in {*keys, *barred}
        ]
        columns = sorted(columns, key=lambda i: table.names[i].casefold())[:_MOST_TRIED]
        distinct = {i: table.distinct(table.codes[:, i]).size for i in columns}
        if self.date:  # a comment or an invoice number would make a product of every row
            columns = [i for i in columns if 1 < distinct[i] <= len(table.codes) / 2]
            columns = [i for i in columns if not self._names_rows(i) and not self._is_clock[i]]
        columns.sort(key=distinct.__getitem__)
        for count in range(4):
            for more in combinations(columns, count):
                room = np.prod([distinct[i] + 1.0 for i in more]) * (1 - self.repeats(keys))
                if room >= 0.999 and not self.repeats([*keys, *more]):
                    return list(more)
        return []

    def _completed(self, keys: list[int]) -> list[int]:
        """With a place and a product that are less plainly named, as "Lineitem name" is."""
        evidence, table = self.evidence, self.table

        def best(pattern: str) -> list[int]:
            fitting = evidence.mentioning(pattern) & (self._texts | evidence.called(only(pattern)))
            columns = [i for i in self.free if fitting[i] and evidence.filled[i] and i not in keys]

            def merit(i: int) -> tuple[float, ...]:
                codes = evidence.sample.codes[:, i]
                return (codes != BLANK).all(), np.unique(codes).size, not self._codes[i]

            columns = [i for i in columns if not self._names_rows(i)]
            return [max(columns, key=merit)] if columns else []

        placed = any(names.mentions(table.names[i], vocabulary.PLACE) for i in keys)
        keys = keys if placed else best(vocabulary.PLACE_LIKE) + keys
        return (
            keys
            if evidence.named(keys, vocabulary.PRODUCT)
            else keys + best(vocabulary.PRODUCT_LIKE)
        )

    def _has_product(self, keys: list[int]) -> bool:
        places = f"{vocabulary.PLACE_LIKE}|{'|'.join(vocabulary.PLACE.split())}"
        return not self.evidence.mentioning(places)[keys].all()

    def _lone_text(self, keys: list[int]) -> list[int]:
        """The one column that could name a log's products."""
        sample, titles = self.evidence.sample, self.table.names
        texts = [i for i in self.free if self._texts[i] and self.evidence.wordy[i]]
        texts = [i for i in texts if i not in keys and sample.distinct(sample.codes[:, i]).size > 1]
        # What every row of a date shares, such as the weather, is no product.
        texts = [
            i
            for i in texts[:_MOST_TRIED]
            if not self._names_rows(i) and self.repeats([*keys, i]) < self.repeats(keys)
        ]
        if len(texts) > 1:
            texts.sort(key=lambda i: -sample.distinct(sample.codes[:, i]).size)
            example = ",".join(titles[i] for i in [*keys, texts[0]])
            raise ValueError(
                f"{names.listed([titles[i] for i in texts])} could each name the product; choose, "
                f"as in --by {example!r}, or give --by none for one order in all"
            )
        return texts

    def _names_rows(self, column: int) -> bool:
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

    def _adds_only_blanks(self, column: int, others: list[int]) -> bool:
        """Whether this is a code that some products lack, beside their names."""
        codes = self.table.codes
        if (codes[:, column] != BLANK).all():
            return False
        return (
            row_groups(codes[:, others])[1].size == row_groups(codes[:, [*others, column]])[1].size
        )

    @cached_property
    def _codes(self) -> Mask:
        keyed = "|".join(vocabulary.KEY.split())
        return self.evidence.called(rf"(.* )?{CODE}|(id|code|cod|codigo) .*|(.* )?({keyed})")

    @cached_property
    def _is_clock(self) -> Mask:
        evidence = self.evidence
        found = evidence.called(only(vocabulary.CLOCK))
        for i in np.flatnonzero(evidence.wordy)[:50]:
            found[i] |= evidence.share(i, clock.TIME) > 0.5
        return found

    @cached_property
    def _texts(self) -> Mask:
        """The columns that could name what a log's row sold."""
        evidence, parts = self.evidence, "|".join(vocabulary.DATE_PARTS.values())
        barred = evidence.mentioning(f"{vocabulary.NO_PRODUCT}|{parts}|date") | self._is_clock
        barred |= evidence.mentioning(RECEIPT) & ~evidence.mentioning(vocabulary.PRODUCT_LIKE)
        barred |= evidence.mentioning(vocabulary.NO_DEMAND["money"][0])
        counted = evidence.mentioning(f"{vocabulary.QUANTITY}|{vocabulary.SALES}")
        return ~barred & (evidence.wordy | (self._codes & ~counted))

    @cached_property
    def _has_receipts(self) -> bool:
        """Whether a column is named as a receipt's number. "Order" alone may be a quantity."""
        evidence = self.evidence
        called = evidence.called(only(RECEIPT, f"{CODE}|de|del|di|du|sales|pos"))
        coded = evidence.mentioning(CODE) & ~evidence.called("(number|no|nr|num) .*")
        return any(
            coded[i] or evidence.wordy[i] or evidence.running()[i]
            for i in self.free
            if called[i] and evidence.filled[i] and (coded[i] or self._names_rows(i))
        )

    def _has_tickets(self, reading: Reading) -> bool:
        """Whether a column of any name holds references such as #1001 or A-17.

        Plain numbers may be a saved index, so they count only if the rows are to be added up.
        """
        evidence = self.evidence
        summed = reading.duplicates == "sum" or reading.period is not None
        fitting = (evidence.wordy | (evidence.running() & summed)) & ~self._is_clock
        texts = [i for i in self.free if fitting[i]]
        return any(
            evidence.share(i, r"\S*\d\S*") > 0.9 and self._names_rows(i)
            for i in texts[:_MOST_TRIED]
        )

    @property
    def by_the_hour(self) -> bool:
        """Whether the times are on the hour or its quarters, as totals are and single sales not."""
        sample, column = self.evidence.sample, self.clock_column
        if column is None or self._has_receipts:
            return False
        return not (clock.minutes(sample.texts.take(sample.codes[:, column])) % 15 > 0).any()

    @cached_property
    def clock_column(self) -> int | None:
        """The column whose times of day differ from row to row, if there is one."""
        sample = self.evidence.sample
        for i in [*self.date, *(i for i in self.free if self._is_clock[i])]:
            times = clock.minutes(sample.texts.take(sample.codes[:, i]))
            if np.isnan(times).all():  # an hour, a Unix time, or a spreadsheet's fraction of a day
                times = self.evidence.numbers[:, i]
                if i in self.date:
                    times = np.where(times > 1e9, times % 86_400, times % 1 * (times > 20_000))
            if np.unique(times[~np.isnan(times)]).size > 2:
                return i
        return None
