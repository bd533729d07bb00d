"""An upper bound on the regret of any order that is fenced in by shares of the samples.

On the unit problem, with F the future CDF, expected regret is the integral over y of

    (q − F(y))⁺ · Pr[order ≤ y] + (F(y) − q)⁺ · Pr[order > y].

A `Fence` bounds both chances by the CDF at y and at one linked point. Following the links sorts
all points into chains, along which F is monotone. Dynamic programming finds the worst F on each.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from regret._checks import Floats
from regret._compile import kernel
from regret.analysis.branches import row_blocks
from regret.policies import Rule
from regret.problem import TIE_RTOL

_MOST_LINKS = 256  # in a chain; the points beyond are bounded without their links
_WIDEST = 1 / 64  # of a cell whose levels vary
_ROUNDING = 1e-9  # covers the sums, and the slivers that rounding leaves between cells


@dataclass(frozen=True, eq=False)
class Fence:
    """What must be true of the samples if the order is at most y, and if it is above y.

    Write S(y) for the weighted share of samples at or below y. For every y in a cell (start,
    stop), with `levels(start, stop)` = (a, a′, b, b′) and y linked to x:

        order ≤ y  implies  S(y) ≥ a and S(x) ≥ a′, under `low_weights`;
        order > y  implies  S(y) < b and S(x) < b′, under `high_weights`.

    `knots` span [0, 1] and every possible order, and no cell holds one. They are the x of the
    points `linked`, with lines in between, whose slopes lie in [0, 1]. `varies` says that levels
    change between knots too, so that narrow cells pay.
    """

    knots: Floats
    linked: Floats
    levels: Callable[[float, float], tuple[float, float, float, float]]
    low_weights: Floats
    high_weights: Floats
    varies: bool = False


def regret_bound(fence: Fence, d: Floats, q: float) -> float:
    """At least the worst-case expected regret on the unit problem."""
    weights = fence.low_weights[fence.low_weights > 0]
    cheap = weights.size <= (200 if weights.min() == weights.max() else 12)
    cdf = _cdf_grid(q, weights, 512 if cheap else 96)
    # A state is a cell of that grid, or being below the support (first) or above it (last).
    # The gaps are the most that (q − F)⁺ and (F − q)⁺ can be in each state.
    shortage_gaps = np.r_[q, np.maximum(q - cdf[:-1], 0), 0]
    surplus_gaps = np.r_[0, np.maximum(cdf[1:] - q, 0), 1 - q]
    reached = _chances(fence.low_weights, cdf[1:], d, reaching=True)
    missed = _chances(fence.high_weights, cdf[:-1], d, reaching=False)

    # Rising chains end below the falling ones, so a state between the two limits them all.
    totals = np.zeros(len(shortage_gaps))
    for cells, direction in _chains(fence):
        turned = slice(None, None, direction or 1)
        values = np.r_[0, np.full(len(cdf), -np.inf)]  # the first link leads out of the support
        for start, stop in cells:
            if stop <= start:
                break
            a, linked_a, b, linked_b = fence.levels(start, stop)
            if not direction:
                linked_a = 0
                linked_b = np.inf
            tables = (
                shortage_gaps,
                reached(a),
                reached(linked_a),
                surplus_gaps,
                missed(b),
                missed(linked_b),
            )
            values = _step(values, stop - start, tuple(np.array(tables)[:, turned].copy()))
            middle = (start + stop) / 2
            allowed = np.r_[middle < 0, np.full(len(cdf) - 1, 0 <= middle <= 1), middle > 1]
            values[~allowed[turned]] = -np.inf
        totals += np.maximum.accumulate(values)[turned] if direction else values.max()
    return totals.max() + _ROUNDING * (fence.knots[-1] - fence.knots[0])


def _cdf_grid(q: float, weights: Floats, cells: int) -> Floats:
    """Values of F, spaced in proportion to their distance from q, down to the sampling error."""
    error = np.sqrt(q * (1 - q) * (weights @ weights)) / weights.sum() / 2
    below, above = (np.geomspace(error, error + side, cells + 1) - error for side in (q, 1 - q))
    return np.r_[0, q - below[-2:0:-1], q, q + above[1:-1], 1]


def _chances(weights: Floats, cdf: Floats, d: Floats, reaching: bool) -> Callable[[float], Floats]:
    """For a level: in each state, the highest chance that the share reaches it, or misses it."""
    d = d[weights > 0]
    weights = weights[weights > 0]
    equal = weights.min() == weights.max()

    @cache
    def inside(level: float) -> Floats:
        rule = Rule.weighted(weights, min(level / (1 - TIE_RTOL), 1.0))
        chances = np.empty(len(cdf))
        for rows in row_blocks(len(cdf), len(d)):
            p = np.clip(cdf[rows, None] + (d if reaching else -d), 0, 1)
            low, high = rule.probability(p, 2e-3)
            chances[rows] = high if reaching else 1 - low
        return np.r_[not reaching, chances, reaching]

    def chances(level: float) -> Floats:
        if not 0 < level <= 1:
            return np.full(len(cdf) + 2, float((level <= 0) == reaching))
        return inside((np.ceil(level * len(d)) - 0.5) / len(d) if equal else level)

    return chances


def _chains(fence: Fence) -> Iterator[tuple[list[tuple[float, float]], int]]:
    """Cells that cover the knots' span, each linked to the one before; and which way they go."""
    knots = fence.knots
    linked = fence.linked
    widest = _WIDEST if fence.varies else np.inf
    rising = _orbits(knots, linked, widest)
    falling = -_orbits(-knots[::-1], -linked[::-1], widest)
    for edges, direction in ((rising, 1), (falling, -1)):
        for first, second in pairwise(edges.T):
            yield [(min(ends), max(ends)) for ends in zip(first, second, strict=True)], direction
    # What is left lies round the point that is linked to itself.
    start = rising[-1, -1]
    stop = falling[-1, -1]
    if start < stop:
        for cell in pairwise(_cut(start, stop, knots, widest)):
            yield [cell], 0


def _orbits(knots: Floats, linked: Floats, widest: float) -> Floats:
    """Rows of cell edges, from the lowest knot up. Each row is linked to the one before."""

    def forward(points: Floats) -> Floats:
        return np.minimum(np.interp(points, knots, linked), knots[-1])

    ends = [knots[0]]
    while len(ends) <= _MOST_LINKS and (following := forward(ends[-1])) > ends[-1] + 1e-7:
        ends.append(following)
    if len(ends) == 1:
        return knots[:1, None]
    cuts = knots[knots <= ends[-1]]
    for _ in ends:
        cuts = np.where(cuts > ends[1], np.interp(cuts, linked, knots), cuts)
    rows = [_cut(ends[0], ends[1], cuts, widest)]
    for _ in ends[2:]:
        rows.append(forward(rows[-1]))
    return np.array(rows)


def _cut(start: float, stop: float, cuts: Floats, widest: float) -> Floats:
    even = np.linspace(start, stop, 2 + min(int((stop - start) / widest), 128))
    return np.union1d(even, cuts[(start < cuts) & (cuts < stop)])


@kernel
def _step(values: Floats, width: float, tables: tuple[Floats, ...]) -> Floats:
    """The most regret up to one more cell, by its state; `values` is that of the cell before."""
    shortage_gaps, reached, linked_reached, surplus_gaps, missed, linked_missed = tables
    following = np.full(len(values), -np.inf)
    for before in range(len(values)):
        value = values[before]
        low = linked_reached[before]
        high = linked_missed[before]
        if value > -np.inf:
            for now in range(np.uint64(before), np.uint64(len(values))):
                regret = shortage_gaps[now] * min(reached[now], low) + surplus_gaps[now] * min(
                    missed[now], high
                )
                following[now] = max(following[now], value + width * regret)
    return following
