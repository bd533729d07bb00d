"""The pooled bound, the pooled factor, and what else takes many products or periods at once."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import regret
from regret.planning import example_sales

COSTS = {"underage": 9, "overage": 1}
PROBLEM = regret.Newsvendor(0.9)


@pytest.mark.parametrize(
    ("d", "threshold", "upper", "service"),
    [
        (np.zeros(15), None, 0.040230, 0.80669),
        (np.zeros(100), None, 0.013328, 0.86904),
        (regret.drift(0.001, 30), None, 0.034501, 0.82300),
        (np.zeros(50), 0.92, 0.025204, 0.87734),
    ],
)
def test_the_bound_meets_its_reference_values(d, threshold, upper, service):
    bound = regret.bounds.pooled(d, PROBLEM, threshold=threshold)
    assert upper - 1e-6 <= bound.upper <= 1.002 * upper
    assert service - 3e-4 <= bound.service_level <= service + 1e-5


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_its_formula_by_enumeration(seed):
    random = np.random.default_rng(seed)
    weights, d, q = random.random(7), random.random(7) / 30, random.uniform(0.15, 0.85)
    outcomes = np.array([*itertools.product((0, 1), repeat=7)])
    sums, x = outcomes @ weights, np.linspace(0, 1, 401)

    def chance(level):
        p = np.minimum(x[:, None, None] + d, 1)
        masses = np.where(outcomes, p, 1 - p).prod(axis=2)
        h = sums[sums < level * weights.sum()]
        return (
            (masses @ (sums[:, None] - h).clip(0) / (level * weights.sum() - h)).min(1).clip(max=1)
        )

    bound = regret.bounds.pooled(d, regret.Newsvendor(q), weights)
    regrets = [(edge - x) * chance(edge) for edge in (q, 1 - q)]
    assert np.max(regrets) <= bound.upper <= 1.02 * np.max(regrets)
    assert bound.service_level == pytest.approx(1 - np.trapezoid(chance(q), x), abs=3e-3)
    for edge, lost in zip((q, 1 - q), regrets, strict=True):
        assert (lost <= bound.within * (1 - edge) * x + bound.slack).all()
    alone = regret.policies.WeightedERM(weights)
    assert regret.worst_case(alone, d, regret.Newsvendor(q)).upper < bound.upper


@pytest.mark.parametrize(
    ("options", "message"),
    [({"weights": [1, 2]}, "3 weights"), ({"threshold": 1}, "threshold"), ({"rtol": 0}, "rtol")],
)
def test_the_bound_names_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        regret.bounds.pooled(np.zeros(3), PROBLEM, **options)


def test_the_factor_is_a_quantile_of_all_products_overlapping_errors():
    frame = example_sales(12, 41, wander=0).astype({"units": float})
    frame["units"] += 0.25
    options = {**COSTS, "horizon": 2, "drift": 0, "pool": True}
    errors = regret.backtest(frame, **options, last=37, robust=False).orders()
    orders = regret.order(frame, **options).orders
    factors = (orders["order"] - orders["forecast"]) / orders["scale"]
    scaled = (errors["demand"] - errors["forecast"]) / errors["scale"]
    assert np.ptp(factors) < 1e-9 and 0.88 <= (scaled <= factors[0]).mean() <= 0.92
    bound = regret.bounds.pooled(np.zeros(orders["samples_used"][0]), PROBLEM)
    assert orders["service_level"][0] == pytest.approx(bound.service_level, abs=2e-3)


@pytest.mark.parametrize(
    ("products", "weeks", "options", "pooled"),
    [
        (20, 40, {}, True),
        (20, 40, {"pool": False}, False),
        (20, 40, {"drift": 0.001, "forecast": "auto"}, False),
        (20, 40, {"service": 0.9}, False),
        (20, 14, {"service": 0.95}, True),
        (20, 120, {"q": 0.5}, False),
        (3, 40, {}, False),
        (1, 40, {"pool": True}, True),
    ],
)
def test_auto_pools_where_errors_are_few_and_products_many(products, weeks, options, pooled):
    goal = {} if {"service", "q"} & set(options) else COSTS
    plan = regret.order(example_sales(products, weeks), **goal, **options)
    assert plan.pooled == pooled and (plan.orders["pooled"] == pooled).all()


def test_pooling_makes_short_histories_cheaper():
    frame, means = example_sales(150, 20), 3 * np.linspace(30, 150, 150)
    frame["units"] = np.random.default_rng(0).poisson(np.tile(means / 3, 20))
    demand = np.arange(700)[:, None]

    def cost(pool):
        orders = regret.order(frame, **COSTS, horizon=3, pool=pool).orders["order"].to_numpy()
        return (stats.poisson.pmf(demand, means) * PROBLEM.loss(orders, demand)).sum()

    assert cost(True) < 0.85 * cost(False)


def test_a_lead_time_is_a_longer_horizon():
    frame = example_sales(3, 40)
    items = pd.DataFrame({"product": ["bagels", "bread"], "lead_time": [0, 2]})
    plan = regret.order(frame, **COSTS, items=items)
    replay = regret.backtest(frame, **COSTS, items=items, last=4, robust=False).orders()
    for row, horizon in enumerate([1, 3, 1]):
        alone = regret.order(frame, **COSTS, horizon=horizon)
        pd.testing.assert_series_equal(plan.orders.iloc[row][:22], alone.orders.iloc[row][:22])
        assert plan.to_frame()["drift"][row] == alone.drift
    bread = frame["units"][frame["product"] == "bread"].rolling(3).sum()
    assert replay["demand"][replay["series"] == "bread"].tolist() == bread[-2:].tolist()
    assert plan.span.startswith("1 to 3 weeks")


def test_an_empty_shelf_says_nothing_of_demand():
    units = np.random.default_rng(0).poisson(30, 260)
    out = np.arange(260) >= 150
    frame = pd.DataFrame({"date": pd.date_range("2022-01-03", periods=260), "units": units * ~out})
    for options in ({}, {"drift": 1e-4}, {"horizon": 3}):
        plan = regret.order(frame.assign(out=out), **COSTS, **options, sold_out="out")
        assert plan.date == "2022-09-20" and not plan.stopped
        assert 31 <= plan.orders["order"][0] / options.get("horizon", 1) <= 42


def test_a_planners_habits_match_a_plain_loop():
    frame = example_sales(2, 70).astype({"units": float})
    frame["units"] += 0.5
    result = regret.backtest(frame, **COSTS, last=3, horizon=2, robust=False)
    placed, wide = result.orders(), frame.pivot(index="date", columns="product", values="units")
    for row in placed.to_dict("records"):
        past = wide[row["series"]][wide.index < row["date"]]
        textbook = 2 * past[-13:].mean() + stats.norm.ppf(0.9) * 2**0.5 * past[-13:].std()
        assert row["moving average + safety stock"] == pytest.approx(textbook)
        assert row["same as last year"] == past[-52:-50].sum()
    cost = result.policies.set_index("policy")["cost"]
    for habit in result.savings.itertuples():
        assert habit.saved == pytest.approx(6 * (cost[habit.habit] - cost[result.default]))
