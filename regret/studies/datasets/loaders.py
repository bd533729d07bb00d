"""Read the public data sets from a folder that the user names. Nothing is downloaded."""

import io
import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from regret.studies.datasets.sources import Folder, locate

# The files' other columns are statistics of the demand itself.
BASKET_FEATURES = ("department_id", "month_of_year", "day_of_week")
_MONTHLY_ROW = re.compile(r"\s*\d{6}\s*,")


def load_basket(folder: Folder, part: str = "train") -> tuple[pd.DataFrame, pd.Series]:
    """The retail data of Oroojlooyjadid, Snyder and Takáč, as Gao, Yang and Zhang use them.

    Parameters
    ----------
    folder : str or path
        Where the files are: basket_train.csv and basket_test.csv. Nothing is downloaded.
    part : {"train", "test"}, default "train"
        Which to read.

    Returns
    -------
    X : DataFrame
        Department, month and weekday.
    y : Series
        Demand, in units.

    Examples
    --------
    Without the files, the error says where to get them.

    >>> from regret.studies import datasets
    >>> datasets.load_basket("nowhere")
    Traceback (most recent call last):
    ValueError: there is no data folder nowhere; get basket_train.csv and ...
    """
    if part not in ("train", "test"):
        raise ValueError(f"part must be 'train' or 'test', not {part!r}")
    path = locate("basket", folder)[part == "test"]
    table = _numbers(_read(path), [*BASKET_FEATURES, "demand"], path)
    return table[list(BASKET_FEATURES)], table["demand"]


def load_restaurant(folder: Folder) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Daily demand for seven ingredients at the restaurant YAZ in Stuttgart.

    Parameters
    ----------
    folder : str or path
        Where the files are: yaz_data.csv and yaz_target.csv. Nothing is downloaded.

    Returns
    -------
    X : DataFrame
        Calendar and weather, by date. Weekday (Monday is 0) and month (January is 1) are numbers,
        so every feature is one.
    Y : DataFrame
        Demand, with a column for each ingredient.

    Examples
    --------
    Without the files, the error says where to get them.

    >>> from regret.studies import datasets
    >>> datasets.load_restaurant("nowhere")
    Traceback (most recent call last):
    ValueError: there is no data folder nowhere; get yaz_data.csv and ...
    """
    days, sales = locate("restaurant", folder)
    features = _read(days)
    demands = _read(sales)
    if len(features) != len(demands):
        raise ValueError(f"{days} has {len(features)} rows, but {sales} has {len(demands)}")
    if "date" not in features:
        raise ValueError(f"{days} has no column date")
    dates = pd.DatetimeIndex(pd.to_datetime(features.pop("date"), errors="coerce"))
    if dates.hasnans:
        raise ValueError(f"{days}: row {int(dates.isna().argmax()) + 1} has no valid date")
    features = features.assign(weekday=dates.day_of_week, month=dates.month)
    return (
        _numbers(features, features.columns, days).set_index(dates),
        _numbers(demands, demands.columns, sales).set_index(dates),
    )


def load_fama_french(folder: Folder) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Monthly factors and industry returns, from Kenneth French's data library.

    Parameters
    ----------
    folder : str or path
        Where the files are: 10_Industry_Portfolios.CSV and F-F_Research_Data_Factors.CSV.
        Nothing is downloaded.

    Returns
    -------
    X : DataFrame
        Last month's three factors, in percent: each row's are known before its returns.
    Y : DataFrame
        This month's returns of ten industries, in percent.

    Examples
    --------
    Without the files, the error says where to get them.

    >>> from regret.studies import datasets
    >>> datasets.load_fama_french("nowhere")
    Traceback (most recent call last):
    ValueError: there is no data folder nowhere; get 10_Industry_Portfolios.CSV and ...
    """
    industries, factors = locate("fama-french", folder)
    returns = _first_monthly_block(industries)
    known = _numbers(_first_monthly_block(factors), ["Mkt-RF", "SMB", "HML"], factors)
    known = known.set_index(known.index + 1)
    months = known.index.intersection(returns.index)
    return known.loc[months], _numbers(returns, returns.columns, industries).loc[months]


def _first_monthly_block(path: Path) -> pd.DataFrame:
    """French's files hold titles and several tables; the first is monthly and value-weighted."""
    lines = path.read_text(encoding="latin-1").splitlines()
    start = next((i for i, line in enumerate(lines) if _MONTHLY_ROW.match(line)), 0)
    if start == 0:
        raise ValueError(f"{path} has no table of monthly returns, with rows like 196307, 1.2, ...")
    block = [lines[start - 1], *takewhile(_MONTHLY_ROW.match, lines[start:])]
    table = _read(path, io.StringIO("\n".join(block)), index_col=0, na_values=[-99.99, -999])
    months = pd.to_datetime(table.index.astype(str), format="%Y%m").to_period("M")
    return table.rename(columns=str.strip).set_index(months.rename("month"))


def _read(path: Path, text: io.StringIO | None = None, **options: Any) -> pd.DataFrame:
    try:
        table = pd.read_csv(text or path, skipinitialspace=True, **options)
    except ValueError as error:
        raise ValueError(f"cannot read {path} as CSV: {error}") from None
    if table.empty:
        raise ValueError(f"{path} has no rows")
    return table


def _numbers(table: pd.DataFrame, columns: Sequence[str], path: Path) -> pd.DataFrame:
    missing = [column for column in columns if column not in table]
    if missing:
        raise ValueError(f"{path} has no column {', '.join(missing)}")
    numbers = table[list(columns)].apply(pd.to_numeric, errors="coerce")
    bad = np.argwhere(~np.isfinite(numbers.to_numpy(dtype=float)))
    if bad.size:
        row, column = bad[0]
        raise ValueError(f"{path}: {columns[column]} in row {row + 1} is missing or not a number")
    return numbers
