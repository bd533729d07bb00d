"""What a rule is applied to: past demand over the horizon, or a forecast's past errors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats, Ints
from regret._results import Progress
from regret.planning import sold_out
from regret.planning.forecasting.grid import Grid
from regret.planning.histories import Histories, Likeness, comparable
from regret.planning.settings import Settings
from regret.sales.matrix import Context, Sales

SCALES, DORMANT = "scales", "dormant"  # keys of `Sales.extras`
LEAST_ERRORS = 8  # of a product, before its built-in forecast is used
_OUTGROWN = 10  # an error made at a scale this many times smaller is left out
_BY_CHANCE = 1e-3
_LEAST_HEADROOM = 4  # scales above the forecast


@dataclass(frozen=True)
class Samples:
    """`sales.demand` holds, for each period, the sample that starts in it.

    With a forecast, that is (demand − forecast) / scale. `forecast` and `scale` then have a row a
    product and a column for each period to be ordered for.
    """

    sales: Sales
    likeness: Likeness
    forecast: Floats | None = None
    scale: Floats | None = None
    dormant: Any = None  # where the built-in forecast expects next to no demand

    def select(self, rows: Ints) -> "Samples":
        if rows.size == len(self.sales.products):
            return self
        coming = (x if x is None else x[rows] for x in (self.forecast, self.scale, self.dormant))
        return Samples(self.sales.select(rows), self.likeness, *coming)

    def usable(self, index: int, target: int) -> Sales:
        """The samples for order `index`: a forecast's errors count only from like circumstances.

        Those made while a product was dormant serve for when it is again, if there are enough.
        Those made at a far smaller scale have been outgrown.
        """
        if self.scale is None or self.dormant is None:  # only the built-in forecast's are sifted
            return self.sales
        errors, extras = self.sales.demand, self.sales.extras
        unlike = extras[SCALES].values < self.scale[:, [index]] / _OUTGROWN
        dormant, asleep = extras[DORMANT].values > 0, self.dormant[:, index].copy()
        if asleep.any():
            columns = comparable(self.sales, self.likeness, target)
            asleep &= (dormant & ~unlike & ~np.isnan(errors))[:, columns].sum(1) >= LEAST_ERRORS
        unlike |= dormant != asleep[:, None]
        return replace(self.sales, demand=np.where(unlike, np.nan, errors))

    def since_launch(self, target: int) -> "Samples":
        """Without the zeros before a first sale, where sales so late are no matter of chance."""
        demand, columns = self.sales.demand, comparable(self.sales, self.likeness, target)
        early, past = np.nancumsum(demand, axis=1) == 0, demand[:, columns]
        periods = np.maximum((~np.isnan(past)).sum(axis=1), 1)
        since = (~np.isnan(past) & ~early[:, columns]).sum(axis=1)
        early &= ((since / periods) ** (past > 0).sum(axis=1) < _BY_CHANCE)[:, None]
        return replace(self, sales=replace(self.sales, demand=np.where(early, np.nan, demand)))

    def counts(self, index: int, target: int) -> tuple[Ints, Ints]:
        """How many samples each product has for that order, and how many of them sold out."""
        columns = comparable(self.sales, self.likeness, target)
        present = ~np.isnan(self.usable(index, target).demand[:, columns])
        marks = self.sales.extras.get(sold_out.FLAG)
        hidden = present & (marks.values[:, columns] > 0) if marks else present[:, :0]
        return present.sum(axis=1), hidden.sum(axis=1)


def demand_samples(sales: Sales, settings: Settings, grid: Grid) -> Samples:
    horizon, extras = settings.horizon, {}
    likeness = Likeness.of(sales, settings.same, settings.per, settings.context, horizon)

    def totals(values: Floats) -> Floats:
        if horizon == 1:
            return values
        return grid.gather(grid.totals(grid.spread(values), horizon), sales.demand)

    if settings.sold_out is not None:
        marks = totals(sold_out.hidden_periods(sales))
        extras[sold_out.FLAG] = Context(settings.sold_out, marks, True)
    bare = replace(sales, demand=totals(sales.demand), extras=extras, covariates=[], rows=None)
    return Samples(bare, likeness)


def auto_errors(
    sales: Sales,
    plain: Samples,
    settings: Settings,
    grid: Grid,
    targets: Ints,
    gap: int,
    progress: Progress | None,
) -> Samples:
    from regret.planning.forecasting.auto import forecast

    hidden = None if settings.sold_out is None else grid.spread(sold_out.hidden_periods(sales))
    columns = [grid.spread(column.values) for column in sales.covariates]
    made = forecast(
        grid, grid.spread(sales.demand), columns, hidden, gap, settings.horizon, progress
    )
    rows, demand = grid.rows(targets), plain.sales.demand
    coming = made.values[rows].T, made.scales[rows].T
    made.values[made.new] = np.nan
    past = grid.gather(made.values, demand), grid.gather(made.scales, demand)
    errors = _errors(plain, settings, gap, past, coming)
    marks: Any = made.dormant.T[:, np.minimum(grid.rows(sales.calendar.times), grid.length - 1)]
    errors.sales.extras[DORMANT] = Context(DORMANT, marks, True)
    return replace(errors, dormant=made.dormant[rows].T)


def given_errors(plain: Samples, settings: Settings, values: Floats, targets: Ints) -> Samples:
    """Errors grow as the root of the forecast, plus a tenth of the mean forecast so far."""
    size, times = np.maximum(values, 0), plain.sales.calendar.times
    usual = np.nancumsum(size, axis=1) / np.maximum((~np.isnan(size)).cumsum(axis=1), 1)
    scales = np.sqrt(size + np.where(usual > 0, usual / 10, 1.0))
    columns = np.minimum(np.searchsorted(times, targets), times.size - 1)
    coming = (np.where(times[columns] == targets, x[:, columns], np.nan) for x in (values, scales))
    return _errors(plain, settings, 0, (values, scales), (next(coming), next(coming)))


def _errors(
    plain: Samples,
    settings: Settings,
    gap: int,
    past: tuple[Floats, Floats],
    coming: tuple[Floats, Floats],
) -> Samples:
    sales, (values, scales) = plain.sales, past
    extras = {**sales.extras, SCALES: Context(SCALES, scales, True)}
    errors = replace(sales, demand=(sales.demand - values) / scales, extras=extras)
    stride = gap + settings.horizon
    likeness = Likeness.of(sales, settings.same, settings.per, settings.context, stride)
    return Samples(errors, likeness, *coming)


def error_range(
    past: Histories, forecast: Floats, scale: Floats, ceiling: Floats
) -> tuple[Floats, Floats]:
    """The support taken from the data: half as far again as the largest error, on either side.

    It stops at no demand, and at the `ceiling` that demand alone suggests, unless the forecast
    comes near that.
    """
    least, most = np.fmin.reduce(past.demand, axis=1), np.fmax.reduce(past.demand, axis=1)
    margin = np.maximum(np.maximum(most, -least) / 2, 1e-9)
    low = np.maximum(least - margin, -forecast / scale)
    high = np.minimum(most + margin, np.maximum((ceiling - forecast) / scale, _LEAST_HEADROOM))
    low = np.maximum(np.minimum(low, high - margin), -forecast / scale)
    return low, np.maximum(high, low + margin)


def whole_so_far(sales: Sales, targets: Ints) -> NDArray[np.bool_]:
    """For each product and target, whether all its earlier sales were whole units."""
    demand = sales.demand * sales.calendar.size(sales.calendar.times)
    broken = np.abs(demand - np.rint(demand)) > 1e-6
    first = np.where(broken.any(axis=1), sales.calendar.times[broken.argmax(axis=1)], np.inf)
    return first[:, None] >= targets
