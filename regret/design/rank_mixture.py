"""ERM†: the best mixture of order statistics (Besbes, Ma and Mouchtaki, Appendix C)."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats, Ints
from regret._results import Guarantee, Progress, bracket_text, ticker
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.analysis.criteria.absolute import check_rtol, in_units, search_rule
from regret.design import game, solution, two_point
from regret.design.game import Choices, Solution, Strategy
from regret.policies import Policy
from regret.policies.base import check_setting
from regret.problem import Newsvendor
from regret.tails.base import EPS

if TYPE_CHECKING:
    import pandas as pd

MAX_EQUAL_SAMPLES = 1_000_000
MAX_UNEQUAL_SAMPLES = 20_000
RTOL = 1e-6

ADJACENT_RTOL = 1e-8


@dataclass(frozen=True, eq=False)
class RankMixture(Guarantee):
    """`policy` orders rank `ranks[j]` with chance `probabilities[j]`, and never loses over `upper`.

    `adversary` makes every mixture of the kind asked for lose at least `lower`. (Against adjacent
    ranks it plays whichever of its two means is worse for the mixture at hand.)
    """

    policy: Policy
    lower: float
    upper: float
    ranks: Ints
    probabilities: Floats
    adversary: solution.Adversary
    converged: bool
    d: Floats | None = None
    problem: Newsvendor | None = None
    kind: str | None = None  # "all" or "adjacent"

    def __repr__(self) -> str:
        return f"RankMixture(certified {bracket_text(self.lower, self.upper, 8)}, {self.policy!r})"

    def to_frame(self) -> "pd.DataFrame":
        """One row a rank that is used: `rank`, `probability`."""
        import pandas as pd

        return pd.DataFrame({"rank": self.ranks, "probability": self.probabilities})


def best_rank_mixture(
    d: ArrayLike,
    problem: Newsvendor,
    ranks: str = "all",
    *,
    rtol: float = RTOL,
    progress: Progress | None = None,
) -> RankMixture:
    """The mixture of order statistics of all the samples that has the least worst-case regret.

    `ranks` is "all" for any mixture of ranks 0 to n + 1, or "adjacent" for two neighbours. The ends
    of the support, ranks 0 and n + 1, are used only if they gain more than `rtol`.
    """
    d, problem = check_setting(d, problem)
    rtol = check_rtol(rtol) or RTOL
    solved = solve_ranks(prepare(d), problem.q, check_ranks(ranks), rtol, progress=progress)
    lower, upper = in_units(solved.lower, solved.upper, problem)
    if not (converged := bool(solved.within(rtol))):
        solution.warn_unfinished("the best rank mixture", upper, lower)
    policy, adversary = solution.policy(solved, d), solution.adversary(solved.strategy, problem)
    mixed, setting = rank_shares(solved), (d.copy(), problem, ranks)
    return RankMixture(policy, lower, upper, mixed[0], mixed[1], adversary, converged, *setting)


def rank_shares(solved: Solution) -> tuple[Ints, np.ndarray]:
    """The ranks that a solution uses, in order, and their probabilities."""
    ranks = np.concatenate([choices.thresholds for choices, _ in solved.mixture])
    totals = np.bincount(ranks, np.concatenate([shares for _, shares in solved.mixture]))
    return np.flatnonzero(totals), totals[totals > 0]


def solve_ranks(
    d: Floats,
    q: float,
    ranks: str,
    rtol: float,
    goal: float | None = None,
    progress: Progress | None = None,
) -> Solution:
    """ERM† for sorted `d`. It stops early once the value is proved to be on one side of `goal`."""
    tick = ticker(progress, 40)

    def done(best: Solution) -> bool:
        tick()
        return best.within(rtol) or (goal is not None and not best.lower <= goal < best.upper)

    ones = np.ones(d.size, np.int64)
    gap = d.mean() + math.sqrt(q * (1 - q) / d.size) / 2
    guess = np.maximum(np.array([q, 1 - q]) - gap, 0)
    adjacent = game.equalize(ones, d, q, guess, min(rtol, ADJACENT_RTOL), lambda *_: tick())
    if ranks == "adjacent":
        return adjacent

    everything = game.every_threshold(ones)

    def averages(strategy: Strategy) -> Floats:
        regrets = everything.regrets(d, q, strategy.side, strategy.x)
        return strategy.chances @ regrets * (1 - 4 * EPS * strategy.x.size)

    def improve(start: Solution, allowed: slice) -> Solution:
        candidates = everything.thresholds[allowed]

        def respond(strategy: Strategy) -> tuple[float, Strategy, list[Choices]]:
            regrets = averages(strategy)
            answer = candidates[regrets[allowed].argmin()] + np.arange(-1, 2)
            return regrets.min(), strategy, [Choices(ones, np.intersect1d(answer, candidates))]

        pool = [Choices(ones, np.unique(spread_ranks(d, q).clip(candidates[0], candidates[-1])))]
        return game.solve(pool, respond, d, q, start, done, rtol)

    def uses_ends(solved: Solution) -> bool:
        return game.mixed_rule(solved.mixture, d.size).end_share > 0

    best = replace(adjacent, lower=float(averages(adjacent.strategy).min()))
    if done(best) and (goal is not None or not uses_ends(best)):
        return best
    if 0 < d[0] == d[-1] < 0.5 and done(ramp := _ramp(d, q)):
        return ramp
    # First without the ends, so a start that uses them must not count.
    inner = improve(replace(best, upper=1.0) if uses_ends(best) else best, slice(1, -1))
    if done(inner):
        return inner
    start = replace(
        best if best.upper < inner.upper else inner, lower=inner.lower, strategy=inner.strategy
    )
    best = start if done(start) else improve(start, slice(None))
    inner = replace(inner, lower=best.lower, strategy=best.strategy)
    return inner if inner.within(rtol) else best


def _ramp(d: Floats, q: float) -> Solution:
    """Ranks spread evenly, which is optimal when equally dissimilar samples are plentiful.

    P is then a straight line through the point where the two sides cannot be told apart.
    """
    k, zeta = d.size, float(d[0])
    gaps = two_point.blind_gaps(zeta, q)
    x = np.array([q, 1 - q]) - gaps
    blind = min(x[0] + zeta, 1.0)  # every sample's CDF, on both sides
    length = gaps.sum() * gaps.max() / gaps.min()
    count = int(min(length * k, length * math.sqrt(k / max(blind * (1 - blind), 1 / k))) * 1.2) + 1
    levels = blind + length * ((np.arange(count) + 0.5) / count - gaps[1] / gaps.sum())
    # Each level falls between two ranks, which share it.
    floor = two_point.floor(zeta, q)
    needs_ends = zeta - min(q, 1 - q) > floor  # all samples can then sit on one end, misleadingly
    places = (levels * k + 0.5).clip(1 - needs_ends, k + needs_ends)
    below = places.astype(np.int64)
    shares = np.bincount(np.append(below, below + 1), np.append(below + 1 - places, places - below))
    ranks = np.flatnonzero(shares)
    mixture = ((Choices(np.ones(k, np.int64), ranks), shares[ranks] / count),)
    upper = search_rule(game.mixed_rule(mixture, k), d, q, 1e-8)["upper"][0]
    strategy = Strategy(np.array([TOO_LITTLE, TOO_MUCH]), x, gaps[::-1] / gaps.sum())
    return Solution(mixture, floor, float(upper), strategy)


def spread_ranks(d: Floats, q: float) -> Ints:
    """Some dozens of ranks, spread over those that a good mixture can use."""
    k = d.size
    deviation = math.sqrt(k * q * (1 - q))
    reach = k * float(d.mean()) + 3 * deviation + 2
    near = np.linspace(-1, 1, 21) * (2 * deviation + 2)
    ranks = k * q + 0.5 + np.concatenate([np.linspace(-reach, reach, 41), near, [-k - 1, k + 1]])
    return np.unique(ranks.round().clip(0, k + 1).astype(np.int64))


def check_ranks(ranks: str) -> str:
    if ranks not in ("all", "adjacent"):
        raise ValueError(f"ranks must be 'all' or 'adjacent', not {ranks!r}")
    return ranks


def prepare(d: Floats) -> Floats:
    """`d` as the game takes it: sorted, at most 1, and within the size limits."""
    sorted_d = np.sort(d).clip(max=1.0)
    most = MAX_EQUAL_SAMPLES if sorted_d[0] == sorted_d[-1] else MAX_UNEQUAL_SAMPLES
    _checks.whole(sorted_d.size, "the number of samples", most=most)
    return sorted_d
