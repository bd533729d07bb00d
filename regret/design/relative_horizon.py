"""ERM within a share of the oracle's cost, for every sample size at once.

The goal is g(x) ≤ slack + share · (1 − edge) · x on both sides. Away from x = 0, Chernoff's bound
settles large sizes as it does for a fixed target. Near 0 the line may vanish, but H is convex
there, so g stays under a chord from g(0), which the slack covers.
"""

import math
from dataclasses import dataclass

import numpy as np

from regret.analysis.branches import TOO_LITTLE
from regret.analysis.criteria.least_slack import MARGIN, TINY
from regret.analysis.criteria.relative import EXACT_RTOL
from regret.analysis.one_rank.one_bend import rank_ratios
from regret.design.erm_horizon import Goal, divergence, extremes, over_from, under_from
from regret.problem import TIE_RTOL
from regret.tails.base import EPS
from regret.tails.binomial import tail_and_slope


@dataclass(frozen=True)
class RelativeGoal(Goal):
    """`target` is a share of the oracle's cost. A `slack` of None is each size's own default."""

    slack: float | None

    def limit(self) -> float:
        """NaN where the samples can all mislead, and the default slack would take up the regret."""
        if self.slack is None and self.zeta >= min(self._edges):
            return math.nan
        slack, limits = self.slack or 0.0, [0.0]
        for edge in self._edges:
            if slack == 0 < self.zeta and self.slack is not None:
                return math.inf
            if slack < min(self.zeta, edge):
                room = (1 - edge) * (edge - self.zeta)
                limits.append((self.zeta - slack) / room if room > 0 else math.inf)
        return max(limits)

    def met_from(self) -> float:
        slack = self.slack or 0.0
        sizes = [
            max(
                under_from(self.zeta, edge, slack, self._slope(edge), self._near_end(edge)),
                self._chord_from(edge),
                self._covered_from(edge, slack) if self.slack is not None else 1,
            )
            for edge in self._edges
            if slack < edge * (1 + 1e-12)
        ]
        return max(sizes, default=1.0)

    def missed_from(self) -> float:
        if self.slack == 0:  # g(0) is positive at every size
            return 1.0
        sizes = []
        for edge in self._edges:
            slope = self.target * (1 - edge) * (1 + 1e-9) + 4 * EPS * self.target
            slack, small_from = self.slack, 1.0
            if slack is None:  # the default falls below a part of the excess at the limit
                slack = max(self.zeta - slope * (edge - self.zeta), 4 * TINY) / 4
                small_from = max(self._covered_from(e, slack / MARGIN**2) for e in self._edges)
            sizes.append(max(over_from(self.zeta, edge, slack, slope), small_from))
        return min(sizes)

    def verdict(self, start: int, stop: int) -> bool | None:
        sizes, ranks = extremes(self.q, start, stop)
        ratios = rank_ratios(sizes, ranks, self.zeta, self.q, self.slack, EXACT_RTOL / 1000)
        most, slack = ratios["upper"].max(), ratios["slack"].max()
        if start == stop:
            return (
                True if most <= self.target else False if ratios["lower"][0] > self.target else None
            )
        if self.slack is None and slack > 0:
            # A size in between has less slack than these, which counts only away from the end.
            chords = start >= max(self._chord_from(edge) for edge in self._edges)
            costs = [(1 - edge) * self._near_end(edge) for edge in self._edges]
            most = (most + slack / min(costs)) * (1 + 1e-9) if chords else math.inf
            slack *= 1.001  # the defaults are only this exact
        if most <= self.target:
            return True
        if self.slack == 0 < self.zeta:
            return False
        # The adversary of each extreme, against the one of the two that suffers least from it.
        for side, x in ratios[["side", "x"]].tolist():
            n, rank = int(sizes[1 - side]), int(ranks[1 - side])
            edge, need = self._edges[side], rank if side == TOO_LITTLE else n + 1 - rank
            if x + self.zeta > 0:
                chance, slope, error = tail_and_slope(n, need, x + self.zeta)
                regret = (edge - x - 4 * EPS) * chance * (1 - error - 4 * EPS * slope)
                line = slack + self.target * (1 - edge + 4 * EPS) * x
                if chance > 1e-30 and regret > line * (1 + 1e-12):
                    return False
        return None

    @property
    def _edges(self) -> tuple[float, float]:
        return self.q, 1 - self.q

    def _slope(self, edge: float) -> float:
        return self.target * max(1 - edge - 4 * EPS, 0.0) * (1 - 1e-9)

    def _near_end(self, edge: float) -> float:
        """The x up to which the chord is used."""
        return max(edge - self.zeta, 0.0) / 2

    def _chord_from(self, edge: float) -> float:
        """A size from which g(x) ≤ g(0) + slope · x near the end."""
        x = self._near_end(edge)
        if x <= 1e-9:
            return math.inf
        convex_from = 2 + 1 / (x - 2 * TIE_RTOL)  # the mode of H′ is then past x
        return max(convex_from, _small_from(edge, self.zeta + x, self._slope(edge) * x))

    def _covered_from(self, edge: float, slack: float) -> float:
        """A size from which g(0) ≤ `slack`."""
        return _small_from(edge, self.zeta, slack / 1.001) if self.zeta else 1.0


def _small_from(edge: float, p: float, allowed: float) -> float:
    """A size from which edge · H ≤ `allowed`, when each sample is tempting with chance `p`."""
    p += 2 * TIE_RTOL
    rate = float(divergence(edge, np.array(p))) if p < edge else 0.0
    if rate == 0 or allowed <= TINY:
        return math.inf
    return max(math.log(edge / allowed), 0.0) / rate * (1 + 1e-9) + 1
