"""The Lagrangian bound with `recursion` as its inner maximum: choose multipliers, then certify.

Theorem F-1 of Besbes, Ma and Mouchtaki holds at any multipliers, so only the second step has to be
rigorous. A sample's *load* is its share of the weight, and its multiplier is a *rate* times that.
"""

from typing import NamedTuple

import numpy as np

from regret._checks import Floats, Ints
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.analysis.wasserstein.multipliers import CuttingPlanes
from regret.analysis.wasserstein.recursion import LANES, Recursion
from regret.policies import Rule
from regret.tails.base import EPS

RTOL = 2e-3

_MOST_LAYERS = 20_000  # over all the rules of a mixture
_MOST_NODES = 4_000_000
_SEARCH_STEPS = 1e9  # a second or two
_PROOF_STEPS = 1.5e9
_MOST_ROUNDS = 120
_MOST_GROUPS = 48
_SIDES = (TOO_LITTLE, TOO_MUCH)


class _Peaks(NamedTuple):
    """A few points (side, x) of high gain, the highest first."""

    side: Ints
    x: Floats
    gains: Floats


def upper_bound(rule: Rule, d: Floats, q: float, rival: float) -> tuple[float, Floats]:
    """The bound and its multipliers; infinite if the rule is too large to come near `rival`."""
    multipliers = np.zeros(d.size)
    layers = sum(part.samples.size * part.shares.size for part in rule.parts)
    if layers > _MOST_LAYERS:
        return np.inf, multipliers
    compact = rule.on_used()
    d_used = d[rule.used]
    width = min(_MOST_NODES // layers, 8_000)
    coarse = Recursion(compact, q, min(max(d_used.size, 400), width))
    rates = np.ones(d_used.size)
    if d_used.size >= width:
        first_guess = coarse.loads @ d_used + _peaks(coarse, rates).gains.max()
        if first_guess > 1.3 * rival:
            return np.inf, multipliers
    for groups in (np.zeros(d_used.size, np.int64), _groups(coarse.loads, d_used)):
        rates = _improve(coarse, d_used, groups, rates)

    fine = Recursion(compact, q, width)
    multipliers[rule.used] = rates * fine.loads
    paid = float(multipliers @ d)
    inner = _inner_maximum(fine, rates, paid)
    # Each layer works on values under 2, and adds a few roundings of that size.
    return (paid + inner) * (1 + 2 * EPS * (d.size + layers)) + 16 * EPS * (layers + 4), multipliers


def _groups(loads: Floats, d: Floats) -> Ints:
    """The heaviest samples have a rate each. The others share theirs, by weight and then by d."""
    if d.size <= _MOST_GROUPS:
        return np.arange(d.size)
    heavy, light = np.split(np.argsort(-loads, kind="stable"), [_MOST_GROUPS // 4])
    members = list(heavy[:, None])
    for band in np.array_split(light, (_MOST_GROUPS - heavy.size) // 4):
        members += np.array_split(band[np.argsort(d[band], kind="stable")], 4)
    groups = np.empty(d.size, np.int64)
    for group, samples in enumerate(members):
        groups[samples] = group
    return groups


def _improve(recursion: Recursion, d: Floats, groups: Ints, rates: Floats) -> Floats:
    """Better `rates`, equal within `groups`. The bound is convex in them, and each play is a cut.

    Trying the cuts' own minimum would swing widely, so each trial stays near the best so far.
    """
    budgets: np.ndarray = np.bincount(groups, recursion.loads * d)
    planes = CuttingPlanes(budgets)
    best = trial = np.bincount(groups, rates) / np.bincount(groups)
    least = np.inf
    for _ in range(int(np.clip(_SEARCH_STEPS / (5 * LANES * recursion.nodes), 6, _MOST_ROUNDS))):
        rates = trial[groups]
        paid = trial @ budgets
        side, x, gains = _peaks(recursion, rates)
        if paid + gains.max() < least:
            best = trial
            least = paid + gains.max()
        plays = (recursion.spending(rates, *point) for point in zip(side, x, strict=True))
        spent: np.ndarray = np.array([np.bincount(groups, play) for play in plays])
        lowest, inner = planes.add(spent, gains + spent @ trial)
        if least <= (lowest @ budgets + inner) * (1 + RTOL):
            break
        trial = best + (0.3 if best.size > 1 else 0.7) * (lowest - best)
    return best[groups]


def _peaks(recursion: Recursion, rates: Floats) -> _Peaks:
    found = []
    for side in _SIDES:
        edge = recursion.edges[side]
        x = edge * (1 - np.geomspace(1, min(0.1 / np.sqrt(rates.size), 0.02), LANES))
        gains = recursion.gains(rates, side, x, x)
        found += [(gains[j], side, x[j]) for j in np.argsort(-gains)[1:8:3]]
        top = int(gains.argmax())
        x = np.linspace(x[max(top - 1, 0)], x[min(top + 1, x.size - 1)], LANES)
        gains = recursion.gains(rates, side, x, x)
        found.append((gains.max(), side, x[gains.argmax()]))
    gains, sides, x = np.array(sorted(found, reverse=True)[:6]).T
    return _Peaks(sides.astype(np.int64), x, gains)


def _inner_maximum(recursion: Recursion, rates: Floats, paid: float) -> float:
    """Cover each side with intervals, and halve those of highest bound while that pays."""
    attained = _peaks(recursion, rates).gains.max()
    edges = []
    bounds = []
    for side in _SIDES:
        edges.append(cuts := recursion.edges[side] * (1 - np.linspace(1, 0, LANES + 1) ** 2))
        bounds.append(recursion.gains(rates, side, cuts[:-1], cuts[1:]))
    for _ in range(int(np.clip(_PROOF_STEPS / (LANES * recursion.nodes), 12, 1_000))):
        side = int(bounds[TOO_MUCH].max() > bounds[TOO_LITTLE].max())
        if bounds[side].max() <= attained + RTOL * (paid + attained):
            break
        split = np.sort(np.argsort(-bounds[side])[: LANES // 2])
        start = edges[side][split]
        stop = edges[side][split + 1]
        middle = (start + stop) / 2
        halves = recursion.gains(rates, side, np.append(start, middle), np.append(middle, stop))
        bounds[side][split] = halves[: split.size]
        bounds[side] = np.insert(bounds[side], split + 1, halves[split.size :])
        edges[side] = np.insert(edges[side], split + 1, middle)
    return float(max(bound.max() for bound in bounds))
