"""Every flag that a refusal offers ends at the orders of the clean table that it stands for."""

import io
import json
import re
import shlex

import pandas as pd
import pytest
from sales_cases import across, fiscal_months, numbered, plain, renamed, table, till, wide

import regret
from regret.cli.main import main

TABLE, TILL, PLAIN = table(), till(), plain()
OFFERED = r"--count|--[a-z-]+ '[^']*'|--(?:by|date) none|--(?!by |date |demand )[a-z-]+ [\w/-]+"


def by_day(values, how="sum", lines=TILL):
    sums = lines.pivot_table(values, "date", "item", how, fill_value=0)
    return sums.reset_index().melt("date", value_name="units")


def changed(frame, row, column, value):
    frame = frame.astype({column: object})
    frame.loc[row, column] = value
    return frame


def two_sheets():
    with pd.ExcelWriter(saved := io.BytesIO()) as book:
        PLAIN.to_excel(book, sheet_name="Actual", index=False)
        PLAIN.assign(units=1).to_excel(book, sheet_name="Plan", index=False)
    return saved.getvalue()


COUNTED, SOLD = by_day("qty", "count"), by_day("qty")
SHOPS = pd.concat([PLAIN.assign(Myymälä=i) for i in (1, 2)])
WEATHER = renamed(wide(), "date, units=a, teas=b, degrees=Lämpö")
UTC = plain(60).assign(
    date=lambda f: f["date"].dt.tz_localize("Europe/London").dt.tz_convert("UTC")
)
HALVES = plain(48, "SMS", "2023-01-01")
MONTHLY = HALVES.groupby([pd.Grouper(key="date", freq="MS"), "product"]).sum().reset_index()
HOLED = fiscal_months([4, 4, 5], 26).drop(7)
WEEKS = numbered([(week % 52 + 1,) for week in range(70)], ["week"])
UNKNOWN = across([f"Viikko {i}" for i in range(1, 31)])
TWELVE = plain(12, "MS", "2024-01-01")
MARKED = PLAIN.assign(units=PLAIN["units"].map("1.{:03}".format))
RETURNS = pd.concat([PLAIN, PLAIN.assign(units=-20)])
NETTED = PLAIN.assign(units=PLAIN["units"] - 20)
LEDGER = renamed(TILL, "date, item, qty").assign(qty=lambda f: f["qty"].where(f.index % 50 > 0, -1))
BASKETS = TILL.pivot(columns="item", values="qty").assign(date=TILL["date"])
ZEROED, BLANKED = changed(PLAIN, 70, "units", 0), changed(PLAIN, 70, "units", None)

# Each refused file; and for each flag that its message offers, the clean table that it means.
# None stands for a flag that only has to lead to some order.
FILES = {
    "receipts": (renamed(TILL, "date, time, serial=Transaction, item"), {"--count": COUNTED}),
    "receipts and money": (
        renamed(TILL, "when, item=coffee_name, money, payment"),
        {"--count": COUNTED, "--demand 'money'": by_day("money")},
    ),
    "two texts": (
        renamed(TILL, "when, item=Smak, payment=Sposob, serial=Kvitto"),
        {"--by 'Smak'": COUNTED, "--by none": by_day("qty", "count", TILL.assign(item="all"))},
    ),
    "unknown quantity": (
        renamed(TILL, "when, item, qty=Määrä"),
        {"--demand 'Määrä'": SOLD, "--count": COUNTED},
    ),
    "bare rows": (
        renamed(TILL, "date, item, qty, serial=Ref"),
        {"--period day": SOLD, "--duplicates sum": SOLD.query("units > 0")},
    ),
    "baskets by date": (BASKETS, {"--period day": SOLD, "--duplicates sum": None}),
    "two dates": (
        renamed(TABLE, "date=Shipped on, date=Ordered on, product, units"),
        {"--date 'Ordered on'": PLAIN},
    ),
    "money": (
        renamed(TABLE, "date, product, money"),
        {"--demand 'money'": renamed(TABLE, "date, product, money=units")},
    ),
    "sales and pieces": (
        renamed(TABLE, "date, product, dollars=Sales, units=Pieces"),
        {"--demand 'Pieces'": PLAIN},
    ),
    "returns": (RETURNS, {"--period day": NETTED, "--duplicates sum": NETTED}),
    "a ledger": (
        LEDGER,
        {
            "--period day": by_day("qty", lines=LEDGER).eval("units = units * (units > 0)"),
            "--duplicates sum": None,
        },
    ),
    "numbered shops": (
        SHOPS,
        {
            "--by 'product,Myymälä'": SHOPS.rename(columns={"Myymälä": "sku"}),
            "--duplicates sum": PLAIN.assign(units=2 * PLAIN["units"]),
        },
    ),
    "a numbered group in a log": (
        renamed(TILL, "when, desk=Abteilung, money=Umsatz"),
        {
            "--by 'Abteilung'": by_day("qty", "count", TILL.assign(item=TILL["desk"])),
            "--demand 'Abteilung'": by_day("desk", lines=TILL.assign(item="all")),
        },
    ),
    "weather": (WEATHER, {"--demand 'a,b'": PLAIN, "--demand 'a,b,Lämpö'": None}),
    "unknown periods": (
        UNKNOWN,
        {
            "--demand 'Viikko 1..Viikko 30'": UNKNOWN.rename(
                columns=lambda n: n.replace("Viikko", "W")
            )
        },
    ),
    "midnights": (UTC, {"--time-zone Europe/London": plain(60)}),
    "half months": (HALVES, {"--period month": MONTHLY}),
    "a hole in 4-4-5": (HOLED, {"--date none": HOLED[["units"]]}),
    "years of weeks": (WEEKS, {"--date none": WEEKS[["product", "units"]]}),
    "day or month": (
        TWELVE.assign(date=TWELVE["date"].dt.strftime("%d/%m/%Y")),
        {"--date-order dmy": TWELVE, "--date-order mdy": plain(12, "D", "2024-01-01")},
    ),
    "thousands": (
        MARKED.to_csv(index=False, sep=";").encode(),
        {
            "--decimal point": MARKED.astype({"units": float}),
            "--decimal comma": PLAIN.assign(units=1000 + PLAIN["units"]),
        },
    ),
    "a negative": (
        changed(PLAIN, 70, "units", "(5)"),
        {"--negative missing": BLANKED, "--negative zero": ZEROED},
    ),
    "a dash": (
        changed(PLAIN, 70, "units", "-"),
        {"--non-numeric missing": BLANKED, "--non-numeric zero": ZEROED},
    ),
    "no date": (changed(PLAIN, 70, "date", "NA"), {"--undated skip": BLANKED}),
    "a late date": (
        changed(PLAIN, 79, "date", pd.Timestamp("2025-09-01")),
        {"--gaps missing": None},
    ),
    "codes for some": (
        renamed(TILL, "when, item=Description, qty").assign(SKU=TILL["item"].map({"Tea": "T1"})),
        {"--by 'Description'": SOLD},
    ),
    "two sheets": (two_sheets(), {"--sheet 'Actual'": PLAIN}),
    "a DOS code page": (
        PLAIN.replace("Tea", "Tü").to_csv(index=False).encode("cp850"),
        {f"--encoding {page}": PLAIN for page in ("cp850", "mac-roman", "latin-1")},
    ),
}


@pytest.fixture
def run(tmp_path, capsys):
    def run(content, flags):
        """The orders, or else the message."""
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False).encode()
        (tmp_path / "sales").write_bytes(content)
        words = [str(tmp_path / "sales"), *shlex.split(f"--q 0.9 --drift 0.001 --json {flags}")]
        code = main(["order", *words])
        out, err = capsys.readouterr()
        if code == 2:
            return err.replace("--sheet: ", "--sheet ")
        plan = json.loads(out)
        return plan["failures"][0]["error"] if code else [row["order"] for row in plan["orders"]]

    return run


@pytest.mark.parametrize("name", FILES)
def test_each_piece_of_advice_ends_at_the_right_order(run, name):
    content, meanings = FILES[name]
    assert re.findall(OFFERED, run(content, "")) == list(meanings)
    for flags, clean in meanings.items():
        orders = run(content, flags)
        if isinstance(orders, str):  # one more question is allowed
            orders = run(content, f"{flags} {re.search(OFFERED, orders)[0]}")
        assert isinstance(orders, list), orders
        if clean is not None:
            expected = regret.order(clean, q=0.9, drift=0.001).orders["order"]
            assert orders == pytest.approx(expected.tolist())


def test_a_column_that_names_each_row_is_never_suggested(run):
    frame = pd.concat([PLAIN, PLAIN[:1]], ignore_index=True)
    message = run(frame.assign(Ref=[f"r{i}" for i in frame.index]), "")
    assert "--duplicates" in message and "Ref" not in message
