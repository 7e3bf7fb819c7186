"""Completed tables from elsewhere, one under the other with a column that numbers them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..common.checks import Array, counted, few
from ..common.labels import fold, name_rows
from ..common.notices import Notice
from .covariates import encode, level_numbers
from .gaps import Gap
from .repeats import names_patient
from .roles import check_filled, to_numbers

_FEW_VALUES = 10  # below which every imputation of an outcome may well agree
_MOST_IMPUTED = 0.9


def _codes(column: pd.Series) -> Array:
    """Number a column's values, with -1 for an empty cell."""
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # a column of lists
        codes, values = pd.factorize(column.astype(str))
    return np.r_[np.where([each == "" for each in values], -1, np.arange(len(values))), -1][codes]


def _rows(data: pd.DataFrame, column: Any, id_col: Any) -> tuple[Array, Array]:
    """Return the tables' numbers, and their rows shaped (table, patient), matched by identifier or else by order."""
    check_filled(data[column], "imputation")
    numbers, table, sizes = np.unique(to_numbers(data[column]), return_inverse=True, return_counts=True)
    if np.ptp(sizes):
        listed = few(f"{size:,} in number {number:g}" for number, size in zip(numbers, sizes, strict=True))
        raise ValueError(f"The tables in {column!r} must hold the same patients, but their rows are: {listed}.")
    rows = np.argsort(table, kind="stable").reshape(len(numbers), -1)
    for name in filter(names_patient, data.columns.drop_duplicates(keep=False)) if id_col is None else [id_col]:
        ids = _codes(data[name])[rows]
        order = np.argsort(ids, axis=1, kind="stable")
        if not np.ptp(np.take_along_axis(ids, order, axis=1), axis=0).any():
            return numbers, np.take_along_axis(rows, order, axis=1)[:, np.argsort(order[0])]
        if id_col is not None:
            raise ValueError(f"The tables in {column!r} must hold the same patients, but differ in {id_col!r}.")
    return numbers, rows


@dataclass(frozen=True)
class Stacked:
    """The `rows` of each completed table in the `whole`, and the cells that were `imputed` in each column."""

    whole: pd.DataFrame
    column: Any
    rows: Array
    imputed: dict[Any, Array]
    has_original: bool

    @classmethod
    def of(cls, data: pd.DataFrame, column: Any, id_col: Any) -> "Stacked":
        """A cell was imputed if the tables differ in it. Number 0 is the original if the next fills its gaps."""
        numbers, rows = _rows(data, column, id_col)
        codes = {name: _codes(data[name])[rows] for name in data.columns.drop_duplicates(keep=False) if name != column}
        original = numbers[0] == 0 and any(((each[:1] < 0) & (each[1:2] >= 0)).any() for each in codes.values())
        if len(rows := rows[int(original) :]) < 2:
            raise ValueError(f"{column!r} numbers one completed table, but Rubin's rules need two or more.")
        imputed = {name: np.ptp(each, axis=0) > 0 for name, each in codes.items()}
        return cls(data, column, rows, {name: cells for name, cells in imputed.items() if cells.any()}, bool(original))

    def original(self) -> pd.DataFrame:
        """Return one row a patient, with every imputed cell empty."""
        table = self.whole.iloc[self.rows[0]].copy()
        for name, cells in self.imputed.items():
            table[name] = table[name].mask(cells)
        return table

    def check(self, named: dict[str, Any], later: list[Any]) -> list[Notice]:
        """Refuse tables that differ in who the patients are, and say that imputed outcomes are not used."""
        first, outcome = self.whole.iloc[self.rows[0]], named["outcome"]
        for role, name in named.items():
            cells = self.imputed.get(name)
            if cells is not None and (role != "outcome" or "event" in named or cells.mean() > _MOST_IMPUTED):
                raise ValueError(
                    f"The {role} column {name!r} differs between the tables in {self.column!r} "
                    f"({name_rows(first[name], cells)}). Only covariates can be imputed, and without an id column "
                    "the patients must be in the same order in each table."
                )
        notices = []
        for name in (name for name in (outcome, *later) if name in self.imputed):
            known = self.has_original or (name == outcome and "completion" in named)
            if not known and self.whole[name].nunique() < _FEW_VALUES:
                raise ValueError(
                    f"{name!r} was imputed too, and has so few values that an imputed one cannot be told from an "
                    "observed one. Include the original data as number 0 (in mice, include = TRUE), or put its gaps "
                    "back."
                )
            message = (
                f"{name!r} was imputed for {counted(self.imputed[name].sum(), 'patient')}. Those values are not used: "
                "dropout is handled by this analysis."
            )
            notices.append(Notice("imputed_outcome", message))
        return notices

    def with_draws(self, gaps: dict[str, Gap], kept: Array, groups: dict[str, Array]) -> dict[str, Gap]:
        """Return the gaps of the `kept` patients, with each table's values."""
        spelt = {fold(name): name for name in self.imputed}
        if not any(fold(name) in spelt for name in gaps):
            raise ValueError(f"No covariate differs between the tables in {self.column!r}. Give just one of them.")

        def values(name: str, gap: Gap, rows: Array) -> Array:
            if fold(name) not in spelt:
                return gap.values
            table = self.whole.iloc[rows[kept]][[spelt[fold(name)]]]
            if gap.levels is not None:
                return level_numbers(table, table.columns[0], gap.levels)
            clean = encode(table, table.columns[0], False, groups, []).clean
            return clean if isinstance(clean, np.ndarray) else to_numbers(table.iloc[:, 0])

        return {
            name: replace(gap, draws=np.array([values(name, gap, rows) for rows in self.rows]))
            for name, gap in gaps.items()
        }
