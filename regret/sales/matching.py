"""Which rows of a second table, of items or of forecasts, speak of which products."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from regret._checks import Ints, Mask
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


@dataclass(frozen=True)
class _Join:
    """Which `parts` of a product's name the `columns` give; no parts means all of it."""

    columns: tuple[int, ...]
    parts: tuple[int, ...]

    def part_of_column(self, count: int) -> dict[int, int]:
        """Empty where one column holds a whole name of `count` parts."""
        parts = self.parts or range(count)
        return (
            dict(zip(self.columns, parts, strict=True)) if len(parts) == len(self.columns) else {}
        )


def is_key(title: str) -> bool:
    return names.mentions(title, _KEY_WORDS)


def match_products(
    table: Table, columns: Sequence[int], products: Sequence[str], keys: Sequence[str] = ()
) -> Matches | None:
    """By those of `columns` that name the most products, if any do.

    `keys` are the sales columns that the parts of the products' names came from.
    """
    join = _best_join(table, columns, products, keys)
    if join is None:
        return None
    groups: dict[str, int] = {}
    of_product = [groups.setdefault(_part(name, join.parts), len(groups)) for name in products]
    label_of_row, first_rows = row_groups(table.codes[:, join.columns])
    of_label = _groups_of(_labels(table, first_rows, join.columns), groups)
    return Matches(list(join.columns), of_label[label_of_row], np.array(of_product))


def _groups_of(labels: list[str], groups: dict[str, int]) -> Ints:
    """Each label's group, or -1: by its exact spelling, or else by a looser one that is unique."""
    found = np.array([groups.get(label, -1) for label in labels])
    for fold in (folded, _loosely):
        if (found >= 0).all():
            break
        # 7 stands for 007 only where no row says 007.
        taken = set(found.tolist()) if fold is _loosely else set()
        alike: dict[str, int] = {}
        for name, group in groups.items():
            key = fold(name)
            alike[key] = -1 if key in alike or group in taken else group
        for i in np.flatnonzero(found < 0).tolist():
            found[i] = alike.get(fold(labels[i]), -1)
    return found


def _best_join(
    table: Table, columns: Sequence[int], products: Sequence[str], keys: Sequence[str]
) -> _Join | None:
    """The join that gives the most parts of a name, and of those the most products."""
    whole = set(map(_loosely, products))
    hits = _cells_in_names(table, columns, whole, keys)
    if not hits:
        return None
    hits_in_row = sum(hit.astype(np.int8) for hit in hits.values())
    sample = np.argsort(-hits_in_row, kind="stable")[:_SAMPLED_ROWS]
    rank = {column: _rank(table.names[column]) for column in hits}
    candidates = sorted(hits, key=rank.__getitem__)[:_MOST_COLUMNS]
    count = len(keys) or min(name.count(SEPARATOR) for name in products) + 1
    # A column with the title of a sales column can give only that column's part.
    namesakes = {
        i: part for part, key in enumerate(keys) for i in columns if _same(table.names[i], key)
    }
    targets: dict[tuple[int, ...], set[str]] = {(): whole}
    best = None
    best_score = (0, 0, 0, False)
    for join in _joins(candidates, count):
        given = join.part_of_column(count)
        shared = namesakes.keys() & given.keys()
        if any(given[column] != namesakes[column] for column in shared):
            continue
        if join.parts and len(shared) < len(namesakes):
            continue
        if join.parts not in targets:
            targets[join.parts] = {_part(name, join.parts) for name in whole}
        matched = {*map(_loosely, _labels(table, sample, join.columns))} & targets[join.parts]
        # Failing all else, a store's column gives the start of a name, and a product's the end.
        is_place = rank[join.columns[0]] < _rank("series")
        fits = not join.parts or (0 if is_place else count - 1) in join.parts
        score = (len(join.parts) or count, len(matched), len(shared), fits)
        if matched and score > best_score:
            best = join
            best_score = score
    return best


def _cells_in_names(
    table: Table, columns: Sequence[int], products: set[str], keys: Sequence[str]
) -> dict[int, Mask]:
    """For each column that has any, the rows whose cell is a product's name or part of one."""
    pieces = products | {part for name in products for part in name.split(SEPARATOR)}
    hits = {}
    for column in columns:
        title = table.names[column]
        codes = table.distinct(table.codes[:, column])
        # Prices and counts equal some product's number by chance.
        may_be_numbers = column == 0 or is_key(title) or title in keys
        known = np.zeros(len(table.texts), dtype=bool)
        known[codes] = [
            (may_be_numbers or not text.isdecimal()) and _loosely(text) in pieces
            for text in table.words(codes)
        ]
        if known.any():
            hits[column] = known[table.codes[:, column]]
    return hits


def _rank(title: str) -> int:
    """Places come before products, and unknown titles last."""
    rank = names.rank(title, vocabulary.KEY)
    return len(vocabulary.KEY.split()) if rank is None else rank


def _joins(columns: list[int], count: int) -> Iterator[_Join]:
    """Every way for `columns` to give a name of `count` parts, or up to three of its parts."""
    for size in sorted({1, count}):
        yield from (_Join(chosen, ()) for chosen in permutations(columns, size))
    for size in range(1, min(count, 4)):
        for parts in combinations(range(count), size):
            yield from (_Join(chosen, parts) for chosen in permutations(columns, size))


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
