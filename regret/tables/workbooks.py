"""The cells of an xlsx workbook."""

import io
import warnings
from contextlib import closing
from typing import Any

from openpyxl import load_workbook

from regret.tables.table import Table, as_text, check_size, from_rows, is_number


def read_workbook(data: bytes, sheet: str | None) -> Table:
    sheets = _sheets(data, sheet, results=False)
    tables = [name for name, rows in sheets.items() if _has_numbers(rows)] or list(sheets)[:1]
    if len(tables) != 1:
        raise ValueError(f"choose a sheet with --sheet: {', '.join(map(repr, tables))}")
    (name,) = tables
    rows = sheets[name]
    if any(isinstance(cell, str) and cell.startswith("=") for row in rows for cell in row):
        # A formula stands for its saved result. With none saved it stays text, not a blank.
        results = _sheets(data, name, results=True)[name]
        computed = any(
            cell != result and result is not None
            for pair in zip(rows, results, strict=True)
            for cell, result in zip(*pair, strict=True)
        )
        rows = results if computed else rows
    typed = {as_text(cell) for row in rows for cell in row if is_number(cell)}
    table, _ = from_rows(([as_text(cell) for cell in row] for row in rows), typed)
    return (
        table.noting(f"Read the sheet {name!r}; --sheet picks another.")
        if len(sheets) > 1
        else table
    )


def _has_numbers(rows: list[Any]) -> bool:
    return sum(any(map(is_number, row)) for row in rows[:100]) > 1


def _sheets(data: bytes, wanted: str | None, results: bool) -> dict[str, list[Any]]:
    """The rows of the sheet `wanted`, or of each visible one."""
    found: dict[str, list[Any]] = {}
    cells = 0
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=results)
            with closing(book):
                for page in book.worksheets:
                    named = page.title.strip().casefold() == str(wanted).strip().casefold()
                    if named or (wanted is None and page.sheet_state == "visible"):
                        page.reset_dimensions()  # some programs write a wrong size
                        rows = found[page.title] = []
                        for row in page.iter_rows(values_only=True):
                            check_size(cells := cells + len(row))
                            rows.append(row)
    except Exception as error:  # a damaged archive fails in many ways
        raise ValueError(f"this cannot be read as an xlsx workbook ({error})") from None
    if not found:
        raise ValueError(f"--sheet {wanted} is not one of {', '.join(map(repr, book.sheetnames))}")
    return found
