"""The cells of a workbook: xlsx, xls, xlsb or ods."""

import datetime
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
from openpyxl.utils import get_column_letter
from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from regret._results import Progress
from regret.tables.archives import SeveralTables
from regret.tables.numerals import NUMBER_LIKE
from regret.tables.sheet_xml import Markup, Package, Place
from regret.tables.table import Table, as_text, from_rows, is_number, matches

MAX_SHEET_CELLS = 100_000_000  # from A1 to the last row and column in use

_SAMPLED_ROWS = 100
_DAY_ZERO = datetime.time(0)  # a 0 in a cell formatted as a date
_ESCAPE = re.compile(r"_x(FFF[EF])_", re.IGNORECASE)  # calamine decodes the others

Rows = list[list[Any]]


@dataclass(frozen=True)
class _Sheet:
    name: str
    values: Any  # calamine's; None if the sheet is too large to lay out
    markup: Markup


def read_workbook(data: bytes, sheet: str | None, progress: Progress | None = None) -> Table:
    """A formula stands for its saved result. With none, it stays text, marked `uncomputed`."""
    with _reporting_damage():
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        package = Package(data) if data.startswith(b"PK") else None
    if package and not package.is_xlsx:
        package = None
    page, notes = _choose_sheet(book, package, sheet)
    rows = _rows(page)
    uncomputed: list[Place] = []
    if package and page.markup.formulas:
        uncomputed, unsure = _without_results(rows, page.markup, package.never_calculated)
        notes += _placeholder_note(unsure)
        for row, column in uncomputed:
            rows[row][column] = page.markup.formulas[row, column]
    table = _as_table(rows, progress)
    codes = np.unique(np.array([table.codes[place] for place in uncomputed], np.int32))
    return replace(table, notes=notes, uncomputed=codes, errors_are_blank=package is None)


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except PasswordError:
        raise ValueError("this workbook has a password; save it without one") from None
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # damage fails in many ways, and a Rust panic is no Exception
        raise ValueError(
            f"this cannot be read as an xlsx, xls, xlsb or ods workbook ({error})"
        ) from None


def _choose_sheet(
    book: Any, package: Package | None, wanted: str | None
) -> tuple[_Sheet, tuple[str, ...]]:
    """The sheet that is `wanted`, or else the only one with numbers; and a note on the choice."""
    entries = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
    if not entries:
        raise ValueError("the workbook has no sheet of cells")
    every = ", ".join(repr(entry.name) for entry in entries)
    if wanted is not None:
        for entry in entries:
            if entry.name.strip().casefold() == str(wanted).strip().casefold():
                return _load(book, package, entry.name), ()
        raise ValueError(f"--sheet {wanted} is not one of {every}")
    visible = [entry.name for entry in entries if entry.visible == SheetVisibleEnum.Visible]
    if not visible:
        raise ValueError(f"choose a sheet with --sheet: {every}")
    if len(visible) == 1:
        return _load(book, package, visible[0]), ()
    chosen = None
    tables = []
    for name in visible:
        page = _load(book, package, name)
        if _has_numbers(page):
            chosen = page
            tables.append(name)
    if len(tables) > 1:
        raise SeveralTables(f"choose a sheet with --sheet: {', '.join(map(repr, tables))}", tables)
    chosen = chosen or _load(book, package, visible[0])
    return chosen, (f"Read the sheet {chosen.name!r}; --sheet picks another.",)


def _load(book: Any, package: Package | None, name: str) -> _Sheet:
    with _reporting_damage():
        markup = package.markup(name) if package else Markup()
        fits = markup.height * markup.width <= MAX_SHEET_CELLS
        return _Sheet(name, book.get_sheet_by_name(name) if fits else None, markup)


def _has_numbers(page: _Sheet) -> bool:
    """Whether two of the first rows hold a number, even as text or as a formula."""
    if page.values is None:
        return True
    numeric = {row for row, _ in page.markup.formulas}
    if page.values.start is not None:
        rows = enumerate(page.values.iter_rows())
        filled = ((i, row) for i, row in rows if any(cell != "" for cell in row))
        for i, row in islice(filled, _SAMPLED_ROWS):
            if matches(pa.array(map(as_text, row)), NUMBER_LIKE).any():
                numeric.add(i)
    return len(numeric) > 1


def _rows(page: _Sheet) -> Rows:
    """All values from A1 on, with errors spelled as a spreadsheet shows them."""
    markup = page.markup
    if page.values is None:
        raise ValueError(
            f"the sheet {page.name!r} reaches to row {markup.height:,} and column "
            f"{get_column_letter(markup.width)}, which is more than {MAX_SHEET_CELLS:,} cells; "
            "delete any stray cells, or save it as CSV"
        )
    with _reporting_damage():
        rows = page.values.to_python(skip_empty_area=False)
    rows += [[] for _ in range(markup.height - len(rows))]
    for row in rows:
        row += [""] * (markup.width - len(row))
    for (i, j), error in markup.errors.items():
        rows[i][j] = error
    for i, j in markup.formulas:
        if rows[i][j] == _DAY_ZERO:
            rows[i][j] = 0
    return rows


def _as_table(rows: Rows, progress: Progress | None) -> Table:
    numbers: set[str] = set()

    @lru_cache(maxsize=2**16, typed=True)
    def text(value: Any) -> str:
        if isinstance(value, str):
            return _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), value)
        spelled = as_text(value)
        if is_number(value):
            numbers.add(spelled)
        return spelled

    def texts() -> Iterator[list[str]]:
        for i, row in enumerate(rows):
            if progress and i % 10_000 == 0:
                progress(i, len(rows))
            yield list(map(text, row))

    return from_rows(texts(), typed=numbers)[0]


def _without_results(
    rows: Rows, markup: Markup, never_calculated: bool
) -> tuple[list[Place], set[Place]]:
    """The formulas that have no real result; and those whose 0 may or may not be real."""
    formulas = markup.formulas.keys()
    empty = {(i, j) for i, j in formulas if rows[i][j] == ""} - markup.text_results
    zeros = {(i, j) for i, j in formulas if rows[i][j] == 0 and is_number(rows[i][j])}
    if never_calculated:
        placeholders = _placeholders(zeros, formulas - empty)
        return [*empty, *placeholders], zeros.difference(placeholders)
    # LibreOffice may save the placeholders as they were.
    return list(empty), zeros if len(zeros) == len(formulas) else set()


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


def _placeholder_note(zeros: set[Place]) -> tuple[str, ...]:
    if not zeros:
        return ()
    row, column = min(zeros)
    return (
        f"Formulas whose saved 0 may be a placeholder: {len(zeros):,} (first in "
        f"{get_column_letter(column + 1)}{row + 1}). If so, recalculate the workbook and save it.",
    )
