"""Weighted quantiles without sorting: Hoare's selection, in expected linear time."""

import math

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import inner, kernel


@kernel
def weighted_select(demands: Floats, samples: Ints, weights: Ints, thresholds: Ints) -> Floats:
    """[j, row]: the least of the row's `samples` whose cumulated weight reaches `thresholds[j]`.

    NaN counts as larger than any number.
    """
    chosen = np.empty((thresholds.size, len(demands)))
    values = np.empty(samples.size)
    masses = np.empty(samples.size, np.int64)
    for row in range(len(demands)):
        for j in range(thresholds.size):
            count = total = int(np.int64(0))  # a literal would compile `_select` a second time
            for i in range(samples.size):
                value = demands[row, samples[i]]
                values[count] = value
                masses[count] = weights[i]
                count = count + (value == value)
                total = total + weights[i] * (value == value)
            reached = total >= thresholds[j]
            chosen[j, row] = _select(values, masses, count, thresholds[j]) if reached else math.nan
    return chosen


@inner
def _select(values: Floats, masses: Ints, count: int, needed: int) -> float:
    """Overwrites its arrays. The loops have no branches, since their outcomes are unpredictable."""
    draw = 1
    while True:
        draw = draw * 48271 % 2147483647  # no pattern in the data makes such pivots bad
        pivot = values[draw * count >> 31]
        below = up_to = 0
        for i in range(count):
            below += masses[i] * (values[i] < pivot)
            up_to += masses[i] * (values[i] <= pivot)
        if below < needed <= up_to:
            return pivot
        sign = 1.0  # keep the values below the pivot; or else those above it
        if needed > up_to:
            sign = -1.0
            needed -= up_to
        kept = np.uint64(0)
        limit = sign * pivot
        for i in range(count):
            value = values[i]
            values[kept] = value
            masses[kept] = masses[i]
            kept += np.uint64(sign * value < limit)
        count = int(np.int64(kept))
