"""The newsvendor that two of the papers share, whose true costs are known in closed form."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from regret.studies.datasets.synthetic import WEEKLY_NOISE, weekly_mean

UNDERAGE = 10.0
OVERAGE = 1.0


def true_cost(orders: ArrayLike, contexts: ArrayLike) -> Any:
    """The expected cost of each order at its context."""
    return _normal_cost(np.subtract(orders, weekly_mean(contexts)), WEEKLY_NOISE)


def full_information_cost() -> float:
    margin = WEEKLY_NOISE * stats.norm.ppf(UNDERAGE / (UNDERAGE + OVERAGE))
    return float(_normal_cost(margin, WEEKLY_NOISE))


def no_information_cost() -> float:
    """The least expected cost of one order for all contexts."""
    means = weekly_mean([[20, 1], [20, 7]])
    chances = np.array([5, 2]) / 7
    spread = np.hypot(WEEKLY_NOISE, 2)  # the temperature adds its own variance
    best = optimize.minimize_scalar(lambda z: chances @ _normal_cost(z - means, spread), means)
    return float(best.fun)


def _normal_cost(margin: Any, spread: float) -> Any:
    score = margin / spread
    short = spread * stats.norm.pdf(score) - margin * stats.norm.sf(score)
    return (UNDERAGE + OVERAGE) * short + OVERAGE * margin
