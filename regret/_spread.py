"""The size of a column's ordinary variation, which a barcode typed as a quantity must not set."""

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats

FENCE = 100


def ordinary(values: Floats) -> NDArray[np.bool_]:
    """False for values over `FENCE` times as far from the median as nine tenths of them are."""
    gaps = np.abs(values - middle(values))
    varied = gaps[gaps > 0]
    if not varied.size:
        return gaps == 0
    rank = max(varied.size - 1 - max(2, values.size // 10), (varied.size - 1) // 2)
    return gaps / FENCE <= np.partition(varied, rank)[rank]


def middle(values: Floats) -> Floats:
    """The lower median along the first axis: one of the values, so that zeros stay zeros."""
    rank = (len(values) - 1) // 2
    return np.partition(values, rank, axis=0)[rank].copy()


def deviation(values: Floats, counts: Floats | None = None) -> float:
    """The standard deviation of the ordinary values, each taken `counts` times."""
    kept = ordinary(values)
    gaps, weights = values[kept] - values[kept][0], None if counts is None else counts[kept]
    gaps -= np.average(gaps, weights=weights)
    size = np.abs(gaps).max()
    return float(size and size * np.sqrt(np.average((gaps / size) ** 2, weights=weights)))


def column_spread(X: Floats, counts: Floats | None = None) -> Floats:
    """Each column's `deviation`, or 1 where the column is constant."""
    return np.array([deviation(column.copy(), counts) or 1.0 for column in X.T])
