"""Weights from regression trees: the samples that share a leaf with the context.

scikit-learn's trees hold contexts in single precision, where 20240103 is 20240104. So they are
grown on each column's ranks, which give the same partitions, and their thresholds are then put back
in the columns' units.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array, check_random_state

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret._dispersion import column_stds, inliers, lower_median
from regret.robust.weights.base import Weights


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
        self.model_ = _grow(self._model(random), X[grown], targets[grown], counts)
        self._list_members(X)

    def _list_members(self, X: Floats) -> None:
        """Number the nodes of all trees in one run, and note each sample's share of its leaves."""
        self._trees = getattr(self.model_, "estimators_", [self.model_])
        self._offsets = np.cumsum([0] + [tree.tree_.node_count for tree in self._trees])
        leaves = self._leaves(X[self.weighted_rows_]).ravel()
        rows = self.weighted_rows_
        samples = np.repeat(rows, len(self._trees))
        # One more leaf, past the real ones, holds every weighted row.
        leaves = np.r_[leaves, np.full(len(rows), self._offsets[-1])]
        samples = np.r_[samples, rows]
        counts = self._counted(np.ones(len(X)))[samples]
        shares = counts / np.bincount(leaves, counts)[leaves]
        shape = (self._offsets[-1] + 1, len(X))
        self._members = sparse.csr_array((shares, (leaves, samples)), shape)
        self._sizes = np.diff(self._members.indptr)

    def _leaves(self, X: Floats) -> Ints:
        return _leaf_nodes(self._trees, X) + self._offsets[:-1]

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

    Parameters
    ----------
    min_samples_leaf : int, default 10
        The fewest rows in a leaf.
    max_depth : int, optional
        The most splits from the root to a leaf.
    honest : bool, default False
        Grow the tree on a random half of the rows and weight only the other half, so that no
        weight has seen the demand that it multiplies. A leaf that holds none of that half
        weights all of it equally.
    random_state : int or RandomState, default 0
        The seed.

    References
    ----------
    Bertsimas and Kallus (2020), *From Predictive to Prescriptive Analytics*.

    Examples
    --------
    >>> from regret import robust
    >>> X, y = [[1], [2], [3], [4]], [10, 11, 50, 52]
    >>> robust.TreeWeights(min_samples_leaf=2).fit(X, y).weights([[4]])
    array([[0. , 0. , 0.5, 0.5]])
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
    """The mean of `TreeWeights` over a random forest.

    Parameters
    ----------
    n_estimators : int, default 100
        The number of trees.
    min_samples_leaf : int, default 5
        The fewest rows in a leaf.
    max_depth : int, optional
        The most splits from the root to a leaf.
    max_features : int, float or str, default 1.0
        The columns tried at each split, as in scikit-learn's `RandomForestRegressor`.
    bootstrap : bool, default True
        Grow each tree on a resample of the rows.
    honest : bool, default False
        As in `TreeWeights`. All trees share one split of the rows, and a tree whose leaf is
        empty abstains.
    random_state : int or RandomState, default 0
        The seed.
    n_jobs : int, optional
        How many trees to grow at once.

    References
    ----------
    Bertsimas and Kallus (2020), *From Predictive to Prescriptive Analytics*.

    Examples
    --------
    >>> from regret import robust
    >>> X, y = [[1], [2], [3], [4]], [10, 11, 50, 52]
    >>> forest = robust.ForestWeights(3, min_samples_leaf=2, bootstrap=False).fit(X, y)
    >>> forest.weights([[1]])
    array([[0.5, 0.5, 0. , 0. ]])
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


def _grow(model: Any, X: Floats, Y: Floats, counts: Floats | None) -> Any:
    """`model`, a tree or a forest, fitted so that `_leaf_nodes` can read it."""
    ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in X.T])
    ranks = ranks.astype(np.float32)
    model.fit(ranks, _targets(Y), sample_weight=counts)
    trees = getattr(model, "estimators_", [model])
    drawn = getattr(model, "estimators_samples_", [np.arange(len(X))])
    for tree, rows in zip(trees, drawn, strict=True):
        _restore_units(*_nodes(tree), ranks, X, np.unique(rows).astype(np.int64))
    return model


def _leaf_nodes(trees: Sequence[Any], X: Floats) -> Ints:
    """The node at which each context ends: one row a context, one column a tree."""
    return np.transpose([_descend(*_nodes(tree), X) for tree in trees])


def _targets(Y: Floats) -> Floats:
    """Demands on which squared error chooses sound splits, whatever their units and outliers."""
    usual = [demands[inliers(demands)] for demands in Y.T]
    Y = np.clip(Y, [each.min() for each in usual], [each.max() for each in usual])
    spread = column_stds(Y)
    level = lower_median(Y)
    Y = Y - np.where(np.abs(level) > 1e3 * spread, level, 0)
    if Y.shape[1] > 1:  # products share the trees; the largest must not choose every split
        return Y / spread
    return np.ldexp(Y[:, 0], -np.frexp(spread[0])[1])


def _nodes(tree: Any) -> tuple[Ints, Ints, Ints, Floats]:
    nodes = tree.tree_
    return nodes.children_left, nodes.children_right, nodes.feature, nodes.threshold


@kernel
def _restore_units(
    left: Ints, right: Ints, columns: Ints, thresholds: Floats, ranks: Floats, X: Floats, rows: Ints
) -> None:
    """Put each threshold midway between the nearest values that `rows` have on its two sides."""
    below = np.full(len(left), -np.inf)
    above = np.full(len(left), np.inf)
    for row in rows:
        node = 0
        while left[node] >= 0:
            value = X[row, columns[node]]
            if ranks[row, columns[node]] <= thresholds[node]:
                below[node] = max(below[node], value)
                node = left[node]
            else:
                above[node] = min(above[node], value)
                node = right[node]
    for node in range(len(left)):
        if left[node] >= 0:
            # Just past the middle, so that rounding cannot decide for a context right on it.
            between = below[node] + (above[node] / 2 - below[node] / 2) * (1 + 1e-9)
            thresholds[node] = between if between < above[node] else below[node]


@kernel
def _descend(left: Ints, right: Ints, columns: Ints, thresholds: Floats, X: Floats) -> Ints:
    ends = np.empty(len(X), np.int64)
    for row in range(len(X)):
        node = 0
        while left[node] >= 0:
            node = left[node] if X[row, columns[node]] <= thresholds[node] else right[node]
        ends[row] = node
    return ends
