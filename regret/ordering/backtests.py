"""What each policy would have cost, had it placed the past orders."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from regret import _checks, policies
from regret._checks import Floats, Ints
from regret._results import Plottable, Progress, stage
from regret._workers import workers
from regret.design import MinimaxPolicy
from regret.ordering import inputs, wording
from regret.planning import pipeline
from regret.planning.pipeline import Case, Method
from regret.planning.replay import ROBUST, Replay
from regret.planning.settings import AUTO, GIVEN, NONE, Settings, Support
from regret.planning.terms import Terms
from regret.policies.base import Policy
from regret.sales.matrix import Failure, Sales
from regret.tables.writing import write_table

MAX_DECISIONS = 5_000_000  # products × periods replayed
ROBUST_DECISIONS = 3000  # up to here, the robust estimators take part unasked
WINDOWS = (5, 10, 20, 40, 80)
GAMMAS = (0.8, 0.9, 0.95, 0.98)
ESTIMATED = "minimax, estimated drift"


@dataclass(frozen=True, eq=False)
class Backtest(Plottable):
    """One row of `policies` a policy. All figures are estimates from this history, not guarantees.

    `cost` is the mean for one product and period. `saving` is a share of all-history ERM's cost,
    and `saving_lower` to `saving_upper` is its paired 95 % interval. `default` names the row that
    `order` follows with the same arguments, and only that row has a `guaranteed_service_level`.
    """

    policies: pd.DataFrame
    products: list[str]
    dates: list[str]
    period: str
    decisions: int
    chosen_drifts: Floats  # the estimate that `order` would have made at each date
    drift_unit: str
    failures: list[Failure]
    columns: str
    notes: list[str]
    _orders: Floats
    _demand: Floats
    _source: Any = None
    default: str = ""
    summary: str = ""
    _details: dict[str, Floats] | None = None  # of the default, like one layer of `_orders`

    drawn_by = "planning.backtest"

    def __repr__(self) -> str:
        title = (
            f"Backtest({self.decisions:,} orders, {self.dates[0]} to {self.dates[-1]}; estimates)"
        )
        return f"{title}\n{self.policies.round(3).to_string(index=False)}"

    def describe_as_json(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return {**fields, "policies": self.policies.to_dict("records")}

    def to_frame(self) -> pd.DataFrame:
        return self.policies.copy()

    def orders(self) -> pd.DataFrame:
        """A row for each product and date: the demand that came, and what each policy ordered.

        Where a forecast was in play, the default's `forecast` and `scale` follow.
        """
        rows, columns = np.nonzero(~np.isnan(self._orders[0]))
        return pd.DataFrame(
            {
                "series": np.array(self.products, dtype=object)[rows],
                "date": np.array(self.dates, dtype=object)[columns],
                "demand": self._demand[rows, columns],
                **dict(zip(self.policies["policy"], self._orders[:, rows, columns], strict=True)),
                **{name: values[rows, columns] for name, values in (self._details or {}).items()},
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
    forecast: Any = None,
    horizon: int = 1,
    items: Any = None,
    sold_out: str | None = None,
    service: float | str | None = None,
    salvage: float | str | None = None,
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
    minimax policy at `drift` and at a drift estimated afresh each period, any other `policy`, the
    `robust` estimators (by default, on small tables), and whatever `order` would have done. The
    other keywords are those of `order`.
    """
    settings = Settings.check(locals())
    by_age: dict[str, Policy] = {"all history": policies.ERM()}
    by_age |= {f"last {p.k}": p for p in map(policies.NearestNeighbors, windows)}
    by_age |= {f"exponential {p.gamma:g}": p for p in map(policies.ExponentialWeights, gammas)}
    with workers(jobs, scheduler):
        table, given = inputs.sales_and_forecasts(sales, settings, stage(progress, 0, 4))
        columns = _replayed(table, last, settings.horizon)
        table, unknown = pipeline.known_ahead(table, pipeline.next_period(table), settings.horizon)
        times = table.calendar.times[columns]
        case, notes = pipeline.prepare(
            table, given, inputs.items(table, settings), settings, times, stage(progress, 1, 4)
        )
        chosen = pipeline.estimated_drifts(case, stage(progress, 2, 4))
        if (early := np.isnan(chosen)).all():
            raise ValueError("the history is too short for a backtest")
        notes = [*table.notes, *notes, *wording.backtest_notes(settings, case.terms, unknown)]
        if early.any():
            notes.append(f"Periods left out for having too little before them: {early.sum():,}.")
        if robust is None:
            robust = len(table.products) * int(np.sum(~early)) <= ROBUST_DECISIONS
            if not robust:
                notes.append("The robust estimators would be slow here; --robust adds them.")
        methods, default = _methods(case, settings, chosen)
        place, wanted = list(methods).index(default), np.where(early, -1, columns)
        replay = Replay(list(by_age.values()), list(methods.values()), place, robust, wanted)
        placed = replay.run(case, stage(progress, 3, 4))[:, :, ~early]

    labels = [*by_age, *methods, *(ROBUST if robust else ())]
    orders, (promised, forecasts, scales) = placed[:-3], placed[-3:]
    demand = (case.plain.sales.demand[:, columns] * case.sizes)[:, ~early]
    demand[np.isnan(orders[0])] = np.nan
    if np.isnan(demand).all():
        lacking = "demand and a forecast" if given else "demand"
        raise ValueError(f"no product has {lacking} both in and before the periods replayed")
    scores = _scores(labels, orders, demand, case.terms)
    voided = np.isnan(promised).all() or np.isinf(promised).any()
    level = np.nan if voided else np.nanmean(promised)
    scores["guaranteed_service_level"] = np.where(scores["policy"] == default, level, np.nan)
    return Backtest(
        scores,
        table.products,
        [table.calendar.label(time) for time in times[~early]],
        table.calendar.name(table.calendar.step),
        int(np.count_nonzero(~np.isnan(demand))),
        (methods[default].drifts if settings.drift is None else chosen)[~early],
        case.plain.likeness.unit,
        table.failures,
        table.columns,
        notes,
        orders,
        demand,
        os.path.abspath(sales) if isinstance(sales, str | os.PathLike) else None,
        default,
        table.summary,
        {"forecast": forecasts, "scale": scales} if case.errors else None,
    )


def _methods(case: Case, settings: Settings, estimated: Floats) -> tuple[dict[str, Method], str]:
    """The contenders that need a drift, by name, and the name of the one that `order` follows."""
    plain = Method(MinimaxPolicy(), estimated, np.zeros(estimated.size, bool), serves=False)
    methods, name = {ESTIMATED: plain}, ESTIMATED
    if settings.drift is not None:
        name = f"minimax, drift {settings.drift:g}"
        methods = {name: replace(plain, drifts=np.full(estimated.size, settings.drift)), **methods}
    policy, serves = settings.policy, any(goal.serves for goal in case.terms.goals)
    kind = "service level" if serves else "minimax"
    if policy is not None and type(policy) is not MinimaxPolicy:
        methods[repr(policy)] = replace(methods[name], policy=policy)
        kind = name = repr(policy)
    if serves or settings.forecast != NONE:
        which = {AUTO: "auto", GIVEN: "your", NONE: "no"}[settings.forecast]
        name = f"{kind}, {which} forecast"
        methods[name] = pipeline.default_method(case, settings, lambda: estimated)
    return methods, name


def _replayed(sales: Sales, last: float, horizon: int) -> Ints:
    positions = sales.calendar.positions(sales.calendar.times[sales.observed])
    observed = sales.observed[positions + horizon - 1 <= positions[-1]]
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


def _scores(labels: list[str], orders: Floats, demand: Floats, terms: Terms) -> pd.DataFrame:
    active = ~np.isnan(demand).all(axis=0)
    decisions = np.count_nonzero(~np.isnan(demand))
    underage, overage = terms.underage[:, None], terms.overage[:, None]
    losses = (np.maximum(underage * (demand - x), overage * (x - demand)) for x in orders)
    by_date = [np.nansum(loss, axis=0)[active] for loss in losses]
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
