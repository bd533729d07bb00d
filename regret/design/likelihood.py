"""The likelihood ratio between two futures, and the least that any test of them loses.

Under future a, sample i is low with chance a + dᵢ; under b, it is high with chance 1 − b + dᵢ. As
in `analysis.branches`, x_a = a and x_b = 1 − b, and those outcomes are the *tempting* ones.

The log-likelihood ratio is put on a lattice. Rounding it would hide information, and overstate the
loss. Instead each sample's rarer outcome is split in two, with ratios on the lattice points either
side of its own. Since min(x + x′, y + y′) ≥ min(x, y) + min(x′, y′), the split can only lower the
loss, and it does so only to second order. docs/minimax.md has the proof.
"""

import math

import numpy as np

from regret._checks import Floats
from regret._compile import inner, kernel
from regret.tails.base import EPS
from regret.tails.binomial import fill_pmf

_BLOCK = 32  # cells; a loop over whole blocks is vectorized to its end
_LINE = 8  # cells in a cache line; a vector that straddles two takes twice as long


def ratio_laws(
    d: Floats, q: float, x_a: float, x_b: float, cells: float, negligible: float
) -> tuple[Floats, Floats, float]:
    """The chances under a and under b of each value of the ratio of b to a, rising.

    Also their relative error. A value that is `negligible` under either future is left out.
    """
    weights = log_odds_ratios(d, x_a, x_b)
    count = weights.size
    error = 1000 * EPS * (d.size + 1)
    if count == 0:
        return np.ones(1), np.ones(1), error
    if d[0] == d[count - 1]:  # equal weights are a lattice already
        under_a, under_b = np.zeros((2, count + 1))
        fill_pmf(count, (x_a + d[0]) * (1 - 2 * EPS), under_a)
        fill_pmf(count, (x_b + d[0]) * (1 - 2 * EPS), under_b)
        return under_a, under_b[::-1].copy(), error
    step = lattice_step(weights, q, cells)
    count_high = q > 0.5  # the rarer outcome
    under_a, under_b, exponent = _split_laws(d, x_a, x_b, count_high, weights, step, negligible)
    return under_a, under_b, error + EPS * (count + under_a.size + 4) * (exponent + 4)


@kernel
def log_odds_ratios(d: Floats, x_a: float, x_b: float) -> Floats:
    """The test's weights, logit(b − dᵢ) − logit(a + dᵢ), for as long as they are positive."""
    weights = np.empty(d.size)
    count = 0
    for i in range(d.size):
        if x_a + x_b + 2 * d[i] >= 1 + 4 * EPS:
            break
        # Rounded towards telling the futures apart, which can only lower the loss.
        a = (x_a + d[i]) * (1 - 2 * EPS)
        b = (x_b + d[i]) * (1 - 2 * EPS)
        weights[i] = math.log((1 - a) / a) + math.log((1 - b) / b)
        if not weights[i] > 0:
            break
        count += 1
    return weights[:count]


@kernel
def lattice_step(weights: Floats, q: float, cells: float) -> float:
    """A step that puts the likely values of Σ wᵢBᵢ on about `cells` multiples of it."""
    total = squares = 0.0
    for weight in weights:
        total += weight
        squares += weight**2
    return min(total, 16 * math.sqrt(q * (1 - q)) * math.sqrt(squares) + 6 * weights[0]) / cells


@kernel
def _split_laws(
    d: Floats,
    x_a: float,
    x_b: float,
    count_high: bool,
    weights: Floats,
    step: float,
    negligible: float,
) -> tuple[Floats, Floats, float]:
    """The split ratio's laws under a and b, and a bound on the terms of the exponent below.

    Only the future whose own tempting outcome is counted needs a recursion. At the lattice point
    s, the other's chance is exp(origin + s · step) times as large.
    """
    x_own = x_b if count_high else x_a
    x_other = x_a if count_high else x_b
    size = 0
    for weight in weights:
        size += int(weight / step) + 1
    # Zeros on both sides let one loop read all three shifts.
    margin = int(weights[0] / step) + 2 + _LINE
    mass = _aligned(margin + size + _BLOCK + 1)
    spare = _aligned(mass.size)
    mass[margin] = 1.0
    start = margin
    stop = margin + 1
    origin = 0.0
    factor = 1.0  # the part of exp(origin) that is not in it yet
    whole = math.expm1(step)
    shrink = math.exp(-step)
    for i in range(weights.size - 1, -1, -1):  # small jumps first keep the window short
        jump = int(weights[i] / step)
        far = math.expm1(min(max(weights[i] - jump * step, 0.0), step)) / whole
        rare = (x_own + d[i]) * (1 - 2 * EPS)
        factor *= (x_other + d[i]) * (1 - 2 * EPS) / (1 - rare)
        # The shares of the two halves are such that their chances add up under both futures.
        stay = 1 - rare
        short = rare * (1 - far)
        long = rare * far
        first = start // _LINE * _LINE
        length = np.uint64((stop + jump - first) // _BLOCK * _BLOCK + _BLOCK)
        here = np.uint64(first)
        near = np.uint64(first - jump)
        back = np.uint64(first - jump - 1)
        for s in range(back, np.uint64(start)):
            mass[s] = 0.0
        for s in range(np.uint64(stop), here + length):
            mass[s] = 0.0
        behind = mass[back]  # kept from step to step, which spares one unaligned read in two
        for s in range(length):
            shifted = mass[near + s]
            spare[here + s] = long * behind + (short * shifted + stay * mass[here + s])
            behind = shifted
        mass, spare = spare, mass
        stop += jump + 1
        # What a state adds to the least loss is at most the lesser of its two chances.
        while start + 1 < stop and mass[stop - 1] < negligible:
            stop -= 1
        if i % 4 == 0:
            origin += math.log(factor)
            factor = 1.0
            least = negligible * math.exp(min(-origin - (start - margin) * step, 700.0))
            while start + 1 < stop and mass[start] < max(least, negligible):
                start += 1
                least *= shrink
    under_a = np.empty(stop - start)
    under_b = np.empty(stop - start)
    ratio = math.exp(min(origin + (start - margin) * step, 700.0))
    for s in range(start, stop):
        place = stop - 1 - s if count_high else s - start
        under_a[place] = mass[s] * ratio if count_high else mass[s]
        under_b[place] = mass[s] if count_high else mass[s] * ratio
        ratio *= 1 + whole
    return under_a, under_b, 2 * abs(origin) + (stop - margin) * step


@inner
def _aligned(size: int) -> Floats:
    """An empty array that starts a cache line."""
    room = np.empty(size + _LINE)
    skip = _LINE - np.int64(room.ctypes.data) // 8 % _LINE
    return room[skip : skip + size]


@kernel
def least_risk(
    under_a: Floats,
    under_b: Floats,
    gaps: tuple[float, float],
    costs: tuple[float, float],
    slack: float,
) -> tuple[float, float, float]:
    """Σ min(π_a gap_a P_a, π_b gap_b P_b), and the prior (π_a, π_b).

    The prior is the one under which the best test has equal (regret − `slack`) / cost in both
    futures. That maximizes the bound, but any prior would give a true one.
    """
    gap_a, gap_b = gaps
    cost_a, cost_b = costs
    size = under_a.size
    # The test orders little from some ratio on. Summing from each end keeps small tails accurate.
    above = np.empty(size)  # the chance under a of a higher ratio
    total = 0.0
    for s in range(size):
        above[size - 1 - s] = total
        total += under_a[size - 1 - s]
    below = 0.0  # the chance under b of a lower ratio
    edge = 0  # the ratio at which the test is undecided
    for edge in range(size):
        too_little = (gap_a * above[edge] - slack) * cost_b
        too_much = (gap_b * (below + under_b[edge]) - slack) * cost_a
        if too_little <= too_much or edge == size - 1:
            break
        below += under_b[edge]
    fall = gap_a * under_a[edge]
    rise = gap_b * under_b[edge]
    if fall == 0 or rise == 0:
        return 0.0, 0.5, 0.5
    # Under this prior the two losses are equal at the edge, so the lesser is known on each side.
    prior_a = rise / (fall + rise)
    prior_b = fall / (fall + rise)
    risk = prior_a * (gap_a * above[edge] + fall) + prior_b * gap_b * below
    return risk * (1 - EPS * (size + 8)), prior_a, prior_b
