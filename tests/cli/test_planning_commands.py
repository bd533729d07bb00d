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
    code, text, _ = command(*words)
    assert code == 0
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
    parts = ["6 products", "forecast  service at least  within", "same forecast", "conditional"]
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
    def interrupted(rows, path, delimiter):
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
    assert code == 0 and "Replayed 30 orders" in text and "not guarantees" in text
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
