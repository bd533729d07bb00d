"""The service level: the chance F(order) that the order covers the next demand.

The order falls short of the future's x-quantile with a chance of at most H(x), on the side where it
is too little. So the service level's mean is at least 1 − ∫₀¹ H, and it is at least x with a
confidence of 1 − H(x). A uniform future attains both. See docs/service-level.md.
"""

import warnings
from dataclasses import dataclass
from decimal import ROUND_FLOOR
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regret._checks import Floats, Ints
from regret._results import Progress, Result, WideBracketWarning, round_down, round_up
from regret.analysis import branches, two_tails
from regret.analysis.branches import BRACKET, TOO_LITTLE, TOO_MUCH, Records
from regret.analysis.criteria.base import (
    Criterion,
    all_equal,
    at_confidence,
    check_chance,
    check_flag,
    check_rtol,
    used_dissimilarities,
)
from regret.analysis.criteria.confidence import aim_at
from regret.analysis.extremes import Independent, first_to_err, join
from regret.analysis.integral.of_rule import error_integral, rule_integral
from regret.analysis.integral.window import Bracket, window
from regret.analysis.one_rank.integral import equal_rank_integral
from regret.analysis.one_rank.orders import EqualRanks, rank_orders, run
from regret.analysis.rule_orders import RuleOrders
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

    Attributes
    ----------
    at_least : float
        The guarantee, which is `float(result)`. `future` and `past` are laws that attain it. A mean
        of several orders comes down to it as those laws are crowded towards the top.
    at_most : float
        A bound on the other side, if the future's law has no atoms.
    error : float
        Some laws come within this of each bound.
    converged : bool
        False if `error` is more than was asked for.
    confidence : float or None
        If None, the bounds are on the mean over the samples. Otherwise each of them holds for this
        share of the samples' outcomes.
    randomized, policy, d, problem
        What was asked.
    """

    at_least: float
    at_most: float
    error: float
    converged: bool
    randomized: bool
    policy: Policy
    d: Floats
    problem: Newsvendor
    confidence: float | None = None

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
            f"at most {round_up(self.at_most, 9)} without atoms"
            f"{', each' * bool(self.confidence)}{at_confidence(self.confidence)}{note})"
        )


@dataclass(frozen=True)
class Shortfall(Criterion):
    """One less the least service level: its mean, or the level kept with `confidence`."""

    confidence: float | None = None
    randomized: bool = False

    service = True
    exact_rtol = EXACT_TOLERANCE
    general_rtol = GENERAL_TOLERANCE
    floor = 1.0  # so that `rtol` is an absolute width

    @property
    def name(self) -> str:
        return f"worst chance of running short{at_confidence(self.confidence)}"

    def search(
        self,
        rule: Rule,
        d: Floats,
        q: float,
        rtol: float | None = None,
        progress: Progress | None = None,
    ) -> np.void:
        rtol = rtol or default_tolerance(rule)
        return _as_shortfall(self.service_level(rule, d, TOO_LITTLE, rtol), rtol)

    def search_ranks(self, d: Floats, sizes: Ints, ranks: Ints, q: float, rtol: float) -> Records:
        if not all_equal(d):
            return super().search_ranks(d, sizes, ranks, q, rtol)
        pairs = zip(sizes.tolist(), ranks.tolist(), strict=True)
        return np.array([self.of_equal_rank(n, rank, d[0], rtol) for n, rank in pairs])

    def of_equal_rank(self, size: int, rank: int, zeta: float, rtol: float) -> np.void:
        """A `BRACKET` for a rank of any number of samples at the dissimilarity `zeta`."""
        zeta = min(float(zeta), 1.0)
        if self.confidence is not None:
            orders = EqualRanks((size, size), (rank, rank), zeta)
            return _as_shortfall(self._quantile(orders, TOO_LITTLE, rtol), rtol)
        if zeta == 0:
            return _as_shortfall((rank / (size + 1),) * 2, rtol)
        return _as_shortfall(_complement(equal_rank_integral(size, rank, zeta)), rtol)

    def service_level(self, rule: Rule, d: Floats, side: int, tolerance: float) -> Bracket:
        """A bracket on the least service level, or on the other `side` the most without atoms."""
        if self.confidence is None:
            mean = least_service if side == TOO_LITTLE else most_service
            return mean(rule, d, tolerance, self.randomized)
        used = used_dissimilarities(rule, d)
        if rank := rule.single_rank:
            found = self._quantile(rank_orders(used, rank, all_equal(used)), side, tolerance)
        else:
            orders = RuleOrders.of(rule, d, self.randomized, self.effort(rule, tolerance))
            found = self._quantile(orders, side, tolerance, orders.exact)
            if isinstance(orders.orders[side], Independent):  # it overstates the errors
                found = found[0], self._quantile(orders.swapped(), side, tolerance, False)[1]
        return found if side == TOO_LITTLE else _complement(found)

    def target(self, given: float | str, problem: Newsvendor, name: str = "target") -> float:
        """A service level, such as 0.85 or "85%"."""
        return check_chance(given, name)

    def unit_target(self, target: float, problem: Newsvendor) -> float:
        return 1 - target

    def _quantile(
        self, orders: two_tails.Orders, side: int, tolerance: float, exact: bool = True
    ) -> Bracket:
        """A bracket on the x at which H, on `side`, passes the risk."""
        assert self.confidence is not None
        risk = 1 - self.confidence
        ray = (1.0, two_tails.OFF) if side == TOO_LITTLE else (two_tails.OFF, 1.0)
        aim = aim_at(10 * tolerance, min(risk, self.confidence), exact)
        safe, unsafe = run(two_tails.crossing, orders, ray, 1.0, risk, aim)
        return max(safe, 0.0), 1.0 if unsafe < 0 else unsafe


def _as_shortfall(service: Bracket, rtol: float) -> np.void:
    found = np.zeros(1, BRACKET)[0]
    found["lower"] = 1 - service[1]
    found["upper"] = 1 - service[0]
    found["rtol"] = rtol
    return found


def _complement(chance: Bracket) -> Bracket:
    return max(1 - chance[1] - EPS, 0.0), min(1 - chance[0] + EPS, 1.0)


def service_level(
    policy: Policy,
    d: ArrayLike,
    problem: Newsvendor,
    *,
    tolerance: float | None = None,
    randomized: bool = False,
    confidence: float | str | None = None,
    progress: Progress | None = None,
) -> ServiceLevel:
    """The least and the most chance that the order covers the next demand, certified.

    The least is over all laws within `d`, bounded or not, and the most over those whose future has
    no atoms. The mean is the exact worst case of weighted conformal prediction (Barber, Candès,
    Ramdas and Tibshirani, 2023); at a confidence it is Wilks's tolerance limit, under drift.

    Parameters
    ----------
    policy : Policy
    d : array_like
        Each sample's Kolmogorov distance from the future law.
    problem : Newsvendor
    tolerance : float, optional
        How near the truth each bound is: by default 1e-6 where P can be computed exactly, and 1e-4
        for general weights.
    randomized : bool
        Whether a mixture draws one of its orders. Otherwise it orders their mean, which in the
        worst case covers demand only as often as the lowest of them does.
    confidence : float or str, optional
        0.95 or "95%": in place of the mean over the samples, the level that holds for that share of
        their outcomes.
    progress : callable, optional
        Called with (steps done, steps in all).

    Returns
    -------
    ServiceLevel

    Examples
    --------
    >>> import regret
    >>> problem = regret.Newsvendor(q=0.9)
    >>> d = regret.constant(0, 59)
    >>> regret.service_level(regret.policies.ERM(), d, problem).at_least
    0.9
    >>> largest = regret.policies.OrderStatistic(59)
    >>> round(regret.service_level(largest, d, problem, confidence=0.95).at_least, 4)
    0.9505
    """
    d, problem = check_setting(d, problem)
    tolerance = check_rtol(tolerance, "tolerance")
    confidence = None if confidence is None else check_chance(confidence, "confidence")
    criterion = Shortfall(confidence, check_flag(randomized, "randomized"))
    rule = checked_rule(check_policy(policy), d, problem)
    tolerance = tolerance or default_tolerance(rule)
    least = criterion.service_level(rule, d, TOO_LITTLE, tolerance)
    if progress is not None:
        progress(1, 2)
    most = criterion.service_level(rule, d, TOO_MUCH, tolerance)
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
    asked = criterion.randomized, policy, d.copy(), problem, confidence
    return ServiceLevel(least[0], most[1], error, error <= tolerance, *asked)


def least_service(
    rule: Rule, d: Floats, tolerance: float | None = None, randomized: bool = False
) -> Bracket:
    """A bracket on the least service level; its lower end is the guarantee. It does not warn."""
    return _without_drift(rule, d) or _complement(
        _error(rule, d, TOO_LITTLE, tolerance, randomized)
    )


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
    if not rank or d[rule.used[0]] or d[rule.used].any():
        return None
    return (rank / (rule.used.size + 1),) * 2


def _error(rule: Rule, d: Floats, side: int, tolerance: float | None, randomized: bool) -> Bracket:
    """The chance of erring on `side`. A mean of orders errs whenever any one of them does."""
    used_dissimilarities(rule, d)
    tolerance = tolerance or default_tolerance(rule)
    if randomized or rule.single_rank:
        return error_integral(rule, d, side, tolerance)
    if (rule.bottom if side == TOO_LITTLE else rule.top) > 0:
        return 1.0, 1.0
    d = d[rule.used]
    rule = rule.on_used()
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
    x = np.linspace(start, stop, _STEPS + 1)[1:]  # H rises, so each step's right end bounds it
    tolerances = np.full(_STEPS, 10 * tolerance * len(extremes))
    any_errs = Independent(extremes, side)
    _, chances = branches.error_chance(any_errs, d, np.full(_STEPS, side), x, tolerances)
    high = tolerance * start + (stop - start) * chances.mean() + 1 - stop + 1e-12
    low = max(error_integral(extreme, d, side, tolerance)[0] for extreme in extremes)
    return low, min(float(high), 1.0)
