"""ERM†: the best mixture of order statistics (Besbes, Ma and Mouchtaki, Appendix C).

Two adjacent ranks come first, from `balance`. Their adversary bounds every mixture, by the least
mean regret of any one rank (see `game`). Where that leaves a gap, `mixing` adds ranks and points.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from regret._checks import Floats, Ints
from regret._results import Progress, ticker
from regret.analysis.criteria.base import check_rtol
from regret.design import balance, mixing, solution, two_point
from regret.design.game import SIDES, Choices, Game, Solution, Strategy, every_threshold, mixed_rule
from regret.policies import Policy
from regret.policies.base import check_setting
from regret.problem import Newsvendor

if TYPE_CHECKING:
    import pandas as pd

RTOL = 1e-6
ADJACENT_RTOL = 1e-8


@dataclass(frozen=True, eq=False)
class RankMixture(solution.DesignResult):
    """A mixture of order statistics, and a certified bracket on the least worst case of its kind.

    Attributes
    ----------
    policy : Policy
        It orders rank `ranks[j]` with chance `probabilities[j]`, and never loses over `upper`.
    lower, upper : float
        In the costs' currency, or a share if `relative`. `float(result)` is `upper`.
    ranks, probabilities : ndarray
        Rank 0 is the bottom of the support, and rank n + 1 its top.
    adversary : Adversary
        It makes every mixture of the `kind` lose at least `lower`. Against adjacent ranks it plays
        whichever of its two means is worse for the mixture at hand.
    converged : bool
        False if the bracket is wider than was asked for.
    kind : {"all", "adjacent"}
    relative, slack, least_slack
        Whether the bracket is a share of the oracle's cost; and then the slack, and the least that
        `policy` needs, in the costs' currency.
    d, problem
        What was asked.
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
    kind: str | None = None
    relative: bool = False
    slack: float | None = None
    least_slack: float | None = None

    def __repr__(self) -> str:
        return f"RankMixture({self._guarantee(8)}, {self.policy!r})"

    def to_frame(self) -> "pd.DataFrame":
        """One row a rank that is used: `rank`, `probability`.

        Examples
        --------
        >>> import regret
        >>> best = regret.best_rank_mixture([0, 0, 0, 0], regret.Newsvendor(q=0.5))
        >>> best.to_frame().round(3).to_numpy().tolist()
        [[2.0, 0.5], [3.0, 0.5]]
        """
        import pandas as pd

        return pd.DataFrame({"rank": self.ranks, "probability": self.probabilities})


def best_rank_mixture(
    d: ArrayLike,
    problem: Newsvendor,
    ranks: str = "all",
    *,
    rtol: float = RTOL,
    relative: bool = False,
    slack: float | None = None,
    confidence: float | None = None,
    progress: Progress | None = None,
) -> RankMixture:
    """ERM†: the mixture of order statistics of all the samples with the least worst-case regret.

    It is defined by Besbes, Ma and Mouchtaki (Appendix C). At equal dissimilarities no policy of
    any kind does better.

    Parameters
    ----------
    d : array_like
        For each sample, a bound on the Kolmogorov distance from its law to the future's.
    problem : Newsvendor
        The costs and the support.
    ranks : {"all", "adjacent"}
        Mix any of the ranks 0 to n + 1, or two neighbours. Among all, the ends of the support
        (ranks 0 and n + 1) are used only if they gain more than `rtol`.
    rtol : float
        The bracket's relative width. For a share it is at least 1e-6, or 1e-4 with a slack.
    relative : bool
        Measure the regret, beyond `slack`, as a share of the oracle's cost; 0.08 is 8 %.
    slack : float, optional
        In the costs' currency. The default is the one of `tune` and `learning_curve`, which is 0
        at d = 0; it is raised if no design would have a finite share with it.
    confidence : None
        Refused: the chance that a mixture's mean order loses much is not linear in its shares.
    progress : callable, optional
        Called with (steps done, steps in all).

    Returns
    -------
    RankMixture

    Examples
    --------
    >>> import regret
    >>> problem = regret.Newsvendor(q=0.9)
    >>> best = regret.best_rank_mixture(regret.constant(0, 10), problem, relative=True)
    >>> best.ranks.tolist(), round(best.upper, 3)
    ([9, 10], 0.37)
    """
    d, problem = check_setting(d, problem)
    criterion = solution.criterion_for(problem, relative, slack, confidence)
    rtol = check_rtol(rtol) or RTOL
    check_ranks(ranks)
    game, solved = solution.solve_on(
        d, problem.q, criterion, lambda game: solve_ranks(game, ranks, rtol, progress=progress)
    )
    lower, upper = game.criterion.in_units(solved.lower, solved.upper, problem)
    converged = solved.within(game.precision(rtol))
    if not converged:
        solution.warn_unfinished("the best rank mixture", upper, lower)
    used, probabilities = rank_shares(solved)
    return RankMixture(
        policy=solution.policy(solved, d),
        lower=lower,
        upper=upper,
        ranks=used,
        probabilities=probabilities,
        adversary=solution.adversary(solved.strategy, problem),
        converged=converged,
        d=d.copy(),
        problem=problem,
        kind=ranks,
        **solution.criterion_fields(game, solved, problem),
    )


def rank_shares(solved: Solution) -> tuple[Ints, np.ndarray]:
    """The ranks that a solution uses, in order, and their probabilities."""
    ranks = np.concatenate([choices.thresholds for choices, _ in solved.mixture])
    totals = np.bincount(ranks, np.concatenate([shares for _, shares in solved.mixture]))
    return np.flatnonzero(totals), totals[totals > 0]


def solve_ranks(
    game: Game,
    ranks: str,
    rtol: float,
    goal: float | None = None,
    progress: Progress | None = None,
) -> Solution:
    """ERM† on all the samples. It stops once the value is proved to be on one side of `goal`."""
    d = game.d
    q = game.q
    rtol = game.precision(rtol)
    tick = ticker(progress, 40)

    def done(best: Solution) -> bool:
        tick()
        return best.within(rtol) or (goal is not None and not best.lower <= goal < best.upper)

    ones = np.ones(d.size, np.int64)
    gap = d.mean() + math.sqrt(q * (1 - q) / d.size) / 2
    guess = np.maximum(np.array([q, 1 - q]) - gap, 0)
    adjacent = balance.equalize(game, ones, guess, min(rtol, ADJACENT_RTOL), lambda *_: tick())
    if ranks == "adjacent":
        return adjacent
    if adjacent.upper == math.inf and two_point.is_unbounded(game):
        return replace(adjacent, lower=math.inf)

    everything = every_threshold(ones)
    at_ends = game.ends(everything)

    def best_response(strategy: Strategy) -> tuple[Floats, float]:
        regrets = game.regrets(everything, strategy.side, strategy.x)
        return game.best_response(strategy, regrets, at_ends)

    def improve(start: Solution, allowed: slice) -> Solution:
        candidates = everything.thresholds[allowed]

        def respond(strategy: Strategy) -> mixing.Response:
            means, lower = best_response(strategy)
            answer = candidates[means[allowed].argmin()] + np.arange(-1, 2)
            answers = [Choices(ones, np.intersect1d(answer, candidates))]
            return mixing.Response(lower, strategy, answers)

        first = likely_ranks(game)
        if at_ends is not None:  # the ends can force the ranks far from the usual ones
            first = np.append(first, adjacent.mixture[0][0].thresholds)
        pool = [Choices(ones, np.unique(first.clip(candidates[0], candidates[-1])))]
        return mixing.improve(game, start, pool, respond, done, rtol)

    def uses_ends(solved: Solution) -> bool:
        return mixed_rule(solved.mixture, d.size).end_share > 0

    _, lower = best_response(adjacent.strategy)
    best = replace(adjacent, lower=lower)
    if done(best) and (goal is not None or not uses_ends(best) or best.upper == math.inf):
        return best
    if at_ends is None and 0 < d[0] == d[-1] < 0.5 and done(ramp := _ramp(game)):
        return ramp
    # First without the ends of the support, so a start that uses them must not count.
    inner = improve(replace(best, upper=math.inf) if uses_ends(best) else best, slice(1, -1))
    if done(inner):
        return inner
    start = best if best.upper < inner.upper else inner
    start = replace(start, lower=inner.lower, strategy=inner.strategy)
    best = start if done(start) else improve(start, slice(None))
    inner = replace(inner, lower=best.lower, strategy=best.strategy)
    return inner if inner.within(rtol) else best


def _ramp(game: Game) -> Solution:
    """Ranks mixed evenly, which is optimal in money when equally dissimilar samples are plentiful.

    P is then a straight line through the point where the two sides cannot be told apart.
    """
    k = game.d.size
    zeta = float(game.d[0])
    q = game.q
    gaps = two_point.blind_gaps(zeta, q)
    x = np.array([q, 1 - q]) - gaps
    blind = min(x[0] + zeta, 1.0)  # every sample's CDF, on both sides
    length = gaps.sum() * gaps.max() / gaps.min()
    count = int(min(length * k, length * math.sqrt(k / max(blind * (1 - blind), 1 / k))) * 1.2) + 1
    levels = blind + length * ((np.arange(count) + 0.5) / count - gaps[1] / gaps.sum())
    floor = two_point.floor(zeta, q)
    needs_ends = zeta - min(q, 1 - q) > floor  # all samples can then sit on one end, misleadingly
    # Each level falls between two ranks, which share it.
    places = (levels * k + 0.5).clip(1 - needs_ends, k + needs_ends)
    below = places.astype(np.int64)
    shares = np.bincount(np.append(below, below + 1), np.append(below + 1 - places, places - below))
    ranks = np.flatnonzero(shares)
    mixture = [(Choices(np.ones(k, np.int64), ranks), shares[ranks] / count)]
    upper = game.criterion.search(mixed_rule(mixture, k), game.d, q, 1e-8)["upper"]
    return game.solution(mixture, floor, float(upper), Strategy(SIDES, x, gaps[::-1] / gaps.sum()))


def likely_ranks(game: Game) -> Ints:
    """Some dozens of ranks, across those that a good mixture can use."""
    k = game.d.size
    deviation = math.sqrt(k * game.q * (1 - game.q))
    far = np.linspace(-1, 1, 41) * (k * float(game.d.mean()) + 3 * deviation + 2)
    near = np.linspace(-1, 1, 21) * (2 * deviation + 2)
    ranks = k * game.q + 0.5 + np.concatenate([far, near, [-k - 1, k + 1]])
    return np.unique(ranks.round().clip(0, k + 1).astype(np.int64))


def check_ranks(ranks: str) -> str:
    if ranks not in ("all", "adjacent"):
        raise ValueError(f"ranks must be 'all' or 'adjacent', not {ranks!r}")
    return ranks
