"""Read what `order` and `backtest` are given: sales, forecasts and items."""

from typing import Any

from regret._results import Progress
from regret.planning import sold_out
from regret.planning.settings import AUTO, GIVEN, Settings
from regret.sales.forecasts import Forecasts, load_with_forecasts
from regret.sales.items import Items, read_items
from regret.sales.loading import load_sales
from regret.sales.matrix import Sales


def sales_and_forecasts(
    source: Any, settings: Settings, progress: Progress | None
) -> tuple[Sales, Forecasts | None]:
    extras = {} if settings.sold_out is None else {sold_out.FLAG: settings.sold_out}
    how = list(settings.context), settings.support
    if settings.forecast == GIVEN:
        wanted = settings.forecasts, settings.reading, settings.horizon
        return load_with_forecasts(source, *wanted, *how, extras=extras, progress=progress)
    auto = settings.forecast == AUTO
    sales = load_sales(
        source, settings.reading, *how, extras=extras, covariates=auto, progress=progress
    )
    return sales, None


def items(sales: Sales, settings: Settings) -> Items | None:
    if settings.items is None:
        return None
    failed = [failure.series for failure in sales.failures]
    return read_items(
        settings.items, sales.products, failed, keys=sales.keys, reading=settings.reading
    )
