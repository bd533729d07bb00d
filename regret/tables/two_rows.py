"""Column names that take two rows, as years above months or shops above products do."""

import re
from collections import Counter
from itertools import pairwise

from regret.tables import weeks
from regret.tables.dates import is_date, month_number

_YEAR = re.compile(r"(?i)(?:fy ?)?((?:19|20)\d\d)(?:[-/](?:\d\d){1,2})?|fy ?(\d\d)")
_FIGURE = re.compile(r"=.*|\W*\d[\d\W]*")


def joined(upper: list[str], lower: list[str]) -> list[str] | None:
    """One name a column; None unless the two rows need each other.

    A merged cell holds its text in its first column only, so an upper name reaches to the next.
    """
    above = list(upper)
    for i in range(1, len(above)):
        above[i] = above[i] or above[i - 1]
    names = _with_years(above, lower) or _with_groups(upper, above, lower)
    return names and [name or top for name, top in zip(names, upper, strict=True)]


def _with_years(above: list[str], lower: list[str]) -> list[str] | None:
    years = {
        i: int(found[1] or f"20{found[2]}")
        for i, text in enumerate(above)
        if (found := _YEAR.fullmatch(text))
    }
    periods = [i for i, text in enumerate(lower) if _is_period_in_year(text)]
    if len(periods) < 3 or not years.keys() >= set(periods):
        return None
    if len({years[i] for i in periods}) == len(periods):  # a column a year, above its figures
        return None
    mark = ""
    if numbers := [int(lower[i]) for i in periods if lower[i].isdecimal()]:
        counting = all(
            after == before + 1 or after == 1 < before for before, after in pairwise(numbers)
        )
        if not counting or len(numbers) < 3:  # these are figures
            return None
        mark = "W" if max(numbers) > 13 else "P" if max(numbers) == 13 else ""
    names = list(lower)
    last_month = dict.fromkeys(years.values(), 0)  # counted from each year's January
    for i in periods:
        year = years[i]
        if month := month_number(lower[i]):
            # A fiscal year runs on past December.
            last_month[year] += (month - last_month[year]) % 12 or 12 * (not last_month[year])
            names[i] = f"{lower[i]} {year + (last_month[year] - 1) // 12}"
        else:
            names[i] = f"{year}-{mark * lower[i].isdecimal()}{lower[i]}"
    return names


def _is_period_in_year(text: str) -> bool:
    numbered = re.fullmatch(r"\d\d?|[Qq] ?[1-4]", text) or weeks.without_year(text)
    return bool(numbered or month_number(text))


def _with_groups(upper: list[str], above: list[str], lower: list[str]) -> list[str] | None:
    """Where neither row tells the columns apart, but the two together do."""
    if any(map(_is_figure, upper + lower)):
        return None
    columns = [i for i, name in enumerate(lower) if name]
    counts = Counter(lower[i] for i in columns)
    repeated = [i for i in columns if counts[lower[i]] > 1]
    pairs = {(above[i], lower[i]) for i in repeated}
    groups = {group for group, _ in pairs}
    if len(pairs) < len(repeated) or "" in groups or not 1 < len(groups) < len(repeated):
        return None
    return [
        f"{group} / {name}" if name and group in groups else name
        for group, name in zip(above, lower, strict=True)
    ]


def _is_figure(text: str) -> bool:
    return bool(_FIGURE.fullmatch(text)) and not (_YEAR.fullmatch(text) or is_date(text))
