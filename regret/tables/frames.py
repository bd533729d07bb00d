"""Tables in memory, from pandas, Polars or Arrow, as one kind of DataFrame."""

from typing import Any

import pyarrow as pa


def is_frame(source: Any) -> bool:
    """Whether `source` is a table or a column of pandas, or of a library that speaks Arrow."""
    import pandas as pd

    signs = ("__arrow_c_stream__", "__arrow_c_array__", "collect_schema")
    return isinstance(source, pd.DataFrame | pd.Series) or any(
        hasattr(type(source), sign) for sign in signs
    )


def as_pandas(source: Any) -> Any:
    """`source` as a pandas DataFrame. A lone column without a name is called "demand"."""
    import pandas as pd

    if not is_frame(source):
        raise ValueError(
            "a table must be a DataFrame, an Arrow table or a file's path, not "
            f"{type(source).__name__}"
        )
    if isinstance(source, pd.Series):
        source = source.to_frame("demand" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        return _without_views(source)
    try:
        return _from_arrow(_as_arrow(source))
    except pa.ArrowException as error:
        raise ValueError(f"this {type(source).__name__} cannot be read ({error})") from None


def _as_arrow(source: Any) -> pa.Table:
    if isinstance(source, pa.Table):
        return source
    if hasattr(source, "collect"):  # a Polars LazyFrame
        source = source.collect()
    if hasattr(source, "__arrow_c_stream__"):
        rows = pa.chunked_array(source)
    else:
        rows = pa.chunked_array([pa.array(source)])
    if pa.types.is_struct(rows.type):
        return pa.table(rows.flatten(), names=[column.name for column in rows.type])
    return pa.table({getattr(source, "name", None) or "demand": rows})


def _from_arrow(table: pa.Table) -> Any:
    import pandas as pd

    for i, column in enumerate(table.columns):
        if (plain := _plain(column)) is not column:
            table = table.set_column(i, table.field(i).name, plain)
    # By default one null makes floats of a column of whole numbers.
    nullable = {
        column.type: pd.ArrowDtype(column.type)
        for column in table.columns
        if column.null_count and pa.types.is_integer(column.type)
    }
    return table.to_pandas(date_as_object=False, types_mapper=nullable.get)


def _without_views(frame: Any) -> Any:
    import pandas as pd

    views = [
        i for i, dtype in enumerate(frame.dtypes) if _is_view(getattr(dtype, "pyarrow_dtype", None))
    ]
    if views:
        frame = frame.copy(deep=False)
    for i in views:
        column = frame.iloc[:, i].array.__arrow_array__()
        frame.isetitem(i, pd.arrays.ArrowExtensionArray(_plain(column)))
    return frame


def _is_view(kind: pa.DataType | None) -> bool:
    return getattr(kind, "value_type", kind) == pa.string_view()


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without `string_view`, which Polars uses for text and few of Arrow's functions take."""
    if not _is_view(column.type) or pa.types.is_nested(column.type):
        return column
    if pa.types.is_dictionary(column.type):
        parts = [
            part.dictionary.cast(pa.large_string()).take(part.indices) for part in column.chunks
        ]
        return pa.chunked_array(parts, pa.large_string())
    return column.cast(pa.large_string())
