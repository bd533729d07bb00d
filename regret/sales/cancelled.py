"""Lines that a status or a flag marks as cancelled, voided or refunded. They are not demand."""

from collections.abc import Iterator

import numpy as np

from regret._checks import Floats, Mask
from regret.sales.cells import Cells
from regret.sales.columns import vocabulary
from regret.sales.columns.vocabulary import CANCELLED, REFUNDED, only
from regret.tables.numerals import MISSING
from regret.tables.table import BLANK, Table, matches

_MOST_COLUMNS = 50
_ABOUT_A_LINE = "is|was|order|line|item|sale|transaction|flag|at|on|date|time|reason"


def leave_out_cancelled(cells: Cells, values: Floats, summed: bool) -> None:
    """Set their `values` to zero. `summed` says that a row is one sale among a period's many."""
    layout = cells.layout
    if layout.across:
        return
    cancelled = np.zeros(len(values), dtype=bool)
    example = ""
    for column, marked in _marks(cells, summed):
        # Where the marked lines are negative, they undo sales that are not, and must be netted.
        if 2 * (values[marked] > 0).sum() <= (values[marked] < 0).sum():
            continue
        row = int(np.argmax(marked))
        text = cells.table.text(cells.table.codes[row, column])
        example = example or f"{cells.table.place(row, column)} holds {text!r}"
        cancelled |= _with_other_lines(cells, column, marked)
        cells.read.append(column)
    if example:
        values[cancelled] = 0.0
        values[cancelled & (layout.finder.time < 0)] = np.nan  # it needs no date
        cells.notes.append(
            f"Left out cancelled and refunded lines: {cancelled.sum():,} ({example}). "
            "If they were demand, give --cancelled keep."
        )


def _marks(cells: Cells, summed: bool) -> Iterator[tuple[int, Mask]]:
    """Each column that may mark lines, with the rows that it marks."""
    layout = cells.layout
    table = cells.table
    evidence = layout.evidence
    is_status = evidence.mentioning(vocabulary.STATUS)
    is_flag = evidence.called(only(f"{CANCELLED}|refunded|returned", _ABOUT_A_LINE)) & summed
    about_refunds = evidence.mentioning(REFUNDED)
    taken = {*layout.by, *layout.demand}
    candidates = is_status | is_flag | (evidence.wordy & summed)
    for column in [i for i in layout.finder.free if candidates[i] and i not in taken][
        :_MOST_COLUMNS
    ]:
        if is_flag[column]:
            unset = rf"{MISSING}|{vocabulary.NO}|0([.,]0+)?|-|nat|not .*|0000-00-00.*"
            marked = ~_holding(table, column, unset)
            # Not a count of cancelled units, nor the date by which any order may be cancelled.
            if not (evidence.numbers[:, column] > 1).any() and marked.mean() < 0.5:
                yield column, marked
            continue
        # A refund that was declined is a sale.
        for word in (REFUNDED,) if about_refunds[column] else (CANCELLED, REFUNDED):
            if is_status[column]:
                marked = _holding(table, column, rf"(.*[^\pL])?{word}([^\pL].*)?")
                if marked.any():
                    yield column, marked & ~_holding(table, column, vocabulary.NOT_WHOLLY)
            elif evidence.share(column, word):
                yield column, _holding(table, column, word)


def _holding(table: Table, column: int, pattern: str) -> Mask:
    """The rows whose cell in `column` is `pattern`."""
    codes = table.codes[:, column]
    used = np.append(BLANK, table.distinct(codes))
    fits = np.zeros(len(table.texts), dtype=bool)
    fits[used] = matches(table.texts.take(used), pattern)
    return fits[codes]


def _with_other_lines(cells: Cells, column: int, marked: Mask) -> Mask:
    """Web shops write what concerns a whole order on its first line only."""
    codes = cells.table.codes
    filled = codes[:, column] != BLANK
    if filled.all():
        return marked
    for reference in cells.layout.finder.signs.references():
        is_first = np.append(True, np.diff(codes[:, reference]) != 0)
        if is_first.all() or filled[~is_first].any():
            continue
        # A mark on a first line may be that line's own, unless a column fills just those.
        if ((codes != BLANK) == is_first[:, None]).all(axis=0).any():
            return marked[is_first][is_first.cumsum() - 1]
    return marked
