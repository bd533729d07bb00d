"""Find where a table says when, and read it: a column, a year and its parts, or the names."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from regret._checks import Floats, Ints
from regret.sales.columns import vocabulary
from regret.sales.columns.evidence import Evidence, row_groups
from regret.sales.options import Reading
from regret.sales.time import clock, numbering
from regret.tables import names
from regret.tables.dates import is_date, month_number, read_dates, spelled_apart
from regret.tables.table import Table

_SAMPLED = 200
_MOST_NUMBERED = 20_000  # distinct texts; more than that are no weeks
_PLAIN_DATE = "date datum fecha"
_BESIDE_PARTS = rf"{vocabulary.FISCAL}|{vocabulary.CODE}|iso|calendar|cal|of|the|name|sales|order"
_MEASURE = re.compile(r"(?i)(?<![a-z])(sales|sold|units|qty|quantity|demand|menge|absatz)(?![a-z])")
_AFTER_SALE = r"ship\w*|deliver\w*|due|paid|updated|end|launch\w*|cancel\w*|fulfil\w*"
_TOGETHER = ["year month day", "year week", "year month", "year period", "year quarter"]


@dataclass(frozen=True)
class Stamps:
    """The distinct times that a table spells, and which of them each row or cell has."""

    index: Ints  # broadcasts to the demand cells; -1 where there is no time
    kind: str  # "date", "number", or what is numbered in a year: "week", "month", "period", ...
    numbers: Floats  # days since 1970 for dates
    years: Floats  # 0 where none is written
    fiscal: bool = False
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, index: Ints, kind: str, numbers: Floats, years: Floats | None = None) -> "Stamps":
        """From a number and a year for each text, many of which may mean the same time."""
        if years is None:
            same, distinct = pd.factorize(numbers)
            return cls(same[index], kind, distinct, np.zeros(distinct.size))
        most = {"week": 54, "month": 13, "quarter": 4}.get(kind, 53)
        valid = (numbers >= (kind != "week")) & (numbers <= most)
        same, distinct = pd.factorize(np.where(valid, years * 100 + numbers, np.nan))
        return cls(same[index], kind, distinct % 100, distinct // 100)

    def keep(self, rows: Ints) -> "Stamps":
        return replace(self, index=self.index[rows])


def is_period(text: str) -> bool:
    return any(map(str.isdecimal, text)) and (is_date(text) or numbering.has_year(text))


def date_parts(evidence: Evidence, columns: Sequence[int]) -> dict[str, int]:
    """Among `columns`, those called year, month, day, week and the like."""
    parts: dict[str, int] = {}
    for part, pattern in vocabulary.DATE_PARTS.items():
        others = rf"{_BESIDE_PARTS}|{vocabulary.DATE_PARTS['year']}"
        called = evidence.called(vocabulary.only(pattern, others))
        if part == "year":  # but "FY period" and "week of year" are not the year
            called = evidence.called(vocabulary.only(pattern, _BESIDE_PARTS))
        if found := [i for i in columns if called[i]]:
            parts[part] = found[0]
    return parts


def find_date(evidence: Evidence, columns: list[int]) -> list[int]:
    """One column, or a year and its parts; none if the rows have no dates."""
    table = evidence.table
    wordy = evidence.wordy
    # 31.01.2024 looks like a number too, so the first few columns are tried whatever they hold.
    found = [i for i in columns if (wordy[i] or i < 20) and _holds_dates(evidence.sample, i)]
    parts = date_parts(evidence, columns)
    found = [i for i in found if i != parts.get("year") or len(parts) == 1]  # 2023/24
    mention = evidence.mentioning("|".join(_PLAIN_DATE.split()))
    found = found or [i for i in columns if mention[i]]
    if not found:
        if "day" in parts and wordy[parts["day"]]:
            del parts["day"]
        for wanted in map(str.split, _TOGETHER):
            if set(wanted) <= set(parts):
                return [parts[part] for part in wanted]
        found = [i for i in evidence.named(columns, vocabulary.DATE) if not wordy[i]]
        found = found or [i for part, i in parts.items() if part in ("week", "period")]
        joined = evidence.called(
            "(year|yr|jahr) ?(week|wk|month|woche|monat)|yyyy(ww|mm|mmdd(hh)?)"
        )
        found = found or [i for i in columns if joined[i]]
        found = [i for i in found if not wordy[i] or evidence.share(i, r"\pL+[-_ .]*\d+") > 0.5]
        found = found or [i for i in columns[:20] if _holds_digits_of_dates(evidence, i)]
    if len(found) > 1:
        full = [i for i in found if evidence.filled[i] > 0.8 * evidence.filled[found].max()]
        plain = evidence.named(found, _PLAIN_DATE) or full
        if len(plain) != 1:
            later = evidence.mentioning(_AFTER_SALE)
            ordered = evidence.mentioning(vocabulary.RECEIPT)
            choices = [table.names[i] for i in sorted(found, key=lambda i: (later[i], ~ordered[i]))]
            cyclic = evidence.mentioning("of")[found].all()  # "day of week", "month of year"
            advice = f"choose one, as in --date {choices[0]!r}"
            if cyclic:
                advice = "choose with --date, or give --date none if the rows are oldest first"
            raise ValueError(f"{names.listed(choices)} could each be the date; {advice}")
        return plain
    return found


def _holds_dates(sample: Table, column: int) -> bool:
    step = max(1, len(sample.codes) // _SAMPLED)
    texts = sample.words(sample.distinct(sample.codes[::step, column]))
    return sum(map(is_period, texts)) >= max(1, len(texts) / 2)


def _holds_digits_of_dates(evidence: Evidence, column: int) -> bool:
    """Whether a column of any name holds only dates such as 20240131 or 2024013109."""
    timed = evidence.mentioning(vocabulary.CLOCK)[column] and evidence.share(column, r"\d{8}") > 0.9
    if not timed and evidence.share(column, r"(19|20)\d\d[-/]?\d\d[-/]?\d\d.{0,11}") < 0.9:
        return False
    sample = evidence.sample
    texts = spelled_apart(sample.texts.take(sample.distinct(sample.codes[:, column])))
    return len(texts) > 2 and sum(map(is_date, texts.to_pylist())) > 0.9 * len(texts)


def dates_across(table: Table, columns: list[int]) -> list[int]:
    """The columns that are named by a date."""
    ends = columns if len(columns) <= 2 * _SAMPLED else columns[:_SAMPLED] + columns[-_SAMPLED:]
    if not any(is_period(_time_in(table.names[i])) for i in ends):
        return []
    dated = [i for i in columns if is_period(_time_in(table.names[i]))]
    dated = _largest(dated, [" ".join(_MEASURE.findall(table.names[i])) for i in dated])
    quarters = {i for i in dated if re.search(r"(?i)(?<![a-z])q ?\d", table.names[i])}
    return [i for i in dated if i not in quarters or len(quarters) > len(dated) / 2]  # subtotals


def numbers_across(table: Table, columns: list[int]) -> list[int]:
    """The longest run of columns named alike, as W1, W2, ... or Jan, Feb, ... are."""
    numbered = [
        i for i in columns if np.isfinite(numbering.number_in_year(_time_in(table.names[i]))[1])
    ]
    titles = (table.names[i] for i in numbered)
    return _largest(numbered, [re.sub(r"[\W\d_]", "", _without_month(title)) for title in titles])


def _time_in(title: str) -> str:
    """The "W1" of "Units W1"."""
    return _MEASURE.sub("", title).strip(" _-/:()") if _MEASURE.search(title) else title


def _without_month(title: str) -> str:
    return title.replace(_time_in(title), "month") if month_number(_time_in(title)) else title


def _largest(columns: list[int], stems: list[str]) -> list[int]:
    """The most columns that share a stem; units come before sales, which may be money."""
    families: dict[str, list[int]] = {}
    for column, stem in zip(columns, stems, strict=True):
        families.setdefault(stem.casefold(), []).append(column)
    best = max(families, key=lambda stem: (len(families[stem]), "sale" not in stem), default="")
    return families.get(best, [])


def check_months(evidence: Evidence, columns: list[int]) -> None:
    """Rows without dates are taken as oldest first, which only rising months bear out."""
    table = evidence.table
    for i in evidence.named(columns, vocabulary.DATE):
        texts = table.words(pd.unique(table.codes[:_SAMPLED, i]))
        months = [month for month in map(month_number, texts) if month]
        if len(months) > len(texts) / 2 and (np.diff(months) % 12 != 1).any():
            raise ValueError(
                f"column {table.names[i]!r} holds months without a year, and not in order; write "
                "them like Jan 2024, or give --date none if the rows are oldest first"
            )


def stamps_of_rows(evidence: Evidence, date: list[int], reading: Reading) -> Stamps:
    table = evidence.table
    title = table.names[date[-1]]
    codes = table.codes[:, date[-1]]
    if len(date) == 1:
        seen = np.zeros(len(table.texts), dtype=bool)
        seen[codes] = True
        index = (seen.cumsum(dtype=np.int32) - 1)[codes]
    else:
        index, first = row_groups(table.codes[:, date])

    def place(i: int) -> str:
        return table.place(np.argmax(index == i), date[-1])

    if len(date) == 1:
        stamps = _read(table.texts.filter(seen), index[:, None], title, reading, place)
    else:
        parts = date_parts(evidence, date)
        if set(parts) not in map(set, map(str.split, _TOGETHER)) or len(parts) < len(date):
            raise ValueError(
                "--date takes one column, or columns called year, month and day, or year and one "
                "of week, month, period and quarter"
            )
        words = [table.words(table.codes[first, i]) for i in parts.values()]
        if "day" in parts:
            texts = pa.array(map("-".join, zip(*words, strict=True)))
            return _read(texts, index[:, None], title, reading, place)
        years = np.array([numbering.year_number(text) for text in words[0]])
        numbers = np.array([numbering.number_in_year(text)[1] for text in words[1]])
        stamps = Stamps.of(index[:, None], list(parts)[1], numbers, years)
        if "month" in parts and any(map(month_number, words[1])):
            return stamps  # named months are the calendar's, whatever the year is called
    fiscal = bool(evidence.mentioning(vocabulary.FISCAL)[date].any())
    return replace(stamps, fiscal=stamps.fiscal or fiscal)


def stamps_of_names(table: Table, columns: list[int], year: list[int], reading: Reading) -> Stamps:
    """For a column a period. Names that say no time are taken in order."""
    titles = [_time_in(table.names[i]) for i in columns]
    index = np.arange(len(columns))[None]
    if all(map(is_period, titles)):
        return _read(pa.array(titles), index, "", reading, lambda _: "the row of names")
    kinds, found = zip(*map(numbering.number_in_year, titles), strict=True)
    numbers = np.array(found, dtype=float)
    if np.isnan(numbers).any():
        return Stamps.of(index, "number", index[0] + 1.0)
    if not year:
        return _read(pa.array(titles), index, "", reading, lambda _: "the row of names")
    row, texts = pd.factorize(table.codes[:, year[0]])
    years = np.repeat([numbering.year_number(text) for text in table.words(texts)], len(columns))
    cells = row[:, None] * len(columns) + index
    return Stamps.of(cells, kinds[0] or "period", np.tile(numbers, texts.size), years)


def _read(
    texts: pa.Array, index: Ints, title: str, reading: Reading, place: Callable[[int], str]
) -> Stamps:
    texts = spelled_apart(texts)
    words = texts.to_pylist() if len(texts) <= _MOST_NUMBERED else []
    if words and (split := numbering.split_years(words, title)):
        fiscal = any("fy" in word.casefold() for word in words)
        return replace(Stamps.of(index, split[0], split[2], split[1]), fiscal=fiscal)
    notes = []
    if reading.time_zone is None:
        notes = clock.check_midnights(texts, place)
    else:
        texts = clock.local_times(texts, reading.time_zone, place)
    when, dated = read_dates(texts, title, reading.date_order, place)
    if dated and np.isfinite(when).any():
        return replace(Stamps.of(index, "date", when), notes=notes)
    if not words:
        return Stamps.of(index, "number", when)
    kinds, numbers = zip(*map(numbering.number_in_year, words), strict=True)
    kind = "week" if numbering.is_weekly(title) else next(filter(None, kinds), "number")
    return Stamps.of(index, kind, np.array(numbers, dtype=float))
