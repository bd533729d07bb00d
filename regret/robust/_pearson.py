"""Hanasusanto and Kuhn's adversary, as Remark 1 of Bertsimas and Van Parys states it.

It gives sample i the probability mᵢ / n, where Σ (mᵢ − 1)² / (n mᵢ) ≤ radius, and must leave the
kernel's denominator as it is: Σ wᵢ mᵢ = Σ wᵢ. With a price on that equation the best m has a
closed form up to one number, so the search is over two numbers.
"""

import math

import numpy as np

from regret._checks import Floats
from regret._compile import inner, kernel

_RTOL = 1e-12


@kernel
def pearson_law(losses: Floats, nominal: Floats, samples: int, radius: float, law: Floats) -> bool:
    """Fill `law` with the worst w·m; False on failure. Samples past `nominal` have no weight."""
    # Plain loops, because array expressions take Numba far longer to compile.
    size = len(law)
    lightest = 1.0
    heaviest = 0.0
    price = 0.0
    stride = 0.0
    for i in range(size):
        lightest = min(lightest, nominal[i])
        heaviest = max(heaviest, nominal[i])
        price = price + nominal[i] * losses[i]
        stride = max(stride, losses[i])
    lightest = lightest if size == samples else 0.0  # Σ m is fixed, so only differences count
    unequal = heaviest - lightest > _RTOL * heaviest

    # Each m is a line under the dual, cost − price · excess. Keep one for each sign of the excess:
    # where they cross, their mixture meets the equation.
    gains = np.empty(samples)
    shift = np.empty(samples)
    above = law.copy()
    below = law.copy()
    cost_above = cost_below = over = under = log_margin = 0.0
    least = math.inf
    for _ in range(200):
        for i in range(samples):
            gains[i] = nominal[i] * losses[i] - price * (nominal[i] - lightest) if i < size else 0.0
        log_margin = _best_shift(gains, radius, log_margin, shift)
        cost = excess = 0.0
        for i in range(size):
            law[i] = nominal[i] * shift[i]
            cost += law[i] * losses[i]
            excess += (nominal[i] - lightest) * (shift[i] - 1)
        if excess == 0 or not unequal:
            return True
        side = above if excess > 0 else below
        for i in range(size):
            side[i] = law[i]
        if excess > 0:
            cost_above = cost
            over = excess
        else:
            cost_below = cost
            under = -excess
        least = min(least, cost - price * excess)
        if over == 0 or under == 0:
            price = price + math.copysign(stride, excess)
            stride = 4 * stride
            continue
        tried = price
        price = (cost_above - cost_below) / (over + under)
        gap = least - (under * cost_above + over * cost_below) / (over + under)
        if gap <= _RTOL * (abs(least) + abs(tried * excess)) or price == tried:
            for i in range(size):
                law[i] = (under * above[i] + over * below[i]) / (over + under)
            return True
    return False


@inner
def _best_shift(gains: Floats, radius: float, log_margin: float, shift: Floats) -> float:
    """Fill `shift` with the m of highest gain, ∝ 1 / √(margin + top − gain); give the margin."""
    count = len(gains)
    top = gains[0]
    bottom = gains[0]
    for i in range(count):
        top = max(top, gains[i])
        bottom = min(bottom, gains[i])
        shift[i] = 1.0
    if top == bottom:
        return log_margin
    low = -400.0
    high = 80.0
    for step in range(100):
        margin = math.exp(log_margin)
        mean = 0.0
        for i in range(count):
            shift[i] = math.sqrt(margin + (top - gains[i]) / (top - bottom))
            mean += shift[i] / count
        distance = inverses = slope = 0.0
        for i in range(count):
            apart = shift[i] - mean
            shift[i] = 1 / shift[i]
            distance += apart * apart * shift[i] / (mean * count)
            inverses += shift[i] / count
        for i in range(count):
            slope += (inverses * shift[i] - mean * shift[i] ** 3) * margin / (2 * count)
            shift[i] /= inverses
        # Rounding in the roots limits how well a small distance is known.
        if abs(distance - radius) <= _RTOL * radius + 1e-15 * math.sqrt(radius):
            break
        if distance > radius:
            low = log_margin
        else:
            high = log_margin
        log_margin += math.log(radius / distance) * distance / slope if distance > 0 else math.inf
        if not low < log_margin < high or step % 8 == 7:
            log_margin = (low + high) / 2
    return log_margin
