import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import regret
from regret.ordering.scores import paired_saving
from regret.planning import example_sales

COSTS = {"underage": 9, "overage": 1}
AUTOMATIC = "minimax, estimated drift"


def test_costs_match_a_plain_loop():
    frame = example_sales(3, 30).sample(frac=0.85, random_state=1).sort_values("date")
    result = regret.backtest(frame, **COSTS, last=10, windows=[4], gammas=[0.8], robust=False)
    weights = {
        "all history": np.ones,
        "last 4": lambda n: np.arange(n) < 4,
        "exponential 0.8": lambda n: 0.8 ** np.arange(n),
    }
    scores = result.policies.set_index("policy")
    for name, weigh in weights.items():
        short = []
        for row in frame[frame["date"] >= result.dates[0]].itertuples():
            past = frame["units"][(frame["product"] == row.product) & (frame["date"] < row.date)]
            order = np.quantile(past[::-1], 0.9, weights=weigh(past.size), method="inverted_cdf")
            short.append(row.units - order)
        short = np.array(short)
        assert result.decisions == short.size
        assert scores["cost"][name] == pytest.approx(np.maximum(9 * short, -short).mean())
        assert scores["service_level"][name] == pytest.approx((short <= 0).mean())
    np.testing.assert_allclose(
        scores["saving"], 1 - scores["cost"] / scores["cost"].iloc[0], atol=1e-12
    )


def test_no_order_depends_on_its_own_or_any_later_demand():
    frame = example_sales(2, 24)
    cut = frame["date"].unique()[20]
    changed = frame.assign(
        units=frame["units"].where(frame["date"] < cut, 5 * frame["units"][::-1].values)
    )
    options = {
        **COSTS,
        "drift": 0.01,
        "last": 6,
        "policy": regret.policies.KernelWeights("gaussian", 0.1),
    }
    before, after = (
        regret.backtest(f, **options).orders().drop(columns="demand") for f in (frame, changed)
    )
    early = before["date"] <= f"{cut:%Y-%m-%d}"
    assert {AUTOMATIC, "Shapley", "bootstrap robust", "minimax, drift 0.01"} < set(before)
    pd.testing.assert_frame_equal(before[early], after[early])
    assert (before[~early] != after[~early]).iloc[:, 2:].any().all()


def test_the_replayed_order_is_the_one_that_would_have_been_placed():
    frame = example_sales(4, 60, wander=0.06)
    result = regret.backtest(frame, **COSTS, last=1, robust=False, forecast="none")
    placed = regret.order(frame[frame["date"] < result.dates[0]], **COSTS, forecast="none")
    assert placed.drift == result.chosen_drifts[0]
    np.testing.assert_allclose(result.orders()[AUTOMATIC], placed.orders["order"], rtol=1e-3)


@pytest.mark.parametrize("wander", [0.02, 0.05])
def test_the_estimated_drift_is_near_the_best_window_in_hindsight(wander):
    frame = example_sales(30, 104, wander)
    result = regret.backtest(
        frame, **COSTS, windows=range(2, 61), gammas=[], robust=False, forecast="none"
    )
    cost = result.policies.set_index("policy")["cost"]
    assert cost[AUTOMATIC] <= 1.03 * cost.drop(AUTOMATIC).min() < 0.9 * cost["all history"]


def test_the_paired_interval_covers_although_dates_are_correlated():
    random = np.random.default_rng(0)
    covered = []
    for _ in range(500):
        baseline = random.gamma(5, 2, 200)
        noise = np.convolve(random.normal(0, 1, 203), np.ones(4) / 2, "valid")
        _, lower, upper = paired_saving(0.9 * baseline + noise, baseline)
        covered.append(lower <= 0.1 <= upper)
    assert 0.9 <= np.mean(covered) <= 0.98


@pytest.mark.parametrize(
    ("weeks", "last", "message"), [(4, 0.4, "too short"), (9, 9, "come before")]
)
def test_too_little_history_is_refused(weeks, last, message):
    with pytest.raises(ValueError, match=message):
        regret.backtest(example_sales(1, weeks), **COSTS, last=last)


@pytest.mark.skipif("REGRET_DATA" not in os.environ, reason="REGRET_DATA names no data folder")
def test_the_restaurants_demand_is_stable():
    folder = Path(os.environ["REGRET_DATA"])
    frame = pd.read_csv(folder / "yaz_target.csv").assign(
        date=pd.read_csv(folder / "yaz_data.csv")["date"]
    )
    result = regret.backtest(frame, **COSTS, same="weekday", drift=0.001, last=310, robust=False)
    cost = result.policies.set_index("policy")["cost"]
    assert cost[["all history", "last 10", "minimax, drift 0.001"]].round(1).tolist() == [
        12.4,
        13.4,
        12.4,
    ]
