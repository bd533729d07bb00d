"""How much each past sample counts at a new context."""

import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.validation import check_is_fitted

from regret import _checks
from regret._checks import Floats, Ints
from regret._metrics import fit_metric
from regret.policies.base import Policy
from regret.policies.kernels import check_kernel, kernel_weights
from regret.robust import _neighbors, _trees
from regret.robust._inputs import batches, dense, read_contexts, read_counts
from regret.robust._neighbors import TIED, kth_smallest, within


class Weights(BaseEstimator):
    """`fit(X, y)`, then `weights(X_new)`. A subclass writes `_learn` and `_relevance`."""

    _counts: Floats | None = None  # how many samples each row stands for, if not one

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # An inherited short cut knows nothing of a new `_relevance`.
        for name in ("_log_relevance", "_batches") if "_relevance" in vars(cls) else ():
            if name not in vars(cls):
                setattr(cls, name, getattr(Weights, name))

    def fit(
        self, X: ArrayLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """A row counts as `sample_weight` samples, which must be positive."""
        self.contexts_ = read_contexts(self, X, copy=True)
        self.n_samples_ = len(self.contexts_)
        self._counts = read_counts(sample_weight, self.n_samples_)
        if self._counts is not None and not self._counts.all():
            raise ValueError("sample_weight must be positive here: leave out the rows of weight 0")
        self._learn(self.contexts_, y)
        return self

    def weights(self, X: ArrayLike) -> Floats:
        """One row a context of `X`, one column a past sample; each row sums to 1."""
        relevance = self._counted(self._relevance(self._contexts(X)))
        return relevance / relevance.sum(axis=1, keepdims=True)

    def log_weights(self, X: ArrayLike) -> Floats:
        """The logarithms of `weights`, up to a constant a row. They do not underflow."""
        logs = self._log_relevance(self._contexts(X))
        return logs if self._counts is None else logs + np.log(self._counts)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _learn(self, X: Floats, y: Any) -> None:
        pass

    def _relevance(self, X: Floats) -> Floats:
        """The weights up to a positive factor a row; ones where equal, to keep ties exact."""
        raise NotImplementedError

    def _log_relevance(self, X: Floats) -> Floats:
        return _log(self._relevance(X))

    def _counted(self, relevance: Floats) -> Floats:
        return relevance if self._counts is None else relevance * self._counts

    def _total(self) -> float:
        return self.n_samples_ if self._counts is None else self._counts.sum()

    def _entries(self, X: Floats) -> sparse.csr_array:
        """The weights up to a factor a row, as sparse rows that may list a sample twice."""
        relevance = self._counted(self._relevance(X))
        rows, samples = relevance.shape
        columns = np.tile(np.arange(samples), rows)
        return sparse.csr_array((relevance.ravel(), columns, samples * np.arange(rows + 1)))

    def _batches(self, X: Floats) -> Iterator[tuple[slice | Ints, sparse.csr_array]]:
        """Some rows of `X` and their `_entries`, until each row has come once."""
        for batch in batches(len(X), self._row_cost()):
            yield batch, self._entries(X[batch])

    def _row_cost(self) -> int:
        """About how many cells a row of `_entries` should count for when batches are sized."""
        return self.n_samples_

    def _contexts(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        if hasattr(X, "columns"):
            return read_contexts(self, X, reset=False)
        contexts = dense(check_array(X, "csr", dtype=np.float64, input_name="X"))
        if contexts.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {contexts.shape[1]} columns, but the weights were fitted on "
                f"{self.n_features_in_}"
            )
        return contexts


def fit_weights(
    weights: Weights | None, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
) -> Weights:
    """A fitted copy of `weights`; None means equal weights."""
    weights = EqualWeights() if weights is None else weights
    if isinstance(weights, Policy):
        name = type(weights).__name__
        twin = {"ERM": "EqualWeights", "NearestNeighbors": "NearestNeighborWeights"}.get(name)
        raise ValueError(
            f"weights must come from regret.robust, such as robust.{twin or 'KernelWeights'}(), "
            f"which weights contexts; policies.{name} is a policy on dissimilarities, for "
            "worst_case"
        )
    if not isinstance(weights, Weights):
        raise ValueError(
            "weights must be None or an object from regret.robust, such as KernelWeights() or "
            f"ForestWeights(); got the {type(weights).__module__} object {weights!r:.60}"
        )
    if sample_weight is None:
        return clone(weights).fit(X, y)
    return clone(weights).fit(X, y, sample_weight)


class EqualWeights(Weights):
    """Every sample counts the same, whatever the context."""

    def _relevance(self, X: Floats) -> Floats:
        return np.ones((len(X), self.n_samples_))


class _DistanceWeights(Weights):
    kernel: Any
    bandwidth: float | None
    metric: Any
    metric_: Any

    def distances(self, X: ArrayLike) -> Floats:
        """From each context of `X` to each past one."""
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
        values[empty] = within(distances[empty], 1)
        return values

    def _log_smoothed(self, distances: Floats) -> Floats:
        if check_kernel(self.kernel) != "gaussian":
            return _log(self._smoothed(distances))
        with np.errstate(over="ignore"):
            scaled = np.minimum(distances / self.bandwidth_, 1e150)
        nearest = scaled.min(axis=1, keepdims=True)
        return (nearest - scaled) * (nearest + scaled) / 2


class KernelWeights(_DistanceWeights):
    """Nadaraya-Watson weights, K(distance / bandwidth).

    `kernel` is "gaussian", "box", "triangular", "epanechnikov" or "tricubic". Without a
    `bandwidth`, a typical window holds n^(2/3) samples. Where the window is empty, the nearest
    samples share the weight. `metric` is "euclidean", "standardized", "mahalanobis", a
    `MixedMetric` or a function of two rows; "auto" standardizes unless a bandwidth is given.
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

    `k` defaults to n^(2/3), and is at most n. With a `kernel`, the neighbours are weighted as by
    `KernelWeights`: the combined form of Bertsimas and Van Parys.
    """

    _index: Any = None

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
        """For each context and sample: its shell, and its weight (or `log` of it) as a neighbour.

        Shells count 0, 1, … outwards, and tied samples share one. A resample of the data has
        other neighbours, so the bootstrap needs these for every sample.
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
        self._index = _neighbors.index(self.metric_, X, self.k_)
        if self.kernel is not None:
            self._learn_bandwidth(self.k_)
        elif self.bandwidth is not None:
            raise ValueError("a bandwidth needs a kernel: give both, or neither")

    def _relevance(self, X: Floats) -> Floats:
        distances = self.metric_(X, self.contexts_)
        near = within(distances, self.k_, self._counts)
        return near if self.kernel is None else near * self._smoothed(distances)

    def _log_relevance(self, X: Floats) -> Floats:
        distances = self.metric_(X, self.contexts_)
        near = _log(within(distances, self.k_, self._counts))
        return near if self.kernel is None else near + self._log_smoothed(distances)

    def _batches(self, X: Floats) -> Iterator[tuple[slice | Ints, sparse.csr_array]]:
        """Ask the index for ever more neighbours, until the last is not tied with the k-th."""
        waiting, asked = np.arange(len(X)), self.k_ + 1
        if self._index and len(X) > 500:  # see first how many it takes here
            entries, _ = self._nearest(X[:: len(X) // 50], 4 * asked)
            taken = (entries > 0).sum(axis=1)
            asked = 1 + int(np.quantile(taken, 0.9)) if taken.size else 4 * asked
        while self._index and waiting.size and asked * _neighbors.SAVING <= self.n_samples_:
            tied = np.ones(waiting.size, bool)
            for batch in batches(waiting.size, asked):
                rows = waiting[batch]
                entries, tied[batch] = self._nearest(X[rows], asked)
                yield rows[~tied[batch]], entries
            waiting, asked = waiting[tied], 2 * asked + 8
        for batch in batches(waiting.size, self.n_samples_) if waiting.size else ():
            yield waiting[batch], self._entries(X[waiting[batch]])

    def _nearest(self, X: Floats, asked: int) -> tuple[sparse.csr_array, Any]:
        """The entries of the rows that `asked` neighbours settle, and a mask of the other rows."""
        distances, samples = self._index.query(self.metric_.coordinates(X), asked)
        counts = None if self._counts is None else self._counts[samples]
        near = within(distances, self.k_, counts)
        tied = near[:, -1] > 0
        if self.kernel is not None:
            near *= self._smoothed(distances)
        near = (near if counts is None else near * counts)[~tied]
        rows = (near.ravel(), samples[~tied].ravel(), asked * np.arange(len(near) + 1))
        return sparse.csr_array(rows, (len(near), self.n_samples_)), tied


class _LeafWeights(Weights):
    honest: bool
    random_state: Any

    def _model(self, random: np.random.RandomState) -> Any:
        raise NotImplementedError

    def _learn(self, X: Floats, y: Any) -> None:
        if y is None:
            raise ValueError(f"{type(self).__name__} needs y to grow its trees")
        targets = check_array(y, dtype=np.float64, ensure_2d=False, allow_nd=True, input_name="y")
        if len(targets) != len(X):
            raise ValueError(f"lengths do not match: {len(targets)} rows of y for {len(X)} of X")
        targets = targets.reshape(len(X), -1)
        random = check_random_state(self.random_state)
        grown = self.weighted_rows_ = np.arange(len(X))
        if self.honest:
            if len(X) < 2:
                raise ValueError("honest trees need at least 2 samples, but there is 1 sample")
            grown, self.weighted_rows_ = np.split(random.permutation(len(X)), [len(X) // 2])
        counts = None if self._counts is None else self._counts[grown]
        self.model_ = _trees.grow(self._model(random), X[grown], targets[grown], counts)

        self._trees = getattr(self.model_, "estimators_", [self.model_])
        self._offsets = np.cumsum([0] + [tree.tree_.node_count for tree in self._trees])
        leaves, rows = self._leaves(X[self.weighted_rows_]).ravel(), self.weighted_rows_
        samples = np.repeat(rows, len(self._trees))
        # One more leaf, past the real ones, holds every weighted row.
        leaves, samples = np.r_[leaves, np.full(len(rows), self._offsets[-1])], np.r_[samples, rows]
        counts = self._counted(np.ones(len(X)))[samples]
        shares, shape = (
            counts / np.bincount(leaves, counts)[leaves],
            (self._offsets[-1] + 1, len(X)),
        )
        self._members = sparse.csr_array((shares, (leaves, samples)), shape)
        self._sizes = np.diff(self._members.indptr)

    def _leaves(self, X: Floats) -> Ints:
        return _trees.leaves(self._trees, X) + self._offsets[:-1]

    def _relevance(self, X: Floats) -> Floats:
        return self._entries(X).toarray() / self._counted(np.ones(self.n_samples_))

    def _entries(self, X: Floats) -> sparse.csr_array:
        leaves = self._leaves(X)
        leaves[~self._sizes[leaves].any(axis=1), 0] = self._offsets[-1]
        listed = self._members[leaves.ravel()]
        starts = listed.indptr[:: len(self._trees)].copy()
        return sparse.csr_array((listed.data, listed.indices, starts), (len(X), self.n_samples_))

    def _row_cost(self) -> int:
        # Discounted, because every batch has to visit every tree.
        return 1 + np.maximum.reduceat(self._sizes[:-1], self._offsets[:-1]).sum() // 8


class TreeWeights(_LeafWeights):
    """Equal weights on the samples in the context's leaf of a regression tree.

    An `honest` tree is grown on a random half of the rows and weights only the other half, so
    no weight has seen the demand that it multiplies. A leaf that holds none of that half weights
    all of it equally.
    """

    def __init__(
        self,
        min_samples_leaf: int = 10,
        max_depth: int | None = None,
        honest: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.min_samples_leaf = min_samples_leaf
        self.max_depth = max_depth
        self.honest = honest
        self.random_state = random_state

    def _model(self, random: np.random.RandomState) -> Any:
        from sklearn.tree import DecisionTreeRegressor

        return DecisionTreeRegressor(
            min_samples_leaf=self.min_samples_leaf, max_depth=self.max_depth, random_state=random
        )


class ForestWeights(_LeafWeights):
    """The mean of `TreeWeights` over a random forest (Bertsimas and Kallus, 2020).

    If `honest`, all trees share one split of the rows, and a tree whose leaf is empty abstains.
    The other parameters are those of scikit-learn's `RandomForestRegressor`.
    """

    def __init__(
        self,
        n_estimators: int = 100,
        min_samples_leaf: int = 5,
        max_depth: int | None = None,
        max_features: Any = 1.0,
        bootstrap: bool = True,
        honest: bool = False,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_estimators = n_estimators
        self.min_samples_leaf = min_samples_leaf
        self.max_depth = max_depth
        self.max_features = max_features
        self.bootstrap = bootstrap
        self.honest = honest
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _model(self, random: np.random.RandomState) -> Any:
        from sklearn.ensemble import RandomForestRegressor

        options = self.get_params() | {"random_state": random}
        del options["honest"]
        return RandomForestRegressor(**options)


def _default_neighbors(samples: float) -> int:
    return math.ceil(samples ** (2 / 3))


def _median(values: Floats, counts: Floats | None) -> float:
    if counts is None:
        return float(np.median(values))
    low, high = (
        np.quantile(sign * values, 0.5, weights=counts, method="inverted_cdf") for sign in (1, -1)
    )
    return float(low - high) / 2


def _log(weights: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(weights)
