"""Which rows of stacked imputations are the same patient."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ...common.checks import Array, counted, few
from ...common.labels import display, normalise_name
from .. import column_names
from ..checks.repeats import MLONG
from .columns import check_filled, to_numbers

SAME_PATIENTS = (
    "Patients who are matched, trimmed or filtered after imputing differ from table to table. Give the tables from "
    "before that step: this analysis weights the controls itself."
)


def value_codes(column: pd.Series) -> Array:
    """Return a code for each of a `column`'s values, in the values' own order, with -1 for an empty cell."""
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # a column of lists
        codes, values = pd.factorize(column.astype(str))
    texts = np.array([display(each) for each in values], dtype=object)
    ranks = np.argsort(np.argsort(np.asarray(values) if column.dtype.kind in "iuf" else texts, kind="stable"))
    return np.r_[np.where(texts == "", -1, ranks), -1][codes].astype(int)


def table_numbers(data: pd.DataFrame, column: Hashable) -> tuple[Array, list[Array]]:
    """Return the tables' numbers, and each one's rows."""
    check_filled(data[column], "imputation")
    numbers, table, sizes = np.unique(to_numbers(data[column]), return_inverse=True, return_counts=True)
    if normalise_name(column) == "_mi_m" and numbers[0] == 0 and sizes[1:].max(initial=0) < sizes[0]:
        raise ValueError(f"The tables in {column!r} hold fewer patients than the original data. {MLONG}")
    return numbers, np.split(np.argsort(table, kind="stable"), np.cumsum(sizes)[:-1])


def _identifiers(data: pd.DataFrame, column: Hashable, tables: list[Array], id_col: Hashable) -> Array | None:
    """Return a code for each row's patient, if a column gives one. Refuse tables of different patients."""
    others = [name for name in data.columns.drop_duplicates(keep=False) if name != column]
    named, identifiers = [id_col] if id_col is not None else list(filter(column_names.is_patient, others)), []
    for name in named:
        ids = value_codes(data[name])
        held = [set(ids[rows].tolist()) for rows in tables]
        everywhere, anywhere = set.intersection(*held), set.union(*held)
        if everywhere == anywhere:
            identifiers.append(ids)
        elif id_col is not None or len(anywhere) < sum(map(len, held)):  # else it only numbers the rows
            raise ValueError(
                f"The tables in {column!r} must hold the same patients, but differ in {name!r}: of "
                f"{counted(len(anywhere), 'patient')}, {len(everywhere):,} are in all of them. {SAME_PATIENTS}"
            )
    if identifiers:
        return max(identifiers, key=np.max)
    for ids in (value_codes(data[name]) for name in others):  # any column that tells all patients apart will do
        first = np.unique(ids[tables[0]])
        if all(np.array_equal(np.sort(ids[rows]), first) for rows in tables):
            return ids
    return None


def aligned_rows(data: pd.DataFrame, column: Hashable, id_col: Hashable) -> list[Array]:
    """Return each table's rows, with its patients in one order: their own if they share it, or else their ids'."""
    tables = table_numbers(data, column)[1]
    ids = _identifiers(data, column, tables, id_col)
    if ids is None or all(np.array_equal(pd.unique(ids[rows]), pd.unique(ids[tables[0]])) for rows in tables):
        return tables
    return [rows[np.argsort(ids[rows], kind="stable")] for rows in tables]


def patient_rows(data: pd.DataFrame, column: Hashable, id_col: Hashable) -> Array:
    """Return the rows of tables with one row a patient, shaped (table, patient)."""
    numbers, tables = table_numbers(data, column)
    if len({len(rows) for rows in tables}) > 1:
        listed = few(f"{len(rows):,} in number {number:g}" for number, rows in zip(numbers, tables, strict=True))
        raise ValueError(
            f"The tables in {column!r} must hold the same patients, but their rows are: {listed}. {SAME_PATIENTS}"
        )
    return np.array(aligned_rows(data, column, id_col))
