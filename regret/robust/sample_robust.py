"""Sample robust optimization with covariates, for one period.

The worst loss over an interval [l, u] is the loss against l + q(u − l), plus q · overage · (u − l).
That point rises with demand, so the best order is at the nominal quantile's interval.
"""

import numpy as np
from scipy.sparse import csr_array

from regret._checks import Floats
from regret.robust.weighted import MovingDemandsEstimator


class SampleRobustNewsvendor(MovingDemandsEstimator):
    """Order as if each past demand could move by `radius`.

    Away from the ends of the support, the order is that of `WeightedNewsvendor` plus
    radius · (2q − 1), where q is the critical ratio.

    Parameters
    ----------
    underage, overage : float or array_like, default 1
        The cost of a unit short and of a unit left over: one number, or one for each product.
    radius : float or array_like, optional
        How far each demand may move, in units of demand. By default the standard error of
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
    Bertsimas, McCord and Sturt, *Dynamic Optimization with Side Information*, (3).

    Examples
    --------
    >>> from regret import robust
    >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
    >>> robust.SampleRobustNewsvendor(3, 1, radius=4).fit(X, y).predict([[3]])
    array([42.])
    """

    def _solve(self, product: int, weights: csr_array) -> tuple[Floats, Floats]:
        demands = self._demands[product]
        costs = self._costs[product]
        radius = self._radii[product]
        top = np.minimum(demands + radius, self._high[product])
        bottom = np.maximum(demands - radius, self._low[product])
        # An interval's worst loss is a constant plus the loss against this point within it.
        balanced = bottom + costs.q * (top - bottom)
        orders, shortage, surplus, width = self._nominal(product, weights, balanced, top - bottom)
        return orders, costs.underage * shortage + costs.overage * (surplus + costs.q * width)
