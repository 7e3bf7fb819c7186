"""What the readers of binary files share, and Parquet."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...common.checks import Array, few, suggestion
from ...common.labels import normalise_name
from ...common.tables import as_frame
from .cells import check_shape

MOST_BYTES = 2 * 1024**3
_CALENDAR = np.array(["0001-01-01", "9999-12-31"], dtype="datetime64[s]").astype(float)


class Unreadable(ValueError):
    """One column cannot be read. That stops only an analysis that uses it."""


def check_bytes(size: int, unpacked: bool = False) -> None:
    """Refuse a file whose `size` in bytes, as it is or `unpacked`, is over the limit."""
    if size > MOST_BYTES:
        held = "unpacks to more" if unpacked else f"holds {size / 1024**3:.1f} GB"
        raise ValueError(f"It {held}; the limit is {MOST_BYTES // 1024**3} GB.")


def choose(tables: Mapping[str, object], wanted: str | None, kind: str) -> Any:
    """Return the named table, or the only one.

    `wanted` is the name, or None, and `kind` is what an error calls a table of this format.
    """
    if not tables:
        raise ValueError(f"It holds no {kind} with data.")
    if wanted is None and len(tables) > 1:
        raise ValueError(f"It holds more than one {kind}: {few(tables, 12)}. Set table to the one to read.")
    for name, table in tables.items():
        if wanted is None or normalise_name(name) == normalise_name(wanted):
            return table
    raise ValueError(f"It has no {kind} {wanted!r}. {suggestion(wanted, tables)}")


def to_dates(numbers: Array, origin: str, seconds: float) -> Array:
    """Return the dates that lie so many units, of `seconds` each, after an origin."""
    with np.errstate(over="ignore", invalid="ignore"):
        since = numbers * seconds + np.datetime64(origin, "s").astype(float)
    outside = (since < _CALENDAR[0]) | (since > _CALENDAR[1])
    if outside.any():
        raise Unreadable(f"holds dates, but some lie outside the calendar (rows {few(np.flatnonzero(outside) + 1)}).")
    stamps = np.round(np.nan_to_num(since) * 1000).astype("datetime64[ms]")
    return np.where(np.isnan(since), np.datetime64("NaT", "ms"), stamps)


def read_parquet(path: Path) -> pd.DataFrame:
    """Return the table in a Parquet file, after checking its size."""
    import pyarrow.parquet

    metadata = pyarrow.parquet.read_metadata(path)
    check_shape(metadata.num_rows, metadata.num_columns)
    frame = as_frame("It", pyarrow.parquet.read_table(path))
    return frame.reset_index(drop=all(name is None or name in frame for name in frame.index.names))
