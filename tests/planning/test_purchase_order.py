"""The purchase order holds every product, adds up, and leaves the released sheet as it was."""

from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import regret
from regret.planning import example_sales
from regret.sales.matrix import Failure

NAN = np.nan


@pytest.fixture(scope="module")
def plan():
    plan = regret.order(example_sales(5, 30), q=0.9, drift=0.001)
    orders = plan.orders.assign(
        series=["007", "=1+1", "Latch", "Nail", "Rope"],
        supplier=["south", "@North", "south", "south", None],
        order=[150.0, 70, 0, 1200, 3],
        pack=[50, 10, 1, 100, NAN],
        unit_cost=[0.4, 3, 7, 0.015, NAN],
        on_hand=[120.0, -4, 90, 0, 0],
        on_order=[0.0, 10, 0, 0, 0],
        basis=["guarantee", "doubtful", "at least", "guarantee", "guarantee"],
    )
    failures = [Failure("-Hook", "row 7 holds 'six'")]
    return replace(plan, orders=orders, failures=failures, stopped=("Old",), doubts=("A doubt.",))


def test_the_table_has_what_to_buy_by_supplier_and_then_the_rest(plan, tmp_path):
    plan.save_purchase_order(tmp_path / "buy.csv")
    assert (tmp_path / "buy.csv").read_text().splitlines() == [
        "supplier,product,quantity,packs,pack,unit_cost,value,on_hand,on_order,note",
        "'@North,'=1+1,70,7,10,3.0,210.0,-4,10,in doubt",
        "south,007,150,3,50,0.4,60.0,120,0,",
        "south,Nail,1200,12,100,0.015,18.0,0,0,",
        ",Rope,3,,,,,0,0,",
        "south,Latch,0,0,1,7.0,0.0,90,0,or more: stock-outs hide the demand",
        ",'-Hook,,,,,,,,no order: row 7 holds 'six'",
        ",Old,,,,,,,,no longer sold",
    ]


def test_a_workbook_opens_on_the_purchase_order(plan, tmp_path):
    plan.save(tmp_path / "orders.xlsx")
    first = pd.read_excel(tmp_path / "orders.xlsx", dtype={"series": str}, engine="openpyxl")
    assert list(first) == list(plan.to_frame()) and first["series"][0] == "007"
    book = openpyxl.load_workbook(tmp_path / "orders.xlsx")
    sheet = book.active
    assert [page for page in book if page.sheet_view.tabSelected] == [sheet]
    cells = [cell for row in sheet.iter_rows() for cell in row if cell.value is not None]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    rows = {row[0].value: [cell.value for cell in row] for row in sheet.iter_rows()}
    assert rows["@North"][:7] == ["@North", "=1+1", 70, 7, 10, 3, 210]
    assert rows["Total, south"][2:7] == [1350, 15, None, None, 78]
    assert rows["Total"][2:7] == [1423, 22, None, None, 288]
    assert [cell.number_format for cell in sheet[4][4:7]] == ["#,##0", "#,##0.000", "#,##0.00"]
    texts = [cell.value for cell in cells]
    assert {"A doubt.", "-Hook: no order: row 7 holds 'six'", "Old: no longer sold"} < {*texts}
    assert "Latch" in texts and "The value leaves out 1 product with no cost." in texts


@pytest.mark.parametrize("rows", [0, 2])
def test_a_plan_with_no_orders_or_no_items_has_a_purchase_order_too(plan, rows, tmp_path):
    released = plan.orders.loc[:, "series":"end_share"]
    replace(plan, orders=released[:rows]).save_purchase_order(tmp_path / "buy.xlsx")
    (sheet,) = openpyxl.load_workbook(tmp_path / "buy.xlsx")
    values = [*sheet.values]
    assert values[2] == ("Product", "Quantity") and values[3 + rows] == ("Total", 110 * rows)
