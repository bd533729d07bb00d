"""The first forecast: smoothers on seasonal profiles, and the record of their one-step errors."""

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats
from regret.planning.forecasting.grid import Grid
from regret.planning.forecasting.pooled import Lifts
from regret.planning.forecasting.seasons import Weekdays, Years
from regret.planning.forecasting.smoothers import DAMPING, Smoothers

WILD = 15.0  # mean absolute errors; nothing is learnt from the rest of a larger error
_NEW = 3  # periods
_DORMANT = 0.1  # of a product's usual demand
_WOKEN = 6  # periods; under a week, so that a weekday without trade stays dormant
_POWER = 0.7  # between a count's errors, which grow as the root, and proportional ones
_YEARS_REMEMBERED = 4  # by the regressions


class Spread:
    """Each product's mean absolute error, in units of its forecast's `shape`."""

    def __init__(self, products: int, memory: float) -> None:
        self.sums, self.counts = np.zeros((2, products))
        self.keep = 1 - 1 / memory

    def sizes(self) -> Floats:
        """Other products' errors stand in for the first two."""
        own = self.sums / np.maximum(self.counts, 1)
        known = own > 0
        usual = np.exp(np.log(own[known]).mean()) if known.any() else 0.3
        prior = np.where(known, np.minimum(usual, 3 * own), usual)
        return np.maximum((self.sums + 2 * prior) / (self.counts + 2), 1e-4)

    def learn(self, errors: Floats, sizes: Floats, known: NDArray[np.bool_]) -> None:
        tamed = np.minimum(np.abs(errors), np.where(self.counts > _NEW, 6 * sizes, WILD))
        self.sums = np.where(known, self.keep * self.sums + tamed, self.sums)
        self.counts = np.where(known, self.keep * self.counts + 1, self.counts)


class Baseline:
    """`errors` are scaled; `shared` is their mean over products, and `unrest` their excess size."""

    def __init__(self, grid: Grid, demand: Floats, columns: list[Floats]) -> None:
        calendar, products = grid.calendar, demand.shape[1]
        self.open, self.year, self.daily = grid.open, calendar.periods_a_year, calendar.daily
        self.first_day = int(calendar.times[0]) if self.daily else None
        self.memory = 120 if self.daily else 30 if self.year and self.year < 20 else 52
        self.keep = 1 - 1 / (_YEARS_REMEMBERED * max(self.year or 52, 12))
        # Undated rows may well be days.
        self.weekdays = Weekdays(products) if self.daily or self.year is None else None
        self.years = Years(demand, self.year) if self.year and self.year > 3 else None
        self.lifts = Lifts(columns, self.keep) if columns else None
        self.seen, self.usual, self.woken = np.zeros((3, products))
        self.whole, self.selling = np.ones((2, products), bool)
        self.smoothers = Smoothers(products, len(self._profiles(0, 0)), self.daily, self.memory)
        self.spread = Spread(products, self.memory / 2)
        # A last row of zeros stands for the periods before the first.
        self.errors = np.zeros((grid.length + 1, products), np.float32)
        self.shared, self.unrest = np.zeros((2, grid.length + 1))

    @property
    def unit(self) -> Floats:
        return np.where(self.usual > 0, self.usual, 1.0)

    @property
    def seasoned(self) -> NDArray[np.bool_]:
        return self.seen >= _NEW

    def shape(self, forecast: Floats, periods: float = 1) -> Floats:
        """How errors vary with the forecast. They do not vanish with it, least of all in counts."""
        unit = self.unit
        return unit * ((forecast + 0.3 * self.whole) / (periods * unit) + 0.1) ** _POWER

    def awake(self, forecast: Floats, periods: float = 1) -> NDArray[np.bool_]:
        return (self.seen > 0) & ((forecast >= _DORMANT * periods * self.usual) | (self.woken > 0))

    def predict(self, now: int, gap: int, horizon: int) -> tuple[Floats, Floats]:
        """Each smoother's total for the horizon, and their average."""
        self.lift = self._lift(now)
        self.profiles = self._profiles(now, now) * self.lift
        self.predicted = self.smoothers.predict(self.profiles, DAMPING * self.profiles)
        if gap + horizon == 1:
            return self.predicted
        total, trending = np.zeros((2, *self.profiles.shape))
        for lead in range(gap, gap + horizon):
            if self.open[now + lead]:
                profiles = self._profiles(now + lead, now) * self._lift(now + lead)
                total += profiles
                trending += DAMPING * (1 - DAMPING ** (lead + 1)) / (1 - DAMPING) * profiles
        return self.smoothers.predict(total, trending)

    def learn(self, now: int, demand: Floats, hidden: Floats | None) -> None:
        expected, present = self.predicted[1], ~np.isnan(demand)
        if hidden is not None:  # selling out is no sign of low demand
            demand = np.where(hidden > 0, np.maximum(demand, expected), demand)
        shape, sizes, awake = self.shape(expected), self.spread.sizes(), self.awake(expected)
        spread = np.where(self.seasoned, shape * sizes, np.nan)
        telling = present & awake & self.seasoned
        errors = np.where(telling, (demand - expected) / spread, 0.0).clip(-WILD, WILD)
        self.errors[now], count = errors, np.count_nonzero(telling)
        self.shared[now] = errors.sum() / (count + 1)
        self.unrest[now] = (np.minimum(np.abs(errors), 6).sum() - count) / (count + 1)

        self.smoothers.learn(demand, self.profiles, self.predicted, spread)
        self.spread.learn((demand - expected) / shape, sizes, present & awake)
        if self.lifts:
            self.lifts.learn(now, demand, expected / self.lift, spread)
        # A sale that nobody expected may mean that the product is back.
        self.woken = np.where(~awake & (demand > 0), _WOKEN, self.woken - 1)
        self.seen += present
        self.selling = np.where(present, demand > 0, self.selling)
        self.whole &= ~(demand % 1 > 0)
        # While a product is off the shelf, its usual demand waits for it.
        step = (demand - self.usual) / self.seen.clip(1, 3 * self.memory)
        self.usual += np.where(present & (awake | (demand > 0)), step, 0.0)
        if self.weekdays:
            self.weekdays.learn(now, demand / self.lift, self.usual)

    def _lift(self, row: int) -> Floats | float:
        return self.lifts.factors(row) if self.lifts else 1.0

    def _profiles(self, row: int, now: int) -> Floats:
        flat = np.ones(self.seen.size)
        yearly = self.years.profiles(row, now) if self.years else []
        if not self.weekdays:
            return np.array([flat, *yearly])
        pooled, (slow, quick) = self.weekdays.profiles(row)
        return np.array([pooled * flat, slow, quick, *([slow * x for x in yearly] or [flat])])
