"""A certified bracket on ∫₀¹ H(x) dx, the chance of erring against a uniform future.

Between kinks H is a polynomial whose derivatives are bounded, so Gauss-Legendre rules have a
proved error. Across many kinks, H lies between two such polynomials: one sends the samples that
clip there along a chord, and the other puts them at 1 from the start.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret.analysis import branches, one_rank
from regret.analysis.branches import TOO_LITTLE, Evaluates
from regret.analysis.rounded import quickest
from regret.policies import Rule
from regret.policies.parts import Thresholds
from regret.tails.base import EPS
from regret.tails.binomial import tail_and_slope

_MOST_NODES = 32  # of one Gauss-Legendre rule
_SMALL = 64  # so few samples are integrated from kink to kink
_FINE = 1e-11
_FIRST_DOUBT = 50  # the tolerance first asked of P, in units of the integral's
_FIRST_PIECES = 3
_MOST_PIECES = 4096
_MOST_ROUNDS = 6
_MOST_SHARPENINGS = 4
_BELOW, _ON, _ABOVE = -1, 0, 1  # which path a node is on

# `weight` is the node's in the rule for [start, stop], which is part of interval number `owner`.
_NODE = np.dtype(
    [
        *((name, "f8") for name in ("x", "weight", "start", "stop", "tolerance", "low", "high")),
        *((name, "i8") for name in ("owner", "path")),
    ]
)

Bracket = tuple[float, float]
_Evaluator = Callable[[np.ndarray], None]  # fills in the nodes' bounds on H
_Window = Callable[[float], Bracket]


def error_integral(rule: Rule, d: Floats, side: int, tolerance: float) -> tuple[float, float]:
    """Bounds that always hold, and are `tolerance` apart unless the work stands in the way."""
    rule, d = rule.on_used(), d[rule.used]
    if not rule.parts or (rule.counts_only and d.min() == d.max()):
        return _of_ranks(rule, min(d.max(initial=0.0), 1.0), side)
    if rank := rule.single_rank:
        return _of_one_rank(rank if side == TOO_LITTLE else d.size + 1 - rank, d, tolerance)
    ends = (rule.bottom, 1 - rule.top) if side == TOO_LITTLE else (rule.top, 1 - rule.bottom)
    return rule_integral(quickest(rule), partial(window, rule, d, side), ends, d, side, tolerance)


def rule_integral(
    rule: Evaluates, window_at: _Window, ends: Bracket, d: Floats, side: int, tolerance: float
) -> Bracket:
    """By quadrature. Before and after `window_at(ε)`, H is within ε of each of its `ends`."""
    evaluate = partial(_evaluate, rule, d, side)
    return _integrate(evaluate, rule.finest(), window_at, ends, np.sort(1 - d), tolerance)


def _of_one_rank(need: int, d: Floats, tolerance: float) -> Bracket:
    d, n = np.minimum(np.sort(d), 1.0), d.size
    window_at = partial(_bernstein_window, np.ones(n), d, float(need), float(need))
    if n > _SMALL:
        error, farthest = min(tolerance / 4, _FINE), float(d[-1])
        start, stop = window_at(error / (2 * n + 4))
        if start > 0 and stop < 1 - farthest:  # H all but rises from 0 to 1 before the first kink
            value = 1 - need * (1 - farthest ** (n + 1)) / (n + 1) + d.mean() * (1 - farthest**n)
            return float(value) - error - 64 * EPS, float(value) + error + 64 * EPS
    evaluate = partial(_evaluate_rank, one_rank.prepare(d), need, tolerance / 100)
    return _integrate(evaluate, 0.0, window_at, (0.0, 1.0), 1 - d[::-1], tolerance)


def _integrate(
    evaluate: _Evaluator,
    finest: float,
    window_at: _Window,
    ends: Bracket,
    kinks: Floats,
    tolerance: float,
) -> Bracket:
    lavish = kinks.size <= _SMALL and tolerance <= 1e-6 and not finest  # digits come cheaply
    smooth = min(tolerance / 10, _FINE) if lavish else tolerance / 10
    start, stop = window_at(smooth / 2)
    outside = ends[0] * start + ends[1] * (1 - stop)

    starts, stops = _first_intervals(kinks, start, stop, _SMALL if lavish else 0)
    density = smooth / 4 / max(stop - start, EPS)  # each rule's error, per unit of length
    budget = (0.4 if finest else 0.8) * tolerance  # for the gaps between paths
    finished = []
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        nodes = _nodes(kinks, starts, stops, density, _gauss_rules())
        nodes["tolerance"] = min(_FIRST_DOUBT * tolerance, 0.02)
        evaluate(nodes)
        apart = _apart(nodes, starts.size)
        pieces = _pieces(apart, budget)
        if not rounds_left or pieces.sum() > _MOST_PIECES or pieces.max() == 1:
            finished.append(nodes)
            break
        done = pieces == 1
        finished.append(nodes[done[nodes["owner"]]])
        budget = max(budget - apart[done].sum(), budget / 4)
        starts, stops = _cut(kinks, starts[~done], stops[~done], pieces[~done])
    nodes = finished[0] if len(finished) == 1 else np.concatenate(finished)
    error = smooth * 3 / 4 + 16 * EPS * (kinks.size + nodes.size + 8)
    if finest:
        _sharpen(evaluate, finest, nodes, tolerance - 2 * error)
    low, high = _sums(nodes)
    return max(outside + low - error, 0.0), min(outside + high + error, 1.0)


def window(rule: Rule, d: Floats, side: int, outside: float) -> tuple[float, float]:
    """Points before and after which each part errs with a chance within `outside` of 0 and 1."""
    start, stop = 1.0, 0.0
    for part in rule.parts:
        if not isinstance(part, Thresholds):
            return 0.0, 1.0
        needed = part.needed(side == TOO_LITTLE)
        unit = float(part.weights[0])
        first, last = _bernstein_window(
            part.weights / unit, d[part.samples], needed.min() / unit, needed.max() / unit, outside
        )
        start, stop = min(start, first), max(stop, last)
    return start, max(start, stop)


def _of_ranks(rule: Rule, zeta: float, side: int) -> tuple[float, float]:
    value, error = rule.bottom if side == TOO_LITTLE else rule.top, 0.0
    for part in rule.parts:
        assert isinstance(part, Thresholds)
        for rank, share in zip(part.thresholds.tolist(), part.shares.tolist(), strict=True):
            rank = rank if side == TOO_LITTLE else rule.size + 1 - rank
            integral, rounding = _of_rank(rule.size, rank, zeta)
            value, error = value + share * integral, error + share * rounding + 4 * EPS
    return max(value - error, 0.0), min(value + error, 1.0)


@kernel
def _of_rank(n: int, rank: int, zeta: float) -> tuple[float, float]:
    """1 − E[(U − ζ)⁺] for U the `rank`-th of n uniform numbers, and its error."""
    mean = rank / (n + 1)
    if zeta == 0:
        return 1 - mean, 0.0
    under, _, error = tail_and_slope(n, rank, zeta)
    biased, _, more = tail_and_slope(n + 1, rank + 1, zeta)
    return 1 - mean * (1 - biased) + zeta * (1 - under), error * under + more * biased + 4 * EPS


@kernel
def _bernstein_window(
    weights: Floats, d: Floats, least: float, most: float, outside: float
) -> tuple[float, float]:
    """For weights of at most 1 and thresholds from `least` to `most`. H rises, so any x will do."""
    ends, log = np.empty(2), -math.log(outside)
    for after in range(2):
        proved, doubtful = float(after), float(1 - after)
        for _ in range(8 + int(math.log2(weights.size)) // 2):
            x, mean, variance = (proved + doubtful) / 2, 0.0, 0.0
            for i in range(weights.size):
                p = min(x + d[i], 1.0)
                mean += weights[i] * p
                variance += weights[i] * weights[i] * p * (1 - p)
            distance = (mean - most if after else least - mean) - 1e-6 - 1e-9 * weights.size
            if distance > 0 and distance**2 >= 2.001 * log * (variance + distance / 3):
                proved = x
            else:
                doubtful = x
        ends[after] = proved
    return ends[0], ends[1]


def _first_intervals(kinks: Floats, start: float, stop: float, few: int) -> tuple[Floats, Floats]:
    inside = np.unique(_between(kinks, start, stop))
    if inside.size > max(few, _FIRST_PIECES):
        inside = np.linspace(inside[0], inside[-1], _FIRST_PIECES + 1)
    edges = np.concatenate([[start], inside, [stop]])
    return edges[:-1], edges[1:]


def _pieces(apart: Floats, budget: float) -> Ints:
    """How finely to cut each interval. Its two paths close in with the square of the length."""
    if apart.sum() <= budget:
        return np.ones(apart.size, np.int64)
    roots = np.cbrt(apart)
    return np.ceil(roots * math.sqrt(roots.sum() / (0.9 * budget))).clip(1, 64).astype(np.int64)


def _cut(kinks: Floats, starts: Floats, stops: Floats, pieces: Ints) -> tuple[Floats, Floats]:
    """Into equal `pieces`, or at every kink if that takes no more nodes."""
    edges = []
    for start, stop, count in zip(starts.tolist(), stops.tolist(), pieces.tolist(), strict=True):
        inside = _between(kinks, start, stop)
        if inside.size > 3 * count:
            inside = start + (stop - start) / count * np.arange(1, count)
        edges.append(np.concatenate([[start], inside, [stop]]))
    return np.concatenate([e[:-1] for e in edges]), np.concatenate([e[1:] for e in edges])


def _between(kinks: Floats, start: float, stop: float) -> Floats:
    return kinks[kinks.searchsorted(start, "right") : kinks.searchsorted(stop)]


@cache
def _gauss_rules() -> Floats:
    """[m, 0, :m] are the m nodes on [0, 1], and [m, 1, :m] their weights."""
    rules = np.zeros((_MOST_NODES + 1, 2, _MOST_NODES))
    for m in range(1, _MOST_NODES + 1):
        x, weights = np.polynomial.legendre.leggauss(m)
        rules[m, :, :m] = (x + 1) / 2, weights / 2
    return rules


@kernel
def _nodes(
    kinks: Floats, starts: Floats, stops: Floats, density: float, rules: Floats
) -> np.ndarray:
    """Nodes that integrate each interval to within `density` times its length."""
    nodes, count = np.empty(4 * _MOST_NODES, _NODE), 0
    for owner in range(starts.size):
        start, stop = starts[owner], stops[owner]
        while start < stops[owner]:
            moving = kinks[np.searchsorted(kinks, start, "right") :]
            m = _order(moving, start, stop, density)
            if m > _MOST_NODES:
                stop = (start + stop) / 2
                continue
            if count + 2 * m > nodes.size:
                nodes = np.concatenate((nodes, nodes))
            kinked = moving.size > 0 and moving[0] < stop
            for path in range(_BELOW if kinked else _ON, _ABOVE + 1, 2):
                for j in range(m):
                    node = nodes[count]
                    node["x"] = start + (stop - start) * rules[m, 0, j]
                    node["weight"] = (stop - start) * rules[m, 1, j]
                    node["start"], node["stop"] = start, stop
                    node["owner"], node["path"] = owner, path
                    count += 1
            start, stop = stop, stops[owner]
    return nodes[:count]


@kernel
def _order(kinks: Floats, start: float, stop: float, density: float) -> int:
    """How many nodes bring the error under `density` times the length; all `kinks` > `start`.

    Within r of the interval in the complex plane, |H − ½| ≤ ½ Π min(1 + 2r, √(1 + r² / vᵢ)), with
    vᵢ sample i's least variance. Cauchy's estimate turns that into a bound on any derivative.
    """
    length, wanted = stop - start, math.log(math.pi / 4 / density)
    best = kinks.size // 2 + 1.0  # exact for the polynomial's degree
    radius, stride = length / 3, kinks.size // 256 + 1  # neighbours share their least variance
    for _ in range(12):
        growth = 0.0
        for first in range(0, kinks.size, stride):
            count = min(stride, kinks.size - first)
            likeliest, rarest = kinks[first] - stop, kinks[first + count - 1] - start
            least = min(likeliest * (1 - likeliest), rarest * (1 - rarest)) - 2 * EPS
            growth += count * min(2 * radius, radius * radius / (2 * max(least, 1e-300)))
        nodes = (wanted + 1.001 * growth) / (2 * math.log(4 * radius / length))
        best = min(best, nodes)
        if growth > wanted:
            break
        radius *= min(max(0.6 * math.sqrt(wanted / (growth + 1e-300)), 1.5), 8.0)
    return max(math.ceil(best), 1)


def _evaluate(rule: Evaluates, d: Floats, side: int, nodes: np.ndarray) -> None:
    low, high = np.empty((2, nodes.size))
    for rows in branches.row_blocks(nodes.size, d.size):
        p = _chances(d, side, nodes[rows])
        low[rows], high[rows] = rule.probability(p, nodes["tolerance"][rows])
    sides, sizes = np.full(nodes.size, side), np.full(nodes.size, 2 * d.size)
    nodes["low"], nodes["high"] = branches.orient(low, high, sides, sizes)


@kernel
def _evaluate_rank(coins: one_rank.Coins, need: int, tolerance: float, nodes: np.ndarray) -> None:
    """Here the lower path holds the samples that clip back, so that they reach 1 at `stop`."""
    for node in nodes:
        at_start = one_rank.unclipped(coins[0], node["start"])
        moving = at_start if node["path"] == _ON else one_rank.unclipped(coins[0], node["stop"])
        held = at_start - moving if node["path"] == _BELOW else 0
        node["low"], node["high"], _ = one_rank.chance_at(
            coins, need, node["x"], moving, held, 1 - node["stop"], tolerance
        )


def _sharpen(evaluate: _Evaluator, finest: float, nodes: np.ndarray, width: float) -> None:
    """Ask for P again, where that narrows the bracket most for the work."""
    for _ in range(_MOST_SHARPENINGS):
        low, high = _sums(nodes)
        # A node on one of two paths counts towards one end of the bracket only.
        doubts = nodes["weight"] * (nodes["high"] - nodes["low"]) / (1 + np.abs(nodes["path"]))
        if high - low <= width or not doubts.any():
            return
        allowed = 0.9 * max(width - (high - low - doubts.sum()), width / 8)
        roots = np.sqrt(doubts)  # work is inverse to the tolerance
        factors = allowed / roots.sum() / roots.clip(1e-300)
        again = np.flatnonzero((factors < 1) & (nodes["tolerance"] > finest))
        redone = nodes[again]
        asked = np.minimum(redone["tolerance"], redone["high"] - redone["low"])
        redone["tolerance"] = np.maximum(asked * factors[again], width / 16)
        evaluate(redone)
        nodes[again] = redone


@kernel
def _chances(d: Floats, side: int, nodes: np.ndarray) -> Floats:
    """As `branches.past_cdfs`, along each node's path."""
    p = np.empty((nodes.size, d.size))
    for row in range(nodes.size):
        x, start, stop = nodes[row]["x"], nodes[row]["start"], nodes[row]["stop"]
        to_go = (stop - x) / (stop - start) if nodes[row]["path"] == _BELOW else 0.0
        for i in range(d.size):
            kink = 1 - d[i]
            tempting = min(x + d[i], 1.0) if kink >= stop else 1 - max(kink - start, 0.0) * to_go
            p[row, i] = tempting if side == TOO_LITTLE else 1 - tempting
    return p


@kernel
def _sums(nodes: np.ndarray) -> tuple[float, float]:
    low = high = 0.0
    for node in nodes:
        low += node["weight"] * node["low"] * (node["path"] != _ABOVE)
        high += node["weight"] * node["high"] * (node["path"] != _BELOW)
    return low, high


@kernel
def _apart(nodes: np.ndarray, intervals: int) -> Floats:
    """For each interval, about how far apart the integrals along its two paths are."""
    apart = np.zeros(intervals)
    for node in nodes:
        apart[node["owner"]] += node["path"] * node["weight"] * (node["low"] + node["high"]) / 2
    return np.maximum(apart, 0.0)
