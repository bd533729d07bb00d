"""Following the flag that a message suggests first ends at a sensible order within two steps."""

import re
import shlex

import pandas as pd
import pytest
from sales_cases import across, fiscal_months, numbered, plain, renamed, table, till, wide

from regret.cli.main import main

TABLE, TILL = table(), till()
SUGGESTED = (
    r"--count|--(?:demand|by|date) (?:'[^']*'|none)|--(?:time-zone|period|duplicates) [\w/]+"
)
UTC = plain(60).assign(
    date=lambda f: f["date"].dt.tz_localize("Europe/London").dt.tz_convert("UTC")
)
# Each file, the number of its products, and where the largest order should lie.
FILES = {
    "receipts": (renamed(TILL, "date, time, serial=Transaction, item"), 3, (12, 25)),
    "receipts and money": (renamed(TILL, "when, item=coffee_name, money, payment"), 3, (12, 25)),
    "two texts": (renamed(TILL, "when, item=Smak, payment=Sposob, serial=Kvitto"), 3, (12, 25)),
    "unknown quantity": (renamed(TILL, "when, item, qty=Määrä"), 3, (20, 40)),
    "bare rows": (renamed(TILL, "date, item, qty, serial=Ref"), 3, (20, 40)),
    "two dates": (renamed(TABLE, "date=Shipped on, date=Ordered on, product, units"), 2, (40, 70)),
    "money": (renamed(TABLE, "date, product, money"), 2, (140, 250)),
    "sales and pieces": (renamed(TABLE, "date, product, dollars=Sales, units=Pieces"), 2, (40, 70)),
    "returns": (pd.concat([plain(), plain().assign(units=-20)]), 2, (20, 38)),
    "numbered shops": (pd.concat([plain().assign(Myymälä=i) for i in (1, 2)]), 4, (40, 70)),
    "weather": (renamed(wide(), "date, units=a, teas=b, degrees=Lämpö"), 2, (40, 70)),
    "unknown periods": (across([f"Viikko {i}" for i in range(1, 31)]), 2, (40, 70)),
    "midnights": (UTC, 2, (40, 70)),
    "half months": (plain(48, "SMS", "2023-01-01"), 2, (80, 130)),
    "a hole in 4-4-5": (fiscal_months([4, 4, 5], 26).drop(7), 1, (400, 600)),
    "years of weeks": (numbered([(w % 52 + 1,) for w in range(70)], ["week"]), 2, (95, 140)),
}


@pytest.mark.parametrize("name", FILES)
def test_advice_leads_to_a_sensible_order(name, tmp_path, capsys):
    frame, products, (low, high) = FILES[name]
    frame.to_csv(tmp_path / "sales.csv", index=False)
    out = tmp_path / "orders.csv"
    words = f"order {tmp_path / 'sales.csv'} --q 0.9 --drift 0.001 --policy erm --out {out}".split()
    codes = []
    while (code := main(words)) and len(codes) < 2:
        codes.append(code)
        words += shlex.split(re.search(SUGGESTED, capsys.readouterr().err)[0])
    orders = pd.read_csv(out)["order"]
    assert codes and not code and len(orders) == products and low <= orders.max() <= high


def test_a_column_that_names_each_row_is_never_suggested(tmp_path, capsys):
    frame = pd.concat([plain(), plain()[:1]], ignore_index=True)
    frame.assign(Ref=[f"r{i}" for i in frame.index]).to_csv(tmp_path / "sales.csv", index=False)
    assert main(["order", str(tmp_path / "sales.csv"), "--q", "0.9", "--drift", "0.001"]) == 1
    message = capsys.readouterr().err
    assert "--duplicates" in message and "Ref" not in message
