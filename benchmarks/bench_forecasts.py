"""The default order's speed against AutoETS, and a backtest's, on 100 series of 1,200 days."""

import warnings

import harness
import numpy as np
import pandas as pd
from statsforecast import StatsForecast
from statsforecast.models import AutoETS

import regret
from regret.design import designed

SERIES = 100
DAYS = 1200


def daily_sales():
    random = np.random.default_rng(0)
    dates = pd.date_range("2020-01-06", periods=DAYS)
    week = np.exp(random.normal(0, 0.2, (7, SERIES)))[dates.day_of_week]
    level = random.uniform(5, 100, SERIES) * np.exp(random.normal(0, 0.01, week.shape).cumsum(0))
    return pd.DataFrame(
        {
            "unique_id": [f"item {i}" for i in range(SERIES)] * DAYS,
            "ds": dates.repeat(SERIES),
            "y": random.poisson(level * week).ravel(),
        }
    )


def afresh(function, *arguments, **keywords):
    designed._rule.cache_clear()  # or a repeat would find its rules ready
    return function(*arguments, **keywords)


def auto_ets(sales):
    with warnings.catch_warnings(action="ignore"):
        return StatsForecast([AutoETS(season_length=7)], freq="D").forecast(df=sales, h=1)


if __name__ == "__main__":
    sales = daily_sales()
    ours, plan = harness.timed(lambda: afresh(regret.order, sales, q=0.9))
    auto_ets(sales[sales["unique_id"] == "item 0"])
    theirs, _ = harness.timed(lambda: auto_ets(sales), repeats=1, warm=False)
    assert plan.forecast == "auto" and len(plan.orders) == SERIES
    harness.ratio("order: 100 series of 1,200 days, against AutoETS", ours, theirs, 20)
    regret.backtest(sales[: 100 * SERIES], q=0.9, last=2, robust=False)  # compile the kernels
    seconds, _ = harness.timed(lambda: afresh(regret.backtest, sales, q=0.9, last=0.25), 1, False)
    harness.at_most("backtest of their last quarter, all rows", seconds, 20)
