"""A file as people save it reads like the clean one, or gets a message that settles it."""

import csv
import datetime
import io
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pytest

from regret.planning import Reading
from regret.sales.loading import load_sales

DATES = [datetime.date(2023, 12, 18) + datetime.timedelta(weeks=i) for i in range(5)]
DEMAND = {"Bread": [12, 0, 7, 31, 9], "Crème": [1200.5, 980, 1034, 2000.25, 15]}
ROWS = [(date, name, units[i]) for i, date in enumerate(DATES) for name, units in DEMAND.items()]


def long(date=str, number=str, delimiter=",", header=("date", "product", "units"), **dialect):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n", **dialect)
    writer.writerows([header, *((date(d), name, number(units)) for d, name, units in ROWS)])
    return text.getvalue()


def wide():
    return pd.DataFrame({"Week": DATES, **DEMAND})


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "sales.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_sales(path, Reading(**options))

    return read


def assert_clean(sales):
    assert sales.products == list(DEMAND) and not sales.failures
    np.testing.assert_array_equal(sales.demand, list(DEMAND.values()))
    assert [sales.calendar.label(time) for time in sales.calendar.times] == list(map(str, DATES))
    assert sales.calendar.name(sales.calendar.step) == "week"


def grouped(thousands, decimal):
    return lambda x: f"{x:,}".translate({ord(","): thousands, ord("."): decimal})


CLEAN = long()
HEAD, *BODY = CLEAN.splitlines(keepends=True)
SAVED = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "spaces": long(quoting=csv.QUOTE_ALL).replace(",", ", ").replace("Bread", " Bread "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "title": "Sales, by week\nExported,2024-02-01\n\n" + CLEAN,
    "group names": "When,What,How many\n" + CLEAN,
    "units row": HEAD + "yyyy-mm-dd,,kg\n" + "".join(BODY),
    "total and footer": CLEAN + "Total,,5288.75\n\nPrinted by the till\n",
    "sep line": "sep=;\n" + long(delimiter=";"),
    "no header": "".join(BODY),
    "unsorted": HEAD + "".join(reversed(BODY)),
    "letter case": long(header=("DATE", "Product Name", "UnitsSold")).replace("Bread", "BREAD", 1),
    "unknown names": long(header=("wann", "was", "wieviel")),
    "comments": "".join(f"{line[:-1]},note {i}\n" for i, line in enumerate([HEAD, *BODY])),
    "tabs": long(delimiter="\t"),
    "german": long(
        lambda d: f"{d:%d.%m.%Y}", grouped(".", ","), ";", ("Datum", "Artikel", "Menge")
    ),
    "french": long(number=grouped("\u202f", ","), delimiter=";"),
    "swiss": long(number=grouped("'", "."), delimiter=";"),
    "english": long(number=grouped(",", ".")),
    "exponents": long(number=lambda x: f"{x:E}"),
    "serial dates": long(lambda d: (d - datetime.date(1899, 12, 30)).days),
    **{
        form: long(lambda d, form=form: d.strftime(form))
        for form in [
            *["%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y", "%d %B %Y"],
            *["%a, %b %d, %Y", "%G-W%V", "%G%V", "%Y-%m-%dT00:00:00+01:00", "%m/%d/%Y 12:00 AM"],
        ]
    },
    "wide": wide().to_csv(index=False),
    "wide, with an index and a total": wide().assign(Total=1).to_csv(),
    "dates across": wide().set_index("Week").T.rename_axis("item").to_csv(),
    "dates across, empty corner": wide().set_index("Week").T.to_csv(),
    "year and week": long(lambda d: f"{d:%G|%V}", header=("year|week", "sku", "qty")).replace(
        "|", ","
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_saved_reads_like_the_clean_one(read, name):
    assert_clean(read(SAVED[name]))


def test_workbooks_parquet_and_frames_read_like_the_clean_file(tmp_path):
    frame = pd.DataFrame(ROWS, columns=["date", "product", "units"])
    frame.to_excel(tmp_path / "a.xlsx", index=False, startrow=3, startcol=1)
    frame.to_parquet(tmp_path / "a.parquet")
    dated = frame.astype({"date": "datetime64[s]", "product": "category", "units": "Float64"})
    local = dated.assign(date=dated["date"].dt.tz_localize("Asia/Tokyo"))
    frames = [frame, dated, local, dated.set_index(["date", "product"]), wide().set_index("Week")]
    for source in (tmp_path / "a.xlsx", tmp_path / "a.parquet", *frames):
        assert_clean(load_sales(source, Reading()))


def test_a_stored_number_is_never_ambiguous():
    assert load_sales(pd.Series([1.234, 987]), Reading()).demand.tolist() == [[1.234, 987]]


def test_a_workbook_with_two_tables_needs_a_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        wide().assign(Bread=1).to_excel(book, sheet_name="Plan", index=False)
        wide().to_excel(book, sheet_name="Actual", index=False)
    with pytest.raises(ValueError, match="--sheet: 'Plan', 'Actual'"):
        load_sales(tmp_path / "a.xlsx", Reading())
    assert_clean(load_sales(tmp_path / "a.xlsx", Reading(sheet="actual")))


def test_a_formula_with_no_saved_result_is_not_a_blank(tmp_path):
    book = openpyxl.Workbook()
    for row in [("date", "a", "b"), (DATES[0], 1, 2), (DATES[1], "=B2+1", 3), (DATES[2], 4, 5)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    (failure,) = load_sales(tmp_path / "a.xlsx", Reading()).failures
    assert "row 3, column 'a' holds '=B2+1'" in failure.error


@pytest.mark.parametrize(
    ("text", "message", "option", "expected"),
    [
        (
            "date,units\n02/01/2024,1\n01/02/2024,2\n",
            "row 2, column 'date'.*--date-order dmy",
            {"date_order": "mdy"},
            [2, 1],
        ),
        (
            "date;units\n2024-01-01;987\n2024-01-02;1.234\n",
            "row 3, column 'units'.*--decimal",
            {"decimal": "comma"},
            [987, 1234],
        ),
        (
            "date;units\n2024-01-01;1,234\n",
            "row 2, column 'units'.*--decimal",
            {"decimal": "comma"},
            [1.234],
        ),
        (
            "date,units\n2024-01-01,1\n\n2024-01-01,2\n",
            "row 4, column 'date'.*row 2.*--duplicates",
            {"duplicates": "sum"},
            [3],
        ),
        (
            "date,units\n2024-01-01,1\n2024-01-02,(2)\n",
            "row 3, column 'units'.*--negative",
            {"negative": "zero"},
            [1, 0],
        ),
        (
            "date,units\n2024-01-01,1\n2024-01-02,-\n",
            "row 3, column 'units'.*--non-numeric",
            {"non_numeric": "missing"},
            [1, np.nan],
        ),
        (
            "date,sales,units\n2024-01-01,9.5,1\n",
            "'sales', 'units'.*--demand",
            {"demand": "UNITS"},
            [1],
        ),
        ("made,sold on,units\n2024-01-01,2024-01-02,1\n", "--date", {"date": "sold on"}, [1]),
        (
            "week,units\n51,1\n52,2\n1,3\n",
            "row 4, column 'week'.*--date none",
            {"date": "none"},
            [1, 2, 3],
        ),
        (
            "date,Хлеб\n2024-01-01,1\n".encode("cp1251"),
            "row 1 .*--encoding",
            {"encoding": "cp1251"},
            [1],
        ),
    ],
)
def test_an_ambiguity_names_its_place_and_the_flag_that_settles_it(
    read, text, message, option, expected
):
    with pytest.raises(ValueError, match=message):
        read(text)
    np.testing.assert_array_equal(read(text, **option).demand, [expected])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("date,units\n", "no data"),
        ("date,units\n2024-01-01,12\n2024-01-02,1,234\n", "row 3 has 3 fields"),
        ('date,item,units\n2024-01-01,"a,1\n2024-01-02,a,2\n', "row 2 opens a quote"),
        ("date,units\n13/01/2024,1\n01/14/2024,2\n", "row 2.*row 3.*change places"),
        ("date,units\n2024-01-31,1\n2024-02-31,2\n", "row 3, column 'date'.*not a date"),
        ("date,units\n2024-01-31,1\n,2\n", "row 3, column 'date' has no date"),
        ("date,units\nJan-03,1\nJan-31,2\nFeb-01,2\n", "lack its year"),
        ("date;units\n2024-01-01;1.5\n2024-01-02;2,5\n", "row 2.*row 3.*--decimal"),
        ("units\n" + "".join(f"1.23{i}\n" for i in range(6)) + "2,5\n", "--decimal"),
        ("sku,date,units\na,2024-01-01,1\n,2024-01-02,2\n", "row 3, column 'sku' is blank"),
        ("date,a,a\n2024-01-01,1,2\n", "two products are called 'a'"),
        (b"PK\x03\x04 damaged", "xlsx"),
        (b"PAR1\0 damaged", "Parquet"),
        (bytes(range(256)), "not a CSV"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(read, text, message):
    with pytest.raises(ValueError, match=rf"sales\.csv: .*{message}"):
        read(text)


def test_a_blank_is_missing_unless_it_is_declared_zero(read):
    text = "date,a,b\n2024-01-01,1,\n2024-01-02,,2\n2024-01-04,NA,3\n"
    np.testing.assert_array_equal(read(text).demand, [[1, np.nan, np.nan], [np.nan, 2, 3]])
    assert any("--gaps zero" in note for note in read(text).notes)
    np.testing.assert_array_equal(read(text, gaps="zero").demand, [[1, 0, 0, 0], [np.nan, 2, 0, 3]])


def test_a_bad_cell_costs_only_its_own_product(read):
    sales = read(CLEAN.replace("Bread,7", "Bread,seven"))
    assert sales.products == ["Crème"] and sales.demand.tolist() == [DEMAND["Crème"]]
    assert [(f.series, f.error[:21]) for f in sales.failures] == [
        ("Bread", "row 6, column 'units'")
    ]


def test_numbered_periods_across_the_top(read):
    sales = read("Name,W1,W2,W4\nrye,1,2,3\nTotal Care,4,5,6\nTotal,5,7,9\n")
    assert (sales.products, sales.calendar.times.tolist()) == (["rye", "Total Care"], [1, 2, 4])
    assert sales.demand.tolist() == [[1, 2, 3], [4, 5, 6]]


def test_every_digit_of_a_number_is_kept(read):
    values = np.random.default_rng(0).gamma(5, 10, (30, 2))
    values[::4] = values[::4].round()
    frame = pd.DataFrame(values, columns=["a", "b"])
    for sales in (read(frame.to_csv(index=False)), load_sales(frame, Reading())):
        np.testing.assert_array_equal(sales.demand, values.T)


def test_names_stay_as_they_were_written(read):
    names = ["007", "7", "a", "A", "NA", "Total"]
    text = "date,sku,units\n" + "".join(f"2024-01-01,{name},1\n" for name in names)
    assert sorted(read(text).products) == sorted(names)


@pytest.mark.parametrize(
    ("dates", "period", "following"),
    [
        (["2024-01-31", "2024-02-29", "2024-04-30"], "month", "2024-05"),
        (["Nov-23", "Dec-23", "Jan-24"], "month", "2024-02"),
        (["2023-Q3", "2023-Q4", "2024-Q1"], "quarter", "2024-04"),
        (["2024-01-01", "2024-01-29", "2024-02-26"], "28 days", "2024-03-25"),
        (["2024-01-01", "2024-01-08", "2024-01-16", "2024-01-22"], "week", "2024-01-29"),
        (pd.bdate_range("2024-01-01", "2024-01-26").date, "day", "2024-01-29"),
        ([3, 4, 7], "period", "period 8"),
    ],
)
def test_the_period_comes_from_the_dates(read, dates, period, following):
    calendar = read("date,units\n" + "".join(f"{date},1\n" for date in dates)).calendar
    assert calendar.name(calendar.step) == period
    assert calendar.label(calendar.after(calendar.times[-1])) == following
