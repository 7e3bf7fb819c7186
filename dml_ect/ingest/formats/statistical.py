"""SAS, Stata and SPSS files. Codes are kept, and their labels go into the frame's `attrs`."""

import mmap
import re
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from ...common.labels import COLUMN_LABELS, UNREADABLE, VALUE_LABELS
from ...common.notices import Notice
from .binary import Unreadable, choose, to_dates
from .cells import check_shape

READERS = {
    ".xpt": "read_xport",
    ".sas7bdat": "read_sas7bdat",
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
}
_DAY = 86_400.0
# Display formats that make a number a date: a pattern, the origin, and the seconds in a unit.
_SAS_DATES = [
    (r"DATETIME|DATEAMPM|MDYAMPM|(E|B|IS)8601D[TNZ]|NLDATM|DTDATE", "1960-01-01", 1.0),
    (
        r"DATE|DDMMYY|MMDDYY|YYMM|MONYY|YYMON|(E|B|IS)8601DA|WEEKDAT|WORDDAT|NLDATE|EURDFD[DE]|JULIAN",
        "1960-01-01",
        _DAY,
    ),
]
_DATES = {
    "read_xport": _SAS_DATES,
    "read_sas7bdat": _SAS_DATES,
    "read_dta": [(r"%-?TC", "1960-01-01", 0.001), (r"%-?T?D", "1960-01-01", _DAY)],
    "read_sav": [(r"[AEJS]?DATE|YMDHMS|QYR|MOYR|WKYR", "1582-10-14", 1.0)],
}
_RECORD = 80  # a transport file is made of records of this length
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8) +HEADER RECORD!{7}")
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS(V8)? +HEADER RECORD!{7}")


def read_statistical(path: Path, table: str | None, encoding: str | None, notices: list[Notice]) -> pd.DataFrame:
    """Return the table in a SAS, SPSS or Stata file, with its labels. Remarks are added to the `notices`."""
    reader = READERS[path.suffix.lower()]
    if reader != "read_xport":
        return _read(path, reader, encoding, notices)[0]
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        starts = [member.start() for member in _MEMBER.finditer(content) if member.start() % _RECORD == 0]
        members = {
            _member_name(content, start): (start, end)
            for start, end in zip(starts, [*starts[1:], len(content)], strict=False)
        }
        if len(starts) > 1:  # the library would read the second table as rows of the first
            start, end = choose(members, table, "table")
            with tempfile.TemporaryDirectory() as folder:
                alone = Path(folder, "member.xpt")
                alone.write_bytes(content[: starts[0]] + content[start:end])
                return read_statistical(alone, None, encoding, notices)
        frame, metadata = _read(path, reader, encoding, notices)
        header = _OBSERVATIONS.search(content)
        used = (header.start() + _RECORD if header else 0) + len(frame) * sum(metadata.variable_storage_width.values())
        if len(content) % _RECORD or content[used : used + 2**20].strip(b" \0"):
            raise ValueError("It ends in the middle of a row, so it was cut short or damaged.")
    return frame


def _member_name(content: Any, start: int) -> str:
    """Return the name of the data set whose header is at `start` in a transport file's `content`."""
    width = 32 if content[start + 20 : start + 26] == b"MEMBV8" else 8
    return str(content[start + 2 * _RECORD + 8 :][:width].decode("latin-1").strip())


def _read(path: Path, reader: str, encoding: str | None, notices: list[Notice]) -> tuple[pd.DataFrame, Any]:
    """Return the table and the metadata that pyreadstat's function `reader` gives, after checking the size.

    Whatever the user should know is added to the `notices`.
    """
    import pyreadstat

    def read(encoding: str | None) -> tuple[pd.DataFrame, Any]:
        declared = getattr(pyreadstat, reader)(str(path), encoding=encoding, metadataonly=True)[1]
        check_shape(declared.number_rows or 0, declared.number_columns or 0)
        frame, metadata = getattr(pyreadstat, reader)(str(path), encoding=encoding, disable_datetime_conversion=True)
        if len(frame) < (declared.number_rows or 0) and reader != "read_sas7bdat":  # SAS counts deleted rows too
            raise ValueError(f"It was cut short: it declares {declared.number_rows:,} rows, and holds {len(frame):,}.")
        return frame, metadata

    try:
        frame, metadata = read(encoding)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        if encoding is not None or not (isinstance(error, UnicodeDecodeError) or "encoding" in str(error)):
            raise
        frame, metadata = read("WINDOWS-1252")
        notices.append(
            Notice("encoding", "Its text was read as Windows-1252.", advice="If names look wrong, set encoding.")
        )
    unreadable = {}
    for name, shown in metadata.original_variable_types.items():
        kinds = [kind for pattern, *kind in _DATES[reader] if re.match(pattern, (shown or "").upper())]
        if kinds and name in frame and frame[name].dtype.kind in "iuf":
            try:
                frame[name] = to_dates(frame[name].to_numpy(dtype=float), *kinds[0])  # type: ignore[arg-type]
            except Unreadable as error:
                unreadable[name] = str(error)
    labels = {name: dict(labels) for name, labels in metadata.variable_value_labels.items()}
    frame.attrs = {VALUE_LABELS: labels, UNREADABLE: unreadable, COLUMN_LABELS: metadata.column_names_to_labels}
    return frame, metadata
