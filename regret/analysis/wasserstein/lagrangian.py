"""The upper bound of Theorem F-1: Σ λᵢdᵢ plus a certified inner maximum, minimized over λ ≥ 0.

The theorem (Besbes, Ma and Mouchtaki) holds at any λ ≥ 0. The inner maximum is the most that the
adversary gains, at any point (side, x), after paying λᵢ for each unit of distance that it moves
sample i. λ is fitted to finitely many points; a bound on curvature covers the gaps between them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.analysis.interval_bounds import bend_bound, peak_under_bend
from regret.analysis.wasserstein import adaptive, moves, relaxation
from regret.analysis.wasserstein.multipliers import (
    MultiplierProgram,
    best_responses,
    one_multiplier,
)
from regret.policies import Rule
from regret.tails.base import EPS

_FIRST_POINTS = np.linspace(0, 1, 13)
_MOST_CELLS = 3e7


@dataclass(frozen=True)
class Bound:
    value: float
    multipliers: Floats
    relaxed: bool
    converged: bool  # within rtol of the best that multipliers of this form can give


class _Table(NamedTuple):
    """The points tried, each move's regret at each, and the best gain there net of `charges`."""

    side: Ints
    x: Floats
    regrets: Floats
    charges: Floats  # what each move costs for a unit of distance
    gains: Floats


def upper_bound(rule: Rule, d: Floats, q: float, rtol: float) -> Bound:
    options = moves.for_rule(rule, d, q)
    if options is None:
        by_moments = Bound(*relaxation.upper_bound(rule, d, q), relaxed=True, converged=True)
        found = adaptive.upper_bound(rule, d, q, rival=by_moments.value)
        by_recursion = Bound(*found, relaxed=True, converged=True)
        return min(by_moments, by_recursion, key=lambda bound: bound.value)
    counts = options.counts
    budgets: np.ndarray = np.bincount(options.groups, d[options.samples], minlength=1)
    program = MultiplierProgram(counts, budgets, options.ordered) if budgets.size > 1 else None
    prices = np.array([1 / max(options.samples.size, 1)])
    single = np.ascontiguousarray(counts[:, 0])

    side = np.repeat([TOO_LITTLE, TOO_MUCH], _FIRST_POINTS.size)
    x = np.concatenate([q * _FIRST_POINTS, (1 - q) * _FIRST_POINTS])
    regrets = options.regrets(side, x)
    while True:
        distances = 1 - x
        if program is None:
            prices[0] = one_multiplier(regrets, distances, single, budgets[0], prices[0])
        else:
            prices = program.solve(regrets, distances)
        charges = counts @ prices
        gains, _ = best_responses(regrets, distances, charges)
        paid = float(prices @ budgets)
        order = np.lexsort((x, side))
        table = _Table(side, x, regrets, charges, gains)
        inner, new_side, new_x = _refine(table, order, q, options.samples.size, paid, rtol)
        if new_x.size == 0 or regrets.size > _MOST_CELLS:
            break
        side = np.concatenate([side, new_side])
        x = np.concatenate([x, new_x])
        regrets = np.concatenate([regrets, options.regrets(new_side, new_x)])

    multipliers = np.zeros(d.size)
    multipliers[options.samples] = prices[options.groups]
    # A move that is ever the best costs under 1, which bounds the rounding of its price.
    value = (paid + inner) * (1 + EPS * (d.size + 4)) + options.error + EPS * (budgets.size + 8)
    return Bound(value, multipliers, False, value <= (paid + gains.max()) * (1 + rtol))


@kernel
def _refine(
    table: _Table, order: Ints, q: float, k: int, paid: float, rtol: float
) -> tuple[float, Ints, Floats]:
    """A bound on the inner maximum, and the points to add where it is not yet within `rtol`.

    Prices are linear in x, so every move's net gain bends no more than its regret does; and a
    maximum of such functions obeys the same bound. `order` sorts the points, and the rule uses
    `k` samples.
    """
    side, x, regrets, charges, gains = table
    goal = gains.max() + max(0.9 * rtol * (gains.max() + paid), 16 * EPS * k)
    new_side = np.empty(7 * x.size, np.int64)
    new_x = np.empty(7 * x.size)
    highest = 0.0
    count = 0
    for i in range(x.size - 1):
        left = order[i]
        right = order[i + 1]
        if side[left] != side[right]:
            continue
        a = x[left]
        b = x[right]
        gap = (q if side[left] == TOO_LITTLE else 1 - q) - a + EPS
        information = k / min(a * (1 - a), b * (1 - b)) if a > 0 else math.inf
        bend = min(bend_bound(gap, 0.5, k, 0.0), bend_bound(gap, 0.5, 0, information))
        curved = peak_under_bend(gains[left], gains[right], bend, b - a)
        bound = min(curved, gains[right] + (b - a) * (1 + EPS))
        if bound > goal and gap - (b - a) > 1e-6:
            # No move errs more often than at b, nor costs less, nor has a larger gap than at a.
            stretch = gap / (gap - (b - a) - 4 * EPS)
            monotone = 0.0
            for move in range(charges.size):
                monotone = max(monotone, stretch * regrets[right, move] - (1 - b) * charges[move])
            bound = min(bound, monotone)
        highest = max(highest, bound)
        if bound > goal and b - a > 64 * EPS:
            room = goal - max(gains[left], gains[right])
            pieces = int(min(max(math.sqrt((bound - goal) / room + 1) + 1, 2), 6))
            for piece in range(1, pieces):
                new_side[count] = side[left]
                new_x[count] = a + (b - a) * piece / pieces
                count += 1
    return highest, new_side[:count], new_x[:count]
