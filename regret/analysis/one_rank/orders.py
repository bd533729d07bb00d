"""One rank as the `Orders` of `two_tails`, in a form that its searches are compiled for."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from regret._checks import Floats
from regret._compile import inner, kernel
from regret.analysis import two_tails
from regret.analysis.branches import Records, needed
from regret.analysis.one_rank.chance import (
    Chances,
    Samples,
    SortedSamples,
    sort_samples,
    sorted_chance_at,
)
from regret.tails.base import EPS
from regret.tails.binomial import tail_and_slope
from regret.tails.shifted import count_by_recursion

NO_LEAN = -1
_ACCURATE = 1e-30  # `tail_and_slope` gives only upper bounds below this
_COMPILED = {
    search: kernel(search)
    for search in (two_tails.worst_chance, two_tails.worst_level, two_tails.crossing)
}


class EqualRanks(NamedTuple):
    """For each side, rank `ranks[side]` of `sizes[side]` samples at the dissimilarity `zeta`."""

    sizes: tuple[int, int]
    ranks: tuple[int, int]
    zeta: float

    def evaluate(self, points: Records) -> None:
        for row in range(len(points)):
            for side in range(2):
                term = points[row, side]
                if not term["stale"]:
                    continue
                p = (term["x"] + self.zeta) * (1 + 2 * EPS)  # rounded up
                if term["x"] < 0 or p == 0:
                    term["low"] = term["high"] = term["slope"] = 0.0
                    continue
                size = self.sizes[side]
                need = needed(size, self.ranks[side], side)
                chance, slope, error = tail_and_slope(size, need, p)
                low = chance * (1 - error - 8 * EPS * slope)
                term["low"] = low if chance > _ACCURATE else 0.0
                term["high"] = min(max(chance, _ACCURATE) * (1 + error), 1.0)
                term["slope"] = max(slope * (1 - error) - _ACCURATE, 0.0) if p < 1 else 0.0


class UnequalRank(NamedTuple):
    """One rank of samples at any dissimilarities. See `confidence.RuleOrders` for `lean`."""

    ordered: SortedSamples
    rank: int
    lean: int = NO_LEAN

    def evaluate(self, points: Records) -> None:
        samples = self.ordered.samples
        for row in range(len(points)):
            for side in range(2):
                term = points[row, side]
                x = term["x"]
                other_x = points[row, 1 - side]["x"]
                need = needed(samples.d.size, self.rank, side)
                if x < 0:
                    term["low"] = term["high"] = term["slope"] = 0.0
                elif term["stale"] and self.lean == 1 - side and other_x >= 0:
                    term["low"], term["high"] = _leaning_away(samples, need, x, other_x)
                elif term["stale"]:
                    term["low"], term["high"], term["slope"] = sorted_chance_at(
                        self.ordered, need, Chances(x, x, 1.0), term["tolerance"]
                    )


@inner
def _leaning_away(samples: Samples, need: int, x: float, other_x: float) -> tuple[float, float]:
    """Bounds on H at x, when each sample has first moved fully to the other side."""
    d = samples.d
    p = samples.room[2]
    for i in range(d.size):
        p[i] = max(min(x + d[i], 1 - other_x - d[i]), 0.0)
    chance, error = count_by_recursion(
        p[: d.size], need, samples.ones, samples.room[:2], samples.near
    )
    error += 4 * EPS * (d.size + 1)
    return max(chance - error, 0.0), min(chance + error, 1.0)


def rank_orders(d: Floats, rank: int, equal: bool) -> EqualRanks | UnequalRank:
    """`rank` of all the samples `d`, which may be known to be `equal`."""
    if equal:
        return EqualRanks((d.size, d.size), (rank, rank), min(float(d[0]), 1.0))
    return UnequalRank(sort_samples(d), rank)


def run(search: Callable[..., Any], orders: two_tails.Orders, *arguments: Any) -> Any:
    """One of the searches of `two_tails`: compiled for ranks, and otherwise as it stands."""
    if isinstance(orders, EqualRanks | UnequalRank):
        return _COMPILED[search](orders, *arguments)
    with np.errstate(over="ignore"):
        return search(orders, *arguments)
