"""The guarantee of conformal prediction beyond exchangeability, as a bound on the service level."""

import numpy as np
from numpy.typing import ArrayLike

from regret.policies.base import Policy, check_policy, check_setting, checked_rule
from regret.policies.parts import Thresholds
from regret.problem import TIE_RTOL, Newsvendor


def conformal(policy: Policy, d: ArrayLike, problem: Newsvendor) -> float:
    """A lower bound on the service level of a weighted quantile: (τW − 2 Σ wᵢdᵢ) / (W + 1).

    It is that of Barber, Candès, Ramdas and Tibshirani (2023), for the level τ and weights scaled
    to a largest of 1, which sum to W. They take the samples as independent and `d` as distances in
    total variation. `service_level` gives the exact worst case, which is never lower.
    """
    d, problem = check_setting(d, problem)
    rule = checked_rule(check_policy(policy), d, problem)
    if rule.bottom > 0 or not rule.parts:
        return float(rule.bottom == 0)
    part = rule.parts[0]
    if len(rule.parts) > 1 or not isinstance(part, Thresholds):
        raise ValueError("the conformal bound needs a policy with one set of weights")
    threshold, total = int(part.thresholds.min()), int(part.weights.sum())
    level = threshold / total
    if (threshold - 1) / total < problem.q * (1 - TIE_RTOL / 2) <= level * (1 + TIE_RTOL):
        level = min(level, problem.q)  # the q-quantile itself, as the paper has it
    weights = part.weights / part.weights[0]
    lost = 2 * float(weights @ np.minimum(d[part.samples], 1.0))
    return max(float((level * weights.sum() - lost) / (weights.sum() + 1)) - TIE_RTOL, 0.0)
