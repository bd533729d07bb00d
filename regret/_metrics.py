"""How far apart two contexts are."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from regret import _checks
from regret._checks import Floats
from regret._dispersion import column_stds, inliers, lower_median

# Maps two tables of contexts to their distances, one row a context of the first.
Distances = Callable[[Floats, Floats], Floats]

NAMES = ("auto", "euclidean", "standardized", "mahalanobis")
_FAR = 1e100  # coordinates are clipped here, so that no square overflows
_WIDE = 32  # from this many columns on, a matrix product beats a loop over pairs


class Mixed:
    """What `robust.MixedMetric` holds, apart from scikit-learn."""

    categorical: Sequence[int | str]
    cyclic: Mapping[Any, float] | None


def fit_metric(
    metric: Any,
    X: Floats,
    names: Sequence[str] | None = None,
    *,
    own_units: bool = False,
    counts: Floats | None = None,
) -> Distances:
    """The distances that `metric` stands for, with any scaling learned from the rows of `X`.

    "auto" is "standardized", unless the caller has given a length in the columns' `own_units`
    (a bandwidth, a radius): then it is "euclidean". A row stands for `counts` samples.
    """
    if isinstance(metric, Mixed):
        return _fit_mixed(metric, X.shape[1], names)
    if callable(metric):
        return partial(_called, metric)
    if not isinstance(metric, str) or metric not in NAMES:
        raise ValueError(
            f"unknown metric {metric!r}; choose from {', '.join(NAMES)}, a MixedMetric, "
            "or a function of two rows"
        )
    if metric == "euclidean" or (metric == "auto" and own_units):
        return Euclidean(np.zeros(X.shape[1]), np.ones(X.shape[1]))
    scaling = Euclidean(lower_median(X), column_stds(X, counts))
    return _whitened(scaling, X, counts) if metric == "mahalanobis" else scaling


def _whitened(scaling: "Euclidean", X: Floats, counts: Floats | None) -> "Euclidean":
    """The Mahalanobis distance, from the covariance of the rows that hold no outlier."""
    kept = np.all([inliers(column) for column in X.T], axis=0)
    kept = kept if kept.sum() > len(X) / 2 else np.ones_like(kept)
    rows = scaling.coordinates(X[kept])
    times = np.ones(kept.sum()) if counts is None else counts[kept]
    rows = (rows - np.average(rows, axis=0, weights=times)) * np.sqrt(times)[:, None]
    # Directions in which the sample does not vary are dropped, as by a pseudo-inverse.
    _, lengths, axes = np.linalg.svd(rows, full_matrices=False)
    varies = lengths > 1e-9 * max(lengths[0], 1.0)
    whitening = axes[varies].T * np.sqrt(max(times.sum() - 1, 1)) / lengths[varies]
    return replace(scaling, whitening=whitening)


@dataclass(frozen=True, eq=False)
class Euclidean:
    """The plain distance between contexts, after centring, scaling and any whitening."""

    centre: Floats
    spread: Floats  # each column's standard deviation
    whitening: Floats | None = None

    def __call__(self, A: Floats, B: Floats) -> Floats:
        A = self.coordinates(A)
        B = self.coordinates(B)
        return cdist(A, B) if A.shape[1] < _WIDE else _by_product(A, B)

    def coordinates(self, X: Floats) -> Floats:
        with np.errstate(over="ignore"):
            scaled = np.clip((X - self.centre) / self.spread, -_FAR, _FAR)
        if self.whitening is None:
            return scaled
        # Unlike a BLAS product, this gives equal rows equal results wherever they stand.
        return np.einsum("ij,jk->ik", scaled, self.whitening)


def _by_product(A: Floats, B: Floats) -> Floats:
    """Distances from |a|² + |b|² − 2a·b, done again pair by pair where that cancels."""
    centre = lower_median(B[:: 1 + len(B) // 32])
    left = A - centre
    right = B - centre
    sizes = np.einsum("ij,ij->i", left, left)[:, None] + np.einsum("ij,ij->i", right, right)
    squares = sizes - 2 * (left @ right.T)
    cancelled = squares < 1e-3 * sizes
    for row in np.flatnonzero(cancelled.any(axis=1)):
        close = cancelled[row]
        squares[row, close] = cdist(A[row : row + 1], B[close], "sqeuclidean")[0]
    return np.sqrt(squares)


def _called(function: Callable[[Floats, Floats], float], A: Floats, B: Floats) -> Floats:
    distances = cdist(A, B, function)
    if not (np.isfinite(distances) & (distances >= 0)).all():
        raise ValueError("the metric must give finite distances that are not negative")
    return distances


def _fit_mixed(metric: Mixed, width: int, names: Sequence[str] | None) -> Distances:
    known = [] if names is None else list(names)

    def position(column: Any) -> int:
        if column in known:
            return known.index(column)
        if isinstance(column, int | np.integer) and -width <= column < width:
            return int(column) % width
        raise ValueError(
            f"the metric names column {column!r}, but X has {known or f'{width} unnamed columns'}"
        )

    if not isinstance(metric.cyclic, Mapping | None):
        raise ValueError(f"cyclic must map each column to its period, not be {metric.cyclic!r}")
    listed: Any = metric.categorical
    categorical = {position(column) for column in ([listed] if np.isscalar(listed) else listed)}
    periods = {
        position(column): _checks.positive(period, f"the period of column {column!r}")
        for column, period in (metric.cyclic or {}).items()
    }
    if both := categorical & periods.keys():
        raise ValueError(f"column {min(both)} cannot be both categorical and cyclic")
    return partial(_mixed, categorical, periods)


def _mixed(categorical: set[int], periods: dict[int, float], A: Floats, B: Floats) -> Floats:
    A = np.clip(A, -_FAR, _FAR)
    B = np.clip(B, -_FAR, _FAR)
    squares = np.zeros((len(A), len(B)))
    for column in range(A.shape[1]):
        gap = np.abs(A[:, column, None] - B[:, column])
        if column in categorical:
            gap = gap > 0
        elif column in periods:
            gap %= periods[column]
            gap = np.minimum(gap, periods[column] - gap) / periods[column]
        squares += gap * gap
    return np.sqrt(squares)
