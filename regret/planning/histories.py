"""Each product's past demand, nearest first, with its dissimilarity to the period ordered for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from regret import _checks
from regret._checks import Floats, Ints
from regret.planning import sold_out
from regret.planning.sharing import reach
from regret.sales.matrix import Sales

CEILING_FACTOR = 1.5
MAX_MINIMAX_SAMPLES = 2000
AGE_UNIT = 2.0**-30  # a drift at which no dissimilarity is capped at 1

# The lengths to which a history is cut: each is at most an eighth above the one before.
_LENGTHS = [1]
while _LENGTHS[-1] < MAX_MINIMAX_SAMPLES:
    _LENGTHS.append(min(_LENGTHS[-1] + max(1, _LENGTHS[-1] // 8), MAX_MINIMAX_SAMPLES))


@dataclass(frozen=True)
class Likeness:
    """How a past period's dissimilarity follows from its age and its contexts."""

    cycle: int  # only periods a whole number of cycles back are compared
    spacing: int  # ticks from one comparable period to the next
    unit: str  # the drift is per this
    unit_ticks: float
    rates: tuple[float, ...] = ()  # one for each of the table's contexts
    stride: int = 1  # samples start at least this many periods apart, so that none overlap

    @classmethod
    def of(
        cls,
        sales: Sales,
        same: str | None,
        per: str | None,
        context: Mapping[str, float],
        stride: int = 1,
    ) -> "Likeness":
        cycle = sales.calendar.cycle(same)
        rates = (
            _checks.non_negative(rate, f"the rate of {name}") for name, rate in context.items()
        )
        apart = int(np.lcm(sales.calendar.step, cycle))
        spacing = apart * -(-stride * sales.calendar.step // apart)
        return cls(cycle, spacing, *sales.calendar.unit(per, apart), tuple(rates), stride)

    def per_sample(self, drift: Any) -> Any:
        return drift * (self.spacing / self.unit_ticks)


@dataclass(frozen=True)
class Histories:
    """Products whose dissimilarities are equal share a pattern."""

    demand: Floats  # a row a product, padded with NaN
    pattern: Ints  # for each product, its row of `d`
    d: Floats  # a row a pattern, ascending, padded with infinity
    hidden: NDArray[np.bool_] | None = None  # like `demand`: where the product sold out

    @property
    def lengths(self) -> Ints:
        """The number of samples in each pattern."""
        return np.isfinite(self.d).sum(axis=1)

    def ceilings(self) -> Floats:
        """The default top of each product's support; 1 for a product that never sold."""
        largest = np.fmax.reduce(self.demand, axis=1, initial=0.0)
        return np.where(largest > 0, CEILING_FACTOR * largest, 1.0)

    def evenly_spaced(self, step: float, lengths: Ints | None = None) -> "Histories":
        """With dissimilarities of `step` times the rank, and each pattern cut to its `lengths`."""
        kept, pattern = np.unique(self.lengths if lengths is None else lengths, return_inverse=True)
        ranks = np.arange(1.0, kept[-1] + 1)
        d = np.where(ranks <= kept[:, None], np.minimum(step * ranks, 1.0), np.inf)
        return replace(self, pattern=pattern[self.pattern], d=d)

    def standard(self, step: float, q: float) -> "Histories":
        """Evenly spaced, and cut to one of a few lengths, so that few minimax rules serve all.

        The count of samples that could carry weight is rounded down.
        """
        useful = (self.d <= 1.3 * reach(self.d, q)[:, None]).sum(axis=1)
        lengths = np.take(_LENGTHS, np.searchsorted(_LENGTHS, useful, side="right") - 1)
        return self.evenly_spaced(step, lengths)


def comparable(sales: Sales, likeness: Likeness, target: int) -> Ints:
    """The columns that an order for time `target` may learn from, newest first."""
    ages = target - sales.calendar.times
    columns = np.flatnonzero((ages > 0) & (ages % likeness.cycle == 0))[::-1]
    if likeness.stride == 1:
        return columns
    last, *starts = sales.calendar.positions(np.append(target, sales.calendar.times[columns]))
    apart: list[int] = []
    for column, start in zip(columns, starts, strict=True):
        if start + likeness.stride <= last or (apart and start == last):
            apart.append(column)
            last = start
    return np.array(apart, np.int64)


def histories(sales: Sales, likeness: Likeness, target: int, drift: float) -> Histories:
    columns = comparable(sales, likeness, target)
    demand = sales.demand.take(columns, axis=1)
    missing, ages = np.isnan(demand), (target - sales.calendar.times[columns]) / likeness.unit_ticks
    if likeness.rates:
        d = np.where(missing, np.inf, drift * ages)
        now = np.searchsorted(sales.calendar.times, target)
        for context, rate in zip(sales.contexts, likeness.rates, strict=False):
            change = np.abs(context.values[:, columns] - context.values[:, [now]])
            # Where a context is unknown the period could be like anything: a distance of 1.
            d += np.nan_to_num(
                rate * (change if context.numeric else np.sign(change)), nan=float(rate > 0)
            )
        distinct, pattern = _distinct_rows(d)
        d = d[distinct]
    else:
        distinct, pattern = _distinct_rows(np.packbits(missing, axis=1))
        d = np.where(missing[distinct], np.inf, drift * ages)

    marks = sales.extras.get(sold_out.FLAG)
    hidden = None if marks is None else marks.values[:, columns] > 0
    if (d[:, 1:] < d[:, :-1]).any():
        nearest = np.argsort(d, axis=1, kind="stable")
        d, nearest = np.take_along_axis(d, nearest, axis=1), nearest[pattern]
        demand = np.take_along_axis(demand, nearest, axis=1)
        hidden = hidden if hidden is None else np.take_along_axis(hidden, nearest, axis=1)
    d[np.isfinite(d) & (d > 1)] = 1.0
    return Histories(demand, pattern, d, hidden)


def _distinct_rows(table: NDArray[Any]) -> tuple[Ints, Ints]:
    """The first of each set of equal rows, and for each row the number of its set."""
    seen: dict[bytes, int] = {}
    first = np.array([seen.setdefault(row.tobytes(), i) for i, row in enumerate(table)], np.int64)
    return np.unique(first, return_inverse=True)


def by_age(sales: Sales, likeness: Likeness, target: int) -> Histories:
    """Histories newest first, whatever the contexts, with `d` in proportion to age."""
    return histories(sales, replace(likeness, rates=()), target, AGE_UNIT)


def members(group: Ints) -> list[tuple[int, Ints]]:
    """Each value in `group`, with the positions that hold it."""
    order = np.argsort(group, kind="stable")
    values, starts = np.unique(group[order], return_index=True)
    return list(zip(values.tolist(), np.split(order, starts[1:]), strict=False))
