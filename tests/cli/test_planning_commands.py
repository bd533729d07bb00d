import csv
import json
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

import regret
from regret.planning import example_sales
from regret.tables import writing

COSTS = ("--underage", 9, "--overage", 1)
NAMES = ["=SUM(A1)", "+1", "@x", "007", "Crème"]


@pytest.fixture
def sales(tmp_path):
    frame = example_sales(5, 30)
    frame["product"] = frame["product"].cat.rename_categories(NAMES)
    frame.to_csv(tmp_path / "sales.csv", index=False)
    return tmp_path / "sales.csv"


def test_the_screen_shows_the_guarantee_rounded_up_and_what_it_assumes(command, sales):
    words = ("order", sales, *COSTS, "--drift", 0.001, "--support", 500)
    code, text, _ = command(*words, "--assumptions")
    assert code == 0 and "independent" not in command(*words)[1]
    for phrase in (
        "'units'",
        "independent",
        "between 0 and 500",
        "0.001 per week",
        "stock-outs",
        "proved",
    ):
        assert phrase in " ".join(text.split())
    for row in json.loads(command(*words, "--json")[1])["orders"]:
        cells = next(line for line in text.splitlines() if line.startswith(row["series"])).split()
        assert float(cells[1]) == pytest.approx(row["order"], rel=1e-5)
        assert int(cells[2]) == row["samples_used"]
        assert row["lower"] <= row["upper"] <= float(cells[5]) <= 1.001 * row["upper"]


def test_the_example_needs_no_other_flag(command):
    code, text, _ = command("order", "--example")
    assert code == 0 and len(text.splitlines()) <= 30
    parts = ["buy 6", "forecast  service at least  within", "assumptions hold", "--assumptions"]
    places = [text.replace("\n", " ").index(part) for part in parts]
    assert places == sorted(places)


def test_the_flags_of_a_real_order(command, sales, tmp_path):
    (tmp_path / "items.csv").write_text("sku;on hand;pack\n007;10;12\n")
    flags = ("--service", "90%", "--horizon", 2, "--items", tmp_path / "items.csv")
    drawn = ("--plot", tmp_path / "a.png", "--plot-product", "007", "--plot-product", "=SUM(A1)")
    code, text, _ = command("order", sales, *flags, *drawn, "--json")
    row = next(row for row in json.loads(text)["orders"] if row["series"] == "007")
    assert code == 0 and row["order"] % 12 == 0 and 0 <= row["order"] + 10 - row["level"] < 12
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    code, _, error = command("order", sales, *flags, "--out", tmp_path / "items.csv")
    assert code == 2 and "is the input" in error
    code, _, error = command("order", sales, *flags, *drawn[:3], "x", "--out", tmp_path / "o.csv")
    assert code == 2 and "no order for 'x'" in error and not (tmp_path / "o.csv").exists()


def test_the_screen_leads_with_what_to_buy_and_its_cost(command, sales, tmp_path):
    items, buy = tmp_path / "items.csv", tmp_path / "buy.csv"
    items.write_text(
        "sku,vendor,price,cost,available,pack,lead time (days)\n=SUM(A1),N,9,2,-4,50,7\n"
        "+1,N,9,3,9000,1,7\n@x,S,9,1.5,0,10,0\n007,S,9,2,0,six,0\nCrème,S,9,2,0,1,0\n"
    )
    words = ("order", sales, "--items", items, "--drift", 0.001, "--purchase-order", buy)
    code, _, error = command(*words)
    assert code == 2 and "--salvage 0" in error and not buy.exists()
    code, text, error = command(*words, "--salvage", 0, "--assumptions")
    assert code == 1 and "left out '007'" in error and "row 5, column 'pack'" in error
    saved = pd.read_csv(buy)
    headline = " ".join(text.split("\n\n")[0].split())
    assert f"buy 3 of 4 products, {saved['quantity'].sum():.0f} units" in headline
    assert f"a cost of {saved['value'].sum():.2f}; 1 more could not" in headline
    assert " 0.0 %" not in text
    assert command(*words, "--salvage", 0, "--out", buy)[0] == 2


def test_a_doubt_shows_without_being_asked_for(command, tmp_path):
    pd.DataFrame({"period": range(80), "units": range(80)}).to_csv(tmp_path / "a.csv", index=False)
    assert "\n! Not a guarantee" in command("order", tmp_path / "a.csv", *COSTS, "--drift", 0)[1]


def test_pooling_is_a_flag(command, sales):
    for word, pooled in (("yes", True), ("no", False)):
        text = command("order", sales, "--service", 80, "--pool", word, "--json")[1]
        assert json.loads(text)["pooled"] is pooled


def test_the_picture_marks_stock_outs_and_promotions_and_shows_last_year():
    frame = example_sales(5, 60)
    week = frame.index // 5
    frame = frame.assign(out=week == 50, promo=week.isin([20, 40]))
    panels = regret.order(frame, q=0.9, sold_out="out").plot(products=["bread"]).figure.axes
    drawn = dict(zip(*panels[0].get_legend_handles_labels()[::-1], strict=True))
    bread = frame.loc[frame["product"] == "bread", "units"].tolist()
    assert drawn["sold out"].get_offsets().tolist() == [[-10, bread[50]]]
    assert [path.vertices[:, 0].min() for path in drawn["promotion"].get_paths()] == [-40.5, -20.5]
    last_year = dict(zip(*drawn["same time last year"].get_data(), strict=True))
    assert (last_year[0], last_year[3]) == (bread[8], bread[11])


def test_a_history_shorter_than_the_horizon_is_drawn_all_the_same():
    frame = example_sales(1, 4)
    ax = regret.order(frame, q=0.9, horizon=6).plot()
    assert ax.lines[0].get_ydata().tolist() == (6 * frame["units"]).tolist()


def test_panels_fill_the_picture():
    panels = regret.order(example_sales(5, 20), q=0.9, drift=0.001).plot().figure.axes
    cells = [panel.get_subplotspec() for panel in panels]
    rows, columns = cells[0].get_geometry()[:2]
    assert sum(len(cell.colspan) for cell in cells) == rows * columns


def test_the_picture_shows_the_largest_products_and_their_orders():
    plan = regret.order(example_sales(8, 40), q=0.9, forecast="auto", drift=0.001)
    panels = plan.plot().figure.axes
    largest = example_sales(8, 40).groupby("product", observed=True)["units"].sum().nlargest(6)
    assert [panel.get_title().split(":")[0] for panel in panels] == largest.index.tolist()
    row = plan.orders.set_index("series").loc[largest.index[0]]
    sales, forecast, order = (line.get_ydata() for line in panels[0].lines)
    assert (sales.sum(), forecast[-1], order[0]) == (largest.iloc[0], row["forecast"], row["order"])


def test_names_stay_text_in_a_spreadsheet(command, sales, tmp_path):
    for name in ("out.xlsx", "out.csv", "out.parquet"):
        assert command("order", sales, *COSTS, "--drift", 0.01, "--out", tmp_path / name)[0] == 0
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert {(cell.value, cell.data_type) for cell in book["results"]["A"][1:]} == {
        (n, "s") for n in NAMES
    }
    assert "independent" in book["notes"]["A1"].value
    with open(tmp_path / "out.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert {row["series"] for row in rows} == {"'=SUM(A1)", "'+1", "'@x", "007", "Crème"}
    stored = pd.read_parquet(tmp_path / "out.parquet")
    assert [float(row["upper"]) for row in rows] == stored["upper"].tolist()


def test_the_input_is_never_overwritten(command, sales, tmp_path):
    before = sales.read_bytes()
    (tmp_path / "link.csv").symlink_to(sales)
    for name in ("order", "backtest"):
        code, _, error = command(name, sales, *COSTS, "--out", tmp_path / "link.csv")
        assert code == 2 and "is the input" in error
    assert sales.read_bytes() == before


def test_an_interrupted_write_leaves_the_old_file(command, sales, tmp_path, monkeypatch):
    def interrupted(rows, text_columns, path, delimiter):
        path.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(writing, "_write_text", interrupted)
    (tmp_path / "out.csv").write_text("old")
    assert command("order", sales, *COSTS, "--drift", 0.01, "--out", tmp_path / "out.csv")[0] == 130
    assert (tmp_path / "out.csv").read_text() == "old" and len(list(tmp_path.iterdir())) == 2


def test_one_bad_product_is_reported_and_the_others_get_orders(command, sales, tmp_path):
    sales.write_bytes(sales.read_bytes() + b"2021-12-27,007,-4\n")
    out = tmp_path / "out.csv"
    code, text, error = command("order", sales, *COSTS, "--drift", 0.01, "--json", "--out", out)
    assert code == 1 and "row 152, column 'units'" in error and "--negative" in error
    assert (
        len(json.loads(text)["orders"]) == 4 and json.loads(text)["failures"][0]["series"] == "007"
    )
    last = pd.read_csv(out).iloc[-1]
    assert last["series"] == "007" and pd.isna(last["order"]) and "negative" in last["error"]


def test_backtest_prints_draws_and_saves(command, sales, tmp_path):
    files = ("--plot", tmp_path / "a.png", "--out", tmp_path / "a.csv")
    code, text, _ = command(
        "backtest", sales, *COSTS, "--last", "20%", "--windows", "3", "--no-robust", *files
    )
    assert code == 0 and text.startswith("Replayed 30 orders") and "moving average" in text
    assert "not guarantees" in " ".join(text.split()) and "last 3" not in text
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert pd.read_csv(tmp_path / "a.csv")["policy"].tolist()[:2] == ["all history", "last 3"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((), "a sales file or --example"),
        (("absent.csv",), "--underage and --overage"),
        (("absent.csv", *COSTS), "absent.csv: cannot be read"),
        (("--example", "--context", "rain"), "COLUMN=RATE"),
        (("--example", "--out", "orders.doc"), "must end in"),
    ],
)
def test_bad_input_is_one_line(command, words, message):
    code, text, error = command("order", *words)
    assert (code, text, error.count("\n")) == (2, "", 1) and message in error


def test_help_loads_nothing_heavy():
    script = "import sys, regret.cli.order, regret.cli.backtest; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
