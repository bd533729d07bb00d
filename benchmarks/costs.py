"""What the default orders cost on public sales, against two peers: `python costs.py FOLDER`.

docs/benchmarks.md says where the files come from. Every method sees dates, products and sales
alone, orders one period ahead over the last quarter, and rounds where sales are whole.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import peers

import regret

LEVELS = (0.5, 0.9, 0.97)


def data_sets(folder):
    """Each with a row a period and a column a product, and the length of its season."""
    days = pd.to_datetime(pd.read_csv(folder / "yaz_data.csv")["date"])
    yield "restaurant", pd.read_csv(folder / "yaz_target.csv").set_index(days).asfreq("D"), 7
    m5 = pd.read_csv(folder / "m5_daily.csv", parse_dates=["ds"])
    yield "M5", m5.pivot(index="ds", columns="unique_id", values="y").asfreq("D"), 7
    stores = pd.read_csv(folder / "walmart_weekly.csv", parse_dates=["Date"], dayfirst=True)
    yield "Walmart", stores.pivot(index="Date", columns="Store", values="Weekly_Sales"), 52
    drugs = pd.read_csv(folder / "pharma_weekly.csv", parse_dates=["datum"], index_col=0)
    yield "pharmacy", drugs.asfreq("7D"), 52
    cars = pd.read_csv(folder / "cars_monthly.csv").dropna()
    months = pd.to_datetime(cars[["Year", "Month"]].assign(Day=1)).rename("date")
    yield "cars", cars.pivot_table("Quantity", months, "Make", aggfunc="sum"), 12


def compare(name, wide, season):
    demand, start = wide.to_numpy(float), len(wide) - len(wide) // 4
    rivals = np.maximum(
        [
            peers.auto_ets(demand, start, season, LEVELS),
            peers.lightgbm(demand, wide.index, start, season, LEVELS),
        ],
        0,
    )
    if (np.nan_to_num(demand) % 1 == 0).all():
        rivals = rivals.round()
    products = pd.Index([f"item {i}" for i in range(wide.shape[1])], name="product")
    sales = (
        wide.set_axis(products, axis=1)
        .rename_axis("date")
        .melt(value_name="units", ignore_index=False)
    )
    for index, q in enumerate(LEVELS):
        rest = {"last": len(wide) - start, "robust": False, "windows": [], "gammas": []}
        result = regret.backtest(sales.dropna().reset_index(), q=q, **rest)
        placed = result.orders()
        where = (
            pd.Index(result.dates).get_indexer(placed["date"]),
            products.get_indexer(placed["series"]),
        )
        own = placed[[result.default, "minimax, estimated drift"]].to_numpy().T
        losses = regret.Newsvendor(q).loss([*own, *rivals[:, index, *where]], placed["demand"])
        ours, plain, ets, boosted = losses[:, ~np.isnan(losses).any(axis=0)].mean(axis=1)
        row = result.policies.set_index("policy").loc[result.default]
        yield {
            "data": name,
            "q": q,
            "over the better peer": ours / min(ets, boosted),
            "over AutoETS": ours / ets,
            "over LightGBM": ours / boosted,
            "over no forecast": ours / plain,
            "service": row["service_level"],
            "guaranteed": row["guaranteed_service_level"],
        }


if __name__ == "__main__":
    table = pd.DataFrame(row for given in data_sets(Path(sys.argv[1])) for row in compare(*given))
    print(table.round(3).to_string(index=False))
    print(f"geometric mean: {np.exp(np.log(table['over the better peer']).mean()):.3f}")
