"""The best of all policies, with a bound that no policy beats.

`two_point` finds the pair of futures that is hardest to tell apart, and what that forces on every
policy. The likelihood-ratio test between them is a weighted quantile, which `balance` equalizes and
certifies. Where the two bounds do not meet, `mixing` mixes several tests. See docs/minimax.md.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from regret._checks import Floats, Ints
from regret._results import Plottable, Progress, stage, ticker
from regret.analysis.criteria.base import check_rtol
from regret.design import balance, mixing, rank_mixture, solution, two_point
from regret.design.game import (
    ENDS,
    INEXACT_RTOL,
    SIDES,
    Choices,
    Game,
    Solution,
    Strategy,
    every_threshold,
)
from regret.policies import Policy, Rule
from regret.policies.base import check_setting
from regret.policies.parts import Thresholds
from regret.problem import Newsvendor

if TYPE_CHECKING:
    import pandas as pd

RTOL = 1e-4

# The lattice's size while searching for the pair, in the policy's weights, and in the final bound.
_SEARCH_CELLS = 2_000
_POLICY_CELLS = 16_000
_BOUND_CELLS = 200_000

_WORTH_INTERPOLATING = 12  # samples


@dataclass(frozen=True, eq=False)
class Minimax(solution.DesignResult, Plottable):
    """A policy, and a certified bracket on the least worst case of any policy.

    Attributes
    ----------
    policy : Policy
        It never loses more than `upper`.
    lower, upper : float
        In the costs' currency, or a share if `relative`. `float(result)` is `upper`.
    gap : float
        `upper` / `lower` − 1.
    weights : ndarray
        Each sample's share of the weight, averaged over the policy's mixture.
    samples_used : int
    end_share : float
        The part of the order that comes from the ends of the support.
    adversary : Adversary
        It makes every policy lose `lower` or more.
    converged : bool
        False if the `gap` is above the `rtol` that was asked for.
    relative, slack, least_slack
        Whether the bracket is a share of the oracle's cost; and then the slack, and the least that
        `policy` needs, in the costs' currency.
    d, problem
        What was asked.
    """

    policy: Policy
    lower: float
    upper: float
    gap: float
    weights: Floats
    samples_used: int
    end_share: float
    adversary: solution.Adversary
    d: Floats
    problem: Newsvendor | None = None
    converged: bool | None = None
    relative: bool = False
    slack: float | None = None
    least_slack: float | None = None

    drawn_by = "design.minimax"

    def __repr__(self) -> str:
        return f"Minimax({self._guarantee(7)}, using {self.samples_used} of {self.d.size} samples)"

    def to_frame(self) -> "pd.DataFrame":
        """One row a sample, in the order given: `d`, `weight`.

        Examples
        --------
        >>> import regret
        >>> best = regret.minimax([0.01, 0.9], regret.Newsvendor(q=0.5))
        >>> best.to_frame()["weight"].round(3).tolist()
        [1.0, 0.0]
        """
        import pandas as pd

        return pd.DataFrame({"d": self.d, "weight": self.weights})


def minimax(
    d: ArrayLike,
    problem: Newsvendor,
    *,
    rtol: float = RTOL,
    relative: bool = False,
    slack: float | None = None,
    confidence: float | None = None,
    progress: Progress | None = None,
) -> Minimax:
    """The policy with the least worst-case expected regret, and a bracket on that least regret.

    Both ends are proved, the lower one for all policies, separable or not (docs/minimax.md). As a
    share at d = 0, this is the optimal policy of Besbes and Mouchtaki (2023).

    Parameters
    ----------
    d : array_like
        For each sample, a bound on the Kolmogorov distance from its law to the future's.
    problem : Newsvendor
        The costs and the support.
    rtol : float
        The `gap` to aim for. No theorem says that the two ends always meet, and a wider gap comes
        with a `WideBracketWarning`.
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
    Minimax

    Examples
    --------
    >>> import regret
    >>> problem = regret.Newsvendor(q=0.9)
    >>> best = regret.minimax(regret.drift(0.005, 100), problem)
    >>> round(best.upper, 5), best.samples_used
    (0.02233, 15)
    >>> round(regret.minimax(regret.constant(0, 10), problem, relative=True).upper, 3)
    0.37
    """
    d, problem = check_setting(d, problem)
    criterion = solution.criterion_for(problem, relative, slack, confidence)
    rtol = check_rtol(rtol) or RTOL
    game, solved = solution.solve_on(
        d, problem.q, criterion, lambda game: solve_minimax(game, rtol, progress)
    )
    policy = solution.policy(solved, d)
    rule = policy.build(d, problem)
    if (found := solved.worst) is None:
        found = game.criterion.of_rule(rule, d, problem.q, INEXACT_RTOL if rule.finest() else None)
    lower, upper = game.criterion.in_units(solved.lower, float(found["upper"]), problem)
    converged = replace(solved, lower=lower, upper=upper).within(game.precision(rtol))
    if not converged:
        solution.warn_unfinished("the minimax policy", upper, lower)
    return Minimax(
        policy=policy,
        lower=lower,
        upper=upper,
        gap=_gap(lower, upper),
        weights=_mean_weights(rule),
        samples_used=rule.used.size,
        end_share=rule.end_share,
        adversary=solution.adversary(solved.strategy, problem),
        d=d.copy(),
        problem=problem,
        converged=converged,
        **solution.criterion_fields(game, solved, problem),
    )


def solve_minimax(
    game: Game, rtol: float, progress: Progress | None = None, tight: bool = True
) -> Solution:
    """The game's solution. Unless `tight`, any `lower` that shows convergence will do."""
    rtol = game.precision(rtol)
    if two_point.is_unbounded(game):
        return _needing_least_slack(game)
    if game.d[0] == game.d[-1]:  # the samples are exchangeable, so counting them loses nothing
        return _by_ranks(game, rtol, progress)
    x = two_point.hardest_pair(game, _search_cells(game), stage(progress, 0, 2))
    tick = ticker(stage(progress, 1, 2), 16)
    best = _best_test(game, x, rtol, tight, lambda *_: tick())
    if best.within(rtol):
        return best

    pool = [choices for choices, _ in best.mixture]
    if game.criterion.relative:
        for pair in _rival_pairs(game, x):
            rival = _best_test(game, pair, rtol, tight, lambda *_: tick())
            best = best.raised(rival.lower, rival.strategy)
            if rival.upper < best.upper:
                best = replace(best, mixture=rival.mixture, upper=rival.upper)
            if best.within(rtol):
                return best
            pool += _tests_between(game, x, pair)

    # The test is not unique: likelihood ratios tie, or no sample is informative. Mix rivals.
    def respond(played: Strategy) -> mixing.Response:
        tick()
        pair = _mean_pair(played, x)
        lower, strategy = two_point.bound(game, pair, _POLICY_CELLS)
        return mixing.Response(lower, strategy, [_test_choices(game, pair)])

    pool += _rank_choices(game, x)
    return mixing.improve(game, best, pool, respond, lambda found: found.within(rtol), rtol)


def minimax_weights(game: Game) -> Ints:
    """The whole weights of the likelihood-ratio test, for the nearest samples."""
    if game.d[0] == game.d[-1]:
        return np.ones(game.d.size, np.int64)
    return _test_weights(game, two_point.hardest_pair(game, _search_cells(game)))


def _search_cells(game: Game) -> float:
    return max(_SEARCH_CELLS, 80 * math.sqrt(game.d.size))


def _best_test(game: Game, x: Floats, rtol: float, tight: bool, progress: Progress) -> Solution:
    """The test between the points `x`, with their bound on all policies."""
    weights = _test_weights(game, x)
    if not game.criterion.relative and weights.size >= _WORTH_INTERPOLATING and x.all():
        test = balance.equalize_at_peaks(game, weights, x, min(rtol, 1e-6))
        if test and (test := _with_bound(game, test, x, rtol, tight)).within(0.99 * rtol):
            return test
    test = balance.equalize(game, weights, x, min(rtol, 1e-6), progress)
    return _with_bound(game, test, x, rtol, tight)


def _with_bound(game: Game, test: Solution, x: Floats, rtol: float, tight: bool) -> Solution:
    """`test` with the points' bound; unless `tight`, on a coarse lattice if that closes the gap."""
    for factor in () if tight else (1, 5):
        lower, strategy = two_point.bound(game, x, factor * _search_cells(game))
        if test.upper <= lower * (1 + 0.9 * rtol):
            return replace(test, lower=lower, strategy=strategy)
    lower, strategy = _best_bound(game, x)
    return replace(test, lower=lower, strategy=strategy)


def _needing_least_slack(game: Game) -> Solution:
    """Where no share is finite: the test between the two ends."""
    test = balance.equalize(game, _test_weights(game, ENDS), ENDS, RTOL)
    return replace(test, lower=math.inf)


def _by_ranks(game: Game, rtol: float, progress: Progress | None) -> Solution:
    solved = rank_mixture.solve_ranks(game, "all", min(rtol, 1e-6), progress=progress)
    lower, strategy = _best_bound(game, _mean_pair(solved.strategy, ENDS))
    return replace(solved, lower=lower, strategy=strategy)


def _best_bound(game: Game, x: Floats) -> tuple[float, Strategy]:
    informative = two_point.log_odds_ratios(game, x).size + 1
    cells = max(min(_BOUND_CELLS, 2e7 / informative), 600 * math.sqrt(informative))
    bounds = two_point.bound(game, x, cells), two_point.blind_bound(game)
    return max(bounds, key=lambda bound: bound[0])


def _rival_pairs(game: Game, x: Floats) -> Iterator[Floats]:
    """For a share the bound has further peaks, as each point is or is not an end."""
    starts = [np.where(side == SIDES, 0.0, x) for side in SIDES if x[side] > 0]
    if not x.all():
        starts.append(np.where(x > 0, x, np.array([game.q, 1 - game.q]) / 2))
    for start in starts:
        pair = two_point.hardest_pair(game, _search_cells(game), near=start)
        if np.abs(pair - x).max() > 1e-4:
            yield pair
    yield ENDS


def _tests_between(game: Game, x: Floats, other: Floats) -> list[Choices]:
    return [_test_choices(game, x + share * (other - x)) for share in np.linspace(0, 1, 6)]


def _test_weights(game: Game, x: Floats) -> Ints:
    """The likelihood-ratio test's weights as small integers, so that P is exact and quick."""
    weights = two_point.log_odds_ratios(game, x)
    if weights.size == 0:
        return np.ones(np.count_nonzero(game.d == game.d[0]), np.int64)
    whole = two_point.whole_weights(weights, game.q, _POLICY_CELLS)
    return whole // np.gcd.reduce(whole)


def _test_choices(game: Game, x: Floats) -> Choices:
    """The test for the points `x`, at the two thresholds that balance them."""
    choices = every_threshold(_test_weights(game, x))
    x = balance.off_the_ends(game, x)
    regrets = game.regrets(choices, SIDES, x)
    low = balance.balance(game, regrets, x, game.ends(choices), game.usable_slack).position.low
    return Choices(choices.weights, np.array([low, low + 1]))


def _rank_choices(game: Game, x: Floats) -> list[Choices]:
    """Order statistics of the nearest samples: those that tie, or nearly, with the test's last."""
    farthest = max((1 - x.sum()) / 2, game.d[0])
    sizes = {1, *np.searchsorted(game.d, farthest * np.array([1, 1.001, 1.02]), "right").tolist()}
    return [
        Choices(np.ones(k, np.int64), rank_mixture.likely_ranks(game.nearest(k))) for k in sizes
    ]


def _mean_pair(played: Strategy, default: Floats) -> Floats:
    """One point a side: the strategy's average, or `default` on a side that it leaves out."""
    mass = np.bincount(played.side, played.chances, minlength=2)
    total = np.bincount(played.side, played.chances * played.x, minlength=2)
    return np.divide(total, mass, out=default.copy(), where=mass > 0)


def _gap(lower: float, upper: float) -> float:
    if upper == lower:
        return 0.0
    return float(upper / lower - 1) if lower > 0 else math.inf


def _mean_weights(rule: Rule) -> Floats:
    weights = np.zeros(rule.size)
    for part in rule.parts:
        if isinstance(part, Thresholds):
            weights[part.samples] += part.shares.sum() * part.weights / part.weights.sum()
    return weights
