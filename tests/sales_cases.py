"""Invented sales, in the shapes in which planners have them."""

import numpy as np
import pandas as pd

from regret.sales.loading import load_sales
from regret.sales.options import Reading

PRICES = {"Latte": 3.5, "Mocha": 4.2, "Tea": 2.8}


def read(frame, **reading):
    return load_sales(frame, Reading(**reading))


def following(sales):
    return sales.calendar.after(sales.calendar.times[sales.observed[-1]])


def next_label(sales):
    return sales.calendar.label(following(sales))


def renamed(frame, names):
    """`names` is "old=New name, other", which keeps those columns in that order."""
    pairs = [[*item.split("="), item][:2] for item in names.split(", ")]
    return pd.DataFrame({new: frame[old] for old, new in pairs})


def table(periods=40, freq="D", start="2024-03-04", dates=None):
    """A row for each date and product, with about 40 units and what might stand beside them."""
    random = np.random.default_rng(0)
    dates = pd.date_range(start, periods=periods, freq=freq) if dates is None else dates
    frame = pd.DataFrame(
        [(date, name) for date in dates for name in ("Latte", "Tea")], columns=["date", "product"]
    )
    units, price = random.poisson(40, len(frame)), frame["product"].map(PRICES)
    return frame.assign(
        units=units,
        price=price,
        money=(units * price).round(2),
        dollars=4 * units,
        serial=700 + frame.index,
        degrees=random.normal(15, 3, len(frame)).round(1),
        flag=random.integers(0, 2, len(frame)),
        people=random.poisson(200, len(frame)),
    )


def plain(*arguments, **keywords):
    return table(*arguments, **keywords)[["date", "product", "units"]]


def wide():
    frame = table()
    teas = frame["units"].to_numpy()[1::2]
    return frame[::2].assign(teas=teas, both=lambda f: f["units"] + teas, serial=np.arange(40) + 1)


def across(columns, key="product", **others):
    units = np.random.default_rng(0).poisson(40, (2, len(columns)))
    named = pd.DataFrame({key: ["Latte", "Tea"], **others})
    return pd.concat([named, pd.DataFrame(units, columns=columns)], axis=1)


def numbered(times, names=("year", "week")):
    """Two products, whose demand says in which place their row stands among `times`."""
    rows = [(*time, name, 40 + i) for i, time in enumerate(times) for name in ("Latte", "Tea")]
    return pd.DataFrame(rows, columns=[*names, "product", "units"])


def till():
    """Single sales from Wednesday 6 March to Thursday 2 May 2024, and none on Sundays."""
    random = np.random.default_rng(0)
    seconds = random.integers(0, 58, 1200) * 86_400 + random.integers(8 * 3600, 18 * 3600, 1200)
    times = pd.Timestamp("2024-03-06") + pd.to_timedelta(np.sort(seconds), unit="s")
    times = times[times.strftime("%a") != "Sun"]
    size = len(times)
    item = pd.Series(random.choice(list(PRICES), size, p=[0.6, 0.05, 0.35]))
    units = random.choice([1, 1, 1, 2, 3], size)
    return pd.DataFrame(
        {
            "when": times,
            "date": times.normalize(),
            "time": times.strftime("%H:%M"),
            "item": item,
            "qty": units,
            "price": item.map(PRICES),
            "money": (units * item.map(PRICES)).round(2),
            "serial": 5000 + np.arange(size) * 2 // 3,
            "payment": random.choice(["cash", "card"], size),
            "desk": random.integers(1, 4, size),
        }
    )


def fiscal_months(pattern, count, by_end=False):
    """100 units a week, in periods of `pattern` weeks from Sunday 2 January 2022."""
    weeks = np.resize(pattern, count)
    ends = pd.Timestamp("2022-01-01") + pd.to_timedelta(7 * weeks.cumsum(), unit="D")
    dates = ends if by_end else ends - pd.to_timedelta(7 * weeks - 1, unit="D")
    return pd.DataFrame({"date": dates, "units": 100 * weeks})
