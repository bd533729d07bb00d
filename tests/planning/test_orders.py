"""Orders and guarantees, against the analysis of each product by itself."""

import itertools

import numpy as np
import pandas as pd
import pytest

import regret
from regret import policies
from regret.planning import example_sales, promises

COSTS = {"underage": 9, "overage": 1}
PROBLEM = regret.Newsvendor(**COSTS, support=(0, 500))


def plan(frame, **options):
    return regret.order(frame, **{**COSTS, "support": 500, "drift": 0.004, **options})


def by_itself(frame, product, date, drift=0.004):
    rows = frame[frame["product"] == product].sort_values("date", ascending=False)
    return rows["units"].to_numpy(), drift * (
        (pd.Timestamp(date) - rows["date"]).dt.days / 7
    ).to_numpy()


@pytest.fixture
def ragged():
    return example_sales(40, 30).sample(frac=0.6, random_state=0)


def test_each_product_gets_the_minimax_order_for_its_own_dates():
    frame = example_sales(3, 40).sample(frac=0.8, random_state=0)
    result = plan(frame)
    assert (result.date, result.drift_unit, result.conditional) == ("2022-10-10", "week", False)
    for row in result.orders.itertuples():
        demands, d = by_itself(frame, row.series, result.date)
        best, plain = regret.minimax(d, PROBLEM), regret.worst_case(policies.ERM(), d, PROBLEM)
        assert row.order == pytest.approx(best.policy.order(demands, d, PROBLEM))
        assert (row.samples_used, row.samples) == (best.samples_used, d.size)
        assert row.lower <= row.upper == pytest.approx(best.upper)
        assert row.all_history_upper == pytest.approx(plain.upper)
        assert row.all_history_order == np.quantile(demands, 0.9, method="inverted_cdf")


@pytest.mark.parametrize("policy", [policies.ERM(), policies.ExponentialWeights(0.8)])
def test_a_shared_bracket_holds_each_products_own_worst_case(ragged, monkeypatch, policy):
    monkeypatch.setattr(promises, "MAX_DESIGNS", 2)
    result = plan(ragged, policy=policy)
    assert (result.orders["upper"] > 1.01 * result.orders["lower"]).any()
    for row in result.orders.itertuples():
        demands, d = by_itself(ragged, row.series, result.date)
        truth = regret.worst_case(policy, d, PROBLEM)
        assert row.order == policy.order(demands, d, PROBLEM)
        assert row.lower <= truth.upper and truth.lower <= row.upper


@pytest.mark.parametrize("q", [0.3, 0.9])
def test_a_shared_design_keeps_its_promise_for_the_orders_really_placed(monkeypatch, q):
    """Every 0/1 history of several patterns is a product, so expected regret can be summed up."""
    monkeypatch.setattr(promises, "MAX_DESIGNS", 3)
    patterns, drift = (
        [(1, 2, 3, 4, 5), (1, 3, 4), (2, 3, 5, 6), (1, 2, 6, 7), (4, 5, 7), (2, 7)],
        0.02,
    )
    outcomes = {ages: np.array([*itertools.product((0, 1), repeat=len(ages))]) for ages in patterns}
    rows = [
        (8 - age, f"{ages} {i}", demand)
        for ages in patterns
        for i, outcome in enumerate(outcomes[ages])
        for age, demand in zip(ages, outcome, strict=True)
    ]
    frame = pd.DataFrame(rows, columns=["period", "product", "demand"])
    orders = regret.order(frame, q=q, support=1, drift=drift).orders.set_index("series")
    assert orders["upper"].nunique() <= 3
    for ages in patterns:
        own = orders.loc[[f"{ages} {i}" for i in range(len(outcomes[ages]))]]
        worst = 0
        for mean, sign in itertools.product(np.linspace(0, 1, 1001), (-1, 1)):
            past = np.clip(mean + sign * drift * np.array(ages), 0, 1)
            order = np.where(outcomes[ages], past, 1 - past).prod(axis=1) @ own["order"].to_numpy()
            cost = q * mean * (1 - order) + (1 - q) * (1 - mean) * order
            worst = max(worst, cost - min(q * mean, (1 - q) * (1 - mean)))
        assert own["lower"].iloc[0] <= worst + 1e-4 and worst <= own["upper"].iloc[0]


def test_ragged_histories_share_designs_and_leave_a_full_one_alone(ragged, monkeypatch):
    full = example_sales(1, 30)
    exact = plan(pd.concat([full, ragged])).orders
    monkeypatch.setattr(promises, "MAX_DESIGNS", 8)
    shared = plan(pd.concat([full, ragged])).orders
    assert shared["upper"].nunique() <= 8 < exact["upper"].nunique()
    assert (shared["upper"] / exact["upper"]).between(0.999, 1.3).all()
    pd.testing.assert_frame_equal(shared[:1], plan(full).orders)


def test_the_drifts_unit_only_rescales_it():
    frame = example_sales(2, 30)
    daily = plan(frame, drift=0.004 / 7, per="day")
    assert daily.drift_unit == "day"
    pd.testing.assert_frame_equal(daily.orders, plan(frame).orders)


def test_same_weekday_is_the_weekly_series_of_that_day():
    days = pd.date_range("2024-01-01", periods=100)
    daily = pd.Series(np.random.default_rng(0).poisson(20 + 30 * days.day_of_week), days)
    for date, weekday in ((None, 2), ("2024-04-13", 5)):
        result = plan(daily, same="weekday", for_date=date)
        assert result.drift_unit == "week"
        pd.testing.assert_frame_equal(
            result.orders, plan(daily[days.day_of_week == weekday]).orders
        )
    with pytest.raises(ValueError, match="needs monthly data"):
        plan(example_sales(1, 9), same="month")


def test_contexts_add_to_the_dissimilarity():
    random = np.random.default_rng(0)
    heat, sky = random.integers(0, 30, 31), random.choice(["sun", "rain"], 31)
    demand = np.append(random.poisson(50, 30), np.nan)
    frame = pd.DataFrame({"period": range(31), "demand": demand, "heat": heat, "sky": sky})
    context = {"heat": 0.002, "sky": 0.03}
    d = (
        0.004 * np.arange(30, 0, -1)
        + 0.002 * abs(heat - heat[-1])[:-1]
        + 0.03 * (sky != sky[-1])[:-1]
    )
    best, row = regret.minimax(d, PROBLEM), plan(frame, context=context).orders.iloc[0]
    assert row["upper"] == pytest.approx(best.upper, rel=1e-4)
    assert row["order"] == pytest.approx(best.policy.order(demand[:-1], d, PROBLEM), rel=1e-3)
    with pytest.raises(ValueError, match="'heat' for period 30: add a row"):
        plan(frame[:-1], context=context)


def test_a_ceiling_from_the_data_is_flagged():
    result = plan(pd.DataFrame({"a": [4, 20, 6], "b": [0, 0, 0]}), support=None)
    assert result.orders["ceiling"].tolist() == [30, 1]
    assert result.conditional and result.ceiling_from_data and "conditional" in repr(result)
    assert any("taken from the data" in line for line in result.assumptions)
    assert any("comes from the ceiling" in note for note in result.notes)
    given = plan(pd.DataFrame({"a": [4, 20, 6]}), support=30)
    pd.testing.assert_frame_equal(given.orders, result.orders[:1])


def test_demand_above_the_ceiling_gets_no_guarantee():
    result = plan(pd.DataFrame({"a": [4, 501], "b": [1, 2]}))
    assert result.orders["series"].tolist() == ["b"]
    assert "row 1, column 'a' holds '501'" in result.failures[0].error


def test_an_estimated_drift_is_flagged_and_shown_at_half_and_twice():
    frame = example_sales(20, 60, wander=0.06)
    result = plan(frame, drift=None, support=2000, forecast="none")
    assert result.drift_estimated and result.conditional
    assert (
        result.drift > 5 * plan(example_sales(20, 60, wander=0), drift=None, forecast="none").drift
    )
    for name, factor in (("half", 0.5), ("twice", 2)):
        other = plan(frame, drift=factor * result.drift, support=2000).orders
        for column in ("order", "upper"):
            assert result.orders[f"{column}_at_{name}_drift"].equals(other[column])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift": -1}, "drift must not be negative"),
        ({"pool": "maybe"}, "pool must be"),
        ({"pool": True, "forecast": "none"}, "--forecast none"),
        ({"pool": True, "policy": policies.ERM()}, "drop it or --policy"),
        ({"overage": None}, "both underage and overage"),
        ({"policy": "erm"}, "expected a policy"),
        ({"policy": policies.KernelWeights("box", 1e-9)}, "no weight"),
        ({"by": "shop"}, "no column is called 'shop'"),
        ({"duplicates": "add"}, "sum, mean"),
        ({"for_date": "soon"}, "--for-date must look like"),
        ({"for_date": "2020-01-01"}, "no demand in any comparable period"),
        ({"jobs": 0}, "jobs"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        plan(example_sales(1, 4), **options)


def test_a_wide_column_named_like_a_formula_is_a_product():
    frame = pd.DataFrame({"=SUM(A1)": np.arange(9), "Dim Sum": 4, "Sum": 4 + np.arange(9)})
    assert set(plan(frame).orders["series"]) == {"=SUM(A1)", "Dim Sum"}


def weekly(**columns):
    return pd.DataFrame({"Date": pd.date_range("2024-01-01", periods=9, freq="7D"), **columns})


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (weekly(Cases=np.arange(9), **{"Sales ($)": 2.5}), "could each be the demand"),
        (pd.DataFrame({"Month": ["Dec", "Nov", "Oct"], "Sales": [9, 8, 7]}), "not in order"),
        (pd.DataFrame({"Product": ["a"], "Jan": 1, "Feb": 2, "Mar": 3}), "without a year"),
    ],
)
def test_likely_misreadings_are_questioned(frame, cause):
    with pytest.raises(ValueError, match=cause):
        plan(frame)


def test_a_mistyped_year_costs_only_its_product():
    frame = pd.concat([weekly(Item=name, Units=3) for name in "ab"], ignore_index=True)
    frame.loc[2, "Date"] = pd.Timestamp("2042-01-15")
    result = plan(frame)
    assert result.date == "2024-03-04" and list(result.orders["series"]) == ["b"]
    assert "2042-01-15" in result.failures[0].error
    assert plan(frame, gaps="missing").date.startswith("2042")


def test_a_grand_total_is_no_product_and_rising_months_need_no_year():
    frame = pd.DataFrame({"Month": ["Nov", "Dec", "Jan"], "rye": 1, "oat": 2, "Grand Total": 3})
    assert set(plan(frame).orders["series"]) == {"rye", "oat"}
