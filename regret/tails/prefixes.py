"""`fourier`'s inversion for the first n samples, for many n and their thresholds at once.

The characteristic function gains a factor with each sample, and its modulus never rises. So one
pass serves all n, and a frequency that has become negligible stays so.
"""

import math

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import in_threads, inner, kernel
from regret.tails.base import EPS
from regret.tails.fourier import LANES, bernstein_radius, bernstein_tail, lane_table

_MOST_FREQUENCIES = 2e6


def prefix_tails(
    weights: Floats, p: Floats, sizes: Ints, thresholds: Floats, moved: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Bounds on Pr[Σ vᵢBᵢ ≥ thresholds[j]] over the first `sizes[j]` samples; sizes ascend.

    They hold for any v with Σ |vᵢ − weightsᵢ| ≤ moved[j], and are about `tolerance` apart.
    No weight is above 1.
    """
    w = weights[: sizes[-1]]
    p = p[: sizes[-1]]
    terms = np.array([w, w * p, w * w * p * (1 - p)])
    total, mean, variance = terms.cumsum(axis=1)[:, sizes - 1]
    offset = mean - thresholds
    offset_error = 2 * EPS * (sizes + 4) * total + moved
    variance = variance * (1 + 4 * EPS * sizes) + 1e-300

    far_side = bernstein_tail(variance, np.maximum(np.abs(offset) - offset_error, 0.0))
    low = np.where(offset > 0, 1 - far_side, 0.0)
    high = np.where(offset > 0, 1.0, far_side)
    rows = np.flatnonzero(far_side > tolerance)
    if rows.size == 0:
        return low, high

    sizes, offset, offset_error, variance = (
        a[rows] for a in (sizes, offset, offset_error, variance)
    )
    outside = tolerance / 64
    radius = _chernoff_radii(w, p, variance[-1], outside)[sizes - 1]
    period = float(np.max(np.abs(offset) + offset_error + radius))
    # A normal density only sizes the work; the bracket holds whatever the degree.
    density = 0.4 / np.sqrt(variance.clip(0.01)) * np.exp(-(offset**2 / variance / 4).clip(max=2))
    degree = min(max(1.25 * period * density.max(), 0.25) / tolerance, _MOST_FREQUENCIES)
    blocks = math.ceil(degree / LANES)
    degree = blocks * LANES

    turns = np.append(w[: sizes[-1]], -thresholds[rows]) / period
    lanes = lane_table(turns)
    parts: list[tuple[int, Floats]] = []

    def task(start: int, stop: int) -> None:
        sums = _sum_blocks(p, turns, lanes, sizes, degree, tolerance / 8, (start, stop))
        parts.append((start, sums))

    # Several lanes take one step together.
    in_threads(task, blocks, degree * min(sizes[-1] + rows.size, 150) / 4)
    sawtooth, fejer, skipped = np.sum([sums for _, sums in sorted(parts)], axis=0)
    value = 0.5 + offset / period + sawtooth
    harmonic = 2 + math.log(degree)
    phases = 32 * EPS * total[rows] + 8 * moved[rows]
    rounding = degree * phases / period + EPS * (1024 * (sizes + LANES) + degree) * harmonic
    rounding += EPS * blocks * 8 * (sizes + 1)  # each block turns every phase once more
    error = 0.5 / (degree + 1) + fejer + skipped + 2 * outside + offset_error / period + rounding
    low[rows] = np.maximum(low[rows], value - error)
    high[rows] = np.minimum(high[rows], value + error)
    return low, high


def _chernoff_radii(w: Floats, p: Floats, variance: float, chance: float) -> Floats:
    """For each prefix, a distance that its sum passes, either way, with at most this `chance`.

    Past twice the distance the bound is under `chance`², and so on. Any tilt gives such a bound;
    this one is about the best for a sum of this `variance`. Work grows with the distance.
    """
    variance = max(variance, 0.01)
    tilt = math.log1p(bernstein_radius(variance, chance) / variance)
    tilted = np.outer([tilt, -tilt], w)
    cumulants = (np.log1p(p * np.expm1(tilted)) - p * tilted).cumsum(axis=1).max(axis=0)
    return (cumulants - math.log(0.99 * chance)) / tilt  # the hundredth covers rounding


@kernel
def _sum_blocks(
    p: Floats,
    turns: Floats,
    lanes: Floats,
    sizes: Ints,
    degree: int,
    negligible: float,
    blocks: tuple[int, int],
) -> Floats:
    """Rows of Vaaler's sum, Fejér's term and a bound on what was skipped; a column a size.

    `turns` and `lanes` have a row for each sample, and then one for each size's threshold.
    """
    n = sizes[-1]
    count = sizes.size
    sums = np.zeros((count, 2, LANES))
    skipped = np.zeros(count + 1)
    real = np.empty(LANES)
    imag = np.empty(LANES)
    vaaler = np.empty(LANES)
    fejer = np.empty(LANES)
    half_turns = lane_table(np.full(1, 0.5 / (degree + 1)))[0]
    # A sine costs as much as a factor on all lanes, so phases are carried from block to block.
    phases = np.empty(turns.size, np.complex128)
    strides = np.empty(turns.size, np.complex128)
    last_block = np.full(turns.size, -2)  # the one that each phase is for

    def phase_at(i: int, block: int) -> complex:
        if last_block[i] == block - 1:
            phases[i] *= strides[i]
        else:
            phases[i] = _phase((block * LANES + 1) * turns[i])
            strides[i] = _phase(LANES * turns[i])
        last_block[i] = block
        return phases[i]

    for block in range(*blocks):
        _fill_coefficients(block * LANES + 1, degree, half_turns, vaaler, fejer)
        for lane in range(LANES):
            real[lane] = 1.0
            imag[lane] = 0.0
        row = 0
        for i in range(n):
            # `fourier.multiply`, written out: calling it costs a third of the speed.
            phase = phase_at(i, block)
            cos = p[i] * phase.real
            sin = p[i] * phase.imag
            miss = 1 - p[i]
            for lane in range(LANES):
                a = miss + cos * lanes[i, 0, lane] - sin * lanes[i, 1, lane]
                b = cos * lanes[i, 1, lane] + sin * lanes[i, 0, lane]
                x = real[lane]
                y = imag[lane]
                real[lane] = x * a - y * b
                imag[lane] = x * b + y * a
            if i % 8 == 7:
                left = 0.0
                for lane in range(LANES):
                    left += (abs(vaaler[lane]) + fejer[lane]) * (abs(real[lane]) + abs(imag[lane]))
                    if left >= negligible * LANES / degree:
                        break
                else:
                    skipped[row] += left
                    break
            while row < count and sizes[row] == i + 1:
                phase = phase_at(n + row, block)
                for lane in range(LANES):
                    a = phase.real * lanes[n + row, 0, lane] - phase.imag * lanes[n + row, 1, lane]
                    b = phase.real * lanes[n + row, 1, lane] + phase.imag * lanes[n + row, 0, lane]
                    sums[row, 0, lane] += vaaler[lane] * (real[lane] * b + imag[lane] * a)
                    sums[row, 1, lane] += fejer[lane] * (real[lane] * a - imag[lane] * b)
                row += 1
    totals = np.zeros((3, count))
    so_far = 0.0
    for row in range(count):
        so_far += skipped[row]
        totals[2, row] = so_far
        for lane in range(LANES):
            totals[0, row] += sums[row, 0, lane]
            totals[1, row] += sums[row, 1, lane]
    return totals


@inner
def _phase(turn: float) -> complex:
    angle = 2 * math.pi * (turn - np.rint(turn))
    return complex(math.cos(angle), math.sin(angle))


@inner
def _fill_coefficients(
    first: int, degree: int, half_turns: Floats, vaaler: Floats, fejer: Floats
) -> None:
    """`fourier.vaaler_coefficient` and Fejér's for a block, with cotangents by adding angles.

    `half_turns` is the lane table of the angle π / (degree + 1). A sine near π has an absolute
    error, which adds under 200 EPS / (degree + 1 − frequency) to its coefficient.
    """
    step = 1 / (degree + 1)
    start = _phase(first * step / 2)
    for lane in range(LANES):
        cos = start.real * half_turns[0, lane] - start.imag * half_turns[1, lane]
        sin = start.real * half_turns[1, lane] + start.imag * half_turns[0, lane]
        rest = (degree + 1 - first - lane) * step
        vaaler[lane] = (rest * cos / sin + 1 / math.pi) * step
        fejer[lane] = rest * step
