"""Upper bounds that keep the exact reduction to a line search, and bound only the error chance H.

On a side with edge q or 1 − q, an order errs when the misleading samples hold a share `level` of
the weight. Hoeffding (1963) bounds that chance by exp(−2 nₑ (level − x − d̄)²), and Chernoff's
method by the weighted count's moment generating function. Every criterion rises with H, so either
bound, put in H's place, bounds the criterion.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # its optimizers load on first use
from numpy.typing import ArrayLike
from scipy.special import rel_entr

from regret._checks import Floats
from regret.analysis.criteria.base import Criterion
from regret.analysis.criteria.choice import choose
from regret.policies import Rule
from regret.policies.base import Policy, check_policy, check_setting, checked_rule
from regret.policies.parts import Thresholds
from regret.problem import TIE_RTOL, Newsvendor
from regret.tails.base import EPS

ROUNDING = 1 + 1e-9

_LEAST_X = 1e-30
_LEAST_CHANCE = 1e-300  # a bound that underflows to 0 would deny that an error can happen
_SHARE_RTOL = 1e-4
_MOST_INTERVALS = 2000


@dataclass(frozen=True)
class Samples:
    """`counts[i]` samples have weight `weights[i]`, at most 1, and dissimilarity `d[i]`."""

    weights: Floats
    d: Floats
    counts: Floats

    @cached_property
    def total(self) -> float:
        return float(self.counts @ self.weights)

    @cached_property
    def effective(self) -> float:
        """Kish's effective number of samples, nₑ = (Σw)² / Σw²."""
        return self.total**2 / float(self.counts @ self.weights**2)

    @cached_property
    def mean_d(self) -> float:
        return float(self.counts @ (self.weights * self.d)) / self.total


class Order(NamedTuple):
    """A quantile, drawn with chance `share`, that errs if `level` of the weight misleads."""

    share: float
    samples: Samples
    level: float


class Side(NamedTuple):
    """One way to err. With chance `end_share` the rule orders that end of the support anyway."""

    edge: float
    end_share: float
    orders: list[Order]

    @property
    def other_edge(self) -> float:
        """No more than 1 − edge, whatever the rounding of q."""
        return max(1 - self.edge - 2 * EPS, 0.0)


class Inequality(NamedTuple):
    """Bounds on one order's error chance H(x), and on the largest (edge − x) H(x)."""

    chance: Callable[[Order, Floats], Floats]
    peak: Callable[[Order, float], float]


def hoeffding(
    policy: Policy,
    d: ArrayLike,
    problem: Newsvendor,
    *,
    relative: bool = False,
    slack: float | None = None,
    confidence: float | str | None = None,
) -> float:
    """An upper bound on `worst_case`, from Hoeffding's inequality P ≤ exp(−2 nₑ (q − z − d̄)²).

    nₑ = (Σw)²/Σw² is the effective number of samples, and d̄ their weighted mean dissimilarity. At a
    confidence, each side gets half of the risk.

    Parameters
    ----------
    policy : Policy
        Any weighted quantile, or a mixture of them.
    d : array_like
        Each sample's Kolmogorov distance from the future law.
    problem : Newsvendor
    relative, slack, confidence
        The criterion, as in `compare`.

    Returns
    -------
    float
        In the costs' currency, or a share of the oracle's cost, which may be infinite.

    Examples
    --------
    >>> import regret
    >>> erm = regret.policies.ERM()
    >>> round(regret.bounds.hoeffding(erm, [0.02] * 100, regret.Newsvendor(q=0.9)), 4)
    0.0436
    """
    d, problem = check_setting(d, problem)
    asked = choose(problem, relative=relative, slack=slack, confidence=confidence)
    return _bound(HOEFFDING, policy, d, problem, asked)


def chernoff(
    policy: Policy,
    d: ArrayLike,
    problem: Newsvendor,
    *,
    relative: bool = False,
    slack: float | None = None,
    confidence: float | str | None = None,
) -> float:
    """An upper bound on `worst_case`, from the weighted count's moment generating function.

    It is never above `hoeffding`. For a share or at a confidence it takes the closed form
    exp(−W KL(q ‖ z + d̄)), with weights of at most 1 that sum to W, which is the same for ERM at
    equal dissimilarities.

    Parameters
    ----------
    policy, d, problem, relative, slack, confidence
        As for `hoeffding`.

    Returns
    -------
    float
        In the costs' currency, or a share of the oracle's cost, which may be infinite.

    Examples
    --------
    >>> import regret
    >>> erm = regret.policies.ERM()
    >>> round(regret.bounds.chernoff(erm, [0.02] * 100, regret.Newsvendor(q=0.9)), 4)
    0.0332
    """
    d, problem = check_setting(d, problem)
    asked = choose(problem, relative=relative, slack=slack, confidence=confidence)
    return _bound(CHERNOFF, policy, d, problem, asked)


def _bound(
    inequality: Inequality, policy: Policy, d: Floats, problem: Newsvendor, criterion: Criterion
) -> float:
    rule = checked_rule(
        check_policy(policy).at_slack(criterion.slack_in_units(problem)), d, problem
    )
    criterion = criterion.shared(d, problem.q, [rule])
    return criterion.unit(problem) * unit_bound(
        inequality, rule_sides(rule, d, problem.q), criterion
    )


def rule_sides(rule: Rule, d: Floats, q: float) -> list[Side]:
    too_little = Side(q, rule.bottom, [])
    too_much = Side(_upper_edge(q), rule.top, [])
    for part in rule.parts:
        if not isinstance(part, Thresholds):
            raise ValueError("concentration bounds need weights, and a counting function has none")
        pairs = np.column_stack([part.weights / part.weights[0], np.minimum(d[part.samples], 1)])
        pairs, counts = np.unique(pairs, axis=0, return_counts=True)
        samples = Samples(pairs[:, 0], pairs[:, 1], counts.astype(float))
        total = part.weights.sum()
        for threshold, share in zip(part.thresholds, part.shares, strict=True):
            reached = threshold / total
            missed = (threshold - 1) / total
            if missed - 2 * TIE_RTOL <= q <= reached + 2 * TIE_RTOL:
                reached = missed = q  # the q-quantile itself, as the textbook bound has it
            too_little.orders.append(Order(share, samples, reached - 4 * TIE_RTOL))
            too_much.orders.append(Order(share, samples, 1 - missed - 4 * TIE_RTOL))
    return [too_little, too_much]


def erm_sides(n: int, zeta: float, q: float) -> list[Side]:
    """ERM on `n` samples at `zeta`, without making an array of them."""
    samples = Samples(np.ones(1), np.array([min(zeta, 1.0)]), np.array([float(n)]))
    edges = (q, _upper_edge(q))
    return [Side(edge, 0.0, [Order(1.0, samples, edge - 4 * TIE_RTOL)]) for edge in edges]


def _upper_edge(q: float) -> float:
    """No less than overage / (underage + overage): near 1, q's rounding is much of 1 − q."""
    return 1 - q + 2 * EPS


def unit_bound(inequality: Inequality, sides: list[Side], criterion: Criterion) -> float:
    """A bound on `criterion`, on the unit problem."""
    if criterion.confidence is not None:
        risk = (1 - criterion.confidence) / 2
        bounds = [_at_confidence(inequality, side, risk, criterion.relative) for side in sides]
    elif criterion.relative:
        bounds = [_expected_share(inequality, side, criterion.slack or 0.0) for side in sides]
    else:
        bounds = [_expected_regret(inequality, side) for side in sides]
    return float(max(bounds) * ROUNDING)


def _expected_regret(inequality: Inequality, side: Side) -> float:
    peaks = (order.share * inequality.peak(order, side.edge) for order in side.orders)
    return side.end_share * side.edge + sum(peaks)


def _at_confidence(inequality: Inequality, side: Side, risk: float, relative: bool) -> float:
    """The regret of an order at the last x where any order errs with a chance of at most `risk`.

    That order loses at most edge − x for each unit of distance from the best one, while the best
    one pays at least (1 − edge) x for it.
    """
    # Of the orders on one set of weights, the one of the lowest level errs whenever another does.
    falling = sorted(side.orders, key=lambda order: -order.level)
    first_to_err = {id(order.samples): order for order in falling}.values()

    def excess(x: float) -> float:
        chances = (inequality.chance(order, np.array([x]))[0] for order in first_to_err)
        return math.log(max(sum(chances), _LEAST_CHANCE) / risk)

    x = 0.0
    if side.end_share == 0 and excess(0.0) < 0:
        x = side.edge
        if excess(side.edge) > 0:
            x = scipy.optimize.brentq(excess, 0.0, side.edge, xtol=1e-15)
        x = max(x - 4e-15, 0.0)
    if not relative:
        return side.edge - x
    return (side.edge - x) / (side.other_edge * x) if side.other_edge * x > 0 else math.inf


def _expected_share(inequality: Inequality, side: Side, slack: float) -> float:
    """The largest ((edge − x) H(x) − slack) / ((1 − edge) x), from H's bound at right ends."""

    def chance(x: Floats) -> Floats:
        chances = (order.share * inequality.chance(order, x) for order in side.orders)
        return np.maximum(side.end_share + sum(chances, np.zeros(x.shape)), _LEAST_CHANCE)

    def share(x: Floats, chances: Floats) -> Floats:
        return ((side.edge - x) * chances * ROUNDING - slack) / (side.other_edge * x)

    if side.other_edge == 0:
        return math.inf
    grid = side.edge * np.append(np.geomspace(_LEAST_X, 0.01, 30), np.linspace(0.02, 1, 50))[None]
    first = grid[0, :1]
    attained = settled = 0.0
    if side.edge * chance(first)[0] * ROUNDING > slack:  # it does not cover x below the grid
        if inequality is not CHERNOFF or not _vanishes_faster_than_x(side):
            return math.inf
        chances = sum(order.share * _divergence_chance(order, first)[0] for order in side.orders)
        settled = side.edge * chances / (side.other_edge * first[0])
    while grid.size:
        chances = chance(grid)
        attained = max(attained, share(grid, chances).max())
        bounds = share(grid[:, :-1], chances[:, 1:])
        rough = bounds > attained * (1 + _SHARE_RTOL) + 1e-12
        if rough.sum() > _MOST_INTERVALS:
            rough[:] = False
        settled = max(settled, bounds[~rough].max(initial=0.0))
        grid = np.linspace(grid[:, :-1][rough], grid[:, 1:][rough], 9, axis=1)
    return max(settled, attained)


def _vanishes_faster_than_x(side: Side) -> bool:
    """Whether `_divergence_chance` over x falls as x nears 0: it goes as x to the W · level."""
    return side.end_share == 0 and all(
        order.samples.mean_d == 0 and order.samples.total * order.level > 1.001
        for order in side.orders
    )


def _hoeffding_chance(order: Order, x: Floats) -> Floats:
    shortfall = np.maximum(order.level - x - order.samples.mean_d, 0.0)
    return np.exp(-2 * order.samples.effective * shortfall**2)


def _hoeffding_peak(order: Order, edge: float) -> float:
    certain = order.level - order.samples.mean_d  # from this x on, the bound is 1
    offset = edge - certain
    x = certain - (math.sqrt(offset**2 + 1 / order.samples.effective) - offset) / 2
    x = min(max(x, 0.0), edge)
    return (edge - x) * float(_hoeffding_chance(order, np.array(x)))


def _chernoff_chance(order: Order, x: Floats) -> Floats:
    return np.minimum(_divergence_chance(order, x), _hoeffding_chance(order, x))


def _divergence_chance(order: Order, x: Floats) -> Floats:
    """By Jensen's inequality a sample of weight w ≤ 1 counts as w samples of weight 1."""
    level = max(order.level, 0.0)
    mean = np.minimum(x + order.samples.mean_d, level)
    divergence = rel_entr(level, mean) + rel_entr(1 - level, 1 - mean)
    # The two terms nearly cancel, and many samples magnify what is lost.
    return np.exp(-order.samples.total * np.maximum(divergence - 4 * EPS, 0.0))


def _chernoff_peak(order: Order, edge: float) -> float:
    """Any tilt gives a bound whose logarithm is concave in x, so its maximum is found safely."""
    samples = order.samples
    step = 1e-13

    def log_bound(log_tilt: float) -> float:
        tilt = math.exp(log_tilt)
        loss = np.minimum(-np.expm1(-tilt * samples.weights), 1 - 1e-15)

        def slope(x: float) -> float:
            miss = np.maximum(1 - x - samples.d, 0.0)
            return float(samples.counts @ (loss * (miss > 0) / (1 - miss * loss))) - 1 / (edge - x)

        last = edge * (1 - 1e-12)
        if slope(0.0) <= 0 or slope(last) >= 0:
            x = 0.0 if slope(0.0) <= 0 else last
        else:
            x = scipy.optimize.brentq(slope, 0.0, last, xtol=step / 2)
        miss = np.maximum(1 - (edge if x == last else x) - step - samples.d, 0.0)
        exponent = (
            samples.counts @ np.log1p(-miss * loss) + tilt * (1 - order.level) * samples.total
        )
        return math.log(edge - x + step) + float(exponent)

    best = scipy.optimize.minimize_scalar(
        log_bound, bounds=(-12, 8), method="bounded", options={"xatol": 1e-4}
    )
    return min(math.exp(min(best.fun, 0.0)), _hoeffding_peak(order, edge))


HOEFFDING = Inequality(_hoeffding_chance, _hoeffding_peak)
CHERNOFF = Inequality(_chernoff_chance, _chernoff_peak)
