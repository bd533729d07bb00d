"""A sales table as a matrix of demand: a row a product, a column a period."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regret._checks import Floats, Ints
from regret.sales.calendar import Calendar


@dataclass(frozen=True)
class Failure:
    """A product that gets no order, and why."""

    series: str
    error: str


@dataclass(frozen=True)
class Context:
    """A context column, laid out like the demand. Texts are numbered, and only equal or not."""

    name: str
    values: Floats
    numeric: bool


@dataclass(frozen=True)
class Sales:
    products: list[str]
    demand: Floats  # NaN where missing
    calendar: Calendar
    contexts: list[Context]
    failures: list[Failure]
    columns: str  # which columns were read as what
    notes: list[str]

    @property
    def observed(self) -> Ints:
        """The columns that hold any demand."""
        return np.flatnonzero(~np.isnan(self.demand).all(axis=0))

    def select(self, rows: Ints) -> "Sales":
        return replace(
            self,
            products=[self.products[i] for i in rows],
            demand=self.demand[rows],
            contexts=[replace(context, values=context.values[rows]) for context in self.contexts],
        )

    def refusing(self, which: Any, error: str) -> "Sales":
        """With the products `which` moved to the failures."""
        refused = [Failure(self.products[i], error) for i in np.flatnonzero(which)]
        if which.all():
            raise none_left(refused + self.failures)
        if not refused:
            return self
        return replace(self.select(np.flatnonzero(~which)), failures=self.failures + refused)


def none_left(failures: Sequence[Failure]) -> ValueError:
    others = f" (none of the {len(failures):,} products can be used)" if failures[1:] else ""
    return ValueError(failures[0].error + others)
