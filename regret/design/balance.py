"""The best mixture of two adjacent thresholds on given weights.

A higher threshold helps the side that orders too little and hurts the other. So at one point a
side, no adjacent mixture beats the payoff where the two sides cross. `equalize` balances the two
points, moves each to its side's peak, and repeats until that bound meets the certified worst case.
"""

import math
from typing import NamedTuple

import numpy as np

from regret._checks import Floats, Ints
from regret._results import Progress
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.design import known_peaks
from regret.design.game import (
    ENDS,
    INEXACT_RTOL,
    SIDES,
    Choices,
    Game,
    Mixture,
    Solution,
    Strategy,
    every_threshold,
    mixed_rule,
)

_MOST_EXCHANGES = 60
_NEAR_END = 1e-9  # the least x at which a share is evaluated


class Position(NamedTuple):
    """Threshold `low` + 1 with probability `share`, and otherwise `low`."""

    low: int
    share: float

    def of(self, values: Floats) -> Floats:
        """The mixture's value in each row of `values`, which has one column a threshold."""
        return (1 - self.share) * values[:, self.low] + self.share * values[:, self.low + 1]

    def mixture(self, weights: Ints) -> Mixture:
        choices = Choices(weights, np.array([self.low, self.low + 1]))
        return [(choices, np.array([1 - self.share, self.share]))]


class Balance(NamedTuple):
    """The best adjacent mixture against two points, its payoff, and the adversary's answer."""

    position: Position
    payoff: float
    strategy: Strategy


def equalize(
    game: Game, weights: Ints, x: Floats, rtol: float, progress: Progress | None = None
) -> Solution:
    """The best adjacent mixture, from a first guess `x` at each side's peak.

    The solution's lower bound holds for adjacent mixtures on these `weights` only.
    """
    rtol = max(rtol, 1e-6) if game.criterion.relative else rtol
    choices = every_threshold(weights)
    at_ends = game.ends(choices)
    highest = None
    best = None
    upper = math.inf
    for _ in range(_MOST_EXCHANGES):
        x = off_the_ends(game, x)
        regrets = game.regrets(choices, SIDES, x)
        balanced = balance(game, regrets, x, at_ends, game.slack)
        rose = highest is None or balanced.payoff > highest.payoff
        if highest is None or rose:
            highest = balanced
        if game.slack:
            balanced = balance(game, regrets, x, at_ends, game.usable_slack)
        pair = balanced.position.mixture(weights)
        rule = mixed_rule(pair, game.d.size)
        if rule.finest():
            rtol = max(rtol, INEXACT_RTOL)
        peaks = game.peaks(rule, rtol / 4, progress)
        if best is None or peaks["upper"].max() < upper:
            best = pair
            upper = float(peaks["upper"].max())
        found = game.solution(best, highest.payoff, upper, highest.strategy)
        moved = np.where(peaks["lower"] > 0, peaks["x"], x) if upper < math.inf else x
        if found.within(rtol) or not (rose or np.abs(moved - x).max() > 1e-12):
            break
        x = moved
    return found


def equalize_at_peaks(game: Game, weights: Ints, x: Floats, rtol: float) -> Solution | None:
    """What `equalize` finds in money, but several times faster; None unless `x` are the peaks."""
    regrets = game.regrets(every_threshold(weights), SIDES, x)
    balanced = balance(game, regrets, x, None, 0.0)
    pair = balanced.position.mixture(weights)
    rule = mixed_rule(pair, game.d.size)
    if rule.end_share or rule.finest():
        return None
    worst = known_peaks.worst_regret(rule, game.d, game.q, x)
    found = Solution(pair, balanced.payoff, float(worst["upper"]), balanced.strategy, worst=worst)
    # `equalize` searches to a quarter of `rtol`, so with this margin it would stop here too.
    return found if found.within(0.74 * rtol) and game.criterion.narrow(worst) else None


def off_the_ends(game: Game, x: Floats) -> Floats:
    """`x`, moved to where the payoff is defined."""
    return np.maximum(x, _NEAR_END) if game.criterion.relative else x


def balance(
    game: Game, regrets: Floats, x: Floats, at_ends: Floats | None, slack: float
) -> Balance:
    """Where the payoffs at the points `x` cross, or the nearest position that the ends allow.

    `regrets` and `at_ends` have a row for each side, and a column for every threshold.
    """
    payoffs = game.payoffs(regrets, SIDES, x)
    position = crossing(payoffs)
    payoff = position.of(payoffs).min()
    if at_ends is not None:
        lowest, highest = _allowed(at_ends, slack)
        binds = np.array([position < lowest, position > highest])
        if lowest > highest:
            position = crossing(at_ends)
            binds[:] = True
            payoff = math.inf
        elif binds.any():
            position = min(max(position, lowest), highest)
            payoff = position.of(payoffs)[~binds].item()
        regrets = np.where(binds[:, None], at_ends, regrets)
        x = np.where(binds, ENDS, x)
    # Under these chances the two thresholds have the same mean regret.
    fall, rise = _slopes(regrets, position.low)
    chances = np.array([rise, fall]) / (fall + rise) if fall + rise else np.full(2, 0.5)
    return Balance(position, float(payoff), Strategy(SIDES, x, chances))


def crossing(values: Floats) -> Position:
    """Where the falling row of `values` meets the rising one, as the threshold goes up."""
    above = np.count_nonzero(values[TOO_LITTLE] > values[TOO_MUCH])
    low = min(max(int(above) - 1, 0), values.shape[1] - 2)
    fall, rise = _slopes(values, low)
    if fall + rise == 0:
        return Position(low, 0.0)
    excess = float(values[TOO_LITTLE, low] - values[TOO_MUCH, low])
    return Position(low, min(max(excess / (fall + rise), 0.0), 1.0))


def least_slack(game: Game, weights: Ints) -> float:
    """About the least slack with which an adjacent mixture on `weights` has a finite share."""
    at_ends = game.regrets(every_threshold(weights), SIDES, ENDS)
    return float(crossing(at_ends).of(at_ends).max())


def _slopes(values: Floats, low: int) -> tuple[float, float]:
    """How far one side's value falls, and the other's rises, from threshold `low` to the next."""
    fall = values[TOO_LITTLE, low] - values[TOO_LITTLE, low + 1]
    rise = values[TOO_MUCH, low + 1] - values[TOO_MUCH, low]
    return max(float(fall), 0.0), max(float(rise), 0.0)


def _allowed(at_ends: Floats, slack: float) -> tuple[Position, Position]:
    """The lowest and the highest position whose regret at its own side's end is within `slack`."""
    last = at_ends.shape[1] - 2
    too_low, too_high = np.count_nonzero(at_ends > slack, axis=1).tolist()
    lowest = Position(0, 0.0)
    highest = Position(last, 1.0)
    if too_low:
        low = too_low - 1
        lowest = Position(low, (at_ends[TOO_LITTLE, low] - slack) / _slopes(at_ends, low)[0])
    if too_high:
        low = last + 1 - too_high
        highest = Position(low, (slack - at_ends[TOO_MUCH, low]) / _slopes(at_ends, low)[1])
    return lowest, highest
