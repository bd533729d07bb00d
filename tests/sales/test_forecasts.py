"""The user's forecasts, in the shapes that tools give them, against sums taken by hand."""

import numpy as np
import pandas as pd
import pytest

from regret.sales.forecasts import load_with_forecasts
from regret.sales.options import Reading

PAST, AHEAD = 20, 3
DAYS = pd.date_range("2024-01-01", periods=PAST + AHEAD)
NAMES = ["a", "b"]
DEMAND = np.random.default_rng(0).poisson(30, (2, PAST)).astype(float)


def predicted(product, period, cutoff):
    return 1000.0 * product + period + cutoff / 64 - 9


def sales(times=DAYS):
    rows = [(name, times[t], DEMAND[p, t]) for p, name in enumerate(NAMES) for t in range(PAST)]
    return pd.DataFrame(rows, columns=["unique_id", "ds", "y"])


def window(cutoff, times=DAYS):
    rows = [
        (name, times[t], predicted(p, t, cutoff))
        for p, name in enumerate(NAMES)
        for t in range(cutoff + 1, cutoff + 1 + AHEAD)
    ]
    frame = pd.DataFrame(rows, columns=["unique_id", "ds", "Model"])
    return frame.assign(**{"Model-lo-80": frame["Model"] - 1, "Model-hi-80": frame["Model"] + 1})


def cross_validation(cutoffs, times=DAYS):
    windows = pd.concat(window(cutoff, times).assign(cutoff=times[cutoff]) for cutoff in cutoffs)
    return windows.merge(sales(times))


def by_hand(cutoffs, horizon):
    values = np.full((2, PAST + AHEAD), np.nan)
    for cutoff in sorted(cutoffs):
        for start in range(cutoff + 1, cutoff + AHEAD - horizon + 2):
            for p in range(2):
                values[p, start] = sum(predicted(p, start + k, cutoff) for k in range(horizon))
    return values


def load(source, forecast, horizon=1, **options):
    return load_with_forecasts(source, forecast, Reading(**options), horizon)


@pytest.mark.parametrize(("step", "horizon"), [(1, 2), (3, 1)])
@pytest.mark.parametrize(
    "times",
    [
        DAYS,
        np.arange(PAST + AHEAD),
        *(pd.date_range("2020", periods=PAST + AHEAD, freq=freq) for freq in ("W", "ME", "QS")),
    ],
    ids=["days", "numbers", "weeks", "months", "quarters"],
)
def test_cross_validation_as_a_table_or_as_the_source(times, step, horizon):
    cutoffs = range(4, PAST - AHEAD, step)
    parts = [cross_validation(cutoffs, times), window(PAST - 1, times)]
    expected = by_hand([*cutoffs, PAST - 1], horizon)
    both = pd.concat(parts).sample(frac=1, random_state=0)
    for forecast in (parts, both.set_index("unique_id")):
        read, forecasts = load(sales(times), forecast, horizon)
        np.testing.assert_array_equal(forecasts.values, expected)
        assert forecasts.dated and read.demand.shape == expected.shape
    read, forecasts = load(both.assign(Other=np.arange(len(both)) / 7), "Model", horizon)
    np.testing.assert_array_equal(read.demand[:, :-AHEAD], DEMAND[:, 5:])
    np.testing.assert_array_equal(forecasts.values, expected[:, 5:])


def test_cross_validation_saved_as_a_file(tmp_path):
    both = pd.concat([cross_validation(range(4, 17)), window(PAST - 1)], ignore_index=True)
    both.replace({"unique_id": {"a": 0, "b": 1}}).to_csv(tmp_path / "cv.csv")
    read, forecasts = load(tmp_path / "cv.csv", "model", 2)
    assert read.products == ["0", "1"]
    np.testing.assert_array_equal(forecasts.values, by_hand([*range(4, 17), PAST - 1], 2)[:, 5:])


PLAIN = pd.DataFrame({"a": np.arange(23.0), "b": np.arange(23.0) * 2 - 1}, DAYS.rename("date"))
LONG = PLAIN.rename_axis(columns="product").stack().rename("forecast").reset_index()
SALES = sales().set_axis(["product", "date", "units"], axis=1)
JOINED = LONG.merge(SALES, how="left")


@pytest.mark.parametrize(
    ("source", "forecast"),
    [
        (JOINED, "forecast"),
        (SALES, LONG),
        (SALES, JOINED.assign(price=2.5)),
        (SALES, LONG.rename(columns={"forecast": "units"}).replace({"product": {"a": "A"}})),
        (SALES, [LONG[:10], LONG[6:]]),
        (SALES, PLAIN),
        (SALES, PLAIN.T),
        (SALES.pivot(index="date", columns="product", values="units"), PLAIN),
    ],
)
def test_without_cutoffs_a_block_is_the_plain_sum(source, forecast):
    read, forecasts = load(source, forecast, 2)
    np.testing.assert_array_equal(forecasts.values, (PLAIN + PLAIN.shift(-1)).T)
    np.testing.assert_array_equal(read.demand[:, :PAST], DEMAND)
    assert not forecasts.dated and not read.extras


def test_a_lone_series_and_names_in_two_columns():
    _, forecasts = load(pd.Series(DEMAND[0], DAYS[:PAST]), PLAIN["b"])
    np.testing.assert_array_equal(forecasts.values, [PLAIN["b"]])
    stores = pd.concat(SALES.assign(store=store) for store in (1, 2))
    for table in (LONG, PLAIN.reset_index()):
        _, forecasts = load(stores, table.assign(store=2))
        np.testing.assert_array_equal(
            forecasts.values, [*np.full((2, 23), np.nan), *PLAIN.T.values]
        )


def test_a_closed_weekday_adds_nothing_and_needs_no_forecast():
    open_days = SALES[SALES["date"].dt.day_of_week < 6]
    for source, table in (
        (open_days, LONG),
        (open_days, LONG[LONG["date"].dt.day_of_week < 6]),
        (LONG.merge(open_days, how="left"), "forecast"),
    ):
        read, forecasts = load(source, table, 3)
        assert read.calendar.times.size == 20
        assert forecasts.values[0, [3, 4, 5, 6, 17]].tolist() == [12, 9, 12, 24, 40]


def test_a_firms_own_calendar():
    periods = [f"FY{23 + i // 13} P{i % 13 + 1:02}" for i in range(PAST + AHEAD)]
    parts = [cross_validation([4, 12], periods), window(PAST - 1, periods)]
    _, forecasts = load(sales(periods), parts, 2)
    np.testing.assert_array_equal(forecasts.values, by_hand([4, 12, PAST - 1], 2))
    # Demand is scaled to four weeks, and so are its forecasts.
    weeks = np.resize([4, 4, 5], PAST + AHEAD)
    starts = DAYS[0] + pd.to_timedelta(7 * (weeks.cumsum() - weeks), "D")
    table = pd.DataFrame({"period start": starts, "units": 10.0 * weeks, "plan": 11.0 * weeks})
    table.loc[PAST:, "units"] = np.nan
    for source, forecast in ((table, "plan"), (table[:PAST].drop(columns="plan"), table)):
        np.testing.assert_allclose(load(source, forecast)[1].values, np.full((1, 23), 44))


def test_a_missing_forecast_is_named():
    _, forecasts = load(JOINED.assign(forecast=JOINED["forecast"].drop(41)), "forecast", 2)
    assert "row 41 has no forecast of 'b' for 2024-01-21" in forecasts.missing(1, 19)
    assert "there is no forecast of 'a' for 2024-01-24" in forecasts.missing(0, 22)
    _, forecasts = load(sales(), cross_validation([4, 7]), 2)
    assert np.isnan(forecasts.values[0, 7]) and "no one cutoff" in forecasts.missing(0, 7)


def test_beside_cutoffs_a_fitted_value_of_the_past_is_left_out():
    read, forecasts = load(sales(), [cross_validation([4]), window(10)])
    np.testing.assert_array_equal(forecasts.values, by_hand([4], 1)[:, :PAST])
    assert "no cutoff were left out: 6" in read.notes[-1]


CV = cross_validation([4, 5])


@pytest.mark.parametrize(
    ("source", "forecast", "message"),
    [
        (sales(), CV.assign(Other=1.5), "'Model', 'Other' could each be the forecast"),
        (sales(), CV.drop(columns="Model"), "holds forecasts"),
        (sales(), CV.assign(cutoff=DAYS[5]), "row 0, column 'cutoff'.*must come before"),
        (CV.assign(cutoff=DAYS[5]), "Model", "row 0, column 'cutoff'.*must come before"),
        (sales(), CV.assign(cutoff="soon"), "row 0, column 'cutoff'.*not a date"),
        (CV, "y", "names the demand"),
        (CV, "Other", "no column is called 'Other'"),
        (CV.assign(y=np.arange(12) % 7), "Model", "duplicate"),
        (sales(), CV.drop(columns="cutoff"), "row 6 and .*row 1 differ on 'a' for 2024-01-07"),
        (SALES, LONG.replace({"forecast": {3.0: "x"}}), "row 5, column 'forecast' holds 'x'"),
        (JOINED.replace({"forecast": {3.0: "?"}}), "forecast", "row 5, column 'forecast'"),
        (SALES, [LONG, LONG.assign(forecast=np.inf)], "table 2: row 0.*'inf'"),
        (SALES, LONG.assign(product="c"), "name the products"),
        (SALES, LONG.assign(date=1), "row 0, column 'date'.*not a period like 2024-01-20"),
        (SALES, LONG.drop(columns="date"), "holds dates"),
        (SALES, LONG.assign(date=LONG["date"] - pd.Timedelta(days=99)), "no forecasts for"),
        (sales(pd.date_range("2024-01-01", periods=20, freq="7D")), LONG, "row 2.*by the week"),
        (PLAIN.abs().assign(forecast=1), "forecast", "a column for each product"),
        (SALES, np.ones(3), "must be a column's name"),
    ],
)
def test_a_fault_is_named(source, forecast, message):
    with pytest.raises(ValueError, match=message):
        load(source, forecast)
