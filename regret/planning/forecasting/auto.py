"""The built-in forecast: one pass through time, in which each period is forecast, and then learnt.

Nothing is fitted to the whole history, so every error is one that was made out of sample.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats
from regret._results import Progress
from regret.planning.forecasting.baseline import MEAN_ABSOLUTE, Baseline, PeakTotals
from regret.planning.forecasting.corrections import Corrections
from regret.planning.forecasting.grid import Grid

MAX_WAITING = 5_000_000  # products × the periods from a forecast to its last demand
_NOTHING = 1e-9  # of a product's usual demand
_OUT_OF_SEASON = 0.3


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
    span = gap + horizon
    products = demand.shape[1]
    if products * span > MAX_WAITING:
        raise ValueError(
            f"forecasting {products:,} products {span:,} periods ahead is above the limit of "
            f"{MAX_WAITING:,} in all; use a longer --period, or split the table"
        )
    baseline = Baseline(grid, products, columns, span)
    corrections = Corrections(baseline, grid, gap, horizon)
    made = Forecast(
        values=np.full(demand.shape, np.nan),
        scales=np.full(demand.shape, np.nan),
        new=np.zeros(demand.shape, bool),
        dormant=np.zeros(demand.shape, bool),
    )
    origins = grid.length - span + 1
    for now in range(origins):
        row = now + gap
        periods = max(int(np.count_nonzero(baseline.open[row : row + horizon])), 1)
        candidates, peaks = baseline.predict(now, gap, horizon)
        values, scales = corrections.predict(now, candidates, periods)
        awake = baseline.awake(candidates.average, periods)
        if peaks is not None:
            values, scales = _with_peaks(
                values, scales, candidates.average, peaks, baseline, periods
            )
            awake = np.where(peaks.periods > 0, baseline.awake(values, periods), awake)
        values = np.where(values > _NOTHING * baseline.unit, values, 0.0)
        made.values[row] = np.where(baseline.observed > 0, values, np.nan)
        made.scales[row] = np.where(baseline.observed > 0, scales, np.nan)
        made.new[row] = baseline.new
        made.dormant[row] = ~awake

        baseline.learn(now, demand[now], None if hidden is None else hidden[now] > 0)
        if now + 1 >= span:
            corrections.learn()
        if progress:
            progress(now + 1, origins)
    return made


def _with_peaks(
    values: Floats,
    scales: Floats,
    first: Floats,
    peaks: PeakTotals,
    baseline: Baseline,
    periods: int,
) -> tuple[Floats, Floats]:
    """The ordinary periods keep their share of the forecast and of its variance."""
    has_peak = peaks.periods > 0
    left = np.maximum(first - peaks.replaced, 0)
    share = np.where(has_peak, left / np.maximum(first, _NOTHING * baseline.unit), 1.0)
    # Periods out of season add next to no error.
    variance_share = np.minimum(
        share, np.where(has_peak, left / (_OUT_OF_SEASON * periods * baseline.unit), 1)
    )
    variance = variance_share * scales**2 + MEAN_ABSOLUTE**2 * peaks.variance
    return share * values + peaks.demand, np.sqrt(variance)
