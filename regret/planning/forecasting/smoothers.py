"""Exponential smoothers, one for each profile and memory, averaged by how well each has done.

A level is a discounted sum of demand over the like sum of the profile. So it starts as a plain
mean, needs no fitting, and is not upset by zeros, gaps or a profile near zero.
"""

import numpy as np

from regret._checks import Floats
from regret._compile import kernel

# (how fast the level forgets, how fast the trend learns)
DAILY = [(0.6, 0), (0.3, 0), (0.12, 0), (0.04, 0), (0.012, 0), (0.003, 0), (0.3, 0.1), (0.08, 0.04)]
SLOWER = [(0.8, 0), (0.45, 0), (0.22, 0), (0.1, 0), (0.04, 0), (0.005, 0), (0.4, 0.2), (0.15, 0.1)]
DAMPING = 0.95
SHARPNESS = 0.35  # of the weights, for each unit of loss
POOLING = 10.0  # the periods of a product's own record that all products' record is worth
_HUBER = 2.5
_OUTLIER = 5.0  # mean absolute errors


class Smoothers:
    """State has a row a product, and a column for each profile and pair of rates."""

    def __init__(self, products: int, profiles: int, daily: bool, memory: float) -> None:
        self.rates, self.memory = np.array(DAILY if daily else SLOWER), memory
        shape = (products, profiles * len(self.rates))
        self.level, self.trend, self.exposure, self.loss = np.zeros((4, *shape))
        self.pooled_loss, self.periods = np.zeros(shape[1]), 0

    def predict(self, profiles: Floats, trending: Floats) -> tuple[Floats, Floats]:
        """Each smoother's forecast, and their average.

        `profiles` has a row a profile, summed over the periods to be forecast, and `trending` the
        same sum with each period counted as often as the trend has accrued by then.
        """
        prior = POOLING * self.pooled_loss
        return _predict(self.level, self.trend, self.loss, prior, profiles, trending)

    def learn(
        self, demand: Floats, profiles: Floats, predicted: tuple[Floats, Floats], spread: Floats
    ) -> None:
        """`spread` is the usual size of an error; NaN until there is one."""
        state = self.level, self.trend, self.exposure, self.loss
        losses, count = _learn(
            *state, self.rates, demand, profiles, *predicted, spread, self.memory
        )
        if count:
            self.periods += 1
            self.pooled_loss += (losses / count - self.pooled_loss) / min(self.periods, self.memory)


@kernel
def _predict(
    level: Floats,
    trend: Floats,
    loss: Floats,
    prior: Floats,
    profiles: Floats,
    trending: Floats,
) -> tuple[Floats, Floats]:
    each, average = np.empty(level.shape), np.empty(len(level))
    rates = level.shape[1] // len(profiles)
    for i in range(len(level)):
        least, total, weights = np.inf, 0.0, 0.0
        for j in range(prior.size):
            least = min(least, loss[i, j] + prior[j])
        for j in range(prior.size):
            k = j // rates
            each[i, j] = max(level[i, j] * profiles[k, i] + trend[i, j] * trending[k, i], 0.0)
            weight = np.exp(SHARPNESS * (least - loss[i, j] - prior[j]))
            total, weights = total + weight * each[i, j], weights + weight
        average[i] = total / weights
    return each, average


@kernel
def _learn(
    level: Floats,
    trend: Floats,
    exposure: Floats,
    loss: Floats,
    rates: Floats,
    demand: Floats,
    profiles: Floats,
    each: Floats,
    average: Floats,
    spread: Floats,
    memory: float,
) -> tuple[Floats, int]:
    losses, count = np.zeros(level.shape[1]), 0
    for i in range(len(level)):
        if np.isnan(demand[i]):
            continue
        judged, tamed = not np.isnan(spread[i]), demand[i]
        if judged:
            count += 1
            leeway = _OUTLIER * spread[i]
            tamed = min(max(tamed, average[i] - leeway), average[i] + leeway)
        for j in range(level.shape[1]):
            k, rate = divmod(j, len(rates))
            if judged:
                miss = min(abs(demand[i] - each[i, j]) / spread[i], 20.0)
                cost = miss * miss if miss < _HUBER else _HUBER * (2 * miss - _HUBER)
                loss[i, j] += cost - loss[i, j] / memory
                losses[j] += cost
            # The quickest level believes an outlier, in case it is the new normal.
            seen, expected = demand[i] if rate == 0 else tamed, level[i, j] + DAMPING * trend[i, j]
            exposure[i, j] = (1 - rates[rate, 0]) * exposure[i, j] + profiles[k, i]
            step = (seen - expected * profiles[k, i]) / exposure[i, j]
            level[i, j] = expected + step
            trend[i, j] = DAMPING * trend[i, j] + (rates[rate, 1] * step if judged else 0.0)
    return losses, count
