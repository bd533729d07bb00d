"""k*-ERM†: how many of the nearest samples are worth using (Besbes, Ma and Mouchtaki, 4.2)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks, dissimilarity
from regret._checks import Floats
from regret._results import Guarantee, Progress, bracket_text, stage, ticker
from regret.analysis import branches
from regret.analysis.criteria.absolute import in_units
from regret.design import game, rank_mixture, solution, two_point
from regret.design.game import Solution, Strategy
from regret.design.rank_mixture import solve_ranks
from regret.policies import Mixture, OrderStatistic, Policy
from regret.policies.base import check_problem
from regret.problem import Newsvendor
from regret.tails.base import EPS

RTOL = 1e-3

# k, its solution, a bound on every size, and whether all smaller sizes were ruled out.
_Found = tuple[int, Solution, float, bool]


@dataclass(frozen=True, eq=False)
class EffectiveSampleSize(Guarantee):
    """`policy` is ERM† on the `k` nearest samples, and its worst case lies in [`lower`, `upper`].

    No rank mixture, on any number of the samples, does better than `best`; if only adjacent ranks
    were allowed, none of those does better than `best_of_kind`. `converged` is false if `k` is not
    proved to be the smallest within `rtol` of that.
    """

    k: int
    policy: Policy
    lower: float
    upper: float
    best: float
    best_of_kind: float | None = None
    converged: bool | None = None
    d: Floats | None = None
    problem: Newsvendor | None = None
    kind: str | None = None  # "all" or "adjacent"

    def __repr__(self) -> str:
        return (
            f"EffectiveSampleSize(k={self.k}, certified {bracket_text(self.lower, self.upper, 7)})"
        )


def effective_sample_size(
    d: ArrayLike,
    problem: Newsvendor,
    rtol: float = RTOL,
    *,
    ranks: str = "all",
    progress: Progress | None = None,
) -> EffectiveSampleSize:
    """The smallest k for which ERM† on the k nearest samples is within `rtol` of the best k.

    A single number for `d` stands for an unlimited supply of samples that dissimilar. Values of k
    whose regrets agree to six digits (eight for adjacent ranks) count as equally good.
    """
    ranks, rtol = rank_mixture.check_ranks(ranks), _checks.non_negative(rtol, "rtol")
    result = best_size(d, check_problem(problem), rtol, ranks, progress)
    if not result.converged:
        solution.warn_unfinished("the effective size", result.upper, result.best_of_kind or 0.0)
    return result


def best_size(
    d: ArrayLike, problem: Newsvendor, rtol: float, ranks: str, progress: Progress | None = None
) -> EffectiveSampleSize:
    """`effective_sample_size` for settings that have been checked; it does not warn."""
    q = problem.q
    if np.ndim(d) == 0:
        zeta = _checks.non_negative(d, "zeta")
        k, solved, best, decided = _unlimited(min(zeta, 1.0), q, rtol, ranks, progress)
        d, best_of_all = np.full(k, zeta), best
    else:
        d = dissimilarity.check(d).copy()
        near, stages = rank_mixture.prepare(d), 1 if ranks == "all" else 2
        k, solved, best, decided = _among(near, q, rtol, ranks, stage(progress, 0, stages))
        best_of_all = best
        if ranks == "adjacent":  # what bounds adjacent ranks does not bound other mixtures
            best_of_all = _among(near, q, 0.0, "all", stage(progress, 1, 2), choose=False)[2]
    precision = _precision(ranks)
    converged = decided and solved.upper <= best * (1 + max(rtol, precision)) * (1 + precision)
    lower, upper = in_units(solved.lower, solved.upper, problem)
    parts = [
        (share, OrderStatistic(rank, nearest=k))
        for rank, share in zip(*rank_mixture.rank_shares(solved), strict=True)
    ]
    policy = Mixture(parts) if len(parts) > 1 else parts[0][1]
    best_of_all, best = (in_units(bound, 0.0, problem)[0] for bound in (best_of_all, best))
    return EffectiveSampleSize(
        k, policy, lower, upper, best_of_all, best, bool(converged), d, problem, ranks
    )


def smallest_meeting(meets: Callable[[int], bool], guess: int, most: int) -> int | None:
    """The least k ≤ `most` that `meets` a condition which, once met, stays met."""
    fails, k = 0, min(max(guess, 1), most)
    while not meets(k):
        if k == most:
            return None
        fails, k = k, min(k + k // 2 + 1, most)
    while k - fails > 1:
        middle = (fails + k) // 2
        fails, k = (fails, middle) if meets(middle) else (middle, k)
    return k


def smallest_equal_size(
    meets: Callable[[int], bool], zeta: float, q: float, goal: float, progress: Progress | None
) -> int | None:
    """The fewest samples at `zeta` with which ERM† `meets` a `goal`; None if past the size limit.

    More never hurt, since dropping one at random is itself a mixture of ranks.
    """
    most = rank_mixture.MAX_EQUAL_SAMPLES
    # By the normal approximation, which is well within a factor of 4.
    guess = q * (1 - q) / max(zeta + 6 * (goal - zeta / 2), zeta, 1e-100) ** 2
    tick = ticker(progress, int(min(guess, most)).bit_length() + 3)

    def reporting(k: int) -> bool:
        tick()
        return meets(k)

    return smallest_meeting(reporting, int(guess), most) if guess < 4 * most else None


def _precision(ranks: str) -> float:
    return rank_mixture.RTOL if ranks == "all" else rank_mixture.ADJACENT_RTOL


def _ruled_out(solved: Solution, goal: float, precision: float) -> bool:
    """Whether a size that was not seen to meet `goal` misses it, or ties with it."""
    return solved.lower > goal or solved.within(precision)


def _fewest(
    zeta: float, q: float, goal: float, progress: Progress | None, enough: float = math.inf
) -> tuple[int | None, bool]:
    """The fewest samples that meet `goal`, and whether one fewer is known not to."""
    solved: dict[int, Solution] = {}

    def meets(k: int) -> bool:
        return k >= enough or solved.setdefault(k, _solve_equal(k, zeta, q, goal)).upper <= goal

    k = smallest_equal_size(meets, zeta, q, goal, progress)
    return k, k is None or k == 1 or _ruled_out(solved[k - 1], goal, rank_mixture.RTOL)


def _solve_equal(k: int, zeta: float, q: float, goal: float | None = None) -> Solution:
    return solve_ranks(np.full(k, zeta), q, "all", rank_mixture.RTOL, goal)


def _unlimited(zeta: float, q: float, rtol: float, ranks: str, progress: Progress | None) -> _Found:
    if ranks != "all":
        raise ValueError("adjacent ranks need a number of samples to choose k from")
    if zeta == 0:
        raise ValueError("at zeta 0 every further sample helps; give the number of samples")
    best, most = two_point.floor(zeta, q), rank_mixture.MAX_EQUAL_SAMPLES
    k, decided = _fewest(zeta, q, best * (1 + max(rtol, rank_mixture.RTOL)), progress)
    if k is None:
        raise ValueError(f"at zeta {zeta:g} the effective size is above the limit of {most:,}")
    return k, _solve_equal(k, zeta, q), best, decided


def _among(
    d: Floats, q: float, rtol: float, ranks: str, progress: Progress | None, choose: bool = True
) -> _Found:
    """The search among the sorted `d`. Without `choose`, only its bound on all sizes is wanted."""
    if d[0] < d[-1] or ranks == "adjacent":
        return _any(d, q, rtol, ranks, progress)
    n, zeta = d.size, float(d[0])
    best = _solve_equal(n, zeta, q)
    goal = max(best.lower * (1 + rtol), best.upper)
    k, decided = _fewest(zeta, q, goal, progress, enough=n) if choose else (n, True)
    k = k or n
    return k, best if k == n else _solve_equal(k, zeta, q), best.lower, decided


def _any(d: Floats, q: float, rtol: float, ranks: str, progress: Progress | None) -> _Found:
    """Each k that is solved yields an adversary, and that adversary bounds every other k too."""
    _checks.whole(d.size, "the number of samples", most=rank_mixture.MAX_UNEQUAL_SAMPLES)
    precision = _precision(ranks)
    tick = ticker(progress, 30)
    lower, pending = np.zeros(d.size), np.ones(d.size, bool)
    solved: dict[int, Solution] = {}
    least = math.inf

    def solve(k: int, goal: float) -> None:
        """Solve k, unless it proves worse than `goal` first."""
        nonlocal least
        tick()
        found = solve_ranks(d[:k], q, ranks, precision, goal if goal < math.inf else None)
        solved[k] = found if found.lower > goal else solve_ranks(d[:k], q, ranks, precision)
        pending[k - 1], least = False, min(least, solved[k].upper)
        alive = np.flatnonzero(lower <= least * (1 + rtol)).max(initial=0) + 1
        bounds = _bounds_for_all_sizes(d[:alive], q, solved[k].strategy, ranks)
        lower[:alive] = np.maximum(lower[:alive], bounds)
        lower[k - 1] = max(lower[k - 1], solved[k].lower)

    # Where a sample's bias matches the noise of those before it: a start, no more.
    solve(max(1, int(np.sum(d**2 * np.arange(1, d.size + 1) <= q * (1 - q)))), least)
    while (open_ := pending & (lower * (1 + precision) < least)).any():
        solve(int(np.where(open_, lower, np.inf).argmin()) + 1, least)
    best = float(lower.min())
    goal = max(best * (1 + rtol), least)
    for k in range(1, d.size + 1):
        if lower[k - 1] <= goal and (pending[k - 1] or not solved[k].within(precision)):
            solve(k, goal)
        if k in solved and solved[k].upper <= goal:
            break
    rivals = (solved[j] for j in range(1, k) if lower[j - 1] <= goal)
    return k, solved[k], best, all(_ruled_out(rival, goal, precision) for rival in rivals)


def _bounds_for_all_sizes(d: Floats, q: float, strategy: Strategy, ranks: str) -> Floats:
    """What `strategy` forces on rank mixtures of the k nearest samples, for every k."""
    side, x = strategy.side, strategy.x
    p = branches.past_cdfs(d, side, x)
    laws, bounds = np.zeros((x.size, d.size + 1)), np.empty(d.size)
    laws[:, 0] = 1
    for k in range(1, d.size + 1):
        moved = laws[:, :k] * p[:, k - 1 : k]
        laws[:, :k] *= 1 - p[:, k - 1 : k]
        laws[:, 1 : k + 1] += moved
        error = 4 * EPS * (k + x.size)
        regrets = game.regrets_of_laws(laws[:, : k + 1].copy(), error, q, side, x, np.arange(k + 2))
        bounds[k - 1] = (
            (strategy.chances @ regrets).min() if ranks == "all" else game.crossing(regrets)[2]
        )
    return bounds
