"""Find the column names among titles and notes, and the rows of data below them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from regret.tables import two_rows
from regret.tables.dates import is_date
from regret.tables.numerals import MISSING, NUMBER_LIKE
from regret.tables.table import BLANK, Codes, Table, matches

_SEARCHED_ROWS = 60
_SEARCHED_COLUMNS = 40


def split_header(
    table: Table,
    lengths: Codes | None,
    header_row: int | None,
    is_known: Callable[[str], bool],
    units_row: bool = True,
) -> Table:
    """The rows of data, with the columns named. `header_row` 0 means that there are no names.

    `is_known` tells the names that the caller expects, which mark the likeliest row. With
    `units_row`, a first row of words above rows of numbers is left out.
    """
    table = _without_empty_rows(table)
    if not table.codes.size:
        raise ValueError("the file is empty")
    if header_row is None:
        start, named = _find(table, is_known)
    else:
        start = int(np.searchsorted(table.rows, header_row))
        named = header_row > 0
        if named and header_row not in table.rows:
            raise ValueError(f"--header-row {header_row} is an empty row")
    titles = table.words(table.codes[start]) if named else [""] * table.codes.shape[1]
    if header_row is None and (pair := _two_rows(table, start)):
        upper, start, titles = pair
        named = True
        rows = f"rows {table.rows[upper]} and {table.rows[start]}"
        table = table.noting(f"Took the column names from {rows}; --header-row picks one.")
    elif header_row is None:
        table = _noting_choice(table, start, named)
    if lengths is not None:
        _check_lengths(table, lengths[table.rows - 1], start)
    row = table.rows[start]
    header = table.codes[start]
    table = replace(table.keep(slice(start + named, None)), names=titles)
    if named:
        table = _without_repeats(table, header)
    if not table.codes.size:
        raise ValueError(f"there are column names in row {row}, but no data below them")
    if units_row and named and min(table.codes.shape) > 1 and _is_units(table):
        table = table.noting(f"Left out row {table.rows[0]}, which has no numbers.")
        table = table.keep(slice(1, None))
    used = np.flatnonzero((table.codes != BLANK).any(axis=0) | np.array(titles, dtype=bool))
    titles = [titles[i] or f"column {i + 1}" for i in used]
    if used.size < table.codes.shape[1]:
        table = replace(table, codes=table.codes[:, used])
    return replace(table, names=titles)


def _noting_choice(table: Table, start: int, named: bool) -> Table:
    row = table.rows[start]
    if not named:
        return table.noting(
            f"Found no column names; if row {row} holds them, give --header-row {row}."
        )
    if start:
        return table.noting(f"Took the column names from row {row}; --header-row picks another.")
    return table


def _two_rows(table: Table, start: int) -> tuple[int, int, list[str]] | None:
    """If the row `start` is one of two that hold the names: the upper, the lower, and the names."""
    for upper, lower in ((start - 1, start), (start, start + 1), (start - 2, start)):
        if upper < 0 or lower >= len(table.codes) - 1:
            continue
        rows = table.words(table.codes[upper]), table.words(table.codes[lower])
        titles = two_rows.with_years(*rows)
        if not titles and lower == upper + 1:
            titles = two_rows.with_groups(*rows)
        if titles:
            return upper, lower, titles
    return None


def _without_repeats(table: Table, header: Codes) -> Table:
    """The names come again on each page of a report, and where exports were put end to end."""
    columns = np.flatnonzero(header != BLANK)
    if columns.size < 2 or matches(table.texts.take(header[columns]), NUMBER_LIKE).all():
        return table
    # One of two columns will do, as equal texts among a log's times may have different codes.
    first, second = (table.codes[:, column] == header[column] for column in columns[:2])
    likely = np.flatnonzero(first | second)
    for column in columns:
        texts = table.texts.take(table.codes[likely, column])
        likely = likely[pc.equal(texts, table.texts[header[column]]).to_numpy(zero_copy_only=False)]
        if not likely.size:
            return table
    row = table.rows[likely[0]]
    table = table.noting(f"Left out rows that repeat the names: {likely.size:,} (row {row}).")
    return table.keep(np.delete(np.arange(len(table.codes)), likely))


def _without_empty_rows(table: Table) -> Table:
    """Also without a code fence or Excel's sep= line, which stand alone on their rows."""
    counts = (table.codes != BLANK).sum(axis=1, dtype=np.int32)
    lone = np.flatnonzero(counts == 1)
    counts[lone[matches(table.texts.take(table.codes[lone].max(axis=1)), r"```\w*|sep=.?")]] = 0
    return table if counts.all() else table.keep(counts > 0)


def _find(table: Table, is_known: Callable[[str], bool]) -> tuple[int, bool]:
    """The first row of the table proper, and whether it holds names."""
    head = table.codes[:_SEARCHED_ROWS]
    in_use = np.flatnonzero((head[len(head) // 2 :] != BLANK).any(axis=0))
    head = head[:, in_use[:_SEARCHED_COLUMNS]]
    rows = [table.words(codes) for codes in head]
    dated = np.array([[is_date(text) for text in row] for row in rows])
    numeric = matches(table.texts.take(head.ravel()), NUMBER_LIKE).reshape(head.shape)
    missing = matches(table.texts.take(head.ravel()), MISSING).reshape(head.shape)
    wordy = ~(missing | dated | numeric)
    filled = (head != BLANK).sum(axis=1)
    # Dates across a row are names too: a row a product, a column a period.
    across = dated.sum(axis=1) > np.maximum(2, filled / 2) - (dated.sum(axis=0) < 2).all()
    # Also where other columns outnumber them, if they stand side by side above numbers.
    titles = dated[:-1] & numeric[1:] & ~dated[1:] & (dated.sum(axis=0) == 1)
    across[:-1] |= (titles[:, :-2] & titles[:, 1:-1] & titles[:, 2:]).any(axis=1)
    is_data = ((dated | numeric).any(axis=1) & ~across) | missing.all(axis=1)
    if (head[0] == BLANK).tolist() == [True] + [False] * (head.shape[1] - 1) and is_data[1:3].all():
        return 0, True  # an empty corner, above a saved index

    def merit(i: int) -> tuple[float, ...]:
        known = sum(map(is_known, rows[i])) if across[i] or not dated[i].any() else 0
        full = filled[i] >= max(min(2, head.shape[1]), 0.6 * head.shape[1])
        after_gap = i > 0 and table.rows[i] > table.rows[i - 1] + 1
        return full, known, not is_data[i], filled[i], after_gap and not is_data[i], -i

    # Names cannot come after the data has begun; a title block has no long run of numbers.
    run = np.convolve(is_data & (filled >= filled.max() - 1), np.ones(8), "full")[: len(head)]
    searched = int(np.argmax(run == 8)) if (run == 8).any() else len(head)
    best = max(range(searched), key=merit)
    if not is_data[best] or merit(best)[1]:
        return best, True
    # Product codes can be names, but then a word stands above a column that holds no more words.
    start = next((i for i in range(best) if is_data[i] and merit(i)[0]), best)
    above_values = wordy[start] & (wordy[start + 1 :].sum(axis=0) < len(head) / 4)
    return start, bool(above_values.any() and not dated[start].any())


def _check_lengths(table: Table, lengths: Codes, start: int) -> None:
    """An unquoted 1,234 or 12,5 in a comma-separated file would shift the cells after it."""
    longer = np.flatnonzero(lengths[start:] > lengths[start]) + start
    spilled = (table.codes[longer, lengths[start] :] != BLANK).any(axis=1)
    if spilled.any():
        row = longer[np.argmax(spilled)]
        raise ValueError(
            f"row {table.rows[row]} has {lengths[row]} fields, but row {table.rows[start]} has "
            f"{lengths[start]}; put quotes round any value that holds {table.delimiter!r}, or "
            "give --delimiter or --header-row"
        )


def _is_units(table: Table) -> bool:
    """Whether the first row is words only, above a row with numbers."""
    first, second = (table.texts.take(codes) for codes in table.codes[:2])
    if matches(first, MISSING).all() or any(map(is_date, first.to_pylist()[:_SEARCHED_COLUMNS])):
        return False
    # 95% and $1.50 are amounts too, and a formula stands for one.
    amount = rf"=.+|([A-Z]{{0,2}}\p{{Sc}} ?)?{NUMBER_LIKE} ?[%\p{{Sc}}]?"
    return not matches(first, amount).any() and bool(matches(second, NUMBER_LIKE).any())
