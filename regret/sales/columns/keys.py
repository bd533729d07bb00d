"""Which columns name a product, and whether the rows are single sales."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, combinations

import numpy as np
import pandas as pd

from regret._checks import Floats, Ints
from regret.sales.columns import vocabulary
from regret.sales.columns.evidence import ENOUGH, Evidence, row_groups
from regret.sales.columns.vocabulary import CODE, RECEIPT, only
from regret.sales.options import Reading
from regret.sales.time import clock
from regret.tables import names
from regret.tables.dates import spelled_apart
from regret.tables.table import BLANK, Codes, Mask

_MOST_TRIED = 8


class KeyFinder:
    """`time` numbers each row's date, or is 0 throughout; `free` are the columns not yet taken."""

    def __init__(self, evidence: Evidence, time: Ints, date: list[int], free: list[int]) -> None:
        self.evidence = evidence
        self.table = evidence.table
        self.time = time
        self.date = date
        self.free = free
        self.notes: list[str] = []
        self.number_codes: list[int] = []  # numbers that tell rows apart, and so are not demand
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
            if not logged and not (keys and signs):
                self.number_codes = self._number_codes(keys)
            if not keys:
                keys = self.telling_apart([], logged or signs > 0)
                keys = keys or [i for i in self._completed([]) if self._texts[i] or reading.period]
                keys = keys or self.number_codes
        repeats = self.repeats(keys)
        log = logged or signs + (repeats > 0.1) >= 2
        log = log and reading.duplicates in (None, "sum")
        if by is None:
            summed = bool(log or reading.period)
            if summed and repeats and not (self._has_product(keys) or self.baskets):
                keys = keys + self._lone_text(keys)
            keys = self._without_attributes(keys, summed)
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
            slots = (self.time * first.size + group)[dated]
            size = (self.time.max() + 1) * first.size
            if size > 50 * dated.size:
                distinct = np.unique(slots).size
            else:
                seen = np.zeros(size, dtype=bool)
                seen[slots] = True
                distinct = int(np.count_nonzero(seen))
            self._repeats[frozenset(keys)] = 1 - distinct / slots.size if slots.size else 0.0
        return self._repeats[frozenset(keys)]

    def density(self, keys: Sequence[int]) -> float:
        """The share of all pairs of a date and a product that have a row."""
        pairs = np.count_nonzero(self.time >= 0) * (1 - self.repeats(keys))
        return pairs / max(1, (self.time.max() + 1) * self.groups(keys)[1].size)

    def without_blanks(self, keys: list[int], rows: Mask) -> list[int]:
        """Other keys that are filled in on all `rows` and still name a product; none if none do."""

        def full(columns: Iterable[int]) -> list[int]:
            return [i for i in columns if (self.table.codes[rows, i] != BLANK).all()]

        kept = full(keys)
        if not self.names_product[kept].any():
            kept += full(i for i in self.free if self.names_product[i] and self._texts[i])[:1]
        return kept if self.names_product[kept].any() else []

    def references(self) -> Iterator[int]:
        """The columns that may number the receipts."""
        evidence = self.evidence
        fitting = evidence.mentioning(RECEIPT) | (evidence.wordy & ~self._is_clock)
        for i in [i for i in self.free if fitting[i]][: 3 * _MOST_TRIED]:
            if evidence.share(i, r"\S*\d\S*") > 0.9 and self._names_rows(i):
                yield i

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

    def _number_codes(self, keys: list[int]) -> list[int]:
        """The columns of whole numbers that come once at nearly every time, as a shop's does.

        A quantity may happen not to repeat within a date, but it does not fill the grid.
        """
        evidence = self.evidence
        few = (evidence.variety > 1) & (evidence.variety * 3 <= len(evidence.rows))
        fitting = few & ~(evidence.wordy | evidence.fractional | self._is_clock | self._is_measure)
        fitting &= evidence.filled > 0.9 * len(evidence.rows)
        candidates = [i for i in self.free if fitting[i] and i not in keys][:_MOST_TRIED]
        if not candidates:
            return []
        codes = self.table.codes[self.time >= 0]
        when = [*self.date, *keys, *([] if self.clock_column is None else [self.clock_column])]
        time, distinct_times = row_groups(codes[:, when])
        if len(codes) < 1.5 * distinct_times.size:
            return []
        for more in chain(combinations(candidates, 1), combinations(candidates, 2)):
            if evidence.variety[list(more)].prod() * distinct_times.size > 20 * len(codes):
                continue
            code, distinct_codes = row_groups(codes[:, more])
            pairs = pd.unique(time * distinct_codes.size + code).size
            if pairs >= max(0.99 * len(codes), 0.6 * distinct_times.size * distinct_codes.size):
                return list(more)
        return []

    def _without_attributes(self, keys: list[int], summed: bool) -> list[int]:
        """Without the places and groups that would only cut a product's history to pieces."""
        titles = self.table.names
        every = ",".join(titles[i] for i in keys)
        reasons = self._unfit_in_log(keys) if summed else self._changing(keys)
        for reason in dict.fromkeys(reasons.values()):
            listed = names.listed([titles[i] for i in reasons if reasons[i] == reason])
            self.notes.append(
                f"Products are not told apart by {listed} ({reason}); "
                f"to do so, give --by {every!r}."
            )
        return [i for i in keys if i not in reasons]

    def _unfit_in_log(self, keys: list[int]) -> dict[int, str]:
        """The keys that are largely blank or the customer's, each with that reason."""
        evidence = self.evidence
        has_product = self.names_product[keys].any()
        has_customer = evidence.mentioning(vocabulary.CUSTOMER)[self.free].any()
        address = evidence.mentioning(vocabulary.ADDRESS) & (evidence.variety > 1)
        dated = self.time >= 0
        reasons = {}
        for i in keys:
            if self.names_product[i] or not (has_product or self._is_place[i]):
                continue
            codes = self.table.codes[:, i]
            blanks = np.count_nonzero((codes == BLANK) & dated)
            if blanks > dated.sum() / 4 or (blanks and self.table.distinct(codes).size == 1):
                reasons[i] = "blank on some rows"
            elif address[i] and has_product and has_customer:
                reasons[i] = "taken as the customer's"
        return reasons

    def _changing(self, keys: list[int]) -> dict[int, str]:
        """The keys without which each product has just one row on nearly every date."""
        optional = [i for i in keys if not self.names_product[i]]
        if len(optional) in (0, len(keys)):
            return {}
        blank = (self.table.codes[:, optional] == BLANK)[self.time >= 0].any()
        if not blank and self.density(keys) > 0.6:
            return {}
        for count in range(1, 4):
            for dropped in combinations(optional[:_MOST_TRIED], count):
                others = [i for i in keys if i not in dropped]
                if not self.repeats(others) and self.density(others) > 0.9:
                    return dict.fromkeys(dropped, "blank, or changing from date to date")
        return {}

    def _completed(self, keys: list[int]) -> list[int]:
        """With a place and a product that are less plainly named, as "Lineitem name" is."""
        evidence, table = self.evidence, self.table

        def best(pattern: str) -> list[int]:
            fitting = evidence.mentioning(pattern) & (self._texts | evidence.called(only(pattern)))
            columns = [i for i in self.free if fitting[i] and evidence.filled[i] and i not in keys]

            def merit(i: int) -> tuple[float, ...]:
                full = (evidence.sample.codes[:, i] != BLANK).all()
                return full, evidence.variety[i], not self._codes[i]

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
        return not self._is_place[keys].all()

    def _lone_text(self, keys: list[int]) -> list[int]:
        """The one column that could name a log's products."""
        evidence, titles = self.evidence, self.table.names
        fitting = self._texts & (evidence.variety > 1)
        texts = [i for i in self.free if fitting[i] and i not in keys]
        kinds = evidence.called(rf"(.* )?{vocabulary.KIND}")
        texts = [i for i in texts if evidence.wordy[i]] or [i for i in texts if kinds[i]]
        # What every row of a date shares, such as the weather, is no product.
        texts = [
            i
            for i in texts[:_MOST_TRIED]
            if not self._names_rows(i) and self.repeats([*keys, i]) < self.repeats(keys)
        ]
        if len(texts) > 1:
            texts.sort(key=lambda i: -evidence.variety[i])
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
    def names_product(self) -> Mask:
        """The columns that are called by a word for the product itself, and not for its group."""
        mentioning = self.evidence.mentioning
        product = "|".join([vocabulary.PRODUCT_LIKE, *vocabulary.PRODUCT.split()])
        return ~(self._is_place | mentioning("|".join(vocabulary.GROUP.split()))) & mentioning(
            product
        )

    @cached_property
    def baskets(self) -> bool:
        """Whether most columns of counts are often blank, as when each is a product in a log."""
        evidence = self.evidence
        if evidence.named(range(len(self.table.names)), vocabulary.DEMAND):
            return False
        counts = (evidence.numeric > 0) & ~(evidence.wordy | self._is_measure | self._codes)
        counts[self.date] = False
        sparse = counts & (evidence.filled < 0.8 * len(evidence.rows))
        return sparse.sum() >= max(2, counts.sum() / 2)

    @cached_property
    def _is_place(self) -> Mask:
        return self.evidence.mentioning(
            "|".join([vocabulary.PLACE_LIKE, *vocabulary.PLACE.split()])
        )

    @cached_property
    def _is_measure(self) -> Mask:
        """The columns whose names say what they count or measure."""
        sure = [words.at_the_end for words in vocabulary.NO_DEMAND.values()]
        parts = vocabulary.DATE_PARTS.values()
        return self.evidence.mentioning(
            "|".join([vocabulary.QUANTITY, vocabulary.SALES, *sure, *parts])
        )

    @cached_property
    def _codes(self) -> Mask:
        keyed = "|".join(vocabulary.KEY.split())
        return self.evidence.called(
            rf"(.* )?{CODE}|(id|code|cod|codigo) .*|(.* )?({keyed}|{vocabulary.KIND})"
        )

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
        evidence = self.evidence
        parts = "|".join(vocabulary.DATE_PARTS.values())
        barred = evidence.mentioning(f"{vocabulary.NO_PRODUCT}|{parts}|date") | self._is_clock
        barred |= evidence.mentioning(RECEIPT) & ~evidence.mentioning(vocabulary.PRODUCT_LIKE)
        barred |= evidence.mentioning(vocabulary.NO_DEMAND["money"].at_the_end)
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
        for i in [*self.date, *(i for i in self.free if self._is_clock[i])]:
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
