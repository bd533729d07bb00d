"""What the newsvendor estimators have in common."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, _safe_indexing, check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from regret import _checks
from regret._checks import Floats, Ints
from regret._dispersion import FENCE, inlier_std, lower_median
from regret.robust._inputs import dense, read_contexts, read_counts
from regret.robust.scoring import newsvendor_cost, per_product, product_costs


@dataclass(frozen=True, eq=False)
class WorstDistribution:
    """A law in the ambiguity set under which the order costs its whole budget.

    Attributes
    ----------
    demands : ndarray
        The values that demand takes, in units.
    probabilities : ndarray
        The chance of each.
    contexts : ndarray or None
        One row for each value, where the law moves contexts too.
    """

    demands: Floats
    probabilities: Floats
    contexts: Floats | None = None

    def __repr__(self) -> str:
        mean = self.probabilities @ self.demands
        return (
            f"WorstDistribution({self.demands.size} atoms, demand from {self.demands.min():.6g} "
            f"to {self.demands.max():.6g}, mean {mean:.6g})"
        )


@dataclass(frozen=True, eq=False)
class Training:
    """Checked data, less any rows of weight 0."""

    X: Floats
    Y: Floats  # one column a product
    counts: Floats | None  # how many samples each row stands for, if not one
    table: Any  # X with any column names
    rows: Ints  # where each row stood in what the caller gave

    @property
    def times(self) -> Floats:
        return np.ones(len(self.Y)) if self.counts is None else self.counts


class NewsvendorEstimator(RegressorMixin, BaseEstimator):
    """Checks the input, and keeps track of one product or many."""

    underage: Any
    overage: Any

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn from past contexts and demands.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n, features)
            The context of each past sample.
        y : array_like of shape (n,) or (n, products)
            The past demands, in units.
        sample_weight : array_like of shape (n,), optional
            How many samples each row counts as. Weights that average under 1 are scaled up to that.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> from regret import robust
        >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> robust.WeightedNewsvendor().fit(X, y, sample_weight=[1, 1, 1, 1, 9]).predict([[3]])
        array([50.])
        """
        with self._fitting():
            self._fit(self._read(X, y, sample_weight))
        return self

    def _read(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None) -> Training:
        if X is None:
            raise ValueError("X is None; without contexts, pass np.zeros((len(y), 1))")
        contexts, demands = validate_data(
            self, X, y, accept_sparse="csr", dtype=np.float64, multi_output=True
        )
        contexts = dense(contexts)
        demands = check_array(demands, dtype=np.float64, ensure_2d=False, input_name="y")
        self._one_product = demands.ndim == 1
        demands = demands.reshape(len(contexts), -1)
        self._costs = product_costs(self.underage, self.overage, demands.shape[1])
        counts = read_counts(sample_weight, len(contexts))
        rows = np.arange(len(contexts))
        if counts is not None:
            rows = np.flatnonzero(counts)
            contexts = contexts[rows]
            demands = demands[rows]
            counts = counts[rows]
        table = _safe_indexing(X, rows) if hasattr(X, "columns") else contexts
        return Training(contexts, demands, counts, table, rows)

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            # A failed fit must not leave a mix of the old model and the new.
            for name in [name for name in vars(self) if name.endswith("_")]:
                delattr(self, name)
            raise

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Minus the mean newsvendor cost, so that a search minimizes the cost by default.

        Parameters
        ----------
        X : array_like of shape (n, features)
            Contexts to order for.
        y : array_like of shape (n,) or (n, products)
            The demands that came, in units.
        sample_weight : array_like of shape (n,), optional
            The weight of each row in the mean.

        Returns
        -------
        float
            In money. It is not R².

        Examples
        --------
        >>> from regret import robust
        >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> model = robust.WeightedNewsvendor(underage=3, overage=1).fit(X, y)
        >>> model.score([[3]], [45])  # 5 units short
        -15.0
        """
        costs = {"underage": self.underage, "overage": self.overage}
        return -newsvendor_cost(y, self.predict(X), **costs, sample_weight=sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.multi_output = True
        tags.regressor_tags.poor_score = True  # the score is a cost, not R²
        return tags

    def _fit(self, data: Training) -> None:
        raise NotImplementedError

    def _contexts(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        return read_contexts(self, X, reset=False)

    def _shaped(self, values: ArrayLike) -> Any:
        """`values`, whose last axis is the products, without that axis if y was 1-D."""
        array = np.asarray(values)
        if not np.isfinite(array).all():
            raise RuntimeError(
                f"{type(self).__name__} failed: its result overflowed; rescale the data or costs"
            )
        return array[..., 0][()] if self._one_product else array

    def _product(self, product: Any) -> int:
        return _checks.whole(product, "product", least=0, most=len(self._costs) - 1)


def demand_radii(radius: Any, data: Training) -> Floats:
    """Each product's radius in units of demand; by default the standard error of its mean."""
    if radius is not None:
        return np.array(per_product(radius, "radius", data.Y.shape[1], _checks.non_negative))
    spreads = [_demand_spread(demands, data.counts) for demands in data.Y.T]
    return np.array(spreads) / math.sqrt(data.times.sum())


def _demand_spread(demands: Floats, counts: Floats | None) -> float:
    # Beside a constant demand, only its size can tell that the one other value is an outlier.
    usual = lower_median(demands)
    others = demands[demands != usual]
    if others.size == 1 and len(demands) > 2 and 0 < FENCE * abs(usual) < abs(others[0]):
        return 0.0
    return inlier_std(demands, counts)


def demand_support(support: Any, products: int) -> tuple[Floats, Floats]:
    """Each product's lowest and highest possible demand; None stands for no limit."""
    try:
        low, high = (None, None) if support is None else support
    except (TypeError, ValueError):
        raise ValueError(f"support must be a pair (low, high), not {support!r}") from None

    def ends(given: Any, unlimited: float) -> Floats:
        def check(end: Any, name: str) -> float:
            return unlimited if end is None or end == unlimited else _checks.number(end, name)

        return np.array(per_product(given, "each end of the support", products, check))

    lows = ends(low, -math.inf)
    highs = ends(high, math.inf)
    if (lows >= highs).any():
        raise ValueError(f"support must have low < high, not {support!r}")
    return lows, highs


def check_within(lows: Floats, highs: Floats, data: Training) -> None:
    outside = np.argwhere((lows > data.Y) | (highs < data.Y))
    if outside.size:
        row, product = outside[0]
        raise ValueError(
            f"demand {data.Y[row, product]:.12g} in row {data.rows[row]} is outside the support "
            f"[{lows[product]:.12g}, {highs[product]:.12g}]"
        )
