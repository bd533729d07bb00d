"""Tell a product that is no longer sold from one that is slow, or out of season."""

import numpy as np

from regret._checks import Floats, Ints, Mask

_CHANCE = 0.01  # that a product selling at its old pace would be this quiet


def long_stopped(demand: Floats, positions: Ints, year: float | None) -> Mask:
    """Which rows of `demand` have stopped. `year` is in periods; None if that is unknown."""
    stopped = np.zeros(len(demand), dtype=bool)
    end = demand.shape[1]
    while end and np.isnan(demand[:, end - 1]).all():
        end -= 1
    if not end:
        return stopped
    positions = positions[:end] - positions[0]
    shortest = max(year / 4, 6) if year else 52
    recent = int(np.searchsorted(positions, positions[-1] - shortest, "right"))
    rows = np.flatnonzero(~(demand[:, recent:end] > 0).any(axis=1))
    if not (rows.size and recent):
        return stopped

    sold = demand[rows, :recent] > 0
    latest = np.maximum.accumulate(np.where(sold, positions[:recent], -1), axis=1)
    pause = (np.diff(latest, axis=1) * (latest[:, :-1] >= 0)).max(axis=1, initial=1)
    first = positions[sold.argmax(axis=1)]
    count = sold.sum(axis=1)
    life = (latest[:, -1] - first + 1).clip(1)
    quiet = positions[-1] - latest[:, -1]
    unlikely = (life / (life + quiet)) ** (count - 1).clip(0) < _CHANCE
    if year is None:
        stopped[rows] = unlikely & (quiet > 3 * pause)
        return stopped
    missed_a_season = (quiet > 1.1 * year) & (quiet > 1.5 * pause)
    # Within a year, only a product that never had an off season can be said to have stopped.
    from_the_start = (first <= pause) & (life >= year / 4) & (quiet >= year / 2)
    unseasonal = ((life >= year) | from_the_start) & (quiet > 3 * pause)
    long_ago = (count > 0) & (quiet > 3 * np.maximum(year, pause))
    stopped[rows] = (unlikely & (missed_a_season | unseasonal)) | long_ago
    return stopped
