"""What each policy would have cost, had it placed the past orders."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from regret import _checks, policies
from regret._checks import Floats, Ints
from regret._results import Plottable, Progress, stage
from regret._workers import workers
from regret.design import MinimaxPolicy
from regret.planning.contenders import ROBUST
from regret.planning.costs import Support, check_costs
from regret.planning.drift_choice import choose_drifts
from regret.planning.histories import Likeness
from regret.planning.replay import Replay
from regret.policies.base import Policy, check_policy
from regret.problem import Newsvendor
from regret.sales.loading import load_sales
from regret.sales.matrix import Failure, Sales
from regret.sales.options import Reading, check_context
from regret.tables.writing import write_table

MAX_DECISIONS = 5_000_000  # products × periods replayed
ROBUST_DECISIONS = 3000  # up to here, the robust estimators take part unasked
WINDOWS = (5, 10, 20, 40, 80)
GAMMAS = (0.8, 0.9, 0.95, 0.98)


@dataclass(frozen=True, eq=False)
class Backtest(Plottable):
    """One row of `policies` a policy. All figures are estimates from this history, not guarantees.

    `cost` is the mean for one product and period. `saving` is a share of all-history ERM's cost,
    and `saving_lower` to `saving_upper` is its paired 95 % interval.
    """

    policies: pd.DataFrame
    products: list[str]
    dates: list[str]
    period: str
    decisions: int
    chosen_drifts: Floats  # the estimate in force at each date
    drift_unit: str
    failures: list[Failure]
    columns: str
    notes: list[str]
    _orders: Floats
    _demand: Floats
    _source: Any = None

    drawn_by = "planning.backtest"

    def __repr__(self) -> str:
        title = (
            f"Backtest({self.decisions:,} orders, {self.dates[0]} to {self.dates[-1]}; estimates)"
        )
        return f"{title}\n{self.policies.round(3).to_string(index=False)}"

    def describe_as_json(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return {**fields, "policies": self.policies.to_dict("records")}

    def orders(self) -> pd.DataFrame:
        """A row for each product and date: the demand that came, and what each policy ordered."""
        rows, columns = np.nonzero(~np.isnan(self._orders[0]))
        return pd.DataFrame(
            {
                "series": np.array(self.products, dtype=object)[rows],
                "date": np.array(self.dates, dtype=object)[columns],
                "demand": self._demand[rows, columns],
                **dict(zip(self.policies["policy"], self._orders[:, rows, columns], strict=True)),
            }
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `policies` as a CSV, TSV, xlsx or Parquet file."""
        write_table(self.policies, path, [self.columns, *self.notes], self._source)


def backtest(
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
    last: float = 0.4,
    windows: Sequence[int] = WINDOWS,
    gammas: Sequence[float] = GAMMAS,
    robust: bool | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> Backtest:
    """Replay the `last` periods (a share below 1, or a count), each from earlier ones alone.

    Compared with all-history ERM are fixed `windows`, exponential weights with `gammas`, the
    minimax policy at `drift` and at a drift estimated afresh each period, any other `policy`, and
    the `robust` estimators (by default, on small tables). The other keywords are those of `order`.
    """
    problem, support = check_costs(q, underage, overage, support)
    given = [] if drift is None else [_checks.non_negative(drift, "drift")]
    others = [] if policy is None or isinstance(policy, MinimaxPolicy) else [check_policy(policy)]
    by_age: dict[str, Policy] = {"all history": policies.ERM()}
    by_age |= {f"last {p.k}": p for p in map(policies.NearestNeighbors, windows)}
    by_age |= {f"exponential {p.gamma:g}": p for p in map(policies.ExponentialWeights, gammas)}
    context = check_context(context)
    with workers(jobs, scheduler):
        table = load_sales(sales, Reading(**reading), list(context), support)
        likeness = Likeness.of(table, same, per, context)
        columns = _replayed(table, last)
        times = table.calendar.times[columns]
        chosen = choose_drifts(table, likeness, problem.q, support, times, stage(progress, 0, 2))
        if np.isnan(chosen).all():
            raise ValueError("the history is too short for a backtest")
        notes = list(table.notes)
        if (early := int(np.isnan(chosen).sum())) > 0:
            notes.append(f"Periods left out for having too little before them: {early:,}.")
            kept = ~np.isnan(chosen)
            columns, times, chosen = columns[kept], times[kept], chosen[kept]
        if robust is None:
            robust = len(table.products) * columns.size <= ROBUST_DECISIONS
            notes += ["The robust estimators would be slow here; --robust adds them."] * (
                not robust
            )
        drifts = np.array([*(np.full(times.size, value) for value in given), chosen])
        contenders = Replay(
            likeness, problem, support, list(by_age.values()), drifts, others, robust, columns
        )
        orders = contenders.run(table, stage(progress, 1, 2))

    labels = [
        *by_age,
        *(f"minimax, drift {value:g}" for value in given),
        "minimax, estimated drift",
    ]
    labels += [*map(repr, others), *(ROBUST if robust else ())]
    demand = np.where(np.isnan(orders[0]), np.nan, table.demand[:, columns])
    if np.isnan(demand).all():
        raise ValueError("no product has demand both in and before the periods replayed")
    return Backtest(
        _scores(labels, orders, demand, problem),
        table.products,
        [table.calendar.label(time) for time in times],
        table.calendar.name(table.calendar.step),
        int(np.count_nonzero(~np.isnan(demand))),
        chosen,
        likeness.unit,
        table.failures,
        table.columns,
        notes,
        orders,
        demand,
        os.path.abspath(sales) if isinstance(sales, str | os.PathLike) else None,
    )


def _replayed(sales: Sales, last: float) -> Ints:
    observed = sales.observed
    last = _checks.positive(last, "last")
    count = max(1, round(last * observed.size)) if last < 1 else _checks.whole(last, "last")
    if count >= observed.size:
        raise ValueError(
            f"cannot replay {count:,} of {observed.size:,} periods: some must come before"
        )
    if count * len(sales.products) > MAX_DECISIONS:
        raise ValueError(
            f"{len(sales.products):,} products by {count:,} periods is above the limit of "
            f"{MAX_DECISIONS:,} orders; lower --last"
        )
    return observed[-count:]


def _scores(labels: list[str], orders: Floats, demand: Floats, problem: Newsvendor) -> pd.DataFrame:
    active = ~np.isnan(demand).all(axis=0)
    decisions = np.count_nonzero(~np.isnan(demand))
    by_date = [np.nansum(problem.loss(placed, demand), axis=0)[active] for placed in orders]
    rows = [
        (
            label,
            costs.sum() / decisions,
            # A mixture of equal orders can fall a rounding error short of them.
            np.count_nonzero(placed * (1 + 1e-12) >= demand) / decisions,
            *paired_saving(costs, by_date[0]),
        )
        for label, placed, costs in zip(labels, orders, by_date, strict=True)
    ]
    titles = ["policy", "cost", "service_level", "saving", "saving_lower", "saving_upper"]
    return pd.DataFrame(rows, columns=titles)


def paired_saving(costs: Floats, baseline: Floats) -> tuple[float, float, float]:
    """The share of `baseline` saved, with a 95 % interval; both are totals for each date.

    Neighbouring dates are not independent, since their orders rest on the same samples. So the
    dates are cut into about √n runs, and the interval is Student's for the ratio of their sums.
    """
    if not baseline.any():
        return np.nan, np.nan, np.nan
    saved = baseline - costs
    saving = saved.sum() / baseline.sum()
    runs = int(np.sqrt(costs.size))
    if runs < 2:
        return saving, np.nan, np.nan
    residuals = [run.sum() for run in np.array_split(saved - saving * baseline, runs)]
    margin = stdtrit(runs - 1, 0.975) * np.std(residuals, ddof=1) * np.sqrt(runs) / baseline.sum()
    return saving, saving - margin, saving + margin
