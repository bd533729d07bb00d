"""A lower bound on every policy: two futures that the samples can barely tell apart.

The adversary plays a future CDF of a < q with samples at a + dᵢ, or b > q with samples at
b − dᵢ; a sample for which these would cross gets one law in both. No policy beats the
likelihood-ratio test between the two, and that test is a weighted quantile.
"""

import math

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret._results import Progress, ticker
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.design.game import Strategy, meeting
from regret.design.simplex import descend
from regret.tails.base import EPS
from regret.tails.binomial import fill_pmf

_LEAST_CHANCE = 1e-10  # keeps every likelihood ratio finite
_NEGLIGIBLE = 1e-15
_HOPELESS = 20  # in the logarithm of the bound


def floor(zeta: float, q: float) -> float:
    """What no policy beats, however many samples it has, when all are `zeta` or more away.

    It is zeta / 2 while zeta ≤ min(q, 1 − q), and q(1 − q) once the data say nothing.
    """
    u, v = np.minimum(blind_gaps(zeta, q), np.array([q, 1 - q]) - EPS)  # q itself is rounded
    return float(u / (u + v) * v * (1 - 8 * EPS)) if min(u, v) > 0 else 0.0


def blind_gaps(zeta: float | Floats, q: float) -> Floats:
    """The costliest (q − a, b − q) that samples `zeta` away cannot tell apart."""
    return np.minimum([q, 1 - q], np.maximum(zeta, 2 * zeta - np.array([1 - q, q])))


def log_odds_ratios(d: Floats, x: Floats) -> Floats:
    """The test's weights: logit(b − dᵢ) − logit(a + dᵢ), where that is positive."""
    return _informative(d, *np.maximum(x, _LEAST_CHANCE).tolist())[0]


@kernel
def lattice_step(weights: Floats, q: float, cells: float) -> float:
    """A step that spreads the likely values of Σ wᵢBᵢ over about `cells` multiples of it."""
    total = squares = largest = 0.0
    for weight in weights:
        total, squares, largest = total + weight, squares + weight**2, max(largest, weight)
    return min(total, 16 * math.sqrt(q * (1 - q)) * math.sqrt(squares) + 6 * largest) / cells


def bound(d: Floats, q: float, x: Floats, cells: float) -> tuple[float, Strategy]:
    """What every policy loses against the points `x` (one a side), and the prior that forces it.

    Rounding the weights would hide information, and overstate the bound. Instead each sample's
    rarer outcome is split in two, with likelihood ratios on the lattice either side of its own.
    That adds information, so the result is a true bound, and it is off only to second order.
    """
    x = np.maximum(x, _LEAST_CHANCE)
    risk, prior = _risk(d, q, x[0], x[1], float(cells))
    return risk, Strategy(np.array([TOO_LITTLE, TOO_MUCH]), x, np.array(prior))


def hardest_pair(d: Floats, q: float, cells: float, progress: Progress | None = None) -> Floats:
    """The points, one a side, at which `bound` is largest; a search, so possibly not quite."""
    edges = np.array([q, 1 - q])
    most, tick = complex(*np.log(edges)), ticker(progress, 100)

    def points(log_gaps: complex) -> tuple[float, float]:
        return max(q - math.exp(log_gaps.real), 0.0), max(1 - q - math.exp(log_gaps.imag), 0.0)

    def shortfall(log_gaps: complex, cells: float = cells) -> float:
        tick()
        x_a, x_b = points(log_gaps)
        risk, _ = _risk(d, q, max(x_a, _LEAST_CHANCE), max(x_b, _LEAST_CHANCE), float(cells))
        # Past an edge nothing changes, so a slope leads the search back.
        past = log_gaps - most
        return 0.01 * (max(past.real, 0.0) + max(past.imag, 0.0)) - math.log(risk + 1e-300)

    least = max(d[0], min(q * (1 - q), math.sqrt(q * (1 - q) / d.size)) / 4)
    starts = np.log(blind_gaps(np.geomspace(min(least, 0.5), 0.5, 16)[:, None], q)).tolist()
    start, lowest = 0j, math.inf
    for pair in (complex(*logs) for logs in starts):
        value = shortfall(pair, cells / 4)
        if value < lowest:
            start, lowest = pair, value
        elif value > lowest + _HOPELESS:  # wider pairs are easier still, and slow to evaluate
            break
    for size in (0.15, 0.02):  # a restart frees a simplex that has collapsed on a ridge
        start = descend(shortfall, [start + size * step for step in (0, -1 + 0.3j, 0.3 - 1j)])
    return np.array(points(start))


@kernel
def _risk(
    d: Floats, q: float, x_a: float, x_b: float, cells: float
) -> tuple[float, tuple[float, float]]:
    gap_a, gap_b = max(q - x_a - 4 * EPS, 0.0), max(1 - q - x_b - 4 * EPS, 0.0)
    weights, chances = _informative(d, x_a, x_b)
    error, count = 0.0, weights.size
    if count == 0:
        laws = np.ones((2, 1))
    elif d[0] == d[count - 1]:  # equal weights are a lattice already
        laws, error = np.zeros((2, count + 1)), 16 * EPS * (count + 1)
        fill_pmf(count, chances[0, 0], laws[0])
        fill_pmf(count, chances[3, 0], laws[1])
    else:
        # Counting a sample below the point is evidence for b; counting one above it, for a.
        laws = _split_laws(chances, q > 0.5, weights, lattice_step(weights, q, cells))
    risk, prior = _least_risk(laws, gap_a, gap_b)
    risk -= 2 * error * max(gap_a, gap_b)
    return max(risk, 0.0) * (1 - EPS * (1000 * (d.size + 1) + laws.shape[1])), prior


@kernel
def _informative(d: Floats, x_a: float, x_b: float) -> tuple[Floats, Floats]:
    """The test's weights, and its samples' chances under a = `x_a` and b = 1 − `x_b`.

    Two rows hold the chances of being tempting, and two those of not being so.
    """
    weights, chances, count = np.empty(d.size), np.empty((4, d.size)), 0
    for i in range(d.size):
        if x_a + x_b + 2 * d[i] >= 1 + 4 * EPS:
            break
        # Rounded towards telling the futures apart, which can only lower the bound.
        a, b = (x_a + d[i]) * (1 - 2 * EPS), (x_b + d[i]) * (1 - 2 * EPS)
        chances[0, i], chances[1, i], chances[2, i], chances[3, i] = a, b, 1 - a, 1 - b
        weights[i] = math.log((1 - a) / a) + math.log((1 - b) / b)
        if not weights[i] > 0:
            break
        count += 1
    return weights[:count], chances


@kernel
def _split_laws(chances: Floats, count_above: bool, weights: Floats, step: float) -> Floats:
    """The lattice log-likelihood ratio's law under a and under b, with negligible ends dropped."""
    own = int(count_above)  # the future under which the counted outcome is tempting, and rare
    rare, otherwise, likelier = chances[own], chances[1 - own], chances[3 - own]
    jumps: Ints = np.empty(weights.size, np.int64)
    size = margin = 0  # zeros on both sides let one loop read all three shifts
    for i in range(weights.size):
        jumps[i] = math.floor(weights[i] / step)
        size, margin = size + jumps[i] + 1, max(margin, jumps[i] + 1)
    mass, spare = np.empty((2, margin + size + 1)), np.empty((2, margin + size + 1))
    mass[0, margin] = mass[1, margin] = 1.0
    start, stop, whole = margin, margin + 1, math.expm1(step)
    for i in range(weights.size - 1, -1, -1):  # small jumps first keep the window short
        jump = jumps[i]
        rest = min(max(weights[i] - jump * step, 0.0), step)
        far, end = math.expm1(rest) / whole, stop + jump + 1
        for row in range(2):
            stay, short, long = 1 - rare[i], rare[i] * (1 - far), rare[i] * far
            if row == 1:
                stay = otherwise[i]
                short = likelier[i] * (1 - far) * math.exp(-rest)
                long = likelier[i] * far * math.exp(step - rest)
            _clear(mass[row, start - jump - 1 : start])
            _clear(mass[row, stop:end])
            here, near = mass[row, start:end], mass[row, start - jump : end]
            back, new = mass[row, start - jump - 1 : end], spare[row, start:end]
            for s in range(new.size):
                new[s] = long * back[s] + (short * near[s] + stay * here[s])
        mass, spare, stop = spare, mass, end
        while max(mass[0, start], mass[1, start]) < _NEGLIGIBLE:
            start += 1
        while max(mass[0, stop - 1], mass[1, stop - 1]) < _NEGLIGIBLE:
            stop -= 1
    laws = np.empty((2, stop - start))
    for s in range(stop - start):
        place = stop - 1 - s if count_above else start + s
        laws[own, s], laws[1 - own, s] = mass[0, place], mass[1, place]
    return laws


@kernel
def _clear(values: Floats) -> None:
    for s in range(values.size):
        values[s] = 0.0


@kernel
def _least_risk(laws: Floats, gap_a: float, gap_b: float) -> tuple[float, tuple[float, float]]:
    """The lesser loss summed over likelihood ratios, and the prior that balances the two."""
    size = laws.shape[1]
    regrets, under_a, under_b = np.empty((2, size + 1)), 0.0, 0.0
    regrets[0, 0] = regrets[1, 0] = 0.0
    for s in range(size):
        under_a, under_b = under_a + laws[0, s], under_b + laws[1, s]
        regrets[0, s + 1], regrets[1, s + 1] = under_a, gap_b * under_b
    for s in range(size + 1):
        regrets[0, s] = gap_a * (under_a - regrets[0, s])
    _, fall, rise = meeting(regrets)
    prior = (rise / (fall + rise), fall / (fall + rise)) if fall + rise else (0.5, 0.5)
    risk = 0.0
    for s in range(size):
        risk += min(prior[0] * gap_a * laws[0, s], prior[1] * gap_b * laws[1, s])
    return risk, prior
