"""Compiled solvers for an adversary who reweights the past demands.

Every reweighting gives a convex lower bound on the robust cost, as a function of the order.
`best_order` keeps one from each side of the minimum, and stops when they meet the best cost found.

A relative-entropy ball is searched one *case* at a time. In a case the samples are the `nearer`
ones, the rest of the first `size` (the rim), and those outside, which carry no weight; the nearer
and outside groups each have a cap on their mass. Cases are the partial problems (25) of Bertsimas
and Van Parys, and the Nadaraya-Watson form is one case with no caps.
"""

import math
from typing import NamedTuple

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import inner, kernel
from regret.robust._pearson import pearson_law

_RTOL = 1e-11  # of a robust cost
_LOG_TILT = 700.0  # tilts lie within exp(±this), because kernel weights can span that range


class Demands(NamedTuple):
    """One product's demands, the indices that sort them, and their inliers' standard deviation."""

    values: Floats
    ranking: Ints
    spread: float


class Reweightings(NamedTuple):
    """The laws on all the `samples` within `radius` of the uniform one.

    `weights` are the kernel's. `cases` holds rows (nearer, size), and the caps limit the mass of
    the nearer group and of the outside one.
    """

    weights: Floats
    cases: Ints
    nearer_cap: float
    outside_cap: float
    samples: int
    radius: float


class _Case(NamedTuple):
    nearer: int
    size: int
    nearer_cap: float
    outside_cap: float
    samples: int


@kernel
def best_order(
    product: Demands, ball: Reweightings, pearson: bool, q: float, start: Floats, order: float
) -> tuple[float, float]:
    """The robust order and its cost at unit costs q and 1 − q; NaN if the search fails.

    `start` is the nominal law on the demands and `order` its best order. A cost far above the
    demands' spread comes from an outlier and hides the others in its rounding, so the search
    then bisects on the slope alone.
    """
    demands, ranking, spread = product
    # The latest worst laws whose best orders lie above and below the order tried.
    left = start.copy()
    right = start.copy()
    law = start.copy()
    losses = np.empty_like(law)
    gains = np.empty_like(law)
    tilted = np.empty_like(law)
    log_tilts = np.zeros(len(ball.cases))
    low = demands[ranking[0]]
    high = demands[ranking[-1]]
    best = order
    best_cost = math.inf
    for _ in range(300):
        for i in range(len(law)):
            losses[i] = max(q * (demands[i] - order), (q - 1) * (demands[i] - order))
        if pearson:
            if not pearson_law(losses, start, ball.samples, ball.radius, law):
                break
        elif not entropy_law(losses, ball, law, log_tilts, gains, tilted):
            break
        cost = _mean(law, losses)
        below = 0.0
        for i in range(len(law)):
            below += law[i] if demands[i] <= order else 0.0
        if cost < best_cost:
            best = order
            best_cost = cost
        side = left if below < q else right
        for i in range(len(law)):
            side[i] = law[i]
        if below < q:
            low = order
        else:
            high = order
        if cost > 1e3 * spread > 0:
            if high - low <= _RTOL * spread + 1e-15 * max(abs(low), abs(high)):
                for demand in demands:
                    order = demand if low <= demand <= high else order
                return order, cost
            order = (low + high) / 2
            continue
        tried = order
        order, bound = _lowest_of_two(demands, ranking, left, right, q, low, high)
        if best_cost - bound <= 10 * _RTOL * best_cost + 4e-16 * abs(best) or order == tried:
            return best, best_cost
    return math.nan, math.nan


@inner
def _mean(law: Floats, values: Floats) -> float:
    total = 0.0
    for i in range(len(law)):
        total += law[i] * values[i]
    return total


@inner
def _lowest_of_two(
    demands: Floats, ranking: Ints, left: Floats, right: Floats, q: float, low: float, high: float
) -> tuple[float, float]:
    """The order in [low, high] that minimizes the larger of two laws' costs, and that cost."""
    first = second = 0.0
    for i in range(len(demands)):
        loss = max(q * (demands[i] - low), (q - 1) * (demands[i] - low))
        first += left[i] * loss
        second += right[i] * loss
    first_slope = second_slope = -q
    here = low
    best = low
    best_cost = max(first, second)
    for i in ranking:
        step = min(demands[i], high) - here
        if step > 0:
            crossing = (first - second) / (second_slope - first_slope)
            if 0 < crossing < step and first + crossing * first_slope < best_cost:
                best = here + crossing
                best_cost = first + crossing * first_slope
            here = min(demands[i], high)
            first += step * first_slope
            second += step * second_slope
            if max(first, second) < best_cost:
                best = here
                best_cost = max(first, second)
        first_slope += left[i]
        second_slope += right[i]
    return best, best_cost


@kernel
def entropy_law(
    losses: Floats,
    ball: Reweightings,
    law: Floats,
    log_tilts: Floats,
    gains: Floats,
    tilted: Floats,
) -> bool:
    """Raise `law` to the worst one, by Dinkelbach's method for a ratio; False on failure.

    `log_tilts` keeps each case's last tilt as a warm start. `gains` and `tilted` are scratch space.
    """
    weights = ball.weights
    # Aiming just above the cost so far lets the adversary drop a heavy sample altogether.
    target = _mean(law, losses) * (1 + _RTOL)
    for number in range(len(ball.cases)):
        nearer = ball.cases[number, 0]
        size = ball.cases[number, 1]
        case = _Case(nearer, size, ball.nearer_cap, ball.outside_cap, ball.samples)
        for step in range(100 + 2 * size + 1):
            if step == 100 + 2 * size:
                return False
            largest = 0.0
            highest = 0.0
            for i in range(size):
                gains[i] = weights[i] * (losses[i] - target)
                largest = max(largest, abs(gains[i]))
                highest = max(highest, gains[i])
            if highest == 0:
                break
            for i in range(size):
                gains[i] /= largest
            log_tilts[number] = _tilt_to_radius(gains, case, ball.radius, log_tilts[number], tilted)
            if math.isnan(log_tilts[number]):
                return False
            mass = cost = 0.0
            for i in range(size):
                mass += tilted[i] * weights[i]
                cost += tilted[i] * weights[i] * losses[i]
            if not (mass > 0 and cost / mass > target):
                break
            target = cost / mass * (1 + _RTOL)
            for i in range(len(law)):
                law[i] = tilted[i] * weights[i] / mass if i < size else 0.0
    return True


@inner
def _tilt_to_radius(
    gains: Floats, case: _Case, radius: float, log_tilt: float, tilted: Floats
) -> float:
    """Fill `tilted` with the law of highest mean gain in the ball, and return its log tilt."""
    low = -_LOG_TILT
    high = math.inf
    stride = 2.0
    for step in range(300):
        entropy, slope = _tilt(gains, case, math.exp(log_tilt), tilted)
        if abs(entropy - radius) <= 1e-12 * radius + 4e-15:
            return log_tilt
        if entropy < radius:
            low = log_tilt
        else:
            high = log_tilt
        if low >= _LOG_TILT or high - low <= 1e-13 * (1 + abs(log_tilt)):
            return log_tilt
        # Newton's step on log entropy, which is nearly linear in the log tilt.
        newton = math.log(radius / entropy) * entropy / slope if entropy > 0 else math.inf
        if not abs(newton) <= stride:
            newton = stride if entropy < radius else -stride
            stride *= 4
        log_tilt = min(log_tilt + newton, _LOG_TILT)
        if high < math.inf and (not low < log_tilt < high or step % 8 == 7):
            log_tilt = (low + high) / 2
    return math.nan


@inner
def _tilt(gains: Floats, case: _Case, tilt: float, tilted: Floats) -> tuple[float, float]:
    """Fill `tilted` with the capped law ∝ exp(tilt · gain).

    Returns its relative entropy, and that entropy's derivative in the log tilt.
    """
    nearer, size, nearer_cap, outside_cap, samples = case
    peak_in, sum_in, mean_in, variance_in = _tilt_group(gains, 0, nearer, tilt, tilted)
    peak_rim, sum_rim, mean_rim, variance_rim = _tilt_group(gains, nearer, size, tilt, tilted)
    sum_out = float(samples - size)

    # Share the mass among the groups below their caps; a group that exceeds its cap stays on it.
    free_in = nearer > 0
    free_out = size < samples
    mass_in = mass_out = 0.0
    while True:
        peak = max(peak_rim, peak_in if free_in else -math.inf, 0.0 if free_out else -math.inf)
        lift_in = tilt * (peak_in - peak)
        lift_rim = tilt * (peak_rim - peak)
        lift_out = -tilt * peak
        free = 1 - (0 if free_in else mass_in) - (0 if free_out else mass_out)
        part_in = sum_in * math.exp(lift_in) if free_in else 0.0
        part_out = sum_out * math.exp(lift_out) if free_out else 0.0
        part_rim = sum_rim * math.exp(lift_rim)
        factor = free / (part_in + part_rim + part_out)
        mass_rim = part_rim * factor
        mass_in = part_in * factor if free_in else mass_in
        mass_out = part_out * factor if free_out else mass_out
        if mass_in > nearer_cap:
            mass_in = nearer_cap
            free_in = False
        elif mass_out > outside_cap:
            mass_out = outside_cap
            free_out = False
        else:
            break

    entropy = first = second = 0.0
    for mass, total, mean, lift, is_free in (
        (mass_in, sum_in, mean_in, lift_in, free_in),
        (mass_rim, sum_rim, mean_rim, lift_rim, True),
        (mass_out, sum_out, 0.0, lift_out, free_out),
    ):
        if mass > 0:
            entropy += mass * (math.log(mass * samples / total) + mean)
            if is_free:
                first += mass * (mean + lift)
                second += mass * (mean + lift) ** 2
    factor_in = mass_in / sum_in
    factor_rim = mass_rim / sum_rim
    for i in range(size):
        tilted[i] *= factor_in if i < nearer else factor_rim
    return entropy, mass_in * variance_in + mass_rim * variance_rim + second - first * first / free


@inner
def _tilt_group(
    gains: Floats, start: int, stop: int, tilt: float, tilted: Floats
) -> tuple[float, float, float, float]:
    """A group's peak gain; the sum of exp(s), s = tilt · (gain − peak); s's mean and variance."""
    if start == stop:
        return 0.0, 1.0, 0.0, 0.0
    peak = gains[start]
    for i in range(start, stop):
        peak = max(peak, gains[i])
    total = first = second = 0.0
    for i in range(start, stop):
        exponent = tilt * (gains[i] - peak)
        tilted[i] = math.exp(exponent)
        total += tilted[i]
        first += tilted[i] * exponent
        second += tilted[i] * exponent * exponent
    return peak, total, first / total, second / total - (first / total) ** 2
