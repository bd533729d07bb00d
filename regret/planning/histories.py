"""Step 3: each product's samples, nearest first, with their dissimilarities to the coming period.

A sample's dissimilarity is the drift times its age in time, plus each context's rate times its
change. A sum over the horizon has the sum of its periods' dissimilarities, since swapping the
terms' laws one at a time moves the CDF of the sum by no more than each term's own distance.
docs/promises.md has the argument.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from regret import _checks
from regret._checks import Floats, Ints, Mask
from regret.planning.settings import Settings
from regret.sales.matrix import Context
from regret.sales.time.calendar import Calendar

CEILING_FACTOR = 1.5
TINY_DRIFT = 2.0**-30  # keeps dissimilarities in proportion to age, since none reaches 1


@dataclass(frozen=True)
class DriftModel:
    """Which past periods are samples for a coming one, and how dissimilar each is.

    Times are in the calendar's ticks: days, months or plain periods.
    """

    calendar: Calendar
    horizon: int  # the periods that a sample adds up
    stride: int  # the periods from a sample's forecast to its end; closer samples would overlap
    cycle: int  # only periods a whole number of cycles back are compared
    unit: str  # the drift is per this
    unit_ticks: float
    rates: tuple[float, ...]  # one for each context
    of_demand: bool = True  # the samples are demand itself, and not a forecast's errors

    @classmethod
    def of(cls, calendar: Calendar, settings: Settings) -> "DriftModel":
        cycle = calendar.cycle(settings.same)
        unit, unit_ticks = calendar.unit(settings.per, int(np.lcm(calendar.step, cycle)))
        rates = tuple(
            _checks.non_negative(rate, f"the rate of {name}")
            for name, rate in settings.context.items()
        )
        return cls(calendar, settings.horizon, settings.horizon, cycle, unit, unit_ticks, rates)

    @property
    def phases(self) -> int:
        """How many comparable periods start before the next sample that does not overlap."""
        return -(-self.stride * self.calendar.step // int(np.lcm(self.calendar.step, self.cycle)))

    @property
    def spacing(self) -> int:
        """The ticks from one sample to the next that does not overlap it."""
        return self.phases * int(np.lcm(self.calendar.step, self.cycle))

    def of_age(self, drift: Any, ticks: Any) -> Any:
        """The dissimilarity of a sample that is so many `ticks` old."""
        return drift * self.horizon * (ticks / self.unit_ticks)

    def per_sample(self, drift: Any) -> Any:
        """How much more dissimilar each sample is than the one after it, if none is missing."""
        return self.of_age(drift, self.spacing)

    def periods(self, first: int) -> Ints:
        """The times of the open periods in the horizon that starts at `first`."""
        times = [first]
        while len(times) < self.horizon:
            times.append(self.calendar.after(times[-1]))
        positions = self.calendar.positions(np.array(times))
        return np.array(times)[positions - positions[0] < self.horizon]

    def finished(self, targets: Any) -> Any:
        """For each of the times `targets`, how many columns hold samples that are over by then."""
        calendar = self.calendar
        if self.stride == 1:
            return np.searchsorted(calendar.times, targets)
        ends = calendar.positions(calendar.times) + self.stride
        return np.searchsorted(ends, calendar.positions(targets), "right")

    def comparable(self, target: int) -> Ints:
        """The columns that an order for the time `target` may learn from, newest first."""
        times = self.calendar.times[: self.finished(target)]
        alike = (target - times) % self.cycle == 0
        if self.of_demand and self.calendar.closed and self.horizon > 1:
            # The demand of three open days says little of that of five.
            is_open = ~np.isin(np.arange(7 + self.horizon) % 7, self.calendar.closed)
            open_days = np.convolve(is_open, np.ones(self.horizon), "valid")
            alike &= open_days[times % 7] == open_days[target % 7]
        return np.flatnonzero(alike)[::-1]

    def disjoint(self, target: int) -> Ints:
        """Those of the comparable columns whose samples do not overlap, newest first."""
        columns = self.comparable(target)
        if self.stride == 1:
            return columns
        starts = self.calendar.positions(self.calendar.times[columns])
        chosen = []
        latest = np.inf
        for column, start in zip(columns.tolist(), starts.tolist(), strict=True):
            # Two dates can fall in one period, and a product has at most one of them.
            if start + self.stride <= latest or start == latest:
                chosen.append(column)
                latest = start
        return np.array(chosen, np.int64)


@dataclass(frozen=True)
class Samples:
    """For each product and period, the sample that starts in that period; NaN if there is none."""

    values: Floats
    model: DriftModel
    contexts: list[Context]
    censored: Mask | None  # where a stock-out cut the sample short

    def select(self, rows: Ints) -> Any:
        return replace(
            self,
            values=self.values[rows],
            contexts=[replace(context, values=context.values[rows]) for context in self.contexts],
            censored=None if self.censored is None else self.censored[rows],
        )

    def usable(self, index: int, target: int) -> "Samples":
        """Those that count for order number `index`, which is for the time `target`."""
        return self

    def by_age(self) -> "Samples":
        """The same samples, with dissimilarities that ignore the contexts."""
        return replace(self, contexts=[])

    def counts(self, target: int) -> Ints:
        """How many samples that do not overlap each product has before the time `target`."""
        return (~np.isnan(self.values[:, self.model.disjoint(target)])).sum(axis=1)


@dataclass(frozen=True)
class Histories:
    """Products' samples, nearest first. Those whose dissimilarities are equal share a pattern."""

    values: Floats  # a row a product, padded with NaN
    pattern: Ints  # for each product, its row of `d`
    d: Floats  # a row a pattern, ascending, padded with infinity
    censored: Mask | None = None  # like `values`

    @classmethod
    def of(cls, samples: Samples, target: int, drift: float) -> "Histories":
        model = samples.model
        columns = model.disjoint(target)
        values = samples.values.take(columns, axis=1)
        missing = np.isnan(values)
        aged = model.of_age(drift, target - model.calendar.times[columns])
        if samples.contexts:
            d = np.where(missing, np.inf, aged)
            d += _context_distances(samples.contexts, model, columns, target)
            distinct, pattern = _distinct_rows(d)
            d = d[distinct]
        else:
            distinct, pattern = _distinct_rows(np.packbits(missing, axis=1))
            d = np.where(missing[distinct], np.inf, aged)

        censored = None if samples.censored is None else samples.censored[:, columns]
        if (d[:, 1:] < d[:, :-1]).any():
            nearest = np.argsort(d, axis=1, kind="stable")
            d = np.take_along_axis(d, nearest, axis=1)
            values = np.take_along_axis(values, nearest[pattern], axis=1)
            if censored is not None:
                censored = np.take_along_axis(censored, nearest[pattern], axis=1)
        d[np.isfinite(d) & (d > 1)] = 1.0
        return cls(values, pattern, d, censored)

    @property
    def lengths(self) -> Ints:
        """The number of samples in each pattern."""
        return np.isfinite(self.d).sum(axis=1)

    @property
    def counts(self) -> Ints:
        """The number of samples of each product."""
        return self.lengths[self.pattern]

    def select(self, rows: Ints) -> "Histories":
        kept, pattern = np.unique(self.pattern[rows], return_inverse=True)
        censored = None if self.censored is None else self.censored[rows]
        return Histories(self.values[rows], pattern, self.d[kept], censored)


def ceilings(demand: Floats) -> Floats:
    """The default top of each product's support; 1 for a product that never sold."""
    largest = np.fmax.reduce(demand, axis=1, initial=0.0)
    return np.where(largest > 0, CEILING_FACTOR * largest, 1.0)


def members(group: Ints) -> list[tuple[int, Ints]]:
    """Each value in `group`, with the positions that hold it."""
    order = np.argsort(group, kind="stable")
    values, starts = np.unique(group[order], return_index=True)
    return list(zip(values.tolist(), np.split(order, starts[1:]), strict=False))


def _context_distances(
    contexts: Sequence[Context], model: DriftModel, columns: Ints, target: int
) -> Floats:
    """What the contexts add to the samples in `columns`, over all the periods of the horizon."""
    times = model.calendar.times
    is_open = ~np.isin(times % 7, model.calendar.closed) | (model.horizon == 1)
    open_columns = np.flatnonzero(is_open)
    starts = np.searchsorted(open_columns, columns)
    distances = np.zeros((len(contexts[0].values), columns.size))
    for lead, time in enumerate(model.periods(target)):
        then = open_columns.take(starts + lead, mode="clip")
        for context, rate in zip(contexts, model.rates, strict=True):
            coming = np.fmax.reduce(context.values[:, times == time], axis=1, initial=np.nan)
            change = np.abs(context.values[:, then] - coming[:, None])
            added = rate * (change if context.numeric else np.sign(change))
            # Where a context is unknown the period could be like anything: a distance of 1.
            distances += np.nan_to_num(added, nan=float(rate > 0))
    return distances


def _distinct_rows(table: NDArray[Any]) -> tuple[Ints, Ints]:
    """The first of each set of equal rows, and for each row the number of its set."""
    seen: dict[bytes, int] = {}
    first = np.array([seen.setdefault(row.tobytes(), i) for i, row in enumerate(table)], np.int64)
    return np.unique(first, return_inverse=True)
