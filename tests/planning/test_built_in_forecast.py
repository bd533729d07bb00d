"""The built-in forecast and its scale, against the true mean and error of generated demand."""

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from scipy import stats

from regret.planning.forecasting import auto, holidays, scales
from regret.planning.forecasting.grid import Grid
from regret.sales.time.calendar import Calendar

WEEK = np.array([0.6, 0.7, 0.8, 1.0, 1.2, 1.7, 1.0])


def run(demand, frequency="7D", start="2021-01-04", horizon=1, gap=0, columns=(), sold_out=None):
    dates = pd.date_range(start, periods=len(demand), freq=frequency).to_numpy()
    if frequency == "MS":
        calendar = Calendar(dates.astype("datetime64[M]").astype(int), "month", 1)
    else:
        step = 7 if frequency == "7D" else 1
        calendar = Calendar(dates.astype("datetime64[D]").astype(int), "day", step)
    demand = np.reshape(demand, (len(dates), -1)).astype(float)
    with np.errstate(divide="raise", over="raise", invalid="raise"):
        grid = Grid(calendar, len(dates))
        return auto.forecast(grid, demand, list(columns), sold_out, gap, horizon)


def means_by_period(mean, frequency, last, periods):
    """The dates that end with `last`, and the largest of `mean(days)` within each period."""
    dates = pd.date_range(end=last, periods=periods, freq=frequency)
    days = pd.date_range(dates[0], dates[-1] + dates.freq, inclusive="left")
    by_day = pd.Series(mean(days), days)
    return dates, by_day.groupby(dates.searchsorted(days, "right")).max().to_numpy(float)


def good_friday(days):
    return (days + pd.Timedelta(days=2)).isin([pd.Timestamp(easter(y)) for y in range(2018, 2027)])


def black_friday(days):
    return (days.month == 11) & (days.day_of_week == 4) & (days.day >= 23) & (days.day <= 29)


def advent(days):
    return 100 * ((days.month >= 11) & (days.day_of_week == 0))


def christmas_eve(days):
    return (40 + 160 * (days.strftime("%m-%d") == "12-24")) * WEEK[days.day_of_week]


@pytest.mark.parametrize(
    ("mean", "frequency", "last", "periods", "horizon"),
    [
        (advent, "7D", "2024-11-04", 110, 1),
        (advent, "7D", "2024-12-02", 200, 8),
        (lambda days: 40 * ((days.month > 3) & (days.month < 10)), "7D", "2024-04-29", 120, 4),
        (lambda days: 300 * (days.month >= 11), "MS", "2024-11-01", 30, 1),
        (christmas_eve, "D", "2024-12-24", 800, 1),
        (
            lambda days: np.where(days.day == 25, 200, 40 * WEEK[days.day_of_week]),
            "D",
            "2024-05-25",
            200,
            1,
        ),
        (lambda days: 95 + 290 * good_friday(days), "7D", "2025-04-14", 110, 1),
        (lambda days: 95 + 290 * good_friday(days), "7D", "2025-04-21", 170, 4),
        (lambda days: 95 + 290 * good_friday(days), "7D", "2025-03-24", 170, 1),  # last year's week
        (lambda days: 95 + 290 * good_friday(days), "MS", "2025-04-01", 30, 1),
        (lambda days: 30 + 150 * black_friday(days), "D", "2024-12-01", 760, 7),
        (lambda days: 50 + 100 * (days.day == 25), "D", "2024-06-25", 140, 1),
        (lambda days: 50 + 100 * days.is_month_end, "D", "2024-07-05", 250, 40),
        (lambda days: 100 + 150 * (days.day == 25), "7D", "2024-06-24", 45, 1),
    ],
)
def test_a_lone_products_peak_is_foreseen_with_its_own_scale(
    mean, frequency, last, periods, horizon
):
    dates, means = means_by_period(mean, frequency, last, periods)
    made = run(np.random.default_rng(0).poisson(means), frequency, dates[0], horizon)
    expected = means[-horizon:].sum()
    assert made.values[-horizon, 0] == pytest.approx(expected, rel=0.15)
    assert 0.6 < made.scales[-horizon, 0] / (0.8 * expected**0.5) < 2.5
    assert not made.dormant[-horizon, 0]


def test_a_peak_is_found_among_other_products_and_stays_its_own():
    dates, means = means_by_period(lambda d: 95 + 290 * good_friday(d), "7D", "2025-04-21", 120)
    others = np.full((120, 60), 95.0)
    made = run(np.random.default_rng(0).poisson(np.column_stack([means, others])), start=dates[0])
    assert made.values[-2, 0] == pytest.approx(385, rel=0.12)
    np.testing.assert_allclose(made.values[-2, 1:], 95, rtol=0.1)
    assert made.values[-1, 0] == pytest.approx(95, rel=0.1) and made.scales[-1, 0] < 13


@pytest.mark.parametrize(
    ("mean", "frequency", "last", "periods", "horizon"),
    [
        (lambda days: 20 + 20 * (days.month == 12), "7D", "2024-12-23", 70, 4),
        (lambda days: 20 + 20 * (days.month == 12), "MS", "2024-12-01", 20, 1),
        (lambda days: 20 + 40 * good_friday(days), "7D", "2025-04-14", 80, 1),
        (lambda days: 20 + 40 * black_friday(days), "D", "2024-11-29", 400, 1),
    ],
)
def test_a_peak_that_products_share_is_foreseen_after_one_sighting(
    mean, frequency, last, periods, horizon
):
    dates, means = means_by_period(mean, frequency, last, periods)
    demand = np.random.default_rng(0).poisson(means[:, None], (periods, 40))
    made = run(demand, frequency, dates[0], horizon)
    assert made.values[-horizon].mean() == pytest.approx(means[-horizon:].sum(), rel=0.1)


def test_a_product_that_always_sells_out_does_not_rise_for_ever():
    values = run(np.full(400, 20), sold_out=np.ones((400, 1))).values
    assert 20 < values[200, 0] < 45 and values[-1, 0] < 1.05 * values[200, 0]


def test_a_peak_grows_with_its_product():
    dates, means = means_by_period(lambda d: 95 + 290 * good_friday(d), "7D", "2025-04-14", 170)
    means[-20:] *= 2
    made = run(np.random.default_rng(0).poisson(means), start=dates[0])
    assert made.values[-1, 0] == pytest.approx(770, rel=0.15)


def test_a_one_off_spike_is_repeated_neither_next_week_nor_next_year():
    demand = np.random.default_rng(0).poisson(50, 140)
    demand[80] = 500
    made = run(demand)
    assert (made.values + 1.6 * made.scales)[81:].max() < 110


def test_a_lumpy_products_coincidences_are_seldom_taken_for_peaks():
    random = np.random.default_rng(0)
    demand = (random.random((150, 200)) < 0.15) * random.integers(50, 150, (150, 200))
    assert (run(demand).values[105:] > 50).mean() < 0.01  # 15 % of last year's periods were


@pytest.mark.parametrize("mean", [0.3, 3, 50])
def test_steady_noise_costs_little_more_than_with_its_true_mean(mean):
    demand = np.random.default_rng(0).poisson(mean, (110, 150))
    errors = (run(demand).values - demand)[70:]
    assert (errors**2).mean() < 1.07 * mean


@pytest.mark.parametrize("horizon", [1, 4])
def test_scaled_errors_have_one_size_across_volumes_seasons_and_ages(horizon):
    random = np.random.default_rng(0)
    season = 1 + 0.6 * np.sin(np.arange(130) * 2 * np.pi / 52.18)
    means = season[:, None] * np.geomspace(2, 500, 150) * random.gamma(16, 1 / 16, (130, 150))
    demand = random.poisson(means).astype(float)
    demand[:95, ::5] = np.nan  # launched late
    made = run(demand, horizon=horizon)
    sums = pd.DataFrame(demand).rolling(horizon).sum().shift(1 - horizon).to_numpy()
    sizes = np.abs(sums - made.values) / made.scales
    late = sizes[75:]
    parts = [late[:, :50], late[:, 100:], late[season[75:] > 1], late[season[75:] < 1]]
    overall = np.nanmean(late)
    assert 0.75 < overall < 1.15
    np.testing.assert_allclose([np.nanmean(part) for part in parts], overall, rtol=0.15)
    assert np.nanmean(sizes[98:106, ::5]) == pytest.approx(overall, rel=0.35)


@pytest.mark.parametrize("frequency", ["D", "7D", "MS"])
@pytest.mark.parametrize(
    "history",
    [[4], [0], [0] * 20, [7] * 20, [0, 0, 5], [np.nan, 3, np.nan], [1e-9, 3e-9], [1e12, 3]],
)
def test_any_history_has_a_forecast_and_a_scale_from_its_first_period_on(history, frequency):
    made = run(history + [np.nan] * 6, frequency, horizon=6)
    first = np.isnan(history).argmin() + 1
    assert np.isnan(made.values[:first]).all()
    assert (made.scales[first : len(history) + 1] > 0).all()
    seen = 6 * np.array(history)[~np.isnan(history)]
    assert 0.9 * seen.min() <= made.values[len(history), 0] <= 1.1 * seen.max()


def test_demand_beyond_the_limit_is_refused():
    with pytest.raises(ValueError, match=r"1e\+40 is above"):
        run([1e40, 1e40])


@pytest.mark.parametrize("horizon", [1, 3])
def test_stock_outs_drag_down_neither_the_forecast_nor_its_scale(horizon):
    demand = np.random.default_rng(0).poisson(30, (90, 40))
    stock = np.where(np.arange(90) < 75, 31, 0)[:, None]  # half sell out; then the shelf is empty
    made = run(np.minimum(demand, stock), horizon=horizon, sold_out=1.0 * (demand >= stock))
    assert made.values[-horizon].mean() == pytest.approx(30 * horizon, rel=0.04)
    assert 0.9 < made.scales[-horizon].mean() / (0.8 * (30 * horizon) ** 0.5) < 1.5


@pytest.mark.parametrize("least", [75.0, 100.0, 125.0])
def test_censored_demand_has_the_mean_and_error_of_a_truncated_normal(least):
    mean, unseen = scales.uncensored(np.array(least), np.array(100.0), np.array(16.0))
    law = stats.truncnorm((least - 100) / 20, np.inf, 100, 20)
    assert mean == pytest.approx(law.mean())
    error = law.expect(lambda demand: abs(demand - 100))
    assert np.sqrt((mean - 100) ** 2 + unseen) == pytest.approx(error, rel=1e-5)


def test_a_lone_product_learns_a_discount_from_three_of_them():
    discount = 25.0 * (np.arange(20) % 5 == 3)
    made = run(np.random.default_rng(0).poisson(50 + 4 * discount), columns=[discount[:, None]])
    np.testing.assert_allclose(made.values[18:, 0], [150, 50], rtol=0.15)


@pytest.mark.parametrize(
    ("frequency", "periods", "gap", "horizon"),
    [("D", 200, 0, 35), ("7D", 170, 2, 3), ("MS", 50, 0, 1)],
)
def test_nothing_depends_on_later_demand_or_on_how_long_the_table_is(
    frequency, periods, gap, horizon
):
    random = np.random.default_rng(0)
    dates, peaks = means_by_period(
        lambda days: 20 + 200 * good_friday(days) + 60 * (days.day == 25) + advent(days),
        frequency,
        "2025-06-02",
        periods,
    )
    promotion = 1.0 * (random.random((periods, 6)) < 0.2)
    demand = random.poisson(peaks[:, None] * [1, 0.01, 3, 1, 2, 2] * (1 + promotion)).astype(float)
    demand[random.random(demand.shape) < 0.03] = np.nan
    sold_out = 1.0 * (random.random(demand.shape) < 0.05)
    cut = periods - gap - horizon - 9
    end = cut + gap + horizon
    changed = demand[:end].copy()
    changed[cut:] = 7.5

    def made(demand):
        rows = slice(len(demand))
        given = {"columns": [promotion[rows]], "sold_out": sold_out[rows]}
        return vars(run(demand, frequency, dates[0], horizon, gap, **given))

    for whole, part in zip(made(demand).values(), made(changed).values(), strict=True):
        np.testing.assert_array_equal(whole[: cut + gap + 1], part[: cut + gap + 1])


def test_the_calendars_rules_hold_the_real_holidays():
    def days(*dates):
        return np.array(dates, "datetime64[D]").astype(int)

    def held(rules, wanted):
        return (np.isin(rules.days, wanted).sum(axis=1) == wanted.size).any()

    span = days("2022-01-01", "2025-12-31")
    assert held(holidays.yearly(*span), days("2022-11-25", "2023-11-24", "2024-11-29"))
    assert held(holidays.yearly(*span), days("2023-04-07", "2024-03-29", "2025-04-18"))
    assert not held(holidays.yearly(*span), days("2023-04-07", "2024-03-29", "2025-04-11"))
    # The 25th, or the Friday before it.
    assert held(holidays.monthly(*span), days("2024-04-25", "2024-05-24", "2024-08-23"))
