"""H for one rank at any dissimilarities, in a time that does not grow with the samples.

H is the tail of a count S of independent events with chances x + dᵢ. `tails.shifted` gives it from
power sums of the dᵢ, and its derivatives follow from the masses of S next to the threshold r:
H′ = (m − r + 1) Pr[S = r − 1] + r Pr[S = r], for the m samples whose chance is below 1.
log H is concave in x, kinks included; docs/line-search.md has the proof.
"""

import math
from typing import NamedTuple

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import inner, kernel
from regret.tails import shifted
from regret.tails.base import EPS

FEW = 150  # samples, for which the recursion is as quick as the series

_STRIDE = 32  # samples between two saved sets of power sums


class Samples(NamedTuple):
    """Dissimilarities of at most 1, and room for `chance_at`."""

    d: Floats
    least: float  # the power sums are of (d − least) / span, in multiples of 1 / unit
    span: float
    unit: float
    ones: Ints
    room: Floats
    near: Floats


class SortedSamples(NamedTuple):
    """Samples in rising order, with the power sums of every `_STRIDE`-th prefix."""

    samples: Samples
    prefix_sums: Ints
    sums: Ints


class Chances(NamedTuple):
    """Sample i is tempting for sure if `clip` + dᵢ ≥ 1, and else with chance x + min(dᵢ, `cap`).

    For H itself, `clip` is x and `cap` is 1.
    """

    x: float
    clip: float
    cap: float


class Chance(NamedTuple):
    """H and H′ from the right, each with a bound on its error; and about H″."""

    value: float
    error: float
    rise: float
    rise_error: float
    bend: float


@inner
def with_room(d: Floats, least: float, most: float) -> Samples:
    """For dissimilarities from `least` to `most`."""
    unit = 2.0 ** (61 - int(math.log2(d.size)))
    ones = np.ones(d.size, np.int64)
    room = np.empty((3, d.size + 3))
    return Samples(d, least, max(most - least, 1e-100), unit, ones, room, np.empty(shifted.NEAR))


@inner
def add_sample(samples: Samples, sums: Ints, dissimilarity: float, times: float) -> None:
    """Add to the power sums, or with a negative `times` take away."""
    shifted.add_powers(sums, (dissimilarity - samples.least) / samples.span, samples.unit * times)


@inner
def chance_at(
    samples: Samples,
    count: tuple[int, int],
    chances: Chances,
    powers: tuple[Ints, float],
    tolerance: tuple[float, float],
) -> Chance:
    """The chance that `need` of the first `size` samples are tempting; `count` is (need, size).

    Past `FEW` samples, `powers` holds the power sums of those that are not sure, and a bound on
    their dᵢ − least. The series is used if it meets `tolerance`, which is (absolute, relative).
    """
    need, size = count
    sums, widest = powers
    absolute, relative = tolerance
    d = samples.d
    near = samples.near
    rounding = 2 * EPS * (size + 1)  # of the samples' chances
    if size > FEW:
        unsure = sums[0] // np.int64(samples.unit)
    else:
        unsure = 0
        for i in range(size):
            unsure += chances.clip < 1 - d[i]
    rank = need - (size - unsure)
    if rank <= 0:
        return Chance(1.0, rounding, 0.0, 0.0, 0.0)

    value = 0.0
    error = math.inf
    if size > FEW:
        lowest = chances.x + min(samples.least, chances.cap)
        value, error = shifted.count_by_series(
            sums, samples.unit, samples.span, widest, lowest, rank, near
        )
        # Out of reach, a margin covers the chances' rounding, which a ratio near 0 would magnify.
        if value == 0 and error == shifted.FAR_ERROR:
            return Chance(0.0, error, 0.0, (unsure + 1) * rounding, 0.0)
    if not error < max(rounding, absolute, relative * value):
        p = samples.room[2]
        unsure = 0
        for i in range(size):
            p[unsure] = min(chances.x + min(d[i], chances.cap), 1.0)
            unsure += chances.clip < 1 - d[i]
        room = samples.room[:2]
        value, error = shifted.count_by_recursion(p[:unsure], rank, samples.ones, room, near)
    error += rounding

    spare = unsure - rank
    before = (spare + 2) * near[0] + (rank - 1) * near[1]
    rise = (spare + 1) * near[1] + rank * near[2]
    after = spare * near[2] + (rank + 1) * near[3]
    bend = (spare + 1) * before + (rank - spare - 1) * rise - rank * after
    return Chance(value, error, rise, (unsure + 1) * (error + 4 * EPS), bend)


def sort_samples(d: Floats) -> SortedSamples:
    """For `sorted_chance_at`."""
    d = np.minimum(np.sort(d), 1.0)
    samples = with_room(d, float(d[0]), float(d[-1]))
    prefix_sums = np.zeros((d.size // _STRIDE + 1, shifted.POWERS + 1), np.int64)
    if d.size > FEW:
        _sum_prefixes(samples, prefix_sums)
    return SortedSamples(samples, prefix_sums, np.empty(shifted.POWERS + 1, np.int64))


@kernel
def _sum_prefixes(samples: Samples, prefix_sums: Ints) -> None:
    for row in range(1, len(prefix_sums)):
        for k in range(shifted.POWERS + 1):
            prefix_sums[row, k] = prefix_sums[row - 1, k]
        for i in range((row - 1) * _STRIDE, row * _STRIDE):
            add_sample(samples, prefix_sums[row], samples.d[i], 1.0)


@kernel
def sorted_chance_at(
    ordered: SortedSamples, need: int, chances: Chances, tolerance: float
) -> tuple[float, float, float]:
    """Bounds on the chance that `need` samples are tempting, and a lower bound on H′/H."""
    samples = ordered.samples
    sums = ordered.sums
    d = samples.d
    widest = 0.0
    if d.size > FEW:
        unsure = _below_one(d, chances.clip)
        uncapped = min(_below_one(d, 1 - chances.cap), unsure)
        for k in range(shifted.POWERS + 1):
            sums[k] = ordered.prefix_sums[uncapped // _STRIDE, k]
        for i in range(uncapped - uncapped % _STRIDE, uncapped):
            add_sample(samples, sums, d[i], 1.0)
        farthest = d[max(uncapped - 1, 0)]
        if uncapped < unsure:
            farthest = max(chances.cap, samples.least)
            add_sample(samples, sums, farthest, float(unsure - uncapped))
        widest = farthest - samples.least
    found = chance_at(samples, (need, d.size), chances, (sums, widest), (tolerance, 0.0))
    high = min(found.value + found.error, 1.0)
    slope = (found.rise - found.rise_error) / high * (1 - 4 * EPS)
    return max(found.value - found.error, 0.0), high, max(slope, 0.0)


@inner
def _below_one(d: Floats, x: float) -> int:
    """How many of the sorted `d` have their kink beyond `x`."""
    low = 0
    high = d.size
    while low < high:
        middle = (low + high) // 2
        if x < 1 - d[middle]:
            low = middle + 1
        else:
            high = middle
    return low
