"""Which samples are among the k nearest, ties included."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from regret._checks import Floats
from regret._metrics import Euclidean

# Distances within this relative gap are tied, so that rounding cannot split equal ones.
TIED = 1e-9
SAVING = 16  # a neighbour from the index costs about as much as this many plain distances
_MOST_COLUMNS = 10  # beyond this, the index visits nearly every sample


def index(metric: Any, X: Floats, k: int) -> KDTree | None:
    """A k-d tree on the contexts' coordinates, if that beats measuring every distance."""
    if not isinstance(metric, Euclidean) or (k + 1) * SAVING > len(X):
        return None
    coordinates = metric.coordinates(X)
    if not 0 < coordinates.shape[1] <= _MOST_COLUMNS:
        return None
    return KDTree(
        coordinates, leafsize=48, balanced_tree=False
    )  # a fifth quicker than the default 10


def kth_smallest(distances: Floats, k: int, counts: Floats | None = None) -> Floats:
    """In each row, where an entry is taken `counts` times; the largest if there are fewer."""
    if counts is None:
        rank = min(k, distances.shape[1]) - 1
        return np.partition(distances, rank, axis=1)[:, rank]
    order, rows = np.argsort(distances, axis=1), np.arange(len(distances))
    taken = np.take_along_axis(np.broadcast_to(counts, distances.shape), order, axis=1)
    ranks = (taken.cumsum(axis=1)[:, :-1] < k * (1 - TIED)).sum(axis=1)
    return distances[rows, order[rows, ranks]]


def within(distances: Floats, k: int, counts: Floats | None = None) -> Floats:
    """1 for the `k` nearest samples of each row and for those tied with the k-th, else 0."""
    return (distances <= kth_smallest(distances, k, counts)[:, None] * (1 + TIED)).astype(float)
