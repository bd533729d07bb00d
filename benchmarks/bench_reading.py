"""Reading large files, against pandas: a till log of five million rows, and a workbook.

`python benchmarks/bench_reading.py log` or `workbook` runs one of the two.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import harness
import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

ROWS, PRODUCTS, WEEKS = 5_000_000, 2_000, 104
WORKBOOK_ROWS = 200_000


def write_log(path):
    """Nearly every row has a time of its own, and a receipt has one or two rows."""
    random = np.random.default_rng(0)
    day = random.integers(0, WEEKS, ROWS) * 7 + random.integers(0, 6, ROWS)  # closed on Sundays
    seconds = np.sort(day * 86_400 + random.integers(8 * 3600, 20 * 3600, ROWS))
    share = 1 / np.arange(10, PRODUCTS + 10)
    product = random.choice(PRODUCTS, ROWS, p=share / share.sum())
    columns = {
        "receipt": 1_000_000 + np.cumsum(random.random(ROWS) < 0.7),
        "timestamp": np.datetime64("2023-01-02", "s") + seconds,
        "product": pa.array([f"item {i}" for i in range(PRODUCTS)]).take(product),
        "quantity": np.where(random.random(ROWS) < 0.005, -1, random.geometric(0.6, ROWS)),
        "price": (random.integers(99, 1999, PRODUCTS) / 100)[product],
    }
    csv.write_csv(pa.table(columns), path, csv.WriteOptions(quoting_style="none"))


def group_with_pandas(log, out):
    frame = pd.read_csv(log, parse_dates=["timestamp"])
    weeks = frame.groupby(["product", pd.Grouper(key="timestamp", freq="W")])["quantity"].sum()
    weeks.unstack(fill_value=0).to_pickle(out)


def process(*words):
    """Seconds and peak megabytes of Python in a fresh process."""
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(subprocess.Popen([sys.executable, *words], **quiet).pid, 0)
    assert status == 0, words
    return time.perf_counter() - start, usage.ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )


def workbook(folder):
    """openpyxl, which pandas uses, only has to read the cells; ours go on to a matrix of demand."""
    from regret.sales.loading import Reading, load_sales

    days = pd.date_range("2024-01-01", periods=WORKBOOK_ROWS // 500)
    rows = pd.MultiIndex.from_product([days, range(500)], names=["date", "product"])
    frame = rows.to_frame(index=False)
    frame["product"] = "item " + frame["product"].astype(str)
    frame["units"] = np.random.default_rng(0).poisson(20, len(frame))
    frame["price"] = 2.5
    frame.to_excel(path := folder / "sales.xlsx", index=False, engine="openpyxl")
    ours, sales = harness.timed(lambda: load_sales(path, Reading()), repeats=2)
    baseline, _ = harness.timed(lambda: pd.read_excel(path, engine="openpyxl"), 1, warm=False)
    np.testing.assert_array_equal(sales.demand.T.ravel(), frame["units"])
    harness.ratio("a workbook of 200,000 rows, against openpyxl", ours, baseline, 3)


def till_log(folder):
    log, weeks, orders = (folder / name for name in ("log.csv", "weeks.pickle", "orders.csv"))
    process(__file__, "write_log", log)  # apart: a child's peak memory starts from its parent's
    order = ["-m", "regret", "order", "--underage", "9", "--overage", "1", "--out", orders]
    process(*order, "--example")  # compile the kernels
    baseline = min(process(__file__, "group_with_pandas", log, weeks)[0] for _ in range(2))
    for name, flags in (("default flags", []), ("a stated drift", ["--drift", "0.001"])):
        seconds, megabytes = process(*order, log, "--period", "week", *flags)
        work = f"order: a log of 5 million rows by the week, {name}"
        harness.at_most(work, seconds / baseline, 3, "x pandas")
        harness.at_most("  peak memory", megabytes, 2000, "MB")
    harness.at_most("  pandas reading and grouping it", baseline, None)

    from regret.sales.loading import Reading, load_sales

    sales = load_sales(log, Reading(period="week"))
    expected = pd.read_pickle(weeks).loc[sales.products].clip(lower=0)
    np.testing.assert_array_equal(np.nan_to_num(sales.demand), expected)
    assert len(pd.read_csv(orders)) == PRODUCTS


if __name__ == "__main__":
    steps = {"write_log": write_log, "group_with_pandas": group_with_pandas}
    if sys.argv[2:]:
        steps[sys.argv[1]](*sys.argv[2:])
    else:
        for name, benchmark in {"log": till_log, "workbook": workbook}.items():
            if name in sys.argv[1:] or not sys.argv[1:]:
                with tempfile.TemporaryDirectory() as scratch:
                    benchmark(Path(scratch))
