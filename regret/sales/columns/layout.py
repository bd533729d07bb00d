"""Which columns hold the dates, the products and the demand."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from regret.sales.columns import vocabulary
from regret.sales.columns.evidence import Evidence
from regret.sales.columns.keys import KeyFinder
from regret.sales.columns.quantities import DemandFinder
from regret.sales.options import NO_COLUMN, RANGE, Columns, Reading
from regret.sales.time import stamps as dating
from regret.sales.time.stamps import Stamps
from regret.tables import names
from regret.tables.dates import month_number
from regret.tables.table import Table, matches

_MENTIONS_TOTAL = rf"(.* )?({vocabulary.TOTAL})( .*)?"


@dataclass(frozen=True)
class Layout:
    """Long: one column of demand. Wide: one for each product. Across: one for each period.

    In a log, a row is one sale; it has no column of demand if rows are counted.
    """

    evidence: Evidence
    date: list[int]  # one column; a year and its parts; or none, where rows are in order
    by: list[int]
    demand: list[int]
    stamps: Stamps | None
    finder: KeyFinder
    across: bool = False
    log: bool = False
    notes: Sequence[str] = ()

    @property
    def table(self) -> Table:
        """The table without its rows of totals."""
        return self.evidence.table

    def describe(self) -> str:
        date, by, demand = (
            names.listed([self.table.names[i] for i in columns], 3)
            for columns in (self.date, self.by, self.demand)
        )
        dates = f"dates from {date}" if date else "no dates, so a row is a period, oldest first"
        if self.across:
            dates = "a column a period"
            demand = f"demand from {demand}"
        elif self.demand[1:]:
            demand = f"a column a product ({demand})"
        else:
            demand = f"demand from {demand}" if demand else "a row counts as one unit"
        log = ["a log of sales"] * self.log
        return "; ".join([*log, dates, *([f"products from {by}"] if by else []), demand])


def find_layout(table: Table, reading: Reading, reserved: Sequence[int] = ()) -> Layout:
    """Follow `reading`, and fill in what is obvious. `reserved` columns are none of the three."""
    date, by, demand = (
        _given(table, getattr(reading, flag), f"--{flag}") for flag in ("date", "by", "demand")
    )
    taken = [*reserved, *(date or ()), *(by or ()), *(demand or ())]
    if len(set(taken)) < len(taken):
        twice = table.names[max(taken, key=taken.count)]
        raise ValueError(f"the column {twice!r} is named twice among the flags")
    try:
        layout = _layout(Evidence(table), reading, date, by, demand, _without(table, taken))
    except ValueError:
        table.check_computed(range(len(table.names)))  # the likelier cause
        raise
    layout.table.check_computed([*layout.date, *layout.by, *reserved])
    return layout


def _layout(
    evidence: Evidence,
    reading: Reading,
    date: list[int] | None,
    by: list[int] | None,
    demand: list[int] | None,
    free: list[int],
) -> Layout:
    table = evidence.table
    in_order = date == []
    dated = dating.dates_across(table, free) if date is None and demand is None else []
    if len(dated) > min(2, max(1, len(free) / 2)):
        date = []
    elif date is None:
        date = dating.find_date(evidence, free)
    if not (in_order or reading.count) and (
        layout := _across(evidence, reading, date, by, demand, free)
    ):
        return layout
    if not date and (reading.count or reading.period):
        flag = "--count" if reading.count else "--period"
        raise ValueError(f"{flag} needs a column of dates; name it with --date")
    if not (date or in_order):
        dating.check_months(evidence, free)

    free = [i for i in free if i not in date]
    stamps = dating.stamps_of_rows(evidence, date, reading) if date else None
    evidence, stamps = _without_totals(evidence, date, stamps)
    time = np.zeros(len(evidence.table.codes), np.int64) if stamps is None else stamps.index[:, 0]
    finder = KeyFinder(evidence, time, date, free)
    keys, log = finder.find(reading, by) if date else (finder.named() if by is None else by, False)
    if reading.count:
        demand = []
    else:
        quantities = _demand_finder(finder, keys, log, stamps, reading)
        labels = {*keys, *finder.number_codes}
        demand = demand or quantities.find([i for i in free if i not in labels])
        quantities.note_money(demand)
    return Layout(evidence, date, keys, demand, stamps, finder, log=log, notes=finder.notes)


def _demand_finder(
    finder: KeyFinder, keys: list[int], log: bool, stamps: Stamps | None, reading: Reading
) -> DemandFinder:
    repeated = None
    if stamps is not None and finder.repeats(keys) > 0.1:
        repeated = np.argsort(np.lexsort((stamps.numbers, stamps.years)))[finder.time]
    has_product = finder.kinds.product[keys].any()
    baskets = (log or repeated is not None) and not has_product and finder.signs.baskets
    # Totals by the hour, like baskets, may have a column for each product.
    one_quantity = log and not baskets and (bool(keys) or not finder.signs.by_the_hour)
    return DemandFinder(
        finder.evidence, keys, one_quantity, reading, finder.notes, repeated, baskets
    )


def _across(
    evidence: Evidence,
    reading: Reading,
    date: list[int],
    by: list[int] | None,
    demand: list[int] | None,
    free: list[int],
) -> Layout | None:
    """The layout with a column for each period, if the table has it."""
    table = evidence.table
    if date and date != [dating.date_parts(evidence, date).get("year")]:
        # Beside many dated columns, a date in each row is the product's launch or the like.
        if len(dating.dates_across(table, demand or [])) < 2:
            return None
        date = []
    periods = dating.dates_across(table, demand or free)
    dated = len(periods) > 1 and len(periods) >= len(demand or ())
    if not dated:
        periods = demand or dating.numbers_across(table, free)
        if len(periods) < (2 if demand else 3):
            return None
    year = [] if dated else date
    if not (year or demand or periods[3:]) and month_number(table.names[periods[0]]):
        raise ValueError("the columns are months without a year; name them like Jan 2024")
    evidence, _ = _without_totals(evidence, [], None)
    codes = evidence.table.codes
    others = sorted(set(free) - {*periods, *year})
    time = pd.factorize(codes[:, year[0]])[0] if year else np.zeros(len(codes), np.int64)
    finder = KeyFinder(evidence, time, [], others)
    keys = by if by is not None else finder.named() or finder.telling_apart([], log=False)
    numbered = periods == dating.numbers_across(table, periods)
    # Columns W1, W2, ... are periods only if the rows are something else.
    if not dated:
        named = evidence.called(vocabulary.only(vocabulary.DATE_PARTS["month"], "name|week|day"))
        lone = bool(year) or (len(codes) == 1 and bool(others))
        if numbered and not named[keys].any():
            worded = not table.names[periods[0]].isdecimal()
            known = by or evidence.named(keys, vocabulary.PRODUCT)
            if not (keys or lone) or (finder.repeats(keys) and not (worded and known)):
                return None
        elif year or not (by or finder.named()) or finder.repeats(keys):
            return None
    stamps = dating.stamps_of_names(evidence.table, periods, year, reading)
    return Layout(evidence, year, keys, periods, stamps, finder, across=True)


def _without_totals(
    evidence: Evidence, date: list[int], stamps: Stamps | None
) -> tuple[Evidence, Stamps | None]:
    """Drop the rows labelled as totals, unless they carry a date as a product's rows do."""
    table = evidence.table
    if stamps is None:  # with no date to go by, "Total Care" is a product
        labelled = np.flatnonzero(matches(table.texts, vocabulary.TOTAL)[table.codes].any(axis=1))
    else:
        labelled = np.flatnonzero(stamps.index[:, 0] < 0)
        cells = table.codes[labelled]
        total = matches(table.texts.take(cells.ravel()), _MENTIONS_TOTAL).reshape(cells.shape)
        undated = matches(table.texts.take(cells[:, date[-1]]), r"\D*") | total[:, date[-1]]
        labelled = labelled[total.any(axis=1) & undated]
    if not 0 < labelled.size < len(table.codes):
        return evidence, stamps
    rows = names.listed([str(row) for row in table.rows[labelled]]).replace("'", "")
    kept = np.delete(np.arange(len(table.codes)), labelled)
    table = table.noting(f"Left out the totals in row {rows}.").keep(kept)
    return Evidence(table), stamps and stamps.keep(kept)


def _without(table: Table, columns: Sequence[int]) -> list[int]:
    return np.setdiff1d(np.arange(len(table.names)), columns).tolist()


def _given(table: Table, wanted: Columns, flag: str) -> list[int] | None:
    if wanted is None:
        return None
    titles = {name.casefold() for name in table.names}
    if not isinstance(wanted, list | tuple | pd.Index):
        whole = str(wanted).strip().casefold()
        if whole in titles:
            wanted = [str(wanted)]
        else:
            wanted = [] if whole == NO_COLUMN and flag != "--demand" else str(wanted).split(",")
    if flag == "--demand" and not len(wanted):
        raise ValueError("--demand names no column")
    columns: list[int] = []
    for name in map(str, wanted):
        ends = [name] if name.strip().casefold() in titles else name.split(RANGE, 1)
        found = [names.find(end, table.names, flag) for end in ends]
        columns += range(min(found), max(found) + 1)
    return columns
