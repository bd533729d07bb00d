"""A few vectors of dissimilarities that cover many, each by rounding up.

A template of length m covers a history whose m nearest samples are, rank for rank, at most as
dissimilar as the template's. Every law that the history allows, the template allows too, so a
guarantee for the template holds for the history. What follows only chooses among valid covers.
"""

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np

from regret._checks import Floats, Ints

_CUTS = 12  # tried along each way of sorting a group
_BLOCK = 4096


def cutoff(d: Floats, q: float) -> Floats:
    """For each ascending row, about the dissimilarity at which minimax weights fall to zero.

    This is the h with Σ (h − dᵢ)₊² = q(1 − q)/3, which follows from a normal approximation. The
    minimax regret is roughly proportional to it.
    """
    if len(d) > _BLOCK:
        return np.concatenate([cutoff(d[i : i + _BLOCK], q) for i in range(0, len(d), _BLOCK)])
    wanted = q * (1 - q) / 3
    x = np.minimum(d, 2.0)
    count = np.arange(1, d.shape[1] + 1)
    mean = x.cumsum(axis=1) / count
    scatter = (x * x).cumsum(axis=1) - count * mean**2
    inside = (scatter + count * (x - mean) ** 2 <= wanted).sum(axis=1)
    last = (np.arange(len(d)), inside - 1)
    return mean[last] + np.sqrt(np.maximum(wanted - scatter[last], 0) / inside)


def memory(step: Any, q: float) -> Any:
    """About how many samples lie below the `cutoff`, if each is `step` farther than the last."""
    with np.errstate(divide="ignore"):
        return (q * (1 - q) / np.square(step, dtype=float)) ** (1 / 3)


def cover(
    d: Floats, counts: Ints, groups: list[Ints], splits: int, badness: Callable[[Floats], Floats]
) -> list[Ints]:
    """Split `groups` of rows up to `splits` times, so that each is near its own rank-wise maximum.

    Near means that `badness`, a stand-in for the regret, grows little, in the mean square of its
    logarithm over products. Row i stands for `counts[i]` products.
    """
    own = np.log(badness(d))
    done: list[Ints] = []
    queue: list[tuple[float, int, Ints, Ints]] = []

    def consider(rows: Ints) -> None:
        gain, left, right = _best_split(d, counts, own, rows, badness)
        if gain > 1e-6:
            heapq.heappush(queue, (-gain, int(rows[0]), left, right))
        else:
            done.append(rows)

    for rows in groups:
        consider(rows)
    while queue and splits:
        _, _, left, right = heapq.heappop(queue)
        consider(left)
        consider(right)
        splits -= 1
    return done + [np.concatenate(halves) for _, _, *halves in queue]


def _best_split(
    d: Floats, counts: Ints, own: Floats, rows: Ints, badness: Callable[[Floats], Floats]
) -> tuple[float, Ints, Ints]:
    best = 0.0, rows, rows
    if rows.size < 2:
        return best
    # Sort by overall quality, and by the dissimilarity at ranks 1, 4, 16, ...
    ranks = 4 ** np.arange(int(np.log2(d.shape[1]) / 2) + 1) - 1
    for key in (own[rows], *(d[rows, rank] for rank in ranks)):
        order = np.argsort(key, kind="stable")
        ordered = rows[order]
        key = np.minimum(key[order], 2.0)
        # Evenly spaced in number, for the crowd, and in value, for the outliers.
        levels = np.append(key[:: -(-key.size // _CUTS)], np.linspace(key[0], key[-1], _CUTS))
        starts = np.unique(np.searchsorted(key, levels))
        if starts.size < 2:
            continue
        pieces = np.split(ordered, starts[1:])
        tops = np.array([d[piece].max(axis=0) for piece in pieces])
        moments = np.array([counts[piece] @ own[piece, None] ** [0, 1, 2] for piece in pieces])
        below = _losses(tops, moments, badness)
        above = _losses(tops[::-1], moments[::-1], badness)[::-1]
        gains = below[-1] - below[:-1] - above[1:]
        if gains.max() > best[0]:
            cut = starts[gains.argmax() + 1]
            best = float(gains.max()), ordered[:cut], ordered[cut:]
    return best


def _losses(tops: Floats, moments: Floats, badness: Callable[[Floats], Floats]) -> Floats:
    """The loss if the first 1, 2, ... pieces shared one template."""
    shared = np.log(badness(np.maximum.accumulate(tops)))
    count, total, squares = moments.cumsum(axis=0).T
    return count * shared**2 - 2 * shared * total + squares
