"""Read a table of forecasts: long, wide, or as a forecasting library's cross-validation."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from regret._checks import Floats, Ints
from regret.sales.columns import vocabulary
from regret.sales.columns.evidence import row_groups
from regret.sales.columns.products import SEPARATOR
from regret.sales.matching import is_key, match_products
from regret.sales.matrix import Sales
from regret.sales.options import Columns, Reading
from regret.sales.time.calendar import Calendar, months_of
from regret.sales.time.stamps import is_period
from regret.tables import names
from regret.tables.dates import period_number, read_dates
from regret.tables.names import folded
from regret.tables.numerals import MISSING, NUMBER_LIKE, read_numbers
from regret.tables.table import BLANK, Table, matches, tidy

_SAMPLED_ROWS = 200
_EARLIER = -(2.0**40)  # any time before a firm's own calendar starts
_CUTOFF = r"(forecast)?(cutoff|origin)(date)?"
_FORECAST = "forecast forecasts fcst prediction predicted pred yhat prognose"
_NO_MODEL = r".*-(lo|hi)-[\d.]+|.*_(lower|upper)|index|level_0|column 1|unnamed: 0|h|fold|window"


@dataclass(frozen=True)
class Records:
    """Forecasts of single periods, one an entry. Times are in the ticks of the sales calendar."""

    product: Ints
    time: Ints
    cutoff: Floats  # the last time that the forecast knew of; NaN if that is not said
    value: Floats  # NaN on a row that has no forecast
    row: Ints  # an index into the table's rows

    def keep(self, which: object) -> "Records":
        return Records(*(values[which] for values in vars(self).values()))


def cutoff_column(table: Table) -> int | None:
    for i, title in enumerate(table.names):
        spelling = "".join(names.words(title))
        # A plain "origin" is often a country.
        if re.fullmatch(_CUTOFF, spelling) and (spelling != "origin" or _holds_dates(table, i)):
            return i
    return None


def sales_within(table: Table, model: int, reading: Reading, wanted: Sequence[str]) -> Table:
    """A cross-validation without its cutoffs and models, and with each period's demand once."""
    everything = range(len(table.names))
    flagged = [
        name for given in (reading.date, reading.by, reading.demand) for name in _each(given)
    ]
    named = {folded(tidy(str(name))) for name in (*flagged, *wanted)}
    dropped = {model, cutoff_column(table)}
    others = [i for i in everything if i not in dropped]
    actual = [i for i in others if _is_actual(table.names[i])]
    if reading.demand is None and not actual:
        raise ValueError("no column beside the forecasts looks like demand; name it with --demand")
    date = _date_column(table, others, reading)
    kept = [
        i
        for i in others
        if i == date
        or folded(table.names[i]) in named
        or (i in actual and reading.demand is None)
        or (not re.fullmatch(_NO_MODEL, table.names[i], re.IGNORECASE) and _is_label(table, i))
    ]
    codes = table.codes[:, kept]
    table = replace(table, codes=codes, names=[table.names[i] for i in kept])
    return table.keep(np.sort(row_groups(codes)[1]))


def read_records(
    table: Table, sales: Sales, reading: Reading, model: int | None = None
) -> tuple[Records, list[str]]:
    """The forecasts for the products of `sales`, and notes. `model` is their column, if known."""
    products = [*sales.products, *(failure.series for failure in sales.failures)]
    cutoff = cutoff_column(table)
    free = [i for i in range(len(table.names)) if i not in (cutoff, model)]
    date = _date_column(table, free, reading)
    free = [i for i in free if i != date]
    wide = [] if model is not None else _wide_columns(table, free, products, date is None)
    if date is None and not wide:
        raise ValueError(f"none of the columns {names.listed(table.names, 8)} holds dates")
    free = [i for i in free if i not in wide]
    height = len(table.codes)
    count = max(1, len(wide))
    row = np.tile(np.arange(height), count)
    title = np.repeat(np.arange(count), height)
    # The titles of a wide table become one more column, so that every table is long.
    titles = pa.array([table.names[i] for i in wide] or [""], table.texts.type)
    long = replace(
        table,
        codes=np.column_stack([table.codes[:, free][row], title + len(table.texts)]),
        texts=pa.concat_arrays([table.texts, titles]),
        names=[*(table.names[i] for i in free), "product"],
    )
    by_title = bool(wide) and date is not None
    product, keys, notes = _products(long, len(free) + by_title, sales, products)
    if model is None and not wide:
        model = _model_column(table, [i for k, i in enumerate(free) if k not in keys])
    columns = wide if model is None else [model]
    numbers, unreadable = read_numbers(table, columns, reading.decimal_mark)
    for i, k in np.argwhere(unreadable[table.codes[:, columns]])[:1]:
        raise ValueError(table.holding(i, columns[k], "which is not a forecast; mend it"))
    value = numbers[table.codes[:, columns]].ravel("F")
    when = long.codes[:, -1] if date is None else table.codes[row, date]
    known = np.full(row.size, BLANK) if cutoff is None else table.codes[row, cutoff]
    time, known_until = _times(long.texts, np.stack([when, known]), sales, reading)
    unread = np.isnan(known_until) & (known != BLANK)
    unread[unread] = ~matches(long.texts.take(known[unread]), rf"{MISSING}|nat")
    faults = [
        (np.isnan(time), date, f"which is not a period like {_example(sales)}"),
        (unread, cutoff, "which is not a date"),
        (
            (known_until >= time) & (time > _EARLIER),
            cutoff,
            "but a cutoff must come before the period that it forecasts",
        ),
    ]
    for wrong, column, fault in faults:
        for i in np.flatnonzero(wrong & ~np.isnan(value))[:1]:
            where = columns[title[i]] if column is None else column
            raise ValueError(table.holding(row[i], where, fault))
    records = Records(product, np.nan_to_num(time).astype(np.int64), known_until, value, row)
    return records.keep((product >= 0) & (product < len(sales.products)) & ~np.isnan(time)), notes


def _products(
    table: Table, width: int, sales: Sales, products: list[str]
) -> tuple[Ints, list[int], list[str]]:
    """Each row's product, or -1; which of the first `width` columns name it; and notes."""
    labels = [i for i in range(width) if table.names[i] in sales.keys or _is_label(table, i)]
    found = match_products(table, labels, products, sales.keys)
    if found is None and len(products) == 1:
        several = [i for i in labels if table.distinct(table.codes[:, i]).size > 1]
        if not (labels if sales.keys else [i for i in several if is_key(table.names[i])]):
            return np.zeros(len(table.codes), np.int64), labels, []
    if found is None or found.products.max() + 1 < len(products):
        raise ValueError(
            f"no columns among {names.listed(table.names[:-1], 8)} name the products of the sales, "
            f"which are {names.listed(products, 3)}"
        )
    strangers = np.flatnonzero((found.rows < 0) & (table.codes[:, found.columns] != BLANK).any(1))
    notes = [
        f"Forecasts of products that are not in the sales, such as {found.name(table, row)!r}, "
        "were left out."
        for row in strangers[:1]
    ]
    return found.rows, found.columns, notes


def _times(texts: pa.Array, codes: Ints, sales: Sales, reading: Reading) -> Floats:
    """The calendar's ticks for the texts at `codes`; NaN for any other kind of text."""
    index, used = pd.factorize(codes.ravel())
    texts = texts.take(used)
    calendar = sales.calendar
    if type(calendar) is not Calendar:  # a firm's own
        days = np.array([_own_time(text, calendar, reading) for text in texts.to_pylist()])
    else:
        days, dated = read_dates(texts, "", reading.date_order, lambda _: "a date")
        if dated == (calendar.tick == "period"):
            days[:] = np.nan
        elif calendar.tick == "month":
            days[~np.isnan(days)] = months_of(days[~np.isnan(days)].astype(np.int64))
    return days[index.reshape(codes.shape)]


def _own_time(text: str, calendar: Calendar, reading: Reading) -> float:
    try:
        return float(calendar.parse(text, reading.date_order))
    except ValueError:
        return _EARLIER if is_period(text) else np.nan


def _example(sales: Sales) -> str:
    return sales.calendar.label(sales.calendar.times[-1]).removeprefix("period ")


def _each(given: Columns) -> list[str]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [str(given), *str(given).split(",")]


def _sample(table: Table, column: int) -> pa.Array:
    codes = table.distinct(table.codes[:, column])
    texts = table.texts.take(codes[:: max(1, codes.size // _SAMPLED_ROWS)])
    return texts.filter(~matches(texts, MISSING))


def _holds_dates(table: Table, column: int) -> bool:
    texts = _sample(table, column).to_pylist()
    return sum(map(is_period, texts)) > len(texts) / 2


def _is_label(table: Table, column: int) -> bool:
    """Whether a column could name products: by its title, or because it holds words."""
    texts = _sample(table, column)
    title = table.names[column]
    if names.mentions(title, _FORECAST):
        return False
    return is_key(title) or matches(texts, NUMBER_LIKE).sum() < len(texts) / 2


def _is_actual(title: str) -> bool:
    return names.rank(title, f"{vocabulary.DEMAND} y actual actuals target") is not None


def _date_column(table: Table, columns: list[int], reading: Reading) -> int | None:
    given = {folded(tidy(str(name))) for name in _each(reading.date)}
    for found in (
        [i for i in columns if folded(table.names[i]) in given],
        [i for i in columns if table.names[i] == "ds"],
        [i for i in columns[:20] if _holds_dates(table, i)],
        [i for i in columns if names.rank(table.names[i], vocabulary.DATE) is not None],
    ):
        if len(found) > 1:
            titles = names.listed([table.names[i] for i in found])
            raise ValueError(f"{titles} could each be the date; give one column of whole dates")
        if found:
            return found[0]
    return None


def _wide_columns(table: Table, free: list[int], products: list[str], across: bool) -> list[int]:
    """The columns of a table that has one for each period, or one for each product."""
    if across:
        return [
            i
            for i in free
            if is_period(table.names[i]) or np.isfinite(period_number(table.names[i]))
        ]
    ends = {end for name in map(folded, products) for end in (name, name.split(SEPARATOR)[-1])}
    named = [i for i in free if folded(table.names[i]) in ends]
    # Beside a lone product's own column, another is more likely its forecast.
    return named if len(products) > 1 else []


def _model_column(table: Table, free: list[int]) -> int:
    numeric = [
        i
        for i in free
        if not re.fullmatch(_NO_MODEL, table.names[i], re.IGNORECASE)
        and table.distinct(table.codes[:, i]).size
        and not _is_label(table, i)
    ]
    models = [i for i in numeric if not _is_actual(table.names[i])]
    if not models and cutoff_column(table) is None:
        models = numeric  # laid out like the sales, and named like them
    plain = [i for i in models if names.rank(table.names[i], _FORECAST) is not None]
    if len(models) == 1 or len(plain) == 1:
        return (plain or models)[0]
    if not models:
        raise ValueError(f"none of the columns {names.listed(table.names, 8)} holds forecasts")
    raise ValueError(
        f"{names.listed([table.names[i] for i in models], 8)} could each be the forecast; keep "
        "only one of these columns, or rename it 'forecast'"
    )
