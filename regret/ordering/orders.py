"""The next order for every product, each with its guarantee."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from regret._results import Progress, stage
from regret._workers import workers
from regret.design import ServiceLevelPolicy
from regret.ordering import inputs, wording
from regret.ordering.plan import OrderPlan
from regret.ordering.recent import Recent
from regret.planning import doubts, pipeline
from regret.planning.guarantees import DOUBTFUL, GUARANTEE, order_table
from regret.planning.pipeline import Case
from regret.planning.settings import AUTO, NONE, Settings, Support
from regret.policies import Policy
from regret.sales.forecasts import Forecasts
from regret.sales.matrix import Failure, Sales, none_left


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
    for_date: Any = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> OrderPlan:
    """Order for the next `horizon` periods, from a DataFrame or a file of past sales.

    Give the two costs, or a `service` level; `items` is a table of each product's own, with its
    stock, pack size and minimum. `forecast` is "auto", "none", or a column or table of your own
    forecasts; the default is "auto" unless one of the next four is given. `drift` bounds how far
    the chance of any demand level moves `per` "day", "week", ...; if None it is estimated.
    `same="weekday"` uses like days only, and `context={"rain": 0.01}` adds that much dissimilarity
    for each unit of difference. `policy` is minimax by default. `support` is a ceiling on demand,
    or a pair (low, high). `sold_out` names a yes/no column. The other keywords are the fields of
    `Reading`, such as `date`, `demand` and `by`. Where a message names a flag, use the keyword of
    that name.
    """
    settings = Settings.check(locals())
    with workers(jobs, scheduler):
        table, given = inputs.sales_and_forecasts(sales, settings, stage(progress, 0, 4))
        calendar, target = table.calendar, pipeline.next_period(table)
        if for_date is not None:
            target = calendar.parse(for_date, settings.reading.date_order)
        table, unknown = pipeline.known_ahead(table, target, settings.horizon)
        targets = np.array([target])
        everything, notes = pipeline.prepare(
            table, given, inputs.items(table, settings), settings, targets, stage(progress, 1, 4)
        )
        ready, failures = _ready(everything, table, given)
        method = pipeline.default_method(
            everything,
            settings,
            lambda: pipeline.estimated_drifts(everything.select(ready), stage(progress, 2, 4)),
        )
        if np.isnan(method.drifts[0]):
            sums = f", in sums of {settings.horizon} periods," * (settings.horizon > 1)
            raise ValueError(
                f"the history{sums} is too short to estimate the drift from; give --drift"
            )
        rows = ready[~everything.stopped[ready, 0]]
        case, estimated = everything.select(rows), settings.drift is None
        orders, complaints = order_table(case, method, estimated, stage(progress, 3, 4))

    failures += [Failure(case.products[row], text) for row, text in sorted(complaints.items())]
    placed = np.flatnonzero(orders["order"].notna())
    if complaints and not placed.size:
        raise none_left(failures[::-1])
    case, rows = case.select(placed), rows[placed]
    orders = orders.iloc[placed].astype({"samples_used": int}).reset_index(drop=True)
    found = doubts.of_orders(case, method, orders, settings.sold_out is not None)
    for which in found.values():
        orders.loc[which & (orders["basis"] == GUARANTEE), "basis"] = DOUBTFUL
    forecast = settings.forecast if method.forecasting[0] else NONE
    stopped = [table.products[row] for row in np.flatnonzero(everything.stopped[:, 0])]
    told = wording.Wording(settings, forecast, table.select(rows), case, orders, method.drifts[0])
    return OrderPlan(
        orders,
        failures,
        date=calendar.label(target),
        period=calendar.name(calendar.step),
        policy=method.policy if settings.service is None else ServiceLevelPolicy(settings.service),
        drift=float(method.drifts[0]),
        drift_unit=case.plain.likeness.unit,
        drift_estimated=estimated,
        ceiling_from_data=settings.support is None,
        conditional=estimated or settings.support is None or forecast == AUTO,
        assumptions=told.assumptions(given),
        columns=table.columns,
        notes=[
            *table.notes,
            *notes,
            *told.notes(stopped, unknown),
            *_gaps(given, table, target, settings.horizon),
        ],
        _source=os.path.abspath(sales) if isinstance(sales, str | os.PathLike) else None,
        forecast=forecast,
        horizon=settings.horizon,
        span=told.span(),
        doubts=tuple(told.doubts(found)),
        stopped=tuple(stopped),
        summary=table.summary,
        _recent=Recent.of(case, orders["forecast"].notna().to_numpy()),
    )


def _ready(case: Case, sales: Sales, given: Forecasts | None) -> tuple[Any, list[Failure]]:
    """The products that have all that an order needs, and why the others get none."""
    target, times = int(case.targets[0]), sales.calendar.times
    date, coming = sales.calendar.label(target), times == target
    faults: dict[int, str] = {}

    def refuse(which: Any, fault: str) -> None:
        for row in np.flatnonzero(which & ~case.stopped[:, 0]).tolist():
            faults.setdefault(row, fault)

    stride = case.plain.likeness.stride
    what = "any comparable period" if stride == 1 else f"any {stride} periods in a row"
    refuse(case.plain.counts(0, target)[0] == 0, f"there is no demand in {what} before {date}")
    for context in sales.contexts:
        refuse(
            np.isnan(context.values[:, coming]).all(axis=1),
            f"--context needs {context.name!r} for {date}: add a row for it, with demand blank",
        )
    if given and case.errors and case.errors.forecast is not None:
        lacking = np.isnan(case.errors.forecast[:, 0]) & ~case.stopped[:, 0]
        for row in np.flatnonzero(lacking & coming.any()).tolist():
            faults.setdefault(row, f"--forecast: {given.missing(row, int(coming.argmax()))}")
        refuse(lacking, f"--forecast: there is none for {date}; add a row for it, demand blank")
        refuse(
            case.errors.counts(0, target)[0] == 0,
            f"--forecast: no period before {date} has both a forecast and its demand",
        )
    failures = [Failure(sales.products[row], fault) for row, fault in faults.items()]
    if len(faults) == len(sales.products):
        raise none_left(failures + sales.failures)
    return np.delete(np.arange(len(sales.products)), list(faults)), sales.failures + failures


def _gaps(given: Forecasts | None, sales: Sales, target: int, horizon: int) -> list[str]:
    """A note on the periods between a product's forecasts that have none."""
    if given is None or (given.dated and horizon > 1):  # most sums straddle two cutoffs
        return []
    present = ~np.isnan(given.values)
    between = np.maximum.accumulate(present, axis=1) & (sales.calendar.times < target)
    gaps = np.argwhere(between & ~present & ~np.isnan(sales.demand))
    if not gaps.size:
        return []
    return [f"Periods left out for want of a forecast: {len(gaps):,}; {given.missing(*gaps[0])}."]
