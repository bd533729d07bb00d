"""Each product's terms: what a miss costs, what is in stock, and how and when it can be bought.

Rounding to what can be bought keeps a guarantee. Whatever the demand, one unit less stock costs at
most the underage more, and one unit more at most the overage. That holds below zero too, where a
unit that stays owed is a unit short. So of two quantities a `step` apart that lie either side of
the need, one costs at most step × underage × overage / (underage + overage) more than the need.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import logit

from regret._checks import Floats, Ints, Mask
from regret.planning.histories import members
from regret.planning.settings import MAX_HORIZON, Settings
from regret.sales.items import Items, Salvage, Texts
from regret.sales.matrix import Failure, Sales, none_left
from regret.sales.time.calendar import DAYS, Calendar
from regret.tables import names

MAX_GOALS = 32  # past this many critical ratios, near ones share a rule
_BAND = 0.125  # of log-odds
_ROUNDING = 1e-9  # of a pack or a period: an error this small must not cost a whole one
_MONTH_SLACK = 0.75  # in days: so that 31 days are one month, and 92 days a quarter
# A fault in one of these costs a product its order only if its two costs depend on it.
_OPTIONAL = ("price", "cost", "salvage", "supplier")
_ASK_SALVAGE = (
    "price and cost do not say what a unit left over is worth. Give --salvage 0 if it is thrown "
    "away; if it keeps, give its cost less that of holding it until the next order, such as "
    "--salvage 98%; or add a column 'salvage'"
)

Errors = dict[int, str]  # by product: why it gets no order


@dataclass(frozen=True)
class Goal:
    """Products that follow a rule for the critical ratio `q`; their own span `least` to `most`."""

    q: float
    least: float
    most: float
    serves: bool = False  # q is a service level to be guaranteed


@dataclass(frozen=True)
class Terms:
    """A value a product, but for `goals`. A product with an `error` has placeholder numbers."""

    q: Floats
    underage: Floats
    overage: Floats
    on_hand: Floats  # below 0 where units are owed
    on_order: Floats
    pack: Floats  # NaN where any amount can be bought
    minimum: Floats
    lead_time: Ints  # in whole periods
    unit_cost: Floats  # NaN where it is not known
    supplier: Texts
    error: Texts  # None, or why the product gets no order
    goal: Ints
    goals: list[Goal]

    @property
    def stock(self) -> Floats:
        return self.on_hand + self.on_order

    @property
    def serves(self) -> Mask:
        """The products whose `q` is a service level to be guaranteed."""
        return np.array([goal.serves for goal in self.goals])[self.goal]

    def select(self, rows: Ints) -> "Terms":
        arrays = [field.name for field in fields(self) if field.name != "goals"]
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    def quantities(self, levels: Floats, whole: Mask) -> tuple[Floats, Floats]:
        """What to buy to bring stock up to `levels`, and the most that rounding adds to the regret.

        Of the two nearest quantities that can be bought, this takes the one whose miss can cost
        less. A service level is kept by rounding up.
        """
        need = np.maximum(levels - self.stock, 0.0)
        pack = np.where(np.isnan(self.pack) & whole, 1.0, self.pack)
        divisible = np.isnan(pack)
        fewest_packs = np.ceil(np.fmax(self.minimum / pack - _ROUNDING, 1))
        least = np.fmax(self.minimum, fewest_packs * pack)
        up = np.fmax(np.where(divisible, need, np.ceil(need / pack - _ROUNDING) * pack), least)
        down = np.where(divisible, need, np.floor(need / pack + _ROUNDING) * pack)
        down = np.where(down < least * (1 - _ROUNDING), 0.0, down)
        serves = self.serves
        down_is_cheaper = self.underage * (need - down) <= self.overage * (up - need)
        bought = np.where(np.where(serves, need <= down, down_is_cheaper), down, up)
        exact = whole & (least == 1) & (pack == 1) & (self.stock % 1 == 0)
        step = np.where(exact, 0.0, np.nan_to_num(least))
        return bought, step * self.overage * np.where(serves, 1.0, self.q)


@dataclass(frozen=True)
class _Costs:
    """NaN where they are not known yet. Where a product `serves`, `q` is its service level."""

    q: Floats
    underage: Floats
    overage: Floats
    serves: Mask


def terms_of(settings: Settings, sales: Sales, items: Items | None) -> tuple[Terms, list[str]]:
    """Every product's terms, and notes on them. If no product is left, the first error is raised.

    An item's own costs or service level come first, then those given for all, then its prices.
    """
    count = len(sales.products)
    if items is None:
        items = Items.blank(count)
    errors: Errors = {}
    for field, faults in items.faults.items():
        if field not in _OPTIONAL:
            errors = faults | errors
    stated = _stated_costs(settings, items)
    if stated.serves.any() and settings.policy is not None:
        raise ValueError("the items give service levels, which choose the policy; drop --policy")
    costs = _with_prices(stated, items, settings.salvage, errors)
    for row in np.flatnonzero(~((costs.q > 0) & (costs.q < 1))).tolist():
        errors.setdefault(row, _no_costs(sales.products[row], np.isnan(costs.q[row])))
    lead_time, lead_notes = _lead_times(items, sales.calendar, settings.horizon, errors)
    if len(errors) == count:
        raise none_left([Failure(sales.products[row], errors[row]) for row in range(count)])

    error = np.array([errors.get(row) for row in range(count)], object)
    failed = np.isin(np.arange(count), list(errors))
    source = np.where(failed, np.argmin(failed), np.arange(count))  # of each product's numbers
    goal, goals = _goals(costs.q[source], costs.serves[source])
    terms = Terms(
        q=costs.q[source],
        underage=costs.underage[source],
        overage=costs.overage[source],
        on_hand=items.on_hand,
        on_order=items.on_order,
        pack=items.pack,
        minimum=items.minimum,
        lead_time=lead_time[source].astype(np.int64),
        unit_cost=items.cost,
        supplier=items.supplier,
        error=error,
        goal=goal,
        goals=goals,
    )
    notes = [
        *items.notes,
        *lead_notes,
        *_notes_on_prices(stated, items, settings.salvage),
        *_notes_on_rows(items, sales.products, errors),
    ]
    return terms, notes


def _stated_costs(settings: Settings, items: Items) -> _Costs:
    """From the costs and service levels that the items and the settings state as such."""
    problem = settings.problem
    underage = items.underage
    overage = items.overage
    has_own = ~(np.isnan(underage) & np.isnan(overage))
    level = np.where(np.isnan(items.service) & ~has_own, settings.service or np.nan, items.service)
    serves = ~np.isnan(level)
    if problem is not None and settings.service is None:
        underage = np.where(np.isnan(underage) & ~serves, problem.underage, underage)
        overage = np.where(np.isnan(overage) & ~serves, problem.overage, overage)
    elif problem is not None:  # one cost alone only prices the service level given for all
        level = np.where(np.isnan(underage + overage) & ~serves, problem.q, level)
        serves = ~np.isnan(level)
    # A service level implies the ratio of the costs; with neither given, they add up to 1.
    total = np.nan_to_num(np.fmax(underage / level, overage / (1 - level)), nan=1.0)
    underage = np.where(serves, total * level, underage)
    overage = np.where(serves, total * (1 - level), overage)
    q = np.where(serves, level, underage / (underage + overage))
    if problem is not None:
        q[~has_own & ~serves] = problem.q
    return _Costs(q, underage, overage, serves)


def _with_prices(stated: _Costs, items: Items, for_all: Salvage | None, errors: Errors) -> _Costs:
    """Fill in what is not stated: underage = price − cost, and overage = cost − salvage."""
    no_underage = np.isnan(stated.underage)
    no_overage = np.isnan(stated.overage)
    needed = {"price": no_underage, "cost": no_underage | no_overage, "salvage": no_overage}
    for field, where in needed.items():
        for row, fault in items.faults.get(field, {}).items():
            if where[row]:
                errors.setdefault(row, fault)
    price = items.price
    cost = items.cost
    salvage = np.fmax(items.salvage, items.salvage_share * cost)
    if for_all is not None:
        usual = np.fmax(for_all.amount, for_all.share * cost)
        salvage = np.where(np.isnan(salvage), usual, salvage)
    for row in np.flatnonzero(no_underage & (price <= cost)).tolist():
        fault = f"the price of {price[row]:g} is not above the cost of {cost[row]:g}"
        errors.setdefault(row, f"{fault}, so no sale pays; mend it, or give an underage")
    for row in np.flatnonzero(no_overage & (cost == 0) & ~(salvage < 0)).tolist():
        errors.setdefault(row, "at a cost of 0 no order is too large; mend it, or give an overage")
    for row in np.flatnonzero(no_overage & (salvage >= cost)).tolist():
        fault = f"the salvage value of {salvage[row]:g} is not below the cost of {cost[row]:g}"
        errors.setdefault(row, f"{fault}; give a smaller one, or a share of the cost such as 90%")
    underage = np.where(no_underage & (price > cost), price - cost, stated.underage)
    overage = np.where(no_overage & (salvage < cost), cost - salvage, stated.overage)
    for row in np.flatnonzero(np.isnan(overage) & ~np.isnan(underage + cost)).tolist():
        errors.setdefault(row, _ASK_SALVAGE)
    q = np.where(np.isnan(stated.q), underage / (underage + overage), stated.q)
    return _Costs(q, underage, overage, stated.serves)


def _no_costs(product: str, missing: bool) -> str:
    fault = "no underage and overage, price and cost, or service level"
    return (
        f"the items give {fault if missing else 'absurd costs'} for {product!r}; mend its row, or "
        "give --underage and --overage, or --service, for the products without"
    )


def _lead_times(
    items: Items, calendar: Calendar, horizon: int, errors: Errors
) -> tuple[Floats, list[str]]:
    """In periods, rounded up; and a note if that changed any."""
    periods = items.lead_time
    in_days = items.lead_days > 0
    if calendar.periods_a_year is None:
        fault = "its lead time has a unit, but the sales have no dates; give it in periods"
        for row in np.flatnonzero(in_days).tolist():
            errors.setdefault(row, fault)
    else:
        length = DAYS["year"] / calendar.periods_a_year
        exact = items.lead_days / length
        nearest = np.maximum(np.rint(exact), 1)
        is_near = (calendar.tick == "month") & (np.abs(exact - nearest) * length <= _MONTH_SLACK)
        periods = np.where(in_days, np.where(is_near, nearest, exact), periods)
    periods = np.nan_to_num(periods)
    whole = np.ceil(periods - _ROUNDING)
    for row in np.flatnonzero(whole + horizon > MAX_HORIZON).tolist():
        errors.setdefault(
            row,
            f"its lead time and --horizon come to {whole[row] + horizon:,.0f} periods, above the "
            f"limit of {MAX_HORIZON}",
        )
    if (whole > periods + _ROUNDING).any():
        period = calendar.name(calendar.step)
        return whole, [f"Lead times are rounded up to whole periods of the sales ({period})."]
    return whole, []


def _notes_on_prices(stated: _Costs, items: Items, for_all: Salvage | None) -> list[str]:
    """What the prices were used for, and which were not."""
    has_cost = ~np.isnan(items.cost)
    used = {
        "price": (np.isnan(stated.underage) & has_cost).any(),
        "salvage": (np.isnan(stated.overage) & has_cost).any(),
    }
    meanings = {
        "price": "a unit short costs its price less its cost",
        "salvage": "a unit left over costs its cost less its salvage value",
    }
    notes = []
    if said := [meanings[field] for field in used if used[field]]:
        notes.append(f"Where no such cost is given, {', and '.join(said)}.")
    unused = [items.titles[field] for field in used if field in items.titles and not used[field]]
    if for_all is not None and not used["salvage"]:
        unused.append("--salvage")
    if unused:
        reason = "other costs or a service level come first"
        if not has_cost.any():
            reason = "the items give no cost of a unit"
        notes.append(f"Not used, since {reason}: {names.listed(unused)}.")
    return notes


def _notes_on_rows(items: Items, products: list[str], errors: Errors) -> list[str]:
    notes = []
    for field in ("cost", "supplier"):
        faults = {
            row: text for row, text in items.faults.get(field, {}).items() if row not in errors
        }
        if faults:
            which = names.listed([products[row] for row in faults], 3)
            notes.append(f"No {field} is shown for {which}: {next(iter(faults.values()))}.")
    if owing := [products[row] for row in np.flatnonzero(items.on_hand < 0)]:
        notes.append(f"Stock below 0 is read as units owed: {names.listed(owing, 3)}.")
    return notes


def _goals(q: Floats, serves: Mask) -> tuple[Ints, list[Goal]]:
    ratios = q if np.unique(q).size <= MAX_GOALS else np.round(logit(q) / _BAND)
    ratio = np.unique(ratios, return_inverse=True)[1]
    goal = np.unique(2 * ratio + serves, return_inverse=True)[1]
    goals = []
    for _, rows in members(goal):
        least = float(q[rows].min())
        most = float(q[rows].max())
        serving = bool(serves[rows[0]])
        goals.append(Goal(most if serving else (least + most) / 2, least, most, serving))
    return goal, goals
