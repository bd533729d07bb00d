"""The next order for every product, each with its guarantee."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regret import _checks
from regret._checks import Floats
from regret._results import Progress, stage
from regret._workers import workers
from regret.design import MinimaxPolicy
from regret.planning import wording
from regret.planning.costs import Support, check_costs
from regret.planning.designs import assign
from regret.planning.drift_choice import choose_drifts
from regret.planning.histories import Histories, Likeness, comparable, histories
from regret.policies import ERM, Policy
from regret.policies.base import check_policy
from regret.problem import Newsvendor
from regret.sales.loading import load_sales
from regret.sales.matrix import Failure, Sales, none_left
from regret.sales.options import Reading, check_context
from regret.tables.writing import write_table
from regret.tails.base import EPS


@dataclass(frozen=True, eq=False)
class OrderPlan:
    """One row of `orders` a product. `lower` and `upper` hold its worst-case regret, in money.

    They are certified under `assumptions`. If the drift or the ceiling came from the data, they
    are `conditional` on that choice having been right, and made in advance.
    """

    orders: pd.DataFrame
    failures: list[Failure]
    date: str
    period: str
    policy: Policy
    drift: float
    drift_unit: str
    drift_estimated: bool
    ceiling_from_data: bool
    conditional: bool
    assumptions: list[str]
    columns: str
    notes: list[str]
    _source: Any = None

    def __repr__(self) -> str:
        kind = "conditional" if self.conditional else "certified"
        shown = self.orders[["series", "order", "samples_used", "upper"]]
        shown = shown.assign(upper=shown["upper"].map(wording.at_most))
        drift = f"{'estimated ' * self.drift_estimated}drift {self.drift:g} per {self.drift_unit}"
        failed = [f"no order for {f.series!r}: {f.error}" for f in self.failures[:5]]
        title = f"OrderPlan(for {self.date}, {drift}, {kind}; see .assumptions and .notes)"
        return "\n".join([title, shown.to_string(index=False, max_rows=20), *failed])

    def describe_as_json(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if name != "_source"}
        return {**fields, "orders": self.orders.to_dict("records")}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write CSV, TSV, xlsx or Parquet. A product with no order has a row that says why."""
        facts = ("date", "drift", "drift_unit", "drift_estimated", "ceiling_from_data")
        table = self.orders.assign(**{name: getattr(self, name) for name in facts})
        table = table.astype({"samples_used": "Int64", "samples": "Int64"})
        if self.failures:
            table = pd.concat([table, pd.DataFrame(map(vars, self.failures))], ignore_index=True)
        write_table(table, path, [*self.assumptions, *self.notes], self._source)


def order(
    sales: Any,
    *,
    underage: float | None = None,
    overage: float | None = None,
    q: float | None = None,
    support: Support = None,
    drift: float | None = None,
    per: str | None = None,
    same: str | None = None,
    context: Mapping[str, float] | None = None,
    policy: Policy | None = None,
    for_date: Any = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> OrderPlan:
    """Order for the next period, from a DataFrame or a file of past sales.

    `drift` bounds how far the chance of any demand level moves `per` "day", "week", ...; if None
    it is estimated. `support` is a ceiling on demand, or a pair (low, high). `same="weekday"`
    uses like days only, and `context={"rain": 0.01}` adds that much dissimilarity for each unit
    of difference. `policy` is minimax by default. The other keywords are the fields of `Reading`,
    such as `date`, `demand` and `by`. Where a message names a flag, use the keyword of that name.
    """
    problem, support = check_costs(q, underage, overage, support)
    policy = MinimaxPolicy() if policy is None else check_policy(policy)
    drift = None if drift is None else _checks.non_negative(drift, "drift")
    context, how = check_context(context), Reading(**reading)
    with workers(jobs, scheduler):
        table = load_sales(sales, how, list(context), support)
        likeness = Likeness.of(table, same, per, context)
        calendar = table.calendar
        if for_date is None:
            target = calendar.after(calendar.times[table.observed[-1]])
        else:
            target = calendar.parse(for_date, how.date_order)
        table = _ready(table, likeness, target)
        estimated = drift is None
        if drift is None:
            drift = _estimate(table, likeness, problem.q, support, target, stage(progress, 0, 2))
            progress = stage(progress, 1, 2)
        orders = _orders(
            table, likeness, target, drift, estimated, policy, problem, support, progress
        )

    placed = orders["order"].notna()
    complaint = f"{policy!r} gives no weight to any past period"
    failures = table.failures + [Failure(name, complaint) for name in orders["series"][~placed]]
    if not placed.any():
        raise none_left(failures[::-1])
    orders = orders[placed].astype({"samples_used": int}).reset_index(drop=True)
    return OrderPlan(
        orders,
        failures,
        date=calendar.label(target),
        period=calendar.name(calendar.step),
        policy=policy,
        drift=drift,
        drift_unit=likeness.unit,
        drift_estimated=estimated,
        ceiling_from_data=support is None,
        conditional=estimated or support is None,
        assumptions=wording.assumptions(drift, estimated, likeness.unit, same, context, support),
        columns=table.columns,
        notes=table.notes + wording.order_notes(orders, table, target, same),
        _source=os.path.abspath(sales) if isinstance(sales, str | os.PathLike) else None,
    )


def _ready(sales: Sales, likeness: Likeness, target: int) -> Sales:
    """Without the products that have no past to learn from, or no context to compare it with."""
    date, times = sales.calendar.label(target), sales.calendar.times
    empty = np.isnan(sales.demand[:, comparable(sales, likeness, target)]).all(axis=1)
    sales = sales.refusing(empty, f"there is no demand in any comparable period before {date}")
    for index in range(len(sales.contexts)):
        context = sales.contexts[index]
        sales = sales.refusing(
            np.isnan(context.values[:, times == target]).all(axis=1),
            f"--context needs {context.name!r} for {date}: add a row for it, with demand blank",
        )
    return sales


def _estimate(
    sales: Sales,
    likeness: Likeness,
    q: float,
    support: tuple[float, float] | None,
    target: int,
    progress: Progress | None,
) -> float:
    (drift,) = choose_drifts(sales, likeness, q, support, np.array([target]), progress)
    if np.isnan(drift):
        raise ValueError("the history is too short to estimate the drift from; give --drift")
    return float(drift)


def _orders(
    sales: Sales,
    likeness: Likeness,
    target: int,
    drift: float,
    estimated: bool,
    policy: Policy,
    problem: Newsvendor,
    support: tuple[float, float] | None,
    progress: Progress | None,
) -> pd.DataFrame:
    past = histories(sales, likeness, target, drift)
    low, high = (0.0, past.ceilings()) if support is None else support
    high = np.broadcast_to(high, len(sales.products))
    scale = (problem.underage + problem.overage) * (high - low)
    stages = 4 if estimated else 2

    def follow(policy: Policy, past: Histories, step: int) -> dict[str, Floats]:
        found = assign(policy, past, problem.q, stage(progress, step, stages)).place(
            past, low, high
        )
        found["lower"] *= scale * (1 - 8 * EPS)
        found["upper"] *= scale * (1 + 8 * EPS)
        return found

    ours, plain = follow(policy, past, 0), follow(ERM(), past, 1)
    columns = {
        "series": sales.products,
        "order": ours["order"],
        "samples_used": ours["used"],
        "samples": past.lengths[past.pattern],
        "lower": ours["lower"],
        "upper": ours["upper"],
        **{f"all_history_{name}": plain[name] for name in ("order", "lower", "upper")},
        "ceiling": high,
        "end_share": ours["ends"],
    }
    del past
    for step, (name, factor) in enumerate([("half", 0.5), ("twice", 2.0)] * estimated, start=2):
        other = follow(policy, histories(sales, likeness, target, factor * drift), step)
        columns |= {f"{key}_at_{name}_drift": other[key] for key in ("order", "upper")}
    return pd.DataFrame(columns)
