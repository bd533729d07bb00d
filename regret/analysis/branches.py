"""The two branches of Theorem 1 of Besbes, Ma and Mouchtaki, in one form.

Against Bernoulli demand a policy errs in one of two ways. On either side, let x be the future
chance of the demand that tempts it: 0 on the side where it orders too little, 1 where it orders
too much. The adversary raises that chance to min(x + dᵢ, 1) in sample i, and the regret is

    (edge − x) · H(x),    0 ≤ x ≤ edge,

where edge is q or 1 − q, and H, which rises with x, is the chance that the policy errs.
Every criterion is a functional of these two functions H.
"""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats, Ints
from regret._compile import inner, kernel
from regret.tails.base import EPS

TOO_LITTLE = 0
TOO_MUCH = 1
SIDES = (TOO_LITTLE, TOO_MUCH)

# What a search finds, on the unit problem.
BRACKET = np.dtype(
    [
        ("lower", "f8"),
        ("upper", "f8"),
        ("side", "i8"),  # with `x`, the adversary who attains `lower`
        ("x", "f8"),
        ("other_x", "f8"),  # at a confidence, the adversary's x on the other side
        ("slack", "f8"),  # of a share of the oracle's cost
        ("least", "f8"),  # the least slack that is known to do
        ("rtol", "f8"),  # the width that was aimed at
    ]
)
Records = NDArray[np.void]

_MOST_CELLS = 2**21


class Evaluates(Protocol):
    """The part of a `Rule` that evaluates P."""

    @property
    def used(self) -> Ints: ...

    def finest(self, thorough: bool = False) -> float: ...

    def probability(
        self, p: Floats, tolerance: Floats, thorough: bool = False
    ) -> tuple[Floats, Floats]: ...


@inner
def edge_of(q: float, side: int) -> float:
    """The x at which an error on `side` costs nothing."""
    return q if side == TOO_LITTLE else 1 - q


@inner
def needed(size: int, rank: int, side: int) -> int:
    """How many tempting samples make `rank` of `size` err on `side`."""
    return rank if side == TOO_LITTLE else size + 1 - rank


@kernel
def past_cdfs(d: Floats, side: Ints, x: Floats) -> Floats:
    """The adversary's chance of a demand of 0 in each sample, one row a point."""
    p = np.empty((x.size, d.size))
    for row in range(x.size):
        for i in range(d.size):
            tempting = min(x[row] + d[i], 1.0)
            p[row, i] = tempting if side[row] == TOO_LITTLE else 1 - tempting
    return p


@kernel
def orient(low: Floats, high: Floats, side: Ints, sizes: Ints) -> tuple[Floats, Floats]:
    """Bounds on P as bounds on H, widened for the rounding of the samples' chances."""
    for row in range(side.size):
        if side[row] == TOO_MUCH:
            low[row], high[row] = 1 - high[row], 1 - low[row]
        rounding = 2 * EPS * (sizes[row] + 1)
        low[row] = max(low[row] - rounding, 0.0)
        high[row] = min(high[row] + rounding, 1.0)
    return low, high


def error_chance(
    rule: Evaluates, d: Floats, side: Ints, x: Floats, tolerance: Floats, thorough: bool = False
) -> tuple[Floats, Floats]:
    """Bounds on H at each (side, x)."""
    low, high = np.empty((2, x.size))
    for rows in row_blocks(x.size, d.size):
        p = past_cdfs(d, side[rows], x[rows])
        low[rows], high[rows] = rule.probability(p, tolerance[rows], thorough)
    return orient(low, high, side, np.full(x.size, rule.used.size))


def row_blocks(rows: int, columns: int) -> list[slice]:
    """Slices of a matrix's rows, each small enough to hold in memory."""
    step = max(2, _MOST_CELLS // max(columns, 1))
    return [slice(start, start + step) for start in range(0, rows, step)]


def gaps(q: float, side: Ints, x: Floats) -> Floats:
    """edge − x: what one error costs."""
    return np.where(side == TOO_LITTLE, q, 1 - q) - x


@kernel
def adversary(d: Floats, side: int, x: float, low: float, high: float) -> tuple[float, Floats]:
    """In demand's units, the means of the future's two-point law at `x` and of each sample's."""
    found = np.empty(d.size + 1)
    for i in range(found.size):
        tempting = min(x + (d[i - 1] if i else 0.0), 1.0)
        found[i] = min(
            low + (high - low) * (1 - tempting if side == TOO_LITTLE else tempting), high
        )
    return found[0], found[1:]


def from_cdf(q: float, z: Floats) -> tuple[Ints, Floats]:
    """(side, x) for a future chance `z` of a demand of 0."""
    return np.where(z <= q, TOO_LITTLE, TOO_MUCH), np.where(z <= q, z, 1 - z)
