"""scikit-learn's trees, in double precision.

They hold contexts in single precision, where 20240103 is 20240104. So they are grown on each
column's ranks, which give the same partitions, and their thresholds are then put back in the
columns' units.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret._dispersion import column_stds, inliers, lower_median


def grow(model: Any, X: Floats, Y: Floats, counts: Floats | None) -> Any:
    """`model`, a tree or a forest, fitted so that `leaves` can read it."""
    ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in X.T])
    ranks = ranks.astype(np.float32)
    model.fit(ranks, _targets(Y), sample_weight=counts)
    trees = getattr(model, "estimators_", [model])
    drawn = getattr(model, "estimators_samples_", [np.arange(len(X))])
    for tree, rows in zip(trees, drawn, strict=True):
        _restore_units(*_nodes(tree), ranks, X, np.unique(rows).astype(np.int64))
    return model


def leaves(trees: Sequence[Any], X: Floats) -> Ints:
    """The node at which each context ends: one row a context, one column a tree."""
    return np.transpose([_descend(*_nodes(tree), X) for tree in trees])


def _targets(Y: Floats) -> Floats:
    """Demands on which squared error chooses sound splits, whatever their units and outliers."""
    usual = [demands[inliers(demands)] for demands in Y.T]
    Y = np.clip(Y, [each.min() for each in usual], [each.max() for each in usual])
    spread, level = column_stds(Y), lower_median(Y)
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
    below, above = np.full(len(left), -np.inf), np.full(len(left), np.inf)
    for row in rows:
        node = 0
        while left[node] >= 0:
            value = X[row, columns[node]]
            if ranks[row, columns[node]] <= thresholds[node]:
                below[node], node = max(below[node], value), left[node]
            else:
                above[node], node = min(above[node], value), right[node]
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
