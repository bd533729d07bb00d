"""Sample robust optimization with covariates, for one period."""

import numpy as np
from scipy.sparse import csr_array

from regret._checks import Floats
from regret.robust.weighted import MovingDemandsEstimator


class SampleRobustNewsvendor(MovingDemandsEstimator):
    """Order as if each past demand could move by `radius` (Bertsimas, McCord and Sturt, (3)).

    `radius` is in units of demand, by default the standard error of mean demand. Demands stay
    in `support`, either end of which may be None. Away from those ends, the order is that of
    `WeightedNewsvendor` plus radius · (2q − 1).
    """

    def _solve(self, product: int, weights: csr_array) -> tuple[Floats, Floats]:
        demands, costs, radius = self._demands[product], self._costs[product], self._radii[product]
        top = np.minimum(demands + radius, self._high[product])
        bottom = np.maximum(demands - radius, self._low[product])
        # An interval's worst loss is a constant plus the loss against this point within it.
        balanced = bottom + costs.q * (top - bottom)
        orders, short, left, width = self._nominal(product, weights, balanced, top - bottom)
        return orders, costs.underage * short + costs.overage * (left + costs.q * width)
