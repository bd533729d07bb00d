"""Sales → forecast → errors and their dissimilarities → rule → order.

`order` runs this for one date and certifies the rules; `backtest` runs it for many.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats, Ints
from regret._results import Progress
from regret.design import MinimaxPolicy
from regret.planning import samples, sold_out
from regret.planning.drift_choice import choose_drifts
from regret.planning.error_choice import choose_for_errors
from regret.planning.forecasting.grid import Grid
from regret.planning.histories import Histories, histories, members
from regret.planning.recipes import QuickMinimax, Recipe, Serving
from regret.planning.samples import LEAST_ERRORS, Samples
from regret.planning.settings import AUTO, NONE, Settings
from regret.planning.terms import Terms, terms_of
from regret.policies import Policy, Rule
from regret.sales.forecasts import Forecasts
from regret.sales.items import Items
from regret.sales.matrix import Sales

Mask = NDArray[np.bool_]

_MIXED = (MinimaxPolicy, QuickMinimax)  # their rules mix two neighbouring thresholds
_LEAST_SAMPLES = 5  # with fewer, the drift must be given


@dataclass(frozen=True)
class Case:
    """All that the orders for the times `targets` rest on. Matrices have a column for each."""

    plain: Samples
    errors: Samples | None
    terms: Terms
    targets: Ints
    support: tuple[float, float] | None  # of the demand over the horizon
    sizes: Floats  # what turns a sample into the demand of that date's periods, if they are uneven
    whole: Mask
    stopped: Mask

    @property
    def products(self) -> list[str]:
        return self.plain.sales.products

    def select(self, rows: Ints) -> "Case":
        return replace(
            self,
            plain=self.plain.select(rows),
            errors=self.errors and self.errors.select(rows),
            terms=self.terms.select(rows),
            whole=self.whole[rows],
            stopped=self.stopped[rows],
        )


@dataclass(frozen=True)
class Method:
    """One way to order: a row of a backtest. Arrays have a value for each target."""

    policy: Policy
    drifts: Floats  # NaN where there is too little history to estimate one
    forecasting: Mask
    least_errors: int = 1  # a product with fewer is ordered for from its demand
    standard: bool = False  # whether a forecast's errors follow the few standard rules
    rounds: bool = False  # to whole units, where sales are whole
    serves: bool = True  # whether service levels choose their own policy


@dataclass(frozen=True)
class Situation:
    """Products with one goal, and what is known when their orders for one date are placed.

    Demand is `forecast` + `scale` × a sample, and the next sample lies between `low` and `high`.
    """

    rows: Ints
    recipe: Recipe
    samples: Samples
    past: Histories
    step: float  # the drift from one sample to the next
    low: Floats
    high: Floats
    forecast: Floats
    scale: Floats
    standard: bool

    def on_standard_rules(self) -> "Situation":
        return replace(self, past=self.past.standard(self.step, self.recipe.goal.q))

    def place(self, rule: Rule, rows: Ints) -> tuple[Floats, Any]:
        """The stock that `rule` wants for those of the products, and how hidden demand bears."""
        past, low, high = self.past.demand[rows, : rule.size], self.low[rows], self.high[rows]
        if self.samples.forecast is not None:
            past = past.clip(low[:, None], high[:, None])
        if self.past.hidden is None:
            orders, state = rule.orders(past, (low, high)), np.int8(sold_out.SEEN)
        else:
            hidden = self.past.hidden[rows, : rule.size]
            orders, state = sold_out.uncensored_orders(rule, past, hidden, low, high)  # type: ignore[assignment]
        return self.in_units(orders, rows), state

    def in_units(self, values: Floats, rows: Any = slice(None)) -> Floats:
        demand = self.forecast[rows] + self.scale[rows] * values
        # Undoing the scale must not leave a speck of stock where none is wanted.
        return np.where(np.abs(demand) < 1e-12 * np.abs(self.forecast[rows]), 0.0, demand)


def next_period(sales: Sales) -> int:
    return sales.calendar.after(sales.calendar.times[sales.observed[-1]])


def known_ahead(sales: Sales, first: int, horizon: int) -> tuple[Sales, list[str]]:
    """With only the covariates that are given before their demand, since the rest may be outcomes.

    Also the names of the others that are worth filling in: those begun, and the yes/no ones.
    """
    times = periods(sales, max(first, next_period(sales)), horizon)
    known, unknown = [], []
    for column in sales.covariates:
        given = np.isin(times, sales.calendar.times[~np.isnan(column.values).all(axis=0)])
        if given.all():
            known.append(column)
        elif given.any() or np.isin(np.nan_to_num(column.values), (0, 1)).all():
            unknown.append(column.name)
    return replace(sales, covariates=known), unknown


def prepare(
    sales: Sales,
    given: Forecasts | None,
    items: Items | None,
    settings: Settings,
    targets: Ints,
    progress: Progress | None,
) -> tuple[Case, list[str]]:
    """The case for the ascending `targets`, and notes on the items."""
    calendar, horizon = sales.calendar, settings.horizon
    if np.diff(calendar.positions(np.array([calendar.times[0], targets[-1]]))) < 0:
        raise ValueError(
            f"there is no demand in any comparable period before {calendar.label(targets[-1])}"
        )
    terms, notes = terms_of(settings, sales, items)
    unused = settings.forecast != AUTO and horizon == 1
    grid = Grid(calendar, 0) if unused else Grid.of(sales, targets[-1], horizon)
    plain, errors = samples.demand_samples(sales, settings, grid), None
    if given is not None:
        errors = samples.given_errors(plain, settings, given.values, targets)
    elif settings.forecast == AUTO:
        gap = max(int(np.diff(grid.rows(np.array([next_period(sales), targets[0]])))[0]), 0)
        errors = samples.auto_errors(sales, plain, settings, grid, targets, gap, progress)
    case = Case(
        plain,
        errors,
        terms,
        targets,
        settings.support and (settings.support[0], horizon * settings.support[1]),
        np.array([calendar.size(periods(sales, time, horizon)).mean() for time in targets]),
        samples.whole_so_far(sales, targets),
        np.column_stack([sales.stopped(time) for time in targets]),
    )
    return case, notes


def periods(sales: Sales, first: int, horizon: int) -> Ints:
    """The times of the open periods in the horizon that starts at `first`."""
    calendar, times = sales.calendar, [first]
    while len(times) < horizon:
        times.append(calendar.after(times[-1]))
    positions = calendar.positions(np.array(times))
    return np.array(times)[positions - positions[0] < horizon]


def estimated_drifts(case: Case, progress: Progress | None) -> Floats:
    """For ordering from demand itself."""
    plain, q = case.plain, float(np.median(case.terms.q))
    return choose_drifts(plain.sales, plain.likeness, q, case.support, case.targets, progress)


def default_method(case: Case, settings: Settings, plain_drifts: Any) -> Method:
    """What `order` does. `plain_drifts()` gives `estimated_drifts`, if they are needed."""
    count, policy = case.targets.size, settings.policy or MinimaxPolicy()
    forecasting = np.full(count, settings.forecast != NONE)
    drifts = np.full(count, np.nan if settings.drift is None else settings.drift)
    if case.errors is not None and settings.drift is None:
        q = float(np.median(case.terms.q))
        drifts, better = choose_for_errors(case.errors, case.plain, q, case.targets)
        if settings.forecast == AUTO and not settings.tailored:
            forecasting = better
    if settings.drift is None and not forecasting.all():
        estimated = plain_drifts()
        if settings.forecast == AUTO and np.isnan(estimated).any():  # keep the longest memory
            estimated = np.where(np.isnan(estimated) & _short_but_usable(case), drifts, estimated)
        drifts = np.where(forecasting, drifts, estimated)
    return Method(
        policy,
        drifts,
        forecasting,
        least_errors=LEAST_ERRORS if settings.forecast == AUTO else 0,
        standard=not settings.tailored,
        rounds=settings.forecast != NONE,
    )


def _short_but_usable(case: Case) -> Mask:
    counts = [case.plain.counts(*target)[0].max() for target in enumerate(case.targets)]
    return np.array(counts) >= _LEAST_SAMPLES


def situations(case: Case, method: Method, index: int) -> Iterator[Situation]:
    """For order `index`, of all the case's products, which must each have a past."""
    target, count = int(case.targets[index]), len(case.products)
    forecasting, forecast = bool(method.forecasting[index]), np.zeros(count, bool)
    if forecasting and case.errors is not None:
        errors, hidden = case.errors.counts(index, target)
        # A forecast of sales that mostly sold out is a forecast of the stock.
        trusted = (errors >= method.least_errors) & (2 * hidden <= errors)
        forecast = trusted if method.least_errors else ~forecast
    standard = forecasting and method.standard
    for key, rows in members(2 * case.terms.goal + forecast):
        goal, part = case.terms.goals[key // 2], case.select(rows)
        policy = Serving() if goal.serves and method.serves else method.policy
        if standard and type(policy) is MinimaxPolicy:
            policy = QuickMinimax()
        recipe = Recipe(policy, goal, single=method.rounds and isinstance(policy, _MIXED))
        chosen = samples_for(part, method, index, bool(key % 2))
        drift, size = float(method.drifts[index]), case.sizes[index]
        past = histories(chosen.usable(index, target), chosen.likeness, target, drift)
        step = chosen.likeness.per_sample(drift)
        if standard:
            past = past.evenly_spaced(step)
        low, high, centre, scale = _units(part, chosen, past, index)
        yield Situation(
            rows, recipe, chosen, past, step, low, high, centre * size, scale * size, standard
        )


def samples_for(case: Case, method: Method, index: int, on_errors: bool) -> Samples:
    if on_errors and case.errors:
        return case.errors
    # The errors' drift has a long memory, which must not reach back to before a launch.
    beside_forecasts = method.forecasting[index]
    return case.plain.since_launch(case.targets[index]) if beside_forecasts else case.plain


def _units(
    case: Case, chosen: Samples, past: Histories, index: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """The samples' support, and the forecast and scale that turn a sample into demand."""
    zeros = np.zeros(len(case.products))
    if chosen.forecast is None or chosen.scale is None:
        low, high = case.support or (0.0, past.ceilings())
        return zeros + low, zeros + high, zeros, zeros + 1
    forecast, scale = chosen.forecast[:, index], chosen.scale[:, index]
    if case.support:
        return *((end - forecast) / scale for end in case.support), forecast, scale  # type: ignore[return-value]
    sales, times = case.plain.sales, case.plain.sales.calendar.times
    finished = sales.calendar.positions(times) + case.plain.likeness.stride
    known = np.searchsorted(finished, sales.calendar.positions(case.targets)[index], "right")
    ceiling = replace(past, demand=sales.demand[:, :known]).ceilings()
    return *samples.error_range(past, forecast, scale, ceiling), forecast, scale


def rounded(case: Case, method: Method, index: int, levels: Floats) -> tuple[Floats, Mask]:
    """The levels in whole units where that is wanted, and which products those are."""
    whole = case.whole[:, index] & method.rounds
    return np.where(whole, np.floor(levels + 0.5), levels), whole
