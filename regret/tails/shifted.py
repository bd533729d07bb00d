"""The count of successes at chances c + eᵢ, for many c and a growing set of samples.

With u = exp(it) − 1 and v = u / (1 + cu), the count's characteristic function is

    (1 + cu)ᵐ · exp(Σₖ (−1)ᵏ⁺¹ vᵏ Σᵢ eᵢᵏ / k).

The power sums do not depend on c, and a dozen frequencies invert it, so an evaluation takes the
same few microseconds however many samples there are. docs/evaluating-p.md lists the
terms of its error.
"""

import math

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret.tails.base import EPS
from regret.tails.lattice import fill_law

POWERS = 32
NEAR = 4  # Pr[S = k] is given for k from need − 2 to need + 1

_NEGLIGIBLE = 1e-15
FAR_ERROR = 2 * _NEGLIGIBLE  # when the threshold is `NEAR` successes past all likely counts
_LOG = -math.log(_NEGLIGIBLE)


@kernel
def add_powers(sums: Ints, share: float, unit: float) -> None:
    """Add a sample to the power sums, or with `unit` negated take it out.

    `sums[k]` is Σ shareᵏ in whole multiples of 1 / `unit`, so that taking out leaves no trace.
    """
    power = unit
    for k in range(POWERS + 1):
        sums[k] += np.int64(power)
        power *= share


@kernel
def count_by_series(
    sums: Ints, unit: float, span: float, widest: float, c: float, need: int, near: Floats
) -> tuple[float, float]:
    """Pr[S ≥ need], and a bound on its error and on that of each chance written to `near`.

    Sample i has the chance c + `span` · shareᵢ, which is at most c + `widest`. The error is
    infinite where the series does not converge.
    """
    m = sums[0] / unit
    first = sums[1] / unit * span
    second = sums[2] / unit * span**2
    coarse = m / unit  # what the sums lost to being whole
    moment_error = 8 * EPS * m + 2 * coarse
    variance = m * c * (1 - c) + (1 - 2 * c) * first - second
    excess = m * c + first - need + 0.5
    # By Bernstein's inequality, the count is all but surely this near its mean.
    radius = _LOG / 3 + math.sqrt(_LOG**2 / 9 + 2 * (variance + moment_error) * _LOG) + moment_error
    for k in range(NEAR):
        near[k] = 0.0
    if abs(excess) > radius + NEAR:
        return 1.0 if excess > 0 else 0.0, FAR_ERROR

    # Within ±half of the threshold, the tail is a square wave with odd harmonics only.
    half = 2 * math.ceil((abs(excess) + radius + NEAR) / 2)
    tail = 0.5
    error = 4 * _NEGLIGIBLE
    for j in range(1, half, 2):
        t = math.pi * j / half
        sine = math.sin(t / 2)
        cosine = math.cos(t / 2)
        envelope = math.exp(-2 * (variance - moment_error) * sine**2)  # at least |φ|, from here on
        if envelope < _NEGLIGIBLE:
            return tail, error + envelope * (2 + math.log(half))
        u = complex(-2 * sine**2, 2 * sine * cosine)
        fall = 4 * c * (1 - c) * sine**2  # 1 − |1 + cu|²
        size = 2 * sine / math.sqrt(1 - fall)
        ratio = widest * size
        if not (ratio < 0.75 and fall < 0.95):
            return tail, math.inf
        turn = math.atan2(c * u.imag, 1 + c * u.real)
        exponent = complex(m / 2 * math.log1p(-fall), m * turn - t * (need - 0.5))
        exponent_error = 64 * EPS * (m + NEAR) * t / (1 - fall) / (1 - ratio)
        step = -span * u / (1 + c * u)
        power = complex(-1, 0)
        modulus = 1.0
        for k in range(1, POWERS + 1):
            power = power * step
            modulus = modulus * size * span
            exponent_error += coarse * modulus
            term = sums[k] / unit / k
            if k == POWERS or term * modulus * envelope < _NEGLIGIBLE:
                exponent_error += (term + coarse) * modulus / (1 - ratio)
                break
            exponent += term * power
        value = math.exp(exponent.real) * complex(math.cos(exponent.imag), math.sin(exponent.imag))
        tail += value.imag / (half * sine)
        error += 2 * envelope * math.expm1(exponent_error) / (half * sine) + 32 * EPS
        value *= complex(cosine, sine) * (1 + u)
        for k in range(NEAR):
            near[k] += 2 * value.real / half
            value *= (1 + u).conjugate()
    return tail, error


@kernel
def count_by_recursion(
    p: Floats, need: int, ones: Ints, room: Floats, near: Floats
) -> tuple[float, float]:
    """The same from the chances themselves, which are overwritten; `room` has two long rows."""
    m = p.size
    count_misses = m - need < need
    limit = m - need + 1 if count_misses else need
    if count_misses:
        for i in range(m):
            p[i] = 1 - p[i]
    mass, start, stop, error = fill_law(p, ones[:m], room[0, : limit + 2], room[1, : limit + 2])
    under = 0.0
    for s in range(start, min(stop, limit)):
        under += mass[s]
    for k in range(NEAR):
        s = limit + 1 - k if count_misses else limit - 2 + k
        near[k] = mass[s] if start <= s < stop else 0.0
    return under if count_misses else 1 - under, error
