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
    """Whatever is left as None is found from the table, or refused if it is ambiguous."""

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
        return {"point": ".", "comma": ","}.get(self.decimal or "")


def check_context(context: Mapping[str, float] | None) -> dict[str, float]:
    if isinstance(context, str | list):
        raise ValueError(f"context maps columns to rates, as in {{'rain': 0.01}}; got {context!r}")
    return {} if context is None else dict(context)
