"""Any weights: invert the characteristic function against Vaaler's polynomials.

With X = (S − t) / L almost surely in [−1, 1), the event S ≥ t has the indicator
½ + X − ψ(X), where ψ is the sawtooth. Vaaler (1985, Theorem 18) gives a trigonometric polynomial
of degree K within a Fejér kernel of ψ everywhere. Their expectations need the characteristic
function at K frequencies, and leave a bracket about L · density / K wide, whatever n is.

A *turn* is an angle as a share of the full circle. A *lane* is one of the frequencies that are
handled together, so that the compiler can vectorize across them.
"""

import math
from typing import Any

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import in_threads, inner, kernel
from regret.tails.base import EPS

LANES = 64  # frequencies handled together
_MOST_STEPS = 3e9  # for one row: a second or two
_DECAY_SAMPLES = 200  # about how many factors it takes to make a frequency negligible


class FourierTail:
    """Pr[Σ wᵢBᵢ ≥ threshold]. Largest weights first is fastest."""

    def __init__(self, weights: Ints, threshold: int) -> None:
        unit = float(weights.max())
        self.weights = weights / unit
        self.threshold = (threshold - 0.5) / unit
        self.steps_a_frequency = min(weights.size, _DECAY_SAMPLES) + 50
        self.most_frequencies = _MOST_STEPS / self.steps_a_frequency
        self.finest = 3 / self.most_frequencies

    def bracket(self, p: Floats, tolerance: float) -> tuple[float, float]:
        """Bounds for one row of chances."""
        w = self.weights
        n = p.size
        total = self.weights.sum()
        tolerance = min(max(tolerance, self.finest), 0.25)
        offset = float(w @ p) - self.threshold  # of the sum's mean
        offset_error = 2 * EPS * (n + 2) * total
        variance = float((w * w) @ (p * (1 - p))) * (1 + 4 * EPS * n) + 1e-300

        far_side = bernstein_tail(variance, max(abs(offset) - offset_error, 0.0))
        if far_side <= tolerance:  # Bernstein's inequality is enough
            return (1 - far_side, 1.0) if offset > 0 else (0.0, far_side)

        outside = tolerance / 64
        period = abs(offset) + offset_error + bernstein_radius(variance, outside)
        whole_range = 1.1 * max(self.threshold, total - self.threshold)
        if whole_range < period:
            period = whole_range
            outside = 0.0
        # A normal density only sizes the work; the bracket holds whatever the degree.
        density = 0.4 / math.sqrt(max(variance, 0.01)) * math.exp(-min(offset**2 / variance / 4, 2))
        degree = min(max(1.25 * period * density, 0.25) / tolerance, self.most_frequencies)
        blocks = math.ceil(degree / LANES)
        degree = blocks * LANES

        turns = np.append(w, -self.threshold) / period
        lanes = lane_table(turns)
        sums = np.zeros((blocks, 3))
        negligible = tolerance / 200

        def task(start: int, stop: int) -> None:
            _sum_blocks(p, turns, lanes, degree, negligible, start, sums[start:stop])

        in_threads(task, blocks, degree * self.steps_a_frequency)
        sawtooth, fejer, skipped = sums.sum(axis=0)
        value = 0.5 + offset / period + sawtooth
        harmonic = 2 + math.log(degree)
        rounding = EPS * (32 * degree * total / period + 1024 * (n + LANES) * harmonic)
        error = (0.5 + fejer) / (degree + 1) + skipped + 2 * outside + offset_error / period
        return value - error - rounding, value + error + rounding


def bernstein_tail(variance: Any, distance: Any) -> Any:
    """A bound on the chance that a sum of terms within ±1 passes its mean by `distance`."""
    return np.exp(-(distance**2) / (2 * (variance + distance / 3))) + 8 * EPS


def bernstein_radius(variance: Any, chance: float) -> Any:
    """The distance at which `bernstein_tail` falls to `chance`."""
    log = -math.log(chance)
    return log / 3 + np.sqrt(log**2 / 9 + 2 * variance * log)


@inner
def vaaler_coefficient(frequency: int, degree: int) -> float:
    """The weight of a frequency's sine in Vaaler's polynomial for the sawtooth."""
    t = frequency / (degree + 1)
    rest = (degree + 1 - frequency) / (degree + 1)
    cotangent = 1 / math.tan(math.pi * t) if t < 0.5 else -1 / math.tan(math.pi * rest)
    return (math.pi * t * rest * cotangent + t) / (math.pi * frequency)


@kernel
def lane_table(turns: Floats) -> Floats:
    """cos and sin of 2π · turns[i] · l for each lane l, by repeated rotation."""
    table = np.empty((turns.size, 2, LANES))
    for i in range(turns.size):
        angle = 2 * math.pi * turns[i]
        step = complex(math.cos(angle), math.sin(angle))
        value = complex(1, 0)
        for lane in range(LANES):
            table[i, 0, lane] = value.real
            table[i, 1, lane] = value.imag
            value *= step
    return table


@kernel
def _sum_blocks(
    p: Floats,
    turns: Floats,
    lanes: Floats,
    degree: int,
    negligible: float,
    first_block: int,
    sums: Floats,
) -> None:
    """For each block of frequencies: its terms of Vaaler's and Fejér's sums, or a bound on both.

    `turns` and `lanes` have a row for each sample, and a last one for the threshold.
    """
    real = np.empty(LANES)
    imag = np.empty(LANES)
    for block in range(len(sums)):
        first = (first_block + block) * LANES + 1
        real[:] = 1.0
        imag[:] = 0.0
        multiply(real, imag, 1.0, first * turns[p.size], lanes[p.size])
        modulus = 1.0
        for i in range(p.size):
            multiply(real, imag, p[i], first * turns[i], lanes[i])
            # No factor exceeds 1 in modulus, so a small partial product bounds the whole.
            if i % 32 == 31:
                modulus = 0.0
                for lane in range(LANES):
                    modulus = max(modulus, abs(real[lane]) + abs(imag[lane]))
                if modulus < negligible:
                    break
        if modulus < negligible:
            sums[block, 2] = modulus * LANES * (1 / (math.pi * first) + 1 / degree)
            continue
        add_terms(real, imag, first, degree, sums[block])


@inner
def add_terms(real: Floats, imag: Floats, first: int, degree: int, sums: Floats) -> None:
    """Add the frequencies from `first` on to Vaaler's sum, `sums[0]`, and Fejér's, `sums[1]`."""
    for lane in range(LANES):
        frequency = first + lane
        sums[0] += vaaler_coefficient(frequency, degree) * imag[lane]
        sums[1] += (degree + 1 - frequency) / (degree + 1) * real[lane]


@inner
def multiply(real: Floats, imag: Floats, p: float, turn: float, lanes: Floats) -> None:
    """Multiply lane l by 1 − p + p · exp(2πi · turn) · lanes[l]."""
    angle = 2 * math.pi * (turn - np.rint(turn))
    cos = p * math.cos(angle)
    sin = p * math.sin(angle)
    miss = 1 - p
    for lane in range(LANES):
        a = miss + cos * lanes[0, lane] - sin * lanes[1, lane]
        b = cos * lanes[1, lane] + sin * lanes[0, lane]
        x = real[lane]
        y = imag[lane]
        real[lane] = x * a - y * b
        imag[lane] = x * b + y * a
