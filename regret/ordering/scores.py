"""What `backtest` returns: each contender's cost, and the savings with their intervals."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from regret._checks import Floats
from regret._results import Plottable
from regret.planning import habits
from regret.planning.terms import Terms
from regret.sales.matrix import Failure
from regret.tables.writing import write_table

ALL_HISTORY = "all history"


@dataclass(frozen=True, eq=False)
class Backtest(Plottable):
    """What past orders would have cost. The figures are estimates from this history.

    Attributes
    ----------
    policies : DataFrame
        A row a policy. `cost` is the mean for one order, in money. `saving` is a share of the cost
        of ERM on all history, and `saving_lower` to `saving_upper` is its paired 95 % interval.
    default : str
        The row that `order` follows with the same arguments. Only it has a
        `guaranteed_service_level`.
    savings : DataFrame
        A row for each `habit` that a planner may have today: its `cost`, the money that the default
        has `saved_per_order` and `saved` in all, and that as a `saving` with its interval.
    products, dates : list of str
        What was replayed. An order is dated by its first period.
    decisions : int
        The number of orders that each policy placed.
    chosen_drifts : ndarray
        The drift that `order` would have estimated at each date.
    period, drift_unit : str
        The length of a period, and the time that a drift is per.
    failures : list of Failure
        The products that were left out, and why.
    summary, columns, notes : str, str, list of str
        What was read, from which columns, and what else to know.

    Examples
    --------
    >>> import regret
    >>> result = regret.backtest(regret.planning.example_sales(2, 30), q=0.9, last=2, robust=False)
    >>> result.dates
    ['2022-07-18', '2022-07-25']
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
    savings: pd.DataFrame | None = None

    drawn_by = "planning.backtest"

    def __repr__(self) -> str:
        title = (
            f"Backtest({self.decisions:,} orders, {self.dates[0]} to {self.dates[-1]}; estimates)"
        )
        return f"{title}\n{self.policies.round(3).to_string(index=False)}"

    def describe_as_json(self) -> dict[str, Any]:
        """The fields that `regret backtest --json` prints.

        Returns
        -------
        dict
            With a list of rows for each table.
        """
        fields = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        savings = [] if self.savings is None else self.savings.to_dict("records")
        return {**fields, "policies": self.policies.to_dict("records"), "savings": savings}

    def to_frame(self) -> pd.DataFrame:
        """A copy of `policies`.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import regret
        >>> sales = regret.planning.example_sales(2, 30)
        >>> regret.backtest(sales, q=0.9, last=2, robust=False).to_frame()["policy"][0]
        'all history'
        """
        return self.policies.copy()

    def orders(self) -> pd.DataFrame:
        """A row for each product and date: the demand that came, and what each policy ordered.

        Returns
        -------
        DataFrame
            Where a forecast was in play, the default's `forecast` and `scale` follow.

        Examples
        --------
        >>> import regret
        >>> sales = regret.planning.example_sales(2, 30)
        >>> len(regret.backtest(sales, q=0.9, last=2, robust=False).orders())
        4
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
        """Write `policies` to a file.

        Parameters
        ----------
        path : str or path
            Its ending chooses CSV, TSV, xlsx or Parquet.

        Examples
        --------
        >>> import regret
        >>> sales = regret.planning.example_sales(2, 30)
        >>> regret.backtest(sales, q=0.9, last=2, robust=False).save("policies.csv")
        """
        write_table(self.policies, path, [self.columns, *self.notes], self._source)


def costs_by_date(
    labels: list[str], orders: Floats, demand: Floats, terms: Terms
) -> dict[str, Floats]:
    """For each contender, the total over products on each date that has any order."""
    active = ~np.isnan(demand).all(axis=0)
    underage = terms.underage[:, None]
    overage = terms.overage[:, None]
    costs = {}
    for label, placed in zip(labels, orders, strict=True):
        loss = np.maximum(underage * (demand - placed), overage * (placed - demand))
        costs[label] = np.nansum(loss, axis=0)[active]
    return costs


def policy_table(
    costs: dict[str, Floats], orders: Floats, demand: Floats, decisions: int
) -> pd.DataFrame:
    rows = []
    for (label, by_date), placed in zip(costs.items(), orders, strict=True):
        # A mixture of equal orders can fall a rounding error short of them.
        service = np.count_nonzero(placed * (1 + 1e-12) >= demand) / decisions
        saving = paired_saving(by_date, costs[ALL_HISTORY])
        rows.append((label, by_date.sum() / decisions, service, *saving))
    titles = ["policy", "cost", "service_level", "saving", "saving_lower", "saving_upper"]
    return pd.DataFrame(rows, columns=titles)


def savings_table(costs: dict[str, Floats], default: str, decisions: int) -> pd.DataFrame:
    rows = []
    for habit in (habits.LAST_YEAR, habits.MOVING_AVERAGE):
        if habit in costs:
            cost = costs[habit].sum()
            saved = cost - costs[default].sum()
            saving = paired_saving(costs[default], costs[habit])
            rows.append((habit, cost / decisions, saved / decisions, saved, *saving))
    titles = ["habit", "cost", "saved_per_order", "saved", "saving", "saving_lower", "saving_upper"]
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
