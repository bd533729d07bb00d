"""What all weights have in common, and equal weights."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted

from regret._checks import Floats, Ints
from regret.policies.base import Policy
from regret.robust._inputs import batches, dense, read_contexts, read_counts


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
        """Keep the past contexts, and learn any scaling, bandwidth or trees from them.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n, features)
            The context of each past sample.
        y : array_like of shape (n,) or (n, products), optional
            The past demands. Only trees need them.
        sample_weight : array_like of shape (n,), optional
            How many samples each row counts as; each must be positive.

        Returns
        -------
        self
            The fitted weights.

        Examples
        --------
        >>> from regret import robust
        >>> robust.EqualWeights().fit([[1], [2]], sample_weight=[1, 3]).weights([[0]])
        array([[0.25, 0.75]])
        """
        self.contexts_ = read_contexts(self, X, copy=True)
        self.n_samples_ = len(self.contexts_)
        self._counts = read_counts(sample_weight, self.n_samples_)
        if self._counts is not None and not self._counts.all():
            raise ValueError("sample_weight must be positive here: leave out the rows of weight 0")
        self._learn(self.contexts_, y)
        return self

    def weights(self, X: ArrayLike) -> Floats:
        """How much each past sample counts at each context.

        Parameters
        ----------
        X : array_like of shape (contexts, features)
            The contexts to weight the samples for.

        Returns
        -------
        ndarray of shape (contexts, n)
            Each row sums to 1.

        Examples
        --------
        >>> from regret import robust
        >>> nearest = robust.NearestNeighborWeights(k=2).fit([[1], [2], [4]])
        >>> nearest.weights([[0]])
        array([[0.5, 0.5, 0. ]])
        """
        relevance = self._counted(self._relevance(self._contexts(X)))
        return relevance / relevance.sum(axis=1, keepdims=True)

    def log_weights(self, X: ArrayLike) -> Floats:
        """The logarithms of `weights`, up to a constant a row. They do not underflow.

        Parameters
        ----------
        X : array_like of shape (contexts, features)
            The contexts to weight the samples for.

        Returns
        -------
        ndarray of shape (contexts, n)
            Minus infinity where a weight is 0.

        Examples
        --------
        >>> from regret import robust
        >>> robust.KernelWeights(bandwidth=1).fit([[0], [100]]).log_weights([[0]])
        array([[    0., -5000.]])
        """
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
        return log_of(self._relevance(X))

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
    """Every sample counts the same, whatever the context.

    Examples
    --------
    >>> from regret import robust
    >>> robust.EqualWeights().fit([[1], [9]]).weights([[1]])
    array([[0.5, 0.5]])
    """

    def _relevance(self, X: Floats) -> Floats:
        return np.ones((len(X), self.n_samples_))


def log_of(weights: Floats) -> Floats:
    """Minus infinity where a weight is 0, without a warning."""
    with np.errstate(divide="ignore"):
        return np.log(weights)
