"""The one place where files are read: text, workbooks or Parquet, told apart by their content."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from regret._checks import Floats
from regret._results import Progress
from regret.tables import names
from regret.tables.archives import check_bytes, unpack
from regret.tables.frames import as_pandas
from regret.tables.header import split_header
from regret.tables.numerals import NUMBER_LIKE, read_numbers
from regret.tables.table import BLANK, Table, check_size, from_frame, matches
from regret.tables.text_files import read_text

_HEADINGS = {
    "dissimilarity": "dissimilarity dissimilarities d distance distances zeta",
    "weight": "weight weights w",
}


def read_table(
    path: str | os.PathLike[str],
    is_known: Callable[[str], bool],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    units_row: bool = True,
    progress: Progress | None = None,
) -> Table:
    """`is_known` tells the column names that the caller expects."""
    try:
        check_bytes(Path(path).stat().st_size, "the file is")
        data = Path(path).read_bytes()
    except OSError as error:
        raise ValueError(f"cannot be read ({error.strerror})") from None
    data, sheet, notes = unpack(data, sheet)
    if data.startswith(b"PAR1") and b"\0" in data[:200]:
        table = _read_parquet(data)
        return replace(table, notes=notes + table.notes)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from regret.tables.workbooks import read_workbook

        table = read_workbook(data, sheet, progress)
        lengths = None
    else:
        table, lengths = read_text(data, encoding, delimiter, progress)
    del data
    table = replace(table, notes=notes + table.notes)
    return split_header(table, lengths, header_row, is_known, units_row)


@contextmanager
def naming(path: object) -> Iterator[None]:
    """Put the file's name before any complaint about its content."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_column(path: str | os.PathLike[str], name: str) -> Floats:
    """One `name` a sample, down a column or along one row, with or without a header."""
    with naming(path):
        table = read_table(path, lambda title: names.rank(title, _HEADINGS[name]) is not None)
        columns = _value_columns(table, name)
        cells = table.codes[:, columns]
        # These are not written in thousands, so either mark is a decimal mark.
        points = matches(table.texts.take(cells.ravel()), r"\d*\.\d+(e.*)?").any()
        d = read_numbers(table, columns, "." if points else ",")[0][cells]
        if not (d >= 0).all():
            row, column = np.argwhere(~(d >= 0))[0]
            table.check_computed(columns)
            found = (
                repr(table.text(cells[row, column])) if cells[row, column] != BLANK else "nothing"
            )
            raise ValueError(
                f"{table.place(row, columns[column])} holds {found}, but a {name} is a "
                "number that is not negative"
            )
        return d.ravel()


def _value_columns(table: Table, name: str) -> list[int]:
    everything = list(range(len(table.names)))
    named = [i for i in everything if names.mentions(table.names[i], _HEADINGS[name])]
    if len(named) == 1 or len(everything) == 1:
        return named or everything
    if len(table.codes) == 1:
        return everything
    numeric = matches(table.texts, NUMBER_LIKE)[table.codes].sum(axis=0)
    counters = ([str(i + first) for i in range(len(table.codes))] for first in (0, 1))
    row_numbers = list(counters)
    found = [
        i for i in everything if numeric[i] and table.words(table.codes[:, i]) not in row_numbers
    ]
    if len(found) != 1:
        raise ValueError(f"call one of the columns {names.listed(table.names)} {name!r}")
    return found


def _read_parquet(data: bytes) -> Table:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        stored = parquet.ParquetFile(pa.BufferReader(data))
        check_size(stored.metadata.num_rows * stored.metadata.num_columns)
        frame = as_pandas(stored.read())
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"this cannot be read as a Parquet file ({error})") from None
    return replace(from_frame(frame), rows=np.arange(1, len(frame) + 1))
