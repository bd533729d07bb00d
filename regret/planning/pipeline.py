"""The steps from sales to orders, which `order` takes for one date and `backtest` for many.

    forecasting/    1. forecast each period from the earlier ones
    errors.py       2. take the scaled errors, or else the demand, as samples
    histories.py    3. give each sample its dissimilarity, at the drift that drift.py estimates
    rules.py        4. make a rule for a product's own samples; or pooling.py, for many products'
    promises.py     5. place the orders, and say what is proved of them; doubts.py tests the proof's
                       assumption, and replay.py places the orders of a backtest

This file joins them: a `Case` is what is known, and a `Method` is how to order from it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from regret._checks import Floats, Ints, Mask
from regret._results import Progress
from regret.design import MinimaxPolicy
from regret.design.designed import QuickMinimax
from regret.planning import drift, errors, pooling, stock_outs
from regret.planning.errors import Errors, next_period
from regret.planning.forecasting.grid import Grid
from regret.planning.forecasting.scales import MEAN_ABSOLUTE
from regret.planning.histories import DriftModel, Histories, Samples, ceilings, members
from regret.planning.pooling import Pool, Pooling
from regret.planning.rules import Aim, ServiceOrLargest
from regret.planning.settings import AUTO, Settings
from regret.planning.terms import Terms
from regret.policies import Policy, Rule
from regret.sales.matrix import Sales

_LEAST_COMPANY = 500  # products that are forecast together, if the file has them


@dataclass(frozen=True)
class Case:
    """All that the orders for the times `targets` rest on.

    The last four have a row a product and a column a target.
    """

    sums: Samples
    errors: Errors | None
    terms: Terms
    targets: Ints
    support: tuple[float, float] | None  # of the demand over the horizon
    sizes: Floats  # for each target, the length of its periods where the calendar's are uneven
    whole: Mask  # all earlier sales were whole units
    stopped: Mask  # it is no longer sold
    pooled: Mask  # it takes a safety factor from many products' errors
    sold_out: Mask  # a stock-out has cut some of its samples short

    def __len__(self) -> int:
        return len(self.whole)

    def select(self, rows: Ints) -> "Case":
        if rows.size == len(self):
            return self
        return replace(
            self,
            sums=self.sums.select(rows),
            errors=self.errors and self.errors.select(rows),
            terms=self.terms.select(rows),
            whole=self.whole[rows],
            stopped=self.stopped[rows],
            pooled=self.pooled[rows],
            sold_out=self.sold_out[rows],
        )

    def pooling(self) -> Pooling | None:
        """The errors of all these products, if any of them pools."""
        if self.errors is None or not self.pooled.any():
            return None
        return Pooling(self.errors, self.terms, self.targets, self.pooled)

    def can_order(self, index: int) -> Mask:
        """The products that have enough of a past for order number `index`."""
        target = int(self.targets[index])
        if self.errors is None:
            return self.sums.counts(target) > 0
        forecast = ~np.isnan(self.errors.coming.forecast[:, index])
        if self.errors.built_in:
            return forecast
        return forecast & ((self.errors.counts(target) > 0) | self.pooled[:, index])

    def rounded(self, index: int, levels: Floats) -> Floats:
        """In whole units for the products that sell in them."""
        return np.where(self.whole[:, index], np.floor(levels + 0.5), levels)

    def first_guess(self, index: int) -> Floats:
        """The stock for a product with no error yet: as if its errors were normal."""
        assert self.errors is not None
        deviation = 1 / MEAN_ABSOLUTE  # in scales
        expects_demand = self.errors.coming.forecast[:, index] > 0
        return self.level(self.errors, index, deviation * ndtri(self.terms.q) * expects_demand)

    def level(self, errors: Errors, index: int, factor: Any, rows: Any = slice(None)) -> Floats:
        """The forecast plus `factor` scales, within the support."""
        coming = errors.coming
        level = coming.forecast[rows, index] + factor * coming.scale[rows, index]
        return (level * self.sizes[index]).clip(*(self.support or (0, np.inf)))

    def pooled_level(self, shared: Pooling, pool: Pool, index: int) -> Floats:
        level = self.level(shared.errors, index, pool.factor, pool.rows)
        if not pool.unseen:
            return level
        return level.clip(*(limit[pool.rows] for limit in self.lower_limits(index)))

    def lower_limits(self, index: int) -> tuple[Floats, Floats]:
        """The least and the most to order where the quantile lies above all that was seen.

        The built-in forecast has guessed at the hidden demand, but a lower limit must rest on what
        was sold. So it is no more than the largest sale, and no less than the last that sold out.
        """
        end = self.sums.model.finished(self.targets[index])
        built_in = self.errors is not None and self.errors.built_in
        if self.errors is None or not built_in or self.sums.censored is None or not end:
            return np.zeros(len(self)), np.full(len(self), np.inf)
        sales = self.sums.values[:, :end] * self.sizes[index]
        censored = self.sums.censored[:, :end]
        latest = end - 1 - censored[:, ::-1].argmax(axis=1)
        least = np.where(censored.any(axis=1), sales[np.arange(len(self)), latest], 0.0)
        forecast = self.errors.coming.forecast[:, index] * self.sizes[index]
        return np.minimum(least, forecast), np.fmax.reduce(sales, axis=1, initial=0.0)


@dataclass(frozen=True)
class Method:
    """One way to order: a row of a backtest."""

    policy: Policy
    drifts: Floats  # for each target
    forecasts: bool = False  # whether it orders from a forecast's errors, and in whole units
    on_lines: bool = False  # whether histories follow the few rules of `rules.lines_above`
    serves: bool = True  # whether service levels choose their own policy


@dataclass(frozen=True)
class Batch:
    """Products that follow one policy, and what is known when their orders for a date are placed.

    Demand is `forecast` + `scale` × a sample, and the next sample lies between `low` and `high`.
    """

    rows: Ints
    aim: Aim
    past: Histories
    step: float  # the dissimilarity from one sample to the next, if none is missing
    low: Floats
    high: Floats
    forecast: Floats
    scale: Floats
    least: Floats  # these two are `Case.lower_limits`
    most: Floats

    def place(self, rule: Rule, some: Ints) -> tuple[Floats, Mask]:
        """The stock that `rule` wants for `some` of the products, and which are lower limits."""
        low = self.low[some]
        high = self.high[some]
        samples = self.past.values[some, : rule.size].clip(low[:, None], high[:, None])
        if self.past.censored is None:
            orders = rule.orders(samples, (low, high))
            unseen = np.zeros(some.size, bool)
        else:
            censored = self.past.censored[some, : rule.size]
            orders, unseen = stock_outs.estimated_orders(rule, samples, censored, (low, high))
        levels = self.in_units(orders, some)
        return np.where(unseen, levels.clip(self.least[some], self.most[some]), levels), unseen

    def in_units(self, samples: Floats, some: Any = slice(None)) -> Floats:
        demand = self.forecast[some] + self.scale[some] * samples
        # Undoing the scale must not leave a speck of stock where none is wanted.
        return np.where(np.abs(demand) < 1e-12 * np.abs(self.forecast[some]), 0.0, demand)


def by_horizon(terms: Terms, horizon: int) -> Iterator[tuple[int, Ints, Ints]]:
    """Each horizon, the products to forecast over it, and those of them to order for.

    A product's horizon is its lead time plus `horizon`. Products learn from each other, so a few
    with a lead time of their own are forecast in the company of others. The commonest comes first.
    """
    count = terms.lead_time.size
    others = np.arange(0, count, max(1, count // _LEAST_COMPANY))
    for lead_time, rows in sorted(members(terms.lead_time), key=lambda group: -group[1].size):
        company = rows if rows.size >= _LEAST_COMPANY else np.union1d(rows, others)
        yield horizon + lead_time, company, np.searchsorted(company, rows)


def known_ahead(sales: Sales, settings: Settings, first: int) -> tuple[Sales, list[str]]:
    """With only the covariates that are given for the coming horizon; and the others' names.

    One that is filled in only after its demand may be an outcome, such as the leftovers.
    """
    times = DriftModel.of(sales.calendar, settings).periods(max(first, next_period(sales)))
    known = []
    unknown = []
    for column in sales.covariates:
        given = sales.calendar.times[~np.isnan(column.values).all(axis=0)]
        if np.isin(times, given).all():
            known.append(column)
        else:
            unknown.append(column.name)
    return replace(sales, covariates=known), unknown


def prepare(
    sales: Sales,
    forecasts: Floats | None,
    terms: Terms,
    settings: Settings,
    targets: Ints,
    progress: Progress | None = None,
) -> Case:
    """Steps 1 and 2, for the ascending `targets`. `forecasts` are the user's own, if any."""
    calendar = sales.calendar
    horizon = settings.horizon
    if calendar.positions(targets[-1]) < calendar.positions(calendar.times[0]):
        raise ValueError(
            f"there is no demand in any comparable period before {calendar.label(targets[-1])}"
        )
    needs_grid = settings.forecast == AUTO or horizon > 1
    grid = Grid.of(sales, targets[-1], horizon) if needs_grid else Grid(calendar, 0)
    model = DriftModel.of(calendar, settings)
    sums = errors.demand_sums(sales, model, grid)
    made = None
    if forecasts is not None:
        made = errors.given_errors(sums, forecasts, targets)
    elif settings.forecast == AUTO:
        made = errors.built_in_errors(sales, sums, grid, targets, progress)

    pooled = np.full((len(sales.products), targets.size), settings.pool is True)
    if settings.pool is None and made is not None:
        pooled = pooling.pays(made, terms, targets)
    on_sale = sales
    if sums.censored is not None:  # an empty shelf is no sign that a product has been given up
        on_sale = replace(sales, demand=sales.demand + stock_outs.empty(sales))
    return Case(
        sums,
        made,
        terms,
        targets,
        support=settings.support and (settings.support[0], horizon * settings.support[1]),
        sizes=np.array([calendar.size(model.periods(time)).mean() for time in targets]),
        whole=_whole_so_far(sales, targets) & (made is not None),
        stopped=np.column_stack([on_sale.stopped(time) for time in targets]),
        pooled=pooled,
        sold_out=stock_outs.ever_sold_out(sums, targets),
    )


def drifts_of_demand(case: Case, progress: Progress | None) -> tuple[Floats, Mask]:
    """The estimates for ordering from demand itself, and which of them could be validated."""
    q = float(np.median(case.terms.q))
    return drift.of_demand(case.sums, q, case.support, case.targets, progress)


def default_method(case: Case, settings: Settings, of_demand: Floats | None) -> Method:
    """What `order` does. `of_demand` is needed if there is neither a forecast nor a drift."""
    if settings.drift is not None:
        drifts = np.full(case.targets.size, settings.drift)
    elif case.errors is not None:
        drifts = drift.of_errors(case.errors, float(np.median(case.terms.q)), case.targets)
    else:
        assert of_demand is not None
        drifts = of_demand
    forecasts = case.errors is not None
    on_lines = forecasts and not settings.weighs_the_past
    policy = QuickMinimax() if on_lines else settings.policy or MinimaxPolicy()
    return Method(policy, drifts, forecasts, on_lines)


def batches(case: Case, method: Method, index: int, wanted: Mask) -> Iterator[Batch]:
    """Step 3 for order number `index`, of those `wanted` products that have any sample."""
    target = int(case.targets[index])
    drift = float(method.drifts[index])
    wanted_rows = np.flatnonzero(wanted)
    for number, some in members(case.terms.goal[wanted_rows]):
        rows = wanted_rows[some]
        goal = case.terms.goals[number]
        part = case.select(rows)
        samples = part.errors if method.forecasts and part.errors else part.sums
        past = Histories.of(samples.usable(index, target), target, drift)
        units = _units(part, samples, past, index)
        units += (part if method.forecasts else replace(part, errors=None)).lower_limits(index)
        if not past.lengths.all():
            kept = np.flatnonzero(past.counts)
            rows = rows[kept]
            past = past.select(kept)
            units = [values[kept] for values in units]
        if rows.size:
            policy = ServiceOrLargest() if goal.serves and method.serves else method.policy
            aim = Aim(policy, goal, method.forecasts)
            yield Batch(rows, aim, past, samples.model.per_sample(drift), *units)


def _units(case: Case, samples: Samples, past: Histories, index: int) -> list[Floats]:
    """The ends of the samples' support, and the forecast and scale that make demand of one."""
    zeros = np.zeros(len(case))
    size = case.sizes[index]
    low: Floats | float
    high: Floats | float
    if not isinstance(samples, Errors):
        low, high = case.support or (0.0, ceilings(past.values))
        return [zeros + low, zeros + high, zeros, zeros + size]
    forecast = samples.coming.forecast[:, index]
    scale = samples.coming.scale[:, index]
    if case.support:
        low, high = ((end - forecast) / scale for end in case.support)
    else:
        known = case.sums.values[:, : case.sums.model.finished(case.targets[index])]
        low, high = samples.support(past, index, ceilings(known))
    return [zeros + low, zeros + high, forecast * size, scale * size]


def _whole_so_far(sales: Sales, targets: Ints) -> Mask:
    times = sales.calendar.times
    demand = sales.demand * sales.calendar.size(times)
    broken = np.abs(demand - np.rint(demand)) > 1e-6
    first = np.where(broken.any(axis=1), times[broken.argmax(axis=1)], np.inf)
    return first[:, None] >= targets
