"""Other libraries' tables, as pandas."""

from typing import Any

import pandas as pd


def as_frame(name: str, table: Any) -> pd.DataFrame:
    """Return a pandas, polars or Arrow table, or one column, as pandas, with no whole number rounded to a float.

    `name` is what an error calls it.
    """
    if isinstance(table, pd.DataFrame):
        return table
    if hasattr(table, "to_frame") and hasattr(table, "dtype"):
        return as_frame(name, table.to_frame())
    if not (hasattr(table, "__arrow_c_stream__") and hasattr(table, "schema")):
        raise TypeError(f"{name} must be a pandas or polars DataFrame, or an Arrow table; got {type(table).__name__}.")
    import pyarrow

    if hasattr(table, "to_arrow"):  # older versions of pyarrow cannot convert the string views that polars streams
        # Arrow has no 128-bit integers, and no Python objects.
        odd = [column for column, kind in table.schema.items() if "128" in str(kind) or "Object" in str(kind)]
        arrow = table.drop(odd).to_arrow()
    else:
        arrow, odd = pyarrow.table(table), []
    frame: pd.DataFrame = arrow.to_pandas()
    for name, column in zip(arrow.column_names, arrow.columns, strict=True):
        long = pyarrow.types.is_integer(column.type) and column.null_count and name in frame
        if long and frame.columns.is_unique and frame[name].abs().max() >= 2**53:
            frame[name] = pd.array(column.to_pylist())
    for column in odd:
        frame[column] = pd.Series(table[column].to_list(), dtype=object).infer_objects()
    return frame[table.columns] if odd else frame
