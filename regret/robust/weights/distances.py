"""Weights that fall with the distance between contexts: kernels, and nearest neighbours."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from regret import _checks
from regret._checks import Floats, Ints
from regret._metrics import Euclidean, fit_metric
from regret.policies.kernels import check_kernel, kernel_weights
from regret.robust._inputs import batches
from regret.robust.weights.base import Weights, log_of

# Distances within this relative gap are tied, so that rounding cannot split equal ones.
TIED = 1e-9
_INDEX_COST = 16  # a neighbour from the index costs about as much as this many plain distances
_MOST_COLUMNS = 10  # beyond this, the index visits nearly every sample


class _DistanceWeights(Weights):
    kernel: Any
    bandwidth: float | None
    metric: Any
    metric_: Any

    def distances(self, X: ArrayLike) -> Floats:
        """The distance from each context to each past one.

        Parameters
        ----------
        X : array_like of shape (contexts, features)
            The contexts to measure from.

        Returns
        -------
        ndarray of shape (contexts, n)
            In the units of `metric`.

        Examples
        --------
        >>> from regret import robust
        >>> robust.KernelWeights(metric="euclidean").fit([[0, 0], [3, 4]]).distances([[0, 0]])
        array([[0., 5.]])
        """
        contexts = self._contexts(X)
        return self.metric_(contexts, self.contexts_)

    def _learn(self, X: Floats, y: Any) -> None:
        names = getattr(self, "feature_names_in_", None)
        own_units = self.bandwidth is not None
        self.metric_ = fit_metric(self.metric, X, names, own_units=own_units, counts=self._counts)

    def _learn_bandwidth(self, neighbors: int) -> None:
        """As given, or wide enough for a typical window to hold `neighbors` samples."""
        gaussian = check_kernel(self.kernel) == "gaussian"
        if self.bandwidth is not None:
            self.bandwidth_ = _checks.positive(self.bandwidth, "bandwidth")
            return
        probes = slice(None, None, math.ceil(self.n_samples_ / 100))
        distances = self.metric_(self.contexts_[probes], self.contexts_)
        windows = kth_smallest(distances, neighbors + 1, self._counts)
        window = _median(windows, None if self._counts is None else self._counts[probes])
        if window == 0:  # contexts repeat so often that the exact matches are enough
            window = float(distances[distances > 0].min()) / 2 if distances.any() else 1.0
        self.bandwidth_ = window / 2 if gaussian else window

    def _smoothed(self, distances: Floats) -> Floats:
        values = kernel_weights(self.kernel, distances, self.bandwidth_)
        empty = ~values.any(axis=1)
        values[empty] = among_nearest(distances[empty], 1)
        return values

    def _log_smoothed(self, distances: Floats) -> Floats:
        if check_kernel(self.kernel) != "gaussian":
            return log_of(self._smoothed(distances))
        with np.errstate(over="ignore"):
            scaled = np.minimum(distances / self.bandwidth_, 1e150)
        nearest = scaled.min(axis=1, keepdims=True)
        return (nearest - scaled) * (nearest + scaled) / 2


class KernelWeights(_DistanceWeights):
    """Nadaraya-Watson weights, K(distance / bandwidth).

    Where the window is empty, the nearest samples share the weight. These weight contexts;
    `policies.KernelWeights` is a policy on dissimilarities.

    Parameters
    ----------
    kernel : str, default "gaussian"
        "gaussian", "box", "triangular", "epanechnikov" or "tricubic".
    bandwidth : float, optional
        In the units of `metric`. By default a typical window holds n^(2/3) samples.
    metric : str, MixedMetric or callable, default "auto"
        "euclidean", "standardized", "mahalanobis", a `MixedMetric` or a function of two rows.
        "auto" is standardized, or Euclidean if a `bandwidth` is given.

    Attributes
    ----------
    bandwidth_ : float
        The bandwidth used.

    References
    ----------
    Bertsimas and Kallus (2020), *From Predictive to Prescriptive Analytics*.

    Examples
    --------
    >>> from regret import robust
    >>> robust.KernelWeights("triangular", bandwidth=4).fit([[1], [3], [5]]).weights([[0]])
    array([[0.75, 0.25, 0.  ]])
    """

    def __init__(
        self, kernel: str = "gaussian", bandwidth: float | None = None, metric: Any = "auto"
    ) -> None:
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.metric = metric

    def _learn(self, X: Floats, y: Any) -> None:
        super()._learn(X, y)
        self._learn_bandwidth(_default_neighbors(self._total()))

    def _relevance(self, X: Floats) -> Floats:
        return self._smoothed(self.metric_(X, self.contexts_))

    def _log_relevance(self, X: Floats) -> Floats:
        return self._log_smoothed(self.metric_(X, self.contexts_))


class NearestNeighborWeights(_DistanceWeights):
    """Equal weights on the `k` nearest samples, and on every sample tied with the k-th.

    Parameters
    ----------
    k : int, optional
        How many neighbours: n^(2/3) by default, and at most n.
    metric : str, MixedMetric or callable, default "auto"
        "euclidean", "standardized", "mahalanobis", a `MixedMetric` or a function of two rows.
        "auto" is standardized, or Euclidean if a `bandwidth` is given.
    kernel : str, optional
        If given, the neighbours are weighted as by `KernelWeights`: the combined form of
        Bertsimas and Van Parys.
    bandwidth : float, optional
        That kernel's, in the units of `metric`. By default a typical window holds k samples.

    Attributes
    ----------
    k_ : int
        The number used.

    References
    ----------
    Bertsimas and Kallus (2020), *From Predictive to Prescriptive Analytics*.

    Examples
    --------
    >>> from regret import robust
    >>> robust.NearestNeighborWeights(k=1).fit([[1], [3], [4]]).weights([[2]])  # a tie
    array([[0.5, 0.5, 0. ]])
    """

    _index: Any = None  # a k-d tree, where one pays

    def __init__(
        self,
        k: int | None = None,
        metric: Any = "auto",
        kernel: str | None = None,
        bandwidth: float | None = None,
    ) -> None:
        self.k = k
        self.metric = metric
        self.kernel = kernel
        self.bandwidth = bandwidth

    def neighborhoods(self, X: ArrayLike, log: bool = False) -> tuple[Ints, Floats]:
        """Each sample's place among the neighbours of each context.

        A resample of the data has other neighbours, so the bootstrap needs these for every sample.

        Parameters
        ----------
        X : array_like of shape (contexts, features)
            The contexts to weight the samples for.
        log : bool, default False
            Give the logarithms of the weights.

        Returns
        -------
        shells : ndarray of shape (contexts, n)
            They count 0, 1, … outwards, and tied samples share one.
        weights : ndarray of shape (contexts, n)
            What each sample would weigh as a neighbour.

        Examples
        --------
        >>> from regret import robust
        >>> nearest = robust.NearestNeighborWeights(k=2).fit([[1], [2], [4]])
        >>> shells, weights = nearest.neighborhoods([[3]])
        >>> shells.tolist()
        [[1, 0, 0]]
        """
        distances = self.distances(X)
        order = np.argsort(distances, axis=1)
        ranked = np.take_along_axis(distances, order, axis=1)
        steps = np.cumsum(ranked[:, 1:] > ranked[:, :-1] * (1 + TIED), axis=1)
        shells = np.zeros(distances.shape, dtype=np.int64)
        np.put_along_axis(shells, order[:, 1:], steps, axis=1)
        logs = np.zeros_like(distances) if self.kernel is None else self._log_smoothed(distances)
        return shells, logs if log else np.exp(logs)

    def _learn(self, X: Floats, y: Any) -> None:
        super()._learn(X, y)
        total = self._total()
        wanted = _default_neighbors(total) if self.k is None else _checks.whole(self.k, "k")
        self.k_ = min(wanted, math.ceil(total))
        self._index = _neighbor_index(self.metric_, X, self.k_)
        if self.kernel is not None:
            self._learn_bandwidth(self.k_)
        elif self.bandwidth is not None:
            raise ValueError("a bandwidth needs a kernel: give both, or neither")

    def _relevance(self, X: Floats) -> Floats:
        distances = self.metric_(X, self.contexts_)
        near = among_nearest(distances, self.k_, self._counts)
        return near if self.kernel is None else near * self._smoothed(distances)

    def _log_relevance(self, X: Floats) -> Floats:
        distances = self.metric_(X, self.contexts_)
        near = log_of(among_nearest(distances, self.k_, self._counts))
        return near if self.kernel is None else near + self._log_smoothed(distances)

    def _batches(self, X: Floats) -> Iterator[tuple[slice | Ints, sparse.csr_array]]:
        """Ask the index for ever more neighbours, until the last is not tied with the k-th."""
        waiting = np.arange(len(X))
        asked = self.k_ + 1
        if self._index and len(X) > 500:  # see first how many it takes here
            entries, _ = self._nearest(X[:: len(X) // 50], 4 * asked)
            taken = (entries > 0).sum(axis=1)
            asked = 1 + int(np.quantile(taken, 0.9)) if taken.size else 4 * asked
        while self._index and waiting.size and asked * _INDEX_COST <= self.n_samples_:
            tied = np.ones(waiting.size, bool)
            for batch in batches(waiting.size, asked):
                rows = waiting[batch]
                entries, tied[batch] = self._nearest(X[rows], asked)
                yield rows[~tied[batch]], entries
            waiting = waiting[tied]
            asked = 2 * asked + 8
        for batch in batches(waiting.size, self.n_samples_) if waiting.size else ():
            yield waiting[batch], self._entries(X[waiting[batch]])

    def _nearest(self, X: Floats, asked: int) -> tuple[sparse.csr_array, Any]:
        """The entries of the rows that `asked` neighbours settle, and a mask of the other rows."""
        distances, samples = self._index.query(self.metric_.coordinates(X), asked)
        counts = None if self._counts is None else self._counts[samples]
        near = among_nearest(distances, self.k_, counts)
        tied = near[:, -1] > 0
        if self.kernel is not None:
            near *= self._smoothed(distances)
        near = (near if counts is None else near * counts)[~tied]
        rows = (near.ravel(), samples[~tied].ravel(), asked * np.arange(len(near) + 1))
        return sparse.csr_array(rows, (len(near), self.n_samples_)), tied


def _neighbor_index(metric: Any, X: Floats, k: int) -> KDTree | None:
    """A k-d tree on the contexts' coordinates, if that beats measuring every distance."""
    if not isinstance(metric, Euclidean) or (k + 1) * _INDEX_COST > len(X):
        return None
    coordinates = metric.coordinates(X)
    if not 0 < coordinates.shape[1] <= _MOST_COLUMNS:
        return None
    # Leaves of 48 are a fifth quicker than the default of 10.
    return KDTree(coordinates, leafsize=48, balanced_tree=False)


def kth_smallest(distances: Floats, k: int, counts: Floats | None = None) -> Floats:
    """In each row, where an entry is taken `counts` times; the largest if there are fewer."""
    if counts is None:
        rank = min(k, distances.shape[1]) - 1
        return np.partition(distances, rank, axis=1)[:, rank]
    order = np.argsort(distances, axis=1)
    rows = np.arange(len(distances))
    taken = np.take_along_axis(np.broadcast_to(counts, distances.shape), order, axis=1)
    ranks = (taken.cumsum(axis=1)[:, :-1] < k * (1 - TIED)).sum(axis=1)
    return distances[rows, order[rows, ranks]]


def among_nearest(distances: Floats, k: int, counts: Floats | None = None) -> Floats:
    """1 for the `k` nearest samples of each row and for those tied with the k-th, else 0."""
    return (distances <= kth_smallest(distances, k, counts)[:, None] * (1 + TIED)).astype(float)


def _default_neighbors(samples: float) -> int:
    return math.ceil(samples ** (2 / 3))


def _median(values: Floats, counts: Floats | None) -> float:
    if counts is None:
        return float(np.median(values))
    low, high = (
        np.quantile(sign * values, 0.5, weights=counts, method="inverted_cdf") for sign in (1, -1)
    )
    return float(low - high) / 2
