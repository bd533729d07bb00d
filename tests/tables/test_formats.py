"""Packed files, workbooks and typed columns give the cells of the plain file."""

import bz2
import datetime
import gzip
import io
import lzma
import re
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from openpyxl.worksheet.formula import ArrayFormula
from pyarrow import parquet

from regret.sales.loading import Reading, load_sales
from regret.tables import archives
from regret.tables.reading import read_table
from regret.tables.table import as_text, from_frame
from regret.tables.writing import write_table

UNITS = [114, 105, 0, 90, 92, 81]
DAYS = [f"2024-01-0{day + 1}" for day in range(len(UNITS))]
CELLS = [[day, str(units)] for day, units in zip(DAYS, UNITS, strict=True)]
PLAIN = "".join(f"{a},{b}\n" for a, b in [("date", "bread"), *CELLS]).encode()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "file").write_bytes(content)
        return read_table(tmp_path / "file", "date".__eq__, **options)

    return read


def cells(table):
    return [table.words(row) for row in table.codes]


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def tarred(content):
    packed, member = io.BytesIO(), tarfile.TarInfo("export/sales.csv")
    member.size = len(content)
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def workbook(sheets, results=(), calculated=False):
    """`results` are saved with the formulas, in turn; None saves none."""
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    book.calculation.fullCalcOnLoad = not calculated
    for title, column in sheets.items():
        page = book.create_sheet(title)
        for row in [("date", "bread"), *zip(DAYS, column, strict=True)]:
            page.append(row)
    book.save(saved)
    results = iter(results)

    def with_result(found):
        result = next(results, None)
        kind = ' t="str"' if isinstance(result, str) else ""
        return found[0] if result is None else f"{found[1]}{kind}>{found[2]}<v>{result}</v>"

    with zipfile.ZipFile(saved) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    formula = r'(<c r="\w+")>(<f[^<]*</f>)(<v ?/>|<v></v>)'
    return zipped({name: re.sub(formula, with_result, text) for name, text in parts.items()})


PACKERS = {
    "gz": gzip.compress,
    "gz in two parts": lambda data: gzip.compress(data[:30]) + gzip.compress(data[30:]),
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: pa.compress(data, "zstd", asbytes=True),
    "lz4": lambda data: pa.compress(data, "lz4", asbytes=True),
    "tar.gz": tarred,
    "zip": lambda data: zipped({"sales.txt": data}),
    "zip from a Mac": lambda data: zipped(
        {"a/": "", "a/sales.csv": data, "__MACOSX/a/._sales.csv": "x", "a/README.txt": "Hello"}
    ),
}
FORMULAS = [f"={units}+0" for units in UNITS]


@pytest.mark.parametrize("name", PACKERS)
def test_a_packed_file_reads_like_the_plain_one(read, name):
    pack = PACKERS[name]
    assert cells(read(pack(PLAIN))) == CELLS
    assert cells(read(pack(workbook({"a": [1] * 6, "b": UNITS})), sheet="b")) == CELLS
    with pytest.raises(ValueError, match="damaged or cut short"):
        read(pack(PLAIN * 50)[:-25])


@pytest.mark.parametrize("name", PACKERS)
def test_what_a_file_unpacks_to_is_limited(read, monkeypatch, name):
    monkeypatch.setattr(archives, "MAX_BYTES", 20_000)
    with pytest.raises(ValueError, match="unpacks to a size above the limit"):
        read(PACKERS[name](PLAIN * 300))


def test_what_a_workbook_unpacks_to_is_limited(read, monkeypatch):
    book = workbook({"a": UNITS})
    monkeypatch.setattr(archives, "MAX_BYTES", len(book))
    with pytest.raises(ValueError, match="workbook unpacks"):
        read(book)


def test_an_archive_of_several_tables_needs_a_choice(read):
    packed = zipped({"plan.csv": b"date,bread\n2024-01-01,1\n", "2024/Sales.csv": PLAIN})
    with pytest.raises(ValueError, match=r"--sheet: 'plan\.csv', '2024/Sales\.csv'"):
        read(packed)
    for choice in ("2024/Sales.csv", "sales.csv", "sales"):
        assert cells(read(packed, sheet=choice)) == CELLS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({}), "holds no table"),
        (zipped({"mimetype": "", "content.xml": ""}), "cannot be read as an xlsx, xls"),
        (b"7z\xbc\xaf\x27\x1c", "unpack it first"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(PLAIN)))), "times over"),
    ],
    ids=["empty", "ods", "7z", "nested"],
)
def test_an_archive_that_cannot_be_read_says_why(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_formula_stands_for_its_saved_result(read):
    table = read(workbook({"a": FORMULAS}, UNITS, calculated=True))
    assert cells(table) == CELLS and not table.notes and not table.uncomputed.size
    table = read(workbook({"a": FORMULAS}, [*UNITS[:5], ""]))
    assert cells(table) == [*CELLS[:5], [DAYS[5], ""]] and not table.uncomputed.size
    assert "may be a placeholder: 1 (first in B4)" in table.notes[0]


def test_an_array_formula_stands_for_its_saved_results(read):
    array = ArrayFormula("B2:B7", "=Z2:Z7")
    assert cells(read(workbook({"a": [array, *UNITS[1:]]}, UNITS[:1]))) == CELLS
    for rest, results in (([0] * 5, [0]), ([None] * 5, [])):
        assert [row[1] for row in cells(read(workbook({"a": [array, *rest]}, results)))] == [
            "=Z2:Z7"
        ] * 6


@pytest.mark.parametrize(
    ("results", "row"), [([], 2), ([0] * 6, 2), (UNITS[:4], 6), ([114, 105, 7, 0, 0, 0], 5)]
)
def test_a_formula_without_a_real_result_is_named(read, results, row):
    table = read(workbook({"a": FORMULAS}, results))
    table.check_computed([0])
    with pytest.raises(ValueError, match=f"row {row}, column 'bread' holds '=.*save it"):
        table.check_computed([0, 1])


def test_only_a_formula_that_is_needed_must_have_a_result(tmp_path):
    def load(content, **options):
        (tmp_path / "a.xlsx").write_bytes(content)
        return load_sales(tmp_path / "a.xlsx", Reading(**options))

    for results, row in (([], 2), ([0] * 6, 2), (UNITS[:4], 6)):
        with pytest.raises(ValueError, match=f"row {row}, column 'bread'.*save it"):
            load(workbook({"a": FORMULAS}, results), non_numeric="zero")
    frame = pd.DataFrame(
        {"date": DAYS, "sku": "a", "units": UNITS, "revenue": FORMULAS}, dtype=object
    )
    frame.loc[6] = "Total", None, "=SUM(C2:C7)", None
    frame.to_excel(saved := io.BytesIO(), index=False, engine="openpyxl")
    assert load(saved.getvalue()).demand.tolist() == [UNITS]


def test_zeros_that_a_spreadsheet_calculated_are_zeros(read):
    table = read(workbook({"a": FORMULAS}, [0] * 6, calculated=True))
    assert [row[1] for row in cells(table)] == ["0"] * 6


@pytest.mark.parametrize("column", [FORMULAS, list(map(str, UNITS))])
def test_a_sheet_of_formulas_or_of_numbers_as_text_is_not_passed_over(read, column):
    book = workbook({"sales": column, "last year": [11] * 6, "notes": ["none"] * 6}, UNITS)
    with pytest.raises(ValueError, match=r"--sheet: 'sales', 'last year'$"):
        read(book)
    assert cells(read(book, sheet="sales")) == CELLS


def edited(content, *changes):
    """A workbook with each (pattern, replacement) applied to all of its XML."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for pattern, replacement in changes:
        assert any(re.search(pattern, text) for text in parts.values())
        parts = {name: re.sub(pattern, replacement, text) for name, text in parts.items()}
    return zipped(parts)


OPEN_XML, STRICT = "http://schemas.openxmlformats.org/", "http://purl.oclc.org/ooxml/"
DIALECTS = {
    "plain": [],
    "strict": [(rf"{OPEN_XML}(spreadsheetml|officeDocument)/2006", rf"{STRICT}\1")],
    "an empty fill": [(r"<fill>.*?</fill>", "<fill/>")],
    "cells without addresses": [(r'(<c|<row) r="\w+"', r"\1")],
    "prefixed tags": [
        (r"<(/?)(worksheet|sheetData|row|c|v|f|is)\b", r"<\1x:\2"),
        ("<x:worksheet ", f'<x:worksheet xmlns:x="{OPEN_XML}spreadsheetml/2006/main" '),
    ],
}


@pytest.mark.parametrize("changes", DIALECTS.values(), ids=DIALECTS)
def test_errors_and_formulas_are_seen_in_any_dialect(read, changes):
    column = [114, "#DIV/0!", "#N/A", "=1+89", 92, '=IF(1<2,81,"e")']
    table = read(edited(workbook({"a": column}, [90]), *changes))
    assert [row[1] for row in cells(table)] == ["114", "#DIV/0!", "#N/A", "90", "92", column[5]]
    assert table.words(table.uncomputed) == column[5:]


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_laid_out(read):
    far = '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
    with pytest.raises(ValueError, match="row 1,048,576 and column XFD"):
        read(edited(workbook({"a": UNITS}), ("</sheetData>", far)))
    styled = far.replace("<v>1</v>", "")
    assert cells(read(edited(workbook({"a": UNITS}), ("</sheetData>", styled)))) == CELLS


def test_an_ods_file_reads_like_the_plain_one(read):
    def row(*attributes):
        cells = "".join(f"<table:table-cell office:value-type={a}/>" for a in attributes)
        return f"<table:table-row>{cells}</table:table-row>"

    rows = [row(*(f'"string" office:string-value="{name}"' for name in ("date", "bread")))]
    for day, units in CELLS:
        rows.append(row(f'"date" office:date-value="{day}"', f'"float" office:value="{units}"'))
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f'<table:table table:name="a">{"".join(rows)}</table:table>',
    }
    table = read(zipped(parts))
    assert cells(table) == CELLS and table.errors_are_blank


def test_escaped_line_ends_are_dropped(read):
    escaped = ["114_x000D_", "105_x000d_\n", "_x0009_0", 90, 92, 81]
    assert cells(read(workbook({"a": escaped}))) == CELLS
    assert cells(read(PLAIN.replace(b"\n", b"_x000D_\n"))) == CELLS


def test_a_workbook_holds_any_name(tmp_path):
    names = ["a\x07b", "c\uffffd", "e_x000D_f", "g_x0041_h"]
    write_table(pd.DataFrame({"name": names, "n": 1}), tmp_path / "a.xlsx", ["\0\udc80"], None)
    table = read_table(tmp_path / "a.xlsx", "name".__eq__)
    assert table.words(table.codes[:, 0]) == ["a b", *names[1:]]
    with pytest.raises(ValueError, match="write CSV instead"):
        write_table(pd.DataFrame({"name": ["a" * 40_000]}), tmp_path / "b.xlsx", [], None)
    assert not (tmp_path / "b.xlsx").exists()


CODES = [2001234567893, 2**53, 2**53 + 1, None]
SPELLED = [*map(str, CODES[:3]), ""]


@pytest.mark.parametrize("dtype", ["Int64", "UInt64", "int64[pyarrow]", object])
def test_codes_stay_whole_beside_a_blank(read, dtype):
    frame = pd.DataFrame({"sku": pd.array(CODES, dtype), "units": 1})
    for form in (frame, frame.set_index("sku"), frame.astype({"sku": "category"})):
        table = from_frame(form)
        assert table.words(table.codes[:, 0]) == SPELLED


def test_codes_in_a_parquet_file_stay_whole(read):
    indexed = pd.DataFrame({"units": 1}, pd.Index(CODES, "Int64", name="sku"))
    for columns in (pa.table({"sku": CODES}), pa.Table.from_pandas(indexed)):
        parquet.write_table(columns, saved := io.BytesIO())
        table = read(saved.getvalue())
        assert table.words(table.codes[:, 0]) == SPELLED


def test_codes_that_became_floats_are_spelled_whole_and_doubted_when_too_long():
    table = from_frame(pd.DataFrame({"sku": [2001234567893, np.nan, 0.5]}))
    assert table.words(table.codes[:, 0]) == ["2001234567893", "", "0.5"] and not table.notes
    assert "'sku'" in from_frame(pd.DataFrame({"n": 1.0, "sku": [2.0**60, np.nan]})).notes[0]


@pytest.mark.parametrize("zone", [None, "UTC", "America/St_Johns"])
def test_a_time_of_day_is_kept_unless_it_is_midnight(zone):
    times = pd.date_range("2024-03-09", periods=6, freq="12h", tz=zone)
    table = from_frame(pd.DataFrame({"at": times}))
    expected = [str(t) if t.time() != datetime.time() else str(t.date()) for t in times]
    assert table.words(table.codes[:, 0]) == expected == [as_text(t) for t in times]


def test_progress_is_reported(read):
    for content in (PLAIN, workbook({"a": UNITS})):
        calls = []
        read(content, progress=lambda *call, calls=calls: calls.append(call))
        shares = [done / total for done, total in calls]
        assert shares and shares == sorted(shares) and shares[-1] <= 1
