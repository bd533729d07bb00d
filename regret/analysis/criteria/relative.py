"""Expected regret as a share of the oracle's cost.

Against a future CDF F, regret is at most ∫ g(F(y)) dy, and the oracle pays ∫ φ(F(y)) dy, where
φ(x) = (1 − edge) · x. So regret ≤ ρ · the oracle's cost + slack, for the supremum ρ of
(g − slack) / φ, and two-point laws show that no smaller ρ will do. See docs/relative-regret.md.
"""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats, Ints
from regret._results import (
    Guarantee,
    Plottable,
    Progress,
    WideBracketWarning,
    bracket_text,
    round_up,
)
from regret.analysis import branches
from regret.analysis.branches import BRACKET, SIDES, TOO_LITTLE, Records
from regret.analysis.criteria import near_zero
from regret.analysis.criteria.absolute import regret_against
from regret.analysis.criteria.base import (
    Criterion,
    Effort,
    all_equal,
    check_rtol,
    used_dissimilarities,
    warn_wide,
)
from regret.analysis.criteria.least_slack import MARGIN, LeastSlack, least_slack, rank_least_slack
from regret.analysis.integral.window import window
from regret.analysis.interval_bounds import Objective, cost_rounding
from regret.analysis.line_search import maximize, searching
from regret.analysis.one_rank.chance import sort_samples
from regret.analysis.one_rank.one_bend import rank_ratios
from regret.analysis.one_rank.ratio_search import maximize_rank
from regret.analysis.rounded import quickest
from regret.policies import Policy, Rule
from regret.policies.base import check_policy, check_setting, checked_rule
from regret.problem import Newsvendor
from regret.tails.base import EPS

_SHARED_SLACK = 0.01  # of the mean dissimilarity, or of the no-data regret if that is less
_MOST_SHARED_SLACK = 0.1  # of the no-data regret
_MANY = 100_000  # samples, past which the rounding of P can set a ratio's width
_NEGLIGIBLE = 1e-15
_LEAST_EDGE = 1e-14


@dataclass(frozen=True, eq=False)
class RelativeWorstCase(Guarantee, Plottable):
    """A certified bracket on the least ρ with regret ≤ ρ × the oracle's cost + `slack`.

    Attributes
    ----------
    lower, upper : float
        The bracket; 0.08 is 8 %. `float(result)` is `upper`.
    slack, least_slack : float
        In the costs' currency. ρ is finite for any slack of `least_slack` or more.
    mean, past_means : float, ndarray
        The mean demands of the adversary who attains `lower`, on the two ends of the support.
    converged : bool
        False if the bracket, though valid, is wider than was asked for.
    policy, d, problem
        What was asked.
    """

    lower: float
    upper: float
    slack: float
    least_slack: float
    mean: float
    past_means: Floats
    converged: bool
    policy: Policy
    d: Floats
    problem: Newsvendor

    drawn_by = "analysis.relative_worst_case"

    @property
    def slack_outweighs(self) -> bool:
        """Whether the slack is the larger part of the guarantee, whatever the oracle pays."""
        return bool(slack_outweighs(self.upper, self.slack, self.problem))

    def __repr__(self) -> str:
        if self.upper == math.inf:
            verdict = "infinite" if self.lower == math.inf else "not proved finite"
            return (
                f"RelativeWorstCase({verdict} at slack={self.slack:.6g}; "
                f"a slack of {enough_slack(self.least_slack)} would do)"
            )
        note = "" if self.converged else ", wider than asked"
        bracket = bracket_text(self.lower, self.upper, 8)
        share = f"{bracket} of the oracle's cost{note}"
        slack = f"slack={round_up(self.slack)}"
        if self.slack_outweighs:
            return f"RelativeWorstCase({slack}, which outweighs the share; certified {share})"
        return f"RelativeWorstCase(certified {share}, {slack}, mean={self.mean:.6g})"


@dataclass(frozen=True)
class RelativeRegret(Criterion):
    """The least share ρ at a `slack` on the unit problem; None is just above each rule's least."""

    slack: float | None = None

    relative = True
    floor = 0.01

    @property
    def name(self) -> str:
        return "expected regret beyond the slack, as a share of the oracle's cost"

    def search(
        self,
        rule: Rule,
        d: Floats,
        q: float,
        rtol: float | None = None,
        progress: Progress | None = None,
    ) -> np.void:
        return self._search(rule, d, q, rtol, progress, sides=1)[0]

    def by_side(
        self, rule: Rule, d: Floats, q: float, rtol: float, progress: Progress | None = None
    ) -> Records:
        """A `BRACKET` for each side. If the slack is too small, both upper ends are infinite."""
        return self._search(rule, d, q, rtol, progress, sides=2)

    def against(self, rule: Rule, d: Floats, q: float, found: np.void, rtol: float) -> float:
        cost = branches.edge_of(q, 1 - found["side"]) * found["x"]
        if self.slack is None or cost == 0:
            return 0.0
        regret = regret_against(rule, d, q, found, rtol * found["lower"] * cost)
        return max(regret - self.slack, 0.0) / cost / (1 + cost_rounding(q, found["side"]))

    def search_ranks(self, d: Floats, sizes: Ints, ranks: Ints, q: float, rtol: float) -> Records:
        _check_q(q)
        if all_equal(d):
            return rank_ratios(sizes, ranks, d[0], q, self.slack, rtol)
        found = np.zeros(sizes.size, BRACKET)
        for j, (n, rank) in enumerate(zip(sizes.tolist(), ranks.tolist(), strict=True)):
            ordered = sort_samples(d[:n])
            least = rank_least_slack(ordered, rank, q)
            if objective := self._objective(q, least):
                maximize_rank(ordered, rank, objective, rtol, found[j : j + 1])
            self._record_slack(found[j], least)
        return found

    def shared(self, d: Floats, q: float, rules: Iterable[Rule] = ()) -> Self:
        """With no slack given, one that is small beside any regret at `d`.

        It is raised to what any of the `rules` needs, unless that would drown the shares.
        """
        if self.slack is not None:
            return self
        no_data = q * (1 - q)
        slack = _SHARED_SLACK * min(float(d.mean()), no_data)
        for rule in rules if slack else ():
            needed = MARGIN * least_slack(rule, d, q).upper
            if needed <= _MOST_SHARED_SLACK * no_data:
                slack = max(slack, needed)
        # Just under a round number, so that it is printed as one.
        return replace(self, slack=float(round_up(slack * (1 - 1e-9), 3)) * (1 - 4 * EPS))

    def slack_in_units(self, problem: Newsvendor) -> float | None:
        if self.slack is None:
            return None
        # The shortest decimal that is no smaller: the user's own, if it came from `unit_slack`.
        exact = self.slack * problem.scale
        short = float(f"{exact:.13g}")
        return short if short >= exact else float(slack_in_units(self.slack, problem))

    def worst_case(
        self,
        policy: Policy,
        d: Floats,
        problem: Newsvendor,
        rtol: float | None = None,
        progress: Progress | None = None,
    ) -> RelativeWorstCase:
        """For inputs that have been checked; it does not warn."""
        slack = self.slack_in_units(problem)
        policy = policy.at_slack(slack)
        found = self.of_rule(checked_rule(policy, d, problem), d, problem.q, rtol, progress)
        least = float(slack_in_units(found["least"], problem))
        if slack is None:
            slack = float(slack_in_units(found["slack"], problem))
        mean, past_means = branches.adversary(d, found["side"], found["x"], *problem.support)
        lower = float(found["lower"])
        upper = float(found["upper"])
        converged = bool(self.narrow(found))
        return RelativeWorstCase(
            lower, upper, slack, least, mean, past_means, converged, policy, d.copy(), problem
        )

    def warn(self, result: RelativeWorstCase) -> None:
        if result.upper < math.inf:
            warn_wide(result.lower, result.upper, self.why_wide(result.problem.q), stacklevel=4)
            return
        warnings.warn(
            f"a slack of {result.slack:.6g} is too near the least to tell whether it suffices; "
            f"{enough_slack(result.least_slack)} would do",
            WideBracketWarning,
            stacklevel=3,
        )

    def _search(
        self,
        rule: Rule,
        d: Floats,
        q: float,
        rtol: float | None,
        progress: Progress | None,
        sides: int,
    ) -> Records:
        _check_q(q)
        used = used_dissimilarities(rule, d)
        effort = self.effort(rule, rtol)
        least = least_slack(rule, d, q)
        found = np.zeros(sides, BRACKET)
        if objective := self._objective(q, least):
            chance = _ErrorChance(rule, d, effort)
            sizes = np.full(sides, used.size)
            search = searching(objective, used, sizes, effort.rtol, chance.finest)
            found = maximize(search, chance.bracket, progress, by_side=sides == 2)
        for record in found:
            self._record_slack(record, least)
        if sides == 2 and not objective:
            found["side"] = SIDES
            found["lower"][1 - least.side] = 0.0
        found["rtol"] = effort.rtol
        return found

    def _slack_for(self, least: LeastSlack) -> float:
        return MARGIN * least.upper if self.slack is None else self.slack

    def _objective(self, q: float, least: LeastSlack) -> Objective | None:
        """None unless the slack is known to be enough."""
        slack = float(self._slack_for(least))
        if slack < least.upper:
            return None
        return Objective(
            q, slack, fixed_cost=0.0, oracle_share=1.0, floor=self.floor, least_rarity=1e-6
        )

    def _record_slack(self, found: np.void, least: LeastSlack) -> None:
        slack = self._slack_for(least)
        found["slack"] = slack
        found["least"] = least.upper
        if slack < least.upper:
            found["lower"] = math.inf if slack < least.lower or slack == 0 else 0.0
            found["upper"] = math.inf
            found["side"] = least.side


class _ErrorChance:
    """H with more care near x = 0, where the ratio magnifies the rounding of P."""

    def __init__(self, rule: Rule, d: Floats, effort: Effort) -> None:
        self.rule = quickest(rule, effort.thorough, effort.rough)
        self.finest = self.rule.finest(effort.thorough)
        self.d = d
        self.thorough = effort.thorough
        self.series = near_zero.series(rule, d)
        self.ends = rule.bottom, rule.top
        # For each side, an x below which the samples cause an error with a negligible chance.
        self.unreached = None
        if rule.used.size > _MANY:
            self.unreached = np.array([window(rule, d, side, _NEGLIGIBLE)[0] for side in SIDES])

    def bracket(self, _: Ints, side: Ints, x: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        if self.unreached is None:
            return self._evaluated(side, x, tolerance)
        ends = np.where(side == TOO_LITTLE, *self.ends)
        low = ends * (1 - 4 * EPS)
        high = ends * (1 + 4 * EPS) + _NEGLIGIBLE
        rows = x >= self.unreached[side]
        low[rows], high[rows] = self._evaluated(side[rows], x[rows], tolerance[rows])
        return low, high

    def _evaluated(self, side: Ints, x: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        if self.series is None:
            return branches.error_chance(self.rule, self.d, side, x, tolerance, self.thorough)
        low, high = self.series.bracket(side, x)
        tolerance = np.where(high - low < tolerance, 1.0, tolerance)
        least, most = branches.error_chance(self.rule, self.d, side, x, tolerance, self.thorough)
        return np.maximum(low, least), np.minimum(high, most)


def relative_worst_case(
    policy: Policy,
    d: ArrayLike,
    problem: Newsvendor,
    slack: float | None = None,
    *,
    rtol: float | None = None,
    progress: Progress | None = None,
) -> RelativeWorstCase:
    """The least ρ such that expected regret ≤ ρ × the oracle's cost + `slack`, certified.

    It holds for the same laws as `worst_case`. At d = 0 and no slack it is the relative regret of
    Besbes and Mouchtaki (2023). Outliers can carry the order off even when future demand is certain
    and the oracle pays nothing, so some slack is usually needed.

    Parameters
    ----------
    policy : Policy
    d : array_like
        Each sample's Kolmogorov distance from the future law.
    problem : Newsvendor
    slack : float, optional
        In the costs' currency. The default is 1.01 times the least that this policy needs, so give
        one slack to policies that you compare. With less than the least, ρ is infinite.
    rtol : float, optional
        The bracket's width, as a share of ρ, or of 0.01 if ρ is smaller: by default 1e-6 where P
        can be computed exactly, and 1e-3 for general weights.
    progress : callable, optional
        Called with (steps done, steps in all).

    Returns
    -------
    RelativeWorstCase

    Examples
    --------
    >>> import regret
    >>> erm, problem = regret.policies.ERM(), regret.Newsvendor(q=0.9)
    >>> f"{regret.relative_worst_case(erm, regret.constant(0, 10), problem):.1%}"
    '49.4%'
    """
    d, problem = check_setting(d, problem)
    criterion = RelativeRegret(unit_slack(slack, problem))
    result = criterion.worst_case(check_policy(policy), d, problem, check_rtol(rtol), progress)
    if not result.converged:
        criterion.warn(result)
    return result


def slack_outweighs(share: ArrayLike, slack: ArrayLike, problem: Newsvendor) -> np.ndarray:
    """Whether `slack` is above `share` of the most that the oracle can pay, the no-data regret."""
    return np.greater(slack, np.multiply(share, problem.no_data_regret))


def unit_slack(slack: float | None, problem: Newsvendor) -> float | None:
    """The user's slack, checked, on the unit problem and rounded down."""
    if slack is None:
        return None
    return min(_checks.non_negative(slack, "slack") / problem.scale * (1 - 4 * EPS), 1e300)


def slack_in_units(slack: ArrayLike, problem: Newsvendor) -> Floats:
    """Slacks on the unit problem in regret's units, rounded up so that they still do."""
    return np.multiply(slack, problem.scale * (1 + 16 * EPS))


def enough_slack(least: float) -> str:
    """A round slack that does, if `least` does."""
    return round_up(MARGIN * least, 3)


def _check_q(q: float) -> None:
    if 1 - q < _LEAST_EDGE:
        raise ValueError(
            f"q is within {_LEAST_EDGE:g} of 1, so the oracle's cost is lost in its rounding"
        )
