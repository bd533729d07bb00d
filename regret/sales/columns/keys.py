"""Which columns name a product (its keys), and whether the rows are single sales (a log).

Names come first. Where they leave several rows for a product and date, the values decide: a key is
a column that tells those rows apart.
"""

from collections.abc import Iterable, Sequence
from itertools import chain, combinations

import numpy as np
import pandas as pd

from regret._checks import Ints, Mask
from regret.sales.columns import vocabulary
from regret.sales.columns.evidence import Evidence, row_groups
from regret.sales.columns.kinds import Kinds
from regret.sales.columns.log_signs import LogSigns
from regret.sales.columns.vocabulary import only
from regret.sales.options import Reading
from regret.tables import names
from regret.tables.table import BLANK

_MOST_TRIED = 8


class KeyFinder:
    """`time` numbers each row's date, or is 0 throughout; `free` are the columns not yet taken."""

    def __init__(self, evidence: Evidence, time: Ints, date: list[int], free: list[int]) -> None:
        self.evidence = evidence
        self.table = evidence.table
        self.time = time
        self.date = date
        self.free = free
        self.kinds = Kinds(evidence)
        self.signs = LogSigns(self.kinds, time, date, free)
        self.notes: list[str] = []
        self.number_codes: list[int] = []  # numbers that tell rows apart, and so are not demand
        self._repeats: dict[frozenset[int], float] = {}
        self._grouped: tuple[list[int], tuple[Ints, Ints]] | None = None

    def named(self) -> list[int]:
        """The columns whose names say that they are keys, from the widest to the narrowest."""
        titles = self.table.names
        evidence = self.evidence
        keys = [i for i in evidence.named(self.free, vocabulary.KEY) if evidence.filled[i]]
        keys.sort(key=lambda i: (names.rank(titles[i], vocabulary.KEY), titles[i].casefold()))
        for i in keys[::-1]:
            others = [k for k in keys if k != i]
            if others and (self.signs.names_rows(i) or self._adds_only_blanks(i, others)):
                keys = others
        return keys

    def find(self, reading: Reading, by: list[int] | None) -> tuple[list[int], bool]:
        """The keys, which are `by` if that is given; and whether the table is a log."""
        keys = self.named() if by is None else by
        surely_log = reading.count or self.signs.has_receipts
        timed = self.signs.clock_column is not None
        ticketed = (timed or self.repeats(keys) > 0.1) and self.signs.has_tickets(reading)
        if by is None and (surely_log or timed or ticketed or self.repeats(keys)):
            keys = self._guessed(keys, reading, surely_log, maybe_log=timed or ticketed)
        repeats = self.repeats(keys)
        log = surely_log or sum([timed, ticketed, repeats > 0.1]) >= 2
        log = log and reading.duplicates in (None, "sum")
        if by is None:
            summed = bool(log or reading.period)
            only_places = self.kinds.place[keys].all()
            if summed and repeats and only_places and not self.signs.baskets:
                keys = keys + self._lone_text(keys)
            keys = self._without_attributes(keys, summed)
        return keys, bool(log)

    def _guessed(
        self, named: list[int], reading: Reading, surely_log: bool, maybe_log: bool
    ) -> list[int]:
        """The `named` keys with others that are less plainly named, or that their values show."""
        log = surely_log or maybe_log
        keys = self._completed(named) if named or log else []
        if not surely_log and not (keys and maybe_log):
            self.number_codes = self._number_codes(keys)
        return (
            keys
            or self.telling_apart([], log)
            or [i for i in self._completed([]) if self.kinds.label[i] or reading.period]
            or self.number_codes
        )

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
        if not self.kinds.product[kept].any():
            kept += full(i for i in self.free if self.kinds.product[i] and self.kinds.label[i])[:1]
        return kept if self.kinds.product[kept].any() else []

    def telling_apart(
        self, keys: list[int], log: bool, numbers: Sequence[int] = (), barred: Sequence[int] = ()
    ) -> list[int]:
        """The fewest more columns that tell apart the rows of a date: texts, codes or `numbers`."""
        table = self.table
        usable = self.kinds.label if log else self.evidence.wordy | self.kinds.code
        columns = [
            i for i in self.free if (usable[i] or i in numbers) and i not in {*keys, *barred}
        ]
        columns = sorted(columns, key=lambda i: table.names[i].casefold())[:_MOST_TRIED]
        distinct = {i: table.distinct(table.codes[:, i]).size for i in columns}
        if self.date:  # a comment or an invoice number would make a product of every row
            columns = [i for i in columns if 1 < distinct[i] <= len(table.codes) / 2]
            columns = [
                i for i in columns if not self.signs.names_rows(i) and not self.kinds.clock[i]
            ]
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
        fitting = few & ~(
            evidence.wordy | evidence.fractional | self.kinds.clock | self.kinds.measure
        )
        fitting &= evidence.filled > 0.9 * len(evidence.rows)
        candidates = [i for i in self.free if fitting[i] and i not in keys][:_MOST_TRIED]
        if not candidates:
            return []
        codes = self.table.codes[self.time >= 0]
        clock = [] if self.signs.clock_column is None else [self.signs.clock_column]
        time, distinct_times = row_groups(codes[:, [*self.date, *clock, *keys]])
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
        has_product = self.kinds.product[keys].any()
        has_customer = evidence.mentioning(vocabulary.CUSTOMER)[self.free].any()
        address = evidence.mentioning(vocabulary.ADDRESS) & (evidence.variety > 1)
        dated = self.time >= 0
        reasons = {}
        for i in keys:
            if self.kinds.product[i] or not (has_product or self.kinds.place[i]):
                continue
            codes = self.table.codes[:, i]
            blanks = np.count_nonzero((codes == BLANK) & dated)
            # A few blanks are no reason to merge shops, each of which has its own stock.
            shops = blanks and self.kinds.place[i] and self.table.distinct(codes).size > 1
            if blanks > (dated.sum() / 4 if shops else 0):
                reasons[i] = "blank on some rows"
            elif address[i] and has_product and has_customer:
                reasons[i] = "taken as the customer's"
        return reasons

    def _changing(self, keys: list[int]) -> dict[int, str]:
        """The keys without which each product has just one row on nearly every date."""
        optional = [i for i in keys if not self.kinds.product[i]]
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
        evidence = self.evidence
        table = self.table

        def best(pattern: str) -> list[int]:
            fitting = evidence.mentioning(pattern) & (
                self.kinds.label | evidence.called(only(pattern))
            )
            columns = [i for i in self.free if fitting[i] and evidence.filled[i] and i not in keys]

            def merit(i: int) -> tuple[float, ...]:
                full = (evidence.sample.codes[:, i] != BLANK).all()
                return full, evidence.variety[i], not self.kinds.code[i]

            columns = [i for i in columns if not self.signs.names_rows(i)]
            return [max(columns, key=merit)] if columns else []

        placed = any(names.mentions(table.names[i], vocabulary.PLACE) for i in keys)
        keys = keys if placed else best(vocabulary.PLACE_LIKE) + keys
        if evidence.named(keys, vocabulary.PRODUCT):
            return keys
        return keys + best(vocabulary.PRODUCT_LIKE)

    def _lone_text(self, keys: list[int]) -> list[int]:
        """The one column that could name a log's products."""
        evidence = self.evidence
        titles = self.table.names
        fitting = self.kinds.label & (evidence.variety > 1)
        texts = [i for i in self.free if fitting[i] and i not in keys]
        kinds = evidence.called(rf"(.* )?{vocabulary.KIND}")
        texts = [i for i in texts if evidence.wordy[i]] or [i for i in texts if kinds[i]]
        # What every row of a date shares, such as the weather, is no product.
        texts = [
            i
            for i in texts[:_MOST_TRIED]
            if not self.signs.names_rows(i) and self.repeats([*keys, i]) < self.repeats(keys)
        ]
        if len(texts) > 1:
            texts.sort(key=lambda i: -evidence.variety[i])
            example = ",".join(titles[i] for i in [*keys, texts[0]])
            raise ValueError(
                f"{names.listed([titles[i] for i in texts])} could each name the product; choose, "
                f"as in --by {example!r}, or give --by none for one order in all"
            )
        return texts

    def _adds_only_blanks(self, column: int, others: list[int]) -> bool:
        """Whether this is a code that some products lack, beside their names."""
        codes = self.table.codes
        if (codes[:, column] != BLANK).all():
            return False
        without, beside = (row_groups(codes[:, keys])[1] for keys in (others, [*others, column]))
        return without.size == beside.size
