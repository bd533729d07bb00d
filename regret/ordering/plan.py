"""What `order` returns: the orders, what is promised of them, and how to save them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from regret._results import Plottable
from regret.ordering import amounts
from regret.ordering.recent import Recent
from regret.planning.settings import NONE
from regret.policies import Policy
from regret.sales.matrix import Failure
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
