"""The range of x outside which H is all but 0 or 1, by Bernstein's and Hoeffding's inequalities."""

import math

from regret._checks import Floats
from regret._compile import inner, kernel
from regret.analysis.branches import TOO_LITTLE
from regret.policies import Rule
from regret.policies.parts import Thresholds

Bracket = tuple[float, float]


def window(rule: Rule, d: Floats, side: int, outside: float) -> Bracket:
    """Points before and after which each part errs with a chance within `outside` of 0 and 1."""
    start = 1.0
    stop = 0.0
    for part in rule.parts:
        if not isinstance(part, Thresholds):
            return 0.0, 1.0
        unit = float(part.weights[0])
        needed = part.needed(side == TOO_LITTLE) / unit
        first, last = threshold_window(
            part.weights / unit, d[part.samples], needed.min(), needed.max(), outside
        )
        start = min(start, first)
        stop = max(stop, last)
    return start, max(start, stop)


@kernel
def threshold_window(
    weights: Floats, d: Floats, least: float, most: float, outside: float
) -> Bracket:
    """For thresholds from `least` to `most`. H rises, so any settled x will do."""
    start = 0.0  # these two are proved
    stop = 1.0
    past_start = 1.0  # and these are not
    before_stop = 0.0
    for _ in range(5 + int(math.log2(weights.size)) // 2):
        x = (start + past_start) / 2
        if settled(weights, d, x, least, -1.0, outside):
            start = x
        else:
            past_start = x
        x = (before_stop + stop) / 2
        if settled(weights, d, x, most, 1.0, outside):
            stop = x
        else:
            before_stop = x
    return start, stop


@inner
def settled(
    weights: Floats, d: Floats, x: float, threshold: float, sign: float, outside: float
) -> bool:
    """Whether the sum at x is above `threshold`, or with a `sign` of −1 below, but for a chance of
    `outside`. No weight is above 1."""
    n = weights.size
    mean = variance = 0.0
    for i in range(n):
        p = min(x + d[i], 1.0)
        mean += weights[i] * p
        variance += weights[i] * weights[i] * p * (1 - p)
    distance = sign * (mean - threshold) - 1e-6 - 1e-9 * n
    if distance <= 0:
        return False
    bernstein = distance * distance / (2 * (variance + distance / 3))
    typical = threshold + sign * distance
    rest = n - threshold
    entropy = threshold * math.log(threshold / typical)
    entropy += rest * math.log(rest / (n - typical)) if rest > 0 else 0.0
    return max(bernstein, entropy) >= -1.001 * math.log(outside)
