"""Each product's terms: what a miss costs, what is in stock, and which quantities can be bought."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import logit

from regret._checks import Floats, Ints
from regret.planning.histories import members
from regret.planning.settings import Settings
from regret.sales.items import Items
from regret.sales.matrix import Sales

MAX_GOALS = 32  # past this many critical ratios, near ones share a rule
_BAND = 0.125  # of log-odds
_CRUMB = 1e-9  # of a pack: a rounding error, which must not cost a whole one


@dataclass(frozen=True)
class Goal:
    """Products that follow a rule for the critical ratio `q`; their own span `least` to `most`."""

    q: float
    least: float
    most: float
    serves: bool = False  # q is a service level to be guaranteed


@dataclass(frozen=True)
class Terms:
    """A value a product, but for `goals`."""

    q: Floats
    underage: Floats
    overage: Floats
    stock: Floats  # on hand and on order
    pack: Floats  # NaN where any amount can be bought
    minimum: Floats
    goal: Ints
    goals: list[Goal]

    def select(self, rows: Ints) -> "Terms":
        names = [field.name for field in fields(self) if field.name != "goals"]
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def quantities(self, levels: Floats, whole: np.ndarray) -> tuple[Floats, Floats]:
        """What to buy to bring stock up to `levels`, and the most that rounding adds to the regret.

        Of the two nearest quantities that can be bought, this takes the one whose miss can cost
        less: at most underage × overage / (underage + overage) times their distance. A service
        level is kept by rounding up.
        """
        need = np.maximum(levels - self.stock, 0.0)
        pack = np.where(np.isnan(self.pack) & whole, 1.0, self.pack)
        least = np.fmax(self.minimum, np.ceil(np.fmax(self.minimum / pack - _CRUMB, 1)) * pack)
        up = np.fmax(np.where(np.isnan(pack), need, np.ceil(need / pack - _CRUMB) * pack), least)
        down = np.where(np.isnan(pack), need, np.floor(need / pack + _CRUMB) * pack)
        down = np.where(down < least * (1 - _CRUMB), 0.0, down)
        serves = np.array([goal.serves for goal in self.goals])[self.goal]
        cheaper = self.underage * (need - down) <= self.overage * (up - need)
        bought = np.where(np.where(serves, need <= down, cheaper), down, up)
        exact = whole & (least == 1) & (pack == 1) & (self.stock % 1 == 0)
        step = np.where(exact, 0.0, np.nan_to_num(least))
        return bought, step * self.overage * np.where(serves, 1.0, self.q)


def terms_of(settings: Settings, sales: Sales, items: Items | None) -> tuple[Terms, list[str]]:
    """An item's own costs or service level come before those given for all; and notes."""
    blank = np.full(len(sales.products), np.nan)
    if items is None:
        items = Items(
            blank, blank, blank, np.zeros(blank.size), np.zeros(blank.size), blank, blank, []
        )
    problem, underage, overage = settings.problem, items.underage, items.overage
    priced = ~(np.isnan(underage) & np.isnan(overage))
    level = np.where(np.isnan(items.service) & ~priced, settings.service or np.nan, items.service)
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
        q[~priced & ~serves] = problem.q
    for index in np.flatnonzero(~((q > 0) & (q < 1)))[:1]:
        fault = (
            "no underage and overage, or service level" if np.isnan(q[index]) else "absurd costs"
        )
        raise ValueError(
            f"the items give {fault} for {sales.products[index]!r}; mend its row, or give "
            "--underage and --overage for the products without"
        )
    if serves.any() and settings.policy is not None:
        raise ValueError("the items give service levels, which choose the policy; drop --policy")
    stock = items.on_hand + items.on_order
    terms = Terms(q, underage, overage, stock, items.pack, items.minimum, *_goals(q, serves))
    return terms, items.notes


def _goals(q: Floats, serves: np.ndarray) -> tuple[Ints, list[Goal]]:
    kinds = q if np.unique(q).size <= MAX_GOALS else np.round(logit(q) / _BAND)
    goal = np.unique(2 * np.unique(kinds, return_inverse=True)[1] + serves, return_inverse=True)[1]
    goals = []
    for _, rows in members(goal):
        least, most, serving = float(q[rows].min()), float(q[rows].max()), bool(serves[rows[0]])
        goals.append(Goal(most if serving else (least + most) / 2, least, most, serving))
    return goal, goals
