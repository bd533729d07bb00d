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
from numpy.typing import NDArray

from regret._checks import Floats, Ints, Mask
from regret.bounds.pooling import PooledQuantile
from regret.planning import stock_outs
from regret.planning.covering import memory
from regret.planning.errors import ENOUGH_ERRORS, Errors, Outlook
from regret.planning.histories import members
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
_MOST_CENSORED = 0.25  # of the misses that the critical ratio allows
_SURPRISE = 2.0  # scales, by which most products' demand was above the forecast
_LIKE_SIZE = 0.2  # of the largest surprise
_RAREST_MISS = 0.25  # of the misses that a service level allows: the factor aims no higher


def pays(errors: Errors, terms: Terms, targets: Ints) -> Mask:
    """For each product and target, whether its own errors are few, as are enough others'."""
    present = np.pad((~np.isnan(errors.values)).cumsum(axis=1, dtype=np.int32), ((0, 0), (1, 0)))
    own = present[:, errors.model.finished(targets)] / errors.model.stride
    misses = own * np.minimum(terms.q, 1 - terms.q)[:, None]
    # The pooled bound is looser, so a service level that a product can reach alone is cheaper so.
    reachable = own / (own + 1) >= terms.q[:, None]
    few = (misses < FEW_MISSES) & ~(terms.serves[:, None] & reachable)
    return few & ((few & (own > 0)).sum(axis=0) >= ENOUGH_PRODUCTS)


@dataclass(frozen=True)
class Pool:
    """Products that share a safety `factor`, and the quantile that it is."""

    rows: Ints
    goal: Goal
    quantile: PooledQuantile
    factor: float
    low: float  # the least and the largest error, between which the best factor is taken to lie
    high: float
    censored: float  # the share of the errors that stock-outs cut short
    unseen: bool  # the quantile lies above all that was seen
    bands: range

    @property
    def allowance(self) -> float:
        """Errors that are cut short move the shares by at most their own; NaN if that is much."""
        return self.censored if self.censored <= _MOST_CENSORED * (1 - self.goal.q) else np.nan


@dataclass(frozen=True)
class _Sorted:
    """A group's errors in ascending order, with the row and column of each."""

    values: Floats
    rows: NDArray[np.int32]
    columns: NDArray[np.int32]
    censored: Mask | None


class Pooling:
    """All products' errors, sorted once, to take the quantiles of any date and drift from.

    At each date only the products that are `pooled` then lend their errors, since the promise is
    about them: an old product's errors need not stand for a launch's.
    """

    def __init__(self, errors: Errors, terms: Terms, targets: Ints, pooled: Mask) -> None:
        self.errors = errors.alike_across_products(targets)
        self.terms = terms
        self.targets = targets
        past = self.errors.past
        self.band = np.where(past.new, _NEW, _bands(past)).astype(np.int8)
        self.band[np.isnan(self.errors.values)] = -1
        known = (self.band >= 0) & (self.band < _NEW)
        far_above = (known & (self.errors.values > _SURPRISE)).sum(axis=0)
        self.surprises = far_above > np.maximum(known.sum(axis=0), ENOUGH_PRODUCTS) / 2
        self.pooled = pooled
        self.lenders = np.zeros(len(pooled), bool)
        self.counts = np.zeros((_NEW + 1, self.band.shape[1]), np.int64)  # of the lenders' errors
        self._sorted: dict[range, _Sorted] = {}

    def pools(self, index: int, drift: float, wanted: Mask) -> list[Pool]:
        """The pools of the `wanted` products, for order number `index`; none if no error is in."""
        model = self.errors.model
        target = int(self.targets[index])
        self._lend(self.pooled[:, index])
        columns = model.comparable(target)
        columns = columns[self.counts[:, columns].any(axis=0)]
        columns = np.setdiff1d(columns, self.first_season(target))[::-1]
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

    def first_season(self, target: int) -> Ints:
        """The columns in which a season took the built-in forecast by surprise; they do not count.

        In its first year the forecast knows no season, and later it does. A first Christmas is a
        quarter of a year's three-month sums, so it would set every factor for years. Surprises of
        a like size at more than one time of year are no season, and all count.
        """
        calendar = self.errors.model.calendar
        year = round(calendar.periods_a_year or 0)
        columns = np.flatnonzero(self.surprises[: self.errors.model.finished(target)])
        if not (self.errors.built_in and year and columns.size):
            return columns[:0]
        start = calendar.positions(calendar.times[:1])
        surprised = calendar.positions(calendar.times[columns]) - start
        year_is_over = calendar.positions(np.array([target])) - start >= year
        established = ~self.errors.past.new[:, columns]
        sizes = np.nanmedian(np.where(established, self.errors.values[:, columns], np.nan), axis=0)
        large = sizes >= _LIKE_SIZE * sizes.max()
        # A feast can move, so a later year's surprise may come a little earlier.
        time_of_year = (surprised - surprised[large].min() + year / 12) % year
        in_season = time_of_year < year / 3 + self.errors.model.stride
        return columns[(surprised < year) & in_season & in_season[large].all() & year_is_over]

    def miss_shares(self, pool: Pool, columns: Ints) -> Floats:
        """In each of `columns`, the share of the pool's errors above its factor; NaN if none."""
        band = self.band[:, columns]
        member = (band >= pool.bands.start) & (band < pool.bands.stop) & self.lenders[:, None]
        misses = (member & (self.errors.values[:, columns] > pool.factor)).sum(axis=0)
        return misses / np.where(member.any(axis=0), member.sum(axis=0), np.nan)

    def _lend(self, lenders: Mask) -> None:
        """Bring the counts up to date for the products that have joined or left."""
        for sign, rows in ((1, lenders & ~self.lenders), (-1, self.lenders & ~lenders)):
            bands = self.band[rows]
            self.counts += sign * np.array([(bands == k).sum(axis=0) for k in range(_NEW + 1)])
        self.lenders = lenders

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
        weights = by_column[errors.columns] * self.lenders[errors.rows]
        used = np.flatnonzero(weights)
        weights = weights[used]
        censored = 0.0
        if errors.censored is not None:
            censored = float(weights @ errors.censored[used] / weights.sum())
        if errors.censored is not None and censored:
            cdf = stock_outs.product_limit(weights, errors.censored[used])
        else:
            cdf = weights.cumsum() / weights.sum()
        place = int(np.searchsorted(cdf, quantile_threshold(quantile.threshold, 1.0)))
        unseen = censored > 0 and place == used.size
        low, factor, high = errors.values[used[[0, min(place, used.size - 1), -1]]]
        return Pool(rows, goal, quantile, factor, low, high, censored, unseen, bands)

    def _sort(self, bands: range) -> _Sorted:
        if bands not in self._sorted:
            member = (self.band >= bands.start) & (self.band < bands.stop)
            values = self.errors.values[member]
            rows, columns = (places.astype(np.int32) for places in np.nonzero(member))
            if self.errors.censored is None:
                censored = None
                ascending = np.argsort(values)
            else:
                ascending = np.lexsort((self.errors.censored[member], values))
                censored = self.errors.censored[member][ascending]
            self._sorted[bands] = _Sorted(
                values[ascending], rows[ascending], columns[ascending], censored
            )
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
