"""A log of single sales adds up to what pandas makes of it."""

import numpy as np
import pandas as pd
import pytest
from sales_cases import next_label, plain, read, renamed, till

TILL = till()
DAILY = TILL.pivot_table("qty", "item", "date", "sum", fill_value=0)


@pytest.mark.parametrize(
    "names",
    [
        "when, item, qty, payment",
        "serial=Invoice ID, item=Product line, qty=Quantity, date",
        "serial=InvoiceNo, item=Description, qty, when=InvoiceDate, price, desk=CustomerID",
        "serial=Belegnr, date=Datum, time=Uhrzeit, item=Bezeichnung, qty=Stück, desk=Kasse",
        "serial=Paragon, date=Data, time=Godzina, item=Towar, qty=Ilość, money=Kwota",
        "date, when, item=Flavour, payment=cash_type, qty, money=Sales",
    ],
)
def test_a_log_is_added_up_by_day_and_an_open_day_without_a_row_sold_nothing(names):
    sales = read(renamed(TILL, names))
    assert sales.products == list(DAILY.index) and (DAILY == 0).any(axis=None)
    np.testing.assert_array_equal(sales.demand, DAILY)


@pytest.mark.parametrize("number", ["serial=Transaction", "serial=Seq", "desk=Kassa", "money"])
def test_a_log_without_a_quantity_is_counted_only_when_asked(number):
    frame = renamed(TILL.sample(frac=1, random_state=0), f"date, time, item, {number}")
    with pytest.raises(ValueError, match="--count"):
        read(frame, duplicates="sum")
    counted = pd.crosstab(TILL["item"], TILL["date"])
    np.testing.assert_array_equal(read(frame, count=True).demand, counted)


@pytest.mark.parametrize("names", ["when, item, qty", "date, item, qty"])
@pytest.mark.parametrize(
    ("period", "rule", "partial"),
    [("week", "W", "2024-03-04 and 2024-04-29"), ("month", "MS", "2024-03 and 2024-05")],
)
def test_partial_periods_at_the_ends_are_left_out(names, period, rule, partial):
    sales = read(renamed(TILL, names), period=period)
    expected = DAILY.T.resample(rule).sum()[1:-1].T
    np.testing.assert_array_equal(sales.demand[:, sales.observed], expected)
    assert f"Left out the partial {period}s of {partial}." in sales.notes


def test_a_week_is_whole_without_its_closed_days_and_a_day_is_not_without_its_afternoon():
    frame = renamed(TILL, "when, item, qty")
    assert next_label(read(frame[frame["when"] < "2024-04-28"], period="week")) == "2024-04-29"
    sales = read(frame[frame["when"] < "2024-04-26 11:00"])
    assert next_label(sales) == "2024-04-26" and "Left out 2024-04-26" in sales.notes[0]


def test_a_day_without_any_sale_was_closed_unless_declared_open():
    frame = renamed(TILL[TILL["date"] != "2024-04-01"], "when, item, qty")
    assert read(frame).observed.size == DAILY.shape[1] - 1
    np.testing.assert_array_equal(
        read(frame, gaps="zero").demand, DAILY * (DAILY.columns != "2024-04-01")
    )


def test_a_new_product_has_no_zeros_before_its_launch():
    frame = renamed(
        TILL[(TILL["item"] != "Tea") | (TILL["date"] >= "2024-04-02")], "when, item, qty"
    )
    np.testing.assert_array_equal(np.isnan(read(frame).demand[2]), DAILY.columns < "2024-04-02")


def test_returns_are_netted_first():
    sold = plain(14)
    frame = pd.concat([sold, sold.assign(units=-2)], ignore_index=True)
    net = sold["units"].to_numpy().reshape(-1, 2).T - 2
    np.testing.assert_array_equal(read(frame, duplicates="sum").demand, net)
    frame.loc[28, "units"] = -99
    assert "row 28" in read(frame, duplicates="sum").failures[0].error
    assert read(frame, period="day").demand[0, 0] == 0
    assert read(frame, period="week").demand[0, 0] == net[0, :7].sum() - 97


def test_a_week_of_a_daily_table_needs_all_its_days():
    frame = plain(21).astype({"units": float})
    weeks = frame["units"].to_numpy().reshape(3, 7, 2).sum(axis=1).T
    repeated = pd.concat([frame, frame[:3]])
    for how in ("first", "mean"):
        np.testing.assert_array_equal(read(repeated, period="week", duplicates=how).demand, weeks)
    frame.loc[0, "units"], weeks[0, 0] = np.nan, np.nan
    np.testing.assert_array_equal(read(frame, period="week").demand, weeks)


@pytest.mark.parametrize(
    ("frame", "reading", "message"),
    [
        (plain(30, "7D"), {"period": "month"}, "uneven periods"),
        (plain(12, "MS"), {"period": "week"}, "one figure per month"),
        (plain(3), {"period": "week"}, "no whole week"),
        (plain(3)[["units"]], {"period": "week"}, "needs a column of dates"),
        (plain(3), {"count": True, "demand": "units"}, "either it or --demand"),
        (plain(3), {"time_zone": "Mars"}, "such as Europe/Berlin"),
    ],
)
def test_a_flag_that_cannot_be_followed_says_why(frame, reading, message):
    with pytest.raises(ValueError, match=message):
        read(frame, **reading)
