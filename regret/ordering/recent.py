"""The last stretch of each product's sales and forecasts, kept with a plan for its picture."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from regret._checks import Ints
from regret.planning.pipeline import Case
from regret.planning.samples import SCALES
from regret.tables import names

PERIODS = 104
PANELS, MAX_PANELS = 6, 12


@dataclass(frozen=True)
class Recent:
    """Demand over the horizon that starts in each period, and what had been forecast for it."""

    labels: list[str]
    ages: Ints  # in periods, before the order
    demand: NDArray[np.float32]
    forecast: NDArray[np.float32]
    chosen: bool = False  # whether these are already the products to draw

    @classmethod
    def of(cls, case: Case, forecast: NDArray[np.bool_]) -> "Recent":
        sales, calendar = case.plain.sales, case.plain.sales.calendar
        ages = calendar.positions(case.targets) - calendar.positions(calendar.times)
        columns = np.flatnonzero(ages >= case.plain.likeness.stride)[-PERIODS:]
        times, demand = calendar.times[columns], sales.demand[:, columns]
        made: Any = np.full(demand.shape, np.nan)
        if case.errors:
            errors = case.errors.sales
            made = demand - errors.demand[:, columns] * errors.extras[SCALES].values[:, columns]
            made[~forecast] = np.nan
        sold, made = (
            (values * calendar.size(times)).astype(np.float32) for values in (demand, made)
        )
        return cls([calendar.label(time) for time in times], ages[columns], sold, made)

    def select(self, rows: Ints) -> "Recent":
        return replace(self, demand=self.demand[rows], forecast=self.forecast[rows], chosen=True)

    def find(self, wanted: str | Sequence[str] | None, products: list[str]) -> Ints:
        """The rows of the products named, or of those that sell most."""
        if not products:
            raise ValueError("there is no order to draw")
        if wanted is None and self.chosen:
            return np.arange(len(products))
        if wanted is None:
            return np.argsort(-np.nansum(self.demand, axis=1), kind="stable")[:PANELS]
        wanted = [wanted] if isinstance(wanted, str) else list(wanted)
        if not 0 < len(wanted) <= MAX_PANELS:
            raise ValueError(f"a picture holds 1 to {MAX_PANELS} products, not {len(wanted)}")
        rows = {name.casefold(): row for row, name in enumerate(products)}
        rows |= {name: row for row, name in enumerate(products)}
        found = [rows.get(str(name), rows.get(str(name).strip().casefold(), -1)) for name in wanted]
        if -1 in found:
            raise ValueError(
                f"there is no order for {wanted[found.index(-1)]!r} to draw; the products are "
                f"{names.listed(products, 6)}"
            )
        return np.array(found)
