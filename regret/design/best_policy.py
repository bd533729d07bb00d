"""The best of all policies, with a bound that no policy beats."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from regret._checks import Floats, Ints
from regret._results import Guarantee, Plottable, Progress, bracket_text, stage, ticker
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.analysis.criteria.absolute import check_rtol, in_units, rule_peak
from regret.design import game, rank_mixture, solution, two_point
from regret.design.game import Choices, Solution, Strategy
from regret.policies import Policy, Rule
from regret.policies.base import check_setting
from regret.policies.parts import Thresholds
from regret.problem import Newsvendor

if TYPE_CHECKING:
    import pandas as pd

RTOL = 1e-4

_SEARCH_CELLS = 2_000
_POLICY_CELLS = 16_000.0
_BOUND_CELLS = 200_000


@dataclass(frozen=True, eq=False)
class Minimax(Guarantee, Plottable):
    """`policy` never loses more than `upper`; `adversary` makes every policy lose `lower` or more.

    `weights` is each sample's share of the weight, averaged over the policy's mixture, and
    `end_share` is the part of its order that comes from the ends of the support. `converged` is
    false if the `gap` is above the `rtol` that was asked for.
    """

    policy: Policy
    lower: float
    upper: float
    gap: float  # upper / lower − 1
    weights: Floats
    samples_used: int
    end_share: float
    adversary: solution.Adversary
    d: Floats
    problem: Newsvendor | None = None
    converged: bool | None = None

    drawn_by = "design.minimax"

    def __repr__(self) -> str:
        bracket = bracket_text(self.lower, self.upper, 7)
        return f"Minimax(certified {bracket}, using {self.samples_used} of {self.d.size} samples)"

    def to_frame(self) -> "pd.DataFrame":
        """One row a sample, in the order given: `d`, `weight`."""
        import pandas as pd

        return pd.DataFrame({"d": self.d, "weight": self.weights})


def minimax(
    d: ArrayLike, problem: Newsvendor, *, rtol: float = RTOL, progress: Progress | None = None
) -> Minimax:
    """The policy with the least worst-case regret, and a bracket on that least regret.

    Both ends of the bracket are proved. The search aims for a `gap` of `rtol`; no theorem says that
    the two ends always meet, and a wider gap comes with a `WideBracketWarning`.
    """
    d, problem = check_setting(d, problem)
    rtol = check_rtol(rtol) or RTOL
    solved = solve_minimax(d, problem.q, rtol, progress)
    policy = solution.policy(solved, d)
    rule = policy.build(d, problem)
    peak, _ = rule_peak(rule, d, problem.q, game.INEXACT_RTOL if rule.finest() else None)
    lower, upper = in_units(solved.lower, float(peak["upper"]), problem)
    adversary = solution.adversary(solved.strategy, problem)
    gap = float(upper / lower - 1) if lower > 0 else math.inf
    if gap > rtol:
        solution.warn_unfinished("the minimax policy", upper, lower)
    usage = _mean_weights(rule), rule.used.size, rule.end_share
    return Minimax(policy, lower, upper, gap, *usage, adversary, d.copy(), problem, gap <= rtol)


def solve_minimax(
    d: Floats, q: float, rtol: float, progress: Progress | None = None, tight: bool = True
) -> Solution:
    """The game on the unit problem. Unless `tight`, any `lower` that shows convergence will do."""
    d = rank_mixture.prepare(d)
    if d[0] == d[-1]:  # the samples are exchangeable, so counting them loses nothing
        return _by_ranks(d, q, rtol, progress)
    x = two_point.hardest_pair(d, q, _search_cells(d), stage(progress, 0, 2))
    tick = ticker(stage(progress, 1, 2), 16)
    test = game.equalize(_test_weights(d, q, x), d, q, x, min(rtol, 1e-6), lambda *_: tick())
    tick()
    lower, strategy = two_point.bound(d, q, x, _search_cells(d))
    if tight or test.upper > lower * (1 + 0.9 * rtol):
        lower, strategy = _best_bound(d, q, x)
    best = replace(test, lower=lower, strategy=strategy)
    tick()
    if best.within(rtol):
        return best

    # The test is not unique: likelihood ratios tie, or no sample is informative. Mix rivals.
    def respond(played: Strategy) -> tuple[float, Strategy, list[Choices]]:
        tick()
        pair = _pair(played, x)
        return *two_point.bound(d, q, pair, _POLICY_CELLS), [_test_choices(d, q, pair)]

    pool = [choices for choices, _ in test.mixture] + _rank_choices(d, q, x)
    return game.solve(pool, respond, d, q, best, lambda found: found.within(rtol), rtol)


def minimax_weights(d: Floats, q: float) -> Ints:
    """The whole weights of the likelihood-ratio test on the nearest of the prepared `d`."""
    if d[0] == d[-1]:
        return np.ones(d.size, np.int64)
    return _test_weights(d, q, two_point.hardest_pair(d, q, _search_cells(d)))


def _search_cells(d: Floats) -> float:
    return max(_SEARCH_CELLS, 80 * math.sqrt(d.size))


def _by_ranks(d: Floats, q: float, rtol: float, progress: Progress | None) -> Solution:
    solved = rank_mixture.solve_ranks(d, q, "all", min(rtol, 1e-6), progress=progress)
    lower, strategy = _best_bound(d, q, _pair(solved.strategy, np.zeros(2)))
    return replace(solved, lower=lower, strategy=strategy)


def _best_bound(d: Floats, q: float, x: Floats) -> tuple[float, Strategy]:
    blind = np.array([q, 1 - q]) - two_point.blind_gaps(d[0], q)
    informative = two_point.log_odds_ratios(d, x).size + 1
    cells = max(min(_BOUND_CELLS, 2e7 / informative), 600 * math.sqrt(informative))
    bounds = [two_point.bound(d, q, pair, cells) for pair in (x, blind)]
    return max(bounds, key=lambda bound: bound[0])


def _test_weights(d: Floats, q: float, x: Floats) -> Ints:
    """The likelihood-ratio test's weights as small integers, so that P is exact and quick."""
    weights = two_point.log_odds_ratios(d, x)
    if weights.size == 0:
        return np.ones(np.count_nonzero(d == d[0]), np.int64)
    step = two_point.lattice_step(weights, q, _POLICY_CELLS)
    integers = np.rint(weights / step).astype(np.int64)
    return integers[integers > 0] // np.gcd.reduce(integers)


def _test_choices(d: Floats, q: float, x: Floats) -> Choices:
    """The test for the points `x`, at the two thresholds that balance them."""
    choices = game.every_threshold(_test_weights(d, q, x))
    low, *_ = game.crossing(choices.regrets(d, q, np.array([TOO_LITTLE, TOO_MUCH]), x))
    return Choices(choices.weights, np.array([low, low + 1]))


def _rank_choices(d: Floats, q: float, x: Floats) -> list[Choices]:
    """Order statistics of the nearest samples: those that tie, or nearly, with the test's last."""
    reach = max((1 - x.sum()) / 2, d[0])
    sizes = {1, *np.searchsorted(d, reach * np.array([1, 1.001, 1.02]), "right").tolist()}
    return [Choices(np.ones(k, np.int64), rank_mixture.spread_ranks(d[:k], q)) for k in sizes]


def _pair(played: Strategy, default: Floats) -> Floats:
    """One point a side: the strategy's average, or `default` on a side that it leaves out."""
    mass = np.bincount(played.side, played.chances, minlength=2)
    total = np.bincount(played.side, played.chances * played.x, minlength=2)
    return np.divide(total, mass, out=default.copy(), where=mass > 0)


def _mean_weights(rule: Rule) -> Floats:
    weights = np.zeros(rule.size)
    for part in rule.parts:
        if isinstance(part, Thresholds):
            weights[part.samples] += part.shares.sum() * part.weights / part.weights.sum()
    return weights
