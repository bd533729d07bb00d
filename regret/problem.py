"""The newsvendor problem: costs, support and units."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats

# A threshold is reached by a sum within this relative distance of it. Orders and their analysis
# share the rule, so 7 of 100 samples reach q = 0.07 although 0.07 * 100 > 7 in floats.
TIE_RTOL = 1e-12


@dataclass(frozen=True, init=False)
class Newsvendor:
    """Order before demand is known; pay `underage` a unit short and `overage` a unit left over.

    Give either the critical ratio `q` (then the costs are q and 1 − q) or both costs. Demand
    lies in `support`, which is (low, high), or high alone. Regrets are reported in the costs'
    currency, and orders in demand's units.

    Parameters
    ----------
    q : float, optional
        The critical ratio underage / (underage + overage), strictly between 0 and 1. The best
        order is the q-quantile of demand.
    underage : float, optional
        The cost of each unit of demand that is not met, in money.
    overage : float, optional
        The cost of each unit left over, in money.
    support : (float, float) or float, default (0, 1)
        The least and the greatest demand possible, in units. One number is the greatest.

    References
    ----------
    Besbes, Ma and Mouchtaki, *From Contextual Data to Newsvendor Decisions*, Section 2.

    Examples
    --------
    >>> import regret
    >>> problem = regret.Newsvendor(underage=9, overage=1, support=500)
    >>> problem.q, problem.support
    (0.9, (0.0, 500.0))
    """

    q: float
    underage: float
    overage: float
    support: tuple[float, float]

    def __init__(
        self,
        q: float | None = None,
        *,
        underage: float | None = None,
        overage: float | None = None,
        support: float | tuple[float, float] = (0.0, 1.0),
    ) -> None:
        if q is not None and underage is None and overage is None:
            q = _checks.number(q, "q")
            underage = q
            overage = 1 - q
        elif q is None and underage is not None and overage is not None:
            underage = _checks.positive(underage, "underage")
            overage = _checks.positive(overage, "overage")
            q = underage / (underage + overage)
            if not 0 < q < 1 and underage + overage < math.inf:
                raise ValueError(
                    f"underage {underage:g} and overage {overage:g} are too far apart: "
                    f"their critical ratio rounds to {q:g}"
                )
        else:
            raise ValueError("give either q, or both underage and overage")
        if not 0 < q < 1:
            raise ValueError(f"q must lie strictly between 0 and 1, not {q:g}")
        vars(self).update(q=q, underage=underage, overage=overage, support=_interval(support))
        if not 0 < self.scale < math.inf:
            raise ValueError("costs times the support's width are out of a float's range")

    def __repr__(self) -> str:
        if self.support == (0, 1) and self.underage == self.q:
            return f"Newsvendor(q={self.q:.12g})"
        low, high = self.support
        costs = f"underage={self.underage:.12g}, overage={self.overage:.12g}"
        return f"Newsvendor({costs}, support=({low:.12g}, {high:.12g}))"

    @property
    def width(self) -> float:
        """The length of the support, in units of demand."""
        low, high = self.support
        return high - low

    @property
    def scale(self) -> float:
        """What a regret of 1 on the unit problem is worth in this problem's units."""
        return (self.underage + self.overage) * self.width

    @property
    def no_data_regret(self) -> float:
        """Minimax regret when only the support is known (Perakis and Roels, 2008)."""
        return self.q * self.overage * self.width

    def loss(self, order: ArrayLike, demand: ArrayLike) -> Any:
        """The cost of an order, once demand is known.

        Parameters
        ----------
        order, demand : array_like
            In units. The two broadcast against each other.

        Returns
        -------
        float or ndarray
            underage · (demand − order)⁺ + overage · (order − demand)⁺, in money.

        Examples
        --------
        >>> import regret
        >>> regret.Newsvendor(underage=9, overage=1).loss(10, [7, 12]).tolist()
        [3.0, 18.0]
        """
        short = np.asarray(demand, dtype=float) - np.asarray(order, dtype=float)
        return np.maximum(self.underage * short, -self.overage * short)

    def oracle_order(self, law: Any) -> float:
        """The best order when the law of demand is known.

        Parameters
        ----------
        law : SciPy distribution or array_like
            The law of demand, or a list of equally likely demands.

        Returns
        -------
        float
            The law's least q-quantile, kept within the support, in units.

        Examples
        --------
        >>> import regret
        >>> regret.Newsvendor(q=0.75, support=100).oracle_order([10, 20, 30, 40])
        30.0
        """
        quantile = getattr(law, "ppf", None) or getattr(law, "icdf", None)
        if quantile is not None:
            order = float(quantile(self.q))
            if math.isnan(order):
                raise ValueError("the law's quantile is NaN: check its parameters")
            return float(np.clip(order, *self.support))
        demands = np.sort(self.check_demands(law))
        return float(demands[quantile_rank(self.q, demands.size) - 1])

    def check_demands(self, demands: ArrayLike) -> Floats:
        """Check that demands lie in the support.

        Parameters
        ----------
        demands : array_like of shape (n,)
            In units.

        Returns
        -------
        ndarray of shape (n,)
            The demands as floats.

        Raises
        ------
        ValueError
            If one is missing, infinite or outside the support.

        Examples
        --------
        >>> import regret
        >>> regret.Newsvendor(q=0.9, support=100).check_demands([3, 40]).tolist()
        [3.0, 40.0]
        """
        values = _checks.vector(demands, "demands")
        low, high = self.support
        outside = (values < low) | (values > high)
        if outside.any():
            index = int(np.argmax(outside))
            raise ValueError(
                f"demand {values[index]:.12g} at index {index} is outside the support "
                f"[{low:.12g}, {high:.12g}]; pass a support that holds every possible demand"
            )
        return values


def quantile_threshold(level: float, total: Any) -> Any:
    """The least sum of weights that reaches the share `level` of `total`, by the tie rule."""
    return level * total * (1 - TIE_RTOL)


def quantile_rank(level: float, size: Any) -> Any:
    """The rank of the empirical `level`-quantile among `size` samples (an int or an array)."""
    return np.ceil(quantile_threshold(level, size)).astype(np.int64)


def _interval(support: Any) -> tuple[float, float]:
    try:
        low, high = (0.0, support) if np.ndim(support) == 0 else support
    except (TypeError, ValueError):
        raise ValueError(f"support must be a pair (low, high), not {support!r}") from None
    low, high = (_checks.number(end, "each end of the support") for end in (low, high))
    if low >= high:
        raise ValueError(f"support must have low < high, not ({low:g}, {high:g})")
    return low, high
