"""Write sheets into an xlsx workbook. Text stays text, and no cell is a formula."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

FORMULA_STARTS = ("=", "+", "-", "@")

_MAX_ROWS = 1_048_576
_MAX_CHARACTERS = 32_767  # in a cell
_MEASURED_ROWS = 2000  # for the columns' widths
_LEAST_WIDTH = 9  # of a column, in characters
_MOST_WIDTH = 50
_LEAST_PAGE_WIDTH = 90
_LINE_POINTS = 15
_MOST_LINES = 26  # that a row can be high
# What XML cannot hold, and an underscore that a spreadsheet would take for the start of an escape.
_NEEDS_ESCAPE = re.compile(r"[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[\dA-Fa-f]{4}_)")
_ACROSS = ("title", "paragraph", "warning")  # rows of one cell, as wide as the page

Look = Literal["plain", "header", "total", "title", "paragraph", "warning"]


class Row(NamedTuple):
    cells: Sequence[Any]
    look: Look = "plain"


@dataclass(frozen=True)
class Sheet:
    """`formats` has a spreadsheet's number format for each column, or None for one of text."""

    title: str
    rows: list[Row]
    formats: Sequence[str | None] = ()
    frozen: str | None = None  # the first cell that scrolls


def write_workbook(sheets: Sequence[Sheet], path: Path, opens_on: int = 0) -> None:
    from openpyxl import Workbook

    for sheet in sheets:
        _check_size(sheet)
    book = Workbook(write_only=True)
    for index, sheet in enumerate(sheets):
        page = book.create_sheet(sheet.title)
        # With two sheets selected, Excel would make each edit on both.
        page.sheet_view.tabSelected = index == opens_on
        _lay_out(page, sheet)
        _fill(page, sheet)
    book.active = opens_on
    book.save(path)


def _check_size(sheet: Sheet) -> None:
    if len(sheet.rows) > _MAX_ROWS:
        raise ValueError(
            f"a sheet holds {_MAX_ROWS:,} rows, not {len(sheet.rows):,}; write CSV instead"
        )
    for row in sheet.rows:
        for value in row.cells:
            if isinstance(value, str) and len(_escaped(value)) > _MAX_CHARACTERS:
                raise ValueError(
                    f"a cell holds {_MAX_CHARACTERS:,} characters, and {value[:20]!r}... has "
                    "more; write CSV instead"
                )


def _lay_out(page: Any, sheet: Sheet) -> None:
    """Widths, heights and the printed page, all of which must come before the first row."""
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.cell_range import CellRange, MultiCellRange

    widths = _widths(sheet)
    for column, width in enumerate(widths, start=1):
        page.column_dimensions[get_column_letter(column)].width = width
    merged = []
    for number, row in enumerate(sheet.rows, start=1):
        if row.look in _ACROSS:
            merged.append(CellRange(None, 1, number, len(widths), number))
            # A spreadsheet fits no row to a merged cell.
            lines = min(math.ceil(len(row.cells[0]) / sum(widths)), _MOST_LINES)
            page.row_dimensions[number].height = _LINE_POINTS * (lines + (row.look == "title"))
        elif row.look == "header" and page.print_title_rows is None:
            page.print_title_rows = f"{number}:{number}"
    if len(widths) > 1:
        page.merged_cells = MultiCellRange(merged)
    page.freeze_panes = sheet.frozen
    if sheet.formats:
        page.sheet_properties.pageSetUpPr.fitToPage = True
        page.page_setup.fitToHeight = 0


def _widths(sheet: Sheet) -> list[float]:
    rows = [row for row in sheet.rows if row.look not in _ACROSS]
    measured = rows[:_MEASURED_ROWS] + [row for row in rows if row.look == "total"]
    widths: list[float] = [_LEAST_WIDTH] * max((len(row.cells) for row in measured), default=1)
    for row in measured:
        for column, value in enumerate(row.cells):
            if isinstance(value, str):
                widths[column] = max(widths[column], len(value))
            elif value is not None and sheet.formats:
                widths[column] = max(widths[column], len(f"{value:,.3f}"))
    widths = [min(width, _MOST_WIDTH) + 3 for width in widths]
    if len(rows) < len(sheet.rows):  # paragraphs need room
        stretch = max(_LEAST_PAGE_WIDTH / sum(widths), 1)
        return [width * stretch for width in widths]
    return widths


def _fill(page: Any, sheet: Sheet) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Border, Font, PatternFill, Side

    def font(size: int = 11, **style: Any) -> Font:
        return Font(name="Calibri", size=size, **style)

    wrapped = Alignment(wrap_text=True, vertical="top")
    left = Alignment(horizontal="left", indent=1)
    right = Alignment(horizontal="right")
    looks: dict[str, dict[str, Any]] = {
        "plain": {},
        "header": {"font": font(bold=True), "fill": PatternFill("solid", fgColor="DDE5EE")},
        "total": {"font": font(bold=True), "border": Border(top=Side("thin"))},
        "title": {"font": font(14, bold=True), "alignment": Alignment(vertical="center")},
        "paragraph": {"alignment": wrapped},
        "warning": {"font": font(color="B3400B"), "alignment": wrapped},
    }

    @cache
    def styled(column: int, look: Look, is_text: bool, is_like_formula: bool) -> Any:
        """Styling takes longer than writing, so one cell of each kind is used over and over."""
        made = WriteOnlyCell(page)
        made.quotePrefix = is_like_formula  # so that it stays text when the cell is edited
        if sheet.formats and look not in _ACROSS:
            number_format = sheet.formats[column]
            if not is_text:
                made.number_format = number_format or "General"
            elif number_format or column:
                made.alignment = right if number_format else left
        for name, style in looks[look].items():
            setattr(made, name, style)
        return made

    def cell(value: Any, column: int, look: Look) -> Any:
        if isinstance(value, str):
            made = styled(column, look, True, value.startswith(FORMULA_STARTS))
            made.value = _escaped(value)
            made.data_type = "s"
            return made
        if look == "plain" and (value is None or not sheet.formats):
            return value
        made = styled(column, look, False, False)
        made.value = value
        return made

    for row in sheet.rows:
        page.append([cell(value, column, row.look) for column, value in enumerate(row.cells)])


def _escaped(text: str) -> str:
    return _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
