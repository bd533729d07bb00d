"""Write a table for a spreadsheet: whole or not at all, never over its source, text as text."""

import csv
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from regret._files import check_destination, is_stream, replacing

if TYPE_CHECKING:
    import pandas as pd

FORMATS = (".csv", ".tsv", ".xlsx", ".parquet")
_SHEET_ROWS = 1_048_576
_CELL_CHARACTERS = 32_767
# What XML cannot hold, and an underscore that a spreadsheet would take for the start of an escape.
_NEEDS_ESCAPE = re.compile(r"[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[\dA-Fa-f]{4}_)")


def check_output(
    path: str | os.PathLike[str], source: Any, formats: Sequence[str] = FORMATS
) -> Path:
    target = check_destination(path)
    if source is not None and target.exists() and Path(source).exists() and target.samefile(source):
        raise ValueError(f"cannot write {target}: it is the input file")
    is_csv = ".csv" in formats and not target.suffix and is_stream(target)  # as /dev/stdout
    if target.suffix.lower() not in formats and not is_csv:
        raise ValueError(f"cannot write {target}: its name must end in {', '.join(formats)}")
    return target


def write_table(
    table: "pd.DataFrame", path: str | os.PathLike[str], notes: Sequence[str], source: Any
) -> None:
    """Only a workbook has room for the `notes`, on a second sheet."""
    suffix = check_output(path, source).suffix.lower()
    with replacing(path) as draft:
        if suffix == ".parquet":
            table.to_parquet(draft, index=False)
            return
        rows = [list(table), *table.astype(object).where(table.notna(), None).to_numpy().tolist()]
        if suffix == ".xlsx":
            _write_workbook(rows, notes, draft)
        else:
            _write_text(rows, draft, "\t" if suffix == ".tsv" else ",")


def _write_text(rows: list[list[Any]], path: Path, delimiter: str) -> None:
    def inert(cell: Any) -> Any:
        is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@"))
        return f"'{cell}" if is_formula else cell

    # Excel needs the byte-order mark to read accents; other programs are happier without.
    plain = all(cell.isascii() for row in rows for cell in row if isinstance(cell, str))
    with path.open("w", newline="", encoding="utf-8" if plain else "utf-8-sig") as file:
        csv.writer(file, delimiter=delimiter).writerows(
            [inert(cell) for cell in row] for row in rows
        )


def _write_workbook(rows: list[list[Any]], notes: Sequence[str], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    if len(rows) > _SHEET_ROWS:
        raise ValueError(
            f"a sheet holds {_SHEET_ROWS:,} rows, not {len(rows):,}; write CSV instead"
        )

    for line in rows:
        for value in line:
            if isinstance(value, str) and len(_escaped(value)) > _CELL_CHARACTERS:
                raise ValueError(
                    f"a cell holds {_CELL_CHARACTERS:,} characters, and {value[:20]!r}... has "
                    "more; write CSV instead"
                )

    def inert(sheet: Any, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, _escaped(value))
        cell.data_type = "s"
        if value.startswith(("=", "+", "-", "@")):
            cell.quotePrefix = True  # so that it stays text when the cell is edited
        return cell

    book = Workbook(write_only=True)
    for title, lines in (("results", rows), ("notes", [[note] for note in notes])):
        sheet = book.create_sheet(title)
        if lines is rows:
            sheet.freeze_panes = "B2"
            for index, column in enumerate(zip(*rows[:200], strict=True), start=1):
                longest = max(len(cell) for cell in column if isinstance(cell, str))
                sheet.column_dimensions[get_column_letter(index)].width = (
                    min(max(longest, 9), 50) + 2
                )
        for line in lines:
            sheet.append([inert(sheet, value) for value in line])
    book.save(path)


def _escaped(text: str) -> str:
    return _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
