"""The least slack: the regret when future demand is certain, and the oracle pays nothing.

It is edge · H(0), the chance that outliers alone carry the order off. That is often far below the
rounding error of P, so it is found to a relative accuracy, by tilting the samples' chances.
"""

import math

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret.analysis import branches
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.policies import Rule
from regret.policies.parts import Thresholds, TruthTable
from regret.tails.base import EPS
from regret.tails.lattice import sum_laws

MARGIN = 1.01  # the default slack, as a multiple of the least
TINY = 1e-300  # a positive chance below this counts as this

_SIDES = np.array([TOO_LITTLE, TOO_MUCH])
_CLOSE = 1 + 1e-5  # a bracket this narrow is not worth improving
_ROUNDING = 1 + 1e-6
_MOST_EXACT_STEPS = 2e8
_MOST_EXACT_CELLS = 1e6
_MOST_ROUNDED_WEIGHTS = 1000
_ROUNDED_CELLS = 30_000


def least_slack(rule: Rule, d: Floats, q: float) -> Floats:
    """Lower and upper bounds on it, on the unit problem, and the side that attains the lower."""
    low, high = branches.error_chance(rule, d, _SIDES, np.zeros(2), np.full(2, 1e-3))
    return _sharpened(rule, d, q, _end_regrets(q, low, high)[0])


def prefix_least_slacks(d: Floats, sizes: Ints, ranks: Ints, q: float) -> Floats:
    """A row of `least_slack` for rank `ranks[j]` of the first `sizes[j]` samples, for each j."""
    sides = np.arange(2 * sizes.size) % 2
    chances = branches.prefix_rank_error_chance(
        d, sizes.repeat(2), ranks.repeat(2), sides, np.zeros(sides.size)
    )
    return np.array(
        [
            _sharpened(Rule.ranks(n, np.arange(n), rank), d, q, bounds)
            for n, rank, bounds in zip(sizes, ranks, _end_regrets(q, *chances), strict=True)
        ]
    )


def _sharpened(rule: Rule, d: Floats, q: float, bounds: Floats) -> Floats:
    lower, upper = bounds.tolist()
    for side in (TOO_MUCH, TOO_LITTLE) if q > 0.5 else (TOO_LITTLE, TOO_MUCH):
        if upper[side] > max(lower) * _CLOSE:
            least, most = end_regret(q, side, *_end_chance(rule, d, side, max(lower)))
            lower[side], upper[side] = max(lower[side], least), min(upper[side], most)
    return np.array([max(lower), max(upper), lower[TOO_MUCH] > lower[TOO_LITTLE]])


@kernel
def _end_regrets(q: float, low: Floats, high: Floats) -> Floats:
    """Bounds on H(0), the two sides in turn, as bounds on g(0): [search, lower or upper, side]."""
    bounds = np.empty((low.size // 2, 2, 2))
    for row in range(low.size):
        search, side = divmod(row, 2)
        least, most = end_regret(q, side, low[row], high[row])
        bounds[search, 0, side], bounds[search, 1, side] = least, most
    return bounds


@kernel
def end_regret(q: float, side: int, low: float, high: float) -> tuple[float, float]:
    """Bounds on H(0) as bounds on g(0)."""
    edge = q if side == TOO_LITTLE else 1 - q
    rounding = 4 * EPS * (q + edge)
    most = max((edge + rounding) * high, TINY) if high > 0 else 0.0
    return max(edge - rounding, 0.0) * low, most


def _end_chance(rule: Rule, d: Floats, side: int, negligible: float) -> tuple[float, float]:
    low = high = rule.bottom if side == TOO_LITTLE else rule.top
    for part in rule.parts:
        p = np.minimum(d[part.samples], 1.0)
        if isinstance(part, Thresholds):
            needed = part.needed(side == TOO_LITTLE)
            tails = [_tail(p, part.weights, threshold, negligible) for threshold in needed.tolist()]
        else:
            tails = [_table_tail(p, part, side)]
        for share, (least, most) in zip(part.shares, tails, strict=True):
            low, high = low + share * least, high + (max(share * most, TINY) if most else 0.0)
    return low / _ROUNDING, high * _ROUNDING


def _table_tail(p: Floats, part: TruthTable, side: int) -> tuple[float, float]:
    errs = part.errors(side == TOO_LITTLE)
    if not errs[(p > 0) @ (1 << np.arange(p.size)[::-1])]:
        return 0.0, 0.0
    chance = errs.astype(float)
    for hit in p[::-1]:
        chance = (1 - hit) * chance[::2] + hit * chance[1::2]
    return float(chance[0]), max(float(chance[0]), TINY)


def _tail(p: Floats, weights: Ints, threshold: int, negligible: float) -> tuple[float, float]:
    """Bounds on Pr[Σ wᵢBᵢ ≥ threshold] that are close in ratio, unless it is `negligible`."""
    threshold -= int(weights[p == 1].sum())
    p, weights = p[(p > 0) & (p < 1)], weights[(p > 0) & (p < 1)]
    total = int(weights.sum())
    if not 0 < threshold <= total:
        return (1.0, 1.0) if threshold <= 0 else (0.0, 0.0)
    chernoff = max(math.exp(_tilt(p, weights, threshold)[2]), TINY)
    if chernoff <= max(negligible, TINY):
        return 0.0, chernoff
    if weights[0] == 1 or total <= min(_MOST_EXACT_CELLS, _MOST_EXACT_STEPS / p.size):
        return _lattice_tail(p, weights, threshold)
    if p.size > _MOST_ROUNDED_WEIGHTS:
        return 0.0, chernoff
    step = -(-total // _ROUNDED_CELLS)
    down, up, needed = weights // step, -(-weights // step), -(-threshold // step)
    low = _lattice_tail(p[down > 0], down[down > 0], needed)[0] if down.sum() >= needed else 0.0
    return low, min(_lattice_tail(p, up, needed)[1], chernoff)


def _lattice_tail(p: Floats, weights: Ints, threshold: int) -> tuple[float, float]:
    tilt, tilted, exponent = _tilt(p, weights, threshold)
    laws, error = sum_laws(tilted[None], weights)
    beyond = laws[0, threshold:]
    mean, factor = float(beyond @ np.exp(-tilt * np.arange(beyond.size))), math.exp(exponent)
    return max(mean - 2 * error, 0.0) * factor, max((mean + 2 * error) * factor, TINY)


@kernel
def _tilt(p: Floats, weights: Ints, threshold: int) -> tuple[float, Floats, float]:
    """A θ ≥ 0 that centres Σ wᵢBᵢ near `threshold`, the chances then, and Chernoff's exponent."""
    tilted, left, right, tilt = p.copy(), 0.0, 2000 / weights[0], 0.0
    for _ in range(60):
        short, variance = threshold - 0.25, 0.0
        for i in range(p.size):
            tilted[i] = p[i] / (p[i] + (1 - p[i]) * math.exp(-tilt * weights[i]))
            short -= weights[i] * tilted[i]
            variance += float(weights[i]) ** 2 * tilted[i] * (1 - tilted[i])
        centred = tilt
        if short**2 < 0.01 * variance or (short < 0 and tilt == 0):
            break
        left, right = (tilt, right) if short > 0 else (left, tilt)
        tilt += min(short / variance, tilt + 3 / weights[0])
        if not left < tilt < right:
            tilt = (left + right) / 2
    # Each factor is split so that no two large terms cancel.
    exponent, taken = 0.0, 0
    for i in range(p.size):
        if tilted[i] > 0.5:
            exponent += math.log(p[i] / tilted[i])
            taken += weights[i]
        else:
            exponent += math.log1p(-p[i]) - math.log1p(-tilted[i])
    return centred, tilted, exponent + centred * (taken - threshold)
