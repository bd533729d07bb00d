"""The errors of the forecast one period ahead, and their size.

A *scale* is the mean absolute error that is expected of a forecast. It is a product's *size* of
error times the `Traits.shape` of the forecast, so sizes are comparable across volumes and seasons.
"""

import numpy as np
from scipy.special import ndtr

from regret._checks import Floats, Mask
from regret.planning.forecasting.traits import Traits

MEAN_ABSOLUTE = 0.8  # error of a normal law, in standard deviations
OUTLIER = 5.0  # scales
LARGEST_ERROR = 12.0  # scales; nothing is learnt from the rest of a larger one
LEAST_SIZE = 1e-4
FEW_PRODUCTS = 3  # so few cannot show that an error is shared


class RunningMean:
    """A mean for each product, which forgets over about `memory` of its own values."""

    def __init__(self, products: int, memory: float) -> None:
        self.sums = np.zeros(products)
        self.counts = np.zeros(products)
        self.keep = 1 - 1 / memory

    def mean(self, prior: Floats | float, prior_count: Floats | float) -> Floats:
        return (self.sums + prior_count * prior) / (self.counts + prior_count)

    def add(self, values: Floats | float, known: Mask | bool, weight: float = 1.0) -> None:
        self.sums = np.where(known, self.keep * self.sums + weight * values, self.sums)
        self.counts = np.where(known, self.keep * self.counts + weight, self.counts)


class ErrorRecord:
    """Past errors by period, and each product's `sizes` beside the `typical_sizes` of its like."""

    def __init__(self, length: int, traits: Traits, memory: float, daily: bool) -> None:
        products = traits.age.size
        self.traits = traits
        self.memory = memory
        self.daily = daily
        # The errors in scales, their mean over products, and how far their mean size is above 1.
        # A last row of zeros stands for the periods before the first.
        self.errors = np.zeros((length + 1, products), np.float32)
        self.shared_error = np.zeros(length + 1)
        self.shared_excess = np.zeros(length + 1)
        self.one_offs = np.zeros((length, products), np.float32)  # demand that no size should count
        self._last_outlier = np.zeros(products, np.int64)
        self._sizes = RunningMean(products, 0.75 * memory)
        self.update_sizes()

    def record(self, now: int, errors: Floats, telling: Mask) -> None:
        errors = np.where(telling, errors, 0.0).clip(-15, 15)
        count = np.count_nonzero(telling)
        self.errors[now] = errors
        self.shared_error[now] = errors.sum() / (count + 1)
        self.shared_excess[now] = (np.minimum(np.abs(errors), 6).sum() - count) / (count + 1)

    def learn(self, now: int, demand: Floats, forecast: Floats, unseen: Floats | float) -> None:
        """From the products whose `demand` is not NaN. For `unseen`, see `uncensored`."""
        established = self.traits.established
        shape = self.traits.shape(forecast)
        scale = shape * self.sizes
        errors = demand - forecast
        # A steady product's first outlier in a long while says little of its next errors,
        # unless many products have one.
        outlier = established & (np.abs(errors) > OUTLIER * scale)
        one_off = outlier & (now - self._last_outlier > self.memory / 2) & (forecast > 3 * scale)
        one_off &= np.count_nonzero(outlier) < max(4, outlier.size / 10)
        self._last_outlier[outlier] = now
        self.one_offs[now] = np.where(one_off, errors - np.sign(errors) * 3 * scale, 0)
        sizes = np.sqrt((errors - self.one_offs[now]) ** 2 + unseen) / shape
        largest = LARGEST_ERROR * np.where(established, self.sizes, np.maximum(self.sizes, 1))
        known = ~np.isnan(demand)
        weight = self.size_weight(self.shared_error[now], known)
        self._sizes.add(np.minimum(sizes, largest), known, weight)

    def size_weight(self, shared_error: float, known: Mask) -> float:
        """What errors count for in a mean size, if they have `shared_error` scales in common.

        At full weight a first Christmas would inflate the scales of the next year. That year's
        errors would then look small, and the orders of the year after would fall short. In daily
        sales such surprises are holidays, which come often enough to be part of the noise.
        """
        if self.daily or np.count_nonzero(known) <= FEW_PRODUCTS:
            return 1.0
        return 1 / max(shared_error**2, 1.0)

    def update_sizes(self) -> None:
        """A young product's size is mostly the typical one, and an old product's its own.

        The typical size is that of a Poisson count plus 30 % of noise, times one factor for all.
        """
        traits = self.traits
        guess = np.sqrt(MEAN_ABSOLUTE**2 * traits.whole / traits.unit + 0.06)
        known = self._sizes.counts > 0
        ratios = self._sizes.sums[known] / self._sizes.counts[known] / guess[known]
        # A mean of roots is upset neither by a product without errors nor by a wild one.
        self.typical_sizes = guess * ((np.sqrt(ratios).sum() + 1) / (ratios.size + 1)) ** 2
        prior_count = 3 * 0.92**traits.age + 0.3 * 0.99**traits.age + 1e-9
        self.sizes = np.maximum(self._sizes.mean(self.typical_sizes, prior_count), LEAST_SIZE)


def uncensored(least: Floats, forecast: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """The mean of a normal demand, given that it was at `least` that; and what stays unseen.

    The mean absolute error is the root of (mean − forecast)² + unseen.
    """
    deviation = scale / MEAN_ABSOLUTE
    cut = ((least - forecast) / deviation).clip(-8, 8)
    # Far below the forecast, selling out says next to nothing. If it raised the forecast a little
    # each time, a product that always sells out would rise for ever.
    cut = np.where(cut < -1.6, -8, cut)
    tail = ndtr(-cut) * np.sqrt(2 * np.pi)
    error = np.exp(-(cut**2) / 2) / tail
    absolute_error = np.where(cut < 0, 2 / tail - error, error)
    return forecast + deviation * error, deviation**2 * np.maximum(absolute_error**2 - error**2, 0)
