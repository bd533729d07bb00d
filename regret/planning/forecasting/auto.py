"""The built-in forecast: one pass through time, in which each period is forecast, and then learnt.

Nothing is fitted to the whole history, so every error is one that was made out of sample. That is
all that a promise needs of a forecast (docs/promises.md). docs/forecasting.md has the formulas.
"""

from dataclasses import dataclass

import numpy as np

from regret._checks import Floats, Mask
from regret._results import Progress
from regret.planning.forecasting.baseline import Baseline, PeriodPeak
from regret.planning.forecasting.corrections import Corrections
from regret.planning.forecasting.grid import Grid

MAX_WAITING = 5_000_000  # products × the periods from a forecast to its last demand
MAX_DEMAND = 1e30  # well within single precision

_NOTHING = 1e-9  # of a product's usual demand
_OUT_OF_SEASON = 0.3  # of it: periods that expect less add less to the error of a sum


@dataclass(frozen=True)
class Forecast:
    """For the sums that start at each row of the grid, with a column a product.

    `scales` are the mean absolute errors to expect. They and `values` are NaN until a product has
    been observed. `new` marks its first few periods, and `dormant` those that expect next to no
    demand: when it is closed, out of season or off the shelf. Both are decided beforehand too.
    """

    values: Floats
    scales: Floats
    new: Mask
    dormant: Mask


def forecast(
    grid: Grid,
    demand: Floats,
    columns: list[Floats],
    hidden: Floats | None,
    gap: int,
    horizon: int,
    progress: Progress | None = None,
) -> Forecast:
    """The sum over `horizon` periods, from the demand up to `gap` periods before they start.

    `columns` are known in advance, and `hidden` is positive where a product sold out.
    """
    span = gap + horizon
    _check_size(demand, span)
    baseline = Baseline(grid, demand.shape[1], columns, span)
    corrections = Corrections(baseline, grid, gap, horizon)
    traits = baseline.traits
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
        first = candidates.average
        values, scales = corrections.predict(now, candidates, periods)
        if peaks:
            values, scales, first = _with_peaks(values, scales, first, peaks, periods * traits.unit)
        values = np.where(values > _NOTHING * traits.unit, values, 0.0)
        made.values[row] = np.where(traits.observed > 0, values, np.nan)
        made.scales[row] = np.where(traits.observed > 0, scales, np.nan)
        made.new[row] = traits.new
        made.dormant[row] = ~traits.awake(first, periods)

        baseline.learn(now, demand[now], None if hidden is None else hidden[now] > 0)
        if now + 1 >= span:
            corrections.learn()
        if progress:
            progress(now + 1, origins)
    return made


def _check_size(demand: Floats, span: int) -> None:
    products = demand.shape[1]
    if products * span > MAX_WAITING:
        raise ValueError(
            f"forecasting {products:,} products {span:,} periods ahead is above the limit of "
            f"{MAX_WAITING:,} in all; use a longer --period, or split the table"
        )
    if (demand > MAX_DEMAND).any():
        raise ValueError(
            f"a demand of {np.nanmax(demand):g} is above the forecast's limit of {MAX_DEMAND:g}"
        )


def _with_peaks(
    values: Floats, scales: Floats, first: Floats, peaks: list[PeriodPeak], usual: Floats
) -> tuple[Floats, Floats, Floats]:
    """The forecast, its scale, and the `first` forecast, with the peaks in place of their periods.

    The other periods keep their share of the forecast and of its variance. `usual` is the demand
    that is usual over the horizon.
    """
    peak_demand = np.zeros_like(values)
    peak_variance = np.zeros_like(values)
    others = first.copy()
    for peak in peaks:
        peak_demand[peak.products] += peak.forecast
        peak_variance[peak.products] += peak.scale**2
        others[peak.products] -= peak.replaced
    others = np.maximum(others, 0)
    has_peak = peak_variance > 0
    share = np.where(has_peak, others / np.maximum(first, _NOTHING * usual), 1.0)
    variance_share = np.where(has_peak, np.minimum(share, others / (_OUT_OF_SEASON * usual)), 1.0)
    scales = np.sqrt(variance_share * scales**2 + peak_variance)
    return share * values + peak_demand, scales, others + peak_demand
