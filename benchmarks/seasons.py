"""How the printed service level holds when products share a strong season: `python seasons.py`.

Such sales break the assumption that the forecast's errors are alike all year. Each seeded setting
has Poisson demand, so the true service level of its orders is exact.
"""

import numpy as np
import pandas as pd
from scipy.stats import poisson

import regret

SEEDS = range(3000, 3400)


def season(dates, shape, rise):
    """The demand on each date, over that out of season."""
    if shape == "summer":
        return np.where(dates.month.isin([6, 7]), rise, 1.0)
    if shape == "bump":
        return 1 + (rise - 1) * np.exp(-(((dates.day_of_year.to_numpy() - 250) / 20) ** 2))
    return np.where(dates.isocalendar().week.to_numpy() == 47, rise, 1.0)


def setting(seed):
    random = np.random.default_rng(seed)
    volume = 10 ** random.uniform(0.7, 3.3)
    rise = random.uniform(1.5, 5)
    shape = random.choice(["summer", "bump", "week"])
    horizon = int(random.choice([1, 2, 3, 6]))
    products = int(random.choice([20, 100]))
    monthly = shape != "week" and seed % 4 == 0
    period, year = ("MS", 12) if monthly else ("7D", 52)
    horizon = min(horizon, 3) if monthly else horizon
    dates = pd.date_range("2019-03-04", periods=5 * year, freq=period)
    factors = season(dates, shape, rise)

    def near(start):
        return factors[start - 2 : start + horizon].max() > 1.3

    # Every other setting orders in the season, or just after it.
    start = random.choice([t for t in range(int(1.2 * year), 4 * year) if seed % 2 or near(t)])
    means = volume * random.uniform(0.5, 1.5, (products, 1)) * factors
    names = [f"item {i}" for i in range(products)]
    sales = pd.DataFrame(random.poisson(means[:, :start]).T, dates[:start], names)
    sales = sales.rename_axis("date").reset_index()
    pool = False if seed % 3 == 2 else "auto"
    orders = regret.order(sales, q=0.9, horizon=horizon, pool=pool).orders.set_index("series")
    true = poisson.cdf(orders.loc[names, "order"], means[:, start : start + horizon].sum(axis=1))
    return {
        "in season": near(start),
        "in doubt": (orders["basis"] != "guarantee").mean() >= 0.5,
        "spare": 100 * (true.mean() - orders["service_level"].mean()),
    }


if __name__ == "__main__":
    for in_season, found in pd.DataFrame(map(setting, SEEDS)).groupby("in season"):
        spare = found.loc[~found["in doubt"], "spare"]
        print(
            f"{'in' if in_season else 'out of'} season: {len(found)} settings, "
            f"{found['in doubt'].sum()} in doubt. The others are {spare.mean():+.1f} points from "
            f"the promise on average; {(spare < -2).sum()} are over 2 short, "
            f"{(spare < -5).sum()} over 5, and the worst {-spare.min():.0f}."
        )
