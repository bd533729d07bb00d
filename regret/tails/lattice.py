"""Small integer weights: the law of Σ wᵢBᵢ by the Poisson-binomial recursion, exact up to rounding.

Only the rarer outcome is counted, only up to the threshold, and only where there is mass. No term
is negative, so each operation moves a sum over the law by at most EPS / 2; that, and the mass
dropped as negligible, is the error that each function returns.
"""

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import in_threads, inner, kernel
from regret.tails.base import EPS
from regret.tails.binomial import fill_pmf

_NEGLIGIBLE = 1e-22
_DEVIATIONS = 19  # the window that holds all but negligible mass, in standard deviations
_WORTH_GROUPING = 5e5  # steps a row


class LatticeTail:
    """Σⱼ sharesⱼ · Pr[Σ wᵢBᵢ ≥ thresholdsⱼ], all from one pass."""

    finest = 0.0

    def __init__(self, weights: Ints, thresholds: Ints, shares: Floats) -> None:
        self.weights = weights
        total = int(weights.sum())
        self.count_misses = total - thresholds.min() < thresholds.max()
        # Reached if the misses stay under these; missed if the hits do.
        limits = total - thresholds + 1 if self.count_misses else thresholds
        if limits.size == 1:  # on a fine lattice, cumulating takes as long as a row of chances
            self.payoff = np.full(limits[0], shares[0], float)
        else:
            self.payoff = np.bincount(limits - 1, shares)[::-1].cumsum()[::-1].copy()
        self.total_share = float(shares.sum())
        self.steps = steps(weights, thresholds)
        self.borders = None  # of the runs of equal weights, if it pays to take a run at a time
        if self.steps > _WORTH_GROUPING:
            borders = np.flatnonzero(np.diff(weights, prepend=0, append=0))
            lengths = np.diff(borders)
            passes = np.sum(np.minimum(lengths, 6 * np.sqrt(lengths)) + 4) / 2
            if lengths.size > 1 and passes < 0.7 * weights.size:
                self.borders = borders
                self.steps *= passes / weights.size

    def bracket(self, p: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        value, error = np.empty((2, len(p)))
        counted = 1 - p if self.count_misses else p

        def task(start: int, stop: int) -> None:
            rows = slice(start, stop)
            arguments = counted[rows], self.weights, self.payoff, value[rows], error[rows]
            if self.borders is None:
                _expected_payoffs(*arguments)
            else:
                _expected_payoffs_by_runs(*arguments, self.borders)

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


def sum_laws(p: Floats, weights: Ints) -> tuple[Floats, float]:
    """The whole law of Σ wᵢBᵢ for each row of chances; and the error of any sum over one."""
    total = int(weights.sum())
    laws = np.zeros((len(p), total + 1))

    def task(first_row: int, stop_row: int) -> None:
        first, second = np.empty((2, total + 1))
        for row in range(first_row, stop_row):
            if _is_binomial(p[row], weights):
                fill_pmf(weights.size, p[row, 0], laws[row])
            else:
                mass, start, stop, _ = fill_law(p[row], weights, first, second)
                laws[row, start:stop] = mass[start:stop]

    in_threads(task, len(p), p.size * total / np.sqrt(weights.size))
    return laws, 16 * EPS * (total + 1)


@kernel
def fill_law(
    p: Floats, weights: Ints, mass: Floats, spare: Floats
) -> tuple[Floats, int, int, float]:
    """The law of Σ wᵢBᵢ below `mass.size`, as (buffer, start, stop, error of any sum over it)."""
    mass[0] = 1.0
    start = 0
    stop = 1
    dropped = 0.0
    # Two samples a pass halve the writes. That takes 7 roundings of EPS / 2, and 8 are allowed.
    for i in range(0, p.size, 2):
        a = p[i]
        b = p[i + 1] if i + 1 < p.size else 0.0
        far = weights[i]
        near = weights[i + 1] if i + 1 < p.size else 0
        if near > far:
            a, b = b, a
            far, near = near, far
        neither = (1 - a) * (1 - b)
        only_a = a * (1 - b)
        only_b = (1 - a) * b
        both = a * b
        end = min(stop + far + near, mass.size)
        # With unsigned indices, which cannot count from the end, the compiler vectorizes the loops.
        by_a = np.uint64(far)
        by_b = np.uint64(near)
        first = np.uint64(start)
        last = np.uint64(end)
        for s in range(np.uint64(stop), last):
            mass[s] = 0.0
        for s in range(first, min(first + by_b, last)):
            spare[s] = neither * mass[s]
        for s in range(first + by_b, min(first + by_a, last)):
            spare[s] = neither * mass[s] + only_b * mass[s - by_b]
        for s in range(first + by_a, min(first + by_a + by_b, last)):
            spare[s] = neither * mass[s] + only_b * mass[s - by_b] + only_a * mass[s - by_a]
        for s in range(first + by_a + by_b, last):
            at_most_one = neither * mass[s] + only_b * mass[s - by_b] + only_a * mass[s - by_a]
            spare[s] = at_most_one + both * mass[s - by_a - by_b]
        mass, spare = spare, mass
        stop = end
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
def _is_binomial(p: Floats, weights: Ints) -> bool:
    for i in range(p.size):  # noqa: SIM110 (Numba compiles no generator here)
        if p[i] != p[0] or weights[i] != 1:
            return False
    return True


@kernel
def _expected_payoffs(
    p: Floats, weights: Ints, payoff: Floats, value: Floats, error: Floats
) -> None:
    """Write E payoff[Σ wᵢBᵢ] for each row, and its error. Past its end the payoff is 0."""
    n = weights.size
    first = np.empty(max(payoff.size, n + 1))
    second = np.empty(payoff.size)
    for row in range(len(p)):
        if _is_binomial(p[row], weights):
            mass = first
            start, stop = fill_pmf(n, p[row, 0], mass)
            error[row] = EPS * (n + 8 * (stop - start))
        else:
            mass, start, stop, error[row] = fill_law(p[row], weights, first[: payoff.size], second)
        total = 0.0
        for s in range(start, min(stop, payoff.size)):
            total += mass[s] * payoff[s]
        value[row] = total


@kernel
def _expected_payoffs_by_runs(
    p: Floats, weights: Ints, payoff: Floats, value: Floats, error: Floats, borders: Ints
) -> None:
    """The same, a run of equal weights at a time: its count has fewer likely values than samples.

    The run's own error covers the rounding of its convolution too, since it grows with the values.
    """
    size = payoff.size
    margin = 3 * min(weights.max(), size)  # room for zeros on both sides of the law
    mass = np.empty(size + 2 * margin)
    spare = np.empty(size + 2 * margin)
    ones = np.ones(weights.size, np.int64)
    first = np.empty(weights.size + 1)
    second = np.empty(weights.size + 1)
    for row in range(len(p)):
        mass[margin] = 1.0
        start = margin
        stop = margin + 1
        lost = 0.0
        for run in range(borders.size - 1):
            chances = p[row, borders[run] : borders[run + 1]]
            weight = min(weights[borders[run]], size)
            counts = min(chances.size, (margin + size - 1 - start) // weight) + 1
            law, least, past, run_error = fill_law(chances, ones, first[:counts], second[:counts])
            lost += 2 * run_error
            if least == past:
                stop = start
                break
            mass[start - 3 * weight : start] = 0.0
            mass[stop : stop + 3 * weight] = 0.0
            end = min(stop + (past - 1) * weight, margin + size)
            spare[start + least * weight : end] = 0.0
            for count in range(least, past, 4):
                into = spare[start + count * weight : min(stop + (count + 3) * weight, end)]
                _add_four_shifts(into, mass[start - 3 * weight :], weight, law[count:past])
            mass, spare = spare, mass
            start += least * weight
            stop = end
            while start + 1 < stop and mass[start] < _NEGLIGIBLE:
                lost += 2 * mass[start]
                start += 1
            while start + 1 < stop and mass[stop - 1] < _NEGLIGIBLE:
                lost += 2 * mass[stop - 1]
                stop -= 1
        total = 0.0
        for s in range(start, stop):
            total += mass[s] * payoff[s - margin]
        value[row] = total
        error[row] = lost + EPS * (stop - start + 4)


@inner
def _add_four_shifts(into: Floats, padded: Floats, shift: int, chances: Floats) -> None:
    """into[s] += Σₖ chances[k] · padded[s + (3 − k) · shift], over the first four chances."""
    c0 = chances[0]
    c1 = chances[1] if chances.size > 1 else 0.0
    c2 = chances[2] if chances.size > 2 else 0.0
    c3 = chances[3] if chances.size > 3 else 0.0
    by0 = padded[3 * shift :]
    by1 = padded[2 * shift :]
    by2 = padded[shift:]
    for s in range(into.size):
        into[s] = into[s] + c0 * by0[s] + c1 * by1[s] + c2 * by2[s] + c3 * padded[s]
