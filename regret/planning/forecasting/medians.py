"""The ordinary demand around each period, by medians that a peak or a short season cannot move."""

import numpy as np

from regret._checks import Floats, Ints, Mask
from regret.planning.forecasting.smoothers import Singles

_DEVIATIONS_PER_MEDIAN = 1.48  # a normal law's standard deviation, over its median deviation
_IDLE = 0.35  # of a window's periods


class MovingMedians:
    """The median and standard deviation of a window, which moves on by a quarter at a time."""

    def __init__(self, history: Singles, window: int) -> None:
        """`history` has a row a period and a column a product; the caller fills it in."""
        self.history = history
        self.window = window
        self.stride = window // 4
        shape = (len(history) // self.stride + 1, history.shape[1])
        self.medians = np.full(shape, np.nan, np.float32)
        self.deviations = np.full(shape, np.nan, np.float32)
        self.latest = 0

    def advance(self, now: int, whole: Mask) -> None:
        """Take in the periods before `now`. `whole` marks the products that are counted."""
        if now % self.stride:
            return
        self.latest = now // self.stride
        window = np.ascontiguousarray(self.history[max(now - self.window, 0) : now].T)
        counts = (~np.isnan(window)).sum(axis=1)
        median = _medians(window, counts)
        deviation = _DEVIATIONS_PER_MEDIAN * _medians(np.abs(window - median[:, None]), counts)
        # For a product that is off sale much of the time, no demand is what is ordinary.
        idle = (window == 0).sum(axis=1) > _IDLE * counts
        median[idle] = 0
        deviation[idle] = 0
        # Where most periods are equal that is 0, though counts vary at least as Poisson's do.
        least = np.where(whole, np.sqrt(median + 0.1), 0.01 * median)
        self.medians[self.latest] = median
        self.deviations[self.latest] = np.maximum(deviation, least)

    def newest(self) -> tuple[Singles, Singles]:
        return self.medians[self.latest], self.deviations[self.latest]

    def around(self, rows: Ints, products: Ints) -> tuple[Floats, Floats]:
        """From the full windows that have those `rows` nearest to their middle."""
        centred = (rows + self.window // 2) // self.stride + 1
        cells = (np.minimum(np.maximum(centred, self.window // self.stride), self.latest), products)
        return self.medians[cells].astype(float), self.deviations[cells].astype(float)


def _medians(values: Singles, counts: Ints) -> Singles:
    """Of each row's `counts` numbers. NumPy's `nanmedian` is many times slower."""
    ascending = np.sort(values, axis=1)
    rows = np.arange(len(values))
    return (ascending[rows, (counts - 1) // 2] + ascending[rows, counts // 2]) / 2
