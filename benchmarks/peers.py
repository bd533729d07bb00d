"""Two usual ways to order from a forecast. Each gives one-step orders by level, period, product.

`demand` has a row a period and a column a product, with NaN where there is no figure. Orders are
for the periods from `start` on. Both models are fitted again `REFITS` times along the way.
"""

import itertools
import warnings

import numpy as np
import pandas as pd

REFITS = 4
RECENT = {7: 182, 52: 104, 12: 60}  # residuals, by the length of the season


def spans(start, stop):
    edges = np.linspace(start, stop, REFITS + 1).astype(int)
    return itertools.pairwise(edges)


def auto_ets(demand, start, season, levels):
    """AutoETS's forecast, plus the quantile of its recent one-step residuals."""
    from statsforecast.models import AutoETS

    orders = np.full((len(levels), *demand.shape), np.nan)
    for product, column in enumerate(demand.T):
        seen = np.flatnonzero(~np.isnan(column))
        y = pd.Series(column[seen[0] :]).ffill().to_numpy()
        for first, stop in spans(start - seen[0], len(y)):
            if first >= 12:
                with warnings.catch_warnings(action="ignore"):
                    model = AutoETS(season_length=season).fit(y[:first])
                    fitted = model.forward(y[:stop], h=1, fitted=True)["fitted"]
            else:  # a new product: the mean so far
                fitted = pd.Series(y).expanding().mean().shift().fillna(y[0]).to_numpy()
            for t in range(max(first, 1), stop):
                residuals = (y[:t] - fitted[:t])[-RECENT[season] :]
                orders[:, seen[0] + t, product] = fitted[t] + np.quantile(residuals, levels)
    return orders[:, start:]


def lightgbm(demand, dates, start, season, levels):
    """One quantile model for all products, on lags divided by each product's recent mean."""
    from lightgbm import LGBMRegressor

    past = pd.DataFrame(demand).shift()
    lags, windows = {
        7: ([*range(1, 15), 21, 28, 364], [7, 28, 91]),
        52: ([*range(1, 9), 51, 52, 53], [4, 13, 26]),
        12: (range(1, 14), [3, 6, 12]),
    }[season]
    scale = past.rolling(windows[-1], min_periods=1).mean().to_numpy() + 1
    columns = [past.shift(lag - 1) / scale for lag in lags]
    columns += [past.rolling(size, min_periods=1).mean() / scale for size in windows]
    columns += [past.rolling(windows[1], min_periods=2).std() / scale, np.log(scale)]
    if season == 7:
        columns.append(
            pd.concat([past.shift(7 * k - 1) for k in range(1, 9)]).groupby(level=0).mean() / scale
        )
    calendar = (dates.dayofweek, dates.dayofyear, dates.day)
    columns += [np.broadcast_to(part.to_numpy()[:, None], demand.shape) for part in calendar]
    X, y = np.stack(columns, axis=-1), demand / scale

    orders = np.full((len(levels), *demand.shape), np.nan)
    for first, stop in spans(start, len(demand)):
        known = ~np.isnan(y[:first])
        for index, level in enumerate(levels):
            model = LGBMRegressor(
                objective="quantile", alpha=level, n_estimators=200, learning_rate=0.05,
                num_leaves=15, min_child_samples=40, verbose=-1, n_jobs=1,
            ).fit(X[:first][known], y[:first][known])  # fmt: skip
            with warnings.catch_warnings(action="ignore"):
                predicted = model.predict(X[first:stop].reshape(-1, X.shape[-1]))
            orders[index, first:stop] = predicted.reshape(stop - first, -1) * scale[first:stop]
    return orders[:, start:]
