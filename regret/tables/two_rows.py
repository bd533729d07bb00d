"""Column names that take two rows, as years above months or shops above products do.

A merged cell holds its text in its first column only, so an upper name reaches to the next one.
Each function gives one name a column, or None unless the two rows need each other.
"""

import re
from collections import Counter
from itertools import pairwise

from regret.tables import weeks
from regret.tables.dates import is_date, month_number

_YEAR = re.compile(r"(?i)(?:fy ?)?((?:19|20)\d\d)(?:[-/](?:\d\d){1,2})?|fy ?(\d\d)")
_FIGURE = re.compile(r"=.*|\W*\d[\d\W]*")


def with_years(upper: list[str], lower: list[str]) -> list[str] | None:
    """Where years stand above months, weeks, quarters or their numbers."""
    above = _filled_rightwards(upper)
    periods = [i for i, text in enumerate(lower) if _is_period_in_year(text)]
    years = {i: year for i in periods if (year := _year(above[i]))}
    if len(periods) < 3 or len(years) < len(periods):
        return None
    if len(set(years.values())) == len(periods):  # a column a year, above its figures
        return None
    numbers = [int(lower[i]) for i in periods if lower[i].isdecimal()]
    if numbers and not (_count_up(numbers) or _count_up(numbers[::-1])):  # these are figures
        return None
    most = max(numbers, default=0)
    mark = "W" if most > 13 else "P" if most == 13 else ""
    names = [name or top for name, top in zip(lower, upper, strict=True)]
    for i, year in years.items():
        names[i] = f"{year}-{mark * lower[i].isdecimal()}{lower[i]}"

    months = {i: month for i in periods if (month := month_number(lower[i]))}
    newest_first = _count_up(list(months.values())[::-1])
    opening: dict[int, int] = {}  # each year's first month: a fiscal year runs on past December
    for i, month in reversed(months.items()) if newest_first else months.items():
        past_december = month < opening.setdefault(years[i], month)
        names[i] = f"{lower[i]} {years[i] + past_december}"
    return names


def with_groups(upper: list[str], lower: list[str]) -> list[str] | None:
    """Where neither row tells the columns apart, but the two together do."""
    if any(map(_is_figure, upper + lower)):
        return None
    above = _filled_rightwards(upper)
    counts = Counter(lower)
    repeated = [i for i, name in enumerate(lower) if name and counts[name] > 1]
    pairs = {(above[i], lower[i]) for i in repeated}
    groups = {group for group, _ in pairs}
    if len(pairs) < len(repeated) or "" in groups or not 1 < len(groups) < len(repeated):
        return None
    if len({_year(group) is None for group in groups}) > 1:  # years that stand askew
        return None
    return [
        f"{group} / {name}" if name and group in groups else name or top
        for group, name, top in zip(above, lower, upper, strict=True)
    ]


def _filled_rightwards(names: list[str]) -> list[str]:
    filled = list(names)
    for i in range(1, len(filled)):
        filled[i] = filled[i] or filled[i - 1]
    return filled


def _year(text: str) -> int | None:
    found = _YEAR.fullmatch(text)
    return int(found[1] or f"20{found[2]}") if found else None


def _count_up(numbers: list[int]) -> bool:
    """Whether most go up by one, or start again from 1."""
    steps = [after == before + 1 or after == 1 < before - 1 for before, after in pairwise(numbers)]
    return len(steps) > 1 and sum(steps) >= 0.8 * len(steps)


def _is_period_in_year(text: str) -> bool:
    numbered = re.fullmatch(r"\d\d?|[Qq] ?[1-4]", text) or weeks.without_year(text)
    return bool(numbered or month_number(text))


def _is_figure(text: str) -> bool:
    return bool(_FIGURE.fullmatch(text)) and not (_year(text) or is_date(text))
