"""The built-in forecast: one pass through time, in which each period is forecast, and then learnt.

Nothing is fitted to the whole history, so every error is one that was made out of sample.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats
from regret._results import Progress
from regret.planning.forecasting.baseline import Baseline
from regret.planning.forecasting.corrections import Corrections
from regret.planning.forecasting.grid import Grid

MAX_WAITING = 5_000_000  # products × the periods from a forecast to its last demand


@dataclass(frozen=True)
class Forecast:
    """For the periods that start at each row of the grid. NaN where there is nothing to go by.

    `new` marks a product's first few, and `dormant` those that expect next to no demand: when it is
    closed, out of season or off the shelf. Both are decided beforehand too.
    """

    values: Floats
    scales: Floats
    new: NDArray[np.bool_]
    dormant: NDArray[np.bool_]


def forecast(
    grid: Grid,
    demand: Floats,
    columns: list[Floats],
    hidden: Floats | None,
    gap: int,
    horizon: int,
    progress: Progress | None = None,
) -> Forecast:
    """The total over `horizon` periods, from the demand up to `gap` periods before they start.

    `columns` are known in advance, and `hidden` marks the demand that was cut short.
    """
    span, products = gap + horizon, demand.shape[1]
    if products * span > MAX_WAITING:
        raise ValueError(
            f"forecasting {products:,} products {span:,} periods ahead is above the limit of "
            f"{MAX_WAITING:,} in all; use a longer --period, or split the table"
        )
    demand = np.where(np.nancumsum(demand, axis=0) > 0, demand, np.nan)  # from the first sale on
    totals = grid.totals(demand, horizon)
    baseline = Baseline(grid, demand, columns)
    corrections = Corrections(baseline, gap, horizon)
    values, scales = np.full((2, *demand.shape), np.nan)
    new, dormant = np.zeros((2, *demand.shape), bool)
    origins = grid.length - span + 1
    for now in range(origins):
        made = corrections.predict(now, *baseline.predict(now, gap, horizon))
        row = now + gap
        (values[row], scales[row], dormant[row]), new[row] = made, ~baseline.seasoned
        baseline.learn(now, demand[now], None if hidden is None else hidden[now])
        if now + 1 >= span:
            corrections.learn(totals[now + 1 - horizon])
        if progress:
            progress(now + 1, origins)
    return Forecast(values, scales, new, dormant)
