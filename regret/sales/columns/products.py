"""The names of a table's products."""

import re
from collections import Counter

import numpy as np

from regret._checks import Ints
from regret.sales.columns.evidence import row_groups
from regret.sales.columns.layout import Layout
from regret.tables import names

SEPARATOR = " / "
UNNAMED = "(blank)"
_ROUNDED = r"\d([.,]\d+)?E\+\d\d"


def find_products(layout: Layout) -> tuple[list[str], Ints, list[str]]:
    """The products in natural order; each demand cell's product; and notes."""
    table = layout.table
    group, first = layout.finder.groups(layout.by)
    parts = [[text or UNNAMED for text in table.words(table.codes[first, i])] for i in layout.by]
    for column, texts in zip(layout.by, parts, strict=True):
        if rounded := [
            i for i, text in enumerate(texts) if "E+" in text and re.fullmatch(_ROUNDED, text)
        ]:
            fault = "a code that a spreadsheet has rounded; format it as text and export it again"
            raise ValueError(table.holding(first[rounded[0]], column, fault))
    keys = list(zip(*parts, strict=True)) or [()]
    notes = []
    spelling: dict[tuple[str, ...], int] = {}
    commonest_first = np.argsort(-np.bincount(group), kind="stable").tolist()
    usual = np.empty(len(keys), np.int64)
    for i in commonest_first:
        usual[i] = spelling.setdefault(tuple(map(names.folded, keys[i])), i)
    if len(spelling) < len(keys):
        # "Bread" and "bread" are one product, unless both are sold on the same date.
        time = layout.finder.time
        pairs = (row_groups(np.column_stack([time, g]))[1].size for g in (group, usual[group]))
        same = layout.log or len(set(pairs)) == 1
        odd = int(np.argmax(usual != np.arange(len(keys))))
        pair = " and ".join(repr(SEPARATOR.join(keys[i])) for i in (usual[odd], odd))
        notes.append(f"Names such as {pair} count as {'one product' if same else 'two products'}.")
        if same:
            kept, group = np.unique(usual[group], return_inverse=True)
            keys = [keys[i] for i in kept]

    product = group[:, None]
    if layout.demand and not layout.across and (len(layout.demand) > 1 or not layout.by):
        titles = [table.names[i] for i in layout.demand]
        keys = [(*key, title) for key in keys for title in titles]
        product = product * len(titles) + np.arange(len(titles))
    labels = [SEPARATOR.join(key) or "demand" for key in keys]
    if len(set(labels)) < len(labels):
        raise ValueError(f"two products are called {Counter(labels).most_common(1)[0][0]!r}")
    order = sorted(range(len(labels)), key=lambda i: _natural(labels[i]))
    shape = len(group), max(1, len(layout.demand))
    return [labels[i] for i in order], np.broadcast_to(np.argsort(order)[product], shape), notes


def _natural(name: str) -> tuple[str, str]:
    """Sorts "item 2" before "Item 10"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name
