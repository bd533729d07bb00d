"""Step 4, for products with few errors of their own: one safety factor for many of them.

The factor is a weighted quantile of all the products' scaled errors, over every sum of the
horizon, overlapping or not. Each period counts as one sample, so `regret.bounds.pooling` bounds
what the products lose together, however they move with each other. docs/promises.md has the proof.

A slow product's errors are more skewed than a steady one's. So errors are sorted into bands by
forecast / scale, which is known before the demand, and neighbouring bands join into groups that
have enough errors. Each group has a factor and a promise of its own.
"""

from dataclasses import dataclass, replace

import numpy as np

from regret._checks import Floats, Ints
from regret.bounds.pooling import PooledQuantile
from regret.planning import stock_outs
from regret.planning.covering import memory
from regret.planning.errors import ENOUGH_ERRORS, Errors, Outlook
from regret.planning.histories import Mask, members
from regret.planning.terms import Goal, Terms
from regret.problem import quantile_threshold

# A quantile of errors that show fewer misses than this costs about 1 % or more above the true one.
FEW_MISSES = 40
ENOUGH_PRODUCTS = 5  # to win back most of that
SERVICE_TOLERANCE = 1e-3

_EDGES = 2.0 ** np.arange(-1, 3)  # of forecast / scale
_DORMANT = 0  # the first band; those between the edges follow
_NEW = _EDGES.size + 2  # the last band
_LEAST_MISSES = 5  # that a group's errors would show
_LEAST_SAMPLES = 30  # of a group, unless it has half of the periods
_MOST_SAMPLES = 1000
_RAREST_MISS = 0.25  # of the misses that a service level allows: the factor aims no higher


def pays(errors: Errors, terms: Terms, targets: Ints) -> Mask:
    """For each product and target, whether its own errors are few, and the products enough."""
    present = np.pad((~np.isnan(errors.values)).cumsum(axis=1, dtype=np.int32), ((0, 0), (1, 0)))
    own = present[:, errors.model.finished(targets)] / errors.model.stride
    products = (own > 0).sum(axis=0)
    misses = own * np.minimum(terms.q, 1 - terms.q)[:, None]
    few = (misses < FEW_MISSES) & (products >= ENOUGH_PRODUCTS)
    # The pooled bound is looser, so a service level that a product can reach alone is cheaper so.
    reachable = own / (own + 1) >= terms.q[:, None]
    return few & ~(terms.serves[:, None] & reachable)


@dataclass(frozen=True)
class Pool:
    """Products that share a safety `factor`, and the quantile that it is."""

    rows: Ints
    goal: Goal
    quantile: PooledQuantile
    factor: float
    low: float  # the least and the largest error, between which the best factor is taken to lie
    high: float
    censored: bool  # some of the errors were cut short, so the factor is an estimate
    unseen: bool  # the quantile lies above all that was seen
    bands: range


@dataclass(frozen=True)
class _Sorted:
    """A group's errors in ascending order, with the column of each."""

    values: Floats
    columns: Ints
    censored: Mask | None


class Pooling:
    """All products' errors, sorted once, to take the quantiles of any date and drift from."""

    def __init__(self, errors: Errors, terms: Terms, targets: Ints) -> None:
        self.errors = errors.alike_across_products(targets)
        self.terms = terms
        self.targets = targets
        past = self.errors.past
        self.band = np.where(past.new, _NEW, _bands(past)).astype(np.int8)
        self.band[np.isnan(self.errors.values)] = -1
        self.counts = np.array([(self.band == band).sum(axis=0) for band in range(_NEW + 1)])
        self._sorted: dict[range, _Sorted] = {}

    def pools(self, index: int, drift: float, wanted: Mask) -> list[Pool]:
        """The pools of the `wanted` products, for order number `index`; none if no error is in."""
        model = self.errors.model
        target = int(self.targets[index])
        columns = model.comparable(target)
        columns = columns[self.counts[:, columns].any(axis=0)]
        if not (columns.size and wanted.any()):
            return []
        q = float(np.median(self.terms.q))
        samples = min(memory(model.per_sample(drift), q), _MOST_SAMPLES)
        times = model.calendar.times[columns]
        weights = 1 - (times[0] - times) / (samples * model.spacing)
        columns = columns[weights > 0]
        weights = weights[weights > 0]

        coming = _bands(self.errors.coming, index)
        found = []
        for bands in self._groups(columns, weights, min(q, 1 - q)):
            rows = np.flatnonzero(wanted & (coming >= bands.start) & (coming < bands.stop))
            present = self.counts[bands][:, columns].any(axis=0)
            starts, quantile = self._periods(columns[present], weights[present], target, drift)
            for goal, some in members(self.terms.goal[rows]):
                found.append(
                    self._pool(rows[some], self.terms.goals[goal], bands, starts, quantile)
                )
        return found

    def miss_shares(self, pool: Pool, columns: Ints) -> Floats:
        """In each of `columns`, the share of the pool's errors above its factor; NaN if none."""
        band = self.band[:, columns]
        member = (band >= pool.bands.start) & (band < pool.bands.stop)
        misses = (member & (self.errors.values[:, columns] > pool.factor)).sum(axis=0)
        return misses / np.where(member.any(axis=0), member.sum(axis=0), np.nan)

    def _groups(self, columns: Ints, weights: Floats, rarer: float) -> list[range]:
        """Runs of neighbouring bands, each with enough errors. New products' are a last resort."""
        phases = self.errors.model.phases
        counts = self.counts[:_NEW, columns]
        if not counts.any():
            return [range(_NEW + 1)]

        def enough(bands: range) -> bool:
            errors = counts[bands].sum(axis=0)
            samples = np.count_nonzero(errors) / phases
            if bands == range(_DORMANT + 1):  # they are like no others
                return bool(samples >= ENOUGH_ERRORS)
            spans = samples >= min(_LEAST_SAMPLES, columns.size / phases / 2)
            return bool(spans and errors @ weights / phases * rarer >= _LEAST_MISSES)

        starts = [0]
        for stop in range(1, _NEW):
            if enough(range(starts[-1], stop)) and enough(range(stop, _NEW)):
                starts.append(stop)
        return [range(*ends) for ends in zip(starts, [*starts[1:], _NEW], strict=True)]

    def _periods(
        self, columns: Ints, weights: Floats, target: int, drift: float
    ) -> tuple[Ints, PooledQuantile]:
        """The columns with a row a sample and a column a phase, and the samples' quantile.

        Within a phase no two sums overlap. All phases get the same weights, and the dissimilarity
        of the oldest, so that one bound holds for each of them and so for their mean.
        """
        model = self.errors.model
        phases = min(model.phases, columns.size)
        count = columns.size // phases
        starts = columns[: count * phases].reshape(count, phases)
        d = model.of_age(drift, target - model.calendar.times[starts[:, -1]])
        return starts, PooledQuantile(weights[: count * phases : phases], np.minimum(d, 1.0), 0.5)

    def _pool(
        self, rows: Ints, goal: Goal, bands: range, starts: Ints, quantile: PooledQuantile
    ) -> Pool:
        threshold = _serving(quantile, goal.q) if goal.serves else goal.q
        quantile = replace(quantile, threshold=threshold)
        errors = self._sort(bands)
        # A period's weight is shared among its errors.
        by_column = np.zeros(self.counts.shape[1])
        by_column[starts] = quantile.weights[:, None] / self.counts[bands].sum(axis=0)[starts]
        weights = by_column[errors.columns]
        used = np.flatnonzero(weights)
        weights = weights[used]
        censored = errors.censored is not None and bool(errors.censored[used].any())
        if errors.censored is not None and censored:
            cdf = stock_outs.product_limit(weights, errors.censored[used])
        else:
            cdf = weights.cumsum() / weights.sum()
        place = int(np.searchsorted(cdf, quantile_threshold(quantile.threshold, 1.0)))
        unseen = censored and place == used.size
        low, factor, high = errors.values[used[[0, min(place, used.size - 1), -1]]]
        return Pool(rows, goal, quantile, factor, low, high, censored, unseen, bands)

    def _sort(self, bands: range) -> _Sorted:
        if bands not in self._sorted:
            member = (self.band >= bands.start) & (self.band < bands.stop)
            values = self.errors.values[member]
            columns = np.broadcast_to(np.arange(member.shape[1], dtype=np.int32), member.shape)
            if self.errors.censored is None:
                censored = None
                ascending = np.argsort(values)
            else:
                ascending = np.lexsort((self.errors.censored[member], values))
                censored = self.errors.censored[member][ascending]
            self._sorted[bands] = _Sorted(values[ascending], columns[member][ascending], censored)
        return self._sorted[bands]


def _bands(outlook: Outlook, columns: int | slice = slice(None)) -> Ints:
    steadiness = outlook.forecast[:, columns] / outlook.scale[:, columns]
    return np.where(outlook.dormant[:, columns], _DORMANT, 1 + np.digitize(steadiness, _EDGES))


def _serving(quantile: PooledQuantile, level: float) -> float:
    """About the lowest threshold whose bound reaches the service `level`, within reason."""
    fails = level
    meets = 1 - _RAREST_MISS * (1 - level)
    for _ in range(6):
        middle = (fails + meets) / 2
        if replace(quantile, threshold=middle).service_level(SERVICE_TOLERANCE) >= level:
            meets = middle
        else:
            fails = middle
    return meets
