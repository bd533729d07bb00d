"""The weighted quantile, and the base of the estimators that robustify it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from regret._checks import Floats, Ints
from regret._compile import inner, kernel
from regret.problem import quantile_threshold
from regret.robust._base import (
    NewsvendorEstimator,
    Training,
    check_within,
    demand_radii,
    demand_support,
)
from regret.robust.weights import EqualWeights, Weights, fit_weights

_BLOCK = np.uint64(64)  # ranks whose weights are summed together


class Nominal(NamedTuple):
    """The critical quantile of weighted demands, and three weighted means; one entry a context."""

    quantile: Floats
    shortage: Floats
    surplus: Floats
    other_mean: Floats


class LocalEstimator(NewsvendorEstimator):
    """Weights the past samples at each context, and solves a problem on that weighted law."""

    weights: Weights | None

    def predict(self, X: ArrayLike) -> Floats:
        """The order at each context.

        Parameters
        ----------
        X : array_like of shape (contexts, features)
            The contexts to order for.

        Returns
        -------
        ndarray of shape (contexts,) or (contexts, products)
            In units of demand.

        Examples
        --------
        >>> from regret import robust
        >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> model = robust.WeightedNewsvendor(underage=3, overage=1).fit(X, y)
        >>> model.predict([[3]])
        array([40.])
        """
        orders, _ = self._decisions(X)
        return self._shaped(orders)

    def budget(self, X: ArrayLike) -> Floats:
        """The cost promised at each context: the order's mean cost at the adversary's worst.

        With no adversary, this is the mean cost on the weighted past demands.

        Parameters
        ----------
        X : array_like of shape (contexts, features)
            The contexts to order for.

        Returns
        -------
        ndarray of shape (contexts,) or (contexts, products)
            In money. It is a cost under the method's own adversary, not a regret.

        Examples
        --------
        >>> from regret import robust
        >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> model = robust.WeightedNewsvendor(underage=3, overage=1).fit(X, y)
        >>> model.budget([[3]])
        array([18.])
        """
        _, budgets = self._decisions(X)
        return self._shaped(budgets)

    def _fit(self, data: Training) -> None:
        self.weights_ = fit_weights(self.weights, data.table, data.Y, data.counts)
        self._demands = data.Y.T.copy()
        self._ranking = np.argsort(self._demands, axis=1)
        self._ranks = np.argsort(self._ranking, axis=1)

    def _decisions(self, X: ArrayLike) -> Floats:
        """Orders and their promised costs, with shape (2, contexts, products)."""
        contexts = self._contexts(X)
        if type(self.weights_) is EqualWeights:
            return np.repeat(self._decide(contexts[:1]), len(contexts), axis=1)
        return self._decide(contexts)

    def _decide(self, contexts: Floats) -> Floats:
        decisions = np.empty((2, len(contexts), len(self._costs)))
        for rows, weights in self.weights_._batches(contexts):
            for product in range(len(self._costs)):
                decisions[:, rows, product] = self._solve(product, weights)
        return decisions

    def _solve(self, product: int, weights: csr_array) -> tuple[Floats, Floats]:
        """An order and its promised cost, for each row of `weights`."""
        nominal = self._nominal(product, weights, self._demands[product])
        costs = self._costs[product]
        budgets = costs.underage * nominal.shortage + costs.overage * nominal.surplus
        return nominal.quantile, budgets

    def _nominal(
        self, product: int, weights: csr_array, values: Floats, other: Floats | None = None
    ) -> Nominal:
        """The best order against `values` under each row of `weights`, with no adversary.

        `values` must rise with the product's demands; `other` is `values` by default.
        """
        found = _quantiles(
            (weights.indptr, weights.indices, weights.data),
            self._ranks[product],
            self._ranking[product],
            quantile_threshold(self._costs[product].q, 1.0),
            values,
            values if other is None else other,
        )
        return Nominal(*found)


class WeightedNewsvendor(LocalEstimator):
    """Order the critical quantile of the weighted past demands.

    With equal weights this is ERM.

    Parameters
    ----------
    underage, overage : float or array_like, default 1
        The cost of a unit short and of a unit left over: one number, or one for each product.
    weights : weights object, optional
        How much each past sample counts at a context, such as `KernelWeights()`. By default all
        count the same.

    Attributes
    ----------
    weights_ : weights object
        The fitted weights.

    References
    ----------
    Bertsimas and Kallus (2020), *From Predictive to Prescriptive Analytics*.

    Examples
    --------
    >>> from regret import robust
    >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
    >>> model = robust.WeightedNewsvendor(3, 1, robust.NearestNeighborWeights(k=2)).fit(X, y)
    >>> model.predict([[1], [5]])
    array([20., 50.])
    """

    def __init__(
        self, underage: ArrayLike = 1.0, overage: ArrayLike = 1.0, weights: Weights | None = None
    ) -> None:
        self.underage = underage
        self.overage = overage
        self.weights = weights


class MovingDemandsEstimator(LocalEstimator):
    """Faces an adversary who moves the past demands by `radius`, within `support`."""

    def __init__(
        self,
        underage: ArrayLike = 1.0,
        overage: ArrayLike = 1.0,
        radius: ArrayLike | None = None,
        support: tuple[Any, Any] | None = None,
        weights: Weights | None = None,
    ) -> None:
        self.underage = underage
        self.overage = overage
        self.radius = radius
        self.support = support
        self.weights = weights

    def _fit(self, data: Training) -> None:
        self._low, self._high = demand_support(self.support, data.Y.shape[1])
        check_within(self._low, self._high, data)
        self._radii = demand_radii(self.radius, data)
        self.radius_ = self._shaped(self._radii)
        super()._fit(data)


@kernel
def _quantiles(
    sparse_rows: tuple[Ints, Ints, Floats],
    ranks: Ints,
    ranking: Ints,
    share: float,
    values: Floats,
    other: Floats,
) -> Floats:
    """The fields of `Nominal`, as rows. `ranks` is each sample's, and `ranking` its inverse.

    It finds the block of ranks that holds the quantile, then the rank, so no row is ever sorted.
    """
    starts, samples, weights = sparse_rows
    rows = len(starts) - 1
    found = np.empty((4, rows))
    blocks = np.empty(len(ranks) // int(_BLOCK) + 1)
    within = np.empty(int(_BLOCK))
    for row in range(rows):
        # Unsigned indices spare the compiled loops a test for negative ones.
        entries = range(np.uint64(starts[row]), np.uint64(starts[row + 1]))
        blocks[:] = 0
        for entry in entries:
            blocks[np.uint64(ranks[np.uint64(samples[entry])]) // _BLOCK] += weights[entry]
        total = blocks.sum()
        block, missing = _first_to_attain(blocks, share * total)
        within[:] = 0
        for entry in entries:
            rank = np.uint64(ranks[np.uint64(samples[entry])])
            if rank // _BLOCK == np.uint64(block):
                within[rank % _BLOCK] += weights[entry]
        place, _ = _first_to_attain(within, missing)
        order = values[ranking[block * len(within) + place]]
        shortage = surplus = mean = 0.0
        for entry in entries:
            gap = values[np.uint64(samples[entry])] - order
            shortage += weights[entry] * max(gap, 0.0)
            surplus += weights[entry] * max(-gap, 0.0)
            mean += weights[entry] * other[np.uint64(samples[entry])]
        found[0, row] = order
        found[1, row] = shortage / total
        found[2, row] = surplus / total
        found[3, row] = mean / total
    return found


@inner
def _first_to_attain(weights: Floats, needed: float) -> tuple[int, float]:
    """Where the running sum attains `needed`, and how much was still missing before there."""
    index = 0
    before = 0.0
    running = 0.0
    for i in range(len(weights)):
        if weights[i] > 0:
            index = i
            before = running
            running = running + weights[i]
            if running >= needed:
                break
    return index, needed - before
