"""ERM at equal dissimilarities, for every sample size at once.

Chernoff bounds settle all sizes past a horizon. Before it, whole blocks of sizes are settled
together: ERM's order has a Beta(r, n + 1 − r) law, and both parameters rise with n.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from regret._checks import Floats, Ints
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.analysis.one_rank.log_concave import side_peaks
from regret.problem import TIE_RTOL, quantile_rank
from regret.tails.base import EPS

_MOST_WORK = 3e7  # Σ √n over the blocks tried: some tens of seconds


@dataclass(frozen=True)
class Goal:
    """A worst-case regret of at most `target`, for ERM at dissimilarity `zeta`."""

    zeta: float
    q: float
    target: float

    def limit(self) -> float:
        """What the target is held against, as the samples grow without bound."""
        return min(self.zeta, max(self.q, 1 - self.q))

    def met_from(self) -> float:
        """A size from which a target above the limit is provably met."""
        return max(under_from(self.zeta, edge, self.target) for edge in (self.q, 1 - self.q))

    def missed_from(self) -> float:
        """A size from which a target below the limit is provably missed."""
        return min(over_from(self.zeta, edge, self.target) for edge in (self.q, 1 - self.q))

    def verdict(self, start: int, stop: int) -> bool | None:
        """Whether all sizes from `start` to `stop` meet it, or all miss it; None if not known."""
        lowest, highest = side_peaks(*extremes(self.q, start, stop), self.zeta, self.q)
        most = max(lowest[TOO_LITTLE]["upper"], highest[TOO_MUCH]["upper"])
        least = max(highest[TOO_LITTLE]["lower"], lowest[TOO_MUCH]["lower"])
        if most * (1 + 1e-14) <= self.target:
            return True
        return False if least * (1 - 1e-14) > self.target else None


def extremes(q: float, start: int, stop: int) -> tuple[Ints, Ints]:
    """(sizes, ranks) of an order below all of ERM's from `start` to `stop` samples, and one above.

    The lowest has the least rank and the most samples above it.
    """
    ranks = quantile_rank(q, np.array([start, stop]))
    above = np.array([start, stop]) - ranks
    return ranks + above[::-1], ranks


def under_from(
    zeta: float, edge: float, allowed: float, slope: float = 0.0, least_x: float = 0.0
) -> float:
    """A size from which g(x) ≤ `allowed` + `slope` · x on one side, for all x ≥ `least_x`."""
    # The samples sit t short of the threshold, and an error costs zeta + t.
    t = np.append(0, np.geomspace(1e-11, max(edge - zeta - least_x, 1e-11), 4000))
    cost = np.minimum(zeta + t[1:], edge) * (1 + 1e-12)
    line = allowed + slope * np.maximum(edge - cost, 0)
    short = t[:-1][cost > line] - 2 * TIE_RTOL
    rate = np.where(short > 0, divergence(edge, edge - short), 0)
    with np.errstate(divide="ignore"):
        return np.max(np.log(cost / line)[cost > line] / rate, initial=1) * (1 + 1e-9) + 1


def over_from(zeta: float, edge: float, allowed: float, slope: float = 0.0) -> float:
    """A size from which g(x) > `allowed` + `slope` · x on one side, at some fixed x."""
    most, least = min(zeta, edge), (allowed + slope * edge) / (1 + slope)
    if most <= least:
        return math.inf
    cost = least + (most - least) * np.linspace(0, 1, 1001)[1:]
    over, line = zeta - cost - 2 * TIE_RTOL, allowed + slope * (edge - cost + 4 * EPS)
    rate = np.where(over > 0, divergence(edge, np.minimum(edge + over, 1 - 1e-15)), 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = -np.log1p(-line / cost * (1 + 1e-12)) / rate
    return np.nanmin(sizes, initial=math.inf) * (1 + 1e-9) + 1


def divergence(level: float, p: Floats) -> Floats:
    """The Kullback–Leibler divergence between two coins, rounded down."""
    value = level * np.log(level / p) + (1 - level) * np.log((1 - level) / (1 - p))
    return np.maximum(value * (1 - 1e-6) - 1e-15, 0.0)


def verdicts(
    goal: Goal, last: int, downwards: bool = False
) -> Iterator[tuple[int, int, bool | None]]:
    """Blocks (first, last, met) that cover 1..`last` in order; None is too close to call."""
    blocks, work = [(1, last)], 0.0
    while blocks:
        start, stop = blocks.pop()
        work += math.sqrt(stop) + 100
        met = goal.verdict(start, stop) if work < _MOST_WORK else None
        if met is not None or start == stop or work >= _MOST_WORK:
            yield start, stop, met
            continue
        middle = math.isqrt(start * stop) if stop > 4 * start else (start + stop) // 2
        halves = [(start, middle), (middle + 1, stop)]
        blocks += halves if downwards else halves[::-1]
