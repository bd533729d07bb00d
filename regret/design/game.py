"""The game between a mixture of threshold rules and an adversary who picks the future law.

Everything here is on the unit problem, with the samples sorted nearest first.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret._results import Progress
from regret.analysis import branches
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.analysis.criteria.absolute import search_rule
from regret.policies import Rule
from regret.tails.base import EPS
from regret.tails.lattice import sum_laws

INEXACT_RTOL = 1e-4  # the least worth asking of a rule too large for an exact P

_MOST_EXCHANGES = 60
_MOST_ROUNDS = 40


@dataclass(frozen=True)
class Strategy:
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

    def regrets(self, d: Floats, q: float, side: Ints, x: Floats) -> Floats:
        """Lower bounds, tight up to rounding, with one row a point and one column a threshold."""
        regrets = np.empty((x.size, self.thresholds.size))
        for rows in branches.row_blocks(x.size, int(self.weights.sum())):
            p = branches.past_cdfs(d[: self.weights.size], side[rows], x[rows])
            laws, error = sum_laws(p, self.weights)
            regrets[rows] = regrets_of_laws(laws, error, q, side[rows], x[rows], self.thresholds)
        return regrets


def every_threshold(weights: Ints) -> Choices:
    return Choices(weights, np.arange(weights.sum() + 2))


@kernel
def regrets_of_laws(
    laws: Floats, error: float, q: float, side: Ints, x: Floats, thresholds: Ints
) -> Floats:
    """A lower bound on each threshold's regret, from the weighted count's law at each point."""
    regrets, below = np.empty((x.size, thresholds.size)), np.zeros(laws.shape[1] + 1)
    for row in range(x.size):
        for s in range(laws.shape[1]):
            below[s + 1] = below[s] + laws[row, s]
        too_little = side[row] == TOO_LITTLE
        gap = max((q if too_little else 1 - q) - x[row] - 4 * EPS, 0.0)
        for j in range(thresholds.size):
            errs = 1 - below[thresholds[j]] if too_little else below[thresholds[j]]
            regrets[row, j] = gap * max(errs - 2 * error, 0.0)
    return regrets


@dataclass(frozen=True)
class Solution:
    """A mixture with its certified `upper`, and a `strategy` that forces `lower` on all rivals."""

    mixture: tuple[tuple[Choices, Floats], ...]
    lower: float
    upper: float
    strategy: Strategy

    def within(self, rtol: float) -> bool:
        return self.upper <= self.lower * (1 + rtol)


def mixed_rule(mixture: Sequence[tuple[Choices, Floats]], size: int) -> Rule:
    groups = (
        (np.arange(choices.weights.size), choices.weights, choices.thresholds, shares)
        for choices, shares in mixture
    )
    return Rule.mix_thresholds(size, groups)


def crossing(regrets: Floats) -> tuple[int, float, float, Floats]:
    """Where the two sides' regrets meet as the threshold rises.

    Gives the threshold below, the share of the one above, the regret there, and the chances of
    the two points under which both thresholds lose the same.
    """
    low, fall, rise = meeting(regrets)
    if fall + rise == 0:
        return low, 0.0, float(regrets[:, low].min()), np.full(2, 0.5)
    excess = float(regrets[TOO_LITTLE, low] - regrets[TOO_MUCH, low])
    share = min(max(excess / (fall + rise), 0.0), 1.0)
    value = ((1 - share) * regrets[:, low] + share * regrets[:, low + 1]).min()
    return low, share, float(value), np.array([rise, fall]) / (fall + rise)


@kernel
def meeting(regrets: Floats) -> tuple[int, float, float]:
    """The threshold below the crossing, and how far each side's regret moves to the next."""
    above = 0
    for threshold in range(regrets.shape[1]):
        above += regrets[TOO_LITTLE, threshold] > regrets[TOO_MUCH, threshold]
    low = min(max(above - 1, 0), regrets.shape[1] - 2)
    fall = max(regrets[TOO_LITTLE, low] - regrets[TOO_LITTLE, low + 1], 0.0)
    return low, fall, max(regrets[TOO_MUCH, low + 1] - regrets[TOO_MUCH, low], 0.0)


def equalize(
    weights: Ints, d: Floats, q: float, x: Floats, rtol: float, progress: Progress | None = None
) -> Solution:
    """The best mixture of two adjacent thresholds, from a first guess `x` at each side's peak.

    A higher threshold helps one side and hurts the other. So balance the two points, move each to
    its side's peak, and repeat; the balanced regret is a lower bound for all adjacent mixtures.
    """
    choices, sides = every_threshold(weights), np.array([TOO_LITTLE, TOO_MUCH])
    lower, upper = -1.0, np.inf
    for _ in range(_MOST_EXCHANGES):
        low, share, value, chances = crossing(choices.regrets(d, q, sides, x))
        rose = value > lower
        if rose:
            lower, strategy = value, Strategy(sides, x, chances)
        pair = Choices(weights, np.array([low, low + 1])), np.array([1 - share, share])
        rule = mixed_rule([pair], d.size)
        rtol = max(rtol, INEXACT_RTOL) if rule.finest() else rtol
        peaks = search_rule(rule, d, q, rtol / 4, progress=progress, by_side=True)
        if peaks["upper"].max() < upper:
            upper, best = float(peaks["upper"].max()), pair
        moved = np.where(peaks["lower"] > 0, peaks["x"], x)
        if upper <= lower * (1 + rtol) or not (rose or np.abs(moved - x).max() > 1e-12):
            break
        x = moved
    return Solution((best,), lower, upper, strategy)


# Given the adversary's strategy: a lower bound for all rivals, the strategy that forces it, and
# the rules that answer it best.
Responder = Callable[[Strategy], tuple[float, Strategy, list[Choices]]]


def solve(
    pool: list[Choices],
    respond: Responder,
    d: Floats,
    q: float,
    start: Solution,
    done: Callable[[Solution], bool],
    rtol: float,
) -> Solution:
    """Improve `start` by mixing rules of a growing `pool` against a growing set of points."""
    best, pool = start, list(pool)
    side, x = _first_points(d, q, start.strategy)
    blocks = [choices.regrets(d, q, side, x) for choices in pool]
    for _ in range(_MOST_ROUNDS):
        regrets = np.hstack(blocks) / best.upper
        shares, chances, value = _matrix_game(regrets)
        active = chances > 0
        lower, strategy, answers = respond(Strategy(side[active], x[active], chances[active]))
        if lower > best.lower:
            best = Solution(best.mixture, lower, best.upper, strategy)
        shares = _with_margin(regrets, _distances(side, x, active), value * (1 + rtol / 4), shares)
        ends = np.cumsum([choices.thresholds.size for choices in pool])
        mixture = tuple(zip(pool, np.split(shares, ends[:-1]), strict=True))
        peaks = search_rule(mixed_rule(mixture, d.size), d, q, rtol / 4, by_side=True)
        grid_value, upper = value * best.upper, float(peaks["upper"].max())
        if upper < best.upper:
            best = Solution(mixture, best.lower, upper, best.strategy)
        answers = _unseen(answers, pool)
        if done(best) or (not answers and upper <= grid_value * (1 + 0.75 * rtol)):
            break
        near_side, near_x = _between_neighbours(side, x, active)
        new_side, new_x = np.append(near_side, peaks["side"]), np.append(near_x, peaks["x"])
        blocks = [
            np.vstack([block, choices.regrets(d, q, new_side, new_x)])
            for block, choices in zip(blocks, pool, strict=True)
        ]
        side, x = np.append(side, new_side), np.append(x, new_x)
        blocks += [choices.regrets(d, q, side, x) for choices in answers]
        pool += answers
    return best


def _unseen(answers: list[Choices], pool: list[Choices]) -> list[Choices]:
    fresh = []
    for choices in answers:
        seen = [old.thresholds for old in pool if np.array_equal(old.weights, choices.weights)]
        thresholds = np.setdiff1d(choices.thresholds, np.concatenate([np.empty(0, int), *seen]))
        if thresholds.size:
            fresh.append(Choices(choices.weights, thresholds))
    return fresh


def _first_points(d: Floats, q: float, strategy: Strategy) -> tuple[Ints, Floats]:
    sides, points = [strategy.side], [strategy.x]
    typical = max(float(branches.gaps(q, strategy.side, strategy.x).mean()), 1e-6)
    for side, edge in ((TOO_LITTLE, q), (TOO_MUCH, 1 - q)):
        gaps = [typical * np.linspace(0.25, 3, 12), np.geomspace(typical, max(edge, typical), 8)]
        # At a gap of d[0] on both sides, the nearest samples cannot tell the two apart.
        x = np.unique(np.maximum(edge - np.concatenate([*gaps, [0, d[0], edge]]), 0))
        sides.append(np.full(x.size, side))
        points.append(x)
    return np.concatenate(sides), np.concatenate(points)


def _between_neighbours(side: Ints, x: Floats, active: np.ndarray) -> tuple[Ints, Floats]:
    """Points a third of the way from each active point to its two neighbours."""
    sides, points = [], []
    for j in np.flatnonzero(active):
        offsets = x[side == side[j]] - x[j]
        for near in (offsets[offsets > 1e-12], offsets[offsets < -1e-12]):
            if near.size:
                sides.append(side[j])
                points.append(x[j] + near[np.abs(near).argmin()] / 3)
    return np.array(sides, np.int64), np.array(points)


def _distances(side: Ints, x: Floats, active: np.ndarray) -> Floats:
    """From each point to the nearest active one on its side; at most 1."""
    apart = np.where(side[:, None] == side[active], np.abs(x[:, None] - x[active]), 1.0)
    return apart.min(axis=1)


def _matrix_game(regrets: Floats) -> tuple[Floats, Floats, float]:
    """The best mixture of columns, the best mixture of rows, and the game's value."""
    result = _minimize_last(regrets, -np.ones(len(regrets)), 0.0, 1.0)
    if result is None:
        raise RuntimeError("HiGHS failed on the linear program that mixes rules")
    shares, chances = result
    return shares, chances, float((regrets @ shares).max())


def _with_margin(regrets: Floats, distances: Floats, value: float, fallback: Floats) -> Floats:
    """Among the best mixtures, one that stays clear of `value` away from the active points.

    When many mixtures tie, a vertex touches `value` at arbitrary points and overshoots between.
    """
    scale = np.median(distances) + 1e-9
    result = _minimize_last(regrets, distances**2 / (distances**2 + scale**2), value, -1.0)
    return fallback if result is None else result[0]


def _minimize_last(
    regrets: Floats, last: Floats, limit: float, cost: float
) -> tuple[Floats, Floats] | None:
    """min cost · t subject to regrets · shares + last · t ≤ limit; the shares and the duals."""
    from scipy.optimize import linprog

    rows, columns = regrets.shape
    for tolerance in (1e-10, 1e-7):
        result = linprog(
            np.append(np.zeros(columns), cost),
            np.column_stack([regrets, last]),
            np.full(rows, limit),
            np.append(np.ones(columns), 0.0)[None],
            [1.0],
            method="highs-ds",
            options={
                "presolve": False,
                "primal_feasibility_tolerance": tolerance,
                "dual_feasibility_tolerance": tolerance,
            },
        )
        if result.success:
            return _normalized(result.x[:-1]), _normalized(-result.ineqlin.marginals)
    return None


def _normalized(values: Floats) -> Floats:
    values = np.where(values > 1e-10 * values.max(), values, 0.0)
    return values / (values.sum() or 1.0)
