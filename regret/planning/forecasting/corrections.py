"""Two regressions for all products: one corrects the first forecast, and one sizes its error.

They read the latest errors and those of a year ago, a product's own and everyone's. That is how
they find the holidays, the weather and the slow spells that products share.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats
from regret.planning.forecasting.baseline import WILD, Baseline, Spread
from regret.planning.forecasting.pooled import Ridge
from regret.planning.forecasting.seasons import YEARS, anniversaries

_MEAN_PENALTY, _SIZE_PENALTY = 1000.0, 200.0
_NOISE = 1.4  # mean absolute errors; what a day a year ago had beyond that was an event
_RECENT = np.array([[0.25], [0.04], [0.05]])  # how fast two sizes of error, and the bias, move


class _Made(NamedTuple):
    """A forecast that waits for its demand."""

    row: int
    for_mean: NDArray[np.float32]
    for_size: NDArray[np.float32]
    first: Floats
    spread: Floats
    value: Floats
    shape: Floats
    sizes: Floats
    awake: NDArray[np.bool_]
    telling: NDArray[np.bool_]


class Corrections:
    def __init__(self, baseline: Baseline, gap: int, horizon: int) -> None:
        self.base, self.gap, self.horizon = baseline, gap, horizon
        products, length = baseline.seen.size, baseline.open.size
        self.like = np.empty((length, 0, len(YEARS)), np.int64)
        if baseline.years:
            self.like = anniversaries(length, baseline.years.year, baseline.first_day)
        self.lags = np.array([1, 2, 7 - gap % 7] if baseline.weekdays else [1, 2])
        self.mean = Ridge(_MEAN_PENALTY, baseline.keep)
        self.size = Ridge(_SIZE_PENALTY, baseline.keep)
        self.spread = Spread(products, baseline.memory / 2)
        self.recent = np.zeros((3, products))
        self.by_day, self.all_by_day = np.zeros((7, products)), np.zeros(7)  # sizes of error
        self.waiting: deque[_Made] = deque()

    def predict(
        self, now: int, each: Floats, first: Floats
    ) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """The forecast, its scale, and whether it expects next to no demand."""
        base, row = self.base, now + self.gap
        periods = max(int(np.count_nonzero(base.open[row : row + self.horizon])), 1)
        sizes, events = self.spread.sizes(), self._a_year_ago(row, now)
        spread = sizes * base.shape(first, periods)
        dissent = ((each - first[:, None]) / spread[:, None]).clip(-8, 8)

        lags = np.maximum(now - self.lags, -1)
        features = [*base.errors[lags].clip(-3, 3), *base.shared[lags].clip(-3, 3), self.recent[2]]
        # A product that is on sale tends back to its usual demand.
        features += [base.selling * ((periods * base.usual - first) / spread).clip(-8, 8)]
        # Longer periods have their events in the yearly profiles already.
        for own, shared, unrest in events * base.daily:
            features += [own, own - own.clip(-_NOISE, _NOISE), own * min(max(unrest, 0), 2)]
            features += [shared, shared - min(max(shared, -_NOISE), _NOISE)]
        for_mean = np.hstack([_table(features, first.size), dissent], dtype=np.float32)
        correction = self.mean.predict(for_mean)
        value = np.maximum(first + spread * correction, 0.0)

        shape = base.shape(value, periods)
        features = [1.0, np.log(shape / base.unit), (1 + base.seen) ** -0.5, *self.recent[:2]]
        features += [base.unrest[now - 1], np.minimum(np.abs(correction), 4)]
        features += [np.log1p(np.sqrt(np.einsum("ij,ij->i", dissent, dissent) / each.shape[1]))]
        features += [self.by_day[row % 7], self.all_by_day[row % 7]] * base.daily
        for own, shared, unrest in events:
            features += [np.minimum(np.abs(own), 4), min(abs(shared), 4), unrest]
        for_size = _table(features, first.size)
        scale = sizes * shape * (1 + self.size.predict(for_size)).clip(0.5, 4)

        awake = base.awake(first, periods)
        telling, new = awake & base.seasoned, np.where(base.seen > 0, 0.0, np.nan)
        self.waiting.append(
            _Made(row, for_mean, for_size, first, spread, value, shape, sizes, awake, telling)
        )
        return value + new, scale + new, ~awake

    def learn(self, totals: Floats) -> None:
        """From the demand for the oldest forecast that is still waiting."""
        made, present = self.waiting.popleft(), ~np.isnan(totals)
        known, misses = made.telling & present, (totals - made.value) / made.shape
        errors = np.where(known, misses / made.sizes, 0.0)
        excess = known * (np.minimum(np.abs(errors), 6) - 1)
        weights = known / self.horizon  # totals that overlap repeat each other
        wanted = np.where(known, (totals - made.first) / made.spread, 0.0).clip(-WILD, WILD)
        self.mean.learn(made.for_mean, wanted, weights * 5 / np.maximum(np.abs(errors), 5))
        self.size.learn(made.for_size, excess, weights)
        self.spread.learn(misses, made.sizes, made.awake & present)
        latest, day = np.array([excess, excess, errors.clip(-3, 3)]), made.row % 7
        self.recent += known * _RECENT * (latest - self.recent)
        self.by_day[day] += known * 0.04 * (excess - self.by_day[day])
        self.all_by_day[day] += 0.05 * (excess.sum() / (known.sum() + 1) - self.all_by_day[day])

    def _a_year_ago(self, row: int, now: int) -> list[tuple[Floats, float, float]]:
        """For each kind of anniversary: own errors, all products' mean error, and its size."""
        found, base = [], self.base
        for like in self.like[row : row + self.horizon].transpose(1, 0, 2):
            weights = np.where((like >= 0) & (like < now), YEARS, 0.0)
            weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1) * self.horizon**0.5
            rows, flat = np.maximum(like.ravel(), -1), weights.ravel()
            own, shared, unrest = (flat @ x[rows] for x in (base.errors, base.shared, base.unrest))
            found.append((own, shared, unrest))
        return found


def _table(features: list[Floats | float], products: int) -> NDArray[np.float32]:
    table = np.empty((len(features), products), np.float32)
    for index, feature in enumerate(features):
        table[index] = feature
    return table.T
