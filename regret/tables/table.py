"""A table of cells, whatever it came from, that can say where each cell was."""

import datetime
import numbers
import re
import unicodedata
from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from regret._checks import Mask
from regret.tables.frames import as_pandas
from regret.tables.pool import Codes as Codes
from regret.tables.pool import Pool

MAX_CELLS = 200_000_000
_BATCH_CELLS = 200_000
BLANK = 0  # the code of an empty cell
_UNCOMPUTED = "a formula with no saved result; open the workbook in a spreadsheet and save it"
# A line end that some program copied from a workbook without decoding it.
_ESCAPED_RETURN = re.compile(r"(_x000[Dd]_)+(?=\s|$)")


@dataclass(frozen=True)
class Table:
    """Each distinct text is kept, and later parsed, once; a cell is an index into `texts`.

    Only among the times of a large log may equal texts have different codes.
    """

    codes: Codes
    texts: pa.Array
    typed: Mask  # for each text: it was stored as a number, so its point is a decimal point
    rows: Any  # what to call each row: its number as a spreadsheet shows it, or its index label
    names: Sequence[str] = ()
    delimiter: str | None = None
    notes: tuple[str, ...] = ()  # what was assumed or left out on the way
    # The codes of a workbook's formulas that have no saved result; their text is the formula.
    uncomputed: Codes = field(default_factory=lambda: np.zeros(0, np.int32))
    errors_are_blank: bool = False  # in xls, xlsb and ods, #DIV/0! cannot be told from a blank

    def text(self, code: Any) -> str:
        return self.texts[int(code)].as_py()

    def words(self, codes: Any) -> list[str]:
        return self.texts.take(codes).to_pylist()

    def distinct(self, codes: Codes) -> NDArray[np.intp]:
        """The codes that occur in `codes`, but for the blank."""
        if codes.size < len(self.texts) // 16:
            return np.setdiff1d(codes, BLANK)
        seen = np.zeros(len(self.texts), dtype=bool)
        seen[codes] = True
        seen[BLANK] = False
        return np.flatnonzero(seen)

    def place(self, row: Any, column: Any) -> str:
        return f"row {self.rows[row]}, column {self.names[column]!r}"

    def holding(self, row: Any, column: Any, fault: str) -> str:
        """A complaint about a cell, which is `fault`, unless it is a formula without a result."""
        code = self.codes[row, column]
        found = f"{self.place(row, column)} holds {self.text(code)[:40]!r}"
        return f"{found}, {_UNCOMPUTED if code in self.uncomputed else fault}"

    def check_computed(self, columns: Sequence[int]) -> None:
        """Refuse the first formula in `columns` that has no saved result."""
        if self.uncomputed.size:
            columns = sorted(columns)
            for row, i in np.argwhere(np.isin(self.codes[:, columns], self.uncomputed))[:1]:
                raise ValueError(self.holding(row, columns[i], _UNCOMPUTED))

    def keep(self, rows: Any) -> "Table":
        return replace(self, codes=self.codes[rows], rows=self.rows[rows])

    def respelled(self, columns: Sequence[int], change: Callable[[pa.Array], pa.Array]) -> "Table":
        """With `change` made to the texts that occur in `columns`."""
        chosen = np.zeros(len(self.texts), dtype=bool)
        chosen[self.codes[:, columns]] = True
        changed = change(self.texts.filter(chosen))
        return replace(self, texts=pc.replace_with_mask(self.texts, chosen, changed))

    def noting(self, note: str) -> "Table":
        return replace(self, notes=(*self.notes, note))


def matches(texts: pa.Array, pattern: str) -> Mask:
    """Which texts are `pattern` from end to end, in any letter case."""
    found = pc.match_substring_regex(texts, f"^(?:{pattern})$", ignore_case=True)
    return found.to_numpy(zero_copy_only=False)


def from_rows(rows: Iterable[Sequence[str]], typed: Iterable[str] = ()) -> tuple[Table, Codes]:
    """Rows of text as a table, with short rows padded; and how long each row was.

    `typed` are the texts that were stored as numbers. It is read after the last row.
    """
    pool = Pool()
    pieces = list[Codes]()
    counts = array("i")
    cells: list[str] = []
    for row in rows:
        counts.append(len(row))
        cells += row
        # A few rows at a time: as Python strings, a large file would take ten times its size.
        if len(cells) >= _BATCH_CELLS:
            check_size(len(pieces) * _BATCH_CELLS)
            pieces.append(pool.add(pa.array(cells, pa.large_string())))
            cells = []
    pieces.append(pool.add(pa.array(cells, pa.large_string())))
    lengths = np.asarray(counts, np.int32)
    height = lengths.size
    width = int(lengths.max(initial=1))
    check_size(height * width)
    codes = np.zeros((height, width), np.int32)
    codes[np.arange(width) < lengths[:, None]] = np.concatenate(pieces)
    return from_pool(pool, codes, [pool.add(pa.array(list(typed), pa.large_string()))]), lengths


def from_pool(pool: Pool, codes: Codes, typed: Iterable[Codes] = ()) -> Table:
    """The table of `codes`, with its texts tidied. The `typed` ones were stored as numbers."""
    odd, texts = pool.unusual()
    mended = pool.add(pa.array(map(tidy, texts), pa.large_string()))
    everything = pool.texts()
    if (mended != odd).any():
        renumbered = np.arange(len(everything), dtype=np.int32)
        renumbered[odd] = mended
        codes = renumbered[codes]
    is_typed = np.zeros(len(everything), dtype=bool)
    for stored in typed:
        is_typed[stored] = True
    return Table(codes, everything, is_typed, np.arange(1, len(codes) + 1, dtype=np.int32))


def from_frame(frame: Any) -> Table:
    """A pandas, Polars or Arrow table or column. An index that is named, or holds dates, counts."""
    import pandas as pd

    frame = as_pandas(frame)
    if frame.empty:
        raise ValueError("the table is empty")
    check_size(frame.size)
    rows = frame.index
    if rows.nlevels > 1 or rows.name is not None or not pd.api.types.is_numeric_dtype(rows):
        repeated = set(rows.names) <= set(frame.columns)
        frame = frame.reset_index(drop=repeated, allow_duplicates=True)
        if not repeated and rows.nlevels == 1 and rows.dtype == object:
            frame.isetitem(0, pd.Series(rows, dtype=object))  # or a blank makes floats of codes
        rows = frame.index
    numeric: dict[Any, list[int]] = {}
    blocks = []
    for column, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
            numeric.setdefault(dtype, []).append(column)
        else:
            blocks.append([column])
    blocks += numeric.values()
    pool = Pool()
    typed = []
    codes = np.empty(frame.shape, np.int32, order="F")
    for block in blocks:
        cells = frame.iloc[:, block].to_numpy().ravel("F") if block[1:] else frame.iloc[:, block[0]]
        index, texts, stored = _encoded(cells)
        found = np.append(pool.add(texts), np.int32(BLANK))  # a missing cell has the index -1
        codes[:, block] = found[index].reshape(len(block), -1).T
        typed.append(found[:-1][stored])
    table = replace(from_pool(pool, codes, typed), rows=rows)
    labels = (label if isinstance(label, tuple) else (label,) for label in frame.columns)
    names = [tidy(" / ".join(filter(None, map(as_text, label)))) for label in labels]
    notes = tuple(
        f"Column {names[i]!r} stores long numbers as floats, which lose the last digits; if they "
        "are codes, store them as text or as Int64."
        for dtype, columns in numeric.items()
        if dtype.kind == "f"
        for i in np.array(columns)[_beyond_precision(frame.iloc[:, columns].to_numpy())]
    )
    return replace(table, names=names, notes=notes[:1])


def _beyond_precision(values: NDArray[Any]) -> Mask:
    """Which columns hold floats so large that neighbouring whole numbers are merged."""
    return ((values > 2 / np.finfo(values.dtype).eps) & (values < np.inf)).any(axis=0)


def _encoded(cells: Any) -> tuple[Any, pa.Array, Mask]:
    """Each cell's index among the distinct ones; those as text; and which of them are numbers."""
    import pandas as pd

    try:
        index, values = pd.factorize(cells)
    except TypeError:  # cells that hold lists
        index, values = pd.factorize(cells.astype(str))
    typed = np.zeros(len(values), dtype=bool)
    if values.dtype.kind in "iuf" and values.dtype != np.float16:
        return index, _number_texts(np.asarray(values)), ~typed
    if values.dtype.kind == "M":
        return index, _time_texts(pd.DatetimeIndex(values)), typed
    if pd.api.types.infer_dtype(values) == "string":
        texts = pa.array(values, pa.large_string())
        return index, texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts, typed
    typed[:] = [is_number(value) for value in values]
    return index, pa.array([as_text(value) for value in values], pa.large_string()), typed


def _number_texts(values: NDArray[Any]) -> pa.Array:
    """Whole numbers keep all their digits, as they may be codes that a blank made floats of."""
    texts = pa.array(values).cast(pa.large_string())
    if values.dtype.kind != "f":
        return texts
    whole = (np.abs(values) < 2.0**63) & (values == np.floor(values))
    return pc.replace_with_mask(texts, whole, _number_texts(values[whole].astype(np.int64)))


def _time_texts(times: Any) -> pa.Array:
    """`as_text` for a DatetimeIndex, which in a log has millions of entries."""
    local = times.tz_localize(None).to_numpy().astype("datetime64[s]")
    days = local.astype("datetime64[D]")
    texts = pa.array(local).cast(pa.large_string())
    if times.tz is not None:
        ahead = local - times.tz_convert(None).to_numpy().astype("datetime64[s]")
        minutes = pa.array(ahead.astype(np.int64) // 60).dictionary_encode()
        offsets = pa.array(map(_offset, minutes.dictionary.to_pylist()), texts.type)
        nothing = pa.scalar("", texts.type)
        texts = pc.binary_join_element_wise(texts, offsets.take(minutes.indices), nothing)
    midnight = local == days
    return pc.replace_with_mask(texts, midnight, pa.array(days[midnight]).cast(texts.type))


def _offset(minutes: int) -> str:
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Number) and not isinstance(value, bool)


def as_text(value: Any) -> str:
    """A spreadsheet's or a DataFrame's cell, spelled so that it can be read only one way."""
    if value is None:
        return ""
    if hasattr(value, "start_time"):  # a pandas Period
        value = value.start_time
    if isinstance(value, datetime.date):
        day = f"{value.year:04}-{value.month:02}-{value.day:02}"
        if not isinstance(value, datetime.datetime) or f"{value:%H%M%S}" == "000000":
            return day
        ahead = value.utcoffset()
        zone = "" if ahead is None else _offset(int(ahead.total_seconds() // 60))
        return f"{day} {value:%H:%M:%S}{zone}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 2.0**63:
        return str(int(value))
    return str(value)


def tidy(text: str) -> str:
    """`text` with accents composed, and each run of spaces or control characters one space."""
    if "_x000" in text:
        text = _ESCAPED_RETURN.sub("", text)
    if not text.isprintable():
        text = text.replace("\ufeff", "").replace("\u200b", "")
        text = "".join(" " if unicodedata.category(c) == "Cc" else c for c in text)
    return " ".join(unicodedata.normalize("NFC", text).split())


def check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise ValueError(f"the table has more than {MAX_CELLS:,} cells; split it by product")
