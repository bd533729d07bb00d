"""The last stretch of each product's sales and forecasts, kept with a plan for its picture."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from regret._checks import Ints
from regret.planning.pipeline import Case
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
    def of(cls, case: Case) -> "Recent":
        model = case.sums.model
        calendar = model.calendar
        ages = calendar.positions(case.targets) - calendar.positions(calendar.times)
        columns = np.flatnonzero(ages > 0)[-PERIODS:]
        times = calendar.times[columns]
        size = np.where(ages[columns] >= model.horizon, calendar.size(times), np.nan)
        demand = (case.sums.values[:, columns] * size).astype(np.float32)
        forecast = np.full(demand.shape, np.nan, np.float32)
        if case.errors is not None:
            forecast[:] = case.errors.past.forecast[:, columns] * size
        return cls([calendar.label(time) for time in times], ages[columns], demand, forecast)

    @classmethod
    def joined(cls, parts: list["Recent"], rows: Ints) -> "Recent":
        """Those `rows` of the products of all `parts`, which are for one date."""
        demand = np.concatenate([part.demand for part in parts])[rows]
        forecast = np.concatenate([part.forecast for part in parts])[rows]
        return replace(parts[0], demand=demand, forecast=forecast, chosen=False)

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
