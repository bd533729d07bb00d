"""Exponential smoothers, one for each profile and memory, averaged by how well each has done.

A level is a discounted sum of demand over the like sum of the profile. So it starts as a plain
mean, needs no fitting, and is not upset by zeros or gaps. The flat profile with the longest memory
is close to the mean of the history. The average has exponential weights, which fall with each
smoother's recent Huber loss.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats, Ints, Mask

# Single precision doubles the speed, and its rounding is far below any forecast's error.
Singles = NDArray[np.float32]

# The share of its past that a level forgets in a period. The last one also has a trend.
_DAILY_RATES = (0.6, 0.25, 0.08, 0.025, 0.004, 0.15)
_RATES = (0.8, 0.4, 0.17, 0.065, 0.01, 0.2)
# The loss that each rate starts with, and each profile but the flat one, shared among the products.
# So a lone product needs evidence to leave the plain mean.
_RATE_HANDICAPS = (14, 11, 7, 3, 0, 14)
_PROFILE_HANDICAP = 7
_FLAT_LEAD = 3  # on top of that, however many the products: all other profiles are its rivals

_DAMPING = 0.98  # of the trend, each period
_TREND_RATE = 0.3  # as a share of its level's rate
_SHARPNESS = 0.25  # of the weights, for each unit of loss
_POOLED_PERIODS = 6  # of a product's own record, that all products' record is worth
_HUBER = 2.0  # scales; the loss is quadratic up to here, and linear beyond
_WORST_MISS = 20.0  # scales
_OFF_SEASON = 0.2  # under this profile a period says little of the level, so less is forgotten
_TINY = 1e-20  # keeps a level clear of subnormal numbers, which are slow


class Candidates(NamedTuple):
    """Forecasts by profile, rate and product; their weights; and each product's average."""

    each: Singles
    weights: Singles
    average: Floats


def trend_steps(lead: int) -> float:
    """How often the damped trend has accrued by the period `lead` after the next."""
    return _DAMPING * (1 - _DAMPING ** (lead + 1)) / (1 - _DAMPING)


class Smoothers:
    """The state is laid out by profile, rate and product."""

    def __init__(self, profiles: int, products: int, daily: bool, memory: float) -> None:
        self.rates = np.array(_DAILY_RATES if daily else _RATES, np.float32)[:, None]
        self.memory = memory  # of the losses, in periods
        shape = (profiles, self.rates.size, products)
        self.level = np.zeros(shape, np.float32)
        self.trend = np.zeros((profiles, products), np.float32)
        self.exposure = np.zeros(shape, np.float32)  # the discounted sum of the profile
        self.loss = np.zeros(shape, np.float32)
        self.weights = np.full(shape, 1 / (profiles * self.rates.size), np.float32)
        self.pooled_loss = np.zeros((*shape[:2], 1), np.float32)
        self.handicap = np.tile(np.array(_RATE_HANDICAPS, np.float32)[:, None], (profiles, 1, 1))
        self.handicap[1:] += _PROFILE_HANDICAP
        self.periods_judged = 0

    def predict(
        self, profiles: Singles, trending: Singles, products: slice | Ints = slice(None)
    ) -> Candidates:
        """Forecasts of a sum of periods.

        `profiles` has a row a profile, summed over those periods. `trending` is the same sum, with
        each period counted by its `trend_steps`.
        """
        each = self.level[..., products] * profiles[:, None, products]
        trended = each[:, -1] + self.trend[:, products] * trending[:, products]
        each[:, -1] = np.maximum(trended, 0)
        weights = self.weights[..., products]
        return Candidates(each, weights, np.einsum("krp,krp->p", weights, each).astype(float))

    def judge(self, demand: Floats, each: Singles, scale: Floats) -> None:
        """Weigh the smoothers anew by `each` one's forecast. NaN in the others skips a product."""
        judged = ~np.isnan(demand + scale)
        count = int(np.count_nonzero(judged))
        if not count:
            return
        miss = each - np.where(judged, demand, 0).astype(np.float32)
        miss *= np.where(judged, 1 / scale, 0).astype(np.float32)
        np.abs(miss, out=miss)
        np.minimum(miss, _WORST_MISS, out=miss)
        quadratic = np.minimum(miss, _HUBER)
        loss = quadratic * (2 * miss - quadratic)
        self.loss *= (1 - judged / self.memory).astype(np.float32)
        self.loss += loss
        self.periods_judged += 1
        mean_loss = loss.sum(axis=2, keepdims=True, dtype=float) / count
        self.pooled_loss += (mean_loss - self.pooled_loss) / min(self.periods_judged, self.memory)

        # In place, since these are the largest arrays of the forecast.
        weights = self.loss + (_POOLED_PERIODS * self.pooled_loss + self.handicap / count)
        weights[0] -= _FLAT_LEAD
        weights -= weights.min(axis=(0, 1))
        weights *= -_SHARPNESS
        np.maximum(weights, -30, out=weights)
        np.exp(weights, out=weights)
        weights /= weights.sum(axis=(0, 1))
        self.weights = weights.astype(np.float32, copy=False)

    def learn(self, demand: Floats, tamed: Floats, profiles: Singles, trends: Mask) -> None:
        """From a period's `demand`, or NaN. `tamed` has outliers cut back.

        `trends` marks the products that have been seen for long enough to have a trend.
        """
        present = ~np.isnan(demand)
        seen = np.empty((self.rates.size, demand.size), np.float32)
        seen[:] = np.where(present, tamed + _TINY, 0)
        # The quickest level believes an outlier, in case it is the new normal.
        seen[0] = np.where(present, demand + _TINY, 0)
        exposed = (profiles * present)[:, None]
        self.trend *= np.where(present, _DAMPING, 1).astype(np.float32)
        self.level[:, -1] += self.trend * present
        self.exposure *= 1 - self.rates * np.minimum(exposed / _OFF_SEASON, 1)
        self.exposure += exposed
        step = seen - self.level * exposed
        step /= self.exposure + _TINY
        self.level += step
        self.trend += _TREND_RATE * self.rates[-1] * step[:, -1] * trends
        np.maximum(self.level[:, -1], 0, out=self.level[:, -1])

    def restart(self, profiles: slice, products: Ints, level: Floats) -> None:
        """Put the smoothers on those `profiles` at that `level`, without a trend."""
        self.level[profiles, :, products] = level
        self.trend[profiles, products] = 0
