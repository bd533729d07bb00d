"""A lower bound on every policy: two futures that the samples can barely tell apart.

The adversary plays a future CDF of a < q with samples at a + dᵢ, or b > q with samples at b − dᵢ;
a sample for which these would cross gets one law in both. With the prior π, every policy has a
mean regret of at least

    Σ over outcomes of min(π (q − a) P_a, (1 − π)(b − q) P_b),

which the likelihood-ratio test attains, and that test is a weighted quantile. Any pair gives a true
bound, so the search for the hardest needs no proof. docs/minimax.md derives it.
"""

import math
from collections.abc import Callable, Iterable
from functools import cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from regret._checks import Floats, Ints
from regret._results import Progress, ticker
from regret.design import likelihood
from regret.design.game import SIDES, Game, Strategy
from regret.tails.base import EPS

_LEAST_CHANCE = 1e-10  # keeps every likelihood ratio finite
_HOPELESS = 20  # in the logarithm of the bound

_MOST_CALLS = 150
_SMALL_SIMPLEX = 5e-4
_SMALL_DIFFERENCE = 1e-7


def floor(zeta: float, q: float) -> float:
    """The regret that no policy beats, with any number of samples that are `zeta` or more away.

    It is zeta / 2 while zeta ≤ min(q, 1 − q), and q(1 − q) once the data say nothing.
    """
    u, v = np.minimum(blind_gaps(zeta, q), np.array([q, 1 - q]) - EPS)  # q itself is rounded
    return float(u / (u + v) * v * (1 - 8 * EPS)) if min(u, v) > 0 else 0.0


def blind_gaps(zeta: float | Floats, q: float) -> Floats:
    """The costliest (q − a, b − q) that samples `zeta` away cannot tell apart."""
    return np.minimum([q, 1 - q], np.maximum(zeta, 2 * zeta - np.array([1 - q, q])))


def payoff_floor(game: Game) -> float:
    """`floor` under the game's criterion, for samples no nearer than its nearest."""
    return blind_bound(game)[0] if game.criterion.relative else floor(game.d[0], game.q)


def blind_bound(game: Game) -> tuple[float, Strategy]:
    """The best `bound` from two futures that no sample can tell apart, however many there are."""
    edges = np.array([game.q, 1 - game.q])
    gaps = blind_gaps(game.d[0], game.q)
    if game.criterion.relative and gaps.all():
        # The gaps u and v sum to the same, and the share is (uv − slack (u + v)) / (v φ_a + u φ_b).
        total = gaps.sum()
        u = np.linspace(max(total - edges[1], 0.0), min(total, edges[0]), 4001)
        v = total - u
        costs = v * edges[1] * (edges[0] - u) + u * edges[0] * (edges[1] - v)
        best = np.argmax((u * v - game.slack * total) / np.maximum(costs, 1e-100))
        gaps = np.minimum([u[best], v[best]], edges)
    return bound(game, edges - gaps, 1000)


def bound(game: Game, x: Floats, cells: float) -> tuple[float, Strategy]:
    """What every policy loses against the points `x`, one a side; and the prior that forces it.

    The likelihood ratio is put on about so many `cells`. More give a higher bound, and take longer.
    """
    pair = _Pair(game)
    x_a, x_b = x.tolist()
    risk, *prior = pair.risk(x_a, x_b, cells)
    strategy = Strategy(SIDES, np.maximum(x, pair.least_chance), np.array(prior))
    return game.forced(risk, strategy), strategy


def is_unbounded(game: Game) -> bool:
    """Whether every policy is proved to exceed the slack at an end, so that no share is finite."""
    if not game.criterion.relative or game.d[0] <= game.slack:
        return False
    if game.slack == 0:
        return True  # every outcome can happen at both ends
    pair = _Pair(game)
    pair.least_chance = 0.0
    pair.relative = False  # so that the prior balances the two regrets
    risk, _, _ = pair.risk(0.0, 0.0, 20_000)
    return risk > game.slack * (1 + 32 * EPS)


def log_odds_ratios(game: Game, x: Floats) -> Floats:
    """The test's weights: logit(b − dᵢ) − logit(a + dᵢ), where that is positive."""
    return likelihood.log_odds_ratios(game.d, *np.maximum(x, _Pair(game).least_chance).tolist())


def whole_weights(weights: Floats, q: float, cells: float) -> Ints:
    """`weights` rounded so that their sum's likely values are about `cells` whole numbers."""
    whole = np.rint(weights / likelihood.lattice_step(weights, q, float(cells))).astype(np.int64)
    return whole[whole > 0]


def hardest_pair(
    game: Game, cells: float, progress: Progress | None = None, near: Floats | None = None
) -> Floats:
    """The points, one a side, at which `bound` is largest; a search, so possibly not quite.

    It starts `near` a pair if one is given. A pair is searched as one complex number, whose parts
    are the logarithms of the gaps q − a and b − q.
    """
    q = game.q
    pair = _Pair(game)
    edges = np.array([q, 1 - q])
    widest = complex(*np.log(edges))
    tick = ticker(progress, 100)

    def points(log_gaps: complex) -> tuple[float, float]:
        return max(q - math.exp(log_gaps.real), 0.0), max(1 - q - math.exp(log_gaps.imag), 0.0)

    @cache
    def ease(log_gaps: complex, cells: float = cells) -> float:
        tick()
        # Past an edge nothing changes, so a slope leads the search back.
        past = log_gaps - widest
        slope = 0.01 * (max(past.real, 0.0) + max(past.imag, 0.0))
        return slope - pair.log_bound(*points(log_gaps), cells)

    if near is None:
        least = max(game.d[0], min(q * (1 - q), math.sqrt(q * (1 - q) / game.d.size)) / 4)
        gaps = blind_gaps(np.geomspace(min(least, 0.5), 0.5, 16)[:, None], q)
    else:
        gaps = np.maximum(edges - near, _LEAST_CHANCE)[None]
    start = 0j
    lowest = math.inf
    for log_gaps in (complex(*logs) for logs in np.log(gaps).tolist()):
        value = ease(log_gaps, cells / 4)
        if value < lowest:
            start = log_gaps
            lowest = value
        elif value > lowest + _HOPELESS:  # wider pairs are easier still
            break
    for size in (0.15, 0.02):  # a restart frees a simplex that has collapsed on a ridge
        start = _nelder_mead(ease, [start + size * step for step in (0, -1 + 0.3j, 0.3 - 1j)])
    return np.array(points(start))


class _Pair:
    """The game against two points, on plain floats since a search calls it a hundred times."""

    def __init__(self, game: Game) -> None:
        self.d = game.d
        self.q = game.q
        self.slack = game.slack
        self.relative = game.criterion.relative
        # An end is stood in for by a point whose cost is nothing beside the slack.
        self.least_chance = min(_LEAST_CHANCE, 1e-6 * self.slack or 1.0)
        self.negligible = 1e-9 * self.least_chance if self.relative else 1e-15

    def costs(self, x_a: float, x_b: float) -> tuple[float, float]:
        if not self.relative:
            return 1.0, 1.0
        return (1 - self.q) * max(x_a, self.least_chance), self.q * max(x_b, self.least_chance)

    def risk(self, x_a: float, x_b: float, cells: float) -> tuple[float, float, float]:
        """A lower bound on every policy's mean regret, and the prior on a and b that it is for."""
        x_a = max(x_a, self.least_chance)
        x_b = max(x_b, self.least_chance)
        gaps = max(self.q - x_a - 4 * EPS, 0.0), max(1 - self.q - x_b - 4 * EPS, 0.0)
        under_a, under_b, error = likelihood.ratio_laws(
            self.d, self.q, x_a, x_b, float(cells), self.negligible
        )
        risk, prior_a, prior_b = likelihood.least_risk(
            under_a, under_b, gaps, self.costs(x_a, x_b), self.slack
        )
        return risk * (1 - error), prior_a, prior_b

    def log_bound(self, x_a: float, x_b: float, cells: float) -> float:
        """The bound's logarithm; for a share, continued smoothly through 0 to guide a search."""
        risk, prior_a, prior_b = self.risk(x_a, x_b, cells)
        if not self.relative:
            return math.log(risk + 1e-300)
        cost_a, cost_b = self.costs(x_a, x_b)
        return math.asinh(1e4 * (risk - self.slack) / (prior_a * cost_a + prior_b * cost_b))


class _Vertex(NamedTuple):
    value: float
    point: complex


def _nelder_mead(function: Callable[[complex], float], corners: Iterable[complex]) -> complex:
    """A point where `function` is locally least, or the best one once the calls are used up.

    The minimax weights, and so users' orders, depend on each step. Written here, the steps cannot
    change with a library's version, and they cost a tenth of SciPy's.
    """
    calls = 0
    by_value = attrgetter("value")

    def vertex(point: complex) -> _Vertex:
        nonlocal calls
        calls += 1
        return _Vertex(function(point) if calls <= _MOST_CALLS else math.inf, point)

    best, middle, worst = sorted(map(vertex, corners), key=by_value)
    while calls < _MOST_CALLS:
        sides = middle.point - best.point, worst.point - best.point
        size = max(max(abs(side.real), abs(side.imag)) for side in sides)
        if size <= _SMALL_SIMPLEX and worst.value - best.value <= _SMALL_DIFFERENCE:
            break
        centre = (best.point + middle.point) / 2
        new = reflected = vertex(2 * centre - worst.point)
        if not best.value <= reflected.value < middle.value and calls == _MOST_CALLS:
            break
        if reflected.value < best.value:
            expanded = vertex(3 * centre - 2 * worst.point)
            new = min(reflected, expanded, key=by_value)
        elif reflected.value >= middle.value:
            if reflected.value < worst.value:
                new = vertex(1.5 * centre - worst.point / 2)
                contracted = new.value <= reflected.value
            else:
                new = vertex(centre / 2 + worst.point / 2)
                contracted = new.value < worst.value
            if not contracted:  # shrink towards the best
                middle, new = (vertex(best.point + side / 2) for side in sides)
        best, middle, worst = sorted((best, middle, new), key=by_value)
    return best.point
