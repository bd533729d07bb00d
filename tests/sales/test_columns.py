"""A column is demand only on good evidence, and the others are read as what they are."""

import numpy as np
import pandas as pd
import pytest
from sales_cases import across, plain, read, renamed, table, wide

from regret.sales.loading import load_sales
from regret.sales.options import Reading

TABLE, WIDE = table(), wide()
UNITS = TABLE["units"].to_numpy().reshape(-1, 2).T


@pytest.mark.parametrize(
    "names",
    [
        *(f"date, product, units={name}, money=Sales" for name in ("Items sold", "Cases", "Stück")),
        "date, product, units=Sales, people=Customer count, degrees=CPI, flag=Open",
        "date, product, serial=Sales ID, units=Qty shipped, people=Qty on hand",
        "serial=Name, date=Created at, money=Total, units=Lineitem quantity, "
        "product=Lineitem name, price=Lineitem price",
        "date=Pvm, product=Tuote, serial=Rivi, price=Hinta, units=Määrä, money=Summa",
    ],
)
def test_only_the_quantity_is_demand(names):
    sales = read(renamed(TABLE, names))
    assert sales.products == ["Latte", "Tea"]
    np.testing.assert_array_equal(sales.demand, UNITS)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("money", "'money' looks like money"),
        ("dollars=Revenue", "looks like money"),
        ("money=Liikevaihto", "looks like money"),
        ("serial=Seq", "looks like a running number"),
        ("people=Customer ID", "looks like an identifier"),
        ("degrees=temp_c", "looks like weather"),
        ("dollars=Sales, units=Pieces", "--demand 'Pieces'"),
        ("money=Sales, units=Loaves", "--demand 'Loaves'"),
    ],
)
def test_other_numbers_are_not_taken_for_demand(names, message):
    with pytest.raises(ValueError, match=message):
        read(renamed(TABLE, f"date, product, {names}"))


def test_money_is_used_if_it_is_named_or_called_sales_and_the_notes_say_so():
    named = read(renamed(TABLE, "date, product, money"), demand="money")
    signed = renamed(
        TABLE.assign(money=TABLE["money"].map("${:,.2f}".format)), "date, product, money=Sales"
    )
    for sales in (named, read(signed), read(renamed(TABLE, "date, product, money=Weekly_Sales"))):
        assert sales.demand[0, 0] == TABLE["money"][0] and "looks like money" in sales.notes[0]


@pytest.mark.parametrize(
    "others",
    [
        "degrees=temp_c, flag=is_promo, people=footfall",
        "people=Max Temp (F), degrees=wind at noon, flag=Promo running, money=Revenue",
        "serial=Rivi, both=Yhteensä",
        "price=Rain jacket price, both=Total sales",
    ],
)
def test_a_wide_table_keeps_only_its_products(others):
    sales = read(renamed(WIDE, f"date, units=Rain jacket, teas=Chicken stock, {others}"))
    assert sales.products == ["Chicken stock", "Rain jacket"]
    np.testing.assert_array_equal(sales.demand, UNITS[::-1])


def test_products_may_be_named_like_other_columns():
    titles = ["Milk 2%", "Plan B", "Table", "Tickets", "Cups", "Price tags", "Sun cream"]
    frame = pd.DataFrame(np.random.default_rng(0).poisson(9, (40, 7)), columns=titles)
    assert read(frame).products == sorted(titles)


@pytest.mark.parametrize("other", ["degrees", "flag"])
def test_a_wide_table_with_an_odd_column_asks(other):
    with pytest.raises(ValueError, match="--demand 'a,b' if only those"):
        read(renamed(WIDE, f"date, units=a, teas=b, {other}=Ilma"))


def test_summaries_beside_periods_are_no_periods():
    weeks = [f"W{i}" for i in range(12)]
    frame = across([*weeks, "MIN", "MAX", *(f"Scaled {i}" for i in range(12))], "Product_Code")
    np.testing.assert_array_equal(read(frame).demand, frame[weeks])
    frame = across(["2024-01", "2024-02", "2024-03", "Q1 2024", "2024-04", "Total"])
    np.testing.assert_array_equal(read(frame).demand, frame.filter(like="-"))


def test_a_code_that_some_products_lack_does_not_cost_them_their_order():
    frame = plain().assign(sku=lambda f: f["product"].map({"Tea": "T-1"}))
    assert read(frame).products == ["Latte", "Tea"]


def test_codes_that_a_spreadsheet_rounded_are_refused():
    with pytest.raises(ValueError, match=r"2\.00123E\+12.*format it as text"):
        read(plain().replace("Tea", "2.00123E+12"))


def test_the_summary_shows_what_was_read():
    assert read(plain(8, "7D").assign(units=12)).summary == (
        "2 products, 8 weeks from 2024-03-04 to 2024-04-22; typical demand 12 per week"
    )


def test_covariates_are_what_could_be_known_in_advance():
    frame = renamed(TABLE, "date, product, units, money, serial, degrees, people=footfall").assign(
        promo=np.where(TABLE["flag"], "Yes", "no"),
        event=np.where(TABLE.index == 5, "Fair", None),
        sold_out=TABLE["flag"],
        month=TABLE["date"].dt.month,
        unnamed=TABLE["money"],
    )
    sales = load_sales(frame, Reading(), covariates=True).select(np.array([1]))
    degrees, promo, event = sales.covariates
    assert [c.name for c in sales.covariates] == ["degrees", "promo", "event"]
    np.testing.assert_array_equal(degrees.values[0], TABLE["degrees"][1::2])
    np.testing.assert_array_equal(promo.values[0], TABLE["flag"][1::2])
    np.testing.assert_array_equal(event.values[0], np.arange(40) == 2)


def test_extras_follow_their_rows_and_are_combined_with_them():
    frame = plain(14).assign(oos=["no"] * 27 + ["X"], plan=2)
    extras = {"--sold-out": "oos", "--forecast": "plan"}
    sales = load_sales(frame, Reading(period="week"), extras=extras).select(np.array([1]))
    assert sales.extras["--sold-out"].values.tolist() == [[0, 1]]
    assert sales.extras["--forecast"].values.tolist() == [[14, 14]]
    assert sales.row_of(0, 1) == "row 15"
    with pytest.raises(ValueError, match=r"row 27.*'maybe'.*--sold-out"):
        load_sales(frame.replace("X", "maybe"), Reading(), extras=extras)


def test_a_large_table_is_judged_on_a_sample_and_read_whole():
    frame = pd.concat([plain(100).assign(store=store) for store in range(30)], ignore_index=True)
    sales = read(frame)
    assert sales.keys == ("store", "product") and sales.demand.sum() == frame["units"].sum()
