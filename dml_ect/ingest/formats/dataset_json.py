"""CDISC Dataset-JSON: versions 1.0 and 1.1, and the latter's forms with one row a line, plain or compressed."""

import json
import re
import zlib
from pathlib import Path
from typing import Any

import pandas as pd

from ...common.checks import few
from ...common.labels import COLUMN_LABELS, UNREADABLE
from ...common.notices import Notice
from ..values.dates import seconds_of
from .binary import MOST_BYTES, Unreadable, check_bytes, choose
from .cells import check_shape
from .text import decode

_NUMERIC = ("integer", "float", "double", "decimal")
_ZONE = r"(\d\d:\d\d(?::[\d.]+)?)(?:Z|[+-]\d\d(?::?\d\d)?)$"
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def _unpacked(packed: bytes) -> bytes:
    """Return the content of a compressed file, and refuse one that is too large or cut short."""
    stream = zlib.decompressobj(zlib.MAX_WBITS + 32)  # with zlib's header or gzip's
    content = stream.decompress(packed, MOST_BYTES + 1)
    check_bytes(len(content), unpacked=True)
    if not stream.eof:
        raise ValueError("It was cut short.")
    return content


def read_dataset_json(path: Path, table: str | None, encoding: str | None, notices: list[Notice]) -> pd.DataFrame:
    """Return the table in a CDISC Dataset-JSON file, with its labels. Remarks are added to the `notices`."""
    content = _unpacked(path.read_bytes()) if path.suffix.lower() == ".dsjc" else path.read_bytes()
    text = decode(content, encoding, notices).strip()
    try:
        dataset, end = json.JSONDecoder().raw_decode(text)
        further = [json.loads(line) for line in text[end:].split("\n") if line.strip()]
    except json.JSONDecodeError as error:
        raise ValueError(f"It is not valid JSON, or was cut short: {error.msg}.") from None
    try:
        columns, rows, declared = _contents(dataset, table)
        names, kinds = [str(column["name"]) for column in columns], [_kind(column) for column in columns]
        rows = [*rows, *further]
    except (KeyError, TypeError, AttributeError):
        raise ValueError("It is JSON, but not CDISC Dataset-JSON: it does not list its columns and rows.") from None
    check_shape(len(rows), len(names))
    if declared not in (None, len(rows)):
        raise ValueError(f"It declares {declared!r} records and holds {len(rows):,}, so it was cut short or edited.")
    odd = [i for i, row in enumerate(rows, 1) if not isinstance(row, list) or len(row) != len(names)]
    if odd:
        raise ValueError(f"Rows {few(odd)} do not have one value for each of its {len(names)} columns.")
    typed, unreadable = {}, {}
    for j, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        values = pd.Series([None if row[j] == "" else row[j] for row in rows], dtype=object)
        try:
            typed[j] = _typed(values, kind)
        except Unreadable as error:
            typed[j], unreadable[name] = values.astype(str), str(error)
    frame = pd.DataFrame(typed).set_axis(names, axis=1)
    frame.attrs = {
        UNREADABLE: unreadable,
        COLUMN_LABELS: {name: each.get("label") for name, each in zip(names, columns, strict=True)},
    }
    return frame


def _contents(dataset: Any, table: str | None) -> tuple[Any, Any, Any]:
    """Return the columns' descriptions, the rows, and how many of those the file declares."""
    if "columns" in dataset:
        return dataset["columns"], dataset.get("rows", []), dataset.get("records")
    groups = (dataset.get("clinicalData") or dataset["referenceData"])["itemGroupData"]
    group = choose(
        {group.get("name", key): group for key, group in groups.items()}, table if len(groups) > 1 else None, "table"
    )
    return group["items"], group["itemData"], group.get("records")


def _kind(column: Any) -> str:
    """Return the type that a column declares, with numeric dates and times told from those that are text."""
    kind = column.get("dataType", column.get("type"))
    # A date that is to become a number is whole. Any other may be partial, and stays text.
    numeric = kind in ("date", "datetime", "time") and column.get("targetDataType") == "integer"
    return f"numeric {'time' if kind == 'time' else 'date'}" if numeric else str(kind)


def _seconds(text: str) -> float:
    """Return a time of day in seconds."""
    seconds = seconds_of(text)
    if seconds is None:
        raise ValueError(text)
    return seconds


def _typed(values: pd.Series, kind: str) -> pd.Series:
    """Return a column's `values` in their declared `kind`."""
    if any(isinstance(value, list | dict) for value in values):
        raise Unreadable("holds lists, not one value for each row.")
    try:
        if kind == "numeric date":
            local = values.astype("string").str.replace(_ZONE, r"\1", regex=True)  # a date is the one that is written
            return pd.to_datetime(local, format="ISO8601")
        if kind == "numeric time":
            return values.map(_seconds, na_action="ignore").astype(float)
        if kind == "decimal":
            values = values.map(lambda text: text.replace(",", "") if _THOUSANDS.fullmatch(str(text)) else text)
        if kind == "integer" and all(value is None or type(value) is int for value in values):
            return values.astype("Int64")
        return values.astype(float) if kind in _NUMERIC else values.infer_objects()
    except (ValueError, TypeError, OverflowError):
        raise Unreadable(f"is declared as {kind}, but holds something else.") from None
