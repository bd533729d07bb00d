"""Step 2: the samples. They are sums of demand over the horizon, or a forecast's scaled errors.

Demand is forecast + scale × error. Each past forecast and scale was made from earlier periods
alone, so the errors are those that were really made, and a rule's guarantee holds for them.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from regret._checks import Floats, Ints, Mask
from regret._results import Progress
from regret.planning import stock_outs
from regret.planning.forecasting import auto
from regret.planning.forecasting.grid import Grid
from regret.planning.histories import DriftModel, Histories, Samples
from regret.sales.matrix import Sales

ENOUGH_ERRORS = 8  # of one kind, for a product to do without those of another
OUTGROWN = 10  # an error made at a scale this many times smaller is left out
_LEAST_RANGE = 2  # scales on each side of the built-in forecast
_LEAST_HEADROOM = 4  # scales above any forecast
_PRIOR_ERRORS = 4  # what the other products' errors count for, in a product's own scale


@dataclass(frozen=True)
class Outlook:
    """What was expected of each product, with a column a period. All of it was known beforehand."""

    forecast: Floats
    scale: Floats
    dormant: Mask  # next to no demand is expected
    new: Mask  # the product is in its first few periods

    def select(self, rows: Ints) -> "Outlook":
        return Outlook(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Errors(Samples):
    """`values` are (demand − forecast) / scale."""

    past: Outlook  # laid out like `values`
    coming: Outlook  # with a column for each order
    built_in: bool

    def select(self, rows: Ints) -> "Errors":
        chosen = super().select(rows)
        return replace(chosen, past=self.past.select(rows), coming=self.coming.select(rows))

    def usable(self, index: int, target: int) -> Samples:
        """The built-in forecast's errors count only from like circumstances.

        Those made at a far smaller scale have been outgrown. Those made while a product was
        dormant serve for when it is again, if there are enough and it did sell less then. Its
        first few count only until there are enough others.
        """
        if not self.built_in:
            return self
        columns = self.model.disjoint(target)

        def enough(kept: Mask) -> Mask:
            return (kept[:, columns].sum(axis=1) >= ENOUGH_ERRORS)[:, None]

        outgrown = self.past.scale < self.coming.scale[:, [index]] / OUTGROWN
        kept = ~np.isnan(self.values) & ~outgrown
        dormant = kept & self.past.dormant
        if dormant.any():
            asleep = self.coming.dormant[:, [index]] & enough(dormant)
            alike = kept & (dormant == asleep)
            apart = self._sells_less_when_dormant(columns) & alike[:, columns].any(axis=1)
            kept = np.where(apart[:, None], alike, kept)
        kept &= ~(self.past.new & enough(kept & ~self.past.new))
        return replace(self, values=np.where(kept, self.values, np.nan))

    def _sells_less_when_dormant(self, columns: Ints) -> Mask:
        """By half or more. A lumpy product looks dormant between its sales, and is not."""
        values = self.values[:, columns]
        sold = values > 1e-9 - self.past.forecast[:, columns] / self.past.scale[:, columns]
        dormant = ~np.isnan(values) & self.past.dormant[:, columns]
        awake = ~np.isnan(values) & ~dormant
        when_dormant = (sold & dormant).sum(axis=1) / np.maximum(dormant.sum(axis=1), 1)
        when_awake = (sold & awake).sum(axis=1) / np.maximum(awake.sum(axis=1), 1)
        return when_dormant <= when_awake / 2

    def support(self, past: Histories, index: int, ceiling: Floats) -> tuple[Floats, Floats]:
        """The range of the next error: half as far again as the largest so far, on either side.

        It stops at no demand, and at the `ceiling` that demand alone suggests, unless the forecast
        comes near that.
        """
        forecast = self.coming.forecast[:, index]
        scale = self.coming.scale[:, index]
        least = np.fmin.reduce(past.values, axis=1, initial=np.nan)
        most = np.fmax.reduce(past.values, axis=1, initial=np.nan)
        margin = np.maximum(np.maximum(most, -least) / 2, 1e-9)
        low = least - margin
        high = most + margin
        if self.built_in:  # its scale is an error's usual size, whatever a few errors suggest
            low = np.minimum(low, -_LEAST_RANGE)
            high = np.maximum(high, _LEAST_RANGE)
        high = np.minimum(high, np.maximum((ceiling - forecast) / scale, _LEAST_HEADROOM))
        low = np.maximum(np.minimum(low, high - margin), -forecast / scale)
        return low, np.maximum(high, low + margin)

    def alike_across_products(self, targets: Ints) -> "Errors":
        """With scales that make different products' errors comparable, as pooling needs.

        The built-in scale does that already. That of a user's forecast is multiplied by the mean
        size of the product's earlier errors, drawn towards that of all products.
        """
        if self.built_in:
            return self
        present = ~np.isnan(self.values)
        # Column j of these is about the samples in the j columns before it.
        sizes = np.pad(np.nancumsum(np.abs(self.values), axis=1), ((0, 0), (1, 0)))
        counts = np.pad(present.cumsum(axis=1), ((0, 0), (1, 0)))
        overall = sizes.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        prior = _PRIOR_ERRORS * self.model.stride
        factors = (sizes + prior * overall) / (counts + prior)
        factors[:, overall == 0] = 1.0
        past = factors[:, self.model.finished(self.model.calendar.times)]
        coming = factors[:, self.model.finished(targets)]
        # Errors from before any size was known are on another scale.
        unknown = overall[self.model.finished(self.model.calendar.times)] == 0
        return replace(
            self,
            values=self.values / past,
            past=replace(self.past, scale=self.past.scale * past, new=self.past.new | unknown),
            coming=replace(self.coming, scale=self.coming.scale * coming),
        )


def demand_sums(sales: Sales, model: DriftModel, grid: Grid) -> Samples:
    """The demand over the horizon that starts in each period."""

    def sums(values: Floats) -> Floats:
        if model.horizon == 1:
            return values
        return grid.gather(grid.totals(grid.spread(values), model.horizon), values)

    if stock_outs.FLAG not in sales.extras:
        return Samples(sums(sales.demand), model, sales.contexts, None)
    # A sum that takes in an empty shelf is at least the other periods' sales, if there are any.
    informative = sums(np.where(np.isnan(sales.demand), np.nan, ~stock_outs.empty(sales))) > 0
    values = np.where(informative, sums(sales.demand), np.nan)
    censored = informative & (sums(stock_outs.sold_out(sales)) > 0)
    return Samples(values, model, sales.contexts, censored)


def built_in_errors(
    sales: Sales, sums: Samples, grid: Grid, targets: Ints, progress: Progress | None
) -> Errors:
    """Run the built-in forecast through the history, and on to the `targets`."""
    horizon = sums.model.horizon
    first_row, next_row = grid.rows(np.array([targets[0], next_period(sales)]))
    gap = max(int(first_row - next_row), 0)
    demand = sales.demand
    hidden = None
    if sums.censored is not None:
        demand = np.where(stock_outs.empty(sales), np.nan, demand)
        hidden = grid.spread(stock_outs.sold_out(sales))
    covariates = [grid.spread(column.values) for column in sales.covariates]
    made = auto.forecast(grid, grid.spread(demand), covariates, hidden, gap, horizon, progress)

    def outlook(times: Ints) -> Outlook:
        rows = np.minimum(grid.rows(times), grid.length - 1)
        return Outlook(
            made.values[rows].T.copy(),
            made.scales[rows].T.copy(),
            made.dormant[rows].T.copy(),
            made.new[rows].T.copy(),
        )

    return _errors(sums, gap, outlook(sales.calendar.times), outlook(targets), built_in=True)


def given_errors(sums: Samples, forecasts: Floats, targets: Ints) -> Errors:
    """The errors of the user's own `forecasts`, which are laid out like the sums.

    Their scale is √(forecast + a tenth of the mean forecast so far), as suits counts.
    """
    times = sums.model.calendar.times
    size = np.maximum(forecasts, 0)
    mean = np.nancumsum(size, axis=1) / np.maximum((~np.isnan(size)).cumsum(axis=1), 1)
    scales = np.sqrt(size + np.where(mean > 0, mean / 10, 1.0))
    never = np.zeros(forecasts.shape, bool)
    columns = np.minimum(np.searchsorted(times, targets), times.size - 1)
    known = np.where(times[columns] == targets, 1.0, np.nan)
    coming = Outlook(
        forecasts[:, columns] * known,
        scales[:, columns] * known,
        never[:, columns],
        never[:, columns],
    )
    return _errors(sums, 0, Outlook(forecasts, scales, never, never), coming, built_in=False)


def next_period(sales: Sales) -> int:
    """The time of the first period after the last demand."""
    return sales.calendar.after(sales.calendar.times[sales.observed[-1]])


def _errors(sums: Samples, gap: int, past: Outlook, coming: Outlook, built_in: bool) -> Errors:
    """`gap` periods lie between the last demand that a forecast saw and its first period."""
    model = replace(sums.model, stride=gap + sums.model.horizon, of_demand=False)
    values = (sums.values - past.forecast) / past.scale
    return Errors(values, model, sums.contexts, sums.censored, past, coming, built_in)
