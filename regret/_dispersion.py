"""Centres and standard deviations that no outlier, such as a barcode typed as a quantity, sets."""

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats

# An outlier is over this many times as far from the median as nine tenths of the values are.
FENCE = 100


def inliers(values: Floats) -> NDArray[np.bool_]:
    """True for each value that is no outlier."""
    gaps = np.abs(values - lower_median(values))
    varied = gaps[gaps > 0]
    if not varied.size:
        return gaps == 0
    rank = max(varied.size - 1 - max(2, values.size // 10), (varied.size - 1) // 2)
    return gaps / FENCE <= np.partition(varied, rank)[rank]


def lower_median(values: Floats) -> Floats:
    """The lower median along the first axis: one of the values, so that zeros stay zeros."""
    rank = (len(values) - 1) // 2
    return np.partition(values, rank, axis=0)[rank].copy()


def inlier_std(values: Floats, counts: Floats | None = None) -> float:
    """The standard deviation of the inliers, each taken `counts` times."""
    kept = inliers(values)
    weights = None if counts is None else counts[kept]
    gaps = values[kept] - values[kept][0]
    gaps -= np.average(gaps, weights=weights)
    size = np.abs(gaps).max()  # divided out, so that no square overflows
    return float(size and size * np.sqrt(np.average((gaps / size) ** 2, weights=weights)))


def column_stds(X: Floats, counts: Floats | None = None) -> Floats:
    """Each column's `inlier_std`, or 1 where the column is constant."""
    return np.array([inlier_std(column.copy(), counts) or 1.0 for column in X.T])
