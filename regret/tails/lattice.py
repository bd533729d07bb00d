"""Small integer weights: the Poisson-binomial recursion, exact up to rounding.

Only the rarer outcome is counted, only up to the threshold, and only where there is mass.
"""

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import in_threads, kernel
from regret.tails.base import EPS
from regret.tails.binomial import fill_pmf

_NEGLIGIBLE = 1e-22
_DEVIATIONS = 19  # the window that holds all but negligible mass, in standard deviations


class LatticeTail:
    """Σⱼ sharesⱼ · Pr[Σ wᵢBᵢ ≥ thresholdsⱼ], all from one pass."""

    finest = 0.0

    def __init__(self, weights: Ints, thresholds: Ints, shares: Floats) -> None:
        self.weights = weights
        total = int(weights.sum())
        self.count_misses = total - thresholds.min() < thresholds.max()
        # Reached if the misses stay under these; missed if the hits do.
        limits = total - thresholds + 1 if self.count_misses else thresholds
        self.payoff = np.bincount(limits - 1, shares)[::-1].cumsum()[::-1].copy()
        self.total_share = float(shares.sum())
        self.steps = steps(weights, thresholds)

    def bracket(self, p: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        value, error = np.empty((2, len(p)))
        counted = 1 - p if self.count_misses else p

        def task(start: int, stop: int) -> None:
            rows = slice(start, stop)
            _expected_payoffs(counted[rows], self.weights, self.payoff, value[rows], error[rows])

        in_threads(task, len(p), len(p) * self.steps)
        if not self.count_misses:
            value = self.total_share - value
        return value - error, value + error


def cells(weights: Ints, thresholds: Ints) -> int:
    """How many sums the recursion may have to keep."""
    return int(min(thresholds.max(), weights.sum() - thresholds.min() + 1))


def steps(weights: Ints, thresholds: Ints) -> float:
    """About how many operations one row takes."""
    deviation = float(np.linalg.norm(weights.astype(float))) / 2
    return weights.size * min(cells(weights, thresholds), _DEVIATIONS * deviation)


def rank_brackets(p: Floats, sizes: Ints, ranks: Ints) -> tuple[Floats, Floats]:
    """Pr[at least `ranks[j]` of the first `sizes[j]` succeed], for each row j."""
    value, error = np.empty((2, len(p)))

    def task(start: int, stop: int) -> None:
        rows = slice(start, stop)
        _rank_tails(p[rows], sizes[rows], ranks[rows], value[rows], error[rows])

    in_threads(task, len(p), p.size * np.sqrt(p.shape[1]))
    return value - error, value + error


def sum_laws(p: Floats, weights: Ints) -> tuple[Floats, float]:
    """The whole law of Σ wᵢBᵢ for each row; and the error of any sum over one."""
    total = int(weights.sum())
    pmfs = np.zeros((len(p), total + 1))

    def task(start: int, stop: int) -> None:
        _sum_laws(p[start:stop], weights, pmfs[start:stop])

    in_threads(task, len(p), p.size * total / np.sqrt(weights.size))
    return pmfs, 16 * EPS * (total + 1)


@kernel
def fill_law(
    p: Floats, weights: Ints, mass: Floats, spare: Floats
) -> tuple[Floats, int, int, float]:
    """The law of Σ wᵢBᵢ below `mass.size`, as (buffer, start, stop, error of any sum over it)."""
    mass[0] = 1.0
    start, stop, dropped = 0, 1, 0.0
    # Two samples a pass halve the writes. That takes 7 roundings of EPS / 2, and 8 are allowed.
    for i in range(0, p.size, 2):
        a, far = p[i], weights[i]
        b, near = (p[i + 1], weights[i + 1]) if i + 1 < p.size else (0.0, 0)
        if near > far:
            a, far, b, near = b, near, a, far
        neither, only_b, only_a, both = (1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b
        end = min(stop + far + near, mass.size)
        # Zero-based slices let the compiler vectorize these loops.
        old, new = mass[start:end], spare[start:end]
        added = old[stop - start :]
        for s in range(added.size):
            added[s] = 0.0
        for s in range(min(near, old.size)):
            new[s] = neither * old[s]
        into, same = new[near:far], old[near:]
        for s in range(into.size):
            into[s] = neither * same[s] + only_b * old[s]
        into, same, by_b = new[far : far + near], old[far:], old[far - near :]
        for s in range(into.size):
            into[s] = neither * same[s] + only_b * by_b[s] + only_a * old[s]
        into, same, by_b, by_a = new[far + near :], old[far + near :], old[far:], old[near:]
        for s in range(into.size):
            into[s] = neither * same[s] + only_b * by_b[s] + only_a * by_a[s] + both * old[s]
        mass, spare, stop = spare, mass, end
        if i % 8 < 6 and i + 2 < p.size:  # the first sums are sparse, and slow to trim
            continue
        while start < stop and mass[start] < _NEGLIGIBLE:
            dropped += mass[start]
            start += 1
        while start < stop and mass[stop - 1] < _NEGLIGIBLE:
            dropped += mass[stop - 1]
            stop -= 1
        if start == stop:
            break
    return mass, start, stop, 2 * dropped + EPS * (2 * p.size + stop - start + 4)


@kernel
def _all_equal(p: Floats, weights: Ints) -> bool:
    for i in range(p.size):  # noqa: SIM110 (Numba compiles no generator here)
        if p[i] != p[0] or weights[i] != 1:
            return False
    return True


@kernel
def _expected_payoffs(
    p: Floats, weights: Ints, payoff: Floats, value: Floats, error: Floats
) -> None:
    n = weights.size
    first, second = np.empty(max(payoff.size, n + 1)), np.empty(payoff.size)
    for row in range(len(p)):
        if _all_equal(p[row], weights):
            mass = first
            start, stop = fill_pmf(n, p[row, 0], mass)
            error[row] = EPS * (n + 8 * (stop - start))
        else:
            mass, start, stop, error[row] = fill_law(p[row], weights, first[: payoff.size], second)
        value[row] = 0.0
        for s in range(start, min(stop, payoff.size)):
            value[row] += mass[s] * payoff[s]


@kernel
def _rank_tails(p: Floats, sizes: Ints, ranks: Ints, value: Floats, error: Floats) -> None:
    ones = np.ones(p.shape[1], np.int64)
    counted, first, second = np.empty(ones.size), np.empty(ones.size), np.empty(ones.size)
    for row in range(len(p)):
        n, rank = sizes[row], ranks[row]
        count_misses = n - rank < rank
        limit = n - rank + 1 if count_misses else rank
        for i in range(n):
            counted[i] = 1 - p[row, i] if count_misses else p[row, i]
        mass, start, stop, error[row] = fill_law(counted[:n], ones, first[:limit], second[:limit])
        under = 0.0
        for s in range(start, stop):
            under += mass[s]
        value[row] = under if count_misses else 1 - under


@kernel
def _sum_laws(p: Floats, weights: Ints, pmfs: Floats) -> None:
    first, second = np.empty(pmfs.shape[1]), np.empty(pmfs.shape[1])
    for row in range(len(p)):
        if _all_equal(p[row], weights):
            fill_pmf(weights.size, p[row, 0], pmfs[row])
        else:
            mass, start, stop, _ = fill_law(p[row], weights, first, second)
            for s in range(start, stop):
                pmfs[row, s] = mass[s]
