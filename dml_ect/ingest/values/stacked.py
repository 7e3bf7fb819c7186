"""Completed tables from elsewhere, one under the other with a column that numbers them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...cohort.gaps import Gap
from ...common.checks import Array, counted
from ...common.labels import name_rows, normalise_name
from ...common.notices import Notice
from .columns import is_number_column, to_numbers
from .covariates import encode, level_numbers
from .stacked_rows import SAME_PATIENTS, patient_rows, table_numbers, value_codes

_FEW_VALUES = 10  # below which every imputation of an outcome may well agree
_MOST_IMPUTED = 0.9
_FEWEST_DIFFERING = 12
_ROUNDING = 0.01  # in standard deviations, up to which rescaled values count as equal
_NEEDS_ORIGINAL = "Include the original data as number 0 (in mice, include = TRUE), or put its gaps back."
_EMPTY_BY_DESIGN = ("reason", "time of leaving")  # roles whose gaps an imputation program fills by mistake


def _rescaled(values: Array) -> Array:
    """Tell which patients' values, shaped (table, patient), differ only by each table's own origin and unit.

    The lines are fitted to the quarter of the patients who are nearest to them, and must hold for all of those.
    """
    mean, kept = values.mean(axis=0), values.shape[1] // 4
    design, gaps = np.column_stack([np.ones(len(mean)), mean]), values - mean
    distances = np.abs(gaps - np.median(gaps, axis=1, keepdims=True)).max(axis=0)
    for _ in range(20):
        near = np.argsort(distances, kind="stable")[:kept]
        distances = np.abs(gaps - (design @ np.linalg.lstsq(design[near], gaps[:, near].T, rcond=None)[0]).T).max(
            axis=0
        )
    same = distances <= _ROUNDING * mean.std()
    return same & (same.sum() > kept and len(np.unique(mean[same])) > 1)


def _imputed_cells(column: pd.Series, rows: Array, differ: Array, arms: Array) -> Array:
    """Return the cells that `differ`, less those of a number that was only standardised anew in each table."""
    cells, numeric = differ.copy(), is_number_column(column)
    for arm in np.unique(arms) if numeric else ():
        values = to_numbers(column)[rows]
        patients = np.flatnonzero(differ & (arms == arm) & np.isfinite(values).all(axis=0))
        if len(patients) >= max(_FEWEST_DIFFERING, 0.75 * np.sum(arms == arm)):
            cells[patients[_rescaled(values[:, patients])]] = False
    return cells


def _unseen_imputations(codes: Array) -> float:
    """Return about how many imputed cells look observed, because all of their draws agree.

    That is how many the last table gave away: those in which one table differs from all the others, over their number.
    """
    observed = codes[0, np.ptp(codes, axis=0) == 0]
    ordered = np.sort(codes[:, np.ptp(codes, axis=0) > 0], axis=0)
    lone = (ordered[0] == ordered[-2]) | (ordered[1] == ordered[-1])
    return float(np.sum(lone & np.isin(ordered[len(codes) // 2], observed)) / len(codes))


@dataclass(frozen=True)
class Stacked:
    """The `rows` of each completed table in the `whole`, and the cells that were `imputed` in each column.

    The tables are put in an order of their contents, so that no result can depend on how they were numbered. `places`
    has each one's place as it was given.
    """

    whole: pd.DataFrame
    column: Any
    rows: Array
    places: list[int]
    imputed: dict[Any, Array]
    has_original: bool

    @classmethod
    def of(cls, data: pd.DataFrame, column: Hashable, id_col: Hashable, arm: Hashable) -> "Stacked":
        """Return the completed tables that a `column` of the `data` numbers.

        A cell was imputed if the tables differ in it. Number 0 is the original if the next table fills its gaps.
        """
        numbers, rows = table_numbers(data, column)[0], patient_rows(data, column, id_col)
        names = [name for name in data.columns.drop_duplicates(keep=False) if name != column]
        codes = {name: value_codes(data[name])[rows] for name in names}
        original = numbers[0] == 0 and any(((each[:1] < 0) & (each[1:2] >= 0)).any() for each in codes.values())
        rows = rows[int(original) :]
        if len(rows) < 2:
            raise ValueError(f"{column!r} numbers one completed table, but Rubin's rules need two or more.")
        differ = {name: cells for name in names if (cells := np.ptp(codes[name], axis=0) > 0).any()}
        imputed = {name: _imputed_cells(data[name], rows, cells, codes[arm][0]) for name, cells in differ.items()}
        contents = [
            [code for name, cells in differ.items() for code in codes[name][table + original, cells].tolist()]
            for table in range(len(rows))
        ]
        places = sorted(range(len(rows)), key=contents.__getitem__)
        return cls(data, column, rows[places], places, imputed, bool(original))

    def original(self) -> pd.DataFrame:
        """Return one row a patient, with every imputed cell empty."""
        table = self.whole.iloc[self.rows[0]].set_axis(self.whole.index[self.rows[self.places.index(0)]]).copy()
        for name, cells in self.imputed.items():
            table[name] = table[name].mask(cells)
        return table

    def _codes(self, name: Hashable) -> Array:
        """Return a code for each value of the column of this `name`, with a row for each completed table."""
        return value_codes(self.whole[name])[self.rows]

    def _check_order(self) -> None:
        """Refuse a column that has the same values in each table, but not in the same rows."""
        for name in self.imputed:
            codes = self._codes(name)
            moved = codes[:, np.ptp(codes, axis=0) > 0]
            if len(np.unique(moved)) >= _FEWEST_DIFFERING and not np.ptp(np.sort(moved, axis=1), axis=0).any():
                raise ValueError(
                    f"The tables in {self.column!r} have the same values of {name!r}, but in different rows. Name the "
                    "id column, or put the patients in the same order in each table."
                )

    def _check_roles(self, named: Mapping[str, object]) -> None:
        """Refuse completed tables that differ in a column that may not be imputed."""
        first, arms = self.whole.iloc[self.rows[0]], self._codes(named["arm"])[0]
        for role, name in named.items():
            cells = self.imputed.get(name)
            if cells is None or (role in _EMPTY_BY_DESIGN and self.has_original):
                continue
            differs = f"The {role} column {name!r} differs between the tables in {self.column!r}"
            differs += f" ({name_rows(first[name], cells)})."
            if role in _EMPTY_BY_DESIGN:
                raise ValueError(f"{differs} Its empty cells seem to have been imputed. {_NEEDS_ORIGINAL}")
            if role != "outcome" or "event" in named:
                raise ValueError(
                    f"{differs} Only covariates can be imputed, and without an id column the patients must be in the "
                    "same order in each table."
                )
            if not self.has_original and max(cells[arms == arm].mean() for arm in np.unique(arms)) > _MOST_IMPUTED:
                raise ValueError(
                    f"{differs} They must hold the same patients, and without an id column in the same order. "
                    f"{SAME_PATIENTS}"
                )

    def check(self, named: dict[str, Any], later: list[object]) -> list[Notice]:
        """Refuse tables that differ in who the patients are, and return notices of what was imputed but is not used."""
        self._check_order()
        self._check_roles(named)
        notices, outcome = [], named["outcome"]
        for name in (name for name in (outcome, *later) if name in self.imputed):
            known = self.has_original or (name == outcome and "completion" in named)
            if not known and (self.whole[name].nunique() < _FEW_VALUES or _unseen_imputations(self._codes(name)) >= 1):
                raise ValueError(
                    f"{name!r} was imputed too, and its values repeat so often that an imputed one cannot be told from "
                    f"an observed one: a dropout whose draws agree would count as a completer. {_NEEDS_ORIGINAL}"
                )
            message = (
                f"{name!r} was imputed for {counted(self.imputed[name].sum(), 'patient')}. Those values are not used: "
                "dropout is handled by this analysis."
            )
            notices.append(Notice("imputed_outcome", message))
        for name in (named[role] for role in _EMPTY_BY_DESIGN if named.get(role) in self.imputed):
            message = (
                f"{name!r} was imputed for {counted(self.imputed[name].sum(), 'patient')}, and is left empty there."
            )
            notices.append(Notice("imputed_reason", message, "info"))
        return notices

    def with_draws(self, gaps: dict[str, Gap], groups: dict[str, Array]) -> dict[str, Gap]:
        """Return the gaps, with each table's values."""
        spelt = {normalise_name(name): name for name in self.imputed}
        if not any(normalise_name(name) in spelt for name in gaps):
            raise ValueError(f"No covariate differs between the tables in {self.column!r}. Give just one of them.")

        def values(name: str, gap: Gap, rows: Array) -> Array:
            if normalise_name(name) not in spelt:
                return gap.values
            table = self.whole.iloc[rows][[spelt[normalise_name(name)]]]
            if gap.levels is not None:
                return level_numbers(table, table.columns[0], gap.levels)
            clean = encode(table, table.columns[0], False, groups, []).clean
            return clean if isinstance(clean, np.ndarray) else to_numbers(table.iloc[:, 0])

        return {
            name: replace(gap, draws=np.array([values(name, gap, rows) for rows in self.rows]))
            for name, gap in gaps.items()
        }
