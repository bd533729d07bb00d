"""The worst regret of one rank at any dissimilarities, for many sample sizes in one pass.

log H is concave in x, kinks included (docs/line-search.md), so H(t) ≤ H(x) exp((t − x) H′/H). One
such tangent near the peak certifies a side, or two if the peak is at a kink. Each size starts
Newton's method from the last one's peak, and adds its new samples to that size's power sums.
"""

import math
from typing import NamedTuple

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import inner, kernel
from regret._results import Progress
from regret.analysis.branches import BRACKET, TOO_LITTLE, TOO_MUCH, Records, edge_of, needed
from regret.analysis.one_rank.chance import FEW, Chances, Samples, add_sample, chance_at, with_room
from regret.analysis.one_rank.log_concave import tangent_peak
from regret.tails import shifted
from regret.tails.base import EPS

_BATCH = 2048  # sizes between two reports of progress

_SIDE = np.dtype(
    [
        ("x", "f8"),  # where H was last evaluated
        ("unsure", "i8"),  # how many samples, nearest first, have a chance below 1 there
        ("size", "i8"),  # how many samples have come
        ("widest", "f8"),  # the largest dᵢ − least among those
    ]
)


class _Sweep(NamedTuple):
    samples: Samples
    nearest: Ints  # the samples' order by dissimilarity
    sides: Records
    sums: Ints  # for each side, the power sums of the unsure samples that have come


class _Tangent(NamedTuple):
    """At `x`, H is at most `high`, and H′/H lies between `shallow` and `steep`."""

    x: float
    high: float
    shallow: float
    steep: float


def sweep_ranks(
    d: Floats, sizes: Ints, ranks: Ints, q: float, rtol: float, progress: Progress | None = None
) -> Records:
    """A `BRACKET` for rank `ranks[j]` (within 1..n) of the first n = `sizes[j]` samples.

    The sizes must not fall.
    """
    d = np.minimum(d[: sizes[-1]], 1.0)
    nearest = d.argsort()
    found = np.zeros(sizes.size, BRACKET)
    sides = np.zeros(2, _SIDE)
    sums = np.zeros((2, shifted.POWERS + 1), np.int64)
    for start in range(0, sizes.size, _BATCH):
        rows = slice(start, start + _BATCH)
        _sweep((d, nearest, sides, sums), sizes[rows], ranks[rows], q, 0.999 * rtol, found[rows])
        if progress is not None:
            progress(min(rows.stop, sizes.size), sizes.size)
    return found


@kernel
def _sweep(
    state: tuple[Floats, Ints, Records, Ints],
    sizes: Ints,
    ranks: Ints,
    q: float,
    rtol: float,
    found: Records,
) -> None:
    d, nearest, sides, sums = state
    sweep = _Sweep(with_room(d, d[nearest[0]], d[nearest[-1]]), nearest, sides, sums)
    if sides[0]["size"] == 0:
        _guess(d[: sizes[0]], ranks[0], q, sides)
    first = TOO_LITTLE if q > 0.5 else TOO_MUCH  # the side that is likely the worse
    for j in range(sizes.size):
        for side in (first, 1 - first):
            _add_samples(sweep, side, sizes[j])
            _climb(sweep, side, needed(sizes[j], ranks[j], side), edge_of(q, side), rtol, found[j])
        first = found[j]["side"]


@inner
def _guess(d: Floats, rank: int, q: float, sides: Records) -> None:
    """Start each side where its mean count meets its threshold."""
    mean = 0.0
    for i in range(d.size):
        mean += d[i] / d.size
    for side in range(2):
        edge = edge_of(q, side)
        share = needed(d.size, rank, side) / (d.size + 1)
        sides[side]["x"] = min(max(share - mean, edge / 4), 0.99 * edge)


@inner
def _add_samples(sweep: _Sweep, side: int, size: int) -> None:
    here = sweep.sides[side]
    d = sweep.samples.d
    if d.size > FEW:
        _move(sweep, side, here["x"])
        for i in range(here["size"], size):
            if here["x"] < 1 - d[i]:
                add_sample(sweep.samples, sweep.sums[side], d[i], 1.0)
            here["widest"] = max(here["widest"], d[i] - sweep.samples.least)
    here["size"] = size


@inner
def _move(sweep: _Sweep, side: int, x: float) -> None:
    """Make the side's power sums hold the samples whose chance at `x` is below 1."""
    here = sweep.sides[side]
    d = sweep.samples.d
    nearest = sweep.nearest
    unsure = here["unsure"]
    while True:
        if unsure < d.size and x < 1 - d[nearest[unsure]]:
            sample = nearest[unsure]
            change = 1
        elif unsure > 0 and not x < 1 - d[nearest[unsure - 1]]:
            sample = nearest[unsure - 1]
            change = -1
        else:
            break
        unsure += change
        if sample < here["size"]:
            add_sample(sweep.samples, sweep.sums[side], d[sample], float(change))
    here["unsure"] = unsure


@inner
def _climb(sweep: _Sweep, side: int, need: int, edge: float, rtol: float, best: np.void) -> None:
    """Newton's method on one side, until its bound is within `rtol` of the `best` value found."""
    samples = sweep.samples
    here = sweep.sides[side]
    sums = sweep.sums[side]
    x = here["x"]
    left = 0.0  # the peak lies between these
    right = edge
    before = after = _Tangent(0.0, 0.0, 0.0, 0.0)  # the nearest to the peak; none yet
    upper = edge + 4 * EPS
    for _ in range(100):
        here["x"] = x
        if samples.d.size > FEW:
            _move(sweep, side, x)
        powers = sums, min(here["widest"], 1 - x - samples.least + 2 * EPS)
        tolerance = rtol / 400, rtol / 8
        at = chance_at(samples, (need, here["size"]), Chances(x, x, 1.0), powers, tolerance)
        gap = edge - x
        low = at.value - at.error
        high = min(at.value + at.error, 1.0)
        if (gap - 4 * EPS) * low > best["lower"]:
            best["lower"] = (gap - 4 * EPS) * low
            best["side"] = side
            best["x"] = x

        has_slope = low > at.error
        rising = not has_slope or at.rise * gap > at.value
        if rising:
            left = x
        else:
            right = x
        if has_slope:
            shallow = max(at.rise - at.rise_error, 0.0) / high
            tangent = _Tangent(x, high, shallow, (at.rise + at.rise_error) / low)
            upper = min(upper, _under_tangent(tangent, 0.0, edge, edge))
            if rising:
                before = tangent
            else:
                after = tangent
        else:  # H rises, at least
            upper = min(upper, max((edge + 4 * EPS) * high, gap + 4 * EPS))

        meet = (left + right) / 2
        if before.high > 0 and after.high > 0 and before.shallow > after.shallow:
            ascent = math.log(after.high / before.high) - after.shallow * (after.x - before.x)
            crossing = before.x + ascent / (before.shallow - after.shallow)
            meet = crossing if left < crossing < right else meet
            on_left = _under_tangent(before, 0.0, meet, edge)
            on_right = _under_tangent(after, meet, edge, edge)
            upper = min(upper, max(on_left, on_right))
        if upper <= best["lower"] * (1 + rtol) or right - left <= 4 * EPS * edge:
            break
        balance = at.rise * gap / at.value  # falls through 1 at the peak
        if has_slope and abs(balance - 1) < min(1e-2, math.sqrt(at.error / at.value) / 4):
            break  # rounding, not the distance to the peak, is what is left

        step = math.log(balance) / (at.rise / at.value + 1 / gap - at.bend / at.rise)
        overshoots = left > 0 and right < edge and 2 * abs(step) > right - left
        if has_slope and left < x + step < right and not overshoots:
            x += step
        else:
            x = 0.0 if left == 0 and not rising and before.high == 0 else meet
    best["upper"] = max(best["upper"], upper)


@inner
def _under_tangent(tangent: _Tangent, start: float, stop: float, edge: float) -> float:
    """A bound on g from `start` to `stop`."""
    shallow = tangent_peak(tangent.x, tangent.shallow * (1 - 4 * EPS), start, stop, edge)
    steep = tangent_peak(tangent.x, tangent.steep * (1 + 4 * EPS), start, stop, edge)
    return tangent.high * max(shallow, steep) * (1 + 8 * EPS)
