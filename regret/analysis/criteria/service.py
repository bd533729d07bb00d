"""The service level: the chance that the order covers the next demand."""

import warnings
from dataclasses import dataclass
from decimal import ROUND_FLOOR
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats
from regret._results import Progress, Result, WideBracketWarning, round_down, round_up
from regret.analysis import branches
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.analysis.criteria import absolute
from regret.analysis.criteria.error_integral import error_integral, rule_integral, window
from regret.analysis.criteria.extremes import first_to_err, join
from regret.analysis.criteria.gauss import Bracket
from regret.policies import Policy, Rule
from regret.policies.base import check_policy, check_setting, checked_rule
from regret.problem import Newsvendor
from regret.tails.base import EPS

EXACT_TOLERANCE = 1e-6
GENERAL_TOLERANCE = 1e-4

_STEPS = 256


@dataclass(frozen=True, eq=False)
class ServiceLevel(Result):
    """The order covers the next demand with a chance of `at_least`, whatever the laws.

    If the future's law has no atoms, the chance is `at_most`. Both are proved, and some laws come
    within `error` of each. `converged` is false if `error` is more than was asked for.

    `future` and `past` are laws that attain `at_least`. A mean of several orders does better
    against these, and comes down to `at_least` as the same laws are crowded towards the top.
    """

    at_least: float
    at_most: float
    error: float
    converged: bool
    randomized: bool
    policy: Policy
    d: Floats
    problem: Newsvendor

    rounding = ROUND_FLOOR

    @property
    def future(self) -> Any:
        """The uniform law on the support, as a SciPy distribution."""
        from scipy.stats import uniform

        return uniform(self.problem.support[0], self.problem.width)

    @property
    def past(self) -> list[Any]:
        """For each sample, `future` shifted down by its dissimilarity."""
        from regret.analysis.known_laws.laws import shifted

        future = self.future
        return [shifted(future, distance) for distance in self.d.tolist()]

    def __float__(self) -> float:
        return self.at_least

    def __repr__(self) -> str:
        note = "" if self.converged else f", each within {round_up(self.error, 2)} of the truth"
        return (
            f"ServiceLevel(certified at least {round_down(self.at_least, 9)}, "
            f"at most {round_up(self.at_most, 9)} without atoms{note})"
        )


def service_level(
    policy: Policy,
    d: ArrayLike,
    problem: Newsvendor,
    *,
    tolerance: float | None = None,
    randomized: bool = False,
    progress: Progress | None = None,
) -> ServiceLevel:
    """The least and the most chance that the order covers the next demand, certified.

    The least is over all laws within `d`, bounded or not, and the most over those whose future has
    no atoms. Each is within `tolerance` of the truth: by default 1e-6 where P can be computed
    exactly, and 1e-4 for general weights.

    A mixture orders the mean of its orders, which in the worst case covers demand only as often as
    the lowest of them does. `randomized` is for drawing one of them instead.
    """
    d, problem = check_setting(d, problem)
    if tolerance is not None and not 0 < (tolerance := _checks.number(tolerance, "tolerance")) < 1:
        raise ValueError(f"tolerance must lie strictly between 0 and 1, not {tolerance:g}")
    rule = checked_rule(check_policy(policy), d, problem)
    tolerance = tolerance or default_tolerance(rule)
    least = least_service(rule, d, tolerance, randomized)
    if progress is not None:
        progress(1, 2)
    most = most_service(rule, d, tolerance, randomized)
    if progress is not None:
        progress(2, 2)
    error = max(least[1] - least[0], most[1] - most[0])
    if error > tolerance:
        mixed = len(rule.parts) > 1 and not randomized
        cause = " for a mean of orders with different weights" * mixed
        warnings.warn(
            f"the requested width is out of reach{cause}; "
            f"both bounds are valid, and within {round_up(error, 2)} of the truth",
            WideBracketWarning,
            stacklevel=2,
        )
    return ServiceLevel(
        least[0], most[1], error, error <= tolerance, randomized, policy, d.copy(), problem
    )


def least_service(
    rule: Rule, d: Floats, tolerance: float | None = None, randomized: bool = False
) -> Bracket:
    """A bracket on the least service level; its lower end is the guarantee. It does not warn."""
    low, high = _error(rule, d, TOO_LITTLE, tolerance, randomized)
    return _without_drift(rule, d) or (max(1 - high - EPS, 0.0), min(1 - low + EPS, 1.0))


def most_service(
    rule: Rule, d: Floats, tolerance: float | None = None, randomized: bool = False
) -> Bracket:
    """A bracket on the most service level without atoms; its upper end is the guarantee."""
    return _without_drift(rule, d) or _error(rule, d, TOO_MUCH, tolerance, randomized)


def default_tolerance(rule: Rule) -> float:
    return GENERAL_TOLERANCE if not rule.counts_only and rule.finest() else EXACT_TOLERANCE


def _without_drift(rule: Rule, d: Floats) -> Bracket | None:
    """rank / (n + 1) to the nearest float, so that 19 samples give 0.95 and not a hair less."""
    rank = rule.single_rank
    return None if not rank or d[rule.used].any() else (rank / (rule.used.size + 1),) * 2


def _error(rule: Rule, d: Floats, side: int, tolerance: float | None, randomized: bool) -> Bracket:
    """The chance of erring on `side`. A mean of orders errs whenever any one of them does."""
    absolute.used_dissimilarities(rule, d)
    tolerance = tolerance or default_tolerance(rule)
    if randomized or rule.single_rank:
        return error_integral(rule, d, side, tolerance)
    if (rule.bottom if side == TOO_LITTLE else rule.top) > 0:
        return 1.0, 1.0
    rule, d = rule.on_used(), d[rule.used]
    extremes = first_to_err(rule, side)
    if len(extremes) < 2:
        return error_integral(extremes[0], d, side, tolerance) if extremes else (0.0, 0.0)
    if (joined := join(extremes, side)) is None:
        return _any_of(extremes, rule, d, side, tolerance)

    def window_at(outside: float) -> Bracket:
        return window(rule, d, side, outside / len(extremes))

    return rule_integral(joined, window_at, (0.0, 1.0), d, side, tolerance)


def _any_of(extremes: list[Rule], rule: Rule, d: Floats, side: int, tolerance: float) -> Bracket:
    """Errors go together (Harris's inequality), so taking them as independent overstates them."""
    start, stop = window(rule, d, side, tolerance / len(extremes))
    x, sides = np.linspace(start, stop, _STEPS + 1)[1:], np.full(_STEPS, side)
    doubt, none = np.full(_STEPS, 10 * tolerance), np.ones(_STEPS)
    for extreme in extremes:
        none *= 1 - branches.error_chance(extreme, d, sides, x, doubt)[1]
    high = tolerance * start + (stop - start) * (1 - none.mean()) + 1 - stop + 1e-12
    low = max(error_integral(extreme, d, side, tolerance)[0] for extreme in extremes)
    return low, min(float(high), 1.0)
