"""One rank as the `Orders` of `two_tails`, in a form that its searches are compiled for."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from regret._checks import Floats
from regret._compile import inner, kernel
from regret.analysis import two_tails
from regret.analysis.branches import Records, needed
from regret.analysis.one_rank.chance import (
    FEW,
    Chances,
    SortedSamples,
    add_sample,
    chance_at,
    sort_samples,
    sorted_chance_at,
    with_room,
)
from regret.tails.base import EPS
from regret.tails.binomial import tail_and_slope
from regret.tails.shifted import POWERS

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
    """One rank of samples at any dissimilarities. See `rule_orders.RuleOrders` for `lean`."""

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
                if self.lean != NO_LEAN:
                    term["sag"] = 0.0
                if x < 0:
                    term["low"] = term["high"] = term["slope"] = 0.0
                elif term["stale"] and self.lean == 1 - side and other_x >= 0:
                    _leaning_away(samples.d, need, term, other_x)
                elif term["stale"]:
                    term["low"], term["high"], term["slope"] = sorted_chance_at(
                        self.ordered, need, Chances(x, x, 1.0), term["tolerance"]
                    )


@inner
def _leaning_away(d: Floats, need: int, term: np.void, other_x: float) -> None:
    """Fill in bounds on H, when each sample has first moved fully to the other side."""
    p = np.empty(d.size)
    least = 1.0
    most = 0.0
    for i in range(d.size):
        p[i] = min(max(min(term["x"] + d[i], 1 - other_x - d[i]), 0.0), 1 - EPS)
        least = min(least, p[i])
        most = max(most, p[i])
    # These chances are those of samples at the dissimilarities p, at an x of 0.
    samples = with_room(p, least, most)
    sums = np.zeros(POWERS + 1, np.int64)
    for i in range(d.size if d.size > FEW else 0):
        add_sample(samples, sums, p[i], 1.0)
    powers = sums, most - least
    at = chance_at(
        samples, (need, d.size), Chances(0.0, 0.0, 1.0), powers, (term["tolerance"], 0.0)
    )
    error = at.error + 4 * EPS * d.size
    term["low"] = max(at.value - error, 0.0)
    term["high"] = min(at.value + error, 1.0)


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
