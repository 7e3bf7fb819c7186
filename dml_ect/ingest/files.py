"""One reader for every format."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_list_like

from ..common.checks import check_int, check_name, counted, suggestion
from ..common.labels import COLUMN_LABELS, FROM_FILE, UNITS, UNREADABLE, VALUE_LABELS
from ..common.notices import Notice, announce
from .findings import stop_on_findings
from .formats import binary, statistical
from .formats.cells import Layout, check_shape
from .formats.dataset_json import read_dataset_json
from .formats.excel import read_excel
from .formats.r import read_r
from .formats.text import read_text
from .values.date_formats import standard_dates

_TEXT = (".csv", ".tsv", ".txt", ".tab", ".dat")
_EXCEL = (".xlsx", ".xlsm", ".xls")
_R = (".rds", ".rda", ".rdata")
_JSON = (".json", ".ndjson", ".dsjc")
SUFFIXES = (*_TEXT, *_EXCEL, ".parquet", *statistical.READERS, *_R, *_JSON)


def read_table(
    path: str | PathLike[str],
    *,
    table: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    last_row: int | None = None,
    date_format: str | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Parquet, SAS, Stata, SPSS, R or CDISC Dataset-JSON data, by the file's extension.

    Every option is detected from the file; an ambiguous file gives an error that names the one to set.

    Parameters
    ----------
    path : path
        The file.
    table : str, optional
        The worksheet, the data frame in an ``.rda`` or the table in an ``.xpt``, where there are several.
    encoding : str, optional
        Such as "cp1251".
    delimiter : str, optional
        The character between fields.
    decimal : {".", ","}, optional
        The decimal mark.
    header_row, last_row : int, optional
        The line that names the columns, and the table's last line, counted from 1.
    date_format : str, optional
        The order of day, month and year, such as "DD/MM/YYYY". Columns of dates are then rewritten as 2020-12-31.

    Returns
    -------
    pandas.DataFrame
        Indexed by line for text and Excel, and otherwise from 1. Codes are kept, with their labels in
        ``attrs["value_labels"]``. A binary file's columns that cannot be read are listed in ``attrs["unreadable"]``,
        with a warning. `DoubleMLECTData` finds both there.
    """
    file = Path(path)
    frame, notices = read_with_notices(file, table, encoding, delimiter, decimal, header_row, last_row)
    for name, reason in frame.attrs.get(UNREADABLE, {}).items():
        if file.suffix.lower() in (*_TEXT, *_EXCEL):  # its text would pass for values
            raise ValueError(f"Cannot read {file.name}: Column {name!r} {reason}")
        notices.append(Notice("unreadable", f"{file.name}: column {name!r} cannot be used: it {reason}"))
    stop_on_findings(notices)
    if date_format is not None:
        for place in range(frame.shape[1]):
            frame.isetitem(place, standard_dates(frame.iloc[:, place], date_format))
    announce(notices)
    return frame


def read_with_notices(
    path: Path,
    table: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    last_row: int | None = None,
    points: bool = False,
) -> tuple[pd.DataFrame, list[Notice]]:
    """Return a file's table and what was found in reading it. See `read_table`, and `Layout` for `points`."""
    if not path.is_file():
        siblings = [other.name for other in path.parent.glob(f"*{path.suffix}")] if path.parent.is_dir() else []
        raise FileNotFoundError(
            f"There is no data file {path}. {suggestion(path.name, siblings) if siblings else ''}".strip()
        )
    suffix = path.suffix.lower()
    check_name("file type", suffix, SUFFIXES)
    check_name("decimal mark", decimal, (None, ".", ","))
    if delimiter is not None and len(delimiter) != 1:
        raise ValueError(f"delimiter must be one character; got {delimiter!r}.")
    lines = {"header_row": header_row, "last_row": last_row}
    header_row, last_row = (None if line is None else check_int(name, line, 1) for name, line in lines.items())
    layout = Layout(decimal, header_row, last_row, points)
    notices: list[Notice] = []
    try:
        size = path.stat().st_size
        binary.check_bytes(size)
        if not size:
            raise ValueError("It is empty.")
        if suffix in _TEXT:
            frame = read_text(path, encoding, delimiter, layout, notices)
        elif suffix in _EXCEL:
            frame = read_excel(path, table, layout, notices)
        elif suffix in _R:
            frame = _tidy(read_r(path, table, encoding), notices)
        elif suffix in _JSON:
            frame = _tidy(read_dataset_json(path, table, encoding, notices), notices)
        elif suffix == ".parquet":
            frame = _tidy(binary.read_parquet(path), notices)
        else:
            frame = _tidy(statistical.read_statistical(path, table, encoding, notices), notices)
        check_shape(*frame.shape)
    except MemoryError as error:
        raise ValueError(f"Cannot read {path.name}: it is damaged, or too large for this computer's memory.") from error
    except UnicodeDecodeError as error:
        raise ValueError(f"Cannot read {path.name}: it is damaged, or its text is not UTF-8. Set encoding.") from error
    except ValueError as error:
        raise ValueError(f"Cannot read {path.name}: {error}") from error
    except Exception as error:  # each library has its own exceptions for a damaged file
        detail = str(error) or type(error).__name__
        raise ValueError(f"Cannot read {path.name}: it is damaged, or not a {suffix} file ({detail}).") from error
    frame.attrs = {key: value for key, value in frame.attrs.items() if value} | {FROM_FILE: True}
    return frame, [notice.prefixed(f"{path.name}: ") for notice in notices]


def _tidy(frame: pd.DataFrame, notices: list[Notice]) -> pd.DataFrame:
    """Return the `frame` with names and text trimmed, blank text missing, and its rows numbered, less the blank ones.

    Nested columns are marked as unreadable. Whatever the user should know is added to the `notices`.
    """
    marks = {
        key: {str(name).strip(): value for name, value in frame.attrs.get(key, {}).items()}
        for key in (VALUE_LABELS, UNREADABLE, UNITS, COLUMN_LABELS)
    }
    marks[COLUMN_LABELS] = {name: text for name, text in marks[COLUMN_LABELS].items() if text and isinstance(text, str)}
    frame.attrs = {}
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1)).set_axis([str(name).strip() for name in frame], axis=1)
    for j in np.flatnonzero([dtype.kind in "OU" for dtype in frame.dtypes]):
        column = frame.iloc[:, j]
        kind = infer_dtype(column)
        if kind == "string":
            text = column.str.strip()
            frame.isetitem(j, text.mask(text.fillna("") == ""))
        elif kind == "categorical" and infer_dtype(column.cat.categories) == "string":
            frame.isetitem(
                j, column.cat.remove_categories([name for name in column.cat.categories if not name.strip()])
            )
        elif kind.startswith("mixed") and column.map(is_list_like).any():
            marks[UNREADABLE].setdefault(column.name, "holds lists, not one value for each row.")
    if frame.shape[1] > 1 and (blank := frame.isna().all(axis=1)).any():
        notices.append(Notice("blank_rows", f"Skipped {counted(blank.sum(), 'blank row')}.", "info"))
        frame = frame[~blank]
    frame.attrs = dict(marks.items())
    return frame
