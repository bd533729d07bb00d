"""The game between a mixture of threshold rules and an adversary who picks the future law.

The adversary picks a point (side, x) of `analysis.branches`, where the mixture has a regret g that
is linear in its shares. The payoff is (g − slack) / cost. For the regret in money the slack is 0
and the cost 1; for the regret as a share, the cost is the oracle's. That vanishes at x = 0, the
*ends*, which therefore constrain the mixture: there g must not exceed the slack.

If the adversary draws the point at random, a mixture of payoff at most ρ has
E g ≤ ρ · E cost + slack. So every rival has

    ρ ≥ (the least E g of any rival − slack) / E cost,

and each lower bound of this folder is of that form. Each upper bound is a fresh line search, so no
optimizer has to be trusted. docs/minimax.md has the proofs.

Everything here is on the unit problem, with the samples sorted nearest first.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret._results import Progress
from regret.analysis import branches
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.analysis.criteria.absolute import Regret
from regret.analysis.criteria.relative import RelativeRegret
from regret.policies import Rule
from regret.tails.base import EPS
from regret.tails.lattice import sum_laws

Linear = Regret | RelativeRegret  # the criteria that are linear in a mixture's shares
MONEY = Regret()

SIDES = np.array([TOO_LITTLE, TOO_MUCH])
ENDS = np.zeros(2)  # x on each side
INEXACT_RTOL = 1e-4  # the least worth asking of a rule too large for an exact P

# A design leaves this share of its slack unused, so that the analysis can prove that it suffices.
_SLACK_RESERVE = 1.5e-5
# A rule whose regret at an end is this many slacks can have at most its inverse as a share.
_UNUSABLE = 1e7
_TINY = 1e-200  # stands for a positive chance that was dropped as negligible


class Strategy(NamedTuple):
    """The adversary plays the point (side[j], x[j]) with probability chances[j]."""

    side: Ints
    x: Floats
    chances: Floats


@dataclass(frozen=True, eq=False)
class Choices:
    """Rules with the same `weights` on the nearest samples, one for each threshold.

    Threshold 0 orders the bottom of the support, and Σ weights + 1 its top.
    """

    weights: Ints
    thresholds: Ints


def every_threshold(weights: Ints) -> Choices:
    return Choices(weights, np.arange(weights.sum() + 2))


Mixture = Sequence[tuple[Choices, Floats]]  # each threshold with its share


def mixed_rule(mixture: Mixture, size: int) -> Rule:
    groups = (
        (np.arange(choices.weights.size), choices.weights, choices.thresholds, shares)
        for choices, shares in mixture
    )
    return Rule.mix_thresholds(size, groups)


@dataclass(frozen=True)
class Solution:
    """A mixture with its certified `upper`, and a `strategy` that forces `lower` on all rivals."""

    mixture: Mixture
    lower: float
    upper: float
    strategy: Strategy
    floor: float = 0.0  # the criterion's: below it, a width is relative to it
    worst: np.void | None = None  # the mixture's own `BRACKET` at the default width, if it is known

    def within(self, rtol: float) -> bool:
        return bool(self.upper <= self.lower + rtol * max(self.lower, self.floor))

    def raised(self, lower: float, strategy: Strategy) -> "Solution":
        """The same mixture, with this lower bound if it is the better one."""
        return replace(self, lower=lower, strategy=strategy) if lower > self.lower else self


@dataclass(frozen=True, eq=False)
class Game:
    """The payoffs on samples of sorted dissimilarities `d`, at most 1."""

    d: Floats
    q: float
    criterion: Linear = MONEY

    @property
    def slack(self) -> float:
        return self.criterion.slack or 0.0

    @property
    def usable_slack(self) -> float:
        return self.slack * (1 - _SLACK_RESERVE)

    def nearest(self, k: int) -> "Game":
        return replace(self, d=self.d[:k])

    def precision(self, rtol: float) -> float:
        """`rtol`, or the least gap that can be proved if that is wider."""
        if not self.criterion.relative:
            return rtol
        return max(rtol, 1e-4 if self.slack else 1e-6)

    def in_money(self, payoff: float) -> float:
        """The most regret that `payoff` allows."""
        return payoff * self.q * (1 - self.q) + self.slack if self.criterion.relative else payoff

    def costs(self, side: Ints, x: Floats) -> Floats:
        """The payoff's denominator at each point, rounded up."""
        if not self.criterion.relative:
            return np.ones(x.size)
        return (np.where(side == TOO_LITTLE, 1 - self.q, self.q) + 2 * EPS) * x

    def payoffs(self, regrets: Floats, side: Ints, x: Floats) -> Floats:
        """For `regrets` with one row a point, none of which is an end."""
        return (regrets - self.slack) / self.costs(side, x)[:, None]

    def regrets(self, choices: Choices, side: Ints, x: Floats) -> Floats:
        """Lower bounds, tight up to rounding, with one row a point and one column a threshold."""
        regrets = np.empty((x.size, choices.thresholds.size))
        game = self.nearest(choices.weights.size)
        for rows in branches.row_blocks(x.size, int(choices.weights.sum())):
            laws, error = sum_laws(game.counted_chances(side[rows], x[rows]), choices.weights)
            regrets[rows] = game.regrets_of_laws(laws, error, side[rows], x[rows], choices)
        return regrets

    def counted_chances(self, side: Ints, x: Floats) -> Floats:
        """Each sample's chance of a low demand; or, for a share, of the one that tempts.

        A share divides by a small cost, so it needs small regrets to a relative accuracy.
        """
        as_low = np.full(x.size, TOO_LITTLE) if self.criterion.relative else side
        return branches.past_cdfs(self.d, as_low, x)

    def regrets_of_laws(
        self, laws: Floats, error: float, side: Ints, x: Floats, choices: Choices
    ) -> Floats:
        """`regrets` from the law of the weight that `counted_chances` give, one row a point."""
        if not self.criterion.relative:
            return _regrets_from_low_weight(laws, error, self.q, side, x, choices.thresholds)
        tails = np.zeros((x.size, laws.shape[1] + 1))
        tails[:, :-1] = laws[:, ::-1].cumsum(axis=1)[:, ::-1] * (1 - 2 * error)
        possible = choices.weights[self.d[: choices.weights.size] > 0].sum() + 1
        tails[:, :possible] = np.maximum(tails[:, :possible], _TINY)
        tails[side == TOO_MUCH] = tails[side == TOO_MUCH, ::-1]
        gaps = np.maximum(branches.gaps(self.q, side, x) - 4 * EPS, 0.0)
        return gaps[:, None] * tails[:, choices.thresholds]

    def usable(self, at_ends: Floats) -> NDArray[np.bool_]:
        """Which rules a mixture can give a real share, by their regrets at the two ends."""
        return at_ends.max(axis=0) <= _UNUSABLE * self.slack

    def best_response(
        self, strategy: Strategy, regrets: Floats, at_ends: Floats | None
    ) -> tuple[Floats, float]:
        """Each rule's mean regret under `strategy`, and the payoff that this forces on mixtures.

        `at_ends` is as `ends` gives it. The mean is infinite for a rule that is not `usable`.
        """
        means = strategy.chances @ regrets * (1 - 4 * EPS * strategy.x.size)
        if at_ends is None:
            return means, float(means.min())
        least = float(means.min())
        means[~self.usable(at_ends)] = math.inf
        return means, self.forced(max(least, means.min() * (1 - 2 / _UNUSABLE)), strategy)

    def ends(self, choices: Choices) -> Floats | None:
        """The regrets at the two ends, if they constrain the mixture."""
        return self.regrets(choices, SIDES, ENDS) if self.criterion.relative else None

    def forced(self, least_mean: float, strategy: Strategy) -> float:
        """The payoff that no rival beats, if none has a mean regret below `least_mean`."""
        if not self.criterion.relative:
            return least_mean
        rounding = 1 + 16 * EPS * strategy.x.size
        excess = least_mean - self.slack * rounding
        cost = float(strategy.chances @ self.costs(strategy.side, strategy.x)) * rounding
        if excess <= 0:
            return 0.0
        return excess / cost if cost else math.inf

    def peaks(self, rule: Rule, rtol: float, progress: Progress | None = None) -> NDArray[np.void]:
        """The certified worst payoff on each side, and where it is."""
        return self.criterion.by_side(rule, self.d, self.q, rtol, progress)

    def solution(
        self, mixture: Mixture, lower: float, upper: float, strategy: Strategy
    ) -> Solution:
        return Solution(mixture, max(lower, 0.0), upper, strategy, self.criterion.floor)


@kernel
def _regrets_from_low_weight(
    laws: Floats, error: float, q: float, side: Ints, x: Floats, thresholds: Ints
) -> Floats:
    regrets = np.empty((x.size, thresholds.size))
    below = np.empty(laws.shape[1] + 1)
    below[0] = 0.0
    for row in range(x.size):
        for s in range(laws.shape[1]):
            below[s + 1] = below[s] + laws[row, s]
        too_little = side[row] == TOO_LITTLE
        gap = max((q if too_little else 1 - q) - x[row] - 4 * EPS, 0.0)
        for j in range(thresholds.size):
            errs = 1 - below[thresholds[j]] if too_little else below[thresholds[j]]
            regrets[row, j] = gap * max(errs - 2 * error, 0.0)
    return regrets
