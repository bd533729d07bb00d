"""Two regressions for all products: one corrects the first forecast, and one sizes its error.

Both are about the sum over the horizon. They read how the smoothers disagree, the latest errors
and those of a year ago, a product's own and everyone's. That is how they find the holidays, the
weather and the slow spells that products share. The second is a gamma regression of the absolute
error with a log link, so that errors over their scale have a mean size of 1 in all circumstances
that its features tell apart.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from regret._checks import Floats, Mask
from regret.planning.forecasting import holidays
from regret.planning.forecasting.baseline import Baseline
from regret.planning.forecasting.grid import Grid
from regret.planning.forecasting.regressions import Features, Ridge
from regret.planning.forecasting.scales import (
    FEW_PRODUCTS,
    LARGEST_ERROR,
    LEAST_SIZE,
    OUTLIER,
    RunningMean,
)
from regret.planning.forecasting.seasons import YEAR_WEIGHTS
from regret.planning.forecasting.smoothers import Candidates, Singles

_MEAN_PENALTY = 700.0
_SIZE_PENALTY = 60.0
# What the coefficients tend to be on public sales, to start from.
_MEAN_PRIORS = {
    "shared error 1": 0.03,
    "forecast": 0.02,
    "rate 3": 0.08,
    "rate 4": 0.05,
    "rate 5": -0.06,
    "working days": 0.05,
}
_SIZE_PRIORS = {
    "constant": -0.17,
    "shape": -0.15,
    "volume": -0.05,
    "youth": 0.6,
    "recent excess": 0.02,
    "shared excess": 0.07,
    "disagreement": 0.14,
    "typical size": 0.22,
    "weekday": 0.15,
    "lift": 0.3,
}
_PRIOR_SUMS = 30  # of a product's own, that the size implied by its one-step errors is worth
_LEVEL_PERIODS = 10  # that a level rests on, when it has been seen for long enough
_NOISE = 1.4  # scales; what a day a year ago had beyond that was an event


class _YearAgo(NamedTuple):
    """Errors in the like periods of earlier years."""

    own: Floats
    shared: float
    excess: float  # how far their mean size was above 1


class _Made(NamedTuple):
    """A forecast that waits for its demand."""

    row: int
    first: Floats  # the smoothers' average
    first_scale: Floats
    mean_features: Singles
    value: Floats
    shape: Floats
    sizes: Floats  # the mean absolute error before the regression, in units of `shape`
    size_features: Singles
    log_factor: Floats  # by which the regression changed that
    accrual: Floats  # the size of the sum's error over that of one period's, in theory
    telling: Mask  # neither new nor dormant


class Corrections:
    """Call `predict` for each period in turn, and `learn` whenever a horizon has ended."""

    def __init__(self, baseline: Baseline, grid: Grid, gap: int, horizon: int) -> None:
        self.base = baseline
        self.traits = baseline.traits
        self.record = baseline.record
        self.gap = gap
        self.horizon = horizon
        products = baseline.traits.age.size
        calendar = grid.calendar
        years = len(YEAR_WEIGHTS)
        self.like = np.empty((grid.length, 0, years), np.int64)
        if baseline.years:
            first_day = int(calendar.times[0]) if calendar.daily else None
            self.like = holidays.anniversaries(grid.length, baseline.years.year, first_day, years)
        self.working_days = None
        if (calendar.tick, calendar.step) == ("month", 1):
            self.working_days = holidays.extra_working_days(calendar.times[0], grid.length, years)

        self.mean = Ridge(_MEAN_PENALTY, baseline.keep, _MEAN_PRIORS)
        self.size = Ridge(_SIZE_PENALTY, baseline.keep, _SIZE_PRIORS)
        self.error_sizes = RunningMean(products, baseline.memory / 2)
        # Over all products: how much larger a sum's error is than its accrual suggests.
        self.accrued = RunningMean(1, 1 / (1 - baseline.keep))
        self.bias = np.zeros(products)
        self.recent_excess = np.zeros(products)  # how far the errors' size has been above 1
        self.weekday_excess = np.zeros((7, products))
        self.waiting: deque[_Made] = deque()

    def predict(self, now: int, candidates: Candidates, periods: int) -> tuple[Floats, Floats]:
        """The forecast and its scale, for a horizon with that many open `periods`."""
        first = candidates.average
        # Noise accrues as the root of the periods, and an error in the level as their number.
        known = self.traits.age.clip(1, _LEVEL_PERIODS)
        accrual = np.sqrt(periods * (known + periods) / (known + 1))
        implied = self.record.sizes * accrual * self.accrued.mean(1.0, 10.0)
        sizes = np.maximum(self.error_sizes.mean(implied, _PRIOR_SUMS), LEAST_SIZE)
        first_scale = sizes * self.traits.shape(first, periods)
        dissent = candidates.each - first.astype(np.float32)
        dissent /= first_scale.astype(np.float32)
        np.clip(dissent, -8, 8, out=dissent)
        years_ago = self._years_ago(now)
        # Where errors were twice their usual size a year ago, a season is likely. The regressions
        # know mostly ordinary periods, so they may move the forecast little, and narrow no scale.
        unsettled = not self.base.daily and any(past.excess > 1 for past in years_ago)

        features = self._dissent_features(dissent, candidates.weights)
        features |= self._mean_features(now, first / periods, first_scale / periods, years_ago)
        mean_features = self.mean.tabulate(features, first.size)
        correction = self.mean.predict(mean_features)
        if unsettled:
            correction = correction.clip(-1, 1)
        value = np.maximum(first + first_scale * correction, 0.0)

        shape = self.traits.shape(value, periods)
        disagreement = np.einsum("krp,krp,krp->p", candidates.weights, dissent, dissent)
        features = self._size_features(now, first_scale / np.sqrt(periods), years_ago)
        features["shape"] = _log(shape / self.traits.unit)
        features["correction"] = np.minimum(np.abs(correction), 4)
        features["disagreement"] = np.log1p(np.sqrt(disagreement))
        size_features = self.size.tabulate(features, first.size)
        log_factor = self.size.predict(size_features).clip(0 if unsettled else -1, 1.6)

        self.waiting.append(
            _Made(
                row=now + self.gap,
                first=first,
                first_scale=first_scale,
                mean_features=mean_features,
                value=value,
                shape=shape,
                sizes=sizes,
                size_features=size_features,
                log_factor=log_factor,
                accrual=accrual,
                telling=self.traits.awake(first, periods) & self.traits.established,
            )
        )
        return value, sizes * shape * np.exp(log_factor)

    def learn(self) -> None:
        """From the demand for the oldest forecast that is still waiting."""
        made = self.waiting.popleft()
        rows = [row for row in range(made.row, made.row + self.horizon) if self.base.open[row]]
        total = self.base.ordinary[rows].sum(axis=0, dtype=float)
        known = made.telling & ~np.isnan(total) & bool(rows)
        total = np.where(known, total, made.value)
        unseen = sum(self.base.unseen.get(row, 0.0) for row in rows)
        self.base.unseen.pop(made.row, None)
        weights = known / self.horizon  # sums that overlap repeat each other

        errors = (total - made.value) / (made.shape * made.sizes)
        targets = ((total - made.first) / made.first_scale).clip(-15, 15)
        robust = OUTLIER / np.maximum(np.abs(errors), OUTLIER)
        # A surprise that the products share, such as a first Christmas, is one event and not many.
        # At full weight it would bias the forecasts and inflate the scales of a year to come.
        shared_error = errors.clip(-15, 15).sum() / (known.sum() + FEW_PRODUCTS)
        unshared = 1 / (1 + shared_error**2)
        self.mean.learn(made.mean_features, targets, weights * robust * unshared)

        misses = np.hypot(errors, np.sqrt(unseen) / (made.shape * made.sizes))
        scaled = np.minimum(misses / np.exp(made.log_factor), LARGEST_ERROR)
        # A Newton step. With the expected curvature alone, 1, large errors would overshoot.
        curvature = 0.75 + 0.25 * scaled
        targets = made.log_factor + (scaled - 1) / curvature
        self.size.learn(made.size_features, targets, weights * curvature * unshared**0.5)
        weight = self.record.size_weight(shared_error, known) / self.horizon
        self._learn_running_means(made, known, errors, misses, rows, weight)

    def _learn_running_means(
        self,
        made: _Made,
        known: Mask,
        errors: Floats,
        misses: Floats,
        rows: list[int],
        weight: float,
    ) -> None:
        """`errors` and their sizes, `misses`, are in the scales from before the regression."""
        one_offs = known * self.record.one_offs[rows].sum(axis=0) / (made.shape * made.sizes)
        misses = np.where(one_offs == 0, misses, np.abs(errors - one_offs))
        sizes = np.minimum(misses, LARGEST_ERROR) * made.sizes
        self.error_sizes.add(sizes, known, weight)
        if known.any():
            ratios = np.minimum(sizes / (self.record.sizes * made.accrual), 6)
            self.accrued.add(ratios[known].mean(), True, known.sum() * weight)
        excess = np.minimum(misses, 6) - 1
        self.bias += 0.05 * known * (errors.clip(-3, 3) - self.bias)
        self.recent_excess += 0.25 * known * (excess - self.recent_excess)
        weekday = self.weekday_excess[made.row % 7]
        weekday += 0.04 * known * (excess - weekday)

    @staticmethod
    def _dissent_features(dissent: Singles, weights: Singles) -> Features:
        """How far each profile's smoothers, and each rate's, are from the average."""
        by_profile = 1.5 * np.einsum("krp,rp->kp", dissent, weights.sum(axis=0))
        by_rate = 1.5 * np.einsum("krp,kp->rp", dissent, weights.sum(axis=1))
        features: Features = {f"profile {j}": row for j, row in enumerate(by_profile)}
        return features | {f"rate {j}": row for j, row in enumerate(by_rate)}

    def _mean_features(
        self, now: int, first: Floats, scale: Floats, years_ago: list[_YearAgo]
    ) -> Features:
        """`first` and `scale` are for one period."""
        steadiness = first / scale
        features: Features = {
            "shared error 1": self.record.shared_error[now - 1].clip(-3, 3),
            "shared error 2": self.record.shared_error[max(now - 2, -1)].clip(-3, 3),
            "bias": self.bias,
            "forecast": np.minimum(steadiness, 10) / 3,
            # A product that is on sale tends back to its usual demand.
            "usual": self.traits.selling * ((self.traits.usual - first) / scale).clip(-8, 8),
            "not selling": ~self.traits.selling * np.minimum(steadiness, 3),
        }
        if self.working_days is not None:
            extra = self.working_days[now + self.gap :][: self.horizon].mean()
            features["working days"] = extra * np.minimum(steadiness, 20) / 8
        if self.base.daily:  # longer periods have their events in the yearly profiles already
            for kind, (own, shared, excess) in enumerate(years_ago):
                features |= {
                    f"year ago {kind}": own,
                    f"event {kind}": own - own.clip(-_NOISE, _NOISE),
                    f"year ago, if unsettled {kind}": own * min(max(excess, 0), 2),
                    f"shared year ago {kind}": shared,
                    f"shared event {kind}": shared - min(max(shared, -_NOISE), _NOISE),
                }
        return features

    def _size_features(self, now: int, scale: Floats, years_ago: list[_YearAgo]) -> Features:
        """`scale` is for one period."""
        volume = np.log(self.traits.unit)
        launched = self.traits.age > 0
        rows = slice(max(now - 8, 0), max(now, 1))
        latest = np.fmax(self.base.ordinary[rows] - self.record.one_offs[rows], 0)
        highest = latest.max(axis=0) - latest.mean(axis=0)
        features: Features = {
            "constant": 1.0,
            "youth": (1 + self.traits.age) ** -0.5,
            "volume": ((volume - volume @ launched / max(launched.sum(), 1)) / 2).clip(-2, 2),
            "typical size": _log(self.record.typical_sizes / self.record.sizes),
            "recent excess": self.recent_excess,
            "shared excess": min(self.record.shared_excess[now - 1], 2),
            "recent high": np.log((highest / scale / 2).clip(0.2, 5)),
            "not selling": ~self.traits.selling * 1.0,
        }
        if self.base.lifts:
            first = now + self.gap
            features["lift"] = np.minimum(
                self.base.lift_size(range(first, first + self.horizon)), 1.5
            )
        if self.base.daily:
            excesses = self.weekday_excess[(now + self.gap) % 7]
            features |= {"weekday": excesses, "shared weekday": float(excesses.mean())}
        for kind, (own, shared, excess) in enumerate(years_ago):
            features |= {
                f"year ago {kind}": np.minimum(np.abs(own), 4),
                f"shared year ago {kind}": min(abs(shared), 4),
                f"shared excess a year ago {kind}": excess,
            }
        return features

    def _years_ago(self, now: int) -> list[_YearAgo]:
        """One for each kind of anniversary."""
        found = []
        for like in self.like[now + self.gap :][: self.horizon].transpose(1, 0, 2):
            weights = np.where((like >= 0) & (like < now), YEAR_WEIGHTS, 0.0)
            weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1) * self.horizon**0.5
            rows = like[weights > 0]
            weights = weights[weights > 0]
            records = (self.record.errors, self.record.shared_error, self.record.shared_excess)
            found.append(_YearAgo(*(weights @ values[rows] for values in records)))
        return found


def _log(ratios: Floats) -> Floats:
    return np.log(ratios).clip(-2, 2)
