"""The ratio to the oracle's cost, for one rank at equal dissimilarities.

H′ is a Beta density, which is log-concave, so g is convex and then concave. The ratio therefore
has one peak, where a line from (0, slack) touches g, and one tangent certifies it.
"""

import math

import numpy as np

from regret._checks import Ints
from regret._compile import in_threads, inner, kernel
from regret.analysis.branches import BRACKET, TOO_LITTLE, TOO_MUCH, Records
from regret.analysis.criteria.least_slack import MARGIN, TINY, end_regret
from regret.analysis.interval_bounds import cost_rounding
from regret.tails.base import EPS
from regret.tails.binomial import tail_and_slope

_ACCURATE = 1e-30  # `tail_and_slope` gives only upper bounds below this
_NEGLIGIBLE = 1e-25


def rank_ratios(
    sizes: Ints, ranks: Ints, zeta: float, q: float, slack: float | None, rtol: float
) -> Records:
    """A `BRACKET` for rank `ranks[j]` (within 1..n) among n = `sizes[j]` samples."""
    ratios = np.zeros(sizes.size, BRACKET)
    given = math.nan if slack is None else slack

    def task(start: int, stop: int) -> None:
        rows = slice(start, stop)
        _fill_ratios(sizes[rows], ranks[rows], min(zeta, 1.0), q, given, rtol, ratios[rows])

    in_threads(task, sizes.size, 300 * np.sqrt(sizes).sum())
    return ratios


@kernel
def _fill_ratios(
    sizes: Ints,
    ranks: Ints,
    zeta: float,
    q: float,
    slack: float,
    rtol: float,
    ratios: Records,
) -> None:
    for j in range(sizes.size):
        n, ratio, least = sizes[j], ratios[j], 0.0
        needed = (ranks[j], n + 1 - ranks[j])
        for side in (TOO_LITTLE, TOO_MUCH):
            chances = _small_tail(n, needed[side], zeta)
            low, high = end_regret(q, side, chances[0], chances[1])
            ratio["least"] = max(ratio["least"], high)
            if low > least:
                least, ratio["side"] = low, side
        ratio["slack"] = MARGIN * ratio["least"] if math.isnan(slack) else slack
        if ratio["slack"] < ratio["least"]:
            ratio["upper"] = math.inf
            ratio["lower"] = math.inf if ratio["slack"] < least or ratio["slack"] == 0 else 0.0
            continue
        for side in (TOO_LITTLE, TOO_MUCH):
            edge, other = (q, 1 - q) if side == TOO_LITTLE else (1 - q, q)
            lower, upper, x = _side_slope(n, needed[side], zeta, edge, ratio["slack"], rtol)
            rounding = 1 + cost_rounding(q, side)
            ratio["upper"] = max(ratio["upper"], upper / other * rounding)
            if lower / other / rounding > ratio["lower"]:
                ratio["lower"], ratio["side"], ratio["x"] = lower / other / rounding, side, x


@inner
def _small_tail(n: int, rank: int, p: float) -> tuple[float, float]:
    """Bounds on Pr[Bin(n, p) ≥ rank] that are close in ratio, however small it is."""
    if p == 0:
        return 0.0, 0.0
    chance, slope, error = tail_and_slope(n, rank, p)
    if not chance > _ACCURATE:
        # From the term at `rank` where that is the mode, by the ratio of the two likelihoods.
        mode, ratio, terms = rank / n, p / (1 - p), 0.0
        at_mode, slope, error = tail_and_slope(n, rank, mode)
        exponent = rank * (math.log(p) - math.log(mode))
        if rank < n:
            exponent += (n - rank) * (math.log1p(-p) - math.log1p(-mode))
        term = 1.0
        for k in range(rank, n + 1):
            terms += term
            term *= ratio * (n - k) / (k + 1)
            if term < 1e-15:
                break
        chance, error = at_mode * slope * mode / rank * terms * math.exp(exponent), 2 * error + 1e-6
    return chance * (1 - error), max(chance * (1 + error), TINY)


@inner
def _side_slope(
    n: int, rank: int, start: float, edge: float, slack: float, rtol: float
) -> tuple[float, float, float]:
    """Bounds on the supremum of (g(x) − slack) / x, or on 0 if that is more; and where it is.

    It is sought in p = start + x, where x g′ − g + slack falls through 0.
    """
    end, margin = start + edge, 4 * EPS * (start + edge + 1)
    stop = min(end, 1.0)
    left, right, try_stop = start, stop, end > 1
    lower, upper, best = 0.0, math.inf, 0.0
    if start == 1 or edge + margin <= slack:
        return 0.0, 0.0, 0.0
    if start == 0 and rank == 1:  # g is concave from the end on
        upper = (edge + margin) * n
    p = max(rank / (n + 1), start)
    if not start < p < stop:
        p = (start + stop) / 2
    for _ in range(200):
        chance, slope, error = tail_and_slope(n, rank, p)
        x, gap, error = p - start, end - p, 2 * error + 16 * EPS
        accurate = chance > _ACCURATE
        if not accurate and not tail_and_slope(n, rank, min(stop + margin, 1.0))[0] > _NEGLIGIBLE:
            return 0.0, 2 * n * _NEGLIGIBLE, 0.0  # g′ ≤ edge · H′, and H′ ≤ n · H / p
        least = (gap - margin) * chance * (1 - error) - slack if accurate else 0.0
        most = (gap + margin) * max(chance, _ACCURATE) * (1 + error) - slack
        if least > lower * x:
            lower, best = least / x, x

        density = chance * slope
        growth = (rank - 1) / p - ((n - rank) / (1 - p) if rank < n else 0.0)  # H″ / H′
        steep = (gap + margin) * density * (1 + error) - chance * (1 - error)
        shallow = (gap - margin) * density * (1 - error) - chance * (1 + error)
        rising = x * shallow >= most
        concave = (gap + margin) * (growth + 8 * EPS * rank / p) <= 2
        if accurate and p == 1 and rising:
            upper = min(upper, most / x)
        elif (
            accurate and concave and rising
        ):  # the peak is further on, where g is under its tangent
            reach = stop + margin - start if stop < 1 else 1 - start
            upper = min(upper, steep - (x * steep - most) / reach)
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
                p, try_stop = stop, False
            else:
                p = (left + right) / 2
        if not p - start > 1e-300 or right - left <= EPS * right:
            break
    return lower, max(upper, 0.0), best
