"""The ratio to the oracle's cost, for one rank at equal dissimilarities.

H′ is a Beta density, which is log-concave, so g is convex and then concave. The ratio therefore
has one peak, where a line from (0, slack) touches g, and one tangent certifies it.
See docs/relative-regret.md.
"""

import math
from typing import NamedTuple

import numpy as np

from regret._checks import Ints
from regret._compile import in_threads, inner, kernel
from regret.analysis.branches import BRACKET, Records, edge_of, needed
from regret.analysis.criteria.least_slack import MARGIN, TINY, end_regret
from regret.analysis.interval_bounds import cost_rounding
from regret.tails.base import EPS
from regret.tails.binomial import tail_and_slope

_ACCURATE = 1e-30  # `tail_and_slope` gives only upper bounds below this
_NEGLIGIBLE = 1e-25


class _Setting(NamedTuple):
    zeta: float
    q: float
    slack: float  # NaN for each size's default
    rtol: float


def rank_ratios(
    sizes: Ints, ranks: Ints, zeta: float, q: float, slack: float | None, rtol: float
) -> Records:
    """A `BRACKET` for rank `ranks[j]` (within 1..n) among n = `sizes[j]` samples."""
    ratios = np.zeros(sizes.size, BRACKET)
    setting = _Setting(min(float(zeta), 1.0), q, math.nan if slack is None else float(slack), rtol)

    def task(start: int, stop: int) -> None:
        rows = slice(start, stop)
        _fill_ratios(sizes[rows], ranks[rows], setting, ratios[rows])

    in_threads(task, sizes.size, 300 * np.sqrt(sizes).sum())
    return ratios


@kernel
def _fill_ratios(sizes: Ints, ranks: Ints, setting: _Setting, found: Records) -> None:
    q = setting.q
    for j in range(sizes.size):
        n = sizes[j]
        result = found[j]
        surely_needed = 0.0  # the lower end of the least slack
        for side in range(2):
            low, high = _small_tail(n, needed(n, ranks[j], side), setting.zeta)
            low, high = end_regret(q, side, low, high)
            result["least"] = max(result["least"], high)
            if low > surely_needed:
                surely_needed = low
                result["side"] = side
        slack = MARGIN * result["least"] if math.isnan(setting.slack) else setting.slack
        result["slack"] = slack
        if slack < result["least"]:
            result["upper"] = math.inf
            result["lower"] = math.inf if slack < surely_needed or slack == 0 else 0.0
            continue
        for side in range(2):
            need = needed(n, ranks[j], side)
            edge = edge_of(q, side)
            lower, upper, x = _side_slope(n, need, setting.zeta, edge, slack, setting.rtol)
            oracle = edge_of(q, 1 - side)  # its cost, for each unit of x
            rounding = 1 + cost_rounding(q, side)
            result["upper"] = max(result["upper"], upper / oracle * rounding)
            if lower / oracle / rounding > result["lower"]:
                result["lower"] = lower / oracle / rounding
                result["side"] = side
                result["x"] = x


@inner
def _small_tail(n: int, rank: int, p: float) -> tuple[float, float]:
    """Bounds on Pr[Bin(n, p) ≥ rank] that are close in ratio, however small it is."""
    if p == 0:
        return 0.0, 0.0
    chance, slope, error = tail_and_slope(n, rank, p)
    if not chance > _ACCURATE:
        # From the term at `rank` where that is the mode, by the ratio of the two likelihoods.
        mode = rank / n
        odds = p / (1 - p)
        at_mode, slope, error = tail_and_slope(n, rank, mode)
        exponent = rank * (math.log(p) - math.log(mode))
        if rank < n:
            exponent += (n - rank) * (math.log1p(-p) - math.log1p(-mode))
        term = 1.0
        terms = 0.0
        for k in range(rank, n + 1):
            terms += term
            term *= odds * (n - k) / (k + 1)
            if term < 1e-15:
                break
        chance = at_mode * slope * mode / rank * terms * math.exp(exponent)
        error = 2 * error + 1e-6
    return chance * (1 - error), max(chance * (1 + error), TINY)


@inner
def _side_slope(
    n: int, rank: int, start: float, edge: float, slack: float, rtol: float
) -> tuple[float, float, float]:
    """Bounds on the supremum of (g(x) − slack) / x, or on 0 if that is more; and where it is.

    It is sought in p = start + x, where x g′ − g + slack falls through 0.
    """
    end = start + edge
    margin = 4 * EPS * (end + 1)
    stop = min(end, 1.0)
    left = start  # the peak lies between these
    right = stop
    try_stop = end > 1
    lower = best = 0.0
    upper = math.inf
    if start == 1 or edge + margin <= slack:
        return 0.0, 0.0, 0.0
    if start == 0 and rank == 1:  # g is concave from the end on
        upper = (edge + margin) * n
    p = max(rank / (n + 1), start)
    if not start < p < stop:
        p = (start + stop) / 2
    for _ in range(200):
        chance, slope, error = tail_and_slope(n, rank, p)
        x = p - start
        gap = end - p
        error = 2 * error + 16 * EPS
        accurate = chance > _ACCURATE
        if not accurate and not tail_and_slope(n, rank, min(stop + margin, 1.0))[0] > _NEGLIGIBLE:
            return 0.0, 2 * n * _NEGLIGIBLE, 0.0  # g′ ≤ edge · H′, and H′ ≤ n · H / p
        least = (gap - margin) * chance * (1 - error) - slack if accurate else 0.0
        most = (gap + margin) * max(chance, _ACCURATE) * (1 + error) - slack
        if least > lower * x:
            lower = least / x
            best = x

        density = chance * slope
        growth = (rank - 1) / p - ((n - rank) / (1 - p) if rank < n else 0.0)  # H″ / H′
        steep = (gap + margin) * density * (1 + error) - chance * (1 - error)
        shallow = (gap - margin) * density * (1 - error) - chance * (1 + error)
        rising = x * shallow >= most
        concave = (gap + margin) * (growth + 8 * EPS * rank / p) <= 2
        if accurate and p == 1 and rising:
            upper = min(upper, most / x)
        elif accurate and concave and rising:
            # The peak is further on, where g is under its tangent.
            last_x = stop + margin - start if stop < 1 else 1 - start
            upper = min(upper, steep - (x * steep - most) / last_x)
        # A supremum at the end is neared no more than need be, so that its adversary is usable.
        if upper <= lower * (1 + (rtol / 16 if start == slack == 0 and rank == 1 else 0.0)):
            break

        lift = x * (gap * density - chance) - (gap * chance - slack)
        noise = 2 * (x * (steep - shallow) + most - least)  # aimed at, to land on the rising side
        if lift > noise or not accurate:
            left = p
        else:
            right = p
        if rising and concave and lift < 2 * noise:
            break
        p -= (lift - noise) / (x * density * (gap * growth - 2))
        if not (concave and left < p < right):
            if try_stop and right == stop:
                p = stop
                try_stop = False
            else:
                p = (left + right) / 2
        if not p - start > 1e-300 or right - left <= EPS * right:
            break
    return lower, max(upper, 0.0), best
