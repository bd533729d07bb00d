"""Quadrature of H with a proved error.

Between kinks H is a polynomial whose derivatives are bounded, so Gauss-Legendre rules have a
known error. Across many kinks, H lies between two such polynomials: one holds the samples that
clip there below their chances, and the other puts them at 1 from the start.
docs/service-level.md proves the bound on the derivatives.
"""

import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import inner, kernel
from regret.analysis.integral.window import Bracket
from regret.tails.base import EPS

BELOW, ON, ABOVE = range(-1, 2)  # which path a node is on
SMALL = 64  # so few samples are integrated from kink to kink,
FINE = 1e-11  # and to this error, since further digits come cheaply

_MOST_NODES = 32  # of one Gauss-Legendre rule
_FIRST_TOLERANCE = 50  # first asked of P, in units of the integral's
_FIRST_PIECES = 3
_MOST_PIECES = 4096
_MOST_ROUNDS = 6
_MOST_SHARPENINGS = 4

# `weight` is the node's in the rule for [start, stop], which is part of interval number `owner`.
_NODE = np.dtype(
    [
        *((name, "f8") for name in ("x", "weight", "start", "stop", "tolerance", "low", "high")),
        *((name, "i8") for name in ("owner", "path")),
    ]
)

Evaluator = Callable[[np.ndarray], None]  # fills in the nodes' bounds on H
Window = Callable[[float], Bracket]


def integrate(
    evaluate: Evaluator,
    finest: float,
    window_at: Window,
    ends: Bracket,
    kinks: Floats,
    tolerance: float,
) -> Bracket:
    """Bounds on ∫₀¹ H, for sorted `kinks`; `finest` is as in `Rule.finest`.

    Before and after `window_at(ε)`, H is within ε of each of its `ends`.
    """
    lavish = kinks.size <= SMALL and tolerance <= 1e-6 and not finest
    smooth = min(tolerance / 10, FINE) if lavish else tolerance / 10
    start, stop = window_at(smooth / 2)
    density = smooth / 4 / max(stop - start, EPS)  # each rule's error, per unit of length
    budget = (0.4 if finest else 0.8) * tolerance  # for the gaps between paths

    first = kinks.searchsorted(start, "right")
    middle = min(float(kinks[first]), stop) if first < kinks.size else stop
    pieces = np.array([1, SMALL if lavish else _FIRST_PIECES])
    intervals = _cut(kinks, np.array([[start, middle], [middle, stop]]), pieces)
    finished = []
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        nodes = _nodes(kinks, intervals, density)
        nodes["tolerance"] = min(_FIRST_TOLERANCE * tolerance, 0.02)
        evaluate(nodes)
        pieces, budget = _pieces(nodes, len(intervals), budget)
        if not rounds_left or not 0 < pieces.sum() <= _MOST_PIECES:
            finished.append(nodes)
            break
        finished.append(nodes.compress(pieces[nodes["owner"]] == 0))
        intervals = _cut(kinks, intervals, pieces)

    error = smooth * 3 / 4 + 16 * EPS * (kinks.size + sum(map(len, finished)) + 8)
    if finest:
        finished = [np.concatenate(finished)]
        _sharpen(evaluate, finest, finished[0], tolerance - 2 * error)
    low = high = ends[0] * start + ends[1] * (1 - stop)
    for least, most in map(_sums, finished):
        low += least
        high += most
    return max(low - error, 0.0), min(high + error, 1.0)


def _pieces(nodes: np.ndarray, intervals: int, budget: float) -> tuple[Ints, float]:
    """Into how many pieces to cut each interval, or 0 to keep it; and the budget left for those.

    An interval's two paths close in with the square of its length.
    """
    signed = nodes["path"] * nodes["weight"] * (nodes["low"] + nodes["high"])
    apart = np.maximum(np.bincount(nodes["owner"], signed, intervals) / 2, 0.0)
    if apart.sum() <= budget:
        return np.zeros(intervals, np.int64), budget
    roots = np.cbrt(apart)
    pieces = np.ceil(np.minimum(roots * math.sqrt(roots.sum() / (0.9 * budget)), 64.0))
    kept = pieces < 2
    pieces[kept] = 0
    return pieces.astype(np.int64), max(budget - apart[kept].sum(), budget / 4)


def _cut(kinks: Floats, intervals: Floats, pieces: Ints) -> Floats:
    """Rows (start, stop), each in equal `pieces`, or cut at every kink if that is no more work."""
    places = kinks.searchsorted(intervals, "right")
    cut: list[tuple[float, float]] = []
    for (start, stop), (first, last), count in zip(
        intervals.tolist(), places.tolist(), pieces.tolist(), strict=True
    ):
        if not count:
            continue
        if last - first <= 3 * count:
            between = kinks[first:last].tolist()
        else:
            between = [start + (stop - start) * step / count for step in range(1, count)]
        cut += pairwise([start, *between, stop])
    return np.array(cut)


@cache
def gauss_rules() -> Floats:
    """[m, 0, :m] are the m nodes on [0, 1], and [m, 1, :m] their weights."""
    rules = np.zeros((_MOST_NODES + 1, 2, _MOST_NODES))
    for m in range(1, _MOST_NODES + 1):
        x, weights = np.polynomial.legendre.leggauss(m)
        rules[m, :, :m] = (x + 1) / 2, weights / 2
    return rules


def _nodes(kinks: Floats, intervals: Floats, density: float) -> np.ndarray:
    """Nodes that integrate each interval to within `density` times its length."""
    firsts = kinks.searchsorted(intervals[:, 0], "right")
    count = 8 * (len(intervals) + _MOST_NODES)  # seldom too few
    while True:
        nodes = np.empty(count, _NODE)
        count = _fill_nodes(kinks, (intervals, firsts), density, gauss_rules(), nodes)
        if count <= nodes.size:
            return nodes[:count]


@kernel
def _fill_nodes(
    kinks: Floats, pieces: tuple[Floats, Ints], density: float, rules: Floats, nodes: np.ndarray
) -> int:
    """Write as many nodes as fit, and count them all. `pieces` are the intervals, and the place of
    the first kink past the start of each."""
    intervals, firsts = pieces
    count = 0
    for owner in range(len(intervals)):
        start = intervals[owner, 0]
        stop = intervals[owner, 1]
        first = firsts[owner]
        while start < intervals[owner, 1]:
            while first < kinks.size and kinks[first] <= start:
                first += 1
            order = _order(kinks[first:], start, stop, density)
            if order > _MOST_NODES:
                stop = (start + stop) / 2
                continue
            kinked = first < kinks.size and kinks[first] < stop
            for path in range(BELOW if kinked else ON, ABOVE + 1, 2):
                for j in range(order):
                    node = nodes[min(count, nodes.size - 1)]
                    node["x"] = start + (stop - start) * rules[order, 0, j]
                    node["weight"] = (stop - start) * rules[order, 1, j]
                    node["start"] = start
                    node["stop"] = stop
                    node["owner"] = owner
                    node["path"] = path
                    count += 1
            start = stop
            stop = intervals[owner, 1]
    return count


@inner
def _order(kinks: Floats, start: float, stop: float, density: float) -> int:
    """How many nodes bring the error under `density` times the length; all `kinks` > `start`.

    Within r of the interval in the complex plane, |H − ½| ≤ ½ Π min(1 + 2r, √(1 + r² / vᵢ)), with
    vᵢ sample i's least variance. Cauchy's estimate turns that into a bound on any derivative.
    """
    length = stop - start
    wanted = math.log(math.pi / 4 / density)
    best = kinks.size // 2 + 1.0  # exact for the polynomial's degree
    radius = length / 3
    stride = kinks.size // 256 + 1  # neighbours share their least variance
    for _ in range(12):
        growth = 0.0
        for first in range(0, kinks.size, stride):
            count = min(stride, kinks.size - first)
            likeliest = kinks[first] - stop
            rarest = kinks[first + count - 1] - start
            least = min(likeliest * (1 - likeliest), rarest * (1 - rarest)) - 2 * EPS
            growth += count * min(2 * radius, radius * radius / (2 * max(least, 1e-300)))
        nodes = (wanted + 1.001 * growth) / (2 * math.log(4 * radius / length))
        best = min(best, nodes)
        if growth > wanted:
            break
        radius *= min(max(0.6 * math.sqrt(wanted / (growth + 1e-300)), 1.5), 8.0)
    return max(math.ceil(best), 1)


def _sharpen(evaluate: Evaluator, finest: float, nodes: np.ndarray, width: float) -> None:
    """Ask for P again, where that narrows the bracket most for the work."""
    for _ in range(_MOST_SHARPENINGS):
        low, high = _sums(nodes)
        # A node on one of two paths counts towards one end of the bracket only.
        errors = nodes["weight"] * (nodes["high"] - nodes["low"]) / (1 + np.abs(nodes["path"]))
        if high - low <= width or not errors.any():
            return
        allowed = 0.9 * max(width - (high - low - errors.sum()), width / 8)
        roots = np.sqrt(errors)  # work is inverse to the tolerance
        factors = allowed / roots.sum() / roots.clip(1e-300)
        again = np.flatnonzero((factors < 1) & (nodes["tolerance"] > finest))
        redone = nodes[again]
        asked = np.minimum(redone["tolerance"], redone["high"] - redone["low"])
        redone["tolerance"] = np.maximum(asked * factors[again], width / 16)
        evaluate(redone)
        nodes[again] = redone


def _sums(nodes: np.ndarray) -> Bracket:
    weights = nodes["weight"]
    low = (weights * (nodes["path"] != ABOVE)) @ nodes["low"]
    high = (weights * (nodes["path"] != BELOW)) @ nodes["high"]
    return float(low), float(high)
