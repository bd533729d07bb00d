"""H for one rank at any dissimilarities, in a time that does not grow with the samples."""

import math

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret.tails import shifted
from regret.tails.base import EPS

_FEW = 150  # samples, for which the recursion is as quick as the series
_STRIDE = 32  # samples between two saved sets of power sums

# Sorted d, of at most 1; power sums of its prefixes, and their unit; room for the recursion.
Coins = tuple[Floats, Ints, float, Ints, Floats]


@kernel
def prepare(d: Floats) -> Coins:
    """For dissimilarities that are sorted and at most 1."""
    n, unit = d.size, 2.0 ** (61 - int(math.log2(d.size)))
    table = np.zeros((n // _STRIDE + 1 if n > _FEW else 1, shifted.POWERS + 1), np.int64)
    for i in range((len(table) - 1) * _STRIDE):
        row = i // _STRIDE + 1
        if i % _STRIDE == 0:
            for k in range(shifted.POWERS + 1):
                table[row, k] = table[row - 1, k]
        shifted.add_powers(table[row], (d[i] - d[0]) / _span(d), unit)
    return d, table, unit, np.ones(n, np.int64), np.empty((3, n + 3))


@kernel
def unclipped(d: Floats, x: float) -> int:
    """How many of the sorted `d` have their kink beyond `x`."""
    low, high = 0, d.size
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if x < 1 - d[middle] else (low, middle)
    return low


@kernel
def chance_at(
    coins: Coins, need: int, x: float, moving: int, held: int, held_d: float, tolerance: float
) -> tuple[float, float, float]:
    """Bounds on the chance that `need` samples are tempting, and a lower bound on H′/H.

    The nearest `moving` have the chances x + dᵢ, the next `held` have x + `held_d`, which is at
    least as much, and the rest have 1.
    """
    d, table, unit, ones, room = coins
    m, near = moving + held, np.empty(shifted.NEAR)
    rank, rounding = need - (d.size - m), 4 * EPS * (d.size + 1)
    if rank <= 0:
        return 1 - rounding, 1.0, 0.0
    chance, error = 0.0, math.inf
    if d.size > _FEW:
        sums, span = table[moving // _STRIDE].copy(), _span(d)
        for i in range(moving - moving % _STRIDE, moving):
            shifted.add_powers(sums, (d[i] - d[0]) / span, unit)
        least, widest = d[0], d[max(moving - 1, 0)] - d[0]
        if held:
            widest = max(held_d - least, 0.0)
            least = min(least, held_d)
            shifted.add_powers(sums, widest / span, unit * held)
        chance, error = shifted.count_by_series(sums, unit, span, widest, x + least, rank, near)
        # Out of reach, a margin covers the chances' rounding, which a ratio near 0 would magnify.
        if chance == 0 and error == shifted.FAR_ERROR:
            return 0.0, error, 0.0
    if not error < max(rounding, tolerance):
        p = room[2, :m]
        for i in range(m):
            p[i] = min(x + (d[i] if i < moving else held_d), 1.0)
        chance, error = shifted.count_by_recursion(p, rank, ones, room[:2], near)
    error += rounding
    rise = (m - rank + 1) * near[1] + rank * near[2] - (m + 1) * (error + 4 * EPS)
    high = min(chance + error, 1.0)
    return max(chance - error, 0.0), high, max(rise / high * (1 - 4 * EPS), 0.0)


@kernel
def _span(d: Floats) -> float:
    return max(d[-1] - d[0], 1e-100)
