"""What `order` returns: the orders, what is promised of them, and how to save them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from regret._results import Plottable
from regret.ordering import amounts, purchases
from regret.ordering.recent import Recent
from regret.planning.promises import share_is_telling
from regret.planning.settings import NONE
from regret.policies import Policy
from regret.sales.matrix import Failure
from regret.tables.sheets import Sheet
from regret.tables.writing import write_sheet, write_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class OrderPlan(Plottable):
    """The orders for one date, and what is promised of them.

    Attributes
    ----------
    orders : DataFrame
        A row a product: the `order`, in the units of the sales, and what is proved of it. Its
        chance of covering demand is at least `service_level`. Its regret, in money, is at most
        `upper`, and at most `within` times the best cost plus `slack`. Where a row is `pooled`,
        these are one-sided bounds about its group. docs/files.md lists every column.
    promise : str
        What holds of the orders whose `basis` is "guarantee", in one sentence.
    assumptions : list of str
        What the promise rests on.
    doubts : tuple of str
        Why some orders have no guarantee.
    conditional : bool
        Whether the drift, the ceiling or the choice of errors came from the data. The promise then
        supposes that the choice was right, and made in advance.
    pooled : bool
        Whether any order's promise is about a group of products.
    failures : list of Failure
        The products that got no order, and why.
    stopped : tuple of str
        The products that are no longer sold.
    date, period, span : str
        The first period ordered for, the length of a period, and the time to be covered.
    horizon : int
        The periods to be covered, beyond each product's lead time.
    policy : Policy
        How the orders follow from the samples. Pooled ones do not follow it, and the default on a
        forecast's errors has coarser weights than `MinimaxPolicy`; see docs/promises.md.
    forecast : {"auto", "given", "none"}
        Whose forecast was used.
    drift, drift_unit, drift_estimated, ceiling_from_data : float, str, bool, bool
        The drift per unit of time, and whether it and the ceiling of demand came from the data.
    summary, columns, notes : str, str, list of str
        What was read, from which columns, and what else to know.

    Examples
    --------
    >>> import regret
    >>> plan = regret.order(regret.planning.example_sales(2, 30), q=0.9, drift=0.001)
    >>> plan.date, plan.orders["series"].tolist()
    ('2022-08-01', ['bagels', 'bread'])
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
    promise: str = ""  # in one sentence
    pooled: bool = False  # whether any order's promise is about a group of products

    drawn_by = "planning.orders"

    def __repr__(self) -> str:
        kind = "conditional" if self.conditional else "certified"
        kind = "not all guaranteed" if self.doubts else kind
        shown = self.orders[["series", "order", "samples_used", "upper"]]
        shown = shown.assign(upper=shown["upper"].map(amounts.at_most))
        if "basis" in self.orders:
            share = self.orders["within"].where(share_is_telling(self.orders))
            shown = shown.assign(
                forecast=self.orders["forecast"].map(amounts.about),
                service_level=self.orders["service_level"].map(amounts.percent_at_least),
                within=share.map(amounts.percent_at_most),
            ).drop(columns=["forecast"] * (self.forecast == NONE))
        drift = f"{'estimated ' * self.drift_estimated}drift {self.drift:g} per {self.drift_unit}"
        failed = [f"no order for {f.series!r}: {f.error}" for f in self.failures[:5]]
        title = f"OrderPlan(for {self.date}, {drift}, {kind}; see .assumptions and .notes)"
        table = shown.to_string(index=False, max_rows=20)
        return "\n".join(filter(None, [title, *self.doubts, table, self.promise, *failed]))

    def _repr_html_(self) -> None:
        """A bare table would hide the doubts."""

    def describe_as_json(self) -> dict[str, Any]:
        """The fields that `regret order --json` prints, with `orders` as a list of records."""
        fields = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return {**fields, "orders": self.orders.to_dict("records")}

    def to_frame(self) -> pd.DataFrame:
        """The table that `save` writes.

        Returns
        -------
        DataFrame
            `orders`, with the date and the drift on each row. A product with no order has a row
            that says why.

        Examples
        --------
        >>> import regret
        >>> from regret.planning import example_sales
        >>> plan = regret.order(example_sales(2, 30), q=0.9, drift=0.001)
        >>> plan.to_frame()["drift"].tolist()
        [0.001, 0.001]
        """
        table = self.orders.astype({"samples_used": "Int64", "samples": "Int64"})
        place = table.columns.get_loc("forecast") if "forecast" in table else table.columns.size
        for name in ("ceiling_from_data", "drift_estimated", "drift_unit", "drift", "date"):
            values = table.pop(name) if name in table else getattr(self, name)
            table.insert(place, name, values)
        others = [{"series": name, "basis": purchases.STOPPED} for name in self.stopped]
        others += map(vars, self.failures)
        return pd.concat([table, pd.DataFrame(others)], ignore_index=True) if others else table

    def purchase_order(self) -> pd.DataFrame:
        """What to buy, from whom, and what it costs.

        Returns
        -------
        DataFrame
            A row a product: `supplier`, `product`, `quantity` (in the units of the sales), `packs`,
            `pack`, `unit_cost`, `value` (quantity × unit cost), `on_hand`, `on_order` and `note`.
            What is to be bought comes first, by supplier. The note marks a quantity that has no
            guarantee, and says why a product has no quantity.

        Examples
        --------
        >>> import pandas as pd
        >>> import regret
        >>> sales = pd.DataFrame({"week": range(1, 31), "product": "bolt", "units": 100})
        >>> items = pd.DataFrame({"product": ["bolt"], "cost": 0.4, "pack": 25, "on_hand": 50})
        >>> plan = regret.order(sales, q=0.9, drift=0.001, items=items)
        >>> plan.purchase_order()[["product", "quantity", "packs", "value"]]
          product  quantity  packs  value
        0    bolt        50      2   20.0
        """
        return purchases.purchase_order(self.orders, self.stopped, self.failures)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_frame()` to a file, whole or not at all.

        Parameters
        ----------
        path : str or path
            Ends in .csv, .tsv, .parquet or .xlsx. A workbook also has a sheet of notes, and opens
            on the purchase order.

        Examples
        --------
        >>> import regret
        >>> from regret.planning import example_sales
        >>> regret.order(example_sales(2, 30), q=0.9, drift=0.001).save("orders.xlsx")
        """
        notes = [*self.assumptions, *self.doubts, *self.notes]
        write_table(self.to_frame(), path, notes, self._source, front=self._sheet)

    def save_purchase_order(self, path: str | os.PathLike[str]) -> None:
        """Write `purchase_order()` alone.

        Parameters
        ----------
        path : str or path
            Ends in .csv, .tsv, .parquet or .xlsx. A workbook also has totals, and the doubts.

        Examples
        --------
        >>> import regret
        >>> from regret.planning import example_sales
        >>> plan = regret.order(example_sales(2, 30), q=0.9, drift=0.001)
        >>> plan.save_purchase_order("to-buy.csv")
        """
        if Path(path).suffix.lower() == ".xlsx":
            write_sheet(self._sheet(), path, self._source)
        else:
            write_table(self.purchase_order(), path, (), self._source)

    def _sheet(self) -> Sheet:
        title = f"Purchase order for {self.date}"
        return purchases.sheet(self.purchase_order(), title, self.doubts, self.promise)

    def plot(
        self, ax: "Axes | None" = None, products: str | Sequence[str] | None = None, **line: Any
    ) -> "Axes":
        """Draw sales, forecast and order, in a panel for each product.

        Stock-outs and promotions are marked, and the same time last year is shown.

        Parameters
        ----------
        ax : Axes, optional
            The panels share its room. By default a new figure is made.
        products : str or list of str, optional
            Up to 12 names. By default, the six products that sell most.
        **line
            Matplotlib's line keywords.

        Returns
        -------
        Axes
            The first panel.

        Examples
        --------
        >>> import regret
        >>> from regret.planning import example_sales
        >>> plan = regret.order(example_sales(2, 30), q=0.9, drift=0.001)
        >>> plan.plot(products="bread").get_title()
        'bread: order ...'
        """
        return Plottable.plot(self._shown(products), ax, **line)

    def _shown(self, products: str | Sequence[str] | None) -> "OrderPlan":
        """The plan for the named products, or for the few that sell most."""
        if self._recent is None:
            raise ValueError("this plan was stored without its history; order again to plot it")
        rows = self._recent.find(products, self.orders["series"].tolist())
        orders = self.orders.iloc[rows].reset_index(drop=True)
        return replace(self, orders=orders, _recent=self._recent.select(rows))
