"""The next order for every product, each with its promise."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regret._checks import Floats, Ints, Mask
from regret._results import Progress, stage
from regret._workers import workers
from regret.design import MinimaxPolicy, ServiceLevelPolicy
from regret.ordering.inputs import Inputs, Part
from regret.ordering.plan import OrderPlan
from regret.ordering.recent import Recent
from regret.ordering.remarks import Remarks
from regret.planning import doubts, pipeline
from regret.planning.errors import next_period
from regret.planning.histories import DriftModel
from regret.planning.pipeline import Case
from regret.planning.promises import DOUBTFUL, GUARANTEE, place_orders
from regret.planning.settings import Settings, Support
from regret.policies import Policy
from regret.sales.matrix import Failure, none_left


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
    forecast: Any = None,
    horizon: int = 1,
    items: Any = None,
    sold_out: str | None = None,
    service: float | str | None = None,
    salvage: float | str | None = None,
    pool: bool | str = "auto",
    for_date: Any = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> OrderPlan:
    """Order for the coming periods from past sales, and say what each order is sure to achieve.

    Each product is forecast, and gets the safety stock that the forecast's past errors call for.
    Where a message names a flag of `regret order`, use the keyword of that name.

    Parameters
    ----------
    sales : DataFrame, Polars or Arrow table, or path
        Past sales: a row for each product and period, a column for each product, or a till's log.
    underage, overage : float, optional
        What a unit short and a unit left over cost, in money.
    q : float, optional
        The critical ratio, in place of the two costs.
    support : float or (float, float), optional
        The most demand that one period can have, or the least and the most. By default it is
        taken from the data.
    drift : float, optional
        How far the chance of any level of one period's demand, or forecast error, can move in a
        unit of time. By default it is estimated.
    per : str, optional
        That unit: "day", "week", "month" and so on. By default, the step between periods compared.
    same : {"weekday", "month"}, optional
        Learn only from like periods.
    context : dict, optional
        For each named column, the dissimilarity that a unit of difference in it adds.
    policy : Policy, optional
        How to order from the samples. By default, minimax.
    forecast : str, DataFrame or list of DataFrames, optional
        "auto", "none", or a column or table of your own forecasts. The default is "auto", unless
        `drift`, `same`, `context` or `policy` is given.
    horizon : int
        The periods from one order to the next. A product's lead time is added to it.
    items : DataFrame or path, optional
        Each product's own costs or prices, stock, lead time, supplier, pack size and minimum.
    sold_out : str, optional
        A column that says yes or 1 where stock ran out.
    service : float or str, optional
        The chance of covering demand that is to be guaranteed, in place of costs: 0.95 or "95%".
    salvage : float or str, optional
        What a unit left over is worth, in money or as a share of its cost, such as "98%".
    pool : {"auto", True, False}
        Whether products share their errors. "auto" pools those that have few, if there are enough
        products. A pooled promise is a one-sided bound about the products together.
    for_date : date or str, optional
        The first period to order for. By default, the one after the last sale.
    jobs : int, optional
        The number of processes; -1 for every core.
    scheduler : str, optional
        The address of a Dask cluster to use instead.
    progress : callable, optional
        Called with (steps done, steps in all).
    **reading
        The fields of `Reading`, such as `date`, `demand` and `by`.

    Returns
    -------
    OrderPlan
        The orders, their promise, its assumptions, and any doubt about them.

    Notes
    -----
    The promise is Theorem 1 of Besbes, Ma and Mouchtaki, applied to the forecast's scaled errors.
    docs/promises.md states it, with its assumptions and its proof.

    Examples
    --------
    >>> import regret
    >>> plan = regret.order(regret.planning.example_sales(), underage=9, overage=1)
    >>> plan.date, len(plan.orders)
    ('2024-12-30', 6)
    >>> bool((plan.orders["order"] > plan.orders["forecast"]).all())
    True
    """
    settings = Settings.check(locals())
    with workers(jobs, scheduler):
        inputs = Inputs.read(sales, settings, stage(progress, 0, 2))
        calendar = inputs.sales.calendar
        target = next_period(inputs.sales)
        if for_date is not None:
            target = calendar.parse(for_date, settings.reading.date_order)
        outcomes = [
            _order_for(part, target, report) for part, report in inputs.parts(target, progress)
        ]
    return _plan(inputs, target, outcomes)


@dataclass(frozen=True)
class _Outcome:
    """For the products of one horizon. The tables' index is each product's row in the sales."""

    orders: pd.DataFrame
    doubts: pd.DataFrame  # a column for each kind
    allowance: Floats  # for stock-outs; NaN where they leave no promise
    failures: dict[int, str]
    stopped: list[int]
    drift: float
    validated: bool  # whether there was enough history to try an estimated drift on
    first_season: Ints  # the times of the errors that the pools leave out
    recent: Recent
    part: Part


def _order_for(part: Part, target: int, progress: Progress | None) -> _Outcome:
    settings = part.settings
    case = part.prepare(np.array([target]), stage(progress, 0, 3))
    stopped = part.own & case.stopped[:, 0]
    failures = _failures(case, part, part.own & ~stopped)
    wanted = part.own & ~stopped
    wanted[list(failures)] = False

    estimated = settings.drift is None
    of_demand = None
    validated = np.ones(1, bool)
    if estimated and case.errors is None:
        of_demand, validated = pipeline.drifts_of_demand(case, stage(progress, 1, 3))
    method = pipeline.default_method(case, settings, of_demand)
    drift = float(method.drifts[0])
    placed = place_orders(case, method, wanted, estimated, stage(progress, 2, 3))
    found = pd.DataFrame(doubts.of_orders(case, drift, placed), index=part.rows, dtype=bool)

    terms = case.terms
    orders = placed.table.set_axis(part.rows).assign(
        horizon=settings.horizon,
        supplier=terms.supplier,
        on_hand=terms.on_hand,
        on_order=terms.on_order,
        pack=terms.pack,
        unit_cost=terms.unit_cost,
    )
    orders.insert(0, "series", part.sales.products)
    orders.loc[found.any(axis=1) & (orders["basis"] == GUARANTEE), "basis"] = DOUBTFUL
    kept = orders["order"].notna().to_numpy()
    first_season = placed.pooling.first_season(target) if placed.pooling else np.empty(0, int)
    return _Outcome(
        orders[kept],
        found[kept],
        placed.allowance[kept],
        {int(part.rows[row]): text for row, text in (failures | placed.complaints).items()},
        part.rows[stopped].tolist(),
        drift,
        bool(validated[0]),
        part.sales.calendar.times[first_season],
        Recent.of(case).select(np.flatnonzero(kept)),
        part,
    )


def _failures(case: Case, part: Part, wanted: Mask) -> dict[int, str]:
    """Why some of the `wanted` products lack what an order needs."""
    target = int(case.targets[0])
    calendar = part.sales.calendar
    date = calendar.label(target)
    errors = case.terms.error
    faults = {row: errors[row] for row in np.flatnonzero(wanted & pd.notna(errors)).tolist()}

    def refuse(which: Any, fault: str) -> None:
        for row in np.flatnonzero(which & wanted).tolist():
            faults.setdefault(row, fault)

    horizon = part.settings.horizon
    if part.forecasts is None:
        what = f"any {horizon} periods in a row"
        if horizon == 1 or case.errors is not None:
            what = "any comparable period"
        refuse(~case.can_order(0), f"there is no demand in {what} before {date}")
    for context in part.sales.contexts:
        for time in case.sums.model.periods(target):
            refuse(
                np.isnan(context.values[:, calendar.times == time]).all(axis=1),
                f"--context needs {context.name!r} for {calendar.label(time)}: add a row for it, "
                "with demand blank",
            )
    if part.forecasts is not None and case.errors is not None:
        lacking = np.isnan(case.errors.coming.forecast[:, 0])
        for column in np.flatnonzero(calendar.times == target).tolist():
            for row in np.flatnonzero(lacking & wanted).tolist():
                reason = part.forecasts.missing(part.rows[row], column)
                faults.setdefault(row, f"--forecast: {reason}")
        refuse(lacking, f"--forecast: there is none for {date}; add a row for it, demand blank")
        refuse(
            ~case.can_order(0),
            f"--forecast: no period before {date} has both a forecast and its demand",
        )
    return faults


def _plan(inputs: Inputs, target: int, outcomes: list[_Outcome]) -> OrderPlan:
    """Join the horizons' orders, in the order of the sales, and put them into words."""
    settings = inputs.settings
    sales = inputs.sales
    faults = sorted(item for outcome in outcomes for item in outcome.failures.items())
    failures = [Failure(sales.products[row], text) for row, text in faults]
    stopped = [sales.products[row] for row in sorted(r for x in outcomes for r in x.stopped)]
    tables = [outcome.orders for outcome in outcomes]
    if len({outcome.drift for outcome in outcomes}) > 1:  # each horizon has its own estimate
        tables = [outcome.orders.assign(drift=outcome.drift) for outcome in outcomes]
    orders = pd.concat(tables)
    if failures and orders.empty and not stopped:
        raise none_left(failures + sales.failures)
    in_order = np.argsort(orders.index)
    orders = orders.iloc[in_order]
    found = pd.concat([outcome.doubts for outcome in outcomes]).iloc[in_order].eq(True)
    allowance = np.concatenate([outcome.allowance for outcome in outcomes])[in_order]

    recent = Recent.joined([outcome.recent for outcome in outcomes], in_order)
    commonest = outcomes[0]
    model = DriftModel.of(sales.calendar, settings)
    told = Remarks(
        inputs,
        target,
        orders,
        model.unit,
        commonest.drift,
        allowance,
    )
    policy = settings.policy or MinimaxPolicy()
    estimated = settings.drift is None
    return OrderPlan(
        orders.reset_index(drop=True),
        sales.failures + failures,
        date=sales.calendar.label(target),
        period=sales.calendar.name(sales.calendar.step),
        policy=policy if settings.service is None else ServiceLevelPolicy(settings.service),
        drift=commonest.drift,
        drift_unit=model.unit,
        drift_estimated=estimated,
        ceiling_from_data=settings.support is None,
        conditional=estimated or told.rests_on_data(),
        assumptions=told.assumptions(),
        columns=sales.columns,
        notes=[
            *sales.notes,
            *inputs.notes,
            *told.notes([outcome.part for outcome in outcomes], stopped, commonest.validated),
            *told.on_first_season(np.concatenate([outcome.first_season for outcome in outcomes])),
        ],
        _source=inputs.path,
        forecast=settings.forecast,
        horizon=settings.horizon,
        span=told.span(),
        doubts=tuple(told.doubts(found)),
        stopped=tuple(stopped),
        summary=sales.summary,
        _recent=recent.with_events(sales, orders.index.to_numpy(), target),
        promise=told.promise(),
        pooled=bool(orders["pooled"].any()),
    )
