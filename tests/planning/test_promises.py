"""Every way to get a promise, at the edge of its printed assumptions.

Each case orders for many like products whose next demand has a known law. The orders' true service
level and regret then follow exactly from that law, and their means are held against the printed.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import regret
from regret.planning.promises import share_is_telling

COSTS = {"underage": 9, "overage": 1}
MANY = 1500


class Law:
    """A law on a grid, so that any order's service level and cost are finite sums."""

    def __init__(self, points, masses=None):
        self.points = np.asarray(points, float)
        self.masses = np.ones(self.points.size) if masses is None else np.asarray(masses, float)
        self.masses = self.masses / self.masses.sum()

    def shifted_draws(self, random, d, products=MANY):
        """A row a product; column i has a CDF `d[i]` too high, which tempts a low order."""
        levels = random.random((products, len(d))) - d
        return self.points[np.searchsorted(self.masses.cumsum()[:-1], levels)]

    def summed(self, terms):
        masses = np.ones(1)
        for _ in range(terms):
            masses = np.convolve(masses, self.masses)
        step = self.points[1] - self.points[0]
        return Law(terms * self.points[0] + step * np.arange(masses.size), masses)

    def service(self, stock):
        return (self.points <= np.asarray(stock)[:, None] + 1e-9) @ self.masses

    def cost(self, stock, underage=9, overage=1):
        short = self.points - np.asarray(stock)[:, None]
        return np.maximum(underage * short, -overage * short) @ self.masses

    def best_cost(self, underage=9, overage=1, least=-np.inf):
        best = self.points[np.argmax(self.masses.cumsum() >= underage / (underage + overage))]
        return self.cost([max(best, least)], underage, overage)[0]


UNIFORM = Law(np.linspace(0, 100, 400))  # the worst for a service level
LUMPY = Law([0, 100], [0.85, 0.15])  # near the worst for regret
EDGES = pytest.mark.parametrize("law", [UNIFORM, LUMPY], ids=["uniform", "lumpy"])


def poisson(mean):
    points = np.arange(int(mean + 10 * mean**0.5 + 10))
    return Law(points, stats.poisson.pmf(points, mean))


def sales(demand, coming=0, freq="7D", **columns):
    """Long form, from a row a product with the newest period first, and blank rows to come."""
    demand = np.pad(demand[:, ::-1].astype(float), ((0, 0), (0, coming)), constant_values=np.nan)
    dates = pd.date_range("2015-01-05", periods=demand.shape[1], freq=freq)
    names = [f"p{i:04d}" for i in range(len(demand))]
    table = {
        "date": np.tile(dates, len(demand)),
        "product": pd.Categorical(names).repeat(dates.size),
        "units": demand.ravel(),
    }
    table |= {name: np.broadcast_to(x, demand.shape).ravel() for name, x in columns.items()}
    return pd.DataFrame(table)


def oldest_first(demand, freq):
    return sales(demand[:, ::-1], freq=freq)


def ages(count):
    return np.arange(1, count + 1)


def error_of_mean(values):
    return 3 * np.std(values) / np.sqrt(len(values))


def assert_kept(orders, law, underage=9, overage=1, stock=0):
    """Of the orders that are marked as guaranteed, as a group; returns the service to spare."""
    sure = orders[orders["basis"] == "guarantee"]
    assert len(sure) >= 30
    level = sure["order"].to_numpy() + stock
    best = law.best_cost(underage, overage, least=stock)
    lost = law.cost(level, underage, overage) - best
    least = lost.mean() - error_of_mean(lost)
    assert least <= sure["upper"].mean()
    assert least <= (sure["within"] * best + sure["slack"]).mean()
    promised = sure["service_level"].notna().to_numpy()
    spare = law.service(level[promised]) - sure["service_level"][promised]
    assert spare.mean() >= -error_of_mean(spare)
    return spare.mean()


@pytest.fixture
def random():
    return np.random.default_rng(0)


@EDGES
def test_a_stated_drift(law, random):
    demand = law.shifted_draws(random, 0.002 * ages(40))
    spare = assert_kept(regret.order(sales(demand), **COSTS, drift=0.002, support=100).orders, law)
    assert law is LUMPY or spare < 0.01  # so the edge is reached, and the test can fail


def test_a_sum_drifts_faster_than_its_terms(random):
    law = Law([0, 90], [1 - 0.3 / 14, 0.3 / 14])
    demand = law.shifted_draws(random, 0.0002 * ages(280), 600) + random.random((600, 280)) / 14
    plan = regret.order(sales(demand, freq="D"), **COSTS, drift=0.0002, support=100, horizon=14)
    total = law.summed(14)
    noise = np.linspace(0.3, 0.7, 40)  # the sum of the small terms, nearly enough
    exact = Law(
        np.add.outer(total.points, noise).ravel(),
        np.outer(total.masses, stats.norm.pdf(noise, 0.5, 0.077)).ravel(),
    )
    assert_kept(plan.orders, exact)
    assert any("changes add up" in line for line in plan.assumptions)


def test_a_sum_is_compared_with_sums_of_as_many_open_days(random):
    demand = UNIFORM.shifted_draws(random, np.zeros(150), 400)
    frame = sales(demand, freq="B")  # the last is a Friday, so three open days are to come
    plan = regret.order(frame, **COSTS, drift=0, support=100, horizon=3)
    assert_kept(plan.orders, UNIFORM.summed(3))


def test_the_contexts_of_all_periods_in_a_horizon_count(random):
    heat = np.append(random.integers(0, 2, 160), [0, 1])
    law = Law([0, 100], [0.95, 0.05])
    hot = Law([0, 100], [0.65, 0.35])
    demand = 100 * (random.random((400, 160)) < 0.05 + 0.3 * heat[159::-1]) + 0.0
    frame = sales(demand, coming=2, heat=heat)
    options = {**COSTS, "drift": 0, "support": 100, "horizon": 2, "context": {"heat": 0.3}}
    total = Law([0, 100, 200], np.convolve(law.masses, hot.masses))
    assert_kept(regret.order(frame, **options).orders, total)
    with pytest.raises(ValueError, match="needs 'heat' for 2018-02-05"):
        regret.order(frame[frame["date"] < frame["date"].max()], **options)


@pytest.mark.parametrize(("stock", "periods"), [(85, 156), (99, 156), (93, 30)])
def test_the_products_that_never_sold_out_are_lucky(stock, periods, random):
    demand = UNIFORM.shifted_draws(random, np.zeros(periods), 1000)
    frame = sales(demand.clip(max=stock), out=(demand > stock)[:, ::-1] * 1)
    plan = regret.order(frame, **COSTS, drift=1e-5, support=100, sold_out="out")
    sold_out = (demand > stock).any(axis=1)
    assert ((plan.orders["basis"] != "guarantee") == sold_out).all()
    assert plan.orders["service_level"][sold_out].isna().all()
    if not sold_out.all():
        assert_kept(plan.orders, UNIFORM)
        assert plan.conditional and any("partly luck" in line for line in plan.assumptions)


@pytest.mark.parametrize("goal", [COSTS, {"service": 0.8}])
def test_an_errors_age_is_time(goal, random):
    """The drift is estimated, so the sales are drawn at the one that is printed."""
    gap = (ages(60) > 2) & (ages(60) <= 40)

    def plan(drift):
        demand = UNIFORM.shifted_draws(random, drift * ages(60))
        frame = sales(np.where(gap, np.nan, demand), coming=1, mine=50.0)
        return regret.order(frame, **goal, forecast="mine", pool=False, support=100)

    drift = plan(0).drift
    at_the_edge = plan(drift)
    costs = (9, 1) if goal is COSTS else (0.8, 0.2)
    assert at_the_edge.drift == drift
    assert assert_kept(at_the_edge.orders, UNIFORM, *costs) < 0.01


def test_a_backtests_promise_counts_gaps_too(random):
    demand = random.random((2, 80))
    demand[:, 2:20] = np.nan
    frame, options = sales(demand), {**COSTS, "drift": 0.001, "support": 1}
    result = regret.backtest(frame, **options, last=1, robust=False)
    placed = regret.order(frame[frame["date"] < result.dates[0]], **options).orders
    promised = result.policies["guaranteed_service_level"].max()
    assert placed["service_level"][0] - 0.01 < promised < placed["service_level"][0] + 0.002


@EDGES
def test_your_own_forecasts(law, random):
    mine = random.uniform(400, 600, 61)
    mine[-1] = 500
    scale = np.sqrt(mine + mine.cumsum() / ages(61) / 10)
    errors = Law((law.points - 50) / 20, law.masses)
    demand = mine[-2::-1] + scale[-2::-1] * errors.shifted_draws(random, 0.001 * ages(60), 800)
    plan = regret.order(sales(demand, 1, mine=mine), **COSTS, forecast="mine", drift=0.001)
    assert_kept(plan.orders, Law(500 + scale[-1] * errors.points, law.masses))
    assert any("square root" in line for line in plan.assumptions)


@pytest.mark.parametrize("past_promotions", [0, 12])
def test_a_forecast_unlike_the_past_ones_is_in_doubt(past_promotions, random):
    mine = random.uniform(90, 110, 101)
    mine[5 : 5 + 8 * past_promotions : 8] = 400
    demand = mine[-2::-1] * random.uniform(0.8, 1.2, (50, 100))
    for mine[-1], basis in ((400, "doubtful"), (100, "guarantee")):
        plan = regret.order(sales(demand, 1, mine=mine), **COSTS, forecast="mine", pool=False)
        assert (plan.orders["basis"] == basis).all()
        assert any("far from the usual" in doubt for doubt in plan.doubts) == (basis == "doubtful")


@pytest.mark.parametrize("products", [1, 30])
@pytest.mark.parametrize("kind", ["blend", "smoothed", "honest"])
def test_fitted_values_are_in_doubt(kind, products, random):
    level = 200 + 80 * np.sin(ages(121) / 9)
    demand = pd.DataFrame(random.normal(level[:, None], 20, (121, products)))
    mine = {
        "blend": 0.6 * demand + 0.4 * level[:, None],
        "smoothed": demand.ewm(alpha=0.6).mean(),
        "honest": pd.DataFrame(random.normal(level[:, None], 5, demand.shape)),
    }[kind]
    frame = sales(demand.to_numpy().T[:, -2::-1], 1, mine=mine.to_numpy().T)
    plan = regret.order(frame, **COSTS, forecast="mine")
    assert any("as fitted values do" in doubt for doubt in plan.doubts) == (kind != "honest")


@pytest.mark.parametrize(
    "item", [{"pack": 12}, {"on_hand": 85, "minimum": 400}, {"on_hand": -7, "pack": 5}]
)
def test_packs_minimums_and_stock(item, random):
    frame = sales(UNIFORM.shifted_draws(random, 0.001 * ages(44)))
    items = pd.DataFrame({"product": frame["product"].unique(), **item})
    plan = regret.order(frame, **COSTS, drift=0.001, support=100, items=items)
    assert plan.orders["service_level"].isna().any()
    assert_kept(plan.orders, UNIFORM, stock=item.get("on_hand", 0))


@EDGES
def test_each_items_own_costs_and_lead_time(law, random):
    law = Law(
        law.points[:: max(1, law.points.size // 50)], law.masses[:: max(1, law.points.size // 50)]
    )
    frame = sales(law.shifted_draws(random, 0.001 * ages(60), 900))
    terms = {"underage": [9, 2, 9], "overage": [1, 3, 1], "lead_time": [0, 0, 2]}
    items = pd.DataFrame({name: np.tile(values, 300) for name, values in terms.items()})
    items.insert(0, "product", frame["product"].unique())
    orders = regret.order(frame, drift=0.001, support=100, items=items).orders
    for kind, (underage, overage, lead_time) in enumerate(zip(*terms.values(), strict=True)):
        assert (orders["horizon"][kind::3] == 1 + lead_time).all()
        assert_kept(orders[kind::3], law.summed(1 + lead_time), underage, overage)


def test_a_service_level(random):
    frame = sales(UNIFORM.shifted_draws(random, 0.001 * ages(60)))
    orders = regret.order(frame, service=0.85, drift=0.001, support=100).orders
    assert (orders["service_level"] >= 0.85).all()
    assert assert_kept(orders, UNIFORM, 0.85, 0.15) < 0.01


@pytest.mark.parametrize("horizon", [1, 3])
def test_pooled_products_that_move_as_one(horizon, random):
    """They tell no more than one product would, so it takes many files to see the mean."""
    law = Law(np.linspace(50, 150, 41))
    total = law.summed(horizon)
    spare = []
    for _ in range(30):
        demand = law.shifted_draws(random, 0.001 * ages(24), 1).repeat(4, axis=0)
        frame = sales(demand, horizon, mine=100.0)
        plan = regret.order(
            frame, **COSTS, forecast="mine", drift=0.001, pool=True, horizon=horizon
        )
        spare.append(total.service(plan.orders["order"])[0] - plan.orders["service_level"][0])
    assert plan.pooled and "taken together" in plan.promise and "one-sided" in plan.promise
    assert (plan.orders["lower"] == 0).all() and np.mean(spare) > 0


@pytest.mark.parametrize(
    ("mean", "periods", "horizon", "pool"),
    [
        (60, 60, 1, False),
        (60, 60, 4, True),
        (60, 8, 1, False),
        (3, 30, 3, "auto"),
        (0.3, 80, 1, "auto"),
    ],
)
def test_the_built_in_forecast(mean, periods, horizon, pool, random):
    frame = sales(random.poisson(mean, (400, periods)))
    plan = regret.order(frame, **COSTS, horizon=horizon, pool=pool)
    sure = plan.orders[plan.orders["basis"] == "guarantee"]
    spare = poisson(mean * horizon).service(sure["order"]) - sure["service_level"]
    assert len(sure) > 380 and spare.mean() > -error_of_mean(spare)
    assert plan.pooled == (pool is not False)


@pytest.mark.parametrize("own_days", [False, True])
@pytest.mark.parametrize("options", [{"drift": 1e-5}, {"pool": False}])
def test_slow_products_with_a_weekday_pattern_are_in_doubt(options, own_days, random):
    peaks = random.integers(0, 7, (150, 1)) * own_days
    means = 0.1 * (1 + 0.6 * np.cos(2 * np.pi * (ages(210) - peaks) / 7))
    plan = regret.order(sales(random.poisson(means), freq="D"), **COSTS, **options)
    assert "weekday" in " ".join(plan.doubts) and "guarantee" not in set(plan.orders["basis"])


@pytest.mark.parametrize("periods", [1, 2, 4])
@pytest.mark.parametrize("options", [{}, {"horizon": 3}, {"forecast": "none"}])
def test_a_few_periods_get_an_order_and_an_honest_word(options, periods):
    frame = sales(np.array([[30, 35, 27, 31][:periods]]), freq="MS")
    plan = regret.order(frame, **COSTS, **options)
    assert 28 <= plan.orders["order"][0] / options.get("horizon", 1) <= 55
    assert plan.promise.startswith(("Little can be promised", "No guarantee"))
    assert (
        "within 0.0" not in plan.promise
        and not share_is_telling(plan.orders[plan.orders["within"] == 0]).any()
    )


def test_the_waiver_of_independence_names_its_condition():
    plan = regret.order(regret.planning.example_sales(1, 20), **COSTS)
    assert (
        "need not be independent" in plan.assumptions[0] and "do not react" in plan.assumptions[0]
    )


def test_pooled_regret_against_the_best_common_factor(random):
    law = Law([50.5, 150.5], [0.85, 0.15])
    frame = sales(law.shifted_draws(random, 0.004 * ages(30), 300), 1, mine=100.0)
    orders = regret.order(frame, **COSTS, forecast="mine", drift=0.004, pool=True).orders
    factors = np.linspace(-5, 5, 401)[:, None]
    costs = [
        np.mean(law.cost(row) / orders["scale"]) for row in 100 + factors * orders["scale"].values
    ]
    lost = np.mean(law.cost(orders["order"]) / orders["scale"]) - min(costs)
    assert lost <= np.mean(orders["upper"] / orders["scale"])
    assert lost <= np.mean(orders["within"] * min(costs) + orders["slack"] / orders["scale"])


def test_launches_do_not_borrow_the_promise_of_old_products(random):
    demand = random.poisson(100, (120, 450)).astype(float)
    demand[60:, 10:] = np.nan
    plan = regret.order(
        sales(demand, 1, "D", mine=[[100.0]] * 60 + [[87.0]] * 60), **COSTS, forecast="mine"
    )
    launches = plan.orders[60:]
    assert plan.orders["pooled"].tolist() == [False] * 60 + [True] * 60
    assert poisson(100).service(launches["order"]).mean() >= launches["service_level"].mean()


def test_a_pool_keeps_its_promise_while_stock_outs_are_rare(random):
    demand = random.poisson(60, (100, 60))
    for stock, basis in ((78, "guarantee"), (68, "estimate")):
        frame = sales(demand.clip(max=stock), out=(demand > stock)[:, ::-1] * 1)
        orders = regret.order(frame, **COSTS, sold_out="out").orders
        assert (orders["basis"] == basis).all()
        assert not poisson(60).service(orders["order"]).mean() < orders["service_level"].mean()


def test_a_lower_limit_is_below_the_best_order(random):
    demand = random.poisson(20, (40, 60))
    frame = sales(demand.clip(max=18), out=(demand >= 18)[:, ::-1] * 1)
    for pool in (True, False):
        orders = regret.order(frame, **COSTS, sold_out="out", pool=pool).orders
        limits = orders["order"][orders["basis"] == "at least"]
        assert len(limits) > 30 and limits.between(16, 18).all()


@pytest.mark.parametrize(("periods", "freq", "year"), [(103, "7D", 52), (23, "MS", 12)])
def test_a_second_christmas_is_foreseen_or_in_doubt(periods, freq, year, random):
    frame = sales(random.poisson(20 + 40 * (ages(periods) == year), (60, periods)), freq=freq)
    orders = regret.order(frame, **COSTS).orders
    true = poisson(60).service(orders["order"]).mean()
    assert (orders["basis"] == "doubtful").all() or true >= orders["service_level"].mean()


@pytest.mark.parametrize("pool", [False, True])
@pytest.mark.parametrize(
    ("mean", "rise", "periods"),
    [(30, 2, 152), (30, 4, 152), (30, 2, 130), (3, 3, 152), (0.5, 3, 152)],
)
def test_a_first_christmas_does_not_spoil_later_promises(mean, rise, periods, pool, random):
    december = np.isin(np.arange(periods + 4) % 52, range(48, 52))
    means = mean * np.where(december, rise, 1)
    # A file's products share the error in its season's height, so it takes several files.
    frames = (oldest_first(random.poisson(means[:periods], (200, periods)), "7D") for _ in range(4))
    orders = pd.concat(
        regret.order(frame, **COSTS, horizon=4, pool=pool).orders for frame in frames
    )
    spare = poisson(means[periods:].sum()).service(orders["order"]) - orders["service_level"]
    assert spare.mean() > -0.02


@pytest.mark.parametrize(("periods", "horizon"), [(115, 1), (115, 4), (156, 1)])
def test_a_first_christmas_does_not_shrink_the_next_years_errors(periods, horizon, random):
    december = np.isin(np.arange(periods + horizon) % 52, range(48, 52))
    means = 3000 * np.where(december, 4, 1)
    frame = oldest_first(random.poisson(means[:periods], (200, periods)), freq="7D")
    orders = regret.order(frame, **COSTS, horizon=horizon).orders
    spare = stats.poisson.cdf(orders["order"], means[periods:].sum()) - orders["service_level"]
    assert spare.mean() > 0


@pytest.mark.parametrize(
    ("periods", "basis"), [(100, "doubtful"), (152, "doubtful"), (90, "guarantee")]
)
def test_a_season_that_the_forecast_missed_is_in_doubt_when_it_returns(periods, basis, random):
    means = np.where(np.isin(np.arange(periods) % 52, range(48, 52)), 60, 30)
    frame = oldest_first(random.poisson(means, (100, periods)), freq="7D")
    assert (regret.order(frame, **COSTS, horizon=4).orders["basis"] == basis).all()


def test_lumps_that_coincide_are_no_season(random):
    for _ in range(40):
        demand = random.poisson(8, (5, 40)) * (random.random((5, 40)) < 0.25)
        plan = regret.order(sales(demand, freq="MS"), **COSTS)
        assert "an earlier year" not in str(plan)


def test_a_faint_surprise_does_not_keep_a_first_season_in_the_pool(random):
    means = np.full(70, 1000)
    means[46:50] = 3000
    means[24] = 1200
    frame = oldest_first(random.poisson(means, (50, 70)), freq="7D")
    orders = regret.order(frame, **COSTS, horizon=6).orders
    assert (orders["order"] < 1.15 * 6000).all()


def test_slow_products_foresee_the_rush_that_they_shared_once(random):
    means = np.where(np.isin(np.arange(100), range(48, 52)), 1.5, 0.5)
    frame = oldest_first(random.poisson(means, (200, 100)), freq="7D")
    orders = regret.order(frame, **COSTS, horizon=4).orders
    assert orders["forecast"].mean() == pytest.approx(6, rel=0.1)


@pytest.mark.parametrize(("peaks", "left_out"), [([11], True), ([5, 11], False), ([11, 17], False)])
def test_only_a_single_first_season_is_left_out_of_a_pool(peaks, left_out, random):
    means = np.where(np.isin(np.arange(21), peaks), 150, 50)
    frame = oldest_first(random.poisson(means, (100, 21)), freq="MS")
    plan = regret.order(frame, **COSTS, horizon=3)
    assert any("taken for a season" in note for note in plan.notes) == left_out
    assert ((plan.orders["order"] - plan.orders["forecast"]).mean() < 50) == left_out


def test_a_second_season_has_no_day_missing(random):
    days = pd.date_range("2022-01-03", "2023-12-10")
    demand = random.poisson(np.where(days.month == 12, 60, 20), (30, days.size))
    frame = pd.DataFrame(demand.T, days).add_prefix("item ").rename_axis("date").reset_index()
    orders = regret.order(frame, **COSTS, horizon=14).orders
    assert orders["forecast"].mean() == pytest.approx(14 * 60, rel=0.04)
