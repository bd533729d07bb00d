"""Each product's own costs, stock, pack size and minimum, from a table beside the sales."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from regret._checks import Floats
from regret.sales.columns import vocabulary
from regret.sales.matching import Matches, is_key, match_products
from regret.sales.options import Reading
from regret.tables import names
from regret.tables.archives import SeveralTables
from regret.tables.numerals import read_numbers
from regret.tables.reading import naming, read_table
from regret.tables.table import BLANK, Mask, Table, from_frame, matches

# Each field's names, with the words run together and those of _FILLERS left out.
_FIELDS = {
    "underage": "underage underagecost costunderage cu shortagecost costshortage stockoutcost "
    "lostsalecost lostsalescost backordercost understockcost",
    "overage": "overage overagecost costoverage co holdingcost wastecost costwaste overstockcost "
    "excesscost leftovercost",
    "service": "service servicelevel targetservice targetservicelevel serviceleveltarget "
    "servicetarget cycleservicelevel csl servicegrad",
    "on_hand": "onhand stock instock stockonhand onhandstock inventory inventoryonhand "
    "onhandinventory currentstock stocklevel soh qoh bestand lagerbestand",
    "on_order": "onorder stockonorder openorder openorders openpo incoming inbound intransit",
    "pack": "pack packsize casesize casepack case boxsize box cartonsize carton ordermultiple "
    "multiple lotsize batchsize vpe",
    "minimum": "minimum min moq minorder minimumorder orderminimum mindestmenge "
    "mindestbestellmenge",
}
_FILLERS = {"qty", "quantity", "units", "unit", "pieces", "pcs", "per", "of", "pct", "percent"}
_FIELD_OF = {
    spelling: name for name, spellings in _FIELDS.items() for spelling in spellings.split()
}
_NO_SLIPS = {"average", "coverage", "order", "orders", "reorder", "package", "costaverage"}
_POSITIVE = ("underage", "overage", "pack")
_STOCK = ("on_hand", "on_order")
_CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹]|USD|EUR|GBP|CHF)"


@dataclass(frozen=True)
class Items:
    """A value a product. Stock that is not given is 0; anything else that is not given is NaN."""

    underage: Floats
    overage: Floats
    service: Floats
    on_hand: Floats
    on_order: Floats
    pack: Floats
    minimum: Floats
    notes: list[str]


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
    with naming(source if is_file else "items"):
        table = _read(source, reading.encoding) if is_file else _from_frame(source)
        fields = _find_fields(table)
        every = list(dict.fromkeys([*products, *ignore]))
        found = _match(table, fields, every, keys)
        values = _values(table, fields, found, reading.decimal_mark)
        columns = {name: np.full(len(products), np.nan) for name in _FIELDS}
        for name, column in fields.items():
            columns[name] = _by_product(table, column, values[name], found)[: len(products)]
            if name in _STOCK:
                _refuse_shared_stock(table, column, values[name], found)
        for name in _STOCK:
            columns[name] = np.nan_to_num(columns[name])
        return Items(**columns, notes=_notes(table, fields, found, products))


def _read(path: Any, encoding: str | None) -> Table:
    """Of several sheets, the one with the fields; --sheet is for the sales."""

    def read(sheet: str | None) -> Table:
        return read_table(path, _is_known, encoding=encoding, sheet=sheet, units_row=False)

    try:
        return read(None)
    except SeveralTables as several:
        tables = {sheet: read(sheet) for sheet in several.choices}
    useful = [sheet for sheet, table in tables.items() if any(map(_field, table.names))]
    if len(useful) > 1:
        raise ValueError(f"{names.listed(useful)} could each hold the items; keep only one")
    return tables[useful[0]] if useful else next(iter(tables.values()))


def _from_frame(frame: Any) -> Table:
    table = from_frame(frame)
    if all(map(_field, table.names)) and not frame.index.equals(pd.RangeIndex(len(frame))):
        return from_frame(frame.rename_axis("product"))  # numbered products, in an unnamed index
    return table


def _is_known(title: str) -> bool:
    return _field(title) is not None or vocabulary.is_known(title)


def _spelling(title: str) -> str:
    return "".join(word for word in names.words(title) if word not in _FILLERS)


def _field(title: str) -> str | None:
    return _FIELD_OF.get(re.sub(r"(usd|eur|gbp|chf)$", "", _spelling(title)))


def _find_fields(table: Table) -> dict[str, int]:
    fields: dict[str, int] = {}
    for column, title in enumerate(table.names):
        if (name := _field(title)) and fields.setdefault(name, column) != column:
            both = f"{table.names[fields[name]]!r} and {title!r}"
            raise ValueError(f"the columns {both} could each be {name}; rename or drop one")
    spellings = [_spelling(title) for title in table.names]
    if {"min", "minimum"} & {*spellings} and {"max", "maximum"} & {*spellings}:
        raise ValueError(
            f"beside a maximum, {table.names[fields['minimum']]!r} may be a level of stock; call "
            "it 'min_order' if it is the least that can be ordered, and otherwise drop it"
        )
    open_spellings = [s for s, name in _FIELD_OF.items() if name not in fields and len(s) > 3]
    for title, spelling in zip(table.names, spellings, strict=True):
        if _is_known(title) or spelling in _NO_SLIPS or names.mentions(title, "id code name"):
            continue
        for close in get_close_matches(spelling, open_spellings, 3, cutoff=0.75):
            if _is_slip(spelling, close):
                raise ValueError(
                    f"the column {title!r} looks like {_FIELD_OF[close]!r} misspelt; correct it, "
                    "or give it a quite different name"
                )
    if not fields:
        raise ValueError(
            f"none of the columns {names.listed(table.names, 8)} is called {', '.join(_FIELDS)}"
        )
    return fields


def _is_slip(typed: str, meant: str) -> bool:
    """Whether a letter was dropped, added or moved; in a long word, changed too."""
    shorter = [
        {word, *(word[:i] + word[i + 1 :] for i in range(len(word)))} for word in (typed, meant)
    ]
    if len(meant) < 6 and len(typed) == len(meant):  # rack, back and stack are words
        return sorted(typed) == sorted(meant)
    return bool(shorter[0] & shorter[1])


def _match(
    table: Table, fields: dict[str, int], products: list[str], keys: Sequence[str]
) -> Matches:
    others = [i for i in range(len(table.names)) if i not in fields.values()]
    if found := match_products(table, others, products, keys):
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


def _values(
    table: Table, fields: dict[str, int], found: Matches, decimal: str | None
) -> dict[str, Floats]:
    """Each field's value on each row, checked."""
    columns = list(fields.values())
    table.check_computed(found.columns)
    is_total = matches(table.texts, vocabulary.TOTAL)[table.codes].any(axis=1)
    is_words = ~matches(table.texts, r".*\d.*")[table.codes[:, columns]].any(axis=1)
    no_item = (found.rows < 0) & (is_total | is_words)  # totals, a row of units, a footer
    codes = np.where(no_item[:, None], BLANK, table.codes)
    bare = pc.replace_substring_regex(
        table.texts, rf"^{_CURRENCY} ?(.+)|(.+?) ?(?:{_CURRENCY}|%)$", r"\1\2"
    )
    numbers, unreadable = read_numbers(replace(table, codes=codes, texts=bare), columns, decimal)
    percent = matches(table.texts, ".+%")

    def refuse(which: Mask, column: int, fault: str) -> None:
        if which.any():
            raise ValueError(table.holding(np.argmax(which), column, fault))

    values = {}
    for name, column in fields.items():
        cells = codes[:, column]
        value = numbers[cells]
        refuse(unreadable[cells], column, "which is not a number")
        if name == "service":
            # A bare 1.65 or 2 is more likely a safety factor than a percentage.
            value = np.where(percent[cells] | (value >= 50), value / 100, value)
            wrong = (value <= 0) | (value >= 1) | (percent[cells] & (value <= 0.01))
            refuse(wrong, column, "but a service level lies between 0 and 1, as 0.95 or 95%")
        else:
            refuse(percent[cells], column, f"but {name} is an amount, not a percentage")
            refuse(value < 0, column, f"but {name} cannot be negative")
            refuse((value == 0) & (name in _POSITIVE), column, f"but {name} must be above 0")
        values[name] = value
    given = ~np.isnan(np.column_stack(list(values.values()))).all(axis=1)
    unnamed = given & (found.rows < 0) & (codes[:, found.columns] == BLANK).any(axis=1)
    for row in np.flatnonzero(unnamed)[:1]:
        column = found.columns[np.argmax(codes[row, found.columns] == BLANK)]
        raise ValueError(f"{table.place(row, column)} is blank; name the product on every row")
    if {"underage", "overage", "service"} <= set(values):
        implied = values["underage"] / (values["underage"] + values["overage"])
        fault = "but the costs on that row imply another service level; give one or the other"
        refuse(np.abs(implied - values["service"]) > 0.005, fields["service"], fault)
    return values


def _by_product(table: Table, column: int, values: Floats, found: Matches) -> Floats:
    """A product may have many rows, as in a sales file, if those that give a value agree."""
    rows = np.flatnonzero((found.rows >= 0) & ~np.isnan(values))
    groups, first, inverse = np.unique(found.rows[rows], return_index=True, return_inverse=True)
    earlier = rows[first[inverse]]
    for i in np.flatnonzero(~np.isclose(values[rows], values[earlier], rtol=1e-12, atol=0))[:1]:
        other = f"row {table.rows[earlier[i]]} has {table.text(table.codes[earlier[i], column])!r}"
        product = f" for {found.name(table, rows[i])!r}" if found.columns else ""
        raise ValueError(table.holding(rows[i], column, f"but {other}{product}; keep one of them"))
    by_group = np.full(found.products.max() + 1, np.nan)
    by_group[groups] = values[rows[first]]
    return by_group[found.products]


def _refuse_shared_stock(table: Table, column: int, values: Floats, found: Matches) -> None:
    """Costs may hold for a product in every store, but its stock lies in one of them."""
    sharing = np.bincount(found.products)[found.rows]
    for row in np.flatnonzero((found.rows >= 0) & (sharing > 1) & (values > 0))[:1]:
        fault = (
            f"but {found.name(table, row)!r} is part of {sharing[row]:,} products' names; give "
            "stock a row for each, with the same product columns as the sales"
        )
        raise ValueError(table.holding(row, column, fault))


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
    used = {*fields.values(), *found.columns}
    unused = [t for i, t in enumerate(table.names) if i not in used and not vocabulary.is_known(t)]
    if unused:
        notes.append(f"Columns of the items not used: {names.listed(unused)}.")
    return notes
