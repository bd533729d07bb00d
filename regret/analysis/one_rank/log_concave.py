"""The worst regret of one rank at equal dissimilarities.

H is a Beta CDF, so log H is concave and H(t) ≤ H(p) exp((t − p) H′/H). Newton's method finds each
side's peak, and the one tangent there certifies the whole side.
"""

import math

import numpy as np

from regret._checks import Ints
from regret._compile import in_threads, inner, kernel
from regret.analysis.branches import BRACKET, Records, edge_of, needed
from regret.tails.base import EPS
from regret.tails.binomial import tail_and_slope


def rank_peaks(sizes: Ints, ranks: Ints, zeta: float, q: float) -> Records:
    """A `BRACKET` for rank `ranks[j]` (within 1..n) among n = `sizes[j]` samples, for each j."""
    peaks = side_peaks(sizes, ranks, zeta, q)
    higher = peaks[np.arange(sizes.size), peaks["lower"].argmax(axis=1)]
    higher["upper"] = peaks["upper"].max(axis=1)
    return higher


def side_peaks(sizes: Ints, ranks: Ints, zeta: float, q: float) -> Records:
    """As `rank_peaks`, with a column for each side."""
    peaks = np.zeros((sizes.size, 2), BRACKET)

    def task(start: int, stop: int) -> None:
        _fill_peaks(sizes[start:stop], ranks[start:stop], min(zeta, 1.0), q, peaks[start:stop])

    in_threads(task, sizes.size, 300 * np.sqrt(sizes).sum())
    return peaks


@kernel
def _fill_peaks(sizes: Ints, ranks: Ints, zeta: float, q: float, peaks: Records) -> None:
    for j in range(sizes.size):
        for side in range(2):
            need = needed(sizes[j], ranks[j], side)
            peak = peaks[j, side]
            end = edge_of(q, side) + zeta
            peak["lower"], peak["upper"], p = _side_peak(sizes[j], need, zeta, end)
            peak["side"] = side
            peak["x"] = p - zeta


@inner
def _side_peak(n: int, rank: int, start: float, end: float) -> tuple[float, float, float]:
    """Bounds on the maximum of (end − p) · Pr[Bin(n, p) ≥ rank] over p ≥ start, and where it is."""
    stop = min(end, 1.0)
    left = start  # the peak lies between these
    right = stop
    # The peak can sit on an end of the range; each end that can hold it is tried at most once.
    try_start = start > 0
    try_stop = end > 1
    lower = 0.0
    upper = end - start + 4 * EPS
    best = start
    p = max(rank / (n + 1), start)
    if p >= stop:
        p = (start + stop) / 2
    for _ in range(200):
        chance, slope, error = tail_and_slope(n, rank, p)
        value = (end - p - 4 * EPS) * chance * (1 - error - 4 * EPS * slope)
        if chance > 1e-30 and end - p > 4 * EPS and value > lower:
            lower = value
            best = p
        tangent = max(
            tangent_peak(p, slope * (1 - error), start, stop, end),
            tangent_peak(p, slope * (1 + error), start, stop, end),
        )
        bound = max(chance, 1e-30) * tangent * (1 + error + 8 * EPS)
        if bound < upper:
            upper = bound
        if upper < 1e-25 or tangent <= (end - p + 8 * EPS) * (1 + 1e-14):
            break

        balance = slope * (end - p)  # falls through 1 at the peak
        if balance > 1:
            left = p
        else:
            right = p
        fall = slope + 1 / (end - p) - (rank - 1) / p + (n - rank) / (1 - p)
        p += math.log(balance) / fall
        if not left < p < right:
            if try_start and left == start and not balance > 1:
                p = start
                try_start = False
            elif try_stop and right == stop and balance > 1:
                p = stop
                try_stop = False
            else:
                p = (left + right) / 2
    return lower, upper, best


@inner
def tangent_peak(p: float, slope: float, start: float, stop: float, end: float) -> float:
    """A bound on (end − t) · exp(slope · (t − p)) over start ≤ t ≤ stop."""
    end += 4 * EPS
    t = min(max(end - 1 / slope, start), stop + 4 * EPS if stop < 1 else stop)
    exponent = slope * (t - p)
    return (end - t) * math.exp(exponent) * (1 + 4 * EPS * abs(exponent))
