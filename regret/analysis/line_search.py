"""Branch and bound for the maximum, over both sides, of an `Objective` in g(x) = (edge − x) H(x).

This is the line search of Besbes, Ma and Mouchtaki's Theorem 1. The objective can have many peaks,
so an interval is dropped only when `interval_bounds` proves it within `rtol` of the best value
found. The lower end is a value that was evaluated, and the upper end is the largest such bound.

A round evaluates H at the new points, and then `refine` takes four steps: raise the lower end,
bound each interval, decide what to do with it, and list the next round's points. H itself may be
known only to a tolerance, which is tightened where that, not the length, keeps a bound high.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import inner, kernel
from regret._results import Progress
from regret.analysis.branches import BRACKET, SIDES, Records, edge_of, gaps
from regret.analysis.interval_bounds import (
    Objective,
    bound_between,
    cost_at,
    rounding_factor,
    value_at,
)
from regret.tails.base import EPS

# (search, side, x, tolerance) -> bounds on H
Evaluator = Callable[[Ints, Ints, Floats, Floats], tuple[Floats, Floats]]

# Points are kept in order of search, side and x. Each also describes the interval to the next.
_POINT = np.dtype(
    [
        ("search", "i8"),
        ("side", "i8"),
        ("x", "f8"),
        ("gap", "f8"),  # edge − x
        ("low", "f8"),  # bounds on H
        ("high", "f8"),
        ("slope", "f8"),  # a lower bound on H′/H if log H is concave, and otherwise −1
        ("tolerance", "f8"),  # asked of H
        ("rarity", "f8"),  # H can be had to this share of the finest tolerance
        ("bound", "f8"),  # on the objective over the interval
        ("kink", "f8"),  # the one nearest the interval's middle, or 0
        ("wanted", "f8"),  # if the interval is to be cut, the error allowed at its new points
        ("open", "?"),  # the interval is undecided
        ("stale", "?"),  # H is yet to be evaluated
    ],
    align=True,
)

_FIRST_INTERVALS = 8
_FIRST_TOLERANCE = 0.02
_MOST_POINTS = 200_000
_MOST_WORK = 6  # in evaluations at the finest tolerance, of a second or two each
_CHEAP_SAMPLES = 2_000
_ROUGH = 0.05  # at so large an rtol, even general weights cost less than a round's overhead


class Search(NamedTuple):
    """One search for each of `sizes`; search j involves the samples of `kinks[:sizes[j]]`."""

    objective: Objective
    kinks: Floats  # 1 − d
    sizes: Ints
    rtol: float
    finest: float  # the least tolerance that H can be had to, or 0 if it is exact
    cheap: bool  # if H is, every open interval is cut in four; otherwise the worst few are halved


def searching(objective: Objective, d: Floats, sizes: Ints, rtol: float, finest: float) -> Search:
    """It aims a little inside `rtol`, which leaves room for a change of units."""
    cheap = (finest == 0 or rtol >= _ROUGH) and d.size <= _CHEAP_SAMPLES
    return Search(objective, 1 - d, sizes, 0.999 * rtol, float(finest), bool(cheap))


def maximize(
    search: Search, evaluate: Evaluator, progress: Progress | None = None, by_side: bool = False
) -> Records:
    """A `BRACKET` for each search, within its `rtol` unless rounding or the work prevents that.

    With `by_side`, searches come in pairs, and search j covers only side j % 2. Where the cost
    vanishes at x = 0, the slack must be known to be at least g(0).
    """
    found = np.zeros(search.sizes.size, BRACKET)
    points = first_points(search.objective.q)
    if found.size > 1:
        points = np.tile(points, found.size // 2 if by_side else found.size)
        points["search"] = np.arange(points.size) // (points.size // found.size)
    if by_side:
        found["side"] = np.arange(found.size) % 2

    work_left = float(_MOST_WORK)
    while points.size:
        stale = np.flatnonzero(points["stale"])
        if search.finest:
            least = search.finest * points["rarity"][stale]
            work = float(np.sum(least / points["tolerance"][stale].clip(least)))
            points["tolerance"][stale] *= max(work / max(work_left, 2), 1)
            work_left -= work
        if stale.size:
            asked = (points[name][stale] for name in ("search", "side", "x", "tolerance"))
            points["low"][stale], points["high"][stale] = evaluate(*asked)
        points, width = refine(search, points, found, work_left < 0)
        if progress is not None:
            digits = math.log(min(max(width, search.rtol), 1)) / math.log(search.rtol)
            progress(int(100 * digits), 100)
    return found


def first_points(q: float) -> Records:
    """Evenly spaced points on both sides, for one search."""
    return np.frombuffer(bytearray(_first_points(q)), _POINT)


@lru_cache(maxsize=8)
def _first_points(q: float) -> bytes:
    points = np.zeros(len(SIDES) * (_FIRST_INTERVALS + 1), _POINT)
    side, step = np.divmod(np.arange(points.size), _FIRST_INTERVALS + 1)
    points["side"] = side
    points["x"] = gaps(q, side, np.zeros(points.size)) * step / _FIRST_INTERVALS
    points["gap"] = gaps(q, side, points["x"])
    points["slope"] = -1
    points["tolerance"] = _FIRST_TOLERANCE
    points["open"] = step < _FIRST_INTERVALS
    points["rarity"] = points["stale"] = 1
    return points.tobytes()


@inner
def refine(search: Search, points: Records, found: Records, give_up: bool) -> tuple[Records, float]:
    """Update `found`; return the points of the undecided intervals, and the widest relative gap."""
    highest = np.zeros(found.size)
    _raise_lower_ends(search.objective, points, found)
    _bound_intervals(search, points, found, highest)
    width = _decide(search, points, found, highest, give_up or points.size > _MOST_POINTS)
    following = np.empty(4 * points.size, _POINT)
    count = _list_points(search, points, following)
    return following[:count], width


@kernel
def _raise_lower_ends(objective: Objective, points: Records, found: Records) -> None:
    for i in range(points.size):
        point = points[i]
        point["stale"] = False
        point["rarity"] = min(4 * point["high"] + objective.least_rarity, 1.0)
        value = value_at(objective, point, (point["gap"] - 4 * EPS) * point["low"])
        value /= rounding_factor(objective, point["side"])
        best = found[point["search"]]
        if value > best["lower"]:
            best["lower"] = value
            best["side"] = point["side"]
            best["x"] = point["x"]


@kernel
def _bound_intervals(search: Search, points: Records, found: Records, highest: Floats) -> None:
    """Also each search's `highest` bound."""
    for i in range(points.size):
        a = points[i]
        if a["open"]:
            lower = found[a["search"]]["lower"]
            goal = lower + search.rtol * max(lower, search.objective.floor)
            kinks = search.kinks[: search.sizes[a["search"]]]
            a["bound"], a["kink"] = bound_between(search.objective, a, points[i + 1], kinks, goal)
            highest[a["search"]] = max(highest[a["search"]], a["bound"])


@kernel
def _decide(
    search: Search, points: Records, found: Records, highest: Floats, give_up: bool
) -> float:
    """Close each open interval, cut it, ask for its ends again, or leave it for a later round."""
    objective = search.objective
    width = 0.0
    for i in range(points.size):
        a = points[i]
        a["wanted"] = -1.0
        if not a["open"]:
            continue
        b = points[i + 1]
        best = found[a["search"]]
        lower = best["lower"]
        top = highest[a["search"]]
        size = max(lower, objective.floor)
        width = max(width, 1 - lower / top if top > 0 else 0.0)

        if a["bound"] <= lower + search.rtol * size or give_up:
            a["open"] = False
        elif search.cheap or a["bound"] - lower >= (top - lower) / 4:
            # The bound is high for two reasons: the interval's length, and the error in H.
            left = value_at(objective, a, a["gap"] * a["high"])
            right = value_at(objective, b, b["gap"] * b["high"])
            from_length = a["bound"] - max(left, right)
            from_error = max(_error(objective, a), _error(objective, b))
            enough = 0.4 * search.rtol * size
            if search.finest > 0 and from_error > max(from_length, enough):
                wanted = max(from_error / 8, 0.9 * enough)
                _sharpen(objective, a, wanted, search.finest)
                _sharpen(objective, b, wanted, search.finest)
                if a["stale"] or b["stale"]:
                    continue
            rounding = 16 * EPS * (a["bound"] + 1e-3 * search.rtol)
            worth_cutting = from_length > from_error / 4 + rounding or a["bound"] == math.inf
            a["open"] = worth_cutting and b["x"] - a["x"] > 16 * EPS
            if objective.oracle_share > 0:  # a share's bound near x = 0 says nothing of its size
                from_length = min(from_length, size)
            a["wanted"] = max(from_length / 8, enough)
        if not a["open"]:
            best["upper"] = max(best["upper"], a["bound"])
    return width


@inner
def _error(objective: Objective, point: np.void) -> float:
    """What the width of H's bracket comes to in the objective."""
    cost = cost_at(objective, point)
    return point["gap"] * (point["high"] - point["low"]) / cost if cost > 0 else 0.0


@inner
def _sharpen(objective: Objective, point: np.void, wanted: float, finest: float) -> None:
    """Ask for `point` again if its error is above `wanted` and can be lowered."""
    error = _error(objective, point)
    if not point["stale"] and error > wanted and point["tolerance"] > finest * point["rarity"]:
        point["tolerance"] *= min(wanted / error, 0.7)
        point["stale"] = True


@kernel
def _list_points(search: Search, points: Records, following: Records) -> int:
    """Write the open intervals' ends and the new points between them; return their number."""
    count = 0
    for i in range(points.size):
        a = points[i]
        if a["open"] or (i > 0 and points[i - 1]["open"]):
            following[count] = a
            count += 1
        if not a["open"] or a["wanted"] < 0:
            continue
        b = points[i + 1]
        middle = (a["x"] + b["x"]) / 2
        pieces = 4 if search.cheap else 2
        if a["kink"] > 0:  # cut at the kink and in the middle
            pieces = 2 if a["kink"] == middle else 3
        for piece in range(1, pieces):
            following[count] = a
            new = following[count]
            count += 1
            new["x"] = a["x"] + (b["x"] - a["x"]) * piece / pieces
            if a["kink"] > 0:
                new["x"] = min(a["kink"], middle) if piece == 1 else max(a["kink"], middle)
            new["gap"] = edge_of(search.objective.q, a["side"]) - new["x"]
            new["slope"] = -1.0
            new["rarity"] = b["rarity"]
            tolerance = a["wanted"] * cost_at(search.objective, new) / new["gap"]
            new["tolerance"] = min(tolerance, _FIRST_TOLERANCE)
            new["stale"] = True
    return count
