"""Replay a forecast's errors: which drift would have ordered best, and would no forecast have?

The replay stands a weighted quantile with linearly falling weights in for the minimax rule. That
is nearly its shape, and needs no design.
"""

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret.planning.drift_choice import CANDIDATES, windows_of
from regret.planning.histories import members
from regret.planning.samples import DORMANT, LEAST_ERRORS, SCALES, Samples

MAX_WINDOW = 800  # errors
_LEAST_WINDOW, _LEAST_FOR_DEMAND = 20, 2.5  # demand needs shorter ones, to follow its level
_PRODUCTS = 400  # replayed, evenly spread over the table
_LEAST_TRIALS = 4
_WORST = 8.0
_MARGIN = 0.01


def choose_for_errors(
    errors: Samples, plain: Samples, q: float, targets: Ints
) -> tuple[Floats, NDArray[np.bool_]]:
    """For each target, from earlier periods: the errors' drift, and whether to forecast at all."""
    calendar, stride = errors.sales.calendar, errors.likeness.stride
    positions = calendar.positions(calendar.times)
    windows = windows_of(errors.likeness.per_sample(CANDIDATES), q)
    tried = (windows >= _LEAST_FOR_DEMAND) & (windows <= MAX_WINDOW)
    drifts, windows = CANDIDATES[tried], windows[tried]
    observed, nows = plain.sales.observed, calendar.positions(targets)
    first = positions[observed[0]] if observed.size else 0
    costs, trials = _replayed(errors, plain, positions, (nows[0] + first) / 2, windows, q)

    chosen, better = np.empty(targets.size), np.zeros(targets.size, bool)
    for i, now in enumerate(nows):
        # The later half of the history: the forecast has learnt since the earlier one.
        recent = (positions + stride <= now) & (2 * positions >= now + first)
        (ours, theirs), count = costs[recent].sum(axis=0), trials[recent].sum() / stride
        longest = int(np.argmax(windows <= max(2 * (now - first) / stride, 2 * _LEAST_WINDOW)))
        # The best of many memories is partly luck, so a shorter one must win by more than that.
        luck = _MARGIN + 0.15 / np.sqrt(max(count, 1) * min(q, 1 - q))
        handicap = np.where(np.arange(windows.size) == longest, 1.0, 1 + luck)[longest:]
        fits = windows[longest:] >= _LEAST_WINDOW
        best = longest + int(np.argmin((ours[0, longest:] * handicap)[fits]))
        chosen[i] = drifts[best]
        if count >= _LEAST_TRIALS and ours[:, best].all():
            # The median's cost steadies the verdict, where few demands pass the quantile.
            ratios = (theirs[:, longest:] / ours[:, [best]]).mean(axis=0)
            # For a later date, demand's short memories would have had the periods in between.
            rivals = slice(None if stride == plain.likeness.stride else 1)
            better[i] = (ratios * handicap)[rivals].min() > 1
    return chosen, better


def _replayed(
    errors: Samples, plain: Samples, positions: Ints, start: float, windows: Floats, q: float
) -> tuple[Floats, Floats]:
    """Costs by period, with the forecast and without, at q and at ½, by window; and their count."""
    rows = slice(None, None, -(-len(errors.sales.products) // _PRODUCTS))
    z, demand = errors.sales.demand[rows], plain.sales.demand[rows]
    scales, stride = errors.sales.extras[SCALES].values[rows], errors.likeness.stride
    if DORMANT in errors.sales.extras:
        z = np.where(errors.sales.extras[DORMANT].values[rows], np.nan, z)
    # A miss counts in units of the product's errors so far, and only up to _WORST of them, so that
    # neither the largest product nor the wildest decides.
    present = ~np.isnan(z)
    usual = np.nancumsum(np.abs(z * scales), axis=1) / np.maximum(present.cumsum(axis=1), 1)
    usual = np.maximum(usual, 1e-9 * scales)
    judged = np.zeros(present.shape, bool)
    for columns in _phases(positions, stride):
        judged[:, columns] = present[:, columns].cumsum(axis=1) > LEAST_ERRORS
    judged &= present & (positions >= start)
    weights = np.divide(1.0, usual, out=np.zeros(usual.shape), where=judged)
    sides = [
        (z, weights * np.nan_to_num(scales), stride, windows[windows >= _LEAST_WINDOW]),
        (demand, weights, plain.likeness.stride, windows),
    ]
    costs = np.zeros((positions.size, 2, 2, windows.size))
    for side, (values, worth, apart, widths) in enumerate(sides):
        for columns in _phases(positions, apart):
            laid, counted = values.take(columns, axis=1), worth.take(columns, axis=1)
            found = _costs(laid, np.argsort(laid, axis=1), counted, widths, np.array([q, 0.5]))
            costs[columns, side, :, : widths.size] = found
    return costs, judged.sum(axis=0, dtype=float)


def _phases(positions: Ints, stride: int) -> list[Ints]:
    """The sets of columns whose samples do not overlap."""
    return [columns for _, columns in members(positions % stride)]


@kernel
def _costs(
    values: Floats, ascending: Ints, worth: Floats, windows: Floats, levels: Floats
) -> Floats:
    """The pinball loss of misses times their `worth` in each column, by level and window.

    A product's samples are kept in order as they come. Each quantile moves little from one column
    to the next, so it is found by walking from where it was, with the weight below it in hand.
    """
    costs = np.zeros((values.shape[1], levels.size, windows.size))
    columns, index, order, rank = np.zeros((4, values.shape[1]), np.int64)
    for row in range(len(values)):
        x, total = values[row], 0
        for column in range(x.size):
            if not np.isnan(x[column]):
                columns[total], index[column], total = column, total, total + 1
        for place in range(total):  # NaN sorts last
            order[place] = index[ascending[row, place]]
            rank[order[place]] = place
        for w in range(windows.size):
            width = int(windows[w]) + 1
            for k in range(levels.size):
                # Of the samples in the window up to rank `at`: their count, and their weight.
                at, count, below = -1, 0, 0
                for new in range(total - 1):
                    below -= count  # all age by one, which takes the oldest to zero
                    if new >= width and rank[new - width] <= at:
                        count -= 1
                    if rank[new] <= at:
                        count, below = count + 1, below + width
                    column, size = columns[new + 1], min(new + 1, width)
                    if worth[row, column] == 0:
                        continue
                    wanted = levels[k] * size * (width - (size - 1) / 2)
                    while below >= wanted:
                        if 0 <= new - order[at] < width:
                            count, below = count - 1, below - (width - new + order[at])
                        at -= 1
                    while below < wanted:
                        at += 1
                        if 0 <= new - order[at] < width:
                            count, below = count + 1, below + width - new + order[at]
                    short = (x[column] - x[columns[order[at]]]) * worth[row, column]
                    short = min(max(short, -_WORST), _WORST)
                    costs[column, k, w] += short * (levels[k] - (short < 0))
    return costs
