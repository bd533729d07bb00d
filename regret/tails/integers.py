"""Real weights as integers in the same proportions."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from regret._checks import Floats, Ints

_LARGEST_DENOMINATOR = 2**22
_SNAP_RTOL = 1e-14


def as_integers(weights: Floats) -> Ints:
    """Small integers where the weights are multiples of one unit, else integers that sum to ~2⁶¹.

    Either way they move by far less than the tie rule's tolerance.
    """
    largest = weights.max()
    if 1 < largest <= _LARGEST_DENOMINATOR and largest % 1 == 0:
        whole = weights.astype(np.int64)
        if (whole == weights).all():
            return whole // np.gcd.reduce(whole)
    shares = weights / largest
    denominator = _common_denominator(shares)
    if denominator is None:
        return np.rint(np.ldexp(shares, 62 - math.frexp(shares.sum())[1])).astype(np.int64)
    return np.rint(shares * denominator).astype(np.int64)


def _common_denominator(shares: Floats) -> int | None:
    allowed = _SNAP_RTOL * shares.sum()
    denominator = 1
    while denominator <= _LARGEST_DENOMINATOR:
        moves = np.abs(shares - np.rint(shares * denominator) / denominator)
        if moves.sum() <= allowed:
            return denominator
        worst = _denominator(shares[moves.argmax()])
        if denominator % worst == 0:
            return None
        denominator = math.lcm(denominator, worst)
    return None


@lru_cache(maxsize=64)  # the sizes of a curve ask for the same few
def _denominator(share: float) -> int:
    return Fraction(share).limit_denominator(_LARGEST_DENOMINATOR).denominator
