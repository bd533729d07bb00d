"""The names of a table's products."""

import re
import unicodedata

import numpy as np

from regret._checks import Ints
from regret.sales.layout import Layout, row_groups
from regret.tables.table import Table

SEPARATOR = " / "
UNNAMED = "(blank)"


def find_products(table: Table, layout: Layout) -> tuple[list[str], Ints, list[str]]:
    """The products in natural order; each demand cell's product (it broadcasts); and notes."""
    group, first = row_groups(table.codes[:, layout.by])
    parts = [[text or UNNAMED for text in table.words(table.codes[first, i])] for i in layout.by]
    keys = list(zip(*parts, strict=True)) or [()]
    notes = []
    spelling: dict[tuple[str, ...], int] = {}
    commonest_first = np.argsort(-np.bincount(group), kind="stable").tolist()
    usual = np.empty(len(keys), np.int64)
    for i in commonest_first:
        usual[i] = spelling.setdefault(tuple(map(_folded, keys[i])), i)
    if len(spelling) < len(keys):
        # "Bread" and "bread" are one product, unless both are sold on the same date.
        dates = table.codes[:, layout.date]
        pairs = (row_groups(np.column_stack([dates, g]))[1].size for g in (group, usual[group]))
        same = len(set(pairs)) == 1
        odd = int(np.argmax(usual != np.arange(len(keys))))
        pair = " and ".join(repr(SEPARATOR.join(keys[i])) for i in (usual[odd], odd))
        notes.append(f"Names such as {pair} count as {'one product' if same else 'two products'}.")
        if same:
            kept, group = np.unique(usual[group], return_inverse=True)
            keys = [keys[i] for i in kept]

    product = group[:, None]
    if not layout.across and (len(layout.demand) > 1 or not layout.by):
        titles = [table.names[i] for i in layout.demand]
        keys = [(*key, title) for key in keys for title in titles]
        product = product * len(titles) + np.arange(len(titles))
    labels = [SEPARATOR.join(key) or "demand" for key in keys]
    order = sorted(range(len(labels)), key=lambda i: _natural(labels[i]))
    return [labels[i] for i in order], np.argsort(order)[product], notes


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _natural(name: str) -> tuple[str, str]:
    """Sorts "item 2" before "Item 10"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name
