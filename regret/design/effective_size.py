"""k*-ERM†: how many of the nearest samples are worth using (Besbes, Ma and Mouchtaki, 4.2).

At equal dissimilarities ERM† cannot get worse with k, since dropping a sample at random is itself
a mixture of ranks, so k is found by bisection. Otherwise each k that is solved yields an adversary,
who bounds every other k from below (see `game`); only sizes that are not ruled out are solved.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks, dissimilarity
from regret._checks import Floats
from regret._results import Progress, stage, ticker
from regret.design import balance, rank_mixture, solution, two_point
from regret.design.game import ENDS, MONEY, SIDES, Game, Linear, Solution, Strategy, every_threshold
from regret.design.rank_mixture import solve_ranks
from regret.policies import Mixture, OrderStatistic, Policy
from regret.policies.base import check_problem
from regret.problem import Newsvendor
from regret.tails.base import EPS

RTOL = 1e-3


@dataclass(frozen=True, eq=False)
class EffectiveSampleSize(solution.DesignResult):
    """The number of nearest samples that are worth using, and ERM† on them.

    Attributes
    ----------
    k : int
    policy : Policy
        ERM† on the `k` nearest samples.
    lower, upper : float
        A certified bracket on its worst case: in the costs' currency, or a share if `relative`.
    best : float
        No rank mixture, on any number of the samples, does better.
    best_of_kind : float
        The same for mixtures of the `kind` asked for.
    converged : bool
        False if `k` is not proved to be the smallest within `rtol` of `best_of_kind`.
    kind : {"all", "adjacent"}
    relative, slack, least_slack
        Whether the bracket is a share of the oracle's cost; and then the slack, and the least that
        `policy` needs, in the costs' currency.
    d, problem
        What was asked; for an unlimited supply, `d` has the `k` samples.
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
    kind: str | None = None
    relative: bool = False
    slack: float | None = None
    least_slack: float | None = None

    def __repr__(self) -> str:
        return f"EffectiveSampleSize(k={self.k}, {self._guarantee(7)})"


class _Size(NamedTuple):
    k: int
    solved: Solution
    best: float  # a lower bound for every size
    decided: bool  # whether all smaller sizes were ruled out


def effective_sample_size(
    d: ArrayLike,
    problem: Newsvendor,
    rtol: float = RTOL,
    *,
    ranks: str = "all",
    relative: bool = False,
    slack: float | None = None,
    confidence: float | None = None,
    progress: Progress | None = None,
) -> EffectiveSampleSize:
    """The smallest k for which ERM† on the k nearest samples is within `rtol` of the best k.

    This is the k* of Besbes, Ma and Mouchtaki (section 4.2). For what the samples are worth to a
    given policy, see `equivalent_samples`.

    Parameters
    ----------
    d : array_like or float
        For each sample, a bound on the Kolmogorov distance from its law to the future's. A single
        number stands for an unlimited supply of samples that dissimilar.
    problem : Newsvendor
        The costs and the support.
    rtol : float
        Whatever it is, worst cases that agree to six digits count as equal: eight for adjacent
        ranks in money, and four for a share with a slack.
    ranks : {"all", "adjacent"}
        Which ranks may be mixed.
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
    EffectiveSampleSize

    Examples
    --------
    >>> import regret
    >>> size = regret.effective_sample_size(0.1, regret.Newsvendor(q=0.9))
    >>> size.k, round(size.upper, 4)
    (14, 0.05)
    """
    criterion = solution.criterion_for(check_problem(problem), relative, slack, confidence)
    rtol = _checks.non_negative(rtol, "rtol")
    result = best_size(d, problem, rtol, rank_mixture.check_ranks(ranks), progress, criterion)
    if not result.converged:
        solution.warn_unfinished("the effective size", result.upper, result.best_of_kind or 0.0)
    return result


def best_size(
    d: ArrayLike,
    problem: Newsvendor,
    rtol: float,
    ranks: str,
    progress: Progress | None = None,
    criterion: Linear = MONEY,
) -> EffectiveSampleSize:
    """`effective_sample_size` for settings that have been checked; it does not warn."""
    unlimited = np.ndim(d) == 0
    d = np.array([_checks.non_negative(d, "zeta")]) if unlimited else dissimilarity.check(d).copy()
    stages = 1 if ranks == "all" else 2
    size: _Size

    def solve(game: Game) -> Solution:
        nonlocal size
        size = (_unlimited if unlimited else _among)(game, rtol, ranks, stage(progress, 0, stages))
        return size.solved

    game, solved = solution.solve_on(d, problem.q, criterion, solve)
    k, _, best_of_kind, decided = size
    best = best_of_kind
    if unlimited:
        d = d.repeat(k)
        game = _copies(game, k)
    elif ranks == "adjacent":  # what bounds adjacent ranks does not bound other mixtures
        best = _among(game, 0.0, "all", stage(progress, 1, 2), choose=False).best
    precision = _precision(game, ranks)
    allowed = (1 + max(rtol, precision)) * (1 + precision) - 1
    converged = decided and replace(solved, lower=best_of_kind).within(allowed)
    parts = [
        (share, OrderStatistic(rank, nearest=k))
        for rank, share in zip(*rank_mixture.rank_shares(solved), strict=True)
    ]
    lower, upper = game.criterion.in_units(solved.lower, solved.upper, problem)
    return EffectiveSampleSize(
        k=k,
        policy=Mixture(parts) if len(parts) > 1 else parts[0][1],
        lower=lower,
        upper=upper,
        best=game.criterion.in_units(best, 0.0, problem)[0],
        best_of_kind=game.criterion.in_units(best_of_kind, 0.0, problem)[0],
        converged=bool(converged),
        d=d,
        problem=problem,
        kind=ranks,
        **solution.criterion_fields(game, solved, problem),
    )


def smallest_meeting(meets: Callable[[int], bool], guess: int, most: int) -> int | None:
    """The least k ≤ `most` that `meets` a condition which, once met, stays met."""
    fails = 0
    k = min(max(guess, 1), most)
    while not meets(k):
        if k == most:
            return None
        fails = k
        k = min(k + k // 2 + 1, most)
    while k - fails > 1:
        middle = (fails + k) // 2
        if meets(middle):
            k = middle
        else:
            fails = middle
    return k


def smallest_equal_size(
    meets: Callable[[int], bool], zeta: float, q: float, goal: float, progress: Progress | None
) -> int | None:
    """The fewest samples at `zeta` with which ERM† `meets` a goal; None if past the size limit.

    `goal` is about the regret in money that this takes, and only tells where to start.
    """
    most = solution.MAX_EQUAL_SAMPLES
    # By the normal approximation, which is well within a factor of 4.
    guess = q * (1 - q) / max(zeta + 6 * (goal - zeta / 2), zeta, 1e-100) ** 2
    tick = ticker(progress, int(min(guess, most)).bit_length() + 3)

    def reporting(k: int) -> bool:
        tick()
        return meets(k)

    return smallest_meeting(reporting, int(guess), most) if guess < 4 * most else None


def _precision(game: Game, ranks: str) -> float:
    return game.precision(rank_mixture.RTOL if ranks == "all" else rank_mixture.ADJACENT_RTOL)


def _ruled_out(solved: Solution, goal: float, precision: float) -> bool:
    """Whether a size that was not seen to meet `goal` misses it, or ties with it."""
    return solved.lower > goal or solved.within(precision)


def _copies(game: Game, k: int) -> Game:
    """The game on `k` samples like its nearest."""
    return replace(game, d=np.full(k, game.d[0]))


def _solve_equal(game: Game, k: int, goal: float | None = None) -> Solution:
    return solve_ranks(_copies(game, k), "all", rank_mixture.RTOL, goal)


def _fewest(
    game: Game, goal: float, progress: Progress | None, enough: float = math.inf
) -> tuple[int | None, bool]:
    """The fewest equal samples that meet `goal`, and whether one fewer is known not to."""
    solved: dict[int, Solution] = {}

    def meets(k: int) -> bool:
        return k >= enough or solved.setdefault(k, _solve_equal(game, k, goal)).upper <= goal

    k = smallest_equal_size(meets, game.d[0], game.q, game.in_money(goal), progress)
    return k, k is None or k == 1 or _ruled_out(solved[k - 1], goal, _precision(game, "all"))


def _unlimited(game: Game, rtol: float, ranks: str, progress: Progress | None) -> _Size:
    """The search among any number of samples like the game's one."""
    zeta = float(game.d[0])
    if ranks != "all":
        raise ValueError("adjacent ranks need a number of samples to choose k from")
    if zeta == 0:
        raise ValueError("at zeta 0 every further sample helps; give the number of samples")
    if game.criterion.slack == 0 or (zeta >= 0.5 and two_point.is_unbounded(game)):
        raise ValueError(
            f"at zeta {zeta:g} no number of samples has a finite share; give a larger slack"
        )
    best = two_point.payoff_floor(game)
    k, decided = _fewest(game, best * (1 + max(rtol, _precision(game, ranks))), progress)
    if k is None:
        most = solution.MAX_EQUAL_SAMPLES
        raise ValueError(f"at zeta {zeta:g} the effective size is above the limit of {most:,}")
    return _Size(k, _solve_equal(game, k), best, decided)


def _among(
    game: Game, rtol: float, ranks: str, progress: Progress | None, choose: bool = True
) -> _Size:
    """The search among the game's samples. Without `choose`, only its `best` is wanted."""
    if game.d[0] < game.d[-1] or ranks == "adjacent":
        return _pruned(game, rtol, ranks, progress)
    n = game.d.size
    whole = _solve_equal(game, n)
    if not choose or whole.upper == math.inf:
        return _Size(n, whole, whole.lower, True)
    k, decided = _fewest(game, max(whole.lower * (1 + rtol), whole.upper), progress, enough=n)
    k = k or n
    return _Size(k, whole if k == n else _solve_equal(game, k), whole.lower, decided)


def _pruned(game: Game, rtol: float, ranks: str, progress: Progress | None) -> _Size:
    """Solve the size with the lowest bound until none is left that could be the best."""
    n = _checks.whole(game.d.size, "the number of samples", most=solution.MAX_UNEQUAL_SAMPLES)
    precision = _precision(game, ranks)
    tick = ticker(progress, 30)
    lower = np.zeros(n)  # for each size, from 1
    pending = np.ones(n, bool)
    solved: dict[int, Solution] = {}
    least = math.inf  # of the sizes solved

    def solve(k: int, goal: float) -> None:
        """Solve k, unless it proves worse than `goal` first."""
        nonlocal least
        tick()
        nearest = game.nearest(k)
        found = solve_ranks(nearest, ranks, precision, goal if goal < math.inf else None)
        if found.lower <= goal < math.inf:
            found = solve_ranks(nearest, ranks, precision)
        solved[k] = found
        pending[k - 1] = False
        least = min(least, found.upper)
        alive = np.flatnonzero(lower <= least * (1 + rtol)).max(initial=0) + 1
        bounds = _bounds_for_all_sizes(game.nearest(alive), found.strategy, ranks)
        lower[:alive] = np.maximum(lower[:alive], bounds)
        lower[k - 1] = max(lower[k - 1], found.lower)

    # Where a sample's bias matches the noise of those before it: a start, no more.
    solve(max(1, int(np.sum(game.d**2 * np.arange(1, n + 1) <= game.q * (1 - game.q)))), least)
    while (promising := pending & (lower * (1 + precision) < least)).any():
        solve(int(np.where(promising, lower, np.inf).argmin()) + 1, least)
    best = float(lower.min())
    if least == math.inf:  # no share is finite, so take a size that needs little slack
        sizes = np.unique(np.geomspace(1, n, 30).round().astype(int)).tolist()
        k = min(sizes, key=lambda k: balance.least_slack(game, np.ones(k, np.int64)))
        return _Size(k, solve_ranks(game.nearest(k), ranks, precision), best, True)

    goal = max(best * (1 + rtol), least)
    for k in range(1, n + 1):
        if lower[k - 1] <= goal and (pending[k - 1] or not solved[k].within(precision)):
            solve(k, goal)
        if k in solved and solved[k].upper <= goal:
            break
    rivals = (solved[j] for j in range(1, k) if lower[j - 1] <= goal)
    return _Size(k, solved[k], best, all(_ruled_out(rival, goal, precision) for rival in rivals))


def _bounds_for_all_sizes(game: Game, strategy: Strategy, ranks: str) -> Floats:
    """What `strategy` forces on rank mixtures of the k nearest samples, for every k."""
    side = strategy.side
    x = strategy.x if ranks == "all" else balance.off_the_ends(game, strategy.x)
    played = x.size
    if game.criterion.relative:
        side = np.append(side, SIDES)
        x = np.append(x, ENDS)
    n = game.d.size
    p = game.counted_chances(side, x)
    ones = np.ones(n, np.int64)
    bounds = np.empty(n)
    laws = np.zeros((x.size, n + 1))  # of the count among the first k, one row a point
    laws[:, 0] = 1
    for k in range(1, n + 1):
        moved = laws[:, :k] * p[:, k - 1 : k]
        laws[:, :k] *= 1 - p[:, k - 1 : k]
        laws[:, 1 : k + 1] += moved
        error = 4 * EPS * (k + x.size)
        choices = every_threshold(ones[:k])
        regrets = game.regrets_of_laws(laws[:, : k + 1].copy(), error, side, x, choices)
        at_ends = regrets[played:] if game.criterion.relative else None
        if ranks == "all":
            _, bounds[k - 1] = game.best_response(strategy, regrets[:played], at_ends)
        else:
            balanced = balance.balance(game, regrets[:played], x[:played], at_ends, game.slack)
            bounds[k - 1] = balanced.payoff
    return bounds
