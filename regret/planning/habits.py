"""What a planner orders without this package, for a backtest to be measured against."""

import numpy as np
from scipy.special import ndtri

from regret._checks import Floats, Ints
from regret.planning.pipeline import Case

LAST_YEAR = "same as last year"
MOVING_AVERAGE = "moving average + safety stock"

_LEAST_WINDOW = 12  # periods
_MOST_WINDOW = 28


def same_as_last_year(case: Case, columns: Ints) -> Floats | None:
    """For the sums that start in `columns`, the demand a year earlier; days keep their weekday.

    A product that has no such figure gets its latest one. It is None if most have none.
    """
    model = case.sums.model
    calendar = model.calendar
    year = calendar.year_back
    if year is None or year < model.horizon:
        return None
    values = case.sums.values
    positions = calendar.positions(calendar.times)
    then = np.searchsorted(positions, positions[columns] - year)
    last_year = np.where(positions[then] == positions[columns] - year, values[:, then], np.nan)
    if np.isnan(last_year).all(axis=0).mean() > 0.5:
        return None
    newest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(positions.size)), axis=1)
    latest = np.take_along_axis(values, newest[:, model.finished(case.targets) - 1], axis=1)
    return np.where(np.isnan(last_year), latest, last_year) * case.sizes


def moving_average(case: Case, demand: Floats, columns: Ints) -> Floats:
    """The textbook order: h × the recent mean, plus z × √h × the recent standard deviation.

    z is the normal quantile of the critical ratio. Recent is the last quarter's figures in
    `demand`, but from 12 to 28 of them.
    """
    model = case.sums.model
    window = round(np.clip((model.calendar.periods_a_year or 52) / 4, _LEAST_WINDOW, _MOST_WINDOW))
    present = ~np.isnan(demand)
    # Each product's figures with no gaps, and how many of them come before each target.
    packed = np.take_along_axis(demand, np.argsort(~present, axis=1, kind="stable"), axis=1)
    before = (present.cumsum(axis=1) - present)[:, columns]
    count = np.minimum(before, window).clip(1)
    centre = np.nan_to_num(packed[:, :1])  # keeps the squares small

    def recent_mean(values: Floats) -> Floats:
        sums = np.pad(np.nancumsum(values, axis=1), ((0, 0), (1, 0)))
        ends = np.take_along_axis(sums, before, axis=1)
        return (ends - np.take_along_axis(sums, (before - window).clip(0), axis=1)) / count

    mean = recent_mean(packed - centre)
    variance = (recent_mean((packed - centre) ** 2) - mean**2).clip(0) * count / (count - 1).clip(1)
    periods = np.array([model.periods(target).size for target in case.targets])
    safety = ndtri(case.terms.q)[:, None] * np.sqrt(periods * variance)
    orders = ((periods * (centre + mean) + safety) * case.sizes).clip(0)
    return np.where(case.whole, np.floor(orders + 0.5), orders)
