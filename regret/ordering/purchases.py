"""A plan as a buyer reads it: what to buy from whom and what it costs, as a table and a sheet."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from regret.sales.matrix import Failure
from regret.tables.sheets import Row, Sheet
from regret.tables.writing import cells_of

STOPPED = "no longer sold"

_TITLES = {
    "supplier": "Supplier",
    "product": "Product",
    "quantity": "Quantity",
    "packs": "Packs",
    "pack": "Pack size",
    "unit_cost": "Unit cost",
    "value": "Value",
    "on_hand": "On hand",
    "on_order": "On order",
    "note": "Note",
}
_TEXTS = ("supplier", "product", "note")
_MONEY = ("unit_cost", "value")
_ADDED_UP = ("quantity", "packs", "value")
_NOTES = {
    "doubtful": "in doubt",
    "estimate": "an estimate, with no guarantee",
    "at least": "or more: stock-outs hide the demand",
}
_DECIMALS = 9  # past these, a quantity or a value holds only rounding errors


def lines(orders: pd.DataFrame) -> pd.DataFrame:
    """A line for each row of a plan's `orders`. Plans of earlier releases lack some columns."""
    given = orders.reindex(
        columns=["supplier", "pack", "unit_cost", "on_hand", "on_order", "basis"]
    )
    quantity = orders["order"]
    table = given.assign(
        product=orders["series"],
        quantity=quantity.round(_DECIMALS),
        packs=(quantity / given["pack"]).round(_DECIMALS),
        value=(quantity * given["unit_cost"]).round(_DECIMALS),
        note=given["basis"].map(_NOTES),
    )
    return table[list(_TITLES)].astype(dict.fromkeys(_TEXTS, object))


def purchase_order(
    orders: pd.DataFrame, stopped: Sequence[str], failures: Sequence[Failure]
) -> pd.DataFrame:
    """What is to be bought, by supplier; then every other product, so that none is lost."""
    table = lines(orders)
    table = table.sort_values("supplier", kind="stable", key=_alphabetically)
    buying = table["quantity"] > 0
    reasons = {failure.series: f"no order: {failure.error}" for failure in failures}
    reasons |= dict.fromkeys(stopped, STOPPED)
    table = pd.concat([table[buying], table[~buying]], ignore_index=True)
    table = table.reindex(range(len(table) + len(reasons)))
    table.loc[len(orders) :, "product"] = list(reasons)
    table.loc[len(orders) :, "note"] = list(reasons.values())
    counts = [name for name in _TITLES if name not in (*_TEXTS, *_MONEY)]
    whole = [name for name in counts if _decimals(table[name]) == 0]
    return table.astype(dict.fromkeys(whole, "Int64"))


def sheet(table: pd.DataFrame, title: str, doubts: Sequence[str], promise: str) -> Sheet:
    """The `purchase_order` laid out to be printed or sent, with totals and all that is in doubt."""
    ordered = table[table["quantity"].notna()]
    failed = table[table["quantity"].isna() & (table["note"] != STOPPED)]
    stopped = table.loc[table["note"] == STOPPED, "product"]
    shown = [
        name for name in _TITLES if ordered[name].notna().any() or name in ("product", "quantity")
    ]
    ordered = ordered[shown]
    is_bought = ordered["quantity"] > 0
    bought = ordered[is_bought]

    rows = [Row([title], "title")]
    if warning := _warning(len(failed), bool(doubts)):
        rows.append(Row([warning], "warning"))
    rows.append(Row([_TITLES[name] for name in shown], "header"))
    frozen = f"A{len(rows) + 1}"
    rows += _by_supplier(bought)
    if "value" in bought and (unpriced := bought["value"].isna().sum()):
        rows.append(Row([f"The value leaves out {_products(unpriced)} with no cost."], "warning"))
    if not is_bought.all():
        rows += [Row([]), _banner("Nothing to buy", shown), *_plain(ordered[~is_bought])]
    rows.append(Row([]))
    rows += [Row([f"{row.product}: {row.note}"], "warning") for row in failed.itertuples()]
    rows += [Row([doubt], "warning") for doubt in doubts]
    rows += [Row([f"{product}: {STOPPED}"], "paragraph") for product in stopped]
    rows += [Row([promise], "paragraph")] * bool(promise)
    return Sheet("purchase order", rows, [_format(ordered[name]) for name in shown], frozen)


def _by_supplier(bought: pd.DataFrame) -> list[Row]:
    """The lines, a total for each supplier if there are several, and the total of all."""
    if "supplier" not in bought or bought["supplier"].nunique(dropna=False) < 2:
        return [*_plain(bought), _total("Total", bought)]
    rows = []
    for supplier, part in bought.groupby("supplier", sort=False, dropna=False):
        name = supplier if isinstance(supplier, str) else "no supplier"
        rows += [*_plain(part), _total(f"Total, {name}", part), Row([])]
    return [*rows, _total("Total", bought)]


def _plain(table: pd.DataFrame) -> list[Row]:
    return [Row(cells) for cells in cells_of(table)]


def _total(label: str, table: pd.DataFrame) -> Row:
    cells: list[Any] = [
        round(float(table[name].sum()), _DECIMALS)
        if name in _ADDED_UP and (table.empty or table[name].notna().any())
        else None
        for name in table
    ]
    return Row([label, *cells[1:]], "total")


def _banner(label: str, columns: list[str]) -> Row:
    return Row([label, *[None] * (len(columns) - 1)], "header")


def _warning(failures: int, doubts: bool) -> str:
    faults = [f"there is no order for {_products(failures)}"] * bool(failures)
    faults += ["some quantities have no guarantee"] * doubts
    return f"Check before sending: {', and '.join(faults)}. See the foot." if faults else ""


def _products(count: int) -> str:
    return f"{count:,} product{'s' * (int(count) != 1)}"


def _format(column: pd.Series) -> str | None:
    if column.name in _TEXTS:
        return None
    decimals = _decimals(column)
    if column.name in _MONEY:
        decimals = 2 if column.name == "value" else max(decimals, 2)
    return f"#,##0.{'0' * decimals}".rstrip(".")


def _decimals(column: pd.Series) -> int:
    """The fewest that show every value in full, or else enough for the largest."""
    values = column.dropna().to_numpy(float)
    largest = np.abs(values).max(initial=0)
    for decimals in range(5):
        if np.array_equal(values, values.round(decimals)) and largest < 2**53:
            return decimals
    return 2 if largest >= 1 else 4


def _alphabetically(suppliers: pd.Series) -> pd.Series:
    return suppliers.map(str.casefold, na_action="ignore")
