"""Whether ERM meets a target, for every sample size at once.

Past a horizon, Chernoff's bound exp(−n KL) settles all sizes: on H it shows that a target above the
curve's limit is always met, and on 1 − H that one below it is always missed. Before the horizon,
whole blocks of sizes are settled together. At equal dissimilarities ERM's order has a
Beta(r, n + 1 − r) law whose parameters both rise with n, so two ranks enclose a block.
docs/sample-sizes.md has the details for each criterion.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from regret._checks import Floats, Ints
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH, needed
from regret.analysis.criteria.absolute import Regret
from regret.analysis.criteria.base import Criterion
from regret.analysis.criteria.confidence import ChanceAbove, RegretAtConfidence
from regret.analysis.criteria.least_slack import TINY
from regret.analysis.criteria.relative import RelativeRegret
from regret.analysis.criteria.service import Shortfall
from regret.analysis.one_rank.log_concave import side_peaks
from regret.analysis.one_rank.one_bend import rank_ratios
from regret.analysis.one_rank.orders import EqualRanks
from regret.problem import TIE_RTOL, quantile_rank
from regret.tails.base import EPS
from regret.tails.binomial import tail_and_slope

_MOST_WORK = 3e7  # Σ √n over the blocks tried: some tens of seconds
_RTOL = 1e-9  # of the brackets that a target is held against


class Block(NamedTuple):
    """The sizes from `start` to `stop` all meet a target or all miss it; None is not known."""

    start: int
    stop: int
    met: bool | None


@dataclass(frozen=True)
class Goal(ABC):
    """A `criterion` of at most `target` on the unit problem, for ERM at dissimilarity `zeta`."""

    criterion: Any
    zeta: float
    q: float
    target: float

    @abstractmethod
    def met_from(self) -> float:
        """A size from which a target above the limit is provably met."""

    @abstractmethod
    def missed_from(self) -> float:
        """A size from which a target below the limit is provably missed."""

    @abstractmethod
    def verdict(self, start: int, stop: int) -> bool | None:
        """Whether all sizes from `start` to `stop` meet it, or all miss it; None if not known."""

    @property
    def edges(self) -> tuple[float, float]:
        return self.q, 1 - self.q

    def limit(self) -> float:
        """What the criterion tends to as the samples grow: the cost of an error of `zeta`."""
        if not self.criterion.relative:
            return min(self.zeta, max(self.edges))
        slack = self.criterion.slack or 0.0
        limits = [0.0]
        for edge in self.edges:
            if slack < min(self.zeta, edge):
                oracle = (1 - edge) * (edge - self.zeta)
                limits.append((self.zeta - slack) / oracle if oracle > 0 else math.inf)
        return max(limits)

    def costly_below(self, edge: float) -> float:
        """The x below which an error on this side costs more than the target."""
        if self.criterion.relative:
            return edge / (1 + self.target * (1 - edge))
        return edge - self.target

    def missed_under_drift(self, d: Floats) -> float:
        """A size from which the target is missed, if the samples begin with `d` and never fall.

        Chernoff's bound needs only the samples' mean chance, and that does not fall either.
        """
        unclipped = np.minimum(d, 1 - max(map(self.costly_below, self.edges)))
        horizon = math.inf
        for size in np.unique(np.geomspace(1, d.size, 60).astype(int)).tolist():
            goal = replace(self, zeta=float(unclipped[:size].mean()) * (1 - 1e-9))
            if size < horizon and self.target < goal.limit() * (1 - 1e-9):
                horizon = min(horizon, max(size, goal.missed_from()))
        return horizon

    def blocks(self, last: int, downwards: bool = False) -> Iterator[Block]:
        """Blocks that cover the sizes from 1 to `last`, in order."""
        waiting = [(1, last)]
        work = 0.0
        while waiting:
            start, stop = waiting.pop()
            work += math.sqrt(stop) + 100
            met = self.verdict(start, stop) if work < _MOST_WORK else None
            if met is not None or start == stop or work >= _MOST_WORK:
                yield Block(start, stop, met)
                continue
            middle = math.isqrt(start * stop) if stop > 4 * start else (start + stop) // 2
            halves = [(start, middle), (middle + 1, stop)]
            waiting += halves if downwards else halves[::-1]

    def enclosing(self, start: int, stop: int) -> tuple[Ints, Ints]:
        """(sizes, ranks) of an order below all of ERM's in a block, and of one above.

        The lowest has the least rank and the most samples above it.
        """
        ranks = quantile_rank(self.q, np.array([start, stop]))
        above = np.array([start, stop]) - ranks
        return ranks + above[::-1], ranks


class RegretGoal(Goal):
    """g(x) ≤ target on both sides."""

    def met_from(self) -> float:
        return max(_under_from(self.zeta, edge, self.target) for edge in self.edges)

    def missed_from(self) -> float:
        return min(_over_from(self.zeta, edge, self.target) for edge in self.edges)

    def verdict(self, start: int, stop: int) -> bool | None:
        lowest, highest = side_peaks(*self.enclosing(start, stop), self.zeta, self.q)
        most = max(lowest[TOO_LITTLE]["upper"], highest[TOO_MUCH]["upper"])
        least = max(highest[TOO_LITTLE]["lower"], lowest[TOO_MUCH]["lower"])
        return _verdict(least * (1 - 1e-14), most * (1 + 1e-14), self.target)


class ShareGoal(Goal):
    """g(x) ≤ slack + target · (1 − edge) · x on both sides.

    Near x = 0 that line may vanish. But H is convex there, so g stays under a chord from g(0),
    which the slack covers.
    """

    def limit(self) -> float:
        return math.inf if self.criterion.slack == 0 < self.zeta else super().limit()

    def met_from(self) -> float:
        slack = self.criterion.slack
        sizes = [1.0]
        for edge in self.edges:
            if slack >= edge * (1 + 1e-12):
                continue
            slope = self.target * max(1 - edge - 4 * EPS, 0.0) * (1 - 1e-9)
            near_end = max(edge - self.zeta, 0.0) / 2  # the chord is used up to here
            if near_end <= 1e-9:
                return math.inf
            sizes.append(_under_from(self.zeta, edge, slack, slope, near_end))
            sizes.append(2 + 1 / (near_end - 2 * TIE_RTOL))  # the mode of H′ is past the chord
            sizes.append(_rarely_from(edge, self.zeta + near_end, slope * near_end / edge))
            if self.zeta:
                sizes.append(_rarely_from(edge, self.zeta, slack / 1.001 / edge))
        return max(sizes)

    def missed_from(self) -> float:
        if self.criterion.slack == 0:  # g(0) is positive at every size
            return 1.0
        slopes = [self.target * ((1 - edge) * (1 + 1e-9) + 4 * EPS) for edge in self.edges]
        return min(
            _over_from(self.zeta, edge, self.criterion.slack, slope)
            for edge, slope in zip(self.edges, slopes, strict=True)
        )

    def verdict(self, start: int, stop: int) -> bool | None:
        slack = self.criterion.slack
        sizes, ranks = self.enclosing(start, stop)
        found = rank_ratios(sizes, ranks, self.zeta, self.q, slack, _RTOL)
        if start == stop or found["upper"].max() <= self.target:
            return _verdict(found["lower"][0], found["upper"].max(), self.target)
        if slack == 0 < self.zeta:
            return False
        # The adversary of each of the two orders, against the one that suffers least from it.
        for side, x in found[["side", "x"]].tolist():
            size = int(sizes[1 - side])
            edge = self.edges[side]
            if x + self.zeta > 0:
                need = needed(size, int(ranks[1 - side]), side)
                chance, slope, error = tail_and_slope(size, need, x + self.zeta)
                regret = (edge - x - 4 * EPS) * chance * (1 - error - 4 * EPS * slope)
                line = slack + self.target * (1 - edge + 4 * EPS) * x
                if chance > 1e-30 and regret > line * (1 + 1e-12):
                    return False
        return None


class ConfidenceGoal(Goal):
    """The chance of a regret above the target is at most 1 − confidence."""

    def met_from(self) -> float:
        half = (1 - self.criterion.confidence) / 2
        sizes = [
            _rarely_from(edge, self.zeta + x + 8 * EPS, half)
            for edge in self.edges
            if (x := self.costly_below(edge)) > -8 * EPS
        ]
        return max(sizes, default=1.0)

    def missed_from(self) -> float:
        sizes = [
            _surely_from(edge, self.zeta + x - 8 * EPS, self.criterion.confidence)
            for edge in self.edges
            if (x := self.costly_below(edge)) > 8 * EPS
        ]
        return min(sizes, default=math.inf)

    def verdict(self, start: int, stop: int) -> bool | None:
        risk = 1 - self.criterion.confidence
        chance = ChanceAbove(self.target, self.criterion.relative)
        sizes, ranks = (tuple(values.tolist()) for values in self.enclosing(start, stop))
        zeta = min(self.zeta, 1.0)
        rtol = _RTOL if start == stop else 1e-3 * risk
        most = chance.solve(EqualRanks(sizes, ranks, zeta), self.q, rtol)["upper"]
        if most <= risk - EPS:
            return True
        least = chance.solve(EqualRanks(sizes[::-1], ranks[::-1], zeta), self.q, rtol)["lower"]
        return False if least > risk + EPS else None


class ServiceGoal(Goal):
    """The service level is at least 1 − target.

    For any x, its mean lies between x (1 − H(x)) and x + 1 − H(x).
    """

    def limit(self) -> float:
        return 1 - max(self.q - self.zeta, 0.0)

    def costly_below(self, edge: float) -> float:
        return 1 - self.target

    def met_from(self) -> float:
        level = 1 - self.target + EPS
        if self.criterion.confidence is not None:
            return _rarely_from(self.q, self.zeta + level, 1 - self.criterion.confidence)
        x = (level + 1 - self.limit()) / 2
        return _rarely_from(self.q, self.zeta + x, 1 - level / x)

    def missed_from(self) -> float:
        level = 1 - self.target - EPS
        if self.criterion.confidence is not None:
            return _surely_from(self.q, self.zeta + level, self.criterion.confidence)
        x = (level + 1 - self.limit()) / 2
        return _surely_from(self.q, self.zeta + x, level - x)

    def verdict(self, start: int, stop: int) -> bool | None:
        lowest, highest = (
            self.criterion.of_equal_rank(int(size), int(rank), self.zeta, _RTOL)
            for size, rank in zip(*self.enclosing(start, stop), strict=True)
        )
        return _verdict(highest["lower"], lowest["upper"], self.target)


_GOALS: dict[type[Criterion], type[Goal]] = {
    Regret: RegretGoal,
    RelativeRegret: ShareGoal,
    RegretAtConfidence: ConfidenceGoal,
    Shortfall: ServiceGoal,
}


def erm_goal(criterion: Criterion, zeta: float, q: float, target: float) -> Goal | None:
    """None for a criterion that has no argument for all sizes; its sizes are then scanned."""
    kind = _GOALS.get(type(criterion))
    return kind(criterion, zeta, q, target) if kind else None


def _verdict(least: float, most: float, target: float) -> bool | None:
    return True if most <= target else False if least > target else None


def _rarely_from(edge: float, p: float, allowed: float) -> float:
    """A size from which H ≤ `allowed`, when each sample is tempting with chance `p`."""
    p += 2 * TIE_RTOL
    rate = float(_divergence(edge, np.array(p))) if p < edge else 0.0
    if rate == 0 or allowed <= TINY:
        return math.inf
    return max(-math.log(allowed), 0.0) / rate * (1 + 1e-9) + 1


def _surely_from(edge: float, p: float, allowed: float) -> float:
    """A size from which 1 − H < `allowed`, when the samples are tempting with mean chance `p`."""
    return _rarely_from(1 - edge, max(1 - p, 0.0), allowed)


def _under_from(
    zeta: float, edge: float, allowed: float, slope: float = 0.0, least_x: float = 0.0
) -> float:
    """A size from which g(x) ≤ `allowed` + `slope` · x on one side, for all x ≥ `least_x`."""
    # The samples sit t short of the threshold, and an error costs zeta + t.
    t = np.append(0, np.geomspace(1e-11, max(edge - zeta - least_x, 1e-11), 4000))
    cost = np.minimum(zeta + t[1:], edge) * (1 + 1e-12)
    line = allowed + slope * np.maximum(edge - cost, 0)
    short = t[:-1][cost > line] - 2 * TIE_RTOL
    rate = np.where(short > 0, _divergence(edge, edge - short), 0)
    with np.errstate(divide="ignore"):
        return np.max(np.log(cost / line)[cost > line] / rate, initial=1) * (1 + 1e-9) + 1


def _over_from(zeta: float, edge: float, allowed: float, slope: float = 0.0) -> float:
    """A size from which g(x) > `allowed` + `slope` · x on one side, at some fixed x."""
    most = min(zeta, edge)
    least = (allowed + slope * edge) / (1 + slope)
    if most <= least:
        return math.inf
    cost = least + (most - least) * np.linspace(0, 1, 1001)[1:]
    over = zeta - cost - 2 * TIE_RTOL
    line = allowed + slope * (edge - cost + 4 * EPS)
    rate = np.where(over > 0, _divergence(edge, np.minimum(edge + over, 1 - 1e-15)), 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = -np.log1p(-line / cost * (1 + 1e-12)) / rate
    return np.nanmin(sizes, initial=math.inf) * (1 + 1e-9) + 1


def _divergence(level: float, p: Floats) -> Floats:
    """The Kullback–Leibler divergence between two Bernoulli laws, rounded down."""
    value = level * np.log(level / p) + (1 - level) * np.log((1 - level) / (1 - p))
    return np.maximum(value * (1 - 1e-6) - 1e-15, 0.0)
