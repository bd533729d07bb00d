"""One weighted quantile for many sample sizes, when the samples keep their weights.

The sizes' line searches halve the same intervals, so they ask for the same points, and one pass
over the samples answers them all (`tails.prefixes`). Each size's bounds are those of `line_search`.
"""

from typing import NamedTuple

import numpy as np

from regret._checks import Floats, Ints
from regret.analysis import branches
from regret.analysis.interval_bounds import Objective
from regret.analysis.line_search import maximize, searching
from regret.analysis.rounded import single_quantile
from regret.policies import Rule
from regret.policies.parts import Thresholds
from regret.tails.base import EPS
from regret.tails.prefixes import prefix_tails

_ALIKE = 1e-11  # of their total, by which two rules' weights may differ
_FINEST = 0.02  # of `rtol`; sums that need a finer tolerance cluster, and are left to other means
_BATCH = 512


class Prefix(NamedTuple):
    """A rule as a threshold on the first `size` of some weights, which it `moved` a little."""

    size: int
    threshold: float
    moved: float


def weights_of(rule: Rule) -> Floats | None:
    """Each sample's weight, the largest being 1, if `rule` is one weighted quantile."""
    if (part := single_quantile(rule)) is None:
        return None
    weights = np.zeros(rule.used[-1] + 1)
    weights[part.samples] = part.weights / part.weights[0]
    return weights


def as_prefix(rule: Rule, weights: Floats) -> Prefix | None:
    """`rule` in terms of `weights`, if its own are in proportion to the first of those.

    Weights so alike that only one count of successes leaves the outcome open are left to others.
    """
    own = weights_of(rule)
    part = rule.parts[0] if rule.parts else None
    if own is None or own.size > weights.size or not isinstance(part, Thresholds):
        return None
    threshold = part.thresholds[0]
    possible, certain = (
        w.cumsum().searchsorted(threshold) for w in (part.weights, part.weights[::-1])
    )
    if certain <= possible + 1:
        return None
    total = weights[: own.size].sum()
    scale = total / own.sum()
    moved = np.abs(own * scale - weights[: own.size]).sum() + 8 * EPS * total
    if not moved < _ALIKE * total:
        return None
    return Prefix(own.size, (threshold - 0.5) / part.weights[0] * scale, moved)


def batches(weights: Floats, prefixes: list[Prefix]) -> list[Ints]:
    """Indices of prefixes, by size, whose sums vary alike enough to share frequencies."""
    sizes = np.array([prefix.size for prefix in prefixes], np.int64)
    order = np.argsort(sizes, kind="stable")
    bands = np.log2(np.cumsum(weights**2)[sizes[order] - 1] / (weights @ weights)).astype(np.int64)
    return [
        band[start : start + _BATCH]
        for band in np.split(order, np.flatnonzero(np.diff(bands)) + 1)
        for start in range(0, band.size, _BATCH)
    ]


def sweep_weights(
    weights: Floats, prefixes: list[Prefix], d: Floats, q: float, rtol: float
) -> branches.Records:
    """A `BRACKET` for each size of one batch. It may be wider than `rtol`, but always holds."""
    sizes, thresholds, moved = map(np.array, zip(*prefixes, strict=True))
    d = d[: sizes[-1]]
    # For each point, rows of each size's bounds on P and the tolerance that they were found at.
    seen: dict[tuple[int, float], Floats] = {}
    unknown = np.repeat([[0.0], [1.0], [np.inf]], sizes.size, axis=1)

    def at_point(side: int, x: float, searches: Ints, tolerances: Floats) -> Floats:
        known = seen.setdefault((side, x), unknown.copy())
        short = known[2, searches] > tolerances
        if short.any():
            rows = slice(searches[short].min(), searches[short].max() + 1)
            tolerance = tolerances[short].min()
            p = branches.past_cdfs(d, np.array([side]), np.array([x]))[0]
            found = prefix_tails(weights, p, sizes[rows], thresholds[rows], moved[rows], tolerance)
            known[0, rows] = np.maximum(known[0, rows], found[0])
            known[1, rows] = np.minimum(known[1, rows], found[1])
            known[2, rows] = np.minimum(known[2, rows], tolerance)
        return known[:2, searches]

    def evaluate(search: Ints, side: Ints, x: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        bounds = np.empty((2, x.size))
        order = np.lexsort((x, side))
        starts = np.flatnonzero(np.diff(x[order]).astype(bool) | np.diff(side[order]).astype(bool))
        tolerance = tolerance.clip(_FINEST * rtol)
        for rows in np.split(order, starts + 1):
            bounds[:, rows] = at_point(side[rows[0]], x[rows[0]], search[rows], tolerance[rows])
        return branches.orient(bounds[0], bounds[1], side, sizes[search])

    # If there are kinks, every size is cut at the largest one's, so that all ask for the same
    # points. The search's budget of work is meant for one size.
    counted = np.full(sizes.size, sizes[-1]) if d.max() > min(q, 1 - q) else sizes
    return maximize(searching(Objective(q), d, counted, rtol, rtol / 500 / sizes.size), evaluate)
