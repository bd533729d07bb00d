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
    """The best order against every law within `radius` of the weighted past demands.

    After Wang, Chen and Wang, (3) to (5). `radius` is in units of demand, by default the standard
    error of mean demand. Either end of `support` may be None. If demand is unbounded on the side
    of the larger cost, the order is that of `WeightedNewsvendor` and only the budget grows.
    """

    def worst_distribution(self, X: ArrayLike, product: int = 0) -> list[WorstDistribution]:
        """For each context, a law in the ball under which the order costs its budget."""
        contexts, product = self._contexts(X), self._product(product)
        return [self._worst(product, self.weights_._entries(x[None])) for x in contexts]

    def _solve(self, product: int, weights: csr_array) -> tuple[Floats, Floats]:
        return self._dual(product, weights)[:2]

    def _dual(self, product: int, weights: csr_array) -> tuple[Floats, Floats, Floats]:
        """The orders, budgets and prices of transport."""
        costs, radius = self._costs[product], self._radii[product]
        low, high, q = self._low[product], self._high[product], costs.q
        quantile, short, left, _ = self._nominal(product, weights, self._demands[product])
        b, h = costs.underage, costs.overage

        # What it takes to move the demands above the quantile to the top, and those below it down.
        above, below = (1 - q) * (high - quantile), q * (quantile - low)
        room, tail, rest, end = above, above - short, below - left, high
        if h > b:
            room, tail, rest, end = below, rest, tail, low
        # A tie keeps the less cautious order.
        past_tail = (radius > tail + TIE_RTOL * room) & (radius > 0)
        past_all = (radius > tail + rest + TIE_RTOL * (above + below)) & past_tail

        larger, smaller = max(b, h), min(b, h)
        orders, prices = (
            quantile.copy(),
            np.where(past_all, 0, np.where(past_tail, smaller, larger)),
        )
        if b != h:
            orders[past_tail] += abs(2 * q - 1) * (end - quantile[past_tail])
        if past_all.any():
            orders[past_all] = q * high + (1 - q) * low
        on_tail, on_all = np.clip(tail, 0, radius), np.clip(tail + rest, 0, radius)
        budgets = b * short + h * left + (larger - smaller) * on_tail + smaller * on_all
        return orders, budgets, prices

    def _worst(self, product: int, weights: csr_array) -> WorstDistribution:
        costs, radius = self._costs[product], self._radii[product]
        (order,), _, (price,) = self._dual(product, weights)
        (mass,) = weights.toarray()
        demands, mass = self._demands[product][mass > 0], mass[mass > 0] / mass.sum()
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
        slack = TIE_RTOL * (costs.underage + costs.overage) * sizes
        best = gains + slack >= (gains - slack).max(axis=0)
        moves = np.stack(
            [np.where(best, lengths, np.inf).argmin(0), np.where(best, lengths, -1).argmax(0)]
        )
        least, most = np.take_along_axis(lengths, moves, axis=0) @ mass
        share = np.clip((radius - least) / (most - least), 0, 1) if most > least else 0.0
        atoms, which = np.unique(np.take_along_axis(targets, moves, 0).ravel(), return_inverse=True)
        probabilities = np.bincount(which, np.outer([1 - share, share], mass).ravel()).astype(float)
        return WorstDistribution(atoms[probabilities > 0], probabilities[probabilities > 0])
