"""The worst regret as a share of the oracle's cost."""

import math
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
from regret.analysis.branches import PEAK, RATIO, TOO_LITTLE, TOO_MUCH, Evaluates
from regret.analysis.criteria import absolute, near_zero
from regret.analysis.criteria.error_integral import window
from regret.analysis.criteria.least_slack import MARGIN, LeastSlack, least_slack, rank_least_slack
from regret.analysis.line_search import SMALL_RATIO, Evaluator, maximize, maximize_rank
from regret.analysis.one_rank import chance as one_rank
from regret.analysis.one_rank.one_bend import rank_ratios
from regret.analysis.rounded import quickest
from regret.policies import Policy, Rule
from regret.policies.base import check_policy, check_setting, checked_rule
from regret.problem import Newsvendor
from regret.tails.base import EPS

EXACT_RTOL = 1e-6

_MANY = 100_000  # samples, past which the rounding of P can set a ratio's width
_NEGLIGIBLE = 1e-15
_LEAST_EDGE = 1e-14


@dataclass(frozen=True, eq=False)
class RelativeWorstCase(Guarantee, Plottable):
    """A certified bracket on the least ρ with regret ≤ ρ × the oracle's cost + `slack`.

    0.08 is 8 %. `slack` is in regret's units, and ρ is finite for any slack of `least_slack` or
    more. The adversary attains `lower`. Its demands take only the two ends of the support: `mean`
    is the future's mean, and `past_means` are the samples'. `converged` is false if the bracket,
    though valid, is wider than was asked for.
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

    def __repr__(self) -> str:
        if self.upper == math.inf:
            verdict = "infinite" if self.lower == math.inf else "not proved finite"
            return (
                f"RelativeWorstCase({verdict} at slack={self.slack:.6g}; "
                f"a slack of {_enough(self.least_slack)} would do)"
            )
        note = "" if self.converged else ", wider than asked"
        bracket = bracket_text(self.lower, self.upper, 8)
        return (
            f"RelativeWorstCase(certified {bracket} of the oracle's cost{note}, "
            f"slack={round_up(self.slack)}, mean={self.mean:.6g})"
        )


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

    It holds for the same laws as `worst_case`. Outliers can carry the order off even when future
    demand is certain and the oracle pays nothing, so some slack is usually needed. The default is
    1.01 times the least, in regret's units. With less than the least, ρ is infinite, and the
    result says which slack would do.

    The bracket's width is at most `rtol` of ρ, or of 0.01 if ρ is smaller: by default 1e-6 where
    P can be computed exactly, and 1e-3 for general weights.
    """
    setting = (check_policy(policy), *check_setting(d, problem), absolute.check_rtol(rtol))
    return certify(*setting, progress, slack)


def certify(
    policy: Policy,
    d: Floats,
    problem: Newsvendor,
    rtol: float | None,
    progress: Progress | None,
    slack: float | None,
) -> RelativeWorstCase:
    """`relative_worst_case` for checked inputs. Its warnings point at its caller's caller."""
    unit, rule = unit_slack(slack, problem), checked_rule(policy, d, problem)
    ratio, rtol = rule_ratio(rule, d, problem.q, unit, rtol, progress)
    lower, upper = float(ratio["lower"]), float(ratio["upper"])
    least, used = (float(slack_in_units(ratio[name], problem)) for name in ("least", "slack"))
    mean, past_means = branches.adversary(d, ratio["side"], ratio["x"], *problem.support)
    converged = bool(within(lower, upper, rtol))
    slack = used if slack is None else _checks.number(slack, "slack")
    if not converged and upper == math.inf:
        warnings.warn(
            f"a slack of {slack:.6g} is too near the least to tell whether it suffices; "
            f"{_enough(least)} would do",
            WideBracketWarning,
            stacklevel=3,
        )
    elif not converged:
        absolute.warn_wide(lower, upper, problem.q, stacklevel=4)
    return RelativeWorstCase(
        lower, upper, slack, least, mean, past_means, converged, policy, d.copy(), problem
    )


def rule_ratio(
    rule: Rule,
    d: Floats,
    q: float,
    slack: float | None = None,
    rtol: float | None = None,
    progress: Progress | None = None,
) -> tuple[np.void, float]:
    """ρ on the unit problem as a `RATIO` record, and the `rtol` that applied; it does not warn."""
    _check_q(q)
    used = absolute.used_dissimilarities(rule, d)
    if rank := rule.single_rank:
        rtol, sizes, ranks = rtol or EXACT_RTOL, np.array([used.size]), np.array([rank])
        return prefix_rank_ratios(used, sizes, ranks, q, slack, rtol, progress)[0], rtol
    rtol, thorough = absolute.effort(rule, rtol, EXACT_RTOL)
    ratios = np.zeros(1, RATIO)
    if _start(ratios[0], least_slack(rule, d, q), slack):
        series = near_zero.series(rule, d)
        evaluate = partial(_error_chance, quickest(rule, thorough), d, thorough, series)
        if used.size > _MANY:
            evaluate = partial(_capped, evaluate, rule, _unreached(rule, d))
        sizes, finest, slacks = np.array([used.size]), rule.finest(thorough), ratios["slack"].copy()
        peaks = maximize(evaluate, used, sizes, q, 0.999 * rtol, finest, progress, slacks=slacks)
        _finish(ratios[0], peaks[0])
    return ratios[0], rtol


def _unreached(rule: Rule, d: Floats) -> Floats:
    """For each side, an x below which the samples cause an error with a negligible chance."""
    return np.array([window(rule, d, side, _NEGLIGIBLE)[0] for side in (TOO_LITTLE, TOO_MUCH)])


def _capped(
    evaluate: Evaluator,
    rule: Rule,
    unreached: Floats,
    search: Ints,
    side: Ints,
    x: Floats,
    tolerance: Floats,
) -> tuple[Floats, Floats]:
    """P's rounding grows with the samples, and near x = 0 the ratio magnifies it."""
    ends = np.where(side == TOO_LITTLE, rule.bottom, rule.top)
    low, high, rows = ends * (1 - 4 * EPS), ends * (1 + 4 * EPS) + _NEGLIGIBLE, x >= unreached[side]
    low[rows], high[rows] = evaluate(search[rows], side[rows], x[rows], tolerance[rows])
    return low, high


def _error_chance(
    rule: Evaluates,
    d: Floats,
    thorough: bool,
    series: near_zero.Series | None,
    _: Ints,
    side: Ints,
    x: Floats,
    tolerance: Floats,
) -> tuple[Floats, Floats]:
    if series is None:
        return branches.error_chance(rule, d, side, x, tolerance, thorough)
    low, high = series.bracket(side, x)
    tolerance = np.where(high - low < tolerance, 1.0, tolerance)
    least, most = branches.error_chance(rule, d, side, x, tolerance, thorough)
    return np.maximum(low, least), np.minimum(high, most)


def prefix_rank_ratios(
    d: Floats,
    sizes: Ints,
    ranks: Ints,
    q: float,
    slack: float | None = None,
    rtol: float = EXACT_RTOL,
    progress: Progress | None = None,
) -> NDArray[np.void]:
    """`RATIO` records for rank `ranks[j]` of the first `sizes[j]` samples, for all j at once."""
    _check_q(q)
    d = d[: sizes.max()]
    if d.min() == d.max():
        return rank_ratios(sizes, ranks, d[0], q, slack, rtol)
    d, ratios = np.minimum(d, 1.0), np.zeros(sizes.size, RATIO)
    for j, (n, rank) in enumerate(zip(sizes.tolist(), ranks.tolist(), strict=True)):
        coins, peaks = one_rank.prepare(np.sort(d[:n])), np.zeros(1, PEAK)
        if _start(ratios[j], rank_least_slack(coins, rank, q), slack):
            maximize_rank(coins, rank, q, np.array([ratios[j]["slack"]]), 0.999 * rtol, peaks)
            _finish(ratios[j], peaks[0])
        if progress is not None:
            progress(j + 1, sizes.size)
    return ratios


def within(lower: Floats | float, upper: Floats | float, rtol: Floats | float) -> NDArray[np.bool_]:
    """Whether brackets on ρ are as narrow as `rtol` asks. One that is surely infinite is."""
    return np.less_equal(upper, lower + rtol * np.maximum(lower, SMALL_RATIO))


def unit_slack(slack: float | None, problem: Newsvendor) -> float | None:
    """The user's slack, checked, on the unit problem."""
    if slack is None:
        return None
    # Past 2 nothing changes, since no regret reaches 1.
    return min(_checks.non_negative(slack, "slack") / problem.scale * (1 - 4 * EPS), 2.0)


def slack_in_units(slack: ArrayLike, problem: Newsvendor) -> Floats:
    """Slacks on the unit problem in regret's units, rounded up so that they still do."""
    return np.multiply(slack, problem.scale * (1 + 16 * EPS))


def _enough(least: float) -> str:
    return round_up(MARGIN * least, 3)


def _check_q(q: float) -> None:
    if 1 - q < _LEAST_EDGE:
        raise ValueError(
            f"q is within {_LEAST_EDGE:g} of 1, so the oracle's cost is lost in its rounding"
        )


def _start(ratio: np.void, least: LeastSlack, slack: float | None) -> bool:
    """Record the slacks, and return whether ρ is known to be finite; if not, that is all."""
    lower, upper, side = least
    slack = MARGIN * upper if slack is None else slack
    ratio["least"], ratio["side"], ratio["slack"] = upper, side, slack
    if slack < upper:
        ratio["lower"], ratio["upper"] = math.inf if slack < lower or slack == 0 else 0.0, math.inf
    return slack >= upper


def _finish(ratio: np.void, peak: np.void) -> None:
    for name in ("lower", "upper", "side", "x"):
        ratio[name] = peak[name]
