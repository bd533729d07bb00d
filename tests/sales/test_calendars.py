"""Closed days, fiscal years, weeks that wrap, periods not yet reached and products that stopped."""

import numpy as np
import pandas as pd
import pytest
from sales_cases import across, fiscal_months, following, next_label, numbered, plain, read

import regret
from regret.sales.time.stopping import long_stopped

MONTHS = pd.date_range("2024-01", periods=12, freq="MS").strftime("%b").tolist()


def iso_weeks_in_calendar_years(start, count):
    return [(day.year, day.week) for day in pd.date_range(start, periods=count, freq="7D")]


RETAIL_YEAR = [(2023, week) for week in range(30, 54)] + [(2024, week) for week in range(1, 8)]
THIRTEEN = [(year, period) for year in (2023, 2024) for period in range(1, 14)]


@pytest.mark.parametrize(
    ("times", "names", "label"),
    [
        (iso_weeks_in_calendar_years("2024-06-10", 30), ("year", "week"), "2025-01-06"),
        (iso_weeks_in_calendar_years("2021-01-01", 70), ("Jahr", "KW"), "2022-05-02"),
        (iso_weeks_in_calendar_years("2019-01-07", 313), ("year", "week"), "2025-01-06"),
        (RETAIL_YEAR, ("year", "week"), "2024-W08"),
        ([(f"{y}-W{w:02}",) for y, w in RETAIL_YEAR], ("when",), "2024-W08"),
        ([(100 * y + w,) for y, w in RETAIL_YEAR], ("yearweek",), "2024-W08"),
        (THIRTEEN, ("year", "period"), "2025-P01"),
        ([(f"FY{y % 100}", f"P{p}") for y, p in THIRTEEN[:-1]], ("FY", "Period"), "2024-P13"),
        ([(2023, month) for month in MONTHS[3:] + MONTHS[:3]], ("year", "month"), "2024-04"),
        ([(week,) for week in [*range(40, 54), *range(1, 9)]], ("week",), "week 9"),
    ],
)
def test_numbered_periods_keep_their_order(times, names, label):
    sales = read(numbered(times, names))
    calendar = sales.calendar
    np.testing.assert_array_equal(sales.demand[0], 40 + np.arange(len(times)))
    np.testing.assert_array_equal(calendar.positions(calendar.times), np.arange(len(times)))
    assert next_label(sales) == label and calendar.parse(label, None) == following(sales)


@pytest.mark.parametrize(
    ("columns", "label"),
    [
        ([f"W{week}" for week in [*range(33, 53), *range(1, 21)]], "week 21"),
        ([f"KW {week}" for week in [*range(40, 53), *range(1, 53), 1]], "week 2"),
        (MONTHS[9:] + MONTHS[:3], "month 4"),
        ([f"Qty {month} 2024" for month in MONTHS], "2025-01"),
        ([f"FY24 P{period:02}" for period in range(1, 14)], "2025-P01"),
    ],
)
def test_periods_across_the_top_may_wrap(columns, label):
    frame = across(columns)
    sales = read(frame)
    np.testing.assert_array_equal(sales.demand, frame.iloc[:, 1:])
    assert next_label(sales) == label


def test_a_row_for_each_year_and_a_column_for_each_month():
    frame = pd.concat([across(MONTHS, year=2023), across(MONTHS[:3], year=2024)])
    sales = read(frame)
    assert next_label(sales) == "2024-04" and sales.observed.size == 15


@pytest.mark.parametrize(
    ("pattern", "count", "by_end", "label", "weeks"),
    [
        ([4, 4, 5], 26, False, "2024-02-25", 5),
        ([4, 4, 5], 26, True, "2024-03-30", 5),
        ([5, 4, 4], 13, False, "2023-02-05", 4),
        ([4, 5, 4] * 3 + [4, 5, 5] + [4, 5, 4] * 2, 16, True, "2023-06-10", 5),
        ([4] * 12 + [5] + [4] * 5, 18, False, "2023-05-28", 4),
    ],
)
def test_uneven_periods_are_scaled_by_their_length(pattern, count, by_end, label, weeks):
    sales = read(fiscal_months(pattern, count, by_end))
    calendar, target = sales.calendar, following(sales)
    np.testing.assert_allclose(sales.demand, 400)
    assert (calendar.label(target), calendar.span(target)) == (label, f"{weeks} weeks")
    assert calendar.size(np.array([target])) == weeks / 4 and calendar.parse(label, None) == target


@pytest.mark.parametrize(
    "frame",
    [
        fiscal_months([4, 4, 5], 26).drop(7),
        plain(24, "SMS"),
        numbered([(year, week) for year in (2022, 2023) for week in range(1, 54)]),
    ],
)
def test_other_uneven_periods_are_refused_by_name(frame):
    with pytest.raises(ValueError, match="are uneven"):
        read(frame)


def test_numbered_periods_are_scaled_by_a_column_of_weeks():
    frame = numbered([(2024, period) for period in range(1, 12)], ("year", "period"))
    weeks = np.repeat(np.resize([4, 4, 5], 11), 2)
    sales = read(frame.assign(weeks=weeks, units=100 * weeks))
    np.testing.assert_allclose(sales.demand, 400)
    assert sales.calendar.span(following(sales)) == "5 weeks"


def test_closed_weekdays_are_neither_zeros_nor_ordered_for():
    every_day = plain(139, start="2024-03-05")
    is_open = every_day["date"].dt.strftime("%a").isin(["Tue", "Thu", "Sat"])
    with_zeros = every_day.assign(units=every_day["units"] * is_open)
    for sales in (read(every_day[is_open], gaps="zero"), read(with_zeros)):
        assert next_label(sales) == "2024-07-23" and np.nanmin(sales.demand) > 0
        assert sales.notes == ["Closed on Monday, Wednesday, Friday, Sunday."]


def test_a_slow_product_is_not_taken_for_a_closed_shop():
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta([0, 9, 22, 30, 31, 49, 57, 70], unit="D")
    assert read(plain(dates=days), gaps="zero").observed.size == 71


@pytest.mark.parametrize("products", [2, 1])
def test_zeros_to_the_end_of_the_year_are_not_yet_reached(products):
    frame = across([f"{year}-{month:02}" for year in (2023, 2024) for month in range(1, 13)])
    frame.iloc[:, 16:] = 0
    sales = read(frame[:products])
    assert next_label(sales) == "2024-04" and "not yet reached" in sales.notes[0]
    frame.iloc[:, 4:13] = 0  # the same months a year before: a season
    assert next_label(read(frame[:products])) == "2025-01"


@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Berlin"])
def test_local_midnights_in_utc_name_the_time_zone(zone):
    frame = plain(60)
    written = frame.assign(date=frame["date"].dt.tz_localize(zone).dt.tz_convert("UTC"))
    with pytest.raises(ValueError, match=f"time zone.*--time-zone {zone}"):
        read(written)
    sales = read(written, time_zone=zone)
    np.testing.assert_array_equal(sales.demand, read(frame).demand)
    assert next_label(sales) == "2024-05-03"


def test_only_a_product_that_has_long_stopped_is_called_so():
    week = np.arange(156)
    selling = {
        "dead for two years": (week < 50, True),
        "dead for half a year, after selling all year round": (week < 130, True),
        "paused for a month": (week < 152, False),
        "in summer": ((week % 52 > 20) & (week % 52 < 30), False),
        "new last summer": ((week > 120) & (week < 135), False),
        "twice a year": (week % 30 == 5, False),
        "never": (week < 0, False),
    }
    sold, expected = map(np.array, zip(*selling.values(), strict=True))
    for quiet in (0.0, np.nan):
        demand = np.vstack([np.where(sold, 5.0, quiet), np.ones(156)])
        np.testing.assert_array_equal(long_stopped(demand, week, 52.18)[:-1], expected)


def test_slow_products_are_seldom_called_stopped():
    random = np.random.default_rng(0)
    demand = random.poisson(random.uniform(0.01, 0.3, (4000, 1)), (4000, 156)).astype(float)
    assert long_stopped(demand, np.arange(156), 52.18).mean() < 0.003


def test_stopping_is_judged_from_the_past_alone():
    frame = plain(72, "MS", "2018-01")
    sales = read(frame[(frame["product"] == "Latte") | (frame["date"] < "2019")])
    assert sales.stopped(following(sales)).tolist() == [False, True]
    assert not sales.stopped(sales.calendar.times[13]).any()


def test_a_five_week_period_gets_five_weeks_of_demand():
    plan = regret.order(fiscal_months([4, 4, 5], 26), q=0.9, drift=0.001)
    assert plan.date == "2024-02-25" and 500 <= plan.orders["order"][0] < 560
