"""The first forecast: smoothers on seasonal profiles, the peaks, and the one-step errors.

The smoothers and the errors are about ordinary periods. A period with a peak that the smoothers do
not foresee is taken out of their hands: they neither forecast it nor learn from it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx

from regret._checks import Floats, Ints
from regret.planning.forecasting import scales
from regret.planning.forecasting.grid import Grid
from regret.planning.forecasting.peaks import Peaks
from regret.planning.forecasting.regressions import Lifts
from regret.planning.forecasting.scales import LARGEST_ERROR, LEAST_SIZE, RunningMean
from regret.planning.forecasting.seasons import Weekdays, Years
from regret.planning.forecasting.smoothers import DAMPING, Candidates, Singles, Smoothers

Mask = NDArray[np.bool_]

MEAN_ABSOLUTE = 0.8  # error of a normal law, in standard deviations
NEW_PERIODS = 3

_DORMANT = 0.1  # of a product's usual demand
_WOKEN_PERIODS = 6  # under a week, so that a weekday without trade stays dormant
_POWER = 0.7  # between a count's errors, which grow as the root, and proportional ones
_OUTLIER = 5.0  # scales
_FORESEEN = 2.5  # standard deviations of a peak, within which the smoothers have it already
_SHARP_PEAK = 10.0  # times the ordinary demand
_YEARS_REMEMBERED = 4  # by the regressions


class PeakTotals(NamedTuple):
    """For each product, sums over the periods of a horizon that have a peak."""

    demand: Floats
    variance: Floats
    replaced: Floats  # what the smoothers expected there
    periods: Floats


class _PeriodPeak(NamedTuple):
    products: Ints
    demand: Floats
    deviation: Floats
    replaced: Floats


class Baseline:
    """Call `predict` and then `learn` for each period in turn."""

    def __init__(self, grid: Grid, products: int, columns: list[Floats], span: int) -> None:
        year = grid.calendar.periods_a_year
        self.daily = grid.calendar.daily
        self.open = grid.open
        self.memory = 120 if self.daily else 30 if year and year < 20 else 52  # periods
        self.keep = 1 - 1 / (_YEARS_REMEMBERED * max(year or 52, 12))
        # Undated rows may well be days.
        self.weekdays = Weekdays(products) if self.daily or year is None else None
        self.years = Years(grid.length, products, year) if year and year > 3 else None
        self.lifts = Lifts(columns, self.keep) if columns else None
        self.peaks = Peaks(grid, products, span)

        self.observed = np.zeros(products)  # periods with a figure
        self.age = np.zeros(products)  # those since the first sale
        self.usual = np.zeros(products)  # mean demand while on sale
        self.unit = np.ones(products)  # the same, but 1 until there is one
        self.whole = np.ones(products, bool)
        self.selling = np.ones(products, bool)
        self.woken = np.zeros(products)  # periods for which it stays awake, whatever the forecast
        profiles = len(self._profiles(0, 0))
        self.smoothers = Smoothers(profiles, products, self.daily, 0.75 * self.memory)
        self.error_sizes = RunningMean(products, self.memory / 2)
        self._size_errors()

        # By period: the demand as it would have been with stock and without a peak, and the
        # variance that this guess leaves out.
        self.ordinary = np.full((grid.length, products), np.nan, np.float32)
        self.one_offs = np.zeros((grid.length, products), np.float32)
        self.last_outlier = np.zeros(products, np.int64)
        self.unseen: dict[int, Floats] = {}
        # The scaled errors, their mean over products, and how far their mean size is above 1. A
        # last row of zeros stands for the periods before the first.
        self.errors = np.zeros((grid.length + 1, products), np.float32)
        self.shared_error = np.zeros(grid.length + 1)
        self.shared_excess = np.zeros(grid.length + 1)

    @property
    def established(self) -> Mask:
        return self.age >= NEW_PERIODS

    @property
    def new(self) -> Mask:
        """In its first periods, or the first since its first sale."""
        return np.where(self.age > 0, self.age, self.observed) < NEW_PERIODS

    def shape(self, forecast: Floats, periods: int = 1) -> Floats:
        """How errors grow with the forecast. They do not vanish with it, least of all in counts."""
        return self.unit * ((forecast + 0.3 * self.whole) / (periods * self.unit) + 0.1) ** _POWER

    def awake(self, forecast: Floats, periods: int = 1) -> Mask:
        expects_demand = forecast >= _DORMANT * periods * self.usual
        return (self.age > 0) & (expects_demand | (self.woken > 0))

    def predict(self, now: int, gap: int, horizon: int) -> tuple[Candidates, PeakTotals | None]:
        """For the sum of `horizon` periods, of which the first is `gap` after `now`."""
        if self.years:
            # The yearly profiles set in now, and are relative to the first year's mean.
            first_yearly = 4 if self.weekdays else 1
            self.smoothers.restart(slice(first_yearly, None), *self.years.first_year(now))
        self.lift = self._lift(now)
        self.profiles = self._profiles(now, now) * self.lift
        self.next = self.smoothers.predict(self.profiles, DAMPING * self.profiles)
        self.peak = self._peak(now, now, self.profiles, DAMPING * self.profiles)
        if gap + horizon == 1:
            return self.next, self._add_up([self.peak])

        total = np.zeros_like(self.profiles)
        total_trending = np.zeros_like(self.profiles)
        peaks = []
        for lead in range(gap, gap + horizon):
            if self.open[now + lead]:
                profiles = self._profiles(now + lead, now) * self._lift(now + lead)
                trending = DAMPING * (1 - DAMPING ** (lead + 1)) / (1 - DAMPING) * profiles
                total += profiles
                total_trending += trending
                peaks.append(self._peak(now + lead, now, profiles, trending))
        return self.smoothers.predict(total, total_trending), self._add_up(peaks)

    def learn(self, now: int, sales: Floats, sold_out: Mask | None) -> None:
        """From a period's `sales`, or NaN. Where a product `sold_out`, demand was at least that."""
        expected = self.next.average
        shape = self.shape(expected)
        scale = shape * self.sizes
        awake = self.awake(expected)
        self.whole &= ~(sales % 1 > 0)
        demand = sales
        unseen = 0.0
        if sold_out is not None and sold_out.any():
            demand, unseen = self._uncensored(sales, sold_out, scale)
            self.unseen[now] = unseen
        self.observed += ~np.isnan(demand)
        self._learn_seasons(now, demand)

        demand = np.where((self.age > 0) | (demand > 0), demand, np.nan)  # from the first sale on
        self.ordinary[now] = demand
        if self.peak:
            peaking = self.peak.products
            self.ordinary[now, peaking] = expected[peaking]
            noise = awake * (scale / MEAN_ABSOLUTE) ** 2
            self.unseen.setdefault(now, np.zeros(demand.size))[peaking] = noise[peaking]
            demand[peaking] = np.nan

        telling = ~np.isnan(demand) & awake
        errors = (demand - expected) / scale
        self._record(now, errors, telling & self.established)
        # A steady product's first outlier in a long while says little of its next errors.
        outlier = self.established & (np.abs(errors) > _OUTLIER)
        one_off = outlier & (now - self.last_outlier > self.memory / 2) & (expected > 3 * scale)
        self.last_outlier[outlier] = now
        self.one_offs[now] = np.where(one_off, errors - errors.clip(-3, 3), 0) * scale
        misses = np.hypot(demand - self.one_offs[now] - expected, MEAN_ABSOLUTE * np.sqrt(unseen))
        largest = LARGEST_ERROR * np.where(self.established, self.sizes, np.maximum(self.sizes, 1))
        self.error_sizes.add(np.minimum(misses / shape, largest), telling)

        scale = np.where(self.established, scale, np.nan)
        leeway = _OUTLIER * scale
        tamed = np.where(
            self.established, demand.clip(expected - leeway, expected + leeway), demand
        )
        self.smoothers.judge(demand, self.next.each, scale)
        self.smoothers.learn(demand, tamed, self.profiles, self.established * 1.0)
        if self.lifts:
            self.lifts.learn(now, demand, expected / self.lift, scale)
        self._learn_usual(demand, awake)
        if self.weekdays:
            self.weekdays.learn(now, np.where(awake, tamed, demand) / self.lift, self.unit)
        self._size_errors()

    def _size_errors(self) -> None:
        """Set each product's mean absolute error, in units of `shape`, and that of its like."""
        self.typical_sizes = scales.typical_sizes(self.error_sizes, self.unit, self.whole)
        prior_count = 3 * 0.92**self.age + 0.3 * 0.99**self.age + 1e-9
        self.sizes = np.maximum(self.error_sizes.mean(self.typical_sizes, prior_count), LEAST_SIZE)

    def _record(self, now: int, errors: Floats, telling: Mask) -> None:
        errors = np.where(telling, errors, 0.0).clip(-15, 15)
        count = np.count_nonzero(telling)
        self.errors[now] = errors
        self.shared_error[now] = errors.sum() / (count + 1)
        self.shared_excess[now] = (np.minimum(np.abs(errors), 6).sum() - count) / (count + 1)

    def _learn_usual(self, demand: Floats, awake: Mask) -> None:
        present = ~np.isnan(demand)
        sold = demand > 0
        # A sale that nobody expected may mean that the product is back.
        self.woken = np.where(~awake & sold, _WOKEN_PERIODS, self.woken - 1)
        self.age += present
        self.selling = np.where(present, sold, self.selling)
        # While a product is off the shelf, its usual demand waits for it.
        step = (demand - self.usual) / self.age.clip(1, 3 * self.memory)
        self.usual += np.where(present & (awake | sold), step, 0.0)
        self.unit = np.where(self.usual > 0, self.usual, 1.0)

    def _uncensored(self, sales: Floats, sold_out: Mask, scale: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of demand, given that it reached the sales, under a normal law."""
        mean = self.next.average.copy()
        deviation = scale / MEAN_ABSOLUTE
        if self.peak:
            mean[self.peak.products] = self.peak.demand
            deviation[self.peak.products] = self.peak.deviation
        cut = np.where(sold_out, (sales - 0.5 * self.whole - mean) / deviation, 0.0).clip(-9, 9)
        hazard = np.sqrt(2 / np.pi) / erfcx(cut / np.sqrt(2))
        demand = np.where(sales > 0, np.maximum(mean + deviation * hazard, sales), np.nan)
        variance = deviation**2 * np.maximum(1 + cut * hazard - hazard**2, 0)
        return np.where(sold_out, demand, sales), np.where(sold_out & (sales > 0), variance, 0.0)

    def _learn_seasons(self, now: int, demand: Floats) -> None:
        if not self.years:
            return
        launched = (self.age > 0) | (demand > 0)
        self.years.learn(now, np.where(launched, demand / self.lift, np.nan))
        factor = self._factor(now)
        # A weekday with next to no trade says nothing of the date.
        adjusted = np.where(factor > 0.1, demand / factor, np.nan)
        self.years.forget(*self.peaks.learn(now, adjusted, self.whole))

    def _peak(self, row: int, now: int, profiles: Singles, trending: Singles) -> _PeriodPeak | None:
        """The peaks in `row` that are not left to the smoothers."""
        peak = self.peaks.expected(row, now)
        if peak is None:
            return None
        factor = self._factor(row)[peak.products]
        demand = factor * peak.demand
        deviation = np.maximum(factor * peak.deviation, LEAST_SIZE * self.unit[peak.products])
        smoothed = self.smoothers.predict(profiles, trending, peak.products).average
        foreseen = np.abs(demand - smoothed) < _FORESEEN * deviation
        taken = ~foreseen | (peak.demand > _SHARP_PEAK * peak.ordinary)
        if not taken.any():
            return None
        return _PeriodPeak(peak.products[taken], demand[taken], deviation[taken], smoothed[taken])

    def _add_up(self, peaks: list[_PeriodPeak | None]) -> PeakTotals | None:
        if not any(peaks):
            return None
        totals = PeakTotals(*np.zeros((4, self.age.size)))
        for peak in filter(None, peaks):
            totals.demand[peak.products] += peak.demand
            totals.variance[peak.products] += peak.deviation**2
            totals.replaced[peak.products] += peak.replaced
            totals.periods[peak.products] += 1
        return totals

    def _lift(self, row: int) -> Singles:
        factors = self.lifts.factors(row) if self.lifts else np.ones(self.age.size)
        return factors.astype(np.float32)

    def _factor(self, row: int) -> Singles:
        """The effect of the weekday and the known columns."""
        return self._lift(row) * (self.weekdays.slow(row) if self.weekdays else 1)

    def _profiles(self, row: int, now: int) -> Singles:
        """A row a profile: the flat one, those by weekday, and those by time of year."""
        profiles = [np.ones((1, self.age.size), np.float32)]
        if self.weekdays:
            profiles.append(self.weekdays.profiles[row % 7])
        if self.years:
            weekday = self.weekdays.slow(row) if self.weekdays else 1
            profiles.append(weekday * self.years.profiles(row, now))
        return np.concatenate(profiles)
