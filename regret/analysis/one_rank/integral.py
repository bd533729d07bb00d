"""∫₀¹ H for one rank: in closed form where there is one, and otherwise by quadrature.

Sample i is tempting at x when Uᵢ − dᵢ ≤ x, for independent uniform Uᵢ. So the integral is
1 − E[X⁺], where X is the `need`-th smallest of the Uᵢ − dᵢ. See docs/service-level.md.
"""

import math
from functools import partial

import numpy as np

from regret._checks import Floats
from regret._compile import inner, kernel
from regret.analysis.integral.gauss import ABOVE, BELOW, FINE, SMALL, gauss_rules, integrate
from regret.analysis.integral.window import Bracket, settled, threshold_window
from regret.analysis.one_rank.chance import Chances, SortedSamples, sort_samples, sorted_chance_at
from regret.tails.base import EPS
from regret.tails.binomial import tail_and_slope

_LANES = 96  # nodes that go through the recursion together
_MOST_STEPS = 16_000  # of that recursion, for it to be quicker than power sums


def rank_integral(need: int, d: Floats, tolerance: float) -> Bracket:
    """Bounds that are `tolerance` apart, for the chance that `need` samples are tempting."""
    d = np.sort(d)
    low, high = _quick_integral(need, d, tolerance, gauss_rules())
    if low <= high:
        return low, high
    ordered = sort_samples(d)
    d = ordered.samples.d
    evaluate = partial(_evaluate, ordered, need, tolerance / 100)
    window_at = partial(threshold_window, np.ones(d.size), d, float(need), float(need))
    return integrate(evaluate, 0.0, window_at, (0.0, 1.0), 1 - d[::-1], tolerance)


@kernel
def equal_rank_integral(n: int, need: int, zeta: float) -> Bracket:
    """The same when all `n` samples are at `zeta` ≤ 1: X + ζ has a Beta law."""
    mean = need / (n + 1)
    value = 1 - mean
    error = 4 * EPS
    if zeta > 0:
        under, _, under_error = tail_and_slope(n, need, zeta)
        biased, _, biased_error = tail_and_slope(n + 1, need + 1, zeta)
        value = 1 - mean * (1 - biased) + zeta * (1 - under)
        error += under_error * under + biased_error * biased + 4 * EPS
    return max(value - error, 0.0), min(value + error, 1.0)


@kernel
def _quick_integral(need: int, d: Floats, tolerance: float, rules: Floats) -> Bracket:
    """For sorted `d`, which is overwritten; an empty bracket if no quick way applies."""
    n = d.size
    total = 0.0
    for i in range(n):
        d[i] = min(d[i], 1.0)
        total += d[i]
    ones = np.ones(n)
    level = float(need)
    farthest = d[-1]

    # If H all but rises from 0 to 1 before the first kink, there is a closed form.
    error = min(tolerance / 4, FINE)
    outside = error / (2 * n + 4)
    rises_early = settled(ones, d, 1 - farthest, level, 1.0, outside)
    if n > SMALL and rises_early and settled(ones, d, 0.0, level, -1.0, outside):
        wrapped = math.pow(farthest, float(n))
        value = 1 - need * (1 - wrapped * farthest) / (n + 1) + total / n * (1 - wrapped)
        error += EPS * (64 + total)
        return value - error, value + error
    if n * min(need, n + 1 - need) > _MOST_STEPS:
        return 1.0, 0.0

    error = min(tolerance / 4, FINE) if n <= SMALL else tolerance / 4
    start, stop = threshold_window(ones, d, level, level, error / 2)
    value, nodes = _kink_to_kink(need, d, (start, stop), error / 2, rules)
    value += 1 - stop
    error += 16 * EPS * (n + nodes + 8)
    return max(value - error, 0.0), min(value + error, 1.0)


@inner
def _kink_to_kink(
    need: int, d: Floats, ends: Bracket, density: float, rules: Floats
) -> tuple[float, int]:
    """Gauss-Legendre's sum between the `ends`, right to `density` a unit of length; and its nodes.

    No k-th derivative of H is above (2n)ᵏ / 2, so m nodes on a length h are right to
    (π/4) (nh/2)²ᵐ / (2m)! a unit of length.
    """
    start, last = ends
    x = np.zeros(_LANES)
    weights = np.zeros(_LANES)
    law = np.empty((min(need, d.size + 1 - need), _LANES))
    moving = d.size  # the samples whose kink is past `start`
    total = 0.0
    count = 0
    while start < last:
        while moving > 0 and 1 - d[moving - 1] <= start:
            moving -= 1
        stop = min(last, start + 24 / d.size)  # so that the largest rule is always enough
        if moving > 0:
            stop = min(stop, 1 - d[moving - 1])
        growth = (moving * (stop - start) / 2) * (moving * (stop - start) / 2)
        error = 0.79 * growth / 2
        nodes = 1
        while error > density and 2 * nodes <= moving and nodes < len(rules) - 1:
            nodes += 1
            error *= growth / (2 * nodes * (2 * nodes - 1))
        for j in range(nodes):
            x[count % _LANES] = start + (stop - start) * rules[nodes, 0, j]
            weights[count % _LANES] = (stop - start) * rules[nodes, 1, j]
            count += 1
            if count % _LANES == 0 or (stop == last and j == nodes - 1):
                total += _weighted_chances(need, d, x[: (count - 1) % _LANES + 1], weights, law)
        start = stop
    return total, count


@inner
def _weighted_chances(need: int, d: Floats, x: Floats, weights: Floats, law: Floats) -> float:
    """Σ `weights` · H(`x`), by the recursion on the rarer outcome."""
    counts_tempting = len(law) == need
    hit = np.empty(x.size)
    for k in range(len(law)):
        for lane in range(x.size):
            law[k, lane] = 0.0 if k else 1.0
    for i in range(d.size):
        for lane in range(x.size):
            tempting = min(x[lane] + d[i], 1.0)
            hit[lane] = tempting if counts_tempting else 1 - tempting
        for k in range(min(i + 1, len(law) - 1), 0, -1):
            here = law[k]
            below = law[k - 1]
            for lane in range(x.size):
                here[lane] += hit[lane] * (below[lane] - here[lane])
        for lane in range(x.size):
            law[0, lane] -= hit[lane] * law[0, lane]
    total = 0.0
    for lane in range(x.size):
        few = 0.0
        for k in range(len(law)):
            few += law[k, lane]
        total += weights[lane] * (1 - few if counts_tempting else few)
    return total


@kernel
def _evaluate(ordered: SortedSamples, need: int, tolerance: float, nodes: np.ndarray) -> None:
    """Here the lower path holds the samples that clip back, so that they reach 1 at `stop`."""
    rounding = 2 * EPS * (ordered.samples.d.size + 1)  # of the nodes
    for i in range(nodes.size):
        node = nodes[i]
        clip = node["stop"] if node["path"] == ABOVE else node["start"]
        cap = 1 - node["stop"] if node["path"] == BELOW else 1.0
        low, high, _ = sorted_chance_at(ordered, need, Chances(node["x"], clip, cap), tolerance)
        node["low"] = low - rounding
        node["high"] = high + rounding
