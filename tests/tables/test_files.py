"""A file as people save it reads like the clean one, or gets a message that settles it."""

import csv
import io
from itertools import pairwise, product

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from regret.tables import dates, text_files
from regret.tables.pool import Pool
from regret.tables.reading import read_column, read_table
from regret.tables.table import BLANK, from_rows


@given(
    st.lists(st.lists(st.text('a1é ,"\n_', max_size=4), max_size=3), min_size=1),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_the_quick_reader_agrees_with_the_general_one(rows, encoding):
    text = io.StringIO()
    csv.writer(text).writerows([["x", "y", "z"], *rows])
    quick = text_files._read_regular(text.getvalue().encode(encoding), encoding, ",", 3)
    general, _ = from_rows(csv.reader(io.StringIO(text.getvalue()), skipinitialspace=True))
    expected = [" ".join(cell.split()) for row in rows for cell in [*row, "", "", ""][:3]]
    for table in (quick[0] if quick else general, general):
        codes = table.codes[1:].ravel()
        assert table.words(codes) == expected and len(set(codes)) == len(set(expected))
        assert ((codes == BLANK) == [not text for text in expected]).all()


def test_the_quick_way_to_drop_times_of_day_agrees_with_the_pattern(monkeypatch):
    days = ["2024-01-31", "31/01/2024", "1 OCT", "2024 1 OCT", "Jan 5, 2024,", "2024年1月5日", ""]
    times = ["", "T09:05:01Z", " 9:05 PM", " 23:59:59.5+01:00", "9:05", " 9:5", " 9:05 or so", ":"]
    texts = pa.array([day + time for day, time in product(days, times)] * 2)[1:]
    expected, _ = dates.read_dates(texts, "", "dmy", str)
    monkeypatch.setattr(dates, "_MANY", 0)
    np.testing.assert_array_equal(dates.read_dates(texts, "", "dmy", str)[0], expected)
    assert np.unique(expected).size == 4


def test_dates_among_many_other_names(tmp_path):
    titles = ["what", "Launch", "2024-01", "2024-02", "2024-03", "min", "max", "avg", "sd"]
    rows = [f"p{i},2020-01-0{i},1,2,3,1,3,2,1\n" for i in range(1, 5)]
    (tmp_path / "a.csv").write_text(",".join(titles) + "\n" + "".join(rows))
    assert read_table(tmp_path / "a.csv", "product".__eq__).names == titles


def test_a_pool_numbers_texts_as_a_dictionary_does():
    # So many that some share a hash.
    texts = [f"{n:x}" if n else "" for n in np.random.default_rng(0).integers(0, 10**6, 300_000)]
    pool, numbers = Pool(), {"": 0}
    runs = [
        pool.add(pa.array(texts)[start:stop]) for start, stop in pairwise([0, 0, 9, 999, 300_000])
    ]
    assert np.concatenate(runs).tolist() == [numbers.setdefault(t, len(numbers)) for t in texts]
    assert pool.texts().to_pylist() == list(numbers)


def test_a_long_log_with_a_title_and_a_footer_is_read_quickly(monkeypatch, tmp_path):
    monkeypatch.setattr(text_files, "from_rows", None)
    monkeypatch.setattr(text_files, "_BLOCK_BYTES", 2**14)
    monkeypatch.setattr(text_files, "_LOG_TIMES", 100)
    times = np.datetime64("2024-01-01T00:00:00") + 7 * np.arange(6000)
    rows = [[str(time), f"item {i % 9}", str(i)] for i, time in enumerate(times)]
    rows[3000][0] = ""
    lines = ["Till 4", "", "time,item,receipt", *map(",".join, rows), "Printed,today"]
    lines[4000] = lines[4000].replace(",", " ,")
    lines.insert(5000, "Page 2")
    (tmp_path / "log.csv").write_text("\n".join(lines))
    table = read_table(tmp_path / "log.csv", "item".__eq__)
    rows.insert(4997, ["Page 2", "", ""])
    assert table.words(table.codes[:-1].ravel()) == [cell for row in rows for cell in row]
    assert table.rows[-1] == len(lines) and table.distinct(table.codes[:, 1]).size == 10
    assert table.codes[3000, 0] == BLANK


@pytest.mark.parametrize(
    "text",
    [
        "0.1\n0.25\n1\n",
        "\ufeffd\r\n0.1\r\n0.25\r\n1",
        "0,1\n0,25\n1\n",
        "0.1, 0.25, 1",
        ",0\n0,0.1\n1,0.25\n2,1\n",
        "Samples\n\nage;Dissimilarity\n4;0,1\n9;0,25\n30;1,000\n",
    ],
)
def test_dissimilarities_with_or_without_a_header(tmp_path, text):
    (tmp_path / "d.csv").write_text(text, encoding="utf-8")
    assert read_column(tmp_path / "d.csv", "dissimilarity").tolist() == [0.1, 0.25, 1]


@pytest.mark.parametrize("cell", ["-0.2", "abc", "nan", "inf"])
def test_a_bad_dissimilarity_is_named(tmp_path, cell):
    (tmp_path / "d.csv").write_text(f"d\n{cell}\n0.1\n")
    with pytest.raises(ValueError, match=f"row 2, column 'd' holds '{cell}'"):
        read_column(tmp_path / "d.csv", "dissimilarity")
