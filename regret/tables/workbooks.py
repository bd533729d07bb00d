"""The cells of an xlsx workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from openpyxl import load_workbook
from openpyxl.utils import get_column_letter, range_boundaries

from regret._results import Progress, stage
from regret.tables.archives import SeveralTables
from regret.tables.numerals import NUMBER_LIKE
from regret.tables.table import Table, as_text, check_size, from_rows, is_number, matches

Place = tuple[int, int]  # row and column, from 0

_SAMPLED_ROWS = 100
_DAY_ZERO = datetime.time(0)  # a 0 in a cell formatted as a date
# Only what XML cannot hold: openpyxl has already turned a protected _x005F_x0041_ into _x0041_.
_ESCAPE = re.compile(r"_x(00[01][\dA-F]|005F|FFF[EF])_", re.IGNORECASE)


def read_workbook(data: bytes, sheet: str | None, progress: Progress | None = None) -> Table:
    """A formula stands for its saved result. With none, it stays text, marked `uncomputed`."""
    with _opened(data, results=False) as book:
        name, notes = _choose_sheet(book, sheet)
        rows, formulas = _cells(book[name], stage(progress, 0, 2))
    uncomputed: list[Place] = []
    if formulas:
        with _opened(data, results=True) as book:
            uncomputed = _fill_in_results(book[name], rows, formulas, stage(progress, 1, 2))
        zeros = {(i, j) for i, j in formulas if is_number(rows[i][j]) and rows[i][j] == 0}
        if _never_calculated(data):
            uncomputed += _placeholders(zeros, formulas.keys() - set(uncomputed))
            notes += _doubt(zeros.difference(uncomputed))
        elif len(zeros) == len(formulas):  # LibreOffice may save the placeholders as they were
            notes += _doubt(zeros)
        for row, column in uncomputed:
            rows[row][column] = formulas[row, column]
    typed = {as_text(cell) for row in rows for cell in row if is_number(cell)}
    table, _ = from_rows(([_text(cell) for cell in row] for row in rows), typed)
    codes = np.unique(np.array([table.codes[place] for place in uncomputed], np.int32))
    return replace(table, notes=notes, uncomputed=codes)


@contextmanager
def _opened(data: bytes, results: bool) -> Iterator[Any]:
    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        with _reporting_damage():
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=results)
        with closing(book):
            yield book


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a damaged archive fails in many ways
        raise ValueError(f"this cannot be read as an xlsx workbook ({error})") from None


def _rows(page: Any, progress: Progress | None = None) -> Iterator[Any]:
    height = page.max_row or 0
    page.reset_dimensions()  # some programs write a wrong size
    with _reporting_damage():
        for i, row in enumerate(page.iter_rows()):
            if progress and i % 1000 == 0 and i < height:
                progress(i, height)
            yield row


def _choose_sheet(book: Any, wanted: str | None) -> tuple[str, tuple[str, ...]]:
    if wanted is not None:
        for page in book.worksheets:
            if page.title.strip().casefold() == str(wanted).strip().casefold():
                return page.title, ()
        raise ValueError(f"--sheet {wanted} is not one of {', '.join(map(repr, book.sheetnames))}")
    pages = [page for page in book.worksheets if page.sheet_state == "visible"]
    if not pages:
        raise ValueError(f"choose a sheet with --sheet: {', '.join(map(repr, book.sheetnames))}")
    if len(pages) == 1:
        return pages[0].title, ()
    tables = [page.title for page in pages if _has_numbers(page)] or [pages[0].title]
    if len(tables) > 1:
        raise SeveralTables(f"choose a sheet with --sheet: {', '.join(map(repr, tables))}", tables)
    return tables[0], (f"Read the sheet {tables[0]!r}; --sheet picks another.",)


def _has_numbers(page: Any) -> bool:
    """Whether two of the first rows hold a number, even as text or as a formula."""
    filled = numeric = 0
    for row in _rows(copy(page)):
        texts = [_text(cell.value) for cell in row if cell.value is not None]
        filled += bool(texts)
        numeric += any(cell.data_type == "f" for cell in row) or bool(
            texts and matches(pa.array(texts), NUMBER_LIKE).any()
        )
        if numeric > 1 or filled == _SAMPLED_ROWS:
            break
    return numeric > 1


def _cells(page: Any, progress: Progress | None) -> tuple[list[list[Any]], dict[Place, str]]:
    """The rows of values, and the formula behind each cell that has one."""
    rows: list[list[Any]] = []
    formulas, ranges, count = {}, [], 0
    for i, row in enumerate(_rows(page, progress)):
        check_size(count := count + len(row))
        rows.append([cell.value for cell in row])
        for j, cell in enumerate(row):
            if cell.data_type != "f":
                continue
            if isinstance(cell.value, str):
                formulas[i, j] = cell.value
            else:  # an array formula or a data table, written once for its whole range
                ranges.append((cell.value.ref, getattr(cell.value, "text", None) or "=TABLE()"))
    for cells, formula in ranges:
        left, top, right, bottom = range_boundaries(cells)
        for i in range(top - 1, min(bottom or len(rows), len(rows))):
            check_size(count := count + max(0, right - len(rows[i])))
            rows[i] += [None] * (right - len(rows[i]))
            formulas.update({(i, j): formula for j in range(left - 1, right)})
    return rows, formulas


def _fill_in_results(
    page: Any, rows: list[list[Any]], formulas: dict[Place, str], progress: Progress | None
) -> list[Place]:
    """Put the saved results in `rows`, and return the formulas that have none."""
    computed = set()
    for i, row in enumerate(_rows(page, progress)):
        for j, cell in enumerate(row):
            # A formula that gives "" is saved as a text without a value.
            if (i, j) in formulas and (cell.value is not None or cell.data_type == "str"):
                rows[i][j] = 0 if cell.value == _DAY_ZERO else cell.value
                computed.add((i, j))
    return [place for place in formulas if place not in computed]


def _never_calculated(data: bytes) -> bool:
    """A library that cannot calculate asks the spreadsheet to, which then drops the request."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        return any(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name)) for name in parts)


def _placeholders(zeros: set[Place], saved: set[Place]) -> list[Place]:
    """XlsxWriter saves 0 where it is given no result.

    These are the zeros of a column that has no other result, or whose only zeros are a run at
    its end.
    """
    last_real = {column: row for row, column in sorted(saved - zeros)}
    real = {column for row, column in zeros if row < last_real.get(column, 0)}
    counts = Counter(column for _, column in zeros)
    real |= {column for column in last_real if counts[column] < 3}
    return [place for place in zeros if place[1] not in real]


def _doubt(zeros: set[Place]) -> tuple[str, ...]:
    if not zeros:
        return ()
    row, column = min(zeros)
    return (
        f"Formulas whose saved 0 may be a placeholder: {len(zeros):,} (first in "
        f"{get_column_letter(column + 1)}{row + 1}). If so, recalculate the workbook and save it.",
    )


def _text(value: Any) -> str:
    if isinstance(value, str) and "_x" in value:
        return _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), value)
    return as_text(value)
