"""Read what `order` and `backtest` are given, and cut it into a part for each horizon."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regret._checks import Ints, Mask
from regret._results import Progress, stage
from regret.planning import pipeline, stock_outs
from regret.planning.pipeline import Case
from regret.planning.settings import AUTO, GIVEN, Settings
from regret.planning.terms import Terms, terms_of
from regret.sales.forecasts import Forecasts, load_with_forecasts
from regret.sales.items import read_items
from regret.sales.loading import load_sales
from regret.sales.matrix import Sales


@dataclass(frozen=True)
class Part:
    """The products that are forecast over one horizon, which is that of `settings`."""

    settings: Settings
    rows: Ints  # of the whole sales
    own: Mask  # those that have this horizon; the rest only keep them company
    sales: Sales
    terms: Terms
    forecasts: Forecasts | None  # the user's, for the whole sales
    unknown: list[str]  # the columns that a forecast could use if they were known ahead

    def prepare(self, targets: Ints, progress: Progress | None) -> Case:
        given = None if self.forecasts is None else self.forecasts.values[self.rows]
        return pipeline.prepare(self.sales, given, self.terms, self.settings, targets, progress)


@dataclass(frozen=True)
class Inputs:
    """The sales, the user's forecasts, and each product's terms with `notes` on them."""

    source: Any
    settings: Settings
    sales: Sales
    forecasts: Forecasts | None
    terms: Terms
    notes: list[str]

    @classmethod
    def read(cls, source: Any, settings: Settings, progress: Progress | None) -> "Inputs":
        sales, forecasts = _sales_and_forecasts(source, settings, progress)
        items = None
        if settings.items is not None:
            failed = [failure.series for failure in sales.failures]
            items = read_items(
                settings.items, sales.products, failed, keys=sales.keys, reading=settings.reading
            )
        return cls(source, settings, sales, forecasts, *terms_of(settings, sales, items))

    @property
    def path(self) -> str | None:
        """The file of the sales, which nothing may be saved over."""
        return os.path.abspath(self.source) if isinstance(self.source, str | os.PathLike) else None

    def parts(
        self, first: int, progress: Progress | None
    ) -> Iterator[tuple[Part, Progress | None]]:
        """For orders from the time `first` on; each with its share of the later progress."""
        horizons = list(pipeline.by_horizon(self.terms, self.settings.horizon))
        for step, (horizon, rows, own) in enumerate(horizons):
            settings = replace(self.settings, horizon=horizon)
            forecasts = self.forecasts
            if forecasts is not None and horizon != self.settings.horizon:
                forecasts = _sales_and_forecasts(self.source, settings, None)[1]
            sales = self.sales if rows.size == len(self.sales.products) else self.sales.select(rows)
            sales, unknown = pipeline.known_ahead(sales, settings, first)
            is_own = np.isin(np.arange(rows.size), own)
            part = Part(settings, rows, is_own, sales, self.terms.select(rows), forecasts, unknown)
            yield part, stage(stage(progress, 1, 2), step, len(horizons))


def _sales_and_forecasts(
    source: Any, settings: Settings, progress: Progress | None
) -> tuple[Sales, Forecasts | None]:
    columns: dict[str, Any] = {
        "contexts": list(settings.context),
        "support": settings.support,
        "extras": {} if settings.sold_out is None else {stock_outs.FLAG: settings.sold_out},
        "progress": progress,
    }
    if settings.forecast == GIVEN:
        return load_with_forecasts(
            source, settings.forecasts, settings.reading, settings.horizon, **columns
        )
    covariates = settings.forecast == AUTO
    return load_sales(source, settings.reading, covariates=covariates, **columns), None
