"""Write a table for a spreadsheet: whole or not at all, never over its source, text as text."""

import csv
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from regret._files import check_destination, is_stream, replacing
from regret.tables.sheets import FORMULA_STARTS, Row, Sheet, write_workbook

if TYPE_CHECKING:
    import pandas as pd

FORMATS = (".csv", ".tsv", ".xlsx", ".parquet")


def check_output(
    path: str | os.PathLike[str], source: Any, formats: Sequence[str] = FORMATS
) -> Path:
    """Refuse a path that cannot be written, has none of the `formats`, or is the file `source`."""
    target = check_destination(path)
    if source is not None and target.exists() and Path(source).exists() and target.samefile(source):
        raise ValueError(f"cannot write {target}: it is the input file")
    is_csv = ".csv" in formats and not target.suffix and is_stream(target)  # as /dev/stdout
    if target.suffix.lower() not in formats and not is_csv:
        raise ValueError(f"cannot write {target}: its name must end in {', '.join(formats)}")
    return target


def write_table(
    table: "pd.DataFrame",
    path: str | os.PathLike[str],
    notes: Sequence[str],
    source: Any,
    front: Callable[[], Sheet] | None = None,
) -> None:
    """Only a workbook has room for the `notes`, and for a `front` sheet on which it opens.

    The table is the first sheet all the same, since that is the one that programs read.
    """
    suffix = check_output(path, source).suffix.lower()
    with replacing(path) as draft:
        if suffix == ".parquet":
            table.to_parquet(draft, index=False)
            return
        rows = [list(table), *cells_of(table)]
        if suffix != ".xlsx":
            texts = [place for place, dtype in enumerate(table.dtypes) if dtype.kind not in "biuf"]
            _write_text(rows, texts, draft, "\t" if suffix == ".tsv" else ",")
            return
        sheets = [
            Sheet("results", [Row(rows[0], "header"), *map(Row, rows[1:])], frozen="B2"),
            Sheet("notes", [Row([note], "paragraph") for note in notes]),
            *([front()] if front else []),
        ]
        write_workbook(sheets, draft, opens_on=len(sheets) - 1 if front else 0)


def write_sheet(sheet: Sheet, path: str | os.PathLike[str], source: Any) -> None:
    """A workbook of that one sheet."""
    with replacing(check_output(path, source, (".xlsx",))) as draft:
        write_workbook([sheet], draft)


def cells_of(table: "pd.DataFrame") -> list[list[Any]]:
    """Its rows as plain Python values, with None for what is missing."""
    cells = table.to_numpy(object, copy=True)
    cells[table.isna().to_numpy(bool)] = None
    return cells.tolist()


def _write_text(rows: list[list[Any]], text_columns: list[int], path: Path, delimiter: str) -> None:
    """The first of the `rows` is the header. Text that looks like a formula is changed in place."""
    plain = True
    for number, row in enumerate(rows):
        for column in text_columns if number else range(len(row)):
            if isinstance(cell := row[column], str):
                plain &= cell.isascii()
                if cell.startswith(FORMULA_STARTS):
                    row[column] = f"'{cell}"
    # Excel needs the byte-order mark to read accents; other programs are happier without.
    with path.open("w", newline="", encoding="utf-8" if plain else "utf-8-sig") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)
