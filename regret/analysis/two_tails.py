"""The worst chance that regret exceeds a level, and the level that is exceeded with a given risk.

Let the best order lie at α. An order below it loses at most α (q − F(order)), and one above it at
most (1 − α)(F(order−) − q). So regret exceeds a share ρ of the oracle's cost with chance at most

    max over t in [0, 1] of  H₀(x₀(t)) + H₁(x₁(1 − t)),    x(s) = edge · s / (s + ρ (1 − edge)),

where H₀ and H₁ are the chances of ordering too little and too much. A level ε in money is the share
ρ = ε / (q (1 − q) − ε), or else one side alone at x = edge − ε. docs/confidence.md has the proof.

One term rises with t and the other falls, which bounds the sum on any interval. Two bounds close in
faster. If log H is concave, each term is under an exponential in t; if H″ is bounded, each is under
a line. Either way their sum peaks at an end.

Every function here runs as plain Python on any `Orders`, and compiled on one rank.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from regret._compile import inner
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH, Records, edge_of
from regret.tails.base import EPS

OFF = -1.0  # the x of a side on which no order errs

# An array of these has a row for each t, and a column for each side.
_TERM = np.dtype(
    [
        ("x", "f8"),
        ("low", "f8"),  # bounds on H
        ("high", "f8"),
        ("slope", "f8"),  # a lower bound on H′/H if log H is concave, and otherwise 0
        ("tolerance", "f8"),  # asked of H
        ("weight", "f8"),  # t or 1 − t
        ("rate", "f8"),  # a lower bound on dx / d weight
        ("sag", "f8"),  # H is at most this far above its chord to the next row
        ("stale", "?"),  # H is yet to be evaluated
        ("open", "?"),  # in the first column: the interval to the next row is undecided
    ],
    align=True,
)

_PIECES = 4
_STRICTLY = 1e-12  # by which an instance's x falls short, so that its regret is above the level

Pair = tuple[float, float]  # an x for each side


class Orders(Protocol):
    """An order that may be too low, and one that may be too high; often they are the same."""

    def evaluate(self, points: Records) -> None:
        """Fill in `low` and `high` wherever `stale`, and `slope` or `sag` if they are known.

        H is 0 where x is negative.
        """


class Aim(NamedTuple):
    """A bracket's relative width, and the tolerances of H that may be asked for to reach it."""

    rtol: float
    floor: float  # below this chance, the width is relative to this
    coarsest: float
    finest: float
    most_points: int = 20_000  # of one search along t


@inner
def worst_chance(
    orders: Orders, q: float, level: float, relative: bool, aim: Aim, found: Records
) -> None:
    """Write to `found[0]` a `BRACKET` on the chance of a regret above `level`."""
    least_level = level * (1 - 8 * EPS)
    most_level = level * (1 + 8 * EPS)
    tolerance = max(min(aim.rtol * aim.floor / 3, aim.coarsest), aim.finest)
    points = np.zeros((1, 2), _TERM)
    upper = best = 0.0
    pair = (OFF, OFF)
    if not relative:
        beyond = (q - least_level + 2 * EPS, 1 - q - least_level + 2 * EPS)
        _evaluate_at(orders, points, beyond, tolerance)
        for side in range(2):
            upper = max(upper, points[0, side]["high"])
            x = edge_of(q, side) - most_level - 2 * EPS
            if x > 0 and points[0, side]["low"] > best:
                best = points[0, side]["low"]
                pair = _on_side(side, max(x - _STRICTLY, 0.0), OFF)

    if relative or least_level < q * (1 - q + 4 * EPS):
        goal = max(upper, best + aim.rtol * max(best, aim.floor) / 2)
        share = least_level if relative else _share_of(least_level, q, 4 * EPS)
        bound, both, t = _largest_sum(orders, q, share, goal, aim)
        upper = max(upper, bound)
        if both > best and (relative or most_level < q * (1 - q - 4 * EPS)):
            share = most_level if relative else _share_of(most_level, q, -4 * EPS)
            pair = _pair_at(q, share, t, 1 - _rounding(q) - _STRICTLY)

    _evaluate_at(orders, points, pair, tolerance)
    found[0]["lower"] = min(_low_sum(points, 0), 1.0)
    found[0]["upper"] = upper
    larger = TOO_LITTLE if points[0, TOO_LITTLE]["low"] >= points[0, TOO_MUCH]["low"] else TOO_MUCH
    _record(found[0], pair, larger)


@inner
def worst_level(
    orders: Orders, q: float, risk: float, relative: bool, aim: Aim, found: Records
) -> None:
    """Write to `found[0]` a `BRACKET` on the least level exceeded with a chance of `risk` at most.

    Each round tries to prove a level just above the lower end. Where that fails, the search has
    found a worse pair, and scaling that pair until its chance meets the risk raises the lower end.
    """
    result = found[0]
    result["lower"] = 0.0
    _record(result, (OFF, OFF), TOO_LITTLE)
    upper = 0.0
    for turn in range(2):
        side = turn if q >= 0.5 else 1 - turn  # the one that is likely the worse comes first
        edge = edge_of(q, side)
        ray = _on_side(side, edge, 0.0 if relative else OFF)
        lower = result["lower"]
        # Further along the ray, errors cost less than has been found already.
        most = 1 / (1 + lower * (1 - edge)) if relative else max(1 - lower / edge, 0.0)
        safe, unsafe = crossing(orders, ray, most, risk, aim)
        _raise_level(result, _scaled(ray, unsafe), side, q, relative)
        if not relative:
            upper = max(upper, edge * (1 - max(safe, 0.0)) + 4 * EPS)

    margin = aim.rtol / 2
    for _ in range(200):
        lower = result["lower"]
        level = max(upper, max(lower, 1e-12) * (1 + margin))
        if level == math.inf or (not relative and level >= q * (1 - q + 4 * EPS)):
            result["upper"] = level if relative else max(upper, q * (1 - q + 4 * EPS))
            return
        share = level if relative else _share_of(level, q, 4 * EPS)
        bound, both, t = _largest_sum(orders, q, share, risk - EPS, aim)
        if bound <= risk - EPS:
            result["upper"] = level
            return
        if both > risk:
            pair = _pair_at(q, share, t, 1.0)
            ray = _scaled(pair, 1 / max(pair[0] / q, pair[1] / (1 - q), 1e-300))
            unsafe = crossing(orders, ray, 1.0, risk, aim)[1]
            _raise_level(result, _scaled(ray, unsafe), int(t < 0.5), q, relative)
        if not result["lower"] > lower * (1 + margin / 4):
            margin *= 8
    result["upper"] = math.inf if relative else max(upper, q * (1 - q + 4 * EPS))


@inner
def crossing(orders: Orders, ray: Pair, most: float, risk: float, aim: Aim) -> Pair:
    """Multiples u of `ray` at which the sum is surely within `risk`, and surely above.

    They are at most `most` ≤ 1, and about `aim.rtol` · u (1 − u) / 3 apart.
    One that was not found is −1.
    """
    points = np.zeros((1, 2), _TERM)
    safe = unsafe = -1.0
    left = 0.0  # the crossing lies between these
    right = most
    u = last_u = last_score = steepness = 0.0
    rtol = aim.rtol
    tolerance = aim.coarsest
    for step in range(200):
        width = max(rtol * u * (1 - u) / 3, 4 * EPS)
        finest = max(steepness * width / 8, aim.finest)
        while True:
            _evaluate_at(orders, points, _scaled(ray, u), tolerance)
            low = _low_sum(points, 0)
            high = _high_sum(points, 0)
            if high <= risk - EPS or low > risk + EPS or tolerance <= finest:
                break
            tolerance = max(tolerance / 4, finest)
        if high <= risk - EPS:
            safe = left = u
        elif low > risk + EPS:
            unsafe = right = u
        elif step > 12:  # H cannot be told from the risk this near the crossing
            rtol *= 2
        if right - left <= width:
            break

        # The secant method, on a scale that makes a normal CDF nearly straight.
        value = (low + high) / 2
        score = _straightened(value) - _straightened(risk)
        guess = (left + right) / 2
        if step > 1 and score != last_score and u != last_u:
            slope = (score - last_score) / (u - last_u)
            steepness = 1.5 * max(slope, 0.0) * min(risk, 1 - risk)  # about dH / du
            root = u - score / slope
            # Aim past the crossing, towards the end that is further from it.
            root += 0.45 * width if right - root > root - left else -0.45 * width
            if left < root < right and (step < 16 or step % 2):
                guess = root
        last_u = u
        last_score = score
        u = most if step == 0 else guess
        wanted = max(abs(value - risk) / 16, steepness * width / 2)
        tolerance = max(min(wanted, aim.coarsest), aim.finest)
    return safe, unsafe


@inner
def _largest_sum(
    orders: Orders, q: float, share: float, goal: float, aim: Aim
) -> tuple[float, float, float]:
    """Bounds above and below on the largest sum at `share`, and the t of the lower one.

    The search stops once it has proved that the sum is at most `goal`.
    """
    points = np.zeros((3, 2), _TERM)
    for row in range(3):
        _place(points[row], q, share, row / 2, aim.coarsest)
        points[row, 0]["open"] = row < 2
    placed = len(points)
    upper = best = best_t = 0.0
    while len(points):
        orders.evaluate(points)
        for row in range(len(points)):
            points[row, 0]["stale"] = points[row, 1]["stale"] = False
            if _low_sum(points, row) > best:
                best = _low_sum(points, row)
                best_t = points[row, 0]["weight"]
        allowed = aim.rtol * max(best, aim.floor) / 2
        enough = goal if best <= goal else best + allowed

        following = np.zeros((_PIECES * len(points), 2), _TERM)
        count = 0
        for row in range(len(points)):
            wanted = 0.0
            if points[row, 0]["open"]:
                bound = _bound(points, row)
                wanted = -1.0
                if bound > enough and placed < aim.most_points:
                    wanted = _remedy(points, row, bound, allowed, aim)
                if wanted < 0:
                    points[row, 0]["open"] = False
                    upper = max(upper, bound)
            if points[row, 0]["open"] or (row > 0 and points[row - 1, 0]["open"]):
                following[count, 0] = points[row, 0]
                following[count, 1] = points[row, 1]
                count += 1
            if wanted > 0:
                placed += _PIECES - 1
                start = points[row, 0]["weight"]
                length = points[row + 1, 0]["weight"] - start
                for piece in range(1, _PIECES):
                    _place(following[count], q, share, start + length * piece / _PIECES, wanted)
                    following[count, 0]["open"] = True
                    count += 1
        points = following[:count]
    return upper, best, best_t


@inner
def _bound(points: Records, row: int) -> float:
    """On the sum between `row` and the next, from the end at which each term is largest."""
    rising = points[row + 1, TOO_LITTLE]
    falling = points[row, TOO_MUCH]
    length = rising["weight"] - points[row, TOO_LITTLE]["weight"]
    at_start = falling["high"] + rising["high"] * _decay(rising, length)
    at_stop = rising["high"] + falling["high"] * _decay(falling, length)
    bound = max(at_start, at_stop)

    sag = points[row, TOO_LITTLE]["sag"] + falling["sag"]
    if sag < bound:
        at_start = falling["high"] + _line_end(points[row, TOO_LITTLE], rising, length)
        at_stop = rising["high"] + _line_end(points[row + 1, TOO_MUCH], falling, length)
        bound = min(bound, max(at_start, at_stop) + sag)
    return min(bound * (1 + 8 * EPS), 1.0)


@inner
def _line_end(small: np.void, large: np.void, length: float) -> float:
    """H's chord, taken along the tangent to x at the `large` end, at the `small` end's weight."""
    span = large["x"] - small["x"]
    descent = min(large["rate"] * length / span, 1.0) if span > 0 else 0.0
    return large["high"] - max(large["high"] - small["high"], 0.0) * descent


@inner
def _decay(term: np.void, length: float) -> float:
    """x is concave in its weight, and log H in x, so log H is under its tangent in the weight."""
    return math.exp(-term["slope"] * term["rate"] * length)


@inner
def _remedy(points: Records, row: int, bound: float, allowed: float, aim: Aim) -> float:
    """For a bound that is too high: the tolerance of new points, or 0 if the old ones are asked
    for again, or −1 if neither would help."""
    from_length = bound - max(_high_sum(points, row), _high_sum(points, row + 1))
    from_error = max(
        _high_sum(points, row) - _low_sum(points, row),
        _high_sum(points, row + 1) - _low_sum(points, row + 1),
    )
    if from_error > from_length:
        again = False
        for end in range(row, row + 2):
            for side in range(2):
                term = points[end, side]
                error = term["high"] - term["low"]
                if not term["stale"] and error > from_error / 4 and term["tolerance"] > aim.finest:
                    sharper = min(term["tolerance"] / 2, max(error / 8, allowed / 2))
                    term["tolerance"] = max(sharper, aim.finest)
                    term["stale"] = True
                again = again or term["stale"]
        if again:
            return 0.0
    length = points[row + 1, 0]["weight"] - points[row, 0]["weight"]
    if from_length <= from_error / 4 + 32 * EPS or length < 2.0**-50:
        return -1.0
    return max(min(max(from_length / 8, allowed / 2), aim.coarsest), aim.finest)


@inner
def _place(terms: Records, q: float, share: float, t: float, tolerance: float) -> None:
    """Each x is rounded up and each rate down, so that the bounds hold on the exact curve."""
    pair = _pair_at(q, share, t, 1 + _rounding(q))
    for side in range(2):
        term = terms[side]
        weight = t if side == TOO_LITTLE else 1 - t
        rest = share * edge_of(q, 1 - side)
        term["x"] = pair[side]
        term["weight"] = weight
        term["rate"] = edge_of(q, side) / (1 + weight / rest) / (weight + rest)
        term["rate"] *= max(1 - 4 * _rounding(q), 0.0)
        term["sag"] = math.inf
        term["tolerance"] = tolerance
        term["stale"] = True


@inner
def _pair_at(q: float, share: float, t: float, factor: float) -> Pair:
    low = q * t / (t + share * (1 - q))
    high = (1 - q) * (1 - t) / (1 - t + share * q)
    return _scaled((low, high), max(factor, 0.0))


@inner
def _rounding(q: float) -> float:
    """Of an x on the curve, relative to itself, with the rounding of q."""
    return EPS * (8 + 2 / (1 - q))


@inner
def _share_of(level: float, q: float, rounding: float) -> float:
    """The share for a `level` in money; `rounding` is added to 1 − q, and so rounds it down."""
    return level / max(q * (1 - q + rounding) - level, 1e-300) * (1 - rounding)


@inner
def _raise_level(result: np.void, pair: Pair, side: int, q: float, relative: bool) -> None:
    """Take `pair` as the adversary if the regret of its errors, rounded down, is a new record."""
    inverse = 0.0
    for each in range(2):
        if pair[each] >= 0:
            gap = edge_of(q, each) - pair[each] - 2 * EPS
            cost = (edge_of(q, 1 - each) + EPS * q) * pair[each] if relative else 1.0
            inverse += cost / gap if gap > 0 else math.inf
    level = (1 - 8 * EPS) / inverse if inverse > 0 else math.inf
    if max(pair[0], pair[1]) >= 0 and level > result["lower"]:
        result["lower"] = level
        _record(result, pair, side)


@inner
def _record(result: np.void, pair: Pair, side: int) -> None:
    result["side"] = side
    result["x"] = pair[side]
    result["other_x"] = pair[1 - side]


@inner
def _evaluate_at(orders: Orders, points: Records, pair: Pair, tolerance: float) -> None:
    for side in range(2):
        points[0, side]["x"] = pair[side]
        points[0, side]["tolerance"] = tolerance
        points[0, side]["stale"] = True
    orders.evaluate(points)


@inner
def _on_side(side: int, x: float, other_x: float) -> Pair:
    return (x, other_x) if side == TOO_LITTLE else (other_x, x)


@inner
def _scaled(pair: Pair, factor: float) -> Pair:
    """A negative `factor` turns both sides off."""
    low = pair[0] * factor if min(pair[0], factor) >= 0 else OFF
    high = pair[1] * factor if min(pair[1], factor) >= 0 else OFF
    return low, high


@inner
def _low_sum(points: Records, row: int) -> float:
    return (points[row, 0]["low"] + points[row, 1]["low"]) * (1 - EPS)


@inner
def _high_sum(points: Records, row: int) -> float:
    return (points[row, 0]["high"] + points[row, 1]["high"]) * (1 + EPS)


@inner
def _straightened(chance: float) -> float:
    chance = min(max(chance, 1e-300), 1 - EPS)
    return math.sqrt(-2 * math.log1p(-chance)) - math.sqrt(-2 * math.log(chance))
