"""Orders from a forecast's errors: what they find, and that they never see their own future."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import regret
from regret.design.designed import QuickMinimax
from regret.planning import drift, example_sales
from regret.planning.forecasting.holidays import anniversaries

COSTS = {"underage": 9, "overage": 1}
QUICK = {**COSTS, "robust": False, "windows": [], "gammas": []}
WEEK = np.array([0.6, 0.7, 0.8, 1.0, 1.2, 1.7, 1.0])


def table(demand, dates, **columns):
    """Long form, from a row a period and a column a product."""
    demand = np.reshape(demand, (len(dates), -1))
    count = demand.shape[1]
    return pd.DataFrame(
        {
            "date": dates.repeat(count),
            "product": [f"p{i}" for i in range(count)] * len(dates),
            "units": demand.ravel(),
            **{name: np.repeat(values, count) for name, values in columns.items()},
        }
    )


def days(count):
    return pd.date_range("2023-01-02", periods=count)


def weekly_pattern(count, products=3, seed=0):
    means = WEEK[np.arange(count) % 7, None] * np.linspace(30, 90, products)
    return table(np.random.default_rng(seed).poisson(means), days(count))


def test_the_order_is_near_the_true_quantile_of_its_weekday_and_whole():
    plan = regret.order(weekly_pattern(215), **COSTS)
    means = WEEK[215 % 7] * np.linspace(30, 90, 3)
    assert (plan.forecast, plan.doubts) == ("auto", ())
    np.testing.assert_allclose(plan.orders["forecast"], means, rtol=0.06)
    np.testing.assert_allclose(plan.orders["order"], stats.poisson.ppf(0.9, means), rtol=0.06)
    assert (plan.orders["order"] % 1 == 0).all()
    assert plan.orders["service_level"].between(0.88, 0.9).all()


@pytest.mark.parametrize(("horizon", "pool"), [(1, False), (3, False), (1, True), (3, True)])
def test_the_backtest_places_the_order_of_the_truncated_file(horizon, pool):
    frame = weekly_pattern(90, 4).sample(frac=0.95, random_state=0).sort_values("date")
    frame = frame[(frame["product"] != "p3") | (frame["date"] > "2023-03-18")]  # a new product
    result = regret.backtest(frame, **QUICK, last=4, horizon=horizon, pool=pool)
    replayed = result.orders()
    assert result.default == "minimax, auto forecast"
    for date, chosen in list(zip(result.dates, result.chosen_drifts, strict=True))[::3]:
        plan = regret.order(frame[frame["date"] < date], **COSTS, horizon=horizon, pool=pool)
        then = replayed[replayed["date"] == date].set_index("series")
        placed = plan.orders.set_index("series").loc[then.index]
        assert plan.drift == chosen
        assert placed["order"].tolist() == then[result.default].tolist()
        np.testing.assert_allclose(placed[["forecast", "scale"]], then[["forecast", "scale"]])


@pytest.mark.parametrize(
    ("frequency", "count", "horizon"), [("D", 400, 1), ("7D", 120, 3), ("MS", 40, 1)]
)
def test_later_demand_changes_no_earlier_order_scale_or_drift(frequency, count, horizon):
    random, dates = (
        np.random.default_rng(1),
        pd.date_range("2020-01-01", periods=count, freq=frequency),
    )
    promo = (random.random(count) < 0.2).astype(int)
    season = 1 + 0.5 * np.sin(2 * np.pi * dates.day_of_year.to_numpy() / 365)
    demand = random.poisson((season * (1 + promo))[:, None] * [20, 50]).astype(float)
    demand[-1] = np.nan  # a coming period, which makes the promotion a known column
    changed, cut = demand.copy(), count - 4 - horizon
    changed[cut:] = 3 * changed[cut:, ::-1] + 0.5
    options = {**QUICK, "last": 6, "horizon": horizon, "pool": frequency != "D"}
    one, other = (
        regret.backtest(table(x, dates, promo=promo), **options) for x in (demand, changed)
    )
    before, after = (result.orders().drop(columns="demand") for result in (one, other))
    last = one.dates[2]
    early = before["date"] <= last
    assert pd.Timestamp(last) == dates[cut] and before["forecast"].notna().all()
    pd.testing.assert_frame_equal(before[early], after[early], check_exact=True)
    assert one.chosen_drifts[:3].tolist() == other.chosen_drifts[:3].tolist()
    assert (before[~early] != after[~early])[["forecast", "scale"]].all(axis=None)


def test_a_date_within_the_file_is_ordered_for_from_earlier_periods_alone():
    frame = weekly_pattern(70)
    inside = regret.order(frame, **COSTS, for_date="2023-03-04").orders
    cut = regret.order(frame[frame["date"] < "2023-03-04"], **COSTS).orders
    pd.testing.assert_frame_equal(inside, cut)


def test_a_later_date_gets_its_own_weekday():
    plan = regret.order(weekly_pattern(140, 1), **COSTS, for_date="2023-05-27")
    assert plan.orders["forecast"][0] == pytest.approx(30 * WEEK[5], rel=0.1)
    assert plan.orders["samples"][0] <= 140 // 6  # errors six days ahead, none overlapping


def test_a_week_ahead_is_still_forecast():
    plan = regret.order(weekly_pattern(140), **COSTS, for_date="2023-05-28")
    assert plan.forecast == "auto" and plan.orders["order"][0] < 45


def test_a_past_dates_outcomes_and_half_known_columns_are_not_used():
    frame = weekly_pattern(70, 1)
    frame["leftover"] = 150 - frame["units"]
    with_it, without = (
        regret.order(f, **COSTS, for_date="2023-03-06")
        for f in (frame, frame.drop(columns="leftover"))
    )
    pd.testing.assert_frame_equal(with_it.orders, without.orders)
    frame = frame.assign(units=frame["units"][:-1], leftover=None, price=[2.0, 3, 3, 2, 3] * 14)
    assert any("to use 'price'" in note for note in regret.order(frame, **COSTS, horizon=2).notes)


def test_a_new_product_is_ordered_for_from_its_launch_on():
    frame = weekly_pattern(120)
    frame.loc[(frame["product"] == "p1") & (frame["date"] < days(120)[-9]), "units"] = 0
    row = regret.order(frame, **COSTS).orders.iloc[1]
    assert row["samples"] <= 9 and row["order"] >= 45


def test_forecasts_that_equal_their_demand_are_doubted():
    frame = own_forecasts(20)
    plan = regret.order(frame.assign(mine=frame["units"].fillna(9)), **COSTS, forecast="mine")
    assert "equals its demand" in plan.doubts[0] and plan.orders["basis"][0] == "doubtful"


def test_a_yearly_season_is_followed():
    dates = pd.date_range("2018-01-01", periods=72, freq="MS")
    means = np.array([400, 420, 400, 450, 500, 500, 520, 500, 550, 700, 950, 1350])
    demand = np.random.default_rng(0).normal(1, 0.05, 72) * np.tile(means, 6)
    assert 400 <= regret.order(table(demand, dates), **COSTS).orders["order"][0] <= 500


def test_a_known_promotion_lifts_the_order_and_an_outcome_does_not():
    random = np.random.default_rng(0)
    promo = (random.random(81) < 0.2).astype(int)
    demand = random.poisson(40 * (1 + promo)[:, None] * np.ones(3)).astype(float)
    demand[-1] = np.nan
    dates = pd.date_range("2023-01-02", periods=81, freq="7D")
    for promo[-1], mean in ((0, 40), (1, 80)):
        plan = regret.order(table(demand, dates, promo=promo, callers=demand[:, 0]), **COSTS)
        np.testing.assert_allclose(plan.orders["forecast"], mean, rtol=0.1)
        assert "The forecast uses 'promo'." in plan.notes
    blind = regret.order(table(demand, dates, promo=promo).dropna(), **COSTS)
    assert any("to use 'promo', add rows" in note for note in blind.notes)


def test_a_holiday_that_products_share_is_foreseen():
    dates = pd.date_range("2021-01-01", "2023-12-23")
    eve = np.isin(dates.strftime("%m-%d"), ["12-24", "12-31", "04-30", "10-02"])
    demand = np.random.default_rng(0).poisson(50 * (1 + eve)[:, None] * np.ones(12))
    assert regret.order(table(demand, dates), **COSTS).orders["forecast"].mean() > 80


def test_a_feast_is_compared_with_last_years_feast():
    first = np.datetime64("2023-01-01")
    like = anniversaries(800, 365.25, int(first.astype(int)), 3)

    def row(date):
        return int((np.datetime64(date) - first).astype(int))

    assert like[row("2024-03-29"), :, 0].tolist() == [row("2023-04-07")] * 2  # Good Friday
    assert like[row("2024-07-04"), :, 0].tolist() == [row("2023-07-04"), row("2023-07-06")]
    assert like[row("2024-04-07"), 0, 0] < 0 and (like[:300] < 0).all()


def test_nothing_is_ordered_for_the_weekday_on_which_a_product_never_sells():
    frame = weekly_pattern(139, 2)
    frame.loc[(frame["product"] == "p0") & (frame["date"].dt.day_of_week == 6), "units"] = 0
    orders = regret.order(frame, **COSTS).orders["order"]
    assert orders[0] == 0 and orders[1] > 90


def test_steady_demand_is_forecast_as_a_flat_level():
    frame = example_sales(30, 40, wander=0)
    plan, means = (
        regret.order(frame, **COSTS),
        frame.groupby("product", observed=True)["units"].mean(),
    )
    assert plan.forecast == "auto" and plan.doubts == ()
    np.testing.assert_allclose(plan.orders["forecast"], means, rtol=0.08)


@pytest.mark.parametrize("given", [{"drift": 0.01}, {"policy": regret.policies.ERM()}])
def test_saying_how_to_weigh_the_past_turns_the_forecast_off(given):
    frame = weekly_pattern(42)
    plan, replay = (
        regret.order(frame, **COSTS, **given),
        regret.backtest(frame, **QUICK, **given, last=1),
    )
    assert plan.forecast == "none" and plan.orders["forecast"].isna().all()
    assert replay.default == ("minimax, drift 0.01" if "drift" in given else "ERM()")
    assert replay.policies["guaranteed_service_level"].count() == 1
    assert regret.order(frame, **COSTS, **given, forecast="auto").forecast == "auto"


@pytest.mark.parametrize("goal", [COSTS, {"service": 0.8}])
def test_the_observed_service_level_and_cost_keep_the_promise(goal):
    frame = weekly_pattern(100, 60)
    result = regret.backtest(frame, **goal, robust=False, windows=[], gammas=[], last=14)
    row, q = result.policies.set_index("policy").loc[result.default], goal.get("service", 0.9)
    assert row["service_level"] >= row["guaranteed_service_level"] - 0.02
    assert row["guaranteed_service_level"] >= q - 0.05 * ("service" not in goal)
    orders = result.orders()
    means = WEEK[pd.to_datetime(orders["date"]).dt.day_of_week] * np.linspace(30, 90, 60).repeat(14)
    problem = regret.Newsvendor(**COSTS) if goal is COSTS else regret.Newsvendor(q)
    assert row["cost"] <= 1.15 * problem.loss(stats.poisson.ppf(q, means), orders["demand"]).mean()


def own_forecasts(count=60):
    random, dates = np.random.default_rng(0), pd.date_range("2023-01-02", periods=count, freq="7D")
    mine = random.uniform(50, 500, count)
    return table(np.append(random.normal(mine, mine**0.5)[:-1], np.nan), dates, mine=mine)


def test_own_forecasts_get_the_minimax_order_on_their_scaled_errors():
    frame = own_forecasts()
    plan = regret.order(frame, **COSTS, forecast="mine", drift=0.002)
    mine = frame["mine"].to_numpy()
    scale = np.sqrt(mine + mine.cumsum() / np.arange(1, 61) / 10)
    errors = ((frame["units"] - mine) / scale).to_numpy()[-2::-1]
    d, problem = regret.drift(0.002, 59), regret.Newsvendor(**COSTS, support=(-50, 50))
    policy, row = regret.minimax(d, problem).policy, plan.orders.iloc[0]
    assert row["order"] == pytest.approx(mine[-1] + scale[-1] * policy.order(errors, d, problem))
    assert row["service_level"] == pytest.approx(
        regret.service_level(policy, d, problem).at_least, abs=1e-3
    )
    assert row["within"] == pytest.approx(
        regret.relative_worst_case(policy, d, problem).upper, rel=0.02
    )
    apart = frame[["date", "product", "mine"]]
    same = regret.order(frame.drop(columns="mine").dropna(), **COSTS, forecast=apart, drift=0.002)
    pd.testing.assert_frame_equal(same.orders, plan.orders)
    assert (
        regret.backtest(frame, **QUICK, forecast="mine", last=5).default == "minimax, your forecast"
    )


def test_a_missing_forecast_names_its_row(tmp_path):
    def order(frame):
        frame.to_csv(tmp_path / "sales.csv", index=False)
        return regret.order(tmp_path / "sales.csv", **COSTS, forecast="mine")

    frame = own_forecasts(20)
    assert any("row 7" in n for n in order(frame.assign(mine=frame["mine"].drop(5))).notes)
    with pytest.raises(ValueError, match="row 21"):
        order(frame.assign(mine=frame["mine"].drop(19)))
    with pytest.raises(ValueError, match=r"2023-05-15.*add a row"):
        order(frame[:-1])


@pytest.mark.parametrize("q", [0.5, 0.9])
def test_the_quick_design_is_within_a_percent_of_minimax(q):
    d, problem = regret.drift(0.0002, 120), regret.Newsvendor(q)
    assert (
        regret.worst_case(QuickMinimax(), d, problem).upper
        <= 1.01 * regret.minimax(d, problem).lower
    )


@pytest.mark.parametrize("q", [0.87, 0.41])
def test_the_replays_quantiles_are_numpys(q):
    values, widths = np.random.default_rng(0).integers(0, 9, 40).astype(float), np.array([5, 61])
    found = drift.rolling_quantiles(values, widths, q)
    for k, column in np.ndindex(2, 39):
        past = values[: column + 1][::-1]
        weights = np.maximum(widths[k] - np.arange(past.size), 0)
        assert found[k, column + 1] == np.quantile(past, q, weights=weights, method="inverted_cdf")


@pytest.mark.parametrize(
    "demand",
    [
        [0] * 40,
        [7] * 40,
        [0] * 39 + [5],
        [1e-9, 3e-9] * 20,
        [1e12, 3] * 20,
        [3] * 20 + [np.nan] * 19 + [4],
    ],
)
def test_odd_histories_get_a_finite_order(demand):
    for options in ({}, {"forecast": "auto", "drift": 0.001}):
        order = regret.order(table(np.array(demand), days(40)), **COSTS, **options).orders["order"][
            0
        ]
        assert 0 <= order <= 3 * np.nanmax(demand)


def test_nothing_is_ordered_of_what_sells_one_day_in_fifteen():
    demand = np.zeros(45)
    demand[[2, 20, 37]] = 6, 4, 5
    assert regret.order(table(demand, days(45)), **COSTS).orders["order"][0] == 0
