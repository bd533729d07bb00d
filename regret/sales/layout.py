"""Which columns hold the dates, the products and the demand."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from regret._checks import Ints
from regret.sales import vocabulary
from regret.sales.options import NO_COLUMN, Columns, Reading
from regret.tables import names
from regret.tables.dates import is_date, month_number, period_number
from regret.tables.numerals import MISSING, NUMBER_LIKE
from regret.tables.table import Codes, Table, matches

_SAMPLED_ROWS = 200
_DATE_PARTS = {
    "year": "year jahr",
    "month": "month monat",
    "day": "day tag",
    "week": "week woche kw",
}


@dataclass(frozen=True)
class Layout:
    """Long: one column of demand. Wide: one for each product. Across: one for each period."""

    date: list[int]  # one column; a year and its parts; or none, where rows are in order
    by: list[int]
    demand: list[int]
    across: bool = False

    def describe(self, table: Table) -> str:
        date, by, demand = (
            names.listed([table.names[i] for i in columns], 3)
            for columns in (self.date, self.by, self.demand)
        )
        dates = f"dates from {date}" if date else "no dates, so a row is a period, oldest first"
        if self.across:
            dates, demand = "a column a period", f"demand from {demand}"
        else:
            demand = (
                f"a column a product ({demand})" if self.demand[1:] else f"demand from {demand}"
            )
        return "; ".join([dates, *([f"products from {by}"] if by else []), demand])


def find_layout(table: Table, reading: Reading, reserved: Sequence[int] = ()) -> Layout:
    """Follow `reading`, and fill in what is obvious. `reserved` columns are none of the three."""
    date, by, demand = (
        _given(table, getattr(reading, flag), f"--{flag}") for flag in ("date", "by", "demand")
    )
    taken = [*reserved, *(date or ()), *(by or ()), *(demand or ())]
    if len(set(taken)) < len(taken):
        twice = table.names[max(taken, key=taken.count)]
        raise ValueError(f"the column {twice!r} is named twice among the flags")
    free = np.setdiff1d(np.arange(len(table.names)), taken).tolist()
    numeric = matches(table.texts, NUMBER_LIKE)[table.codes].sum(axis=0)
    filled = (~matches(table.texts, MISSING))[table.codes].sum(axis=0)
    wordy = numeric < filled / 2

    across = date is None and demand is None and _dates_across(table, free)
    if across:
        date, demand = [], [i for i in free if is_date(table.names[i])]
    elif date is None:
        date = _find_date(table, free, wordy)
        if across := not date and demand is None and _numbers_across(table, free, wordy):
            demand = [i for i in free if np.isfinite(period_number(table.names[i]))]
        if not (date or across):
            _refuse_months_without_year(table, free)
    free = sorted(set(free) - {*date, *(demand or ())})
    keys = sorted(_named(table, free, vocabulary.KEY), key=lambda i: _key_order(table.names[i]))
    keys = [i for i in keys if filled[i]] if by is None else by
    free = [i for i in free if i not in keys]
    if demand is None:
        demand = _find_demand(table, [i for i in free if numeric[i] or not filled[i]], wordy, keys)
    if by is None and not keys and (date or across):
        others = sorted(set(free) - set(demand), key=lambda i: table.names[i].casefold())
        keys = _find_keys(table, date, [i for i in others if wordy[i] or _is_code(table, i)])
    return Layout(date, keys, demand, across)


def row_groups(codes: Codes) -> tuple[Ints, Ints]:
    """Number the distinct rows of `codes`: each row's number, and each number's first row."""
    group = np.zeros(len(codes), np.int64)
    for column in codes.T:
        group = pd.factorize(group * 2**31 + column)[0]
    first = np.empty(group.max() + 1, np.int64)
    first[group[::-1]] = np.arange(len(codes))[::-1]
    return group, first


def date_parts(table: Table, columns: Sequence[int]) -> dict[str, int]:
    """Among `columns`, those called year, month, day or week."""
    found = {part: _named(table, columns, kind) for part, kind in _DATE_PARTS.items()}
    return {part: named[0] for part, named in found.items() if named}


def _given(table: Table, wanted: Columns, flag: str) -> list[int] | None:
    if wanted is None:
        return None
    if not isinstance(wanted, list | tuple | pd.Index):
        whole = str(wanted).strip().casefold()
        if whole in map(str.casefold, table.names):
            wanted = [str(wanted)]
        else:
            wanted = [] if whole == NO_COLUMN and flag != "--demand" else str(wanted).split(",")
    if flag == "--demand" and not len(wanted):
        raise ValueError("--demand names no column")
    return [names.find(name, table.names, flag) for name in wanted]


def _named(table: Table, columns: Sequence[int], kind: str) -> list[int]:
    return [i for i in columns if names.rank(table.names[i], kind) is not None]


def _key_order(name: str) -> tuple[int | None, str]:
    return names.rank(name, vocabulary.KEY), name.casefold()


def _is_code(table: Table, column: int) -> bool:
    return names.mentions(table.names[column], f"{vocabulary.KEY} id code")


def _dates_across(table: Table, columns: list[int]) -> bool:
    sample = columns[:_SAMPLED_ROWS]
    return sum(is_date(table.names[i]) for i in sample) > max(1, len(sample) / 2)


def _numbers_across(table: Table, columns: list[int], wordy: Sequence[bool]) -> bool:
    """Columns such as W1, W2, ..., beside columns that give each row a name of its own."""
    numbered = sum(np.isfinite(period_number(table.names[i])) for i in columns[:_SAMPLED_ROWS])
    labels = [i for i in columns[:5] if wordy[i] or _is_code(table, i)]
    named = bool(labels) and row_groups(table.codes[:, labels])[1].size == len(table.codes)
    return named and numbered > max(2, len(columns[:_SAMPLED_ROWS]) / 2)


def _holds_dates(table: Table, column: int) -> bool:
    step = max(1, len(table.codes) // _SAMPLED_ROWS)
    texts = table.words(table.distinct(table.codes[::step, column]))
    return sum(map(is_date, texts)) >= max(1, len(texts) / 2)


def _find_date(table: Table, columns: list[int], wordy: Sequence[bool]) -> list[int]:
    # 31.01.2024 looks like a number too, so the first few columns are tried whatever they hold.
    found = [i for i in columns if (wordy[i] or i < 20) and _holds_dates(table, i)]
    found = found or [i for i in columns if names.mentions(table.names[i], "date datum fecha")]
    if not found:
        parts = date_parts(table, columns)
        if "day" in parts and wordy[parts["day"]]:
            del parts["day"]
        for wanted in (("year", "month", "day"), ("year", "week"), ("year", "month")):
            if set(wanted) <= set(parts):
                return [parts[part] for part in wanted]
        found = [i for i in _named(table, columns, vocabulary.DATE) if not wordy[i]]
    if len(found) > 1:
        plain = _named(table, found, "date datum fecha")
        if len(plain) != 1:
            choices = names.listed([table.names[i] for i in found])
            raise ValueError(f"{choices} could each be the date; choose with --date")
        return plain
    return found


def _refuse_months_without_year(table: Table, columns: list[int]) -> None:
    """Rows without dates are taken as oldest first, which only rising months bear out."""
    if sum(month_number(table.names[i]) is not None for i in columns) > max(2, len(columns) / 2):
        raise ValueError("the columns are months without a year; name them like Jan 2024")
    for i in _named(table, columns, vocabulary.DATE):
        texts = table.words(pd.unique(table.codes[:_SAMPLED_ROWS, i]))
        months = [month for month in map(month_number, texts) if month]
        if len(months) > len(texts) / 2 and (np.diff(months) % 12 != 1).any():
            raise ValueError(
                f"column {table.names[i]!r} holds months without a year, and not in order; write "
                "them like Jan 2024, or give --date none if the rows are oldest first"
            )


def _find_demand(
    table: Table, columns: list[int], wordy: Sequence[bool], keys: list[int]
) -> list[int]:
    found = _named(table, columns, vocabulary.DEMAND + " y" * ("ds" in table.names))
    wide = not found
    aside = set(_named(table, columns, f"{vocabulary.ASIDE} {vocabulary.DATE}"))
    if len(found) == 1 and re.fullmatch(vocabulary.MONEY, table.names[found[0]], re.IGNORECASE):
        # Sales in money are the demand only if nothing else could be.
        found = [
            i for i in columns if i not in aside and not wordy[i] and not _counts_rows(table, i)
        ]
    if wide:
        aside |= {
            i for i in columns if re.fullmatch(vocabulary.TOTAL, table.names[i], re.IGNORECASE)
        }
        found = [i for i in columns if i not in aside and not _counts_rows(table, i)]
        found = [i for i in found if not wordy[i]] if keys else found
    if not found:
        raise ValueError(
            f"none of the columns {names.listed(table.names, 8)} looks like demand; name it with "
            "--demand, or give --delimiter or --header-row if those are not the columns"
        )
    if len(found) > 1 and (keys or not wide):
        choices = names.listed([table.names[i] for i in found])
        raise ValueError(f"{choices} could each be the demand; choose with --demand")
    return found


def _counts_rows(table: Table, column: int) -> bool:
    """Whether this is a saved index: the first column, unnamed, counting up."""
    if column or table.names[0].casefold() not in ("column 1", "unnamed: 0"):
        return False
    texts = table.words(table.codes[:_SAMPLED_ROWS, 0])
    steps = np.diff([int(text) if text.isdecimal() else np.nan for text in texts])
    return len(table.names) > 1 and bool((steps > 0).all())


def _find_keys(table: Table, date: list[int], candidates: list[int]) -> list[int]:
    """The fewest columns that tell apart the rows of one date; else a lone column of names."""
    distinct = {i: table.distinct(table.codes[:, i]).size for i in candidates[:8]}
    if date:  # a comment or an invoice number would make a product of every row
        distinct = {i: n for i, n in distinct.items() if 1 < n <= len(table.codes) / 2}
    ranked = sorted(distinct, key=distinct.__getitem__)
    for count in range(4):
        for keys in combinations(ranked, count):
            if row_groups(table.codes[:, [*date, *keys]])[1].size == len(table.codes):
                return list(keys)
    return []
