"""How to read a sales table. Each field is a flag of the commands, and a keyword in Python."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "duplicates": ("sum", "mean", "first", "last"),
    "negative": ("zero", "missing"),
    "non_numeric": ("zero", "missing"),
    "gaps": ("zero", "missing"),
    "period": ("day", "week", "month"),
    "cancelled": ("skip", "keep"),
    "unfinished": ("skip", "keep"),
    "undated": ("skip",),
}
NO_COLUMN = "none"  # for `date` and `by`
RANGE = ".."  # between the first and the last of several columns

Columns = str | Sequence[str] | None


@dataclass(frozen=True)
class Reading:
    """How to read a sales table. `regret.order` and `regret.backtest` take these as keywords.

    Whatever is left as None is found from the table, or refused if it is ambiguous. The manual's
    page on files gives the rules.

    Parameters
    ----------
    date : str or list of str, optional
        The column of dates, or a year and its parts. "none" takes the rows as oldest first.
    demand : str or list of str, optional
        The column of demand, or one for each product or period: "a,b", or "a..z" for a range.
    by : str or list of str, optional
        The columns that name a product. "none" makes one product of all rows.
    date_order : {"dmy", "mdy", "ymd"}, optional
        For dates such as 01/02/2024.
    decimal : {"point", "comma"}, optional
        The decimal mark, for numbers such as 1,234.
    duplicates : {"sum", "mean", "first", "last"}, optional
        How to combine rows with the same product and date.
    negative, non_numeric : {"zero", "missing"}, optional
        How to read demand that is negative, or not a number.
    gaps : {"zero", "missing"}, optional
        How to read blank cells and absent dates.
    encoding : str, optional
        A text file's code page, such as "cp1251".
    delimiter : str, optional
        One character, "tab" or "space".
    sheet : str, optional
        The sheet of a workbook, or the file in an archive.
    header_row : int, optional
        The row of column names, counted from 1; 0 if there is none.
    count : bool, default False
        Whether each row is one unit sold.
    period : {"day", "week", "month"}, optional
        Add up the rows of each such period, returns included.
    time_zone : str, optional
        The shop's zone, such as "Europe/Berlin", for times written in UTC.
    cancelled : {"skip", "keep"}, optional
        Cancelled, voided and refunded lines are skipped, unless this says "keep".
    unfinished : {"skip", "keep"}, optional
        Skip or keep the last period, whether or not it seems to be over.
    undated : {"skip"}, optional
        Leave out the rows that have no date, which otherwise cost their products the order.

    Examples
    --------
    >>> import pandas as pd
    >>> import regret
    >>> sales = pd.DataFrame({"day": ["01/03/2024", "02/03/2024"], "loaves": [12, 15]})
    >>> regret.order(sales, q=0.9, drift=0.01, date_order="dmy").date
    '2024-03-03'
    """

    date: Columns = None
    demand: Columns = None
    by: Columns = None
    date_order: str | None = None
    decimal: str | None = None
    duplicates: str | None = None
    negative: str | None = None
    non_numeric: str | None = None
    gaps: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    count: bool = False
    period: str | None = None
    time_zone: str | None = None
    cancelled: str | None = None
    unfinished: str | None = None
    undated: str | None = None

    def __post_init__(self) -> None:
        for name, allowed in CHOICES.items():
            if (value := getattr(self, name)) not in (None, *allowed):
                raise ValueError(f"{name} must be one of {', '.join(allowed)}, not {value!r}")
        if self.count not in (True, False, None):
            raise ValueError(f"count must be True or False, not {self.count!r}")
        if self.count and (self.demand is not None or self.duplicates not in (None, "sum")):
            other = "--duplicates" if self.demand is None else "--demand"
            raise ValueError(f"--count takes each row as one unit; give either it or {other}")

    @property
    def decimal_mark(self) -> str | None:
        """The character that `decimal` names."""
        return {"point": ".", "comma": ","}.get(self.decimal or "")


def check_context(context: Mapping[str, float] | None) -> dict[str, float]:
    if isinstance(context, str | list):
        raise ValueError(f"context maps columns to rates, as in {{'rain': 0.01}}; got {context!r}")
    return {} if context is None else dict(context)
