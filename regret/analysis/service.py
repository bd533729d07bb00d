"""The service level: the chance that the order covers the next demand."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats
from regret._results import WideBracketWarning, round_down, round_up
from regret.analysis import branches, kolmogorov
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.analysis.error_integral import error_integral, window
from regret.policies import Policy, Rule
from regret.policies.base import check_policy, check_setting, checked_rule
from regret.policies.parts import Thresholds
from regret.problem import Newsvendor
from regret.tails.base import EPS

EXACT_TOLERANCE = 1e-6
GENERAL_TOLERANCE = 1e-4

_MOST_JOINED_SAMPLES = 16
_STEPS = 256

Bracket = tuple[float, float]


@dataclass(frozen=True, eq=False)
class ServiceLevel:
    """The order covers the next demand with a chance of `at_least`, whatever the laws.

    If the future's law has no atoms, the chance is `at_most`. Both are proved, and some laws come
    within `error` of each. `converged` is false if `error` is more than was asked for.
    """

    at_least: float
    at_most: float
    error: float
    converged: bool
    randomized: bool
    policy: Policy
    d: Floats
    problem: Newsvendor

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
    most = most_service(rule, d, tolerance, randomized)
    error = max(least[1] - least[0], most[1] - most[0])
    if error > tolerance:
        warnings.warn(
            f"the requested width is out of reach; both bounds are valid, and within {error:.1e}",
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
    kolmogorov.used_dissimilarities(rule, d)
    tolerance = tolerance or default_tolerance(rule)
    if randomized or rule.single_rank:
        return error_integral(rule, d, side, tolerance)
    if (rule.bottom if side == TOO_LITTLE else rule.top) > 0:
        return 1.0, 1.0
    extremes = _extremes(rule, side)
    if len(extremes) > 1 and rule.used.size <= _MOST_JOINED_SAMPLES:
        extremes, d = [_joined(extremes, rule, side)], d[rule.used]
    if len(extremes) > 1:
        return _any_of(extremes, rule, d, side, tolerance)
    return error_integral(extremes[0], d, side, tolerance) if extremes else (0.0, 0.0)


def _extremes(rule: Rule, side: int) -> list[Rule]:
    """For each part, the one of its rules that is the first to err on `side`."""
    if len(rule.parts) == 1 and rule.parts[0].shares.size == 1 and not rule.end_share:
        return [rule]
    rules = []
    for part in rule.parts:
        if isinstance(part, Thresholds):
            first = part.thresholds.min() if side == TOO_LITTLE else part.thresholds.max()
            part = replace(part, thresholds=np.array([first]))
        rules.append(Rule(rule.size, (replace(part, shares=np.ones(1)),)))
    return rules


def _joined(extremes: list[Rule], rule: Rule, side: int) -> Rule:
    """The lowest or highest of the orders, as one counting function of the samples used."""
    size = rule.used.size
    demands = 1.0 - (np.arange(2**size)[:, None] >> np.arange(size)[::-1] & 1)
    parts = (
        replace(e.parts[0], samples=rule.used.searchsorted(e.parts[0].samples)) for e in extremes
    )
    at_or_below = np.array([part.orders(demands) == 0 for part in parts])
    return Rule.counting(at_or_below.any(axis=0) if side == TOO_LITTLE else at_or_below.all(axis=0))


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
