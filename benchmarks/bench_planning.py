"""From a CSV file to orders: the whole command, the ordering step alone, and growth with size."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import harness
import numpy as np
import pandas as pd

import regret
from regret.planning import Reading, example_sales
from regret.planning.histories import DriftModel, Histories, Samples
from regret.sales.loading import load_sales

PRODUCTS, WEEKS, DRIFT = 10_000, 104, 0.001
PROBLEM = regret.Newsvendor(underage=9, overage=1, support=(0, 1000))


def write_sales(path, products, ragged=False):
    sales = example_sales(products, WEEKS)
    if ragged:  # each product starts in its own week, and then loses one week in ten
        random = np.random.default_rng(1)
        week, product = np.divmod(np.arange(len(sales)), products)
        started = week >= random.integers(0, WEEKS - 4, products)[product]
        sales = sales[started & (random.random(len(sales)) > 0.1)]
    sales.to_csv(path, index=False)


def command(folder, products, *flags, ragged=False, package=None):
    """Seconds and peak megabytes of `regret order` in a fresh process."""
    sales, orders = folder / f"sales-{products}-{ragged}.csv", folder / "orders.csv"
    if not sales.exists():
        # In a process of its own: a child's peak memory starts from its parent's.
        subprocess.run(
            [sys.executable, __file__, sales, str(products), "ragged" * ragged], check=True
        )
    words = ["order", sales, "--underage", "9", "--overage", "1", "--out", orders, *flags]
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, "-m", "regret", *words], cwd=package, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    assert status == 0 and orders.read_text().count("\n") == products + 1
    return seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def whole_command(folder):
    given = ("--drift", str(DRIFT))
    command(folder, 10, *given)  # compile the kernels
    small = min(command(folder, PRODUCTS, *given)[0] for _ in range(2))
    harness.at_most("order: 10,000 products of 104 weeks, CSV to CSV", small, 10)
    plain = ("--forecast", "none")
    harness.at_most("  with the drift estimated", command(folder, PRODUCTS, *plain)[0], 10)
    ragged, _ = command(folder, PRODUCTS, *given, ragged=True)
    harness.at_most("  with a different history for every product", ragged, 10)
    harness.at_most("  with both", command(folder, PRODUCTS, *plain, ragged=True)[0], None)
    for name, base, is_ragged in (("complete", small, False), ("ragged", ragged, True)):
        seconds, megabytes = command(folder, 10 * PRODUCTS, *given, ragged=is_ragged)
        harness.at_most(f"order: ten times the products, {name}", seconds / base, 12, "x the time")
        harness.at_most("  peak memory", megabytes, 2000, "MB")


def default_command(folder):
    command(folder, 10)  # compile the kernels
    with harness.unpacked(harness.RELEASE) as old:  # in turns, since a machine's speed wanders
        laps = [[command(folder, PRODUCTS, package=at)[0] for at in (None, old)] for _ in range(6)]
    small, released = np.min(laps, axis=0)
    harness.ratio("order: 10,000 products of 104 weeks, against 0.2.0", small, released, 1)
    harness.at_most("  ragged", command(folder, PRODUCTS, ragged=True)[0], None)
    harness.at_most("  not pooled", command(folder, PRODUCTS, "--pool", "no")[0], None)
    seconds, megabytes = command(folder, 10 * PRODUCTS)
    harness.at_most("  ten times the products", seconds / small, 12, "x the time")
    harness.at_most("  peak memory", megabytes, 3000, "MB")


def ordering_step():
    """Both sides get the weights ready made and the sales in memory, and must find the ages."""
    frame = example_sales(PRODUCTS, WEEKS)
    policy, d = regret.policies.ExponentialWeights(0.95), regret.drift(DRIFT, WEEKS)
    rule, weights = policy.rule(d, PROBLEM), 0.95 ** np.arange(WEEKS)
    sales = load_sales(frame, Reading())
    model = DriftModel(sales.calendar, 1, 1, cycle=1, unit="week", unit_ticks=7, rates=())
    samples, target = Samples(sales.demand, model, [], None), sales.calendar.times[-1] + 7

    def ours():
        return rule.orders(Histories.of(samples, target, DRIFT).values, PROBLEM.support)

    def quantile(units):
        newest_first = units.to_numpy()[::-1]
        return np.quantile(newest_first, PROBLEM.q, weights=weights, method="inverted_cdf")

    def baseline():
        return frame.groupby("product", observed=True)["units"].apply(quantile)

    (fast, orders), (slow, expected) = harness.timed(ours), harness.timed(baseline)
    np.testing.assert_array_equal(pd.Series(orders, sales.products)[expected.index], expected)
    harness.ratio("ordering step against groupby with numpy.quantile", fast, slow, 5)
    costs = {"underage": 9, "overage": 1, "drift": DRIFT, "policy": policy}
    whole, plan = harness.timed(lambda: regret.order(frame, **costs))
    np.testing.assert_array_equal(plan.orders["order"], orders)
    harness.ratio("  all of regret.order, checks and guarantees included", whole, slow, None)


if __name__ == "__main__":
    if sys.argv[1:]:
        write_sales(sys.argv[1], int(sys.argv[2]), bool(sys.argv[3]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            whole_command(Path(scratch))
            default_command(Path(scratch))
        ordering_step()
