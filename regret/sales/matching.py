"""Which rows of a second table, of items or of forecasts, speak of which products."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from regret._checks import Ints
from regret.sales.columns import vocabulary
from regret.sales.columns.evidence import row_groups
from regret.sales.columns.products import SEPARATOR, UNNAMED
from regret.tables import names
from regret.tables.names import folded
from regret.tables.table import Table

_SAMPLED_ROWS = 500
_MOST_COLUMNS = 6
_KEY_WORDS = f"{vocabulary.KEY} id code name description plu gtin barcode key index"


@dataclass(frozen=True)
class Matches:
    """A row and a product belong together where their groups are equal."""

    columns: list[int]
    rows: Ints  # each row's group, or -1 if it names no product
    products: Ints  # each product's group; several share one if the table gives part of a name

    def name(self, table: Table, row: int) -> str:
        return SEPARATOR.join(table.words(table.codes[row, self.columns]))


def is_key(title: str) -> bool:
    return names.mentions(title, _KEY_WORDS)


def match_products(
    table: Table, columns: Sequence[int], products: Sequence[str], keys: Sequence[str] = ()
) -> Matches | None:
    """By those of `columns` that name the most products, if any do.

    `keys` are the sales columns that the parts of the products' names came from.
    """
    found = _key_columns(table, columns, products, keys)
    if found is None:
        return None
    chosen, parts = found
    groups: dict[str, int] = {}
    of_product = [groups.setdefault(_part(name, parts), len(groups)) for name in products]
    spelling, first = row_groups(table.codes[:, chosen])
    labels = _labels(table, first, chosen)
    group = np.array([groups.get(label, -1) for label in labels])
    for fold in (folded, _loosely):
        if (group >= 0).all():
            break
        # 7 stands for 007 only where no row says 007.
        taken = set(group.tolist()) if fold is _loosely else set()
        alike: dict[str, int] = {}
        for name, number in groups.items():
            key = fold(name)
            alike[key] = -1 if key in alike or number in taken else number
        for i in np.flatnonzero(group < 0).tolist():
            group[i] = alike.get(fold(labels[i]), -1)
    return Matches(chosen, group[spelling], np.array(of_product))


def _key_columns(
    table: Table, columns: Sequence[int], products: Sequence[str], keys: Sequence[str]
) -> tuple[list[int], tuple[int, ...]] | None:
    """The columns to join, and which parts of a name they give; no parts means all of it."""
    whole = set(map(_loosely, products))
    pieces = whole | {part for name in whole for part in name.split(SEPARATOR)}
    hits = {}
    for column in columns:
        codes = table.distinct(table.codes[:, column])
        known = np.zeros(len(table.texts), dtype=bool)
        texts = table.words(codes)
        # Prices and counts equal some product's number by chance.
        numbers_count = column == 0 or is_key(table.names[column]) or table.names[column] in keys
        known[codes] = [
            (numbers_count or not text.isdecimal()) and _loosely(text) in pieces for text in texts
        ]
        if known.any():
            hits[column] = known[table.codes[:, column]]
    if not hits:
        return None
    order = vocabulary.KEY.split()
    rank = {i: names.rank(table.names[i], vocabulary.KEY) for i in hits}
    candidates = sorted(hits, key=lambda i: len(order) if rank[i] is None else rank[i] or 0)
    likeliest = np.argsort(-sum(hit.astype(np.int8) for hit in hits.values()), kind="stable")
    sample = likeliest[:_SAMPLED_ROWS]
    count = len(keys) or min(name.count(SEPARATOR) for name in products) + 1
    namesakes = {
        i: part for part, key in enumerate(keys) for i in columns if _same(table.names[i], key)
    }
    targets: dict[tuple[int, ...], set[str]] = {(): whole}
    best, most = None, (0, 0, 0, False)
    for chosen, parts in _choices(candidates[:_MOST_COLUMNS], count):
        given = dict(zip(chosen, parts or range(count), strict=False))
        if len(chosen) < count and not parts:
            given = {}
        if (parts or given) and any(i in given and given[i] != namesakes[i] for i in namesakes):
            continue
        if parts and not namesakes.keys() <= given.keys():
            continue
        if parts not in targets:
            targets[parts] = {_part(name, parts) for name in whole}
        matched = {*map(_loosely, _labels(table, sample, chosen))} & targets[parts]
        # Failing all else, a store's column gives the start of a name, and a product's the end.
        is_place = (rank[chosen[0]] is not None) and (rank[chosen[0]] or 0) < order.index("series")
        fits = not parts or (parts[0] == 0 if is_place else parts[-1] == count - 1)
        score = (len(parts) or count, len(matched), len(namesakes.keys() & given.keys()), fits)
        if matched and score > most:
            best, most = (list(chosen), parts), score
    return best


def _choices(columns: list[int], count: int) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    for size in sorted({1, count}):
        yield from ((chosen, ()) for chosen in permutations(columns, size))
    for size in range(1, min(count, 4)):
        for parts in combinations(range(count), size):
            yield from ((chosen, parts) for chosen in permutations(columns, size))


def _part(name: str, parts: tuple[int, ...]) -> str:
    if not parts:
        return name
    pieces = name.split(SEPARATOR)
    return SEPARATOR.join(pieces[i] for i in parts if i < len(pieces))


def _labels(table: Table, rows: Ints, columns: Sequence[int]) -> list[str]:
    parts = ([text or UNNAMED for text in table.words(table.codes[rows, i])] for i in columns)
    return list(map(SEPARATOR.join, zip(*parts, strict=True)))


def _same(title: str, other: str) -> bool:
    return names.words(title) == names.words(other)


def _loosely(name: str) -> str:
    """Without what a trip through a spreadsheet changes: 007 becomes 7, and 7 becomes 7.0."""
    parts = (part.removeprefix("'") for part in folded(name).split(SEPARATOR))
    return SEPARATOR.join(
        part.removesuffix(".0").lstrip("0") or "0" if part.removesuffix(".0").isdecimal() else part
        for part in parts
    )
