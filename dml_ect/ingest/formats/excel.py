"""Excel workbooks."""

import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from ...common.checks import few
from ...common.labels import UNREADABLE
from ...common.notices import Notice
from .binary import check_bytes, choose
from .cells import Layout, check_shape, tabulate
from .ending import without_remarks
from .numbers import infer_types

_NO_VALUE = "#NO VALUE SAVED"


def read_excel(path: Path, table: str | None, layout: Layout, notices: list[Notice]) -> pd.DataFrame:
    """Return the sheet `table` of an Excel workbook, read by a `layout`. Remarks are added to the `notices`."""
    rows = _xlsx_rows(path, table) if zipfile.is_zipfile(path) else _xls_rows(path, table)
    lines = ((line, [_cell_text(cell, layout.decimal) for cell in row]) for line, row in enumerate(rows, 1))
    cells = tabulate(lines, layout, notices, ragged=True, numbered=False)
    frame = infer_types(cells if layout.last_row else without_remarks(cells, notices), layout.decimal, ".")
    unsaved = defaultdict(list)
    for row, column in zip(*cells.fit(_NO_VALUE)[cells.codes].nonzero(), strict=True):
        if cells.lines[row] in frame.index:
            unsaved[cells.names[column] or f"column {column + 1}"].append(f"{_letters(column)}{cells.lines[row]}")
    for name, addresses in unsaved.items():
        frame.attrs[UNREADABLE][name] = (
            f"has formulas that were saved without their values (cells {few(addresses)}). Open the workbook in a "
            "spreadsheet program, and save it again."
        )
    return frame


def _letters(column: int) -> str:
    """Return Excel's letters for a `column`, which is counted from 0."""
    from openpyxl.utils import get_column_letter

    return str(get_column_letter(column + 1))


def _xlsx_rows(path: Path, table: str | None) -> list[list[object]]:
    """Return a sheet's cells. pandas would turn #DIV/0! into a missing value, and so a patient into a dropout."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), unpacked=True)

    def sheet_rows(data_only: bool, name: str | None) -> Iterator[Any]:
        with path.open("rb") as file, closing(openpyxl.load_workbook(file, True, data_only=data_only)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()
            used = {s.title: s for s in book.worksheets if any(cell is not None for row in s.values for cell in row)}
            sheet = book[name] if name else choose(used, table, "sheet")
            for line, row in enumerate(sheet.rows, 1):
                check_shape(line, len(row))
                yield sheet.title, row

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        rows, formulas, title = [], {}, None
        for i, (title, row) in enumerate(sheet_rows(False, None)):  # noqa: B007
            rows.append([cell.value for cell in row])
            formula_columns = [j for j, cell in enumerate(row) if cell.data_type == "f"]
            if formula_columns:
                formulas[i] = formula_columns
        for i, (_, row) in enumerate(sheet_rows(True, title) if formulas else ()):
            for j in formulas.get(i, ()):
                # A formula whose result is empty text is saved as text; one that was never calculated has no type.
                rows[i][j] = _NO_VALUE if row[j].value is None and row[j].data_type == "n" else row[j].value
    return rows


def _xls_rows(path: Path, table: str | None) -> list[list[object]]:
    """Return the cells of one sheet of an old Excel file, row by row."""
    import xlrd

    book = xlrd.open_workbook(path)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and 1 <= cell.value < 2_958_466:  # as far as the year 9999
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    sheet = choose({sheet.name: sheet for sheet in book.sheets() if sheet.nrows}, table, "sheet")
    return [list(map(value, row)) for row in sheet.get_rows()]


def _cell_text(cell: object, decimal: str | None) -> str:
    """Return a spreadsheet's `cell` as text that the reader of numbers cannot misread.

    A number is written with the `decimal` mark.
    """
    if not isinstance(cell, float):
        return "" if cell is None else str(cell)
    if cell.is_integer():
        return str(int(cell))
    text = repr(cell) if "e" in repr(cell) else f"{cell!r}0000"  # the zeros show that 1.234 is no thousand
    return text.replace(".", decimal or ".")
