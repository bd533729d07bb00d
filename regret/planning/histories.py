"""Each product's past demand, nearest first, with its dissimilarity to the period ordered for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from regret import _checks
from regret._checks import Floats, Ints
from regret.sales.matrix import Sales

CEILING_FACTOR = 1.5


@dataclass(frozen=True)
class Likeness:
    """How a past period's dissimilarity follows from its age and its contexts."""

    cycle: int  # only periods a whole number of cycles back are compared
    spacing: int  # ticks from one comparable period to the next
    unit: str  # the drift is per this
    unit_ticks: float
    rates: tuple[float, ...] = ()  # one for each of the table's contexts

    @classmethod
    def of(
        cls, sales: Sales, same: str | None, per: str | None, context: Mapping[str, float]
    ) -> "Likeness":
        cycle = sales.calendar.cycle(same)
        rates = (
            _checks.non_negative(rate, f"the rate of {name}") for name, rate in context.items()
        )
        spacing = int(np.lcm(sales.calendar.step, cycle))
        return cls(cycle, spacing, *sales.calendar.unit(per, spacing), tuple(rates))


@dataclass(frozen=True)
class Histories:
    """Products whose dissimilarities are equal share a pattern."""

    demand: Floats  # a row a product, padded with NaN
    pattern: Ints  # for each product, its row of `d`
    d: Floats  # a row a pattern, ascending, padded with infinity

    @property
    def lengths(self) -> Ints:
        """The number of samples in each pattern."""
        return np.isfinite(self.d).sum(axis=1)

    def ceilings(self) -> Floats:
        """The default top of each product's support; 1 for a product that never sold."""
        largest = np.fmax.reduce(self.demand, axis=1, initial=0.0)
        return np.where(largest > 0, CEILING_FACTOR * largest, 1.0)


def comparable(sales: Sales, likeness: Likeness, target: int) -> Ints:
    """The columns that an order for time `target` may learn from, newest first."""
    ages = target - sales.calendar.times
    return np.flatnonzero((ages > 0) & (ages % likeness.cycle == 0))[::-1]


def histories(sales: Sales, likeness: Likeness, target: int, drift: float) -> Histories:
    columns = comparable(sales, likeness, target)
    demand = sales.demand[:, columns]
    ages = (target - sales.calendar.times[columns]) / likeness.unit_ticks
    d = np.where(np.isnan(demand), np.inf, drift * ages)
    now = np.searchsorted(sales.calendar.times, target)
    for context, rate in zip(sales.contexts, likeness.rates, strict=False):
        change = np.abs(context.values[:, columns] - context.values[:, [now]])
        # Where a context is unknown the period could be like anything, which is a distance of 1.
        d += np.nan_to_num(
            rate * (change if context.numeric else np.sign(change)), nan=float(rate > 0)
        )

    seen: dict[bytes, int] = {}
    first = np.array([seen.setdefault(row.tobytes(), i) for i, row in enumerate(d)], np.int64)
    del seen
    distinct, pattern = np.unique(first, return_inverse=True)
    d = d[distinct]
    nearest = np.argsort(d, axis=1, kind="stable")
    d = np.take_along_axis(d, nearest, axis=1)
    d[np.isfinite(d) & (d > 1)] = 1.0
    return Histories(np.take_along_axis(demand, nearest[pattern], axis=1), pattern, d)


def by_age(sales: Sales, likeness: Likeness, target: int) -> Histories:
    """Histories newest first, whatever the contexts, with `d` in proportion to age."""
    return histories(sales, replace(likeness, rates=()), target, 2.0**-30)  # never capped at 1


def members(group: Ints) -> list[tuple[int, Ints]]:
    """Each value in `group`, with the positions that hold it."""
    order = np.argsort(group, kind="stable")
    values, starts = np.unique(group[order], return_index=True)
    return list(zip(values.tolist(), np.split(order, starts[1:]), strict=False))
