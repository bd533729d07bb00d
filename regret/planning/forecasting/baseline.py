"""The first forecast: smoothers on seasonal profiles, times the known columns' lift; and peaks.

The smoothers and their errors are about ordinary periods. A period with a peak that they do not
foresee is taken out of their hands: they neither forecast it nor learn from it.
"""

from typing import NamedTuple

import numpy as np

from regret._checks import Floats, Ints, Mask
from regret.planning.forecasting.grid import Grid
from regret.planning.forecasting.peaks import CLOSED, Peaks
from regret.planning.forecasting.regressions import Lifts
from regret.planning.forecasting.scales import (
    LEAST_SIZE,
    MEAN_ABSOLUTE,
    OUTLIER,
    ErrorRecord,
    uncensored,
)
from regret.planning.forecasting.seasons import Weekdays, Years
from regret.planning.forecasting.smoothers import Candidates, Singles, Smoothers, trend_steps
from regret.planning.forecasting.traits import Traits

_FORESEEN = 2.5  # standard deviations of a peak, within which the smoothers have it already
_FROM_NOTHING = 10.0  # times the ordinary demand: such a peak is never left to the smoothers
_SHARED_UNFORESEEN = 0.15  # of a shared peak's height, that the smoothers must lack to lose it
_YEARS_REMEMBERED = 4  # by the regressions


class PeriodPeak(NamedTuple):
    """The products that have a peak in one period, with its forecast and scale."""

    products: Ints
    forecast: Floats
    scale: Floats
    replaced: Floats  # what the smoothers expected


class Baseline:
    """Call `predict` and then `learn` for each period in turn."""

    def __init__(self, grid: Grid, products: int, columns: list[Floats], span: int) -> None:
        """`span` is the number of periods from a forecast to its last demand."""
        year = grid.calendar.periods_a_year
        self.daily = grid.calendar.daily
        self.open = grid.open
        self.memory = 120 if self.daily else 30 if year and year < 20 else 52  # periods
        self.keep = 1 - 1 / (_YEARS_REMEMBERED * max(year or 52, 12))

        self.traits = Traits(products, 3 * self.memory)
        # Undated rows may well be days.
        self.weekdays = Weekdays(products) if self.daily or year is None else None
        self.years = Years(grid.length, self.traits, year) if year and year > 3 else None
        self.lifts = Lifts(columns, self.keep) if columns else None
        self.peaks = Peaks(grid, products, span)
        profiles = len(self._profiles(0, 0))
        self.smoothers = Smoothers(profiles, products, self.daily, 0.75 * self.memory)
        self.record = ErrorRecord(grid.length, self.traits, self.memory, self.daily)
        # By period: the demand as it would have been with stock and without a peak, and the
        # squared error that this guess leaves unseen.
        self.ordinary = np.full((grid.length, products), np.nan, np.float32)
        self.unseen: dict[int, Floats] = {}

    def predict(self, now: int, gap: int, horizon: int) -> tuple[Candidates, list[PeriodPeak]]:
        """For the sum of `horizon` periods, of which the first is `gap` after `now`."""
        if self.years:
            # After a year the yearly profiles set in, and they are relative to that year's mean.
            self.smoothers.restart(slice(-self.years.count, None), *self.years.first_year(now))
        # The period `now` is forecast in any case, since `learn` needs its error.
        self._lift_now = self._lift(now)
        self._profiles_now = self._profiles(now, now) * self._lift_now
        self._forecast_now = self.smoothers.predict(
            self._profiles_now, trend_steps(0) * self._profiles_now
        )
        self._peak_now = self._peak(now, now, self._profiles_now)
        if gap + horizon == 1:
            return self._forecast_now, [self._peak_now] if self._peak_now else []

        total = np.zeros_like(self._profiles_now)
        trending = np.zeros_like(total)
        peaks = []
        for row in range(now + gap, now + gap + horizon):
            if self.open[row]:
                profiles = self._profiles(row, now) * self._lift(row)
                total += profiles
                trending += trend_steps(row - now) * profiles
                if peak := self._peak(row, now, profiles):
                    peaks.append(peak)
        return self.smoothers.predict(total, trending), peaks

    def learn(self, now: int, sales: Floats, sold_out: Mask | None) -> None:
        """From a period's `sales`, or NaN. Where a product `sold_out`, demand was at least that."""
        traits = self.traits
        forecast = self._forecast_now.average
        scale = traits.shape(forecast) * self.record.sizes
        awake = traits.awake(forecast)
        established = traits.established

        if sold_out is None:
            demand = sales
            traits.observe(sales)
        else:
            sales = np.where(sold_out & (sales == 0), np.nan, sales)
            traits.observe(sales)
            demand = self._uncensored(now, sales, sold_out & (sales > 0), scale)
        self._learn_years(now, demand)
        demand = traits.since_launch(demand)
        self.ordinary[now] = demand
        if self._peak_now:
            peaking = self._peak_now.products
            self.ordinary[now, peaking] = forecast[peaking]
            unseen = self.unseen.setdefault(now, np.zeros(demand.size))
            unseen[peaking] = (awake * scale**2)[peaking]
            demand[peaking] = np.nan

        telling = ~np.isnan(demand) & awake & established
        self.record.record(now, (demand - forecast) / scale, telling)
        scale = np.where(established, scale, np.nan)
        self.smoothers.judge(demand, self._forecast_now.each, scale)
        if self.lifts:
            # What the columns turn out to explain must move neither the level nor the scale.
            self.lifts.learn(now, demand, forecast / self._lift_now, scale)
            change = self._lift(now) / self._lift_now
            self._lift_now *= change
            self._profiles_now *= change
            forecast = forecast * change

        self.record.learn(now, np.where(awake, demand, np.nan), forecast, self.unseen.get(now, 0.0))
        tamed = demand.clip(forecast - OUTLIER * scale, forecast + OUTLIER * scale)
        tamed = np.where(established, tamed, demand)
        self.smoothers.learn(demand, tamed, self._profiles_now, established)
        traits.learn(demand, awake)
        if self.weekdays:
            self.weekdays.learn(now, np.where(awake, tamed, demand) / self._lift_now, traits.unit)
        self.record.update_sizes()

    def lift_size(self, rows: range) -> Floats:
        """How far the known columns move those periods' demand, as a mean absolute logarithm."""
        return np.mean([np.abs(np.log(self._lift(row))) for row in rows], axis=0)

    def _uncensored(self, now: int, sales: Floats, sold_out: Mask, scale: Floats) -> Floats:
        """The sales, with the demand that is to be expected where they sold out."""
        forecast = self._forecast_now.average.copy()
        scale = scale.copy()
        if self._peak_now:
            forecast[self._peak_now.products] = self._peak_now.forecast
            scale[self._peak_now.products] = self._peak_now.scale
        demand, unseen = uncensored(sales - 0.5 * self.traits.whole, forecast, scale)
        self.unseen[now] = np.where(sold_out, unseen, 0.0)
        return np.where(sold_out, np.maximum(demand, sales), sales)

    def _learn_years(self, now: int, demand: Floats) -> None:
        if not self.years:
            return
        demand = demand / self._lift_now
        self.years.learn(now, self.traits.since_launch(demand))
        moving = self.peaks.learn(now, demand, self._weekday(now), self.traits.whole)
        self.years.forget(*moving)

    def _peak(self, row: int, now: int, profiles: Singles) -> PeriodPeak | None:
        """The peaks in `row` that are not left to the smoothers."""
        peak = self.peaks.expected(row, now)
        if peak is None:
            return None
        factor = self._lift(row)[peak.products]
        if self.weekdays:
            weekday = self.weekdays.slow(row)[peak.products]
            factor *= np.where(peak.by_weekday | (weekday < CLOSED), weekday, 1)
        forecast = factor * peak.demand
        deviation = factor * peak.deviation
        trending = trend_steps(row - now) * profiles
        smoothed = self.smoothers.predict(profiles, trending, peak.products).average
        taken = np.abs(forecast - smoothed) > _FORESEEN * deviation
        taken |= peak.demand > _FROM_NOTHING * peak.ordinary
        unforeseen = forecast - smoothed > _SHARED_UNFORESEEN * (forecast - factor * peak.ordinary)
        taken = np.where(peak.shared, unforeseen, taken)
        if not taken.any():
            return None
        scale = np.maximum(MEAN_ABSOLUTE * deviation, LEAST_SIZE * self.traits.unit[peak.products])
        return PeriodPeak(peak.products[taken], forecast[taken], scale[taken], smoothed[taken])

    def _lift(self, row: int) -> Singles:
        if self.lifts:
            return self.lifts.factors(row).astype(np.float32)
        return np.ones(self.traits.age.size, np.float32)

    def _weekday(self, row: int) -> Singles | float:
        return self.weekdays.slow(row) if self.weekdays else 1.0

    def _profiles(self, row: int, now: int) -> Singles:
        """A row a profile: the flat one, those by weekday, and those by time of year."""
        flat = np.ones((1, self.traits.age.size), np.float32)
        seasonal = [self.weekdays.profiles[row % 7]] if self.weekdays else []
        if self.years:
            flat, yearly = np.split(self.years.profiles(row, now), [1])
            seasonal.append(yearly * self._weekday(row))
        return np.concatenate([flat, *seasonal])
