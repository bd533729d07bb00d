"""Exports of tills, web shops and ledgers, with their habits, give the demand that they hold."""

import numpy as np
import pandas as pd
import pytest
from sales_cases import across, next_label, plain, read, renamed, table, till

from regret.sales.loading import load_sales
from regret.sales.options import Reading
from regret.tables.names import words

TABLE, TILL = table(), till()
UNITS = TABLE["units"].to_numpy().reshape(-1, 2).T
MONTHS = pd.date_range("2024-01", periods=12, freq="MS").strftime("%b").tolist()


def daily(lines):
    sums = lines.pivot_table("qty", "item", "date", "sum", fill_value=0)
    return sums.reindex(columns=TILL["date"].unique(), fill_value=0)


def noted(sales, text):
    return any(text in note for note in sales.notes)


@pytest.fixture
def read_text(tmp_path):
    def read_text(text, **reading):
        (tmp_path / "sales.csv").write_text(text, encoding="utf-8")
        return load_sales(tmp_path / "sales.csv", Reading(**reading))

    return read_text


@pytest.mark.parametrize(
    "names",
    [
        "serial=ORDERNUMBER, qty=QUANTITYORDERED, price=PRICEEACH, desk=ORDERLINENUMBER, "
        "money=SALES, date=ORDERDATE, item=PRODUCTCODE",
        "date=invoicedate, item=itemcode, qty=qtysold, price=unitprice, serial=invoiceno",
        "date=TXNDate, item=SKUCode, qty=QTYSold, money=NETAmount, serial=ReceiptID",
    ],
)
def test_names_may_run_together(names):
    np.testing.assert_array_equal(read(renamed(TILL, names)).demand, daily(TILL))


def test_other_words_are_not_split():
    for name in ("cupcake", "notebook", "weekend", "datetime", "salesman", "country", "discount"):
        assert words(name) == (name,)


@pytest.mark.parametrize("title", ["Warengruppe", "PLU", "Ryhmä"])
def test_a_number_that_comes_once_a_date_is_a_code(title):
    frame = TABLE.assign(code=TABLE["product"].map({"Latte": 1, "Tea": 2})).drop(index=7)
    sales = read(renamed(frame, f"date, code={title}, units=Määrä"))
    assert sales.products == ["1", "2"] and sales.demand[0].tolist() == UNITS[0].tolist()
    sales = read(renamed(frame, f"date, code={title}, money=Umsatz"))
    assert sales.demand[1, 0] == TABLE["money"][1] and noted(sales, "orders are in money")


def test_a_quantity_that_happens_not_to_repeat_is_no_code():
    frame = renamed(TABLE, "date, units=a, people=b").assign(
        a=TABLE["units"] // 2 * 2 + [0, 1] * 40
    )
    with pytest.raises(ValueError, match="duplicate of the date"):
        read(frame)


OFF = TILL["serial"] % 7 == 0


@pytest.mark.parametrize(
    ("title", "off", "on"),
    [
        ("Status", "Cancelled", "Shipped"),
        ("ORDERSTATUS", "Canceled by customer", "Not cancelled"),
        ("Financial Status", "refunded", "partially_refunded"),
        ("Vorgang", "Storno", "Verkauf"),
        ("Void?", True, False),
        ("is_cancelled", 1, 0),
        ("Cancelled at", "2024-06-01 10:00", None),
    ],
)
def test_cancelled_lines_are_not_demand(title, off, on):
    frame = renamed(TILL, "when, item, qty").assign(**{title: [off if x else on for x in OFF]})
    sales = read(frame)
    np.testing.assert_array_equal(sales.demand, daily(TILL[~OFF]))
    assert noted(sales, f"refunded lines: {OFF.sum()}") and title not in sales.unused
    np.testing.assert_array_equal(read(frame, cancelled="keep").demand, daily(TILL))


@pytest.mark.parametrize("original", ["Sale", "Void"])
def test_a_line_that_undoes_another_counts_once(original):
    lines = TILL.assign(status=np.where(OFF, original, "Sale"))
    undoing = TILL[OFF].assign(qty=-TILL["qty"], status="Void")
    sales = read(renamed(pd.concat([lines, undoing]), "when, item, qty, status"))
    np.testing.assert_array_equal(sales.demand, daily(TILL[~OFF]))


def test_a_status_on_the_first_line_holds_for_the_order_but_a_flag_for_its_line():
    first = ~TILL["serial"].duplicated()
    frame = renamed(TILL, "when, item, qty").assign(Name="#" + TILL["serial"].astype(str))
    status = np.where(first, np.where(OFF, "voided", "paid"), None)
    np.testing.assert_array_equal(read(frame.assign(Status=status)).demand, daily(TILL[~OFF]))
    flagged = frame.assign(Void=np.where(first & OFF, "x", None))
    np.testing.assert_array_equal(read(flagged).demand, daily(TILL[~(first & OFF)]))


def test_words_that_only_look_like_a_status_cancel_nothing():
    frame = renamed(TILL, "when, item, qty").assign(Description="Void fill", State="Nevada")
    frame = frame.assign(**{"Cancel date": "soon", "Refund status": np.where(OFF, "declined", "")})
    np.testing.assert_array_equal(read(frame).demand, daily(TILL))
    np.testing.assert_array_equal(read(plain().assign(returned=TABLE["flag"])).demand, UNITS)


@pytest.mark.parametrize(
    "places", [["Stall", None, None], ["Stall"] * 9 + [None], ["A", "B", None]]
)
def test_a_place_that_is_often_blank_tells_nothing_apart(places):
    frame = renamed(TILL, "when, item, qty").assign(Location=np.resize(places, len(TILL)))
    sales = read(frame)
    np.testing.assert_array_equal(sales.demand, daily(TILL))
    assert noted(sales, "--by 'Location,item'")


def test_a_group_that_is_ever_blank_does_not_split_its_products():
    frame = renamed(TILL, "when, item, qty").assign(Category=TILL["item"].str[0])
    frame.loc[3, "Category"] = None
    np.testing.assert_array_equal(read(frame).demand, daily(TILL))


def test_a_few_blanks_do_not_merge_the_shops():
    frame = renamed(TILL, "when, item, qty").assign(shop=np.resize(["A", "B"], len(TILL)))
    frame.loc[3, "shop"] = None
    sales = read(frame)
    assert len(sales.products) == 7 and np.nansum(sales.demand) == TILL["qty"].sum()


def test_attributes_do_not_cut_a_history_to_pieces():
    random = np.random.default_rng(0)
    frame = plain().assign(region=random.choice(list("NSE"), 80), category=["a", None] * 40)
    np.testing.assert_array_equal(read(frame).demand, UNITS)
    log = renamed(TILL, "when, item, qty, payment=Country")
    assert len(read(log).products) == 6
    assert len(read(log.assign(CustomerID=TILL["desk"])).products) == 3


@pytest.mark.parametrize(
    ("when", "reading"),
    [("when", {}), ("when", {"demand": "Latte,Mocha,Tea"}), ("date", {"period": "day"})],
)
def test_in_a_log_with_a_column_a_product_a_blank_is_nothing_sold(when, reading):
    baskets = TILL.pivot(columns="item", values="qty").assign(time=TILL[when], total=TILL["money"])
    np.testing.assert_array_equal(read(baskets, **reading).demand, daily(TILL))


def test_one_product_of_such_a_log_has_its_zeros_too():
    baskets = TILL.pivot(columns="item", values="qty").assign(time=TILL["when"])
    np.testing.assert_array_equal(read(baskets, demand="Mocha").demand[0], daily(TILL).loc["Mocha"])


@pytest.mark.parametrize(
    "form",
    ["%Y%m%d%H", "%Y%m%d%H.0", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%S", "%Y-%m-%d %H", "%s"],
)
def test_a_time_may_be_written_without_marks(form):
    title = "Stamp"
    stamps = TILL["when"].dt.strftime(form)
    if form == "%s":
        stamps, title = (TILL["when"] - pd.Timestamp(0)) // pd.Timedelta("1s"), "time"
    sales = read(renamed(TILL, "item, qty").assign(**{title: stamps}))
    np.testing.assert_array_equal(sales.demand, daily(TILL))
    assert next_label(sales) == "2024-05-03"


@pytest.mark.parametrize("form", ["%d%m%Y", "%m%d%Y", "%y%m%d", "%y%m%d09"])
def test_a_date_may_be_written_without_marks(form):
    frame = plain().assign(date=lambda f: f["date"].dt.strftime(form))
    assert next_label(read(frame)) == "2024-04-13"


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["25%", "0%"], [0.25, 0]),
        (["12,5 %", "0"], [0.125, 0]),
        (["25%", None], [0.25, 0]),
        (["$1.50", "$0.00"], [1.5, 0]),
    ],
)
def test_a_discount_may_have_its_sign(cells, values):
    frame = plain().assign(discount=np.resize(np.repeat(cells, 2), 80))
    (discount,) = load_sales(frame, Reading(), covariates=True).covariates
    assert discount.values[0].tolist() == values * 20
    (context,) = load_sales(frame, Reading(), ["discount"]).contexts
    assert context.numeric and context.values[0, 0] == values[0]


def test_every_column_that_was_not_used_is_named():
    others = {f"note {letter}": letter for letter in "abcdefghij"}
    (note,) = read(plain().assign(**others)).notes
    assert all(repr(name) in note for name in others)


def two_years(labels):
    return [year if i == 0 else "" for year in (2023, 2024) for i in range(len(labels))], labels * 2


@pytest.mark.parametrize(
    ("upper", "lower", "label"),
    [
        (*two_years(MONTHS), "2025-01"),
        (*two_years(list(range(1, 13))), "2025-01"),
        (*two_years(MONTHS[3:] + MONTHS[:3]), "2025-04"),
        (*two_years(["Q1", "Q2", "Q3", "Q4"]), "2025-01"),
        (*two_years([f"W{week}" for week in range(1, 53)]), "2024-12-30"),
        ([2023] * 3 + [2024] * 3, ["Okt", "Nov", "Dez", "Jan", "Feb", "März"], "2024-04"),
    ],
)
@pytest.mark.parametrize("corner", [("part", ""), ("", "part")])
def test_years_may_stand_above_their_periods(read_text, upper, lower, label, corner):
    frame = across(range(len(lower)))
    names = [",".join(map(str, [a, *row])) for a, row in zip(corner, (upper, lower), strict=True)]
    sales = read_text("\n".join([*names, frame.to_csv(index=False, header=False)]))
    np.testing.assert_array_equal(sales.demand, frame.iloc[:, 1:])
    assert next_label(sales) == label and sales.keys == ("part",)


def test_a_title_may_stand_above_the_years_and_the_newest_month_may_come_first(read_text):
    names = "Parts sold\n\npart,2024,,,2023,,\n,Mar,Feb,Jan,Dec,Nov,Oct"
    sales = read_text(f"{names}\na,6,5,4,3,2,1\nb,9,9,9,9,9,9")
    assert sales.demand[0].tolist() == [1, 2, 3, 4, 5, 6] and next_label(sales) == "2024-04"


def test_groups_may_stand_above_names_that_repeat(read_text):
    sales = read_text(
        "date,North,,South,\n,rye,bun,rye,bun\n2024-01-01,1,2,3,4\n2024-01-02,5,6,7,8"
    )
    assert sales.products == ["North / bun", "North / rye", "South / bun", "South / rye"]
    months = ",Jan 2024,,Feb 2024,,Mar 2024,\nitem" + ",Units,Revenue" * 3
    assert read_text(f"{months}\nrye,1,9,2,18,3,27").demand.tolist() == [[1, 2, 3]]


def test_figures_under_years_are_no_months(read_text):
    sales = read_text("part,2021,2022,2023\na,1,2,3\nb,7,5,6\n")
    assert sales.demand.tolist() == [[1, 2, 3], [7, 5, 6]]


def test_exports_may_be_put_end_to_end(read_text):
    frame = renamed(TILL, "when, item, qty")
    sales = read_text(frame[:500].to_csv(index=False) + frame[500:].to_csv(index=False))
    np.testing.assert_array_equal(sales.demand, daily(TILL))
    assert not sales.failures and noted(sales, "repeat the names: 1 (row 502)")
