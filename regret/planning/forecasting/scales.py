"""The size of a product's errors: a running mean of them, and a guess for when there are few."""

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats

LARGEST_ERROR = 12.0  # scales; nothing is learnt from the rest of a larger one
LEAST_SIZE = 1e-4


class RunningMean:
    """A mean for each product, which forgets over about `memory` of its own values."""

    def __init__(self, products: int, memory: float) -> None:
        self.sums = np.zeros(products)
        self.counts = np.zeros(products)
        self.keep = 1 - 1 / memory

    def mean(self, prior: Floats | float, prior_count: Floats | float) -> Floats:
        return (self.sums + prior_count * prior) / (self.counts + prior_count)

    def add(self, values: Floats, known: NDArray[np.bool_], weight: float = 1.0) -> None:
        self.sums = np.where(known, self.keep * self.sums + weight * values, self.sums)
        self.counts = np.where(known, self.keep * self.counts + weight, self.counts)


def typical_sizes(errors: RunningMean, usual: Floats, whole: NDArray[np.bool_]) -> Floats:
    """The mean absolute error over the `usual` demand, as it is for products of that volume.

    That is the error of a Poisson count plus a quarter of the demand, times one factor for all.
    """
    guess = np.sqrt(0.64 * whole / usual + 0.06)
    known = errors.counts > 0
    ratios = errors.sums[known] / errors.counts[known] / guess[known]
    # A mean of roots is upset neither by a product without errors nor by a wild one.
    return guess * ((np.sqrt(ratios).sum() + 1) / (ratios.size + 1)) ** 2
