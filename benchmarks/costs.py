"""What the default orders cost on public sales, against two peers: `python costs.py FOLDER`.

docs/benchmarks.md says where the files come from. Every method sees dates, products and sales
alone, orders for each horizon within the last quarter, and rounds where sales are whole.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
import peers

import regret

LEVELS = (0.5, 0.9, 0.97)


class DataSet(NamedTuple):
    name: str
    wide: pd.DataFrame  # a row a period and a column a product
    season: int  # in periods
    horizon: int  # the longer one

    @property
    def start(self):
        return len(self.wide) - len(self.wide) // 4


def data_sets(folder):
    days = pd.to_datetime(pd.read_csv(folder / "yaz_data.csv")["date"])
    dishes = pd.read_csv(folder / "yaz_target.csv").set_index(days)
    yield DataSet("restaurant", dishes.asfreq("D"), 7, 7)
    m5 = pd.read_csv(folder / "m5_daily.csv", parse_dates=["ds"])
    yield DataSet("M5", m5.pivot(index="ds", columns="unique_id", values="y").asfreq("D"), 7, 14)
    stores = pd.read_csv(folder / "walmart_weekly.csv", parse_dates=["Date"], dayfirst=True)
    stores = stores.pivot(index="Date", columns="Store", values="Weekly_Sales")
    yield DataSet("Walmart", stores, 52, 4)
    drugs = pd.read_csv(folder / "pharma_weekly.csv", parse_dates=["datum"], index_col=0)
    yield DataSet("pharmacy", drugs.asfreq("7D"), 52, 4)
    cheese = pd.read_csv(folder / "cheese_weekly.csv", parse_dates=["date"])
    yield DataSet("cheese", cheese.pivot(index="date", columns="account", values="units"), 52, 4)
    yield DataSet("factory parts", _parts(folder / "factory_parts_weekly.csv"), 52, 4)
    cars = pd.read_csv(folder / "cars_monthly.csv").dropna()
    months = pd.to_datetime(cars[["Year", "Month"]].assign(Day=1)).rename("date")
    yield DataSet("cars", cars.pivot_table("Quantity", months, "Make", aggfunc="sum"), 12, 3)
    yield DataSet("auto parts", _parts(folder / "auto_parts_monthly.csv"), 12, 3)


def _parts(path):
    wide = pd.read_csv(path, index_col=0).T
    return wide.set_axis(pd.to_datetime(wide.index))


def peer_orders(data, q, memory):
    """By peer, horizon, first period and product."""
    demand = data.wide.to_numpy(float)
    task = (data.start, data.season, (1, data.horizon))
    ets = memory.cache(peers.auto_ets)(demand, *task, LEVELS)[:, LEVELS.index(q)]
    boosted = memory.cache(peers.lightgbm)(demand, data.wide.index, *task, [q])[:, 0]
    orders = np.maximum([ets, boosted], 0)
    return orders.round() if (np.nan_to_num(demand) % 1 == 0).all() else orders


def compare(data, horizon, q, rivals, pool):
    """One row of the table. `rivals` are the peers' orders for this horizon."""
    products = pd.Index([f"item {i}" for i in range(data.wide.shape[1])], name="product")
    wide = data.wide.set_axis(products, axis=1).rename_axis("date")
    sales = wide.melt(value_name="units", ignore_index=False).dropna().reset_index()
    last = len(wide) - data.start - horizon + 1
    options = {"robust": False, "windows": [], "gammas": [], **pool}
    result = regret.backtest(sales, q=q, horizon=horizon, last=last, **options)
    placed = result.orders()
    periods = wide.index.get_indexer(pd.to_datetime(placed["date"])) - data.start
    assert (periods >= 0).all()
    theirs = rivals[:, periods, products.get_indexer(placed["series"])]
    losses = regret.Newsvendor(q).loss([placed[result.default], *theirs], placed["demand"])
    ours, ets, boosted = losses[:, ~np.isnan(losses).any(axis=0)].mean(axis=1)
    default = result.policies.set_index("policy").loc[result.default]
    return {
        "data": data.name,
        "horizon": horizon,
        "q": q,
        "over the better peer": ours / min(ets, boosted),
        "over AutoETS": ours / ets,
        "over LightGBM": ours / boosted,
        "service": default["service_level"],
        "promised": default["guaranteed_service_level"],
    }


def main(sets=data_sets):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--q", type=float, nargs="+", choices=LEVELS, default=LEVELS)
    parser.add_argument("--data", nargs="+", help="only the sets of these names")
    parser.add_argument("--cache", help="a folder that keeps the peers' orders between runs")
    parser.add_argument("--pool", choices=["yes", "no"], help="in place of the default")
    options = parser.parse_args()
    memory = joblib.Memory(options.cache, verbose=0)
    pool = {"pool": options.pool == "yes"} if options.pool else {}
    chosen = [x for x in sets(options.folder) if not options.data or x.name in options.data]
    for q in options.q:
        table = pd.DataFrame(
            compare(data, horizon, q, peer_orders(data, q, memory)[:, index], pool)
            for data in chosen
            for index, horizon in enumerate((1, data.horizon))
        )
        ratios = table["over the better peer"]
        print(table.round(3).to_string(index=False))
        print(f"geometric mean {np.exp(np.log(ratios).mean()):.3f}, worst {ratios.max():.3f}\n")


if __name__ == "__main__":
    main()
