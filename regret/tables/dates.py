"""Cells to dates, in the common spellings, without guessing between day and month."""

import datetime
import re
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret.tables import names, weeks
from regret.tables.pool import parts_of
from regret.tables.table import matches

ORDERS = ("dmy", "mdy", "ymd")
_MANY = 20_000
_COLON, _ZERO, _NINE, _SPACE, _T = b":09 T"
SERIAL_DAYS = 20_000, 80_000  # the numbers that are taken for a spreadsheet's dates
_SERIAL_EPOCH = 25_569  # 1970-01-01 in a spreadsheet
TIME_OF_DAY = r"(?i)[T ,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(Z|UTC|[-+]\d\d(:?\d\d)?)?$"
_WEEKDAY = r"^((mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|mo|di|mi|do|fr|sa|so)\b[., ]+"
_MONTHS = {
    spelling: number
    for number, spellings in enumerate(
        (
            "jan january januar janv janvier ene enero gen gennaio janeiro januari",
            "feb february februar fevr fevrier febrero febbraio fev fevereiro februari",
            "mar march marz mrz mars marzo marco maart mrt",
            "apr april avr avril abr abril aprile",
            "may mai mayo mag maggio maio mei",
            "jun june juni juin junio giu giugno junho",
            "jul july juli juil juillet julio lug luglio julho",
            "aug august aout ago agosto augustus",
            "sep sept september septembre septiembre set settembre setembro",
            "oct october okt oktober octobre octubre ott ottobre out outubro",
            "nov november novembre noviembre novembro",
            "dec december dez dezember decembre dic diciembre dicembre dezembro",
        ),
        start=1,
    )
    for spelling in spellings.split()
}
_YYYY = r"(?:19|20)\d\d"
_MM = r"(?:0[1-9]|1[0-2])"
_DD = r"(?:0[1-9]|[12]\d|3[01])"
_POINT_ZERO = r"(?:\.0+)?"  # of a whole number that was saved as a float
_HOUR = rf"({_YYYY})[-/]?({_MM})[-/]?({_DD})[T _]?([01]\d|2[0-4])"
# Digits that run together, and their spelling apart. The first that fits a column is taken.
_RUN_TOGETHER = {
    rf"{_HOUR}h?": r"\1-\2-\3 \4:00",
    rf"{_HOUR}([0-5]\d)(?:[0-5]\d(?:\.?\d{{3}})?)?Z?": r"\1-\2-\3 \4:\5",
    rf"({_YYYY})({_MM})({_DD})": r"\1-\2-\3",
    rf"({_YYYY}[0-5]\d)": r"\1",  # a month or a week
    rf"([0-3]?\d)({_DD})({_YYYY})": r"\1/\2/\3",
    rf"(\d\d)({_MM})({_DD})([01]\d|2[0-4])": r"20\1-\2-\3 \4:00",
    rf"(\d\d)({_DD})(\d\d)": r"\1/\2/\3",
}

Readings = dict[str, int]  # for each order of the fields that gives a date: days since 1970


def month_number(text: str) -> int | None:
    """The month that `text` names, if it says nothing else."""
    return _MONTHS.get(names.without_accents(text).casefold().rstrip("."))


def is_date(text: str) -> bool:
    """Whether `text` is spelled as a date. A bare number is not, though it may stand for one."""
    return len(text) < 60 and bool(_readings(re.sub(TIME_OF_DAY, "", text)))


def spelled_apart(texts: pa.Array) -> pa.Array:
    """With 2024050109 as 2024-05-01 09:00, and the like, if nearly all of `texts` are so written.

    No one text shows that it is not a Unix time or a plain number, but a column does.
    """
    sample = texts.take(np.arange(0, len(texts), max(1, len(texts) // 200)))
    sample = sample.filter(matches(sample, r".*\d.*"))
    if len(sample) and matches(sample, r"\d{6}.*|.{13}h?").mean() > 0.9:
        for pattern, spelling in _RUN_TOGETHER.items():
            if matches(sample, pattern + _POINT_ZERO).mean() > 0.9:
                return pc.replace_substring_regex(texts, f"^{pattern}{_POINT_ZERO}$", spelling)
    return texts


def read_dates(
    texts: pa.Array, name: str, order: str | None, place: Callable[[int], str]
) -> tuple[Floats, bool]:
    """Days since 1970 for each text, NaN if it is no date; or, with False, plain period numbers.

    `name` is the column's, and `place(i)` says where the i-th text first stands.
    """
    texts, day = _one_a_day(spelled_apart(texts))
    days = pc.replace_substring_regex(texts, TIME_OF_DAY, "").dictionary_encode()
    index = days.indices.to_numpy()[day]
    spellings = days.dictionary.to_pylist()
    readings = [_readings(text) for text in spellings]
    numbers = np.array([period_number(text) for text in spellings], dtype=float)
    counted = np.isfinite(numbers)
    if counted.any():
        coded = _coded_dates(numbers, name)
        if not any(readings) and np.isfinite(coded).sum() < counted.sum() / 2:
            return np.where(numbers % 1 == 0, numbers, np.nan)[index], False
        for i in np.flatnonzero(np.isfinite(coded)):
            readings[i] = dict.fromkeys(ORDERS, int(coded[i]))

    def example(i: int) -> str:
        return f"{place(int(np.argmax(index == i)))} holds {spellings[i]!r}"

    order = order or _order(readings, example)
    values = np.array([reading.get(order, np.nan) for reading in readings], dtype=float)
    short = [i for i, text in enumerate(spellings) if re.fullmatch(r"[^\W\d]+\W+\d\d", text)]
    if np.isfinite(values[short]).any() and np.nanmax(values) - np.nanmin(values) > 92 * len(short):
        raise ValueError(f"{example(short[0])}, which seems to lack its year; write dates in full")
    return values[index], True


def _one_a_day(texts: pa.Array) -> tuple[pa.Array, Ints]:
    """Fewer texts with the same dates, and for each of `texts` which stands for it.

    A log has millions of times, too many for a pattern; with their clocks at zero it has few.
    """
    if len(texts) < _MANY:
        return texts, np.arange(len(texts))
    offsets, data = parts_of(texts.cast(pa.large_string()))
    data = data[offsets[0] : offsets[-1]].copy()
    offsets = offsets - offsets[0]
    _zero_clocks(offsets, data)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    zeroed = pa.Array.from_buffers(pa.large_string(), len(texts), buffers)
    # A log is mostly in order of time, and comparing neighbours is quicker than hashing.
    runs = pc.run_end_encode(zeroed)
    days = runs.values.dictionary_encode()
    return days.dictionary, days.indices.to_numpy().repeat(np.diff(runs.run_ends, prepend=0))


@kernel
def _zero_clocks(offsets: Ints, data: Any) -> None:
    """Set to 0 the digits of each text from its hour on."""
    for i in range(offsets.size - 1):
        text = data[offsets[i] : offsets[i + 1]]
        colon = 3
        while colon < text.size and text[colon] != _COLON:
            colon += 1
        if colon < text.size:
            start = colon - 2 - (_ZERO <= text[colon - 2] <= _NINE)
            if text[start] == _SPACE or text[start] == _T:
                for at in range(start, text.size):
                    text[at] = _ZERO if _ZERO <= text[at] <= _NINE else text[at]


def _order(readings: list[Readings], example: Callable[[int], str]) -> str:
    """The one order of day, month and year that fits every date."""
    dated = [reading for reading in readings if reading]
    fitting = [order for order in ORDERS if all(order in reading for reading in dated)]
    if not fitting:
        day_first, month_first = (
            next((i for i, r in enumerate(readings) if r and other not in r), 0)
            for other in ("mdy", "dmy")
        )
        raise ValueError(
            f"{example(day_first)} but {example(month_first)}, so day and month change places; "
            "mend the file, or choose with --date-order dmy or --date-order mdy"
        )
    if "ymd" in fitting and dated:
        # With two-digit years, taking the day for the year scatters the dates over decades.
        spans = {order: np.ptp([reading[order] for reading in dated]) for order in fitting}
        tight = [order for order in fitting if spans[order] <= 3 * min(spans.values()) + 700]
        fitting = tight if tight == ["ymd"] or "ymd" not in tight else fitting
    for i, reading in enumerate(readings):
        if reading and len({reading[order] for order in fitting}) > 1:
            choices = " or ".join(f"{day_text(reading[o])} (--date-order {o})" for o in fitting)
            raise ValueError(f"{example(i)}, which could be {choices}")
    return fitting[0]


def day_text(day: float) -> str:
    return str(np.datetime64(int(day), "D"))


@lru_cache(maxsize=4096)
def _readings(text: str) -> Readings:
    text = names.without_accents(text).lower()
    numbered = weeks.with_year(text)
    if numbered and numbered.kind == "week" and numbered.year:
        monday = weeks.iso_monday(numbered.year, numbered.number)
        return {} if monday is None else dict.fromkeys(ORDERS, monday)
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b", "", re.sub(_WEEKDAY, "", text))
    if fields := re.fullmatch(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d\d|\d{4})\.?", text):
        a, _, b, c = fields.groups()
        days = {"dmy": _day(c, b, a), "mdy": _day(c, a, b), "ymd": _day(a, b, c)}
        return {order: day for order, day in days.items() if day is not None}
    day = _plain_day(text, re.findall(r"\d+|[^\W\d_]+", re.sub("[年月日년월일]", " ", text)))
    return {} if day is None else dict.fromkeys(ORDERS, day)


def _plain_day(text: str, parts: list[str]) -> int | None:
    """A date that can be read one way only. A month or quarter is its first day."""
    digits = [part for part in parts if part.isdecimal()]
    words = [part for part in parts if not part.isdecimal()]
    if not 2 <= len(parts) <= 3 or len(words) > 1 or max(map(len, digits)) > 4:
        return None
    if len(digits[0]) != 4:  # put the year first
        digits.reverse()
    if words and words[0] in _MONTHS:
        return _day(digits[0], _MONTHS[words[0]], digits[1] if digits[1:] else 1)
    if len(digits[0]) != 4 or len(digits) < 2:
        return None
    if words == ["q"]:
        return _day(digits[0], 3 * int(digits[1]) - 2, 1)
    if len(digits) == 3:
        return _day(*digits) if len(parts[0]) == 4 else None
    # 2024-01 is a month, but 2024.01 is a number.
    return (
        _day(digits[0], digits[1], 1)
        if words == ["m"] or (not words and re.search("[-/年]", text))
        else None
    )


def _day(year: str, month: str | int, day: str | int) -> int | None:
    full = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 69 else 1900)
    try:
        date = datetime.date(full, int(month), int(day))
    except ValueError:
        return None
    return (date - weeks.EPOCH).days if 1900 <= full < 2200 else None


def period_number(text: str) -> float:
    """45292.5, or the 5 of "week 5" or "d_5"."""
    found = re.fullmatch(
        r"(?i)(?:(?:w|wk|week|kw|day|d|month|m|period|p|t)[ _]?)?(-?\d{1,15}(\.\d+)?)", text
    )
    return float(found[1]) if found else np.nan


def _coded_dates(numbers: Floats, name: str) -> Floats:
    """Spreadsheet serials, 20240131, 202401 (a month, or a week) and Unix times, as days."""
    six_digits = numbers[(numbers > 190_000) & (numbers < 220_000)]
    weekly = names.mentions(name, "week woche kw semaine") or (six_digits % 100 > 12).sum() > 1

    def day(number: float) -> float | None:
        text = f"{number:.0f}"
        if SERIAL_DAYS[0] <= number < SERIAL_DAYS[1]:
            return number // 1 - _SERIAL_EPOCH
        if number in six_digits:
            year, part = divmod(int(number), 100)
            return weeks.iso_monday(year, part) if weekly else _day(str(year), part, 1)
        if len(text) in (10, 13):
            seconds = int(text[:10])
            # Years ahead, it is more likely a stray 2024050109 than a Unix time.
            return seconds // 86_400 if seconds < time.time() + 1e8 else None
        return _day(text[:4], text[4:6], text[6:]) if len(text) == 8 else None

    return np.array([day(number) for number in numbers], dtype=float)
