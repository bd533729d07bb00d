"""Delimited text: find its encoding and its delimiter, and split it into cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from regret._results import Progress
from regret.tables.pool import Pool
from regret.tables.table import Codes, Table, check_size, from_pool, from_rows, matches

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BLOCK_BYTES = 2**21
_MOST_SHORT_ROWS = 10_000
_LOG_TIMES = 5000  # distinct times in one block
_LONE_DELIMITER = "\x1f"  # for a file of one column


def read_text(
    data: bytes, encoding: str | None, delimiter: str | None, progress: Progress | None = None
) -> tuple[Table, Codes]:
    """The cells of a text file, and the number of fields on each row."""
    encoding, notes = _encoding(data, encoding)

    lines = partial(_lines, data, encoding)
    head = list(islice((line for line in lines() if line.strip()), 100))
    declared = re.fullmatch(r'"?sep=(.)"?\n', head[0], re.IGNORECASE) if head else None
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    delimiter = delimiter or (declared[1] if declared else _delimiter(head))
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"--delimiter must be one character, tab or space, not {delimiter!r}")
    try:
        widths = Counter(len(row) for row in _split(head[-15:], delimiter))
        width = max(widths, key=widths.__getitem__, default=0)
        quick = _read_regular(data, encoding, delimiter, width, progress)
    except csv.Error:
        quick = None
    # Where each line is a row, no quote has swallowed any.
    if b'"' in data and not (quick and len(quick[1]) == _count_lines(data)):
        _check_quotes(lines(), delimiter)
    try:
        table, lengths = quick or from_rows(_split(lines(progress), delimiter))
    except csv.Error as error:
        raise ValueError(f"this is not a table ({error})") from None
    return replace(table, delimiter=delimiter, notes=notes), lengths


def _lines(data: bytes, encoding: str, progress: Progress | None = None) -> Iterator[str]:
    stream = io.BytesIO(data)
    text = io.TextIOWrapper(stream, encoding)
    while block := text.readlines(_BLOCK_BYTES // 32):
        yield from block
        if progress:
            progress(stream.tell(), len(data))


def _count_lines(data: bytes) -> int:
    ends = data.count(b"\n") + (b"\r" in data and data.count(b"\r") - data.count(b"\r\n"))
    return ends + (not data.endswith((b"\n", b"\r")))


def _read_regular(
    data: bytes, encoding: str, delimiter: str, width: int, progress: Progress | None = None
) -> tuple[Table, Codes] | None:
    """Arrow reads a long file many times faster, if nearly every row has `width` fields."""
    if delimiter not in ",;\t|" or not 1 < width <= 200:
        return None
    if encoding not in ("utf-8", "utf-8-sig"):
        data = data.decode(encoding).encode()
    if _has_indented_quote(data, delimiter):
        return None
    short: dict[int, list[str]] = {}  # titles and footers, by their place among the rows

    def set_aside(row: Any) -> str:
        odd = row.actual_columns > width or len(row.text) > csv.field_size_limit()
        if odd or row.number is None or len(short) == _MOST_SHORT_ROWS:
            return "error"
        short[row.number - 1] = next(_split([row.text], delimiter))
        return "skip"

    titles = [str(i) for i in range(width)]
    pool = Pool()
    try:
        batches = arrow_csv.open_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(column_names=titles, block_size=_BLOCK_BYTES, use_threads=False),
            arrow_csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(titles, pa.large_string()), check_utf8=False
            ),
        )
        blocks = _pooled(batches, pool, len(data) // _BLOCK_BYTES + 1, progress)
    except pa.ArrowInvalid:
        return None
    codes = np.hstack([np.empty((width, 0), np.int32), *blocks]).T
    del blocks
    lengths = np.full(len(codes) + len(short), width, np.int32)
    if short:
        places = np.array(list(short))
        lengths[places] = [len(row) for row in short.values()]
        padded = [cell for row in short.values() for cell in row + [""] * (width - len(row))]
        rows = pool.add(pa.array(padded)).reshape(-1, width)
        codes = np.insert(codes, places - np.arange(places.size), rows, axis=0)
    return from_pool(pool, codes), lengths


def _pooled(batches: Any, pool: Pool, expected: int, progress: Progress | None) -> list[Codes]:
    """The codes of each batch, a row a column."""
    blocks: list[Codes] = []
    adds = [pool.add] * len(batches.schema)
    cells = 0
    with ThreadPoolExecutor(1) as parser:  # it parses one batch while this numbers another
        coming = parser.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = parser.submit(next, batches, None)
            check_size(cells := cells + len(adds) * len(batch))
            blocks.append(np.stack([add(c) for add, c in zip(adds, batch.columns, strict=True)]))
            if len(blocks) == 1:
                for i, codes in enumerate(blocks[0]):
                    if codes.size and np.ptp(codes) > _LOG_TIMES and _are_times(batch.column(i)):
                        adds[i] = pool.append
            if progress:
                progress(len(blocks), max(expected, len(blocks)))
    return blocks


def _are_times(cells: pa.Array) -> bool:
    """Whether these are a log's times, which seldom repeat, and are not worth a search."""
    stamped = matches(cells[::100], r"[-/.\d]{6,10}[T ]\d\d?:\d\d.*").mean() > 0.9
    return bool(stamped) and len(cells.unique()) > len(cells) / 3


def _has_indented_quote(data: bytes, delimiter: str) -> bool:
    """Unlike `_split`, Arrow does not see a quote that follows a space."""
    if data.find(b' "', 0, data.rfind(b'"') + 1) < 0:
        return False
    starts = (f'{before} "'.encode() for before in (delimiter, " ", "\n", "\r", "\ufeff"))
    return data.startswith(b' "') or any(start in data for start in starts)


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _encoding(data: bytes, given: str | None) -> tuple[str, tuple[str, ...]]:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    start = data[:2000]
    if not (marked or given) and b"\0" in start:
        even = start[::2].count(0)
        odd = start[1::2].count(0)
        if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
            marked = "utf-16-le" if odd > even else "utf-16-be"
        elif len(re.findall(rb"[\x01-\x08\x0e-\x1a]", start)) > len(start) / 100:
            raise ValueError("this is not a CSV, TSV or Parquet file, nor a workbook")
    name = marked or given or "utf-8"
    try:
        if name != "utf-8" or not data.isascii():
            data.decode(name)
    except LookupError:
        raise ValueError(f"--encoding {name} is unknown; try cp1252, cp1251 or gbk") from None
    except UnicodeDecodeError as error:
        if not (marked or given) and _looks_western(data) and _decodes(data, "cp1252"):
            return "cp1252", ("Read as Windows-1252 text; if names look wrong, give --encoding.",)
        row = len((data[: error.start].decode(name, "replace") + ".").splitlines())
        # A byte-order mark overrules --encoding, so no code page would help.
        remedy = "" if marked else f", or give {_code_page_advice(data)}"
        raise ValueError(
            f"row {row} is not {name} text (byte 0x{data[error.start]:02x}); save the file as "
            f"UTF-8{remedy}"
        ) from None
    return name, ()


def _code_page_advice(data: bytes) -> str:
    """Only code pages that can read the file are offered."""
    pages = {
        "cp1251": "Cyrillic",
        "cp932": "Japanese",
        "gbk": "Chinese",
        "cp1250": "Central European",
    }
    if _looks_western(data):
        pages = {"cp850": "DOS", "mac-roman": "an old Mac", "cp1250": pages["cp1250"]}
    pages["cp1252" if _decodes(data, "cp1252") else "latin-1"] = "Western European"
    fitting = [
        f"--encoding {page} for {use}" for page, use in pages.items() if _decodes(data, page)
    ]
    return ", ".join(fitting)


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _looks_western(data: bytes) -> bool:
    """Accents stand among plain letters; other scripts, and UTF-8, make runs of high bytes."""
    return re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]", data) is None


def _delimiter(head: list[str]) -> str:
    """The first candidate that splits most rows. A comma comes last, as it may be in a number."""
    if all(re.fullmatch(r"0(,\d+)?|1(,0+)?", line.strip()) for line in head):
        return _LONE_DELIMITER
    for candidate in (mark for mark in "\t;|," if any(mark in line for line in head)):
        try:
            counts = [len(row) for row in _split((line.rstrip(" \n") for line in head), candidate)]
        except csv.Error:
            continue
        lower_half = Counter(count > 1 for count in counts[len(counts) // 2 :])
        if lower_half[True] >= max(1, lower_half[False]):
            numbers = all(re.fullmatch(r"[-\d. ]+(,\d+)*", line.strip()) for line in head[1:])
            # One name above lines such as 12,5 is one column with decimal commas.
            return _LONE_DELIMITER if candidate == "," and counts[0] == 1 and numbers else candidate
    return "," if head and "," in head[0] else _LONE_DELIMITER


def _check_quotes(lines: Iterable[str], delimiter: str) -> None:
    """A quote that is never closed would swallow the rows below it without a word."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    row = line = width = 0
    try:
        for cells in reader:
            width = max(width, len(cells))
            if reader.line_num > line + 1:
                tails = (tail for cell in cells for tail in cell.split("\n")[1:])
                if any(
                    tail.count(delimiter) >= width - 1 and re.search(r"\d", tail) for tail in tails
                ):
                    raise csv.Error
            row += 1
            line = reader.line_num
    except csv.Error:
        raise ValueError(f'row {row + 1} opens a quote (") that it does not close') from None
