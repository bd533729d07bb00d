"""Upper bounds on the line search's objective between two points a < b of one side.

The objective is (g(x) − slack) / cost(x), where g(x) = (edge − x) · H(x) and the cost is linear.

- H rises, so g ≤ (edge − a) · H(b). This always holds, and closes in with b − a.
- If g″ ≥ −M, then g is at most M (x − a)(b − x) / 2 above its chord, which closes in with
  (b − a)². Between kinks, where some x + dᵢ reaches 1, Fisher's information gives such an M.
  Where log H is concave, its tangent at b stands in for H, whatever kinks lie between.

docs/line-search.md proves both, and the bounds for an interval on which the cost vanishes.
"""

import math
from typing import NamedTuple

import numpy as np

from regret._checks import Floats
from regret._compile import inner
from regret.analysis.branches import TOO_LITTLE, edge_of
from regret.tails.base import EPS

_SAFE = 1 + 1e-6  # covers the rounding of a bend


class Objective(NamedTuple):
    """(g(x) − `slack`) / (`fixed_cost` + `oracle_share` × the oracle's cost at x)."""

    q: float
    slack: float = 0.0
    fixed_cost: float = 1.0
    oracle_share: float = 0.0
    floor: float = 0.0  # below this value, a bracket's width is relative to this
    least_rarity: float = 1.0  # a rare error's chance may be asked to this much finer a tolerance


@inner
def cost_at(objective: Objective, point: np.void) -> float:
    oracle = edge_of(objective.q, 1 - point["side"]) * point["x"]
    return objective.fixed_cost + objective.oracle_share * oracle


@inner
def value_at(objective: Objective, point: np.void, regret: float) -> float:
    """The objective if g is `regret` at `point`, and no less than 0."""
    cost = cost_at(objective, point)
    return max(regret - objective.slack, 0.0) / cost if cost > 0 else 0.0


@inner
def cost_rounding(q: float, side: int) -> float:
    """The relative rounding of a ratio to the oracle's cost, with that of 1 − q ≥ 1e-14."""
    return 8 * EPS + (1.1 * EPS / (1 - q) if side == TOO_LITTLE else 0.0)


@inner
def rounding_factor(objective: Objective, side: int) -> float:
    return 1 + objective.oracle_share * cost_rounding(objective.q, side)


@inner
def bound_between(
    objective: Objective, a: np.void, b: np.void, kinks: Floats, goal: float
) -> tuple[float, float]:
    """A bound on the objective, no better than `goal` asks; and a kink to cut at, or 0."""
    gap = a["gap"] + 2 * EPS
    rounding = rounding_factor(objective, a["side"])
    excess = gap * b["high"] * (1 + 4 * EPS) - objective.slack
    monotone = excess / cost_at(objective, a) * rounding if excess > 0 else 0.0
    if monotone <= goal:
        return monotone, 0.0

    if b["slope"] >= 0 and a["x"] > 0:
        fall = b["slope"] * (b["x"] - a["x"]) * (1 - 4 * EPS)
        left = gap * b["high"] * math.exp(-fall)
        bend = 2 * b["slope"] * b["high"]
    else:
        left = gap * a["high"]
        bend, kink = _bend(a, b, kinks, objective.q)
        if kink > 0:
            return monotone, kink
    right = (b["gap"] + 2 * EPS) * b["high"]
    if objective.oracle_share == 0:  # where designs tie, users' orders turn on these last bits
        curved = peak_under_bend(left, right, bend, b["x"] - a["x"]) * (1 + 4 * EPS)
        return min(monotone, curved), 0.0
    left *= 1 + 16 * EPS
    right *= 1 + 16 * EPS

    if cost_at(objective, a) > 0:
        # Taking a multiple of the cost from g leaves its bend as it was.
        larger = max(value_at(objective, a, left), value_at(objective, b, right))
        left -= objective.slack + larger * cost_at(objective, a)
        right -= objective.slack + larger * cost_at(objective, b)
        above = max(peak_under_bend(left, right, bend, b["x"] - a["x"]), 0.0)
        curved = larger + above / cost_at(objective, a)
    else:
        spare = max(objective.slack - left, 0.0)
        parabola = right - objective.slack + max(bend * b["x"] * b["x"] / 2 * _SAFE - spare, 0.0)
        curved = max(min(parabola, _thinned(a, b, kinks)), 0.0) / cost_at(objective, b)
    return min(monotone, curved * rounding), 0.0


@inner
def _thinned(a: np.void, b: np.void, kinks: Floats) -> float:
    """A bound on b · (g(x) − g(0)) / x for x up to b, if `a` is at 0."""
    turned = 0.0  # the mean number of samples that are tempting at b, but not at 0
    for i in range(kinks.size):
        if kinks[i] > 0:
            turned += b["x"] / kinks[i]
    rise = b["high"] - a["low"]
    return (a["gap"] + 2 * EPS) * rise * (1.72 * turned + 1.01 - math.log(rise))


@inner
def _bend(a: np.void, b: np.void, kinks: Floats, q: float) -> tuple[float, float]:
    """A bound on |g″| between two points, and 0; or else the kink nearest their middle."""
    # Samples whose chance nears 0 or 1 carry too much Fisher information, and are counted instead.
    cutoff = math.sqrt(q * (1 - q) / kinks.size) / 4
    middle = (a["x"] + b["x"]) / 2
    nearest_kink = math.inf
    moving = extreme = information = extreme_information = 0.0
    for i in range(kinks.size):
        kink = kinks[i]
        if kink <= a["x"]:
            continue
        if kink < b["x"]:
            if abs(kink - middle) < abs(nearest_kink - middle):
                nearest_kink = kink
            continue
        moving += 1
        variance = min((1 - kink + a["x"]) * (kink - a["x"]), (1 - kink + b["x"]) * (kink - b["x"]))
        if variance < cutoff:
            extreme += 1
            extreme_information += 1 / variance
        else:
            information += 1 / variance
    if nearest_kink < math.inf:
        return math.inf, nearest_kink

    gap = a["gap"] + 2 * EPS
    chance = min(max(0.5, a["low"]), b["high"])
    deviation = math.sqrt(chance * (1 - chance)) + 1e-8
    all_counted = bend_bound(gap, deviation, moving, 0.0)
    some_counted = bend_bound(gap, deviation, extreme, information)
    none_counted = bend_bound(gap, deviation, 0.0, information + extreme_information)
    return min(all_counted, some_counted, none_counted), 0.0


@inner
def bend_bound(gap: float, deviation: float, counted: float, information: float) -> float:
    """A bound on |g″| from `counted` samples taken one by one, and the others' information."""
    root = math.sqrt(information)
    first = counted + deviation * root
    second = counted * (counted - 1) + deviation * math.sqrt(2.0) * information
    return 2 * first + gap * (second + (counted * root if counted else 0.0))


@inner
def peak_under_bend(left: float, right: float, bend: float, length: float) -> float:
    """The most that g can reach between the values `left` and `right`, if g″ ≥ −`bend`."""
    sag = bend * length * length / 2 * _SAFE
    rise = abs(right - left)
    return max(left, right) + ((sag - rise) * (sag - rise) / (4 * sag) if rise < sag else 0.0)
