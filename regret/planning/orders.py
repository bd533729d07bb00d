"""The next order for every product, each with its guarantee."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from regret._results import Plottable, Progress, stage
from regret._workers import workers
from regret.design import ServiceLevelPolicy
from regret.planning import amounts, doubts, pipeline, wording
from regret.planning.guarantees import DOUBTFUL, GUARANTEE, order_table
from regret.planning.pipeline import Case
from regret.planning.recent import Recent
from regret.planning.settings import AUTO, NONE, Settings, Support
from regret.policies import Policy
from regret.sales.forecasts import Forecasts
from regret.sales.matrix import Failure, Sales, none_left
from regret.sales.options import Reading as Reading
from regret.tables.writing import write_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STOPPED = "no longer sold"


@dataclass(frozen=True, eq=False)
class OrderPlan(Plottable):
    """One row of `orders` a product. `lower` and `upper` hold its worst-case regret, in money.

    Its chance of covering demand is at least `service_level`, and its regret at most `within` times
    the best cost, plus `slack`. All are certified under `assumptions`. If the drift, the ceiling or
    the choice of errors came from the data, they are `conditional` on that choice having been
    right, and made in advance. Where `basis` is not "guarantee", `doubts` says why not.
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
    forecast: str = NONE  # or "auto", or "given"
    horizon: int = 1
    span: str = ""  # the time that an order is to cover, in words
    doubts: tuple[str, ...] = ()
    stopped: tuple[str, ...] = ()  # products that are no longer sold, and get no order
    summary: str = ""
    _recent: Recent | None = None

    drawn_by = "planning.orders"

    def __repr__(self) -> str:
        kind = "conditional" if self.conditional else "certified"
        kind = "not all guaranteed" if self.doubts else kind
        shown = self.orders[["series", "order", "samples_used", "upper"]]
        shown = shown.assign(upper=shown["upper"].map(amounts.at_most))
        if "basis" in self.orders:
            shown = shown.assign(
                forecast=self.orders["forecast"].map(amounts.about),
                service_level=self.orders["service_level"].map(amounts.percent_at_least),
                within=self.orders["within"].map(amounts.percent_at_most),
            ).drop(columns=["forecast"] * (self.forecast == NONE))
        drift = f"{'estimated ' * self.drift_estimated}drift {self.drift:g} per {self.drift_unit}"
        failed = [f"no order for {f.series!r}: {f.error}" for f in self.failures[:5]]
        title = f"OrderPlan(for {self.date}, {drift}, {kind}; see .assumptions and .notes)"
        return "\n".join([title, *self.doubts, shown.to_string(index=False, max_rows=20), *failed])

    def _repr_html_(self) -> None:
        """A bare table would hide the doubts."""

    def describe_as_json(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return {**fields, "orders": self.orders.to_dict("records")}

    def to_frame(self) -> pd.DataFrame:
        """The table that `save` writes. A product with no order has a row that says why."""
        table = self.orders.astype({"samples_used": "Int64", "samples": "Int64"})
        place = table.columns.get_loc("forecast") if "forecast" in table else table.columns.size
        for name in ("ceiling_from_data", "drift_estimated", "drift_unit", "drift", "date"):
            table.insert(place, name, getattr(self, name))
        others = [{"series": name, "basis": STOPPED} for name in self.stopped]
        if others := others + list(map(vars, self.failures)):
            table = pd.concat([table, pd.DataFrame(others)], ignore_index=True)
        return table

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write CSV, TSV, xlsx or Parquet."""
        notes = [*self.assumptions, *self.doubts, *self.notes]
        write_table(self.to_frame(), path, notes, self._source)

    def plot(
        self, ax: "Axes | None" = None, products: str | Sequence[str] | None = None, **line: Any
    ) -> "Axes":
        """History, forecast and order of the named `products`, or of the largest; a panel each."""
        return Plottable.plot(self._shown(products), ax, **line)

    def _shown(self, products: str | Sequence[str] | None) -> "OrderPlan":
        """The plan for the named products, or for the few that sell most."""
        if self._recent is None:
            raise ValueError("this plan was stored without its history; order again to plot it")
        rows = self._recent.find(products, self.orders["series"].tolist())
        orders = self.orders.iloc[rows].reset_index(drop=True)
        return replace(self, orders=orders, _recent=self._recent.select(rows))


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
    service: float | None = None,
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
        table, given = pipeline.read(sales, settings, stage(progress, 0, 4))
        calendar, target = table.calendar, pipeline.next_period(table)
        if for_date is not None:
            target = calendar.parse(for_date, settings.reading.date_order)
        table, unknown = pipeline.known_ahead(table, target, settings.horizon)
        targets = np.array([target])
        everything, notes = pipeline.prepare(table, given, settings, targets, stage(progress, 1, 4))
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
