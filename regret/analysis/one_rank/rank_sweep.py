"""One rank at any dissimilarities, for many sample sizes in one pass.

H is log-concave in x here too, kinks included (docs/methods.md), so a tangent near the peak
certifies a side, or two if the peak is at a kink. Each size starts from the last one's peak.
"""

import math

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret._results import Progress
from regret.analysis.branches import PEAK, TOO_LITTLE, TOO_MUCH
from regret.analysis.one_rank.log_concave import tangent_peak
from regret.tails import shifted
from regret.tails.base import EPS

_BATCH = 2048  # sizes between two reports of progress
_FEW = 150  # samples, for which the recursion is as quick as the series

# For each side: the last peak's x, and how many samples (nearest first) are not clipped there.
_SIDE = np.dtype([("x", "f8"), ("moving", "i8"), ("widest", "f8")])
# d; its order; its least value and range, and the power sums' unit; and room for the recursion.
_Samples = tuple[Floats, Ints, tuple[float, float, float], tuple[Floats, Ints, Floats]]


def sweep_ranks(
    d: Floats, sizes: Ints, ranks: Ints, q: float, rtol: float, progress: Progress | None = None
) -> NDArray[np.void]:
    """`PEAK` records for rank `ranks[j]` (within 1..n) of the first n = `sizes[j]` samples.

    The sizes must not fall.
    """
    d = np.minimum(d[: sizes[-1]], 1.0)
    nearest, peaks = d.argsort(), np.zeros(sizes.size, PEAK)
    sums, state = np.zeros((2, shifted.POWERS + 1), np.int64), np.zeros(2, _SIDE)
    unit, aim = 2.0 ** (62 - d.size.bit_length()), 0.999 * rtol
    for start in range(0, sizes.size, _BATCH):
        rows, done = slice(start, start + _BATCH), sizes[start - 1] if start else 0
        _sweep(d, nearest, unit, sums, state, done, sizes[rows], ranks[rows], q, aim, peaks[rows])
        if progress is not None:
            progress(min(rows.stop, sizes.size), sizes.size)
    return peaks


@kernel
def _guess(d: Floats, rank: int, q: float, state: NDArray[np.void]) -> None:
    """Start each side where its mean count meets its threshold."""
    level, mean = rank / (d.size + 1), 0.0
    for value in d:
        mean += value / d.size
    for side in range(2):
        share, edge = (level, q) if side == TOO_LITTLE else (1 - level, 1 - q)
        state[side]["x"] = min(max(share - mean, edge / 4), 0.99 * edge)


@kernel
def _sweep(
    d: Floats,
    nearest: Ints,
    unit: float,
    sums: Ints,
    state: NDArray[np.void],
    done: int,
    sizes: Ints,
    ranks: Ints,
    q: float,
    rtol: float,
    peaks: NDArray[np.void],
) -> None:
    least, span = d[nearest[0]], max(d[nearest[-1]] - d[nearest[0]], 1e-100)
    room = np.empty(d.size), np.ones(d.size, np.int64), np.empty((2, d.size + 3))
    samples = d, nearest, (least, span, unit), room
    if done == 0:
        _guess(d[: sizes[0]], ranks[0], q, state)
    first = TOO_LITTLE if q > 0.5 else TOO_MUCH
    for j in range(sizes.size):
        n, peak = sizes[j], peaks[j]
        for side in (first, 1 - first):
            edge, need = (q, ranks[j]) if side == TOO_LITTLE else (1 - q, n + 1 - ranks[j])
            here = state[side]
            _clip_at(here["x"], samples, done, sums[side], here)
            for i in range(done, n if d.size > _FEW else 0):
                if here["x"] < 1 - d[i]:
                    shifted.add_powers(sums[side], (d[i] - least) / span, unit)
                here["widest"] = max(here["widest"], d[i] - least)
            _climb(samples, n, need, edge, rtol, sums[side], here, side, peak)
        done, first = n, peak["side"]


@kernel
def _climb(
    samples: _Samples,
    n: int,
    need: int,
    edge: float,
    rtol: float,
    sums: Ints,
    here: np.void,
    side: int,
    peak: np.void,
) -> None:
    """Newton's method on one side, until its bound is within `rtol` of the best value found."""
    # Rows for the nearest points left and right of the peak: x, and bounds on H and on H′/H.
    known = np.zeros((2, 4))
    left, right, upper, x, near = 0.0, edge, edge + 4 * EPS, here["x"], np.empty(shifted.NEAR)
    for _ in range(100):
        chance, error, rise, doubt, bend = _chance_at(samples, n, need, x, rtol, sums, here, near)
        gap, low, high = edge - x, chance - error, min(chance + error, 1.0)
        if (gap - 4 * EPS) * low > peak["lower"]:
            peak["lower"], peak["side"], peak["x"] = (gap - 4 * EPS) * low, side, x
        rising = low <= error or rise * gap > chance
        left, right = (x, right) if rising else (left, x)
        if low > error:
            row = known[0 if rising else 1]
            row[0], row[1], row[2], row[3] = (
                x,
                high,
                max(rise - doubt, 0) / high,
                (rise + doubt) / low,
            )
            upper = min(upper, _under_tangent(row, 0.0, edge, edge))
        else:  # too small for a slope, but H rises
            upper = min(upper, max((edge + 4 * EPS) * high, gap + 4 * EPS))
        meet = (left + right) / 2
        a, b = known[0], known[1]
        if a[1] > 0 and b[1] > 0 and a[2] > b[2]:
            cross = a[0] + (math.log(b[1] / a[1]) - b[2] * (b[0] - a[0])) / (a[2] - b[2])
            meet = cross if left < cross < right else meet
            both = max(_under_tangent(a, 0.0, meet, edge), _under_tangent(b, meet, edge, edge))
            upper = min(upper, both)
        if upper <= peak["lower"] * (1 + rtol) or right - left <= 4 * EPS * edge:
            break
        if low > error and abs(rise * gap / chance - 1) < min(1e-2, math.sqrt(error / chance) / 4):
            break  # rounding, not the distance to the peak, is what is left

        step = math.log(rise * gap / chance) / (rise / chance + 1 / gap - bend / rise)
        both_seen = left > 0 and right < edge
        if (
            low > error
            and left < x + step < right
            and not (both_seen and 2 * abs(step) > right - left)
        ):
            x += step
        else:
            x = 0.0 if left == 0 and not rising and a[1] == 0 else meet
    peak["upper"] = max(peak["upper"], upper)


@kernel
def _under_tangent(point: Floats, start: float, stop: float, edge: float) -> float:
    """A bound on g from `start` to `stop`, by the tangent to log H at `point`."""
    x, high = point[0], point[1]
    shallow = tangent_peak(x, point[2] * (1 - 4 * EPS), start, stop, edge)
    steep = tangent_peak(x, point[3] * (1 + 4 * EPS), start, stop, edge)
    return high * max(shallow, steep) * (1 + 8 * EPS)


@kernel
def _chance_at(
    samples: _Samples,
    n: int,
    need: int,
    x: float,
    rtol: float,
    sums: Ints,
    here: np.void,
    near: Floats,
) -> tuple[float, float, float, float, float]:
    """H and its error, H′ from the right and its error, and about H″, for `need` of n samples."""
    d, _, (least, span, unit), (p, ones, room) = samples
    _clip_at(x, samples, n, sums, here)
    rounding = 2 * EPS * (n + 1)  # of the samples' chances
    chance, error, m = 0.0, math.inf, 0
    if n > _FEW:
        m = sums[0] // np.int64(unit)
        if 0 < need - (n - m) <= m:
            widest = min(here["widest"], 1 - x - least + 2 * EPS)
            chance, error = shifted.count_by_series(
                sums, unit, span, widest, x + least, need - (n - m), near
            )
    else:
        for i in range(n):
            m += x < 1 - d[i]
    r = need - (n - m)
    if r <= 0:
        return 1.0, rounding, 0.0, 0.0, 0.0
    if not error < max(rounding, rtol * max(chance, 0.02) / 8):
        m = 0
        for i in range(n):
            p[m] = min(x + d[i], 1.0)
            m += x < 1 - d[i]
        chance, error = shifted.count_by_recursion(p[:m], r, ones, room, near)
    error += rounding
    before = (m - r + 2) * near[0] + (r - 1) * near[1]
    rise = (m - r + 1) * near[1] + r * near[2]
    after = (m - r) * near[2] + (r + 1) * near[3]
    bend = (m - r + 1) * before + (2 * r - m - 1) * rise - r * after
    return chance, error, rise, (m + 1) * (error + 4 * EPS), bend


@kernel
def _clip_at(x: float, samples: _Samples, n: int, sums: Ints, here: np.void) -> None:
    """Make `sums` hold those of the first n samples whose chance at `x` is below 1."""
    d, nearest, (least, span, unit), _ = samples
    here["x"] = x
    if d.size <= _FEW:
        return
    k = here["moving"]
    while True:
        if k < d.size and x < 1 - d[nearest[k]]:
            i, sign = nearest[k], 1
        elif k > 0 and not x < 1 - d[nearest[k - 1]]:
            i, sign = nearest[k - 1], -1
        else:
            break
        k += sign
        if i < n:
            shifted.add_powers(sums, (d[i] - least) / span, sign * unit)
    here["moving"] = k
