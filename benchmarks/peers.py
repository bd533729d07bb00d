"""Two usual ways to order from a forecast, for the demand summed over a horizon.

`demand` has a row a period and a column a product, with NaN where there is no figure. Each peer
returns orders by horizon, level, first period and product, for the periods from `start` on, and is
fitted again `REFITS` times along the way. No order rests on demand from its own horizon or later.
"""

import itertools
import warnings

import numpy as np
import pandas as pd

REFITS = 4
RECENT = {7: 182, 52: 104, 12: 60}  # residuals, by the length of the season
LEAST_FITTED = 12  # periods; a newer product is forecast by its mean so far


def spans(start, stop):
    edges = np.linspace(start, stop, REFITS + 1).astype(int)
    return itertools.pairwise(edges)


def totals(demand, horizon):
    """The sum over the horizon that starts in each period."""
    return pd.DataFrame(demand).rolling(horizon).sum().shift(1 - horizon).to_numpy()


def auto_ets(demand, start, season, horizons, levels):
    """AutoETS's forecast of the sum, plus the quantile of its recent residuals for such sums."""
    orders = np.full((len(horizons), len(levels), *demand.shape), np.nan)
    for product, column in enumerate(demand.T):
        launch = np.flatnonzero(~np.isnan(column))[0]
        y = pd.Series(column[launch:]).ffill().to_numpy()
        for first, stop in spans(start - launch, len(y)):
            if stop <= 1:
                continue
            paths = _ets_paths(y[:stop], first, season, max(horizons))
            for index, horizon in enumerate(horizons):
                forecasts = paths[:, :horizon].sum(axis=1)
                residuals = totals(y[:stop], horizon)[:, 0] - forecasts
                for t in range(max(first, 1), stop):
                    known = residuals[: max(t - horizon + 1, 0)][-RECENT[season] :]
                    margins = np.quantile(known, levels) if known.size else 0.0
                    orders[index, :, launch + t, product] = forecasts[t] + margins
    return orders[:, :, start:]


def _ets_paths(y, fitted_on, season, horizon):
    """From each period that is needed, the next forecasts of a model fitted to the first ones."""
    from statsforecast.models import AutoETS

    means = pd.Series(y).expanding().mean().shift().fillna(y[0]).to_numpy()
    paths = np.repeat(means[:, None], horizon, axis=1)
    if fitted_on < LEAST_FITTED:
        return paths
    with warnings.catch_warnings(action="ignore"):
        model = AutoETS(season_length=season).fit(y[:fitted_on])
        paths[:] = model.forward(y, h=1, fitted=True)["fitted"][:, None]
        for t in range(max(fitted_on - RECENT[season] - horizon, LEAST_FITTED), len(y)):
            path = model.forward(y[:t], h=horizon)["mean"]
            if np.isfinite(path).all():
                paths[t] = path
    return paths


def lightgbm(demand, dates, start, season, horizons, levels):
    """One quantile model for all products, on lags divided by each product's recent mean."""
    from lightgbm import LGBMRegressor

    orders = np.full((len(horizons), len(levels), *demand.shape), np.nan)
    for by_level, horizon in zip(orders, horizons, strict=True):
        X, scale = _features(demand, dates, season, horizon)
        y = totals(demand, horizon) / scale
        for first, stop in spans(start, len(demand)):
            known = ~np.isnan(y)
            known[first - horizon + 1 :] = False
            for by_period, level in zip(by_level, levels, strict=True):
                model = LGBMRegressor(
                    objective="quantile", alpha=level, n_estimators=200, learning_rate=0.05,
                    num_leaves=15, min_child_samples=40, verbose=-1, n_jobs=1,
                ).fit(X[known], y[known])  # fmt: skip
                with warnings.catch_warnings(action="ignore"):
                    predicted = model.predict(X[first:stop].reshape(-1, X.shape[-1]))
                by_period[first:stop] = predicted.reshape(stop - first, -1) * scale[first:stop]
    return orders[:, :, start:]


def _features(demand, dates, season, horizon):
    """Features by period, product and kind, and what the sum over the horizon is divided by."""
    past = pd.DataFrame(demand).shift()
    lags, windows, year = {
        7: ([*range(1, 15), 21, 28, 364], [7, 28, 91], 364),
        52: ([*range(1, 9), 51, 52, 53], [4, 13, 26], 52),
        12: (range(1, 14), [3, 6, 12], 12),
    }[season]
    scale = past.rolling(windows[-1], min_periods=1).mean().to_numpy() + 1
    columns = [past.shift(lag - 1) / scale for lag in lags]
    columns += [past.rolling(size, min_periods=1).mean() / scale for size in windows]
    columns += [past.rolling(windows[1], min_periods=2).std() / scale, np.log(scale)]
    if season == 7:
        weekdays = pd.concat([past.shift(7 * k - 1) for k in range(1, 9)])
        columns.append(weekdays.groupby(level=0).mean() / scale)
    if horizon > 1:  # the same horizon a year ago
        columns.append(past.rolling(horizon).mean().shift(year - horizon) / scale)
    calendar = (dates.dayofweek, dates.dayofyear, dates.day)
    columns += [np.broadcast_to(part.to_numpy()[:, None], demand.shape) for part in calendar]
    return np.stack(columns, axis=-1), horizon * scale
