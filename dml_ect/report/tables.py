"""The one model of a table, from which come its HTML, its Word table, its CSV file and its lines in a terminal."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..common import numbers
from ..common.files import plain

Row = Mapping[str, Any]
NOTHING = "–"
# A row's other keys: its style, a precision in place of its columns', and text in place of some fields.
STYLE, PRECISION, SHOWN = "_style", "_precision", "_shown"


def records(table: pd.DataFrame) -> list[Row]:
    """Return a `table`'s rows, with None for any number that is not finite."""
    return list(plain(table))


def by_label(table: pd.DataFrame) -> dict[str, Row]:
    """Return a `table`'s `records`, by the labels of its rows."""
    return dict(plain(table.to_dict("index")))


def row_of(values: Mapping[str, object]) -> dict[str, object]:
    """Return some `values` as a row, with None for any number that is not finite."""
    return dict(plain(values))


def strong_if(condition: bool) -> dict[str, str]:
    """Return the style of a row that stands out if a `condition` holds."""
    return {STYLE: "strong" if condition else ""}


def is_absent(value: object) -> bool:
    """Tell whether a cell's `value` is None or NaN."""
    return value is None or (isinstance(value, float) and math.isnan(value))


@dataclass(frozen=True)
class Column:
    """One column of a table.

    `write` gives a cell's text from the row. The CSV file has the `fields` themselves, unrounded.
    """

    title: str
    fields: tuple[str, ...]
    write: Callable[[Row], str]
    numeric: bool = True

    def cell(self, row: Row) -> str:
        """Return this column's text in a `row`.

        It is blank if the row lacks the fields, and a dash if they are empty.
        """
        shown = row.get(SHOWN, {}).get(self.fields[0])
        if shown is not None:
            return str(shown)
        if all(name not in row for name in self.fields):
            return ""
        return NOTHING if all(is_absent(row.get(name)) for name in self.fields) else self.write(row)


@dataclass(frozen=True)
class Table:
    """One table of a report.

    `key` names its CSV file. A row may be "strong", "indented", or that of a "heading" or "section".
    """

    key: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Row]
    note: str = ""

    @property
    def cells(self) -> list[list[str]]:
        """The text of every cell, row by row."""
        return [[column.cell(row) for column in self.columns] for row in self.rows]

    @property
    def styles(self) -> list[str]:
        """The name of each row's style, which is empty for a plain row."""
        return [row.get(STYLE, "") for row in self.rows]

    def to_frame(self) -> pd.DataFrame:
        """Return the values behind the cells, unrounded, and without the rows that are headings."""
        names = list(dict.fromkeys(name for column in self.columns for name in column.fields))
        frame = pd.DataFrame(
            [row for row in self.rows if row.get(STYLE) not in ("heading", "section")], columns=names, dtype=object
        )
        return frame.where(frame.notna(), None)


def text(title: str, field: str) -> Column:
    """Return a column that shows each row's `field` as text."""
    return Column(title, (field,), lambda row: str(row[field]), numeric=False)


def labelled(title: str, field: str, label: Callable[[str], str]) -> Column:
    """Return a column whose `field` names a column of the data, which is shown by its `label`."""
    return Column(title, (field,), lambda row: label(row[field]), numeric=False)


def count(title: str, field: str) -> Column:
    """Return a column that shows each row's `field` as a whole number."""
    return Column(title, (field,), lambda row: f"{row[field]:,.0f}")


def number(title: str, field: str, precision: float | None = None) -> Column:
    """Return a column that shows each row's `field` with the decimals that suit a quantity of size `precision`."""
    return Column(title, (field,), lambda row: numbers.number(row[field], row.get(PRECISION, precision)))


def fixed(title: str, field: str, decimals: int = 2) -> Column:
    """Return a column that shows each row's `field` with so many `decimals`."""
    return Column(title, (field,), lambda row: f"{round(row[field], decimals) + 0.0:.{decimals}f}")


def share(title: str, field: str, decimals: int = 1) -> Column:
    """Return a column that shows each row's `field`, a proportion, as a percentage."""
    return Column(title, (field,), lambda row: f"{row[field]:.{decimals}%}")


def count_of(title: str, field: str, total: float) -> Column:
    """Return a column of counts, each with its percentage of a `total`."""
    return Column(title, (field,), lambda row: f"{row[field]:,} ({row[field] / total:.0%})")


def interval(title: str, precision: float | None) -> Column:
    """Return a column that shows each row's ``lower`` to its ``upper``."""

    def write(row: Row) -> str:
        return " to ".join(numbers.number(row[end], row.get(PRECISION, precision)) for end in ("lower", "upper"))

    return Column(title, ("lower", "upper"), write)


def with_interval(title: str, precision: float | None, prefix: str = "") -> Column:
    """Return a column that shows each row's estimate with its interval. The fields' names start with the `prefix`."""
    fields = tuple(f"{prefix}{name}" for name in ("coef", "lower", "upper"))
    return Column(
        title, fields, lambda row: "{} ({} to {})".format(*(numbers.number(row[name], precision) for name in fields))
    )


def points(value: float) -> str:
    """Return a share as text, in percentage points."""
    return f"{round(100 * value, 1) + 0.0:.1f}"


def share_with_interval(title: str, field: str, prefix: str) -> Column:
    """Return a column that shows each row's `field` and its interval, in percentage points."""
    fields = field, f"{prefix}lower", f"{prefix}upper"
    return Column(title, fields, lambda row: "{} ({} to {})".format(*(points(row[name]) for name in fields)))


def p_value(title: str = "p", field: str = "pval") -> Column:
    """Return a column that shows each row's `field` as a p-value."""
    return Column(title, (field,), lambda row: numbers.p_value(row[field]))
