"""Branch and bound for the maximum of g(x) = (edge − x) · H(x) over both sides.

With a slack s it maximizes (g(x) − s) / ((1 − edge) · x) instead: regret over the oracle's cost.

The objective can have many peaks, and a kink wherever a sample's chance clips at 1, so every
interval is kept until a proved bound rules it out. H itself may be known only to a tolerance,
which is tightened where that, not the interval's length, is what keeps the bound high.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret._results import Progress
from regret.analysis.branches import PEAK, TOO_LITTLE, TOO_MUCH
from regret.analysis.one_rank import chance as one_rank
from regret.tails.base import EPS

# (search, side, x, tolerance) -> bounds on H
Evaluator = Callable[[Ints, Ints, Floats, Floats], tuple[Floats, Floats]]
Records = NDArray[np.void]

# Points are kept in order. `open` marks the interval from a point to the next as undecided.
_POINT = np.dtype(
    [
        *((name, "i8") for name in ("search", "side")),
        *((name, "f8") for name in ("x", "gap", "low", "high", "tolerance")),
        *((name, "f8") for name in ("slack", "cost")),  # the objective is (g − slack) / cost
        ("rarity", "f8"),  # for a ratio, a small H can be had to this much finer a tolerance
        ("slope", "f8"),  # a lower bound on H′/H if H is log-concave, and otherwise -1
        *((name, "?") for name in ("open", "stale")),
    ],
    align=True,
)
SMALL_RATIO = 0.01  # below this, a ratio's width is `rtol` of this, not of itself

_FIRST_INTERVALS = 8
_FIRST_TOLERANCE = 0.02
_MOST_POINTS = 200_000
_MOST_WORK = 6  # in evaluations at the finest tolerance, of a second or two each


def maximize(
    evaluate: Evaluator,
    d: Floats,
    sizes: Ints,
    q: float,
    rtol: float,
    finest: float = 0.0,
    progress: Progress | None = None,
    by_side: bool = False,
    slacks: Floats | None = None,
) -> Records:
    """Run one search for each of `sizes` at once; search j involves the samples d[:sizes[j]].

    `finest` is the least tolerance that `evaluate` can use, or 0 if it is exact. Each bracket
    holds its maximum, and is within `rtol` unless rounding or the work stands in the way.
    With `by_side`, searches come in pairs, and search j covers only side j % 2.
    `slacks`, one a search, ask for the ratio; each must be known to be at least g(0) on both sides.
    """
    peaks = np.zeros(sizes.size, PEAK)
    if by_side:
        peaks["side"][1::2] = TOO_MUCH
    relative = slacks is not None
    slacks = np.zeros(sizes.size) if slacks is None else slacks
    points = _first_points(slacks, 1 if by_side else 2, q, relative)
    kinks = 1 - d
    # Cheap evaluations: cut every interval in four. Dear ones: halve the worst few.
    cheap = finest == 0 and d.size <= 2_000
    work_left = _MOST_WORK
    while points.size:
        stale = np.flatnonzero(points["stale"])
        if finest:
            least = finest * points["rarity"][stale]
            work = np.sum(least / points["tolerance"][stale].clip(least))
            points["tolerance"][stale] *= max(work / max(work_left, 2), 1)
            work_left -= work
        if stale.size:
            asked = (points[name][stale] for name in ("search", "side", "x", "tolerance"))
            points["low"][stale], points["high"][stale] = evaluate(*asked)
        give_up = work_left < 0 or points.size > _MOST_POINTS
        points, width = _refine(
            points, peaks, kinks, sizes, q, relative, rtol, finest, cheap, give_up
        )
        if progress is not None:
            progress(int(100 * math.log(min(max(width, rtol), 1)) / math.log(rtol)), 100)
    return peaks


@kernel
def maximize_rank(
    coins: one_rank.Coins, rank: int, q: float, slacks: Floats, rtol: float, peaks: Records
) -> None:
    """`maximize` for the ratio of one rank, without a return to Python between rounds."""
    d, yes, none = coins[0], np.bool_(True), np.int64(0)  # a literal would compile its callee anew
    kinks, sizes, points = 1 - d, np.full(1, d.size), _first_points(slacks, none + 2, q, yes)
    while points.size:
        for point in points:
            if point["stale"]:
                need = rank if point["side"] == TOO_LITTLE else d.size + 1 - rank
                x, tolerance = point["x"], rtol * SMALL_RATIO * point["cost"] / 16
                moving = one_rank.unclipped(d, x)
                point["low"], point["high"], point["slope"] = one_rank.chance_at(
                    coins, need, x, moving, none, 0.0, tolerance if x > 0 else 1e-6
                )
        give_up = points.size > _MOST_POINTS
        points, _ = _refine(points, peaks, kinks, sizes, q, yes, rtol, 0.0, yes, give_up)


@kernel
def _first_points(slacks: Floats, sides: int, q: float, relative: bool) -> Records:
    points = np.zeros(slacks.size * sides * (_FIRST_INTERVALS + 1), _POINT)
    for row in range(points.size):
        branch, step = divmod(row, _FIRST_INTERVALS + 1)
        point = points[row]
        point["search"], point["side"] = branch // sides, branch % 2
        edge = q if point["side"] == TOO_LITTLE else 1 - q
        _place(point, edge * step / _FIRST_INTERVALS, q, relative)
        point["slack"], point["tolerance"] = slacks[point["search"]], _FIRST_TOLERANCE
        point["open"] = step < _FIRST_INTERVALS
    return points


@kernel
def _place(point: np.void, x: float, q: float, relative: bool) -> None:
    edge, other = (q, 1 - q) if point["side"] == TOO_LITTLE else (1 - q, q)
    point["x"], point["gap"], point["cost"] = x, edge - x, other * x if relative else 1.0
    point["stale"], point["rarity"], point["slope"] = True, 1.0, -1.0


@kernel
def _refine(
    points: Records,
    peaks: Records,
    kinks: Floats,
    sizes: Ints,
    q: float,
    relative: bool,
    rtol: float,
    finest: float,
    cheap: bool,
    give_up: bool,
) -> tuple[Records, float]:
    """Update `peaks`; return the points of the undecided intervals, and the widest relative gap."""
    for point in points:
        point["stale"] = False
        peak, value = peaks[point["search"]], (point["gap"] - 4 * EPS) * point["low"]
        if relative:
            point["rarity"] = min(4 * point["high"] + 1e-6, 1.0)
            value = _share(point, value) / cost_rounding(q, point["side"])
        if value > peak["lower"]:
            peak["lower"], peak["side"], peak["x"] = value, point["side"], point["x"]

    small = SMALL_RATIO if relative else 0.0
    bounds, cuts, highest = np.zeros(points.size), np.zeros(points.size), np.zeros(peaks.size)
    for i in range(points.size):
        if points[i]["open"]:
            search = points[i]["search"]
            lower = peaks[search]["lower"]
            goal = lower + rtol * max(lower, small)
            bounds[i], cuts[i] = _bound(
                points[i], points[i + 1], kinks[: sizes[search]], q, relative, goal
            )
            highest[search] = max(highest[search], bounds[i])

    pieces = 4 if cheap else 2
    kept, count, width = np.empty(4 * points.size, _POINT), 0, 0.0
    follows_open = False
    for i in range(points.size):
        a, split = points[i], False
        if a["open"]:
            b, peak, bound = points[i + 1], peaks[a["search"]], bounds[i]
            lower, top = peak["lower"], highest[a["search"]]
            size = max(lower, small)
            width = max(width, 1 - lower / top if top > 0 else 0.0)
            from_length = bound - max(
                _share(a, a["gap"] * a["high"]), _share(b, b["gap"] * b["high"])
            )
            from_doubt = max(_doubt(a), _doubt(b))
            enough = 0.4 * rtol * size
            if bound <= lower + rtol * size or give_up:
                a["open"] = False
            elif cheap or bound - lower >= (top - lower) / 4:
                sharpened = False
                if finest > 0 and from_doubt > max(from_length, enough):
                    wanted = max(from_doubt / 8, 0.9 * enough)
                    sharpened = _sharpen(a, wanted, finest) | _sharpen(b, wanted, finest)
                if not sharpened:
                    worth_it = from_length > from_doubt / 4 + 16 * EPS * (bound + 1e-3 * rtol)
                    worth_it |= bound == math.inf
                    a["open"] = split = worth_it and b["x"] - a["x"] > 16 * EPS
            if not a["open"]:
                peak["upper"] = max(peak["upper"], bound)
        if a["open"] or follows_open:
            kept[count] = a
            count += 1
        if split:
            middle = (a["x"] + b["x"]) / 2
            at_kink = cuts[i] > 0
            for piece in range(1, (2 if cuts[i] == middle else 3) if at_kink else pieces):
                if at_kink:
                    x = min(cuts[i], middle) if piece == 1 else max(cuts[i], middle)
                else:
                    x = a["x"] + (b["x"] - a["x"]) * piece / pieces
                kept[count] = a
                new = kept[count]
                _place(new, x, q, relative)
                new["rarity"] = b["rarity"]
                doubt = max((min(from_length, size) if relative else from_length) / 8, enough)
                new["tolerance"] = min(doubt * new["cost"] / new["gap"], _FIRST_TOLERANCE)
                count += 1
        follows_open = a["open"]
    return kept[:count], width


@kernel
def _share(point: np.void, regret: float) -> float:
    """The objective if g is `regret` at `point`, and no less than 0."""
    return max(regret - point["slack"], 0.0) / point["cost"] if point["cost"] > 0 else 0.0


@kernel
def cost_rounding(q: float, side: int) -> float:
    """A factor that covers the rounding of a ratio, and of 1 − q ≥ 1e-14 in the oracle's cost."""
    return 1 + 8 * EPS + (1.1 * EPS / (1 - q) if side == TOO_LITTLE else 0.0)


@kernel
def _doubt(point: np.void) -> float:
    doubt = point["gap"] * (point["high"] - point["low"])
    return doubt / point["cost"] if point["cost"] > 0 else 0.0


@kernel
def _sharpen(point: np.void, wanted: float, finest: float) -> bool:
    """Ask for `point` again if its doubt is above `wanted` and can be lowered."""
    least = finest * point["rarity"]
    if not point["stale"] and _doubt(point) > wanted and point["tolerance"] > least:
        point["tolerance"] *= min(wanted / _doubt(point), 0.7)
        point["stale"] = True
    return point["stale"]


@kernel
def _bound(
    a: np.void, b: np.void, kinks: Floats, q: float, relative: bool, goal: float
) -> tuple[float, float]:
    """A bound on the objective between two points; and the kink nearest their middle, or 0."""
    gap = a["gap"] + 2 * EPS
    rounding = cost_rounding(q, a["side"]) if relative else 1.0
    excess = gap * b["high"] * (1 + 4 * EPS) - a["slack"]
    monotone = excess / a["cost"] * rounding if excess > 0 else 0.0
    if monotone <= goal:
        return monotone, 0.0
    left, right = gap * a["high"], (b["gap"] + 2 * EPS) * b["high"]
    if b["slope"] >= 0 and a["x"] > 0:  # log H is under its tangent at b, kinks or not
        fall = b["slope"] * (b["x"] - a["x"]) * (1 - 4 * EPS)
        left, bend = gap * b["high"] * math.exp(-fall), 2 * b["slope"] * b["high"]
    else:
        bend, cut = _bend(a, b, kinks, q)
        if cut > 0:
            return monotone, cut
    if not relative:
        curved = peak_under_bend(left, right, bend, b["x"] - a["x"]) * (1 + 4 * EPS)
    elif a["x"] > 0:
        curved = _ratio_under_bend(a, b, left * (1 + 16 * EPS), right * (1 + 16 * EPS), bend)
    else:
        curved = _ratio_at_end(a, b, left * (1 + 16 * EPS), right * (1 + 16 * EPS), bend, kinks)
    return min(monotone, curved * rounding), 0.0


@kernel
def _ratio_under_bend(a: np.void, b: np.void, left: float, right: float, bend: float) -> float:
    """Taking a multiple of the cost from g leaves its bend as it was."""
    ratio = max(_share(a, left), _share(b, right))
    left, right = left - a["slack"] - ratio * a["cost"], right - b["slack"] - ratio * b["cost"]
    return ratio + max(peak_under_bend(left, right, bend, b["x"] - a["x"]), 0.0) / a["cost"]


@kernel
def _ratio_at_end(
    a: np.void, b: np.void, left: float, right: float, bend: float, kinks: Floats
) -> float:
    """Between x = 0, where the cost vanishes, and `b`; docs/methods.md derives both bounds."""
    spare = max(a["slack"] - left, 0.0)
    curved = right - b["slack"] + max(bend * b["x"] ** 2 / 2 * (1 + 1e-6) - spare, 0.0)
    turned = 0.0  # the mean number of samples that are tempting at b, but not at 0
    for kink in kinks:
        if kink > 0:
            turned += b["x"] / kink
    rise = b["high"] - a["low"]
    thinned = (a["gap"] + 2 * EPS) * rise * (1.72 * turned + 1.01 - math.log(rise))
    return max(min(curved, thinned), 0.0) / b["cost"]


@kernel
def _bend(a: np.void, b: np.void, kinks: Floats, q: float) -> tuple[float, float]:
    """A bound on |g″| between two points, and 0; or else the kink nearest their middle."""
    # Samples whose chance nears 0 or 1 carry too much Fisher information, and are counted instead.
    cutoff = math.sqrt(q * (1 - q) / kinks.size) / 4 if kinks.size else 0.0
    middle = (a["x"] + b["x"]) / 2
    moving, extreme, information, extreme_information, cut = 0, 0, 0.0, 0.0, math.inf
    for kink in kinks:
        if kink <= a["x"]:
            continue
        if kink < b["x"]:
            if abs(kink - middle) < abs(cut - middle):
                cut = kink
            continue
        moving += 1
        variance = min((1 - kink + a["x"]) * (kink - a["x"]), (1 - kink + b["x"]) * (kink - b["x"]))
        if variance < cutoff:
            extreme += 1
            extreme_information += 1 / variance
        else:
            information += 1 / variance
    if cut < math.inf:
        return math.inf, cut

    gap = a["gap"] + 2 * EPS
    chance = min(max(0.5, a["low"]), b["high"])
    deviation = math.sqrt(chance * (1 - chance)) + 1e-8
    bend = min(
        bend_bound(gap, deviation, moving, 0.0),
        bend_bound(gap, deviation, extreme, information),
        bend_bound(gap, deviation, 0, information + extreme_information),
    )
    return bend, 0.0


@kernel
def bend_bound(gap: float, deviation: float, counted: int, information: float) -> float:
    """A bound on |g″| from `counted` samples taken one by one, and the others' information."""
    root = math.sqrt(information)
    first = counted + deviation * root
    second = counted * (counted - 1) + deviation * math.sqrt(2) * information
    return 2 * first + gap * (second + (counted * root if counted else 0.0))


@kernel
def peak_under_bend(left: float, right: float, bend: float, length: float) -> float:
    """The most that g can reach between the values `left` and `right`, if g″ ≥ −`bend`."""
    sag, rise = bend * length**2 / 2 * (1 + 1e-6), abs(right - left)
    return max(left, right) + ((sag - rise) ** 2 / (4 * sag) if rise < sag else 0.0)
