"""Costs by product, stock, packs, service levels, horizons and sold-out periods."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import regret
from regret.planning import example_sales, terms

COSTS = {"underage": 9, "overage": 1}


def weeks(units, **columns):
    dates = pd.date_range("2020-01-06", periods=len(units), freq="7D")
    return pd.DataFrame({"date": dates, "product": "a", "units": units, **columns})


def test_each_product_is_ordered_for_at_its_own_costs():
    frame, options = example_sales(3, 30), {"drift": 0.004, "support": 500}
    items = pd.DataFrame(
        {
            "product": ["bagels", "bread"],
            "underage": [1, None],
            "overage": [4, None],
            "service": [None, 0.8],
        }
    )
    orders = regret.order(frame, **COSTS, items=items, **options).orders
    for row, goal in enumerate([{"underage": 1, "overage": 4}, {"service": 0.8}, COSTS]):
        alone = regret.order(frame, **goal, **options).orders
        pd.testing.assert_series_equal(orders.iloc[row], alone.iloc[row])
    replay = regret.backtest(frame, **COSTS, items=items, **options, last=2, robust=False)
    placed = replay.orders()
    short = (placed["demand"] - placed[replay.default]).to_numpy().reshape(3, 2).T
    cost = np.maximum(short * [1, 0.8, 9], -short * [4, 0.2, 1]).mean()
    assert replay.policies.set_index("policy")["cost"][replay.default] == pytest.approx(cost)


def test_a_rule_shared_by_near_costs_is_certified_at_each(monkeypatch):
    monkeypatch.setattr(terms, "MAX_GOALS", 1)
    frame, costs = example_sales(3, 20), [7.0, 7.3, 7.8]
    items = pd.DataFrame({"product": frame["product"][:3], "underage": costs, "overage": 1})
    policy, d = regret.policies.OrderStatistic(18), regret.drift(0.004, 20)
    orders = regret.order(frame, items=items, drift=0.004, support=500, policy=policy).orders
    assert orders["within"].nunique() == 1
    for row, underage in zip(orders.itertuples(), costs, strict=True):
        problem = regret.Newsvendor(underage=underage, overage=1, support=500)
        truth = regret.worst_case(policy, d, problem)
        assert row.lower <= truth.upper and truth.lower <= row.upper <= 1.3 * truth.upper
        assert regret.relative_worst_case(policy, d, problem, 1.001 * row.slack).lower <= row.within


@pytest.mark.parametrize(
    ("item", "goal", "bought"),
    [
        ({"on_hand": 20, "on_order": 5}, COSTS, 24),
        ({"on_hand": 60}, COSTS, 0),
        ({"pack": 12}, COSTS, 48),
        ({"pack": 12}, {"service": 0.9}, 60),
        ({"pack": 10}, COSTS, 50),
        ({"pack": 40}, {"q": 0.2}, 40),
        ({"minimum": 100}, COSTS, 100),
        ({"minimum": 100, "pack": 24}, COSTS, 120),
        ({"minimum": 100, "on_hand": 48}, COSTS, 0),
        ({"pack": 0.7}, COSTS, 49),
    ],
)
def test_stock_packs_and_minimums(item, goal, bought):
    options = {**goal, "drift": 0.001, "support": 200}
    free = regret.order(weeks([49] * 30), **options).orders.iloc[0]
    items = pd.DataFrame([{"product": "a", **item}])
    row = regret.order(weeks([49] * 30), **options, items=items).orders.iloc[0]
    assert (row["level"], row["order"]) == pytest.approx((49, bought))
    stock = row["order"] + item.get("on_hand", 0) + item.get("on_order", 0)
    assert np.isnan(row["service_level"]) == (stock < 48.99)
    if "on_hand" not in item:  # demand of exactly 49 makes the rounding a sure loss
        problem = regret.Newsvendor(**goal) if "service" not in goal else regret.Newsvendor(0.9)
        assert row["upper"] - free["upper"] >= problem.loss(stock, 49) - 1e-9
        assert row["slack"] - free["slack"] == pytest.approx(row["upper"] - free["upper"])


@pytest.mark.parametrize("size", [3, 7])
def test_whole_orders_keep_the_guarantee(size):
    """Each history of 0s and 3s is a product, so the rounded orders' regret can be summed up."""
    histories = np.array([*itertools.product((0, 3), repeat=size)])
    frame = pd.DataFrame(
        [
            (size - age, f"p{i}", x)
            for i, history in enumerate(histories)
            for age, x in enumerate(history, start=1)
        ]
        + [(size, f"p{i}", np.nan) for i in range(len(histories))],
        columns=["period", "product", "demand"],
    ).assign(mine=1.5)
    orders = regret.order(frame, q=0.8, support=3, drift=0.01, forecast="mine").orders
    orders = orders.set_index("series").loc[[f"p{i}" for i in range(len(histories))]].reset_index()
    placed, problem, worst = orders["order"].to_numpy(), regret.Newsvendor(0.8), 0
    for chance, sign in itertools.product(np.linspace(0, 1, 501), (-1, 1)):
        past = np.clip(chance + sign * regret.drift(0.01, size), 0, 1)
        cost = chance * problem.loss(placed, 3) + (1 - chance) * problem.loss(placed, 0)
        best = 3 * min(0.8 * chance, 0.2 * (1 - chance))
        lost = np.where(histories, past, 1 - past).prod(axis=1) @ cost - best
        assert lost <= orders["within"][0] * best + orders["slack"][0]
        worst = max(worst, lost)
    assert (placed % 1 == 0).all() and orders["lower"][0] - 1e-4 <= worst <= orders["upper"][0]


def test_a_few_pianos_are_ordered_whole():
    frame = weeks([1, 2, 1, 1, 2])
    assert regret.order(frame, **COSTS, drift=0.001).orders["order"][0] % 1
    assert regret.order(frame, **COSTS).orders["order"][0] in (2, 3)
    pack = pd.DataFrame({"product": ["a"], "pack": [1]})
    assert regret.order(frame, **COSTS, drift=0.001, items=pack).orders["order"][0] in (2, 3)


def test_a_horizon_orders_from_sums_that_do_not_overlap():
    units = np.random.default_rng(0).poisson(20, 154)
    plan = regret.order(weeks(units), **COSTS, horizon=3, drift=0.001, support=100)
    sums, d = (
        units[:0:-1].reshape(-1, 3).sum(axis=1),
        regret.drift(3 * 0.003, 51),
    )  # three terms each
    problem = regret.Newsvendor(**COSTS, support=300)
    best = regret.minimax(d, problem)
    assert plan.orders["order"][0] == pytest.approx(best.policy.order(sums, d, problem))
    assert plan.orders["upper"][0] == pytest.approx(best.upper) and plan.span.startswith("3 weeks")
    default = regret.order(weeks(units), **COSTS, horizon=3).orders["order"][0]
    assert default == pytest.approx(stats.poisson.ppf(0.9, 60), abs=4)


def test_closed_days_count_towards_a_horizon_and_add_nothing():
    frame = pd.DataFrame({"date": pd.bdate_range("2024-01-01", periods=100), "units": 10})
    for options in ({}, {"drift": 0.001}):
        assert regret.order(frame, q=0.5, horizon=7, **options).orders["order"][0] == pytest.approx(
            50
        )


def test_a_service_level_is_guaranteed_or_said_to_be_out_of_reach():
    units = np.random.default_rng(0).poisson(20, 60)
    plan = regret.order(weeks(units), service=0.9, drift=0.001)
    policy, problem = regret.design.ServiceLevelPolicy(0.9), regret.Newsvendor(0.9, support=99)
    assert plan.orders["order"][0] == policy.order(units[::-1], regret.drift(0.001, 60), problem)
    assert plan.orders["service_level"][0] >= 0.9
    short = regret.order(weeks(units[:10]), service=0.95, drift=0)
    assert short.orders["order"][0] == units[:10].max()
    assert short.orders["service_level"][0] == pytest.approx(10 / 11)
    assert any("19 samples would do" in note for note in short.notes)


def censored(stock, count=150):
    demand = np.random.default_rng(0).poisson(60, count)
    return weeks(np.minimum(demand, stock), out=np.where(demand >= stock, "yes", "no")), demand


def test_selling_out_above_the_order_changes_nothing_but_the_promise():
    frame, demand = censored(76)
    options = {**COSTS, "drift": 0.0002, "support": 200}
    marked, plain = (
        regret.order(frame, **options, sold_out="out").orders,
        regret.order(weeks(demand), **options).orders,
    )
    assert (frame["out"] == "yes").any() and marked["basis"][0] == "estimate"
    assert marked["order"][0] == plain["order"][0] and np.isnan(marked["service_level"][0])
    never = regret.order(weeks(demand, out="no"), **options, sold_out="out").orders
    pd.testing.assert_frame_equal(never, plain)


def test_hidden_demand_gets_scipys_product_limit_estimate():
    frame, _ = censored(np.random.default_rng(1).integers(55, 85, 150))
    options = {**COSTS, "drift": 0, "policy": regret.policies.ERM()}
    plan = regret.order(frame, **options, sold_out="out")
    law = stats.ecdf(stats.CensoredData.right_censored(frame["units"], frame["out"] == "yes")).cdf
    row = plan.orders.iloc[0]
    assert row["order"] == law.quantiles[np.argmax(law.probabilities >= 0.9)]
    assert row["order"] > regret.order(frame, **options).orders["order"][0]
    assert row["basis"] == "estimate" and np.isnan(row["upper"]) and "estimate" in plan.doubts[0]
    naive, marked = (
        regret.order(frame, **COSTS, forecast="auto", drift=0.0002, sold_out=column).orders.iloc[0]
        for column in (None, "out")
    )
    assert marked["basis"] == "estimate" and naive["order"] < marked["order"] <= 76


def test_a_quantile_above_all_sales_is_said_to_be():
    frame, _ = censored(52, 52)
    plan = regret.order(frame, **COSTS, sold_out="out")
    assert plan.orders[["order", "basis"]].values.tolist() == [[52, "at least"]]
    assert "above all that was seen" in plan.doubts[0]
    replay = regret.backtest(frame, **COSTS, sold_out="out", last=2, robust=False)
    assert replay.policies["guaranteed_service_level"].isna().all()
    assert "--sold-out" in regret.order(frame.drop(columns="out"), **COSTS).doubts[0]


def test_what_is_no_longer_sold_is_listed_and_is_no_failure(tmp_path):
    dead = weeks([50] * 40 + [0] * 80)
    plan = regret.order(pd.concat([dead, weeks([9] * 120).assign(product="b")]), **COSTS)
    assert (plan.orders["series"].tolist(), plan.stopped, plan.failures) == (["b"], ("a",), [])
    plan.save(tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv")["basis"].tolist() == ["guarantee", "no longer sold"]
    alone = regret.order(pd.concat([dead, weeks([9] * 119 + [-1]).assign(product="b")]), **COSTS)
    assert alone.orders.empty and alone.stopped == ("a",) and "no order for 'b'" in repr(alone)


def test_unused_costs_and_stock_outs_point_to_their_flags():
    notes = regret.order(weeks([5, 6] * 9, underage=3, overage=1, sold_out=0), **COSTS).notes
    assert "--items" in notes[-2] and "--sold-out 'sold_out'" in notes[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"service": 1.65}, "as 0.95 or 95%"),
        ({"service": 0.9, **COSTS}, "in place of costs"),
        ({"service": 0.9, "policy": regret.policies.ERM()}, "drop --policy"),
        ({}, "or a service level"),
        ({"for_date": "2019-01-07", **COSTS}, "no demand in any comparable period"),
        ({"horizon": 0, **COSTS}, "horizon must be a whole number"),
        ({"horizon": 30, "forecast": "none", **COSTS}, "any 30 periods in a row"),
        ({"sold_out": "stock", **COSTS}, "row 0 holds 50.*yes or no"),
        ({"forecast": "mine", **COSTS}, "no column is called 'mine'"),
    ],
)
def test_bad_terms_name_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        regret.order(weeks([5, 6] * 10, stock=50), **options)
