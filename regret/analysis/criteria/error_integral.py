"""A certified bracket on ∫₀¹ H(x) dx, the chance of erring against a uniform future."""

import math
from functools import partial

import numpy as np

from regret._checks import Floats
from regret._compile import kernel
from regret.analysis import branches
from regret.analysis.branches import TOO_LITTLE, Evaluates
from regret.analysis.criteria.gauss import ABOVE, BELOW, FINE, SMALL, Bracket, Window, integrate
from regret.analysis.one_rank.chance import Chances, SortedSamples, sort_samples, sorted_chance_at
from regret.analysis.rounded import quickest
from regret.policies import Rule
from regret.policies.parts import Thresholds
from regret.tails.base import EPS
from regret.tails.binomial import tail_and_slope


def error_integral(rule: Rule, d: Floats, side: int, tolerance: float) -> Bracket:
    """Bounds that always hold, and are `tolerance` apart unless the work stands in the way."""
    rule, d = rule.on_used(), d[rule.used]
    if not rule.parts or (rule.counts_only and d.min() == d.max()):
        return _of_ranks(rule, min(d.max(initial=0.0), 1.0), side)
    if rank := rule.single_rank:
        return _of_one_rank(rank if side == TOO_LITTLE else d.size + 1 - rank, d, tolerance)
    ends = (rule.bottom, 1 - rule.top) if side == TOO_LITTLE else (rule.top, 1 - rule.bottom)
    return rule_integral(quickest(rule), partial(window, rule, d, side), ends, d, side, tolerance)


def rule_integral(
    rule: Evaluates, window_at: Window, ends: Bracket, d: Floats, side: int, tolerance: float
) -> Bracket:
    """`gauss.integrate` on anything that evaluates P."""
    evaluate = partial(_evaluate, rule, d, side)
    return integrate(evaluate, rule.finest(), window_at, ends, np.sort(1 - d), tolerance)


def _of_one_rank(need: int, d: Floats, tolerance: float) -> Bracket:
    d, n, level = np.minimum(np.sort(d), 1.0), d.size, float(need)
    ones, error, farthest = np.ones(n), min(tolerance / 4, FINE), float(d[-1])
    outside = error / (2 * n + 4)
    # If H all but rises from 0 to 1 before the first kink, there is a closed form.
    if (
        n > SMALL
        and _settled(ones, d, 0.0, level, False, outside)
        and _settled(ones, d, 1 - farthest, level, True, outside)
    ):
        value = 1 - need * (1 - farthest ** (n + 1)) / (n + 1) + float(d.mean()) * (1 - farthest**n)
        return value - error - 64 * EPS, value + error + 64 * EPS
    evaluate = partial(_evaluate_rank, sort_samples(d), need, tolerance / 100)
    window_at = partial(_window, ones, d, level, level)
    return integrate(evaluate, 0.0, window_at, (0.0, 1.0), 1 - d[::-1], tolerance)


def window(rule: Rule, d: Floats, side: int, outside: float) -> Bracket:
    """Points before and after which each part errs with a chance within `outside` of 0 and 1."""
    start, stop = 1.0, 0.0
    for part in rule.parts:
        if not isinstance(part, Thresholds):
            return 0.0, 1.0
        needed = part.needed(side == TOO_LITTLE)
        unit = float(part.weights[0])
        first, last = _window(
            part.weights / unit, d[part.samples], needed.min() / unit, needed.max() / unit, outside
        )
        start, stop = min(start, first), max(stop, last)
    return start, max(start, stop)


def _of_ranks(rule: Rule, zeta: float, side: int) -> Bracket:
    value, error = rule.bottom if side == TOO_LITTLE else rule.top, 0.0
    for part in rule.parts:
        assert isinstance(part, Thresholds)
        for rank, share in zip(part.thresholds.tolist(), part.shares.tolist(), strict=True):
            rank = rank if side == TOO_LITTLE else rule.size + 1 - rank
            integral, rounding = equal_rank_integral(rule.size, rank, zeta)
            value, error = value + share * integral, error + share * rounding + 4 * EPS
    return max(value - error, 0.0), min(value + error, 1.0)


@kernel
def equal_rank_integral(n: int, rank: int, zeta: float) -> tuple[float, float]:
    """1 − E[(U − ζ)⁺] for U the `rank`-th of n uniform numbers, and its error."""
    mean = rank / (n + 1)
    if zeta == 0:
        return 1 - mean, 0.0
    under, _, error = tail_and_slope(n, rank, zeta)
    biased, _, more = tail_and_slope(n + 1, rank + 1, zeta)
    return 1 - mean * (1 - biased) + zeta * (1 - under), error * under + more * biased + 4 * EPS


@kernel
def _window(weights: Floats, d: Floats, least: float, most: float, outside: float) -> Bracket:
    """For thresholds from `least` to `most`. H rises, so any settled x will do."""
    ends = np.empty(2)
    for end in range(2):
        proved, doubtful = float(end), float(1 - end)
        for _ in range(5 + int(math.log2(weights.size)) // 2):
            x = (proved + doubtful) / 2
            if _settled(weights, d, x, most if end else least, end == 1, outside):
                proved = x
            else:
                doubtful = x
        ends[end] = proved
    return ends[0], ends[1]


@kernel
def _settled(
    weights: Floats, d: Floats, x: float, threshold: float, reached: bool, outside: float
) -> bool:
    """Whether it is `reached` at x, or not, but for a chance of `outside`; no weight is above 1."""
    n, mean, variance = weights.size, 0.0, 0.0
    for i in range(n):
        p = min(x + d[i], 1.0)
        mean += weights[i] * p
        variance += weights[i] * weights[i] * p * (1 - p)
    distance = (mean - threshold if reached else threshold - mean) - 1e-6 - 1e-9 * n
    if distance <= 0:
        return False
    # Bernstein's exponent, and Hoeffding's relative entropy.
    share, rest = threshold + (distance if reached else -distance), n - threshold
    entropy = threshold * math.log(threshold / share)
    entropy += rest * math.log(rest / (n - share)) if rest > 0 else 0.0
    return max(distance**2 / (2 * (variance + distance / 3)), entropy) >= -1.001 * math.log(outside)


def _evaluate(rule: Evaluates, d: Floats, side: int, nodes: np.ndarray) -> None:
    low, high = np.empty((2, nodes.size))
    for rows in branches.row_blocks(nodes.size, d.size):
        p = _chances(d, side, nodes[rows])
        low[rows], high[rows] = rule.probability(p, nodes["tolerance"][rows])
    sides, sizes = np.full(nodes.size, side), np.full(nodes.size, 2 * d.size)
    nodes["low"], nodes["high"] = branches.orient(low, high, sides, sizes)


@kernel
def _evaluate_rank(ordered: SortedSamples, need: int, tolerance: float, nodes: np.ndarray) -> None:
    """Here the lower path holds the samples that clip back, so that they reach 1 at `stop`."""
    rounding = 2 * EPS * (ordered.samples.d.size + 1)  # of the nodes
    for i in range(nodes.size):
        node = nodes[i]
        clip = node["stop"] if node["path"] == ABOVE else node["start"]
        cap = 1 - node["stop"] if node["path"] == BELOW else 1.0
        low, high, _ = sorted_chance_at(ordered, need, Chances(node["x"], clip, cap), tolerance)
        node["low"] = low - rounding
        node["high"] = high + rounding


@kernel
def _chances(d: Floats, side: int, nodes: np.ndarray) -> Floats:
    """As `branches.past_cdfs`, along each node's path; the lower one is a chord."""
    p = np.empty((nodes.size, d.size))
    for row in range(nodes.size):
        x, start, stop = nodes[row]["x"], nodes[row]["start"], nodes[row]["stop"]
        to_go = (stop - x) / (stop - start) if nodes[row]["path"] == BELOW else 0.0
        for i in range(d.size):
            kink = 1 - d[i]
            tempting = min(x + d[i], 1.0) if kink >= stop else 1 - max(kink - start, 0.0) * to_go
            p[row, i] = tempting if side == TOO_LITTLE else 1 - tempting
    return p
