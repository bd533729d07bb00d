"""A file as people save it reads like the clean one, or gets a message that settles it."""

import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from regret.tables import text_files
from regret.tables.reading import read_column
from regret.tables.table import from_rows


@given(
    st.lists(
        st.lists(st.text('a1é ,"\n', max_size=4), min_size=3, max_size=3) | st.just([]), min_size=1
    )
)
def test_the_quick_reader_agrees_with_the_general_one(rows):
    text = io.StringIO()
    csv.writer(text).writerows([["x", "y", "z"], *rows])
    quick = text_files._read_regular(text.getvalue().encode(), "utf-8", ",", 3)
    general, _ = from_rows(csv.reader(io.StringIO(text.getvalue()), skipinitialspace=True))
    table = quick[0] if quick else general
    expected = [" ".join(cell.split()) for row in rows for cell in row or [""] * 3]
    assert (
        table.words(table.codes[1:].ravel()) == general.words(general.codes[1:].ravel()) == expected
    )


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
