"""Each product's own costs, stock, packs, lead time and supplier, from a table beside the sales.

A fault in the table's layout stops the run. A fault in a row is kept for the product it names.
"""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from regret import _checks
from regret._checks import Floats, Mask
from regret.sales.columns import item_fields, vocabulary
from regret.sales.matching import Matches, is_key, match_products
from regret.sales.options import Reading
from regret.tables import names
from regret.tables.archives import SeveralTables
from regret.tables.frames import as_pandas
from regret.tables.numerals import MISSING, read_numbers
from regret.tables.reading import naming, read_table
from regret.tables.table import BLANK, Table, from_frame, matches

Texts = NDArray[np.object_]  # None where there is no text

_POSITIVE = ("underage", "overage", "pack")
_SIGNED = ("on_hand", "salvage")  # stock may be owed, and throwing away may cost money
_TEXTS = ("supplier", "lead_unit")
_LARGEST = 1e12  # a number above this is a code, such as a barcode
_STOCK = ("on_hand", "on_order")
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹]|USD|EUR|GBP|CHF)"
_WITH_SIGN = rf"^([-(]?){_CURRENCY} ?(.+)|(.+?) ?(?:{_CURRENCY}|%)$"
# A number and its unit. A duration in a DataFrame also brings a time of day.
_WITH_UNIT = r"^([-+]?[\d.,]+) ?(\pL[\pL .]*?)(?:,? 0?0:00:00)?$"
_LEAST_PERCENTAGE = 50  # a bare 1.65 or 2 is more likely a safety factor than a service level


@dataclass(frozen=True)
class Items:
    """A value a product. Stock that is not given is 0; any other number not given is NaN."""

    underage: Floats
    overage: Floats
    service: Floats
    on_hand: Floats
    on_order: Floats
    pack: Floats
    minimum: Floats
    price: Floats
    cost: Floats
    salvage: Floats  # in money
    salvage_share: Floats  # or as a share of the cost
    lead_time: Floats  # in periods
    lead_days: Floats  # or in days
    supplier: Texts
    faults: dict[str, dict[int, str]]  # by field and product: why a value could not be read
    titles: dict[str, str]  # each field's column
    notes: list[str]

    @classmethod
    def blank(cls, count: int) -> "Items":
        """For `count` products of which nothing is said."""
        numbers = [*item_fields.FIELDS, "salvage_share", "lead_days"]
        values: dict[str, Any] = {name: np.full(count, np.nan) for name in numbers}
        values |= {name: np.zeros(count) for name in _STOCK}
        values["supplier"] = np.full(count, None)
        return cls(**values, faults={}, titles={}, notes=[])


@dataclass(frozen=True)
class Salvage:
    """What a unit left over is worth: an `amount` of money, or a `share` of its cost."""

    amount: float = np.nan
    share: float = np.nan


def check_service(level: Any) -> float:
    """A service level that is given as 0.95, 95 or "95%"."""
    value, is_percentage = _number_or_percentage(level, "the service level")
    if is_percentage or value >= _LEAST_PERCENTAGE:
        value /= 100
    if not (0.01 if is_percentage else 0) < value < 1:
        raise ValueError(
            f"the service level must lie between 0 and 1, as 0.95 or 95%, and cannot be {level}"
        )
    return value


def check_salvage(salvage: Any) -> Salvage | None:
    """A salvage value for all products, given in money or as a share of the cost: "90%"."""
    if salvage is None:
        return None
    value, is_percentage = _number_or_percentage(salvage, "salvage")
    if is_percentage and value >= 100:
        raise ValueError(
            f"salvage must be below 100% of the cost, not {salvage}: if keeping stock were free, "
            "no order would be too large"
        )
    return Salvage(share=value / 100) if is_percentage else Salvage(amount=value)


def _number_or_percentage(value: Any, name: str) -> tuple[float, bool]:
    is_percentage = isinstance(value, str) and value.strip().endswith("%")
    return _checks.number(value.strip()[:-1] if is_percentage else value, name), is_percentage


def read_items(
    source: Any,
    products: Sequence[str],
    ignore: Collection[str] = (),
    *,
    keys: Sequence[str] = (),
    reading: Reading | None = None,
) -> Items:
    """The items of a file or a DataFrame, in the order of `products`.

    `ignore` names products that get no order, and `keys` the sales columns that names came from.
    Of `reading`, only the decimal mark and the encoding apply.
    """
    reading = reading or Reading()
    is_file = isinstance(source, str | os.PathLike)
    origin = os.fspath(source) if is_file else "items"
    with naming(origin):
        table = _read(source, reading.encoding) if is_file else _from_frame(source)
        fields = item_fields.find_fields(table)
        found = _match(table, fields, list(dict.fromkeys([*products, *ignore])), keys)
        table.check_computed(found.columns)
        rows = _Rows(table, fields, found, reading.decimal_mark)
        values = {name: column[: len(products)] for name, column in rows.by_product().items()}
    groups = found.products[: len(products)].tolist()
    faults = {
        field: {i: f"{origin}: {texts[group]}" for i, group in enumerate(groups) if group in texts}
        for field, texts in rows.faults.items()
    }
    return replace(
        Items.blank(len(products)),
        **values,
        faults=faults,
        titles={field: table.names[column] for field, column in fields.items()},
        notes=[*_notes(table, fields, found, products), *rows.notes],
    )


def _read(path: Any, encoding: str | None) -> Table:
    """Of several sheets, the one with the fields; --sheet is for the sales."""

    def read(sheet: str | None) -> Table:
        return read_table(
            path, item_fields.is_known, encoding=encoding, sheet=sheet, units_row=False
        )

    try:
        return read(None)
    except SeveralTables as several:
        tables = {sheet: read(sheet) for sheet in several.choices}
    # A sheet of sales may have a price too, so other fields count for more.
    for is_field in (item_fields.is_certain, _is_no_price, item_fields.field_of):
        useful = [sheet for sheet, table in tables.items() if any(map(is_field, table.names))]
        if len(useful) > 1:
            raise ValueError(f"{names.listed(useful)} could each hold the items; keep only one")
        if useful:
            return tables[useful[0]]
    return next(iter(tables.values()))


def _is_no_price(title: str) -> bool:
    return item_fields.field_of(title) not in (None, "price")


def _from_frame(frame: Any) -> Table:
    frame = as_pandas(frame)
    table = from_frame(frame)
    indexed = isinstance(frame, pd.DataFrame) and not frame.index.equals(pd.RangeIndex(len(frame)))
    if indexed and all(map(item_fields.field_of, table.names)):
        return from_frame(frame.rename_axis("product"))  # numbered products, in an unnamed index
    return table


def _match(
    table: Table, fields: dict[str, int], products: list[str], keys: Sequence[str]
) -> Matches:
    others = [i for i in range(len(table.names)) if i not in fields.values()]
    supplier = [fields["supplier"]] if "supplier" in fields else []  # it may be part of a name
    if found := match_products(table, others + supplier, products, keys):
        return found
    named = [i for i in others if is_key(table.names[i])]
    if len(products) == 1 and not (named or keys):
        return Matches([], np.zeros(len(table.codes), np.int64), np.zeros(1, np.int64))
    wanted = f"the sales have {names.listed(products, 3)}"
    if not others:
        raise ValueError(f"no column names the products; add one called 'product' ({wanted})")
    column = (named or others)[0]
    first = f"{table.place(0, column)} holds {table.text(table.codes[0, column])[:40]!r}"
    raise ValueError(f"no row names a product of the sales: {first}, and {wanted}")


class _Rows:
    """Reads the fields' cells, and keeps the first fault of each field for each product."""

    def __init__(
        self, table: Table, fields: dict[str, int], found: Matches, decimal: str | None
    ) -> None:
        self.table = table
        self.fields = fields
        self.found = found
        self.faults: dict[str, dict[int, str]] = {}  # by field, and by the rows' group
        self.notes: list[str] = []
        self.codes = np.where(found.rows[:, None] < 0, BLANK, table.codes)
        bare = pc.replace_substring_regex(table.texts, _WITH_SIGN, r"\1\2\3")
        if "lead_time" in fields:
            bare = pc.replace_substring_regex(bare, _WITH_UNIT, r"\1")
        # Rows of other products still show which mark is the decimal one.
        is_total = matches(table.texts, vocabulary.TOTAL)[table.codes].any(axis=1)
        codes = np.where((is_total & (found.rows < 0))[:, None], BLANK, table.codes)
        columns = [column for field, column in fields.items() if field not in _TEXTS]
        self.numbers, self.unreadable = read_numbers(
            replace(table, codes=codes, texts=bare), columns, decimal
        )
        self.is_percentage = matches(table.texts, ".+%")
        self.has_unit = matches(table.texts, _WITH_UNIT) & ~table.typed
        self.has_unit &= ~matches(table.texts, f".*{_CURRENCY}")

    def by_product(self) -> dict[str, Any]:
        """Arrays for `Items`, with a value for each of the products that were looked for."""
        by_row = {field: self._read(field) for field in self.fields if field != "lead_unit"}
        if {"underage", "overage", "service"} <= by_row.keys():
            underage = by_row["underage"]["underage"]
            implied = underage / (underage + by_row["overage"]["overage"])
            fault = "but the costs on that row imply another service level; give one or the other"
            self._blame("service", np.abs(implied - by_row["service"]["service"]) > 0.005, fault)
        values: dict[str, Any] = {}
        for field, arrays in by_row.items():
            values |= zip(arrays, self._agreed(field, [*arrays.values()]), strict=True)
        for field in values.keys() & _STOCK:
            values[field] = np.nan_to_num(values[field])
        if "supplier" in values:
            codes = np.nan_to_num(values["supplier"], nan=BLANK).astype(np.int64)
            values["supplier"] = np.array([text or None for text in self.table.words(codes)], "O")
        return values

    def _read(self, field: str) -> dict[str, Floats]:
        """The field on each row, under the names that it has in `Items`; NaN where it is faulty."""
        cells = self.codes[:, self.fields[field]]
        if field == "supplier":  # stands as its text's code until the rows are compared
            uncomputed = self._blame(field, np.isin(cells, self.table.uncomputed), "")
            missing = matches(self.table.texts, MISSING)[cells]
            return {field: np.where(missing | uncomputed, np.nan, cells)}
        value = self.numbers[cells]
        is_percentage = self.is_percentage[cells]
        unreadable = self.unreadable[cells] | (self.has_unit[cells] & (field != "lead_time"))
        wrong = self._blame(field, unreadable, "which is not a number")
        if field == "service":
            value = np.where(is_percentage | (value >= _LEAST_PERCENTAGE), value / 100, value)
            outside = (value <= np.where(is_percentage, 0.01, 0)) | (value >= 1)
            fault = "but a service level lies between 0 and 1, as 0.95 or 95%"
            wrong |= self._blame(field, outside, fault)
        elif field != "salvage":
            wrong |= self._blame(
                field, is_percentage, f"but {field} is an amount, not a percentage"
            )
        wrong |= self._blame(field, np.abs(value) > _LARGEST, "which is too large to be meant")
        if field not in _SIGNED:
            wrong |= self._blame(field, value < 0, f"but {field} cannot be negative")
        if field in _POSITIVE:
            wrong |= self._blame(field, value == 0, f"but {field} must be above 0")
        value = np.where(wrong, np.nan, value)
        if field in _STOCK:
            self._blame_shared_stock(field, value)
        if field == "salvage":
            return self._salvages(value, is_percentage)
        return self._lead_times(value) if field == "lead_time" else {field: value}

    def _salvages(self, value: Floats, is_percentage: Mask) -> dict[str, Floats]:
        title = self.table.names[self.fields["salvage"]].casefold()
        if any(sign in title for sign in ("%", "pct", "percent")):
            # A spreadsheet stores 90% as 0.9.
            share = np.where(is_percentage | (np.abs(value) > 1).any(), value / 100, value)
            return {"salvage_share": share}
        return {
            "salvage": np.where(is_percentage, np.nan, value),
            "salvage_share": np.where(is_percentage, value / 100, np.nan),
        }

    def _lead_times(self, value: Floats) -> dict[str, Floats]:
        """A row's own unit comes first, then the title's, then that in a row of units."""
        table = self.table
        column = self.fields["lead_time"]
        usual = item_fields.days_in_title(table.names[column])
        if usual is None and self.found.rows[0] < 0:
            usual = item_fields.days_in_unit(table.text(table.codes[0, column]))
        cells = self.codes[:, column]
        own = self.has_unit[cells]
        units = pc.replace_substring_regex(table.texts.take(cells), _WITH_UNIT, r"\2")
        if "lead_unit" in self.fields:
            beside = self.codes[:, self.fields["lead_unit"]]
            units = pc.if_else(own, units, table.texts.take(beside))
            own = own | (beside != BLANK)
        written = units.filter(own).dictionary_encode()
        lengths = [item_fields.days_in_unit(unit) or 0.0 for unit in written.dictionary.to_pylist()]
        days = np.full(cells.size, np.nan if usual is None else usual)
        days[own] = np.array(lengths)[written.indices.to_numpy()]
        self._blame(
            "lead_time",
            (days == 0) & (value > 0),
            "but its unit must be days, weeks, months or periods",
        )
        if usual is None and (value[~own] > 0).any():
            self.notes.append(
                f"Items: {table.names[column]!r} has numbers with no unit, which are read as "
                "periods of the sales. If they are days, call it 'lead time (days)'."
            )
        return {"lead_time": np.where(np.isnan(days), value, np.nan), "lead_days": value * days}

    def _agreed(self, field: str, arrays: list[Floats]) -> Floats:
        """A product may have many rows, as in a sales file, if those that give a value agree."""
        table = self.table
        found = self.found
        column = self.fields[field]
        values = np.array(arrays)
        rows = np.flatnonzero(~np.isnan(values).all(axis=0))
        groups, first, inverse = np.unique(found.rows[rows], return_index=True, return_inverse=True)
        first_row = np.zeros(len(found.rows), np.int64)
        first_row[rows] = rows[first[inverse]]
        differs = np.zeros(len(found.rows), bool)
        differs[rows] = ~np.isclose(
            values[:, rows], values[:, first_row[rows]], rtol=1e-12, atol=0, equal_nan=True
        ).all(axis=0)
        for row in self._first_of_each(field, differs):
            earlier = first_row[row]
            other = f"row {table.rows[earlier]} has {table.text(table.codes[earlier, column])!r}"
            product = f" for {found.name(table, row)!r}" if found.columns else ""
            self._keep(field, row, f"but {other}{product}; keep one of them")
        by_group = np.full((len(arrays), found.products.max() + 1), np.nan)
        by_group[:, groups] = values[:, rows[first]]
        by_group[:, list(self.faults.get(field, ()))] = np.nan
        return by_group[:, found.products]

    def _blame_shared_stock(self, field: str, stock: Floats) -> None:
        """Costs may hold for a product in every store, but its stock lies in one of them."""
        sharing = np.bincount(self.found.products)[self.found.rows]
        for row in self._first_of_each(field, (sharing > 1) & (np.abs(stock) > 0)):
            fault = (
                f"but {self.found.name(self.table, row)!r} is part of {sharing[row]:,} products' "
                "names; give stock a row for each, with the same product columns as the sales"
            )
            self._keep(field, row, fault)

    def _blame(self, field: str, rows: Mask, fault: str) -> Mask:
        for row in self._first_of_each(field, rows):
            self._keep(field, row, fault)
        return rows.copy()

    def _first_of_each(self, field: str, which: Mask) -> list[int]:
        """Of the rows `which`, the first of each product whose `field` has no fault yet."""
        groups = self.found.rows
        rows = np.flatnonzero(which & ~np.isin(groups, list(self.faults.get(field, ()))))
        return rows[np.unique(groups[rows], return_index=True)[1]].tolist()

    def _keep(self, field: str, row: int, fault: str) -> None:
        complaint = self.table.holding(row, self.fields[field], fault)
        self.faults.setdefault(field, {})[int(self.found.rows[row])] = complaint


def _notes(
    table: Table, fields: dict[str, int], found: Matches, products: Sequence[str]
) -> list[str]:
    # The flags that a table's notes advise would go to the sales file.
    notes = [f"Items: {note.split('; ')[0].rstrip('.')}." for note in table.notes]
    absent = np.flatnonzero(~np.isin(found.products[: len(products)], found.rows)).tolist()
    if absent:
        notes.append(
            f"Products not among the items: {names.listed([products[i] for i in absent])}."
        )
    filled = (table.codes[:, list(fields.values())] != BLANK).any(axis=1)
    strangers = np.flatnonzero(filled & (found.rows < 0))
    if strangers.size:
        row = strangers[0]
        notes.append(
            f"Rows of items that match no product in the sales: {strangers.size:,} "
            f"({'first ' * (strangers.size > 1)}{found.name(table, row)!r} in row "
            f"{table.rows[row]})."
        )
    return notes + item_fields.notes_on_fields(table, fields, found.columns)
