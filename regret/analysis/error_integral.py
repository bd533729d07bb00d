"""A certified bracket on ∫₀¹ H(x) dx, the chance of erring against a uniform future.

Between kinks H is a polynomial whose derivatives are bounded, so Gauss-Legendre rules have a
proved error. Across many kinks, H lies between two such polynomials: one sends the samples that
clip there along a chord, and the other puts them at 1 from the start.
"""

import math
from functools import cache

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret.analysis import branches
from regret.analysis.branches import TOO_LITTLE
from regret.policies import Rule
from regret.policies.parts import Thresholds
from regret.tails.base import EPS
from regret.tails.binomial import tail_and_slope

_MOST_NODES = 32  # of one Gauss-Legendre rule
_SMALL = 64  # so few samples are integrated from kink to kink
_FIRST_PIECES = 3
_MOST_PIECES = 4096
_MOST_ROUNDS = 6
_BELOW, _ON, _ABOVE = -1, 0, 1  # which path a node is on

# `weight` is the node's in the rule for [start, stop], which is part of interval number `owner`.
_NODE = np.dtype(
    [
        *((name, "f8") for name in ("x", "weight", "start", "stop")),
        *((name, "i8") for name in ("owner", "path")),
    ]
)


def error_integral(rule: Rule, d: Floats, side: int, tolerance: float) -> tuple[float, float]:
    """Bounds that always hold, and are `tolerance` apart unless the work stands in the way."""
    rule, d = rule.on_used(), d[rule.used]
    if not rule.parts or (rule.counts_only and d.min() == d.max()):
        return _of_ranks(rule, min(d.max(initial=0.0), 1.0), side)
    exact = rule.finest() == 0
    lavish = exact and d.size <= _SMALL and tolerance <= 1e-6  # further digits come cheaply
    smooth = min(tolerance / 4, 5e-11) if lavish else tolerance / 4
    start, stop = window(rule, d, side, smooth / 4)
    certain, unsure = rule.bottom if side == TOO_LITTLE else rule.top, 1 - rule.end_share
    low = high = certain * start + (certain + unsure) * (1 - stop)
    low, high = low - smooth / 4 * (1 - stop), high + smooth / 4 * start

    kinks = np.sort(1 - d)
    starts, stops = _first_intervals(kinks, start, stop, _SMALL if lavish else 0)
    density = smooth / 2 / max(stop - start, EPS)  # each rule's error, per unit of length
    doubt, budget = 0.3 * tolerance / max(stop - start, EPS), 0.3 * tolerance
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        nodes = _nodes(kinks, starts, stops, density, _gauss_rules())
        lows, highs = _evaluate(rule, d, side, nodes, doubt)
        below, above, apart = _sums(nodes, lows, highs, starts.size)
        pieces = _pieces(apart, budget)
        if not rounds_left or pieces.sum() > _MOST_PIECES:
            pieces[:] = 1
        done = pieces == 1
        low, high = low + below[done].sum(), high + above[done].sum()
        if done.all():
            break
        budget = max(budget - apart[done].sum(), budget / 4)
        starts, stops = _cut(starts[~done], stops[~done], pieces[~done])
    error = smooth / 2 + 16 * EPS * (d.size + _MOST_PIECES)
    return max(float(low) - error, 0.0), min(float(high) + error, 1.0)


def window(rule: Rule, d: Floats, side: int, outside: float) -> tuple[float, float]:
    """Points before and after which each part errs with a chance within `outside` of 0 and 1."""
    start, stop = 1.0, 0.0
    for part in rule.parts:
        if not isinstance(part, Thresholds):
            return 0.0, 1.0
        needed = part.thresholds if side == TOO_LITTLE else part.weights.sum() + 1 - part.thresholds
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
    inside = np.unique(kinks[kinks.searchsorted(start, "right") : kinks.searchsorted(stop)])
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


def _cut(starts: Floats, stops: Floats, pieces: Ints) -> tuple[Floats, Floats]:
    edges = [np.linspace(*cut) for cut in zip(starts, stops, pieces + 1, strict=True)]
    return np.concatenate([e[:-1] for e in edges]), np.concatenate([e[1:] for e in edges])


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
    radius = length / 3
    for _ in range(12):
        growth = 0.0
        for kink in kinks:
            ends = min((1 - kink + start) * (kink - start), (1 - kink + stop) * (kink - stop))
            growth += min(2 * radius, radius * radius / (2 * max(ends - 2 * EPS, 1e-300)))
        nodes = (wanted + 1.001 * growth) / (2 * math.log(4 * radius / length))
        best = min(best, nodes)
        if growth > wanted:
            break
        radius *= min(max(0.6 * math.sqrt(wanted / (growth + 1e-300)), 1.5), 8.0)
    return max(math.ceil(best), 1)


def _evaluate(
    rule: Rule, d: Floats, side: int, nodes: np.ndarray, doubt: float
) -> tuple[Floats, Floats]:
    low, high = np.empty((2, nodes.size))
    for rows in branches.row_blocks(nodes.size, d.size):
        low[rows], high[rows] = rule.probability(_chances(d, side, nodes[rows]), doubt)
    return branches.orient(low, high, np.full(nodes.size, side), np.full(nodes.size, 2 * d.size))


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
def _sums(nodes: np.ndarray, low: Floats, high: Floats, intervals: int) -> Floats:
    """For each interval: the rules' lower sum, their upper sum, and how far apart the paths are."""
    sums = np.zeros((3, intervals))
    for j in range(nodes.size):
        owner, path, weight = nodes[j]["owner"], nodes[j]["path"], nodes[j]["weight"]
        if path != _ABOVE:
            sums[0, owner] += weight * low[j]
        if path != _BELOW:
            sums[1, owner] += weight * high[j]
        sums[2, owner] += path * weight * (low[j] + high[j]) / 2
    sums[2] = np.maximum(sums[2], 0.0)
    return sums
