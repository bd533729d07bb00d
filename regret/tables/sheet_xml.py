"""What an xlsx sheet's XML says and calamine does not: its formulas, its errors and its size.

Calamine gives a blank both for an error and for a formula without a saved result. It also lays
out every cell up to the furthest, and a failed allocation ends the process, so the size must be
known first. Few rows hold anything of interest: splitting the text at the tags finds them many
times faster than an XML parser would.
"""

import html
import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from functools import lru_cache
from xml.etree import ElementTree

from openpyxl.utils import column_index_from_string, range_boundaries

from regret.tables.table import check_size

Place = tuple[int, int]  # row and column, from 0

_ROW_NUMBER = re.compile(rb"[^>]*?\sr=[\"'](\d+)")
_COLUMN_LETTERS = re.compile(rb"[^>]*?\sr=[\"']([A-Za-z]+)")
_CELL_TYPE = re.compile(rb"[^>]*?\st=[\"'](e|str)[\"']")
_RANGE = re.compile(rb"\sref=[\"']([\w:]+)")
_FILLS_RANGE = re.compile(rb"\st=[\"'](array|dataTable)")


@dataclass
class Markup:
    """The cells of one sheet that are more than their values."""

    height: int = 0
    width: int = 0
    formulas: dict[Place, str] = field(default_factory=dict)
    errors: dict[Place, str] = field(default_factory=dict)
    text_results: set[Place] = field(default_factory=set)  # saved even if the text is empty


class Package:
    """The parts of an xlsx file."""

    def __init__(self, data: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        self._names = {_normal(name): name for name in self._archive.namelist()}
        self._book = next((name for name in self._names if name.endswith("workbook.xml")), None)

    @property
    def is_xlsx(self) -> bool:
        return self._book is not None

    @property
    def never_calculated(self) -> bool:
        """A library that cannot calculate asks the spreadsheet to, which then drops the request."""
        return re.search(rb'fullCalcOnLoad="(1|true)"', self._read(self._book or "")) is not None

    def markup(self, sheet: str) -> Markup:
        folder, name = posixpath.split(self._book or "")
        book = ElementTree.fromstring(self._read(self._book or ""))
        entry = next(entry for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet)
        wanted = next(value for key, value in entry.items() if key.endswith("}id"))
        links = ElementTree.fromstring(self._read(posixpath.join(folder, "_rels", f"{name}.rels")))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == wanted)
        beside_book = _normal(posixpath.join(folder, target))
        return _scan(self._read(beside_book if beside_book in self._names else target))

    def _read(self, name: str) -> bytes:
        return self._archive.read(self._names[_normal(name)])


def _normal(name: str) -> str:
    return posixpath.normpath(name.replace("\\", "/")).lstrip("/").casefold()


def _scan(xml: bytes) -> Markup:
    markup = Markup()
    opening = re.search(rb"<(\w+:|)sheetData\b", xml)
    if opening is None:
        return markup
    prefix = opening[1]
    body = xml[opening.end() : xml.rfind(b"</%bsheetData" % prefix)]
    if prefix:
        body = body.replace(b"<" + prefix, b"<").replace(b"</" + prefix, b"</")
    signs = [sign for sign in (b"<f", b'"e"', b"'e'", b'"str"', b"'str'") if sign in body]
    number = 0
    for row in body.split(b"<row")[1:]:
        written = _ROW_NUMBER.match(row)
        number = int(written[1]) if written else number + 1
        last_value = max(row.rfind(b"</v>"), row.rfind(b"</is>"))
        if last_value >= 0:
            before, _, cell = row[:last_value].rpartition(b"<c")
            markup.height = max(markup.height, number)
            markup.width = max(markup.width, _column(cell, before.count(b"<c")) + 1)
        if signs and any(sign in row for sign in signs):
            for position, cell in enumerate(row.split(b"<c")[1:]):
                if any(sign in cell for sign in signs):
                    _mark(markup, (number - 1, _column(cell, position)), cell)
    return markup


def _column(cell: bytes, position: int) -> int:
    """A cell that does not name its column is known by its `position` in the row."""
    written = _COLUMN_LETTERS.match(cell)
    return _column_of(written[1]) if written else position


@lru_cache(maxsize=2**14)
def _column_of(letters: bytes) -> int:
    return column_index_from_string(letters.decode()) - 1


def _mark(markup: Markup, place: Place, cell: bytes) -> None:
    kind = _CELL_TYPE.match(cell)
    if kind and kind[1] == b"str":
        markup.text_results.add(place)
    elif kind and (error := re.search(rb"<v>([^<]+)", cell)):
        markup.errors[place] = error[1].decode()
    formula = re.search(rb"<f\b([^>]*)>([^<]*)", cell)
    if formula is None:
        return
    attributes, code = formula.groups()
    text = "=" + (html.unescape(code.decode()).strip() or "…")  # a filled-down one has no text
    top, left = place
    bottom = top + 1
    right = left + 1
    # An array formula or a data table is written once for its whole range.
    if _FILLS_RANGE.search(attributes) and (cells := _RANGE.search(attributes)):
        *_, last_column, last_row = range_boundaries(cells[1].decode())
        bottom = last_row or bottom
        right = last_column or right
    markup.height = max(markup.height, bottom)
    markup.width = max(markup.width, right)
    check_size(markup.height * markup.width)
    for row in range(top, bottom):
        for column in range(left, right):
            markup.formulas[row, column] = text
