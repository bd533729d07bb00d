"""Upper bounds that keep the exact reduction to a line search, and bound only the tail P."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar

from regret._checks import Floats
from regret.policies.base import Policy, check_policy, check_setting, checked_rule
from regret.policies.parts import Thresholds
from regret.problem import TIE_RTOL, Newsvendor
from regret.tails.base import EPS

_ROUNDING = 1 + 1e-9


@dataclass(frozen=True)
class Samples:
    """`counts[i]` samples have weight `weights[i]` and dissimilarity `d[i]`."""

    weights: Floats
    d: Floats
    counts: Floats

    @property
    def total(self) -> float:
        return float(self.counts @ self.weights)


# (samples, edge, level) -> a bound on max (edge − x) · Pr[the tempting share of weight ≥ level]
SideBound = Callable[[Samples, float, float], float]


def hoeffding(policy: Policy, d: ArrayLike, problem: Newsvendor) -> float:
    """An upper bound on the worst case, from P ≤ exp(−2 nₑ (q − z − d̄)²).

    nₑ = (Σw)²/Σw² is the effective number of samples, and d̄ their weighted mean dissimilarity.
    """
    return _bound(hoeffding_side, policy, d, problem)


def chernoff(policy: Policy, d: ArrayLike, problem: Newsvendor) -> float:
    """An upper bound on the worst case, from the weighted count's moment generating function."""
    return _bound(chernoff_side, policy, d, problem)


def _bound(side_bound: SideBound, policy: Policy, d: ArrayLike, problem: Newsvendor) -> float:
    d, problem = check_setting(d, problem)
    rule, q = checked_rule(check_policy(policy), d, problem), problem.q
    too_little, too_much = rule.bottom * q, rule.top * _other_edge(q)
    for part in rule.parts:
        if not isinstance(part, Thresholds):
            raise ValueError("concentration bounds need weights, and a counting function has none")
        pairs = np.column_stack([part.weights / part.weights[0], np.minimum(d[part.samples], 1)])
        pairs, counts = np.unique(pairs, axis=0, return_counts=True)
        samples, total = Samples(pairs[:, 0], pairs[:, 1], counts.astype(float)), part.weights.sum()
        for threshold, share in zip(part.thresholds, part.shares, strict=True):
            reached, missed = threshold / total, (threshold - 1) / total
            if missed - 2 * TIE_RTOL <= q <= reached + 2 * TIE_RTOL:
                reached = missed = q  # the q-quantile itself, as the textbook bound has it
            too_little += share * side_bound(samples, q, reached - 4 * TIE_RTOL)
            too_much += share * side_bound(samples, _other_edge(q), 1 - missed - 4 * TIE_RTOL)
    return float(max(too_little, too_much) * problem.scale * _ROUNDING)


def unit_erm_bound(side_bound: SideBound, n: int, zeta: float, q: float) -> float:
    """The bound for ERM on `n` samples at `zeta`, without making an array of them."""
    samples = Samples(np.ones(1), np.array([min(zeta, 1.0)]), np.array([float(n)]))
    sides = (side_bound(samples, edge, edge - 4 * TIE_RTOL) for edge in (q, _other_edge(q)))
    return max(sides) * _ROUNDING


def _other_edge(q: float) -> float:
    """No less than overage / (underage + overage): near 1, q's rounding is much of 1 − q."""
    return 1 - q + 2 * EPS


def hoeffding_side(samples: Samples, edge: float, level: float) -> float:
    effective = samples.total**2 / float(samples.counts @ samples.weights**2)
    certain = level - float(samples.counts @ (samples.weights * samples.d)) / samples.total
    offset = edge - certain
    x = min(max(certain - (math.sqrt(offset**2 + 1 / effective) - offset) / 2, 0.0), edge)
    return (edge - x) * math.exp(-2 * effective * max(certain - x, 0.0) ** 2)


def chernoff_side(samples: Samples, edge: float, level: float) -> float:
    """Any tilt gives a bound whose logarithm is concave in x, so its maximum is found safely."""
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
            x = brentq(slope, 0.0, last, xtol=step / 2)
        miss = np.maximum(1 - (edge if x == last else x) - step - samples.d, 0.0)
        exponent = samples.counts @ np.log1p(-miss * loss) + tilt * (1 - level) * samples.total
        return math.log(edge - x + step) + float(exponent)

    best = minimize_scalar(log_bound, bounds=(-12, 8), method="bounded", options={"xatol": 1e-4})
    return min(math.exp(min(best.fun, 0.0)), hoeffding_side(samples, edge, level))
