"""Polars and Arrow tables give what the pandas one does."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from sales_cases import plain, read

import regret
from regret.tables.table import from_frame

pl = pytest.importorskip("polars")


def with_views(frame):
    table = pa.Table.from_pandas(frame, preserve_index=False)
    i = table.column_names.index("product")
    return table.set_column(i, "product", table["product"].cast(pa.string_view()))


FORMS = {
    "arrow": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
    "views": with_views,
    "views in pandas": lambda frame: with_views(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "categories": lambda frame: pl.from_pandas(frame).cast({"product": pl.Categorical}),
    "enum": lambda frame: pl.from_pandas(frame).cast({"product": pl.Enum(["Tea", "Latte"])}),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_sales_items_and_forecasts_may_come_from_any_library(form):
    sales = plain(30)
    items = pd.DataFrame({"product": ["Tea", "Latte"], "on_hand": [3, 8]})
    forecast = plain(31).drop(columns="units").assign(forecast=40.0)

    def orders(form):
        given = {"items": form(items), "forecast": form(forecast)}
        return regret.order(form(sales), q=0.9, drift=0.001, **given).orders

    pd.testing.assert_frame_equal(orders(form), orders(pd.DataFrame))


def test_polars_types_are_spelled_plainly():
    frame = pl.from_pandas(plain(9)).cast({"date": pl.Date, "units": pl.Decimal(9, 2)})
    np.testing.assert_array_equal(read(frame).demand, read(plain(9)).demand)
    table = from_frame(pl.DataFrame({"sku": [2**53 + 1, None], "name": [None, "é"]}))
    assert table.words(table.codes.ravel()) == [str(2**53 + 1), "", "", "é"]


@pytest.mark.parametrize(
    "column", [pl.Series([3, 5]), pa.array([3, 5]), pa.chunked_array([[3, 5]])]
)
def test_a_lone_column_is_the_demand(column):
    assert read(column).demand.tolist() == [[3, 5]]


def test_a_parquet_file_may_hold_views(tmp_path):
    parquet.write_table(with_views(plain(9)), saved := io.BytesIO())
    (tmp_path / "sales").write_bytes(saved.getvalue())
    assert read(tmp_path / "sales").products == ["Latte", "Tea"]
