"""Distributionally robust orders in a type-1 Wasserstein ball, in closed form.

At a price λ on transport, the adversary's best moves make demand y look like the interval from
y − (1 − λ/overage)⁺ (y − low) to y + (1 − λ/underage)⁺ (high − y). Both ends are affine in y, so
the best order comes from the nominal quantile, and the dual objective is piecewise linear in λ.
Its minimum is at λ = 0, at the smaller cost or at the larger one, according to how far the
radius goes: whether it can move the costlier tail to its end of the support, and then the rest.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from regret._checks import Floats
from regret.problem import TIE_RTOL
from regret.robust._base import WorstDistribution
from regret.robust.weighted import MovingDemandsEstimator


class WassersteinNewsvendor(MovingDemandsEstimator):
    """The best order against every law within Wasserstein distance `radius` of the weighted data.

    If demand is unbounded on the side of the larger cost, the order is that of
    `WeightedNewsvendor` and only the budget grows.

    Parameters
    ----------
    underage, overage : float or array_like, default 1
        The cost of a unit short and of a unit left over: one number, or one for each product.
    radius : float or array_like, optional
        How far demands may move on average, in units of demand. By default the standard error of
        mean demand.
    support : (low, high), optional
        The least and the greatest demand possible. Either end may be None; by default both are.
    weights : weights object, optional
        How much each past sample counts at a context, such as `KernelWeights()`. By default all
        count the same.

    Attributes
    ----------
    radius_ : float or ndarray
        The radius used.
    weights_ : weights object
        The fitted weights.

    References
    ----------
    Wang, Chen and Wang, *Distributionally Robust Prescriptive Analytics with Wasserstein
    Distance*, (3) to (5).

    Examples
    --------
    >>> from regret import robust
    >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
    >>> model = robust.WassersteinNewsvendor(3, 1, radius=8, support=(0, 60)).fit(X, y)
    >>> model.predict([[3]]), model.budget([[3]])
    (array([50.]), array([32.]))
    """

    def worst_distribution(self, X: ArrayLike, product: int = 0) -> list[WorstDistribution]:
        """For each context, a law in the ball under which the order costs its budget.

        Parameters
        ----------
        X : array_like of shape (contexts, features)
            The contexts to order for.
        product : int, default 0
            The column of y, if there were several.

        Returns
        -------
        list of WorstDistribution
            One for each context.

        Examples
        --------
        >>> from regret import robust
        >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> model = robust.WassersteinNewsvendor(3, 1, radius=8, support=(0, 60)).fit(X, y)
        >>> model.worst_distribution([[3]])
        [WorstDistribution(6 atoms, demand from 0 to 60, mean 26)]
        """
        contexts = self._contexts(X)
        product = self._product(product)
        return [self._worst(product, self.weights_._entries(x[None])) for x in contexts]

    def _solve(self, product: int, weights: csr_array) -> tuple[Floats, Floats]:
        orders, budgets, _ = self._dual(product, weights)
        return orders, budgets

    def _dual(self, product: int, weights: csr_array) -> tuple[Floats, Floats, Floats]:
        """The orders, budgets and prices of transport."""
        costs = self._costs[product]
        radius = self._radii[product]
        low = self._low[product]
        high = self._high[product]
        q = costs.q
        quantile, shortage, surplus, _ = self._nominal(product, weights, self._demands[product])

        # The transport that moves the demands above the quantile to the top, and those below it
        # to the bottom. The tail is the costlier of the two groups.
        above = (1 - q) * (high - quantile)
        below = q * (quantile - low)
        if costs.underage >= costs.overage:
            end = high
            room = above
            tail = above - shortage
            rest = below - surplus
        else:
            end = low
            room = below
            tail = below - surplus
            rest = above - shortage
        # A tie keeps the less cautious order.
        past_tail = (radius > tail + TIE_RTOL * room) & (radius > 0)
        past_all = (radius > tail + rest + TIE_RTOL * (above + below)) & past_tail

        larger = max(costs.underage, costs.overage)
        smaller = min(costs.underage, costs.overage)
        orders = quantile.copy()
        prices = np.where(past_all, 0, np.where(past_tail, smaller, larger))
        if larger != smaller:
            orders[past_tail] += abs(2 * q - 1) * (end - quantile[past_tail])
        if past_all.any():
            orders[past_all] = q * high + (1 - q) * low
        on_tail = np.clip(tail, 0, radius)
        on_all = np.clip(tail + rest, 0, radius)
        nominal_cost = costs.underage * shortage + costs.overage * surplus
        budgets = nominal_cost + (larger - smaller) * on_tail + smaller * on_all
        return orders, budgets, prices

    def _worst(self, product: int, weights: csr_array) -> WorstDistribution:
        costs = self._costs[product]
        radius = self._radii[product]
        (order,), _, (price,) = self._dual(product, weights)
        (mass,) = weights.toarray()
        demands = self._demands[product][mass > 0]
        mass = mass[mass > 0] / mass.sum()
        # An open end is replaced by a point far enough out to use up the whole radius.
        far = radius / min(costs.q, 1 - costs.q)
        low = self._low[product] if math.isfinite(self._low[product]) else demands.min() - far
        high = self._high[product] if math.isfinite(self._high[product]) else demands.max() + far

        # Each atom goes where loss minus the price of the move is highest. Of its best moves,
        # mix the shortest and the longest so as to spend the radius exactly.
        targets = np.stack(np.broadcast_arrays(demands, low, high))
        lengths = np.abs(targets - demands)
        gains = costs.loss(order, targets) - price * lengths
        sizes = np.abs(targets) + np.abs(demands) + abs(order)
        rounding = TIE_RTOL * (costs.underage + costs.overage) * sizes
        best = gains + rounding >= (gains - rounding).max(axis=0)
        shortest = np.where(best, lengths, np.inf).argmin(axis=0)
        longest = np.where(best, lengths, -1).argmax(axis=0)
        moves = np.stack([shortest, longest])
        least, most = np.take_along_axis(lengths, moves, axis=0) @ mass
        share = np.clip((radius - least) / (most - least), 0, 1) if most > least else 0.0
        atoms, which = np.unique(np.take_along_axis(targets, moves, 0).ravel(), return_inverse=True)
        probabilities = np.bincount(which, np.outer([1 - share, share], mass).ravel()).astype(float)
        return WorstDistribution(atoms[probabilities > 0], probabilities[probabilities > 0])
