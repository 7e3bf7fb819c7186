"""The contents of output files: JSON, CSV, and their format versions."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .labels import without_controls


def plain(value: object) -> Any:
    """Return a value in JSON's types. A number that is not finite becomes null."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def to_json(value: object) -> str:
    """Return a `value` as the text of a JSON file."""
    return json.dumps(plain(value), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def to_csv(table: pd.DataFrame) -> str:
    """Return a table as CSV, with an apostrophe before any text that a spreadsheet would run as a formula.

    Text beyond ASCII gets a byte-order mark, without which Excel garbles it.
    """

    def guard(cell: object) -> Any:
        if not isinstance(cell, str):
            return cell
        cell = without_controls(cell)
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    text = {
        name: pd.Series(list(map(guard, column)), column.index, object)
        for name, column in table.items()
        if column.dtype.kind not in "biuf"
    }
    written: str = table.assign(**text).rename(columns=guard).to_csv(index=False, lineterminator="\n")
    return written if written.isascii() else f"\ufeff{written}"


def check_format(path: Path, stored: Any, newest: int) -> None:
    """Refuse a stored file whose format this release does not know.

    `newest` is the latest version of the format.
    """
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"{path} was not written by dml-ect: it has no format_version.")
    if version > newest:
        raise ValueError(
            f"{path} has format version {version}, but this release reads up to {newest}. Upgrade dml-ect."
        )
