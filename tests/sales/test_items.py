"""An items table as people save it gives each product its values, or names the row at fault."""

import re

import numpy as np
import pandas as pd
import pytest

from regret.sales.items import read_items

PRODUCTS = ["007", "Bread", "Crème"]
NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(text, products=PRODUCTS, *ignore, **options):
        (tmp_path / "items.csv").write_bytes(text.encode() if isinstance(text, str) else text)
        return read_items(tmp_path / "items.csv", products, *ignore, **options)

    return read


CLEAN = (
    "product,underage,overage,service,on_hand,on_order,pack,minimum\n"
    "Crème,,,0.95,3,,6,12\nBread,1.5,4,,,2,,0\n007,9,1,,0,1200,24,\n"
)
EXPECTED = {
    "underage": [9, 1.5, NAN],
    "overage": [1, 4, NAN],
    "service": [NAN, NAN, 0.95],
    "on_hand": [0, 0, 3],
    "on_order": [1200, 2, 0],
    "pack": [24, NAN, 6],
    "minimum": [NAN, 0, 12],
}
BODY = CLEAN.split("\n", 1)[1]
SAVED = {
    "clean": CLEAN,
    "utf-16": CLEAN.encode("utf-16"),
    "synonyms": "SKU,Shortage cost ($),Holding Cost,Service level %,Qty on hand,Open orders,"
    "Units per case,MOQ\n" + BODY,
    "one word": "SKU,UNDERAGE,OVERAGE,SERVICELEVEL,QTYONHAND,ONORDERQTY,PACKSIZE,MINQTY\n" + BODY,
    "german": CLEAN.replace(",", ";").replace("1.5", "1,50 €").replace("0.95", "95 %"),
    "dollars": CLEAN.replace("1.5", "$1.50").replace("0.95", "95"),
    "title and total": "Item master\n\n" + CLEAN + "Total,,,,3,1202,,\n",
    "units": CLEAN.replace("\n", "\n,$,$,%,kg,kg,kg,kg\n", 1),
    "names as retyped": CLEAN.replace("Bread", " BREAD ").replace("007", "7"),
    "repeats that agree": CLEAN + "bread,1.50,,,,2,,\n",
}


def assert_expected(items):
    assert not items.faults
    for name, values in EXPECTED.items():
        np.testing.assert_array_equal(getattr(items, name), values, name)


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_saved_reads_like_the_clean_one(read, name):
    assert_expected(read(SAVED[name]))


def test_frames_and_the_right_sheet_of_a_workbook(tmp_path):
    frame = pd.DataFrame(EXPECTED, index=PRODUCTS)
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        sales = pd.DataFrame({"product": PRODUCTS, "units": 1, "price": 2})
        sales.to_excel(book, sheet_name="Sales")
        frame.to_excel(book, sheet_name="Items")
    for source in (frame, frame.reset_index(names="item"), tmp_path / "book.xlsx"):
        assert_expected(read_items(source, PRODUCTS))
    assert read_items(pd.DataFrame({"pack": [6, 4]}, [12, 11]), ["11", "12"]).pack.tolist() == [
        4,
        6,
    ]


def test_a_first_row_of_percentages_is_no_row_of_units(read):
    items = read("item,service,pack\nBread,95%,\nCrème,0.9,6\n")
    np.testing.assert_array_equal(items.service, [NAN, 0.95, 0.9])


def test_the_sales_file_serves_when_its_costs_repeat(read):
    rows = [f"2024-01-0{day},{p},{day},{i + 1},4" for day in (1, 2) for i, p in enumerate("12")]
    items = read("date,product,units,underage,overage\n" + "\n".join(rows), ["1", "2"])
    assert (items.underage.tolist(), items.overage.tolist()) == ([1, 2], [4, 4])
    assert items.notes == ["Columns of the items not used: 'date', 'units'."]


def test_a_lone_product_needs_no_name(read):
    assert read("on hand,pack\n3,6\n", ["units"]).on_hand.tolist() == [3]


def test_names_in_several_columns(read):
    products = [f"{store} / {item}" for store in "12" for item in "12"]
    text = "item,store,stock\n1,1,11\n2,1,12\n1,2,21\n2,2,22\n"
    assert read(text, products).on_hand.tolist() == [11, 12, 21, 22]
    assert read(text, products, keys=["item", "store"]).on_hand.tolist() == [11, 21, 12, 22]
    assert read("series,stock\n2 / 1,5\n", products).on_hand.tolist() == [0, 0, 5, 0]


def test_part_of_a_name_gives_costs_to_every_store_but_not_stock(read):
    products = [f"{store} / {item}" for store in "12" for item in "12"]
    assert read("item,pack\n1,6\n2,8\n", products).pack.tolist() == [6, 8, 6, 8]
    assert read("store,overage\n1,6\n2,8\n", products).overage.tolist() == [6, 6, 8, 8]
    faults = read("item,stock\n1,-6\n2,0\n", products).faults["on_hand"]
    assert list(faults) == [0, 2] and "is part of 2 products" in faults[0]
    with pytest.raises(ValueError, match="no row names a product"):
        read("store,item,pack\n9,1,6\n", products, keys=["store", "item"])


def test_names_that_differ_only_slightly_stay_apart_if_the_sales_have_both(read):
    items = read("sku,pack\n7,1\n007,2\na,3\nA,4\n08,5\n8,6\n", ["007", "7", "8", "A", "a"])
    assert items.pack.tolist() == [2, 1, 6, 4, 3]


def test_what_is_not_matched_gets_a_note(read):
    text = "item,pack,rack\nBread,6,a\nCake,2,b\nOld,3,c\n"
    assert read(text, PRODUCTS, ["Old", "Older"]).notes == [
        "Products not among the items: '007', 'Crème'.",
        "Rows of items that match no product in the sales: 1 ('Cake' in row 3).",
        "Columns of the items not used: 'rack'.",
    ]


@pytest.mark.parametrize(
    ("title", "cell", "periods", "days"),
    [
        ("lead_time", "2", 2, NAN),
        ("lead_time", "2 weeks", NAN, 14),
        ("Supplier lead time", "10d", NAN, 10),
        ("Lead time (days)", "10", NAN, 10),
        ("Lead time (days)", "1.5 Wks", NAN, 10.5),
        ("Lead time (days)", "3 periods", 3, NAN),
        ("LEADTIMEDAYS", "10", NAN, 10),
        ("LeadTimeInWeeks", "2", NAN, 14),
        ("lead time [working days]", "10", NAN, 14),
        ("Lieferzeit (Tage)", "10", NAN, 10),
        ("lead time", "48 h", NAN, 2),
    ],
)
def test_a_lead_time_has_the_unit_of_its_cell_or_its_title(read, title, cell, periods, days):
    items = read(f"item,{title}\nBread,{cell}\n", ["Bread"])
    np.testing.assert_allclose([items.lead_time[0], items.lead_days[0]], [periods, days])
    assert any("no unit" in note for note in items.notes) == (cell == "2" and days != 14)


def test_a_lead_time_may_be_a_duration_or_have_its_unit_apart(read):
    frame = pd.DataFrame({"item": ["Bread"], "lead_time": [pd.Timedelta(days=9)]})
    assert read_items(frame, ["Bread"]).lead_days.tolist() == [9]
    assert read("item,lead time\n,days\nBread,9\n", ["Bread"]).lead_days.tolist() == [9]
    text = "item,lead time,lead time unit\nBread,2,WK\n007,3 d,WK\n"
    assert read(text, ["Bread", "007"]).lead_days.tolist() == [14, 3]


def test_prices_suppliers_and_owed_stock(read):
    text = (
        "SKU,Vendor ID,Vendor,Selling price,Unit cost,Salvage,Available,Qty\n"
        "007,1,North,$1.00,0.40 EUR,90%,120,1\nBread,2,,6.5,3,-$0.5,(4),1\n"
    )
    items = read(text)
    assert items.supplier.tolist() == ["North", None, None] and not items.faults
    np.testing.assert_array_equal(
        [items.price, items.cost, items.salvage, items.salvage_share, items.on_hand],
        [[1, 6.5, NAN], [0.4, 3, NAN], [NAN, -0.5, NAN], [0.9, NAN, NAN], [120, -4, 0]],
    )
    assert "'Available' as on_hand" in items.notes[-2]
    assert items.notes[-1] == "Columns of the items not used: 'Vendor ID', 'Qty'."


def test_available_may_say_whether_and_not_how_many(read):
    items = read("item,pack,available\nBread,6,yes\n")
    assert not items.on_hand.any() and "not used: 'available'" in items.notes[-1]


def test_a_supplier_may_be_part_of_a_name(read):
    text = "supplier,item,stock\nN,a,1\nS,a,2\n"
    items = read(text, ["S / a", "N / a"], keys=["supplier", "item"])
    assert (items.supplier.tolist(), items.on_hand.tolist()) == (["S", "N"], [2, 1])


def test_bad_rows_of_no_product_are_only_noted(read):
    items = read("item,pack\nBread,6\n,8\nCake,six\n")
    assert not items.faults and "match no product in the sales: 2" in items.notes[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("item,pack\n007,6\nBread,six\n", "row 3, column 'pack' holds 'six', which is not a num"),
        ("item,pack\nBread,six\n007,6\n", "row 2, column 'pack' holds 'six'"),
        ("item,pack,lead time\nBread,6 boxes,1\n", "row 2.*not a number"),
        ("item,stock\nBread,4006381333931\n", "row 2.*too large"),
        ("item,pack\nBread,0\n", "row 2.*above 0"),
        ("item,overage\nBread,0\n", "row 2.*above 0"),
        ("item,overage\nBread,20%\n", "row 2.*not a percentage"),
        ("item,underage\nBread,inf\n", "row 2.*not a number"),
        ("item,on order\n007,1\nBread,-2\n", "row 3.*negative"),
        *((f"item,service\nBread,{s}\n", "row 2.*between") for s in (0, 1, 1.65, 100, "0.9%")),
        ("item,underage,overage,service\nBread,9,1,0.5\n", "row 2.*one or the other"),
        ("item,pack\nBread,6\n007,1\nbread,8\n", "row 4.*'8', but row 2 has '6'"),
        ("item,lead time\nBread,2 d\nBread,2\n", "row 3.*'2', but row 2 has '2 d'"),
        ("item,lead time\n007,1\nBread,2-3 weeks\n", "row 3.*not a number"),
        ("item,lead time\n007,1\nBread,2 moons\n", "row 3.*unit must be"),
    ],
)
def test_a_bad_cell_is_named_for_its_product_alone(read, text, message):
    (faults,) = read(text).faults.values()
    assert list(faults) == [1] and re.search(rf"items\.csv: .*{message}", faults[1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("item,pack\nCake,6\n", "no row names a product.*row 2.*'Cake'.*'Bread'"),
        ("stock,pack\n1,6\n", "no column names the products"),
        ("item,stock,on hand\nBread,1,2\n", "'stock' and 'on hand' could each be"),
        ("item,min,max\nBread,1,2\n", "level of stock"),
        ("item,underage,overrage\nBread,1,2\n", "'overrage' looks like 'overage'"),
        ("item,pack,on_hnad\nBread,1,2\n", "'on_hnad' looks like 'on_hand'"),
        ("item,pack,lead tme\nBread,1,2\n", "'lead tme' looks like 'lead_time'"),
        ("item,colour\nBread,1\n", "none of the columns"),
    ],
)
def test_a_fault_of_the_layout_is_refused(read, text, message):
    with pytest.raises(ValueError, match=rf"items\.csv: .*{message}"):
        read(text)
