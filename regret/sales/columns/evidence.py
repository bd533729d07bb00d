"""What each column's name and values suggest, judged on a sample of the rows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from regret._checks import Floats, Ints, Mask
from regret.sales.columns import vocabulary
from regret.tables import names
from regret.tables.numerals import (
    MISSING,
    NUMBER_LIKE,
    read_numbers,
    without_currency,
    without_percent,
)
from regret.tables.table import BLANK, Codes, Table, matches

_RUNS = 20
_SAMPLED_ROWS = 4000
_SAMPLED_CELLS = 1_000_000
ENOUGH = 10  # values, below which a pattern in them may well be chance


class Evidence:
    """A table's `sample`, with a count or a mask for each column of what its cells are."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.rows = _sampled_rows(*table.codes.shape)
        codes, used = pd.factorize(np.append(BLANK, table.codes[self.rows]))
        codes = codes[1:].reshape(self.rows.size, -1).astype(np.int32)
        written = table.texts.take(used)
        amounts = without_currency(written)
        bare = without_percent(amounts)
        self.sample = replace(
            table.keep(self.rows), codes=codes, texts=bare, typed=table.typed[used]
        )

        def count(texts: Any) -> Ints:
            return np.asarray(texts)[codes].sum(axis=0)

        self.numeric = count(matches(bare, NUMBER_LIKE) | np.isin(used, table.uncomputed))
        self.filled = count(~matches(bare, MISSING))
        self.wordy: Mask = self.numeric < self.filled / 2
        self.in_currency: Mask = count(pc.not_equal(written, amounts)) > self.filled / 2
        self.in_percent: Mask = (
            count(pc.not_equal(amounts, bare)) > count(~matches(bare, rf"{MISSING}|0")) / 2
        )
        # A sign in the cells counts as one in the name.
        signs = np.select([self.in_currency, self.in_percent], [" $", " (%)"], "")
        titles = map(str.__add__, table.names, signs.tolist())
        # "Item 1" to "Item 9999" are judged once.
        shapes = pc.replace_substring_regex(pa.array(titles), r"\d+", "0").dictionary_encode()
        self._shape = shapes.indices.to_numpy()
        self._shapes = shapes.dictionary.to_pylist()
        self._spelled = pa.array(map(vocabulary.spelled, self._shapes), pa.string())
        self._called: dict[str, Mask] = {}

    def called(self, pattern: str) -> Mask:
        """The columns whose name is `pattern`, as `vocabulary.spelled` writes it."""
        if pattern not in self._called:
            found = pc.match_substring_regex(self._spelled, f"^(?:{pattern})$")
            self._called[pattern] = found.to_numpy(zero_copy_only=False)
        return self._called[pattern][self._shape]

    def mentioning(self, pattern: str) -> Mask:
        return self.called(vocabulary.among(pattern))

    def named(self, columns: Sequence[int], kind: str) -> list[int]:
        """Those of `columns` whose name says a word of the list `kind`, and nothing else."""
        near = self.mentioning("|".join(kind.split()))
        shapes = [(i, self._shapes[self._shape[i]]) for i in columns if near[i]]
        return [i for i, shape in shapes if names.rank(shape, kind) is not None]

    def share(self, column: int, pattern: str) -> float:
        """The share of the column's filled cells that are `pattern`."""
        codes = self.sample.codes[:, column]
        fitting = matches(self.sample.texts.take(codes[codes != BLANK]), pattern)
        return float(fitting.mean()) if fitting.size else 0.0

    @cached_property
    def numbers(self) -> Floats:
        """The sample as numbers, with whichever decimal mark reads each; NaN for the rest."""
        columns = range(len(self.table.names))
        point, comma = (read_numbers(self.sample, columns, mark)[0] for mark in ".,")
        return np.where(np.isnan(point), comma, point)[self.sample.codes]

    @cached_property
    def fractional(self) -> Mask:
        return np.asarray((self.numbers % 1 > 0).any(axis=0))

    @cached_property
    def variety(self) -> Ints:
        """How many different texts each column has in the sample."""
        ordered = np.sort(self.sample.codes, axis=0)
        return np.count_nonzero(np.diff(ordered, axis=0, prepend=BLANK), axis=0)

    def typical(self, column: int) -> float:
        values = self.numbers[:, column]
        return float(np.median(values[~np.isnan(values)])) if np.isfinite(values).any() else 0.0

    def steps(self, values: Floats, keys: Sequence[int]) -> Floats:
        """The changes in sampled `values` from each row to the next of its product; else NaN."""
        group = row_groups(self.sample.codes[:, keys])[0]
        order = np.argsort(group, kind="stable")
        steps = np.diff(values[order], axis=0)
        steps[np.diff(group[order]) != 0] = np.nan
        return steps

    def running(self, keys: Sequence[int] = ()) -> Mask:
        """The columns of whole numbers that count up or down, over all rows or in each product."""
        found = np.zeros(len(self.table.names), dtype=bool)
        for by in {(), tuple(keys)}:
            steps = self.steps(self.numbers, list(by))
            up = (steps > 0).sum(axis=0)
            down = (steps < 0).sum(axis=0)
            found |= (up + down >= ENOUGH) & (np.minimum(up, down) <= 0.05 * (up + down))
        return found & ~self.fractional

    def rising(self, column: int, time: Ints) -> bool:
        """Whether a column of whole numbers rises with each row's `time`, in any order of rows."""
        pairs = pd.DataFrame({"time": time[self.rows], "value": self.numbers[:, column]}).dropna()
        varied = pairs.nunique().min() >= ENOUGH and not self.fractional[column]
        return bool(varied and pairs.corr("spearman").min(axis=None) > 0.98)

    def steady(self, values: Floats, keys: Sequence[int]) -> bool:
        """Whether sampled `values` seldom change within a product, as a price does."""
        steps = np.abs(self.steps(np.log(np.where(values > 0, values, np.nan)), keys))
        steps = steps[~np.isnan(steps)]
        return steps.size >= ENOUGH and bool((steps < 1e-3).mean() >= 0.8)

    def priced(self, column: int, keys: Sequence[int]) -> bool:
        """Whether each product's values are multiples of some price, such as 3.50."""
        cents = self.numbers[:, column] * 100
        known = (cents > 0) & (cents < 1e15)
        if (
            not self.fractional[column]
            or np.abs(cents - cents.round())[known].max(initial=0) > 0.01
        ):
            return False
        group = row_groups(self.sample.codes[:, keys])[0][known]
        price = np.zeros(len(cents), np.int64)
        np.gcd.at(price, group, cents[known].round().astype(np.int64))
        # Halves and tenths of a unit divide 100, as few prices do.
        telling = (100 % price[group] > 0) & (np.bincount(group)[group] >= 5)
        return group.size >= ENOUGH and bool(telling.mean() > 0.5)

    def multiple(self, column: int, other: int, keys: Sequence[int]) -> bool:
        """Whether `column` is `other` times a factor for each product, as takings are."""
        units = self.numbers[:, other]
        ratio = self.numbers[:, column] / np.where(units > 0, units, np.nan)
        return not self.steady(units, keys) and self.steady(ratio, keys)


def _sampled_rows(height: int, width: int) -> Ints:
    """Runs of neighbouring rows, so that the sample still shows a number counting up."""
    run = max(5, min(_SAMPLED_ROWS, _SAMPLED_CELLS // width) // _RUNS)
    if height <= run * _RUNS:
        return np.arange(height)
    starts = np.linspace(0, height - run, _RUNS, dtype=np.int64)
    return (starts[:, None] + np.arange(run)).ravel()


def row_groups(codes: Codes | Ints) -> tuple[Ints, Ints]:
    """Number the distinct rows of `codes`: each row's number, and each number's first row."""
    group = np.zeros(len(codes), np.int64)
    for i, column in enumerate(codes.T):
        group = pd.factorize(group * 2**31 + column if i else column)[0]
    first = np.empty(group.max() + 1, np.int64)
    first[group[::-1]] = np.arange(len(codes))[::-1]
    return group, first
