"""The planning pipeline: sales → forecast → errors and their dissimilarities → rule → order.

It takes `Sales`, and never sees a file. The public names below are made one layer up, in
`regret.ordering`, which reads the files and runs the pipeline. They load on first use.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "Backtest": "regret.ordering.scores",
    "Failure": "regret.sales.matrix",
    "OrderPlan": "regret.ordering.plan",
    "Reading": "regret.sales.options",
    "backtest": "regret.ordering.backtests",
    "example_sales": "regret.planning.example",
    "order": "regret.ordering.orders",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
