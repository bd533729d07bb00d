"""The least slack: the regret when future demand is certain, and the oracle pays nothing.

It is edge · H(0), the chance that outliers alone carry the order off. That is often far below the
rounding error of P, so it is found to a relative accuracy, by tilting the samples' chances. For
any θ, Pr[S ≥ t] = E[exp(θ (S − t))] · Ẽ[exp(−θ (S − t)); S ≥ t], and under the tilted law Ẽ that
event is typical. See docs/relative-regret.md.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import inner, kernel
from regret.analysis import branches
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.analysis.one_rank.chance import Chances, SortedSamples, sorted_chance_at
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


class LeastSlack(NamedTuple):
    """Bounds on the unit problem, and the side of the lower one."""

    lower: float
    upper: float
    side: int


def least_slack(rule: Rule, d: Floats, q: float) -> LeastSlack:
    low, high = branches.error_chance(rule, d, _SIDES, np.zeros(2), np.full(2, 1e-3))
    return _sharpened(q, list(zip(low, high, strict=True)), partial(_end_chance, rule, d))


def rank_least_slack(ordered: SortedSamples, rank: int, q: float) -> LeastSlack:
    """`least_slack` for one rank of all the samples."""
    d = ordered.samples.d
    needs = [branches.needed(d.size, rank, side) for side in branches.SIDES]
    first = [sorted_chance_at(ordered, need, Chances(0.0, 0.0, 1.0), 1e-6)[:2] for need in needs]

    def tail(side: int, negligible: float) -> tuple[float, float]:
        return _tail(d, ordered.samples.ones, needs[side], negligible)

    return _sharpened(q, first, tail)


def _sharpened(
    q: float, first: list[tuple[float, float]], tail: Callable[[int, float], tuple[float, float]]
) -> LeastSlack:
    """From `first` bounds on each side's H(0), and `tail(side, negligible)` for better ones."""
    bounds = [end_regret(q, side, *first[side]) for side in (TOO_LITTLE, TOO_MUCH)]
    lower = [low for low, _ in bounds]
    upper = [high for _, high in bounds]
    for side in (TOO_MUCH, TOO_LITTLE) if q > 0.5 else (TOO_LITTLE, TOO_MUCH):
        if upper[side] > max(lower) * _CLOSE:
            low, high = tail(side, max(lower))
            least, most = end_regret(q, side, low / _ROUNDING, high * _ROUNDING)
            lower[side] = max(lower[side], least)
            upper[side] = min(upper[side], most)
    return LeastSlack(max(lower), max(upper), int(lower[TOO_MUCH] > lower[TOO_LITTLE]))


@inner
def end_regret(q: float, side: int, low: float, high: float) -> tuple[float, float]:
    """Bounds on H(0) as bounds on g(0)."""
    edge = q if side == TOO_LITTLE else 1 - q
    rounding = 4 * EPS * (q + edge)
    most = max((edge + rounding) * high, TINY) if high > 0 else 0.0
    return max(edge - rounding, 0.0) * low, most


def _end_chance(rule: Rule, d: Floats, side: int, negligible: float) -> tuple[float, float]:
    low = high = rule.bottom if side == TOO_LITTLE else rule.top
    if rule.end_share or sum(part.shares.size for part in rule.parts) > 1:
        negligible *= 1e-6  # what is negligible beside another side is not so within a sum
    for part in rule.parts:
        p = np.minimum(d[part.samples], 1.0)
        if isinstance(part, Thresholds):
            needed = part.needed(side == TOO_LITTLE)
            tails = [_tail(p, part.weights, threshold, negligible) for threshold in needed.tolist()]
        else:
            tails = [_table_tail(p, part, side)]
        for share, (least, most) in zip(part.shares, tails, strict=True):
            low += share * least
            high += max(share * most, TINY) if most else 0.0
    return low, high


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
    if not (unsure := (p > 0) & (p < 1)).all():
        threshold -= int(weights[p == 1].sum())
        p = p[unsure]
        weights = weights[unsure]
    total = int(weights.sum())
    if not 0 < threshold <= total:
        return (1.0, 1.0) if threshold <= 0 else (0.0, 0.0)
    tilt, tilted, exponent = _tilt(p, weights, threshold)
    chernoff = max(math.exp(exponent), TINY)
    if chernoff <= max(negligible, TINY):
        return 0.0, chernoff
    if weights[0] == 1 or total <= min(_MOST_EXACT_CELLS, _MOST_EXACT_STEPS / p.size):
        return _untilt(weights, threshold, tilt, tilted, exponent)
    if p.size > _MOST_ROUNDED_WEIGHTS:
        return 0.0, chernoff
    step = -(-total // _ROUNDED_CELLS)
    down = weights // step
    up = -(-weights // step)
    needed = -(-threshold // step)
    low = _lattice_tail(p[down > 0], down[down > 0], needed)[0] if down.sum() >= needed else 0.0
    return low, min(_lattice_tail(p, up, needed)[1], chernoff)


def _lattice_tail(p: Floats, weights: Ints, threshold: int) -> tuple[float, float]:
    return _untilt(weights, threshold, *_tilt(p, weights, threshold))


def _untilt(
    weights: Ints, threshold: int, tilt: float, tilted: Floats, exponent: float
) -> tuple[float, float]:
    laws, error = sum_laws(tilted[None], weights)
    beyond = laws[0, threshold:]
    mean = float(beyond @ np.exp(-tilt * np.arange(beyond.size)))
    factor = math.exp(exponent)
    return max(mean - 2 * error, 0.0) * factor, max((mean + 2 * error) * factor, TINY)


@kernel
def _tilt(p: Floats, weights: Ints, threshold: int) -> tuple[float, Floats, float]:
    """A θ ≥ 0 that centres Σ wᵢBᵢ near `threshold`, the chances then, and Chernoff's exponent."""
    tilted = np.empty(p.size)
    tilt = left = 0.0  # θ lies between `left` and `right`
    right = 2000 / weights[0]
    for _ in range(60):
        short = threshold - 0.25  # of the mean
        variance = 0.0
        factor = 1.0
        for i in range(p.size):
            if i == 0 or weights[i] != weights[i - 1]:
                factor = math.exp(-tilt * weights[i])
            tilted[i] = p[i] / (p[i] + (1 - p[i]) * factor)
            short -= weights[i] * tilted[i]
            variance += float(weights[i]) * weights[i] * tilted[i] * (1 - tilted[i])
        centred = tilt
        if short * short < 0.01 * variance or (short < 0 and tilt == 0):
            break
        left, right = (tilt, right) if short > 0 else (left, tilt)
        tilt += min(short / variance, tilt + 3 / weights[0])
        if not left < tilt < right:
            tilt = (left + right) / 2
    # Each factor is split so that no two large terms cancel.
    exponent = 0.0
    taken = 0
    for i in range(p.size):
        if tilted[i] > 0.5:
            exponent += math.log(p[i] / tilted[i])
            taken += weights[i]
        else:
            exponent += math.log((1 - p[i]) / (1 - tilted[i]))
    return centred, tilted, exponent + centred * (taken - threshold)
